//! History, from a stand-in whose every figure is known.

use axum::Router;
use axum::routing::post;
use serde_json::{Value, json};

use crate::config::Config;
use crate::measure::source;
use crate::model::units::timestamp;
use crate::model::{Bucket, Measurement};
use crate::outbound::Outbound;

const START: f64 = 1_800_000_000.0;

/// Four steps of a service that was not there at the first, idle at the third, and failing at the last.
async fn range(form: String) -> String {
    let series = |le: &str, values: [Option<f64>; 4]| {
        let point = |(step, value): (u8, Option<f64>)| {
            Some(json!([START + 60.0 * f64::from(step), value?.to_string()]))
        };
        json!({"metric": {"le": le}, "values": Value::from_iter((1..).zip(values).filter_map(point))})
    };
    let steady = |le, value| series(le, [None, Some(value), None, Some(value)]);
    let lately = |le| series(le, [None, None, None, Some(10.0)]);
    let result = match form.split(['=', '&']).nth(1).unwrap() {
        query if query.contains("ended") => vec![steady("", 40.0)],
        "failed" => vec![lately("")],
        "times" => vec![steady("1", 30.0), steady("+Inf", 40.0)],
        "failed_times" => vec![lately("1"), lately("+Inf")],
        _ => vec![steady("", 3.0)],
    };
    json!({"status": "success", "data": {"resultType": "matrix", "result": result}}).to_string()
}

#[tokio::test]
async fn history_carries_all_that_a_measurement_does() {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let text = format!(
        "[pools.web]\nclasses.all = {{ service_time = '1ms', sla = {{ within = '1s', probability = 0.9 }} }}\n\
         [pools.web.source]\ntype = 'prometheus'\nurl = 'http://{}'\nhistory = '270s'\n\
         [pools.web.source.queries]\ncompletion_rate = {{ query = 'rate(ended[$window])', empty_is_zero = true }}\n\
         error_rate = 'failed'\nresponse_histogram = 'times'\nerror_histogram = 'failed_times'\n\
         response_time = 'a'\nin_flight = 'a'\nqueued = 'a'\nready = 'a'\ncpu = 'a'",
        listener.local_addr().unwrap()
    );
    tokio::spawn(
        axum::serve(
            listener,
            Router::new().route("/api/v1/query_range", post(range)),
        )
        .into_future(),
    );
    let config = Config::parse(&text, "file".as_ref()).unwrap();
    let pool = &config.pools["web"];
    let source = source(pool.source.as_ref().unwrap(), &Outbound::default());
    let history = source
        .history(&pool.settings, None, timestamp(START + 270.0))
        .await;
    let all: Vec<_> = history.unwrap().observations().collect();

    let figures = |own: &crate::model::Observation| {
        let class = &own.classes["all"];
        (class.completion_rate, class.attainment)
    };
    assert_eq!(
        Vec::from_iter(all.iter().map(figures)),
        [
            (Some(40.0), Some(0.75)),
            (Some(0.0), None),
            (Some(40.0), Some(0.5))
        ]
    );
    assert_eq!(all[0].classes["all"].error_rate, Some(0.0));
    let last = &all[2];
    assert_eq!(
        (last.time, last.window, last.ready, last.cpu),
        (
            Some(timestamp(START + 240.0)),
            Some(60.0),
            Some(3),
            Some(3.0)
        )
    );
    let class = &last.classes["all"];
    let Measurement {
        error_rate,
        response_time,
        in_flight,
        queued,
        ..
    } = *class;
    assert_eq!(
        [error_rate, response_time, in_flight, queued],
        [10.0, 3.0, 3.0, 3.0].map(Some)
    );
    let [Bucket { within, share }] = class.response_histogram.as_ref().unwrap()[..] else {
        panic!("{class:?}");
    };
    assert!(within == 1.0 && (share - 0.75).abs() < 1e-4);
}
