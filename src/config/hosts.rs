//! The `[placement]` section, and each pool's `replica_size`.

use std::collections::BTreeMap;
use std::path::Path;

use super::{Invalid, PoolConfig};

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct PlacementConfig {}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ReplicaSize {}

/// Keys in errors start at the top of the file.
pub(super) fn read(
    _table: Option<toml::Table>,
    _pools: &BTreeMap<String, PoolConfig>,
    _folder: &Path,
) -> Result<Option<PlacementConfig>, Invalid> {
    Ok(None)
}

pub(super) fn read_replica_size(_table: toml::Table) -> Result<ReplicaSize, Invalid> {
    Ok(ReplicaSize {})
}
