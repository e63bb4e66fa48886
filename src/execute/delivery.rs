//! One task for each executor, so that a slow one delays neither the loop nor the others.

use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

use super::{Executor, Gauge, Order, Report, Setback};
use crate::config::executor::ExecutorConfig;
use crate::model::{Execution, Outcome};
use crate::outbound::{Outbound, locked, pause_after};

const LONGEST_PAUSE: f64 = 30.0;
const LONGEST_RETRY_AFTER: f64 = 300.0;
/// How soon an attempt that is only waiting notices lost leadership.
const LEADERSHIP_CHECK: Duration = Duration::from_millis(100);

/// Whether this process may execute, at this instant, an order with this fencing number.
/// It is asked often, and must not block.
pub(crate) type Leadership = Arc<dyn Fn(u64) -> bool + Send + Sync>;

/// One executor's record since it was started.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct ExecutorHealth {
    /// Unique in its pool.
    pub name: String,
    /// The `type` in the file.
    pub kind: &'static str,
    pub group: Option<String>,
    pub dry_run: bool,
    pub attempts: u64,
    pub failures: u64,
    /// Zero when the last attempt succeeded.
    pub failures_in_a_row: u32,
    /// The seconds that all attempts took together.
    pub seconds: f64,
    /// The generation of the last order that went through.
    pub delivered: Option<u64>,
    /// `None` until the first attempt ends.
    pub outcome: Option<Outcome>,
}

/// What a courier shares with its pool.
struct Record {
    health: ExecutorHealth,
    /// When the outcome's counts were read.
    read_at: Instant,
    gauge: Option<Gauge>,
}

impl Record {
    fn ready_now(&self) -> Option<u32> {
        self.gauge.as_ref()?.0()
    }

    fn outcome(&self) -> Option<Outcome> {
        let mut outcome = self.health.outcome.clone()?;
        match self.ready_now() {
            Some(ready) => outcome.ready = Some(ready),
            None if outcome.ready.is_some() => outcome.age = self.read_at.elapsed().as_secs_f64(),
            None => {}
        }
        Some(outcome)
    }
}

/// A pool's executors at work. Dropping it stops them at once, and leaves the replicas alone.
pub(crate) struct Deliveries {
    orders: watch::Sender<Option<Order>>,
    records: Vec<Arc<Mutex<Record>>>,
    tasks: JoinSet<()>,
}

impl Deliveries {
    /// Needs a Tokio runtime, and does no I/O before the first order.
    pub(crate) fn start(
        executors: &[ExecutorConfig],
        outbound: &Outbound,
        leadership: &Leadership,
    ) -> Self {
        let mut deliveries = Self {
            orders: watch::Sender::new(None),
            records: Vec::new(),
            tasks: JoinSet::new(),
        };
        for config in executors {
            let health = ExecutorHealth {
                name: config.name.clone(),
                kind: config.kind(),
                group: config.group.clone(),
                dry_run: config.dry_run,
                ..ExecutorHealth::default()
            };
            let executor = super::build(config, outbound);
            deliveries.add(executor, health, config.timeout, leadership);
        }
        deliveries
    }

    /// Adds an executor that no file describes. `health` gives its name, kind and group.
    pub(crate) fn add(
        &mut self,
        executor: Box<dyn Executor>,
        health: ExecutorHealth,
        time_limit: f64,
        leadership: &Leadership,
    ) {
        let courier = Courier {
            executor,
            group: health.group.clone(),
            record: Arc::new(Mutex::new(Record {
                health,
                read_at: Instant::now(),
                gauge: None,
            })),
            time_limit,
            leadership: Arc::clone(leadership),
        };
        self.records.push(Arc::clone(&courier.record));
        self.tasks.spawn(courier.run(self.orders.subscribe()));
    }

    /// Never waits. The order replaces any that has not gone through yet.
    pub(crate) fn submit(&self, order: Order) {
        let rank = |order: &Order| (order.fencing, order.generation);
        self.orders.send_if_modified(|latest| {
            let is_stale = latest.as_ref().is_some_and(|old| rank(old) > rank(&order));
            if !is_stale {
                *latest = Some(order);
            }
            !is_stale
        });
    }

    /// The latest word from each executor, for the next decision.
    pub(crate) fn outcomes(&self) -> Vec<Outcome> {
        self.records
            .iter()
            .filter_map(|own| locked(own).outcome())
            .collect()
    }

    /// The whole pool's ready replicas, if an executor can tell them at this moment.
    pub(crate) fn ready_now(&self) -> Option<u32> {
        let of_the_pool = self
            .records
            .iter()
            .map(|own| locked(own))
            .filter(|own| own.health.group.is_none());
        of_the_pool.filter_map(|own| own.ready_now()).min()
    }

    pub(crate) fn health(&self) -> Vec<ExecutorHealth> {
        let health = |record: &Record| ExecutorHealth {
            outcome: record.outcome(),
            ..record.health.clone()
        };
        self.records
            .iter()
            .map(|own| health(&locked(own)))
            .collect()
    }

    /// Lets attempts that are under way end, and starts no more.
    pub(crate) async fn finish(mut self) {
        drop(self.orders);
        while self.tasks.join_next().await.is_some() {}
    }
}

struct Courier {
    executor: Box<dyn Executor>,
    group: Option<String>,
    record: Arc<Mutex<Record>>,
    time_limit: f64,
    leadership: Leadership,
}

/// When the next attempt is due.
enum Next {
    NewOrder,
    NewOrderOrAfter(f64),
    /// New orders do not cut this short: the system is failing or has asked for a rest.
    After(f64),
}

impl Courier {
    async fn run(mut self, mut orders: watch::Receiver<Option<Order>>) {
        let mut next = Next::NewOrder;
        loop {
            wait(next, &mut orders).await;
            let _turn = match self.executor.gate() {
                Some(gate) => gate.acquire_owned().await.ok(),
                None => None,
            };
            if orders.has_changed().is_err() {
                return;
            }
            let order = orders.borrow_and_update().clone();
            next = match order {
                // Boxed, so that ten thousand idle tasks stay small.
                Some(order) => Box::pin(self.attempt(order)).await,
                None => Next::NewOrder,
            };
        }
    }

    async fn attempt(&mut self, whole: Order) -> Next {
        let order = match &self.group {
            Some(group) => whole.part(group),
            None => Some(whole),
        };
        let Some(order) = order else {
            return Next::NewOrder;
        };
        let started = Instant::now();
        let leads = || (self.leadership)(order.fencing);
        let applied = async { within(self.time_limit, self.executor.apply(&order)).await? };
        let Some(result) = as_long_as(leads, applied).await else {
            // What was seen under the lost lease says nothing about the next one.
            let mut record = locked(&self.record);
            (record.health.outcome, record.gauge) = (None, None);
            return Next::NewOrder;
        };
        let failures = self.record(&order, &result, started.elapsed());
        match result {
            Ok(_) => {
                (self.executor.refresh_after(&order)).map_or(Next::NewOrder, Next::NewOrderOrAfter)
            }
            Err(setback) => {
                let first = order.settings.interval.min(1.0);
                let pause = pause_after(failures, first, LONGEST_PAUSE, &order.decision.pool);
                let asked = setback.retry_after().unwrap_or(0.0);
                Next::After(pause.max(asked.min(LONGEST_RETRY_AFTER)))
            }
        }
    }

    /// Returns the number of failures in a row.
    fn record(&self, order: &Order, result: &Result<Report, Setback>, took: Duration) -> u32 {
        let Record {
            health,
            read_at,
            gauge,
        } = &mut *locked(&self.record);
        health.attempts += 1;
        health.seconds += took.as_secs_f64();
        let report = result.clone().unwrap_or_else(|setback| Report {
            result: Execution::Failed(setback.to_string()),
            ..Report::DONE
        });
        if matches!(report.result, Execution::Failed(_)) {
            health.failures += 1;
            health.failures_in_a_row = health.failures_in_a_row.saturating_add(1);
        } else {
            health.failures_in_a_row = 0;
            health.delivered = Some(order.generation);
        }
        let before = health.outcome.as_ref().map(|outcome| &outcome.result);
        if *before.unwrap_or(&Execution::Done) != report.result {
            log_change(&order.decision.pool, &health.name, &report.result);
        }
        health.outcome = Some(Outcome {
            executor: health.name.clone(),
            group: self.group.clone(),
            result: report.result,
            requested: report.requested,
            ready: report.ready,
            age: 0.0,
            is_as_found: self.executor.is_as_found(),
            progress: report.progress,
        });
        (*read_at, *gauge) = (Instant::now(), report.gauge);
        health.failures_in_a_row
    }
}

fn log_change(pool: &str, executor: &str, result: &Execution) {
    match result {
        Execution::Done => tracing::info!(pool, executor, "the executor works again"),
        Execution::Failed(cause) => tracing::warn!(pool, executor, cause, "the executor failed"),
        Execution::Conflict(cause) => {
            tracing::warn!(pool, executor, cause, "something else sets the replicas");
        }
        Execution::StoppedByOther => {
            tracing::warn!(pool, executor, "someone else set the replicas to zero");
        }
    }
}

/// Also ends when the orders do.
async fn wait(next: Next, orders: &mut watch::Receiver<Option<Order>>) {
    let seconds = Duration::from_secs_f64;
    match next {
        Next::NewOrder => drop(orders.changed().await),
        Next::NewOrderOrAfter(pause) => drop(timeout(seconds(pause), orders.changed()).await),
        Next::After(pause) => drop(timeout(seconds(pause), orders.wait_for(|_| false)).await),
    }
}

pub(super) async fn within<T>(seconds: f64, work: impl Future<Output = T>) -> Result<T, Setback> {
    let late = |_| Setback::Late { seconds };
    let limit = Duration::from_secs_f64(seconds);
    timeout(limit, work).await.map_err(late)
}

/// Asks `holds` before every step of `work`, so that a process which was frozen between a read and
/// a write does not go on to write. `None` when it was given up.
async fn as_long_as<T>(holds: impl Fn() -> bool, work: impl Future<Output = T>) -> Option<T> {
    let mut work = pin!(work);
    let mut alarm = pin!(sleep(LEADERSHIP_CHECK));
    std::future::poll_fn(|context| {
        if !holds() {
            return Poll::Ready(None);
        }
        while alarm.as_mut().poll(context).is_ready() {
            alarm.as_mut().reset(Instant::now() + LEADERSHIP_CHECK);
        }
        work.as_mut().poll(context).map(Some)
    })
    .await
}
