//! The sizes, tried on the request-level simulator.

use super::*;
use crate::simulate::{self, AfterService, Estimate, Experiment, Service, System};

const REQUESTS: u64 = 450_000;

fn simulate(pool: &PoolSettings, rate: f64, servers: u32, limit: Option<u32>) -> Estimate {
    let class = &pool.classes[0];
    let service = Service::with_cv(class.service_time, class.service_cv.unwrap_or(1.0));
    let within = class.sla.map_or(f64::INFINITY, |sla| sla.within);
    let hold = pool.admission.and_then(|admission| admission.hold_time);
    let system = System {
        servers_per_queue: (pool.dispatch == Dispatch::Random).then_some(pool.concurrency),
        after_service: match (pool.sessions, hold) {
            (Some(sessions), _) => AfterService::Session {
                think_time: sessions.think_time,
                requests: sessions.requests_per_session,
            },
            (_, Some(time)) => AfterService::Hold { time },
            _ => AfterService::Leave,
        },
        retry_delay: pool.admission.and_then(|admission| admission.retry_delay),
        ..System::new(vec![
            simulate::SimulatedClass::new(rate, service).with_sla(within, 0.5),
        ])
    };
    let experiment = Experiment {
        servers,
        admission_limit: limit,
        most_requests: REQUESTS,
        seed: 11,
    };
    experiment.estimate(&system, 0.0)
}

#[track_caller]
fn assert_agrees(found: simulate::Interval, predicted: f64, allowance: f64) {
    assert!(found.half_width < 0.02, "{found:?}");
    let error = (found.mean - predicted).abs();
    assert!(
        error <= 2.0 * found.half_width + allowance,
        "{found:?} against {predicted}"
    );
}

#[test]
fn predicted_attainment_agrees_with_simulation() {
    for (dispatch, cv, allowance) in [
        (Dispatch::Shared, 1.0, 0.0),
        (Dispatch::Random, 1.0, 0.0),
        (Dispatch::Shared, 0.5, 0.005),
        (Dispatch::Random, 2.0, 0.015),
    ] {
        let mut pool = PoolSettings {
            dispatch,
            concurrency: 2,
            ..pool(&[(3.5, 0.9)])
        };
        pool.classes[0].service_cv = Some(cv);
        let replicas = size(&pool, 6.5).replicas;
        let predicted =
            Sizer::default().attainment(&pool, &Load::configured(&pool, [6.5]), replicas);
        let found = simulate(&pool, 6.5, 2 * replicas, None);
        assert_agrees(found.attainment[0], predicted[0], allowance);
    }
}

#[test]
fn pools_with_a_limit_agree_with_simulation() {
    let without_hold = with_admission(Admission {
        mean_delay: Some(0.1),
        blocking_probability: Some(0.02),
        ..Admission::default()
    });
    for (pool, rate) in [
        (virtual_machines(), 3.0),
        (without_hold, 8.0),
        (logged_on_users(), 0.13),
    ] {
        let Size {
            servers,
            admission_limit,
            ..
        } = size(&pool, rate);
        let load = Load::configured(&pool, [rate]);
        let predicted = Sizer::default().predict(&pool, &load, servers, Some(admission_limit));
        let found = simulate(&pool, rate, servers, Some(admission_limit));
        assert_agrees(
            found.delay_probability,
            predicted.performance.delay_probability,
            0.0,
        );
        assert_agrees(
            found.blocking_probability,
            predicted.performance.blocking_probability,
            0.0,
        );
        assert_agrees(found.mean_delay, predicted.performance.mean_delay, 0.0);
        if pool.sessions.is_some() {
            assert_agrees(found.attainment[0], predicted.attainment[0], 0.0);
        }
    }
}

#[test]
fn a_plain_pools_limit_refuses_almost_nothing_at_the_planned_load() {
    let mut uneven = pool(&[(6.0, 0.95)]);
    uneven.classes[0].service_cv = Some(2.0);
    for (pool, rate) in [
        (pool(&[(4.0, 0.95)]), 0.2),
        (pool(&[(4.0, 0.95)]), 30.0),
        (uneven, 30.0),
        (at_random(), 30.0),
    ] {
        let size = size(&pool, rate);
        let found = simulate(&pool, rate, size.servers, Some(size.admission_limit));
        assert!(
            found.blocking_probability.mean < 0.002,
            "{size:?} {found:?}"
        );
    }
}

#[test]
fn with_half_the_servers_the_limit_keeps_admitted_requests_fast() {
    for (pool, rate) in [(pool(&[(4.0, 0.95)]), 60.0), (logged_on_users(), 3.0)] {
        let limit = Sizer::default().admission_limit(&pool, &Load::configured(&pool, [rate]), 30);
        let found = simulate(&pool, rate, 30, Some(limit));
        let target = pool.classes[0].sla.unwrap().probability;
        assert!(
            found.attainment[0].mean > target - 0.005,
            "{limit} {found:?}"
        );
        // The servers stay busy: no more is refused than they cannot carry.
        assert!(found.blocking_probability.mean < 0.53, "{limit} {found:?}");
    }
}
