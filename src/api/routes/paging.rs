//! Lists come a page at a time.

use std::sync::Arc;

use crate::api::limits::PAGE;
use crate::api::problem::Problem;
use crate::daemon::PoolStatus;

/// For logs, which most callers want only the head of.
/// The default for lists that people read.
pub(super) const SHORT_PAGE: usize = 100;

pub(super) fn limit(given: Option<usize>, default: usize) -> Result<usize, Problem> {
    match given.unwrap_or(default) {
        limit @ 1..=PAGE => Ok(limit),
        _ => Err(Problem::invalid(
            "limit",
            format!("must be from 1 to {PAGE}"),
        )),
    }
}

/// The pools whose names come `after`, and the `after` of the next page if there is one.
pub(super) fn pools_after(
    mut pools: Vec<Arc<PoolStatus>>,
    after: Option<&str>,
    limit: usize,
) -> (Vec<Arc<PoolStatus>>, Option<String>) {
    pools.retain(|pool| Some(pool.name.as_str()) > after);
    let more = pools.len() > limit;
    pools.truncate(limit);
    let next = pools.last().filter(|_| more).map(|pool| pool.name.clone());
    (pools, next)
}
