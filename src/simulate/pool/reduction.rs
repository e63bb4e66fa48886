//! Heavy traffic is simulated in part, and the tallies are scaled back up.

use serde::Serialize;

use crate::model::Objective;
use crate::simulate::{ClassTally, PerObjective, SimulatedClass, System, Tally};

/// A shortened second slows the queue's reactions. They should stay about this quick, in seconds.
const SLOWEST_REACTION: f64 = 10.0;
/// A smaller pool queues more at the same utilisation. Past this size that hardly matters.
const FEWEST_SERVERS: f64 = 200.0;
/// With a queue on each replica only rounding is lost.
const FEWEST_QUEUES: f64 = 50.0;

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(crate) struct Reduction {
    /// One second is simulated of every so many. The steady state stays exactly what it is.
    pub time: f64,
    /// One server and one request are simulated of every so many. Utilisation stays what it is.
    pub size: f64,
}

impl Reduction {
    pub(crate) const NONE: Self = Self {
        time: 1.0,
        size: 1.0,
    };

    /// Brings a system at its mean rates down to `most_rate` requests a second.
    pub(crate) fn to_rate(system: &System, most_rate: f64) -> Self {
        let factor = system.request_rate() / most_rate;
        if factor <= 1.0 {
            return Self::NONE;
        }
        let harmless = Self::harmless(system);
        let fewest = system
            .servers_per_queue
            .map_or(FEWEST_SERVERS, |each| FEWEST_QUEUES * f64::from(each));
        let size = (factor / harmless).min(system.load() / fewest).max(1.0);
        Self {
            time: factor / size,
            size,
        }
    }

    /// The most by which seconds can be shortened while the queue still reacts quickly.
    pub(crate) fn harmless(system: &System) -> f64 {
        let reactions = system.classes.iter().map(|class| {
            let times = [class.within, class.deadlines[Objective::Wait]];
            let patience = times.into_iter().find(|within| within.is_finite());
            let working = system.after_service.working_time(class.service.mean());
            working.max(patience.unwrap_or(0.0))
        });
        (SLOWEST_REACTION / reactions.fold(0.0, f64::max)).max(1.0)
    }

    pub(crate) fn factor(self) -> f64 {
        self.time * self.size
    }

    /// The part of a count that is simulated: never none of some.
    pub(super) fn thinned(self, count: u32) -> u32 {
        ((f64::from(count) / self.size).round() as u32).max(count.min(1))
    }
}

/// What a period's tally would be without chance.
///
/// A sample is noisier than the whole, and autoscalers buy replicas for noise. So what they measure
/// is drawn towards these values until it is as noisy as the whole would be.
#[derive(Debug, Clone)]
pub(super) struct Expected {
    /// Requests per second, which in a session lag behind the logons. Unknown at first.
    request_rates: Vec<Option<f64>>,
    tally: Tally,
}

impl Expected {
    pub(super) fn new(classes: usize) -> Self {
        Self {
            request_rates: vec![None; classes],
            tally: Tally::new(classes),
        }
    }

    /// `system` is the simulated one; `servers` and `seconds` are the whole's.
    pub(super) fn add(&mut self, system: &System, by: Reduction, servers: f64, seconds: f64) {
        let mut load = 0.0;
        let expected = self.tally.classes.iter_mut().zip(&mut self.request_rates);
        for (class, (expected, request_rate)) in system.classes.iter().zip(expected) {
            let (rate, service) = (class.arrival_rate * by.size, class.service.mean());
            let steady = rate * system.after_service.requests_per_arrival();
            let lag = system.after_service.working_time(service);
            let lagging = request_rate.get_or_insert(steady);
            *lagging += (*lagging - steady) * (-seconds / lag).exp_m1();
            expected.arrivals += rate * seconds;
            expected.requests += *lagging * seconds;
            expected.service_seconds += *lagging * seconds * service;
            load += *lagging * service;
        }
        self.tally.busy_seconds += load.min(servers) * seconds;
    }

    /// The same for a real service, whose times follow from more than its classes' work.
    pub(super) fn add_work(
        &mut self,
        classes: &[SimulatedClass],
        by: Reduction,
        cores: f64,
        seconds: f64,
    ) {
        let mut load = 0.0;
        for (class, expected) in classes.iter().zip(&mut self.tally.classes) {
            expected.arrivals += class.arrival_rate * by.size * seconds;
            load += class.arrival_rate * by.size * class.service.mean();
        }
        self.tally.busy_seconds += load.min(cores) * seconds;
    }

    /// Turns the sample's tally into the whole's, and begins the next period.
    pub(super) fn restore(&mut self, by: Reduction, tally: &mut Tally) {
        let factor = by.factor();
        let calmed = |seen: f64, expected: f64| expected + (seen - expected) / factor.sqrt();
        let waiting_seconds = (tally.in_flight_seconds - tally.busy_seconds) * factor;
        tally.seconds *= by.time;
        tally.busy_seconds = calmed(tally.busy_seconds * factor, self.tally.busy_seconds);
        tally.in_flight_seconds = tally.busy_seconds + waiting_seconds;
        for (seen, expected) in tally.classes.iter_mut().zip(&self.tally.classes) {
            let served = seen.served * factor;
            let mut service_seconds = seen.service_seconds * factor;
            if expected.requests > 0.0 {
                let mean = expected.service_seconds / expected.requests;
                service_seconds = calmed(service_seconds, served * mean);
            }
            let arrivals = calmed(seen.arrivals * factor, expected.arrivals);
            *seen = ClassTally {
                arrivals,
                refused: seen.blocking_probability().unwrap_or(0.0) * arrivals,
                turned_away: seen.turned_away * factor,
                requests: seen.requests * factor,
                delayed: seen.delayed * factor,
                served,
                dropped: seen.dropped * factor,
                within: seen.within * factor,
                met: PerObjective::from_fn(|objective| seen.met[objective] * factor),
                too_long: seen.too_long * factor,
                service_seconds,
                response_seconds: service_seconds + seen.delay_seconds() * factor,
                in_flight: seen.in_flight * by.size,
            };
        }
        self.tally.restart();
    }
}
