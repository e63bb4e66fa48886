//! The loop: one task for each pool, which measures, decides and hands the decision on.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use jiff::Timestamp;
use tokio::time::{Instant, MissedTickBehavior, interval_at, sleep_until, timeout};
use tokio_util::sync::CancellationToken;

use super::journal::Journal;
use super::pool::{Decided, Live, Pool};
use super::shared::Shared;
use super::{ChangeKind, ExecutorHealth, ExecutorState, warm_up};
use crate::config::PoolConfig;
use crate::execute::{self, Deliveries, Order};
use crate::measure::{Reading, Source};
use crate::model::units::in_words;
use crate::model::{Context, Execution};

/// The longest that a new count waits to be stored before it is executed all the same.
const WRITE_AHEAD: Duration = Duration::from_millis(500);
/// The share of the interval that a reading may take.
const READING_SHARE: f64 = 0.9;
/// What a reading may take however short the interval is.
const SHORTEST_READING_LIMIT: Duration = Duration::from_secs(1);

/// The longest that a source which gives nothing is left alone, in ticks and in seconds.
const LONGEST_REST: (u32, f64) = (7, 60.0);

/// The times in an interval at which pools tick. Those that share one find the processor's caches
/// warm, and share a write to the store.
const SLOTS: f64 = 120.0;

pub(super) struct Ticker {
    shared: Arc<Shared>,
    journal: Arc<Journal>,
    pool: Arc<Pool>,
    source: Option<Arc<dyn Source>>,
    deliveries: Deliveries,
    interval: Duration,
}

/// Asks a source that gives nothing less and less often.
#[derive(Default)]
struct BackOff {
    failures: u32,
    ticks_to_skip: u32,
}

/// When a pool ticks.
pub(super) struct Schedule {
    pub first: Instant,
    /// The start of the regular ticks.
    pub second: Instant,
}

impl Schedule {
    /// First ticks come soon; later ones are spread evenly over the interval's slots.
    pub(super) fn of(index: usize, count: usize, interval: Duration, now: Instant) -> Self {
        let place = index as f64 / count as f64;
        let rush = Duration::from_micros(500)
            .mul_f64(count as f64)
            .min(interval);
        let phase = interval.mul_f64((place * SLOTS).floor() / SLOTS);
        let wait = if phase < rush.mul_f64(place) + interval / 2 {
            interval
        } else {
            Duration::ZERO
        };
        Self {
            first: now + rush.mul_f64(place),
            second: now + phase + wait,
        }
    }
}

impl Ticker {
    pub(super) fn new(
        shared: &Arc<Shared>,
        journal: &Arc<Journal>,
        pool: &Arc<Pool>,
        config: &PoolConfig,
    ) -> Self {
        let guard = shared.clone();
        let leadership: execute::Leadership =
            Arc::new(move |fence| guard.leadership.fence() == Some(fence));
        Self {
            source: shared.world.source(config),
            deliveries: shared.world.deliveries(config, &leadership),
            interval: shared.clock.real(config.settings.interval),
            shared: shared.clone(),
            journal: journal.clone(),
            pool: pool.clone(),
        }
    }

    /// After `stop`, lets the executors' attempts that are under way end.
    pub(super) async fn run(self, schedule: Schedule, stop: CancellationToken) {
        stop.run_until_cancelled(self.tick_for_ever(schedule)).await;
        self.deliveries.finish().await;
    }

    async fn tick_for_ever(&self, schedule: Schedule) {
        sleep_until(schedule.first).await;
        // Futures that are seldom alive are boxed, which keeps ten thousand idle tasks small.
        let _warming = match &self.source {
            Some(source) => Box::pin(warm_up::begin(&self.shared, &self.pool, source)).await,
            None => None,
        };
        let mut due = Instant::now();
        let mut second = schedule.second;
        while second < due + self.interval / 4 {
            second += self.interval;
        }
        let mut ticks = interval_at(second, self.interval);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
        let mut back_off = BackOff::default();
        loop {
            if Box::pin(AssertUnwindSafe(self.tick(due, &mut back_off)).catch_unwind())
                .await
                .is_err()
            {
                tracing::error!(
                    pool = &*self.pool.name,
                    "a tick failed on a bug, and the pool holds; please report it"
                );
            }
            due = ticks.tick().await;
        }
    }

    async fn tick(&self, due: Instant, back_off: &mut BackOff) {
        let late_by = due.elapsed();
        if let Some((reading, took)) = self.measure(back_off).await {
            self.shared.health.timed(|| self.learn(reading, took));
        }
        let context = |live: &Live| self.context(live, self.shared.clock.now());
        let turn = self
            .shared
            .splitter
            .admit(&self.shared, &self.pool, context)
            .await;
        if self.shared.leadership.fence() != Some(self.journal.fence) {
            return;
        }
        let decided = self.shared.health.timed(|| self.decide());
        drop(turn);
        self.shared
            .health
            .count_tick(decided.decision.time, late_by, self.interval);
        self.shared.advisor.consult(&self.pool);
        if decided.kind == ChangeKind::Decided {
            log(&decided);
            // Whoever steers after a crash must know of every count that was executed.
            self.journal.flush(WRITE_AHEAD.min(self.interval / 2)).await;
        }
        self.shared.announce(&self.pool.name, decided.kind);
        self.deliveries.submit(Order {
            generation: decided.generation,
            fencing: self.journal.fence,
            decision: decided.decision,
            previous: decided.previous,
            settings: self.pool.status().settings.clone(),
            group: None,
        });
    }

    async fn measure(&self, back_off: &mut BackOff) -> Option<(Reading, Duration)> {
        let source = self.source.as_ref()?;
        if back_off.ticks_to_skip > 0 {
            back_off.ticks_to_skip -= 1;
            return None;
        }
        let settings = self.pool.status().settings.clone();
        let limit = self
            .interval
            .mul_f64(READING_SHARE)
            .max(SHORTEST_READING_LIMIT);
        let started = Instant::now();
        let reading = timeout(limit, source.measure(&settings, self.shared.clock.now())).await;
        let late = |_| Reading {
            observation: None,
            faults: vec![format!(
                "The source gave no answer within {}.",
                in_words(limit.as_secs_f64())
            )],
        };
        let reading = reading.unwrap_or_else(late);
        let has_failed = reading.observation.is_none() && !reading.faults.is_empty();
        back_off.failures = if has_failed {
            (back_off.failures + 1).min(8)
        } else {
            0
        };
        let longest = LONGEST_REST
            .0
            .min((LONGEST_REST.1 / settings.interval - 1.0) as u32);
        back_off.ticks_to_skip = ((1 << back_off.failures.saturating_sub(2)) - 1).min(longest);
        Some((reading, started.elapsed()))
    }

    fn learn(
        &self,
        Reading {
            observation,
            faults,
        }: Reading,
        took: Duration,
    ) {
        let mut live = self.pool.lock();
        let rejected = observation.is_some_and(|observation| {
            live.observe(&self.journal, self.shared.clock.now(), observation)
                .is_err()
        });
        if faults.is_empty() != live.source.faults.is_empty() {
            log_source(&self.pool.name, &faults);
        }
        live.source.readings += 1;
        live.source.failures += u64::from(rejected || !faults.is_empty());
        live.source.duration = Some(took.as_secs_f64());
        live.source.faults = faults;
    }

    fn context(&self, live: &Live, now: Timestamp) -> Context {
        Context {
            outcomes: self.deliveries.outcomes(),
            ..live.context(now)
        }
    }

    fn decide(&self) -> Decided {
        let now = self.shared.clock.now();
        let executors = self
            .deliveries
            .health()
            .into_iter()
            .map(executor_health)
            .collect();
        self.pool.update(now, |live| {
            let context = self.context(live, now);
            let mut decision = live.memory.controller.decide(now, &context);
            self.shared.hosts.place(&self.journal, &mut decision);
            live.conclude(&self.journal, now, context, decision, executors)
        })
    }
}

fn executor_health(report: execute::ExecutorHealth) -> ExecutorHealth {
    let outcome = report.outcome.as_ref();
    let (state, message) = match outcome.map(|outcome| &outcome.result) {
        None => (ExecutorState::Pending, None),
        Some(Execution::Done) => (ExecutorState::Ok, None),
        Some(Execution::Failed(cause)) => (ExecutorState::Failed, Some(cause.clone())),
        Some(Execution::Conflict(cause)) => (ExecutorState::Conflict, Some(cause.clone())),
        Some(Execution::StoppedByOther) => (ExecutorState::StoppedByOther, None),
    };
    ExecutorHealth {
        state,
        message,
        requested: outcome.and_then(|outcome| outcome.requested),
        ready: outcome.and_then(|outcome| outcome.ready),
        name: report.name,
        kind: report.kind.to_owned(),
        group: report.group,
        dry_run: report.dry_run,
        attempts: report.attempts,
        failures: report.failures,
        attempt_time: report.seconds,
    }
}

fn log(
    Decided {
        decision, previous, ..
    }: &Decided,
) {
    let reasons: Vec<_> = decision.reasons.iter().map(ToString::to_string).collect();
    tracing::info!(
        pool = decision.pool,
        replicas = decision.replicas,
        previous = previous.as_ref().map(|previous| previous.replicas),
        apply = decision.apply,
        reasons = reasons.join(" "),
        "decided"
    );
}

fn log_source(pool: &str, faults: &[String]) {
    match faults {
        [] => tracing::info!(pool, "the source works again"),
        _ => tracing::warn!(pool, cause = faults.join(" "), "the source failed"),
    }
}
