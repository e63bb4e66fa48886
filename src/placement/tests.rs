use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;

fn host(id: &str, [cpu, memory, bandwidth]: Resources) -> Host {
    Host {
        id: id.to_owned(),
        cpu,
        memory,
        bandwidth: Some(bandwidth),
        ..Host::default()
    }
}

fn vm(id: &str, [cpu, memory, bandwidth]: Resources, start: f64, end: f64) -> Vm {
    Vm {
        id: id.to_owned(),
        cpu,
        memory,
        bandwidth,
        start,
        end: end.is_finite().then_some(end),
        data_centre: None,
    }
}

fn request(hosts: &[Host], vms: &[Vm], policy: &str) -> PlacementRequest {
    PlacementRequest {
        hosts: hosts.to_vec(),
        vms: vms.to_vec(),
        policy: Some(policy.to_owned()),
        ..PlacementRequest::default()
    }
}

fn place(request: PlacementRequest) -> Placement {
    request
        .answer(PlacementLimits::SERVER)
        .unwrap()
        .placements()[0]
        .clone()
}

fn hosts_of(placement: &Placement) -> String {
    placement
        .assignments
        .values()
        .map(|host| host.as_deref().unwrap_or("-"))
        .collect()
}

#[track_caller]
fn assert_close(actual: f64, expected: f64) {
    assert!(
        (actual - expected).abs() < 1e-9,
        "{actual} is not {expected}"
    );
}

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

#[test]
fn random_is_even_among_the_few_hosts_with_room() {
    let size =
        |index| [[1.0; 3], [2.0; 3], [3.0; 3]][usize::from(index >= 97) + usize::from(index == 99)];
    let hosts: Vec<Host> = (0..100)
        .map(|index| host(&index.to_string(), size(index)))
        .collect();
    let (fleet, mut policy) = (Fleet::new(&hosts), PolicyName::Random.start(1));
    let mut picks = [0; 100];
    (0..3_000).for_each(|_| picks[policy.choose(&fleet, &fleet.ask([2.0; 3], None)).unwrap()] += 1);
    assert!(
        picks[97..].iter().all(|count| (900..1_100).contains(count)),
        "{picks:?}"
    );
}

#[test]
fn scores_match_a_case_worked_by_hand() {
    let hosts = [host("a", [10.0; 3]), host("b", [30.0; 3])];
    let vms = [
        vm("1", [8.0, 4.0, 6.0], 0.0, 3_600.0),
        vm("2", [6.0, 12.0, 0.0], 0.0, 7_200.0),
    ];
    let placement = place(request(&hosts, &vms, "round-robin"));
    // Over two hours a averages (0.4, 0.2, 0.3), b (0.2, 0.4, 0), and both (0.25, 0.35, 0.075).
    let Scores {
        balance,
        hosts_used,
        peak_hosts,
        power_on_hours,
        energy_kwh,
    } = placement.scores;
    assert_close(balance.utilisation.mean, 0.225);
    assert_close(balance.makespan, 0.3);
    assert_close(balance.utilisation_efficiency, 0.2 / 0.3);
    assert_close(
        placement.hosts[0].imbalance,
        (0.0025 + 0.0025 + 0.050625) / 3.0,
    );
    assert_close(
        balance.host_imbalance,
        (0.055625 + 0.0025 + 0.0225 + 0.015625) / 6.0,
    );
    assert_close(
        balance.data_centre_imbalance,
        (0.025 + 0.025 + 0.05625) / 2.0,
    );
    assert_eq!((hosts_used, peak_hosts, power_on_hours), (2, 2, 3.0));
    assert_close(
        energy_kwh,
        (210.0 + 90.0 * 0.8 + 2.0 * (210.0 + 90.0 * 0.2)) / 1e3,
    );
    // Host b alone could hold both.
    assert_eq!(placement.lower_bound.hosts, 1);
    assert_close(
        placement.lower_bound.energy_kwh,
        (2.0 * 210.0 + 3.0 * (14.0 + 6.0)) / 1e3,
    );
    assert_close(placement.timeline[0].watts, 282.0 + 228.0);
    assert_eq!(placement.timeline.last().unwrap().hosts_on, 1);
}

#[test]
fn tenths_fill_a_host_exactly_and_room_is_free_at_the_instant_a_vm_ends() {
    let mut vms: Vec<Vm> = (0..4)
        .map(|index| vm(&index.to_string(), [0.1; 3], 0.0, 5.0))
        .collect();
    vms.push(vm("4", [0.3; 3], 5.0, 6.0));
    let placement = place(request(&[host("a", [0.3; 3])], &vms, "lif"));
    assert_eq!(hosts_of(&placement), "aaa-a");
    assert_eq!(placement.unplaced["3"], Unplaced::NoRoom);
}

#[test]
fn the_queue_serves_the_oldest_that_fits() {
    let vms = [
        vm("1", [2.0; 3], 0.0, 10.0),
        vm("2", [2.0; 3], 1.0, 6.0),
        vm("3", [1.0; 3], 2.0, 3.0),
        vm("4", [3.0; 3], 2.0, 3.0),
    ];
    let placement = place(PlacementRequest {
        when_full: WhenFull::Queue,
        ..request(&[host("a", [2.0; 3])], &vms, "onwid")
    });
    assert_eq!(Vec::from_iter(placement.waits.into_values()), [9.0, 13.0]);
    assert_eq!(placement.unplaced["4"], Unplaced::TooLarge);
}

#[test]
fn offline_policies_sort_vms_that_start_together() {
    let hosts = ["a", "b", "c"].map(|id| host(id, [10.0; 3]));
    let sized = [
        ("1", 4.0, 1.0),
        ("2", 4.0, 9.0),
        ("3", 6.0, 1.0),
        ("4", 6.0, 9.0),
    ];
    let vms = sized.map(|(id, cpu, end)| vm(id, [cpu, 1.0, 1.0], 0.0, end));
    let placed = |policy| hosts_of(&place(request(&hosts, &vms, policy)));
    assert_eq!(
        ["onwid", "mbfd", "ofwid"].map(placed),
        ["aabc", "abab", "baba"]
    );
}

#[test]
fn migration_empties_or_relieves_a_host() {
    let hosts = ["a", "b"].map(|id| host(id, [10.0; 3]));
    let vms = ["1", "2"].map(|id| vm(id, [3.0; 3], 0.0, 36_000.0));
    let hours = |policy, goal, budget| {
        let migration = Some(Migration {
            goal,
            budget,
            every: 3_600.0,
        });
        place(PlacementRequest {
            migration,
            ..request(&hosts, &vms, policy)
        })
        .scores
        .power_on_hours
    };
    assert_eq!(hours("round-robin", MigrationGoal::Consolidate, 0), 20.0);
    assert_eq!(hours("round-robin", MigrationGoal::Consolidate, 1), 11.0);
    assert_eq!(hours("mbfd", MigrationGoal::Balance, 1), 19.0);
}

#[test]
fn generated_vms_follow_their_distributions() {
    for durations in [Lengths::Exponential, Lengths::Uniform] {
        let vms = Workload {
            vms: 8_000,
            interarrival: Some(5.0),
            mean_duration: 100.0,
            durations,
            ..Workload::default()
        }
        .vms(3);
        let lengths = || vms.iter().map(|vm| vm.end.unwrap() - vm.start);
        let short = if durations == Lengths::Uniform {
            0.5
        } else {
            1.0 - (-1f64).exp()
        };
        assert!((lengths().sum::<f64>() / 8e3 - 100.0).abs() < 4.0);
        assert!(
            (lengths().filter(|length| *length < 100.0).count() as f64 / 8e3 - short).abs() < 0.02
        );
        assert!((vms[7_999].start / 8e3 - 5.0).abs() < 0.2);
        assert_eq!(vms.iter().filter(|vm| vm.cpu == 26.0).count(), 1_000);
    }
}

#[test]
fn a_wrong_or_costly_question_names_its_field() {
    let (hosts, vms) = ([host("a", [1.0; 3])], [vm("1", [1.0; 3], 0.0, 1.0)]);
    let field = |question: PlacementRequest, work| {
        question
            .answer(PlacementLimits {
                work,
                ..PlacementLimits::SERVER
            })
            .unwrap_err()
            .field
    };
    let huge = Some(Workload {
        vms: usize::MAX,
        ..Workload::default()
    });
    for (question, expected) in [
        (request(&hosts, &vms, "best"), "policy"),
        (request(&[], &vms, "lif"), "hosts"),
        (
            request(&[host("a", [f64::NAN; 3])], &vms, "lif"),
            "hosts[0].cpu",
        ),
        (
            request(&hosts, &[vms[0].clone(), vms[0].clone()], "lif"),
            "vms[1].id",
        ),
        (
            request(&hosts, &[vm("1", [1.0; 3], 2.0, 1.0)], "lif"),
            "vms[0].end",
        ),
        (
            PlacementRequest {
                generate: huge,
                ..request(&hosts, &[], "lif")
            },
            "generate.vms",
        ),
    ] {
        assert_eq!(field(question, u64::MAX), expected);
    }
    assert_eq!(field(request(&hosts, &vms, "all"), 200), "vms");
}
