//! What a source meets in the field, from a stand-in that can be made to misbehave.

use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use crate::common::{Daemon, Folder, Request, Response, Stub, wait_until};
use crate::{POOL, assert_probe, has_reason, status};

const NOW: f64 = 1_800_000_000.0;

pub fn vector(values: &[&str]) -> Response {
    let series =
        |(index, value)| json!({"metric": {"pod": format!("{index}")}, "value": [NOW, value]});
    let result: Vec<Value> = values.iter().enumerate().map(series).collect();
    let data = json!({"resultType": "vector", "result": result});
    Response::json(200, &json!({"status": "success", "data": data}))
}

/// `answer` gets the query; the newest sample is `age` seconds old.
fn answering(request: &Request, age: f64, answer: impl Fn(&str) -> Response) -> Response {
    match request.parameter("query").unwrap_or_default() {
        query if query.contains("timestamp(") => vector(&[&(NOW - age).to_string()]),
        query => answer(&query),
    }
}

fn source(server: &Stub, more: &str) -> String {
    format!(
        "[pools.web.source]\ntype = 'prometheus'\nurl = '{}'\nhistory = '0s'\n{more}\n",
        server.url
    )
}

const ARRIVALS: &str = "queries.arrival_rate = 'sum(rate(requests_total[$window]))'";

fn probed(server: &Stub, more: &str) -> Folder {
    Folder::with_config(&format!("{POOL}{}timeout = '30s'", source(server, more)))
}

fn faults(pool: &Value) -> String {
    pool["source"]["faults"].to_string()
}

#[test]
fn the_pool_holds_through_each_fault_and_the_query_is_named() {
    let state = Arc::new(Mutex::new((0.0, vector(&["500"]))));
    let shared = state.clone();
    let server = Stub::start(move |request| {
        let (age, reply) = shared.lock().unwrap().clone();
        answering(request, age, |_| reply.clone())
    });
    let daemon = Daemon::start(&format!("{POOL}{}", source(&server, ARRIVALS)));
    let data = json!({"resultType": "scalar", "result": [NOW, "1"]});
    let partial = Response::json(
        200,
        &json!({"status": "success", "isPartial": true, "data": data}),
    );
    for (age, reply, words) in [
        (0.0, vector(&["NaN"]), "returned NaN"),
        (0.0, vector(&["+Inf"]), "returned inf"),
        (0.0, vector(&["-Inf"]), "returned -inf"),
        (0.0, vector(&["-1"]), "returned -1"),
        // There are samples, but no rate.
        (0.0, vector(&[]), "only just begun"),
        (
            0.0,
            vector(&["2", "3"]),
            "2 series where one is needed; add them up with sum(...)",
        ),
        (0.0, partial, "marks its reply as partial"),
        (61.0, vector(&["1"]), "none is newer than 1 minute"),
        (
            0.0,
            Response::text(200, "<html>"),
            "does not answer as Prometheus does",
        ),
        (
            0.0,
            Response::text(401, ""),
            "401 Unauthorized; check `auth`",
        ),
        (0.0, Response::hang(), "took more than 200 ms"),
    ] {
        *state.lock().unwrap() = (0.0, vector(&["500"]));
        status(&daemon, |pool| pool["source"]["healthy"] == true);
        *state.lock().unwrap() = (age, reply);
        let pool = status(&daemon, |pool| faults(pool).contains(words));
        assert!(
            faults(&pool).contains("`sum(rate(requests_total[60s]))`"),
            "{pool}"
        );
        let decision = daemon.decision("web", |decision| has_reason(decision, "source_fault"));
        // 500 requests a second of 100 ms each keep 50 servers busy.
        assert!(
            decision["replicas"].as_u64().unwrap() > 50,
            "{words}: {decision}"
        );
    }
}

#[test]
fn empty_is_zero_only_where_a_query_says_so() {
    let server = Stub::start(|_| vector(&[]));
    let opted_in = "queries.arrival_rate = { query = 'sum(jobs)', empty_is_zero = true }";
    assert_probe(&probed(&server, opted_in), true, "arrival_rate 0");
    let other = format!("{opted_in}\nqueries.ready = 'sum(up)'");
    assert_probe(
        &probed(&server, &other),
        false,
        "ready query of the pool, `sum(up)`, returned no series",
    );
}

#[test]
fn a_ratio_without_traffic_is_no_fault() {
    let queries = format!("{ARRIVALS}\nqueries.response_time = 'a / b'");
    for (rate, passes, words) in [
        ("0", true, "arrival_rate 0."),
        ("9", false, "`a / b`, returned NaN"),
    ] {
        let server = Stub::start(move |request| {
            answering(request, 0.0, |query| {
                vector(&[if query == "a / b" { "NaN" } else { rate }])
            })
        });
        assert_probe(&probed(&server, &queries), passes, words);
    }
}

#[test]
fn late_samples_are_read_as_of_their_own_time() {
    let server = Stub::start(|request| answering(request, 40.0, |_| vector(&["7"])));
    assert_probe(&probed(&server, ARRIVALS), true, "arrival_rate 7");
    let time = server.requests()[1].parameter("time").unwrap();
    assert_eq!(time.parse(), Ok(NOW - 40.0));
}

#[test]
fn a_pusher_that_goes_quiet_is_noticed_by_its_own_timestamp() {
    let server = Stub::start(|request| {
        let pushed = (NOW - 600.0).to_string();
        answering(request, 0.0, |query| {
            vector(&[if query == "pushed_at" { &pushed } else { "7" }])
        })
    });
    let queries = format!("{ARRIVALS}\nqueries.newest_sample = 'pushed_at'");
    assert_probe(
        &probed(&server, &queries),
        false,
        "`pushed_at`, rests on stale samples",
    );
}

#[test]
fn a_source_that_hangs_is_asked_less_often_and_delays_no_other_pool() {
    let hanging = Stub::start(|_| Response::hang());
    let sound = Stub::start(|_| vector(&["7"]));
    let queries = format!("{ARRIVALS}\ncheck_freshness = false");
    let other = POOL.split_once("[pools.web]").unwrap().1.to_owned() + &source(&sound, &queries);
    let other = format!("[pools.web]{other}").replace("pools.web", "pools.other");
    let _daemon = Daemon::start(&format!("{POOL}{}{other}", source(&hanging, &queries)));
    wait_until("the sound pool's ticks", || sound.requests().len() >= 20);
    assert!(
        (1..15).contains(&hanging.requests().len()),
        "{}",
        hanging.requests().len()
    );
}

#[test]
fn a_rotated_token_is_used_without_a_restart_and_never_shown() {
    let server = Stub::start(|request| match request.headers["authorization"].as_str() {
        "Bearer new-s3cret" => answering(request, 0.0, |_| vector(&["7"])),
        sent => Response::text(401, format!("{sent} has expired")),
    });
    let keys = format!("{ARRIVALS}\nauth.token_file = 'token'");
    let folder = Folder::with_config(&format!("{POOL}{}", source(&server, &keys)));
    folder.write("token", "old-s3cret\n");
    let daemon = Daemon::start_in(&folder);
    let refused = status(&daemon, |pool| faults(pool).contains("401"));
    folder.write("token", "new-s3cret\n");
    status(&daemon, |pool| pool["source"]["healthy"] == true);
    let shown = format!("{refused}{}{}", daemon.log(), daemon.get("/metrics").text);
    assert!(!shown.contains("s3cret"), "{shown}");
}

#[test]
fn basic_credentials_headers_and_a_path_prefix_are_sent() {
    let server = Stub::start(|request| answering(request, 0.0, |_| vector(&["7"])));
    let keys = "auth = { username = 'Aladdin', password_file = 'password' }\nheaders.X-Scope-OrgID = 'shop'";
    let config = format!(
        "{POOL}{}timeout = '30s'",
        source(&server, &format!("{ARRIVALS}\n{keys}"))
    );
    let folder =
        Folder::with_config(&config.replace(&server.url, &format!("{}/mimir/", server.url)));
    folder.write("password", "open sesame");
    assert_probe(&folder, true, "arrival_rate 7");
    let request = &server.requests()[0];
    // The example of RFC 7617.
    assert_eq!(
        request.headers["authorization"],
        "Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ=="
    );
    assert_eq!(
        (&*request.headers["x-scope-orgid"], &*request.path),
        ("shop", "/mimir/api/v1/query")
    );
}

#[test]
fn a_redirect_is_not_followed() {
    let elsewhere = Stub::accepting();
    let location = elsewhere.url.clone();
    let server = Stub::start(move |_| Response::text(307, "").header("Location", &location));
    assert_probe(
        &probed(&server, ARRIVALS),
        false,
        "redirects are not followed",
    );
    assert!(elsewhere.requests().is_empty());
}

#[test]
fn an_sla_set_over_the_api_changes_the_attainment_query() {
    let server = Stub::start(|request| answering(request, 0.0, |_| vector(&["1"])));
    let queries =
        format!("{ARRIVALS}\nqueries.attainment = 'met{{s=\"$within\",ms=\"$within_ms\"}}'");
    let daemon = Daemon::start(&format!("{POOL}{}", source(&server, &queries)));
    let was_asked = |query: &str| {
        let requests = server.requests();
        requests
            .iter()
            .any(|request| request.parameter("query").as_deref() == Some(query))
    };
    wait_until("the file's SLA", || was_asked(r#"met{s="1",ms="1000"}"#));
    let sla = json!({"within": "350ms", "probability": 0.9});
    daemon.put("/v1/pools/web/classes/browse/sla", &sla).ok();
    wait_until("the new SLA", || was_asked(r#"met{s="0.35",ms="350"}"#));
}
