//! The `[placement]` section, and each pool's `replica_size`.

mod columns;
mod error;
pub(crate) mod files;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::{Invalid, require, section};
use crate::datacentre::hosting::{HostingSettings, Replica};
use crate::import::table::Notes;
use crate::placement::{Host, MOST_HOSTS, PolicyName, check_hosts, spell_alike};
pub(crate) use error::ListError;

pub(crate) type PlacementConfig = HostingSettings;
pub(crate) type ReplicaSize = Replica;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Section {
    hosts_file: Option<PathBuf>,
    #[serde(default)]
    hosts: BTreeMap<String, HostSection>,
    policy: Option<PolicyName>,
    #[serde(default)]
    migrations_per_hour: u32,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct HostSection {
    count: Option<usize>,
    cpu: f64,
    memory: f64,
    bandwidth: Option<f64>,
    data_centre: Option<String>,
    max_power: Option<f64>,
    idle_power: Option<f64>,
}

#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields)]
struct ReplicaSection {
    cpu: f64,
    memory: f64,
    bandwidth: f64,
    data_centre: Option<String>,
}

/// Keys in errors start at the top of the file.
pub(super) fn read(
    table: Option<toml::Table>,
    replicas: BTreeMap<String, ReplicaSize>,
    folder: &Path,
) -> Result<Option<PlacementConfig>, Invalid> {
    let Some(table) = table else {
        return Ok(None);
    };
    let settings =
        read_section(table, replicas, folder).map_err(|invalid| invalid.under("placement"))?;
    for (pool, replica) in &settings.replicas {
        let is_known = |name: &String| settings.hosts.iter().any(|host| host.data_centre() == name);
        require(
            replica.data_centre.as_ref().is_none_or(is_known),
            "data_centre",
            "no host is in this data centre; correct it, or add a host there",
        )
        .map_err(|invalid| invalid.under("replica_size").under(pool).under("pools"))?;
    }
    Ok(Some(settings))
}

fn read_section(
    table: toml::Table,
    mut replicas: BTreeMap<String, Replica>,
    folder: &Path,
) -> Result<HostingSettings, Invalid> {
    let given: Section = section(table)?;
    require(
        !replicas.is_empty(),
        "",
        "no pool says what a replica takes; add replica_size = { cpu = 2, memory = 4 } to one",
    )?;
    let mut hosts = match &given.hosts_file {
        Some(file) => files::read_hosts(
            &folder.join(file),
            &files::FileOptions::default(),
            &mut Notes::default(),
        )
        .map_err(|error| Invalid::new("hosts_file", error.to_string()))?,
        None => Vec::new(),
    };
    let (from_file, mut names) = (hosts.len(), Vec::new());
    for (name, kind) in &given.hosts {
        let count = kind.count.unwrap_or(1);
        require(
            count <= MOST_HOSTS - hosts.len(),
            "count",
            format!("makes more than {MOST_HOSTS} hosts; lower it"),
        )
        .map_err(|invalid| invalid.under(name).under("hosts"))?;
        names.extend(std::iter::repeat_n(name, count));
        hosts.extend((1..=count).map(|number| Host {
            id: if kind.count.is_some() {
                format!("{name}-{number}")
            } else {
                name.clone()
            },
            cpu: kind.cpu,
            memory: kind.memory,
            bandwidth: kind.bandwidth,
            data_centre: kind.data_centre.clone(),
            max_power: kind.max_power,
            idle_power: kind.idle_power,
        }));
    }
    require(
        !hosts.is_empty(),
        "",
        "there is no host; add `hosts_file` or a [placement.hosts.NAME] table",
    )?;
    // The file's hosts have been checked, so a flaw is in a later one.
    check_hosts(&hosts).map_err(|flaw| {
        Invalid::new(flaw.field, flaw.message)
            .under(names[flaw.index - from_file])
            .under("hosts")
    })?;
    let of_hosts = hosts.iter_mut().map(|host| &mut host.data_centre);
    spell_alike(
        of_hosts.chain(
            replicas
                .values_mut()
                .map(|replica| &mut replica.data_centre),
        ),
    );
    let policy = given.policy.unwrap_or(PolicyName::Mbfd);
    require(
        given.migrations_per_hour == 0 || policy.packs(),
        "migrations_per_hour",
        "migration empties hosts, which this policy would fill again; use mbfd, ofwid or onwid, or remove it",
    )?;
    require(
        given.migrations_per_hour <= 10_000,
        "migrations_per_hour",
        "must be at most 10000",
    )?;
    Ok(HostingSettings {
        hosts,
        policy,
        migrations_per_hour: given.migrations_per_hour,
        replicas,
    })
}

pub(super) fn read_replica_size(table: toml::Table) -> Result<ReplicaSize, Invalid> {
    let ReplicaSection {
        cpu,
        memory,
        bandwidth,
        data_centre,
    } = section(table)?;
    for (key, amount) in [("cpu", cpu), ("memory", memory), ("bandwidth", bandwidth)] {
        require(
            (0.0..=1e15).contains(&amount),
            key,
            "must be a number, 0 or more",
        )?;
    }
    require(
        cpu > 0.0 || memory > 0.0,
        "",
        "needs `cpu` or `memory` above 0",
    )?;
    Ok(Replica {
        size: [cpu, memory, bandwidth],
        data_centre,
    })
}
