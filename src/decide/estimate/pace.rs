//! The start-up time that a group plans on, and the time scales of its forecasts.

use super::estimator::Estimator;
use crate::forecast::Timing;
use crate::model::{PoolSettings, TimeSpan};

/// The planned time follows the measured one when they differ by this factor and an interval: each
/// change costs the forecast some of what it has learnt.
const CLEARLY_OTHER: f64 = 1.2;
/// A stated time is overruled by this many starts that took this many times as long, and two
/// intervals. Quicker starts do not contradict it, as it may allow for a warm-up.
const FEWEST_STARTS: usize = 3;
const CLEARLY_LONGER: f64 = 1.5;

impl Estimator {
    /// The time from asking for a replica until it does its share.
    pub(in crate::decide) fn startup(&self, stated: TimeSpan) -> TimeSpan {
        self.measured_startup.unwrap_or(stated)
    }

    pub(in crate::decide) fn learn_startup(&mut self, stated: TimeSpan, pool: &PoolSettings) {
        let interval = pool.interval();
        let starts = self.replicas.starts.times();
        let measured = match pool.learnt.startup {
            true => Some(starts.map_or(stated, |starts| starts.planned) + self.curve.warm_up()),
            false => starts
                .filter(|starts| starts.count >= FEWEST_STARTS)
                .map(|starts| starts.planned)
                .filter(|planned| *planned > CLEARLY_LONGER * stated + 2.0 * interval),
        };
        let planned = self.startup(stated);
        let is_other = |a: TimeSpan, b: TimeSpan| a > (CLEARLY_OTHER * b).max(b + interval);
        if measured
            .is_none_or(|measured| is_other(measured, planned) || is_other(planned, measured))
        {
            self.measured_startup = measured;
        }
    }

    /// `pool` has the start-up time that is planned on.
    pub(in crate::decide) fn retime(&mut self, pool: &PoolSettings) {
        for (class, settings) in self.classes.iter_mut().zip(&pool.classes) {
            let service_time = match pool.learnt.lacks_service_time(&settings.name) {
                true => class.unloaded_time(),
                false => settings.service_time,
            };
            let timing = Timing::new(
                pool.interval(),
                pool.startup(),
                TimeSpan::seconds(service_time),
            );
            (class.arrivals).retime(timing.seen_through(self.window), pool.calendar());
        }
    }
}
