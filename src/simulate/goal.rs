//! The targets that a simulated pool is judged by.

use serde::Serialize;

use super::ClassTally;
use crate::model::units::{HOUR, in_words, percent};
use crate::model::{Objective, PoolSettings};

#[derive(Debug, Clone, PartialEq, Serialize)]
pub(crate) struct Goal {
    pub measure: Measure,
    /// Absent for a target of the whole pool.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub class: Option<String>,
    /// Absent for the whole response.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub objective: Option<Objective>,
    /// The least attainment, or the most of any other measure.
    pub target: f64,
    /// Seconds.
    pub window: f64,
    /// The share of windows that must meet the target. Absent, only the whole must.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub windows_met: Option<f64>,
    /// The target in words.
    pub text: String,
    #[serde(skip)]
    pub(super) class_index: Option<usize>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Measure {
    Attainment,
    DelayProbability,
    BlockingProbability,
    MeanDelay,
}

impl Goal {
    pub(crate) fn all_of(pool: &PoolSettings) -> Vec<Self> {
        let slas = pool.promises().filter_map(|promise| {
            let (class, sla) = (&pool.classes[promise.class], promise.sla?);
            let (share, within) = (percent(sla.probability), in_words(sla.within));
            let whose = match pool.classes.len() {
                1 => String::new(),
                _ => format!("{} ", class.name),
            };
            let what = match promise.objective {
                None => "requests within",
                Some(Objective::Wait) => "jobs begun within",
                Some(Objective::FirstToken) => "first tokens within",
                Some(Objective::PerToken) => "requests with a token every",
            };
            Some(Self {
                measure: Measure::Attainment,
                class: Some(class.name.clone()),
                objective: promise.objective,
                target: sla.probability,
                window: sla.window,
                windows_met: Some(sla.windows_met),
                text: format!("{share} of {whose}{what} {within}"),
                class_index: Some(promise.class),
            })
        });
        let admission = pool.admission.unwrap_or_default();
        let logons = pool.sessions.map(|users| users.blocking_probability);
        let at_most = |what: &'static str| move |x| (x, format!("at most {} {what}", percent(x)));
        let mean_delay = |x| (x, format!("a mean wait of at most {}", in_words(x)));
        let delayed = admission.delay_probability.map(at_most("of requests wait"));
        let refused = admission.blocking_probability;
        let others = [
            (Measure::DelayProbability, delayed),
            (
                Measure::BlockingProbability,
                refused.map(at_most("of requests refused")),
            ),
            (
                Measure::BlockingProbability,
                logons.map(at_most("of logons refused")),
            ),
            (Measure::MeanDelay, admission.mean_delay.map(mean_delay)),
        ];
        let others = others.into_iter().filter_map(|(measure, target)| {
            target.map(|(target, text)| Self {
                measure,
                class: None,
                objective: None,
                target,
                window: HOUR,
                windows_met: None,
                text,
                class_index: None,
            })
        });
        slas.chain(others).collect()
    }

    /// The measure is the first of these over the second.
    pub(super) fn fraction(&self, tally: &ClassTally) -> [f64; 2] {
        match self.measure {
            Measure::Attainment => {
                let met = self.objective.map(|objective| tally.met[objective]);
                [met.unwrap_or(tally.within), tally.judged()]
            }
            Measure::DelayProbability => [tally.delayed, tally.requests],
            Measure::BlockingProbability => [tally.refused, tally.arrivals],
            Measure::MeanDelay => [tally.delay_seconds(), tally.served],
        }
    }

    /// How far a value is on the good side of the target.
    pub(crate) fn margin(&self, value: f64) -> f64 {
        match self.measure {
            Measure::Attainment => value - self.target,
            _ => self.target - value,
        }
    }

    /// What is measured, as a heading.
    pub(crate) fn heading(&self) -> &'static str {
        match self.measure {
            Measure::Attainment => "In time",
            Measure::DelayProbability => "Delayed",
            Measure::BlockingProbability => "Refused",
            Measure::MeanDelay => "Mean wait",
        }
    }

    /// A value of the measure, rounded to the bad side so that a miss never reads as a hit.
    pub(crate) fn show(&self, value: f64) -> String {
        match self.measure {
            Measure::MeanDelay => in_words(value),
            Measure::Attainment => format!("{:.2}%", (value * 1e4).floor() / 1e2),
            _ => format!("{:.2}%", (value * 1e4).ceil() / 1e2),
        }
    }
}
