//! The times that a class can be given a target for, besides its whole response.

use std::fmt;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// A time that has a target of its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Objective {
    /// From arrival until work begins.
    Wait,
    /// From arrival until the first token.
    FirstToken,
    /// A request's mean time for each output token.
    PerToken,
}

impl Objective {
    pub(crate) const ALL: [Self; 3] = [Self::Wait, Self::FirstToken, Self::PerToken];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Wait => "wait",
            Self::FirstToken => "first_token",
            Self::PerToken => "per_token",
        }
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|known| known.name() == name)
    }
}

impl fmt::Display for Objective {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(self.name())
    }
}

/// What a pool serves, as its objectives show. Each has a service model of its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Workload {
    Requests,
    /// Workers take them from a queue.
    Jobs,
    /// They are generated in batches.
    Tokens,
}
