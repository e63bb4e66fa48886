//! Recorded traffic, read from the files that people have.

mod options;

use std::fmt;
use std::path::Path;

use jiff::Timestamp;
use serde::Serialize;

use crate::decide::{Observation, PoolSettings};
pub(crate) use options::{ReadOptions, Unit};

/// A pool's traffic in equal steps. Step `i` covers `start + i * step` up to the next.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Trace {
    pub start: Timestamp,
    /// Seconds.
    pub step: f64,
    /// One for each of the pool's classes, in the pool's order, all with the same number of steps.
    pub classes: Vec<ClassTrace>,
    /// The replicas that served in each step; empty when not recorded.
    pub ready: Vec<Option<f64>>,
    pub summary: Summary,
}

/// One class's traffic. Every list but `requests` is empty when it was not recorded.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct ClassTrace {
    pub name: String,
    /// Requests in each step, not always whole. `None` is a gap: unknown, and not zero.
    pub requests: Vec<Option<f64>>,
    /// The mean in each step, in seconds.
    pub service_time: Vec<Option<f64>>,
    /// The mean in each step, in seconds.
    pub response_time: Vec<Option<f64>>,
    pub attainment: Vec<Option<f64>>,
    pub in_flight: Vec<Option<f64>>,
    /// From a file with one row per request: every recorded service time in seconds, in rising order.
    pub durations: Vec<f64>,
}

/// What was understood, for people (`Display`) and for programs.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub(crate) struct Summary {
    /// The kind of input, in words.
    pub format: String,
    pub unit: Unit,
    pub start: Timestamp,
    pub end: Timestamp,
    /// Seconds.
    pub step: f64,
    pub steps: usize,
    /// The total read, over all classes.
    pub requests: f64,
    /// Stretches in which some class's traffic is unknown.
    pub gaps: usize,
    /// Their total length.
    pub gap_seconds: f64,
    /// Whatever was assumed, skipped or merged, a sentence each.
    pub notes: Vec<String>,
}

impl fmt::Display for Summary {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(
            formatter,
            "{} requests from {} to {}",
            self.requests, self.start, self.end
        )
    }
}

impl Trace {
    /// Reads a file of any known format. An error names the file, the cause and the mend.
    pub(crate) fn read(
        _file: &Path,
        _pool: &PoolSettings,
        _options: &ReadOptions,
    ) -> Result<Self, String> {
        Err("this build reads no trace files".to_owned())
    }

    /// From a source's history, in any order. Each observation covers the `step` before its time.
    pub(crate) fn from_observations(
        _history: &[Observation],
        _step: f64,
        _pool: &PoolSettings,
    ) -> Result<Self, String> {
        Err("this build reads no history".to_owned())
    }

    /// From counts made elsewhere, such as generated traffic. `format` says what they are.
    pub(crate) fn new(format: &str, start: Timestamp, step: f64, classes: Vec<ClassTrace>) -> Self {
        let steps = classes.first().map_or(0, |class| class.requests.len());
        let summary = Summary {
            format: format.to_owned(),
            unit: Unit::Count,
            start,
            end: crate::units::timestamp(crate::units::epoch_seconds(start) + step * steps as f64),
            step,
            steps,
            requests: classes
                .iter()
                .flat_map(|class| &class.requests)
                .flatten()
                .sum(),
            gaps: 0,
            gap_seconds: 0.0,
            notes: Vec::new(),
        };
        Self {
            start,
            step,
            classes,
            ready: Vec::new(),
            summary,
        }
    }

    pub(crate) fn steps(&self) -> usize {
        self.summary.steps
    }
}
