//! A pool's `source` section.

use std::path::Path;

use super::Invalid;
use crate::decide::PoolSettings;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct SourceConfig {}

pub(super) fn read(
    _table: toml::Table,
    _pool: &PoolSettings,
    _folder: &Path,
) -> Result<SourceConfig, Invalid> {
    Ok(SourceConfig {})
}
