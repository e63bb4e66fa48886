//! Routes, metrics and the dashboard: views of the daemon's status.

mod tokens;

pub(crate) use tokens::Tokens;
