//! A simulated service as Prometheus would show it: averages over a minute, one scrape late.

use std::collections::VecDeque;

use crate::model::units::MINUTE;
use crate::model::{Measurement, Observation, PoolSettings};
use crate::simulate::{ClassTally, SimulatedPool, Tally};

const SCRAPE: f64 = 15.0;

/// It reads tallies, which unlike an exporter's counters are right for a sample of the traffic too.
pub(super) struct Scraper {
    /// Oldest first.
    periods: VecDeque<Tally>,
    in_window: usize,
    unseen: usize,
    shows_cpu: bool,
}

impl Scraper {
    pub(super) fn new(interval: f64, shows_cpu: bool) -> Self {
        Self {
            periods: VecDeque::new(),
            in_window: (MINUTE / interval).ceil() as usize,
            unseen: (SCRAPE / interval) as usize,
            shows_cpu,
        }
    }

    /// After each period of a pool without groups.
    pub(super) fn observe(
        &mut self,
        simulated: &SimulatedPool,
        pool: &PoolSettings,
    ) -> Observation {
        let group = &simulated.parts[0];
        if self.periods.len() == self.in_window + self.unseen {
            self.periods.pop_front();
        }
        self.periods.push_back(group.period.tally.clone());
        let mut tally = Tally::new(pool.classes.len());
        let seen = self.periods.len().saturating_sub(self.unseen).max(1);
        self.periods
            .range(..seen)
            .for_each(|period| tally.extend(period));
        let measured = |counts: &ClassTally| {
            // A sample's arrivals are as steady as the whole's, and what ends must be too.
            let calming = if counts.requests > 0.0 {
                counts.arrivals / counts.requests
            } else {
                1.0
            };
            Measurement {
                completion_rate: Some(counts.ended() * calming / tally.seconds),
                error_rate: Some(counts.dropped * calming / tally.seconds),
                response_time: counts.response_time(),
                attainment: counts.attainment(),
                ..Measurement::default()
            }
        };
        let names = pool.classes.iter().map(|class| class.name.clone());
        Observation {
            time: Some(simulated.time()),
            pool: pool.name.clone(),
            window: Some(tally.seconds),
            cpu: self.shows_cpu.then(|| tally.busy_seconds / tally.seconds),
            ready: Some(group.ready()),
            classes: names.zip(tally.classes.iter().map(measured)).collect(),
            ..Observation::default()
        }
    }
}
