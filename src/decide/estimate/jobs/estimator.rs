//! Service times, slots and waits of a pool of workers.

use super::super::class::LearntTimes;
use super::super::depth::{Depth, Depths};
use super::super::little::{LittleMean, LittleTime, Presence, RECENT};
use super::super::outcome::Outcome;
use super::super::screen::TOLERATED_WAIT;
use super::super::stint::Stint;
use super::super::trouble::Futility;
use super::pause::PauseWatch;
use super::plateau::Plateau;
use super::slots::{STEP, Slots};
use super::waits::WaitLog;
use crate::decide::stored::format_2 as stored;
use crate::forecast::Average;
use crate::model::storable::stored_as;
use crate::model::{ClassSettings, Few, Moment, Objective, PoolSettings, TimeSpan};

/// The jobs that a stated service time is worth, and a guessed one.
const STATED_WEIGHT: f64 = 3.0;
const GUESS_WEIGHT: f64 = 0.5;
/// A service time is measured once its logarithm has this error.
const MEASURED: f64 = 0.1;
/// Where only the queue is seen, a replica is taken to carry no more than it did when it was last
/// full, for this long.
const FULL_MEMORY: TimeSpan = TimeSpan::hours(1.0);
/// There, a queue that takes less than this to pass may be only a lag in counting.
const COUNTING_LAG: TimeSpan = TimeSpan::seconds(10.0);
/// A backlog that appears within one period and takes this many deadlines to begin is beyond any margin.
const SWAMPING: f64 = 1.5;
/// A count of slots that falls by more than this factor was wrong, not noisy.
const CORRECTED: f64 = 1.15;

#[derive(Debug, Clone, PartialEq, Default)]
pub(in crate::decide::estimate) struct JobsEstimator {
    pub(super) classes: Few<JobClass>,
    pub(super) slots: Slots,
    pub(super) plateau: Plateau,
    pauses: PauseWatch,
    /// Where only the queue is seen: the time that each job would take if no slot were ever idle,
    /// and when none last was.
    at_most: LittleMean,
    full_at: Option<Moment>,
    /// Independent samples, of a minute each.
    pub(super) samples: f64,
    /// The seconds that the waiting jobs take to begin.
    backlog: f64,
    is_swamped: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub(super) struct JobClass {
    pub time: LittleTime,
    waits: WaitLog,
    /// The configured time that it began from.
    guess: f64,
}

impl JobsEstimator {
    pub(in crate::decide::estimate) fn reconfigured(mut self, pool: &PoolSettings) -> Self {
        let fresh = |class: &ClassSettings| {
            let is_stated = !pool.learnt.lacks_service_time(&class.name);
            JobClass {
                time: LittleTime::of(
                    class.service_time,
                    if is_stated {
                        STATED_WEIGHT
                    } else {
                        GUESS_WEIGHT
                    },
                ),
                waits: WaitLog::default(),
                guess: class.service_time,
            }
        };
        if self.samples == 0.0 || self.classes.len() != pool.classes.len() {
            self.classes = pool.classes.iter().map(fresh).collect();
        }
        self
    }

    pub(in crate::decide::estimate) fn learn(
        &mut self,
        stint: &Stint,
        outcomes: &mut [Option<Outcome>],
        pool: &PoolSettings,
    ) {
        let (period, replicas) = (stint.period, stint.served.mean);
        let pause = self.pause(pool);
        let is_telling = stint.is_sound && replicas > 0.0 && !self.pauses.disturbs(period, pause);
        if is_telling {
            match stint.depths.iter().all(|depths| depths.shows_held) {
                true => self.learn_from_held(stint, pool),
                false => self.learn_from_queue(stint, pool),
            }
        }
        self.derive_waits(stint, outcomes, pool);

        let (service, servers) = (self.mixed_time(stint), replicas * self.slots(pool));
        let waiting = |depth: fn(&Depths) -> Depth| {
            let depth: Depth = stint.depths.iter().map(depth).sum();
            depth.queued + (depth.held - servers).max(0.0)
        };
        let before = self.backlog;
        self.backlog = waiting(|depths| depths.latest) * service.as_seconds() / servers.max(1.0);
        let patience = patience(pool);
        self.is_swamped = self.backlog - before > SWAMPING * patience.as_seconds()
            || (self.is_swamped && self.backlog > patience.as_seconds());

        let is_backlogged = waiting(|depths| depths.least) >= 1.0 && self.is_backlogged(pool);
        match (is_backlogged, is_telling) {
            (true, true) => {
                (self.plateau).work(period.end, period.length, replicas, stint.ended(), service)
            }
            (true, false) => {}
            (false, _) => self.plateau.rest(period.length),
        }
        let arrivals: f64 = stint
            .seen
            .iter()
            .filter_map(|seen| seen.measured.arrival_rate)
            .sum();
        let in_hand = arrivals + waiting(|depths| depths.mean) / period.covered().as_seconds();
        let possible = in_hand.min(servers / service.as_seconds());
        let rate = stint.ended() / period.seconds();
        (self.pauses).observe(period, stint.served.latest, rate, possible, service);
    }

    fn learn_from_held(&mut self, stint: &Stint, pool: &PoolSettings) {
        let before = self.slots(pool);
        (self.slots).learn(stint, TOLERATED_WAIT * patience(pool), pool);
        let slots = self.slots(pool);
        let held: f64 = stint.depths.iter().map(|depths| depths.mean.held).sum();
        let running = |slots: f64| (slots * self.slots.holders(stint) / held).min(1.0);
        let (share, share_before) = (running(slots), running(before));
        for ((class, seen), depths) in self.classes.iter_mut().zip(&stint.seen).zip(&stint.depths) {
            // The times so far counted other jobs as running.
            if (share / share_before).ln().abs() > CORRECTED.ln() {
                class.time.scale(share / share_before);
            }
            class.time.add(Presence {
                length: stint.period.length,
                present: share * depths.mean.held,
                ended: seen.requests,
                pace: 1.0,
            });
        }
        self.count_sample(stint, held > 0.0);
    }

    /// Only a backlog shows what a replica can do, and the classes cannot be told apart.
    fn learn_from_queue(&mut self, stint: &Stint, pool: &PoolSettings) {
        let period = stint.period;
        let all = Presence {
            length: period.length,
            present: stint.served.mean * self.slots(pool),
            ended: stint.ended(),
            pace: 1.0,
        };
        let least: f64 = stint.depths.iter().map(|depths| depths.least.queued).sum();
        let lag = COUNTING_LAG.min(TOLERATED_WAIT * patience(pool));
        if least >= (all.ended * (lag / period.length)).max(1.0) {
            self.full_at = Some(period.end);
            self.classes
                .iter_mut()
                .for_each(|class| class.time.add(all));
            return self.count_sample(stint, true);
        }
        self.at_most.add(all, RECENT);
        let was_full = self
            .full_at
            .is_some_and(|time| (period.end - time).abs() < FULL_MEMORY);
        let Some(at_most) = self.at_most.time() else {
            return;
        };
        let at_most = at_most / if was_full { 1.0 } else { STEP };
        let is_guessed = self.samples == 0.0 && !pool.learnt.service_times.is_empty();
        let believed = self.mixed_time(stint).as_seconds();
        if is_guessed || at_most < believed {
            self.classes
                .iter_mut()
                .for_each(|class| class.time.scale(at_most / believed));
        }
        self.count_sample(stint, true);
    }

    fn count_sample(&mut self, stint: &Stint, has_jobs: bool) {
        self.samples +=
            f64::from(has_jobs) * (stint.period.length / TimeSpan::minutes(1.0)).min(1.0);
    }

    fn derive_waits(
        &mut self,
        stint: &Stint,
        outcomes: &mut [Option<Outcome>],
        pool: &PoolSettings,
    ) {
        let held: f64 = stint.depths.iter().map(|depths| depths.latest.held).sum();
        let running = (self.slots(pool) * self.slots.holders(stint) / held).min(1.0);
        for (promise, outcome) in pool.promises().zip(outcomes) {
            let (Some(Objective::Wait), Some(sla), Some(outcome)) =
                (promise.objective, promise.sla, outcome)
            else {
                continue;
            };
            let depth = stint.depths[promise.class].latest;
            let counts = [
                depth.total() - running * depth.held,
                running * depth.held,
                stint.seen[promise.class].requests,
            ];
            let waits = &mut self.classes[promise.class].waits;
            let waited = waits.advance(stint.period, counts, TimeSpan::seconds(sla.within));
            if outcome.attainment.is_none() {
                *outcome = Outcome {
                    requests: waited.jobs,
                    attainment: Some((1.0 - waited.late) * (1.0 - outcome.failed)),
                    mean: outcome.mean.or(Some(waited.longest.as_seconds())),
                    is_derived: true,
                    ..*outcome
                };
            }
        }
    }

    /// The mean of the jobs that are ending.
    fn mixed_time(&self, stint: &Stint) -> TimeSpan {
        let times = (self.times().zip(&stint.seen))
            .map(|(times, seen)| Average::of(times.work, seen.requests + 1e-9));
        TimeSpan::seconds(times.sum::<Average>().mean().unwrap_or(1.0))
    }

    pub(in crate::decide::estimate) fn times(&self) -> impl Iterator<Item = LearntTimes> {
        self.classes.iter().map(|class| {
            let mean = class.time.mean();
            let time = mean.time().unwrap_or(class.guess).clamp(1e-6, 1e7);
            LearntTimes {
                work: time,
                unloaded: time,
                is_measured: mean.error() < MEASURED,
            }
        })
    }

    pub(in crate::decide::estimate) fn slots(&self, pool: &PoolSettings) -> f64 {
        self.slots.count(pool)
    }

    /// Whether anything says what a replica carries.
    pub(in crate::decide::estimate) fn has_begun(&self, pool: &PoolSettings) -> bool {
        self.samples > 0.0 || pool.learnt.service_times.is_empty()
    }

    /// For how long a change of the count stops all work.
    pub(in crate::decide::estimate) fn pause(&self, pool: &PoolSettings) -> TimeSpan {
        pool.change_pause.unwrap_or_else(|| self.pauses.pause())
    }

    pub(in crate::decide::estimate) fn is_backlogged(&self, pool: &PoolSettings) -> bool {
        self.backlog > TOLERATED_WAIT * patience(pool).as_seconds()
    }

    /// Whether jobs that would be late are waiting.
    pub(in crate::decide::estimate) fn is_late(&self, pool: &PoolSettings) -> bool {
        self.backlog > patience(pool).as_seconds()
    }

    /// Whether the backlog came faster than any margin could have met it.
    pub(in crate::decide::estimate) fn is_swamped(&self) -> bool {
        self.is_swamped
    }

    pub(in crate::decide::estimate) fn futility(&self) -> Option<Futility> {
        self.plateau.futility()
    }

    pub(in crate::decide::estimate) fn ceiling(&self, now: Moment) -> Option<f64> {
        self.plateau.ceiling(now)
    }

    pub(in crate::decide::estimate) fn rewind(&mut self) {
        self.pauses.rewind();
    }
}

/// The shortest wait that is promised.
fn patience(pool: &PoolSettings) -> TimeSpan {
    let waits = (pool.classes.iter()).filter_map(|class| class.objectives.get(&Objective::Wait));
    TimeSpan::seconds(waits.map(|sla| sla.within).fold(f64::MAX, f64::min))
}

stored_as!(JobClass => stored::JobClass { time, waits, guess });
stored_as!(JobsEstimator => stored::JobsEstimator {
    classes, slots, plateau, pauses, at_most, full_at, samples, backlog, is_swamped
});
