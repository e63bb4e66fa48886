//! From the labels of a histogram's exporters to services, with names and selectors.

use std::collections::{BTreeMap, BTreeSet};

use super::histograms::{ANY_HISTOGRAM, Histogram, Reporter};
use super::{Series, Service, pods};
use crate::measure::Labels;
use crate::outbound::promql::equals;

/// One scraped target's part of one service.
#[derive(Debug, Clone, Default)]
pub(super) struct Exporter {
    pub labels: Labels,
    pub rate: f64,
    /// Seconds of response time, each second.
    pub busy: f64,
    /// Not a replica that went within the rate's window.
    pub is_present: bool,
}

impl Exporter {
    /// The first of these labels that it has, and the value.
    fn first<'a>(&'a self, labels: &[&'a str]) -> Option<(&'a str, &'a str)> {
        (labels.iter()).find_map(|label| Some((*label, self.labels.get(*label)?.as_str())))
    }

    /// The label that names its pod, and that pod's owner.
    fn owner(&self) -> Option<(&str, &str)> {
        let (label, pod) = self.first(&["pod", "kubernetes_pod_name"])?;
        Some((label, pods::owner_of(pod)?))
    }
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Identity {
    name: String,
    selector: String,
}

impl Identity {
    fn new(namespace: Option<(&str, &str)>, name: &str, matcher: String) -> Self {
        let Some((label, namespace)) = namespace else {
            let (name, selector) = (name.to_owned(), matcher);
            return Self { name, selector };
        };
        // OpenTelemetry and PodMonitors put the namespace in front of the job.
        let prefix = format!("{namespace}/");
        Self {
            name: format!("{prefix}{}", name.strip_prefix(&prefix).unwrap_or(name)),
            selector: format!("{},{matcher}", equals(label, namespace)),
        }
    }
}

pub(super) fn services(histogram: &Histogram, mut exporters: Vec<Exporter>) -> Vec<Service> {
    let reporter = histogram.reporter;
    let shared_jobs = shared_jobs(&exporters);
    // A call through a waypoint is also reported by the sidecar, if there is one.
    let is_waypoint = |own: &Exporter| own.first(&["reporter"]) == Some(("reporter", "waypoint"));
    exporters.sort_by_key(is_waypoint);
    let mut grouped = BTreeMap::<Identity, Vec<&Exporter>>::new();
    for exporter in &exporters {
        let identity = identity(reporter, exporter, &shared_jobs);
        if let Some(identity) = identity.filter(|own| !own.name.contains(char::is_control)) {
            let all = grouped.entry(identity).or_default();
            if (all.first()).is_none_or(|first| is_waypoint(first) == is_waypoint(exporter)) {
                all.push(exporter);
            }
        }
    }
    let service = |(identity, all): (Identity, Vec<&Exporter>)| {
        let arrival_rate: f64 = all.iter().map(|own| own.rate).sum();
        let busy: f64 = all.iter().map(|own| own.busy).sum();
        let is_at_replicas = match reporter {
            Reporter::Application | Reporter::Linkerd => true,
            Reporter::Istio => !all.iter().any(|own| is_waypoint(own)),
            Reporter::IngressNginx | Reporter::Traefik | Reporter::Envoy => false,
        };
        let present = all.iter().filter(|own| own.is_present).count() as u32;
        let owners = BTreeSet::from_iter(all.iter().map(|own| own.owner()));
        let only_owner = owners
            .first()
            .copied()
            .flatten()
            .filter(|_| owners.len() == 1);
        let namespace = identity
            .name
            .split_once('/')
            .map(|(namespace, _)| namespace);
        Service {
            workload: (namespace.zip(only_owner))
                .map(|(namespace, (_, owner))| format!("{namespace}/{owner}")),
            series: Series {
                preset: histogram.preset.to_owned(),
                metric: (histogram.preset == ANY_HISTOGRAM).then(|| histogram.name.clone()),
                selector: identity.selector,
            },
            name: identity.name,
            arrival_rate,
            response_time: (arrival_rate > 0.0).then(|| busy / arrival_rate),
            ready: is_at_replicas.then_some(present),
        }
    };
    grouped.into_iter().map(service).collect()
}

/// The jobs that scrape several workloads, as `kubernetes-pods` does, whose pods tell them apart.
fn shared_jobs(exporters: &[Exporter]) -> BTreeSet<String> {
    let mut owners = BTreeMap::<&str, BTreeSet<Option<&str>>>::new();
    for exporter in exporters {
        if let Some((_, job)) = exporter.first(&["job"]) {
            let owner = exporter.owner().map(|(_, owner)| owner);
            owners.entry(job).or_default().insert(owner);
        }
    }
    let is_shared = |(job, owners): &(&str, BTreeSet<Option<&str>>)| {
        let known = owners.iter().flatten().count();
        known > 1 || (known == 1 && job.starts_with("kubernetes-"))
    };
    let shared = owners.into_iter().filter(is_shared);
    shared.map(|(job, _)| job.to_owned()).collect()
}

fn identity(reporter: Reporter, of: &Exporter, shared_jobs: &BTreeSet<String>) -> Option<Identity> {
    // Where the scrape adds a label that the exporter has, the exporter's gets a prefix.
    let (namespaces, names): (&[&str], &[&str]) = match reporter {
        Reporter::Application => (&["namespace", "kubernetes_namespace"], &["job"]),
        Reporter::Istio => (
            &["destination_workload_namespace"],
            &["destination_workload"],
        ),
        Reporter::Linkerd => (&["namespace"], &["deployment", "statefulset"]),
        Reporter::IngressNginx => (
            &["exported_namespace", "namespace"],
            &["exported_service", "service"],
        ),
        Reporter::Traefik => (&[], &["exported_service", "service"]),
        Reporter::Envoy => (&[], &["envoy_cluster_name"]),
    };
    let (namespace, (label, name)) = (of.first(namespaces), of.first(names)?);
    let matcher = equals(label, name);
    Some(match reporter {
        Reporter::Application if shared_jobs.contains(name) => {
            let (label, owner) = of.owner()?;
            Identity::new(
                namespace,
                owner,
                format!("{matcher},{}", pods::matcher(label, owner)),
            )
        }
        Reporter::Traefik => Identity::new(None, name.split('@').next()?, matcher),
        _ => Identity::new(namespace, name, matcher),
    })
}
