//! KEDA pulls its counts from the gRPC service in `crate::keda`, so there is nothing to deliver.

use futures_util::future::BoxFuture;

use super::{Executor, Order, Report, Setback};
use crate::model::PoolSettings;

pub(super) struct Keda;

impl Executor for Keda {
    fn apply<'a>(&'a mut self, _: &'a Order) -> BoxFuture<'a, Result<Report, Setback>> {
        Box::pin(async { Ok(Report::DONE) })
    }

    fn probe<'a>(&'a mut self, _: &'a PoolSettings) -> BoxFuture<'a, Result<String, String>> {
        Box::pin(async {
            Ok("KEDA asks the running daemon, so there is nothing to try.".to_owned())
        })
    }
}
