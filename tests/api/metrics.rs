//! `/metrics`.

use std::collections::BTreeSet;
use std::fs::File;
use std::process::Command;

use serde_json::json;

use crate::common::{Daemon, eventually, wait_until};
use crate::{TWO_POOLS, pinned_daemon};

pub fn sample(scrape: &str, series: &str) -> Option<f64> {
    let start = format!("provisiond_{series} ");
    scrape
        .lines()
        .find_map(|line| line.strip_prefix(&start)?.parse().ok())
}

#[test]
fn metrics_follow_the_pools_and_leave_out_what_is_unknown() {
    let daemon = pinned_daemon(17);
    daemon.decision("vms", |_| true);
    daemon.get("/v1/pools/no-such-pool");
    let scrape = daemon.get("/metrics").text;
    for (series, value) in [
        (r#"replicas{pool="web"}"#, Some(17.0)),
        (r#"override{pool="web",mode="pin"}"#, Some(1.0)),
        (r#"arrival_rate{pool="web",class="browse"}"#, Some(160.0)),
        (r#"sla_target_ratio{pool="web",class="browse"}"#, Some(0.95)),
        (r#"attainment_ratio{pool="web",class="browse"}"#, None),
        (r#"load{pool="vms"}"#, None),
        (r#"source_up{pool="vms"}"#, Some(0.0)),
        (r#"warning{pool="vms",code="no_data"}"#, Some(1.0)),
        (
            r#"http_requests_total{route="/v1/pools/{pool}",status="404"}"#,
            Some(1.0),
        ),
        ("leader", Some(1.0)),
    ] {
        assert_eq!(sample(&scrape, series), value, "{series}");
    }
    assert!(!scrape.contains("no-such-pool"));

    assert!(daemon.reload(TWO_POOLS.split("[pools.vms]").next().unwrap()));
    wait_until("the removed pool's series to go", || {
        !daemon.get("/metrics").text.contains("vms")
    });
}

#[test]
#[ignore = "needs promtool"]
fn promtool_accepts_the_metrics_and_the_manual_lists_them() {
    // With a grant and an override, the demo has most of what a pool can have.
    let demo = Daemon::demo(&[]);
    demo.put("/v1/pools/web/grant", &json!({"replicas": 2, "ttl": "7d"}))
        .ok();
    demo.put(
        "/v1/pools/vms/override",
        &json!({"mode": "pause", "ttl": "7d"}),
    )
    .ok();
    let scrape = eventually("a warning", || {
        Some(demo.get("/metrics").text).filter(|text| text.contains("grant_limit"))
    });

    let input = File::open(demo.folder.write("scrape", &scrape)).unwrap();
    let output = Command::new("promtool")
        .args(["check", "metrics"])
        .stdin(input)
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");

    let names = scrape
        .lines()
        .filter_map(|line| line.strip_prefix("# TYPE provisiond_")?.split(' ').next());
    let manual = include_str!("../../docs/metrics.md");
    let missing: BTreeSet<_> = names
        .filter(|name| !manual.contains(&format!("`{name}`")))
        .collect();
    assert!(missing.is_empty(), "{missing:?}");
}
