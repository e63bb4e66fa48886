//! KEDA pulls its counts from the gRPC service in `crate::keda`, so there is nothing to deliver.
//! What is left is to notice when it does not pull.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use futures_util::future::BoxFuture;
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::{Executor, Order, Report, Setback};
use crate::model::units::in_words;
use crate::model::{Execution, PoolSettings};
use crate::outbound::{Outbound, locked};

/// A call for one executor's count. Followers pass it on to the leader in this form.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct KedaCall {
    pub pool: String,
    pub group: Option<String>,
    /// Why the caller was not let in.
    pub refusal: Option<String>,
}

/// By pool and group.
#[derive(Default)]
pub(crate) struct KedaCalls(Mutex<HashMap<(String, Option<String>), Heard>>);

#[derive(Clone, Default)]
struct Heard {
    admitted: Option<Instant>,
    refused: Option<(Instant, String)>,
}

impl KedaCalls {
    pub(crate) fn note(&self, call: KedaCall) {
        let mut all = locked(&self.0);
        let heard = all.entry((call.pool, call.group)).or_default();
        match call.refusal {
            None => heard.admitted = Some(Instant::now()),
            Some(cause) => heard.refused = Some((Instant::now(), cause)),
        }
    }

    /// One for each executor that was called since then; a refused one only if none was let in.
    pub(crate) fn since(&self, then: Instant) -> Vec<KedaCall> {
        let call = |((pool, group), heard): (&(String, Option<String>), &Heard)| {
            let refusal = match heard.admitted.is_some_and(|at| at >= then) {
                true => None,
                false => Some(heard.refused.clone().filter(|own| own.0 >= then)?.1),
            };
            let (pool, group) = (pool.clone(), group.clone());
            Some(KedaCall {
                pool,
                group,
                refusal,
            })
        };
        locked(&self.0).iter().filter_map(call).collect()
    }
}

pub(super) struct Keda {
    calls: Arc<KedaCalls>,
    started: Instant,
}

impl Keda {
    pub(super) fn new(outbound: &Outbound) -> Self {
        Self {
            calls: outbound.registry(),
            started: Instant::now(),
        }
    }

    fn verdict(&self, order: &Order) -> Execution {
        let key = (order.decision.pool.clone(), order.group.clone());
        let heard = locked(&self.calls.0).get(&key).cloned().unwrap_or_default();
        let patience = order.settings.stale_after;
        let is_recent = |at: Instant| at.elapsed().as_secs_f64() <= patience;
        match heard.refused.filter(|own| is_recent(own.0)) {
            _ if heard.admitted.is_some_and(is_recent) => Execution::Done,
            Some((_, cause)) => {
                Execution::Failed(format!("every call from KEDA is refused: {cause}"))
            }
            None if is_recent(self.started) => Execution::Done,
            None => Execution::Failed(format!(
                "KEDA has not asked for the count within {}; check the ScaledObject's scalerAddress, pool and group, and the log of KEDA's operator",
                in_words(patience)
            )),
        }
    }
}

impl Executor for Keda {
    fn apply<'a>(&'a mut self, order: &'a Order) -> BoxFuture<'a, Result<Report, Setback>> {
        let result = self.verdict(order);
        Box::pin(async {
            Ok(Report {
                result,
                ..Report::DONE
            })
        })
    }

    fn probe<'a>(&'a mut self, _: &'a PoolSettings) -> BoxFuture<'a, Result<String, Setback>> {
        Box::pin(async {
            Ok("KEDA asks the running daemon, so there is nothing to try.".to_owned())
        })
    }
}
