use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::model::CurvePoint;
use crate::model::units::timestamp;

/// Attainment is next to nothing below the load, and then rises steeply.
fn demand(load: f64, rate: f64, min_replicas: u32) -> Demand {
    let replicas = ((load + 2.0 * load.sqrt()).ceil() as u32).max(min_replicas);
    let point = |replicas: u32| {
        let share = 1.0
            / (1.0 + (3.0 * (load + 0.5 * load.sqrt() - f64::from(replicas)) / load.sqrt()).exp());
        CurvePoint {
            replicas,
            attainment: [("all".to_owned(), share)].into(),
            objectives: Default::default(),
        }
    };
    Demand {
        replicas,
        min_replicas,
        max_replicas: 1_000,
        arrival_rates: [("all".to_owned(), rate)].into(),
        curve: (min_replicas..=replicas + 2).map(point).collect(),
    }
}

const EQUAL: Share = Share {
    priority: 0,
    weight: 1.0,
    size: 1,
    min_replicas: 0,
};

/// Pools that take what they want, up to their limits.
struct Pools {
    budget: Budget,
    names: Vec<String>,
    running: Vec<u32>,
    fixed: Option<usize>,
    clock: f64,
}

impl Pools {
    fn new(capacity: u64, shares: &[Share]) -> Self {
        let names: Vec<String> = (0..shares.len())
            .map(|index| format!("pool-{index:05}"))
            .collect();
        let settings = BudgetSettings {
            capacity,
            settle: 60.0,
            shares: names.iter().cloned().zip(shares.iter().copied()).collect(),
        };
        Self {
            budget: Budget::new(settings),
            names,
            running: shares.iter().map(|share| share.min_replicas).collect(),
            fixed: None,
            clock: 0.0,
        }
    }

    fn limits(&mut self, demands: &[Demand]) -> Vec<u32> {
        self.clock += 15.0;
        let claim = |(index, demand)| {
            let pool: &String = &self.names[index];
            Claim {
                pool,
                demand,
                running: self.running[index],
                fixed: self.fixed == Some(index),
                grant: None,
            }
        };
        let claims: Vec<Claim> = demands.iter().enumerate().map(claim).collect();
        self.budget
            .split(timestamp(self.clock), &claims)
            .into_values()
            .collect()
    }

    fn tick(&mut self, demands: &[Demand]) -> Vec<u32> {
        self.running = self
            .limits(demands)
            .into_iter()
            .zip(demands)
            .map(|(limit, demand)| limit.min(demand.replicas))
            .collect();
        self.running.clone()
    }
}

fn taken(shares: &[Share], counts: &[u32]) -> u64 {
    shares
        .iter()
        .zip(counts)
        .map(|(share, count)| share.size * u64::from(*count))
        .sum()
}

fn random_pools(
    random: &mut Xoshiro256PlusPlus,
    count: usize,
    priorities: i32,
) -> (Vec<Share>, Vec<Demand>, u64) {
    let shares: Vec<Share> = (0..count)
        .map(|_| Share {
            priority: random.random_range(0..priorities),
            weight: random.random_range(0.5..3.0),
            size: random.random_range(1..=3),
            min_replicas: random.random_range(0..=2),
        })
        .collect();
    let demands: Vec<Demand> = shares
        .iter()
        .map(|share| {
            demand(
                random.random_range(1.0..7.0),
                random.random_range(5.0..50.0),
                share.min_replicas,
            )
        })
        .collect();
    let (least, most): (Vec<u32>, Vec<u32>) = demands
        .iter()
        .map(|demand| (demand.min_replicas, demand.replicas))
        .unzip();
    let capacity = random.random_range(taken(&shares, &least)..=taken(&shares, &most));
    (shares, demands, capacity)
}

/// Weighted requests served on time, for the higher and the lower priority.
fn on_time(shares: &[Share], demands: &[Demand], counts: &[u32]) -> [f64; 2] {
    let mut served = [0.0; 2];
    for ((share, demand), count) in shares.iter().zip(demands).zip(counts) {
        let point = &demand.curve[(count - demand.min_replicas) as usize];
        served[1 - share.priority as usize] +=
            share.weight * demand.arrival_rates["all"] * point.attainment["all"];
    }
    served
}

#[test]
fn the_split_equals_brute_force_where_a_greedy_one_does_not() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut greedy_wrong = 0;
    for round in 0..200 {
        let (shares, demands, capacity) = random_pools(&mut random, 3, 1 + round % 2);
        let range = |pool: usize| demands[pool].min_replicas..=demands[pool].replicas;
        let splits =
            range(0).flat_map(|a| range(1).flat_map(move |b| range(2).map(move |c| [a, b, c])));
        let worth = |counts: &[u32]| on_time(&shares, &demands, counts);
        let best = splits
            .filter(|counts| taken(&shares, counts) <= capacity)
            .map(|counts| worth(&counts))
            .reduce(|one, other| if other > one { other } else { one })
            .unwrap();
        let is_best =
            |counts: &[u32]| (0..2).all(|tier| (worth(counts)[tier] - best[tier]).abs() < 1e-9);
        assert!(
            is_best(&Pools::new(capacity, &shares).tick(&demands)),
            "round {round}"
        );

        let mut greedy: Vec<u32> = shares.iter().map(|share| share.min_replicas).collect();
        let next = |counts: &[u32]| {
            let with_one_more = (0..3)
                .filter(|pool| counts[*pool] < demands[*pool].replicas)
                .map(|pool| {
                    let mut more = counts.to_vec();
                    more[pool] += 1;
                    more
                });
            with_one_more
                .filter(|more| taken(&shares, more) <= capacity)
                .reduce(|one, other| {
                    if worth(&other) > worth(&one) {
                        other
                    } else {
                        one
                    }
                })
        };
        while let Some(more) = next(&greedy) {
            greedy = more;
        }
        greedy_wrong += usize::from(!is_best(&greedy));
    }
    assert!(greedy_wrong > 40, "{greedy_wrong}");
}

#[test]
fn the_budget_holds_in_whatever_order_pools_follow_their_limits() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(2);
    for _ in 0..30 {
        let (shares, mut demands, capacity) = random_pools(&mut random, 5, 3);
        let mut pools = Pools::new(capacity, &shares);
        for _ in 0..40 {
            let changed = random.random_range(0..5);
            demands[changed] = demand(
                random.random_range(0.5..9.0),
                random.random_range(5.0..50.0),
                shares[changed].min_replicas,
            );
            let limits = pools.limits(&demands);
            let worst: Vec<u32> = limits
                .iter()
                .zip(&pools.running)
                .map(|(limit, running)| *limit.max(running))
                .collect();
            assert!(taken(&shares, &worst) <= capacity);
            assert!(
                limits
                    .iter()
                    .zip(&shares)
                    .all(|(limit, share)| *limit >= share.min_replicas)
            );
            for pool in (0..5).filter(|_| random.random_bool(0.7)) {
                pools.running[pool] = limits[pool].min(demands[pool].replicas);
            }
        }
    }
}

#[test]
fn noise_moves_nothing_but_a_lasting_change_does() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(3);
    let mut noisy = |rates: [f64; 2]| {
        rates
            .map(|rate| rate * random.random_range(0.9..1.1))
            .map(|rate| demand(20.0 + rate / 1e3, rate, 0))
    };
    let mut pools = Pools::new(34, &[EQUAL; 2]);
    let first = pools.tick(&noisy([100.0, 100.0]));
    assert!((0..300).all(|_| pools.tick(&noisy([100.0, 100.0])) == first));
    let loser = usize::from(first[1] < first[0]);
    let mut surge = [100.0; 2];
    surge[loser] = 300.0;
    assert_eq!(pools.tick(&noisy(surge)), first, "one sample is not enough");
    let after = (0..6).map(|_| pools.tick(&noisy(surge))).last().unwrap();
    assert!(after[loser] >= 28, "{after:?}");
}

#[test]
fn a_higher_priority_waits_only_for_the_replicas_to_stop() {
    let mut pools = Pools::new(
        30,
        &[
            Share {
                priority: 1,
                ..EQUAL
            },
            EQUAL,
        ],
    );
    assert_eq!(
        pools.tick(&[demand(1.0, 1.0, 0), demand(16.0, 900.0, 0)]),
        [3, 24]
    );
    let risen = [demand(16.0, 1.0, 0), demand(16.0, 900.0, 0)];
    assert_eq!([pools.tick(&risen), pools.tick(&risen)], [[6, 6], [24, 6]]);
}

#[test]
fn spare_capacity_is_headroom() {
    let limits = Pools::new(100, &[EQUAL; 2]).limits(&[demand(4.0, 1.0, 0), demand(16.0, 1.0, 0)]);
    assert!(
        limits[0] > 8 && limits[1] > 24 && limits[0] + limits[1] == 100,
        "{limits:?}"
    );
}

#[test]
fn pools_that_are_pinned_or_without_data_keep_what_they_run() {
    let blind = Demand {
        max_replicas: 50,
        ..Demand::default()
    };
    let mut pools = Pools::new(
        30,
        &[
            EQUAL,
            EQUAL,
            Share {
                priority: 9,
                ..EQUAL
            },
        ],
    );
    (pools.running, pools.fixed) = (vec![12, 8, 0], Some(0));
    assert_eq!(
        pools.limits(&[demand(1.0, 1.0, 0), blind, demand(16.0, 99.0, 0)]),
        [12, 8, 10]
    );
}

#[test]
fn the_approximation_is_close_to_the_exact_search() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(4);
    for _ in 0..10 {
        let (shares, demands, capacity) = random_pools(&mut random, 60, 1);
        let curves: Vec<Worth> = demands
            .iter()
            .zip(&shares)
            .map(|(demand, share)| served(demand, share.weight))
            .collect();
        let items: Vec<Item> = (0..60)
            .map(|pool| Item {
                size: shares[pool].size,
                least: shares[pool].min_replicas,
                most: demands[pool].replicas,
                worth: &curves[pool],
            })
            .collect();
        let (exact, near) = (
            knapsack::best(&items, capacity / 2),
            knapsack::approximate(&items, capacity / 2),
        );
        assert!(knapsack::cost(&items, &near) <= capacity / 2);
        assert!(
            on_time(&shares, &demands, &near)[1] >= 0.998 * on_time(&shares, &demands, &exact)[1]
        );
    }
}

#[test]
fn two_huge_pools_are_not_both_starved() {
    let step = |knee: u32, rate: f64| {
        let point = |(replicas, share): (u32, f64)| CurvePoint {
            replicas,
            attainment: [("all".to_owned(), share)].into(),
            objectives: Default::default(),
        };
        Demand {
            replicas: knee + 1_000,
            max_replicas: 1_000_000,
            curve: [(0, 0.0), (knee, 0.0), (knee + 1_000, 1.0)]
                .map(point)
                .into(),
            ..demand(1.0, rate, 0)
        }
    };
    // The first is worth more for each replica, but only the second fills the budget.
    let counts =
        Pools::new(500_000, &[EQUAL; 2]).tick(&[step(100_000, 30.0), step(450_000, 100.0)]);
    assert_eq!(counts, [49_000, 451_000]);
}

#[test]
fn a_class_counts_by_its_worst_objective() {
    use crate::model::Objective::{FirstToken, PerToken};
    let mut chat = demand(1.0, 10.0, 1);
    let point = |replicas, first, each| CurvePoint {
        replicas,
        attainment: [("all".to_owned(), 0.9)].into(),
        objectives: [(
            "all".to_owned(),
            [(FirstToken, first), (PerToken, each)].into(),
        )]
        .into(),
    };
    chat.curve = vec![point(1, 0.2, 0.5), point(2, 0.8, 0.6), point(3, 1.0, 1.0)];
    assert_eq!(served(&chat, 1.0).0, [(1, 2.0), (2, 6.0), (3, 9.0)]);
}
