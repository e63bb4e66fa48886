//! Histories from the simulator, whose service the fit is not told.

use super::replica::{Load, Replica};
use super::*;
use crate::backtest::{Comparison, Findings, Peer, Scenario, Staging, run};
use crate::import::trace::ClassTrace;
use crate::model::units::{DAY, HOUR, timestamp};
use crate::model::{ClassSettings, Learnt, Sla};
use crate::simulate::{Balancer, ExporterOptions, Faults, ServiceTruth, SimulatedPool};

const STEP: f64 = 300.0;

fn pool(within: f64) -> PoolSettings {
    let class = ClassSettings {
        name: "all".to_owned(),
        service_time: within / 3.0,
        service_cv: None,
        sla: Some(Sla::new(within, 0.95)),
        objectives: Default::default(),
    };
    PoolSettings {
        learnt: Learnt {
            concurrency: true,
            dispatch: true,
            startup: true,
            service_times: vec!["all".to_owned()],
        },
        ..PoolSettings::new("web", vec![class])
    }
}

/// Two cores, which 0.5 requests a second keep busy.
fn truth(balancer: Balancer) -> ServiceTruth {
    ServiceTruth {
        work: 4.0,
        io: 2.0,
        cv: 0.6,
        io_cv: 0.6,
        cores: 2.0,
        balancer,
        ..ServiceTruth::default()
    }
}

fn simulated(truth: &ServiceTruth, pool: &PoolSettings, replicas: u32) -> SimulatedPool {
    let unread = ExporterOptions::unread();
    let mut simulated = SimulatedPool::real(pool, truth, &unread, timestamp(0.0), 7);
    simulated.set_ready(replicas);
    simulated
}

/// The mean of 30,000 requests, at `rate` on each replica.
fn response_time(truth: &ServiceTruth, replicas: u32, rate: f64) -> f64 {
    let (mut simulated, rate) = (
        simulated(truth, &pool(1.0), replicas),
        rate * f64::from(replicas),
    );
    simulated.set_rates(&[rate]);
    simulated.run_until(30_000.0 / rate);
    simulated.close_period();
    let tally = simulated.parts[0].period.tally.total();
    tally.response_time().unwrap()
}

/// Ten replicas, whose utilisation rises from a fifth of `busiest` to that every four hours.
fn history(
    truth: &ServiceTruth,
    pool: &PoolSettings,
    busiest: f64,
    hours: f64,
    faults: impl Fn(f64) -> Faults,
) -> Trace {
    let mut simulated = simulated(truth, pool, 10);
    let (mut class, mut cpu) = (ClassTrace::default(), Vec::new());
    for row in 1..=(hours * HOUR / STEP) as u32 {
        let time = f64::from(row) * STEP;
        let wave = 0.6 - 0.4 * (std::f64::consts::TAU * time / (4.0 * HOUR)).cos();
        simulated.set_faults(faults(time / HOUR));
        simulated.set_rates(&[10.0 * busiest * wave * truth.cores / truth.work]);
        simulated.run_until(time);
        simulated.close_period();
        let tally = &simulated.parts[0].period.tally;
        let counts = tally.total();
        class.requests.push(Some(counts.ended()));
        class.response_time.push(counts.response_time());
        class.attainment.push(counts.attainment());
        class.error_rate.push(Some(counts.dropped / STEP));
        cpu.push(Some(tally.busy_seconds / STEP));
    }
    let trace = Trace::new("test", timestamp(20_000.0 * DAY), STEP, vec![class]);
    Trace {
        ready: vec![Some(10.0); cpu.len()],
        cpu,
        ..trace
    }
}

fn fits(pool: &PoolSettings, trace: &Trace) -> Fits {
    from_history(pool, trace, &(0..trace.steps()), None).unwrap()
}

fn findings(pool: &PoolSettings, trace: &Trace) -> Findings {
    let staging = Staging {
        warm_up: Some(4.0 * HOUR),
        ..Staging::default()
    };
    let scenario = Scenario::new(pool, trace, staging).unwrap();
    run(&scenario, trace, &Comparison::default(), &|_| ()).unwrap()
}

fn healthy(_hour: f64) -> Faults {
    Faults::default()
}

#[test]
fn the_formulas_give_the_simulators_waits() {
    for (balancer, cores, io) in [
        (Balancer::Random, 1.0, 0.5),
        (Balancer::Random, 2.5, 0.0),
        (Balancer::LeastRequest, 1.0, 0.0),
        (Balancer::LeastRequest, 2.0, 3.0),
    ] {
        let truth = ServiceTruth {
            io,
            cores,
            balancer,
            ..ServiceTruth::default()
        };
        let measured = response_time(&truth, 20, 0.7 * cores);
        let replica = Replica {
            balancer,
            cores,
            has_slots: false,
            work: 1.0,
            io,
        };
        let expected = replica.response_time(Load {
            rate: 0.7 * cores,
            replicas: 20.0,
            seconds: f64::INFINITY,
        });
        let ratio = (measured - io) / (expected - io);
        assert!((0.93..1.07).contains(&ratio), "{replica:?}: {ratio}");
    }
}

#[test]
fn a_history_that_nears_the_limit_gives_the_knee_with_or_without_its_cpu() {
    for balancer in [
        Balancer::Random,
        Balancer::RoundRobin,
        Balancer::LeastRequest,
    ] {
        let mut trace = history(&truth(balancer), &pool(20.0), 0.8, 12.0, healthy);
        for cpu in [trace.cpu.clone(), Vec::new()] {
            trace.cpu = cpu;
            let fitted = fits(&pool(20.0), &trace).cautious;
            assert!((5.6..6.4).contains(&fitted.unloaded_time()), "{fitted:?}");
            let true_time = |factor| response_time(&truth(balancer), 10, factor * fitted.knee_rate);
            let near = true_time(0.95)..true_time(1.2);
            assert!(near.contains(&fitted.knee_time), "{near:?} {fitted:?}");
        }
    }
}

#[test]
fn a_history_far_from_the_limit_gives_a_range_that_errs_low() {
    let mut trace = history(
        &truth(Balancer::LeastRequest),
        &pool(20.0),
        0.3,
        12.0,
        healthy,
    );
    trace.cpu.clear();
    let findings = findings(&pool(20.0), &trace);
    let learnt = findings.service.learnt.unwrap();
    let true_time = |rate| response_time(&truth(Balancer::LeastRequest), 10, rate);
    assert!(true_time(learnt.knee_rate) < learnt.knee_time, "{learnt:?}");
    assert!(
        learnt.knee_rate_at_best > 1.5 * learnt.knee_rate,
        "{learnt:?}"
    );
    let at_best = findings.saving_at_best.as_ref().unwrap();
    assert!(at_best.share > findings.saving.share);
    assert!(
        findings
            .verdict()
            .join(" ")
            .contains("with the best that fits")
    );
}

#[test]
fn a_history_that_missed_its_sla_says_so_and_its_replay_does_too() {
    let pool = pool(13.0);
    let trace = history(&truth(Balancer::Random), &pool, 0.7, 12.0, healthy);
    let findings = findings(&pool, &trace);
    let (class, scored) = (&trace.classes[0], 48..trace.steps());
    let sum = |figure: &dyn Fn(usize) -> f64| scored.clone().map(figure).sum::<f64>();
    let in_time = sum(&|row| class.requests[row].unwrap() * class.attainment[row].unwrap())
        / sum(&|row| class.requests[row].unwrap());
    assert!(in_time < 0.9, "{in_time}");
    let first = findings.entries().next().unwrap();
    assert_eq!(
        (first.name.as_str(), first.score.holds),
        ("recorded", false)
    );
    assert!((first.score.targets[0].value.unwrap() - in_time).abs() < 1e-9);
    let check = findings.check.unwrap();
    assert!(check.agrees, "{check:?}");
    assert!((check.attainment.unwrap().replayed - in_time).abs() < 0.02);
}

#[test]
fn a_replay_that_cannot_match_the_history_is_not_to_be_relied_on() {
    let mut trace = history(&truth(Balancer::Random), &pool(40.0), 0.4, 6.0, healthy);
    // No spread of times with a mean of 7 seconds puts half of them past 40.
    trace.classes[0].attainment.fill(Some(0.5));
    let verdict = findings(&pool(40.0), &trace).verdict();
    assert!(
        verdict[0].contains("does not match the history"),
        "{verdict:?}"
    );
}

#[test]
fn a_release_an_incident_and_failures_are_not_put_down_to_load() {
    let faults = |hour: f64| Faults {
        slow_work: if hour > 40.0 { 1.3 } else { 1.0 },
        slow_io: if (8.0..9.01).contains(&hour) {
            5.0
        } else {
            1.0
        },
        fail: 0.02,
        ..Faults::default()
    };
    let trace = history(&truth(Balancer::Random), &pool(20.0), 0.6, 60.0, faults);
    let fitted = fits(&pool(20.0), &trace).cautious;
    let costs: Vec<f64> = fitted.costs().1.collect();
    assert!(
        costs[20] == 1.0 && (costs[55] - 1.3).abs() < 0.05,
        "{costs:?}"
    );
    assert!(
        (0.44..0.55).contains(&fitted.replica.capacity()),
        "{}",
        fitted.replica.capacity()
    );
    let (usual, incident) = (fitted.faults_at(20.5 * HOUR), fitted.faults_at(8.5 * HOUR));
    assert!(
        usual.slow_io == 1.0 && (usual.fail - 0.02).abs() < 0.01,
        "{usual:?}"
    );
    assert!((4.0..6.0).contains(&incident.slow_io), "{incident:?}");
}

#[test]
fn a_stated_concurrency_is_used_unless_the_history_refutes_it() {
    let slots = ServiceTruth {
        work: 8.0,
        cores: 4.0,
        threads: 4,
        balancer: Balancer::Shared,
        ..ServiceTruth::default()
    };
    let stating = |concurrency| PoolSettings {
        concurrency,
        learnt: Learnt::default(),
        ..pool(30.0)
    };
    let idle = history(&slots, &pool(30.0), 0.3, 8.0, healthy);
    let Fits { cautious, hopeful } = fits(&stating(4), &idle);
    assert!(cautious.cores() == 4.0 && hopeful.cores() == 4.0);
    let busy = history(&slots, &pool(30.0), 0.96, 16.0, healthy);
    assert!(fits(&stating(100), &busy).cautious.replica.capacity() < 0.6);
}

#[test]
fn a_sample_of_heavy_traffic_gives_the_figures_of_the_whole() {
    let pool = PoolSettings {
        max_replicas: 1_000_000,
        ..pool(20.0)
    };
    let trace = history(&truth(Balancer::Random), &pool, 0.6, 8.0, healthy);
    // From about a hundred replicas on, a larger pool at the same load on each fares the same.
    let [(whole, _), (sample, reduction)] = [(10.0, 1e9), (10_000.0, 2e5)].map(|(scale, most)| {
        let staging = Staging {
            scale,
            most_requests: Some(most),
            ..Staging::default()
        };
        let scenario = Scenario::new(&pool, &trace, staging).unwrap();
        let score = Peer::Fixed.replay(&scenario, 10.0 * scale, &|_| ());
        (score, scenario.loads[0].reduction)
    });
    assert!(
        reduction.time > 2.0 && reduction.size > 2.0,
        "{reduction:?}"
    );
    let in_time = [&whole, &sample].map(|score| score.targets[0].value.unwrap());
    assert!((in_time[0] - in_time[1]).abs() < 0.004, "{in_time:?}");
    assert_eq!(sample.replica_hours, 1_000.0 * whole.replica_hours);
}

#[test]
fn odd_histories_give_a_service_or_none_but_never_panic() {
    let sound = history(&truth(Balancer::Random), &pool(20.0), 0.3, 3.0, healthy);
    let changes: [fn(&mut Trace, Option<f64>); 6] = [
        |trace, value| trace.ready.fill(value),
        |trace, value| trace.cpu.fill(value),
        |trace, value| trace.classes[0].requests.fill(value),
        |trace, value| trace.classes[0].response_time.fill(value),
        |trace, value| trace.classes[0].error_rate.fill(value),
        |trace, value| trace.classes[0].response_time[20] = value,
    ];
    for change in changes {
        for value in [None, Some(0.0), Some(1e-300), Some(1e15)] {
            let mut trace = sound.clone();
            change(&mut trace, value);
            if let Some(fits) = from_history(&pool(20.0), &trace, &(0..trace.steps()), Some(1.0)) {
                assert!(fits.cautious.replica.capacity().is_normal(), "{value:?}");
            }
        }
    }
}
