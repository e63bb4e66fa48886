//! Gathers observations into load samples, and judges by each how users fare.

use super::class::ClassEstimator;
use super::curve::Fared;
use super::estimator::Estimator;
use super::outcome::Outcome;
use super::period::Period;
use super::sample::LoadSample;
use super::seen::Seen;
use super::trouble::{Level, Symptoms};
use crate::model::{Few, Moment, PoolSettings, Promise, TimeSpan};
use crate::queueing::ServiceModel;

/// Misses come in clusters, so their count scatters by this many of Poisson's deviations.
const MISS_NOISE: f64 = 4.0;
/// The model may be off by this factor on the misses that it puts down to the load.
const MODEL_LEEWAY: f64 = 1.5;
/// A load at which it expects this many times the misses that the SLA allows is an overload, whose
/// backlog may show for this long.
const OVERLOAD: f64 = 3.0;
const LINGERING: TimeSpan = TimeSpan::minutes(2.0);
/// A queue remembers for about this many service times.
const QUEUE_MEMORY: f64 = 8.0;
/// A load under this many times the settled one has not risen.
const SAME_LOAD: f64 = 1.1;

/// A complete sample.
pub(super) struct Judged {
    pub sample: LoadSample,
    pub fared: Fared,
    /// No promise was surely missed in it.
    pub is_met: bool,
}

impl Estimator {
    pub(super) fn gather(
        &mut self,
        period: Period,
        seen: &[Option<Seen>],
        outcomes: &[Option<Outcome>],
        cpu: Option<f64>,
        pool: &PoolSettings,
    ) -> Option<Judged> {
        // One class's load is no load without the others'.
        let all: Option<Few<&Seen>> = seen.iter().map(Option::as_ref).collect();
        let (all, served) = all.zip(self.ready_log.served(period))?;
        let each = (self.classes.iter().zip(all))
            .map(|(class, seen)| (class.request_rates(seen, pool), seen));
        let slowest = self.classes.iter().map(ClassEstimator::unloaded_time);
        let memory = TimeSpan::seconds(QUEUE_MEMORY * slowest.fold(0.0, f64::max));
        self.sample.add(period, served, cpu, each, memory);
        self.sample.add_objectives(&outcomes[seen.len()..]);
        let spans = (self.classes.iter()).map(|class| class.arrivals.forecaster().span());
        let is_first =
            !self.curve.has_begun() && !self.workload.is_in_use() && self.sample.requests() >= 1.0;
        if !is_first && !(self.sample).is_complete(spans.fold(TimeSpan::ZERO, TimeSpan::max)) {
            return None;
        }
        let sample = std::mem::take(&mut self.sample);

        let was_acute = self.trouble.is_acute();
        // When the load ends, the last to finish are the slowest.
        let is_tail = sample.demanded() < sample.requests() / 2.0 && !was_acute;
        // A backlog of jobs is late until it has drained, however many replicas come.
        let has_backlog =
            (self.workload.jobs.as_ref()).is_some_and(|jobs| jobs.is_backlogged(pool));
        let mut symptoms = self
            .symptoms(&sample, period.end, pool)
            .filter(|_| !is_tail && !has_backlog);
        // A backlog outlasts the overload that the model saw, and is no surprise to it.
        let lingers = |until: Moment| period.end < until || was_acute;
        self.overloaded_until = self.overloaded_until.filter(|until| lingers(*until));
        if let Some(symptoms) = &mut symptoms {
            if symptoms.foreseen > OVERLOAD {
                let waits = TimeSpan::seconds(2.0 * symptoms.level.response_time);
                self.overloaded_until = Some(period.end + LINGERING + memory + waits);
            }
            if self.overloaded_until.is_some() {
                symptoms.foreseen = symptoms.level.missed;
            }
        }
        let finding = match symptoms {
            Some(symptoms) => self.trouble.observe(symptoms),
            None => self
                .trouble
                .pass_quietly(sample.demanded() == 0.0 || has_backlog),
        };
        let is_met = symptoms.is_none_or(|symptoms| symptoms.surely_missed < 1.0);
        let fared = Fared {
            end: period.end,
            is_acute: self.trouble.is_acute(),
            was_acute,
            is_well: is_met || self.trouble.is_resigned(),
            follows_descent: self.replicas.before_descent(period.end).is_some()
                && self.recent_load(pool) < SAME_LOAD * self.settled_load(pool),
            is_foreseen: self.overloaded_until.is_some(),
            finding,
        };
        if let Some(sla) = pool.promises().find_map(|promise| promise.sla) {
            (self.replicas.losses).advance(period.end, sample.length, !is_met, &sla);
        }
        Some(Judged {
            sample,
            fared,
            is_met,
        })
    }

    /// `None` where nothing says how users fared.
    fn symptoms(&self, sample: &LoadSample, end: Moment, pool: &PoolSettings) -> Option<Symptoms> {
        let work = (self.classes.iter().zip(&sample.classes))
            .map(|(class, sample)| class.work() * sample.demand.mean().unwrap_or(0.0));
        let servers = sample.replicas() * self.concurrency(pool);
        let by_load = self.service_model(pool).late_by_load(servers, work.sum());
        let of_promise = |((index, promise), by_load): ((usize, Promise), f64)| {
            let (class, own) = (sample.classes.get(promise.class)?, sample.promise(index));
            let (sla, time) = (promise.sla?, own.time.mean());
            // A mean beyond the deadline says enough by itself.
            let by_time = time.map(|time| if time > sla.within { 0.5 } else { 0.0 });
            let missed = own.missed.mean().or(by_time)?;
            let (allowed, requests) = (1.0 - sla.probability, class.failed.weight());
            let chance = MISS_NOISE * (allowed * sample.weight / requests).sqrt();
            Some(Symptoms {
                end,
                length: sample.length,
                weight: sample.weight,
                level: Level {
                    replicas: sample.fewest?.into(),
                    demand: sample.rate(|class| class.demand),
                    goodput: sample.goodput(),
                    response_time: time.unwrap_or(0.0),
                    busy: sample.cpu.mean().unwrap_or(sample.busy_slots()),
                    missed: missed / allowed,
                },
                allowed,
                misses: missed * requests,
                surely_missed: (missed - chance) / allowed,
                likely_missed: (missed - chance / MISS_NOISE) / allowed,
                foreseen: MODEL_LEEWAY * by_load / allowed,
                is_slow: time.is_some_and(|time| time > sla.within),
                is_failing: class.failed.mean().is_some_and(|failed| failed > allowed),
            })
        };
        let promises = pool.promises().enumerate().zip(by_load);
        let worst = |a: &Symptoms, b: &Symptoms| a.surely_missed.total_cmp(&b.surely_missed);
        // With no replica, waiting is a cold start and says nothing of capacity.
        (promises.filter_map(of_promise).max_by(worst))
            .filter(|symptoms| symptoms.level.replicas > 0.0)
    }
}
