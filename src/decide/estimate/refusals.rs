//! What a pool with a target on refusals needs beyond the steady formulas: room for the queue that
//! a load above the forecast leaves behind, and a hedge that measured refusals correct.

use super::estimator::Estimator;
use super::period::Period;
use super::replicas::Influence;
use super::screen::failed_share;
use super::seen::Seen;
use crate::forecast::Average;
use crate::model::{Moment, PoolSettings, TimeSpan};

/// The hedge steers refusals to this share of those allowed.
const AIM: f64 = 0.7;
/// An hour of twice those raises it by one, as does this many of any larger excess.
const PACE: TimeSpan = TimeSpan::hours(1.0);
const STRONGEST_EXCESS: f64 = 10.0;
/// Failures that no room cures must not raise it without bound.
const WIDEST: f64 = 4.0;

impl Estimator {
    pub(super) fn learn_refusals(
        &mut self,
        period: Period,
        seen: &[Option<Seen>],
        servers: Option<f64>,
        pool: &PoolSettings,
    ) {
        let Some(allowed) = pool.refusals_allowed() else {
            (self.refusal_hedge, self.unserved_requests) = (0.0, 0.0);
            return;
        };
        let each = || {
            self.classes
                .iter()
                .zip(seen)
                .filter_map(|(class, seen)| Some((class, (*seen)?)))
        };
        let work = each()
            .map(|(class, seen)| Average::of(class.work(), seen.requests))
            .sum::<Average>()
            .mean();
        if let Some((servers, work)) =
            servers.zip(work.or(self.classes.first().map(|class| class.work())))
        {
            let came: f64 = each()
                .map(|(class, seen)| class.request_rates(&seen, pool).1)
                .sum();
            // Replicas that are asked for at once end any longer queue.
            let longest = servers * (pool.startup + pool.interval) / work;
            let unserved = self.unserved_requests + (came - servers / work) * period.seconds();
            self.unserved_requests = unserved.min(longest).max(0.0);
        }
        // In a pool of sessions, errors are requests' and not logons'.
        let counted = each()
            .filter(|(_, seen)| seen.measured.error_rate.is_some() && pool.sessions.is_none());
        let refused = counted
            .map(|(_, seen)| Average::of(failed_share(seen.measured), seen.requests))
            .sum::<Average>();
        let is_ours = self.replicas.influence() == Influence::Full && !self.is_surprised(period);
        if let Some(refused) = refused.mean().filter(|_| is_ours) {
            let excess = (refused / (AIM * allowed) - 1.0).min(STRONGEST_EXCESS);
            self.refusal_hedge =
                (self.refusal_hedge + excess * (period.length / PACE)).clamp(0.0, WIDEST);
        }
    }

    /// Whether the load is beyond any margin, or replicas do not come.
    pub(in crate::decide) fn is_overwhelmed(&self, now: Moment, pool: &PoolSettings) -> bool {
        self.surprised_until.is_some_and(|until| now < until)
            || self.replicas.overdue(now, pool).is_some()
    }
}
