//! The `[server]` section.

use std::path::Path;

use super::Invalid;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ServerConfig {}

pub(super) fn read(_table: toml::Table, _folder: &Path) -> Result<ServerConfig, Invalid> {
    Ok(ServerConfig {})
}
