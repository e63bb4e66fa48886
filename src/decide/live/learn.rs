//! What one observation teaches a group: rates, service times, waiting, and how the SLA fared.

use super::arrivals::RateSample;
use super::class::Class;
use super::error_budget::Tally;
use super::risk::Queue;
use super::service_time::Sample;
use super::slowdown::Symptoms;
use super::spread::Tails;
use super::{Group, Influence};
use crate::decide::{ClassSettings, Measurement, PoolSettings};
use crate::knob;
use crate::queueing::{OfferedLoad, Wait};
use crate::units::HOUR;

/// The time that an observation covers.
#[derive(Debug, Clone, Copy)]
pub(in crate::decide) struct Period {
    pub end: f64,
    pub seconds: f64,
}

/// A believed measurement of one class.
struct Seen<'a> {
    measured: &'a Measurement,
    /// The requests that ended in the period.
    requests: f64,
}

impl Group {
    /// `measured` holds plausible values only, for each of the pool's classes in order.
    pub(in crate::decide) fn learn(
        &mut self,
        period: Period,
        ready: Option<u32>,
        measured: &[Measurement],
        pool: &PoolSettings,
    ) {
        if let Some(ready) = ready {
            self.fleet.see(period.end, ready);
        }
        let planned_servers = self
            .fleet
            .due()
            .map(|due| f64::from(due) * f64::from(pool.concurrency));
        self.fleet.advance(period.end, pool);
        self.damper.note_news();
        let classes = self.classes.iter_mut().zip(measured);
        let seen: Vec<Option<Seen>> = classes
            .map(|(class, measured)| learn_arrivals(class, period, measured, pool))
            .collect();

        let replicas = self.fleet.serving(period.end, pool);
        let servers = replicas.map(|replicas| f64::from(replicas) * f64::from(pool.concurrency));
        let queue = self.queue(pool);
        let (load, settled_load) = (self.recent_load(pool), self.settled_load(pool));
        let conditions = servers.map(|servers| Conditions {
            queue: &queue,
            servers,
            load: 0.5 * (load + settled_load),
        });
        let modelled = servers.map(|servers| queue.wait(servers, load.max(settled_load)));
        let own_wait =
            planned_servers.map(|servers| self.own_wait(period, servers, measured, &queue, pool));
        if servers.is_some_and(|servers| load > knob!("surp", 1.8) * servers + 3.0) {
            self.surprised_until = period.end + 2.0 * pool.startup + 4.0 * pool.interval;
        }

        // What was measured under another's count, or a limit, says nothing of our margin.
        let is_larger = servers
            .zip(self.fleet.asked())
            .is_some_and(|(servers, asked)| {
                servers > (1.1 * f64::from(asked) + 1.0) * f64::from(pool.concurrency)
            });
        let is_ours = self.influence == Influence::Full && !is_larger;
        let is_withheld = self.influence == Influence::Limited
            || (is_ours && self.fleet.overdue(period.end, pool).is_some());
        let is_surprised = period.end < self.surprised_until;

        let mut mean_wait = crate::forecast::Average::default();
        for ((class, settings), seen) in self.classes.iter_mut().zip(&pool.classes).zip(seen) {
            let Some(seen) = seen else { continue };
            learn_service_time(class, settings, &seen, period, conditions.as_ref());
            class.refresh_tables(settings);
            class.slowdown.observe(Symptoms {
                time: period.end,
                slowdown: class.service_time.slowdown(),
                late_by_service: class
                    .target()
                    .map_or(0.0, |(_, tables)| tables.lateness.by_service),
                replicas: replicas.unwrap_or(0),
                settling: 8.0 * (pool.interval + class.service_time.mean()),
                startup: pool.startup,
            });
            let waited = measured_wait(class, seen.measured);
            if let Some(waited) = waited.filter(|_| !class.service_is_inferred) {
                mean_wait.add(waited, seen.requests);
            }
            let wait = waited.map(|mean| queue.wait_with_mean(servers.unwrap_or(1.0), mean));
            learn_spread(class, settings, &seen, period, wait.or(modelled));
            class.refresh_tables(settings);

            let Some((sla, room)) = class.sla.zip(class.room(pool)) else {
                continue;
            };
            let attainment = attainment(class, seen.measured);
            let real = tally(class, attainment, wait, seen.requests);
            class.record.record(
                period.end,
                real.filter(|_| attainment.is_some()).unwrap_or_default(),
                &sla,
            );
            if let Some(attainment) = attainment {
                class
                    .recent_attainment
                    .fade(6.0 * period.seconds / sla.window);
                class.recent_attainment.add(attainment, seen.requests);
            }
            let modelled = || tally(class, None, own_wait, seen.requests);
            if let Some(mut tally) = real
                .filter(|_| is_ours)
                .or_else(modelled)
                .filter(|_| !is_withheld)
            {
                tally.planned = tally.requests * class.budget.log_share(self.price);
                tally.excused = if is_surprised { tally.curable } else { 0.0 };
                class
                    .budget
                    .record(period.end, period.seconds, tally, self.price, room, &sla);
            }
        }
        if let Some((servers, waited)) = servers.zip(mean_wait.mean()).filter(|_| !is_surprised) {
            self.learn_roughness(period, servers, waited, load.max(settled_load), &queue);
        }
    }

    /// The wait that provisiond's own count would have given, for where none can be measured:
    /// the steady queue's, plus that of the work which outran the servers.
    fn own_wait(
        &mut self,
        period: Period,
        servers: f64,
        measured: &[Measurement],
        queue: &Queue,
        pool: &PoolSettings,
    ) -> Wait {
        let offered = |(class, measured): (&Class, &Measurement)| {
            let believed = class.arrivals.is_known(period.end, pool);
            measured.arrival_rate.filter(|_| believed).unwrap_or(0.0) * class.service_time.mean()
        };
        let load: f64 = self.classes.iter().zip(measured).map(offered).sum::<f64>()
            * pool.requests_per_arrival();
        // Callers give up in the end, so an unseen queue is not taken to grow without bound.
        let longest = 3.0 * self.shortest_deadline().unwrap_or(0.0);
        self.unserved_work = (self.unserved_work + (load - servers) * period.seconds)
            .clamp(0.0, longest * servers.max(load));
        let steady = queue.wait(servers, self.settled_load(pool).min(0.97 * servers));
        queue.wait_with_mean(
            servers,
            steady.mean().min(longest) + self.unserved_work / servers.max(1.0),
        )
    }

    /// Moves towards the roughness at which the measured wait exceeds the model's half of the time.
    /// Waits are skewed, so a pool that behaves as configured stays at 1.
    fn learn_roughness(
        &mut self,
        period: Period,
        servers: f64,
        waited: f64,
        load: f64,
        queue: &Queue,
    ) {
        if load >= 0.95 * servers || load <= 0.0 {
            return;
        }
        let noticeable = 0.02 * queue.residual_service;
        let modelled = queue.wait(servers, load).mean();
        let verdict = ((waited + noticeable) / (modelled + noticeable))
            .ln()
            .clamp(-0.5, 0.5)
            - knob!("rbias", 0.15);
        self.roughness = (self.roughness
            * (knob!("rgain", 6.0) * verdict * (period.seconds / HOUR).min(0.05)).exp())
        .clamp(1.0, queue.sharing(servers).max(4.0));
    }
}

/// Feeds the rate to the forecast and to MOL, unless it is missing or not believed.
fn learn_arrivals<'a>(
    class: &mut Class,
    period: Period,
    measured: &'a Measurement,
    pool: &PoolSettings,
) -> Option<Seen<'a>> {
    let Some(rate) = measured.arrival_rate else {
        class.arrivals.miss_sample();
        class.in_flight = None;
        return None;
    };
    let tripled = |now: Option<f64>, before: Option<f64>, noise: f64| {
        now.zip(before)
            .map(|(now, before)| now > 3.0 * before + noise)
    };
    let witnesses = [
        tripled(measured.in_flight, class.in_flight, 5.0),
        tripled(measured.response_time, class.response_time, 0.0),
    ];
    let corroborated = witnesses.into_iter().flatten().max();
    let is_first = class.arrivals.latest().is_none();
    if !class.arrivals.observe(
        RateSample {
            time: period.end,
            seconds: period.seconds,
            rate,
            corroborated,
        },
        pool,
    ) {
        return None;
    }
    let (serving, holding) = pool.stage_times(class.service_time.mean());
    let before = if is_first {
        OfferedLoad::steady(rate, serving, holding)
    } else {
        class.offered
    };
    class.offered = before.after(period.seconds, rate, serving, holding);

    let arrived = rate * period.seconds * pool.requests_per_arrival();
    // No more can have joined than arrived. A figure that says so is believed the second time.
    let most = class
        .in_flight
        .map_or(f64::MAX, |before| 1.2 * before + 2.0 * arrived + 10.0);
    let in_flight = measured.in_flight.filter(|in_flight| *in_flight <= most);
    let joined = in_flight
        .zip(class.in_flight)
        .map_or(0.0, |(now, before)| now - before);
    class.in_flight = in_flight;
    class.response_time = measured.response_time;
    Some(Seen {
        measured,
        requests: (arrived - joined).max(0.0),
    })
}

/// The pool as the model sees it during one period.
struct Conditions<'a> {
    queue: &'a Queue,
    servers: f64,
    load: f64,
}

fn learn_service_time(
    class: &mut Class,
    settings: &ClassSettings,
    seen: &Seen,
    period: Period,
    conditions: Option<&Conditions>,
) {
    let (mean, trust) = match (
        seen.measured.service_time,
        seen.measured.response_time,
        conditions,
    ) {
        (Some(measured), ..) => (measured, 1.0),
        (None, Some(response), Some(conditions)) => {
            // The servers cannot have worked for longer than the period lasted.
            let longest = conditions.servers * period.seconds / seen.requests;
            let (mean, trust) = infer_service_time(class.service_time.mean(), response, conditions);
            (mean.min(longest), trust)
        }
        (None, Some(response), None) => (response, 0.1),
        (None, None, _) => return,
    };
    class.service_is_inferred = seen.measured.service_time.is_none();
    if mean > 0.0 && seen.requests * trust > 0.01 {
        let sample = Sample {
            mean,
            requests: seen.requests * trust,
            seconds: period.seconds,
        };
        class
            .service_time
            .learn(sample, class.service(settings).cv());
        if class.followed_share() == 1.0 {
            class.service_time.accept_as_normal(sample);
        }
    }
}

/// The service time that would give this response time, and how much to trust it: lightly loaded
/// periods count most, because there the model's wait matters least.
fn infer_service_time(believed: f64, response: f64, conditions: &Conditions) -> (f64, f64) {
    let wait = |service: f64| {
        conditions
            .queue
            .wait(conditions.servers, conditions.load * service / believed)
    };
    let (mut low, mut high) = (0.0, response);
    for _ in 0..14 {
        let service = 0.5 * (low + high);
        if service * (1.0 + wait(service).mean() / believed) < response {
            low = service;
        } else {
            high = service;
        }
    }
    (high, (1.0 - wait(believed).probability).powi(2).max(0.05))
}

fn measured_wait(class: &Class, measured: &Measurement) -> Option<f64> {
    Some(
        (measured.response_time? - measured.service_time.unwrap_or(class.service_time.mean()))
            .max(0.0),
    )
}

/// The measured share within the SLA's time, or else the histogram's.
fn attainment(class: &Class, measured: &Measurement) -> Option<f64> {
    let within = class.sla?.within;
    measured.attainment.or_else(|| {
        let buckets = measured.response_histogram.as_ref()?;
        let above = buckets.iter().find(|bucket| bucket.within >= within)?;
        let below = buckets
            .iter()
            .rev()
            .find(|bucket| bucket.within < within)
            .map_or((0.0, 0.0), |bucket| (bucket.within, bucket.share));
        // A tail thins about exponentially between two bounds.
        let position = (within - below.0) / (above.within - below.0);
        let late = (1.0 - below.1).powf(1.0 - position)
            * (1.0 - above.share)
                .max(1e-3 * (1.0 - below.1) * (1.0 - position))
                .powf(position);
        Some(1.0 - late)
    })
}

fn learn_spread(
    class: &mut Class,
    settings: &ClassSettings,
    seen: &Seen,
    period: Period,
    wait: Option<Wait>,
) {
    let service = class.service(settings);
    let Some((sla, tables)) = class
        .target()
        .filter(|_| !class.service_time.is_moving(service.cv()))
    else {
        return;
    };
    let Some(wait) = wait else { return };
    let by_wait = tables.lateness.by_wait(wait);
    let noticeable = knob!("calm", 0.4)
        * tables
            .lateness
            .by_service
            .max(0.3 * (1.0 - sla.probability));
    let calm = 1.0 / (1.0 + (by_wait / noticeable).powi(4));
    // A bucket near three times the mean tells the spread even where the SLA's time is far out in the tail.
    let telling = seen
        .measured
        .response_histogram
        .iter()
        .flatten()
        .rfind(|bucket| {
            (2.0..=5.0).contains(&(bucket.within / service.mean()))
                && sla.within > 6.0 * service.mean()
        });
    let evidence = match (telling, attainment(class, seen.measured)) {
        (Some(bucket), _) => {
            let by_wait = wait.makes_late(&service, bucket.within);
            Some((
                Tails::new(service.mean(), bucket.within),
                1.0 - bucket.share - by_wait,
                calm / (1.0 + (by_wait / 0.01).powi(4)),
            ))
        }
        (None, Some(attainment)) => Some((tables.tails.clone(), 1.0 - attainment - by_wait, calm)),
        (None, None) => None,
    };
    if let Some((tails, slow, calm)) = evidence.filter(|(_, _, calm)| *calm > 0.01) {
        class
            .spread
            .learn(&tails, slow, seen.requests * calm, period.seconds);
    }
}

/// Splits the misses into those that waiting caused and the rest. Without a measured attainment
/// they are what the wait implies.
fn tally(
    class: &Class,
    attainment: Option<f64>,
    wait: Option<Wait>,
    requests: f64,
) -> Option<Tally> {
    let lateness = &class.target()?.1.lateness;
    let by_wait = wait.map(|wait| lateness.by_wait(wait));
    let (missed, curable) = match (attainment.map(|attainment| 1.0 - attainment), by_wait) {
        (Some(missed), Some(by_wait)) => (
            missed,
            missed * by_wait / (by_wait + lateness.by_service + 1e-9),
        ),
        (Some(missed), None) => (missed, missed - lateness.by_service),
        (None, Some(by_wait)) => (by_wait + lateness.by_service, by_wait),
        (None, None) => return None,
    };
    Some(Tally {
        requests,
        missed: missed * requests,
        curable: curable * requests,
        ..Tally::default()
    })
}
