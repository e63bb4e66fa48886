//! Keeps the pools' replicas placed on hosts.

/// Where one pool's replicas go.
#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize, utoipa::ToSchema)]
pub(crate) struct PoolPlacement {}
