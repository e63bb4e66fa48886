//! An executor of type `haproxy`.

use std::path::Path;

use serde::Deserialize;

use crate::config::source::connection::{haproxy_name, haproxy_socket};
use crate::config::{Invalid, require, section};
use crate::model::{PoolSettings, Scheduling};
use crate::outbound::haproxy::Socket;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct HaproxyConfig {
    pub socket: Socket,
    pub backend: String,
    pub enforce: Vec<Enforced>,
    /// The map's file, as HAProxy's own configuration spells it. Set unless only replicas are enforced.
    pub map: Option<String>,
    /// With it, PDP's order is worked out every second, and not only at each decision.
    pub ring: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Enforced {
    Replicas,
    AdmissionLimit,
    Priority,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Section {
    socket: String,
    backend: Option<String>,
    enforce: Vec<Enforced>,
    map: Option<String>,
    ring: Option<String>,
}

pub(super) fn read(
    table: toml::Table,
    pool: &PoolSettings,
    group: Option<&String>,
    folder: &Path,
) -> Result<HaproxyConfig, Invalid> {
    let given: Section = section(table)?;
    let enforces = |what| given.enforce.contains(&what);
    require(
        !given.enforce.is_empty(),
        "enforce",
        "is empty; list any of \"replicas\", \"admission_limit\" and \"priority\"",
    )?;
    require(
        !enforces(Enforced::Priority) || pool.scheduling != Scheduling::Fcfs,
        "enforce",
        "\"priority\" needs an order to enforce; set the pool's scheduling to \"hol\" or \"pdp\"",
    )?;
    let counts_more =
        pool.sessions.is_some() || pool.admission.is_some_and(|own| own.hold_time.is_some());
    require(
        !enforces(Enforced::AdmissionLimit) || !counts_more,
        "enforce",
        "this pool's limit counts users or held places, which HAProxy does not see; remove \"admission_limit\"",
    )?;
    let needs_map = enforces(Enforced::AdmissionLimit) || enforces(Enforced::Priority);
    let mend = match needs_map {
        true => "is missing; name the map file that HAProxy's rules read",
        false => "has no effect; enforce \"admission_limit\" or \"priority\", or remove it",
    };
    require(given.map.is_some() == needs_map, "map", mend)?;
    require(
        given.ring.is_none()
            || (enforces(Enforced::Priority) && pool.scheduling == Scheduling::Pdp),
        "ring",
        "has no effect unless \"priority\" is enforced with scheduling = \"pdp\"; remove it",
    )?;
    let backend = given.backend.as_ref().or(group).unwrap_or(&pool.name);
    Ok(HaproxyConfig {
        socket: haproxy_socket(&given.socket, folder)?,
        backend: haproxy_name("backend", backend)?,
        map: given
            .map
            .map(|name| haproxy_name("map", &name))
            .transpose()?,
        ring: given
            .ring
            .map(|name| haproxy_name("ring", &name))
            .transpose()?,
        enforce: given.enforce,
    })
}
