//! Keeps the pools' replicas placed on hosts.
//!
//! A pool's replicas are alike, so a placement is a count for each host. They start, stop and move
//! only in their own pool's decision, so the pools' latest decisions together never overfill a host.

#[cfg(test)]
mod tests;
mod view;

use std::collections::{BTreeMap, BinaryHeap, VecDeque};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::model::units::{HOUR, MINUTE, epoch_seconds};
use crate::model::{Decision, LimitReason, PoolPlacement, Reason, ReasonCode, ReplicaMove};
use crate::placement::{Ask, Fleet, Host, Policy, PolicyName, Resources, drain};
pub(crate) use view::*;

/// How often to look for a host to empty, and how many to try.
const CONSOLIDATE_EVERY: f64 = MINUTE;
const MOST_TRIES: usize = 32;
/// A host that is not empty by then, as when a pool on it was paused, takes replicas again.
const LONGEST_DRAIN: f64 = 10.0 * MINUTE;
/// Time between decisions past this is taken as downtime, and adds no energy.
const LONGEST_METERED: f64 = HOUR;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct HostingSettings {
    pub hosts: Vec<Host>,
    pub policy: PolicyName,
    /// The most replicas to move in any hour so that hosts can sleep.
    pub migrations_per_hour: u32,
    /// The pools to place.
    pub replicas: BTreeMap<String, Replica>,
}

/// What one replica of a pool takes.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Replica {
    pub size: Resources,
    pub data_centre: Option<String>,
}

/// What must outlive a restart for replicas to stay put.
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct HostingState {
    /// Replicas by pool and host.
    pub pools: BTreeMap<String, BTreeMap<String, u32>>,
    /// The times of the last hour's moves, in seconds since the epoch.
    pub recent_moves: VecDeque<f64>,
    pub moves: u64,
    pub joules: f64,
}

#[derive(Debug)]
struct Tenant {
    ask: Ask,
    /// Replicas by the host's index.
    hosts: BTreeMap<usize, u32>,
    unplaced: u32,
    /// Its latest decision is applied, so its replicas may move.
    steered: bool,
}

#[derive(Debug)]
pub(crate) struct Hosting {
    settings: HostingSettings,
    fleet: Fleet,
    policy: Box<dyn Policy>,
    tenants: BTreeMap<String, Tenant>,
    /// The host that is being emptied, and since when.
    draining: Option<(usize, f64)>,
    consolidated_at: f64,
    metered_at: Option<f64>,
    recent_moves: VecDeque<f64>,
    moves: u64,
    joules: f64,
}

impl Tenant {
    fn add(&mut self, fleet: &mut Fleet, host: usize) {
        fleet.add(host, &self.ask);
        *self.hosts.entry(host).or_default() += 1;
    }

    /// Returns whether the host has another of its replicas.
    fn remove(&mut self, fleet: &mut Fleet, host: usize) -> bool {
        fleet.remove(host, &self.ask);
        let left = self.hosts.remove(&host).unwrap_or(0).saturating_sub(1);
        if left > 0 {
            self.hosts.insert(host, left);
        }
        left > 0
    }
}

impl Hosting {
    /// Carries on from `saved`, which may be the default and may come from other settings. Replicas
    /// whose host is gone or has no room for them are placed again at their pool's next decision.
    pub(crate) fn new(settings: HostingSettings, saved: &HostingState) -> Self {
        let mut fleet = Fleet::new(&settings.hosts);
        let index_of: BTreeMap<&str, usize> = settings
            .hosts
            .iter()
            .map(|host| host.id.as_str())
            .zip(0..)
            .collect();
        let mut tenants = BTreeMap::new();
        for (pool, replica) in &settings.replicas {
            let ask = fleet.ask(replica.size, replica.data_centre.as_deref());
            let mut tenant = Tenant {
                ask,
                hosts: BTreeMap::new(),
                unplaced: 0,
                steered: false,
            };
            for (id, count) in saved.pools.get(pool).into_iter().flatten() {
                for _ in 0..*count {
                    match index_of.get(id.as_str()) {
                        Some(host) if fleet.fits(*host, &ask) => tenant.add(&mut fleet, *host),
                        _ => break,
                    }
                }
            }
            tenants.insert(pool.clone(), tenant);
        }
        Self {
            policy: settings.policy.start(0),
            settings,
            fleet,
            tenants,
            draining: None,
            consolidated_at: f64::NEG_INFINITY,
            metered_at: None,
            recent_moves: saved.recent_moves.clone(),
            moves: saved.moves,
            joules: saved.joules,
        }
    }

    pub(crate) fn settings(&self) -> &HostingSettings {
        &self.settings
    }

    pub(crate) fn save(&self) -> HostingState {
        HostingState {
            pools: self
                .tenants
                .iter()
                .map(|(pool, tenant)| (pool.clone(), self.by_id(&tenant.hosts)))
                .collect(),
            recent_moves: self.recent_moves.clone(),
            moves: self.moves,
            joules: self.joules,
        }
    }

    /// Places the decision's replicas and writes into it where they are. A pool without a replica
    /// size is left alone, and so is one whose decision is not applied, unless someone stopped it.
    pub(crate) fn place(&mut self, decision: &mut Decision) {
        let stopped = decision
            .reasons
            .iter()
            .any(|reason| reason.code() == ReasonCode::StoppedByOther);
        let replicas = (decision.apply || stopped).then_some(decision.replicas);
        if let Some((placement, reason)) = self.resize(&decision.pool, replicas, decision.time) {
            decision.placement = Some(placement);
            decision.reasons.extend(reason);
        }
    }

    fn resize(
        &mut self,
        pool: &str,
        replicas: Option<u32>,
        now: Timestamp,
    ) -> Option<(PoolPlacement, Option<Reason>)> {
        let now = epoch_seconds(now);
        self.meter(now);
        self.tenants.get_mut(pool)?.steered = replicas.is_some();
        let mut placement = PoolPlacement::default();
        if let Some(wanted) = replicas {
            let mut tenant = self.tenants.remove(pool)?;
            let placed: u32 = tenant.hosts.values().sum();
            placement.stop = self.shrink(&mut tenant, placed.saturating_sub(wanted));
            placement.start = self.grow(&mut tenant, wanted.saturating_sub(placed));
            tenant.unplaced = wanted - tenant.hosts.values().sum::<u32>();
            self.tenants.insert(pool.to_owned(), tenant);
            // A replica that starts in this decision must not also move in it.
            if placement.start.is_empty() {
                self.choose_host_to_empty(now);
                placement.migrations = self.evacuate(pool, now);
            }
        }
        let tenant = self.tenants.get(pool)?;
        let asleep = || {
            self.settings
                .hosts
                .iter()
                .enumerate()
                .filter(|(host, _)| self.fleet.guests(*host) == 0)
        };
        placement.hosts = self.by_id(&tenant.hosts);
        placement.unplaced = tenant.unplaced;
        placement.can_sleep = asleep()
            .take(MOST_NAMED_ASLEEP)
            .map(|(_, host)| host.id.clone())
            .collect();
        placement.can_sleep_count = asleep().count();
        Some((placement, self.no_host(pool, tenant)))
    }

    fn by_id(&self, counts: &BTreeMap<usize, u32>) -> BTreeMap<String, u32> {
        counts
            .iter()
            .map(|(host, count)| (self.settings.hosts[*host].id.clone(), *count))
            .collect()
    }

    /// Packing policies stop replicas on the emptiest hosts, and the others on the fullest.
    fn shrink(&mut self, tenant: &mut Tenant, count: u32) -> BTreeMap<String, u32> {
        let (packs, draining) = (
            self.settings.policy.packs(),
            self.draining.map(|(host, _)| host),
        );
        let urgency = |fleet: &Fleet, host: usize| {
            let load = (fleet.load(host) * 1e12) as i64;
            (
                Some(host) == draining,
                if packs { -load } else { load },
                host,
            )
        };
        let mut next: BinaryHeap<_> = tenant
            .hosts
            .keys()
            .filter(|_| count > 0)
            .map(|host| urgency(&self.fleet, *host))
            .collect();
        let mut stopped = BTreeMap::new();
        for _ in 0..count {
            let Some((_, _, host)) = next.pop() else {
                break;
            };
            *stopped.entry(host).or_default() += 1;
            if tenant.remove(&mut self.fleet, host) {
                next.push(urgency(&self.fleet, host));
            }
        }
        self.by_id(&stopped)
    }

    fn grow(&mut self, tenant: &mut Tenant, count: u32) -> BTreeMap<String, u32> {
        let mut started = BTreeMap::new();
        for _ in 0..count {
            let mut host = self.policy.choose(&self.fleet, &tenant.ask);
            // Emptying one host is no reason to wake another, or to leave a replica out.
            if self.draining.is_some() && host.is_none_or(|host| self.fleet.guests(host) == 0) {
                self.stop_draining();
                host = self.policy.choose(&self.fleet, &tenant.ask);
            }
            let Some(host) = host else { break };
            tenant.add(&mut self.fleet, host);
            *started.entry(host).or_default() += 1;
        }
        self.by_id(&started)
    }

    fn stop_draining(&mut self) {
        if let Some((host, _)) = self.draining.take() {
            self.fleet.set_open(host, true);
        }
    }

    fn moves_left(&mut self, now: f64) -> usize {
        self.recent_moves.retain(|time| now - time < HOUR);
        (self.settings.migrations_per_hour as usize).saturating_sub(self.recent_moves.len())
    }

    /// Closes the least loaded host whose replicas all fit elsewhere within the budget.
    fn choose_host_to_empty(&mut self, now: f64) {
        if self.draining.is_some_and(|(host, since)| {
            self.fleet.guests(host) == 0 || (now - since).abs() > LONGEST_DRAIN
        }) {
            self.stop_draining();
        }
        if self.draining.is_some() || (now - self.consolidated_at).abs() < CONSOLIDATE_EVERY {
            return;
        }
        self.consolidated_at = now;
        let left = self.moves_left(now);
        let mut hosts: Vec<usize> = (0..self.fleet.len())
            .filter(|host| (1..=left).contains(&self.fleet.guests(*host)))
            .collect();
        hosts.sort_by(|one, other| self.fleet.load(*one).total_cmp(&self.fleet.load(*other)));
        for host in hosts.into_iter().take(MOST_TRIES) {
            let steered = self.tenants.values().filter(|tenant| tenant.steered);
            let asks: Vec<Ask> = steered
                .flat_map(|tenant| {
                    std::iter::repeat_n(
                        tenant.ask,
                        tenant.hosts.get(&host).map_or(0, |count| *count as usize),
                    )
                })
                .collect();
            if asks.len() == self.fleet.guests(host)
                && drain(&mut self.fleet, host, &asks).is_some()
            {
                self.fleet.set_open(host, false);
                self.draining = Some((host, now));
                return;
            }
        }
    }

    /// Moves one pool's replicas off the host that is being emptied.
    fn evacuate(&mut self, pool: &str, now: f64) -> Vec<ReplicaMove> {
        let mut moves = Vec::new();
        let Some((from, _)) = self.draining else {
            return moves;
        };
        let left = self.moves_left(now);
        while let Some(tenant) = self
            .tenants
            .get_mut(pool)
            .filter(|tenant| tenant.hosts.contains_key(&from))
        {
            let Some(to) = self
                .fleet
                .refuge(from, &tenant.ask)
                .filter(|_| moves.len() < left)
            else {
                self.stop_draining();
                break;
            };
            tenant.remove(&mut self.fleet, from);
            tenant.add(&mut self.fleet, to);
            self.recent_moves.push_back(now);
            self.moves += 1;
            moves.push(ReplicaMove {
                from: self.settings.hosts[from].id.clone(),
                to: self.settings.hosts[to].id.clone(),
            });
        }
        moves
    }

    fn watts(&self) -> f64 {
        (0..self.fleet.len())
            .map(|host| self.fleet.watts(host))
            .sum()
    }

    fn meter(&mut self, now: f64) {
        let elapsed = now - *self.metered_at.get_or_insert(now);
        if elapsed > 0.0 && elapsed <= LONGEST_METERED {
            self.joules += self.watts() * elapsed;
        }
        // Pools' decisions can arrive slightly out of order, which must not count any time twice.
        if !(-LONGEST_METERED..0.0).contains(&elapsed) {
            self.metered_at = Some(now);
        }
    }

    fn no_host(&self, pool: &str, tenant: &Tenant) -> Option<Reason> {
        let [cpu, memory, _] = self
            .settings
            .replicas
            .get(pool)
            .filter(|_| tenant.unplaced > 0)?
            .size;
        let reason = LimitReason::NoHost {
            replicas: tenant.unplaced,
            cpu,
            memory,
            fits_an_empty_host: self.fleet.fits_an_empty_host(&tenant.ask),
        };
        Some(reason.into())
    }
}
