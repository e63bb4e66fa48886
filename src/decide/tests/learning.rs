//! Pools that learn their service. `tests/scenarios/only-sla-*.toml` has their closed loops.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::SplitMix64;

use super::*;
use crate::simulate::{ExporterOptions, Faults, ServiceTruth, Traffic};

const ONLY_SLA: &str = "classes.all.sla = { within = \"5s\", probability = 0.95 }";

fn real(keys: &str, truth: &str, rate: f64) -> Loop {
    let settings = pool("15s", keys);
    let truth: ServiceTruth = toml::from_str(truth).unwrap();
    let exporter: ExporterOptions = toml::from_str("with = [\"cpu\"]").unwrap();
    let simulated = SimulatedPool::real(&settings, &truth, &exporter, MONDAY.parse().unwrap(), 3);
    Loop::around(simulated, settings, &[rate])
}

#[test]
fn a_learning_pool_restored_at_any_tick_decides_as_if_it_had_not_been() {
    let run = |restores: bool| {
        let mut web = real(ONLY_SLA, "cores = 2\ntimeout = 20\nwarm_up = 60", 8.0);
        let mut decisions = Vec::new();
        for tick in 0..360 {
            let slow_work = if tick < 200 { 1.0 } else { 1.8 };
            (web.simulated).set_faults(Faults {
                slow_work,
                ..Faults::default()
            });
            if restores {
                let (settings, saved) =
                    (web.controller.settings(), web.controller.save(Vec::new()));
                web.controller = Controller::restore(settings.clone(), &saved).unwrap();
            }
            decisions.extend(web.run(15.0).decisions);
        }
        (
            decisions,
            web.controller.state(),
            web.controller.load_curves(),
        )
    };
    let (plain, restored) = (run(false), run(true));
    let is_troubled = |made: &Decision| {
        made.reasons
            .iter()
            .any(|why| why.code() == ReasonCode::SlaMissed)
    };
    assert!(
        plain.0.iter().any(is_troubled),
        "the run must include trouble"
    );
    assert!(plain == restored);
}

#[test]
fn the_learnt_capacity_is_that_of_the_closed_form() {
    // One slot on each replica, chosen at random, is M/M/1: exp(-(1 - rate) x 5) are late, which is 5% at 0.401.
    let mut web = real(ONLY_SLA, "cores = 1\nthreads = 1", 8.0);
    web.drive(5.0 * HOUR, |simulated| {
        simulated.set_rates(&[8.0 + 3.0 * (simulated.elapsed() / 600.0).sin()]);
    });
    let learnt = web.controller.state().learnt.remove(0);
    let capacity = learnt.capacity.unwrap();
    assert!((capacity.value / 0.401 - 1.0).abs() < 0.12, "{learnt:?}");
    assert!(capacity.low <= capacity.value && capacity.high.is_none_or(|high| high > 0.35));
    assert_eq!(
        (learnt.stage, learnt.dispatch),
        (LearningStage::Known, Some(Dispatch::Random))
    );
}

#[test]
fn true_values_are_not_overruled_by_surges_or_by_a_dependencys_hiccups() {
    let keys = "concurrency = 4\nclasses.all = { service_time = \"1s\", sla = { within = \"5s\", probability = 0.95 } }";
    let mut web = real(
        keys,
        "cores = 4\nthreads = 4\nbalancer = \"shared\"\ntimeout = 30",
        10.0,
    );
    let hours = web.drive(8.0 * HOUR, |simulated| {
        let minute = simulated.elapsed() / MINUTE % 160.0;
        simulated.set_rates(&[if (40.0..55.0).contains(&minute) {
            22.0
        } else {
            10.0
        }]);
        let fail = if (120.0..123.0).contains(&minute) {
            0.6
        } else {
            0.0
        };
        simulated.set_faults(Faults {
            fail,
            ..Faults::default()
        });
    });
    assert!(hours.says(ReasonCode::SlaMissed));
    assert_eq!(hours.reason(ReasonCode::Overruled), None);
}

#[test]
fn a_large_pin_teaches_nothing_of_the_margin() {
    let traffic = Traffic {
        noise: 0.2,
        ..Traffic::new(1.5, 5)
    };
    let keys = "startup = \"10m\"\nclasses.all = { service_time = \"40s\", sla = { within = \"160s\", probability = 0.95 } }";
    let day = |web: &mut Loop, days: f64| {
        web.drive(days * 24.0 * HOUR, |simulated| {
            simulated.set_rates(&[traffic.rate(units::epoch_seconds(simulated.time()))]);
        })
    };
    let mut web = Loop::new(pool("1m", keys), &[0.3]);
    day(&mut web, 1.0);
    web.context.manual = Some(Manual::Pin(400));
    day(&mut web, 5.0);
    web.context.manual = None;
    let after = day(&mut web, 1.0);
    assert!(after.windows_met() >= 0.95, "{}", after.windows_met());
}

/// Figures that mostly last, so that the learner takes them, and now and then leap.
#[test]
fn no_run_of_figures_makes_a_learning_pool_panic_or_show_what_is_not_a_number() {
    let sizes = [
        0.0, 1e-9, 1e-3, 0.3, 1.0, 1.0, 4.0, 25.0, 25.0, 300.0, 1e4, 1e8,
    ];
    let kinds = [
        "",
        "min_replicas = 0\nclasses.more.sla = { within = \"20ms\", probability = 0.9999 }",
        "concurrency = 3\ndispatch = \"random\"",
        "admission = { delay_probability = 0.2 }",
        "sessions = { think_time = \"9s\", requests_per_session = 5, blocking_probability = 0.01 }",
    ];
    for (seed, kind) in (0..6).zip(kinds.into_iter().cycle()) {
        let mut random = SplitMix64::seed_from_u64(seed);
        let settings = pool("15s", &format!("{ONLY_SLA}\nmax_replicas = 90\n{kind}"));
        let mut controller = Controller::new(settings.clone());
        let mut figures = [25.0, 0.0, 1.0, 1.0, 25.0, 8.0, 4.0, 60.0].map(Some);
        let mut now: jiff::Timestamp = MONDAY.parse().unwrap();
        for tick in 0..240 {
            now += jiff::SignedDuration::from_secs(*[15, 15, 15, 300].choose(&mut random).unwrap());
            for figure in figures
                .iter_mut()
                .filter(|_| random.random_bool(0.03))
                .collect::<Vec<_>>()
            {
                *figure = sizes.choose(&mut random).copied().filter(|_| tick % 5 > 0);
            }
            let [
                completion_rate,
                error_rate,
                response_time,
                attainment,
                in_flight,
                ready,
                cpu,
                window,
            ] = figures;
            let measured = Measurement {
                completion_rate,
                error_rate,
                response_time,
                attainment,
                in_flight,
                ..Measurement::default()
            };
            let classes = settings.classes.iter();
            let observation = Observation {
                time: Some(now),
                ready: ready.map(|ready| ready as u32),
                cpu,
                window,
                classes: classes
                    .map(|class| (class.name.clone(), measured.clone()))
                    .collect(),
                ..Observation::default()
            };
            controller.observe(now, &observation).unwrap();
            let decision = controller.decide(now, &Context::default());
            check_consistent(&decision);
            assert!(decision.replicas <= 90, "seed {seed}");
            if tick % 20 == 19 {
                let shown = format!("{:?} {:?}", controller.state(), controller.load_curves());
                assert!(
                    !shown.contains("NaN") && !shown.contains(": inf"),
                    "seed {seed}: {shown}"
                );
            }
        }
        assert!(!controller.demand().curve.is_empty());
        assert!(
            controller
                .outlook(now)
                .points
                .iter()
                .all(|point| point.load.is_finite())
        );
    }
}
