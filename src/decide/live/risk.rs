//! The misses to expect of a pool size, over the whole distribution of the load to come.

use smallvec::SmallVec;

use super::lateness::Lateness;
use crate::model::Dispatch;
use crate::queueing::{Wait, erlang_c, fewest};

const NODES: usize = 12;
/// pi over the root of 3, which gives the logistic distribution a variance of 1.
const LOGISTIC_SLOPE: f64 = 1.814;

/// A load to come, in busy servers. Its square root is spread about the square root of `mean`.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(super) struct Load {
    pub mean: f64,
    /// The standard deviation of the load's square root.
    pub spread: f64,
}

impl Load {
    pub(super) fn certain(mean: f64) -> Self {
        Self { mean, spread: 0.0 }
    }

    /// The load this many standard deviations above the mean.
    pub(super) fn at(&self, deviations: f64) -> f64 {
        (self.mean.sqrt() + deviations * self.spread)
            .max(0.0)
            .powi(2)
    }

    /// Logistic, because forecast errors have heavier tails than a normal distribution.
    fn chance_above(&self, load: f64) -> f64 {
        let deviations = (load.sqrt() - self.mean.sqrt()) / self.spread;
        1.0 / (1.0 + (LOGISTIC_SLOPE * deviations).exp())
    }
}

/// How a pool's requests wait.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Queue {
    pub dispatch: Dispatch,
    pub concurrency: u32,
    /// The mean time that a request in service still needs.
    pub residual_service: f64,
    /// The pool waits like this many separate queues: 1 when it behaves as configured (Hayward's
    /// peakedness). It stands for bursts, and for a queue that is less shared than declared.
    pub roughness: f64,
}

impl Queue {
    /// The servers that one step of size adds: behind a shared queue each server counts, but under
    /// random dispatch only whole replicas do.
    fn step(&self) -> u32 {
        match self.dispatch {
            Dispatch::Shared => 1,
            Dispatch::Random => self.concurrency,
        }
    }

    /// The servers behind each queue.
    pub(super) fn sharing(&self, servers: f64) -> f64 {
        match self.dispatch {
            Dispatch::Shared => servers,
            Dispatch::Random => f64::from(self.concurrency),
        }
    }

    /// The wait that a measured mean suggests. Exact for one server; for many, those who wait at
    /// all wait about one over the root of their number longer than the mean.
    pub(super) fn wait_with_mean(&self, servers: f64, mean: f64) -> Wait {
        let of_those_waiting =
            mean + self.residual_service / (self.sharing(servers) / self.roughness).max(1.0).sqrt();
        Wait {
            probability: mean / of_those_waiting,
            rate: of_those_waiting.recip(),
        }
    }

    pub(super) fn wait(&self, servers: f64, load: f64) -> Wait {
        let utilisation = load / servers;
        if servers <= 0.0 || utilisation >= 1.0 {
            return Wait {
                probability: 1.0,
                rate: 0.0,
            };
        }
        let sharing = self.sharing(servers) / self.roughness;
        let delayed = |servers: f64| erlang_c(utilisation * servers, servers as u32);
        let (whole, part) = (sharing.floor(), sharing.fract());
        let probability = match part {
            0.0 => delayed(whole),
            _ => delayed(whole).powf(1.0 - part) * delayed(whole + 1.0).powf(part),
        };
        Wait {
            probability,
            rate: sharing * (1.0 - utilisation) / self.residual_service,
        }
    }

    /// The mean of `late` over the load's distribution. `late` is given the wait at each load.
    pub(super) fn expected(&self, servers: f64, load: Load, late: impl Fn(Wait) -> f64) -> f64 {
        let (lowest, highest) = (load.at(-3.0), load.at(9.0));
        if lowest >= servers || highest - lowest <= 1e-6 * servers {
            return late(self.wait(servers, load.mean));
        }
        // Misses climb steeply near capacity, so the nodes crowd towards it.
        let widest = servers - lowest;
        let narrowest = (servers - highest).max(0.01 * widest);
        let ratio = (narrowest / widest).powf(1.0 / NODES as f64);
        let (mut spare, mut above, mut sum) = (widest, 1.0, 0.0);
        for _ in 0..NODES {
            let beyond = load.chance_above(servers - spare * ratio);
            sum +=
                (above - beyond) * late(self.wait(servers, servers - spare * 0.5 * (1.0 + ratio)));
            (spare, above) = (spare * ratio, beyond);
        }
        sum + above * late(self.wait(servers, highest))
    }

    /// The servers, with a fraction, at which the expected misses of each class come to its allowance.
    pub(super) fn servers_for(
        &self,
        load: Load,
        allowances: &[(&Lateness, f64)],
        guess: f64,
    ) -> f64 {
        if load.at(3.0) <= 1e-9 || allowances.is_empty() {
            return 0.0;
        }
        let step = f64::from(self.step());
        let worst = |wait: Wait| {
            allowances
                .iter()
                .map(|(lateness, allowed)| lateness.by_wait(wait) / allowed)
                .fold(0.0, f64::max)
        };
        let seen = std::cell::RefCell::new(SmallVec::<[_; 16]>::new());
        let overspent = |steps: u32| {
            let known = seen
                .borrow()
                .iter()
                .find(|(known, _)| *known == steps)
                .map(|(_, value)| *value);
            known.unwrap_or_else(|| {
                let value: f64 = self.expected(f64::from(steps) * step, load, worst);
                seen.borrow_mut().push((steps, value));
                value
            })
        };
        let stable = ((load.mean / step) as u32).saturating_add(1);
        let guess = ((guess / step).ceil() as u32).max(stable);
        let Some(steps) = fewest(stable, guess, |steps| overspent(steps) <= 1.0) else {
            return f64::from(u32::MAX);
        };
        // Between two sizes the misses fall about geometrically.
        let (short, enough) = (
            overspent(steps - 1).max(1.0).ln(),
            overspent(steps).max(1e-300).ln(),
        );
        let fraction = (short / (short - enough).max(1e-12)).clamp(1e-3, 1.0);
        ((f64::from(steps - 1) + fraction) * step).max(load.mean)
    }
}
