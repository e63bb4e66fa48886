//! The replicas that serve and those still starting, as far as they are known.

use std::collections::VecDeque;

use super::losses::Losses;
use super::startup::Starts;
use crate::decide::stored::format_2 as stored;
use crate::model::storable::{Storable, stored_as};
use crate::model::{Moment, PoolSettings, TimeSpan};

/// One in so many replicas may be missing without the pool counting as short.
const MISSING_ONE_IN: u32 = 10;
/// Replicas are not overdue before this many intervals, however quick their start.
const GRACE_IN_INTERVALS: f64 = 4.0;

/// Nor, where no start has been timed yet, before most real ones would have ended.
const FIRST_GRACE: TimeSpan = TimeSpan::minutes(10.0);

/// A step down is the likely cause of a queue that forms within this time.
const RECENT_DESCENT: TimeSpan = TimeSpan::minutes(10.0);

/// How far the count that the group wants decides what runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub(in crate::decide) enum Influence {
    /// A dry run, a pause, or history from before the first decision.
    #[default]
    None,
    /// A limit or a pin keeps the count under the one wanted.
    Limited,
    /// A floor, a pin or caution keeps it above the one needed.
    Raised,
    Full,
}

#[derive(Debug, Clone, PartialEq, Default)]
pub(in crate::decide) struct Replicas {
    /// The count last decided on.
    asked: Option<u32>,
    influence: Influence,
    /// Of those, the ones still starting: when they are due, and how many. Oldest first.
    starting: VecDeque<(Moment, u32)>,
    /// The latest count of ready replicas, and when it was read.
    seen: Option<(Moment, u32)>,
    /// Since when clearly fewer are ready than were due at that time, and how many that was.
    shortfall: Option<(Moment, u32)>,
    /// The lowest count that was asked for since that reading.
    fewest_asked: Option<u32>,
    /// When the count last fell, and from what.
    descent: Option<(Moment, u32)>,
    pub(super) starts: Starts,
    pub(super) losses: Losses,
}

impl Replicas {
    pub(in crate::decide) fn see(&mut self, time: Moment, ready: u32) {
        let before = self.seen.replace((time, ready));
        let Some(asked) = self.asked.filter(|_| self.is_steered()) else {
            return self.starts.abandon();
        };
        // In a rollout's surge, new replicas cannot be told from those asked for.
        if ready > asked {
            self.starts.abandon();
        }
        self.starts.see(time, asked.saturating_sub(ready));
        let kept = before.map_or(0, |(_, before)| {
            before.min(self.fewest_asked.take().unwrap_or(asked))
        });
        if ready < kept {
            self.losses
                .lose(time, f64::from(kept - ready) / f64::from(kept));
        }
    }

    /// Takes a count that was read at `time`, unless a later one is known.
    pub(in crate::decide) fn see_if_news(&mut self, time: Moment, now: Moment, ready: u32) {
        if !(self.seen).is_some_and(|(known, _)| time < known && known <= now) {
            self.see(time, ready);
        }
    }

    /// Replicas that a rollout takes are not lost, and are overdue only once it has stalled.
    pub(in crate::decide) fn see_rollout(&mut self, last_turn: Moment) {
        self.losses.excuse();
        if let Some((since, _)) = &mut self.shortfall {
            *since = since.max(last_turn);
        }
    }

    /// The platform's figure stands in until starts that were asked for have been timed.
    pub(in crate::decide) fn see_startup(&mut self, usual: TimeSpan) {
        if !self.is_steered() || self.starts.times().is_none() {
            self.starts.assume(usual);
        }
    }

    /// Carries on from a count that someone else set.
    pub(in crate::decide) fn take_over(&mut self, found: u32) {
        self.asked = Some(found);
        self.starting.clear();
    }

    pub(in crate::decide) fn advance(&mut self, now: Moment, pool: &PoolSettings) {
        while self
            .starting
            .pop_front_if(|(due, _)| {
                *due <= now + TimeSpan::INSTANT
                    || *due > now + 2.0 * pool.startup() + pool.stale_after()
            })
            .is_some()
        {}
        let Some((ready, due)) = self.ready(now, pool).zip(self.due()) else {
            self.shortfall = None;
            return;
        };
        // A growing pool whose replicas start a little late is always short, but never of the same ones.
        let is_short_of = |due: u32| ready < due - due / MISSING_ONE_IN;
        let lasting = self
            .shortfall
            .filter(|(since, due_then)| *since <= now && is_short_of(due.min(*due_then)));
        self.shortfall = lasting.or(is_short_of(due).then_some((now, due)));
    }

    /// Starting replicas are the first to go, newest first.
    pub(in crate::decide) fn ask(
        &mut self,
        now: Moment,
        replicas: u32,
        influence: Influence,
        pool: &PoolSettings,
    ) {
        self.influence = influence;
        let before = self.asked.or(self.ready(now, pool)).unwrap_or(replicas);
        if replicas > before {
            self.starting
                .push_back((now + pool.startup(), replicas - before));
        }
        let mut surplus = before.saturating_sub(replicas);
        while let Some((due, count)) = self.starting.pop_back_if(|_| surplus > 0) {
            if count > surplus {
                self.starting.push_back((due, count - surplus));
            }
            surplus = surplus.saturating_sub(count);
        }
        if replicas < before {
            self.descent = Some((now, before));
        }
        self.asked = Some(replicas);
        self.fewest_asked = Some(
            self.fewest_asked
                .map_or(replicas, |fewest| fewest.min(replicas)),
        );
        match self.ready(now, pool).filter(|_| self.is_steered()) {
            Some(ready) => (self.starts).ask(
                now,
                replicas.saturating_sub(before),
                replicas.saturating_sub(ready),
            ),
            None => self.starts.abandon(),
        }
    }

    pub(in crate::decide) fn asked(&self) -> Option<u32> {
        self.asked
    }

    pub(in crate::decide) fn influence(&self) -> Influence {
        self.influence
    }

    /// Whether decisions are carried out.
    pub(in crate::decide) fn is_steered(&self) -> bool {
        self.influence != Influence::None
    }

    /// The count before a recent step down.
    pub(super) fn before_descent(&self, now: Moment) -> Option<u32> {
        let (when, before) = self.descent?;
        ((now - when).abs() < RECENT_DESCENT).then_some(before)
    }

    /// Whether any count of ready replicas has been read.
    pub(super) fn is_measured(&self) -> bool {
        self.seen.is_some()
    }

    /// The measured count, while it is fresh.
    pub(in crate::decide) fn ready(&self, now: Moment, pool: &PoolSettings) -> Option<u32> {
        self.seen
            .filter(|(time, _)| (now - *time).abs() <= pool.stale_after())
            .map(|(_, ready)| ready)
    }

    /// The replicas that should be serving, had every decision been carried out.
    pub(in crate::decide) fn due(&self) -> Option<u32> {
        Some(self.asked?.saturating_sub(self.starting()))
    }

    pub(in crate::decide) fn starting(&self) -> u32 {
        self.starting.iter().map(|(_, count)| count).sum()
    }

    pub(in crate::decide) fn serving(&self, now: Moment, pool: &PoolSettings) -> Option<u32> {
        self.ready(now, pool).or(self.due())
    }

    /// The replica-seconds that starting replicas will serve within one start-up time.
    pub(in crate::decide) fn coming(&self, now: Moment, pool: &PoolSettings) -> f64 {
        self.starting
            .iter()
            .map(|(due, count)| {
                (now + pool.startup() - *due).as_seconds().max(0.0) * f64::from(*count)
            })
            .sum()
    }

    /// For how long replicas have been overdue, once that is more than a slow start explains.
    pub(in crate::decide) fn overdue(&self, now: Moment, pool: &PoolSettings) -> Option<TimeSpan> {
        let slowest = match self.starts.times() {
            _ if !pool.learnt.startup => TimeSpan::ZERO,
            Some(times) => times.longest.min(FIRST_GRACE),
            None => FIRST_GRACE,
        };
        let grace = (pool.startup().max(slowest)).max(GRACE_IN_INTERVALS * pool.interval());
        self.shortfall
            .map(|(since, _)| now - since)
            .filter(|late| *late > grace)
    }
}

stored_as!(Replicas => stored::Replicas {
    asked, influence, starting, seen, shortfall, fewest_asked, descent, starts, losses
});

impl Storable for Influence {
    type Stored = stored::Influence;

    fn store(&self) -> Self::Stored {
        match self {
            Self::None => stored::Influence::None,
            Self::Limited => stored::Influence::Limited,
            Self::Raised => stored::Influence::Raised,
            Self::Full => stored::Influence::Full,
        }
    }

    fn restore(influence: Self::Stored) -> Self {
        match influence {
            stored::Influence::None => Self::None,
            stored::Influence::Limited => Self::Limited,
            stored::Influence::Raised => Self::Raised,
            stored::Influence::Full => Self::Full,
        }
    }
}
