//! Probability dependent priority from HAProxy's own log, which is fresher than any decision.

use std::collections::BTreeMap;

use tokio::time::Instant;

use crate::model::{PoolSettings, Sla};
use crate::outbound::haproxy::{HaproxyError, Subscription};
use crate::simulate::PdpCounter;

/// Counts fade within this share of the SLA's window, so that the order can still save the window.
const MEMORY: f64 = 1.0 / 6.0;

pub(super) struct Pdp {
    log: Subscription,
    records: BTreeMap<String, Record>,
    updated: Instant,
    is_informed: bool,
}

#[derive(Default)]
struct Record {
    sla: Option<Sla>,
    counter: PdpCounter,
}

impl Record {
    /// A class without an SLA comes last.
    fn rank(&self) -> f64 {
        let rank = |sla: Sla| self.counter.rank(sla.probability);
        self.sla.map_or(f64::NEG_INFINITY, rank)
    }
}

impl Pdp {
    pub(super) fn new(log: Subscription) -> Self {
        Self {
            log,
            records: BTreeMap::new(),
            updated: Instant::now(),
            is_informed: false,
        }
    }

    /// The classes, furthest behind first. `None` until a request has been logged.
    pub(super) fn order(
        &mut self,
        pool: &PoolSettings,
    ) -> Result<Option<Vec<String>>, HaproxyError> {
        let tallies = self.log.take(pool)?;
        let elapsed = std::mem::replace(&mut self.updated, Instant::now()).elapsed();
        self.records
            .retain(|name, record| pool.class(name).is_some_and(|own| own.sla == record.sla));
        for (name, tally) in tallies {
            let sla = pool.class(&name).and_then(|class| class.sla);
            let kept = sla.map_or(0.0, |sla| {
                (-elapsed.as_secs_f64() / (MEMORY * sla.window)).exp()
            });
            let record = self.records.entry(name).or_default();
            record.sla = sla;
            record.counter.decay(kept);
            record.counter.add(tally.in_time as f64, tally.ended as f64);
            self.is_informed |= tally.ended > 0;
        }
        let mut ranked: Vec<_> = self.records.iter().collect();
        ranked.sort_by(|a, b| b.1.rank().total_cmp(&a.1.rank()));
        Ok(self
            .is_informed
            .then(|| ranked.into_iter().map(|(name, _)| name.clone()).collect()))
    }
}
