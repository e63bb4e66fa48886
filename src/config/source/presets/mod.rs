//! Ready-made queries for the metrics that common systems export.

mod brokers;
mod llm;

use serde::Deserialize;

use super::queries::{Field, Origin, Queries, Query};
use crate::outbound::promql::{matchers, tagged};

/// Failed, refused for load, or given up by the client, which Envoy writes as 0 and nginx as 499.
const FAILED: &str = "5..|429|499|0";
/// gRPC's UNKNOWN, DEADLINE_EXCEEDED, RESOURCE_EXHAUSTED, INTERNAL, UNAVAILABLE and DATA_LOSS.
const GRPC_FAILED: &str = "2|4|8|13|14|15";
const GRPC_FAILED_BY_NAME: &str =
    "Unknown|DeadlineExceeded|ResourceExhausted|Internal|Unavailable|DataLoss";
const OPENTELEMETRY: &str = "http.server.request.duration";

#[derive(Debug, Deserialize, Clone, Copy, PartialEq)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Preset {
    Histogram,
    IngressNginx,
    Istio,
    Envoy,
    Vllm,
    Traefik,
    Linkerd,
    SpringBoot,
    Opentelemetry,
    Sglang,
    Rabbitmq,
    Kafka,
}

/// One of the ways in which a server may hold a preset's histogram, or a broker's count of jobs.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Layout {
    name: String,
    is_native: bool,
    /// Istio's ambient mode, in which a proxy apart from the replicas reports.
    at_waypoint: bool,
}

impl Preset {
    /// The usual one first. `metric` names the histogram of [`Preset::Histogram`].
    pub(super) fn layouts(self, metric: &str) -> Vec<Layout> {
        let name = match self {
            Self::Histogram => metric,
            Self::IngressNginx => "nginx_ingress_controller_request_duration_seconds",
            Self::Istio => "istio_request_duration_milliseconds",
            Self::Envoy => "envoy_cluster_upstream_rq_time",
            Self::Vllm => "vllm:e2e_request_latency_seconds",
            Self::Traefik => "traefik_service_request_duration_seconds",
            Self::Linkerd => "response_latency_ms",
            Self::SpringBoot => "http_server_requests_seconds",
            Self::Opentelemetry => OPENTELEMETRY,
            Self::Sglang => "sglang:e2e_request_latency_seconds",
            Self::Rabbitmq => "rabbitmq_queue_messages",
            Self::Kafka => "kafka_consumergroup_lag",
        };
        // Servers may replace the dots of OpenTelemetry's names, add the unit, or do both.
        let names = match name.replace('.', "_") {
            _ if self == Self::Sglang => vec![name.to_owned(), name.replace(':', "_")],
            _ if self == Self::Rabbitmq => {
                vec![name.to_owned(), name.replace("_queue", "_detailed_queue")]
            }
            plain if plain == name => vec![plain],
            plain => vec![
                format!("{plain}_seconds"),
                format!("{plain}_milliseconds"),
                plain,
                format!("{name}_seconds"),
                name.to_owned(),
            ],
        };
        let forms: &[(bool, bool)] = match self {
            Self::Istio => &[(false, false), (false, true)],
            Self::Envoy | Self::Vllm | Self::Linkerd => &[(false, false)],
            Self::Sglang | Self::Rabbitmq | Self::Kafka => &[(false, false)],
            _ => &[(false, false), (true, false)],
        };
        let in_each_name = |&(is_native, at_waypoint): &(bool, bool)| {
            names.iter().map(move |name| Layout {
                name: name.clone(),
                is_native,
                at_waypoint,
            })
        };
        forms.iter().flat_map(in_each_name).collect()
    }

    /// `selector` holds label matchers.
    pub(super) fn on<'a>(self, layout: &'a Layout, selector: &str) -> Recipe<'a> {
        let mut recipe = Recipe {
            preset: self,
            layout,
            selector: selector.to_owned(),
        };
        let defaults: &[(&str, &str)] = match self {
            // Both ends of a call report it, and one count is enough.
            Self::Istio if layout.at_waypoint => &[("reporter", r#"="waypoint""#)],
            Self::Istio => &[("reporter", r#"="destination""#)],
            // Probes and scrapes are no load.
            Self::Linkerd => &[
                ("direction", r#"="inbound""#),
                ("target_port", r#"!="4191""#),
            ],
            Self::SpringBoot => &[("uri", r#"!~"/actuator.*""#)],
            _ => &[],
        };
        for (label, rest) in defaults {
            let given = matchers(selector).unwrap_or_default();
            if given.iter().all(|matcher| matcher.label != *label) {
                recipe.selector = joined(&[&format!("{label}{rest}"), &recipe.selector]);
            }
        }
        recipe
    }
}

pub(super) fn joined(matchers: &[&str]) -> String {
    let given: Vec<_> = matchers
        .iter()
        .copied()
        .filter(|own| !own.is_empty())
        .collect();
    given.join(",")
}

/// A preset, for some series.
pub(super) struct Recipe<'a> {
    preset: Preset,
    layout: &'a Layout,
    selector: String,
}

impl Recipe<'_> {
    fn series(&self, name: &str, more: &str) -> String {
        match joined(&[&self.selector, more]) {
            all if name.contains('.') => {
                format!("{{{}}}", joined(&[&format!("__name__=\"{name}\""), &all]))
            }
            all => format!("{name}{{{all}}}"),
        }
    }

    fn durations(&self, suffix: &str) -> String {
        let suffix = if self.layout.is_native { "" } else { suffix };
        format!("{}{suffix}", self.layout.name)
    }

    /// Series that exist just if the server has this layout.
    pub(super) fn witness(&self) -> String {
        match self.preset {
            Preset::Rabbitmq | Preset::Kafka => self.series(&self.layout.name, ""),
            _ => self.series(&self.durations("_count"), ""),
        }
    }

    /// The rates of the series that have any one of `cases`.
    fn rates(&self, name: &str, cases: &[String]) -> String {
        let rate = |case: &String| format!("rate({}[$window])", self.series(name, case));
        match cases {
            [] => rate(&String::new()),
            _ => cases.iter().map(rate).collect::<Vec<_>>().join(" or "),
        }
    }

    fn rate(&self, name: &str, cases: &[String]) -> String {
        format!("sum({})", self.rates(name, cases))
    }

    /// `part` is "count" or "sum".
    fn total(&self, part: &str, cases: &[String]) -> String {
        let rate = self.rate(&self.durations(&format!("_{part}")), cases);
        match self.layout.is_native {
            true => format!("histogram_{part}({rate})"),
            false => rate,
        }
    }

    fn buckets(&self, cases: &[String]) -> String {
        let rates = self.rates(&self.durations("_bucket"), cases);
        format!("sum by (le, vmrange) ({rates})")
    }

    fn gauge(&self, name: &str) -> String {
        format!("sum({})", self.series(name, ""))
    }

    /// The matchers by which the histogram marks failures.
    fn failures(&self) -> Vec<String> {
        let by_status = |label: &str| format!("{label}=~\"{FAILED}\"");
        let name = &self.layout.name;
        match self.preset {
            Preset::Envoy | Preset::Vllm | Preset::Sglang => Vec::new(),
            Preset::Rabbitmq | Preset::Kafka => Vec::new(),
            Preset::IngressNginx | Preset::SpringBoot => vec![by_status("status")],
            // Traefik has no status for a connection that it upgraded, and writes 0.
            Preset::Traefik => vec![by_status("code").replace("|0", "")],
            Preset::Linkerd => vec![by_status("status_code")],
            Preset::Istio => vec![
                by_status("response_code"),
                format!("grpc_response_status=~\"{GRPC_FAILED}\""),
            ],
            _ if name.starts_with(OPENTELEMETRY) => vec![
                by_status("\"http.response.status_code\""),
                r#""error.type"!="""#.to_owned(),
            ],
            Preset::Opentelemetry => vec![
                by_status("http_response_status_code"),
                r#"error_type!="""#.to_owned(),
            ],
            // In an application's own label, 0 may as well mean success.
            Preset::Histogram => ["code", "status", "status_code", "response_code"]
                .into_iter()
                .chain([
                    "http_status",
                    "http_status_code",
                    "http_response_status_code",
                ])
                .map(|label| by_status(label).replace("|0", ""))
                .chain([format!("grpc_code=~\"{GRPC_FAILED_BY_NAME}\"")])
                .collect(),
        }
    }

    /// What is measured of a class.
    pub(super) fn class_queries(&self) -> Queries {
        if let Some(counts) = self.broker_queries() {
            return counts;
        }
        let name = &self.layout.name;
        let in_milliseconds = ["_milliseconds", "_ms"]
            .iter()
            .any(|unit| name.ends_with(unit));
        let unit = match self.preset == Preset::Envoy || in_milliseconds {
            true => 1e-3,
            false => 1.0,
        };
        let ended = self.total("count", &[]);
        let mut texts = vec![
            (
                Field::ResponseTime,
                format!("{} / {ended}", self.total("sum", &[])),
            ),
            (Field::CompletionRate, ended),
            (Field::ResponseHistogram, self.buckets(&[])),
        ];
        let failures = self.failures();
        if !failures.is_empty() {
            texts.push((Field::ErrorRate, self.total("count", &failures)));
            texts.push((Field::ErrorHistogram, self.buckets(&failures)));
        }
        texts.extend(self.own_queries());
        let query = |(field, text): (Field, String)| {
            let is_sure = match field {
                Field::ArrivalRate | Field::ResponseTime | Field::ServiceTime => true,
                // Micrometer publishes buckets only when told to.
                Field::ResponseHistogram => self.preset != Preset::SpringBoot,
                _ => false,
            };
            // Envoy times no request that it fails by itself, and may be failing them all.
            let is_sure = is_sure && (self.preset != Preset::Envoy || field == Field::ArrivalRate);
            let query = Query {
                unit: if field.is_time() { unit } else { 1.0 },
                origin: if is_sure {
                    Origin::Preset
                } else {
                    Origin::PresetIfThere
                },
                ..Query::new(text)
            };
            (field, query)
        };
        Queries::from_iter(texts.into_iter().map(query))
    }

    /// What only this system exports, or exports better than its histogram does.
    fn own_queries(&self) -> Vec<(Field, String)> {
        match self.preset {
            Preset::Envoy => self.envoy_queries(),
            Preset::Vllm => self.vllm_queries(),
            Preset::Sglang => self.sglang_queries(),
            Preset::Linkerd => {
                let failed =
                    [r#"classification="failure""#, r#"status_code="429""#].map(str::to_owned);
                vec![
                    (Field::ArrivalRate, self.rate("request_total", &[])),
                    (Field::CompletionRate, self.rate("response_total", &[])),
                    (Field::ErrorRate, self.rate("response_total", &failed)),
                ]
            }
            Preset::Opentelemetry => {
                let name = match self.layout.name.contains('.') {
                    true => "http.server.active_requests",
                    false => "http_server_active_requests",
                };
                vec![(Field::InFlight, self.gauge(name))]
            }
            _ => Vec::new(),
        }
    }

    fn envoy_queries(&self) -> Vec<(Field, String)> {
        let name = |counter: &str| format!("envoy_cluster_upstream_rq{counter}");
        let sum = |counters: &[(&str, &str)]| {
            let rate =
                |(counter, case): &(&str, &str)| self.rates(&name(counter), &[(*case).to_owned()]);
            combined("sum", "counter", counters.iter().map(rate))
        };
        // A request that a circuit breaker turns away is not in `upstream_rq_total`.
        let overflows = [("_pending_overflow", ""), ("_active_overflow", "")];
        let arrivals = sum(&[("_total", ""), overflows[0], overflows[1]]);
        // The statuses include Envoy's own replies, but their series are often filtered out.
        let by_status = sum(&[
            ("_xx", r#"envoy_response_code_class="5""#),
            ("", r#"envoy_response_code="429""#),
        ]);
        let by_cause = sum(&[("_timeout", ""), overflows[0], overflows[1]]);
        let pending = self.gauge(&name("_pending_active"));
        vec![
            (Field::ArrivalRate, arrivals),
            (Field::CompletionRate, self.rate(&name("_completed"), &[])),
            (
                Field::ErrorRate,
                combined("max", "way", [by_status, by_cause].into_iter()),
            ),
            (
                Field::InFlight,
                format!("{} + {pending}", self.gauge(&name("_active"))),
            ),
            (Field::Queued, pending),
        ]
    }

    fn value_of(&self, label: &str) -> Option<&str> {
        let all = matchers(&self.selector)?;
        all.iter().find(|own| own.label == label)?.only_value()
    }

    /// What is measured of the replicas, where the series tell which those are.
    pub(super) fn replica_queries(&self) -> Queries {
        let is_at_replicas =
            self.preset != Preset::Istio || self.value_of("reporter") == Some("destination");
        let count = |series: String| format!("count(count by (job, instance) ({series}))");
        let (ready, cpu) = match self.preset {
            Preset::IngressNginx => (None, None),
            Preset::Envoy => {
                let healthy = self.series("envoy_cluster_membership_healthy", "");
                (Some(format!("max({healthy})")), None)
            }
            Preset::Traefik => {
                let up = self.series("traefik_service_server_up", "");
                (Some(format!("sum(max by (url) ({up}))")), None)
            }
            // Its work is on the GPU.
            Preset::Vllm => (
                Some(count(self.series("vllm:num_requests_running", ""))),
                None,
            ),
            Preset::Sglang => (
                Some(count(self.series(&self.on_llm("num_running_reqs"), ""))),
                None,
            ),
            Preset::Rabbitmq | Preset::Kafka => (Some(self.consumers()), None),
            Preset::Istio if !is_at_replicas => self.of_deployment().unzip(),
            // One exporter alone may as well be a proxy in front of the replicas.
            Preset::Histogram => {
                let several = format!("{} > 1", count(self.witness()));
                let cpu = format!("({}) and ({several})", self.cpu());
                (Some(several), Some(cpu))
            }
            _ => (Some(count(self.witness())), Some(self.cpu())),
        };
        let query = |(field, text): (Field, Option<String>)| {
            let origin = Origin::PresetIfThere;
            Some((
                field,
                Query {
                    origin,
                    ..Query::new(text?)
                },
            ))
        };
        [(Field::Ready, ready), (Field::Cpu, cpu)]
            .into_iter()
            .filter_map(query)
            .collect()
    }

    /// By kube-state-metrics, and kube-prometheus's rule for the pods of a workload.
    fn of_deployment(&self) -> Option<(String, String)> {
        let name = self.value_of("destination_workload")?;
        let namespace = self.value_of("destination_workload_namespace");
        let namespace = namespace
            .map(|own| format!("namespace=\"{own}\""))
            .unwrap_or_default();
        let of = |label: &str| joined(&[&namespace, &format!("{label}=\"{name}\"")]);
        let ready = format!(
            "kube_deployment_status_replicas_ready{{{}}}",
            of("deployment")
        );
        let pods = format!(
            "namespace_workload_pod:kube_pod_owner:relabel{{{}}}",
            of("workload")
        );
        Some((
            format!("sum(max by (namespace) ({ready}))"),
            containers_cpu(&pods, &namespace),
        ))
    }

    /// Of the containers where cAdvisor is scraped, or else of the processes.
    fn cpu(&self) -> String {
        let namespace = self
            .value_of("namespace")
            .or(self.value_of("destination_workload_namespace"));
        let namespace = namespace
            .map(|own| format!("namespace=\"{own}\""))
            .unwrap_or_default();
        let also = if self.value_of("namespace").is_some() {
            ""
        } else {
            &namespace
        };
        let containers = containers_cpu(&self.series(&self.durations("_count"), also), &namespace);
        let processes = match self.preset {
            // The process that reports is the sidecar.
            Preset::Istio | Preset::Linkerd => return containers,
            Preset::SpringBoot => "avg_over_time(process_cpu_usage[$window]) * system_cpu_count",
            Preset::Opentelemetry => {
                "rate(process_cpu_time_seconds_total[$window]) or rate(jvm_cpu_time_seconds_total[$window])"
            }
            _ => "rate(process_cpu_seconds_total[$window])",
        };
        format!(
            "{containers} or {}",
            summed_over(&self.witness(), "job, instance", processes)
        )
    }
}

/// The sum of `figure` over the replicas that have `series`, which `labels` tell apart.
fn summed_over(series: &str, labels: &str, figure: &str) -> String {
    format!(
        "sum(group by ({labels}) ({series}) * on ({labels}) group_left () sum by ({labels}) ({figure}))"
    )
}

fn containers_cpu(series: &str, namespace: &str) -> String {
    let own = joined(&[
        r#"pod!="",container!~"|POD|istio-proxy|linkerd-proxy""#,
        namespace,
    ]);
    let counter = format!("container_cpu_usage_seconds_total{{{own}}}");
    // cAdvisor may be scraped too seldom for the service's window.
    let rate = format!("rate({counter}[$window]) or irate({counter}[5m])");
    summed_over(series, "namespace, pod", &rate)
}

/// An aggregation over terms of which any may have no series.
fn combined(aggregation: &str, label: &str, terms: impl Iterator<Item = String>) -> String {
    let tag = |(place, term): (usize, String)| tagged(&term, label, &place.to_string());
    let terms: Vec<_> = terms.enumerate().map(tag).collect();
    format!("{aggregation}({})", terms.join(" or "))
}
