//! What must hold of any placement.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::json;

use super::*;
use crate::property::{seeded, with_odd_values};

/// Small whole sizes and times, so that hosts fill exactly and events coincide.
fn random_case(seed: u64) -> (Vec<Host>, Vec<Vm>, Rules) {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut draw = |from: u32, to: u32| f64::from(random.random_range(from..=to));
    let centre =
        |number: f64| (seed.is_multiple_of(2) && number < 3.0).then(|| format!("dc{number}"));
    let hosts = (0..draw(1, 24) as usize)
        .map(|index| Host {
            data_centre: centre(draw(0, 1)),
            max_power: Some(100.0 * draw(1, 2)),
            ..host(
                &format!("h{index}"),
                [4.0 * draw(1, 2), 8.0 * draw(1, 2), 10.0],
            )
        })
        .collect();
    let vms = (0..60)
        .map(|index| {
            let start = draw(0, 20);
            let end = if draw(0, 9) == 0.0 {
                f64::INFINITY
            } else {
                start + draw(0, 15)
            };
            Vm {
                data_centre: centre(draw(0, 9)),
                ..vm(
                    &format!("v{index}"),
                    [draw(0, 9), draw(0, 9), draw(0, 4)],
                    start,
                    end,
                )
            }
        })
        .collect();
    let goal = [
        None,
        Some(MigrationGoal::Consolidate),
        Some(MigrationGoal::Balance),
    ][seed as usize % 3];
    let migration = goal.map(|goal| Migration {
        goal,
        budget: 3,
        every: 2.5,
    });
    (
        hosts,
        vms,
        Rules {
            when_full: if seed % 5 < 2 {
                WhenFull::Queue
            } else {
                WhenFull::Reject
            },
            migration,
            seed,
        },
    )
}

fn used_at(time: f64, hosts: &[Host], vms: &[Vm], stays: &[Stay]) -> Vec<Resources> {
    let mut used = vec![[0.0; 3]; hosts.len()];
    for stay in stays
        .iter()
        .filter(|stay| stay.from <= time && time < stay.to)
    {
        (0..3).for_each(|index| used[stay.host][index] += vms[stay.vm].size()[index]);
    }
    used
}

fn has_room(host: &Host, used: Resources, vm: &Vm) -> bool {
    vm.data_centre
        .as_deref()
        .is_none_or(|name| name == host.data_centre())
        && (0..3).all(|index| used[index] + vm.size()[index] <= host.capacity()[index])
}

#[test]
fn no_host_is_overfilled_and_no_vm_is_cut_short_or_lost() {
    let (mut moves, mut waits) = (0, 0);
    for (seed, policy) in (0..180).zip(PolicyName::ALL.into_iter().flat_map(|policy| [policy; 20]))
    {
        let (hosts, vms, rules) = random_case(seed);
        let stays = run(&hosts, &vms, policy, &rules, &mut { u64::MAX })
            .unwrap()
            .stays;
        for stay in &stays {
            let used = used_at(stay.from, &hosts, &vms, &stays)[stay.host];
            assert!(
                has_room(&hosts[stay.host], used, &Vm::default()),
                "seed {seed}"
            );
            assert!(
                has_room(&hosts[stay.host], [0.0; 3], &vms[stay.vm]),
                "seed {seed}"
            );
        }
        let mut moved_at = Vec::new();
        for (index, vm) in vms.iter().enumerate() {
            let own: Vec<&Stay> = stays.iter().filter(|stay| stay.vm == index).collect();
            let (Some(first), Some(last)) = (own.first(), own.last()) else {
                // It is left out only if there is no room: when it came, or even at the very end.
                let when = if rules.when_full == WhenFull::Queue {
                    1e9
                } else {
                    vm.start
                };
                let used = used_at(when, &hosts, &vms, &stays);
                let moved_since = rules.migration.is_some() && rules.when_full == WhenFull::Reject;
                assert!(
                    moved_since
                        || !hosts
                            .iter()
                            .zip(used)
                            .any(|(host, used)| has_room(host, used, vm)),
                    "seed {seed}"
                );
                continue;
            };
            assert!(
                first.from == vm.start
                    || (first.from > vm.start && rules.when_full == WhenFull::Queue)
            );
            assert_eq!(
                last.to - first.from,
                vm.end.unwrap_or(f64::INFINITY) - vm.start
            );
            for pair in own.windows(2) {
                assert!(pair[0].to == pair[1].from && pair[0].host != pair[1].host);
                assert_eq!(
                    hosts[pair[0].host].data_centre,
                    hosts[pair[1].host].data_centre
                );
                moved_at.push(pair[1].from);
            }
            waits += usize::from(first.from > vm.start);
        }
        assert!(
            moved_at
                .iter()
                .all(|time| moved_at.iter().filter(|other| *other == time).count() <= 3),
            "seed {seed}"
        );
        moves += moved_at.len();
    }
    assert!(moves > 100 && waits > 100, "{moves} moves, {waits} waits");
}

#[test]
fn every_vm_is_reported_a_seed_repeats_and_the_bound_holds() {
    for seed in 0..18 {
        let (hosts, vms, rules) = random_case(seed);
        let question = PlacementRequest {
            when_full: rules.when_full,
            migration: rules.migration,
            seed,
            ..request(&hosts, &vms, PolicyName::ALL[seed as usize / 2].name())
        };
        let placement = place(question.clone());
        assert_eq!(placement, place(question));
        assert!(
            vms.iter().all(|vm| placement.assignments[&vm.id].is_some()
                != placement.unplaced.contains_key(&vm.id))
        );
        assert!(placement.lower_bound.hosts <= placement.scores.peak_hosts);
        assert!(placement.lower_bound.energy_kwh <= placement.scores.energy_kwh + 1e-12);
    }
    let generated = |seed| {
        place(PlacementRequest {
            generate: Some(Workload {
                hosts: 9,
                vms: 80,
                ..Workload::default()
            }),
            seed,
            ..request(&[], &[], "random")
        })
    };
    assert_eq!(generated(1), generated(1));
    assert_ne!(generated(1).assignments, generated(2).assignments);
}

/// What each policy minimises, written straight from the chapter's equations.
fn cost(policy: PolicyName, hosts: &[Host], used: &[Resources], index: usize, vm: &Vm) -> f64 {
    let (host, own) = (&hosts[index], used[index]);
    let shares = [0, 1, 2].map(|resource| own[resource] / host.capacity()[resource]);
    match policy {
        PolicyName::Lif => {
            let mut after = used.to_vec();
            after[index] = [0, 1, 2].map(|resource| own[resource] + vm.size()[resource]);
            Scorer::new(hosts).balance(&after).host_imbalance
        }
        PolicyName::LifUtilisation => shares.iter().sum::<f64>() / 3.0,
        PolicyName::Zhcj => 1.0 / shares.iter().map(|share| 1.0 - share).product::<f64>(),
        PolicyName::Zhjz => (0..3)
            .map(|resource| {
                own[resource]
                    / used
                        .iter()
                        .map(|used| used[resource])
                        .sum::<f64>()
                        .max(1e-9)
            })
            .sum(),
        PolicyName::Mbfd => {
            host.max_power.unwrap()
                * (0.3 * vm.cpu / host.cpu + if own[0] == 0.0 { 0.7 } else { 0.0 })
        }
        _ => index as f64 + if own[0] == 0.0 { 1e3 } else { 0.0 },
    }
}

#[test]
fn each_policy_picks_what_a_search_of_every_host_picks() {
    for seed in 0..8 {
        let (hosts, vms, _) = random_case(seed);
        for name in PolicyName::ALL
            .into_iter()
            .filter(|name| *name != PolicyName::Random)
        {
            let (mut fleet, mut policy) = (Fleet::new(&hosts), name.start(0));
            let (mut used, mut next) = (vec![[0.0; 3]; hosts.len()], 0);
            for vm in vms.iter().filter(|vm| vm.cpu > 0.0) {
                let cost = |host: usize| match name {
                    PolicyName::RoundRobin => ((host + hosts.len() - next) % hosts.len()) as f64,
                    _ => cost(name, &hosts, &used, host, vm),
                };
                let least = (0..hosts.len())
                    .filter(|host| has_room(&hosts[*host], used[*host], vm))
                    .map(cost)
                    .reduce(f64::min);
                let ask = fleet.ask(vm.size(), vm.data_centre.as_deref());
                let chosen = policy.choose(&fleet, &ask);
                assert_eq!(chosen.is_some(), least.is_some());
                if let (Some(host), Some(least)) = (chosen, least) {
                    assert!(
                        cost(host) <= least + 1e-9,
                        "{name:?}, seed {seed}, {}",
                        vm.id
                    );
                    fleet.add(host, &ask);
                    (0..3).for_each(|index| used[host][index] += vm.size()[index]);
                    next = host + 1;
                }
            }
        }
    }
}

proptest::proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn an_odd_question_is_refused_by_field_or_accounts_for_every_vm(question in with_odd_values(json!({
        "hosts": [{"id": "a", "cpu": 32, "memory": 80, "bandwidth": 2000, "max_power": 300, "idle_power": 100}],
        "generate": {"vms": 8, "data_centres": 1, "interarrival": 10, "mean_duration": 60, "max_duration": 600},
        "policy": "mbfd",
        "when_full": "queue",
        "migration": {"goal": "balance", "budget": 2, "every": 30},
    }))) {
        let Ok(request) = serde_json::from_value::<PlacementRequest>(question) else { return Ok(()) };
        let vms = request.generate.unwrap().vms;
        match request.answer(PlacementLimits::SERVER) {
            Ok(PlacementReply::One(placement)) => proptest::prop_assert_eq!(placement.assignments.len(), vms),
            Ok(all) => panic!("one policy was asked for: {all:?}"),
            Err(refusal) => proptest::prop_assert!(!refusal.field.is_empty()),
        }
    }
}
