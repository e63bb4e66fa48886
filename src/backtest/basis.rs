//! What the simulated service rests on: what was learnt, and what had to be assumed.

use serde::Serialize;

use super::scenario::Scenario;
use crate::model::units::in_words;

#[derive(Debug, Clone, PartialEq, Serialize)]
pub(crate) struct Basis {
    /// Absent where the history lacks response times or replicas.
    pub learnt: Option<Learnt>,
    /// Neither measured nor configured, in words.
    pub assumed: Vec<String>,
    /// An LLM server is, and has no `learnt`.
    pub is_learnt: bool,
}

/// Rates are requests per second on each replica.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(crate) struct Learnt {
    /// The mean response time with no load, in seconds.
    pub service_time: f64,
    /// A mean response time near what the SLAs bear.
    pub knee_time: f64,
    /// The rate that gives it on the replica that is replayed, and on the best that fits the history.
    pub knee_rate: f64,
    pub knee_rate_at_best: f64,
    /// The highest at which the history stayed for long.
    pub highest_rate: f64,
}

impl Basis {
    pub(super) fn of(scenario: &Scenario) -> Self {
        let (pool, unstated) = (&scenario.pool, &scenario.configured.learnt);
        let hopeful = scenario
            .hopeful
            .as_ref()
            .and_then(|own| own.fitted.as_ref());
        let learnt = scenario.fitted.as_ref().map(|fitted| Learnt {
            service_time: fitted.unloaded_time(),
            knee_time: fitted.knee_time,
            knee_rate: fitted.knee_rate,
            knee_rate_at_best: hopeful.unwrap_or(fitted).knee_rate,
            highest_rate: fitted.highest_rate,
        });
        let mut assumed: Vec<String> = Vec::new();
        for text in scenario
            .classes
            .iter()
            .flat_map(|class| &class.times.assumed)
        {
            if !assumed.contains(text) {
                assumed.push(text.clone());
            }
        }
        let keys = [
            (
                scenario
                    .fitted
                    .as_ref()
                    .is_some_and(|own| own.is_spread_assumed),
                "exponential service times".to_owned(),
            ),
            (
                unstated.concurrency && !scenario.is_learnt(),
                format!("a concurrency of {}", pool.concurrency),
            ),
            (
                unstated.dispatch && !scenario.is_learnt(),
                "shared dispatch".to_owned(),
            ),
            (
                unstated.startup && scenario.staging.startup.is_none(),
                format!("a startup of {}", in_words(pool.startup)),
            ),
        ];
        assumed.extend(
            keys.into_iter()
                .filter_map(|(is_so, text)| is_so.then_some(text)),
        );
        Self {
            learnt,
            assumed,
            is_learnt: scenario.is_learnt(),
        }
    }

    /// For the first screen.
    pub(super) fn sentence(&self) -> Option<String> {
        let assumed = self.assumed.join(", ");
        Some(match (self.is_learnt, assumed.is_empty()) {
            (true, true) => return None,
            (true, false) => format!(
                "The service is learnt from the history, but for {assumed}, which is assumed"
            ),
            (false, true) => {
                "The service is simulated as configured, and not learnt from the history".to_owned()
            }
            (false, false) => format!(
                "The service is not learnt from the history, and this is assumed: {assumed}"
            ),
        })
    }
}
