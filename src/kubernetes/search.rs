//! Finds the series of targets whose objects do not name them.

use std::time::Duration;

use futures_util::FutureExt;
use jiff::Timestamp;
use tokio::time::Instant;
use tokio_util::task::AbortOnDropHandle;

use super::spec::Spec;
use crate::discover::{self, DiscoverError, Series, Service, Survey, pods};
use crate::outbound::promql::equals;
use crate::outbound::{Endpoint, Outbound};

/// A search that finds nothing is repeated less and less often, down to once in so many intervals.
const LONGEST_REST: u32 = 20;

/// What a spec says of its series, without a search.
pub(super) enum Stated {
    Fully(Series),
    /// With the usual labels of its preset, which serve until a search finds better.
    Partly(Option<Series>),
}

pub(super) fn stated(spec: &Spec) -> Stated {
    let Some(metrics) = &spec.metrics else {
        return Stated::Partly(None);
    };
    let target = &spec.scale_target_ref;
    let has_series = metrics.metric.is_some() || metrics.selector.is_some();
    let Some(preset) = metrics
        .preset
        .as_deref()
        .or(has_series.then_some("histogram"))
    else {
        return Stated::Partly(None);
    };
    let series = |selector: String| Series {
        preset: preset.to_owned(),
        metric: metrics.metric.clone(),
        selector,
    };
    match (preset, &metrics.selector) {
        (_, Some(selector)) => Stated::Fully(series(selector.clone())),
        ("istio", _) => Stated::Fully(series(equals("destination_workload", &target.name))),
        ("linkerd", _) => Stated::Fully(series(equals(&target.kind.to_lowercase(), &target.name))),
        ("histogram", _) if metrics.metric.is_none() => Stated::Partly(None),
        // The series of a proxy or a broker do not have the workload's pods.
        ("ingress-nginx" | "traefik" | "envoy" | "rabbitmq" | "kafka", _) => Stated::Partly(None),
        _ => Stated::Partly(Some(series(pods::matcher("pod", &target.name)))),
    }
}

/// The best of those that belong to the target's pods, or else of those that have its name.
pub(super) fn found(survey: &Survey, spec: &Spec, namespace: &str) -> Option<Series> {
    let name = format!("{namespace}/{}", spec.scale_target_ref.name);
    let fits = |own: &&Service| {
        spec.metrics.as_ref().is_none_or(|wanted| {
            wanted
                .preset
                .as_ref()
                .is_none_or(|preset| *preset == own.series.preset)
                && (wanted.metric.is_none() || wanted.metric == own.series.metric)
        })
    };
    let mut all = survey.candidates.iter().filter(fits);
    let by_pods = all
        .clone()
        .find(|own| *own.workload.as_ref().unwrap_or(&own.name) == name);
    Some(
        by_pods
            .or_else(|| all.find(|own| own.name == name))?
            .series
            .clone(),
    )
}

/// One search at a time, for all objects, and apart from the controller's loop.
#[derive(Default)]
pub(super) struct Searches {
    running: Option<AbortOnDropHandle<Result<Survey, DiscoverError>>>,
    ended_at: Option<Instant>,
    /// In intervals.
    rest: u32,
    /// Why the last one failed.
    pub failure: Option<DiscoverError>,
}

impl Searches {
    /// A new object should not wait for a long rest to end.
    pub(super) fn hurry(&mut self) {
        self.rest = 1;
    }

    pub(super) fn start_if_due(
        &mut self,
        server: &Endpoint,
        outbound: &Outbound,
        now: Timestamp,
        interval: Duration,
    ) {
        if self.running.is_none()
            && (self.ended_at).is_none_or(|at| at.elapsed() >= interval * self.rest)
        {
            let (server, outbound) = (server.clone(), outbound.clone());
            let search = async move { discover::survey(&server, &outbound, now).await };
            self.running = Some(AbortOnDropHandle::new(tokio::spawn(search)));
            self.rest = (2 * self.rest).clamp(1, LONGEST_REST);
        }
    }

    pub(super) fn result(&mut self) -> Option<Survey> {
        let ended = self.running.as_mut()?.now_or_never()?;
        (self.running, self.ended_at) = (None, Some(Instant::now()));
        let result = ended.ok()?;
        if let (Err(cause), None) = (&result, &self.failure) {
            tracing::warn!(%cause, "no series can be discovered");
        }
        self.failure = result.as_ref().err().cloned();
        result.ok()
    }
}
