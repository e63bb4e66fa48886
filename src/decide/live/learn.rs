//! What one observation teaches a group: rates, service times, waiting, and how the SLA fared.

use super::class::Class;
use super::evidence::{
    Conditions, Seen, attainment, learn_arrivals, learn_service_time, learn_spread, measured_wait,
    tally,
};
use super::risk::Queue;
use super::slowdown::Symptoms;
use super::{Group, Influence};
use crate::decide::Few;
use crate::forecast::Average;
use crate::model::units::HOUR;
use crate::model::{Measurement, PoolSettings};
use crate::queueing::Wait;

/// A load this many times the servers is beyond any margin worth keeping.
const SURPRISE: f64 = 1.8;
/// By how much, in logarithms, waits may exceed the model before it counts as wrong.
const ROUGHNESS_TOLERANCE: f64 = 0.15;
/// How fast the roughness follows, per hour.
const ROUGHNESS_GAIN: f64 = 6.0;

/// The time that an observation covers.
#[derive(Debug, Clone, Copy)]
pub(in crate::decide) struct Period {
    pub end: f64,
    pub seconds: f64,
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
        let seen: Few<Option<Seen>> = classes
            .map(|(class, measured)| learn_arrivals(class, period, measured, pool))
            .collect();

        // In a dry run, our own count says nothing of what served these requests.
        let assumed = self
            .fleet
            .due()
            .filter(|_| self.influence != Influence::None);
        let replicas = self.fleet.ready(period.end, pool).or(assumed);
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
        if servers.is_some_and(|servers| load > SURPRISE * servers + 3.0) {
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

        let mut mean_wait = Average::default();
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
            measured.rate().filter(|_| believed).unwrap_or(0.0) * class.service_time.mean()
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
            - ROUGHNESS_TOLERANCE;
        self.roughness = (self.roughness
            * (ROUGHNESS_GAIN * verdict * (period.seconds / HOUR).min(0.05)).exp())
        .clamp(1.0, queue.sharing(servers).max(4.0));
    }
}
