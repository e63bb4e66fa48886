//! Traces in CSV and its relatives: which column is the time, and what a row stands for.

use std::collections::HashMap;

use super::assemble::{Marks, Series, assemble};
use super::names::{self, Field};
use super::select::{self, Candidate, Choice, Classes};
use super::values::Values;
use super::{Reading, Trace, Unit, grid, requests};
use crate::import::table::{Kind, Table, TimeOptions, Times, key, listed, quoted};
use crate::model::units::counted;

const MOST_LABELS: usize = 20_000;
/// The most rows, and the most values in the chosen columns together.
const MOST_VALUES: usize = 50_000_000;

/// Each row's label, where a column names the class or the series.
#[derive(Default)]
pub(super) struct Labels {
    column: Option<usize>,
    pub values: Vec<String>,
    rows: Vec<u16>,
}

impl Labels {
    fn read(table: &Table, column: Option<usize>, reading: &mut Reading) -> Result<Self, String> {
        let mut labels = Self {
            column,
            ..Self::default()
        };
        let Some(column) = column else {
            labels.values.push(String::new());
            return Ok(labels);
        };
        let mut known: HashMap<String, u16> = HashMap::new();
        table.for_each_row(&mut reading.notes, |row| {
            let value = row.cell(column);
            let label = match known.get(value) {
                Some(label) => *label,
                None if known.len() == MOST_LABELS => {
                    return Err(format!("column {} has more than {MOST_LABELS} different values; name another with --class-column", quoted(&table.names()[column])));
                }
                None => {
                    labels.values.push(value.to_owned());
                    *known.entry(value.to_owned()).or_insert(labels.values.len() as u16 - 1)
                }
            };
            labels.rows.push(label);
            Ok(())
        })?;
        Ok(labels)
    }

    pub(super) fn of(&self, row: usize) -> usize {
        self.rows.get(row).map_or(0, |label| usize::from(*label))
    }

    /// One candidate for each label, in the labels' order.
    pub(super) fn candidates(
        &self,
        table: &Table,
        name: &str,
        number: usize,
    ) -> impl Iterator<Item = Candidate> {
        self.values.iter().map(move |value| Candidate {
            name: name.to_owned(),
            labels: self
                .column
                .iter()
                .map(|column| (table.names()[*column].clone(), value.clone()))
                .collect(),
            number,
        })
    }
}

pub(super) fn read(text: &str, mut reading: Reading) -> Result<Trace, String> {
    if text.len() > 2 * MOST_VALUES
        && ['\n', '\r']
            .iter()
            .any(|end| text.matches(*end).count() > MOST_VALUES)
    {
        return Err(format!(
            "has more rows than the limit of {MOST_VALUES}; use a part of it, or counts per minute"
        ));
    }
    let (options, classes) = (reading.options, Classes::of(reading.pool));
    let table = Table::parse(
        text,
        &|name| names::is_known(name) || classes.named(name).is_some(),
        &mut reading.notes,
    )?;
    let time = match &options.time_column {
        Some(given) => table.column(given, "--time-column")?,
        None => time_column(&table)?,
    };
    let time_options = TimeOptions {
        zone: options
            .time_zone
            .clone()
            .unwrap_or_else(|| reading.pool.time_zone.clone()),
        zone_given: options.time_zone.is_some(),
        order: options.date_order,
        decimal: options.decimal,
    };
    let times = table.times(time, &time_options, &mut reading.notes)?;
    match times.seconds.iter().filter(|time| time.is_nan()).count() {
        0 => {}
        all if all == times.seconds.len() => {
            return Err(format!(
                "column {} holds no times; pass --time-column",
                quoted(&table.names()[time])
            ));
        }
        some => reading.notes.add(format!(
            "Skipped {} without a time.",
            counted(some as f64, "row")
        )),
    }
    let others = || (0..table.names().len()).filter(|column| *column != time);
    let names_a_class = |column: &usize| {
        table.kind(*column) == Kind::Text
            && table
                .sample(*column)
                .any(|cell| classes.named(cell).is_some())
    };
    let label = match &options.class_column {
        Some(given) => Some(table.column(given, "--class-column")?),
        None => others()
            .find(|column| {
                names::is_class(&table.names()[*column]) && table.kind(*column) == Kind::Text
            })
            .or_else(|| {
                others()
                    .find(names_a_class)
                    .filter(|_| reading.pool.classes.len() > 1)
            }),
    };
    let is_offered = |column: &usize| {
        let name = &table.names()[*column];
        let named = classes.meaning(name).field == Some(Field::Traffic) || is_given(name, &reading);
        Some(*column) != label && !name.is_empty() && (named || table.kind(*column) == Kind::Number)
    };
    let offered: Vec<usize> = others().filter(is_offered).collect();
    if is_request_log(&table, &offered, &times, &reading) {
        let labels = Labels::read(&table, label, &mut reading)?;
        return requests::read(&table, times, &labels, reading);
    }
    // Rows that share a time are told apart by the one column of text, as by a host's name.
    let texts: Vec<usize> = others()
        .filter(|column| table.kind(*column) == Kind::Text && !offered.contains(column))
        .collect();
    let label = label
        .or_else(|| (texts.len() == 1 && Spacing::of(&times).mostly_repeats).then(|| texts[0]));
    let labels = Labels::read(&table, label, &mut reading)?;
    read_steps(&table, &offered, times, &labels, reading)
}

fn is_given(name: &str, reading: &Reading) -> bool {
    let mut columns = reading.options.columns.iter();
    columns.any(|given| {
        crate::import::table::same_name(select::class_and_column(given, reading.pool).1, name)
    })
}

fn time_column(table: &Table) -> Result<usize, String> {
    let columns = || 0..table.names().len();
    let name = |column: usize| table.names()[column].as_str();
    let is_number = |column: &usize| table.kind(*column) == Kind::Number;
    let is_epoch = |column: &usize| {
        table
            .sample(*column)
            .all(|cell| cell.bytes().take_while(u8::is_ascii_digit).count() >= 10)
    };
    let tiers: [Vec<usize>; 4] = [
        columns()
            .filter(|column| table.kind(*column) == Kind::Date)
            .collect(),
        columns()
            .filter(is_number)
            .filter(|column| names::is_time(name(*column)))
            .collect(),
        columns().filter(is_number).filter(is_epoch).collect(),
        columns()
            .filter(|column| names::is_time(name(*column)))
            .collect(),
    ];
    let found = tiers.iter().find(|tier| !tier.is_empty()).ok_or_else(|| {
        format!("has no column of times among {}; pass --time-column, and separate columns with commas, semicolons or tabs", listed(table.names()))
    })?;
    let is_plain = |column: &&usize| {
        matches!(
            key(name(**column)).as_str(),
            "time" | "timestamp" | "start" | "starttime" | "from"
        )
    };
    match (
        &found[..],
        &found.iter().filter(is_plain).collect::<Vec<_>>()[..],
    ) {
        ([only], _) => Ok(*only),
        (_, [only]) => Ok(**only),
        _ => Err(format!(
            "has several columns of times, {}; choose one with --time-column",
            listed(found.iter().map(|column| name(*column)))
        )),
    }
}

/// How a table's times lie.
struct Spacing {
    step: Option<f64>,
    /// Most rows are one step from the next.
    steady: bool,
    mostly_repeats: bool,
}

impl Spacing {
    fn of(times: &Times) -> Self {
        let mut sorted: Vec<f64> = times
            .seconds
            .iter()
            .copied()
            .filter(|time| !time.is_nan())
            .collect();
        sorted.sort_unstable_by(f64::total_cmp);
        // The start of a long file tells enough.
        sorted.truncate(100_000);
        let distances = grid::distances(sorted.iter().copied());
        let step = grid::usual_step(&distances);
        let single = distances
            .iter()
            .filter(|distance| step.is_some_and(|step| (**distance / step - 1.0).abs() < 0.3));
        Self {
            step,
            steady: single.count() * 4 >= sorted.len().saturating_sub(1) * 3,
            mostly_repeats: (distances.len() + 1) * 4 <= sorted.len() * 3,
        }
    }
}

/// Whether each row is one request, and not a count or a rate.
fn is_request_log(table: &Table, offered: &[usize], times: &Times, reading: &Reading) -> bool {
    if let Some(unit) = reading.options.unit {
        return unit == Unit::Request;
    }
    let classes = Classes::of(reading.pool);
    let names = || offered.iter().map(|column| table.names()[*column].as_str());
    let is_traffic = |name| {
        classes.meaning(name).field == Some(Field::Traffic)
            || key(name) == "value"
            || is_given(name, reading)
    };
    if names().any(is_traffic) {
        return false;
    }
    let is_detail = |name: &str| {
        names::is_request_detail(name) || reading.options.duration_column.as_deref() == Some(name)
    };
    let has_details = table.names().iter().any(|name| is_detail(name));
    let unexplained = || {
        offered
            .iter()
            .filter(|column| !is_detail(&table.names()[**column]))
    };
    let spacing = Spacing::of(times);
    let in_long_steps = spacing.step.is_some_and(|step| step >= 5.0);
    if unexplained().next().is_none() {
        return !(in_long_steps && spacing.steady && times.seconds.len() > 3)
            || table
                .names()
                .iter()
                .any(|name| names::duration(name) == Some(names::Duration::Service));
    }
    let is_whole = |cell: &str| !cell.is_empty() && cell.bytes().all(|byte| byte.is_ascii_digit());
    let all_whole = unexplained().all(|column| table.sample(*column).all(is_whole));
    !in_long_steps && (has_details || (all_whole && !spacing.steady))
}

/// Reads a table in which each row covers a step.
fn read_steps(
    table: &Table,
    offered: &[usize],
    mut times: Times,
    labels: &Labels,
    mut reading: Reading,
) -> Result<Trace, String> {
    if offered.len() * labels.values.len() > 5 * MOST_LABELS {
        return Err(format!(
            "holds more than {} series; export only the traffic",
            5 * MOST_LABELS
        ));
    }
    times.unfold_steps(|row| labels.of(row), &mut reading.notes);
    let service = reading
        .options
        .duration_column
        .as_ref()
        .map(|given| table.column(given, "--duration-column"))
        .transpose()?;
    let name = |column: usize| {
        if Some(column) == service {
            "service_time"
        } else {
            &table.names()[column]
        }
    };
    let candidates: Vec<Candidate> = offered
        .iter()
        .flat_map(|column| labels.candidates(table, name(*column), column + 1))
        .collect();
    let mut choices = select::choose(&candidates, &mut reading)?;
    choices.sort_by_key(|choice| choice.candidate);
    let column_of = |choice: &Choice| candidates[choice.candidate].number - 1;
    let by_column: Vec<&[Choice]> = choices
        .chunk_by(|one, other| column_of(one) == column_of(other))
        .collect();
    if by_column.len() * times.seconds.len() > MOST_VALUES {
        return Err(format!(
            "the chosen columns hold more values than the limit of {MOST_VALUES}; choose fewer with --column"
        ));
    }
    let mut readers: Vec<Values> = by_column
        .iter()
        .map(|group| Values::new(table, column_of(&group[0]), group[0].field, &reading))
        .collect();
    table.for_each_row(&mut reading.notes, |row| {
        readers.iter_mut().try_for_each(|reader| reader.push(row))
    })?;

    let mut series = Vec::new();
    for (group, reader) in by_column.into_iter().zip(readers) {
        let name = &table.names()[column_of(&group[0])];
        let unit = reader.unit();
        let values = reader.finish(&mut reading)?;
        let mut points = vec![Vec::new(); labels.values.len()];
        for (row, point) in times.seconds.iter().copied().zip(values).enumerate() {
            points[labels.of(row)].push(point);
        }
        for choice in group {
            let label = choice.candidate % labels.values.len();
            let unit = unit.or_else(|| names::unit(&labels.values[label]));
            let title = candidates[choice.candidate].title();
            series.push(Series {
                unit,
                ..Series::named(name, title, choice, std::mem::take(&mut points[label]))
            });
        }
    }
    assemble("a table", series, Marks::Start, reading)
}
