//! provisiond itself as a policy: the controller that the daemon runs.

use std::collections::BTreeMap;

use super::replay::Policy;
use super::scenario::Scenario;
use super::score::Timeline;
use super::scraper::Scraper;
use super::traffic::ClassTraffic;
use crate::decide::Controller;
use crate::model::{ClassSettings, Context, ReasonCode, Scheduling};
use crate::simulate::SimulatedPool;

/// The controller's state is dear to ask for, so a point of the chart rests on this many readings.
const SAMPLES_FOR_A_POINT: f64 = 4.0;

pub(super) struct Ours<'a> {
    scenario: &'a Scenario,
    controller: Controller,
    /// A textbook pool is measured exactly, and needs none.
    scraper: Option<Scraper>,
    /// The load that was expected, at the time that it was expected for.
    pub forecast: Timeline,
    next_charted: f64,
    /// For each kind of warning: how many scored decisions gave it, and its first text.
    warnings: BTreeMap<ReasonCode, (u32, String)>,
    decisions: u32,
}

impl<'a> Ours<'a> {
    pub(super) fn new(scenario: &'a Scenario) -> Self {
        Self {
            scenario,
            controller: Controller::new(scenario.told().clone()),
            scraper: (scenario.fitted.as_ref())
                .map(|fitted| Scraper::new(scenario.pool.interval, fitted.is_compute_bound)),
            forecast: Timeline::new(scenario, scenario.pool.interval.max(15.0)),
            next_charted: scenario.warm_up - scenario.pool.startup,
            warnings: BTreeMap::new(),
            decisions: 0,
        }
    }

    fn chart_forecast(&mut self, now: f64) {
        let (scenario, state) = (self.scenario, self.controller.state());
        self.next_charted = now + self.forecast.width / SAMPLES_FOR_A_POINT;
        // The controller counts a fitted service's load in the requests that it holds, not in cores.
        let in_cores = || {
            let work = |(class, traffic): (&ClassSettings, &ClassTraffic)| {
                Some(state.classes.get(&class.name)?.arrival_rate? * traffic.mean_time(now))
            };
            let classes = scenario.pool.classes.iter().zip(&scenario.classes);
            Some(classes.map(work).sum::<Option<f64>>()? / state.load.filter(|load| *load > 0.0)?)
        };
        let unit = scenario.fitted.as_ref().map_or(Some(1.0), |_| in_cores());
        if let Some((load, unit)) = state.forecast_load.zip(unit) {
            self.forecast
                .add(now + scenario.pool.startup, load * unit, 1.0);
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

    /// It takes over from what ran.
    fn begin(&mut self, now: f64, simulated: &mut SimulatedPool) {
        if let (Some(ready), true) = (&self.scenario.recorded, self.scenario.is_learnt()) {
            simulated
                .set_ready((ready.at(now).ceil() as u32).clamp(1, self.scenario.pool.max_replicas));
        }
    }

    fn steer(&mut self, now: f64, simulated: &mut SimulatedPool) {
        let (time, pool) = (simulated.time(), &self.scenario.pool);
        let mut context = Context::default();
        let observation = match &mut self.scraper {
            Some(scraper) => scraper.observe(simulated, pool),
            None => simulated.observation(),
        };
        if let Err(rejected) = self.controller.observe(time, &observation) {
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
        if now >= self.next_charted {
            self.chart_forecast(now);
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
