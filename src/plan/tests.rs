use proptest::strategy::Strategy;
use serde_json::{Value, json};

use super::*;
use crate::model::ReasonCode;
use crate::model::{ClassSettings, ClassState, GroupSettings, Learnt, PoolState, Sla};
use crate::property::with_odd_values;

fn ask(request: Value, configured: Option<Configured>) -> Result<Plan, Rejected> {
    let request: PlanRequest = serde_json::from_value(request).unwrap();
    plan(&request, configured, Timestamp::UNIX_EPOCH)
}

fn codes(plan: &Plan) -> Vec<ReasonCode> {
    plan.decision
        .reasons
        .iter()
        .map(|reason| reason.code())
        .collect()
}

/// Hu's second example, which needs 4 + 4 servers apart and 10 together.
fn two_classes() -> PoolSettings {
    let class = |name: &str, within, probability| ClassSettings {
        name: name.to_owned(),
        service_time: 1.0,
        service_cv: None,
        sla: Some(Sla::new(within, probability)),
        objectives: Default::default(),
    };
    PoolSettings::new("web", vec![class("a", 3.0, 0.95), class("b", 5.0, 0.8)])
}

fn dedicated() -> PoolSettings {
    let group = |name: &str| GroupSettings {
        name: name.to_owned(),
        classes: vec![name.to_owned()],
    };
    PoolSettings {
        groups: vec![group("a"), group("b")],
        ..two_classes()
    }
}

fn at_rates(settings: &PoolSettings, a: f64, b: f64) -> Plan {
    let request =
        json!({"quick": true, "classes": {"a": {"arrival_rate": a}, "b": {"arrival_rate": b}}});
    ask(
        request,
        Some(Configured {
            settings,
            state: None,
        }),
    )
    .unwrap()
}

#[test]
fn replicas_are_for_how_the_pool_really_runs() {
    let (shared, apart) = (
        at_rates(&two_classes(), 0.6, 3.6),
        at_rates(&dedicated(), 0.6, 3.6),
    );
    assert_eq!((shared.decision.replicas, apart.decision.replicas), (10, 8));
    assert_eq!(shared.decision.allocation, apart.decision.allocation);
    assert_eq!(shared.comparisons.heuristic.unwrap().servers, 8);
    let groups: Vec<u32> = apart
        .decision
        .groups
        .iter()
        .map(|group| group.servers)
        .collect();
    assert_eq!(groups, [4, 4]);
}

#[test]
fn bounds_apply_to_the_groups_together() {
    for (min_replicas, max_replicas, rates, expected, code) in [
        (1, 5, (0.6, 3.6), [2, 3], ReasonCode::MaxReplicas),
        (1, 2, (0.6, 300.0), [1, 1], ReasonCode::MaxReplicas),
        (12, 20, (0.6, 3.6), [6, 6], ReasonCode::MinReplicas),
        (1, 20, (0.0, 0.0), [1, 1], ReasonCode::MinReplicas),
    ] {
        let plan = at_rates(
            &PoolSettings {
                min_replicas,
                max_replicas,
                ..dedicated()
            },
            rates.0,
            rates.1,
        );
        let decision = &plan.decision;
        assert_eq!(
            [0, 1].map(|group| decision.groups[group].replicas),
            expected
        );
        assert_eq!(
            decision.breakdown.load_now + decision.breakdown.limit,
            i64::from(decision.replicas)
        );
        assert!(codes(&plan).contains(&code));
    }
    let asleep = at_rates(
        &PoolSettings {
            min_replicas: 0,
            ..dedicated()
        },
        0.0,
        0.0,
    );
    assert_eq!(asleep.decision.replicas, 0);
}

#[test]
fn a_running_pool_supplies_what_the_question_leaves_out() {
    let learnt = |arrival_rate| ClassState {
        arrival_rate: Some(arrival_rate),
        service_time: 0.5,
        service_cv: 1.0,
        ..ClassState::default()
    };
    let state = PoolState {
        classes: [("a".to_owned(), learnt(1.2)), ("b".to_owned(), learnt(6.0))].into(),
        ..PoolState::default()
    };
    let request = json!({"quick": true, "classes": {
        "a": {"sla": {"within": "1.5s", "probability": 0.8}},
        "b": {"sla": {"within": 2.5, "probability": 0.95}},
    }});
    let plan = ask(
        request,
        Some(Configured {
            settings: &two_classes(),
            state: Some(&state),
        }),
    )
    .unwrap();
    // Hu's first example, at twice the speed.
    let options = plan.decision.allocation.options;
    assert_eq!((plan.load, options.shared, options.dedicated), (3.6, 5, 6));
}

#[test]
fn twelve_classes_are_exact_and_more_say_that_they_are_not() {
    for (count, exact) in [(12, true), (20, false)] {
        let class = |index: u32| {
            let within = if index.is_multiple_of(3) {
                3.0
            } else {
                5.0 + f64::from(index)
            };
            let rate = if index.is_multiple_of(3) { 0.1 } else { 2.3 };
            (
                format!("c{index}"),
                json!({"arrival_rate": rate, "service_time": 1, "sla": {"within": within, "probability": 0.95}}),
            )
        };
        let request: PlanRequest = serde_json::from_value(
            json!({"classes": (0..count).map(class).collect::<BTreeMap<_, _>>()}),
        )
        .unwrap();
        let (pool, load) = request.resolve(None).unwrap();
        let allocation = Advice::seek(&pool, &load, Some(4)).allocation;
        let options = allocation.options;
        assert_eq!(allocation.exact, exact);
        assert!(
            options.best < options.shared.min(options.dedicated),
            "{options:?}"
        );
    }
}

#[test]
fn a_wrong_question_names_its_field() {
    let sessions =
        json!({"think_time": 10, "requests_per_session": 20, "blocking_probability": 0.01});
    let class =
        json!({"arrival_rate": 1, "service_time": 1, "sla": {"within": 4, "probability": 0.9}});
    let with = |key: &str, value: Value| {
        let mut class = class.clone();
        class[key] = value;
        json!({"classes": {"a": class}})
    };
    let plain = json!({"a": class});
    for (request, field) in [
        (json!({}), "classes"),
        (json!({"pool": "nowhere"}), "pool"),
        (json!({"classes": {"a b": class}}), "classes"),
        (with("arrival_rate", Value::Null), "classes.a.arrival_rate"),
        (with("arrival_rate", json!(-1)), "classes.a.arrival_rate"),
        (with("arrival_rate", json!(1e12)), "classes"),
        (with("service_time", json!(0)), "classes.a.service_time"),
        (with("service_cv", json!(11)), "classes.a.service_cv"),
        (with("sla", Value::Null), "classes.a.sla.within"),
        (
            with("sla", json!({"within": 4, "probability": 95})),
            "classes.a.sla.probability",
        ),
        (json!({"classes": plain, "concurrency": 0}), "concurrency"),
        (
            json!({"classes": {"a": class, "b": {"arrival_rate": 2e6, "service_time": 1}}, "admission": {"mean_delay": 1}}),
            "classes",
        ),
        (
            json!({"classes": plain, "admission": {"hold_time": 5}}),
            "admission",
        ),
        (
            json!({"classes": plain, "admission": {"delay_probability": 1}}),
            "admission.delay_probability",
        ),
        (
            json!({"classes": plain, "sessions": {"think_time": 10}}),
            "sessions.requests_per_session",
        ),
        (
            json!({"classes": plain, "sessions": sessions, "dispatch": "random"}),
            "dispatch",
        ),
        (
            json!({"classes": plain, "transient": {"duration": 60}}),
            "transient",
        ),
        (
            json!({"classes": plain, "sessions": sessions, "transient": {"duration": 60, "in_flight": 1}}),
            "transient.in_flight",
        ),
    ] {
        assert_eq!(
            ask(request.clone(), None).unwrap_err().field,
            field,
            "{request}"
        );
    }
}

fn odd_questions() -> impl Strategy<Value = Value> {
    let class = json!({"arrival_rate": 3, "service_time": "1s", "service_cv": 0.5, "sla": {"within": 4, "probability": 0.9}});
    let admission = json!({"delay_probability": 0.2, "blocking_probability": 0.1, "hold_time": 5, "retry_delay": "9s"});
    let sessions =
        json!({"think_time": 10, "requests_per_session": 2, "blocking_probability": 0.01});
    proptest::prop_oneof![
        with_odd_values(
            json!({"classes": {"a": class, "b": class}, "concurrency": 2, "dispatch": "random"})
        ),
        with_odd_values(json!({"classes": {"a": class}, "admission": admission})),
        with_odd_values(json!({"classes": {"a": class}, "sessions": sessions})),
    ]
}

proptest::proptest! {
    #![proptest_config(crate::property::seeded())]

    #[test]
    fn an_odd_question_is_refused_by_field_or_answered_with_shares(question in odd_questions()) {
        let Ok(request) = serde_json::from_value(question) else { return Ok(()) };
        match plan(&PlanRequest { quick: true, ..request }, None, Timestamp::UNIX_EPOCH) {
            Ok(plan) => for class in plan.classes.values() {
                proptest::prop_assert!((0.0..=1.0).contains(&class.attainment), "{class:?}");
            },
            Err(refusal) => proptest::prop_assert!(!refusal.field.is_empty()),
        }
    }
}

/// One class that states only 80% within 3 s.
fn learning_pool() -> PoolSettings {
    let mut pool = two_classes();
    pool.classes.truncate(1);
    pool.classes[0].sla = Some(Sla::new(3.0, 0.8));
    pool.learnt = Learnt {
        concurrency: true,
        dispatch: true,
        startup: true,
        service_times: vec!["a".to_owned()],
    };
    pool
}

/// A replica of 2.4 servers that is full at 4 requests a second.
fn learnt_state(servers_per_queue: f64) -> PoolState {
    let about = |value: f64| json!({"value": value, "low": value / 1.1, "high": value * 1.1});
    let learnt = json!({
        "stage": "known", "in_use": true, "samples": 50, "warm_up": 0, "planned_startup": 60,
        "concurrency": about(2.4), "dispatch": "random", "servers_per_queue": about(servers_per_queue),
        "classes": {"a": {"service_time": about(0.6), "cost": 0.25}},
    });
    PoolState {
        learnt: vec![serde_json::from_value(learnt).unwrap()],
        ..PoolState::default()
    }
}

#[test]
fn a_learnt_service_is_planned_as_whole_servers_of_the_same_throughput() {
    let settings = learning_pool();
    for (servers_per_queue, dispatch) in [(2.4, "random"), (30.0, "shared")] {
        let state = learnt_state(servers_per_queue);
        let configured = Configured {
            settings: &settings,
            state: Some(&state),
        };
        let learnt = ask(
            json!({"classes": {"a": {"arrival_rate": 100}}}),
            Some(configured),
        )
        .unwrap();
        let class = json!({"arrival_rate": 100, "service_time": 0.5, "sla": {"within": 3, "probability": 0.8}});
        let stated = ask(
            json!({"concurrency": 2, "dispatch": dispatch, "classes": {"a": class}}),
            None,
        )
        .unwrap();
        assert_eq!(learnt.table, stated.table);
        assert!(codes(&learnt).contains(&ReasonCode::Approximate));
        assert!(!codes(&stated).contains(&ReasonCode::Approximate));
    }
}

#[test]
fn first_guesses_are_never_planned_on() {
    let settings = learning_pool();
    let unmeasured = ClassState {
        service_time: settings.classes[0].service_time,
        service_cv: 1.0,
        ..ClassState::default()
    };
    let running = PoolState {
        classes: [("a".to_owned(), unmeasured)].into(),
        ..PoolState::default()
    };
    for state in [None, Some(&running)] {
        let configured = Some(Configured {
            settings: &settings,
            state,
        });
        let mut request = json!({"classes": {"a": {"arrival_rate": 100}}});
        let missing = |request: &Value| ask(request.clone(), configured).unwrap_err().field;
        assert_eq!(missing(&request), "classes.a.service_time");
        request["classes"]["a"]["service_time"] = json!(0.5);
        assert_eq!(missing(&request), "concurrency");
        request["concurrency"] = json!(2);
        assert_eq!(ask(request, configured).unwrap().load, 50.0);
    }
}

fn calls(within: f64, probability: f64) -> Value {
    let wait = json!({"within": within, "probability": probability});
    json!({"arrival_rate": 100.0 / 1800.0, "service_time": 180, "objectives": {"wait": wait}})
}

#[test]
fn a_call_centre_is_staffed_by_erlang_c() {
    // The usual worked example: 100 calls of 3 minutes in half an hour, and 80% answered in 20 s.
    let plan = ask(json!({"classes": {"calls": calls(20.0, 0.8)}}), None).unwrap();
    assert_eq!(plan.decision.replicas, 14);
    for (agents, level) in [(11, 0.390), (12, 0.640), (13, 0.796), (14, 0.888)] {
        let row = plan.table.iter().find(|row| row.servers == agents).unwrap();
        let share = row.objectives["calls"][&crate::model::Objective::Wait];
        assert!((share - level).abs() < 1e-3, "{row:?}");
    }
}

#[test]
fn the_stricter_of_the_wait_and_the_sla_sizes_the_plan() {
    let servers = |wait: f64| {
        let mut class = calls(wait, 0.8);
        class["sla"] = json!({"within": 720, "probability": 0.95});
        let plan = ask(json!({"classes": {"calls": class}}), None).unwrap();
        plan.decision.servers
    };
    assert_eq!((servers(20.0), servers(3_600.0)), (14, 12));
    let two = json!({"classes": {"a": calls(20.0, 0.8), "b": calls(3_600.0, 0.8)}});
    let options = ask(two, None).unwrap().decision.allocation.options;
    assert_eq!((options.shared, options.dedicated), (24, 25));
}

#[test]
fn what_a_plan_cannot_model_is_refused() {
    let limited = json!({"classes": {"calls": calls(20.0, 0.8)}, "admission": {"mean_delay": 1}});
    assert_eq!(ask(limited, None).unwrap_err().field, "classes");
    let wrong = ask(json!({"classes": {"calls": calls(20.0, 80.0)}}), None);
    assert_eq!(
        wrong.unwrap_err().field,
        "classes.calls.objectives.wait.probability"
    );
    let mut settings = two_classes();
    settings.classes[0].objectives =
        [(crate::model::Objective::PerToken, Sla::new(0.05, 0.9))].into();
    let configured = Configured {
        settings: &settings,
        state: None,
    };
    assert_eq!(ask(json!({}), Some(configured)).unwrap_err().field, "pool");
}
