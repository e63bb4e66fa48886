//! Sets the replicas of anything that has a `/scale` subresource.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use hyper::{Method, StatusCode};
use k8s_openapi::api::autoscaling::v1::Scale;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::APIResourceList;
use serde_json::{Value, json};
use tokio::sync::Semaphore;

use super::ownership::Ownership;
use super::{Executor, Order, Report, Setback};
use crate::config::executor::KubernetesConfig;
use crate::model::units::counted;
use crate::model::{Execution, PoolSettings};
use crate::outbound::Outbound;
use crate::outbound::kubernetes::{ApiError, BUILT_IN_KINDS, Cluster};

const MOST_AT_ONCE: usize = 32;
/// The version also moves with the status, so a busy target loses a race now and then.
const TRIES: usize = 4;

pub(super) struct Kubernetes {
    config: Arc<KubernetesConfig>,
    outbound: Outbound,
    /// The kind's name in paths, once it is known.
    plural: Option<String>,
    ownership: Ownership,
}

/// The target, in a cluster that has been reached.
struct Target {
    cluster: Arc<Cluster>,
    namespace: String,
    path: String,
}

impl Target {
    /// The count, and the version at which it was read.
    async fn scale(&self) -> Result<(u32, Option<String>), ApiError> {
        let scale: Scale = self.cluster.get(&format!("{}/scale", self.path)).await?;
        // A count of zero is left out of the reply, so first make sure that it is a scale at all.
        if scale.metadata.name.is_none() {
            let call = format!("GET {}/scale", self.path);
            return Err(ApiError::Foreign { call });
        }
        let count = scale.spec.and_then(|spec| spec.replicas).unwrap_or(0);
        Ok((
            count.try_into().unwrap_or(0),
            scale.metadata.resource_version,
        ))
    }

    /// With the version, a count that someone set since the read is never overwritten unseen.
    async fn set(
        &self,
        count: u32,
        version: Option<String>,
        options: &str,
    ) -> Result<(), ApiError> {
        let path = format!("{}/scale?fieldManager=provisiond{options}", self.path);
        let mut patch = json!({"spec": {"replicas": count}});
        if let Some(version) = version {
            patch["metadata"] = json!({"resourceVersion": version});
        }
        self.cluster
            .call::<Value>(Method::PATCH, &path, Some(patch))
            .await
            .map(drop)
    }
}

/// What may not be read, or does not exist, is done without.
fn if_allowed<T>(result: Result<T, ApiError>) -> Result<Option<T>, ApiError> {
    match result {
        Err(error) if error.is_out_of_reach() => Ok(None),
        result => result.map(Some),
    }
}

impl Kubernetes {
    pub(super) fn new(config: &Arc<KubernetesConfig>, outbound: &Outbound) -> Self {
        Self {
            config: Arc::clone(config),
            outbound: outbound.clone(),
            plural: is_built_in(config).then(|| format!("{}s", config.kind.to_lowercase())),
            ownership: Ownership::default(),
        }
    }

    async fn target(&mut self) -> Result<Target, Setback> {
        let config = &self.config;
        let cluster = self.outbound.cluster(&config.access).await?;
        let root = if config.api_version.contains('/') {
            "apis"
        } else {
            "api"
        };
        let api = format!("/{root}/{}", config.api_version);
        let plural = match &self.plural {
            Some(plural) => plural,
            None => self.plural.insert(discover(&cluster, &api, config).await?),
        };
        let namespace = config
            .namespace
            .as_deref()
            .unwrap_or(cluster.default_namespace());
        Ok(Target {
            path: format!("{api}/namespaces/{namespace}/{plural}/{}", config.name),
            namespace: namespace.to_owned(),
            cluster,
        })
    }

    /// The scale's own status counts pods that are still starting, so the object is read too.
    async fn ready(&self, target: &Target) -> Result<Option<u32>, ApiError> {
        let object: Value = target.cluster.get(&target.path).await?;
        let count = object["status"]["readyReplicas"].as_u64();
        let count = count.or(is_built_in(&self.config).then_some(0));
        Ok(count.and_then(|count| count.try_into().ok()))
    }

    /// Says so if a HorizontalPodAutoscaler scales the target.
    async fn rival(&self, target: &Target) -> Result<Option<Setback>, ApiError> {
        let KubernetesConfig { kind, name, .. } = &*self.config;
        let all = target.cluster.autoscalers(&target.namespace).await?;
        let mut rivals = all
            .iter()
            .filter(|own| own.target_kind.eq_ignore_ascii_case(kind) && own.target_name == *name);
        Ok(rivals.next().map(|rival| Setback::Rival {
            autoscaler: rival.name.clone(),
            target: format!("{kind}/{name}"),
        }))
    }

    async fn steer(&mut self, order: &Order) -> Result<Report, Setback> {
        self.ownership.begin(order);
        let target = self.target().await?;
        let (result, requested) = match if_allowed(self.rival(&target).await)?.flatten() {
            Some(rival) => {
                let (found, _) = target.scale().await?;
                self.ownership.wrote(found);
                (Execution::Conflict(rival.to_string()), found)
            }
            None => {
                let requested = self.reconcile(&target, order).await?;
                (self.ownership.verdict(), requested)
            }
        };
        Ok(Report {
            result,
            requested: Some(requested),
            ready: if_allowed(self.ready(&target).await)?.flatten(),
        })
    }

    /// Returns the count that the target is left at.
    async fn reconcile(&mut self, target: &Target, order: &Order) -> Result<u32, ApiError> {
        let mut tries = 0;
        loop {
            let (found, version) = target.scale().await?;
            let Some(wanted) = self.ownership.see(order, found).filter(|own| *own != found) else {
                return Ok(found);
            };
            self.ownership.writing(wanted);
            tries += 1;
            let Err(error) = target.set(wanted, version, "").await else {
                self.ownership.wrote(wanted);
                return Ok(wanted);
            };
            if error
                .status()
                .is_some_and(|status| status.is_client_error())
            {
                self.ownership.wrote(found);
            }
            if error.status() != Some(StatusCode::CONFLICT) || tries == TRIES {
                return Err(error);
            }
        }
    }

    async fn try_out(&mut self) -> Result<String, Setback> {
        let target = self.target().await?;
        let (count, _) = target.scale().await?;
        // The server authorises and admits a dry run as it would the real thing, and stores nothing.
        target.set(count, None, "&dryRun=All").await?;
        let KubernetesConfig { kind, name, .. } = &*self.config;
        let mut lines = vec![format!(
            "{kind}/{name} in {} is set to {}, and may be scaled.",
            target.namespace,
            counted(count, "replica")
        )];
        lines.push(match if_allowed(self.ready(&target).await)? {
            Some(Some(ready)) => format!("{} ready.", counted(ready, "replica")),
            Some(None) => "Its status has no readyReplicas; let the source count them.".to_owned(),
            None => format!("Ready replicas are unknown; allow `get` on the {kind}."),
        });
        match if_allowed(self.rival(&target).await)? {
            Some(Some(rival)) => return Err(rival),
            Some(None) => {}
            None => lines.push(
                "Another autoscaler would go unnoticed; allow `list` on horizontalpodautoscalers."
                    .to_owned(),
            ),
        }
        Ok(lines.join("\n"))
    }
}

fn is_built_in(config: &KubernetesConfig) -> bool {
    let mut kinds = BUILT_IN_KINDS.iter();
    kinds.any(|own| own.kind == config.kind && own.api_version == config.api_version)
}

async fn discover(
    cluster: &Cluster,
    api: &str,
    config: &KubernetesConfig,
) -> Result<String, Setback> {
    let KubernetesConfig {
        kind, api_version, ..
    } = config;
    let resources = cluster.get::<APIResourceList>(api).await?.resources;
    let mut of_kind = resources
        .iter()
        .filter(|own| own.kind.eq_ignore_ascii_case(kind));
    let plural = of_kind.find(|own| own.namespaced && !own.name.contains('/'));
    let plural = &plural
        .ok_or_else(|| Setback::UnknownKind {
            api_version: api_version.clone(),
            kind: kind.clone(),
        })?
        .name;
    match resources
        .iter()
        .any(|own| own.name == format!("{plural}/scale"))
    {
        true => Ok(plural.clone()),
        false => Err(Setback::Unscalable { kind: kind.clone() }),
    }
}

impl Executor for Kubernetes {
    fn apply<'a>(&'a mut self, order: &'a Order) -> BoxFuture<'a, Result<Report, Setback>> {
        Box::pin(self.steer(order))
    }

    fn probe<'a>(&'a mut self, _: &'a PoolSettings) -> BoxFuture<'a, Result<String, Setback>> {
        Box::pin(self.try_out())
    }

    fn gate(&self) -> Option<Arc<Semaphore>> {
        let name = format!("kubernetes {:?}", self.config.access);
        Some(self.outbound.gate(&name, MOST_AT_ONCE))
    }
}
