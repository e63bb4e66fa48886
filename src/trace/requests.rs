//! Tables with one row per request.

use super::assemble::{empty_classes, shares};
use super::delimited::Labels;
use super::names::{self, Duration};
use super::select::{self, Candidate};
use super::{ClassTrace, Reading, Trace, Unit, grid};
use crate::table::{Kind, NumberColumn, Table, Times, key, quoted, seconds_in};
use crate::units::{HOUR, MINUTE, in_words, timestamp};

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

/// The seconds in a bare number of a column of durations, where the user or the name says.
pub(super) fn stated_unit(name: &str, reading: &Reading) -> Option<f64> {
    let given = reading.options.duration_unit.map(|unit| unit.seconds());
    given.or_else(|| names::named_duration_unit(name))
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
    let name = &table.names()[column];
    let stated = stated_unit(name, reading);
    let mut numbers = NumberColumn::new(table, column, reading.options.decimal);
    let mut bare = Vec::new();
    table.for_each_row(&mut reading.notes, |row| {
        bare.push(true);
        numbers.push(row, |beside| {
            bare.last_mut().map(|bare| *bare = beside.is_empty())?;
            if beside.is_empty() {
                Some(1.0)
            } else {
                seconds_in(beside)
            }
        })
    })?;
    let mut values = numbers.finish(false, &mut reading.notes)?;
    let bare_values = || {
        values
            .iter()
            .zip(&bare)
            .filter(|(value, bare)| **bare && !value.is_nan())
            .map(|(value, _)| *value)
    };
    let count = bare_values().count();
    let unit = match stated {
        Some(unit) => unit,
        None if count == 0 => 1.0,
        None => likely_unit(name, bare_values().sum::<f64>() / count as f64, reading)?,
    };
    values
        .iter_mut()
        .zip(bare)
        .filter(|(_, bare)| *bare)
        .for_each(|(value, _)| *value *= unit);
    if values.iter().any(|seconds| *seconds > 1e8) {
        return Err(format!(
            "column {} has a duration of years; check --duration-column and --duration-unit",
            quoted(name)
        ));
    }
    Ok(values)
}

/// An observation's fields are in seconds. For other names, the configured service times tell
/// seconds from milliseconds, since those are a thousand times apart.
fn likely_unit(name: &str, mean: f64, reading: &mut Reading) -> Result<f64, String> {
    let configured = || reading.pool.classes.iter().map(|class| class.service_time);
    let plausible =
        configured().fold(f64::MAX, f64::min) / 20.0..configured().fold(0.0, f64::max) * 20.0;
    let units = [
        (1.0, "seconds"),
        (1e-3, "milliseconds"),
        (1e-6, "microseconds"),
    ];
    let fitting: Vec<_> = units
        .iter()
        .filter(|(unit, _)| plausible.contains(&(mean * unit)))
        .collect();
    let is_field = matches!(key(name).as_str(), "servicetime" | "responsetime");
    let name = quoted(name);
    match fitting[..] {
        [] | [(1.0, _), ..] if is_field => Ok(1.0),
        [(unit, words)] if !is_field => {
            reading.notes.add(format!("Column {name} names no unit and was read as {words}, which fits the configured service time; --duration-unit says otherwise."));
            Ok(*unit)
        }
        _ => Err(format!(
            "the unit of column {name}, whose mean is {mean:.3}, is unclear; pass --duration-unit s, ms, us or ns"
        )),
    }
}
