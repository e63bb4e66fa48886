//! Follows how a workload's pods come up: rollouts, start-up times and obstacles.

use std::time::Duration;

use tokio::time::{Instant, timeout};

use super::target::Target;
use crate::model::Progress;
use crate::outbound::kubernetes::{Workload, pods};

/// Listings of pods in one interval, for the whole cluster. Obstacles come before start-up times.
const MOST_LOOKS: u32 = 10;
const MOST_LOOKS_IF_SOUND: u32 = 5;
/// A workload that stays short is looked at less and less often, down to once in so many intervals.
const LONGEST_REST: u32 = 16;
/// The count has been set by then, and this must not make the attempt fail.
const PATIENCE: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(super) struct Tracker {
    /// The turns that a rollout has left, and when that last fell.
    rollout: Option<(u32, Instant)>,
    starts: pods::Starts,
    /// The pods have not changed since they were listed.
    is_up_to_date: bool,
    /// While too few are ready: when to look next, and the intervals of rest after that.
    next_look: Option<(Instant, u32)>,
    is_forbidden: bool,
}

impl Tracker {
    pub(super) async fn see(
        &mut self,
        target: &Target,
        workload: &Workload,
        ready: Option<u32>,
        interval: Duration,
    ) -> Progress {
        let now = Instant::now();
        self.rollout = workload.turns_left.map(|left| match self.rollout {
            Some((before, since)) if left >= before => (left, since),
            _ => (left, now),
        });
        let is_short = ready
            .zip(workload.replicas)
            .is_some_and(|(ready, wanted)| ready < wanted);
        let most = if is_short {
            self.is_up_to_date = false;
            let (due, _) = *self.next_look.get_or_insert((now + interval / 2, 1));
            (now >= due).then_some(MOST_LOOKS)
        } else {
            (self.next_look, self.starts.obstacle) = (None, None);
            (!self.is_up_to_date).then_some(MOST_LOOKS_IF_SOUND)
        };
        if let Some((most, selector)) = most.zip(workload.selector.as_ref())
            && !self.is_forbidden
            && target.link.may_look(most, interval)
        {
            self.look(target, selector).await;
            self.is_up_to_date = !is_short;
            self.next_look = (self.next_look)
                .map(|(_, rest)| (now + interval * rest, (2 * rest).min(LONGEST_REST)));
        }
        Progress {
            rollout: self.rollout.map(|(_, since)| (now - since).as_secs_f64()),
            obstacle: (workload.refusal.clone().or(self.starts.obstacle.clone()))
                .filter(|_| is_short),
            startup: self.starts.usual,
        }
    }

    async fn look(&mut self, target: &Target, selector: &str) {
        let listed = async {
            let cluster = target.link.cluster().await?;
            pods::starts(&cluster, &target.namespace, selector).await
        };
        match timeout(PATIENCE, listed).await {
            Ok(Ok(starts)) => self.starts = starts,
            Ok(Err(error)) => self.is_forbidden = error.is_out_of_reach(),
            Err(_) => {}
        }
    }
}
