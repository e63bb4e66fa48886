//! What really happened, and whether a replay of the recorded replicas comes out the same.

use serde::Serialize;

use super::scenario::{LOAD_STEP, Scenario};
use super::score::{Period, Score, Scorer};
use crate::import::trace::{ClassTrace, Trace};
use crate::model::units::in_words;
use crate::simulate::{ClassTally, Goal, Measure};

/// A replay agrees if its misses are within this part of the recorded ones, or of those that the
/// SLA allows, and its mean response time within this part of the recorded one.
const MISSES_TOLERANCE: f64 = 0.25;
const TIME_TOLERANCE: f64 = 0.15;

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(crate) struct Pair {
    pub recorded: f64,
    pub replayed: f64,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub(crate) struct SelfCheck {
    pub agrees: bool,
    /// Of the target at which the two differ most.
    pub attainment: Option<Pair>,
    /// The mean, in seconds.
    pub response_time: Option<Pair>,
}

/// The history, scored as a replay is. Without its replicas, it has none.
pub(super) fn recorded(scenario: &Scenario, trace: &Trace) -> Score {
    let ready = |time| {
        scenario
            .recorded
            .as_ref()
            .map_or(0.0, |ready| ready.at(time))
    };
    // Windows and charts are finer than most steps.
    let pieces = (trace.step / LOAD_STEP).ceil();
    let (length, mut scorer) = (trace.step / pieces, Scorer::new(scenario));
    let mut before = ready(0.0).round();
    for (index, row) in scenario.rows.clone().enumerate() {
        let replicas = ready((index as f64 + 0.5) * trace.step);
        for piece in 0..pieces as u32 {
            let from = index as f64 * trace.step + f64::from(piece) * length;
            let period = Period {
                from,
                until: from + length,
                replica_seconds: replicas * length,
                replicas: replicas.ceil() as u32,
                starts: (replicas.round() - before) as u32,
            };
            let tallies = trace.classes.iter().map(|class| tally(class, row, pieces));
            scorer.add_period(period, tallies.enumerate());
            before = replicas.round();
        }
    }
    let mut score = scorer.finish();
    score.response_time = response_time(scenario, trace);
    score
}

/// One of a row's equal pieces. Requests whose fate is not recorded are left out.
fn tally(class: &ClassTrace, row: usize, pieces: f64) -> ClassTally {
    let attainment = class.attainment.get(row).copied().flatten();
    let (served, share) = class.requests[row].zip(attainment).unwrap_or_default();
    ClassTally {
        served: served / pieces,
        within: served * share / pieces,
        ..ClassTally::default()
    }
}

fn response_time(scenario: &Scenario, trace: &Trace) -> Option<f64> {
    let scored = scenario
        .rows
        .clone()
        .skip((scenario.warm_up / trace.step) as usize);
    let (mut seconds, mut requests) = (0.0, 0.0);
    for (class, row) in trace
        .classes
        .iter()
        .flat_map(|class| scored.clone().map(move |row| (class, row)))
    {
        if let (Some(count), Some(Some(time))) = (class.requests[row], class.response_time.get(row))
        {
            (seconds, requests) = (seconds + count * time, requests + count);
        }
    }
    (seconds > 0.0).then(|| seconds / requests)
}

/// Whether a history says how every goal fared.
pub(super) fn judges_all(recorded: &Score, goals: &[Goal]) -> bool {
    let mut targets = goals.iter().zip(&recorded.targets);
    targets.all(|(goal, attained)| is_recorded(goal) && attained.value.is_some())
}

pub(super) fn is_recorded(goal: &Goal) -> bool {
    goal.measure == Measure::Attainment && goal.objective.is_none()
}

impl SelfCheck {
    /// `None` if the history has nothing to compare.
    pub(super) fn new(recorded: &Score, replayed: &Score, goals: &[Goal]) -> Option<Self> {
        let pair = |recorded: Option<f64>, replayed: Option<f64>| {
            let (recorded, replayed) = recorded.zip(replayed)?;
            Some(Pair { recorded, replayed })
        };
        let apart = |(index, goal): (usize, &Goal)| {
            let values = pair(recorded.targets[index].value, replayed.targets[index].value);
            let values = values.filter(|_| is_recorded(goal))?;
            let misses = 1.0 - values.recorded.min(goal.target);
            Some(((values.replayed - values.recorded).abs() / misses, values))
        };
        let furthest =
            (goals.iter().enumerate().filter_map(apart)).max_by(|a, b| a.0.total_cmp(&b.0));
        let response_time = pair(recorded.response_time, replayed.response_time);
        let is_near = |time: Pair| (time.replayed / time.recorded - 1.0).abs() <= TIME_TOLERANCE;
        (furthest.is_some() || response_time.is_some()).then(|| Self {
            agrees: furthest.is_none_or(|(apart, _)| apart <= MISSES_TOLERANCE)
                && response_time.is_none_or(is_near),
            attainment: furthest.map(|(_, values)| values),
            response_time,
        })
    }

    /// "98.71% in time against a recorded 98.94%", and the same of the response time.
    pub(super) fn in_words(&self) -> Vec<String> {
        let attainment = self.attainment.map(|Pair { recorded, replayed }| {
            let [recorded, replayed] = [recorded, replayed].map(|share| share * 100.0);
            format!("{replayed:.2}% in time against a recorded {recorded:.2}%")
        });
        let time = self.response_time.map(|Pair { recorded, replayed }| {
            let [recorded, replayed] = [recorded, replayed].map(in_words);
            format!("a mean response of {replayed} against {recorded}")
        });
        attainment.into_iter().chain(time).collect()
    }
}
