//! Seeded property tests, against brute force where there is any.

use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::super::heuristics::{Summary, groups};
use super::super::qed::Hedges;
use super::*;

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// Even on a logarithmic scale.
fn between(low: f64, high: f64) -> impl Strategy<Value = f64> {
    (low.ln()..high.ln()).prop_map(f64::exp)
}

prop_compose! {
    fn any_class(highest_load: f64)(
        load in between(0.01, highest_load),
        mean in between(0.2, 5.0),
        cv in prop_oneof![Just(1.0), Just(0.0), 0.1..3.0],
        probability in 0.5..0.999,
        spare in between(1.001, 3.0),
    ) -> Class {
        let service = Service::new(mean, cv);
        let within = spare * service.exceeded_by(1.0 - probability);
        Class { arrival_rate: load / mean, service, objective: Some(Deadline { within, probability }) }
    }
}

prop_compose! {
    fn any_limited_pool()(
        class in any_class(300.0),
        has_sla: bool,
        hold in prop_oneof![Just(0.0), between(0.01, 100.0)],
        delay_probability in option::of(0.01..0.9),
        blocking_probability in option::of(between(1e-6, 0.2)),
        mean_delay in option::of(between(0.001, 1.0)),
        retries: bool,
    ) -> LimitedPool {
        LimitedPool {
            classes: vec![Class { objective: class.objective.filter(|_| has_sla), ..class }],
            holding: hold * class.traffic().load,
            targets: Targets { delay_probability, blocking_probability, mean_delay },
            retries,
            room: 2.0,
        }
    }
}

const NO_GUESS: Capacity = Capacity {
    servers: 0,
    limit: 0,
};

fn meets_every_target(pool: &LimitedPool, servers: u32, limit: u32) -> bool {
    let Some(network) = pool.steady_state(Capacity { servers, limit }) else {
        return false;
    };
    let (found, targets) = (pool.performance(&network), pool.targets);
    let under = |value: f64, target: Option<f64>| target.is_none_or(|target| value <= target);
    let sla = pool.classes[0].objective;
    under(found.delay_probability, targets.delay_probability)
        && under(found.blocking_probability, targets.blocking_probability)
        && under(found.mean_delay, targets.mean_delay)
        && sla.is_none_or(|sla| pool.attainment(&network)[0] >= sla.probability)
}

/// The chance of each number at the servers, and that of a full network, from every state's weight.
fn every_state(network: &Network, places: u32) -> (Vec<f64>, f64) {
    let (mut at_servers, mut full, mut first) = (Vec::new(), 0.0, 1.0);
    for jobs in 0..=places {
        let (mut sum, mut weight) = (first, first);
        for holding in 1..=places - jobs {
            weight *= network.holding / f64::from(holding);
            sum += weight;
        }
        at_servers.push(sum);
        full += weight;
        first *= network.serving / f64::from(network.servers.min(jobs + 1));
    }
    let total: f64 = at_servers.iter().sum();
    (at_servers.iter().map(|w| w / total).collect(), full / total)
}

/// The fewest servers over all ways to put `classes` into `groups` or new ones.
fn every_partition(classes: &[usize], groups: &mut Vec<u64>, servers: &[u32]) -> u32 {
    let Some((class, rest)) = classes.split_first() else {
        return groups.iter().map(|&group| servers[group as usize]).sum();
    };
    groups.push(1 << class);
    let mut best = every_partition(rest, groups, servers);
    groups.pop();
    for index in 0..groups.len() {
        groups[index] ^= 1 << class;
        best = best.min(every_partition(rest, groups, servers));
        groups[index] ^= 1 << class;
    }
    best
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn the_answer_meets_every_sla_and_one_fewer_does_not(classes in vec(any_class(1e6), 1..4)) {
        let traffic: Traffic = classes.iter().map(Class::traffic).sum();
        let meets = |servers| classes.iter().all(|class| {
            let sla = class.objective.unwrap();
            traffic.wait(servers).attainment(&class.service, sla.within) >= sla.probability
        });
        let servers = fewest_shared(&classes, None);
        prop_assert!(meets(servers) && !meets(servers - 1));
    }

    #[test]
    fn more_load_or_a_stricter_sla_never_needs_fewer(class in any_class(1e5), factor in between(1.0001, 2.0)) {
        let sla = class.objective.unwrap();
        let servers = fewest_shared(&[class], None);
        let with = |sla| fewest_shared(&[Class { objective: Some(sla), ..class }], None);
        let busier = Class { arrival_rate: class.arrival_rate * factor, ..class };
        let slower = Deadline { within: sla.within * factor, ..sla };
        let rarer = Deadline { probability: sla.probability / factor, ..sla };
        prop_assert!(fewest_shared(&[busier], None) >= servers);
        prop_assert!(with(slower) <= servers && with(rarer) <= servers);
    }

    #[test]
    fn random_dispatch_never_needs_fewer(class in any_class(1e3), concurrency in 1..20u32) {
        let replicas = class.traffic()
            .fewest_replicas_at_random(concurrency, |wait| meets_objectives(&[class], wait));
        prop_assert!(replicas.unwrap() * concurrency >= fewest_shared(&[class], None));
    }

    #[test]
    fn the_network_equals_a_sum_over_every_state(
        serving in between(0.01, 60.0),
        holding in prop_oneof![Just(0.0), between(1e-4, 300.0)],
        servers in 1..40u32,
        limit in 1..160u32,
    ) {
        let network = Network { serving, holding, servers, limit };
        let found = network.performance();
        let (seen, _) = every_state(&network, limit - 1);
        let delayed: f64 = seen.iter().skip(servers as usize).sum();
        prop_assert!((found.delay_probability - delayed).abs() < 1e-8);
        prop_assert!((found.blocking_probability - every_state(&network, limit).1).abs() < 1e-8);
    }

    #[test]
    fn a_limit_that_is_never_reached_changes_nothing(class in any_class(300.0), spare in 1..9u32) {
        let traffic = class.traffic();
        let servers = traffic.fewest_stable() + spare;
        let network = Network { serving: traffic.load, holding: 50.0, servers, limit: 1_000_000 };
        let within = class.objective.unwrap().within;
        let unit = (f64::from(servers) - traffic.load) / traffic.wait(servers).rate;
        let late = network.queue().makes_late(&class.service, within, unit);
        prop_assert!((late - traffic.wait(servers).makes_late(&class.service, within)).abs() < 2e-5);
    }

    #[test]
    fn s_and_n_meet_every_target_and_one_fewer_does_not(pool in any_limited_pool()) {
        let Capacity { servers, limit } = pool.size(NO_GUESS);
        prop_assert!(meets_every_target(&pool, servers, limit));
        prop_assert_eq!(pool.protective_limit(servers, 0), limit);
        let far_off = Capacity { servers: 2 * servers, limit: 2 * limit };
        prop_assert_eq!(pool.size(far_off), Capacity { servers, limit });
        if servers > pool.traffic().fewest_stable() {
            prop_assert!(!meets_every_target(&pool, servers - 1, limit));
        }
        if pool.targets.blocking_probability.is_some() && limit > 1 {
            prop_assert!(!meets_every_target(&pool, servers, limit - 1));
        }
    }
}

proptest! {
    #![proptest_config(seeded(30))]

    #[test]
    fn the_best_partition_equals_brute_force(classes in vec(any_class(20.0), 1..7)) {
        let count = classes.len();
        let known: Vec<u32> = (0..1 << count).map(|group| group_servers(&classes, group)).collect();
        let servers = |group: u64| known[group as usize];
        let order: Vec<usize> = (0..count).collect();
        let best = Partition::best(count, servers);
        prop_assert_eq!(best.servers(), every_partition(&order, &mut Vec::new(), &known));

        let plain = Partition::shared(count, servers).servers().min(Partition::dedicated(count, servers).servers());
        for effort in [0, 40, 10_000] {
            let searched = Partition::search(count, std::slice::from_ref(&order), effort, servers);
            prop_assert!((best.servers()..=plain).contains(&searched.servers()));
            for found in [&best, &searched] {
                let mut placed: Vec<usize> = found.groups.iter().flat_map(|group| members(group.0)).collect();
                placed.sort_unstable();
                prop_assert_eq!(&placed, &order);
            }
        }
    }

    #[test]
    fn no_limit_lets_one_server_fewer_meet_a_blocking_target(pool in any_limited_pool(), target in 0.001..0.1) {
        let scale = (8.0 / (pool.traffic().load + pool.holding)).min(1.0);
        let mut pool = LimitedPool { holding: pool.holding * scale, ..pool };
        pool.classes[0].arrival_rate *= scale;
        pool.targets.blocking_probability = Some(target);
        let fewer = pool.size(NO_GUESS).servers - 1;
        prop_assert!(fewer == 0 || (1..80).all(|limit| !meets_every_target(&pool, fewer, limit)));
    }

    #[test]
    fn large_pools_approach_the_qed_limit(
        servers in prop_oneof![Just(0.0), -1.0..2.0],
        places in 0.3..3.0,
        hold in prop_oneof![Just(0.0), between(0.05, 200.0)],
    ) {
        let hedges = Hedges { servers, places };
        let load = OfferedLoad::steady(1e6, 1.0, hold);
        let Capacity { servers, limit } = hedges.capacity(load);
        let exact = Network { serving: load.serving, holding: load.holding, servers, limit }.performance();
        let limit = hedges.limit(hold);
        prop_assert!((exact.delay_probability - limit.delay_probability).abs() < 2e-3);
        prop_assert!((exact.blocking_probability * 1e3 - limit.scaled_blocking).abs() < 3e-3);
    }
}

#[test]
fn the_graph_rule_keeps_the_pair_with_the_more_alike_slas() {
    let class = |load, strictness| Summary { load, strictness };
    // An SLA difference of 50 in the printed units has the angle 22 degrees: a ratio of 0.404.
    assert_eq!(
        groups(&[class(10.0, 22.0), class(4.0, 27.0)]),
        Some(vec![1, 2])
    );
    assert_eq!(
        groups(&[class(10.0, 22.0), class(4.1, 27.0)]),
        Some(vec![3])
    );
    let chain = [class(10.0, 22.0), class(5.0, 24.8), class(1.0, 27.0)];
    assert_eq!(groups(&chain), Some(vec![0b110, 0b001]));
    assert_eq!(groups(&chain[..1]), None);
}
