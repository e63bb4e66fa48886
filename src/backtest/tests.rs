//! Whole backtests on small scenarios whose answers are known.

use std::sync::Mutex;

use super::findings::Entry;
use super::score::Score;
use super::*;
use crate::decide::Controller;
use crate::import::trace::{ClassTrace, Trace};
use crate::model::units::{DAY, HOUR, timestamp};
use crate::model::{
    Admission, ClassSettings, Context, Dispatch, GroupSettings, PoolSettings, Scheduling, Sessions,
    Sla,
};

const STEP: f64 = 600.0;

fn class(name: &str, service_time: f64, within: f64) -> ClassSettings {
    ClassSettings {
        name: name.to_owned(),
        service_time,
        service_cv: None,
        sla: Some(Sla::new(within, 0.95)),
        objectives: Default::default(),
    }
}

fn pool() -> PoolSettings {
    PoolSettings::new("web", vec![class("all", 10.0, 50.0)])
}

/// Every class gets the rate that `rate` gives for the hour.
fn trace(pool: &PoolSettings, hours: f64, rate: impl Fn(f64) -> Option<f64>) -> Trace {
    let count = |row| Some(rate((f64::from(row) + 0.5) * STEP / HOUR)? * STEP);
    let class = |class: &ClassSettings| ClassTrace {
        name: class.name.clone(),
        requests: (0..(hours * HOUR / STEP) as u32).map(count).collect(),
        ..ClassTrace::default()
    };
    let classes = pool.classes.iter().map(class).collect();
    Trace::new("test", timestamp(20_000.0 * DAY), STEP, classes)
}

fn scenario(pool: &PoolSettings, trace: &Trace) -> Scenario {
    Scenario::new(pool, trace, Staging::default()).unwrap()
}

fn score(scenario: &Scenario, peer: Peer, setting: f64) -> Score {
    peer.replay(scenario, setting, &|_| ())
}

fn findings(pool: &PoolSettings, trace: &Trace, comparison: &Comparison) -> Findings {
    run(&scenario(pool, trace), trace, comparison, &|_| ()).unwrap()
}

fn entry<'a>(findings: &'a Findings, name: &str) -> &'a Entry {
    findings.policies.iter().find(|e| e.name == name).unwrap()
}

#[track_caller]
fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!(
        (value - expected).abs() <= tolerance,
        "{value} against {expected}"
    );
}

#[test]
fn a_fixed_pool_costs_its_size_and_attains_what_erlang_says() {
    let scenario = scenario(&pool(), &trace(&pool(), 40.0, |_| Some(0.3)));
    let score = score(&scenario, Peer::Fixed, 4.0);
    assert_eq!((score.replica_hours, score.replica_starts), (160.0, 0));
    assert_near(score.targets[0].value.unwrap(), 0.976_099, 0.006);
    // An hour begins every five minutes, and must end within the trace.
    assert_eq!(score.targets[0].windows, 39 * 12 + 1);
}

#[test]
fn one_bad_stretch_fails_the_windows_though_the_whole_passes() {
    let rate = |hour| {
        Some(if (5.0..5.17).contains(&hour) {
            0.9
        } else {
            0.3
        })
    };
    let score = score(
        &scenario(&pool(), &trace(&pool(), 16.0, rate)),
        Peer::Fixed,
        7.0,
    );
    let attained = &score.targets[0];
    assert!(attained.value > Some(0.95) && !score.holds, "{attained:?}");
    assert!((10..=16).contains(&attained.windows_missed), "{attained:?}");
}

#[test]
fn gaps_and_the_warm_up_are_not_scored() {
    let trace = trace(&pool(), 10.0, |hour| {
        (!(5.0..8.0).contains(&hour)).then_some(0.3)
    });
    let staging = Staging {
        warm_up: Some(2.0 * HOUR),
        ..Staging::default()
    };
    let scenario = Scenario::new(&pool(), &trace, staging).unwrap();
    assert_eq!(score(&scenario, Peer::Fixed, 6.0).replica_hours, 30.0);
    assert_near(scenario.busy_at(6.5 * HOUR), 3.0, 1e-6);
}

#[test]
fn policies_with_other_ticks_and_lead_ins_meet_the_same_requests() {
    let mut pool = pool();
    (pool.min_replicas, pool.max_replicas) = (5, 5);
    let trace = trace(&pool, 8.0, |hour| {
        Some(if hour < 5.0 { 0.0 } else { hour / 20.0 })
    });
    let staging = Staging {
        warm_up: Some(4.0 * HOUR),
        ..Staging::default()
    };
    let scenario = Scenario::new(&pool, &trace, staging).unwrap();
    let ours = replay(&scenario, &mut Ours::new(&scenario), &|_| ());
    for peer in [Peer::Knative, Peer::Hpa] {
        assert_eq!(
            score(&scenario, peer, 0.7).targets[0].value,
            ours.targets[0].value
        );
    }
}

#[test]
fn reactive_models_settle_near_their_target() {
    let mut pool = pool();
    pool.concurrency = 2;
    let scenario = scenario(&pool, &trace(&pool, 2.0, |_| Some(10.0)));
    for (peer, setting) in [
        (Peer::Hpa, 0.625),
        (Peer::Keda, 0.125),
        (Peer::Knative, 0.625),
    ] {
        assert_near(score(&scenario, peer, setting).mean_replicas, 80.0, 8.0);
    }
}

#[test]
fn only_those_who_plan_are_ready_for_a_daily_opening() {
    let mut pool = pool();
    pool.startup = 1_200.0;
    let open = |hour: f64| Some(f64::from((9.0..12.0).contains(&(hour % 24.0))));
    let scenario = scenario(&pool, &trace(&pool, 48.0, open));
    let attained = |peer, setting| score(&scenario, peer, setting).targets[0].value.unwrap();
    assert!(attained(Peer::Hpa, 0.7) < 0.9);
    assert!(attained(Peer::Predictive, 0.7) > 0.98);
    assert!(attained(Peer::Clairvoyant, 1.0) > 0.98);
}

#[test]
fn tuning_finds_the_smallest_pool_that_holds() {
    let trace = trace(&pool(), 4.0, |_| Some(0.4));
    let comparison = Comparison {
        tune: true,
        ..Comparison::default()
    };
    let findings = findings(&pool(), &trace, &comparison);
    let scenario = scenario(&pool(), &trace);
    let holds = |count: &f64| score(&scenario, Peer::Fixed, *count).holds;
    let smallest = (1..20).map(f64::from).find(holds);
    assert_eq!(entry(&findings, "fixed_tuned").setting, smallest);
    for tuned in findings.policies.iter().filter(|entry| entry.tuned) {
        assert!(tuned.score.holds, "{}", tuned.name);
    }
}

#[test]
fn progress_adds_up_and_a_seed_repeats() {
    let trace = trace(&pool(), 3.0, |_| Some(0.3));
    let json = |seed| {
        let staging = Staging {
            seed,
            ..Staging::default()
        };
        let scenario = Scenario::new(&pool(), &trace, staging).unwrap();
        let done = Mutex::new(0.0);
        let progress = |share| *done.lock().unwrap() += share;
        let findings = run(&scenario, &trace, &Comparison::default(), &progress);
        assert_near(*done.lock().unwrap(), 1.0, 1e-9);
        serde_json::json!(findings.unwrap())["policies"].take()
    };
    assert_eq!(json(1), json(1));
    assert_ne!(json(1), json(2));
}

#[test]
fn the_saving_is_counted_from_what_was_recorded() {
    let mut trace = trace(&pool(), 4.0, |_| Some(0.3));
    trace.ready = vec![Some(30.0); trace.steps()];
    let comparison = Comparison {
        price: Some(0.5),
        ..Comparison::default()
    };
    let findings = findings(&pool(), &trace, &comparison);
    assert_eq!(findings.saving.against, "recorded");
    assert_eq!(findings.baseline().cost, Some(60.0));
    let spared = 30.0 - findings.ours().score.mean_replicas;
    assert_near(
        findings.saving.money_per_month.unwrap(),
        spared * 0.5 * 730.0,
        1e-6,
    );
}

#[test]
fn a_cheaper_run_that_misses_the_sla_is_not_called_a_saving() {
    let mut pool = pool();
    pool.max_replicas = 2;
    let trace = trace(&pool, 2.0, |_| Some(0.3));
    let comparison = Comparison {
        settings: [(Peer::Fixed, 10.0)].into(),
        ..Comparison::default()
    };
    let findings = findings(&pool, &trace, &comparison);
    assert!(findings.saving.replica_hours > 0.0);
    assert!(findings.verdict()[0].starts_with("provisiond misses the SLA, where the fixed pool"));
    assert!(findings.notes[0].contains("max_replicas is 2"));
    let html = findings.html(&scenario(&pool, &trace));
    assert!(!html.contains("<dt>Saving</dt>") && html.contains("with the SLA missed"));
}

#[test]
fn a_dearer_run_says_so() {
    let mut pool = pool();
    pool.min_replicas = 20;
    let comparison = Comparison {
        settings: [(Peer::Fixed, 10.0)].into(),
        ..Comparison::default()
    };
    let findings = findings(&pool, &trace(&pool, 2.0, |_| Some(0.3)), &comparison);
    assert!(findings.verdict()[0].contains("but costs 100% more than the fixed pool"));
}

#[test]
fn groups_have_replicas_and_targets_of_their_own() {
    let mut pool = PoolSettings::new("web", vec![class("a", 10.0, 50.0), class("b", 20.0, 25.0)]);
    let group = |name: &str| GroupSettings {
        name: name.to_owned(),
        classes: vec![name.to_owned()],
    };
    pool.groups = vec![group("b"), group("a")];
    let score = score(
        &scenario(&pool, &trace(&pool, 24.0, |_| Some(0.3))),
        Peer::Fixed,
        12.0,
    );
    // Class a gets a third of the replicas; b's service alone is too slow.
    assert_near(score.targets[0].value.unwrap(), 0.976_099, 0.008);
    assert!(score.targets[1].value < Some(0.72) && !score.holds);
}

#[test]
fn a_pool_with_priorities_serves_in_the_order_decided() {
    let mut pool = PoolSettings::new("web", vec![class("a", 1.0, 99.0), class("b", 1.0, 99.0)]);
    pool.scheduling = Scheduling::Pdp;
    let start = timestamp(0.0);
    let mut decision = Controller::new(pool.clone()).decide(start, &Context::default());
    (decision.apply, decision.replicas) = (true, 1);
    decision.allocation.priority = vec!["b".to_owned(), "a".to_owned()];
    let mut simulated = crate::simulate::SimulatedPool::new(&pool, start, 1);
    simulated.set_rates(&[0.4, 0.3]);
    simulated.apply(&decision);
    simulated.run_until(100_000.0);
    let seen = simulated.observe().classes;
    // Cobham's waits, and one service time.
    assert_near(
        seen["a"].response_time.unwrap(),
        1.0 + 0.7 / (0.7 * 0.3),
        0.4,
    );
    assert_near(seen["b"].response_time.unwrap(), 2.0, 0.1);
}

#[test]
fn admission_and_session_pools_are_judged_by_their_own_targets() {
    let mut held = pool();
    held.classes[0].sla = None;
    held.admission = Some(Admission {
        delay_probability: Some(0.6),
        hold_time: Some(50.0),
        ..Admission::default()
    });
    let delayed = score(
        &scenario(&held, &trace(&held, 40.0, |_| Some(0.3))),
        Peer::Fixed,
        4.0,
    );
    assert_near(delayed.targets[0].value.unwrap(), 0.509_434, 0.03);
    assert!(delayed.holds);

    let mut users = pool();
    users.sessions = Some(Sessions {
        think_time: 50.0,
        requests_per_session: 10.0,
        blocking_probability: 0.01,
    });
    let scenario = scenario(&users, &trace(&users, 40.0, |_| Some(0.03)));
    let served = score(&scenario, Peer::Fixed, 4.0);
    assert_near(scenario.peak_replicas(), 3.0, 1e-6);
    assert_near(served.targets[0].value.unwrap(), 0.976_099, 0.012);
    assert_eq!(served.targets[1].value, Some(0.0));
}

#[test]
fn a_sample_of_heavy_traffic_gives_the_figures_of_the_whole() {
    let mut pool = PoolSettings::new("web", vec![class("all", 0.1, 0.5)]);
    pool.concurrency = 4;
    pool.dispatch = Dispatch::Random;
    pool.max_replicas = 5_000;
    // 60 million requests, which keep three quarters of 2,000 servers busy.
    let trace = trace(&pool, 7.0 / 6.0, |_| Some(15_000.0));
    let staging = Staging {
        most_requests: Some(3e5),
        ..Staging::default()
    };
    let scenario = Scenario::new(&pool, &trace, staging).unwrap();
    let reduction = scenario.loads[0].reduction;
    assert!(
        reduction.time > 5.0 && reduction.size > 5.0,
        "{reduction:?}"
    );
    let attained = score(&scenario, Peer::Fixed, 500.0).targets[0].value;
    assert_near(attained.unwrap(), 0.976_099, 0.006);
    assert_near(
        score(&scenario, Peer::Knative, 0.25).mean_replicas,
        1_510.0,
        30.0,
    );
}

#[test]
fn what_cannot_be_replayed_is_refused_with_the_mend() {
    let trace = trace(&pool(), 2.0, |hour| (hour < 1.0).then_some(0.3));
    let refusal = |change: fn(&mut Staging)| {
        let mut staging = Staging::default();
        change(&mut staging);
        Scenario::new(&pool(), &trace, staging)
            .unwrap_err()
            .to_string()
    };
    assert!(refusal(|s| s.warm_up = Some(DAY)).contains("--warm-up"));
    assert!(refusal(|s| s.warm_up = Some(HOUR)).contains("gap"));
    assert!(refusal(|s| s.until = Some(timestamp(0.0))).contains("--until"));
    assert!(refusal(|s| s.scale = 1e300).contains("--scale"));
    assert!(
        check_length(100.0 * DAY, 1.0)
            .unwrap_err()
            .to_string()
            .contains("--from")
    );
}

#[test]
fn jobs_that_nothing_times_take_as_long_as_they_stayed_and_wait_as_erlang_says() {
    let text = "[pools.jobs.classes.all]\nobjectives.wait = { within = '15s', probability = 0.8 }";
    let config = crate::config::Config::parse(text, "test.toml".as_ref()).unwrap();
    let pool = &config.pools["jobs"].settings;
    let mut trace = trace(pool, 80.0, |_| Some(0.3));
    // Three are worked on at a time, and in every other step more wait.
    let queued = |row| Some(f64::from(row % 2 * 40));
    trace.classes[0].queued = (0..480).map(queued).collect();
    trace.classes[0].in_flight = (0..480).map(|row| Some(3.0 + queued(row)?)).collect();
    let score = score(&scenario(pool, &trace), Peer::Fixed, 4.0);
    assert_near(
        score.targets[0].value.unwrap(),
        1.0 - 0.509_434 * (-1.5_f64).exp(),
        0.015,
    );
}
