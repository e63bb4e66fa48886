//! Gathers observations until they say something of how the service bears one load.

use super::outcome::Outcome;
use super::period::Period;
use super::ready_log::{AGE_BANDS, Served};
use super::screen::failed_share;
use super::seen::Seen;
use crate::decide::stored::format_2 as stored;
use crate::forecast::Average;
use crate::model::storable::stored_as;
use crate::model::{Few, TimeSpan};

/// With this many requests the rate is known to 7%, and a quiet pool waits no longer than this for them.
const ENOUGH_REQUESTS: f64 = 200.0;
const LONGEST: TimeSpan = TimeSpan::minutes(10.0);
/// Many sources average over this long without saying so.
const USUAL_WINDOW: TimeSpan = TimeSpan::minutes(1.0);
/// The share by which the requests that end may differ from those that arrive at a steady load.
const IMBALANCE: f64 = 0.15;
/// This many misses are news at once.
const MANY_MISSES: f64 = 30.0;

/// A stretch of time with the load on the pool, the replicas that bore it, and how it went.
#[derive(Debug, Clone, PartialEq, Default)]
pub(super) struct LoadSample {
    pub length: TimeSpan,
    /// How many independent samples it is worth: less than one where windows overlap.
    pub weight: f64,
    pub replicas: Average,
    /// As in [`Served`].
    pub fewest: Option<u32>,
    pub most: u32,
    pub young: [Average; AGE_BANDS],
    pub cpu: Average,
    pub classes: Few<ClassSample>,
    /// For the promises after the classes' own.
    pub objectives: Few<ObjectiveSample>,
}

/// Weighed by requests, and only what was measured.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(super) struct ObjectiveSample {
    pub missed: Average,
    pub time: Average,
}

/// The rates are weighed by time, and the rest by requests.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(super) struct ClassSample {
    /// Requests per second, as measured and as corrected for a backlog.
    pub rate: Average,
    pub demand: Average,
    pub failed: Average,
    pub missed: Average,
    pub response_time: Average,
    pub service_time: Average,
}

impl LoadSample {
    /// Each class comes with its requests per second, as measured and as demanded. Samples that are
    /// nearer than `memory` are not independent.
    pub(super) fn add<'a>(
        &mut self,
        period: Period,
        served: Served,
        cpu: Option<f64>,
        seen: impl ExactSizeIterator<Item = ((f64, f64), &'a Seen<'a>)>,
        memory: TimeSpan,
    ) {
        let seconds = period.seconds();
        self.length = self.length + period.length;
        self.weight = (self.length / period.covered().max(USUAL_WINDOW).max(memory)).min(1.0);
        self.most = self.most.max(served.most);
        self.replicas.add(served.mean, seconds);
        self.fewest = Some(
            self.fewest
                .map_or(served.fewest, |fewest| fewest.min(served.fewest)),
        );
        for (young, share) in self.young.iter_mut().zip(served.young) {
            young.add(share, seconds);
        }
        let add = |mean: &mut Average, value: Option<f64>, weight| {
            if let Some(value) = value {
                mean.add(value, weight);
            }
        };
        add(&mut self.cpu, cpu, seconds);
        self.classes.resize(seen.len(), ClassSample::default());
        for (class, ((rate, demand), Seen { measured, requests })) in
            self.classes.iter_mut().zip(seen)
        {
            class.rate.add(rate, seconds);
            class.demand.add(demand, seconds);
            class.failed.add(failed_share(measured), *requests);
            add(
                &mut class.missed,
                measured.attainment.map(|share| 1.0 - share),
                *requests,
            );
            add(
                &mut class.response_time,
                measured.response_time.or(measured.service_time),
                *requests,
            );
            add(&mut class.service_time, measured.service_time, *requests);
        }
    }

    pub(super) fn add_objectives(&mut self, outcomes: &[Option<Outcome>]) {
        self.objectives
            .resize(outcomes.len(), ObjectiveSample::default());
        for (sample, outcome) in self.objectives.iter_mut().zip(outcomes) {
            let Some(outcome) = outcome.filter(|outcome| !outcome.is_derived) else {
                continue;
            };
            if let Some(on_time) = outcome.attainment {
                sample.missed.add(1.0 - on_time, outcome.requests);
            }
            if let Some(mean) = outcome.mean {
                sample.time.add(mean, outcome.requests);
            }
        }
    }

    /// The misses and the mean time of a promise.
    pub(super) fn promise(&self, index: usize) -> ObjectiveSample {
        let Some(class) = self.classes.get(index) else {
            return self
                .objectives
                .get(index - self.classes.len())
                .copied()
                .unwrap_or_default();
        };
        ObjectiveSample {
            missed: class.missed,
            time: class.response_time,
        }
    }

    /// `shortest` is the time whose mean load the pool is sized for.
    pub(super) fn is_complete(&self, shortest: TimeSpan) -> bool {
        let misses = self.total(|class| class.missed);
        let is_telling =
            self.requests() >= ENOUGH_REQUESTS * self.weight || misses.total() >= MANY_MISSES;
        self.length + TimeSpan::INSTANT >= shortest && (is_telling || self.length >= LONGEST)
    }

    /// That ended.
    pub(super) fn requests(&self) -> f64 {
        self.classes.iter().map(|class| class.failed.weight()).sum()
    }

    /// The requests that arrived.
    pub(super) fn demanded(&self) -> f64 {
        self.total(|class| class.demand).total()
    }

    /// Whether about as many ended as arrived. If not, their times are those of another load.
    pub(super) fn is_balanced(&self) -> bool {
        let (ended, arrived) = (self.requests(), self.demanded());
        (ended - arrived).abs() <= IMBALANCE * arrived + arrived.sqrt()
    }

    /// All classes together.
    pub(super) fn total(&self, figure: fn(&ClassSample) -> Average) -> Average {
        self.classes.iter().map(figure).sum()
    }

    /// The sum of the classes' rates.
    pub(super) fn rate(&self, figure: fn(&ClassSample) -> Average) -> f64 {
        self.classes
            .iter()
            .filter_map(|class| figure(class).mean())
            .sum()
    }

    pub(super) fn failed_share(&self) -> f64 {
        self.total(|class| class.failed).mean().unwrap_or(0.0)
    }

    /// Requests that succeeded, per second.
    pub(super) fn goodput(&self) -> f64 {
        self.requests() * (1.0 - self.failed_share()) / self.length.as_seconds()
    }

    /// By Little's law; zero where service times are not measured.
    pub(super) fn busy_slots(&self) -> f64 {
        self.total(|class| class.service_time).total() / self.length.as_seconds()
    }

    pub(super) fn young_shares(&self) -> [f64; AGE_BANDS] {
        self.young.map(|share| share.mean().unwrap_or(0.0))
    }

    pub(super) fn replicas(&self) -> f64 {
        self.replicas.mean().unwrap_or(0.0)
    }
}

stored_as!(LoadSample => stored::LoadSample {
    length, weight, replicas, fewest, most, young, cpu, classes, objectives
});
stored_as!(ObjectiveSample => stored::ObjectiveSample { missed, time });
stored_as!(ClassSample => stored::ClassSample {
    rate, demand, failed, missed, response_time, service_time
});
