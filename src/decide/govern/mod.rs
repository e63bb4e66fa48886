//! The last step of a tick: from the need to a count. A group's [`Governor`] damps it and holds it
//! while the load is unknown; then the pool's [`limits`] have their say.

mod damper;
pub(super) mod limits;

use super::estimate::{Estimate, Replicas};
use super::size::{Need, whole};
use super::stored::format_2 as stored;
use crate::model::storable::stored_as;
use crate::model::{Breakdown, Moment, PoolSettings};
use damper::Damper;
pub(super) use damper::Damping;

#[derive(Debug, Clone, PartialEq, Default)]
pub(super) struct Governor {
    damper: Damper,
}

/// The count that a group wants, before any limit.
#[derive(Debug, Clone, Copy)]
pub(super) struct DesiredSize {
    pub replicas: u32,
    pub servers: u32,
    /// `limit` is still zero.
    pub breakdown: Breakdown,
    /// Neither the load nor the present count is known, so any count could be a blind shrink.
    pub is_groundless: bool,
    /// It would shrink further if that had been seen to be safe.
    pub is_exploring: bool,
    /// It would shrink if no replica were at work.
    pub is_busy: bool,
    /// The replicas added so that the partitions can be dealt out evenly enough.
    pub for_partitions: u32,
}

impl Governor {
    /// Time alone never shrinks a pool.
    pub(super) fn note_observation(&mut self) {
        self.damper.note_news();
    }

    /// Old needs say nothing under a new SLA.
    pub(super) fn forget_needs(&mut self) {
        self.damper.forget();
    }

    /// `requested` is the count that an executor read back from its target.
    pub(super) fn settle(
        &mut self,
        now: Moment,
        need: Need,
        estimate: &Estimate,
        replicas: &Replicas,
        requested: Option<u32>,
        pool: &PoolSettings,
    ) -> DesiredSize {
        let is_blind = estimate.is_blind;
        // The most that may be running on purpose. A surplus of ready ones, as in a rollout, counts
        // only when nothing else is known.
        let applied = replicas.asked().filter(|_| replicas.is_steered());
        let own = self.damper.wanted().max(applied);
        let running = own
            .max(requested.filter(|_| is_blind || own.is_none()))
            .or(replicas.ready(now, pool));

        let is_groundless = (is_blind || estimate.lacks_capacity) && running.is_none();
        // A count that rests on nothing must not be remembered.
        let mut spare = is_groundless.then(|| self.damper.clone());
        let damper = spare.as_mut().unwrap_or(&mut self.damper);
        // A sample or two that go missing hold the count, but do not restart the wait for shrinking.
        if let Some(running) = running.filter(|_| estimate.is_stale || damper.wanted().is_none()) {
            damper.adopt(now, running);
        }
        let before = damper.wanted().unwrap_or(0);
        let (bounds, serving) = (estimate.bounds, replicas.serving(now, pool).unwrap_or(0));
        let unproved = before.min(bounds.unproved_below as u32);
        let in_trouble = before
            .min(serving)
            .min(bounds.ceiling.map_or(u32::MAX, whole));
        let held = match (estimate.is_idle, is_blind, bounds.is_troubled) {
            (true, ..) => 0,
            (_, true, _) => before.max(running.unwrap_or(0)).max(1),
            (.., true) => unproved.max(in_trouble).max(1),
            _ => unproved.max(1),
        };
        let in_replicas = need.map(|servers| servers / estimate.concurrency);
        let damped = damper.settle(
            now,
            in_replicas.with_backlog,
            in_replicas.meanwhile,
            Damping::of(estimate, pool),
        );
        // Just under, so that rounding cannot add a replica.
        let busy = before.min(whole(bounds.busy - 1e-9));
        // A replica without a partition does nothing.
        let working = damper
            .hold(held.max(busy))
            .min(pool.partitions.unwrap_or(u32::MAX));
        let count = if is_groundless {
            working
        } else {
            pool.dealt(working)
        };
        DesiredSize {
            replicas: count,
            servers: whole(need.with_backlog),
            breakdown: breakdown(in_replicas, count),
            is_groundless,
            is_busy: busy > damped.max(held),
            for_partitions: count - working,
            is_exploring: unproved > damped && !is_blind && !estimate.is_idle,
        }
    }
}

fn breakdown(need: Need, count: u32) -> Breakdown {
    let steps = [
        need.now,
        need.with_forecast,
        need.with_margin,
        need.with_backlog,
    ];
    let [load, forecast, margin, backlog] = steps.map(|replicas| i64::from(whole(replicas)));
    Breakdown {
        load_now: load,
        forecast: forecast - load,
        margin: margin - forecast,
        backlog: backlog - margin,
        held: i64::from(count) - backlog,
        limit: 0,
    }
}

stored_as!(Governor => stored::Governor { damper });
