//! Tables in which each row covers a step.

use std::collections::{HashMap, HashSet};

use super::assemble::{Marks, Series, assemble};
use super::known::Known;
use super::names::{self, Detail};
use super::roles::{self, MOST_LABELS, Roles};
use super::select::{self, Candidate, Choice};
use super::values::Values;
use super::{Reading, Trace, TraceError};
use crate::import::table::{Kind, Notes, Table, TableError, Times};

const MOST_SERIES: usize = 5 * MOST_LABELS;
/// In the chosen columns together.
const MOST_VALUES: usize = 50_000_000;

/// Each row's series, where columns name the class, the host or the like.
struct Labels {
    columns: Vec<usize>,
    /// For each series, its cell in each of the columns.
    values: Vec<Vec<String>>,
    rows: Vec<u16>,
}

impl Labels {
    fn read(table: &Table, columns: Vec<usize>, notes: &mut Notes) -> Result<Self, TableError> {
        let (mut values, mut rows) = (Vec::new(), Vec::new());
        let (mut known, mut joined) = (HashMap::<String, u16>::new(), String::new());
        match columns.last() {
            None => values.push(Vec::new()),
            Some(last) => table.for_each_row(notes, |row| {
                let cells = || columns.iter().map(|column| row.cell(*column));
                joined.clear();
                joined.extend(cells().flat_map(|cell| [cell, "\0"]));
                rows.push(match known.get(&joined) {
                    Some(label) => *label,
                    None if known.len() == MOST_LABELS => {
                        return Err(TableError::TooManyLabels {
                            line: row.line,
                            column: table.names()[*last].clone(),
                            most: MOST_LABELS,
                        });
                    }
                    None => {
                        values.push(cells().map(str::to_owned).collect());
                        *known
                            .entry(joined.clone())
                            .or_insert(values.len() as u16 - 1)
                    }
                });
                Ok(())
            })?,
        }
        Ok(Self {
            columns,
            values,
            rows,
        })
    }

    /// Rows that share a time and a class are told apart by the columns of text and of codes.
    fn find(
        table: &Table,
        roles: &Roles,
        times: &Times,
        reading: &mut Reading,
    ) -> Result<Self, TableError> {
        let by_class = Self::read(table, Vec::from_iter(roles.label), &mut reading.notes)?;
        let tells_apart = |column: &usize| {
            let name = &table.names()[*column];
            let is_code = names::request_detail(name) == Some(Detail::OfOneRequest)
                && names::duration(name).is_none()
                && !roles::is_given(name, reading);
            let is_text = table.kind(*column) == Kind::Text && !roles.offered.contains(column);
            (is_text || is_code) && *column != roles.time && Some(*column) != roles.label
        };
        let others: Vec<usize> = (0..table.names().len()).filter(tells_apart).collect();
        if others.is_empty() || !by_class.often_repeat(times) {
            return Ok(by_class);
        }
        Self::read(
            table,
            [by_class.columns, others].concat(),
            &mut reading.notes,
        )
    }

    fn often_repeat(&self, times: &Times) -> bool {
        let until = roles::telling_times(times).last().copied();
        let early = || (times.seconds.iter().enumerate()).filter(|(_, time)| Some(**time) <= until);
        let distinct: HashSet<_> = early()
            .map(|(row, time)| (self.of(row), time.to_bits()))
            .collect();
        distinct.len() * 4 <= early().count() * 3
    }

    fn of(&self, row: usize) -> usize {
        self.rows.get(row).map_or(0, |label| usize::from(*label))
    }

    /// One candidate for each series, in their order.
    fn candidates(
        &self,
        table: &Table,
        name: &str,
        column: usize,
    ) -> impl Iterator<Item = Candidate> {
        self.values.iter().map(move |cells| Candidate {
            name: name.to_owned(),
            labels: (self.columns.iter().zip(cells))
                .map(|(column, cell)| (table.names()[*column].clone(), cell.clone()))
                .collect(),
            number: Some(column + 1),
        })
    }
}

pub(super) fn read(
    table: &Table,
    roles: Roles,
    known: &Known,
    mut times: Times,
    mut reading: Reading,
) -> Result<Trace, TraceError> {
    let untimed = times.seconds.iter().filter(|time| time.is_nan()).count();
    if untimed == times.seconds.len() {
        return Err(TraceError::NoTimes(table.names()[roles.time].clone()));
    }
    roles::note_untimed(untimed, &mut reading.notes);
    let labels = match &known.locust {
        Some(locust) => Labels::read(table, locust.labels.clone(), &mut reading.notes)?,
        None => Labels::find(table, &roles, &times, &mut reading)?,
    };
    let mut offered = roles.offered;
    offered.retain(|column| !labels.columns.contains(column));
    if offered.is_empty() && reading.options.columns.is_empty() {
        return Err(TraceError::NoTraffic(table.names().to_vec()));
    }
    if offered.len() * labels.values.len() > MOST_SERIES {
        return Err(TraceError::TooManySeries { most: MOST_SERIES });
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
        .flat_map(|column| labels.candidates(table, name(*column), *column))
        .collect();
    let mut choices = select::choose(&candidates, &mut reading)?;
    choices.sort_by_key(|choice| choice.candidate);
    let column_of = |choice: &Choice| offered[choice.candidate / labels.values.len()];
    let by_column: Vec<&[Choice]> = choices
        .chunk_by(|one, other| column_of(one) == column_of(other))
        .collect();
    if by_column.len() * times.seconds.len() > MOST_VALUES {
        return Err(TraceError::TooManyValues { most: MOST_VALUES });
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
        let column = column_of(&group[0]);
        let name = &table.names()[column];
        let locust = known.locust.as_ref();
        let counts_a_run =
            locust.is_some_and(|locust| locust.is_running_total && locust.traffic == column);
        let unit = reader.unit();
        let values = reader.finish(&mut None, &mut reading)?;
        let mut points = vec![Vec::new(); labels.values.len()];
        for (row, point) in times.seconds.iter().copied().zip(values).enumerate() {
            points[labels.of(row)].push(point);
        }
        for choice in group {
            let label = choice.candidate % labels.values.len();
            let unit = unit.or_else(|| names::unit(labels.values[label].first()?));
            let title = candidates[choice.candidate].title();
            let points = std::mem::take(&mut points[label]);
            let mut one = Series {
                unit,
                ..Series::named(name, title, choice, points)
            };
            if counts_a_run && reading.options.unit.is_none() {
                one.take_gains();
            }
            series.push(one);
        }
    }
    assemble(known.name, series, Marks::Start, reading)
}
