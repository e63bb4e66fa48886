//! The requests that are being served, by when they end.

use std::hint::select_unpredictable;

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Job {
    pub waited: f64,
    pub service: f64,
    pub class: u32,
    pub station: u32,
}

/// A knockout tournament among slots. Unlike a heap it has no branch for a processor to guess
/// wrongly, and those guesses would be a large part of a whole run's time.
#[derive(Debug, Clone)]
pub(super) struct Running {
    /// Node 1 is the root, node `n` is the earlier of `2n` and `2n + 1`, and the leaves are the slots.
    tree: Vec<Ending>,
    jobs: Vec<Job>,
    free: Vec<usize>,
}

#[derive(Debug, Clone, Copy)]
struct Ending {
    /// Times are never negative, so their bits sort as they do.
    time_bits: u64,
    slot: usize,
}

const NEVER: Ending = Ending {
    time_bits: f64::INFINITY.to_bits(),
    slot: 0,
};

impl Running {
    pub(super) fn new() -> Self {
        Self {
            tree: vec![NEVER; 2],
            jobs: vec![Job::default()],
            free: vec![0],
        }
    }

    #[inline(always)]
    pub(super) fn count(&self) -> u32 {
        (self.jobs.len() - self.free.len()) as u32
    }

    /// Infinite when nothing runs.
    #[inline(always)]
    pub(super) fn next_end(&self) -> f64 {
        f64::from_bits(self.tree[1].time_bits)
    }

    #[inline(always)]
    pub(super) fn add(&mut self, ends: f64, job: Job) {
        let slot = self.free.pop().unwrap_or_else(|| self.grow());
        self.jobs[slot] = job;
        self.set(slot, ends);
    }

    /// Takes the job that ends at [`Running::next_end`], which must be finite.
    #[inline(always)]
    pub(super) fn take_next(&mut self) -> Job {
        let slot = self.tree[1].slot;
        self.free.push(slot);
        self.set(slot, f64::INFINITY);
        self.jobs[slot]
    }

    #[inline(always)]
    fn set(&mut self, mut slot: usize, ends: f64) {
        let (tree, mut time_bits) = (self.tree.as_mut_slice(), ends.to_bits());
        let mut node = self.jobs.len() + slot;
        while node > 1 {
            tree[node] = Ending { time_bits, slot };
            let rival = tree[node ^ 1];
            let loses = rival.time_bits < time_bits;
            time_bits = select_unpredictable(loses, rival.time_bits, time_bits);
            slot = select_unpredictable(loses, rival.slot, slot);
            node /= 2;
        }
        tree[1] = Ending { time_bits, slot };
    }

    /// Doubles the slots, and gives one of the new ones.
    #[cold]
    fn grow(&mut self) -> usize {
        let slots = self.jobs.len();
        let old = std::mem::replace(&mut self.tree, vec![NEVER; 4 * slots]);
        self.jobs.resize(2 * slots, Job::default());
        for (slot, leaf) in old[slots..].iter().enumerate() {
            self.set(slot, f64::from_bits(leaf.time_bits));
        }
        self.free.extend((slots + 1..2 * slots).rev());
        slots
    }
}
