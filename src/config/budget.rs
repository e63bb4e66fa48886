//! The `[budget]` section, and each pool's claim on it.

use std::collections::BTreeMap;

use super::{Invalid, PoolConfig};

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct BudgetConfig {}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ShareConfig {}

/// Keys in errors start at the top of the file.
pub(super) fn read(
    _table: Option<toml::Table>,
    _pools: &BTreeMap<String, PoolConfig>,
) -> Result<Option<BudgetConfig>, Invalid> {
    Ok(None)
}

pub(super) fn read_share(_table: toml::Table) -> Result<ShareConfig, Invalid> {
    Ok(ShareConfig {})
}
