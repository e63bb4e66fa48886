//! Splits the `[budget]` once an interval, away from the pools' ticks.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Notify, RwLock, RwLockReadGuard, watch};
use tokio::time::{sleep, timeout};

use crate::daemon::pools::{Live, Pool};
use crate::daemon::shared::Shared;
use crate::datacentre::budget::{Budget, Claim};
use crate::model::{Context, Demand};

/// How long a split that one pool asks for waits for others that start with it.
const GATHERING: Duration = Duration::from_millis(200);
/// The most of a short interval that gathering may take.
const GATHERING_SHARE: f64 = 0.25;

#[derive(Default)]
pub(crate) struct Splitter {
    /// No pool grows between the look at what each runs and the new limits.
    turn: RwLock<()>,
    is_wanted: Notify,
    splits: watch::Sender<()>,
}

impl Splitter {
    /// Waits until the pool has the limit that it needs. It must decide before the guard drops.
    pub(crate) async fn admit(
        &self,
        shared: &Shared,
        pool: &Pool,
        context: impl Fn(&Live) -> Context,
    ) -> RwLockReadGuard<'_, ()> {
        loop {
            let turn = self.turn.read().await;
            let mut splits = self.splits.subscribe();
            let has_budget = shared.config().budget.is_some();
            {
                let mut live = pool.lock();
                live.budget.limit.take_if(|_| !has_budget);
                if !has_budget || live.budget.limit.is_some() {
                    return turn;
                }
                let (mut trial, context) = (live.memory.controller.clone(), context(&live));
                if context.manual.is_some() || !trial.decide(shared.clock.now(), &context).apply {
                    return turn;
                }
                live.budget.first_demand = Some(Arc::new(trial.demand()));
            }
            drop(turn);
            self.is_wanted.notify_one();
            let _ = splits.changed().await;
        }
    }

    pub(crate) async fn run(&self, shared: &Arc<Shared>) {
        let mut budget: Option<Budget> = None;
        loop {
            let config = shared.config();
            let interval = shared.clock.real(config.control.interval);
            if timeout(interval, self.is_wanted.notified()).await.is_ok() {
                sleep(GATHERING.min(interval.mul_f64(GATHERING_SHARE))).await;
            }
            budget = match (budget, &shared.config().budget) {
                (Some(budget), Some(settings)) if budget.settings() == settings => {
                    self.split(shared, budget).await
                }
                (_, Some(settings)) => self.split(shared, Budget::new(settings.clone())).await,
                (_, None) => None,
            };
            self.splits.send_replace(());
        }
    }

    async fn split(&self, shared: &Shared, mut budget: Budget) -> Option<Budget> {
        let pools = shared.registry.all();
        let with_demand = |pool: &Arc<Pool>| Some((pool.clone(), demand(&mut pool.lock())?));
        let gather = move || pools.values().filter_map(with_demand).collect::<Vec<_>>();
        let demands = tokio::task::spawn_blocking(gather).await.ok()?;
        let _turn = self.turn.write().await;
        let now = shared.clock.now();
        let work = move || {
            let claims: Vec<_> = demands
                .iter()
                .map(|(pool, (demand, is_first))| claim(pool, demand, *is_first, now))
                .collect();
            let limits = budget.split(now, &claims);
            for ((pool, _), claim) in demands.iter().zip(&claims) {
                // A pool that is not in the budget has no bound but its own.
                let limit = limits
                    .get(claim.pool)
                    .copied()
                    .unwrap_or(claim.demand.max_replicas);
                pool.lock().budget.limit = (!claim.fixed).then_some(limit);
            }
            budget
        };
        tokio::task::spawn_blocking(work).await.ok()
    }
}

/// Also says whether it is the first, for which the pool's tick waits.
fn demand(live: &mut Live) -> Option<(Arc<Demand>, bool)> {
    if let Some(first) = live.budget.first_demand.take() {
        return Some((first, true));
    }
    live.memory.past.latest.as_ref()?;
    // Waiting here for a reader who is working it out would deadlock, as it needs the pool's lock.
    let known = live.views.demand.as_ref().and_then(|view| view.get());
    let demand = known
        .cloned()
        .unwrap_or_else(|| Arc::new(live.memory.controller.demand()));
    live.views.demand = Some(Arc::new(demand.clone().into()));
    Some((demand, false))
}

fn claim<'a>(
    pool: &'a Pool,
    demand: &'a Demand,
    is_first: bool,
    now: jiff::Timestamp,
) -> Claim<'a> {
    let live = pool.lock();
    let context = live.context(now);
    let latest = live.memory.past.latest.as_ref().map(|tick| &tick.decision);
    let is_applied = latest.is_some_and(|decision| decision.apply);
    let seen = live
        .memory
        .controller
        .state_without_predictions()
        .ready
        .filter(|_| !is_applied);
    Claim {
        pool: &pool.name,
        demand,
        running: latest
            .map(|decision| decision.replicas)
            .max(seen)
            .unwrap_or(0),
        fixed: context.manual.is_some() || !(is_applied || is_first),
        grant: context.grant,
    }
}
