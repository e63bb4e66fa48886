//! The `[state]` section.

use std::path::Path;

use super::Invalid;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct StateConfig {}

pub(super) fn read(_table: toml::Table, _folder: &Path) -> Result<StateConfig, Invalid> {
    Ok(StateConfig {})
}
