//! A pool's `executors`.

mod command;
mod haproxy;
mod kubernetes;
mod webhook;

use std::path::Path;
use std::sync::Arc;

use serde::Deserialize;
use toml::Table;

pub(crate) use command::CommandConfig;
pub(crate) use haproxy::{Enforced, HaproxyConfig};
pub(super) use kubernetes::is_name;
pub(crate) use kubernetes::{Declared, KubernetesConfig};
pub(crate) use webhook::WebhookConfig;

use super::source::connection::{take_keys, time_limit};
use super::{Invalid, require, section, suggestion};
use crate::model::PoolSettings;
use crate::model::units::WithUnit;

const MOST_EXECUTORS: usize = 256;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ExecutorConfig {
    /// Unique in the pool.
    pub name: String,
    /// The group that it steers; `None` for the whole pool.
    pub group: Option<String>,
    /// Seconds for one attempt.
    pub timeout: f64,
    pub dry_run: bool,
    pub target: Target,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Target {
    Webhook(Arc<WebhookConfig>),
    Command(CommandConfig),
    Kubernetes(Arc<KubernetesConfig>),
    Keda,
    Haproxy(HaproxyConfig),
}

impl ExecutorConfig {
    /// The `type` in the file.
    pub(crate) fn kind(&self) -> &'static str {
        match self.target {
            Target::Webhook(_) => "webhook",
            Target::Command(_) => "command",
            Target::Kubernetes(_) => "kubernetes",
            Target::Keda => "keda",
            Target::Haproxy(_) => "haproxy",
        }
    }

    pub(crate) fn sets_replicas(&self) -> bool {
        match &self.target {
            _ if self.dry_run => false,
            Target::Haproxy(haproxy) => haproxy.enforce.contains(&Enforced::Replicas),
            _ => true,
        }
    }
}

#[derive(Deserialize, Clone, Copy, PartialEq)]
#[serde(rename_all = "snake_case")]
enum Kind {
    Webhook,
    Command,
    Kubernetes,
    Keda,
    Haproxy,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NoKeys {}

/// The keys that every executor has.
#[derive(Deserialize)]
struct Common {
    r#type: Kind,
    name: Option<String>,
    group: Option<String>,
    timeout: Option<WithUnit>,
    #[serde(default)]
    dry_run: bool,
}

pub(super) fn read(
    tables: Vec<Table>,
    pool: &PoolSettings,
    folder: &Path,
) -> Result<Vec<ExecutorConfig>, Invalid> {
    let too_many = format!("a pool has at most {MOST_EXECUTORS} executors");
    require(tables.len() <= MOST_EXECUTORS, "", too_many)?;
    let mut executors: Vec<ExecutorConfig> = Vec::new();
    for (index, table) in tables.into_iter().enumerate() {
        let executor = read_one(table, pool, folder).map_err(|invalid| invalid.under(index))?;
        let is_unique = executors.iter().all(|other| other.name != executor.name);
        let message = format!("another executor is called `{}`; add a name", executor.name);
        require(is_unique, "name", message).map_err(|invalid| invalid.under(index))?;
        executors.push(executor);
    }
    Ok(executors)
}

fn read_one(
    mut table: Table,
    pool: &PoolSettings,
    folder: &Path,
) -> Result<ExecutorConfig, Invalid> {
    let keys = ["type", "name", "group", "timeout", "dry_run"];
    let common: Common = section(take_keys(&mut table, &keys)?)?;
    if let Some(group) = &common.group {
        let groups: Vec<&str> = pool.groups.iter().map(|own| own.name.as_str()).collect();
        let mend = suggestion(group, &groups);
        let message = format!("the pool has no group `{group}`; {mend}");
        require(groups.contains(&group.as_str()), "group", message)?;
    }
    require(
        common.group.is_some()
            || pool.groups.is_empty()
            || matches!(common.r#type, Kind::Webhook | Kind::Command),
        "",
        "each group has replicas of its own; add group = \"NAME\", and an executor for each",
    )?;
    let usual_timeout = match common.r#type {
        Kind::Command => 60.0,
        _ => 10.0,
    };
    let mut executor = ExecutorConfig {
        name: String::new(),
        timeout: time_limit(common.timeout)?.unwrap_or(usual_timeout),
        dry_run: common.dry_run,
        target: match common.r#type {
            Kind::Webhook => Target::Webhook(Arc::new(webhook::read(table, folder)?)),
            Kind::Command => Target::Command(command::read(table, folder)?),
            Kind::Kubernetes => Target::Kubernetes(Arc::new(kubernetes::read(table, folder)?)),
            Kind::Keda => section(table).map(|NoKeys {}| Target::Keda)?,
            Kind::Haproxy => {
                Target::Haproxy(haproxy::read(table, pool, common.group.as_ref(), folder)?)
            }
        },
        group: common.group,
    };
    executor.name = match (common.name, &executor.group) {
        (Some(name), _) => name,
        (None, Some(group)) => format!("{}-{group}", executor.kind()),
        (None, None) => executor.kind().to_owned(),
    };
    let name = &executor.name;
    let is_plain = (1..=256).contains(&name.len()) && !name.contains(char::is_control);
    require(is_plain, "name", "must be one short line of text")?;
    Ok(executor)
}

/// Seconds after which an unchanged decision is sent again.
fn repeat_every(given: Option<WithUnit>) -> f64 {
    given.map_or(300.0, |every| every.0)
}
