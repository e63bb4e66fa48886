//! Floors and events that the operator announces.

#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Schedule {}
