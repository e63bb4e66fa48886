//! Values computed independently of this crate. The mean service time is 1.

use super::super::heuristics::strictness;
use super::super::qed::Hedges;
use super::*;

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!(
        (found - expected).abs() <= tolerance,
        "{found} is not {expected}"
    );
}

#[test]
fn response_times_of_mmm() {
    for (load, servers, within, attainment, delay_probability) in [
        (0.001, 1, 3.0, 0.950063346161, 0.001),
        (0.6, 1, 3.0, 0.698805788088, 0.6),
        (3.0, 4, 5.0, 0.976099357815, 0.509433962264),
        (3.000000001, 4, 5.0, 0.976099357758, 0.509433962684),
        (3.9, 4, 10.0, 0.613682197343, 0.945114164205),
        (36.0, 40, 3.0, 0.943383611486, 0.4115624767),
        (170.0, 172, 4.0, 0.966863016866, 0.824315848212),
        (999.5, 1000, 5.0, 0.845508851236, 0.980484296189),
        (1000.0, 1032, 3.0, 0.949854684208, 0.223063347722),
        (100000.0, 100316, 3.0, 0.95017751304, 0.224091450876),
        (1000000.0, 1000001, 6.0, 0.982667361254, 0.99874758959),
        (1000000.0, 1001000, 3.0, 0.950201792993, 0.223501824169),
    ] {
        let service = Service::new(1.0, 1.0);
        let wait = Traffic::new(load, &service).wait(servers);
        assert_near(wait.attainment(&service, within), attainment, 1e-9);
        assert_near(wait.probability, delay_probability, 1e-9);
    }
}

#[test]
fn fewest_servers() {
    for (load, within, probability, servers) in [
        (0.01, 3.0, 0.8, 1),
        (0.6, 3.0, 0.8, 2),
        (0.6, 3.0, 0.95, 4),
        (3.0, 5.0, 0.95, 4),
        (3.6, 5.0, 0.8, 4),
        (40.0, 3.0, 0.95, 52),
        (40.0, 2.0, 0.85, 45),
        (1000.0, 4.7, 0.99, 1009),
        (1000.0, 7.0, 0.999, 1009),
        (100000.0, 3.0, 0.95, 100134),
    ] {
        assert_eq!(
            fewest_shared(&[class(load, within, probability)], None),
            servers
        );
    }
}

#[test]
fn shared_dedicated_and_best() {
    type Case = (&'static [(f64, f64, f64)], [u32; 3]);
    let cases: [Case; 8] = [
        (&[(0.6, 3.0, 0.8), (3.0, 5.0, 0.95)], [5, 6, 5]),
        (&[(0.6, 3.0, 0.95), (3.6, 5.0, 0.8)], [10, 8, 8]),
        (&[(12.4, 5.0, 0.8), (0.4, 2.0, 0.85)], [17, 15, 15]),
        (
            &[(1.4, 3.0, 0.95), (6.7, 4.7, 0.99), (7.9, 5.0, 0.8)],
            [25, 25, 24],
        ),
        (
            &[(1.3, 3.0, 0.95), (0.7, 4.0, 0.9), (5.2, 5.0, 0.8)],
            [14, 13, 12],
        ),
        (
            &[
                (1.1, 2.0, 0.85),
                (1.6, 2.5, 0.9),
                (18.6, 5.0, 0.8),
                (2.3, 3.0, 0.95),
            ],
            [34, 33, 30],
        ),
        (
            &[
                (2.2, 3.0, 0.95),
                (1.6, 4.0, 0.9),
                (4.0, 4.7, 0.99),
                (1.4, 5.0, 0.95),
                (7.8, 4.7, 0.99),
                (8.5, 5.0, 0.8),
            ],
            [36, 40, 35],
        ),
        (
            &[
                (0.7, 5.0, 0.95),
                (15.0, 3.0, 0.95),
                (3.3, 2.5, 0.9),
                (5.7, 4.0, 0.9),
                (5.3, 2.5, 0.9),
                (6.7, 4.0, 0.9),
                (3.2, 5.0, 0.8),
                (25.2, 5.0, 0.8),
            ],
            [80, 85, 77],
        ),
    ];
    for (classes, expected) in cases {
        let classes: Vec<Class> = classes
            .iter()
            .map(|&(load, x, y)| class(load, x, y))
            .collect();
        let servers = |group| group_servers(&classes, group);
        let found = [
            Partition::shared(classes.len(), servers),
            Partition::dedicated(classes.len(), servers),
            Partition::best(classes.len(), servers),
        ];
        assert_eq!(found.map(|partition| partition.servers()), expected);
    }
}

#[test]
fn qed_limits() {
    for (servers, places, theta, g, f, alpha, g_with_retries) in [
        (1.0, 1.0, 0.2, 0.177753, 0.085223, 0.13255, 0.204245),
        (1.0, 0.5, 0.2, 0.152149, 0.149164, 0.327614, 0.19385),
        (0.5, 1.0, 0.2, 0.385237, 0.138295, 0.302947, 0.468692),
        (1.0, 1.0, 1.0, 0.137806, 0.132588, 0.199187, 0.170883),
        (1.5, 2.0, 0.02, 0.083466, 0.005273, 0.005774, 0.08438),
    ] {
        let hedges = Hedges { servers, places };
        let (lost, retried) = (
            hedges.limit(1.0 / theta),
            hedges.limit_with_retries(1.0 / theta),
        );
        assert_near(lost.delay_probability, g, 1e-6);
        assert_near(lost.scaled_blocking, f, 1e-6);
        assert_near(retried.scaled_blocking, alpha, 1e-6);
        assert_near(retried.delay_probability, g_with_retries, 1e-6);
    }
}

#[test]
fn qed_hedges() {
    for (delay_probability, room, theta, beta, eta) in [
        (0.1, 2.0, 1.0, 1.37649, 2.025059),
        (0.25, 2.0, 1.0, 0.88046, 2.074523),
        (0.4, 2.0, 1.0, 0.592139, 2.145177),
        (0.1, 2.0, 0.2, 1.408453, 2.024747),
        (0.25, 2.0, 0.2, 0.922097, 2.052368),
        (0.4, 2.0, 0.2, 0.636172, 2.093418),
        (0.1, 2.0, 0.02, 1.418592, 2.038546),
        (0.25, 2.0, 0.02, 0.934385, 2.048373),
        (0.4, 2.0, 0.02, 0.650131, 2.06021),
    ] {
        let hedges = Hedges::for_delay(delay_probability, room, 1.0 / theta, true);
        assert_near(hedges.servers, beta, 1e-6);
        assert_near(hedges.places, eta, 1e-6);
    }
}

#[test]
fn the_tandem_network() {
    for (load, servers, limit, theta, delay, blocking, delay_with_retries) in [
        (10.0, 13, 70, 0.2, 0.22471, 0.027684, 0.257303),
        (10.0, 13, 67, 0.2, 0.198337, 0.043314, 0.245169),
        (10.0, 12, 69, 0.2, 0.348169, 0.036835, 0.409807),
        (50.0, 57, 323, 0.2, 0.196126, 0.01184, 0.224226),
        (100.0, 110, 632, 0.2, 0.187468, 0.008615, 0.215375),
        (100.0, 105, 627, 0.2, 0.393027, 0.013829, 0.476632),
        (1000.0, 1032, 6103, 0.2, 0.17769, 0.002647, 0.20367),
        (1000.0, 1016, 6087, 0.2, 0.38551, 0.004309, 0.467324),
        (5000.0, 5071, 30229, 0.2, 0.177991, 0.001201, 0.204397),
    ] {
        let network = Network {
            serving: load,
            holding: load / theta,
            servers,
            limit,
        };
        assert_near(network.performance().delay_probability, delay, 1e-6);
        assert_near(network.performance().blocking_probability, blocking, 1e-6);
        let retried = network.with_retries().unwrap().performance();
        assert_near(retried.delay_probability, delay_with_retries, 1e-6);
    }
}

#[test]
fn logged_on_users() {
    for (logons, servers, limit, leave, think_rate, within, attainment, blocking, users) in [
        (0.5, 1, 3, 0.1, 0.1, 3.0, 0.920218, 0.947369, 2.945471),
        (0.05, 3, 20, 0.05, 0.1, 3.0, 0.946198, 0.005007, 10.987872),
        (0.1, 3, 40, 0.05, 0.1, 3.0, 0.885558, 0.000949, 22.849545),
        (0.1, 10, 20, 0.1, 0.1, 3.0, 0.950213, 0.00464, 10.948959),
        (0.1, 4, 40, 0.05, 0.1, 3.0, 0.942063, 0.000264, 22.167125),
        (0.075, 2, 60, 0.05, 0.1, 3.0, 0.727347, 1e-06, 18.428387),
        (
            5.0,
            108,
            1200,
            0.05,
            0.1,
            3.0,
            0.947975,
            0.000333,
            1103.594835,
        ),
    ] {
        let network = Network {
            serving: logons / leave,
            holding: logons / leave / think_rate,
            servers,
            limit,
        };
        let service = Service::new(1.0, 1.0);
        let late = service.tail(within) + network.queue().makes_late(&service, within, 1.0);
        assert_near(1.0 - late, attainment, 1e-6);
        assert_near(network.performance().blocking_probability, blocking, 1e-6);
        assert_near(network.mean_occupancy(), users, 1e-6);
    }
}

/// Hu's Tables 4.3 and 4.4, which print ten times the difference.
#[test]
fn sla_differences() {
    let g = |(within, probability)| {
        strictness(
            &Service::new(1.0, 1.0),
            Deadline {
                within,
                probability,
            },
        )
    };
    assert_near(g((2.5, 0.9)) - g((4.5, 0.85)), 2.258, 0.005);
    assert_near(g((3.0, 0.95)) - g((5.0, 0.85)), 8.345, 0.005);
}
