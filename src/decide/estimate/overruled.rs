//! Stated values that no longer size the pool.

use crate::decide::stored::format_2 as stored;
use crate::model::storable::stored_as;
use crate::model::{Dispatch, PoolSettings, TimeSpan};

/// The `concurrency` and `dispatch` that measurements have contradicted.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Overruled {
    pub concurrency: u32,
    pub is_shared: bool,
    pub agreed_for: TimeSpan,
}

impl Overruled {
    pub(super) fn new(pool: &PoolSettings) -> Self {
        Self {
            concurrency: pool.concurrency,
            is_shared: pool.dispatch == Dispatch::Shared,
            agreed_for: TimeSpan::ZERO,
        }
    }

    /// New values get a fresh hearing.
    pub(super) fn still_applies(&self, pool: &PoolSettings) -> bool {
        let stated = Self {
            agreed_for: self.agreed_for,
            ..Self::new(pool)
        };
        *self == stated && !pool.learns_capacity()
    }
}

stored_as!(Overruled => stored::Overruled { concurrency, is_shared, agreed_for });
