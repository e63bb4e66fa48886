//! Which column of a table is the time, which the class, and what a row stands for.

use super::known::Known;
use super::names::{self, Detail, Field};
use super::select::{self, Classes};
use super::{Reading, TraceError, Unit, grid};
use crate::import::table::{Kind, Notes, Table, Times, key, same_name};
use crate::model::units::counted;

/// The most values in a class column that are told apart.
pub(super) const MOST_LABELS: usize = 20_000;
/// Monitoring tools sample no faster than this, in seconds; rows that come closer are events.
const SHORTEST_USUAL_STEP: f64 = 5.0;
/// The start of a long file tells enough.
const TELLING_ROWS: usize = 100_000;

pub(super) struct Roles {
    pub time: usize,
    /// The column that names each row's class or series.
    pub label: Option<usize>,
    /// The columns that may hold traffic or another figure.
    pub offered: Vec<usize>,
    pub rows_are_requests: bool,
}

impl Roles {
    pub(super) fn time_column(table: &Table, reading: &Reading) -> Result<usize, TraceError> {
        if let Some(given) = &reading.options.time_column {
            return Ok(table.column(given, "--time-column")?);
        }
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
        let found = tiers
            .iter()
            .find(|tier| !tier.is_empty())
            .ok_or_else(|| TraceError::NoTimeColumn(table.names().to_vec()))?;
        let is_plain = |column: &&usize| {
            matches!(
                key(name(**column)).as_str(),
                "time" | "timestamp" | "ts" | "start" | "starttime" | "from"
            )
        };
        match (
            &found[..],
            &found.iter().filter(is_plain).collect::<Vec<_>>()[..],
        ) {
            ([only], _) => Ok(*only),
            (_, [only]) => Ok(**only),
            _ => Err(TraceError::SeveralTimeColumns(
                found
                    .iter()
                    .map(|column| name(*column).to_owned())
                    .collect(),
            )),
        }
    }

    pub(super) fn find(
        table: &Table,
        time: usize,
        times: &Times,
        known: &Known,
        reading: &Reading,
    ) -> Result<Self, TraceError> {
        let classes = Classes::of(reading.pool);
        let others = || (0..table.names().len()).filter(|column| *column != time);
        let texts = || {
            others()
                .filter(|column| table.kind(*column) == Kind::Text && !known.filters_by(*column))
        };
        let names_a_class = |column: &usize| {
            let mut cells = table.sample(*column);
            reading.pool.classes.len() > 1 && cells.any(|cell| classes.named(cell).is_some())
        };
        let label = match &reading.options.class_column {
            Some(given) => Some(table.column(given, "--class-column")?),
            None => texts()
                .find(|column| names::is_class(&table.names()[*column]))
                .or_else(|| texts().find(names_a_class)),
        };
        let is_offered = |column: &usize| {
            let name = &table.names()[*column];
            let holds_figures = match (&known.locust, classes.meaning(name).field) {
                (Some(locust), _) => *column == locust.traffic,
                (_, Some(Field::Traffic)) => true,
                (_, Some(Field::ServiceTime | Field::ResponseTime)) => {
                    matches!(table.kind(*column), Kind::Number | Kind::Clock)
                }
                _ => table.kind(*column) == Kind::Number,
            };
            Some(*column) != label && !name.is_empty() && (holds_figures || is_given(name, reading))
        };
        let offered: Vec<usize> = others().filter(is_offered).collect();
        Ok(Self {
            rows_are_requests: is_request_log(table, &offered, times, known, reading),
            time,
            label,
            offered,
        })
    }
}

pub(super) fn is_given(name: &str, reading: &Reading) -> bool {
    let mut columns = reading.options.columns.iter();
    columns.any(|given| same_name(select::class_and_column(given, reading.pool).1, name))
}

pub(super) fn note_untimed(rows: usize, notes: &mut Notes) {
    if rows > 0 {
        notes.add(format!(
            "Skipped {} without a time.",
            counted(rows as f64, "row")
        ));
    }
}

/// The earliest times of a file, in order.
pub(super) fn telling_times(times: &Times) -> Vec<f64> {
    let known = times.seconds.iter().filter(|time| !time.is_nan());
    let mut sorted: Vec<f64> = known.copied().collect();
    sorted.sort_unstable_by(f64::total_cmp);
    sorted.truncate(TELLING_ROWS);
    sorted
}

/// How a table's times lie.
struct Spacing {
    step: Option<f64>,
    /// Most rows are about one step from the next.
    steady: bool,
    /// The times keep to the step as a machine's do.
    on_the_clock: bool,
}

impl Spacing {
    fn of(times: &Times) -> Self {
        let sorted = telling_times(times);
        let distances = grid::distances(sorted.iter().copied());
        let step = grid::usual_step(&distances);
        let count = |test: fn(f64) -> bool| {
            let steps = distances
                .iter()
                .filter_map(|distance| Some(distance / step?));
            steps.filter(|steps| test(*steps)).count()
        };
        let single = count(|steps| (steps - 1.0).abs() < 0.3);
        let exact = count(|steps| (steps - steps.round()).abs() < 0.05);
        Self {
            step,
            steady: single * 4 >= sorted.len().saturating_sub(1) * 3,
            on_the_clock: exact * 10 >= distances.len() * 9,
        }
    }
}

/// Whether each row is one request, and not a count or a rate.
fn is_request_log(
    table: &Table,
    offered: &[usize],
    times: &Times,
    known: &Known,
    reading: &Reading,
) -> bool {
    if let Some(unit) = reading.options.unit {
        return unit == Unit::Request;
    }
    let classes = Classes::of(reading.pool);
    let name = |column: &usize| table.names()[*column].as_str();
    let is_traffic = |name| {
        matches!(
            classes.meaning(name).field,
            Some(Field::Traffic | Field::Completions)
        ) || key(name) == "value"
            || is_given(name, reading)
    };
    // Beside a class column, a number may be one of its values.
    let is_numbered = |column: &usize| {
        reading.options.class_column.is_none() && is_given(&(column + 1).to_string(), reading)
    };
    if offered.iter().map(name).any(is_traffic) || offered.iter().any(is_numbered) {
        return false;
    }
    let detail = |name: &str| match reading.options.duration_column.as_deref() {
        Some(given) if given == name => Some(Detail::OfOneRequest),
        _ => names::request_detail(name),
    };
    let details = || table.names().iter().filter_map(|name| detail(name));
    let strongest = details().max();
    let mut unexplained = offered
        .iter()
        .filter(|column| detail(name(column)).is_none())
        .peekable();
    let spacing = Spacing::of(times);
    let in_long_steps = spacing.step.is_some_and(|step| step >= SHORTEST_USUAL_STEP);
    if unexplained.peek().is_none() {
        // One column of numbers may be a series that happens to be named "login endpoint".
        let may_be_series = details().count() == 1
            && offered
                .iter()
                .any(|column| names::duration(name(column)).is_none())
            && reading.options.duration_column.is_none();
        return match strongest {
            Some(Detail::OfOneRequest) if !may_be_series => true,
            Some(_) if known.is_json || !spacing.on_the_clock => true,
            _ => !(in_long_steps && spacing.steady && times.seconds.len() > 3),
        };
    }
    if in_long_steps {
        let is_json_event = known.is_json && strongest == Some(Detail::OfOneRequest);
        let is_irregular = !spacing.on_the_clock && !spacing.steady;
        return strongest.is_some() && is_irregular || is_json_event && has_outcome(table);
    }
    let is_whole = |cell: &str| !cell.is_empty() && cell.bytes().all(|byte| byte.is_ascii_digit());
    let all_whole = unexplained.all(|column| table.sample(*column).all(is_whole));
    strongest.is_some() || (all_whole && !spacing.steady)
}

/// Whether rows say both what became of a request and how long it took, as no table of counts does.
fn has_outcome(table: &Table) -> bool {
    let names = || table.names().iter();
    names().any(|name| names::is_of_http(name))
        && names().any(|name| names::duration(name).is_some())
}
