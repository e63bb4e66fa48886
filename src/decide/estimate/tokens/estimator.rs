//! Turns observations of an LLM server into its batching model.

use super::super::class::LearntTimes;
use super::super::little::{LittleTime, Presence};
use super::super::outcome::{Outcome, buckets};
use super::super::stint::Stint;
use super::pace::{Line, TokenPace};
use super::times::{self, TimeFit};
use crate::decide::stored::format_2 as stored;
use crate::forecast::Average;
use crate::model::storable::stored_as;
use crate::model::{
    Bucket, ClassSettings, Few, Measurement, Moment, Objective, PoolSettings, Promise, TimeSpan,
};
use crate::queueing::{BatchTime, Batching, ScatteredTime};

/// An independent sample takes this long, and this many requests.
const SAMPLE: TimeSpan = TimeSpan::minutes(1.0);
const SAMPLE_REQUESTS: f64 = 30.0;
/// The pool shrinks to no more than this many times the batch that has gone well, and one.
const STEP: f64 = 1.2;
/// Until a queue shows the largest batch, it is taken to be so many of Poisson's deviations beyond that.
const ROOM_BEYOND: f64 = 3.0;
/// A batch that went well counts for less by a factor of e after this long.
const PROOF_MEMORY: TimeSpan = TimeSpan::days(30.0);
/// Replicas are full when this share of their requests waits. A few always wait for the next step.
const QUEUEING: f64 = 0.04;
/// A lower reading of the largest batch may be of an uneven moment, so it takes this long to count.
const LIMIT_MEMORY: TimeSpan = TimeSpan::minutes(20.0);
/// Where no gauge shows the queue, a first token that takes this many times its usual time has waited.
const WAITED: f64 = 3.0;
/// Reading a token of context costs this share of computing one (llm-inferno's fit for Llama-3.1-8B).
const CONTEXT_COST: f64 = 0.003;
/// In independent samples.
const WEIGHT_MEMORY: f64 = 3.0;

#[derive(Debug, Clone, PartialEq, Default)]
pub(in crate::decide::estimate) struct TokensEstimator {
    pub(super) pace: TokenPace,
    /// The pace is of tokens. Where nothing times or counts them, a whole request stands for one.
    pub(super) is_per_token: bool,
    /// Each class's requests, in tokens.
    pub(super) lengths: Few<LittleTime>,
    /// For each promise, by its class's place and its objective's name.
    fits: Vec<((u32, String), TimeFit)>,
    /// What a request adds to each step, by its tokens: now, and at first.
    weight: Average,
    first_weight: Option<f64>,
    /// The latest batch, the highest that went well, and the largest.
    pub(super) batch: Option<f64>,
    pub(super) proved: f64,
    pub(super) limit: Option<f64>,
    pub(super) samples: f64,
    /// It follows from the above.
    model: Option<Batching>,
}

fn key(promise: Promise) -> (u32, String) {
    let name = promise.objective.map_or("", Objective::name);
    (promise.class as u32, name.to_owned())
}

impl TokensEstimator {
    pub(in crate::decide::estimate) fn reconfigured(mut self, pool: &PoolSettings) -> Self {
        self.lengths
            .resize(pool.classes.len(), LittleTime::default());
        let known = |promise| {
            let fit = self.fits.iter().find(|(known, _)| *known == key(promise));
            fit.cloned().unwrap_or((key(promise), TimeFit::default()))
        };
        self.fits = pool.promises().map(known).collect();
        self
    }

    pub(in crate::decide::estimate) fn learn(
        &mut self,
        stint: &Stint,
        outcomes: &mut [Option<Outcome>],
        pool: &PoolSettings,
    ) {
        self.judge_tokens(stint, outcomes, pool);
        let (period, replicas, ended) = (stint.period, stint.served.mean, stint.ended());
        let running = self.running(stint, outcomes, pool);
        let all_running: f64 = running.iter().sum();
        self.batch = (replicas > 0.0).then(|| all_running / replicas);
        let Some(batch) = self.batch.filter(|batch| *batch > 0.0 && stint.is_sound) else {
            return;
        };
        let queued = stint
            .depths
            .iter()
            .map(|depths| depths.mean.total())
            .sum::<f64>()
            - all_running;
        let is_full = queued > (QUEUEING * all_running).max(replicas / 2.0);
        self.learn_limit(stint, all_running, is_full);

        let weight = (period.length / SAMPLE.max(period.covered())).min(ended / SAMPLE_REQUESTS);
        self.weigh_tokens(stint, weight);
        let per_token = token_time(stint, all_running);
        if per_token.is_some() && !self.is_per_token {
            *self = Self {
                is_per_token: true,
                ..Self::default()
            }
            .reconfigured(pool);
            self.learn_limit(stint, all_running, is_full);
        }
        let by_little = Some(all_running * period.seconds() / ended).filter(|_| !self.is_per_token);
        if let Some(time) = per_token
            .or(by_little)
            .filter(|time| time.is_normal() && weight > 0.0)
        {
            (self.pace).learn(
                period.end,
                period.length,
                batch * self.heaviness(),
                time,
                weight,
            );
            self.samples += weight;
        }
        let Some(time) = self.line().map(|line| line.at(batch)) else {
            return;
        };
        for ((length, seen), present) in self.lengths.iter_mut().zip(&stint.seen).zip(running) {
            length.add(Presence {
                length: period.length,
                present,
                ended: seen.requests,
                pace: time.recip(),
            });
        }
        let has_queue = queued > QUEUEING * all_running / 10.0;
        for ((promise, outcome), (_, fit)) in pool.promises().zip(outcomes).zip(&mut self.fits) {
            let Some((sla, outcome)) = promise.sla.zip(*outcome) else {
                continue;
            };
            if has_queue && promise.objective != Some(Objective::PerToken) {
                continue;
            }
            let weight = weight.min(outcome.requests / SAMPLE_REQUESTS);
            let late =
                (outcome.attainment).map(|on_time| (1.0 - outcome.failed - on_time).max(0.0));
            let by_misses = |late: f64| {
                let share = (late * outcome.requests + 0.5) / (outcome.requests + 1.0);
                ScatteredTime::with_tail(sla.within, share, fit.scatter(promise.objective)).mean
            };
            if let Some(mean) = outcome.mean.or(late.map(by_misses)) {
                fit.learn_level(mean / time, weight);
            }
            let counted = late.map(|late| Bucket {
                within: sla.within,
                share: 1.0 - late,
            });
            let known = buckets(promise.objective, &stint.seen[promise.class])
                .map_or(counted.as_slice(), |buckets| {
                    times::around(buckets, sla.within)
                });
            if let Some(mean) = outcome.mean.filter(|mean| *mean > 0.0) {
                fit.learn_scatter(mean, known, weight);
            }
        }
    }

    fn judge_tokens(&self, stint: &Stint, outcomes: &mut [Option<Outcome>], pool: &PoolSettings) {
        for ((promise, outcome), (_, fit)) in pool.promises().zip(outcomes).zip(&self.fits) {
            let measured = stint.seen[promise.class]
                .measured
                .objectives
                .get(&Objective::PerToken);
            let (Some(Objective::PerToken), Some(sla), Some(outcome), Some(time)) =
                (promise.objective, promise.sla, outcome, measured)
            else {
                continue;
            };
            if let Some(mean) = time.mean.filter(|_| time.attainment.is_none()) {
                let scattered = ScatteredTime {
                    mean,
                    scatter: fit.scatter(promise.objective),
                };
                let around =
                    times::around(time.histogram.as_deref().unwrap_or_default(), sla.within);
                let late = times::late_share(scattered, around, sla.within);
                outcome.attainment = Some((1.0 - outcome.failed - late).max(0.0));
            }
        }
    }

    /// Each class's requests in a batch.
    fn running(
        &self,
        stint: &Stint,
        outcomes: &[Option<Outcome>],
        pool: &PoolSettings,
    ) -> Few<f64> {
        let mut running: Few<f64> = stint.depths.iter().map(|depths| depths.mean.held).collect();
        let token_time = self
            .line()
            .zip(self.batch)
            .map(|(line, batch)| line.at(batch));
        for ((promise, outcome), (_, fit)) in pool.promises().zip(outcomes).zip(&self.fits) {
            let is_hidden = promise.objective == Some(Objective::FirstToken)
                && !stint.depths[promise.class].shows_queued;
            let usual = fit
                .level()
                .zip(token_time)
                .map(|(level, time)| level * time);
            if let Some((outcome, usual)) = outcome.zip(usual).filter(|_| is_hidden) {
                let waited = outcome
                    .mean
                    .filter(|mean| *mean > WAITED * usual)
                    .map_or(0.0, |mean| mean - usual);
                let waiting = waited * outcome.requests / stint.period.seconds();
                running[promise.class] = (running[promise.class] - waiting).max(0.0);
            }
        }
        running
    }

    fn learn_limit(&mut self, stint: &Stint, running: f64, is_full: bool) {
        // Replicas that were told to stop still hold requests.
        let surely = running / f64::from(stint.served.most);
        self.proved = surely.max(self.proved * (-(stint.period.length / PROOF_MEMORY)).exp());
        if !is_full {
            self.limit = self.limit.filter(|limit| surely < *limit + 1.0);
        } else if stint.served.fewest == stint.served.most
            && (self.limit.is_none() || stint.served.young.iter().all(|share| *share == 0.0))
        {
            // The queues of older replicas outlast the coming of new ones.
            let limit = self.limit.unwrap_or(surely);
            let lower = limit + (surely - limit) * (stint.period.length / LIMIT_MEMORY).min(1.0);
            self.limit = Some(surely.max(lower).max(1.0));
        }
    }

    fn weigh_tokens(&mut self, stint: &Stint, weight: f64) {
        let total = |rate: fn(&Measurement) -> Option<f64>| -> Option<f64> {
            stint.seen.iter().map(|seen| rate(seen.measured)).sum()
        };
        let rates =
            total(|class| class.prompt_token_rate).zip(total(|class| class.output_token_rate));
        let Some((prompt, output)) = rates else {
            return;
        };
        let context = (prompt + output / 2.0) * stint.period.seconds() / stint.ended();
        let cost = 1.0 + prompt / output + CONTEXT_COST * context;
        if cost.is_normal() && weight > 0.0 {
            self.weight.follow(cost, weight / WEIGHT_MEMORY);
            self.first_weight.get_or_insert(cost);
        }
    }

    /// What a request adds to each step, over what the first ones did.
    pub(super) fn heaviness(&self) -> f64 {
        (self.weight.mean().zip(self.first_weight)).map_or(1.0, |(now, first)| now / first)
    }

    /// For today's requests.
    pub(super) fn line(&self) -> Option<Line> {
        let (line, heaviness) = (self.pace.line()?, self.heaviness());
        Some(Line {
            alone: line.alone + line.slope * (heaviness - 1.0),
            slope: line.slope * heaviness,
            slope_error: line.slope_error * heaviness,
        })
    }

    /// Renews the model for these rates, one for each class, and returns the classes' times.
    pub(in crate::decide::estimate) fn refit(
        &mut self,
        rates: &[f64],
        pool: &PoolSettings,
    ) -> Few<LearntTimes> {
        let line = self.line();
        let stated = Some(f64::from(pool.concurrency))
            .filter(|stated| !pool.learnt.concurrency && *stated >= self.proved);
        let explored = self.furthest_batch() + ROOM_BEYOND * self.proved.sqrt();
        let mut model = Batching {
            slots: self.limit.or(stated).unwrap_or(explored),
            drag: line.map_or(0.0, |line| line.slope / line.alone),
            work: 1.0,
            times: Default::default(),
        };
        let times = |(length, class): (&LittleTime, &ClassSettings)| {
            let measured = length
                .mean()
                .time()
                .zip(line)
                .map(|(tokens, line)| tokens * line.alone);
            let unloaded = measured.unwrap_or(class.service_time).clamp(1e-6, 1e7);
            LearntTimes {
                work: unloaded * model.slowdown(model.slots),
                unloaded,
                is_measured: false,
            }
        };
        let times: Few<LearntTimes> = self.lengths.iter().zip(&pool.classes).map(times).collect();
        let work =
            (times.iter().zip(rates)).map(|(times, rate)| Average::of(times.work, rate + 1e-9));
        model.work = work.sum::<Average>().mean().unwrap_or(1.0);
        let promised = |(promise, (_, fit)): (Promise, &(_, TimeFit))| {
            let mean = fit
                .level()
                .zip(line)
                .map(|(level, line)| level * line.alone);
            let unmeasured = match promise.objective {
                None => times[promise.class].unloaded,
                Some(Objective::PerToken) => line
                    .filter(|_| self.is_per_token)
                    .map_or(0.0, |line| line.alone),
                Some(Objective::Wait | Objective::FirstToken) => 0.0,
            };
            Some(BatchTime {
                alone: ScatteredTime {
                    mean: mean.unwrap_or(unmeasured),
                    scatter: fit.scatter(promise.objective),
                },
                within: promise.sla?.within,
                includes_wait: promise.objective != Some(Objective::PerToken),
            })
        };
        model.times = pool.promises().zip(&self.fits).map(promised).collect();
        self.model = Some(model);
        times
    }

    pub(in crate::decide::estimate) fn model(&self) -> Option<&Batching> {
        self.model.as_ref()
    }

    fn furthest_batch(&self) -> f64 {
        STEP * self.proved + 1.0
    }

    /// The fewest replicas that this load, in busy servers, may be tried on.
    pub(in crate::decide::estimate) fn fewest_to_try(&self, load: f64, pool: &PoolSettings) -> f64 {
        match &self.model {
            Some(model) if self.is_timed(pool) => {
                let replicas = |batch| load / (model.slots * model.utilisation(batch));
                (replicas(self.furthest_batch()).ceil())
                    .min(replicas(self.proved.max(1.0)).round() - 1.0)
            }
            _ => f64::MAX,
        }
    }

    /// Whether every promise about tokens is measured.
    pub(in crate::decide::estimate) fn is_timed(&self, pool: &PoolSettings) -> bool {
        (pool.promises().zip(&self.fits)).all(|(promise, (_, fit))| match promise.objective {
            Some(Objective::PerToken) => self.is_per_token || fit.level().is_some(),
            Some(Objective::FirstToken) => self.limit.is_some() || fit.level().is_some(),
            _ => true,
        })
    }

    pub(in crate::decide::estimate) fn has_begun(&self) -> bool {
        self.samples > 0.0
    }

    /// When the pace last changed, and by what factor.
    pub(in crate::decide::estimate) fn last_change(&self) -> Option<(Moment, f64)> {
        self.pace.changed
    }
}

/// The mean time of a token, where they are timed or counted.
fn token_time(stint: &Stint, running: f64) -> Option<f64> {
    let timed = stint.seen.iter().filter_map(|seen| {
        let mean = seen.measured.objectives.get(&Objective::PerToken)?.mean?;
        Some(Average::of(mean, seen.requests))
    });
    let counted: Option<f64> = stint
        .seen
        .iter()
        .map(|seen| seen.measured.output_token_rate)
        .sum();
    (timed.sum::<Average>().mean())
        .or(counted.map(|tokens| running / tokens))
        .filter(|time| time.is_normal())
}

stored_as!(TokensEstimator => stored::TokensEstimator {
    pace, is_per_token, lengths, fits, weight, first_weight, batch, proved, limit, samples, .. model
});
