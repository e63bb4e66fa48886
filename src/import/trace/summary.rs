//! What was understood of a trace, so that a misreading shows before anyone trusts the result.

use std::collections::BTreeMap;
use std::fmt;

use jiff::Timestamp;
use serde::Serialize;

use super::{ClassTrace, Unit};
use crate::import::table::listed;
use crate::model::units::{counted, epoch_seconds, in_words, rounded, timestamp};

/// For people (`Display`) and for programs.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub(crate) struct Summary {
    /// The kind of input, in words.
    pub format: String,
    pub unit: Unit,
    /// The columns or series that the traffic came from.
    pub columns: Vec<String>,
    pub start: Timestamp,
    pub end: Timestamp,
    /// Seconds.
    pub step: f64,
    pub steps: usize,
    /// The total read, over all classes.
    pub requests: f64,
    pub requests_by_class: BTreeMap<String, f64>,
    /// Stretches in which some class's traffic is unknown.
    pub gaps: usize,
    /// Their total length.
    pub gap_seconds: f64,
    pub longest_gap: Option<Gap>,
    /// Whatever was assumed, skipped or merged, a sentence each.
    pub notes: Vec<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(crate) struct Gap {
    pub start: Timestamp,
    pub seconds: f64,
}

impl Summary {
    pub(super) fn of(format: &str, start: Timestamp, step: f64, classes: &[ClassTrace]) -> Self {
        let steps = classes.first().map_or(0, |class| class.requests.len());
        let time_of = |index: usize| timestamp(epoch_seconds(start) + step * index as f64);
        let unknown: Vec<bool> = (0..steps)
            .map(|index| classes.iter().any(|class| class.requests[index].is_none()))
            .collect();
        let (mut gaps, mut longest_gap, mut index) = (0, None::<Gap>, 0);
        for run in unknown.chunk_by(|one, other| one == other) {
            let seconds = run.len() as f64 * step;
            gaps += usize::from(run[0]);
            if run[0] && longest_gap.is_none_or(|gap| gap.seconds < seconds) {
                longest_gap = Some(Gap {
                    start: time_of(index),
                    seconds,
                });
            }
            index += run.len();
        }
        // Rounding hides the last bits, which depend on how the file wrote its fractions.
        let tidy = |total: f64| (total * 1e4).round() / 1e4 + 0.0;
        let total = |class: &ClassTrace| class.requests.iter().flatten().sum::<f64>();
        Self {
            format: format.to_owned(),
            unit: Unit::Count,
            columns: Vec::new(),
            start,
            end: time_of(steps),
            step,
            steps,
            requests: tidy(classes.iter().map(total).sum()),
            requests_by_class: classes
                .iter()
                .map(|class| (class.name.clone(), tidy(total(class))))
                .collect(),
            gaps,
            gap_seconds: unknown.iter().filter(|unknown| **unknown).count() as f64 * step,
            longest_gap,
            notes: Vec::new(),
        }
    }
}

/// A count for people: 1,234,567.
fn grouped(count: f64) -> String {
    if count < 1_000.0 {
        return rounded(count).to_string();
    }
    let mut digits = format!("{count:.0}");
    for at in (1..digits.len()).rev().skip(2).step_by(3) {
        digits.insert(at, ',');
    }
    digits
}

impl fmt::Display for Summary {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let span = self.step * self.steps as f64;
        write!(out, "Read   {}: {}", self.format, self.unit.in_words())?;
        if !self.columns.is_empty() {
            write!(out, " in {}", listed(&self.columns))?;
        }
        write!(
            out,
            "\nSpan   {} to {} ({})",
            self.start,
            self.end,
            in_words(span)
        )?;
        write!(out, "\nStep   {}", in_words(self.step))?;
        write!(out, "\nTotal  {} requests", grouped(self.requests))?;
        if self.gaps == 0 && span > 0.0 {
            write!(out, ", {} a second", grouped(self.requests / span))?;
        }
        if self.requests_by_class.len() > 1 {
            let parts = self
                .requests_by_class
                .iter()
                .map(|(class, total)| format!("{class} {}", grouped(*total)));
            write!(out, " ({})", parts.collect::<Vec<_>>().join("; "))?;
        }
        match self.longest_gap {
            None => write!(out, "\nGaps   none")?,
            Some(gap) => write!(
                out,
                "\nGaps   {} of unknown traffic, {} in all; the longest is {} from {}",
                counted(self.gaps as f64, "gap"),
                in_words(self.gap_seconds),
                in_words(gap.seconds),
                gap.start
            )?,
        }
        self.notes
            .iter()
            .try_for_each(|note| write!(out, "\nNote   {note}"))
    }
}
