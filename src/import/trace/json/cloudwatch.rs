//! Replies of CloudWatch's `get-metric-statistics` and `get-metric-data`.

use serde::Deserialize;

use super::scalars::{Time, Value};
use super::{Contents, Found, is_asked_for, pairs};
use crate::import::table::quoted;
use crate::import::trace::{Reading, TraceError, Unit, names};

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub(super) struct Datapoint {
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
pub(super) struct MetricData {
    id: String,
    label: Option<String>,
    timestamps: Vec<Time>,
    values: Vec<Value>,
    status_code: Option<String>,
}

/// From `get-metric-statistics`, where only some statistics count requests.
pub(super) fn add_statistics(
    label: &str,
    datapoints: &[Datapoint],
    found: &mut Found,
    reading: &mut Reading,
) -> Result<(), TraceError> {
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
    let asked = |statistic: &&Statistic| is_asked_for(statistic.0, reading);
    let (name, of) = ALL.iter().find(asked).copied().unwrap_or(usual);
    if datapoints.iter().all(|point| of(point).is_none()) {
        return Err(TraceError::NoStatistic {
            series: label.to_owned(),
            statistic: name,
            flag: "--statistics",
        });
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
        Contents {
            unit: Some(unit),
            points: points.collect(),
            ..Contents::default()
        },
    );
    Ok(())
}

/// From `get-metric-data`, which does not say what statistic was asked for.
pub(super) fn add_metric_data(
    result: MetricData,
    found: &mut Found,
    reading: &mut Reading,
) -> Result<(), TraceError> {
    let name = result.label.as_deref().unwrap_or(&result.id);
    let points = pairs(name, &result.timestamps, &result.values)?;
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
    found.add(
        name,
        vec![("id".to_owned(), result.id.clone())],
        Contents {
            unit: names::unit(name),
            points,
            ..Contents::default()
        },
    );
    Ok(())
}
