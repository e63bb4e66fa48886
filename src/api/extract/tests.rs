use std::convert::Infallible;

use proptest::prelude::*;
use serde_json::{Value, json};

use super::json::depth;
use super::*;
use crate::api::limits::NESTING;
use crate::model::Observation;

/// JSON whose keys are often an observation's, so that parsing gets past the first of them.
fn any_json() -> impl Strategy<Value = Value> {
    let key =
        "pool|time|ready|classes|groups|arrival_rate|service_time|response_histogram|\\PC{0,4}";
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        any::<f64>().prop_map(Value::from),
        r#"[\[\]{}"\\`a-z0-9:.é -]{0,12}"#.prop_map(Value::from),
    ];
    leaf.prop_recursive(6, 40, 4, move |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..4).prop_map(Value::from),
            prop::collection::btree_map(key, inner, 0..4).prop_map(|fields| json!(fields)),
        ]
    })
}

fn depth_of(value: &Value) -> usize {
    match value {
        Value::Array(items) => 1 + items.iter().map(depth_of).max().unwrap_or(0),
        Value::Object(fields) => 1 + fields.values().map(depth_of).max().unwrap_or(0),
        _ => 0,
    }
}

proptest! {
    #![proptest_config(crate::property::seeded())]

    #[test]
    fn a_wrong_query_names_its_parameter(
        pairs in prop::collection::vec(("limit|after|limt", "[0-9]{0,22}|-1|1[.]5|a:\\+b|%ff|%00|%60|%"), 0..3),
    ) {
        #[derive(serde::Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Page {
            limit: Option<usize>,
            #[serde(rename = "after")]
            _after: Option<String>,
        }
        let query: Vec<_> = pairs.iter().map(|(key, value)| format!("{key}={value}")).collect();
        match Params::<Page>::of(&format!("/?{}", query.join("&")).parse().unwrap()) {
            Ok(Params(page)) => {
                let given = pairs.iter().find(|(key, _)| key == "limit");
                prop_assert_eq!(page.limit, given.map(|(_, value)| value.parse().unwrap()));
            }
            Err(problem) => prop_assert!(
                problem.status == 422 && pairs.iter().any(|(key, _)| problem.field.as_ref() == Some(key)),
                "{problem:?}"
            ),
        }
    }

    #[test]
    fn depth_is_the_trees(value in any_json()) {
        prop_assert_eq!(depth(value.to_string().as_bytes()), depth_of(&value));
    }

    #[test]
    fn json_of_the_wrong_shape_is_explained_without_rusts_words(value in any_json()) {
        if let Err(problem) = parse::<Vec<Observation>>(json!([value]).to_string().as_bytes()) {
            prop_assert_eq!(problem.status, 422, "{}", problem.detail);
            prop_assert!(problem.field.unwrap().starts_with("[0]"));
            for word in ["struct", "f64", "u32"] {
                prop_assert!(!problem.detail.contains(word), "{}", problem.detail);
            }
        }
    }

    #[test]
    fn damaged_json_is_refused_exactly_when_it_is_no_longer_json(
        value in any_json(),
        place in any::<prop::sample::Index>(),
        byte in any::<u8>(),
    ) {
        let mut bytes = value.to_string().into_bytes();
        let place = place.index(bytes.len());
        bytes[place] = byte;
        let expected = serde_json::from_slice::<Value>(&bytes).map_err(|_| 400);
        prop_assert_eq!(parse(&bytes).map_err(|problem| problem.status), expected);
    }
}

#[test]
fn errors_name_the_field_and_the_mend() {
    for (body, field, mend) in [
        (r#"{"classes": {}}"#, "pool", "add it"),
        (r#"{"pool": "a", "pool": "b"}"#, "pool", "remove one"),
        (r#"{"classes": {"a": [1]}}"#, "classes.a", "an object"),
        (r#"{"ready": -1}"#, "ready", "a whole number"),
        (r#"{"classes": {"a": 1}}"#, "classes.a", "an object"),
        (
            r#"{"classes": {"a": {"arival_rate": 1}}}"#,
            "classes.a.arival_rate",
            "did you mean `arrival_rate`?",
        ),
        (
            r#"{"classes": {"a": {"service_time": "soon"}}}"#,
            "classes.a.service_time",
            "250ms",
        ),
    ] {
        let problem = parse::<Observation>(body.as_bytes()).unwrap_err();
        assert_eq!(problem.field.as_deref(), Some(field));
        assert!(problem.detail.contains(mend), "{}", problem.detail);
    }
}

#[test]
fn an_enum_is_read_from_a_string_alone() {
    use crate::model::Dispatch;
    assert_eq!(
        parse(br#"["random", null]"#),
        Ok([Some(Dispatch::Random), None])
    );
    assert!(
        parse::<Dispatch>(br#"{"random": null}"#)
            .unwrap_err()
            .detail
            .contains("one of")
    );
}

#[test]
fn nesting_has_a_limit() {
    let nested = |levels| parse::<Value>(("[".repeat(levels) + &"]".repeat(levels)).as_bytes());
    assert!(nested(NESTING).is_ok());
    assert!(nested(NESTING + 1).unwrap_err().detail.contains("deeper"));
}

#[test]
fn a_huge_value_is_not_quoted_in_full() {
    let body = json!({"ready": "é".repeat(100_000)}).to_string();
    let problem = parse::<Observation>(body.as_bytes()).unwrap_err();
    assert!(problem.detail.len() < 1_100 && problem.detail.contains("whole number"));
}

#[tokio::test(start_paused = true)]
async fn a_body_without_a_length_is_bounded_in_size_and_time() {
    use futures_util::stream;
    let status = async |body| {
        let request = Request::builder().header(CONTENT_TYPE, "application/json; charset=utf-8");
        let read = JsonText::read(request.body(body).unwrap(), 100, &Capacity::new()).await;
        read.err().map(|problem| problem.status)
    };
    let endless = stream::repeat(Ok::<_, Infallible>("  "));
    assert_eq!(status(Body::from_stream(endless)).await, Some(413));
    let stalled = stream::pending::<Result<&str, Infallible>>();
    assert_eq!(status(Body::from_stream(stalled)).await, Some(408));
    assert_eq!(status(Body::from(" ".repeat(100))).await, None);
}
