//! What one observation teaches a group.

use super::estimator::Estimator;
use super::evidence::learn_arrivals;
use super::outcome::Outcome;
use super::period::Period;
use super::replicas::Influence;
use super::screen::Known;
use super::seen::Seen;
use super::tally::{Experience, Tally};
use crate::model::{Few, Measurement, PoolSettings, Promise};
use crate::queueing::ServiceModel;

/// A load this many times the servers, and so many more, is beyond any margin worth keeping.
const SURPRISE: f64 = 1.8;
const SURPRISE_NOISE: f64 = 3.0;
/// More than this many times the count that was asked for, and one, is somebody else's count.
const LARGER: f64 = 1.1;

/// One group's part of an observation. Its values are plausible.
pub(in crate::decide) struct GroupReading {
    pub ready: Option<u32>,
    pub cpu: Option<f64>,
    /// In the settings' order.
    pub classes: Few<Measurement>,
}

/// How one promise fared under the replicas that ran, and would have under provisiond's own count.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Tallies {
    pub real: Option<Tally>,
    pub modelled: Option<Tally>,
}

impl Estimator {
    /// Returns what the observation says of each promise.
    pub(in crate::decide) fn learn(
        &mut self,
        period: Period,
        mut reading: GroupReading,
        pool: &PoolSettings,
    ) -> Few<Option<Experience>> {
        if let Some(ready) = reading.ready {
            self.replicas.see(period.end, ready);
        }
        let planned = self.replicas.due();
        self.replicas.advance(period.end, pool);
        // In a dry run, our own count says nothing of what served these requests.
        let assumed = self.replicas.due().filter(|_| self.replicas.is_steered());
        let replicas = self.replicas.ready(period.end, pool).or(assumed);
        match replicas {
            Some(replicas) => self.ready_log.note(period, pool.working(replicas)),
            None => self.ready_log.forget(),
        }
        self.window = period.window.filter(|window| *window > period.length);

        let has_grown = self.ready_log.has_grown(period);
        let mut depths = Few::new();
        for (class, measured) in self.classes.iter_mut().zip(&mut reading.classes) {
            if self.workload.is_in_use() {
                depths.push(class.depth.balance(measured, period));
            }
            let known = Known {
                has_grown,
                per_arrival: pool.requests_per_arrival(),
                ..class.known()
            };
            class.screen.apply(measured, period, known);
        }
        let seen: Few<Option<Seen>> = (self.classes.iter_mut().zip(&reading.classes))
            .map(|(class, measured)| learn_arrivals(class, period, measured, pool))
            .collect();

        let servers = replicas.map(|replicas| f64::from(replicas) * self.concurrency(pool));
        if servers
            .is_some_and(|servers| self.recent_load(pool) > SURPRISE * servers + SURPRISE_NOISE)
        {
            self.surprised_until = Some(period.end + 2.0 * pool.startup() + 4.0 * pool.interval());
        }
        self.learn_refusals(period, &seen, servers, pool);
        let measured = |promise: Promise| {
            Some(Outcome::measured(
                promise,
                seen[promise.class].as_ref()?,
                period,
            ))
        };
        let mut outcomes: Few<Option<Outcome>> = pool.promises().map(measured).collect();
        if self.workload.is_in_use() {
            self.learn_workload(period, &seen, &depths, &mut outcomes, pool);
        }
        let by_slots = (!pool.learns_capacity() && !self.workload.is_in_use()).then(|| {
            let [replicas, planned] =
                [replicas, planned].map(|count| count.map(|count| pool.working(count)));
            self.learn_slots(period, &seen, replicas, planned, pool)
        });
        let tallies = match by_slots.filter(|_| self.learnt.is_none()) {
            Some(tallies) => tallies,
            None => self.tally_by_model(&outcomes, planned, pool),
        };
        let experiences = self.experiences(period, &outcomes, &tallies, replicas, pool);
        let judged = self.gather(period, &seen, &outcomes, reading.cpu, pool);
        if let Some(judged) = judged.filter(|_| !self.workload.is_in_use()) {
            self.learn_capacity(judged, pool);
        }
        self.objectives = outcomes[seen.len()..].into();
        experiences
    }

    fn tally_by_model(
        &self,
        outcomes: &[Option<Outcome>],
        planned: Option<u32>,
        pool: &PoolSettings,
    ) -> Few<Tallies> {
        let service = self.service_model(pool);
        let servers = |replicas| f64::from(pool.working(replicas)) * self.concurrency(pool);
        let by_load =
            planned.map(|planned| service.late_by_load(servers(planned), self.recent_load(pool)));
        let tallies = |(promise, outcome): (usize, &Option<Outcome>)| {
            let Some(Outcome {
                requests,
                attainment,
                failed,
                ..
            }) = *outcome
            else {
                return Tallies::default();
            };
            // A queue refuses nothing, so no worker would have saved a job that failed.
            let incurable =
                service.late_at_best(promise) + f64::from(self.workload.jobs.is_some()) * failed;
            let tally = |missed: f64| Tally {
                requests,
                missed: missed * requests,
                curable: (missed - incurable) * requests,
                ..Tally::default()
            };
            Tallies {
                real: attainment.map(|on_time| tally(1.0 - on_time)),
                modelled: by_load
                    .as_ref()
                    .map(|late| tally(incurable + late[promise])),
            }
        };
        outcomes.iter().enumerate().map(tallies).collect()
    }

    fn experiences(
        &self,
        period: Period,
        outcomes: &[Option<Outcome>],
        tallies: &[Tallies],
        replicas: Option<u32>,
        pool: &PoolSettings,
    ) -> Few<Option<Experience>> {
        // What was measured under another's count, or a limit, says nothing of our margin.
        let is_larger = (replicas.zip(self.replicas.asked()))
            .is_some_and(|(running, asked)| f64::from(running) > LARGER * f64::from(asked) + 1.0);
        let influence = self.replicas.influence();
        let is_ours = influence == Influence::Full && !is_larger;
        let says_nothing = matches!(influence, Influence::Limited | Influence::Raised)
            || self.futility().is_some()
            // Nor does the trouble that a pool was found in.
            || (self.trouble.is_acute() && !self.trouble.has_been_well())
            || (is_ours && self.replicas.overdue(period.end, pool).is_some());
        let is_surprised = self.is_surprised(period);
        let excuse = |tally: Tally| Tally {
            excused: if is_surprised { tally.curable } else { 0.0 },
            ..tally
        };
        let experience = |((outcome, tallies), room): ((&Option<Outcome>, &Tallies), f64)| {
            let own = tallies.real.filter(|_| is_ours).or(tallies.modelled);
            Some(Experience {
                room: Some(room).filter(|room| room.is_finite())?,
                measured: outcome.as_ref()?.attainment.zip(tallies.real),
                own: own.filter(|_| !says_nothing).map(excuse),
            })
        };
        (outcomes.iter().zip(tallies).zip(self.rooms(pool)))
            .map(experience)
            .collect()
    }

    pub(super) fn is_surprised(&self, period: Period) -> bool {
        self.surprised_until.is_some_and(|until| period.end < until)
    }
}
