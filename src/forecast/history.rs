//! Three weeks of arrival rates, in five-minute slots of UTC.

use std::collections::VecDeque;

use super::average::Average;
use super::stored;
use crate::model::storable::stored_as;

pub(super) const SLOT: f64 = 300.0;
pub(super) const SLOTS_A_DAY: i64 = 288;
/// Days that can be looked back on.
pub(super) const DAYS: usize = 21;
const KEPT: usize = (DAYS + 1) * SLOTS_A_DAY as usize;

/// A slot counts as observed if one of so many parts of it was.
const SLOT_PARTS: f64 = 5.0;
const UNKNOWN: u16 = u16::MAX;
/// A rate is stored as its logarithm in 16 bits, which is good to 0.03% from here up.
const SMALLEST_RATE: f64 = 1e-5;
const STEPS_PER_E: f64 = 1_600.0;

pub(super) fn slot_of(time: f64) -> i64 {
    (time / SLOT).floor() as i64
}

#[derive(Debug, Clone, PartialEq, Default)]
pub(super) struct History {
    /// The slot being filled. `closed` ends just before it.
    open_slot: i64,
    open: Average,
    closed: VecDeque<u16>,
}

impl History {
    /// Records a rate that held from `start` to `end`, after all that was recorded before.
    pub(super) fn record(&mut self, start: f64, end: f64, rate: f64) {
        for slot in slot_of(start)..=slot_of(end) {
            self.advance_to(slot);
            let from = start.max(slot as f64 * SLOT);
            let to = end.min((slot + 1) as f64 * SLOT);
            self.open.add(rate, (to - from).max(0.0));
        }
    }

    pub(super) fn rewind(&mut self, now: f64) {
        let excess = usize::try_from(self.open_slot - slot_of(now)).unwrap_or(0);
        self.closed
            .truncate(self.closed.len().saturating_sub(excess));
        self.open_slot -= excess as i64;
        self.open = Average::default();
    }

    fn advance_to(&mut self, slot: i64) {
        let is_first = self.closed.is_empty() && self.open.weight() == 0.0;
        if is_first || slot - self.open_slot > KEPT as i64 {
            *self = Self {
                open_slot: slot,
                ..Self::default()
            };
        }
        while self.open_slot < slot {
            let filled = std::mem::take(&mut self.open);
            let rate = filled
                .mean()
                .filter(|_| filled.weight() >= SLOT / SLOT_PARTS);
            if self.closed.len() >= KEPT {
                self.closed.pop_front();
            } else if self.closed.len() == self.closed.capacity() {
                self.closed.reserve_exact(SLOTS_A_DAY as usize);
            }
            let stored = |rate: f64| ((rate / SMALLEST_RATE).ln_1p() * STEPS_PER_E).round() as u16;
            self.closed
                .push_back(rate.map_or(UNKNOWN, |rate| stored(rate).min(UNKNOWN - 1)));
            self.open_slot += 1;
        }
    }

    /// The square root of a closed slot's rate, if it was observed.
    pub(super) fn root(&self, slot: i64) -> Option<f64> {
        let index = usize::try_from(slot - self.open_slot + self.closed.len() as i64).ok()?;
        let stored = *self
            .closed
            .get(index)
            .filter(|stored| **stored != UNKNOWN)?;
        Some(((f64::from(stored) / STEPS_PER_E).exp_m1() * SMALLEST_RATE).sqrt())
    }
}

stored_as!(History => stored::History { open_slot, open, closed });
