//! A Kubernetes API server, with one client for all the pools that it runs.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use http_body_util::{BodyExt, Limited};
use hyper::header::{ACCEPT, CONTENT_TYPE, USER_AGENT};
use hyper::{Method, Request, StatusCode};
use kube::config::{KubeConfigOptions, Kubeconfig, KubeconfigError};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tokio::time::Instant;

use super::secret::{Version, version_of};
use super::secret::{off_thread, small_file};
use super::{AGENT, Outbound, excerpt, locked, retry_after, root_cause};

const LARGEST_REPLY: usize = 16 << 20;
const AUTOSCALERS_STAY_KNOWN: Duration = Duration::from_secs(30);

pub(crate) struct BuiltInKind {
    pub api_version: &'static str,
    pub kind: &'static str,
}

/// The scalable kinds that need no discovery, and whose status leaves out a `readyReplicas` of 0.
pub(crate) const BUILT_IN_KINDS: [BuiltInKind; 4] = [
    BuiltInKind {
        api_version: "apps/v1",
        kind: "Deployment",
    },
    BuiltInKind {
        api_version: "apps/v1",
        kind: "StatefulSet",
    },
    BuiltInKind {
        api_version: "apps/v1",
        kind: "ReplicaSet",
    },
    BuiltInKind {
        api_version: "v1",
        kind: "ReplicationController",
    },
];

/// Without a kubeconfig, the pod's own service account. `~/.kube/config` and `KUBECONFIG` are never
/// consulted: which cluster is scaled must not depend on who starts the daemon.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Access {
    pub kubeconfig: Option<PathBuf>,
    pub context: Option<String>,
}

/// Each under a lock of its own, so that a slow credential plug-in holds up only its cluster.
pub(super) type Clusters = Mutex<HashMap<Access, Arc<tokio::sync::Mutex<Option<Arc<Cluster>>>>>>;

type Listing = Option<(Instant, Result<Arc<[Autoscaler]>, ApiError>)>;

pub(crate) struct Cluster {
    client: kube::Client,
    version: Version,
    /// The server refused the credentials, so they are read again.
    is_spent: AtomicBool,
    autoscalers: Mutex<HashMap<String, Arc<tokio::sync::Mutex<Listing>>>>,
}

#[derive(Debug, Clone)]
pub(crate) struct ApiError {
    /// `None` when no reply came.
    pub status: Option<StatusCode>,
    pub retry_after: Option<f64>,
    pub text: String,
}

impl From<String> for ApiError {
    fn from(text: String) -> Self {
        Self {
            status: None,
            retry_after: None,
            text,
        }
    }
}

/// A HorizontalPodAutoscaler, and what it scales.
pub(crate) struct Autoscaler {
    pub name: String,
    pub target_kind: String,
    pub target_name: String,
}

impl Outbound {
    pub(crate) async fn cluster(&self, access: &Access) -> Result<Arc<Cluster>, String> {
        let version = match &access.kubeconfig {
            Some(file) => version_of(file).await,
            None => None,
        };
        let known = Arc::clone(locked(&self.clusters).entry(access.clone()).or_default());
        let mut known = known.lock().await;
        let is_current =
            |old: &&Arc<Cluster>| old.version == version && !old.is_spent.load(Ordering::Relaxed);
        if let Some(cluster) = known.as_ref().filter(is_current) {
            return Ok(Arc::clone(cluster));
        }
        let cluster = Cluster {
            client: connect(access).await?,
            version,
            is_spent: AtomicBool::new(false),
            autoscalers: Mutex::default(),
        };
        Ok(Arc::clone(known.insert(Arc::new(cluster))))
    }
}

async fn connect(access: &Access) -> Result<kube::Client, String> {
    let mut config = match &access.kubeconfig {
        Some(file) => from_kubeconfig(file, access.context.clone()).await?,
        None => kube::Config::incluster().map_err(|error| {
            format!("provisiond does not seem to run in a pod ({error}); set kubeconfig")
        })?,
    };
    // Its own retries would go on after leadership is lost.
    config.default_retry = false;
    // kube takes the process's provider; one that is already there is as good.
    let _ = Arc::unwrap_or_clone(super::crypto_provider()).install_default();
    // A credential plug-in runs here, and blocks.
    let built = tokio::task::spawn_blocking(|| kube::Client::try_from(config)).await;
    built
        .map_err(|error| error.to_string())?
        .map_err(|error| explain(&error))
}

async fn from_kubeconfig(file: &Path, context: Option<String>) -> Result<kube::Config, String> {
    let unusable = |error| match error {
        // The parser would quote the file, tokens and all.
        KubeconfigError::Parse(_) => format!("{} is not a kubeconfig in YAML", file.display()),
        error => format!("{} cannot be used: {error}", file.display()),
    };
    off_thread(|file| small_file(file, LARGEST_REPLY as u64), file).await?;
    let options = KubeConfigOptions {
        context,
        ..KubeConfigOptions::default()
    };
    let kubeconfig = Kubeconfig::read_from(file).map_err(unusable)?;
    kube::Config::from_custom_kubeconfig(kubeconfig, &options)
        .await
        .map_err(unusable)
}

fn explain(error: &kube::Error) -> String {
    let mut chain =
        std::iter::successors(Some(error as &dyn std::error::Error), |&own| own.source());
    // A credential plug-in's error quotes its output, which may be the token.
    if chain.any(|cause| cause.is::<kube::client::AuthError>()) {
        return "no credentials for the API server could be had; check the kubeconfig's user, its token file or its plug-in".to_owned();
    }
    format!(
        "the API server cannot be reached: {}",
        excerpt(&root_cause(error))
    )
}

impl Cluster {
    pub(crate) fn default_namespace(&self) -> &str {
        self.client.default_namespace()
    }

    pub(crate) async fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T, ApiError> {
        self.call(Method::GET, path, None).await
    }

    /// The body of a PATCH is a merge patch.
    pub(crate) async fn call<T: DeserializeOwned>(
        &self,
        method: Method,
        path: &str,
        body: Option<Value>,
    ) -> Result<T, ApiError> {
        let media_type = match method {
            Method::PATCH => "application/merge-patch+json",
            _ => "application/json",
        };
        let what = format!("{method} {}", path.split('?').next().unwrap_or(path));
        let body = body
            .map(|body| body.to_string().into_bytes())
            .unwrap_or_default();
        let request = Request::builder()
            .method(method)
            .uri(path)
            .header(USER_AGENT, AGENT)
            .header(ACCEPT, "application/json")
            .header(CONTENT_TYPE, media_type)
            .body(body.into())
            .map_err(|error| format!("{what} cannot be sent: {error}"))?;
        let response = self.client.send(request).await.map_err(|error| {
            // An expired client certificate fails the handshake, and never gets a 401.
            self.is_spent.store(true, Ordering::Relaxed);
            explain(&error)
        })?;
        let (head, body) = response.into_parts();
        let body = Limited::new(body, LARGEST_REPLY).collect().await;
        let body = body
            .map_err(|error| format!("the reply to {what} broke off: {error}"))?
            .to_bytes();
        if head.status.is_success() {
            let strange = |_| format!("the reply to {what} is not what Kubernetes sends").into();
            return serde_json::from_slice(&body).map_err(strange);
        }
        if head.status == StatusCode::UNAUTHORIZED {
            self.is_spent.store(true, Ordering::Relaxed);
        }
        let status: Value = serde_json::from_slice(&body).unwrap_or(json!({}));
        let message = status["message"]
            .as_str()
            .filter(|_| status["kind"] == "Status");
        let message = message
            .map(|text| format!(": {}", excerpt(text)))
            .unwrap_or_default();
        Err(ApiError {
            status: Some(head.status),
            retry_after: retry_after(&head.headers),
            text: format!(
                "the API server answered {what} with {}{message}",
                head.status
            ),
        })
    }

    /// As of up to half a minute ago.
    pub(crate) async fn autoscalers(&self, namespace: &str) -> Result<Arc<[Autoscaler]>, ApiError> {
        let listing = Arc::clone(
            locked(&self.autoscalers)
                .entry(namespace.to_owned())
                .or_default(),
        );
        let mut listing = listing.lock().await;
        if let Some((at, found)) = &*listing
            && at.elapsed() < AUTOSCALERS_STAY_KNOWN
        {
            return found.clone();
        }
        // At resourceVersion 0 the server answers from its cache, whole and unpaged.
        let path = format!(
            "/apis/autoscaling/v1/namespaces/{namespace}/horizontalpodautoscalers?resourceVersion=0"
        );
        let found = self.get::<List>(&path).await.map(List::autoscalers);
        let will_last = |error: &ApiError| {
            matches!(
                error.status,
                Some(StatusCode::FORBIDDEN | StatusCode::NOT_FOUND)
            )
        };
        if found.as_ref().err().is_none_or(will_last) {
            *listing = Some((Instant::now(), found.clone()));
        }
        found
    }
}

#[derive(Deserialize)]
struct List {
    items: Option<Vec<k8s_openapi::api::autoscaling::v1::HorizontalPodAutoscaler>>,
}

impl List {
    fn autoscalers(self) -> Arc<[Autoscaler]> {
        let each = self.items.into_iter().flatten().filter_map(|item| {
            let target = item.spec?.scale_target_ref;
            Some(Autoscaler {
                name: item.metadata.name?,
                target_kind: target.kind,
                target_name: target.name,
            })
        });
        each.collect()
    }
}
