//! TOML to validated settings. Each section has a file, with a `read` that checks it.

pub(crate) mod auto;
mod budget;
mod control;
mod error;
pub(crate) mod executor;
mod groups;
pub(crate) mod hosts;
pub(crate) mod keda;
pub(crate) mod kubernetes;
mod names;
mod pasted;
mod pool;
mod schedule;
pub(crate) mod server;
mod share;
pub(crate) mod source;
pub(crate) mod state;
mod targets;

use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;

use serde::Deserialize;
use toml::Table;

pub(crate) use control::Control;
pub(crate) use error::{ConfigError, Invalid, require, section, suggestion};
pub(crate) use pool::PoolConfig;

const LARGEST_FILE: u64 = 64 << 20;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Config {
    pub control: Control,
    pub server: server::ServerConfig,
    pub state: state::StateConfig,
    pub keda: Option<keda::KedaConfig>,
    pub kubernetes: Option<kubernetes::ControllerConfig>,
    pub budget: Option<budget::BudgetConfig>,
    pub placement: Option<hosts::PlacementConfig>,
    pub pools: BTreeMap<String, PoolConfig>,
}

#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields)]
struct File {
    control: Table,
    server: Table,
    state: Table,
    keda: Option<Table>,
    kubernetes: Option<Table>,
    budget: Option<Table>,
    placement: Option<Table>,
    pools: BTreeMap<String, Table>,
}

impl Config {
    pub(crate) fn load(file: &Path) -> Result<Self, ConfigError> {
        let refused = |message: String| ConfigError::new(file, None, message);
        let mut bytes = Vec::new();
        std::fs::File::open(file)
            .and_then(|opened| opened.take(LARGEST_FILE + 1).read_to_end(&mut bytes))
            .map_err(|error| {
                refused(format!(
                    "cannot be read: {error}; check the path, or write one with `provisiond init`"
                ))
            })?;
        if bytes.len() as u64 > LARGEST_FILE {
            return Err(refused(
                "is larger than 64 MiB; is it the right file?".to_owned(),
            ));
        }
        let text = crate::import::text::decode(&bytes);
        Self::parse(&text.map_err(|error| refused(error.to_string()))?, file)
    }

    /// `file` names the text in errors, and relative paths start at its folder.
    pub(crate) fn parse(text: &str, file: &Path) -> Result<Self, ConfigError> {
        let text = &*pasted::tidied(text);
        let root: Table = toml::from_str(text).map_err(|error| {
            let line = error.span().map(|span| error::line_of(text, span.start));
            let cause = line.and_then(|line| pasted::cause(text.lines().nth(line - 1)?));
            ConfigError::new(file, line, cause.as_deref().unwrap_or(error.message()))
        })?;
        let folder = file.parent().unwrap_or(Path::new(""));
        Self::read(root, folder).map_err(|invalid| ConfigError::locate(file, text, &invalid))
    }

    fn read(root: Table, folder: &Path) -> Result<Self, Invalid> {
        let file: File = section(root)?;
        let under = |name: &'static str| move |invalid: Invalid| invalid.under(name);
        let control = control::read(file.control).map_err(under("control"))?;
        require(
            !file.pools.is_empty() || file.kubernetes.is_some(),
            "pools",
            "there is no pool; add a [pools.NAME] table, or a [kubernetes] table for those of a cluster",
        )?;
        let mut pools = BTreeMap::new();
        for (name, table) in file.pools {
            let pool = pool::read(&name, table, &control, folder)
                .map_err(|invalid| invalid.under(&name).under("pools"))?;
            pools.insert(name, pool);
        }
        let config = Self {
            control,
            server: server::read(file.server, folder).map_err(under("server"))?,
            state: state::read(file.state, folder).map_err(under("state"))?,
            keda: file
                .keda
                .map(|table| keda::read(table, folder))
                .transpose()
                .map_err(under("keda"))?,
            kubernetes: (file.kubernetes)
                .map(|table| kubernetes::read(table, &control, folder))
                .transpose()
                .map_err(under("kubernetes"))?,
            budget: budget::read(file.budget, &claimants(&pools))?,
            placement: hosts::read(file.placement, replica_sizes(&pools), folder)?,
            pools,
        };
        keda::check(&config)?;
        Ok(config)
    }
}

fn claimants(pools: &BTreeMap<String, PoolConfig>) -> BTreeMap<String, budget::Claimant<'_>> {
    let mut claimants = BTreeMap::new();
    for (name, pool) in pools {
        let claimant = budget::Claimant {
            share: pool.share,
            replica_size: pool.replica_size.as_ref(),
            min_replicas: pool.settings.min_replicas,
        };
        claimants.insert(name.clone(), claimant);
    }
    claimants
}

fn replica_sizes(pools: &BTreeMap<String, PoolConfig>) -> BTreeMap<String, hosts::ReplicaSize> {
    let size =
        |(name, pool): (&String, &PoolConfig)| Some((name.clone(), pool.replica_size.clone()?));
    pools.iter().filter_map(size).collect()
}

#[cfg(test)]
mod property_tests;
#[cfg(test)]
mod tests;
