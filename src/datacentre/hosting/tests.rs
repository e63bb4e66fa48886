use rand::{RngExt, SeedableRng};

use super::*;
use crate::model::units::timestamp;

/// Hosts of 8 CPUs, and pools `a`, `b` and `c` whose replicas take 2, 3 and 9.
fn settings(hosts: usize, policy: PolicyName, migrations_per_hour: u32) -> HostingSettings {
    let host = |index| Host {
        id: format!("h{index}"),
        cpu: 8.0,
        memory: 32.0,
        ..Host::default()
    };
    let replica = |(pool, cpu): (&str, f64)| {
        (
            pool.to_owned(),
            Replica {
                size: [cpu, 4.0, 0.0],
                data_centre: None,
            },
        )
    };
    HostingSettings {
        hosts: (0..hosts).map(host).collect(),
        policy,
        migrations_per_hour,
        replicas: [("a", 2.0), ("b", 3.0), ("c", 9.0)].map(replica).into(),
    }
}

fn fresh(hosts: usize, migrations_per_hour: u32) -> Hosting {
    Hosting::new(
        settings(hosts, PolicyName::Mbfd, migrations_per_hour),
        &HostingState::default(),
    )
}

fn resize(hosting: &mut Hosting, pool: &str, replicas: u32, time: f64) -> PoolPlacement {
    hosting
        .resize(pool, Some(replicas), timestamp(time))
        .unwrap()
        .0
}

fn counts(pairs: &[(&str, u32)]) -> BTreeMap<String, u32> {
    pairs
        .iter()
        .map(|(host, count)| ((*host).to_owned(), *count))
        .collect()
}

#[test]
fn decisions_never_overfill_a_host_or_move_more_than_the_budget() {
    let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
    let mut moved = 0;
    for policy in PolicyName::ALL {
        let budget = if policy.packs() { 3 } else { 0 };
        let mut hosting = Hosting::new(settings(6, policy, budget), &HostingState::default());
        // What someone has who only follows the changes in the decisions.
        let (mut followed, mut moves) = (
            [BTreeMap::<String, u32>::new(), BTreeMap::new()],
            Vec::new(),
        );
        let mut wanted = [4u32; 2];
        for tick in 0..600 {
            let (pool, time) = (random.random_range(0..2), f64::from(tick) * 30.0);
            wanted[pool] = wanted[pool]
                .saturating_add_signed(random.random_range(-2..=2))
                .min(12);
            if tick % 97 == 0 {
                let saved = serde_json::to_string(&hosting.save()).unwrap();
                hosting = Hosting::new(
                    settings(6, policy, budget),
                    &serde_json::from_str(&saved).unwrap(),
                );
            }
            let placement = resize(&mut hosting, ["a", "b"][pool], wanted[pool], time);
            assert!(placement.start.is_empty() || placement.stop.is_empty());
            let own = &mut followed[pool];
            placement
                .start
                .iter()
                .for_each(|(host, count)| *own.entry(host.clone()).or_default() += count);
            placement
                .stop
                .iter()
                .for_each(|(host, count)| *own.get_mut(host).unwrap() -= count);
            for ReplicaMove { from, to } in placement.migrations {
                *own.get_mut(&from).unwrap() -= 1;
                *own.entry(to).or_default() += 1;
                moves.push(time);
            }
            own.retain(|_, count| *count > 0);
            assert_eq!(*own, placement.hosts);
            assert_eq!(own.values().sum::<u32>() + placement.unplaced, wanted[pool]);
            for host in (0..6).map(|index| format!("h{index}")) {
                let cpu = 2 * followed[0].get(&host).unwrap_or(&0)
                    + 3 * followed[1].get(&host).unwrap_or(&0);
                assert!(cpu <= 8 && (placement.unplaced == 0 || cpu + 2 + pool as u32 > 8));
                assert_eq!(placement.can_sleep.contains(&host), cpu == 0);
            }
            assert!(moves.iter().filter(|moved| time - **moved < HOUR).count() <= budget as usize);
        }
        moved += moves.len();
    }
    assert!(moved > 10, "{moved}");
}

#[test]
fn a_host_is_emptied_only_within_the_budget_and_never_under_a_paused_pool() {
    let saved = HostingState {
        pools: [("a".to_owned(), counts(&[("h0", 2), ("h1", 2)]))].into(),
        ..HostingState::default()
    };
    for (budget, replicas, asleep) in [(1, Some(4), 0), (2, None, 0), (2, Some(4), 1)] {
        let mut hosting = Hosting::new(settings(2, PolicyName::Mbfd, budget), &saved);
        let (placement, _) = hosting.resize("a", replicas, timestamp(0.0)).unwrap();
        assert_eq!(
            (placement.can_sleep_count, placement.migrations.len()),
            (asleep, 2 * asleep)
        );
    }
}

#[test]
fn a_replica_that_fits_nowhere_is_a_reason() {
    let mut hosting = fresh(1, 0);
    for (pool, replicas, words) in [
        (
            "a",
            6,
            "2 replicas of 2 CPU and 4 memory: the hosts are full",
        ),
        ("c", 1, "too small"),
    ] {
        let reason = hosting
            .resize(pool, Some(replicas), timestamp(0.0))
            .unwrap()
            .1
            .unwrap();
        assert!(
            reason.code() == ReasonCode::NoHost && reason.to_string().contains(words),
            "{}",
            reason.to_string()
        );
    }
    assert_eq!(hosting.view().unplaced, 3);
    assert!(hosting.resize("unsized", Some(1), timestamp(0.0)).is_none());
}

#[test]
fn only_the_replicas_of_a_removed_host_start_again() {
    let mut hosting = fresh(3, 0);
    assert_eq!(
        resize(&mut hosting, "a", 6, 0.0).hosts,
        counts(&[("h0", 4), ("h1", 2)])
    );
    let mut fewer = settings(3, PolicyName::Mbfd, 0);
    fewer.hosts.remove(1);
    let placement = resize(&mut Hosting::new(fewer, &hosting.save()), "a", 6, 15.0);
    assert_eq!(
        (placement.start, placement.hosts),
        (counts(&[("h2", 2)]), counts(&[("h0", 4), ("h2", 2)]))
    );
}

#[test]
fn energy_is_power_over_time_without_downtime() {
    let mut hosting = fresh(2, 0);
    for time in [0.0, 100.0, 90.0, 200.0, 90_000.0] {
        resize(&mut hosting, "a", 2, time);
    }
    let view = hosting.view();
    assert_eq!(
        (view.hosts_used, view.watts, view.energy_joules),
        (1, 255.0, 255.0 * 200.0)
    );
    // CPU is at 0.5 and 0, memory at 0.25 and 0.
    assert_eq!(
        view.balance.data_centre_imbalance,
        0.25f64.powi(2) + 0.125f64.powi(2)
    );
}
