//! When observations come: which are in order, and what time each one covers.

use serde::{Deserialize, Serialize};

use super::live::Period;
use crate::model::units::{HOUR, in_words, timestamp};
use crate::model::{PoolSettings, Rejected};

/// How far ahead a sender's clock may run.
const CLOCK_SKEW: f64 = 30.0;

#[derive(Debug, Clone, Copy, PartialEq, Default, Serialize, Deserialize)]
pub(super) struct Cadence {
    latest: Option<f64>,
    /// The usual time between observations, which need not be the control interval.
    spacing: Option<f64>,
}

impl Cadence {
    pub(super) fn latest(&self) -> Option<f64> {
        self.latest
    }

    pub(super) fn rewind(&mut self, now: f64, pool: &PoolSettings) {
        self.latest = self.latest.map(|latest| latest.min(now - pool.interval));
    }

    pub(super) fn admit(
        &mut self,
        now: f64,
        time: Option<f64>,
        pool: &PoolSettings,
    ) -> Result<Period, Rejected> {
        let refuse = |message| {
            Err(Rejected {
                field: "time".to_owned(),
                message,
            })
        };
        // Observations without a time are in the order of their arrival, however close together.
        let end = time.unwrap_or_else(|| self.latest.map_or(now, |latest| now.max(latest + 1e-3)));
        if end > now + CLOCK_SKEW {
            return refuse(format!(
                "{} is {} in the future; check the sender's clock, or leave the time out",
                timestamp(end),
                in_words(end - now)
            ));
        }
        if let Some(latest) = self.latest.filter(|latest| end <= *latest) {
            return refuse(format!(
                "{} is not after the pool's latest observation, at {}; send each once, in order",
                timestamp(end),
                timestamp(latest)
            ));
        }
        let gap = self.latest.map(|latest| (end - latest).min(HOUR));
        let usual = self
            .spacing
            .or(gap)
            .unwrap_or(pool.interval)
            .max(pool.interval);
        // After a silence, the sample speaks for its usual period and the rest stays unknown.
        let seconds = gap.filter(|gap| *gap <= 3.0 * usual).unwrap_or(usual);
        self.spacing = gap.map(|gap| 0.7 * usual + 0.3 * gap.min(3.0 * usual));
        self.latest = Some(end);
        Ok(Period { end, seconds })
    }
}
