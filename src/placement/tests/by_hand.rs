//! Small cases whose answers are known.

use super::*;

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
