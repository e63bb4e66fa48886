use super::*;
use crate::model::Moment;

/// The first finding over an hour of samples, given each one's minute and the replicas wanted.
fn first_finding(minutes: u32, level: impl Fn(f64, Option<f64>) -> Level) -> Option<Finding> {
    let mut watch = TroubleWatch::default();
    let mut wanted = None;
    (minutes..=60).step_by(minutes as usize).find_map(|minute| {
        wanted = watch.wanted().or(wanted);
        let level = level(minute.into(), wanted);
        let finding = watch.observe(Symptoms {
            end: Moment::from_epoch(60.0 * f64::from(minute)),
            length: TimeSpan::minutes(minutes.into()),
            weight: 1.0,
            level,
            allowed: 0.05,
            misses: 3.0 * level.missed * level.demand,
            surely_missed: level.missed,
            likely_missed: level.missed,
            foreseen: 0.0,
            is_failing: false,
            is_slow: false,
        });
        Some(finding).filter(|finding| *finding != Finding::Nothing)
    })
}

fn level(replicas: f64, demand: f64, missed: f64) -> Level {
    Level {
        replicas,
        demand,
        goodput: 0.97 * demand,
        response_time: 8.0,
        busy: 0.0,
        missed,
    }
}

#[test]
fn growth_that_a_rising_demand_takes_up_is_not_futile() {
    let steady = |_, wanted: Option<f64>| level(wanted.unwrap_or(50.0), 50.0, 8.0);
    let given_up = Finding::Accepted { was_acute: true };
    assert_eq!(first_finding(1, steady), Some(given_up));

    let rising = |_, wanted: Option<f64>| {
        let replicas = wanted.unwrap_or(50.0);
        level(replicas, replicas, 8.0)
    };
    assert_eq!(first_finding(1, rising), None);
}

#[test]
fn a_burst_in_one_long_sample_is_not_chronic() {
    let missing_until = |last: f64| {
        move |minute: f64, wanted: Option<f64>| {
            let is_missing = minute <= last && wanted.is_none();
            level(
                wanted.unwrap_or(5.0),
                0.3,
                if is_missing { 2.5 } else { 0.0 },
            )
        }
    };
    assert_eq!(first_finding(10, missing_until(10.0)), None);
    let lasting = first_finding(10, missing_until(60.0));
    assert!(
        matches!(lasting, Some(Finding::Helped { .. })),
        "{lasting:?}"
    );
}
