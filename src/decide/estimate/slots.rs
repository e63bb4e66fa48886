//! Calibrates the fixed slots of a pool that states them: service times, their spread, and waiting.

use super::class::ClassEstimator;
use super::estimator::Estimator;
use super::evidence::{Conditions, learn_service_time, learn_spread, measured_wait, tally};
use super::learn::Tallies;
use super::period::Period;
use super::screen::{MANY_FAILURES, failed_share};
use super::seen::Seen;
use super::slowdown::Slowness;
use crate::forecast::Average;
use crate::model::{Few, PoolSettings, Sla, TimeSpan};
use crate::queueing::{SlotQueue, Wait};

/// By how much, in logarithms, waits may exceed the model before it counts as wrong.
const ROUGHNESS_TOLERANCE: f64 = 0.15;
/// How fast the roughness follows, per hour.
const ROUGHNESS_GAIN: f64 = 6.0;

/// A long period moves it no more than this part of an hour does.
const ROUGHNESS_LONGEST_STEP: f64 = 0.05;
/// In logarithms: the most that one period's waits count for.
const ROUGHNESS_STRONGEST_VERDICT: f64 = 0.5;
/// Waits under this share of a service time, and loads above this share of the servers, tell nothing of it.
const ROUGHNESS_LEAST_WAIT: f64 = 0.02;
const ROUGHNESS_HIGHEST_LOAD: f64 = 0.95;
/// Even a single server can meet bursts that make it this rough.
const ROUGHNESS_OF_BURSTS: f64 = 4.0;
/// Callers give up in the end, so an unseen queue is at most this many deadlines long.
const LONGEST_UNSEEN_QUEUE: f64 = 3.0;
/// Above this utilisation the steady wait says nothing; the work that outruns the servers does.
const HIGHEST_STEADY_LOAD: f64 = 0.97;
/// With this many times the misses that the SLA allows, response times are mostly waiting.
const SWAMPED: f64 = 4.0;
/// New replicas show their effect after this many intervals and service times.
const SETTLING: f64 = 8.0;
/// A load under this share of what it lately was is ending.
const ENDING: f64 = 0.5;

impl Estimator {
    /// `replicas` served the period, and `planned` would have, had every decision been carried out.
    pub(super) fn learn_slots(
        &mut self,
        period: Period,
        seen: &[Option<Seen>],
        replicas: Option<u32>,
        planned: Option<u32>,
        pool: &PoolSettings,
    ) -> Few<Tallies> {
        let in_servers = |replicas: f64| replicas * f64::from(pool.concurrency);
        let late = self
            .ready_log
            .served(period)
            .filter(|_| self.window.is_some());
        let servers = (late.map(|served| served.mean).or(replicas.map(f64::from))).map(in_servers);
        let queue = self.queue(pool);
        let (load, settled_load) = self.stated_loads(pool);
        let conditions = servers.map(|servers| Conditions {
            queue: &queue,
            servers,
            load: 0.5 * (load + settled_load),
        });
        let modelled = servers.map(|servers| queue.wait(servers, load.max(settled_load)));
        let own_wait = planned
            .map(|planned| self.own_wait(period, in_servers(planned.into()), seen, &queue, pool));

        let (is_acute, may_be_swamped) = (self.trouble.is_acute(), !self.trouble.is_resigned());
        let mut mean_wait = Average::default();
        let learn_class = |((class, settings), seen): ((&mut ClassEstimator, _), &Option<Seen>)| {
            let Some(seen) = seen else {
                return Tallies::default();
            };
            // Failures take their own time, which is not the service's.
            let is_sound = failed_share(seen.measured) < MANY_FAILURES;
            let late =
                |(sla, on_time): (Sla, f64)| 1.0 - on_time > SWAMPED * (1.0 - sla.probability);
            let is_swamped = may_be_swamped
                && class.service_time.is_measured()
                && class.sla.zip(seen.measured.attainment).is_some_and(late);
            // When the load ends, the last to finish are the slowest.
            let is_tail = class.recent_rate() < ENDING * class.settled_rate()
                && seen
                    .measured
                    .arrival_rate
                    .is_some_and(|rate| rate * period.seconds() < ENDING * seen.requests)
                && class
                    .in_flight
                    .zip(servers)
                    .is_none_or(|(held, servers)| held <= servers);
            // Nor can a service time be told from the response times of a pool that is swamped.
            if is_sound
                && !is_tail
                && (seen.measured.service_time.is_some() || !(is_acute || is_swamped))
            {
                learn_service_time(class, settings, seen, period, conditions.as_ref());
                class.refresh_tables(settings);
            }
            class.slowdown.observe(Slowness {
                time: period.end,
                slowdown: class.service_time.slowdown(),
                late_by_service: class
                    .target()
                    .map_or(0.0, |(_, tables)| tables.lateness.by_service),
                replicas: replicas.unwrap_or(0),
                settling: SETTLING
                    * (pool.interval() + TimeSpan::seconds(class.service_time.mean())),
                wait: TimeSpan::seconds(measured_wait(class, seen.measured).unwrap_or(0.0)),
                startup: pool.startup(),
            });
            let waited = measured_wait(class, seen.measured);
            if let Some(waited) = waited.filter(|_| !class.service_is_inferred) {
                mean_wait.add(waited, seen.requests);
            }
            let wait = waited.map(|mean| queue.wait_with_mean(servers.unwrap_or(1.0), mean));
            if is_sound && !class.screen.has_odd_times() {
                learn_spread(class, settings, seen, period, wait.or(modelled));
                class.refresh_tables(settings);
            }
            Tallies {
                real: tally(
                    class,
                    seen.measured.attainment,
                    failed_share(seen.measured),
                    wait,
                    seen.requests,
                ),
                modelled: tally(class, None, 0.0, own_wait, seen.requests),
            }
        };
        let classes = self.classes.iter_mut().zip(&pool.classes).zip(seen);
        let tallies = classes.map(learn_class).collect();
        let is_telling = !self.is_surprised(period) && self.trouble.futility().is_none();
        if let Some((servers, waited)) = servers.zip(mean_wait.mean()).filter(|_| is_telling) {
            self.learn_roughness(period, servers, waited, load.max(settled_load), &queue);
        }
        tallies
    }

    /// The recent and the settled load, by the service times of the fixed slots.
    fn stated_loads(&self, pool: &PoolSettings) -> (f64, f64) {
        let load = |rate: fn(&ClassEstimator) -> f64| {
            let loads = self
                .classes
                .iter()
                .map(|class| rate(class) * class.service_time.mean());
            loads.sum::<f64>() * pool.requests_per_arrival()
        };
        (
            load(ClassEstimator::recent_rate),
            load(ClassEstimator::settled_rate),
        )
    }

    /// The wait that provisiond's own count would have given, for where none can be measured:
    /// the steady queue's, plus that of the work which outran the servers.
    fn own_wait(
        &mut self,
        period: Period,
        servers: f64,
        seen: &[Option<Seen>],
        queue: &SlotQueue,
        pool: &PoolSettings,
    ) -> Wait {
        let offered = |(class, seen): (&ClassEstimator, &Option<Seen>)| {
            let rate = seen.as_ref().and_then(|seen| seen.measured.arrival_rate);
            rate.unwrap_or(0.0) * class.service_time.mean()
        };
        let load: f64 =
            self.classes.iter().zip(seen).map(offered).sum::<f64>() * pool.requests_per_arrival();
        let longest = LONGEST_UNSEEN_QUEUE * self.shortest_deadline(pool).unwrap_or(0.0);
        self.unserved_work = (self.unserved_work + (load - servers) * period.seconds())
            .clamp(0.0, longest * servers.max(load));
        let steady = queue.wait(
            servers,
            self.stated_loads(pool).1.min(HIGHEST_STEADY_LOAD * servers),
        );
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
        queue: &SlotQueue,
    ) {
        if load >= ROUGHNESS_HIGHEST_LOAD * servers || load <= 0.0 {
            return;
        }
        let noticeable = ROUGHNESS_LEAST_WAIT * queue.residual_service;
        let modelled = queue.wait(servers, load).mean();
        let verdict = ((waited + noticeable) / (modelled + noticeable))
            .ln()
            .clamp(-ROUGHNESS_STRONGEST_VERDICT, ROUGHNESS_STRONGEST_VERDICT)
            - ROUGHNESS_TOLERANCE;
        self.roughness = (self.roughness
            * (ROUGHNESS_GAIN
                * verdict
                * (period.length / TimeSpan::hours(1.0)).min(ROUGHNESS_LONGEST_STEP))
            .exp())
        .clamp(1.0, queue.sharing(servers).max(ROUGHNESS_OF_BURSTS));
    }
}
