//! A pool's `source` section.

pub(super) mod connection;
mod haproxy;
mod presets;
mod prometheus;
mod queries;

use std::path::Path;
use std::sync::Arc;

use serde::Deserialize;

pub(crate) use connection::endpoint_in;
pub(crate) use haproxy::HaproxySourceConfig;
pub(crate) use prometheus::{ClassQueries, PrometheusConfig};
pub(crate) use queries::{Field, Origin, Queries, Query};

use super::{Invalid, section};
use crate::model::PoolSettings;

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum SourceConfig {
    Prometheus(Arc<PrometheusConfig>),
    Haproxy(HaproxySourceConfig),
}

impl SourceConfig {
    /// The `type` in the file.
    pub(crate) fn kind(&self) -> &'static str {
        match self {
            Self::Prometheus(_) => "prometheus",
            Self::Haproxy(_) => "haproxy",
        }
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Kind {
    Prometheus,
    Haproxy,
}

#[derive(Deserialize)]
struct Common {
    r#type: Kind,
}

pub(super) fn read(
    mut table: toml::Table,
    pool: &PoolSettings,
    folder: &Path,
) -> Result<SourceConfig, Invalid> {
    let common: Common = section(connection::take_keys(&mut table, &["type"])?)?;
    Ok(match common.r#type {
        Kind::Haproxy => SourceConfig::Haproxy(haproxy::read(table, pool, folder)?),
        Kind::Prometheus => {
            SourceConfig::Prometheus(Arc::new(prometheus::read(table, pool, folder)?))
        }
    })
}

/// Short enough that a source which hangs is reported before the next tick.
fn usual_timeout(pool: &PoolSettings) -> f64 {
    (0.8 * pool.interval).min(10.0)
}
