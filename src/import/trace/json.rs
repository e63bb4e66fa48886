//! Replies of Prometheus and CloudWatch, and observations, saved as JSON.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};

use super::assemble::{Marks, Series, assemble};
use super::scalars::{Time, Value};
use super::select::{self, Candidate};
use super::{Reading, Trace, Unit, history, names};
use crate::import::table::quoted;
use crate::model::Observation;
use crate::model::units::timestamp;

const LARGEST_JSON: usize = 256 << 20;

/// The JSON in `text`, without a code fence around it; `None` for anything else.
pub(super) fn body(text: &str) -> Option<&str> {
    let text = text.trim_end();
    let fenced = text
        .trim_start()
        .strip_prefix("```")
        .and_then(|text| text.strip_suffix("```"));
    let text = fenced.map_or(text, |text| text.trim_start_matches(char::is_alphabetic));
    let mut marks = text.chars().filter(|letter| !letter.is_whitespace());
    matches!(
        (marks.next(), marks.next()),
        (Some('{'), _) | (Some('['), Some('{' | ']'))
    )
    .then_some(text)
}

/// The keys of all the formats; which are present tells them apart.
#[derive(Deserialize, Default)]
#[serde(default)]
struct Document {
    error: Option<String>,
    warnings: Vec<String>,
    data: Option<Box<Document>>,
    #[serde(rename = "resultType")]
    result_type: Option<String>,
    result: Option<Vec<Document>>,
    metric: BTreeMap<String, String>,
    values: Option<Vec<(Time, Value)>>,
    #[serde(rename = "Label")]
    label: String,
    #[serde(rename = "Datapoints")]
    datapoints: Option<Vec<Datapoint>>,
    #[serde(rename = "MetricDataResults")]
    results: Option<Vec<MetricData>>,
    #[serde(rename = "NextToken")]
    next_token: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Datapoint {
    timestamp: Time,
    unit: Option<String>,
    sum: Option<Value>,
    sample_count: Option<Value>,
    average: Option<Value>,
    maximum: Option<Value>,
    minimum: Option<Value>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct MetricData {
    id: String,
    label: Option<String>,
    timestamps: Vec<Time>,
    values: Vec<Value>,
    status_code: Option<String>,
}

#[derive(Deserialize)]
struct Probe {
    classes: Option<IgnoredAny>,
}

/// One document, an array of them, or several one after another, as pages and JSON lines are.
fn documents<T: DeserializeOwned>(text: &str, most: usize) -> Result<Vec<T>, String> {
    let documents = if text.trim_start().starts_with('[') {
        serde_json::from_str(text)
    } else {
        serde_json::Deserializer::from_str(text)
            .into_iter()
            .take(most)
            .collect()
    };
    documents.map_err(|error| {
        let mend = if error.is_data() {
            "save a query_range reply, a CloudWatch reply or observations"
        } else {
            "the JSON is damaged or cut short, so export it again"
        };
        format!("{error}; {mend}")
    })
}

type Points = Vec<(f64, f64)>;

/// The series found so far. Pages of one series are joined.
#[derive(Default)]
struct Found {
    by_title: BTreeMap<String, usize>,
    candidates: Vec<Candidate>,
    contents: Vec<(Option<Unit>, Points)>,
}

impl Found {
    fn add(
        &mut self,
        name: &str,
        labels: Vec<(String, String)>,
        unit: Option<Unit>,
        points: impl Iterator<Item = (f64, f64)>,
    ) {
        let candidate = Candidate {
            name: name.to_owned(),
            labels,
            number: self.candidates.len() + 1,
        };
        let index = *self
            .by_title
            .entry(candidate.title())
            .or_insert(self.candidates.len());
        if index == self.candidates.len() {
            self.candidates.push(candidate);
            self.contents.push((unit, Vec::new()));
        }
        self.contents[index].1.extend(points);
    }
}

pub(super) fn read(text: &str, mut reading: Reading) -> Result<Trace, String> {
    if text.len() > LARGEST_JSON {
        return Err(format!(
            "is larger than the limit of {} MiB for JSON; use a longer step or a shorter range",
            LARGEST_JSON >> 20
        ));
    }
    if documents::<Probe>(text, 1)?
        .first()
        .is_some_and(|first| first.classes.is_some())
    {
        return history::read(
            "observations",
            &documents::<Observation>(text, usize::MAX)?,
            reading,
        );
    }
    let (mut found, mut format) = (Found::default(), None);
    let documents = documents::<Document>(text, usize::MAX)?;
    if documents
        .last()
        .is_some_and(|last| last.next_token.is_some())
    {
        reading
            .notes
            .add("The reply has a NextToken, so later pages are missing; append them to the file.");
    }
    for document in documents {
        format = add_document(document, &mut found, &mut reading)?.or(format);
    }
    let (format, marks) = format.ok_or("is JSON of no known kind; save a Prometheus query_range reply, a CloudWatch reply or observations")?;
    if found.candidates.is_empty() {
        return Err("holds no series; check the query and its time range".to_owned());
    }
    let mut series = Vec::new();
    for choice in select::choose(&found.candidates, &mut reading)? {
        let candidate = &found.candidates[choice.candidate];
        let (unit, points) = std::mem::take(&mut found.contents[choice.candidate]);
        if let Some((time, value)) = points.iter().find(|point| point.1 < 0.0) {
            return Err(format!(
                "{} is negative, {value}, at {}; choose another series with --column",
                quoted(&candidate.title()),
                timestamp(*time)
            ));
        }
        let mut one = Series::named(&candidate.name, candidate.title(), &choice, points);
        one.unit = unit.or(one.unit);
        if one.unit.is_none() && marks == Marks::End && reading.options.unit.is_none() {
            reading.notes.add("The values were read as rates per second, as rate() gives them; --unit says otherwise.");
            one.unit = Some(Unit::PerSecond);
        }
        series.push(one);
    }
    assemble(format, series, marks, reading)
}

fn add_document(
    document: Document,
    found: &mut Found,
    reading: &mut Reading,
) -> Result<Option<(&'static str, Marks)>, String> {
    const PROMETHEUS: Option<(&str, Marks)> = Some(("a Prometheus reply", Marks::End));
    const CLOUDWATCH: Option<(&str, Marks)> = Some(("a CloudWatch reply", Marks::Start));
    if let Some(error) = &document.error {
        return Err(format!(
            "is the reply to a query that failed: {}; mend the query and save it again",
            quoted(error)
        ));
    }
    if let Some(kind) = document
        .result_type
        .filter(|kind| !kind.eq_ignore_ascii_case("matrix"))
    {
        return Err(format!(
            "holds a {} for one instant; save a reply of /api/v1/query_range",
            quoted(&kind)
        ));
    }
    for warning in &document.warnings {
        reading
            .notes
            .add(format!("Prometheus warned: {}.", quoted(warning)));
    }
    if let Some(data) = document.data {
        add_document(*data, found, reading)
    } else if let Some(result) = document.result {
        for series in result {
            add_document(series, found, reading)?;
        }
        Ok(PROMETHEUS)
    } else if let Some(values) = document.values {
        let mut labels = document.metric;
        let name = labels.remove("__name__").unwrap_or_default();
        // Functions such as rate() drop the name, so a name that is left tells of raw samples.
        let is_counter =
            (name.ends_with("_total") || name.ends_with("_count")) && !name.contains(':');
        let is_rule = name.contains(":rate") || name.contains(":irate");
        let unit = is_counter
            .then_some(Unit::Counter)
            .or(is_rule.then_some(Unit::PerSecond));
        let name = if name.is_empty() { "value" } else { &name };
        found.add(
            name,
            labels.into_iter().collect(),
            unit,
            values.into_iter().map(|(time, value)| (time.0, value.0)),
        );
        Ok(PROMETHEUS)
    } else if let Some(datapoints) = document.datapoints {
        add_statistics(&document.label, &datapoints, found, reading)?;
        Ok(CLOUDWATCH)
    } else if let Some(results) = document.results {
        results
            .into_iter()
            .try_for_each(|result| add_metric_data(result, found, reading))?;
        Ok(CLOUDWATCH)
    } else {
        Ok(None)
    }
}

/// From `get-metric-statistics`, where only some statistics count requests.
fn add_statistics(
    label: &str,
    datapoints: &[Datapoint],
    found: &mut Found,
    reading: &mut Reading,
) -> Result<(), String> {
    type Statistic = (&'static str, fn(&Datapoint) -> &Option<Value>);
    const SUM: Statistic = ("Sum", |point| &point.sum);
    const SAMPLES: Statistic = ("SampleCount", |point| &point.sample_count);
    const AVERAGE: Statistic = ("Average", |point| &point.average);
    const ALL: [Statistic; 5] = [
        SUM,
        SAMPLES,
        AVERAGE,
        ("Maximum", |point| &point.maximum),
        ("Minimum", |point| &point.minimum),
    ];
    let Some(first) = datapoints.first() else {
        return Ok(());
    };
    let (usual, unit) = match first
        .unit
        .as_deref()
        .unwrap_or("Count")
        .trim()
        .to_lowercase()
        .as_str()
    {
        "count/second" => (AVERAGE, Unit::PerSecond),
        // Each request gives one sample of a latency or a size.
        other if other.ends_with("seconds") || other.ends_with("bytes") => (SAMPLES, Unit::Count),
        _ => (SUM, Unit::Count),
    };
    let asked = |statistic: &&Statistic| {
        reading.options.columns.iter().any(|given| {
            statistic
                .0
                .eq_ignore_ascii_case(select::class_and_column(given, reading.pool).1)
        })
    };
    let (name, of) = ALL.iter().find(asked).copied().unwrap_or(usual);
    if datapoints.iter().all(|point| of(point).is_none()) {
        return Err(format!(
            "has no {name}, the statistic that counts the requests of {}; export it with --statistics {name}, or name another with --column",
            quoted(label)
        ));
    }
    let points = datapoints.iter().map(|point| {
        (
            point.timestamp.0,
            of(point).as_ref().map_or(f64::NAN, |value| value.0),
        )
    });
    found.add(
        label,
        vec![("statistic".to_owned(), name.to_owned())],
        Some(unit),
        points,
    );
    Ok(())
}

/// From `get-metric-data`, which does not say what statistic was asked for.
fn add_metric_data(
    result: MetricData,
    found: &mut Found,
    reading: &mut Reading,
) -> Result<(), String> {
    let name = result.label.as_deref().unwrap_or(&result.id);
    if result.timestamps.len() != result.values.len() {
        return Err(format!(
            "{} has {} timestamps and {} values; export it again",
            quoted(name),
            result.timestamps.len(),
            result.values.len()
        ));
    }
    if let Some(status) = result
        .status_code
        .filter(|status| !status.eq_ignore_ascii_case("Complete"))
    {
        reading.notes.add(format!(
            "CloudWatch gave {} the status {}, so values may be missing.",
            quoted(name),
            quoted(&status)
        ));
    }
    let points = result
        .timestamps
        .iter()
        .zip(&result.values)
        .map(|(time, value)| (time.0, value.0));
    found.add(
        name,
        vec![("id".to_owned(), result.id.clone())],
        names::unit(name),
        points,
    );
    Ok(())
}
