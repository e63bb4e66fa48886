//! Lists of hosts and of VMs, from tables.

use std::collections::HashMap;
use std::path::Path;

use jiff::tz::TimeZone;

use super::columns::*;
use super::error::ListError;
use crate::import::InFile;
use crate::import::stream::{Lines, TextStream};
use crate::import::table::{
    Counting, DAY_NUMBERS, DateOrder, Decimal, GUESSED_CODE_PAGE, Kind, Notes, NumberColumn, Table,
    TableError, TimeOptions, TimeUnit, epoch_unit, is_missing, key, listed, named_time_unit,
    quoted,
};
use crate::model::units::DAY;
use crate::placement::{
    Flaw, Host, MOST_HOSTS, MOST_VMS, Vm, check_hosts, check_vms, plain_spelling,
};

const LARGEST_FILE: u64 = 256 << 20;
/// Three years in days, or a quarter of an hour in seconds. Times that span more are seconds.
const LONGEST_SPAN_IN_DAYS: f64 = 1_100.0;

/// What a file may leave open.
#[derive(Debug, Clone, Default)]
pub(crate) struct FileOptions {
    pub encoding: Option<String>,
    pub decimal: Option<Decimal>,
    pub date_order: Option<DateOrder>,
    pub time_zone: Option<TimeZone>,
    pub time_unit: Option<TimeUnit>,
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
    ) -> Result<Self, ListError> {
        let table = Table::parse(
            text,
            &|name| ALL.iter().any(|column| column.matches(name).is_some()),
            notes,
        )?;
        let mut lines = Vec::new();
        table.for_each_row(notes, |row| {
            lines.push(row.line);
            if lines.len() > most {
                Err(TableError::TooManyRows { most })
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

    fn find(&mut self, column: &Column) -> Result<Option<(usize, f64)>, ListError> {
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
            [one, other, ..] if one.0 == other.0 => Err(ListError::TwoColumns {
                column: column.names[0],
                one: names[one.1].clone(),
                other: names[other.1].clone(),
            }),
            [(_, index, factor), ..] => {
                self.used[index] = true;
                Ok(Some((index, factor)))
            }
        }
    }

    fn lacks(&self, column: &Column) -> ListError {
        ListError::NoColumn {
            column: column.names[0],
            found: self.table.names().to_vec(),
        }
    }

    fn texts(&mut self, column: &Column) -> Result<Option<Vec<String>>, ListError> {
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

    fn ids(&mut self) -> Result<Vec<String>, ListError> {
        self.texts(&ID)?.ok_or_else(|| self.lacks(&ID))
    }

    fn data_centres(&mut self) -> Result<Vec<Option<String>>, ListError> {
        let names = self
            .texts(&DATA_CENTRE)?
            .unwrap_or_else(|| vec![String::new(); self.lines.len()]);
        let mut spellings = HashMap::new();
        for (name, line) in names
            .iter()
            .zip(&self.lines)
            .filter(|(name, _)| !name.is_empty())
        {
            let plain = plain_spelling(name);
            let loose = plain.trim_end_matches('.').to_lowercase();
            let earlier = spellings.entry(loose).or_insert_with(|| plain.clone());
            if *earlier != plain {
                return Err(ListError::TwoSpellings {
                    line: *line,
                    name: name.clone(),
                    earlier: earlier.to_string(),
                });
            }
        }
        Ok(names
            .into_iter()
            .map(|name| (!name.is_empty()).then_some(name))
            .collect())
    }

    /// One for each row; all `None` when there is no such column.
    fn numbers(&mut self, column: &Column) -> Result<Vec<Option<f64>>, ListError> {
        let Some((index, bare)) = self.find(column)? else {
            return Ok(vec![None; self.lines.len()]);
        };
        let mut numbers = NumberColumn::new(&self.table, index, self.options.decimal);
        let (mut converted, mut marked) = (bare != 1.0, None);
        self.table.for_each_row(self.notes, |row| {
            if !row.cell(index).is_empty() && is_missing(row.cell(index)) {
                marked.get_or_insert(row.line);
            }
            let scale = |unit: &str| {
                let factor = if unit.is_empty() {
                    bare
                } else {
                    (column.factor)(&key(unit))?
                };
                converted |= factor != 1.0;
                Some(factor)
            };
            match column.names == DURATION.names {
                true => numbers.push_duration(row, scale),
                false => numbers.push(row, scale),
            }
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
    ) -> Result<Vec<Option<f64>>, ListError> {
        match values.iter().position(Option::is_none) {
            Some(row) if values.iter().any(Option::is_some) => Err(ListError::NoValue {
                line: self.lines[row],
                column: column.names[0],
            }),
            _ => Ok(values),
        }
    }

    fn complete(&mut self, column: &Column) -> Result<Vec<Option<f64>>, ListError> {
        let values = self.numbers(column)?;
        self.all_or_none(column, values)
    }

    fn required(&mut self, column: &Column) -> Result<Vec<f64>, ListError> {
        self.find(column)?.ok_or_else(|| self.lacks(column))?;
        let values: Option<Vec<f64>> = self.complete(column)?.into_iter().collect();
        values.ok_or(ListError::NoValues(column.names[0]))
    }

    /// Whether the column holds numbers with no unit in its name or beside them.
    fn is_bare(&self, index: usize) -> bool {
        let has_unit = |cell: &str| !is_missing(cell) && cell.ends_with(char::is_alphabetic);
        self.table.kind(index) == Kind::Number
            && named_time_unit(&self.table.names()[index]).is_none()
            && !self.table.sample(index).any(has_unit)
    }

    /// What bare starts and ends count; `None` for seconds.
    fn counting(&mut self) -> Result<Option<Counting>, ListError> {
        let mut counts = Vec::new();
        for column in [&START, &END] {
            if self
                .find(column)?
                .is_some_and(|found| self.is_bare(found.0))
            {
                counts.extend(self.numbers(column)?.into_iter().flatten());
            }
        }
        let given = self.options.time_unit.map(TimeUnit::seconds);
        let Some(least) = counts.iter().copied().reduce(f64::min) else {
            return Ok(given.map(Counting::Units));
        };
        let most = counts.iter().copied().fold(least, f64::max);
        let may_be_days = DAY_NUMBERS.contains(&least) && DAY_NUMBERS.contains(&most);
        match given {
            Some(DAY) if may_be_days => Ok(Some(Counting::DayNumbers)),
            Some(unit) => Ok(Some(Counting::Units(unit))),
            None if epoch_unit(least) < 1.0 => Ok(Some(Counting::Epoch)),
            None if !may_be_days || most - least > LONGEST_SPAN_IN_DAYS => Ok(None),
            None if counts.iter().all(|count| count.fract() == 0.0) => {
                Err(ListError::DaysOrSeconds { least, most })
            }
            None => {
                self.notes.add("The times were read as a spreadsheet's day numbers; --time-unit s says otherwise.");
                Ok(Some(Counting::DayNumbers))
            }
        }
    }

    /// Seconds, or dates as seconds since the epoch.
    fn times(
        &mut self,
        column: &Column,
        counting: Option<Counting>,
    ) -> Result<Vec<Option<f64>>, ListError> {
        // Ends that are all missing from the first rows are written as the starts are.
        let starts = self.find(&START)?.map(|(index, _)| self.table.kind(index));
        let is_date =
            |kind| kind == Kind::Date || (kind == Kind::Missing && starts == Some(Kind::Date));
        let Some((index, _)) = self.find(column)?.filter(|(index, _)| {
            is_date(self.table.kind(*index)) || counting.is_some() && self.is_bare(*index)
        }) else {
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
            unit: self.options.time_unit,
            seconds_are_usual: true,
            counting,
        };
        Ok(self
            .table
            .times(index, &options, self.notes)?
            .seconds
            .into_iter()
            .map(known)
            .collect())
    }

    fn durations(&mut self, counting: Option<Counting>) -> Result<Vec<Option<f64>>, ListError> {
        match (self.find(&DURATION)?, counting) {
            (Some((index, _)), Some(Counting::DayNumbers)) if self.is_bare(index) => Err(
                ListError::UnclearDuration(self.table.names()[index].clone()),
            ),
            (Some((index, _)), Some(Counting::Units(unit))) if self.is_bare(index) => {
                let counts = self.numbers(&DURATION)?.into_iter();
                Ok(counts.map(|count| Some(count? * unit)).collect())
            }
            _ => self.numbers(&DURATION),
        }
    }

    fn finish(self, checked: Result<(), Flaw>) -> Result<(), ListError> {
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
            return Err(ListError::NoRows);
        }
        checked.map_err(|flaw| ListError::Flawed {
            line: self.lines[flaw.index],
            flaw,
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
    parse: fn(&str, &FileOptions, &mut Notes) -> Result<T, ListError>,
) -> Result<T, InFile<ListError>> {
    let mut own = Notes::default();
    let mut read = || {
        let mut stream = TextStream::open(file, options.encoding.as_deref())?;
        let mut whole = stream.first()?;
        stream.complete(&mut whole, LARGEST_FILE, Lines::Limited)?;
        if stream.guessed_code_page() {
            own.add(GUESSED_CODE_PAGE);
        }
        parse(&whole.text, options, &mut own)
    };
    let list = read().map_err(|cause| InFile::new(file, cause))?;
    for note in own.0 {
        notes.add(format!("{}: {note}", file.display()));
    }
    Ok(list)
}

pub(crate) fn read_hosts(
    file: &Path,
    options: &FileOptions,
    notes: &mut Notes,
) -> Result<Vec<Host>, InFile<ListError>> {
    read(file, options, notes, parse_hosts)
}

pub(crate) fn read_vms(
    file: &Path,
    options: &FileOptions,
    notes: &mut Notes,
) -> Result<Vec<Vm>, InFile<ListError>> {
    read(file, options, notes, parse_vms)
}

pub(super) fn parse_hosts(
    text: &str,
    options: &FileOptions,
    notes: &mut Notes,
) -> Result<Vec<Host>, ListError> {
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
) -> Result<Vec<Vm>, ListError> {
    let mut sheet = Sheet::new(text, MOST_VMS, options, notes)?;
    let (ids, cpu, memory) = (
        sheet.ids()?,
        sheet.required(&CPU)?,
        sheet.required(&MEMORY)?,
    );
    let (bandwidth, data_centres) = (sheet.complete(&BANDWIDTH)?, sheet.data_centres()?);
    let counting = sheet.counting()?;
    let starts = sheet.times(&START, counting)?;
    let starts = sheet.all_or_none(&START, starts)?;
    let start = |row: usize| starts[row].unwrap_or(0.0);
    let ends = match sheet.find(&END)? {
        Some(_) => sheet.times(&END, counting)?,
        None => sheet
            .durations(counting)?
            .into_iter()
            .enumerate()
            .map(|(row, length)| Some(start(row) + length?))
            .collect(),
    };
    if starts.iter().all(Option::is_none) {
        sheet
            .notes
            .add("There is no column `start` with times, so every VM starts at 0.");
    }
    if ends.iter().all(Option::is_none) {
        sheet
            .notes
            .add("There is no column `end` or `duration` with times, so no VM ends.");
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
