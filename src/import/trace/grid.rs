//! Finds the step of a series, and the step that each of its rows belongs to.

use super::TraceError;
use crate::model::units::timestamp;

/// The most steps in a trace, over all classes together.
const MOST_STEPS: usize = 10_000_000;
/// This many equal distances in a row are a step of their own, not gaps.
const RUN_OF_ANOTHER_STEP: usize = 12;

/// The distances between rising times, to the millisecond; equal times have none.
pub(super) fn distances(times: impl Iterator<Item = f64> + Clone) -> Vec<f64> {
    let pairs = times.clone().zip(times.skip(1));
    pairs
        .map(|(one, next)| ((next - one) * 1e3).round() / 1e3)
        .filter(|distance| *distance > 0.0)
        .collect()
}

/// Whether nearly all distances are whole numbers of steps.
pub(super) fn fits(distances: &[f64], step: f64) -> bool {
    let is_off = |distance: &&f64| {
        let steps = **distance / step;
        steps < 0.7 || (steps - steps.round()).abs() > 0.3
    };
    distances.iter().filter(is_off).count() * 10 <= distances.len()
}

/// The shortest distance that is common, if the others are multiples of it.
pub(super) fn usual_step(distances: &[f64]) -> Option<f64> {
    let mut sorted = distances.to_vec();
    sorted.sort_unstable_by(f64::total_cmp);
    let common = sorted.len().div_ceil(8).max(1);
    let low = sorted
        .windows(common)
        .find(|run| run[common - 1] <= run[0] * 1.2)?[0];
    let between = |from: f64, to: f64| {
        &sorted[sorted.partition_point(|one| *one < from)..sorted.partition_point(|one| *one <= to)]
    };
    let near = between(low * 0.7, low * 1.6);
    let median = near[near.len() / 2];
    let step = if between(median, median).len() * 2 > near.len() {
        median
    } else {
        // The times jitter, and the step that someone chose is a round number close to the mean.
        let mean = near.iter().sum::<f64>() / near.len() as f64;
        let round = [3_600.0, 60.0, 5.0, 1.0, 0.001].map(|unit| (mean / unit).round() * unit);
        round
            .into_iter()
            .find(|round| (round / mean - 1.0).abs() < 0.02)
            .unwrap_or(mean)
    };
    fits(distances, step).then_some(step)
}

/// How rows are put into steps.
#[derive(Debug, Clone, Copy)]
pub(super) struct Grid {
    pub start: f64,
    pub step: f64,
    /// The rows do not keep to the step, so each goes where its time falls.
    binned: bool,
}

impl Grid {
    /// `times` are those of the fullest series, in rising order.
    pub(super) fn find(
        times: impl Iterator<Item = f64> + Clone,
        start: f64,
        given: Option<f64>,
    ) -> Result<Self, TraceError> {
        let distances = distances(times);
        if let Some(step) = given {
            check_step(step)?;
            return Ok(Self {
                start,
                step,
                binned: !fits(&distances, step),
            });
        }
        if distances.is_empty() {
            return Err(TraceError::OneTime);
        }
        let step = usual_step(&distances).ok_or(TraceError::Uneven)?;
        let mut runs = distances.chunk_by(|one, next| (one - next).abs() < step / 10.0);
        if let Some(run) = runs.find(|run| run.len() >= RUN_OF_ANOTHER_STEP && run[0] > step * 1.7)
        {
            return Err(TraceError::TwoSteps {
                shorter: step,
                longer: run[0],
            });
        }
        Ok(Self {
            start,
            step,
            binned: false,
        })
    }

    /// Each rising time's step. Counting from the row before keeps jitter and a shift of phase from
    /// making gaps and doubled steps by turns.
    pub(super) fn places(self, times: impl Iterator<Item = f64>) -> impl Iterator<Item = usize> {
        let mut previous = (self.start, 0.0);
        times.map(move |time| {
            let exact = (time - self.start) / self.step;
            let counted = previous.1 + ((time - previous.0) / self.step).round();
            let place = match (counted - exact).abs() {
                _ if self.binned => (exact + 1e-6).floor(),
                ..0.9 => counted,
                _ => exact.round().max(previous.1),
            };
            previous = (time, place);
            place as usize
        })
    }
}

pub(super) fn check_step(step: f64) -> Result<(), TraceError> {
    if step >= 0.001 {
        Ok(())
    } else {
        Err(TraceError::StepTooShort)
    }
}

/// Refuses a span that would take too much memory, as one mistyped year does.
pub(super) fn check_span(
    start: f64,
    end: f64,
    step: f64,
    classes: usize,
) -> Result<(), TraceError> {
    if ((end - start) / step + 1.0) * classes as f64 <= MOST_STEPS as f64 {
        return Ok(());
    }
    Err(TraceError::TooManySteps {
        start: timestamp(start),
        end: timestamp(end),
        step,
        most: MOST_STEPS,
    })
}
