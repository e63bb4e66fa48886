//! A Kubernetes API server, with one client for all the pools that it runs.

mod connection;

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use http_body_util::{BodyExt, Limited};
use hyper::header::{ACCEPT, CONTENT_TYPE, USER_AGENT};
use hyper::{Method, Request, StatusCode};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tokio::time::Instant;

use self::connection::Connection;
use super::files::{Version, version_of};
use super::proxy::ProxyError;
use super::{AGENT, FileError, Outbound, excerpt, locked, retry_after};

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
    connection: Connection,
    version: Version,
    /// The server refused the credentials, so they are read again.
    is_spent: AtomicBool,
    autoscalers: Mutex<HashMap<String, Arc<tokio::sync::Mutex<Listing>>>>,
}

/// Why a call to the API server came to nothing. `call` is its method and path.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub(crate) enum ApiError {
    #[error(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    Proxy(#[from] ProxyError),
    #[error("provisiond does not seem to run in a pod ({0}); set kubeconfig")]
    NotInPod(String),
    #[error("{0} is not a kubeconfig in YAML")]
    NotKubeconfig(PathBuf),
    #[error("{file} cannot be used: {cause}")]
    UnusableKubeconfig { file: PathBuf, cause: String },
    #[error(
        "no credentials for the API server could be had; check the kubeconfig's user, its token file or its plug-in"
    )]
    NoCredentials,
    #[error("the API server cannot be reached{route}: {cause}")]
    Unreachable { route: String, cause: String },
    #[error("{call} broke off: {cause}")]
    BrokeOff { call: String, cause: String },
    #[error("the reply to {call} is not what Kubernetes sends")]
    Foreign { call: String },
    #[error("the API server answered {call} with {status}{}", message.as_ref().map(|text| format!(": {text}")).unwrap_or_default())]
    Refused {
        call: String,
        status: StatusCode,
        message: Option<String>,
        retry_after: Option<f64>,
    },
}

impl ApiError {
    /// `None` unless the server refused the call.
    pub(crate) fn status(&self) -> Option<StatusCode> {
        match self {
            Self::Refused { status, .. } => Some(*status),
            _ => None,
        }
    }

    /// Whether the thing may not be read or does not exist, which asking again will not change.
    pub(crate) fn is_out_of_reach(&self) -> bool {
        matches!(
            self.status(),
            Some(StatusCode::FORBIDDEN | StatusCode::NOT_FOUND)
        )
    }
}

/// A HorizontalPodAutoscaler, and what it scales.
pub(crate) struct Autoscaler {
    pub name: String,
    pub target_kind: String,
    pub target_name: String,
}

impl Outbound {
    pub(crate) async fn cluster(&self, access: &Access) -> Result<Arc<Cluster>, ApiError> {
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
            connection: Connection::open(access).await?,
            version,
            is_spent: AtomicBool::new(false),
            autoscalers: Mutex::default(),
        };
        Ok(Arc::clone(known.insert(Arc::new(cluster))))
    }
}

impl Cluster {
    pub(crate) fn default_namespace(&self) -> &str {
        self.connection.client.default_namespace()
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
        let call = format!("{method} {}", path.split('?').next().unwrap_or(path));
        let broke_off = |cause: String| ApiError::BrokeOff {
            call: call.clone(),
            cause,
        };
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
            .map_err(|error| broke_off(error.to_string()))?;
        let response = self
            .connection
            .client
            .send(request)
            .await
            .map_err(|error| {
                // An expired client certificate fails the handshake, and never gets a 401.
                self.is_spent.store(true, Ordering::Relaxed);
                connection::explain(&error, self.connection.proxy.as_ref())
            })?;
        let (head, body) = response.into_parts();
        let body = Limited::new(body, LARGEST_REPLY).collect().await;
        let body = body
            .map_err(|error| broke_off(error.to_string()))?
            .to_bytes();
        if head.status.is_success() {
            return serde_json::from_slice(&body).map_err(|_| ApiError::Foreign { call });
        }
        if head.status == StatusCode::UNAUTHORIZED {
            self.is_spent.store(true, Ordering::Relaxed);
        }
        let status: Value = serde_json::from_slice(&body).unwrap_or(json!({}));
        let message = status["message"]
            .as_str()
            .filter(|_| status["kind"] == "Status");
        Err(ApiError::Refused {
            call,
            status: head.status,
            message: message.map(excerpt),
            retry_after: retry_after(&head.headers),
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
        if found.as_ref().err().is_none_or(ApiError::is_out_of_reach) {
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
