//! The calls about one workload.

use std::fmt;
use std::sync::Arc;

use hyper::{Method, StatusCode};
use k8s_openapi::api::autoscaling::v1 as autoscaling;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::APIResourceList;
use kube::core::DynamicObject;
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::json;

use crate::config::executor::KubernetesConfig;
use crate::execute::Setback;
use crate::outbound::kubernetes::{
    ApiError, Autoscaler, BUILT_IN_KINDS, Collection, Digest, Link, Workload,
};

pub(super) struct Target {
    pub link: Arc<Link>,
    pub config: Arc<KubernetesConfig>,
    pub namespace: String,
    plural: String,
}

pub(super) struct Scale {
    pub count: u32,
    /// The workload's, when it was read.
    pub version: Option<String>,
}

pub(super) async fn namespace(link: &Link, config: &KubernetesConfig) -> Result<String, ApiError> {
    Ok(match &config.namespace {
        Some(namespace) => namespace.clone(),
        None => link.cluster().await?.default_namespace().to_owned(),
    })
}

fn is_built_in(config: &KubernetesConfig) -> bool {
    let mut kinds = BUILT_IN_KINDS.iter();
    kinds.any(|own| own.kind == config.kind && own.api_version == config.api_version)
}

impl Target {
    pub(super) async fn find(
        link: &Arc<Link>,
        config: &Arc<KubernetesConfig>,
    ) -> Result<Self, Setback> {
        Ok(Self {
            namespace: namespace(link, config).await?,
            plural: match is_built_in(config) {
                true => format!("{}s", config.kind.to_lowercase()),
                false => plural(link, config).await?,
            },
            link: Arc::clone(link),
            config: Arc::clone(config),
        })
    }

    pub(super) fn is_built_in(&self) -> bool {
        is_built_in(&self.config)
    }

    /// Whether a status without `readyReplicas` is known to mean none.
    pub(super) fn omits_zero(&self) -> bool {
        self.is_built_in() || self.config.api_version.starts_with("argoproj.io/")
    }

    pub(super) fn workloads(&self) -> Collection {
        Collection {
            api_version: self.config.api_version.clone(),
            plural: self.plural.clone(),
            namespace: Some(self.namespace.clone()),
        }
    }

    pub(super) fn autoscalers(&self) -> Collection {
        Collection {
            api_version: "autoscaling/v1".to_owned(),
            plural: "horizontalpodautoscalers".to_owned(),
            ..self.workloads()
        }
    }

    fn path(&self) -> String {
        format!("{}/{}", self.workloads().path(), self.config.name)
    }

    pub(super) async fn scale(&self) -> Result<Scale, Setback> {
        let path = format!("{}/scale", self.path());
        let scale: autoscaling::Scale =
            get(&self.link, &path).await.map_err(|error| match &error {
                ApiError::Refused {
                    status: StatusCode::INTERNAL_SERVER_ERROR,
                    message: Some(message),
                    ..
                } if message.contains("spec replicas field") => Setback::NoCount(self.to_string()),
                _ => error.into(),
            })?;
        // A count of zero is left out of the reply, so first make sure that it is a scale at all.
        if scale.metadata.name.is_none() {
            let call = format!("GET {path}");
            return Err(ApiError::Foreign { call }.into());
        }
        let count = scale.spec.and_then(|spec| spec.replicas).unwrap_or(0);
        Ok(Scale {
            count: count.try_into().unwrap_or(0),
            version: scale.metadata.resource_version,
        })
    }

    /// With the version, a count that someone set since the read is never overwritten unseen.
    pub(super) async fn set(
        &self,
        count: u32,
        version: Option<String>,
        options: &str,
    ) -> Result<(), ApiError> {
        let path = format!("{}/scale?fieldManager=provisiond{options}", self.path());
        let mut patch = json!({"spec": {"replicas": count}});
        if let Some(version) = version {
            patch["metadata"] = json!({"resourceVersion": version});
        }
        let _turn = self.link.turn().await;
        let cluster = self.link.cluster().await?;
        let reply = cluster.call::<IgnoredAny>(Method::PATCH, &path, Some(patch));
        reply.await.map(drop)
    }

    pub(super) async fn read(&self) -> Result<Workload, ApiError> {
        get(&self.link, &self.path()).await.map(Workload::of)
    }

    /// Other kinds' owners, such as operators, often leave the count to an autoscaler.
    pub(super) fn check_owner(&self, workload: &Workload) -> Result<(), Setback> {
        match &workload.owner {
            Some(owner) if self.is_built_in() && self.config.kind.starts_with("Replica") => {
                Err(Setback::Owned {
                    target: self.to_string(),
                    owner: owner.clone(),
                })
            }
            _ => Ok(()),
        }
    }

    pub(super) fn is_scaled_by(&self, autoscaler: &Autoscaler) -> bool {
        autoscaler.scales(
            &self.config.api_version,
            &self.config.kind,
            &self.config.name,
        )
    }

    pub(super) fn yielding_to(&self, rival: &Autoscaler) -> Setback {
        Setback::Rival {
            autoscaler: rival.name.clone(),
            target: self.to_string(),
        }
    }

    /// Says so if a HorizontalPodAutoscaler scales the target.
    pub(super) async fn rival(&self) -> Result<Option<Setback>, ApiError> {
        #[derive(Deserialize)]
        struct List {
            items: Option<Vec<DynamicObject>>,
        }
        // At resourceVersion 0 the server answers from its cache, whole and unpaged.
        let path = format!("{}?resourceVersion=0", self.autoscalers().path());
        let list: List = get(&self.link, &path).await?;
        let mut all = list.items.into_iter().flatten().map(Autoscaler::of);
        let rival = all.find(|own| self.is_scaled_by(own));
        Ok(rival.map(|rival| self.yielding_to(&rival)))
    }
}

impl fmt::Display for Target {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}/{}", self.config.kind, self.config.name)
    }
}

async fn get<T: DeserializeOwned>(link: &Link, path: &str) -> Result<T, ApiError> {
    let _turn = link.turn().await;
    link.cluster().await?.get(path).await
}

/// The kind's name in paths.
async fn plural(link: &Link, config: &KubernetesConfig) -> Result<String, Setback> {
    let KubernetesConfig {
        kind, api_version, ..
    } = config;
    let resources = match get::<APIResourceList>(link, &Collection::root(api_version)).await {
        Err(error) if error.status() == Some(StatusCode::NOT_FOUND) => {
            return Err(Setback::UnknownApi(api_version.clone()));
        }
        list => list?.resources,
    };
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
