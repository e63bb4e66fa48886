//! Lists of hosts and of VMs, from tables.

use std::collections::HashMap;
use std::path::Path;

use jiff::tz::TimeZone;

use super::columns::*;
use crate::import::table::{
    DateOrder, Decimal, Kind, Notes, NumberColumn, Table, TimeOptions, is_missing, key, listed,
    quoted,
};
use crate::placement::{Flaw, Host, MOST_HOSTS, MOST_VMS, Vm, check_hosts, check_vms};

const LARGEST_FILE: u64 = 256 << 20;

/// What a file may leave open.
#[derive(Debug, Clone, Default)]
pub(crate) struct FileOptions {
    pub encoding: Option<String>,
    pub decimal: Option<Decimal>,
    pub date_order: Option<DateOrder>,
    pub time_zone: Option<TimeZone>,
}

struct Sheet<'a> {
    table: Table<'a>,
    options: &'a FileOptions,
    notes: &'a mut Notes,
    lines: Vec<usize>,
    used: Vec<bool>,
}

impl<'a> Sheet<'a> {
    fn new(
        text: &'a str,
        most: usize,
        options: &'a FileOptions,
        notes: &'a mut Notes,
    ) -> Result<Self, String> {
        let table = Table::parse(
            text,
            &|name| ALL.iter().any(|column| column.matches(name).is_some()),
            notes,
        )?;
        let mut lines = Vec::new();
        table.for_each_row(notes, |row| {
            lines.push(row.line);
            if lines.len() > most {
                Err(format!(
                    "there are more rows than the limit of {most}; use a part of the file"
                ))
            } else {
                Ok(())
            }
        })?;
        let used = table.names().iter().map(String::is_empty).collect();
        Ok(Self {
            table,
            options,
            notes,
            lines,
            used,
        })
    }

    fn find(&mut self, column: &Column) -> Result<Option<(usize, f64)>, String> {
        let names = self.table.names();
        let mut found: Vec<_> = (0..names.len())
            .filter_map(|index| {
                column
                    .matches(&names[index])
                    .map(|(rank, factor)| (rank, index, factor))
            })
            .collect();
        found.sort_by_key(|found| found.0);
        match found[..] {
            [] => Ok(None),
            [one, other, ..] if one.0 == other.0 => Err(format!(
                "both {} and {} could be `{}`; remove one",
                quoted(&names[one.1]),
                quoted(&names[other.1]),
                column.names[0]
            )),
            [(_, index, factor), ..] => {
                self.used[index] = true;
                Ok(Some((index, factor)))
            }
        }
    }

    fn lacks(&self, column: &Column) -> String {
        format!(
            "has no column `{}` among {}; name one so",
            column.names[0],
            listed(self.table.names())
        )
    }

    fn texts(&mut self, column: &Column) -> Result<Option<Vec<String>>, String> {
        let Some((index, _)) = self.find(column)? else {
            return Ok(None);
        };
        let mut texts = Vec::with_capacity(self.lines.len());
        self.table.for_each_row(self.notes, |row| {
            texts.push(row.cell(index).to_owned());
            Ok(())
        })?;
        Ok(Some(texts))
    }

    fn ids(&mut self) -> Result<Vec<String>, String> {
        self.texts(&ID)?.ok_or_else(|| self.lacks(&ID))
    }

    fn data_centres(&mut self) -> Result<Vec<Option<String>>, String> {
        let names = self
            .texts(&DATA_CENTRE)?
            .unwrap_or_else(|| vec![String::new(); self.lines.len()]);
        let mut spellings = HashMap::new();
        for (name, line) in names
            .iter()
            .zip(&self.lines)
            .filter(|(name, _)| !name.is_empty())
        {
            let first = spellings
                .entry(name.trim_end_matches('.').to_lowercase())
                .or_insert(name);
            if *first != name {
                return Err(format!(
                    "line {line}: the data centre {} is {} in an earlier row; spell it one way",
                    quoted(name),
                    quoted(first)
                ));
            }
        }
        Ok(names
            .into_iter()
            .map(|name| (!name.is_empty()).then_some(name))
            .collect())
    }

    /// One for each row; all `None` when there is no such column.
    fn numbers(&mut self, column: &Column) -> Result<Vec<Option<f64>>, String> {
        let Some((index, bare)) = self.find(column)? else {
            return Ok(vec![None; self.lines.len()]);
        };
        let mut numbers = NumberColumn::new(&self.table, index, self.options.decimal);
        let (mut converted, mut marked) = (bare != 1.0, None);
        self.table.for_each_row(self.notes, |row| {
            if !row.cell(index).is_empty() && is_missing(row.cell(index)) {
                marked.get_or_insert(row.line);
            }
            numbers.push(row, |unit| {
                let factor = if unit.is_empty() {
                    bare
                } else {
                    (column.factor)(&key(unit))?
                };
                converted |= factor != 1.0;
                Some(factor)
            })
        })?;
        let name = quoted(&self.table.names()[index]);
        if converted {
            self.notes.add(format!("Column {name} was converted; bare numbers are taken as cores, GiB, Mbit/s, watts and seconds."));
        }
        if let Some(line) = marked {
            self.notes.add(format!(
                "Column {name} has cells such as line {line}'s that were read as empty."
            ));
        }
        Ok(numbers
            .finish(false, self.notes)?
            .into_iter()
            .map(known)
            .collect())
    }

    /// Refuses a column that has values in some rows only.
    fn all_or_none(
        &self,
        column: &Column,
        values: Vec<Option<f64>>,
    ) -> Result<Vec<Option<f64>>, String> {
        match values.iter().position(Option::is_none) {
            Some(row) if values.iter().any(Option::is_some) => Err(format!(
                "line {}: `{}` has no value; fill it in",
                self.lines[row], column.names[0]
            )),
            _ => Ok(values),
        }
    }

    fn complete(&mut self, column: &Column) -> Result<Vec<Option<f64>>, String> {
        let values = self.numbers(column)?;
        self.all_or_none(column, values)
    }

    fn required(&mut self, column: &Column) -> Result<Vec<f64>, String> {
        self.find(column)?.ok_or_else(|| self.lacks(column))?;
        let values: Option<Vec<f64>> = self.complete(column)?.into_iter().collect();
        values.ok_or_else(|| format!("column `{}` has no values; fill them in", column.names[0]))
    }

    /// Seconds, or dates as seconds since the epoch.
    fn times(&mut self, column: &Column) -> Result<Vec<Option<f64>>, String> {
        // Ends that are all missing from the first rows are written as the starts are.
        let starts = self.find(&START)?.map(|(index, _)| self.table.kind(index));
        let is_date =
            |kind| kind == Kind::Date || (kind == Kind::Missing && starts == Some(Kind::Date));
        let Some((index, _)) = self
            .find(column)?
            .filter(|(index, _)| is_date(self.table.kind(*index)))
        else {
            return self.numbers(column);
        };
        let FileOptions {
            decimal,
            date_order,
            time_zone,
            ..
        } = self.options;
        let options = TimeOptions {
            zone: time_zone.clone().unwrap_or(TimeZone::UTC),
            zone_given: time_zone.is_some(),
            order: *date_order,
            decimal: *decimal,
        };
        Ok(self
            .table
            .times(index, &options, self.notes)?
            .seconds
            .into_iter()
            .map(known)
            .collect())
    }

    fn finish(self, checked: Result<(), Flaw>) -> Result<(), String> {
        let unused: Vec<&String> = self
            .table
            .names()
            .iter()
            .zip(&self.used)
            .filter(|(_, used)| !**used)
            .map(|(name, _)| name)
            .collect();
        if !unused.is_empty() {
            self.notes
                .add(format!("Left out the columns {}.", listed(unused)));
        }
        if self.lines.is_empty() {
            return Err("has no rows below its header".to_owned());
        }
        checked.map_err(|flaw| {
            format!(
                "line {}: `{}` {}",
                self.lines[flaw.index], flaw.field, flaw.message
            )
        })
    }
}

fn known(value: f64) -> Option<f64> {
    (!value.is_nan()).then_some(value)
}

/// Puts the file's name before every error and note.
fn read<T>(
    file: &Path,
    options: &FileOptions,
    notes: &mut Notes,
    parse: fn(&str, &FileOptions, &mut Notes) -> Result<T, String>,
) -> Result<T, String> {
    let named = |text: String| format!("{}: {text}", file.display());
    let decoded = crate::import::text::read(file, LARGEST_FILE, options.encoding.as_deref())
        .map_err(named)?;
    let mut own = Notes::default();
    if decoded.guessed {
        own.guessed_code_page();
    }
    let list = parse(&decoded.text, options, &mut own).map_err(named)?;
    own.0.into_iter().for_each(|note| notes.add(named(note)));
    Ok(list)
}

pub(crate) fn read_hosts(
    file: &Path,
    options: &FileOptions,
    notes: &mut Notes,
) -> Result<Vec<Host>, String> {
    read(file, options, notes, parse_hosts)
}

pub(crate) fn read_vms(
    file: &Path,
    options: &FileOptions,
    notes: &mut Notes,
) -> Result<Vec<Vm>, String> {
    read(file, options, notes, parse_vms)
}

pub(super) fn parse_hosts(
    text: &str,
    options: &FileOptions,
    notes: &mut Notes,
) -> Result<Vec<Host>, String> {
    let mut sheet = Sheet::new(text, MOST_HOSTS, options, notes)?;
    let (ids, cpu, memory) = (
        sheet.ids()?,
        sheet.required(&CPU)?,
        sheet.required(&MEMORY)?,
    );
    let (bandwidth, data_centres) = (sheet.complete(&BANDWIDTH)?, sheet.data_centres()?);
    let (max_power, idle_power) = (sheet.numbers(&MAX_POWER)?, sheet.numbers(&IDLE_POWER)?);
    let host = |(row, (id, data_centre)): (usize, _)| Host {
        id,
        cpu: cpu[row],
        memory: memory[row],
        bandwidth: bandwidth[row],
        data_centre,
        max_power: max_power[row],
        idle_power: idle_power[row],
    };
    let hosts: Vec<Host> = ids
        .into_iter()
        .zip(data_centres)
        .enumerate()
        .map(host)
        .collect();
    sheet.finish(check_hosts(&hosts))?;
    Ok(hosts)
}

pub(super) fn parse_vms(
    text: &str,
    options: &FileOptions,
    notes: &mut Notes,
) -> Result<Vec<Vm>, String> {
    let mut sheet = Sheet::new(text, MOST_VMS, options, notes)?;
    let (ids, cpu, memory) = (
        sheet.ids()?,
        sheet.required(&CPU)?,
        sheet.required(&MEMORY)?,
    );
    let (bandwidth, data_centres) = (sheet.complete(&BANDWIDTH)?, sheet.data_centres()?);
    let starts = sheet.times(&START)?;
    let starts = sheet.all_or_none(&START, starts)?;
    let start = |row: usize| starts[row].unwrap_or(0.0);
    let ends = match sheet.find(&END)? {
        Some(_) => sheet.times(&END)?,
        None => sheet
            .numbers(&DURATION)?
            .into_iter()
            .enumerate()
            .map(|(row, length)| Some(start(row) + length?))
            .collect(),
    };
    if starts.iter().all(Option::is_none) {
        sheet
            .notes
            .add("There are no start times, so every VM starts at 0.");
    }
    if ends.iter().all(Option::is_none) {
        sheet.notes.add("There are no end times, so no VM ends.");
    }
    let vm = |(row, (id, data_centre)): (usize, _)| Vm {
        id,
        cpu: cpu[row],
        memory: memory[row],
        bandwidth: bandwidth[row].unwrap_or(0.0),
        start: start(row),
        end: ends[row],
        data_centre,
    };
    let vms: Vec<Vm> = ids
        .into_iter()
        .zip(data_centres)
        .enumerate()
        .map(vm)
        .collect();
    sheet.finish(check_vms(&vms))?;
    Ok(vms)
}
