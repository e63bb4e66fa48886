//! What one observation teaches a group.

use super::estimator::Estimator;
use super::evidence::{Seen, learn_arrivals};
use super::period::Period;
use super::replicas::Influence;
use super::screen::Known;
use super::tally::{Experience, Tally};
use crate::model::{Few, Measurement, PoolSettings};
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

/// How one class fared under the replicas that ran, and would have under provisiond's own count.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Tallies {
    pub real: Option<Tally>,
    pub modelled: Option<Tally>,
}

impl Estimator {
    /// Returns what the observation says of each class's SLA.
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
            Some(replicas) => self.ready_log.note(period, replicas),
            None => self.ready_log.forget(),
        }
        self.window = period.window.filter(|window| *window > period.length);

        let has_grown = self.ready_log.has_grown(period);
        for (class, measured) in self.classes.iter_mut().zip(&mut reading.classes) {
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
        let by_slots = (!pool.learns_capacity())
            .then(|| self.learn_slots(period, &seen, replicas, planned, pool));
        let tallies = match by_slots.filter(|_| self.learnt.is_none()) {
            Some(tallies) => tallies,
            None => self.tally_by_curve(&seen, planned, pool),
        };
        let experiences = self.experiences(period, &seen, &tallies, replicas, pool);
        self.learn_capacity(period, &seen, reading.cpu, pool);
        experiences
    }

    fn tally_by_curve(
        &self,
        seen: &[Option<Seen>],
        planned: Option<u32>,
        pool: &PoolSettings,
    ) -> Few<Tallies> {
        let service = self.service_model(pool);
        let servers = |replicas| f64::from(replicas) * self.concurrency(pool);
        let by_load =
            planned.map(|planned| service.late_by_load(servers(planned), self.recent_load(pool)));
        let tallies = |(class, seen): (usize, &Option<Seen>)| {
            let Some(Seen { measured, requests }) = *seen else {
                return Tallies::default();
            };
            let at_best = service.late_at_best(class);
            let tally = |missed: f64| Tally {
                requests,
                missed: missed * requests,
                curable: (missed - at_best) * requests,
                ..Tally::default()
            };
            Tallies {
                real: measured.attainment.map(|on_time| tally(1.0 - on_time)),
                modelled: by_load.as_ref().map(|late| tally(at_best + late[class])),
            }
        };
        seen.iter().enumerate().map(tallies).collect()
    }

    fn experiences(
        &self,
        period: Period,
        seen: &[Option<Seen>],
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
            || self.trouble.futility().is_some()
            // Nor does the trouble that a pool was found in.
            || (self.trouble.is_acute() && !self.trouble.has_been_well())
            || (is_ours && self.replicas.overdue(period.end, pool).is_some());
        let is_surprised = self.is_surprised(period);
        let excuse = |tally: Tally| Tally {
            excused: if is_surprised { tally.curable } else { 0.0 },
            ..tally
        };
        let experience = |((seen, tallies), room): ((&Option<Seen>, &Tallies), f64)| {
            let own = tallies.real.filter(|_| is_ours).or(tallies.modelled);
            Some(Experience {
                room: Some(room).filter(|room| room.is_finite())?,
                measured: seen.as_ref()?.measured.attainment.zip(tallies.real),
                own: own.filter(|_| !says_nothing).map(excuse),
            })
        };
        (seen.iter().zip(tallies).zip(self.rooms(pool)))
            .map(experience)
            .collect()
    }

    pub(super) fn is_surprised(&self, period: Period) -> bool {
        self.surprised_until.is_some_and(|until| period.end < until)
    }
}
