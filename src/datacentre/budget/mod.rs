//! Splits a fixed capacity among pools.
//!
//! Minimums come first, then priorities from the highest. Where a priority cannot have all it wants,
//! its pools get the counts that keep the most requests, by weight, within their SLAs.

mod knapsack;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::BTreeMap;

use jiff::Timestamp;

use crate::model::Demand;
use crate::model::units::epoch_seconds;
use knapsack::{Item, Worth};

/// Replicas leave a pool only for one that gains this many times what it loses.
const RELUCTANCE: f64 = 1.25;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct BudgetSettings {
    /// In the same whole units as the sizes.
    pub capacity: u64,
    /// How long another split must stay better before replicas leave a pool for one of equal priority.
    pub settle: f64,
    pub shares: BTreeMap<String, Share>,
}

/// One pool's standing.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Share {
    /// Higher is served first.
    pub priority: i32,
    /// What one of its requests counts for beside others of the same priority.
    pub weight: f64,
    /// What one replica takes; at least 1.
    pub size: u64,
    pub min_replicas: u32,
}

/// One pool as of its latest decision.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Claim<'a> {
    pub pool: &'a str,
    pub demand: &'a Demand,
    /// The replicas of its latest decision, or those it really has if that is not applied.
    pub running: u32,
    /// It is pinned, paused or otherwise not steered, and keeps `running` whatever its limit.
    pub fixed: bool,
    /// An arbiter's grant, past which it can use nothing.
    pub grant: Option<u32>,
}

#[derive(Debug, Clone, Copy)]
struct Memory {
    allotted: u32,
    limit: u32,
    /// Since when the best split has given it less.
    outbid_since: Option<f64>,
}

#[derive(Debug, Clone)]
pub(crate) struct Budget {
    settings: BudgetSettings,
    memory: BTreeMap<String, Memory>,
}

/// One pool during a split.
struct Bidder<'a> {
    claim: Claim<'a>,
    share: Share,
    least: u32,
    wanted: u32,
    /// What it has and still wants.
    held: u32,
    worth: Worth,
    allotted: u32,
    limit: u32,
    outbid_since: Option<f64>,
}

impl<'a> Bidder<'a> {
    fn new(claim: Claim<'a>, share: Share, memory: Option<&Memory>) -> Self {
        let demand = claim.demand;
        // Without a curve nothing says what it would lose, so it keeps what it runs.
        let blind = if demand.curve.is_empty() {
            claim.running
        } else {
            0
        };
        let wanted = demand
            .replicas
            .max(blind)
            .min(claim.grant.unwrap_or(u32::MAX))
            .max(share.min_replicas);
        let least = demand
            .min_replicas
            .max(blind)
            .clamp(share.min_replicas, wanted);
        let (least, wanted) = if claim.fixed {
            (claim.running, claim.running)
        } else {
            (least, wanted)
        };
        let had = memory.map_or(claim.running, |memory| {
            memory.allotted.max(claim.running.min(memory.limit))
        });
        let held = had.clamp(least, wanted);
        let limit = memory.map_or(claim.running, |memory| memory.limit);
        let outbid_since = memory.and_then(|memory| memory.outbid_since);
        Self {
            claim,
            share,
            least,
            wanted,
            held,
            worth: reluctant(served(demand, share.weight), held),
            allotted: least,
            limit,
            outbid_since,
        }
    }

    fn size_of(&self, replicas: u32) -> u64 {
        u64::from(replicas) * self.share.size
    }

    fn item(&self, least: u32) -> Item<'_> {
        Item {
            size: self.share.size,
            least,
            most: self.wanted,
            worth: &self.worth,
        }
    }

    /// How far towards `goal` it gets from `count` with `room`, which it then takes.
    fn raised(&self, count: u32, goal: u32, room: &mut u64) -> u32 {
        let added = u64::from(goal.saturating_sub(count)).min(*room / self.share.size);
        *room -= added * self.share.size;
        count + added as u32
    }
}

/// Weighted requests a second that meet their SLA. A class counts by its worst objective.
fn served(demand: &Demand, weight: f64) -> Worth {
    let corner = |point: &crate::model::CurvePoint| {
        let by_class = demand.arrival_rates.iter().filter_map(|(class, rate)| {
            let others = point
                .objectives
                .get(class)
                .into_iter()
                .flat_map(BTreeMap::values);
            let shares = others.chain(point.attainment.get(class)).copied();
            Some(rate * shares.reduce(f64::min)?)
        });
        (
            point.replicas,
            weight * by_class.filter(|served| served.is_finite()).sum::<f64>(),
        )
    };
    Worth(
        demand
            .curve
            .iter()
            .map(corner)
            .collect::<BTreeMap<_, _>>()
            .into_iter()
            .collect(),
    )
}

/// Makes every loss below `held` look larger than it is.
fn reluctant(worth: Worth, held: u32) -> Worth {
    let now = worth.at(held);
    let below = worth
        .0
        .iter()
        .filter(|corner| corner.0 < held)
        .map(|(replicas, less)| (*replicas, now - RELUCTANCE * (now - less)));
    let above = worth.0.iter().filter(|corner| corner.0 > held).copied();
    Worth(below.chain([(held, now)]).chain(above).collect())
}

impl Budget {
    pub(crate) fn new(settings: BudgetSettings) -> Self {
        Self {
            settings,
            memory: BTreeMap::new(),
        }
    }

    pub(crate) fn settings(&self) -> &BudgetSettings {
        &self.settings
    }

    /// Each claiming pool's limit, for `Context::budget`. A pool without a claim has its minimum set
    /// aside. Capacity that nobody wants is shared out too, so that a pool can grow at once.
    ///
    /// A limit rises only into capacity that other pools have already left. So the pools stay within
    /// the budget in whatever order they decide, unless minimums and fixed pools alone exceed it.
    pub(crate) fn split(&mut self, now: Timestamp, claims: &[Claim]) -> BTreeMap<String, u32> {
        let shares = &self.settings.shares;
        let bidder =
            |claim: &Claim<'_>| Some((*shares.get(claim.pool)?, self.memory.get(claim.pool)));
        let mut bidders: Vec<Bidder> = claims
            .iter()
            .filter_map(|claim| {
                bidder(claim).map(|(share, memory)| Bidder::new(*claim, share, memory))
            })
            .collect();
        bidders.sort_by_key(|bidder| (Reverse(bidder.share.priority), bidder.claim.pool));
        bidders.dedup_by_key(|bidder| bidder.claim.pool);
        let minimum = |share: &Share| u64::from(share.min_replicas) * share.size;
        let set_aside = shares.values().map(minimum).sum::<u64>()
            - bidders
                .iter()
                .map(|bidder| minimum(&bidder.share))
                .sum::<u64>();
        let capacity = self.settings.capacity.saturating_sub(set_aside);

        let mut room = grant_floors(&mut bidders, capacity);
        for tier in bidders.chunk_by_mut(|one, other| one.share.priority == other.share.priority) {
            allot(tier, &mut room, epoch_seconds(now), self.settings.settle);
        }
        // What the curves see no use for still serves requests, if late.
        for goal in [
            |bidder: &Bidder| bidder.held,
            |bidder: &Bidder| bidder.wanted,
        ] {
            for bidder in &mut bidders {
                bidder.allotted = bidder.raised(bidder.allotted, goal(bidder), &mut room);
            }
        }
        set_limits(&mut bidders, room, capacity);
        let memory = |bidder: &Bidder| Memory {
            allotted: bidder.allotted,
            limit: bidder.limit,
            outbid_since: bidder.outbid_since,
        };
        self.memory = bidders
            .iter()
            .map(|bidder| (bidder.claim.pool.to_owned(), memory(bidder)))
            .collect();
        self.memory
            .iter()
            .map(|(pool, memory)| (pool.clone(), memory.limit))
            .collect()
    }
}

/// Grants configured minimums and fixed counts, then higher floors as far as they fit. Returns the room left.
fn grant_floors(bidders: &mut [Bidder], capacity: u64) -> u64 {
    let firm = |bidder: &Bidder| {
        if bidder.claim.fixed {
            bidder.least
        } else {
            bidder.share.min_replicas
        }
    };
    let mut room = capacity.saturating_sub(
        bidders
            .iter()
            .map(|bidder| bidder.size_of(firm(bidder)))
            .sum(),
    );
    for bidder in bidders {
        bidder.least = bidder.raised(firm(bidder), bidder.least, &mut room);
        bidder.allotted = bidder.least;
    }
    room
}

/// Shares `room` among pools of one priority.
fn allot(tier: &mut [Bidder], room: &mut u64, now: f64, settle: f64) {
    let needed = |tier: &[Bidder], counts: &[u32]| {
        tier.iter()
            .zip(counts)
            .map(|(bidder, count)| bidder.size_of(count - bidder.least))
            .sum::<u64>()
    };
    let mut counts: Vec<u32> = tier.iter().map(|bidder| bidder.wanted).collect();
    if needed(tier, &counts) > *room {
        counts = knapsack::best(
            &tier
                .iter()
                .map(|bidder| bidder.item(bidder.least))
                .collect::<Vec<_>>(),
            *room,
        );
    }
    let mut kept = Vec::new();
    for (bidder, count) in tier.iter_mut().zip(&counts) {
        bidder.outbid_since =
            (*count < bidder.held).then(|| bidder.outbid_since.map_or(now, |since| since.min(now)));
        let settled = bidder
            .outbid_since
            .is_some_and(|since| now - since >= settle);
        kept.push(if settled { *count } else { bidder.held });
    }
    // If they cannot all keep theirs, a higher priority has taken the room, and that does not wait.
    if kept.iter().zip(&counts).any(|(kept, count)| kept > count)
        && let Some(spare) = room.checked_sub(needed(tier, &kept))
    {
        counts = knapsack::best(
            &tier
                .iter()
                .zip(&kept)
                .map(|(bidder, kept)| bidder.item(*kept))
                .collect::<Vec<_>>(),
            spare,
        );
    }
    *room -= needed(tier, &counts);
    tier.iter_mut()
        .zip(counts)
        .for_each(|(bidder, count)| bidder.allotted = count);
}

/// Adds a part of the `spare` room to each allotment, and holds back what others still occupy.
fn set_limits(bidders: &mut [Bidder], mut spare: u64, capacity: u64) {
    let ceiling = |bidder: &Bidder| {
        if bidder.claim.fixed {
            0
        } else {
            bidder
                .claim
                .demand
                .max_replicas
                .min(bidder.claim.grant.unwrap_or(u32::MAX))
        }
    };
    let stake = |bidder: &Bidder| {
        if ceiling(bidder) > bidder.allotted {
            u128::from(bidder.size_of(bidder.allotted + 1))
        } else {
            0
        }
    };
    let mut stakes: u128 = bidders.iter().map(stake).sum();
    let mut goals = Vec::new();
    for bidder in bidders.iter() {
        let mut part = (u128::from(spare) * stake(bidder))
            .checked_div(stakes)
            .unwrap_or(0) as u64;
        spare -= part;
        goals.push(bidder.raised(bidder.allotted, ceiling(bidder), &mut part));
        (spare, stakes) = (spare + part, stakes - stake(bidder));
    }
    for (bidder, goal) in bidders.iter_mut().zip(&goals) {
        let firm = if bidder.claim.fixed {
            bidder.least
        } else {
            bidder.share.min_replicas
        };
        bidder.limit = bidder.limit.max(bidder.claim.running).max(firm).min(*goal);
    }
    let occupied = bidders
        .iter()
        .map(|bidder| bidder.size_of(bidder.limit.max(bidder.claim.running)))
        .sum();
    let mut free = capacity.saturating_sub(occupied);
    for bidder in bidders.iter_mut() {
        bidder.limit = bidder.raised(bidder.limit, bidder.allotted, &mut free);
    }
    for (bidder, goal) in bidders.iter_mut().zip(goals) {
        bidder.limit = bidder.raised(bidder.limit, goal, &mut free);
    }
}
