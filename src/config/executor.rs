//! A pool's `executors`.

use std::path::Path;

use super::Invalid;
use crate::decide::PoolSettings;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ExecutorConfig {}

pub(super) fn read(
    _tables: Vec<toml::Table>,
    _pool: &PoolSettings,
    _folder: &Path,
) -> Result<Vec<ExecutorConfig>, Invalid> {
    Ok(Vec::new())
}
