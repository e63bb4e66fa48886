//! provisiond itself as a policy: the controller that the daemon runs.

use std::collections::BTreeMap;

use super::replay::Policy;
use super::scenario::Scenario;
use super::score::Timeline;
use crate::decide::Controller;
use crate::model::{Context, ReasonCode, Scheduling};
use crate::simulate::SimulatedPool;

pub(super) struct Ours<'a> {
    scenario: &'a Scenario,
    controller: Controller,
    /// The load that was expected, at the time that it was expected for.
    pub forecast: Timeline,
    /// For each kind of warning: how many scored decisions gave it, and its first text.
    warnings: BTreeMap<ReasonCode, (u32, String)>,
    decisions: u32,
}

impl<'a> Ours<'a> {
    pub(super) fn new(scenario: &'a Scenario) -> Self {
        Self {
            scenario,
            controller: Controller::new(scenario.pool.clone()),
            forecast: Timeline::new(scenario, scenario.pool.interval.max(15.0)),
            warnings: BTreeMap::new(),
            decisions: 0,
        }
    }

    /// The share of decisions that gave each kind of warning, and an example.
    pub(super) fn warnings(&self) -> impl Iterator<Item = (f64, &str)> {
        let share = |count: &u32| f64::from(*count) / f64::from(self.decisions);
        let warnings = self.warnings.values();
        warnings.map(move |(count, text)| (share(count), text.as_str()))
    }
}

impl Policy for Ours<'_> {
    fn tick(&self) -> f64 {
        self.scenario.pool.interval
    }

    fn lead_in(&self) -> f64 {
        f64::INFINITY
    }

    fn steer(&mut self, now: f64, simulated: &mut SimulatedPool) {
        let (time, pool) = (simulated.time(), &self.scenario.pool);
        let mut context = Context::default();
        if let Err(rejected) = self.controller.observe(time, &simulated.observation()) {
            context.source_faults.push(rejected.to_string());
        }
        let decision = self.controller.decide(time, &context);
        simulated.apply(&decision);
        // Under FCFS the answers are only advice, and change no replica count.
        if pool.scheduling != Scheduling::Fcfs
            && let Some(question) = self.controller.question()
        {
            self.controller.accept(question.answer());
        }
        if now + pool.startup >= self.scenario.warm_up
            && let Some(load) = self.controller.state().forecast_load
        {
            self.forecast.add(now + pool.startup, load, 1.0);
        }
        if now > self.scenario.warm_up && self.scenario.is_known(now) {
            self.decisions += 1;
            let mut reasons = decision.reasons;
            reasons.retain(|reason| reason.code().is_warning());
            reasons.sort_by_key(|reason| reason.code());
            reasons.dedup_by_key(|reason| reason.code());
            for reason in reasons {
                let seen = self.warnings.entry(reason.code());
                seen.or_insert_with(|| (0, reason.to_string())).0 += 1;
            }
        }
    }
}
