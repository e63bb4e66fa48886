//! Prometheus's HTTP query API.

use std::collections::BTreeMap;

use reqwest::Method;
use serde::de::{Error, IgnoredAny, Visitor};
use serde::{Deserialize, Deserializer};

use super::fault::Trouble;
use crate::outbound::Session;

pub(super) type Answer = Result<Vec<Series>, Trouble>;

#[derive(Debug, Clone, PartialEq, Default)]
pub(super) struct Series {
    pub labels: BTreeMap<String, String>,
    /// Times and values; an instant query gives one.
    pub points: Vec<(f64, f64)>,
    pub native_histograms: Vec<(f64, NativeHistogram)>,
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
pub(super) struct NativeHistogram {
    /// Which ends are open, the lower and the upper bound, and the count. Empty ones are left out.
    #[serde(default)]
    pub buckets: Vec<(u8, Number, Number, Number)>,
}

/// Sent as text, so that it can be NaN or infinite.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Number(pub f64);

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        struct Text;
        impl Visitor<'_> for Text {
            type Value = Number;

            fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
                formatter.write_str("a number in quotes")
            }

            fn visit_str<E: Error>(self, text: &str) -> Result<Number, E> {
                text.parse().map(Number).map_err(E::custom)
            }
        }
        input.deserialize_str(Text)
    }
}

/// Reads up to `largest` bytes. The caller sets the time limit.
pub(super) async fn ask(
    session: &Session,
    route: &str,
    parameters: &[(&str, String)],
    largest: usize,
) -> Answer {
    let request = session.request(Method::POST, route).form(parameters);
    let reply = session.send(request, largest).await?;
    // With these three, Prometheus explains what went wrong with the query.
    let is_explained = matches!(reply.status.as_u16(), 400 | 422 | 503);
    if reply.status.as_u16() == 413 {
        return Err(Trouble::Refused("it is too long".to_owned()));
    }
    if !reply.status.is_success() && !is_explained {
        return Err(session.refusal(&reply).into());
    }
    let body = reply.body.as_ref().ok_or(Trouble::TooLong(largest))?;
    match serde_json::from_slice::<Envelope>(body) {
        Ok(envelope) => envelope.series(|words| session.quote(words)),
        Err(_) if is_explained => Err(session.refusal(&reply).into()),
        Err(_) => Err(Trouble::NotPrometheus {
            origin: session.origin(),
        }),
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Envelope {
    status: String,
    data: Option<Data>,
    error: Option<String>,
    warnings: Option<Vec<String>>,
    /// VictoriaMetrics's way to say that a storage node did not answer.
    is_partial: Option<bool>,
}

#[derive(Deserialize)]
#[serde(tag = "resultType", content = "result", rename_all = "lowercase")]
enum Data {
    Vector(Option<Vec<Entry>>),
    Matrix(Option<Vec<Entry>>),
    Scalar((f64, Number)),
    String(IgnoredAny),
}

#[derive(Deserialize, Default)]
#[serde(default)]
struct Entry {
    metric: BTreeMap<String, String>,
    value: Option<(f64, Number)>,
    values: Vec<(f64, Number)>,
    histogram: Option<(f64, NativeHistogram)>,
    histograms: Vec<(f64, NativeHistogram)>,
}

impl Envelope {
    fn series(self, quote: impl Fn(&str) -> String) -> Answer {
        let Some(data) = self.data.filter(|_| self.status == "success") else {
            return Err(Trouble::Refused(quote(&self.error.unwrap_or_default())));
        };
        // Apart from remarks on style, a warning means that some store did not answer,
        // and a sum without its share would read as a fall in load.
        let mut warnings = self.warnings.iter().flatten();
        if let Some(warning) = warnings.find(|warning| !warning.starts_with("PromQL ")) {
            return Err(Trouble::Partial(quote(warning)));
        }
        if self.is_partial == Some(true) {
            return Err(Trouble::Partial(
                "the server marks its reply as partial".to_owned(),
            ));
        }
        let entries = match data {
            Data::Vector(entries) | Data::Matrix(entries) => entries.unwrap_or_default(),
            Data::Scalar(point) => vec![Entry {
                value: Some(point),
                ..Entry::default()
            }],
            Data::String(_) => return Err(Trouble::Misshapen("returned text, not a number")),
        };
        let series = |entry: Entry| {
            let points = entry.value.into_iter().chain(entry.values);
            Series {
                labels: entry.metric,
                points: points.map(|(time, value)| (time, value.0)).collect(),
                native_histograms: entry
                    .histogram
                    .into_iter()
                    .chain(entry.histograms)
                    .collect(),
            }
        };
        Ok(entries.into_iter().map(series).collect())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::{Value, json};

    use super::*;
    use crate::config::source::{Field, Query};
    use crate::measure::prometheus::{histogram, values};
    use crate::property::{damaged, seeded, with_odd_values};

    fn read(reply: Value) -> Result<Vec<(f64, f64)>, String> {
        let envelope: Envelope = serde_json::from_value(reply).unwrap();
        let series = envelope
            .series(str::to_owned)
            .map_err(|trouble| trouble.to_string())?;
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
    }

    #[test]
    fn a_partial_answer_is_not_believed() {
        let mut reply = success("scalar", json!([7, "1.5"]));
        reply["warnings"] = json!(["PromQL info: metric might not be a counter"]);
        assert!(read(reply.clone()).is_ok());
        reply["isPartial"] = json!(true);
        assert!(read(reply.clone()).unwrap_err().contains("partial"));
        reply["warnings"] = json!(["store eu-1 is down"]);
        assert!(read(reply).unwrap_err().contains("store eu-1 is down"));
    }

    fn odd_replies() -> impl Strategy<Value = String> {
        let series = |le, count| json!({"metric": {"le": le}, "value": [7, count]});
        let buckets = json!([series("0.5", "3"), series("2", "8"), series("+Inf", "9")]);
        let native =
            json!({"count": "9", "buckets": [[0, "0.25", "0.5", "3"], [0, "1", "2", "6"]]});
        let range = |range, count| json!({"metric": {"vmrange": range}, "value": [7, count]});
        let replies = [
            success("vector", json!([{"histogram": [7, native]}])),
            success(
                "vector",
                json!([range("0...0.5", "3"), range("2...+Inf", "1")]),
            ),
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
            let Ok(Ok(series)) = serde_json::from_str(&reply).map(|own: Envelope| own.series(str::to_owned)) else { return Ok(()) };
            let query = Query::new(String::new());
            if let Ok(share) = values::number(Field::Attainment, &query, &series) {
                prop_assert!((0.0..=1.0).contains(&share));
            }
            if let Ok(counts) = histogram::of_instant(&query, &series) {
                let buckets = counts.shares();
                prop_assert!(buckets.is_sorted_by(|a, b| a.within < b.within && a.share <= b.share));
                prop_assert!(histogram::share_within(&buckets, 1.0).is_none_or(|share| (0.0..=1.0).contains(&share)));
            }
        }
    }
}
