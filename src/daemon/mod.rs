//! The clock, the loop, leadership, reload and shutdown.

mod handle;
mod status;

pub(crate) use crate::store::{AuditAction, AuditEntry, LoggedDecision, Page};
pub(crate) use handle::*;
pub(crate) use status::*;
