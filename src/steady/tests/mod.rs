mod advice;
mod simulated;

use super::*;
use crate::model::{Admission, ClassSettings, Dispatch, PoolSettings, ReasonCode, Sessions, Sla};

/// Classes with exponential service of one second and these SLAs.
fn pool(slas: &[(f64, f64)]) -> PoolSettings {
    let class = |(index, &(within, probability)): (usize, &(f64, f64))| ClassSettings {
        name: format!("c{index:02}"),
        service_time: 1.0,
        service_cv: None,
        sla: Some(Sla::new(within, probability)),
        objectives: Default::default(),
    };
    PoolSettings::new("pool", slas.iter().enumerate().map(class).collect())
}

fn with_admission(admission: Admission) -> PoolSettings {
    let mut pool = pool(&[(3.0, 0.9)]);
    pool.classes[0].sla = None;
    pool.admission = Some(admission);
    pool
}

fn virtual_machines() -> PoolSettings {
    with_admission(Admission {
        delay_probability: Some(0.25),
        hold_time: Some(5.0),
        retry_delay: Some(100.0),
        ..Admission::default()
    })
}

fn logged_on_users() -> PoolSettings {
    PoolSettings {
        sessions: Some(Sessions {
            think_time: 10.0,
            requests_per_session: 20.0,
            blocking_probability: 0.01,
        }),
        ..pool(&[(3.0, 0.9)])
    }
}

fn at_random() -> PoolSettings {
    PoolSettings {
        dispatch: Dispatch::Random,
        concurrency: 4,
        ..pool(&[(4.0, 0.95)])
    }
}

fn every_kind() -> [PoolSettings; 4] {
    [
        pool(&[(4.0, 0.95)]),
        at_random(),
        virtual_machines(),
        logged_on_users(),
    ]
}

fn size(pool: &PoolSettings, rate: f64) -> Size {
    Sizer::default().size(pool, &Load::configured(pool, [rate]))
}

#[test]
fn an_answer_does_not_depend_on_the_questions_before_it() {
    for pool in every_kind() {
        let mut sizer = Sizer::default();
        for rate in [40.0, 0.01, 900.0, 0.0, 41.0, 3.0] {
            let load = Load::configured(&pool, [rate]);
            assert_eq!(sizer.size(&pool, &load), size(&pool, rate));
        }
    }
}

#[test]
fn attainment_crosses_the_target_at_the_answer() {
    for pool in every_kind() {
        let target = pool.classes[0].sla.map_or(0.75, |sla| sla.probability);
        let mut most = 0;
        for rate in [0.02, 0.7, 3.0, 55.0] {
            let replicas = size(&pool, rate).replicas;
            let load = Load::configured(&pool, [rate]);
            let at = |replicas| Sizer::default().attainment(&pool, &load, replicas)[0];
            assert!(
                at(replicas) >= target && at(replicas - 1) < target,
                "{rate} {pool:?}"
            );
            assert!(replicas >= std::mem::replace(&mut most, replicas));
        }
    }
}

#[test]
fn no_load_and_absurd_loads_have_answers() {
    for pool in every_kind() {
        for rate in [0.0, -1.0, f64::NAN, 1e-300] {
            let size = size(&pool, rate);
            assert!(size.servers == 0 && size.admission_limit > 0, "{rate}");
        }
        for rate in [1e12, f64::INFINITY] {
            let load = Load::configured(&pool, [rate]);
            let mut sizer = Sizer::default();
            assert_eq!(
                sizer.size(&pool, &load).servers,
                crate::queueing::MOST_SERVERS
            );
            assert_eq!(sizer.attainment(&pool, &load, 10), [0.0]);
            assert!(sizer.admission_limit(&pool, &load, u32::MAX) > 0);
        }
    }
}

#[test]
fn the_second_stage_replaces_the_stationary_one() {
    let with = |pool: &PoolSettings, rate, second_stage| {
        let load = Load {
            second_stage: Some(second_stage),
            ..Load::configured(pool, [rate])
        };
        Sizer::default().size(pool, &load)
    };
    let pool = virtual_machines();
    assert_eq!(with(&pool, 100.0, 500.0), size(&pool, 100.0));
    // Equation 27 with eta = 2.052.
    let lagging = with(&pool, 100.0, 900.0);
    assert_eq!(lagging.admission_limit - lagging.servers, 900 + 62);

    // Logons have stopped, but the users of 0.1 logons a second are still there: Lu's Table 6.5.
    let remaining = with(&logged_on_users(), 0.0, 22.0);
    assert_eq!((remaining.servers, remaining.admission_limit), (4, 33));
}

#[test]
fn an_sla_out_of_reach_is_explained_and_costs_few_servers() {
    let pool = pool(&[(2.0, 0.95)]);
    let load = Load::configured(&pool, [100.0]);
    let size = size(&pool, 100.0);
    assert!((101..115).contains(&size.servers), "{size:?}");
    let reasons = Sizer::default().reasons(&pool, &load, &size);
    assert_eq!(reasons[0].code(), ReasonCode::SlaUnreachable);
    // 1 - e^-2, and ln 20.
    assert!(
        reasons[0].to_string().contains("86.5% within 2 seconds"),
        "{reasons:?}"
    );
    assert!(
        reasons[0].to_string().contains("just over 3 seconds"),
        "{reasons:?}"
    );
}
