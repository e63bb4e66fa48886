//! The simulator against closed forms.

use super::*;

fn unit_class(load: f64) -> SimulatedClass {
    SimulatedClass::new(load, Service::exponential(1.0))
}

fn experiment(servers: u32, admission_limit: Option<u32>) -> Experiment {
    Experiment {
        servers,
        admission_limit,
        most_requests: 300_000,
        seed: 7,
    }
}

/// The truth must be near the estimate, and the interval narrow enough for that to mean something.
#[track_caller]
fn assert_covers(interval: Interval, truth: f64, widest: f64) {
    assert!(
        (interval.mean - truth).abs() <= 2.0 * interval.half_width && interval.half_width < widest,
        "{interval:?} against {truth}"
    );
}

fn tally_of(system: System, servers: u32, seconds: f64) -> Tally {
    let mut simulator = Simulator::new(system, servers, 3);
    simulator.run_until(seconds);
    simulator.take_tally()
}

#[test]
fn one_queue_agrees_with_erlang_c() {
    for (load, servers, within, attainment, delayed) in [
        (0.6, 1, 3.0, 0.698_806, 0.6),
        (3.0, 4, 5.0, 0.976_099, 0.509_434),
        (36.0, 40, 3.0, 0.943_384, 0.411_562),
    ] {
        let system = System::new(vec![unit_class(load).with_sla(within, 0.9)]);
        let estimate = experiment(servers, None).estimate(&system, 0.0);
        assert_covers(estimate.attainment[0], attainment, 0.01);
        assert_covers(estimate.delay_probability, delayed, 0.04);
    }
}

#[test]
fn a_queue_on_each_replica_is_many_small_pools() {
    let mut system = System::new(vec![unit_class(15.0).with_sla(5.0, 0.9)]);
    system.servers_per_queue = Some(4);
    let estimate = experiment(20, None).estimate(&system, 0.0);
    assert_covers(estimate.attainment[0], 0.976_099, 0.01);
    assert_covers(estimate.delay_probability, 0.509_434, 0.02);
}

#[test]
fn other_service_times_agree_with_pollaczek_khinchine() {
    let two_values = Service::empirical(&[0.5, 1.5, f64::NAN]).unwrap();
    for (service, cv) in [
        (Service::with_cv(1.0, 0.0), 0.0),
        (Service::with_cv(1.0, 0.7), 0.7),
        (two_values, 0.5),
    ] {
        let system = System::new(vec![SimulatedClass::new(0.6, service)]);
        let estimate = experiment(1, None).estimate(&system, 0.0);
        assert_covers(estimate.mean_delay, 0.75 * (1.0 + cv * cv), 0.05);
    }
}

#[test]
fn the_share_within_matches_the_draws() {
    for service in [
        Service::exponential(2.0),
        Service::with_cv(2.0, 0.4),
        Service::empirical(&[1.0, 2.0, 9.0]).unwrap().with_mean(2.0),
    ] {
        let expected = service.share_within(2.5);
        let system = System::new(vec![SimulatedClass::new(10.0, service).with_sla(2.5, 0.5)]);
        let seen = tally_of(system, 1_000, 5_000.0).total().attainment();
        assert!((seen.unwrap() - expected).abs() < 0.008, "{seen:?}");
    }
}

#[test]
fn head_of_the_line_agrees_with_cobham() {
    let mut system = System::new(vec![unit_class(0.4), unit_class(0.3)]);
    system.discipline = Discipline::Hol(vec![1, 0]);
    let tally = tally_of(system, 1, 400_000.0);
    for (class, expected) in tally.classes.iter().zip([0.7 / (0.7 * 0.3), 0.7 / 0.7]) {
        let delay = class.delay_seconds() / class.served;
        assert!((delay / expected - 1.0).abs() < 0.05, "{delay}");
    }
}

#[test]
fn pdp_evens_out_the_margins() {
    let margins = |discipline| {
        let classes = [(3.0, 0.9), (5.0, 0.8)].map(|(x, y)| unit_class(4.5).with_sla(x, y));
        let mut system = System::new(classes.to_vec());
        system.discipline = discipline;
        let tally = tally_of(system, 10, 20_000.0);
        let [strict, lax] = [0, 1].map(|class| tally.classes[class].attainment().unwrap());
        (strict - 0.9, lax - 0.8)
    };
    let (strict, lax) = margins(Discipline::Fcfs);
    assert!(strict < 0.0 && lax > 0.1, "{strict} {lax}");
    let decaying = Discipline::Pdp {
        memory: 500.0,
        refresh: 15.0,
    };
    for discipline in [Discipline::LIFETIME_PDP, decaying] {
        let (strict, fairer) = margins(discipline);
        assert!(strict > 0.0 && fairer > 0.0 && fairer < lax, "{strict}");
    }
}

#[test]
fn only_decaying_counters_forgive_an_old_outage() {
    let rank_after = |memory| {
        let classes = vec![unit_class(1.0).with_sla(1.0, 0.9); 2];
        let refresh = 0.0;
        let mut order = priority::Priority::new(&Discipline::Pdp { memory, refresh }, &classes);
        for second in 0..2_000 {
            order.record(f64::from(second), &classes, 0, second >= 1_000);
        }
        order.rank(0)
    };
    assert!((rank_after(f64::INFINITY) - 0.4).abs() < 1e-9);
    assert!((rank_after(100.0) + 0.1).abs() < 1e-3);
}

#[test]
fn holding_and_retries_agree_with_the_product_form() {
    let mut system = System::new(vec![unit_class(10.0)]);
    system.after_service = AfterService::Hold { time: 5.0 };
    let lost = experiment(13, Some(70)).estimate(&system, 0.0);
    assert_covers(lost.delay_probability, 0.224_71, 0.015);
    assert_covers(lost.blocking_probability, 0.027_684, 0.004);
    system.retry_delay = Some(100.0);
    let retried = experiment(13, Some(70)).estimate(&system, 0.0);
    assert_covers(retried.delay_probability, 0.257_303, 0.015);
}

#[test]
fn sessions_agree_with_the_product_form() {
    let mut system = System::new(vec![unit_class(0.05).with_sla(3.0, 0.9)]);
    system.after_service = AfterService::Session {
        think_time: 10.0,
        requests: 20.0,
    };
    let estimate = experiment(3, Some(20)).estimate(&system, 0.0);
    assert_covers(estimate.attainment[0], 0.946_198, 0.002);
    assert_covers(estimate.blocking_probability, 0.005_007, 0.004);
}

#[test]
fn overload_sheds_the_excess_and_loses_count_of_nothing() {
    let mut class = unit_class(20.0).with_sla(3.0, 0.9);
    class.timeout = 15.0;
    let tally = tally_of(System::new(vec![class]), 10, 2_000.0);
    let all = tally.total();
    assert_eq!(all.arrivals, all.ended() + all.in_flight);
    assert!((all.dropped / all.ended() - 0.5).abs() < 0.02);
    assert!((tally.busy_seconds / tally.seconds - 10.0).abs() < 0.05);
    assert!(all.in_flight < 400.0);
}

#[test]
fn requests_wait_for_the_first_server() {
    for servers_per_queue in [None, Some(2)] {
        let mut system = System::new(vec![unit_class(1.0)]);
        system.servers_per_queue = servers_per_queue;
        let mut simulator = Simulator::new(system, 0, 1);
        simulator.run_until(100.0);
        let waiting = simulator.take_tally().total();
        assert!(waiting.served == 0.0 && waiting.in_flight > 50.0);
        simulator.set_rates([0.0]);
        simulator.set_servers(4);
        simulator.run_until(1_000.0);
        assert_eq!(simulator.take_tally().total().served, waiting.in_flight);
    }
}

#[test]
fn traffic_follows_the_rates_whatever_the_servers_and_steps() {
    let arrivals = |servers, steps: u32| {
        let mut simulator = Simulator::new(System::new(vec![unit_class(0.0); 2]), servers, 5);
        for (phase, rates) in [[30.0, 0.0], [0.0, 0.0], [10.0, 20.0]].iter().enumerate() {
            simulator.set_rates(*rates);
            for step in 1..=steps {
                simulator.run_until(500.0 * (phase as f64 + f64::from(step) / f64::from(steps)));
            }
        }
        let tally = simulator.take_tally();
        [0, 1].map(|class| tally.classes[class].arrivals)
    };
    let [first, second] = arrivals(50, 1);
    assert!((first - 20_000.0).abs() < 500.0 && (second - 10_000.0).abs() < 400.0);
    assert_eq!(arrivals(25, 77), [first, second]);
}

#[test]
fn intervals_cover_the_truth_about_as_often_as_they_claim() {
    let system = System::new(vec![unit_class(3.0).with_sla(5.0, 0.9)]);
    let covers = |seed: &u64| {
        let run = Experiment {
            seed: *seed,
            ..experiment(4, None)
        };
        let estimate = run.estimate(&system, 0.04);
        let delayed = estimate.delay_probability;
        assert!(estimate.settled && delayed.half_width <= 0.04);
        (delayed.mean - 0.509_434).abs() <= delayed.half_width
    };
    assert!((0..100).filter(covers).count() >= 88);
}

fn fewest(system: &System, guess: u32) -> Option<Fewest> {
    let search = Search {
        guess,
        most_requests: 1_000_000,
        seed: 1,
    };
    let found = search.fewest_servers(system)?;
    assert!(found.requests <= search.most_requests);
    Some(found)
}

#[test]
fn the_search_finds_the_formulas_answer_from_any_guess() {
    for (load, within, probability, servers) in [(0.6, 3.0, 0.8, 2), (3.0, 5.0, 0.95, 4)] {
        let system = System::new(vec![unit_class(load).with_sla(within, probability)]);
        for guess in [0, servers, 90] {
            let found = fewest(&system, guess).unwrap();
            let bounds = (found.at_least, found.servers, found.at_most);
            assert_eq!(bounds, (servers, servers, Some(servers)));
        }
    }
}

#[test]
fn priority_needs_fewer_servers_than_fcfs() {
    // Hu's second case, for which FCFS needs 10.
    let classes = [(0.6, 3.0, 0.95), (3.6, 5.0, 0.8)];
    let classes = classes.map(|(load, x, y)| unit_class(load).with_sla(x, y));
    let mut system = System::new(classes.to_vec());
    let fcfs = fewest(&system, 10).unwrap();
    assert_eq!(fcfs.servers, 10);
    system.discipline = Discipline::Hol(vec![0, 1]);
    assert!(fewest(&system, 10).unwrap().servers <= 10);

    let classes = [(2.0, 2.0, 0.83), (17.0, 6.0, 0.8)];
    let classes = classes.map(|(load, x, y)| unit_class(load).with_sla(x, y));
    system = System::new(classes.to_vec());
    let fcfs = fewest(&system, 22).unwrap();
    system.discipline = Discipline::LIFETIME_PDP;
    assert!(fewest(&system, 22).unwrap().servers < fcfs.servers);
}

#[test]
fn the_search_gives_up_where_there_is_no_answer() {
    for (load, probability) in [(3.0, 0.96), (0.0, 0.9), (f64::NAN, 0.9), (1e300, 0.9)] {
        let system = System::new(vec![unit_class(load).with_sla(3.0, probability)]);
        assert_eq!(fewest(&system, 5), None);
    }
}

#[test]
fn a_fleet_cancels_its_newest_replicas_first() {
    let mut roster = roster::Roster::new(2);
    roster.scale_to(5, 60.0);
    roster.scale_to(9, 75.0);
    roster.scale_to(4, 90.0);
    roster.advance(59.0);
    assert_eq!((roster.ready(), roster.replicas()), (2, 4));
    roster.advance(60.0);
    assert_eq!((roster.ready(), roster.next_ready()), (4, f64::INFINITY));
    roster.scale_to(1, 120.0);
    assert_eq!(roster.ready(), 1);
}

#[test]
fn invented_traffic_has_days_weekends_and_noise() {
    let monday = 1_772_409_600.0;
    let at = |traffic: Traffic, hours: f64| traffic.rate(monday + hours * 3_600.0);
    let calm = Traffic {
        noise: 0.0,
        surges: 0.0,
        ..Traffic::new(100.0, 1)
    };
    for (hours, rate) in [(14.0, 100.0), (2.0, 20.0), (134.0, 64.0), (182.0, 100.0)] {
        assert!((at(calm, hours) - rate).abs() < 1e-6, "{hours}");
    }
    let noisy = Traffic { noise: 0.1, ..calm };
    let error = |hour| (at(noisy, f64::from(hour)) / at(calm, f64::from(hour))).ln();
    let spread = ((0..4_000).map(|hour| error(hour).powi(2)).sum::<f64>() / 4_000.0).sqrt();
    assert!((spread - 0.1).abs() < 0.01, "{spread}");
    assert_ne!(at(noisy, 9.0), at(Traffic { seed: 2, ..noisy }, 9.0));
}
