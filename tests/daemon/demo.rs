//! The demo.

use crate::common::{Signal, eventually, wait_until};
use crate::*;

#[test]
fn a_surge_an_outage_and_a_slow_release_are_each_noticed() {
    let mut demo = Daemon::demo(&["--speed", "300"]);
    let web = demo.get("/v1/pools/web").ok();
    for class in ["browse", "checkout"] {
        let class = &web["state"]["classes"][class];
        assert!(
            class["attainment"].as_f64() >= class["sla"]["probability"].as_f64(),
            "{class}"
        );
    }
    let calm = replicas(&demo.decision("web", |_| true));
    assert!(replicas(&demo.decision("vms", |_| true)) > 10);

    demo.post("/v1/demo/events", &json!({"event": "surge"}))
        .ok();
    demo.wait_for_line(">>> Traffic to web doubles");
    demo.decision("web", |decision| replicas(decision) > calm * 17 / 10);
    demo.post("/v1/demo/events", &json!({"event": "metrics_outage"}))
        .ok();
    let log = eventually("the outage to be logged", || {
        let log = demo.get("/v1/pools/web/decisions").ok()["decisions"].take();
        log.to_string()
            .contains("The metrics server does not answer")
            .then_some(log)
    });
    assert!(replicas(&log[0]) > calm);
    let service_time = || {
        let web = demo.get("/v1/pools/web").ok();
        web["state"]["classes"]["browse"]["service_time"]
            .as_f64()
            .unwrap()
    };
    let usual = web["state"]["classes"]["browse"]["service_time"]
        .as_f64()
        .unwrap();
    demo.post("/v1/demo/events", &json!({"event": "slow_release"}))
        .ok();
    wait_until("the slow release to be learnt", || {
        service_time() > 1.2 * usual
    });
    assert!(
        demo.stdout()
            .lines()
            .any(|line| line.contains("web") && line.contains(" -> ") && line.contains("SLA "))
    );
    assert_eq!(demo.end_with(Signal::INT).code(), Some(0));
}
