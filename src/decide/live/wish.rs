//! The count that a group wants, before any limit.

use super::class::Class;
use super::size::{Expected, Need};
use super::{Group, Influence};
use crate::decide::Few;
use crate::forecast::{Anchor, HORIZONS};
use crate::model::units::{MINUTE, counted};
use crate::model::{Allocation, Breakdown, PoolSettings, Reason, ReasonCode};
use crate::queueing::{MOST_SERVERS, Service};
use crate::steady::{Advisor, ClassLoad, Load, Sizer};

/// The steady-state formulas for one set of classes. They cache, and hold nothing worth saving.
#[derive(Debug, Clone, Default)]
pub(in crate::decide) struct Formulas {
    pub sizer: Sizer,
    pub advisor: Advisor,
}

#[derive(Debug, Clone)]
pub(in crate::decide) struct Wish {
    pub replicas: u32,
    pub servers: u32,
    /// `limit` is still zero.
    pub breakdown: Breakdown,
    pub allocation: Allocation,
    /// Neither the load nor the present count is known, so any count could be a blind shrink.
    pub is_groundless: bool,
    /// The load over the next interval, and a start-up time ahead.
    pub load_now: Load,
    pub load_ahead: Load,
    pub reasons: Vec<Reason>,
}

impl Wish {
    /// The offered load now, and a start-up time ahead.
    pub(in crate::decide) fn busy_servers(&self, pool: &PoolSettings) -> (f64, f64) {
        let busy = |load: &Load| {
            load.classes
                .iter()
                .map(|class| class.arrival_rate * class.service.mean())
                .sum::<f64>()
                * pool.requests_per_arrival()
        };
        (busy(&self.load_now), busy(&self.load_ahead))
    }
}

impl Group {
    /// `requested` is the count that an executor read back from its target.
    pub(in crate::decide) fn wish(
        &mut self,
        now: f64,
        requested: Option<u32>,
        formulas: &mut Formulas,
        pool: &PoolSettings,
    ) -> Wish {
        self.fleet.advance(now, pool);
        let ahead: Few<_> = self
            .classes
            .iter()
            .map(|class| class.expected(now, pool))
            .collect();
        let at = |horizon: usize| ahead.iter().map(|class| class[horizon]).collect::<Few<_>>();
        let (load_now, load_ahead) = (
            self.steady_load(&at(0), pool),
            self.steady_load(&at(HORIZONS - 1), pool),
        );
        let mut reasons = self.explain_data(now, pool);

        let mut need = self.need_for_slas(now, &ahead, pool);
        if has_limit(pool) {
            need = need.max(self.need_for_limit(
                &at(0),
                &at(HORIZONS - 1),
                &mut formulas.sizer,
                pool,
                &mut reasons,
            ));
        }
        let is_blind = self
            .classes
            .iter()
            .any(|class| !class.arrivals.is_known(now, pool));
        let is_idle = !is_blind
            && pool.min_replicas == 0
            && self.classes.iter().all(|class| class.is_idle(now, pool));
        if is_idle {
            need = Need::default();
        }
        let allocation = formulas
            .advisor
            .allocation(pool, &load_ahead, whole(need.with_backlog));
        let saving = formulas.advisor.saving(pool, &load_ahead);
        self.priority_saving = saving;
        if saving > 0 {
            need = need.less(f64::from(saving));
            reasons.push(Reason::new(
                ReasonCode::PrioritySaving,
                format!("Priority scheduling saves {}.", counted(saving, "server")),
            ));
        }

        let running = self.running(now, requested, is_blind, pool);
        let is_groundless = is_blind && running.is_none();
        let concurrency = f64::from(pool.concurrency);
        // A count that rests on nothing must not be remembered.
        let mut spare = is_groundless.then(|| self.damper.clone());
        let damper = spare.as_mut().unwrap_or(&mut self.damper);
        if let Some(running) = running.filter(|_| is_blind || damper.wanted().is_none()) {
            damper.adopt(now, running);
        }
        let fewest = match (is_idle, is_blind) {
            (true, _) => 0,
            (false, true) => pool.fallback_replicas.max(1),
            (false, false) => 1,
        };
        let replicas = damper
            .settle(
                now,
                need.with_backlog / concurrency,
                need.meanwhile / concurrency,
                pool,
            )
            .max(fewest);

        let [load, forecast, margin, backlog] = [
            need.now,
            need.with_forecast,
            need.with_margin,
            need.with_backlog,
        ]
        .map(|servers| i64::from(whole(servers / concurrency)));
        let breakdown = Breakdown {
            load_now: load,
            forecast: forecast - load,
            margin: margin - forecast,
            backlog: backlog - margin,
            held: i64::from(replicas) - backlog,
            limit: 0,
        };
        let mut wish = Wish {
            replicas,
            servers: whole(need.with_backlog),
            breakdown,
            allocation,
            is_groundless,
            load_now,
            load_ahead,
            reasons,
        };
        self.explain_wish(now, &mut wish, is_blind, pool);
        wish
    }

    /// The most replicas that may be running on purpose. A surplus of ready ones, as in a rollout,
    /// counts only when nothing else is known.
    fn running(
        &self,
        now: f64,
        requested: Option<u32>,
        is_blind: bool,
        pool: &PoolSettings,
    ) -> Option<u32> {
        let applied = self
            .fleet
            .asked()
            .filter(|_| self.influence != Influence::None);
        let own = self.damper.wanted().max(applied);
        own.max(requested.filter(|_| is_blind || own.is_none()))
            .or(self.fleet.ready(now, pool))
    }

    /// One horizon's forecasts, as the steady-state formulas take them.
    pub(super) fn steady_load(&self, expected: &[Expected], pool: &PoolSettings) -> Load {
        let class_load = |((class, settings), expected): ((&Class, _), &Expected)| {
            let service: Service = class.service(settings);
            ClassLoad {
                arrival_rate: expected.rate * class.followed_share(),
                service,
            }
        };
        Load {
            classes: self
                .classes
                .iter()
                .zip(&pool.classes)
                .zip(expected)
                .map(class_load)
                .collect(),
            second_stage: has_limit(pool)
                .then(|| expected.iter().map(|expected| expected.holding).sum()),
        }
    }

    /// The paper's Algorithm 2, made exact, with its hedge widened for the forecast's errors:
    /// their variance adds to that of the Poisson arrivals.
    fn need_for_limit(
        &self,
        near: &[Expected],
        far: &[Expected],
        sizer: &mut Sizer,
        pool: &PoolSettings,
        reasons: &mut Vec<Reason>,
    ) -> Need {
        let now = f64::from(sizer.size(pool, &self.steady_load(near, pool)).servers);
        let steady = self.steady_load(far, pool);
        let size = sizer.size(pool, &steady);
        // An SLA out of reach is explained elsewhere, from what was measured.
        reasons.extend(
            sizer
                .reasons(pool, &steady, &size)
                .into_iter()
                .filter(|reason| reason.code() != ReasonCode::SlaUnreachable),
        );
        let load = self.combined(far.iter().copied(), pool);
        let with_forecast = f64::from(size.servers);
        let widening = (1.0 + 4.0 * load.spread.powi(2)).sqrt() - 1.0;
        let with_margin = with_forecast + ((with_forecast - load.mean).max(0.0) * widening).round();
        Need {
            now,
            with_forecast,
            with_margin,
            with_backlog: with_margin,
            meanwhile: now,
        }
    }
}

/// Whether the pool's limit on admissions is part of its targets.
pub(super) fn has_limit(pool: &PoolSettings) -> bool {
    pool.admission.is_some() || pool.sessions.is_some()
}

pub(super) fn whole(count: f64) -> u32 {
    (count.ceil() as u32).min(MOST_SERVERS)
}

impl Need {
    fn max(self, other: Self) -> Self {
        Self {
            now: self.now.max(other.now),
            with_forecast: self.with_forecast.max(other.with_forecast),
            with_margin: self.with_margin.max(other.with_margin),
            with_backlog: self.with_backlog.max(other.with_backlog),
            meanwhile: self.meanwhile.max(other.meanwhile),
        }
    }

    fn less(self, servers: f64) -> Self {
        let [now, with_forecast, with_margin, with_backlog, meanwhile] = [
            self.now,
            self.with_forecast,
            self.with_margin,
            self.with_backlog,
            self.meanwhile,
        ]
        .map(|need| (need - servers).max(need.min(1.0)));
        Self {
            now,
            with_forecast,
            with_margin,
            with_backlog,
            meanwhile,
        }
    }
}

impl Class {
    /// Nothing has come for long enough, nothing is being served, and nothing is expected.
    fn is_idle(&self, now: f64, pool: &PoolSettings) -> bool {
        let is_quiet = self
            .arrivals
            .last_arrival()
            .is_some_and(|last| now - last >= pool.scale_to_zero_after.max(1e-3));
        let then = now + pool.startup + pool.interval;
        let usual = || {
            self.arrivals
                .forecaster()
                .project(
                    Anchor {
                        time: now,
                        rate: 0.0,
                    },
                    then + 5.0 * MINUTE,
                    &pool.time_zone,
                )
                .rate
        };
        is_quiet
            && self.in_flight.unwrap_or(0.0) < 0.5
            && pool.schedule.event_during(now, then).is_none()
            && usual() * 5.0 * MINUTE < 1.0
    }
}
