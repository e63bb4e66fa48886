//! Sets each load sample against the service model. The curve learns from it, and
//! stated values that the evidence contradicts are overruled.

use super::class::{ClassEstimator, LearntTimes};
use super::curve::Refutation;
use super::estimator::Estimator;
use super::overruled::Overruled;
use super::sample::LoadSample;
use super::symptoms::Judged;
use crate::model::{Few, PoolSettings, Scheduling, TimeSpan};
use crate::queueing::{ServiceModel, UncertainLoad};

/// The stated values are overruled when the evidence calls for this many times their replicas,
/// after trouble once, and after lasting trouble. They stand again once the two have agreed for this long.
const OVERRULED_BY: (f64, f64) = (1.2, 1.05);
const OVERRULED_UNDER_PRIORITIES: f64 = 1.6;
const AGREEMENT: TimeSpan = TimeSpan::hours(6.0);
/// For this long replicas may serve more than the stated values allow, or those may put an SLA out
/// of reach that the evidence puts within it.
const LONGEST_DISPUTE: TimeSpan = TimeSpan::minutes(6.0);
/// A replica that serves this many times its stated concurrency, and in time, has more.
const CLEARLY_MORE: f64 = 1.3;
const FEWEST_TO_OVERRULE: f64 = 100.0;

impl Estimator {
    pub(super) fn learn_capacity(&mut self, judged: Judged, pool: &PoolSettings) {
        let Judged {
            sample,
            fared,
            is_met,
        } = judged;
        let refutation = self.curve.learn(&sample, fared, pool);
        self.curve.refit(phase(pool), pool);
        if !pool.learns_capacity() {
            let has_more =
                is_met && !fared.was_acute && self.serves_more_than_stated(&sample, pool);
            self.judge_stated(refutation, has_more, sample.length, pool);
        }
        self.follow_curve(pool);
    }

    fn serves_more_than_stated(&self, sample: &LoadSample, pool: &PoolSettings) -> bool {
        let service = sample.total(|class| class.service_time);
        let stated = f64::from(sample.most) * f64::from(pool.concurrency);
        service.weight() >= FEWEST_TO_OVERRULE
            && sample.busy_slots() > CLEARLY_MORE * stated + 3.0 * stated.sqrt()
            && sample.total(|class| class.response_time).mean()
                < service.mean().map(|own| 2.0 * own)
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
        // A burst of arrivals can look like more slots for a sample, before its waits show.
        let is_disputed = has_more
            || (self.classes.iter().any(is_far_out_of_reach)
                && !self.trouble.is_acute()
                && self.curve.has_shown_reach(pool));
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
        // Both models serve in order of arrival, so under priorities a class's misses surprise either.
        let has_priorities = pool.scheduling != Scheduling::Fcfs && pool.classes.len() > 1;
        match (self.overruled, refutation) {
            (None, _) if has_priorities && ratio < OVERRULED_UNDER_PRIORITIES => {}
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
        let is_wanted = pool.learns_capacity() || self.overruled.is_some();
        let model = (is_wanted && !self.workload.is_in_use()).then(|| self.curve.model(pool));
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

/// A class that is near its limit passes it now and then by the noise of its mean.
fn is_far_out_of_reach(class: &ClassEstimator) -> bool {
    let at_best = class.out_of_reach().zip(class.sla);
    class.service_time.is_measured()
        && at_best.is_some_and(|(best, sla)| 1.0 - best > CLEARLY_MORE * (1.0 - sla.probability))
}

/// A number from 0 to 1 that differs from pool to pool.
fn phase(pool: &PoolSettings) -> f64 {
    f64::from(crc32fast::hash(pool.name.as_bytes())) / f64::from(u32::MAX)
}
