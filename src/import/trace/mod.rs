//! Recorded traffic, read from the files that people have.
//!
//! Each format offers its columns to `select`, and hands the chosen ones to `assemble` as series.

mod assemble;
mod delimited;
mod grid;
mod history;
mod json;
mod names;
mod options;
mod requests;
mod scalars;
mod select;
mod summary;
#[cfg(test)]
mod tests;
mod values;

use std::path::Path;

use jiff::Timestamp;

use crate::import::table::Notes;
use crate::model::{Observation, PoolSettings};
pub(crate) use options::{ReadOptions, Unit};
pub(crate) use summary::Summary;

const LARGEST_FILE: u64 = 1 << 30;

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

/// What every step of reading needs.
struct Reading<'a> {
    pool: &'a PoolSettings,
    options: &'a ReadOptions,
    notes: Notes,
}

impl Trace {
    /// Reads a file of any known format. An error names the file, the cause and the mend.
    pub(crate) fn read(
        file: &Path,
        pool: &PoolSettings,
        options: &ReadOptions,
    ) -> Result<Self, String> {
        crate::import::text::read(file, LARGEST_FILE, options.encoding.as_deref())
            .and_then(|decoded| Self::parse(&decoded, pool, options))
            .map_err(|error| format!("{}: {error}", file.display()))
    }

    fn parse(
        decoded: &crate::import::text::Decoded,
        pool: &PoolSettings,
        options: &ReadOptions,
    ) -> Result<Self, String> {
        let mut reading = Reading {
            pool,
            options,
            notes: Notes::default(),
        };
        if decoded.guessed {
            reading.notes.guessed_code_page();
        }
        match json::body(&decoded.text) {
            Some(body) => json::read(body, reading),
            None => delimited::read(&decoded.text, reading),
        }
    }

    /// From a source's history, in any order. Each observation covers the `step` before its time.
    pub(crate) fn from_observations(
        history: &[Observation],
        step: f64,
        pool: &PoolSettings,
    ) -> Result<Self, String> {
        let options = ReadOptions {
            step: Some(step),
            ..ReadOptions::default()
        };
        let reading = Reading {
            pool,
            options: &options,
            notes: Notes::default(),
        };
        history::read("the source's history", history, reading)
    }

    /// From counts made elsewhere, such as generated traffic. `format` says what they are.
    pub(crate) fn new(format: &str, start: Timestamp, step: f64, classes: Vec<ClassTrace>) -> Self {
        Self {
            summary: Summary::of(format, start, step, &classes),
            start,
            step,
            classes,
            ready: Vec::new(),
        }
    }

    pub(crate) fn steps(&self) -> usize {
        self.summary.steps
    }
}
