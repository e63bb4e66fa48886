//! A pool that states only its SLA, and what its source tells it.

use std::f64::consts::TAU;
use std::fmt::Write;

use serde_json::json;

use super::{OWN_HISTOGRAM, now, source};
use crate::assert_probe;
use crate::common::{Daemon, Folder, Prometheus, Response, Stub};

const ONLY_AN_SLA: &str = "[pools.web.classes.all]\nsla = { within = '1s', probability = 0.95 }\n";
const PODS: usize = 4;
/// The seconds of its one core that a pod spends on a request.
const WORK: f64 = 0.1;
const BOUNDS: [f64; 6] = [0.1, 0.25, 0.5, 1.0, 2.5, f64::INFINITY];

/// Twelve hours of pods that are each an M/M/1 queue, from 10% to 76% busy, and 60% now.
fn history() -> String {
    let (mut text, now) = (String::new(), now());
    let rate = |time: i64| 4.3 + 3.3 * (TAU * (time - now) as f64 / 14_400.0 + 0.54).sin();
    let mean = |rate: f64| WORK / (1.0 - rate * WORK);
    for pod in 0..PODS {
        let mut counter = |name: &str, more: &str, a_request: &dyn Fn(f64) -> f64| {
            let mut total = 0.0;
            for time in (now - 12 * 3_600..now + 300).step_by(20) {
                total += 20.0 * rate(time) * a_request(mean(rate(time)));
                let labels = format!("job=\"web\",instance=\"{pod}\"{more}");
                writeln!(text, "{name}{{{labels}}} {total} {time}").unwrap();
            }
        };
        counter("own_seconds_count", "", &|_| 1.0);
        counter("own_seconds_sum", "", &|mean| mean);
        counter("process_cpu_seconds_total", "", &|_| WORK);
        for bound in BOUNDS {
            let label = format!(",le=\"{bound}\"").replace("inf", "+Inf");
            let share = |mean: f64| 1.0 - (-bound / mean).exp();
            counter("own_seconds_bucket", &label, &share);
        }
    }
    text
}

#[test]
#[ignore = "needs Prometheus"]
fn a_presets_history_teaches_the_service_at_start() {
    let prometheus = Prometheus::with_history(&[], &history());
    let source = source(
        &prometheus.url,
        &format!("{OWN_HISTOGRAM}\ntimeout = '30s'"),
    );
    let daemon = Daemon::start(&format!("control.interval = '1s'\n{ONLY_AN_SLA}{source}"));
    daemon.wait_for_line("learnt the source's history");
    let pool = crate::status(&daemon, |pool| {
        pool["state"]["learnt"][0]["stage"] == "known"
    });
    let learnt = &pool["state"]["learnt"][0];
    println!("{learnt}\n{}", pool["decision"]);
    // In M/M/1, 95% are within a second up to a rate of 1 / WORK - ln 20.
    for (figure, truth) in [
        (&learnt["capacity"]["value"], 1.0 / WORK - 20_f64.ln()),
        (&learnt["classes"]["all"]["service_time"]["value"], WORK),
        (&learnt["classes"]["all"]["cpu_seconds"]["value"], WORK),
    ] {
        assert!(
            (figure.as_f64().unwrap() / truth - 1.0).abs() < 0.1,
            "{learnt}"
        );
    }
    assert!(learnt["samples"].as_u64() > Some(100), "{learnt}");
    let replicas = pool["decision"]["replicas"].as_u64().unwrap();
    assert!((4..=5).contains(&replicas), "{pool}");

    let said = assert_probe(&daemon.folder, true, "4 replicas ready");
    assert!(
        !said.contains("cannot") && !said.contains("estimated"),
        "{said}"
    );
}

#[test]
fn a_probe_names_what_learning_lacks() {
    let server = Stub::start(|_| {
        let data = json!({"resultType": "vector", "result": [{"metric": {}, "value": [0, "3"]}]});
        Response::json(200, &json!({"status": "success", "data": data}))
    });
    for (more, lacks) in [
        ("", [true, true]),
        ("queries.ready = 'pods'", [false, true]),
        ("queries.response_time = 'seconds'", [true, false]),
    ] {
        let keys = format!("check_freshness = false\nqueries.arrival_rate = 'jobs'\n{more}");
        let folder = Folder::with_config(&format!("{ONLY_AN_SLA}{}", source(&server.url, &keys)));
        let said = assert_probe(&folder, true, "Pool web learns from measurements");
        let advice = ["add a `ready` query", "add response_time"];
        assert_eq!(advice.map(|words| said.contains(words)), lacks, "{said}");
        assert!(!said.contains("configured service_time"), "{said}");
    }
}
