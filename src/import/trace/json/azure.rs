//! Replies of Azure Monitor's metrics API and of `az monitor metrics list`.

use serde::Deserialize;

use super::scalars::{Time, Value};
use super::{Contents, Found, is_asked_for, refuse_failure};
use crate::import::trace::{Reading, TraceError, Unit};
use crate::model::duration::read_duration;

/// A batch of replies, a reply, or one of its metrics.
#[derive(Deserialize, Default)]
#[serde(default, rename_all = "camelCase")]
pub(super) struct Reply {
    error: serde_json::Value,
    values: Vec<Reply>,
    #[serde(alias = "resourceid")]
    resource_id: Option<String>,
    interval: Option<String>,
    value: Vec<Reply>,
    name: Name,
    unit: Option<String>,
    error_code: Option<String>,
    error_message: Option<String>,
    timeseries: Vec<Series>,
}

#[derive(Deserialize, Default)]
#[serde(default)]
struct Name {
    value: String,
}

#[derive(Deserialize, Default)]
#[serde(default)]
struct Series {
    metadatavalues: Option<Vec<Dimension>>,
    data: Vec<Point>,
}

#[derive(Deserialize)]
struct Dimension {
    name: Name,
    value: String,
}

#[derive(Deserialize)]
struct Point {
    #[serde(rename = "timeStamp", alias = "timestamp", alias = "time_stamp")]
    time: Time,
    total: Option<Value>,
    count: Option<Value>,
    average: Option<Value>,
    maximum: Option<Value>,
}

type Aggregation = (&'static str, fn(&Point) -> Option<Value>);
const TOTAL: Aggregation = ("Total", |point| point.total);
const COUNT: Aggregation = ("Count", |point| point.count);
const AVERAGE: Aggregation = ("Average", |point| point.average);
const ALL: [Aggregation; 4] = [TOTAL, COUNT, AVERAGE, ("Maximum", |point| point.maximum)];

pub(super) fn add(reply: Reply, found: &mut Found, reading: &Reading) -> Result<(), TraceError> {
    refuse_failure(&reply.error)?;
    for metric in reply.value.iter().chain([&reply]) {
        add_metric(metric, &reply, found, reading)?;
    }
    let mut batch = reply.values.into_iter();
    batch.try_for_each(|reply| add(reply, found, reading))
}

fn add_metric(
    metric: &Reply,
    reply: &Reply,
    found: &mut Found,
    reading: &Reading,
) -> Result<(), TraceError> {
    let code = metric.error_code.as_ref();
    if let Some(code) = code.filter(|code| !code.eq_ignore_ascii_case("Success")) {
        let cause = metric.error_message.as_ref().unwrap_or(code);
        return Err(TraceError::FailedQuery(cause.clone()));
    }
    let name = &metric.name.value;
    let measured = metric
        .unit
        .as_deref()
        .unwrap_or("Count")
        .trim()
        .to_lowercase();
    let (usual, unit) = match measured.as_str() {
        "countpersecond" => (AVERAGE, Unit::PerSecond),
        // Application Insights keeps a sample for each request, as do latencies and sizes.
        _ if name.ends_with("/count") => (COUNT, Unit::Count),
        other if other.ends_with("seconds") || other.ends_with("bytes") => (COUNT, Unit::Count),
        _ => (TOTAL, Unit::Count),
    };
    let asked = ALL.into_iter().find(|one| is_asked_for(one.0, reading));
    let (statistic, of) = asked.unwrap_or(usual);
    let step = reply
        .interval
        .as_deref()
        .and_then(|text| read_duration(text).ok());
    let resource = reply
        .resource_id
        .as_deref()
        .and_then(|id| id.rsplit('/').next());
    for series in &metric.timeseries {
        let dimensions = series.metadatavalues.iter().flatten();
        let labels = dimensions
            .map(|dimension| (dimension.name.value.as_str(), dimension.value.as_str()))
            .chain(resource.map(|resource| ("resource", resource)))
            .chain([("statistic", statistic)])
            .map(|(label, value)| (label.to_owned(), value.to_owned()))
            .collect();
        let has =
            |of: fn(&Point) -> Option<Value>| series.data.iter().any(|point| of(point).is_some());
        let is_lacking = !has(of) && ALL.iter().any(|other| has(other.1));
        let point = |point: &Point| (point.time.0, of(point).map_or(f64::NAN, |value| value.0));
        let contents = Contents {
            unit: Some(unit),
            step,
            points: series.data.iter().map(point).collect(),
            lack: is_lacking.then(|| TraceError::NoStatistic {
                series: name.clone(),
                statistic,
                flag: "--aggregation",
            }),
        };
        found.add(name, labels, contents);
    }
    Ok(())
}
