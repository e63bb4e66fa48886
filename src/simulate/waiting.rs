//! Where requests wait: queues, and pauses of exponential length.

use std::collections::VecDeque;

use rand::RngExt;

use super::Random;
use super::priority::Priority;

#[derive(Debug, Clone, Copy)]
pub(super) struct Request {
    pub arrived: f64,
    pub service: f64,
}

/// Servers with a queue of their own: the whole pool, or one replica.
#[derive(Debug, Clone)]
pub(super) struct Station {
    pub busy: u32,
    pub waiting: u32,
    /// One for each class, oldest first.
    pub lanes: Vec<VecDeque<Request>>,
}

impl Station {
    pub(super) fn new(classes: usize) -> Self {
        Self {
            busy: 0,
            waiting: 0,
            lanes: vec![VecDeque::new(); classes],
        }
    }

    /// Takes the request of the highest rank, and among equals the oldest.
    #[inline(always)]
    pub(super) fn take_next(&mut self, priority: &Priority) -> Option<(usize, Request)> {
        let mut class = 0;
        if self.lanes.len() > 1 {
            let mut best = (f64::NEG_INFINITY, f64::NEG_INFINITY);
            for (index, lane) in self.lanes.iter().enumerate() {
                let Some(head) = lane.front() else { continue };
                let claim = (priority.rank(index), -head.arrived);
                if claim > best {
                    (class, best) = (index, claim);
                }
            }
        }
        let request = self.lanes[class].pop_front()?;
        self.waiting -= 1;
        Some((class, request))
    }
}

/// Arrivals that each pause for an exponential time. That has no memory, so counts are enough.
#[derive(Debug, Clone)]
pub(super) struct Paused {
    mean: f64,
    total: u64,
    by_class: Vec<u64>,
}

impl Paused {
    pub(super) fn new(mean: f64, classes: usize) -> Self {
        Self {
            mean: mean.max(1e-9),
            total: 0,
            by_class: vec![0; classes],
        }
    }

    /// Pauses that end per second.
    pub(super) fn rate(&self) -> f64 {
        self.total as f64 / self.mean
    }

    pub(super) fn add(&mut self, class: usize) {
        self.by_class[class] += 1;
        self.total += 1;
    }

    /// Ends one pause at random, and gives its class.
    pub(super) fn take(&mut self, random: &mut Random) -> Option<usize> {
        let mut place = random.random_range(0..self.total.max(1));
        let class = self.by_class.iter().position(|count| {
            let here = place < *count;
            place = place.saturating_sub(*count);
            here
        })?;
        self.by_class[class] -= 1;
        self.total -= 1;
        Some(class)
    }
}
