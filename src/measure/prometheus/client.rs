//! Prometheus's HTTP query API.

use std::collections::BTreeMap;

use reqwest::Method;
use serde::Deserialize;

use crate::outbound::{Endpoint, Reply, Session, excerpt};

const LARGEST_REPLY: usize = 1 << 20;

/// Why a query gave no value. Each text ends a sentence that names the query.
#[derive(Debug, Clone, PartialEq)]
pub(super) enum Trouble {
    /// Any other query would have fared the same.
    Server(String),
    /// The server's own words on why it did not run the query.
    Refused(String),
    Query(String),
    /// No series, or NaN: what a ratio gives when there is no traffic.
    Nothing(&'static str),
}

impl Trouble {
    pub(super) fn text(&self) -> String {
        match self {
            Self::Server(cause) => format!("got no answer: {cause}"),
            Self::Refused(error) => format!("was refused: {error}"),
            Self::Query(text) => text.clone(),
            Self::Nothing(text) => (*text).to_owned(),
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Series {
    pub labels: BTreeMap<String, String>,
    /// Times and values; an instant query gives one.
    pub points: Vec<(f64, f64)>,
}

pub(super) async fn ask(
    session: &Session,
    endpoint: &Endpoint,
    route: &str,
    parameters: &[(&str, String)],
) -> Result<Vec<Series>, Trouble> {
    let mut url = endpoint.url.clone();
    let base = endpoint.url.path().trim_end_matches('/');
    url.set_path(&format!("{base}/api/v1/{route}"));
    let request = session.request(Method::POST, url).form(parameters);
    let reply = session.send(request, LARGEST_REPLY).await;
    let Reply { status, body, .. } = reply.map_err(Trouble::Server)?;
    // With these three, Prometheus explains what went wrong with the query.
    let is_explained = matches!(status.as_u16(), 400 | 422 | 503);
    if !status.is_success() && !is_explained {
        return Err(Trouble::Server(session.refusal(status)));
    }
    let too_long = "returned more than 1 MiB; add the series up with sum(...)";
    let body = body.ok_or_else(|| Trouble::Query(too_long.to_owned()))?;
    match serde_json::from_slice::<Envelope>(&body) {
        Ok(envelope) => envelope.series(),
        Err(_) if is_explained => Err(Trouble::Server(session.refusal(status))),
        Err(_) => Err(Trouble::Server(format!(
            "{} does not answer as Prometheus does; check `url`",
            endpoint.origin()
        ))),
    }
}

#[derive(Deserialize)]
struct Envelope {
    status: String,
    data: Option<Data>,
    error: Option<String>,
    warnings: Option<Vec<String>>,
}

#[derive(Deserialize)]
#[serde(tag = "resultType", content = "result", rename_all = "lowercase")]
enum Data {
    Vector(Option<Vec<Entry>>),
    Matrix(Option<Vec<Entry>>),
    Scalar(Point),
    String(serde::de::IgnoredAny),
}

#[derive(Deserialize, Default)]
#[serde(default)]
struct Entry {
    metric: BTreeMap<String, String>,
    value: Option<Point>,
    values: Vec<Point>,
}

type Point = (f64, String);

impl Envelope {
    fn series(self) -> Result<Vec<Series>, Trouble> {
        let wrong = |text: &str| Trouble::Query(text.to_owned());
        let Some(data) = self.data.filter(|_| self.status == "success") else {
            let error = excerpt(&self.error.unwrap_or_default());
            return Err(Trouble::Refused(error));
        };
        // Apart from remarks on style, a warning means that some store did not answer,
        // and a sum without its share would read as a fall in load.
        let mut warnings = self.warnings.iter().flatten();
        if let Some(warning) = warnings.find(|warning| !warning.starts_with("PromQL ")) {
            let warning = excerpt(warning);
            return Err(Trouble::Query(format!("may lack data: {warning}")));
        }
        let entries = match data {
            Data::Vector(entries) | Data::Matrix(entries) => entries.unwrap_or_default(),
            Data::Scalar(point) => vec![Entry {
                value: Some(point),
                ..Entry::default()
            }],
            Data::String(_) => return Err(wrong("returned text, not a number")),
        };
        let series = |entry: Entry| {
            let points = entry.value.into_iter().chain(entry.values);
            let points = points.map(|(time, value)| Some((time, value.parse().ok()?)));
            let points = points.collect::<Option<Vec<_>>>();
            Ok(Series {
                labels: entry.metric,
                points: points.filter(|points| !points.is_empty()).ok_or_else(|| {
                    wrong("returned something other than numbers; for a native histogram use histogram_count, histogram_sum or histogram_fraction")
                })?,
            })
        };
        entries.into_iter().map(series).collect()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::{Value, json};

    use super::*;
    use crate::config::source::{Field, Query};
    use crate::measure::prometheus::values;
    use crate::property::{damaged, seeded, with_odd_values};

    fn read(reply: Value) -> Result<Vec<(f64, f64)>, String> {
        let envelope: Envelope = serde_json::from_value(reply).unwrap();
        let series = envelope.series().map_err(|trouble| trouble.text())?;
        Ok(series.into_iter().flat_map(|one| one.points).collect())
    }

    fn success(kind: &str, result: Value) -> Value {
        json!({"status": "success", "data": {"resultType": kind, "result": result}})
    }

    #[test]
    fn every_result_type_is_read_or_refused_by_name() {
        let scalar = success("scalar", json!([7, "1.5"]));
        assert_eq!(read(scalar), Ok(vec![(7.0, 1.5)]));
        let matrix = success("matrix", json!([{"values": [[1, "2"], [2, "+Inf"]]}]));
        assert_eq!(read(matrix), Ok(vec![(1.0, 2.0), (2.0, f64::INFINITY)]));
        assert_eq!(read(success("vector", Value::Null)), Ok(vec![]));
        let text = success("string", json!([7, "1.5"]));
        assert!(read(text).unwrap_err().contains("text"));
        let native = success("vector", json!([{"histogram": [7, {"count": "3"}]}]));
        assert!(read(native).unwrap_err().contains("histogram_count"));
    }

    #[test]
    fn a_partial_answer_is_not_believed() {
        let mut reply = success("scalar", json!([7, "1.5"]));
        reply["warnings"] = json!(["PromQL info: metric might not be a counter"]);
        assert!(read(reply.clone()).is_ok());
        reply["warnings"] = json!(["store eu-1 is down"]);
        assert!(read(reply).unwrap_err().contains("store eu-1 is down"));
    }

    fn odd_replies() -> impl Strategy<Value = String> {
        let series = |le, count| json!({"metric": {"le": le}, "value": [7, count]});
        let buckets = json!([series("0.5", "3"), series("2", "8"), series("+Inf", "9")]);
        let replies = [
            success("vector", buckets),
            success("scalar", json!([7, "0.5"])),
        ];
        proptest::sample::select(replies.to_vec()).prop_flat_map(|reply| {
            let odd = with_odd_values(reply.clone()).prop_map(|reply| reply.to_string());
            prop_oneof![odd, damaged(&reply.to_string())]
        })
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn no_reply_gives_an_impossible_value(reply in odd_replies()) {
            let Ok(Ok(series)) = serde_json::from_str(&reply).map(Envelope::series) else { return Ok(()) };
            let query = Query::new(String::new());
            if let Ok(share) = values::number(Field::Attainment, &query, &series) {
                prop_assert!((0.0..=1.0).contains(&share));
            }
            if let Ok(buckets) = values::histogram(&query, &series) {
                prop_assert!(buckets.is_sorted_by(|a, b| a.within < b.within && a.share <= b.share));
                prop_assert!(values::share_within(&buckets, 1.0).is_none_or(|share| (0.0..=1.0).contains(&share)));
            }
        }
    }
}
