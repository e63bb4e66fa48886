//! One class's arrival rate: which samples to believe, and what to expect of it.

use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use crate::forecast::{Anchor, Average, Forecaster, HORIZONS, Prediction, Timing};
use crate::model::PoolSettings;
use crate::model::units::MINUTE;

/// One sample this many times its neighbours needs a second witness.
const GLITCH_FACTOR: f64 = 20.0;
/// A rate over a sliding window repeats a glitch for as long as the window lasts.
const LONGEST_GLITCH: f64 = 2.0 * MINUTE;
/// The longest that a source's windows are taken to need to refill after an outage.
const LONGEST_RECOVERY: f64 = 5.0 * MINUTE;
/// A load under this share of the expected one suggests that the callers are down.
const SLUMP_SHARE: f64 = 0.2;
/// For how many intervals a slump changes nothing, and in how many more the floor then halves.
const SLUMP_PATIENCE: f64 = 40.0;
const SLUMP_HALF_LIFE: f64 = 20.0;
/// A sample this many times the usual jitter above the level is a step, not noise.
const JUMP: f64 = 5.0;

/// What the latest observation said of the rate.
#[derive(Debug, Clone, Copy, PartialEq, Default, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Reading {
    #[default]
    Unknown,
    Believed,
    /// Far above its neighbours, and nothing else agrees yet.
    Glitch {
        rate: f64,
        since: f64,
    },
    /// Low, just after an outage of the source.
    Recovering,
}

/// A sample's period, and whether the class's other figures show a surge too.
#[derive(Debug, Clone, Copy)]
pub(super) struct RateSample {
    pub time: f64,
    pub seconds: f64,
    pub rate: f64,
    /// `None` where nothing else is measured.
    pub corroborated: Option<bool>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Arrivals {
    forecaster: Forecaster,
    reading: Reading,
    /// The latest sample believed.
    latest: Option<Anchor>,
    /// The mean distance of a sample's root from the recent level's.
    jitter: Average,
    /// The latest sample is too far above the level to be noise.
    jumped: bool,
    recovering_until: f64,
    /// The level before the load collapsed, and when it did.
    slump: Option<Anchor>,
    /// The level before an announced event, which its factor multiplies.
    before_event: Option<Anchor>,
    last_arrival: Option<f64>,
}

impl Arrivals {
    pub(super) fn new(timing: Timing) -> Self {
        Self {
            forecaster: Forecaster::new(timing),
            reading: Reading::Unknown,
            latest: None,
            jitter: Average::default(),
            jumped: false,
            recovering_until: f64::MIN,
            slump: None,
            before_event: None,
            last_arrival: None,
        }
    }

    pub(super) fn retime(&mut self, timing: Timing, zone: &TimeZone) {
        self.forecaster.retime(timing, zone);
    }

    pub(super) fn rewind(&mut self, now: f64) {
        self.forecaster.rewind(now);
        for anchor in [&mut self.latest, &mut self.slump, &mut self.before_event]
            .into_iter()
            .flatten()
        {
            anchor.time = anchor.time.min(now);
        }
        self.last_arrival = self.last_arrival.map(|time| time.min(now));
        self.reading = Reading::Unknown;
        self.recovering_until = f64::MIN;
    }

    pub(super) fn forecaster(&self) -> &Forecaster {
        &self.forecaster
    }

    pub(super) fn reading(&self) -> Reading {
        self.reading
    }

    pub(super) fn latest(&self) -> Option<Anchor> {
        self.latest
    }

    /// When requests were last seen, or watching began.
    pub(super) fn last_arrival(&self) -> Option<f64> {
        self.last_arrival
    }

    pub(super) fn miss_sample(&mut self) {
        self.reading = Reading::Unknown;
    }

    /// Returns whether the sample was believed.
    pub(super) fn observe(&mut self, sample: RateSample, pool: &PoolSettings) -> bool {
        if sample.rate > 0.0 || self.last_arrival.is_none() {
            self.last_arrival = Some(sample.time);
        }
        self.reading = self.judge(sample, pool);
        if self.reading != Reading::Believed {
            return false;
        }
        let level = self.forecaster.latest_rate();
        self.jumped = level.is_some_and(|level| self.is_jump(sample, level, pool));
        let before = self.forecaster.settled();
        self.forecaster
            .observe(sample.time, sample.seconds, sample.rate, &pool.time_zone);
        self.latest = Some(Anchor {
            time: sample.time,
            rate: sample.rate,
        });
        self.watch_for_slump(before, sample, pool);
        let event_is_near = pool
            .schedule
            .event_during(
                sample.time,
                sample.time + 2.0 * pool.startup + 10.0 * MINUTE,
            )
            .is_some();
        self.before_event = self
            .before_event
            .or(self.forecaster.settled())
            .filter(|_| event_is_near);
        true
    }

    fn judge(&mut self, sample: RateSample, pool: &PoolSettings) -> Reading {
        let (Some(latest), Some(settled)) = (self.latest, self.forecaster.settled()) else {
            return Reading::Believed;
        };
        let gap = sample.time - sample.seconds - latest.time;
        let was_silent = matches!(self.reading, Reading::Unknown | Reading::Believed);
        if gap > pool.stale_after
            && was_silent
            && sample.time > self.recovering_until + pool.stale_after
        {
            self.recovering_until = sample.time + gap.min(LONGEST_RECOVERY);
        }
        let level = self.forecaster.latest_rate().unwrap_or(latest.rate);
        if sample.time < self.recovering_until {
            let expected = self
                .forecaster
                .project(settled, sample.time, &pool.time_zone)
                .rate;
            if sample.rate < 0.9 * expected.min(level) {
                return Reading::Recovering;
            }
            self.recovering_until = f64::MIN;
        }

        let neighbours = [
            latest.rate,
            settled.rate,
            self.forecaster.near()[0].1.rate,
            self.slump.map_or(0.0, |slump| slump.rate),
        ];
        // A few requests after silence are no glitch, whatever the ratio.
        let usual = neighbours
            .into_iter()
            .fold(3.0 / sample.seconds.max(pool.interval), f64::max);
        if sample.rate <= GLITCH_FACTOR * usual || sample.corroborated == Some(true) {
            return Reading::Believed;
        }
        match (self.reading, sample.corroborated) {
            (Reading::Glitch { since, .. }, Some(_))
                if sample.time - since < LONGEST_GLITCH.min(8.0 * pool.interval) =>
            {
                Reading::Glitch {
                    rate: sample.rate,
                    since,
                }
            }
            (Reading::Glitch { .. }, _) => Reading::Believed,
            _ => Reading::Glitch {
                rate: sample.rate,
                since: sample.time,
            },
        }
    }

    fn is_jump(&mut self, sample: RateSample, level: f64, pool: &PoolSettings) -> bool {
        let seconds = sample.seconds.max(pool.interval);
        let distance = (sample.rate.sqrt() - level.sqrt()) * seconds.sqrt();
        // Until there is a record, the noise is Poisson's.
        let mut jitter = self.jitter;
        jitter.add(0.5, 0.02);
        let limit = JUMP * jitter.mean().unwrap_or(0.5);
        self.jitter.follow(distance.abs().min(limit), 1.0 / 60.0);
        distance > limit && (sample.rate - level) * seconds > 5.0
    }

    fn watch_for_slump(&mut self, before: Option<Anchor>, sample: RateSample, pool: &PoolSettings) {
        let level = self.forecaster.latest_rate().unwrap_or(sample.rate);
        if let Some(floor) = self.slump_floor(sample.time, pool) {
            if level >= 0.7 * floor || floor * pool.interval < 0.1 {
                self.slump = None;
            }
            return;
        }
        // Counts this small reach zero by chance.
        let collapsed = |expected: f64| {
            sample.rate < SLUMP_SHARE * expected
                && level < 0.75 * expected
                && expected * sample.seconds > 40.0
        };
        let before = before.filter(|before| {
            collapsed(before.rate)
                && sample.rate.sqrt()
                    + 8.0 * self.jitter.mean().unwrap_or(0.5) / sample.seconds.sqrt()
                    < before.rate.sqrt()
        });
        let expected = before.map(|before| {
            self.forecaster
                .project(before, sample.time + 5.0 * MINUTE, &pool.time_zone)
                .rate
                .min(before.rate)
        });
        self.slump = expected
            .filter(|expected| collapsed(*expected))
            .map(|rate| Anchor {
                time: sample.time,
                rate,
            });
    }

    /// The rate to stay ready for while the load is far under what was expected.
    pub(super) fn slump_floor(&self, now: f64, pool: &PoolSettings) -> Option<f64> {
        let slump = self.slump?;
        let intervals = (now - slump.time) / pool.interval.min(30.0);
        Some(slump.rate * 0.5f64.powf((intervals - SLUMP_PATIENCE).max(0.0) / SLUMP_HALF_LIFE))
    }

    /// The latest rate, if it is a step up that the forecast may not have caught up with.
    pub(super) fn jump(&self) -> Option<f64> {
        self.latest
            .filter(|_| self.jumped)
            .map(|latest| latest.rate)
    }

    /// The rate that `time` would have without the announced event.
    pub(super) fn without_event(&self, time: f64, zone: &TimeZone) -> f64 {
        let anchor = self.before_event.or(self.forecaster.settled());
        anchor.map_or(0.0, |anchor| {
            self.forecaster.project(anchor, time, zone).rate
        })
    }

    pub(super) fn is_known(&self, now: f64, pool: &PoolSettings) -> bool {
        self.reading == Reading::Believed
            && self
                .latest
                .is_some_and(|latest| (now - latest.time).abs() <= pool.stale_after)
    }

    /// The near forecasts. Without fresh data, the last level follows the daily shape.
    pub(super) fn expected(&self, now: f64, pool: &PoolSettings) -> [(f64, Prediction); HORIZONS] {
        let near = self.forecaster.near();
        let age = self.latest.map_or(0.0, |latest| now - latest.time);
        match self.forecaster.settled().filter(|_| age > pool.stale_after) {
            None => near,
            Some(anchor) => near.map(|(ahead, last)| {
                let rate = self
                    .forecaster
                    .project(anchor, now + ahead, &pool.time_zone)
                    .rate;
                (
                    ahead,
                    Prediction {
                        rate,
                        spread: last.spread,
                    },
                )
            }),
        }
    }
}
