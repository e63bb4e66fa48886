//! The models against the worked examples and rules of their programs' manuals.

use super::knative::Knative;
use super::kubernetes::{Hpa, Keda};
use super::*;

fn showing(now: f64, ready: f64, replicas: f64, demand: f64) -> GroupMetrics {
    GroupMetrics {
        now,
        ready,
        replicas,
        busy_servers: demand,
        in_flight: demand,
        arrival_rate: demand,
        request_rate: 0.0,
    }
}

/// The replicas after each tick, in a pool where they start at once.
fn follow(mut scaler: impl Scaler, tick: f64, mut replicas: f64, demands: &[f64]) -> Vec<f64> {
    let step = |(index, demand): (usize, &f64)| {
        replicas = scaler.replicas(&showing(index as f64 * tick, replicas, replicas, *demand));
        replicas
    };
    demands.iter().enumerate().map(step).collect()
}

#[test]
fn the_hpa_scales_by_the_ratio_outside_its_tolerance() {
    let first = |busy| Hpa::new(0.5).replicas(&showing(0.0, 10.0, 10.0, busy));
    assert_eq!(
        [10.0, 2.5, 5.4, 4.6, 5.6].map(first),
        [20.0, 5.0, 10.0, 10.0, 12.0]
    );
}

#[test]
fn the_hpa_counts_starting_pods_as_idle_on_the_way_up() {
    let first = |busy| Hpa::new(0.5).replicas(&showing(0.0, 10.0, 16.0, busy));
    assert_eq!([6.0, 8.5, 10.0].map(first), [16.0, 16.0, 20.0]);
}

/// The steps of the real controller, in Kubernetes 1.34.
#[test]
fn the_hpa_grows_to_four_and_then_doubles() {
    assert_eq!(
        follow(Hpa::new(1.0), 15.0, 1.0, &[30.0; 4]),
        [4.0, 8.0, 16.0, 30.0]
    );
}

#[test]
fn the_hpa_shrinks_only_after_five_minutes_and_never_to_zero() {
    let mut demands = [0.0; 30];
    demands[0] = 10.0;
    let replicas = follow(Hpa::new(1.0), 15.0, 10.0, &demands);
    assert_eq!((replicas[19], replicas[20], replicas[29]), (10.0, 5.0, 1.0));
}

#[test]
fn keda_goes_to_zero_after_its_cooldown_and_comes_back() {
    let mut demands = [0.0; 30];
    (demands[0], demands[29]) = (300.0, 4.0);
    let replicas = follow(Keda::new(100.0, false), 15.0, 1.0, &demands);
    // The one-minute rate is last above zero at the fourth tick.
    assert_eq!(
        [0, 22, 23, 29].map(|tick| replicas[tick]),
        [3.0, 1.0, 0.0, 1.0]
    );
}

#[test]
fn knative_divides_concurrency_by_its_target() {
    assert_eq!(follow(Knative::new(7.0), 2.0, 12.0, &[100.0]), [15.0]);
}

#[test]
fn knative_panics_on_a_burst_and_holds_for_a_minute() {
    let mut demands = [10.0; 90];
    demands[30] = 70.0;
    let replicas = follow(Knative::new(1.0), 2.0, 10.0, &demands);
    let seen = [29, 30, 59, 60, 61].map(|tick| replicas[tick]);
    assert_eq!(seen, [10.0, 30.0, 30.0, 15.0, 10.0]);
}
