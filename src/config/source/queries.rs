//! The `queries` tables of a Prometheus source.

use std::collections::BTreeMap;

use serde::Deserialize;
use toml::{Table, Value};

use crate::config::{Invalid, require, section, suggestion};

const LONGEST_QUERY: usize = 16 << 10;
const PLACEHOLDERS: [&str; 6] = ["pool", "class", "group", "window", "within", "within_ms"];

/// What a query measures.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Field {
    ArrivalRate,
    ServiceTime,
    ResponseTime,
    Attainment,
    InFlight,
    ResponseHistogram,
    /// When the data was last renewed, in seconds since the epoch.
    NewestSample,
    Ready,
}

impl Field {
    const ALL: [Self; 8] = [
        Self::ArrivalRate,
        Self::ServiceTime,
        Self::ResponseTime,
        Self::Attainment,
        Self::InFlight,
        Self::ResponseHistogram,
        Self::NewestSample,
        Self::Ready,
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::ArrivalRate => "arrival_rate",
            Self::ServiceTime => "service_time",
            Self::ResponseTime => "response_time",
            Self::Attainment => "attainment",
            Self::InFlight => "in_flight",
            Self::ResponseHistogram => "response_histogram",
            Self::NewestSample => "newest_sample",
            Self::Ready => "ready",
        }
    }

    fn is_time(self) -> bool {
        matches!(
            self,
            Self::ServiceTime | Self::ResponseTime | Self::ResponseHistogram
        )
    }

    fn is_count(self) -> bool {
        matches!(self, Self::ArrivalRate | Self::InFlight | Self::Ready)
    }
}

pub(crate) type Queries = BTreeMap<Field, Query>;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Query {
    /// PromQL, with placeholders.
    pub text: String,
    pub empty_is_zero: bool,
    /// The seconds in one unit of the result; 1 for what is not a time.
    pub unit: f64,
}

impl Query {
    pub(crate) fn new(text: String) -> Self {
        Self {
            text,
            empty_is_zero: false,
            unit: 1.0,
        }
    }

    /// The same query, with each `$name` that `value` knows filled in.
    pub(crate) fn filled(&self, value: impl Fn(&str) -> Option<String>) -> Self {
        let mut text = self.text.split('$').next().unwrap_or_default().to_owned();
        for (name, rest) in self.placeholders() {
            text += &value(name).unwrap_or_else(|| format!("${name}"));
            text += rest;
        }
        Self { text, ..*self }
    }

    pub(crate) fn uses(&self, placeholder: &str) -> bool {
        self.placeholders().any(|(name, _)| name == placeholder)
    }

    /// The word after each `$`, and the text from there to the next.
    fn placeholders(&self) -> impl Iterator<Item = (&str, &str)> {
        self.text.split('$').skip(1).map(|after| {
            let end = after.find(|c: char| !c.is_ascii_alphabetic() && c != '_');
            after.split_at(end.unwrap_or(after.len()))
        })
    }

    pub(super) fn check(&self) -> Result<(), Invalid> {
        let length = self.text.trim().len();
        require(length > 0, "", "is empty; write a query, or false for none")?;
        require(
            length <= LONGEST_QUERY,
            "",
            "is longer than 16 KiB; use a recording rule",
        )?;
        // `$1` and a regular expression's `$` are PromQL's own.
        for (name, _) in self.placeholders().filter(|(name, _)| !name.is_empty()) {
            let mend = suggestion(name, &PLACEHOLDERS);
            let message = format!("`${name}` is not a placeholder; {mend}");
            require(PLACEHOLDERS.contains(&name), "", message)?;
        }
        Ok(())
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Section {
    query: Option<String>,
    empty_is_zero: Option<bool>,
    unit: Option<Unit>,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Unit {
    S,
    Ms,
}

/// Lays a `queries` table over those of a preset, or of the pool.
pub(super) fn overlay(queries: &mut Queries, table: &Table) -> Result<(), Invalid> {
    for (key, value) in table {
        let located = |invalid: Invalid| invalid.under(key).under("queries");
        let Some(field) = Field::ALL.into_iter().find(|field| field.name() == key) else {
            let mend = suggestion(key, &Field::ALL.map(Field::name));
            return Err(located(Invalid::new("", format!("unknown key; {mend}"))));
        };
        let inherited = queries.remove(&field);
        if let Some(query) = read(field, value, inherited).map_err(located)? {
            query.check().map_err(located)?;
            queries.insert(field, query);
        }
    }
    Ok(())
}

fn read(field: Field, value: &Value, inherited: Option<Query>) -> Result<Option<Query>, Invalid> {
    let given: Section = match value {
        Value::Boolean(false) => return Ok(None),
        Value::String(text) => return Ok(Some(Query::new(text.clone()))),
        Value::Table(table) => section(table.clone())?,
        _ => {
            let forms = "write a query in quotes, a table with `query`, or false for none";
            return Err(Invalid::new("", forms));
        }
    };
    require(
        given.empty_is_zero.is_none() || field.is_count(),
        "empty_is_zero",
        "is only for arrival_rate, in_flight and ready; remove it",
    )?;
    require(
        given.unit.is_none() || field.is_time(),
        "unit",
        "is only for times; remove it",
    )?;
    let query = (given.query.map(Query::new).or(inherited))
        .ok_or_else(|| Invalid::new("", "`query` is missing; add it"))?;
    Ok(Some(Query {
        empty_is_zero: given.empty_is_zero.unwrap_or(query.empty_is_zero),
        unit: match given.unit {
            Some(Unit::S) => 1.0,
            Some(Unit::Ms) => 1e-3,
            None => query.unit,
        },
        text: query.text,
    }))
}
