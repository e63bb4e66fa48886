//! A source of type `haproxy`.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Deserialize;

use super::connection::{haproxy_name, haproxy_socket, time_limit};
use crate::config::{Invalid, require, section, suggestion};
use crate::model::PoolSettings;
use crate::model::units::WithUnit;
use crate::outbound::haproxy::Socket;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct HaproxySourceConfig {
    pub socket: Socket,
    pub timeout: f64,
    /// One for the pool, or one for each group.
    pub backends: Vec<BackendConfig>,
    /// The stick table that counts by class. Absent only when each backend has one class.
    pub table: Option<String>,
    pub ring: Option<String>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct BackendConfig {
    pub name: String,
    pub group: Option<String>,
    pub classes: Vec<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Section {
    socket: String,
    timeout: Option<WithUnit>,
    backend: Option<String>,
    #[serde(default)]
    backends: BTreeMap<String, String>,
    table: Option<String>,
    ring: Option<String>,
}

pub(super) fn read(
    table: toml::Table,
    pool: &PoolSettings,
    folder: &Path,
) -> Result<HaproxySourceConfig, Invalid> {
    let given: Section = section(table)?;
    let backends = backends(&given, pool)?;
    require(
        given.table.is_some() || backends.iter().all(|own| own.classes.len() == 1),
        "",
        "HAProxy counts classes only in a stick table; add table = \"NAME\"",
    )?;
    Ok(HaproxySourceConfig {
        socket: haproxy_socket(&given.socket, folder)?,
        timeout: time_limit(given.timeout)?.unwrap_or(super::usual_timeout(pool)),
        backends,
        table: given
            .table
            .map(|name| haproxy_name("table", &name))
            .transpose()?,
        ring: given
            .ring
            .map(|name| haproxy_name("ring", &name))
            .transpose()?,
    })
}

fn backends(given: &Section, pool: &PoolSettings) -> Result<Vec<BackendConfig>, Invalid> {
    require(
        given.backend.is_none() || pool.groups.is_empty(),
        "backend",
        "each group has a backend of its own; write backends.GROUP = \"NAME\"",
    )?;
    let groups: Vec<&str> = pool.groups.iter().map(|own| own.name.as_str()).collect();
    for group in given.backends.keys() {
        let message = format!(
            "the pool has no group `{group}`; {}",
            suggestion(group, &groups)
        );
        require(groups.contains(&group.as_str()), "backends", message)?;
    }
    let mut backends: Vec<BackendConfig> = Vec::new();
    for (group, part) in pool.parts() {
        let (key, name) = match &group {
            Some(group) => ("backends", given.backends.get(group).unwrap_or(group)),
            None => ("backend", given.backend.as_ref().unwrap_or(&pool.name)),
        };
        let is_unique = backends.iter().all(|other| other.name != *name);
        require(
            is_unique,
            key,
            format!("names `{name}` twice; give each group its own"),
        )?;
        backends.push(BackendConfig {
            name: haproxy_name(key, name)?,
            group,
            classes: part.classes.into_iter().map(|class| class.name).collect(),
        });
    }
    Ok(backends)
}
