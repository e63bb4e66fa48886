//! What a real Prometheus scrapes: often or seldom, late, or not at all.

use std::fmt::Write;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use serde_json::Value;

use super::{OWN_HISTOGRAM, Samples, figure, now, probed, source};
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
        source(&prometheus.url, &format!("{ARRIVALS}\nwindow = '2s'")),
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

/// Eight pods at ten requests a second, whose scrapes are spread over the interval.
fn eight_pods(job: &str, spacing: usize, end: impl Fn(i64) -> i64) -> String {
    let mut samples = Samples::every(spacing);
    for pod in 0..8 {
        samples.times = now() - 900 - pod * spacing as i64 / 8..now() + end(pod);
        let labels = format!("job=\"{job}\",instance=\"{pod}\"");
        samples.histogram("own_seconds", &labels, 1.0, [10.0; 3], 0.1);
        samples.gauge("up", &labels, 1.0);
    }
    samples.text
}

#[test]
#[ignore = "needs Prometheus"]
fn eight_pods_read_eighty_however_seldom_they_are_scraped() {
    const SPACINGS: [usize; 4] = [15, 45, 60, 120];
    let jobs = SPACINGS.map(|spacing| eight_pods(&format!("every-{spacing}"), spacing, |_| 300));
    let prometheus = Prometheus::with_history(&[], &jobs.concat());
    for spacing in SPACINGS {
        let job = format!("every-{spacing}");
        let preset = OWN_HISTOGRAM.replace("$pool", &job);
        let own = |function| {
            format!(
                "queries.completion_rate = 'sum({function}(own_seconds_count{{job=\"{job}\"}}[1m]))'"
            )
        };
        for keys in [
            preset.clone(),
            format!("{preset}\nwindow = '1m'"),
            format!("{preset}\ncheck_freshness = false"),
            own("rate"),
        ] {
            let rate = figure(&probed(&prometheus.url, &keys), "completion_rate");
            println!("scraped every {spacing} s: {rate} a second");
            assert!((rate - 80.0).abs() < 1.0, "{keys}: {rate}");
        }
        let said = assert_probe(
            &probed(&prometheus.url, &own("increase")),
            spacing == 15,
            "",
        );
        assert_eq!(
            said.contains("shorter than two scrapes"),
            spacing != 15,
            "{said}"
        );
        assert!(!said.contains("empty_is_zero"), "{said}");
    }
}

#[test]
#[ignore = "needs Prometheus"]
fn series_that_have_just_begun_read_right_or_not_at_all() {
    let mut samples = Samples::every(120);
    for age in [130, 250] {
        for pod in 0..8 {
            samples.times = now() - age + 10 * pod..now() + 300;
            let labels = format!("job=\"for-{age}\",instance=\"{pod}\"");
            samples.histogram("own_seconds", &labels, 1.0, [10.0; 3], 0.1);
        }
    }
    let prometheus = Prometheus::with_history(&[], &samples.text);
    let of = |job| probed(&prometheus.url, &OWN_HISTOGRAM.replace("$pool", job));
    assert_probe(&of("for-130"), false, "only just begun");
    assert_eq!(figure(&of("for-250"), "completion_rate"), 80.0);
}

#[test]
#[ignore = "needs Prometheus"]
fn a_rate_does_not_sag_while_its_samples_are_late() {
    let prometheus = Prometheus::with_history(&[], &eight_pods("web", 15, |_| -30));
    let lenient = POOL.replace("[control]", "[control]\nstale_after = '4m'");
    let folder = Folder::with_config(&format!(
        "{lenient}{}timeout = '30s'",
        source(&prometheus.url, OWN_HISTOGRAM)
    ));
    assert_eq!(figure(&folder, "completion_rate"), 80.0);
}

#[test]
#[ignore = "needs Prometheus"]
fn targets_that_fail_their_scrapes_hold_the_pool_until_they_are_removed() {
    let pods = [(); 8].map(|()| Service::start(10.0));
    let addresses = pods.each_ref().map(|pod| pod.server.address);
    let prometheus = Prometheus::scraping(&addresses);
    let all_up = || {
        prometheus
            .query("sum(rate(requests_total[3s]))")
            .is_some_and(|rate| rate > 78.0)
    };
    wait_until("a full window", all_up);
    let source = source(
        &prometheus.url,
        &format!("{ARRIVALS}\nwindow = '3s'\ntimeout = '30s'"),
    );
    let daemon = Daemon::start(&format!("{POOL}{source}"));
    // Each request takes 100 ms, so eight servers are busy.
    daemon.decision("web", |decision| decision["replicas"].as_u64().unwrap() > 8);

    pods[2..].iter().for_each(|pod| pod.set(None));
    wait_until("the rate to sag", || {
        prometheus
            .query("sum(rate(requests_total[3s]))")
            .is_some_and(|rate| rate < 21.0)
    });
    let before = status(&daemon, |pool| {
        pool["source"]["faults"]
            .to_string()
            .contains("6 of its 8 targets")
    });
    let readings = |pool: &Value| pool["source"]["readings"].as_u64().unwrap();
    let held = status(&daemon, |pool| readings(pool) > readings(&before) + 2);
    assert!(held["decision"]["replicas"].as_u64().unwrap() > 8, "{held}");
    assert_eq!(held["source"]["healthy"], false);
    assert_probe(&daemon.folder, false, "6 of its 8 targets");

    prometheus.scrape_only(&addresses[..2]);
    status(&daemon, |pool| {
        let rate = pool["state"]["classes"]["browse"]["arrival_rate"].as_f64();
        pool["source"]["healthy"] == true && rate.is_some_and(|rate| rate < 30.0)
    });
}

#[test]
#[ignore = "needs Prometheus"]
fn a_target_that_was_never_scraped_counts_but_a_pods_other_port_does_not() {
    let mut samples = Samples::every(15);
    for job in ["broken", "ports"] {
        let labels = |instance, pod| format!("job=\"{job}\",instance=\"{instance}\",pod=\"{pod}\"");
        samples.histogram("own_seconds", &labels("a:1", "a"), 1.0, [10.0; 3], 0.1);
        samples.gauge("up", &labels("a:1", "a"), 1.0);
        samples.gauge(
            "up",
            &labels("other", if job == "ports" { "a" } else { "b" }),
            0.0,
        );
    }
    let prometheus = Prometheus::with_history(&[], &samples.text);
    let of = |job, more| {
        probed(
            &prometheus.url,
            &format!("{}\n{more}", OWN_HISTOGRAM.replace("$pool", job)),
        )
    };
    assert_probe(&of("broken", ""), false, "1 of its 2 targets");
    assert_probe(
        &of("broken", "check_targets = false"),
        true,
        "completion_rate 10",
    );
    assert_probe(&of("ports", ""), true, "completion_rate 10");
}

#[test]
#[ignore = "needs Prometheus"]
fn samples_that_stopped_are_stale_although_prometheus_still_returns_them() {
    let prometheus = Prometheus::with_history(&[], &format!("jobs_per_second 7 {}\n", now() - 90));
    assert_eq!(prometheus.query("jobs_per_second"), Some(7.0));
    let source = source(
        &prometheus.url,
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
    let source = source(&prometheus.url, "queries.arrival_rate = 'jobs_per_second'");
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
