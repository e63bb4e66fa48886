//! Tables with one row per request.

use super::assemble::{empty_classes, shares};
use super::delimited::Labels;
use super::names::{self, Duration, Field};
use super::select::{self, Candidate};
use super::values::Values;
use super::{ClassTrace, Reading, Trace, Unit, grid};
use crate::import::table::{Kind, Table, Times, quoted};
use crate::model::units::{HOUR, MINUTE, in_words, timestamp};

/// A silence of this many steps between busy ones is a hole in the log.
const SILENT_STEPS: usize = 3;
/// Busy is this many requests a step, over `NEIGHBOURS` steps. Chance gives such a silence once in 10^13.
const BUSY: f64 = 10.0;
const NEIGHBOURS: usize = 5;

pub(super) fn read(
    table: &Table,
    mut times: Times,
    labels: &Labels,
    mut reading: Reading,
) -> Result<Trace, String> {
    if reading.options.unit.is_none() {
        reading.notes.add("No column is named for traffic, so each row counts as one request; --column names one.");
    }
    times.unfold_events(&mut reading.notes);
    let times = times.seconds;
    let candidates: Vec<Candidate> = labels.candidates(table, "requests", 0).collect();
    let mut shares_by_label = vec![Vec::new(); candidates.len()];
    for choice in select::choose(&candidates, &mut reading)? {
        shares_by_label[choice.candidate] = shares(choice.class, &reading);
    }
    let start = times.iter().copied().fold(f64::MAX, f64::min).floor();
    let end = times.iter().copied().fold(f64::MIN, f64::max);
    let step = reading.options.step.unwrap_or(if end - start < HOUR / 2.0 {
        10.0
    } else {
        MINUTE
    });
    grid::check_step(step)?;
    grid::check_span(start, end, step, reading.pool.classes.len())?;
    let place = |time: f64| ((time - start) / step) as usize;
    let mut classes = empty_classes(place(end) + 1, Some(0.0), &reading);
    let mut logged = vec![0.0; place(end) + 1];
    let durations = durations(table, &mut reading)?;
    for (row, time) in times.iter().enumerate().filter(|(_, time)| !time.is_nan()) {
        logged[place(*time)] += 1.0;
        for (class, share) in &shares_by_label[labels.of(row)] {
            *classes[*class].requests[place(*time)].get_or_insert(0.0) += share;
            // Durations that mix the classes would give each the wrong distribution.
            if *share == 1.0 {
                classes[*class]
                    .durations
                    .extend(durations.get(row).filter(|duration| !duration.is_nan()));
            }
        }
    }
    if mark_holes(&logged, &mut classes) {
        reading.notes.add(
            "The log falls silent between busy steps; that was read as a gap, not as zero traffic.",
        );
    }
    for class in &mut classes {
        class.durations.sort_unstable_by(f64::total_cmp);
        if let Some(mean) = mean(&class.durations) {
            reading.notes.add(format!(
                "The {} durations of {} have a mean of {}.",
                class.durations.len(),
                class.name,
                in_words(mean)
            ));
        }
    }
    let mut trace = Trace::new("a table", timestamp(start), step, classes);
    trace.summary.unit = Unit::Request;
    trace.summary.notes = reading.notes.0;
    Ok(trace)
}

fn mean(values: &[f64]) -> Option<f64> {
    let known = || values.iter().filter(|value| !value.is_nan());
    known()
        .next()
        .map(|_| known().sum::<f64>() / known().count() as f64)
}

fn mark_holes(logged: &[f64], classes: &mut [ClassTrace]) -> bool {
    let is_busy = |steps: &[f64]| mean(steps).is_some_and(|mean| mean >= BUSY);
    let (mut start, mut found) = (0, false);
    for run in logged.chunk_by(|one, next| *one == 0.0 && *next == 0.0) {
        let end = start + run.len();
        let before = &logged[start.saturating_sub(NEIGHBOURS)..start];
        if run.len() >= SILENT_STEPS
            && is_busy(before)
            && is_busy(&logged[end..logged.len().min(end + NEIGHBOURS)])
        {
            classes
                .iter_mut()
                .for_each(|class| class.requests[start..end].fill(None));
            found = true;
        }
        start = end;
    }
    found
}

/// Each row's duration in seconds; empty when the table has none.
fn durations(table: &Table, reading: &mut Reading) -> Result<Vec<f64>, String> {
    let column = match &reading.options.duration_column {
        Some(given) => Some(table.column(given, "--duration-column")?),
        None => {
            let numeric =
                (0..table.names().len()).filter(|column| table.kind(*column) != Kind::Date);
            let found = numeric
                .filter_map(|column| Some((names::duration(&table.names()[column])?, column)))
                .min();
            if let Some((Duration::Response, column)) = found {
                reading.notes.add(format!(
                    "Column {} gives the service times, although it may include waiting.",
                    quoted(&table.names()[column])
                ));
            }
            found.map(|found| found.1)
        }
    };
    let Some(column) = column else {
        return Ok(Vec::new());
    };
    let mut values = Values::new(table, column, Field::ServiceTime, reading);
    table.for_each_row(&mut reading.notes, |row| values.push(row))?;
    values.finish(reading)
}
