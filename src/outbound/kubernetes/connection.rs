//! From a kubeconfig or a service account to a client.

use std::path::Path;
use std::sync::Arc;

use hyper::header::{HeaderValue, USER_AGENT};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::legacy::connect::proxy::Tunnel;
use hyper_util::rt::TokioExecutor;
use kube::client::ConfigExt;
use kube::config::{KubeConfigOptions, Kubeconfig, KubeconfigError};
use reqwest::Url;
use tower::{BoxError, ServiceBuilder};

use super::{Access, ApiError, LARGEST_REPLY};
use crate::outbound::files::{off_thread, small_file};
use crate::outbound::proxy::{Proxy, ProxyError, route_in_words};
use crate::outbound::{AGENT, Secret, crypto_provider, excerpt, root_cause};

pub(super) struct Connection {
    pub client: kube::Client,
    pub proxy: Option<Proxy>,
}

impl Connection {
    /// A pod reaches its own cluster without a proxy.
    pub(super) async fn open(access: &Access) -> Result<Self, ApiError> {
        let not_in_pod =
            |error: kube::config::InClusterError| ApiError::NotInPod(error.to_string());
        let (mut config, proxy) = match &access.kubeconfig {
            Some(file) => from_kubeconfig(file, access.context.clone()).await?,
            None => (kube::Config::incluster().map_err(not_in_pod)?, None),
        };
        // Its own retries would go on after leadership is lost.
        config.default_retry = false;
        (config.headers).push((USER_AGENT, HeaderValue::from_static(AGENT)));
        // kube takes the process's provider; one that is already there is as good.
        let _ = Arc::unwrap_or_clone(crypto_provider()).install_default();
        // A credential plug-in runs here, and blocks.
        let build = move || {
            let client = match &proxy {
                Some(proxy) => tunnelled(&config, proxy)?,
                None => config.try_into().map_err(|error| explain(&error, None))?,
            };
            Ok(Self { client, proxy })
        };
        let built = tokio::task::spawn_blocking(build).await;
        built.map_err(|error| explain(&error, None))?
    }
}

async fn from_kubeconfig(
    file: &Path,
    context: Option<String>,
) -> Result<(kube::Config, Option<Proxy>), ApiError> {
    let unusable = |cause: String| ApiError::UnusableKubeconfig {
        file: file.to_owned(),
        cause,
    };
    let unloadable = |error| match error {
        // The parser would quote the file, tokens and all.
        KubeconfigError::Parse(_) => ApiError::NotKubeconfig(file.to_owned()),
        error => unusable(error.to_string()),
    };
    off_thread(|file| small_file(file, LARGEST_REPLY as u64), file).await?;
    let mut kubeconfig = Kubeconfig::read_from(file).map_err(unloadable)?;
    let named_proxy = take_proxy(&mut kubeconfig, context.as_ref());
    let options = KubeConfigOptions {
        context,
        ..KubeConfigOptions::default()
    };
    let config = kube::Config::from_custom_kubeconfig(kubeconfig, &options).await;
    let mut config = config.map_err(unloadable)?;
    config.proxy_url = None;
    let server = Url::parse(&config.cluster_url.to_string());
    let server = server.map_err(|_| unusable("its `server` is not a URL".to_owned()))?;
    Ok((config, Proxy::to(&server, named_proxy.as_ref())?))
}

/// Keeps the proxy from kube, which quotes its password in errors, and refuses a `NO_PROXY` that
/// ends in a comma.
fn take_proxy(kubeconfig: &mut Kubeconfig, context: Option<&String>) -> Option<Secret> {
    let context = context.or(kubeconfig.current_context.as_ref())?;
    let context = kubeconfig
        .contexts
        .iter()
        .find(|own| own.name == *context)?;
    let name = &context.context.as_ref()?.cluster;
    let cluster = kubeconfig
        .clusters
        .iter_mut()
        .find(|own| own.name == *name)?;
    let cluster = cluster.cluster.as_mut()?;
    let named = cluster.proxy_url.take().filter(|url| !url.is_empty());
    named.map(Secret::new)
}

fn tunnelled(config: &kube::Config, proxy: &Proxy) -> Result<kube::Client, ApiError> {
    if proxy.url.expose().scheme() != "http" {
        return Err(ProxyError::Unsupported(proxy.setting).into());
    }
    let address = proxy.url.origin().parse();
    let address = address.map_err(|_| ProxyError::Malformed(proxy.setting))?;
    let mut tunnel = Tunnel::new(address, HttpConnector::new());
    if let Some(authorization) = proxy.authorization() {
        tunnel = tunnel.with_auth(authorization);
    }
    let unusable = |error: kube::Error| explain(&error, None);
    let connector = config.rustls_https_connector_with_connector(tunnel);
    let client = Client::builder(TokioExecutor::new()).build(connector.map_err(unusable)?);
    let service = ServiceBuilder::new()
        .layer(config.base_uri_layer())
        .option_layer(config.auth_layer().map_err(unusable)?)
        .layer(config.extra_headers_layer().map_err(unusable)?)
        .map_err(BoxError::from)
        .service(client);
    Ok(kube::Client::new(service, &config.default_namespace))
}

pub(super) fn explain(
    error: &(dyn std::error::Error + 'static),
    proxy: Option<&Proxy>,
) -> ApiError {
    let mut chain = std::iter::successors(Some(error), |&own| own.source());
    // A credential plug-in's error quotes its output, which may be the token.
    if chain.any(|cause| cause.is::<kube::client::AuthError>()) {
        return ApiError::NoCredentials;
    }
    ApiError::Unreachable {
        route: route_in_words(proxy),
        cause: excerpt(&root_cause(error)),
    }
}
