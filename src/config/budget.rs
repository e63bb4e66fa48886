//! The `[budget]` section, and each pool's claim on it.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::hosts::ReplicaSize;
use super::{Invalid, require, section};
use crate::datacentre::budget::{BudgetSettings, Share};
use crate::model::units::{MINUTE, WithUnit};

/// Capacity and sizes are counted in thousandths, so that sums are exact.
const PARTS: f64 = 1_000.0;
const LARGEST: f64 = 1e7;

pub(crate) type BudgetConfig = BudgetSettings;

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ShareConfig {
    priority: i32,
    weight: f64,
}

impl Default for ShareConfig {
    fn default() -> Self {
        Self {
            priority: 0,
            weight: 1.0,
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Section {
    capacity: f64,
    #[serde(default)]
    resource: Resource,
    settle: Option<WithUnit>,
}

#[derive(Deserialize, Default, Clone, Copy)]
#[serde(rename_all = "snake_case")]
enum Resource {
    #[default]
    Replicas,
    Cpu,
    Memory,
}

/// What a budget needs to know of a pool.
pub(super) struct Claimant<'a> {
    pub share: ShareConfig,
    pub replica_size: Option<&'a ReplicaSize>,
    pub min_replicas: u32,
}

/// Keys in errors start at the top of the file.
pub(super) fn read(
    table: Option<toml::Table>,
    pools: &BTreeMap<String, Claimant>,
) -> Result<Option<BudgetConfig>, Invalid> {
    let in_pool =
        |name: &str, key, message: &str| Invalid::new(key, message).under(name).under("pools");
    let Some(table) = table else {
        return match pools
            .iter()
            .find(|(_, pool)| pool.share != ShareConfig::default())
        {
            Some((name, _)) => Err(in_pool(
                name,
                "budget",
                "there is no capacity to share; add a [budget] section with `capacity`",
            )),
            None => Ok(None),
        };
    };
    let given: Section = section(table).map_err(|invalid| invalid.under("budget"))?;
    let wrong_capacity = |message: String| Invalid::new("capacity", message).under("budget");
    if !(given.capacity > 0.0 && given.capacity <= LARGEST) {
        return Err(wrong_capacity(format!(
            "must be above 0 and at most {LARGEST}"
        )));
    }
    let mut shares = BTreeMap::new();
    for (name, pool) in pools {
        let size = match (given.resource, &pool.replica_size) {
            (Resource::Replicas, _) => Some(1.0),
            (Resource::Cpu, Some(replica)) => Some(replica.size[0]),
            (Resource::Memory, Some(replica)) => Some(replica.size[1]),
            (_, None) => None,
        };
        let size = size.filter(|size| *size > 0.0 && *size <= given.capacity).ok_or_else(|| {
            in_pool(name, "replica_size", "must give the [budget]'s resource, above 0 and within its capacity, as in replica_size = { cpu = 2, memory = 4 }")
        })?;
        let ShareConfig { priority, weight } = pool.share;
        let size = (size * PARTS - 1e-6).ceil().max(1.0) as u64;
        shares.insert(
            name.clone(),
            Share {
                priority,
                weight,
                size,
                min_replicas: pool.min_replicas,
            },
        );
    }
    let capacity = (given.capacity * PARTS + 1e-6) as u64;
    let minimums: f64 = shares
        .values()
        .map(|share| f64::from(share.min_replicas) * share.size as f64)
        .sum();
    if minimums > capacity as f64 {
        return Err(wrong_capacity(format!(
            "the pools' min_replicas alone take {}; raise the capacity or lower them",
            minimums / PARTS
        )));
    }
    Ok(Some(BudgetSettings {
        capacity,
        settle: given.settle.map_or(MINUTE, |settle| settle.0),
        shares,
    }))
}

pub(super) fn read_share(table: toml::Table) -> Result<ShareConfig, Invalid> {
    let share: ShareConfig = section(table)?;
    require(
        (1e-6..=1e6).contains(&share.weight),
        "weight",
        "must be from 0.000001 to 1000000",
    )?;
    Ok(share)
}
