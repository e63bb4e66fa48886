//! What hosting shows of itself.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Hosting;
use crate::placement::{Balance, Resources, Scorer, Utilisation};

/// Every decision is stored, so it names only so many hosts.
pub(super) const MOST_NAMED_ASLEEP: usize = 100;

/// All hosts as of the pools' latest decisions.
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize, ToSchema)]
pub(crate) struct HostsView {
    pub hosts: Vec<HostView>,
    /// Hosts that hold a replica.
    pub hosts_used: usize,
    /// Modelled, with empty hosts asleep.
    pub watts: f64,
    /// `watts` added up over time; it only rises.
    pub energy_joules: f64,
    /// Replicas moved so far; it only rises.
    pub migrations: u64,
    /// Replicas that fit on no host.
    pub unplaced: u64,
    #[serde(flatten)]
    pub balance: Balance,
}

/// One host and what is on it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub(crate) struct HostView {
    pub id: String,
    pub data_centre: Option<String>,
    pub cpu: f64,
    pub memory: f64,
    pub bandwidth: Option<f64>,
    pub utilisation: Utilisation,
    /// By pool.
    pub replicas: BTreeMap<String, u32>,
    pub can_sleep: bool,
    pub watts: f64,
}

impl Hosting {
    /// Costs a look at every host: call it on request, not for every decision.
    pub(crate) fn view(&self) -> HostsView {
        let used: Vec<Resources> = (0..self.fleet.len())
            .map(|host| self.fleet.used(host))
            .collect();
        let scorer = Scorer::new(&self.settings.hosts);
        let view = |(index, host): (usize, &crate::placement::Host)| HostView {
            id: host.id.clone(),
            data_centre: host.data_centre.clone(),
            cpu: host.cpu,
            memory: host.memory,
            bandwidth: host.bandwidth,
            utilisation: scorer.of_host(index, &used),
            replicas: BTreeMap::new(),
            can_sleep: self.fleet.guests(index) == 0,
            watts: self.fleet.watts(index),
        };
        let mut hosts: Vec<HostView> = self.settings.hosts.iter().enumerate().map(view).collect();
        for (pool, tenant) in &self.tenants {
            for (host, count) in &tenant.hosts {
                hosts[*host].replicas.insert(pool.clone(), *count);
            }
        }
        HostsView {
            hosts_used: hosts.iter().filter(|host| !host.can_sleep).count(),
            hosts,
            watts: self.watts(),
            energy_joules: self.joules,
            migrations: self.moves,
            unplaced: self
                .tenants
                .values()
                .map(|tenant| u64::from(tenant.unplaced))
                .sum(),
            balance: scorer.balance(&used),
        }
    }
}
