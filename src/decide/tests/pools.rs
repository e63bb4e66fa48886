//! Pools with several classes, groups, admission limits and sessions.

use super::*;

const STRICT_AND_LAX: &str = r#"
classes.lax = { service_time = "1s", sla = { within = "8s", probability = 0.8 } }
classes.strict = { service_time = "1s", sla = { within = "3.2s", probability = 0.95 } }
"#;

#[test]
fn a_shared_pool_meets_every_classes_sla_and_gives_advice() {
    let mut web = Loop::new(pool("15s", STRICT_AND_LAX), &[12.0, 1.0]);
    let day = web.run(4.0 * HOUR);
    assert!(
        day.attainment(0) >= 0.8 && day.attainment(1) >= 0.95,
        "{}",
        day.attainment(1)
    );
    let last = day.decisions.last().unwrap();
    assert_eq!(last.allocation.options.shared, last.servers);
    assert!(last.allocation.options.best <= last.allocation.options.dedicated.min(last.servers));
}

#[test]
fn the_class_furthest_behind_goes_first() {
    let mut web = Loop::new(pool("15s", STRICT_AND_LAX), &[12.0, 1.0]);
    assert_eq!(
        web.run(HOUR).decisions.last().unwrap().allocation.priority,
        ["strict", "lax"]
    );
    web.tamper = Box::new(|observation| {
        observation.classes.get_mut("lax").unwrap().attainment = Some(0.5);
        true
    });
    assert_eq!(
        web.run(HOUR).decisions.last().unwrap().allocation.priority,
        ["lax", "strict"]
    );
}

#[test]
fn the_saving_of_priority_is_taken_only_where_it_is_enforced() {
    let mean_replicas = |scheduling: &str| {
        let mut web = Loop::new(
            pool(
                "15s",
                &format!("scheduling = \"{scheduling}\"\n{STRICT_AND_LAX}"),
            ),
            &[12.0, 2.0],
        );
        web.run(HOUR);
        if let Some(question) = web.controller.question() {
            web.controller.accept(question.answer());
        }
        let later = web.run(3.0 * HOUR);
        assert!(
            later.attainment(0) >= 0.8 && later.attainment(1) >= 0.95,
            "{scheduling}: {}",
            later.attainment(1)
        );
        assert_eq!(later.says(ReasonCode::PrioritySaving), scheduling != "fcfs");
        later.mean()
    };
    assert!(mean_replicas("hol") < mean_replicas("fcfs") - 0.5);
}

#[test]
fn each_group_of_a_dedicated_pool_has_its_own_count() {
    let mut web = Loop::new(
        pool(
            "15s",
            &format!("allocation = \"dedicated\"\n{STRICT_AND_LAX}"),
        ),
        &[12.0, 3.0],
    );
    let day = web.run(4.0 * HOUR);
    assert!(
        day.attainment(0) >= 0.8 && day.attainment(1) >= 0.95,
        "{}",
        day.attainment(1)
    );
    web.context.grant = Some(9);
    for decision in [day.decisions.last().unwrap(), &web.run(15.0).decisions[0]] {
        let [lax, strict] = &decision.groups[..] else {
            panic!("{decision:?}")
        };
        assert_eq!(lax.replicas + strict.replicas, decision.replicas);
        assert!(lax.replicas > strict.replicas && strict.replicas > 0);
    }
}

#[test]
fn admission_holds_the_delay_probability_through_a_wave() {
    let keys = "classes.vm.service_time = \"10s\"\nadmission = { delay_probability = 0.25, hold_time = \"50s\", retry_delay = \"100s\" }";
    let mut vms = Loop::new(pool("15s", keys), &[5.0]);
    let waves = vms.drive(6.0 * HOUR, |simulated| {
        simulated.set_rates(&[5.0 + 2.5 * (simulated.elapsed() / 1_500.0).sin()])
    });
    let delayed = waves.delayed / waves.admitted;
    assert!((0.1..0.27).contains(&delayed), "{delayed}");
    // The limit covers the hosts and the places held: six times the load, and a hedge.
    let last = waves.decisions.last().unwrap();
    assert!(
        (5..8).contains(&(last.admission_limit / last.servers)),
        "{last:?}"
    );
    assert!(waves.says(ReasonCode::AdmissionTarget));
}

#[test]
fn logged_on_users_get_their_sla_and_a_limit_above_their_number() {
    let mut app = Loop::new(
        web(
            "sessions = { think_time = \"10s\", requests_per_session = 20, blocking_probability = 0.01 }",
        ),
        &[0.5],
    );
    app.run(HOUR);
    let later = app.run(4.0 * HOUR);
    assert!(
        later.attainment(0) >= 0.95 && later.mean() < 27.0,
        "{} on {}",
        later.attainment(0),
        later.mean()
    );
    // Little's law gives 0.5 x 20 x 12 = 120 users.
    assert!((110..180).contains(&later.decisions.last().unwrap().admission_limit));
}
