//! Bounds, grants, overrides, and what executors report.

use super::*;

fn outcome(result: Execution) -> Vec<Outcome> {
    vec![Outcome {
        executor: "kubernetes".into(),
        result,
        ..Outcome::default()
    }]
}

#[test]
fn a_grant_caps_the_pool_and_says_which_sla_suffers() {
    let mut web = Loop::settled(web(""), 10.0);
    web.context.grant = Some(15);
    let capped = web.run(2.0 * HOUR);
    assert_eq!((capped.fewest(), capped.most()), (15, 15));
    assert!(
        capped
            .reason(ReasonCode::GrantLimit)
            .unwrap()
            .contains("Expect all to reach 0%")
    );
    assert!(web.controller.demand().replicas >= steady_servers(9.5));

    web.context.grant = None;
    web.run(30.0 * MINUTE);
    assert!(
        web.run(HOUR).mean() < f64::from(steady_servers(10.0)) + 3.0,
        "the misses were not the margin's fault"
    );
}

#[test]
fn the_pools_own_bounds_hold() {
    let mut web = Loop::settled(web("min_replicas = 6\nmax_replicas = 12"), 10.0);
    assert!(web.run(15.0).says(ReasonCode::MaxReplicas));
    assert_eq!(web.replicas(), 12);
    web.context.budget = Some(2);
    assert!(web.run(15.0).says(ReasonCode::BudgetLimit));
    assert_eq!(web.replicas(), 6);
}

#[test]
fn a_pin_wins_over_everything_and_a_pause_applies_nothing() {
    let mut web = Loop::settled(web(""), 10.0);
    web.context = Context {
        manual: Some(Manual::Pin(40)),
        grant: Some(5),
        ..Context::default()
    };
    assert!(
        web.run(MINUTE)
            .decisions
            .iter()
            .all(|decision| decision.apply && decision.replicas == 40)
    );
    web.context = Context {
        manual: Some(Manual::Pause),
        ..Context::default()
    };
    let paused = web.run(MINUTE);
    assert!(
        paused
            .decisions
            .iter()
            .all(|decision| !decision.apply && decision.replicas == 40)
    );
    assert!(paused.says(ReasonCode::Paused));
}

#[test]
fn a_second_writer_is_reported_and_its_zero_respected() {
    let mut web = Loop::settled(web(""), 10.0);
    web.context.outcomes = outcome(Execution::Conflict("an HPA has the same target".into()));
    assert!(
        web.run(15.0)
            .reason(ReasonCode::Conflict)
            .unwrap()
            .contains("an HPA")
    );
    web.context.outcomes = outcome(Execution::Failed("timed out".into()));
    assert!(web.run(15.0).says(ReasonCode::ExecutorFailed));
    web.context.outcomes = outcome(Execution::StoppedByOther);
    let stopped = web.run(15.0);
    assert!(stopped.says(ReasonCode::StoppedByOther) && !stopped.decisions[0].apply);
}

#[test]
fn a_dry_run_advises_the_same_whatever_really_runs() {
    for running in [21, 80] {
        let mut web = Loop::new(web(""), &[10.0]);
        web.context.dry_run = true;
        web.simulated.parts[0].set_ready(running);
        web.run(2.0 * HOUR);
        let advice = web.run(6.0 * HOUR);
        assert!(
            (advice.mean() - f64::from(steady_servers(10.0)) - 1.0).abs() < 1.5,
            "{running}: {}",
            advice.mean()
        );
        assert!(!advice.says(ReasonCode::NeverReady));
    }
}

#[test]
fn the_demand_curve_predicts_what_the_simulator_measures() {
    let mut web = Loop::settled(web(""), 10.0);
    let demand = web.controller.demand();
    assert_eq!(demand.curve[0].replicas, 1);
    assert!(demand.curve.is_sorted_by(
        |a, b| a.replicas < b.replicas && a.attainment["all"] <= b.attainment["all"] + 1e-9
    ));
    for point in demand
        .curve
        .iter()
        .filter(|point| [23, 25].contains(&point.replicas))
    {
        web.context.manual = Some(Manual::Pin(point.replicas));
        let measured = web.run(2.0 * HOUR).attainment(0);
        assert!(
            (measured - point.attainment["all"]).abs() < 0.02,
            "{point:?} against {measured}"
        );
    }
    assert!(demand.curve.iter().any(|point| point.replicas == 23));
}

#[test]
fn nothing_is_applied_before_the_count_that_runs_can_be_read() {
    let mut web = Loop::new(web(""), &[1.0]);
    web.tamper = Box::new(|observation| {
        observation.ready = None;
        true
    });
    let as_found = |result, requested| Outcome {
        result,
        requested,
        is_as_found: true,
        ..Outcome::default()
    };
    web.context.outcomes = vec![as_found(Execution::Failed("no answer".into()), None)];
    assert!(web.run(300.0).decisions.iter().all(|made| !made.apply));
    web.context.outcomes = vec![as_found(Execution::Done, Some(40))];
    let first = web.run(15.0).decisions.remove(0);
    assert_eq!((first.apply, first.replicas), (true, 40));
}

#[test]
fn an_older_reading_does_not_replace_a_newer_one() {
    let mut web = Loop::settled(web(""), 1.0);
    web.tamper = Box::new(|observation| {
        observation.ready = Some(5);
        true
    });
    for (age, ready) in [(14.0, 5), (0.0, 20)] {
        web.context.outcomes = vec![Outcome {
            ready: Some(20),
            age,
            ..Outcome::default()
        }];
        web.run(15.0);
        assert_eq!(web.controller.state().ready, Some(ready));
    }
}
