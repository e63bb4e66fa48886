//! Sets each load sample against the service model. The curve learns from it, trouble is noticed,
//! and stated values that the evidence contradicts are overruled.

use super::class::{ClassEstimator, LearntTimes};
use super::curve::{Fared, Refutation};
use super::estimator::Estimator;
use super::evidence::Seen;
use super::period::Period;
use super::sample::{ClassSample, LoadSample};
use super::trouble::{Level, Symptoms};
use crate::decide::stored::format_2 as stored;
use crate::model::storable::stored_as;
use crate::model::{ClassSettings, Dispatch, Few, Moment, PoolSettings, TimeSpan};
use crate::queueing::{ServiceModel, UncertainLoad};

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
/// The stated values are overruled when the evidence calls for this many times their replicas,
/// after trouble once, and after lasting trouble. They stand again once the two have agreed for this long.
const OVERRULED_BY: (f64, f64) = (1.2, 1.05);
const AGREEMENT: TimeSpan = TimeSpan::hours(6.0);
/// For this long the stated values may put an SLA out of reach that the evidence puts within it.
const LONGEST_DISPUTE: TimeSpan = TimeSpan::minutes(6.0);
/// A replica that serves this many times its stated concurrency, and in time, has more.
const CLEARLY_MORE: f64 = 1.3;
const FEWEST_TO_OVERRULE: f64 = 100.0;

/// The `concurrency` and `dispatch` that measurements have contradicted.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Overruled {
    concurrency: u32,
    is_shared: bool,
    agreed_for: TimeSpan,
}

impl Overruled {
    fn new(pool: &PoolSettings) -> Self {
        Self {
            concurrency: pool.concurrency,
            is_shared: pool.dispatch == Dispatch::Shared,
            agreed_for: TimeSpan::ZERO,
        }
    }

    /// New values get a fresh hearing.
    pub(super) fn still_applies(&self, pool: &PoolSettings) -> bool {
        let stated = Self {
            agreed_for: self.agreed_for,
            ..Self::new(pool)
        };
        *self == stated && !pool.learns_capacity()
    }
}

impl Estimator {
    pub(super) fn learn_capacity(
        &mut self,
        period: Period,
        seen: &[Option<Seen>],
        cpu: Option<f64>,
        pool: &PoolSettings,
    ) {
        // One class's load is no load without the others'.
        let all: Option<Few<&Seen>> = seen.iter().map(Option::as_ref).collect();
        let Some((all, served)) = all.zip(self.ready_log.served(period)) else {
            return;
        };
        let each = (self.classes.iter().zip(all))
            .map(|(class, seen)| (class.request_rates(seen, pool), seen));
        let slowest = self.classes.iter().map(ClassEstimator::unloaded_time);
        let memory = TimeSpan::seconds(QUEUE_MEMORY * slowest.fold(0.0, f64::max));
        self.sample.add(period, served, cpu, each, memory);
        let spans = (self.classes.iter()).map(|class| class.arrivals.forecaster().span());
        let is_first = !self.curve.has_begun() && self.sample.requests() >= 1.0;
        if !is_first && !(self.sample).is_complete(spans.fold(TimeSpan::ZERO, TimeSpan::max)) {
            return;
        }
        let sample = std::mem::take(&mut self.sample);

        let was_acute = self.trouble.is_acute();
        // When the load ends, the last to finish are the slowest.
        let is_tail = sample.demanded() < sample.requests() / 2.0 && !was_acute;
        let mut symptoms = self
            .symptoms(&sample, period.end, pool)
            .filter(|_| !is_tail);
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
            None => self.trouble.pass_quietly(sample.demanded() == 0.0),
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
        let refutation = self.curve.learn(&sample, fared, pool);
        self.curve.refit(phase(pool), pool);
        if let Some(sla) = pool.classes.iter().find_map(|class| class.sla) {
            (self.replicas.losses).advance(period.end, sample.length, !is_met, &sla);
        }
        if !pool.learns_capacity() {
            let has_more = is_met && !was_acute && self.serves_more_than_stated(&sample, pool);
            self.judge_stated(refutation, has_more, sample.length, pool);
        }
        self.follow_curve(pool);
    }

    /// `None` where nothing says how users fared.
    fn symptoms(&self, sample: &LoadSample, end: Moment, pool: &PoolSettings) -> Option<Symptoms> {
        let work = (self.classes.iter().zip(&sample.classes))
            .map(|(class, sample)| class.work() * sample.demand.mean().unwrap_or(0.0));
        let servers = sample.replicas() * self.concurrency(pool);
        let by_load = self.service_model(pool).late_by_load(servers, work.sum());
        let of_class = |((class, settings), by_load): ((&ClassSample, &ClassSettings), f64)| {
            let (sla, time) = (settings.sla?, class.response_time.mean());
            // A mean beyond the deadline says enough by itself.
            let by_time = time.map(|time| if time > sla.within { 0.5 } else { 0.0 });
            let missed = class.missed.mean().or(by_time)?;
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
        let classes = sample.classes.iter().zip(&pool.classes).zip(by_load);
        let worst = |a: &Symptoms, b: &Symptoms| a.surely_missed.total_cmp(&b.surely_missed);
        // With no replica, waiting is a cold start and says nothing of capacity.
        (classes.filter_map(of_class).max_by(worst))
            .filter(|symptoms| symptoms.level.replicas > 0.0)
    }

    fn serves_more_than_stated(&self, sample: &LoadSample, pool: &PoolSettings) -> bool {
        let service = sample.total(|class| class.service_time);
        let stated = sample.replicas() * f64::from(pool.concurrency);
        service.weight() >= FEWEST_TO_OVERRULE
            && sample.busy_slots() > CLEARLY_MORE * stated + 3.0 * stated.sqrt()
            && self.replicas.is_measured()
            && sample.total(|class| class.missed).weight() > 0.0
    }

    fn judge_stated(
        &mut self,
        refutation: Refutation,
        has_more: bool,
        length: TimeSpan,
        pool: &PoolSettings,
    ) {
        if has_more {
            self.overruled = Some(Overruled::new(pool));
        }
        let is_disputed = self.is_stated_out_of_reach()
            && !self.trouble.is_acute()
            && self.curve.has_shown_reach(pool);
        self.disputed_for = (self.disputed_for + if is_disputed { length } else { -0.25 * length })
            .max(TimeSpan::ZERO);
        if self.disputed_for >= LONGEST_DISPUTE {
            (self.overruled, self.disputed_for) = (Some(Overruled::new(pool)), TimeSpan::ZERO);
        }
        if refutation == Refutation::None && self.overruled.is_none() {
            return;
        }
        let Some(ratio) = self.measured_over_stated_need(pool) else {
            return;
        };
        match (self.overruled, refutation) {
            (None, Refutation::Once) if ratio < OVERRULED_BY.0 => {}
            (None, _) if ratio < OVERRULED_BY.1 && !self.is_stated_out_of_reach() => {}
            (None, _) => self.overruled = Some(Overruled::new(pool)),
            (Some(_), _) => {
                let agrees =
                    ratio.ln().abs() < OVERRULED_BY.1.ln() && !self.is_stated_out_of_reach();
                let step = if agrees { length } else { -1.0 * length };
                let aged = |known: Overruled| Overruled {
                    agreed_for: (known.agreed_for + step).max(TimeSpan::ZERO),
                    ..known
                };
                self.overruled =
                    (self.overruled.map(aged)).filter(|known| known.agreed_for < AGREEMENT);
            }
        }
    }

    fn is_stated_out_of_reach(&self) -> bool {
        self.classes
            .iter()
            .any(|class| class.out_of_reach().is_some())
    }

    /// The replicas that the present load needs by the curve, over those by the stated values.
    fn measured_over_stated_need(&self, pool: &PoolSettings) -> Option<f64> {
        let rates: Few<f64> = (self.classes.iter())
            .map(|class| class.settled_rate() * pool.requests_per_arrival())
            .collect();
        let replicas = |service: &dyn ServiceModel, work: &[f64], concurrency: f64, is_learnt| {
            let load: f64 = rates.iter().zip(work).map(|(rate, work)| rate * work).sum();
            let rooms = self.rooms_of(service, is_learnt, pool);
            service.servers_for(UncertainLoad::certain(load), &rooms, load) / concurrency
        };
        let times: Few<f64> = self
            .classes
            .iter()
            .map(|class| class.service_time.mean())
            .collect();
        let stated = replicas(
            &self.fixed_slots(pool),
            &times,
            pool.concurrency.into(),
            false,
        );
        let learnt = self.curve.is_fitted().then(|| self.curve.model(pool))?;
        let measured = replicas(
            &learnt.curve,
            &learnt.work,
            learnt.curve.congestion.slots,
            true,
        );
        Some(measured / stated).filter(|ratio| ratio.is_normal())
    }

    /// Has sizing use the curve, or the stated values, as the evidence now stands.
    pub(super) fn follow_curve(&mut self, pool: &PoolSettings) {
        let model =
            (pool.learns_capacity() || self.overruled.is_some()).then(|| self.curve.model(pool));
        let is_measured = self.curve.is_mature();
        for (index, class) in self.classes.iter_mut().enumerate() {
            let times = |model: &super::curve::CurveModel| LearntTimes {
                work: model.work[index],
                unloaded: model.times[index],
                is_measured,
            };
            class.set_learnt(model.as_ref().map(times), pool);
        }
        self.learnt = model.map(|model| model.curve);
    }
}

/// A number from 0 to 1 that differs from pool to pool.
fn phase(pool: &PoolSettings) -> f64 {
    f64::from(crc32fast::hash(pool.name.as_bytes())) / f64::from(u32::MAX)
}

stored_as!(Overruled => stored::Overruled { concurrency, is_shared, agreed_for });
