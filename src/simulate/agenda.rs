//! Things that are due, earliest first.

use std::hint::select_unpredictable;

/// A knockout tournament among slots. Unlike a heap it has no branch for a processor to guess
/// wrongly, and those guesses would be a large part of a whole run's time.
#[derive(Debug, Clone)]
pub(super) struct Agenda<T> {
    /// Node 1 is the root, node `n` is the earlier of `2n` and `2n + 1`, and the leaves are the slots.
    tree: Vec<Due>,
    entries: Vec<T>,
    free: Vec<usize>,
}

#[derive(Debug, Clone, Copy)]
struct Due {
    /// Times are never negative, so their bits sort as they do.
    time_bits: u64,
    slot: usize,
}

const NEVER: Due = Due {
    time_bits: f64::INFINITY.to_bits(),
    slot: 0,
};

impl<T: Copy + Default> Agenda<T> {
    pub(super) fn new() -> Self {
        Self {
            tree: vec![NEVER; 2],
            entries: vec![T::default()],
            free: vec![0],
        }
    }

    #[inline(always)]
    pub(super) fn count(&self) -> u32 {
        (self.entries.len() - self.free.len()) as u32
    }

    /// Infinite when nothing is due.
    #[inline(always)]
    pub(super) fn next_due(&self) -> f64 {
        f64::from_bits(self.tree[1].time_bits)
    }

    /// Gives the entry's slot, which is its own until it is taken.
    #[inline(always)]
    pub(super) fn add(&mut self, due: f64, entry: T) -> usize {
        let slot = self.free.pop().unwrap_or_else(|| self.grow());
        self.entries[slot] = entry;
        self.set(slot, due);
        slot
    }

    /// What is due at [`Agenda::next_due`], which must be finite.
    #[inline(always)]
    pub(super) fn peek(&self) -> T {
        self.entries[self.tree[1].slot]
    }

    /// Takes the entry that is due at [`Agenda::next_due`], which must be finite.
    #[inline(always)]
    pub(super) fn take_next(&mut self) -> T {
        let slot = self.tree[1].slot;
        self.free.push(slot);
        self.set(slot, f64::INFINITY);
        self.entries[slot]
    }

    /// Moves an entry to another time.
    #[inline(always)]
    pub(super) fn set(&mut self, mut slot: usize, due: f64) {
        let (tree, mut time_bits) = (self.tree.as_mut_slice(), due.to_bits());
        let mut node = self.entries.len() + slot;
        while node > 1 {
            tree[node] = Due { time_bits, slot };
            let rival = tree[node ^ 1];
            let loses = rival.time_bits < time_bits;
            time_bits = select_unpredictable(loses, rival.time_bits, time_bits);
            slot = select_unpredictable(loses, rival.slot, slot);
            node /= 2;
        }
        tree[1] = Due { time_bits, slot };
    }

    /// Doubles the slots, and gives one of the new ones.
    #[cold]
    fn grow(&mut self) -> usize {
        let slots = self.entries.len();
        let old = std::mem::replace(&mut self.tree, vec![NEVER; 4 * slots]);
        self.entries.resize(2 * slots, T::default());
        for (slot, leaf) in old[slots..].iter().enumerate() {
            self.set(slot, f64::from_bits(leaf.time_bits));
        }
        self.free.extend((slots + 1..2 * slots).rev());
        slots
    }
}
