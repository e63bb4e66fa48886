//! Against a real Prometheus.
#![expect(clippy::disallowed_methods, reason = "Prometheus keeps real time")]

use std::fmt::Write;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use serde_json::Value;

use crate::common::{Daemon, Folder, Prometheus, Response, Stub, eventually, wait_until};
use crate::{POOL, assert_probe, status};

/// A service whose request counter rises at a rate that the test sets. Without one it is down.
struct Service {
    server: Stub,
    rate: Arc<Mutex<Option<f64>>>,
}

impl Service {
    fn start(rate: f64) -> Self {
        let rate = Arc::new(Mutex::new(Some(rate)));
        let (shared, counter) = (rate.clone(), Mutex::new((Instant::now(), 0.0)));
        let server = Stub::start(move |_| {
            let Some(rate) = *shared.lock().unwrap() else {
                return Response::text(500, "");
            };
            let (at, total) = &mut *counter.lock().unwrap();
            *total += rate
                * std::mem::replace(at, Instant::now())
                    .elapsed()
                    .as_secs_f64();
            Response::text(200, format!("requests_total {total}\n"))
                .header("Content-Type", "text/plain; version=0.0.4")
        });
        Self { server, rate }
    }

    fn set(&self, rate: Option<f64>) {
        *self.rate.lock().unwrap() = rate;
    }
}

fn source(prometheus: &Prometheus, keys: &str) -> String {
    format!(
        "[pools.web.source]\ntype = 'prometheus'\nurl = '{}'\n{keys}\n",
        prometheus.url
    )
}

const ARRIVALS: &str = "queries.arrival_rate = 'sum(rate(requests_total[$window]))'";

#[test]
#[ignore = "needs Prometheus"]
fn a_webhook_gets_rising_and_then_falling_decisions() {
    let service = Service::start(100.0);
    let prometheus = Prometheus::scraping(&[service.server.address]);
    let receiver = Stub::accepting();
    wait_until("a full window", || {
        prometheus
            .query("rate(requests_total[2s])")
            .is_some_and(|rate| rate > 90.0)
    });
    let daemon = Daemon::start(&format!(
        "{POOL}{}[[pools.web.executors]]\ntype = 'webhook'\nurl = '{}'",
        source(&prometheus, &format!("{ARRIVALS}\nwindow = '2s'")),
        receiver.url
    ));
    let latest = |what, holds: &dyn Fn(u64) -> bool| {
        eventually(what, || {
            let replicas = receiver.requests().last()?.json()["replicas"].as_u64();
            replicas.filter(|replicas| holds(*replicas))
        })
    };
    // Each request takes 100 ms, so the loads are 10 and 30 busy servers.
    latest("a size for the first load", &|replicas| {
        (11..25).contains(&replicas)
    });
    service.set(Some(300.0));
    latest("a rise", &|replicas| replicas > 30);
    service.set(Some(100.0));
    let fallen = latest("a fall", &|replicas| replicas < 30);
    assert!(fallen > 10, "{fallen}");

    // For two more seconds the rate would have a value, and a falling one.
    service.set(None);
    status(&daemon, |pool| pool["source"]["healthy"] == false);
    let held = daemon.decision("web", |decision| {
        crate::has_reason(decision, "source_fault")
    });
    assert!(held["replicas"].as_u64().unwrap() > 10, "{held}");
}

fn now() -> i64 {
    jiff::Timestamp::now().as_second()
}

/// A series with a sample every 15 seconds, from five minutes ago to five minutes ahead.
fn series(text: &mut String, name: &str, start: f64, slope: f64) {
    let now = now();
    for second in (0..600).step_by(15) {
        let value = start + slope * second as f64;
        writeln!(text, "{name} {value} {}", now - 300 + second).unwrap();
    }
}

/// 40 requests a second, with a mean of 250 ms, of which 90% take up to a second.
fn histogram(text: &mut String, name: &str, labels: &str, per_second: f64) {
    series(text, &format!("{name}_count{{{labels}}}"), 1e4, 40.0);
    series(
        text,
        &format!("{name}_sum{{{labels}}}"),
        1e7,
        10.0 * per_second,
    );
    for (bound, rate) in [
        (0.5 * per_second, 30.0),
        (per_second, 36.0),
        (f64::INFINITY, 40.0),
    ] {
        let bound = bound.to_string().replace("inf", "+Inf");
        series(
            text,
            &format!("{name}_bucket{{{labels},le=\"{bound}\"}}"),
            1e4,
            rate,
        );
    }
}

#[test]
#[ignore = "needs Prometheus"]
fn every_preset_reads_its_systems_metrics() {
    let mut text = String::new();
    for app in ["app=\"web\"", "app=\"other\""] {
        histogram(&mut text, "own_seconds", app, 1.0);
        histogram(
            &mut text,
            "nginx_ingress_controller_request_duration_seconds",
            app,
            1.0,
        );
        for end in ["source", "destination"] {
            let labels = format!("{app},reporter=\"{end}\"");
            histogram(
                &mut text,
                "istio_request_duration_milliseconds",
                &labels,
                1e3,
            );
        }
        histogram(&mut text, "envoy_cluster_upstream_rq_time", app, 1e3);
        histogram(&mut text, "vllm:e2e_request_latency_seconds", app, 1.0);
        for (name, start, slope) in [
            ("envoy_cluster_upstream_rq_total", 1e4, 41.0),
            ("envoy_cluster_upstream_rq_active", 8.0, 0.0),
            ("envoy_cluster_upstream_rq_pending_active", 3.0, 0.0),
            ("vllm:request_inference_time_seconds_count", 1e4, 40.0),
            ("vllm:request_inference_time_seconds_sum", 1e4, 8.0),
            ("vllm:num_requests_running", 8.0, 0.0),
            ("vllm:num_requests_waiting", 2.0, 0.0),
        ] {
            series(&mut text, &format!("{name}{{{app}}}"), start, slope);
        }
    }
    let prometheus = Prometheus::with_history(&[], &text);
    let probed = |keys: &str| {
        let source = source(&prometheus, &format!("timeout = '30s'\n{keys}"));
        Folder::with_config(&format!("{POOL}{source}"))
    };
    let times = "response_time 250 ms, attainment 0.9";
    for (preset, figures) in [
        (
            "'histogram'\nmetric = 'own_seconds'",
            format!("arrival_rate 40, {times}."),
        ),
        ("'ingress-nginx'", format!("arrival_rate 40, {times}.")),
        ("'istio'", format!("arrival_rate 40, {times}.")),
        (
            "'envoy'",
            format!("arrival_rate 41, {times}, in_flight 11."),
        ),
        (
            "'vllm'",
            format!("arrival_rate 40, service_time 200 ms, {times}, in_flight 10."),
        ),
    ] {
        let folder = probed(&format!("preset = {preset}\nselector = 'app=\"$pool\"'"));
        let said = assert_probe(&folder, true, &figures);
        assert_eq!(
            said.contains("service_time is estimated"),
            preset != "'vllm'",
            "{said}"
        );
    }
    for (query, words) in [
        (
            "sum(rate(own_seconds_count[1m])",
            "was refused: invalid parameter \"query\"",
        ),
        ("rate(own_seconds_count[1m])", "returned 2 series"),
        (
            "own_seconds_count{app=\"web\"}[1m]",
            "returned a range of samples",
        ),
        ("sum(rate(misspelt[1m]))", "returned no series"),
    ] {
        assert_probe(
            &probed(&format!("queries.arrival_rate = '{query}'")),
            false,
            words,
        );
    }
}

#[test]
#[ignore = "needs Prometheus"]
fn samples_that_stopped_are_stale_although_prometheus_still_returns_them() {
    let prometheus = Prometheus::with_history(&[], &format!("jobs_per_second 7 {}\n", now() - 90));
    assert_eq!(prometheus.query("jobs_per_second"), Some(7.0));
    let source = source(
        &prometheus,
        "timeout = '30s'\nqueries.arrival_rate = 'jobs_per_second'",
    );
    assert_probe(
        &Folder::with_config(&format!("{POOL}{source}")),
        false,
        "stale samples",
    );
}

#[test]
#[ignore = "needs Prometheus"]
fn history_longer_than_one_range_query_warms_the_forecast() {
    // Nine days by the minute, 12,960 points, where one query may have 11,000.
    let rate = |time: i64| 200.0 + 150.0 * (time as f64 * std::f64::consts::TAU / 86_400.0).sin();
    let (mut text, now) = (String::new(), now());
    for time in (now - 9 * 86_400..now + 300).step_by(60) {
        writeln!(text, "jobs_per_second {} {time}", rate(time)).unwrap();
    }
    let prometheus = Prometheus::with_history(&[], &text);
    let control = POOL.replace("interval = \"250ms\"", "interval = '1s'");
    let source = source(&prometheus, "queries.arrival_rate = 'jobs_per_second'");
    let daemon = Daemon::start(&format!("{control}{source}"));
    let is_right = |point: &Value| {
        let time: jiff::Timestamp = point["time"].as_str().unwrap().parse().unwrap();
        (point["arrival_rate"].as_f64().unwrap() - rate(time.as_second())).abs() < 30.0
    };
    wait_until("a forecast that knows the day's shape", || {
        let forecast = daemon.get("/v1/pools/web/forecast").ok();
        let points = forecast["points"].as_array().unwrap();
        points.len() > 10 && points.iter().all(is_right)
    });
}
