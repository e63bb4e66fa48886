//! Which of a server's metrics time requests, and how they are read.

use std::collections::BTreeSet;

/// Bounds the queries on a server where many names look right.
const MOST_UNKNOWN: usize = 40;
/// An application's histogram has a word of each list in its name.
const SUBJECTS: [&str; 6] = ["http", "request", "requests", "response", "grpc", "rpc"];
const MEASURES: [&str; 7] = [
    "duration",
    "latency",
    "seconds",
    "milliseconds",
    "ms",
    "time",
    "handling",
];
/// Calls to others, and parts of a request.
const OTHER_TIMES: [&str; 16] = [
    "client", "outgoing", "outbound", "upstream", "external", "db", "database", "sql", "query",
    "cache", "redis", "queue", "wait", "connect", "size", "bytes",
];
/// The cluster's own programs, and the other histograms of systems that have a preset.
const PLATFORM: [&str; 23] = [
    "alertmanager_",
    "apiextensions_",
    "apiserver_",
    "authentication_",
    "authorization_",
    "certmanager_",
    "controller_runtime_",
    "coredns_",
    "envoy_",
    "etcd_",
    "field_validation_",
    "grafana_",
    "istio_",
    "kube",
    "nginx_ingress_",
    "prometheus_",
    "route_response_",
    "scheduler_",
    "sglang",
    "thanos_",
    "traefik_",
    "vllm:",
    "vm_",
];

/// Who exports a histogram, which decides the labels that tell services apart.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Reporter {
    Application,
    Istio,
    Linkerd,
    IngressNginx,
    Traefik,
    Envoy,
}

/// A preset, who reports it, and its histogram's names. An earlier one is preferred: a sidecar
/// sees the wait in front of its application, and a proxy at the edge misses inner calls.
const KNOWN: [(&str, Reporter, &[&str]); 10] = [
    (
        "sglang",
        Reporter::Application,
        &[
            "sglang:e2e_request_latency_seconds",
            "sglang_e2e_request_latency_seconds",
        ],
    ),
    (
        "vllm",
        Reporter::Application,
        &["vllm:e2e_request_latency_seconds"],
    ),
    (
        "istio",
        Reporter::Istio,
        &["istio_request_duration_milliseconds"],
    ),
    ("linkerd", Reporter::Linkerd, &["response_latency_ms"]),
    (
        "spring-boot",
        Reporter::Application,
        &["http_server_requests_seconds"],
    ),
    (
        "opentelemetry",
        Reporter::Application,
        &[
            "http_server_request_duration_seconds",
            "http_server_request_duration_milliseconds",
            "http_server_request_duration",
            "http.server.request.duration_seconds",
            "http.server.request.duration",
        ],
    ),
    (ANY_HISTOGRAM, Reporter::Application, &[]),
    (
        "ingress-nginx",
        Reporter::IngressNginx,
        &["nginx_ingress_controller_request_duration_seconds"],
    ),
    (
        "traefik",
        Reporter::Traefik,
        &["traefik_service_request_duration_seconds"],
    ),
    (
        "envoy",
        Reporter::Envoy,
        &["envoy_cluster_upstream_rq_time"],
    ),
];
pub(super) const ANY_HISTOGRAM: &str = "histogram";

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Histogram {
    pub name: String,
    pub preset: &'static str,
    pub reporter: Reporter,
    /// Lower is better.
    pub rank: usize,
    pub is_native: bool,
    /// The seconds in one of its units.
    pub unit: f64,
}

/// The histograms to read, and the names of those that there is no room for.
pub(super) fn among(names: &[String]) -> (Vec<Histogram>, Vec<String>) {
    let all: BTreeSet<&str> = names.iter().map(String::as_str).collect();
    let has = |name: &str, suffix: &str| all.contains(&*format!("{name}{suffix}"));
    let is_known = |name: &str| KNOWN.iter().any(|(.., names)| names.contains(&name));
    let classic = all.iter().filter_map(|name| name.strip_suffix("_bucket"));
    let native =
        (all.iter().copied()).filter(|name| name.ends_with("_seconds") && !has(name, "_count"));
    let mut unknown: Vec<&str> = (classic.chain(native))
        .filter(|name| times_requests(name) && !is_known(name))
        .collect();
    let too_many = unknown.split_off(unknown.len().min(MOST_UNKNOWN));

    let mut found = Vec::new();
    for (rank, (preset, reporter, names)) in KNOWN.into_iter().enumerate() {
        let names = if preset == ANY_HISTOGRAM {
            &unknown
        } else {
            names
        };
        for name in names
            .iter()
            .filter(|own| has(own, "_count") || has(own, ""))
        {
            let in_milliseconds = name.ends_with("_milliseconds") || name.ends_with("_ms");
            found.push(Histogram {
                name: (*name).to_owned(),
                preset,
                reporter,
                rank,
                is_native: !has(name, "_count"),
                unit: match in_milliseconds || reporter == Reporter::Envoy {
                    true => 1e-3,
                    false => 1.0,
                },
            });
        }
    }
    (found, too_many.into_iter().map(str::to_owned).collect())
}

fn times_requests(name: &str) -> bool {
    let has_one_of = |words: &[&str]| name.split(['_', ':']).any(|word| words.contains(&word));
    name.chars()
        .all(|c| c.is_ascii_alphanumeric() || "_:".contains(c))
        && has_one_of(&SUBJECTS)
        && has_one_of(&MEASURES)
        && !has_one_of(&OTHER_TIMES)
        && !PLATFORM.iter().any(|prefix| name.starts_with(prefix))
}

impl Histogram {
    /// The labels to keep, and the series to leave out as the preset does.
    fn scope(&self) -> (&'static str, &'static str) {
        match self.reporter {
            Reporter::Application => (
                "namespace, kubernetes_namespace, job, pod, kubernetes_pod_name, instance",
                if self.preset == "spring-boot" {
                    r#",uri!~"/actuator.*""#
                } else {
                    ""
                },
            ),
            Reporter::Istio => (
                "destination_workload_namespace, destination_workload, reporter, job, instance",
                r#",reporter=~"destination|waypoint",destination_workload!="unknown""#,
            ),
            Reporter::Linkerd => (
                "namespace, deployment, statefulset, job, instance",
                r#",direction="inbound",target_port!="4191""#,
            ),
            Reporter::IngressNginx => (
                "namespace, exported_namespace, service, exported_service",
                "",
            ),
            Reporter::Traefik => ("service, exported_service", r#",service!~".*@internal""#),
            Reporter::Envoy => (
                "envoy_cluster_name",
                r#",envoy_cluster_name!~"xds.*|sds.*|agent|prometheus_stats""#,
            ),
        }
    }

    fn series(&self, part: &str) -> String {
        let suffix = if self.is_native {
            String::new()
        } else {
            format!("_{part}")
        };
        format!("{{__name__=\"{}{suffix}\"{}}}", self.name, self.scope().1)
    }

    /// `part` is "count" or "sum".
    pub(super) fn rate(&self, part: &str, window: &str) -> String {
        let (labels, series) = (self.scope().0, self.series(part));
        let rate = format!("sum by ({labels}) (rate({series}[{window}]))");
        match self.is_native {
            true => format!("histogram_{part}({rate})"),
            false => rate,
        }
    }

    pub(super) fn presence(&self) -> String {
        format!("count by ({}) ({})", self.scope().0, self.series("count"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_times_of_requests_that_are_served_are_taken() {
        let taken = [
            "django_http_requests_latency_seconds_by_view_method",
            "flask_http_request_duration_seconds",
            "grpc_server_handling_seconds",
            "http_request_duration_ms",
        ];
        let left = [
            "apiserver_request_duration_seconds",
            "go_gc_pauses_seconds",
            "http_client_request_duration_seconds",
            "http_response_size_bytes",
            "prometheus_http_request_duration_seconds",
            "request_seconds\"} or vector(1)",
            "vllm:request_inference_time_seconds",
        ];
        let parts = |name: &&str| ["_bucket", "_count"].map(|suffix| format!("{name}{suffix}"));
        let names = Vec::from_iter(taken.iter().chain(&left).flat_map(parts));
        let found = among(&names).0;
        assert_eq!(Vec::from_iter(found.iter().map(|own| &own.name)), taken);
        assert_eq!(found[3].unit, 1e-3);
    }
}
