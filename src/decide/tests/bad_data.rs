//! Data that is wrong, missing or late.

use jiff::{SignedDuration, Timestamp};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::SplitMix64;

use super::*;

#[test]
fn a_bad_number_is_unknown_and_the_pool_holds() {
    for bad in [f64::NAN, f64::INFINITY, f64::NEG_INFINITY, -1.0] {
        let mut web = Loop::settled(web(""), 10.0);
        let before = web.replicas();
        web.measure(move |measured| measured.arrival_rate = Some(bad));
        let blind = web.run_at(1.0, 20.0 * MINUTE);
        assert!(
            blind.fewest() >= before && blind.most() <= before + 2,
            "{bad}"
        );
        assert!(blind.says(ReasonCode::NoData));
        assert!(
            blind
                .reason(ReasonCode::SourceFault)
                .unwrap()
                .contains("arrival_rate of all")
        );
    }
}

#[test]
fn a_quiet_pusher_is_stale_after_the_stated_age() {
    let mut web = Loop::settled(web("fallback_replicas = 5"), 10.0);
    let before = web.replicas();
    web.tamper = Box::new(|_| false);
    assert!(!web.run(60.0).says(ReasonCode::StaleData));
    let stale = web.run_at(0.0, HOUR);
    assert!(stale.says(ReasonCode::StaleData));
    assert!(stale.fewest() >= before && stale.decisions.iter().all(|decision| decision.apply));
    assert_eq!(web.class().arrival_rate, None);
}

#[test]
fn a_source_that_fails_stops_a_shrink_under_way() {
    let mut web = Loop::settled(web(""), 20.0);
    web.run_at(10.0, MINUTE);
    let before = web.replicas();
    web.tamper = Box::new(|_| false);
    web.context.source_faults = vec!["Prometheus does not answer.".to_owned()];
    let blind = web.run(5.0 * MINUTE);
    assert!(before > 30 && blind.fewest() >= before);
    assert_eq!(
        blind.reason(ReasonCode::SourceFault).as_deref(),
        Some("Prometheus does not answer.")
    );
}

#[test]
fn one_missing_class_stops_shrinking_but_not_growth() {
    let mut web = Loop::new(
        web(
            "classes.other = { service_time = \"2s\", sla = { within = \"9s\", probability = 0.9 } }",
        ),
        &[5.0, 5.0],
    );
    web.run(HOUR);
    let before = web.replicas();
    web.tamper = Box::new(|observation| observation.classes.remove("other").is_some());
    web.simulated.set_rates(&[2.0, 5.0]);
    assert!(web.run(20.0 * MINUTE).fewest() >= before);
    web.simulated.set_rates(&[15.0, 5.0]);
    web.run(5.0 * MINUTE);
    assert!(web.replicas() >= steady_servers(19.0));
}

#[test]
fn a_glitch_in_any_field_is_neither_obeyed_nor_learnt() {
    let glitches: [fn(&mut Measurement); 4] = [
        |measured| measured.arrival_rate = Some(10_000.0),
        |measured| measured.service_time = Some(2_000.0),
        |measured| measured.response_time = Some(2_000.0),
        |measured| measured.in_flight = Some(20_000.0),
    ];
    for (index, glitch) in glitches.into_iter().enumerate() {
        let mut web = Loop::settled(web(""), 10.0);
        web.measure(glitch);
        let during = web.run(15.0);
        assert_eq!(during.says(ReasonCode::Glitch), index == 0);
        web.measure(|_| {});
        let after = web.run(HOUR);
        assert!(
            during.most().max(after.most()) <= steady_servers(10.0) + 5,
            "{index}: {} {}",
            during.most(),
            after.most()
        );
        assert!((web.class().service_time - 2.0).abs() < 0.1);
    }
}

#[test]
fn a_real_surge_of_any_size_is_believed() {
    let mut web = Loop::settled(web(""), 1.0);
    assert!(
        web.run_at(100.0, 15.0).most() >= 200,
        "requests in flight confirm it at once"
    );

    let mut web = Loop::new(super::web(""), &[1.0]);
    web.measure(|measured| {
        *measured = Measurement {
            arrival_rate: measured.arrival_rate,
            ..Measurement::default()
        }
    });
    web.run(HOUR);
    assert!(web.run_at(100.0, 15.0).most() < 10);
    assert!(web.run(15.0).most() >= 200, "a second sample confirms it");
}

#[test]
fn rates_that_ramp_up_after_an_outage_do_not_shrink_the_pool() {
    let mut web = Loop::settled(web(""), 10.0);
    let before = web.replicas();
    web.tamper = Box::new(|_| false);
    web.run(10.0 * MINUTE);
    let mut filled = 0.0;
    web.measure(move |measured| {
        filled += 0.05;
        measured.arrival_rate = measured
            .arrival_rate
            .map(|rate| rate * f64::min(filled, 1.0));
    });
    assert!(web.run(4.0 * MINUTE).fewest() >= before);
    assert!(web.run(10.0 * MINUTE).fewest() >= steady_servers(9.3));
}

#[test]
fn a_load_that_really_fell_during_an_outage_is_followed_in_the_end() {
    let mut web = Loop::settled(web(""), 10.0);
    web.tamper = Box::new(|_| false);
    web.run_at(5.0, 10.0 * MINUTE);
    web.tamper = Box::new(|_| true);
    web.run(30.0 * MINUTE);
    assert!(web.replicas() <= steady_servers(5.0) + 4);
}

#[test]
fn with_nothing_known_the_count_is_left_alone() {
    let mut controller = Controller::new(web("fallback_replicas = 5"));
    let now: Timestamp = MONDAY.parse().unwrap();
    let decision = controller.decide(now, &Context::default());
    assert!(!decision.apply);
    assert_eq!(decision.reasons[0].code(), ReasonCode::NoData);

    for (running, expected) in [(20, 20), (0, 5)] {
        let outcome = Outcome {
            executor: "test".into(),
            requested: Some(running),
            ..Outcome::default()
        };
        let decision = controller.clone().decide(
            now,
            &Context {
                outcomes: vec![outcome],
                ..Context::default()
            },
        );
        assert_eq!((decision.apply, decision.replicas), (true, expected));
    }
}

#[test]
fn late_repeated_and_future_observations_change_nothing() {
    let mut web = Loop::settled(web(""), 10.0);
    let (now, saved) = (web.simulated.time(), web.controller.save(Vec::new()));
    for offset in [-3_600, -15, 0, 600] {
        let observation = Observation {
            time: Some(now + SignedDuration::from_secs(offset)),
            ..web.simulated.observation()
        };
        assert_eq!(
            web.controller.observe(now, &observation).unwrap_err().field,
            "time"
        );
        assert!(web.controller.save(Vec::new()) == saved);
    }
    let mut misnamed = web.simulated.observation();
    misnamed.classes.insert("al".into(), Measurement::default());
    assert_eq!(
        web.controller.observe(now, &misnamed).unwrap_err().field,
        "classes.al"
    );
}

#[test]
fn a_clock_that_is_set_back_does_not_stop_the_steering() {
    let mut web = Loop::settled(web(""), 10.0);
    let earlier = Loop::starting(super::web(""), &[20.0], "2026-03-01T12:00:00Z");
    web.simulated = earlier.simulated;
    web.tamper = Box::new(|_| false);
    assert!(web.run(15.0).most() >= steady_servers(9.3));
    web.tamper = Box::new(|_| true);
    web.run(10.0 * MINUTE);
    assert!(web.replicas() >= steady_servers(19.0));
}

#[test]
fn no_values_cause_a_panic_or_a_count_out_of_bounds() {
    let values = [
        0.0,
        1e-300,
        1e-9,
        0.5,
        1.0,
        3.0,
        40.0,
        1e4,
        1e8,
        1e10,
        1e300,
        -1.0,
        f64::NAN,
    ];
    let kinds = [
        "",
        "dispatch = \"random\"\nconcurrency = 8",
        "admission = { delay_probability = 0.2, hold_time = \"9s\", retry_delay = \"1m\" }",
        "sessions = { think_time = \"9s\", requests_per_session = 5, blocking_probability = 0.01 }",
    ];
    let mut random = SplitMix64::seed_from_u64(1);
    for kind in kinds.into_iter().cycle().take(24) {
        let mut controller =
            Controller::new(web(&format!("min_replicas = 2\nmax_replicas = 90\n{kind}")));
        let mut now: Timestamp = MONDAY.parse().unwrap();
        for _ in 0..40 {
            now += SignedDuration::from_millis(
                *[1, 15_000, 15_000, 15_000, 900_000, 3_000_000_000]
                    .choose(&mut random)
                    .unwrap(),
            );
            let mut value = || {
                values
                    .choose(&mut random)
                    .copied()
                    .filter(|_| random.random_bool(0.8))
            };
            let measured = Measurement {
                arrival_rate: value(),
                service_time: value(),
                response_time: value(),
                attainment: value(),
                in_flight: value(),
                completion_rate: value(),
                error_rate: value(),
                queued: value(),
                response_histogram: value()
                    .zip(value())
                    .map(|(within, share)| vec![Bucket { within, share }]),
                ..Measurement::default()
            };
            let observation = Observation {
                time: Some(now),
                ready: value().map(|ready| ready as u32),
                window: value(),
                cpu: value(),
                classes: [("all".to_owned(), measured)].into(),
                ..Observation::default()
            };
            controller.observe(now, &observation).unwrap();
            let decision = controller.decide(now, &Context::default());
            check_consistent(&decision);
            assert!((2..=90).contains(&decision.replicas));
            let class = &controller.state().classes["all"];
            assert!(
                class.service_time.is_finite()
                    && class.predicted_attainment.is_none_or(f64::is_finite),
                "{class:?}"
            );
        }
        assert!(
            controller
                .outlook(now)
                .points
                .iter()
                .all(|point| point.load_high.is_finite())
        );
        assert!(!controller.demand().curve.is_empty());
    }
}
