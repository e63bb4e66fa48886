//! What one observation teaches a group: rates, service times, waiting, and how the SLA fared.

use super::class::ClassEstimator;
use super::estimator::Estimator;
use super::evidence::{
    Conditions, Seen, attainment, learn_arrivals, learn_service_time, learn_spread, measured_wait,
    tally,
};
use super::period::Period;
use super::replicas::Influence;
use super::slowdown::Symptoms;
use super::tally::{Experience, Tally};
use crate::forecast::Average;
use crate::model::{Few, Measurement, PoolSettings, TimeSpan};
use crate::queueing::{SlotQueue, Wait};

/// A load this many times the servers, and so many more, is beyond any margin worth keeping.
const SURPRISE: f64 = 1.8;
const SURPRISE_NOISE: f64 = 3.0;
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
/// More than this many times the count that was asked for, and one, is somebody else's count.
const LARGER: f64 = 1.1;
/// New replicas show their effect after this many intervals and service times.
const SETTLING: f64 = 8.0;

impl Estimator {
    /// `measured` holds plausible values only, for each of the pool's classes in order. So does the result.
    pub(in crate::decide) fn learn(
        &mut self,
        period: Period,
        ready: Option<u32>,
        measured: &[Measurement],
        pool: &PoolSettings,
    ) -> Few<Option<Experience>> {
        if let Some(ready) = ready {
            self.replicas.see(period.end, ready);
        }
        let planned_servers = self
            .replicas
            .due()
            .map(|due| f64::from(due) * f64::from(pool.concurrency));
        self.replicas.advance(period.end, pool);
        let classes = self.classes.iter_mut().zip(measured);
        let seen: Few<Option<Seen>> = classes
            .map(|(class, measured)| learn_arrivals(class, period, measured, pool))
            .collect();

        // In a dry run, our own count says nothing of what served these requests.
        let assumed = self.replicas.due().filter(|_| self.replicas.is_steered());
        let replicas = self.replicas.ready(period.end, pool).or(assumed);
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
        if servers.is_some_and(|servers| load > SURPRISE * servers + SURPRISE_NOISE) {
            self.surprised_until = Some(period.end + 2.0 * pool.startup() + 4.0 * pool.interval());
        }

        // What was measured under another's count, or a limit, says nothing of our margin.
        let is_larger = servers
            .zip(self.replicas.asked())
            .is_some_and(|(servers, asked)| {
                servers > (LARGER * f64::from(asked) + 1.0) * f64::from(pool.concurrency)
            });
        let is_ours = self.replicas.influence() == Influence::Full && !is_larger;
        let is_withheld = self.replicas.influence() == Influence::Limited
            || (is_ours && self.replicas.overdue(period.end, pool).is_some());
        let is_surprised = self.surprised_until.is_some_and(|until| period.end < until);

        let mut mean_wait = Average::default();
        let learn_class = |((class, settings), seen): ((&mut ClassEstimator, _), Option<Seen>)| {
            let seen = seen?;
            learn_service_time(class, settings, &seen, period, conditions.as_ref());
            class.refresh_tables(settings);
            class.slowdown.observe(Symptoms {
                time: period.end,
                slowdown: class.service_time.slowdown(),
                late_by_service: class
                    .target()
                    .map_or(0.0, |(_, tables)| tables.lateness.by_service),
                replicas: replicas.unwrap_or(0),
                settling: SETTLING
                    * (pool.interval() + TimeSpan::seconds(class.service_time.mean())),
                startup: pool.startup(),
            });
            let waited = measured_wait(class, seen.measured);
            if let Some(waited) = waited.filter(|_| !class.service_is_inferred) {
                mean_wait.add(waited, seen.requests);
            }
            let wait = waited.map(|mean| queue.wait_with_mean(servers.unwrap_or(1.0), mean));
            learn_spread(class, settings, &seen, period, wait.or(modelled));
            class.refresh_tables(settings);

            let room = class.room(pool)?;
            let attainment = attainment(class, seen.measured);
            let real = tally(class, attainment, wait, seen.requests);
            let own =
                (real.filter(|_| is_ours)).or_else(|| tally(class, None, own_wait, seen.requests));
            let excuse = |tally: Tally| Tally {
                excused: if is_surprised { tally.curable } else { 0.0 },
                ..tally
            };
            Some(Experience {
                room,
                measured: attainment.zip(real),
                own: own.filter(|_| !is_withheld).map(excuse),
            })
        };
        let classes = self.classes.iter_mut().zip(&pool.classes).zip(seen);
        let experiences = classes.map(learn_class).collect();
        if let Some((servers, waited)) = servers.zip(mean_wait.mean()).filter(|_| !is_surprised) {
            self.learn_roughness(period, servers, waited, load.max(settled_load), &queue);
        }
        experiences
    }

    /// The wait that provisiond's own count would have given, for where none can be measured:
    /// the steady queue's, plus that of the work which outran the servers.
    fn own_wait(
        &mut self,
        period: Period,
        servers: f64,
        measured: &[Measurement],
        queue: &SlotQueue,
        pool: &PoolSettings,
    ) -> Wait {
        let offered = |(class, measured): (&ClassEstimator, &Measurement)| {
            let believed = class.arrivals.is_known(period.end, pool);
            measured.rate().filter(|_| believed).unwrap_or(0.0) * class.service_time.mean()
        };
        let load: f64 = self.classes.iter().zip(measured).map(offered).sum::<f64>()
            * pool.requests_per_arrival();
        let longest = LONGEST_UNSEEN_QUEUE * self.shortest_deadline().unwrap_or(0.0);
        self.unserved_work = (self.unserved_work + (load - servers) * period.seconds())
            .clamp(0.0, longest * servers.max(load));
        let steady = queue.wait(
            servers,
            self.settled_load(pool).min(HIGHEST_STEADY_LOAD * servers),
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
