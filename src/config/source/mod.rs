//! A pool's `source` section.

pub(super) mod connection;

use std::path::Path;

use super::Invalid;
use crate::decide::PoolSettings;

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum SourceConfig {}

impl SourceConfig {
    /// The `type` in the file.
    pub(crate) fn kind(&self) -> &'static str {
        match *self {}
    }
}

pub(super) fn read(
    _table: toml::Table,
    _pool: &PoolSettings,
    _folder: &Path,
) -> Result<SourceConfig, Invalid> {
    Err(Invalid::new("type", "no source is built yet"))
}
