//! The ways to choose a host. Where hosts tie, the one listed first wins.

use std::cmp::Ordering;
use std::fmt::Debug;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::fleet::{Ask, Fleet, State, Totals};
use super::machines::{Resources, Vm, each, inverse};

pub(crate) trait Policy: Debug + Send + Sync {
    /// A host with room, and `None` only if there is none.
    fn choose(&mut self, fleet: &Fleet, ask: &Ask) -> Option<usize>;

    /// Which of two VMs that start together is placed first. Equals keep their order.
    fn order(&self, _one: &Vm, _other: &Vm) -> Ordering {
        Ordering::Equal
    }
}

/// A way to choose a host.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
#[schema(as = PlacementPolicy)]
pub(crate) enum PolicyName {
    /// The host that leaves the least total imbalance.
    Lif,
    /// The host with the lowest mean utilisation.
    LifUtilisation,
    /// The host with the largest product of free shares.
    Zhcj,
    /// The host with the least load beside a reference host.
    Zhjz,
    Random,
    RoundRobin,
    /// The host whose power rises least, largest VMs first.
    Mbfd,
    /// The first running host with room, longest VMs first.
    Ofwid,
    /// The first running host with room.
    Onwid,
}

impl PolicyName {
    pub(crate) const ALL: [Self; 9] = [
        Self::Lif,
        Self::LifUtilisation,
        Self::Zhcj,
        Self::Zhjz,
        Self::Random,
        Self::RoundRobin,
        Self::Mbfd,
        Self::Ofwid,
        Self::Onwid,
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Lif => "lif",
            Self::LifUtilisation => "lif-utilisation",
            Self::Zhcj => "zhcj",
            Self::Zhjz => "zhjz",
            Self::Random => "random",
            Self::RoundRobin => "round-robin",
            Self::Mbfd => "mbfd",
            Self::Ofwid => "ofwid",
            Self::Onwid => "onwid",
        }
    }

    /// Whether it aims at few running hosts, and not at even load.
    pub(crate) fn packs(self) -> bool {
        matches!(self, Self::Mbfd | Self::Ofwid | Self::Onwid)
    }

    pub(crate) fn start(self, seed: u64) -> Box<dyn Policy> {
        match self {
            Self::Lif => Box::new(LeastImbalance),
            Self::LifUtilisation => Box::new(LowestUtilisation),
            Self::Zhcj => Box::new(MostVolume),
            Self::Zhjz => Box::new(LeastBesideReference),
            Self::Random => Box::new(Random(Xoshiro256PlusPlus::seed_from_u64(seed))),
            Self::RoundRobin => Box::new(RoundRobin { next: 0 }),
            Self::Mbfd => Box::new(LeastPower),
            Self::Ofwid => Box::new(FirstRunning { knows_ends: true }),
            Self::Onwid => Box::new(FirstRunning { knows_ends: false }),
        }
    }
}

/// LIF as the chapter's text has it: the least total imbalance (equation 11.8) afterwards.
#[derive(Debug)]
struct LeastImbalance;

impl LeastImbalance {
    /// Equation 11.5 is (Avg - m)² + v, where m and v are the mean and the variance of the data
    /// centre's utilisations. Returns m, and the sum over its hosts without the terms Avg².
    fn centre_terms(fleet: &Fleet, totals: &Totals, added: Resources) -> (f64, f64) {
        let inverse = inverse(totals.capacity);
        let utilisation = each(|index| (totals.used[index] + added[index]) * inverse[index]);
        let mean = fleet.mean(utilisation);
        let mean_square = fleet.mean(utilisation.map(|share| share * share));
        (mean, totals.hosts * mean_square - 2.0 * mean * totals.means)
    }
}

impl Policy for LeastImbalance {
    fn choose(&mut self, fleet: &Fleet, ask: &Ask) -> Option<usize> {
        fleet.spend(4 * fleet.centres.len());
        let change = |totals| {
            let (mean, after) = Self::centre_terms(fleet, totals, ask.amount);
            // With one data centre the term is the same for every host, and would only add rounding.
            let shift = if fleet.centres.len() > 1 {
                after - Self::centre_terms(fleet, totals, [0.0; 3]).1
            } else {
                0.0
            };
            (mean, shift)
        };
        let centres: Vec<(f64, f64)> = fleet.centres.iter().map(change).collect();
        fleet.cheapest(ask, |host| {
            let (mean, shift) = centres[host.data_centre];
            let (load, rise) = (
                fleet.mean(host.utilisation()),
                fleet.mean(host.share_of(ask.amount)),
            );
            shift + rise * (2.0 * (load - mean) + rise)
        })
    }
}

/// LIF as the chapter's pseudocode has it (figure 11.9).
#[derive(Debug)]
struct LowestUtilisation;

impl Policy for LowestUtilisation {
    fn choose(&mut self, fleet: &Fleet, ask: &Ask) -> Option<usize> {
        fleet.cheapest(ask, |host| fleet.mean(host.utilisation()))
    }
}

/// ZHCJ: the lowest V of equation 11.1, which is one over this product.
#[derive(Debug)]
struct MostVolume;

impl Policy for MostVolume {
    fn choose(&mut self, fleet: &Fleet, ask: &Ask) -> Option<usize> {
        fleet.cheapest(ask, |host| {
            -host
                .utilisation()
                .iter()
                .map(|share| 1.0 - share)
                .product::<f64>()
        })
    }
}

/// ZHJZ: the lowest B of equation 11.2, with equal weights. The reference is the average host,
/// because any one host can be empty and the equation divides by its load.
#[derive(Debug)]
struct LeastBesideReference;

impl Policy for LeastBesideReference {
    fn choose(&mut self, fleet: &Fleet, ask: &Ask) -> Option<usize> {
        fleet.spend(fleet.centres.len());
        let weight = inverse(each(|index| {
            fleet.centres.iter().map(|totals| totals.used[index]).sum()
        }));
        fleet.cheapest(ask, |host| {
            each(|index| host.used[index] * weight[index])
                .iter()
                .sum::<f64>()
        })
    }
}

/// Hosts to try one by one before looking through every group.
const QUICK_TRIES: usize = 16;

#[derive(Debug)]
struct Random(Xoshiro256PlusPlus);

impl Policy for Random {
    fn choose(&mut self, fleet: &Fleet, ask: &Ask) -> Option<usize> {
        let mut draws =
            (0..QUICK_TRIES.min(fleet.len())).map(|_| self.0.random_range(0..fleet.len()));
        draws.find(|host| fleet.fits(*host, ask)).or_else(|| {
            let with_room: usize = fleet.fitting(ask).map(|group| group.hosts.len()).sum();
            let mut nth = self.0.random_range(0..with_room.max(1));
            fleet
                .fitting(ask)
                .find_map(|group| match nth.checked_sub(group.hosts.len()) {
                    Some(left) => {
                        nth = left;
                        None
                    }
                    None => group.hosts.iter().nth(nth).copied(),
                })
        })
    }
}

#[derive(Debug)]
struct RoundRobin {
    next: usize,
}

impl Policy for RoundRobin {
    fn choose(&mut self, fleet: &Fleet, ask: &Ask) -> Option<usize> {
        let next = self.next;
        let host = (next..fleet.len())
            .take(QUICK_TRIES)
            .find(|host| fleet.fits(*host, ask))
            .or_else(|| {
                let soonest = fleet
                    .fitting(ask)
                    .map(|group| *group.hosts.range(next..).next().unwrap_or(&group.first));
                soonest.min_by_key(|host| (*host < next, *host))
            })?;
        self.next = host + 1;
        Some(host)
    }
}

/// MBFD: the least rise in power, and among equals the tightest fit.
#[derive(Debug)]
struct LeastPower;

pub(super) fn power_then_fit(host: &State, ask: &Ask) -> (f64, f64) {
    (host.power_rise(ask), host.capacity[0] - host.used[0])
}

impl Policy for LeastPower {
    fn choose(&mut self, fleet: &Fleet, ask: &Ask) -> Option<usize> {
        fleet.cheapest(ask, |host| power_then_fit(host, ask))
    }

    fn order(&self, one: &Vm, other: &Vm) -> Ordering {
        other.cpu.total_cmp(&one.cpu)
    }
}

/// OFWID and ONWID: a host is woken only when no running one has room.
#[derive(Debug)]
struct FirstRunning {
    knows_ends: bool,
}

impl Policy for FirstRunning {
    fn choose(&mut self, fleet: &Fleet, ask: &Ask) -> Option<usize> {
        fleet.cheapest(ask, |host| !host.awake)
    }

    fn order(&self, one: &Vm, other: &Vm) -> Ordering {
        let end = |vm: &Vm| vm.end.unwrap_or(f64::INFINITY);
        if self.knows_ends {
            end(other).total_cmp(&end(one))
        } else {
            Ordering::Equal
        }
    }
}
