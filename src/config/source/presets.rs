//! Ready-made queries for the metrics that common systems export.

use serde::Deserialize;

use super::queries::{Field, Queries, Query};

#[derive(Debug, Deserialize, Clone, Copy, PartialEq)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Preset {
    Histogram,
    IngressNginx,
    Istio,
    Envoy,
    Vllm,
}

impl Preset {
    /// `metric` names the histogram of [`Preset::Histogram`]; `selector` holds label matchers.
    pub(super) fn queries(self, metric: &str, selector: &str) -> Queries {
        let selector = match self {
            // Both ends of a call report it, and one count is enough.
            Self::Istio if !selector.contains("reporter") => {
                format!("reporter=\"destination\",{selector}")
            }
            _ => selector.to_owned(),
        };
        let durations = match self {
            Self::Histogram => metric,
            Self::IngressNginx => "nginx_ingress_controller_request_duration_seconds",
            Self::Istio => "istio_request_duration_milliseconds",
            Self::Envoy => "envoy_cluster_upstream_rq_time",
            Self::Vllm => "vllm:e2e_request_latency_seconds",
        };
        let in_milliseconds = ["_milliseconds", "_ms"].map(|unit| durations.ends_with(unit));
        let unit = match self == Self::Envoy || in_milliseconds.contains(&true) {
            true => 1e-3,
            false => 1.0,
        };
        let rate = |name: &str| format!("sum(rate({name}{{{selector}}}[$window]))");
        let count = |name: &str| rate(&format!("{name}_count"));
        let mean = |name: &str| format!("{} / {}", rate(&format!("{name}_sum")), count(name));
        let both = |a: &str, b: &str| format!("sum({a}{{{selector}}}) + sum({b}{{{selector}}})");
        let buckets = format!("sum by (le) (rate({durations}_bucket{{{selector}}}[$window]))");

        let mut queries = Queries::new();
        let mut set = |field, text: String, unit| {
            let query = Query {
                unit,
                ..Query::new(text)
            };
            queries.insert(field, query);
        };
        set(Field::ArrivalRate, count(durations), 1.0);
        set(Field::ResponseTime, mean(durations), unit);
        set(Field::ResponseHistogram, buckets, unit);
        if self == Self::Envoy {
            let active = "envoy_cluster_upstream_rq_active";
            let pending = "envoy_cluster_upstream_rq_pending_active";
            set(
                Field::ArrivalRate,
                rate("envoy_cluster_upstream_rq_total"),
                1.0,
            );
            set(Field::InFlight, both(active, pending), 1.0);
        }
        if self == Self::Vllm {
            let in_flight = both("vllm:num_requests_running", "vllm:num_requests_waiting");
            set(
                Field::ServiceTime,
                mean("vllm:request_inference_time_seconds"),
                1.0,
            );
            set(Field::InFlight, in_flight, 1.0);
        }
        queries
    }
}
