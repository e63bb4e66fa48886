//! The loop on Prometheus, real and misbehaving.

use std::io::Write;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use crate::common::{Folder, Prometheus, Request, Response, eventually, wait_until};
use crate::*;

fn source(pool: &str, url: &str, more: &str) -> String {
    format!("[pools.{pool}.source]\ntype = 'prometheus'\nurl = '{url}'\n{more}\n")
}

pub const PLAIN: &str =
    "queries.arrival_rate = 'rate'\ncheck_freshness = false\nhistory = '0s'\ntimeout = '800ms'";

pub fn sample(rate: f64) -> Response {
    let result =
        json!([{"metric": {}, "value": [jiff::Timestamp::now().as_second(), rate.to_string()]}]);
    Response::json(
        200,
        &json!({"status": "success", "data": {"resultType": "vector", "result": result}}),
    )
}

#[test]
fn a_source_that_hangs_or_refuses_is_rested_and_delays_nobody() {
    let hanging = Stub::start(|_| Response::hang());
    let guarded =
        Stub::start(
            |request: &Request| match request.headers["authorization"].as_str() {
                "Bearer new" => sample(100.0),
                _ => Response::text(401, "who?"),
            },
        );
    let (well, receiver) = (Stub::start(|_| sample(100.0)), Stub::accepting());
    let config = [
        CONTROL.to_owned(),
        pool("hangs") + &source("hangs", &hanging.url, PLAIN),
        pool("refuses")
            + &source(
                "refuses",
                &guarded.url,
                &format!("{PLAIN}\nauth.token_file = 'token'"),
            ),
        pool("web") + &source("web", &well.url, PLAIN) + &webhook("web", &receiver.url),
    ];
    let folder = Folder::with_config(&config.concat());
    folder.write("token", "old");
    let daemon = Daemon::start_in(&folder);
    wait_for_more_orders(&receiver, 30);

    assert!(guarded.requests().len() * 2 < well.requests().len());
    assert!(hanging.requests().len() * 2 < well.requests().len());
    let faults =
        |pool: &str| daemon.get(&format!("/v1/pools/{pool}")).ok()["source"]["faults"].to_string();
    assert!(faults("refuses").contains("401"), "{}", faults("refuses"));
    wait_until("the time-out to be reported", || {
        faults("hangs").contains("took more than")
    });
    assert_eq!(daemon.decision("hangs", |_| true)["apply"], false);

    folder.write("token", "new");
    daemon.decision("refuses", |decision| replicas(decision) > 20);
}

#[test]
#[ignore = "needs Prometheus and promtool"]
fn decisions_rise_and_fall_with_a_load_that_prometheus_scrapes() {
    // The rate, and the counter as of the last scrape.
    let meter = Arc::new(Mutex::new((50.0, 0.0, Instant::now())));
    let scraped = meter.clone();
    let application = Stub::start(move |_| {
        let (rate, total, since) = &mut *scraped.lock().unwrap();
        *total += *rate
            * std::mem::replace(since, Instant::now())
                .elapsed()
                .as_secs_f64();
        Response::text(200, format!("requests_total {total}\n"))
            .header("Content-Type", "text/plain; version=0.0.4")
    });
    let (prometheus, receiver) = (
        Prometheus::scraping(&[application.address]),
        Stub::accepting(),
    );
    let query = "sum(rate(requests_total[2s]))";
    wait_until("a full window", || {
        prometheus.query(query).is_some_and(|rate| rate > 48.0)
    });
    let source = source(
        "web",
        &prometheus.url,
        &format!("queries.arrival_rate = '{query}'"),
    );
    let daemon = Daemon::start(&format!(
        "[control]\ninterval = '250ms'\n{}{source}{}",
        pool("web"),
        webhook("web", &receiver.url)
    ));

    let latest = || applied(&receiver).last().copied().unwrap_or(0);
    wait_until("a count for a load of 10", || latest() > 10);
    assert!(latest() < 25, "{:?}", applied(&receiver));
    meter.lock().unwrap().0 = 200.0;
    wait_until("a count for a load of 40", || latest() > 40);
    meter.lock().unwrap().0 = 100.0;
    wait_until("a count for a load of 20", || latest() < 40);
    assert!(latest() > 20, "{:?}", applied(&receiver));

    let mut promtool = Command::new("promtool")
        .args(["check", "metrics"])
        .stdin(std::process::Stdio::piped())
        .spawn()
        .unwrap();
    promtool
        .stdin
        .take()
        .unwrap()
        .write_all(daemon.get("/metrics").text.as_bytes())
        .unwrap();
    assert!(promtool.wait().unwrap().success());
}

#[test]
#[ignore = "needs Prometheus and promtool"]
fn history_makes_the_forecast_warm_at_once_and_is_read_only_once() {
    // Four days of a wave from 50 to 250 a second, which is at its lowest now.
    let now = jiff::Timestamp::now().as_second();
    let point = |step: i64| {
        let wave = 150.0 - 100.0 * (step as f64 / 720.0 * std::f64::consts::TAU).cos();
        format!("request_rate {wave} {}\n", now - step * 120)
    };
    let history: String = (0..4 * 720).rev().map(point).collect();
    let prometheus =
        Prometheus::with_history(&[], &format!("# TYPE request_rate gauge\n{history}"));
    let source = source(
        "web",
        &prometheus.url,
        "queries.arrival_rate = 'sum(request_rate)'\ncheck_freshness = false",
    );
    let mut daemon = Daemon::start(&format!(
        "[control]\ninterval = '1s'\n{}{source}",
        pool("web")
    ));
    let peak = |daemon: &Daemon| {
        let points = daemon.get("/v1/pools/web/forecast").ok()["points"].take();
        points
            .as_array()?
            .iter()
            .filter_map(|point| point["arrival_rate"].as_f64())
            .reduce(f64::max)
    };
    daemon.wait_for_line("learnt the source's history");
    daemon.decision("web", |decision| decision["apply"] == true);
    let learnt = eventually("a forecast", || peak(&daemon).filter(|peak| *peak > 100.0));
    assert!((200.0..300.0).contains(&learnt), "{learnt}");

    // Reading the log waits for the journal, and a tick since the warm-up has put a checkpoint there.
    let seen = daemon.decision("web", |_| true);
    daemon.decision("web", |decision| decision["time"] != seen["time"]);
    daemon.get("/v1/pools/web/decisions").ok();
    drop(prometheus);
    daemon.kill_and_restart();
    assert!((peak(&daemon).unwrap() / learnt - 1.0).abs() < 0.05);
}
