use std::collections::BTreeSet;
use std::f64::consts::TAU;

use jiff::civil::Date;
use jiff::tz::TimeZone;
use rand::SeedableRng;
use rand_distr::{Distribution, Normal, Poisson};
use rand_xoshiro::SplitMix64;

use super::*;
use crate::model::storable::Storable;

const DAY: f64 = 86_400.0;
const STEP: f64 = 60.0;
const STARTUP: f64 = 600.0;
/// A Monday, at midnight UTC.
const START: f64 = 1_772_409_600.0;

static NO_HOLIDAYS: BTreeSet<Date> = BTreeSet::new();
static UTC_ZONE: TimeZone = TimeZone::UTC;
static UTC: Calendar = Calendar {
    zone: &UTC_ZONE,
    holidays: &NO_HOLIDAYS,
};

fn forecaster(interval: f64) -> Forecaster {
    let [interval, startup, service_time] = [interval, STARTUP, 1.0].map(TimeSpan::seconds);
    Forecaster::new(Timing::new(interval, startup, service_time))
}

fn at(elapsed: f64) -> Moment {
    Moment::from_epoch(START + elapsed)
}

/// Feeds Poisson counts of a true rate to a forecaster.
struct Feed {
    forecaster: Forecaster,
    random: SplitMix64,
    elapsed: f64,
    holidays: BTreeSet<Date>,
}

impl Feed {
    fn new() -> Self {
        Self {
            forecaster: forecaster(STEP),
            random: SplitMix64::seed_from_u64(1),
            elapsed: 0.0,
            holidays: BTreeSet::new(),
        }
    }

    /// Returns the forecast a start-up time ahead at each step, with the time that it is for.
    fn run(&mut self, seconds: f64, mut rate: impl FnMut(f64) -> f64) -> Vec<(f64, Prediction)> {
        let step = |_| {
            let mean = rate(self.elapsed + STEP / 2.0) * STEP;
            let count = Poisson::new(mean).map_or(0.0, |counts| counts.sample(&mut self.random));
            self.elapsed += STEP;
            self.forecaster.observe(
                at(self.elapsed),
                TimeSpan::seconds(STEP),
                count / STEP,
                Calendar {
                    holidays: &self.holidays,
                    ..UTC
                },
            );
            (
                self.elapsed + STARTUP + self.forecaster.span().as_seconds() / 2.0,
                self.forecaster.near()[HORIZONS - 1].1,
            )
        };
        (0..(seconds / STEP) as u32).map(step).collect()
    }
}

/// The root mean square error over the mean rate.
fn relative_error(forecasts: &[(f64, Prediction)], rate: impl Fn(f64) -> f64) -> f64 {
    let squares: f64 = forecasts
        .iter()
        .map(|(time, forecast)| (forecast.rate - rate(*time)).powi(2))
        .sum();
    (squares * forecasts.len() as f64).sqrt()
        / forecasts.iter().map(|(time, _)| rate(*time)).sum::<f64>()
}

#[test]
fn the_first_sample_is_already_a_forecast() {
    let first = Feed::new().run(STEP, |_| 100.0)[0].1;
    assert!(
        (first.rate - 100.0).abs() < 4.0 && first.spread < 0.5,
        "{first:?}"
    );
}

#[test]
fn a_trend_is_carried_forward() {
    let ramp = |time: f64| 100.0 + time / 30.0;
    let mut feed = Feed::new();
    feed.run(7_200.0, ramp);
    // Repeating the last rate would be 22 short, which is 5%.
    let error = relative_error(&feed.run(3_600.0, ramp), ramp);
    assert!(error < 0.02, "{error}");
}

#[test]
fn a_level_shift_is_followed_within_minutes() {
    let mut feed = Feed::new();
    feed.run(2.0 * DAY, |_| 50.0);
    feed.run(600.0, |_| 150.0);
    let error = relative_error(&feed.run(3_600.0, |_| 150.0), |_| 150.0);
    assert!(error < 0.12, "{error}");
}

#[test]
fn weekdays_and_weekends_are_told_apart() {
    let office = |time: f64| {
        if time % (7.0 * DAY) < 5.0 * DAY && (0.375..0.75).contains(&(time % DAY / DAY)) {
            50.0
        } else {
            5.0
        }
    };
    let mut feed = Feed::new();
    let mut just_before_opening = |day: f64| {
        feed.run(day * DAY + 0.375 * DAY - 300.0 - feed.elapsed, office)
            .last()
            .unwrap()
            .1
            .rate
    };
    let (monday, saturday) = (just_before_opening(7.0), just_before_opening(12.0));
    assert!(monday > 35.0 && saturday < 9.0, "{monday} {saturday}");
}

#[test]
fn an_hourly_job_is_foreseen_on_the_first_day() {
    let cron = |time: f64| if time % 3_600.0 < 600.0 { 100.0 } else { 50.0 };
    let mut feed = Feed::new();
    let on_the_hour = feed
        .run(20.0 * 3_600.0 - 360.0, cron)
        .last()
        .unwrap()
        .1
        .rate;
    assert!(on_the_hour > 85.0, "{on_the_hour}");
}

#[test]
fn the_spread_matches_the_errors_that_follow() {
    for deviation in [0.3, 1.0] {
        // The rate's root is drawn anew for each span.
        let (mut draws, roots) = (
            SplitMix64::seed_from_u64(2),
            Normal::new(10.0, deviation).unwrap(),
        );
        let rates: Vec<f64> = (0..1_500)
            .map(|_| f64::powi(roots.sample(&mut draws), 2))
            .collect();
        let rate = |time: f64| rates[(time / 120.0) as usize];
        let mut feed = Feed::new();
        feed.run(DAY, rate);
        let forecasts = feed.run(DAY, rate);
        let spread = forecasts
            .iter()
            .map(|(_, forecast)| forecast.spread)
            .sum::<f64>()
            / forecasts.len() as f64;
        // Half of the spans straddle two draws, which leaves three quarters of the variance.
        assert!(
            (spread / (deviation * 0.75f64.sqrt()) - 1.0).abs() < 0.15,
            "{deviation}: {spread}"
        );
    }
}

#[test]
fn a_gap_is_not_learnt_as_silence() {
    let wave = |time: f64| 60.0 - 40.0 * (TAU * time / DAY).cos();
    let mut feed = Feed::new();
    feed.run(2.4 * DAY, wave);
    feed.elapsed += 0.2 * DAY;
    feed.run(0.7 * DAY, wave);
    let noon = feed
        .forecaster
        .project(feed.forecaster.settled().unwrap(), at(3.5 * DAY), UTC);
    assert!((noon.rate - 100.0).abs() < 5.0, "{noon:?}");
    let error = relative_error(&feed.run(0.4 * DAY, wave), wave);
    assert!(error < 0.02, "{error}");
}

#[test]
fn memory_stops_growing() {
    let mut forecaster = forecaster(900.0);
    let mut size_after = |days: std::ops::Range<u32>| {
        for step in days.start * 96..days.end * 96 {
            forecaster.observe(
                at(f64::from(step) * 900.0),
                TimeSpan::seconds(900.0),
                7.0,
                UTC,
            );
        }
        serde_json::to_vec(&forecaster.history.store())
            .unwrap()
            .len()
    };
    assert!(size_after(0..23).abs_diff(size_after(23..26)) < 50);
}

/// The forecast made this long before a time, which is for just after it.
fn foreseen(feed: &mut Feed, time: f64, rate: impl FnMut(f64) -> f64) -> f64 {
    let forecasts = feed.run(time - STARTUP - feed.elapsed, rate);
    forecasts.last().unwrap().1.rate
}

#[test]
fn a_weekly_peak_is_foreseen_on_its_day_alone_and_dropped_when_it_ends() {
    let (week, peak) = (7.0 * DAY, 2.0 * DAY + 36_000.0);
    let rate =
        |time: f64| match time < 3.0 * week && (peak..peak + 7_200.0).contains(&(time % week)) {
            true => 80.0,
            false => 10.0,
        };
    let mut feed = Feed::new();
    let third = foreseen(&mut feed, 2.0 * week + peak, rate);
    assert!(third > 60.0, "{third}");
    assert_eq!(feed.forecaster.rise(), Some(Pattern::Weekly));
    let next_day = foreseen(&mut feed, 2.0 * week + peak + DAY, rate);
    assert!(next_day < 12.0, "{next_day}");
    foreseen(&mut feed, 3.0 * week + peak, rate);
    let after_one_absence = foreseen(&mut feed, 4.0 * week + peak, rate);
    assert!(after_one_absence > 40.0, "{after_one_absence}");
    let after_two = foreseen(&mut feed, 5.0 * week + peak, rate);
    assert!(after_two < 20.0, "{after_two}");
}

#[test]
fn a_period_is_found_whatever_its_length_and_dropped_when_it_ends() {
    for minutes in [7.0, 15.0, 45.0, 90.0] {
        let (period, start) = (60.0 * minutes, 120.0);
        let wave = |time: f64| 20.0 + 8.0 * (TAU * time / DAY).sin();
        let rate = |time: f64| {
            wave(time)
                + if (start..start + 180.0).contains(&(time % period)) {
                    60.0
                } else {
                    0.0
                }
        };
        let mut feed = Feed::new();
        let burst = (8.0 * 3_600.0 / period).ceil() * period + start;
        let expected = foreseen(&mut feed, burst, rate);
        assert_eq!(feed.forecaster.period(), Some(TimeSpan::seconds(period)));
        assert!(
            (expected / rate(burst) - 1.0).abs() < 0.15,
            "{minutes}: {expected}"
        );
        feed.run(3.0 * period + 2_400.0, wave);
        assert_eq!(feed.forecaster.period(), None, "{minutes}");
    }
}

#[test]
fn noise_and_a_daily_wave_have_no_short_period() {
    let mut feed = Feed::new();
    for _ in 0..288 {
        feed.run(600.0, |time| 200.0 + 150.0 * (TAU * time / DAY).sin());
        assert_eq!(feed.forecaster.period(), None);
    }
}

#[test]
fn a_holiday_is_not_expected_to_be_ordinary_and_spoils_no_later_day() {
    // The second Wednesday and Thursday.
    let holidays = BTreeSet::from([Date::constant(2026, 3, 11), Date::constant(2026, 3, 12)]);
    let office = |time: f64| {
        let day = (time / DAY) as u32;
        let is_open =
            day % 7 < 5 && !(9..=10).contains(&day) && (0.375..0.75).contains(&(time % DAY / DAY));
        if is_open { 50.0 } else { 5.0 }
    };
    let openings = |holidays| {
        let mut feed = Feed {
            holidays,
            ..Feed::new()
        };
        [9.0, 11.0, 16.0].map(|day| foreseen(&mut feed, (day + 0.375) * DAY, office))
    };
    let [holiday, day_after, week_after] = openings(holidays);
    assert!(
        holiday < 12.0 && day_after > 40.0 && week_after > 40.0,
        "{holiday} {day_after} {week_after}"
    );
    let [_, unannounced, _] = openings(BTreeSet::new());
    assert!(unannounced > 30.0, "{unannounced}");
}
