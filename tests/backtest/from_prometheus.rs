//! From the address of a Prometheus to a report and a configuration, by the commands that are printed.

use std::fmt::Write;

use super::{assert_refused, json, stdout};
use crate::common::{Folder, Prometheus, provisiond};

const PODS: u32 = 4;
const HOURS: i64 = 6;
/// Each pod is an M/M/1 queue with this service time, which is 10% to 50% busy.
const SERVICE_TIME: f64 = 0.5;
const BOUNDS: [f64; 6] = [0.5, 1.0, 2.5, 5.0, 10.0, f64::INFINITY];

/// Samples of one service, and the share of its requests that took up to 2.5 s.
fn samples(name: &str, labels: &str, unit: f64, now: i64) -> (String, f64) {
    let (mut count, mut seconds, mut buckets) = (0.0, 0.0, [0.0; BOUNDS.len()]);
    let mut text = String::new();
    for time in (now - HOURS * 3_600..now + 600).step_by(30) {
        let busy = 0.3 - 0.2 * ((now - time) as f64 / 1_200.0).cos();
        let (requests, mean) = (30.0 * busy / SERVICE_TIME, SERVICE_TIME / (1.0 - busy));
        (count, seconds) = (count + requests, seconds + requests * mean / unit);
        for (bucket, bound) in buckets.iter_mut().zip(BOUNDS) {
            *bucket -= requests * (-bound / mean).exp_m1();
        }
        for pod in 0..PODS {
            let labels = format!("{labels},instance=\"10.0.0.{pod}:80\"");
            writeln!(text, "{name}_count{{{labels}}} {count} {time}").unwrap();
            writeln!(text, "{name}_sum{{{labels}}} {seconds} {time}").unwrap();
            for (bucket, bound) in buckets.iter().zip(BOUNDS) {
                let bound = (bound / unit).to_string().replace("inf", "+Inf");
                writeln!(
                    text,
                    "{name}_bucket{{{labels},le=\"{bound}\"}} {bucket} {time}"
                )
                .unwrap();
            }
        }
    }
    (text, buckets[2] / count)
}

#[test]
#[ignore = "needs prometheus and promtool"]
fn the_printed_commands_lead_from_an_address_to_a_report_and_a_configuration() {
    #[expect(clippy::disallowed_methods, reason = "a history ends now")]
    let now = jiff::Timestamp::now().as_second();
    let in_mesh = r#"reporter="destination",destination_workload="web",destination_workload_namespace="shop""#;
    let services = [
        samples("istio_request_duration_milliseconds", in_mesh, 1e-3, now),
        samples(
            "http_server_requests_seconds",
            r#"namespace="bank",job="pay""#,
            1.0,
            now,
        ),
        samples("http_request_duration_seconds", r#"job="blog""#, 1.0, now),
    ];
    let history = String::from_iter(services.iter().map(|service| service.0.as_str()));
    let (prometheus, folder) = (Prometheus::with_history(&[], &history), Folder::new());
    let command = |line: &str| {
        let mut command = provisiond();
        command
            .args(line.split_whitespace().skip(1))
            .current_dir(folder.path(""));
        command
    };
    let last_line = |text: &str| text.lines().last().unwrap().to_owned();

    let listed = stdout(&mut command(&format!(
        "provisiond discover --url {}",
        prometheus.url
    )));
    let result = stdout(&mut command(&last_line(&listed)));
    // At its busiest the mean is a second, so 3% take over 3.5 s; a whole hour is a little quicker.
    assert!(
        result.contains("proposed") && result.contains("95% within 4 seconds"),
        "{result}"
    );
    let report = std::fs::read_to_string(folder.path("report.html")).unwrap();
    assert!(
        report.contains("Matches") && report.contains("proposed"),
        "{result}"
    );
    stdout(&mut command(&last_line(&result)));
    let written = std::fs::read_to_string(folder.path("provisiond.toml")).unwrap();
    assert!(written.contains(r#"sla = { within = "4s", probability = 0.95 }"#));
    stdout(&mut command("provisiond check --probe"));

    let about = |name| format!("--url {} --service {name}", prometheus.url);
    for name in ["shop/web", "bank/pay", "blog"] {
        let flags = "--within 2.5s --probability 90% --no-tuning";
        let result = json(&mut command(&format!(
            "provisiond backtest {} {flags}",
            about(name)
        )));
        let figure = |path| result.pointer(path).unwrap().as_f64().unwrap();
        assert!((figure("/policies/recorded/targets/0/value") - services[0].1).abs() < 0.003);
        assert_eq!(figure("/policies/recorded/mean_replicas"), f64::from(PODS));
        assert!((figure("/service/learnt/service_time") / SERVICE_TIME - 1.0).abs() < 0.05);
        assert_eq!(result["check"]["agrees"], true, "{}", result["check"]);
    }
    let proposed = stdout(&mut command(&format!(
        "provisiond init {} -o -",
        about("blog")
    )));
    assert!(
        proposed.contains("proposed") && proposed.contains("\"4s\""),
        "{proposed}"
    );
    let misspelt = command(&format!("provisiond backtest {}", about("shop/wbe"))).output();
    assert_refused(misspelt.unwrap(), 2, "did you mean `shop/web`?");
}
