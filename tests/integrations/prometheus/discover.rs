//! `discover`, and that a source made of what it prints reads the same service.

use serde_json::{Value, json};

use super::{Samples, figure, probed};
use crate::common::{Prometheus, Response, Stub, provisiond};

/// Whether it succeeded, and all that it said.
fn discover(url: &str, flags: &[&str]) -> (bool, String) {
    let mut command = provisiond();
    let output = command.args(["discover", "--url", url]).args(flags);
    let output = output.output().unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    (output.status.success(), text)
}

#[test]
#[ignore = "needs Prometheus"]
fn each_kind_of_service_is_listed_with_a_selector_that_reads_it() {
    let mut samples = Samples::every(15);
    let mut export = |name: &str, second: f64, pods: u32, rate: f64, labels: &str| {
        for pod in 0..pods {
            let labels =
                format!("{labels},instance=\"{rate}:#\"").replace('#', &(pod + 4).to_string());
            samples.histogram(name, &labels, second, [rate; 3], 0.25);
        }
    };
    let (own, mesh) = (
        "http_request_duration_seconds",
        "istio_request_duration_milliseconds",
    );
    let in_mesh = r#"destination_workload="web",destination_workload_namespace="shop""#;
    export(
        mesh,
        1e3,
        3,
        10.0,
        &format!("{in_mesh},reporter=\"destination\""),
    );
    export(
        mesh,
        1e3,
        1,
        31.0,
        &format!("{in_mesh},reporter=\"source\""),
    );
    export(own, 1.0, 3, 9.0, r#"namespace="shop",job="web""#);
    export(own, 1.0, 2, 2.0, r#"job="it's $pool \"x\"""#);
    let annotated = r#"namespace="shop",job="kubernetes-pods""#;
    export(
        own,
        1.0,
        2,
        3.0,
        &format!("{annotated},pod=\"cart-7d4b9c8f6d-x2x9#\""),
    );
    export(own, 1.0, 2, 4.0, &format!("{annotated},pod=\"cart-db-#\""));
    export(
        "http_server_requests_seconds",
        1.0,
        2,
        5.0,
        r#"namespace="bank",job="pay""#,
    );
    export(
        "http_server_requests_seconds",
        1.0,
        1,
        5.0,
        r#"namespace="bank",job="pay",uri="/actuator/health""#,
    );
    export(
        "http_server_request_duration_seconds",
        1.0,
        2,
        6.0,
        r#"job="bank/loans""#,
    );
    export(
        "traefik_service_request_duration_seconds",
        1.0,
        1,
        7.0,
        r#"job="edge",service="blog@file""#,
    );
    let ingress =
        r#"namespace="edge",exported_namespace="docs",service="nginx",exported_service="site""#;
    export(
        "nginx_ingress_controller_request_duration_seconds",
        1.0,
        1,
        8.0,
        ingress,
    );
    export(
        "apiserver_request_duration_seconds",
        1.0,
        1,
        99.0,
        r#"job="apiserver""#,
    );
    let prometheus = Prometheus::with_history(&[], &samples.text);

    let listing: Value = serde_json::from_str(&discover(&prometheus.url, &["--json"]).1).unwrap();
    let mut found = Vec::new();
    for service in listing["services"].as_array().unwrap() {
        let rate = service["arrival_rate"].as_f64().unwrap().round();
        assert!((service["response_time"].as_f64().unwrap() - 0.25).abs() < 1e-6);
        let key = |key| Some(format!("{key} = {}\n", service.get(key)?));
        let keys = String::from_iter(["preset", "metric", "selector"].into_iter().filter_map(key));
        assert_eq!(
            figure(&probed(&prometheus.url, &keys), "completion_rate"),
            rate,
            "{keys}"
        );
        found.push(json!([
            service["name"],
            service["preset"],
            rate,
            service["ready"]
        ]));
    }
    let expected = json!([
        ["bank/loans", "opentelemetry", 12.0, 2],
        ["bank/pay", "spring-boot", 10.0, 2],
        ["blog", "traefik", 7.0, null],
        ["docs/site", "ingress-nginx", 8.0, null],
        ["it's $pool \"x\"", "histogram", 4.0, 2],
        ["shop/cart", "histogram", 6.0, 2],
        ["shop/cart-db", "histogram", 8.0, 2],
        ["shop/web", "istio", 30.0, 3],
    ]);
    assert_eq!(json!(found), expected);
    let next = format!(
        "provisiond backtest --url {} --service shop/web --report report.html\n",
        prometheus.url
    );
    assert!(discover(&prometheus.url, &[]).1.ends_with(&next));
}

#[test]
fn a_server_without_services_or_of_another_kind_is_explained() {
    let empty = Stub::start(|_| Response::json(200, &json!({"status": "success", "data": ["up"]})));
    let (succeeded, text) = discover(&empty.url, &[]);
    assert!(
        succeeded && text.starts_with("No service was found"),
        "{text}"
    );
    assert_eq!(empty.requests().len(), 1);
    let page = Stub::start(|_| Response::text(200, "<html>"));
    let (succeeded, text) = discover(&page.url, &[]);
    assert!(
        !succeeded && text.contains("does not answer as Prometheus does"),
        "{text}"
    );
}
