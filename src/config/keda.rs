//! The `[keda]` section.

use std::path::Path;

use super::Invalid;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct KedaConfig {}

pub(super) fn read(_table: toml::Table, _folder: &Path) -> Result<KedaConfig, Invalid> {
    Ok(KedaConfig {})
}
