//! KEDA's external scaler: a gRPC service from which KEDA pulls each pool's replica count.

mod messages;
mod scaler;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use hyper::server::conn::http2;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use self::scaler::Scaler;
use crate::api::tls::{Tls, TlsError};
use crate::config::keda::KedaConfig;
use crate::daemon::Handle;

/// KEDA shares one connection among all its ScaledObjects.
const MOST_CONNECTIONS: usize = 64;
/// Each `external-push` trigger keeps a call open.
const MOST_CALLS_A_CONNECTION: u32 = 16_384;
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Debug, thiserror::Error)]
pub(crate) enum KedaError {
    #[error("keda.{0}")]
    Tls(#[from] TlsError),
    #[error("keda.listen: cannot listen on {address}: {cause}; choose another address")]
    Listen {
        address: SocketAddr,
        cause: std::io::Error,
    },
}

pub(crate) struct Server {
    listener: TcpListener,
    address: SocketAddr,
    tls: Option<Tls>,
}

impl Server {
    pub(crate) async fn bind(config: &KedaConfig) -> Result<Self, KedaError> {
        let tls = load_tls(config)?;
        let refused = |cause| KedaError::Listen {
            address: config.listen,
            cause,
        };
        let listener = TcpListener::bind(config.listen).await.map_err(refused)?;
        Ok(Self {
            address: listener.local_addr().map_err(refused)?,
            listener,
            tls,
        })
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.address
    }

    /// Calls that are open at `shutdown` are cut: KEDA asks again, and holds meanwhile.
    pub(crate) async fn serve(mut self, daemon: Handle, shutdown: CancellationToken) {
        let scaler = Arc::new(Scaler::new(daemon.clone()));
        let _forwarding = AbortOnDropHandle::new(tokio::spawn(daemon.clone().forward_keda_calls()));
        let mut connections = JoinSet::new();
        while let Some(accepted) = shutdown.run_until_cancelled(self.listener.accept()).await {
            while connections.try_join_next().is_some() {}
            match accepted {
                Ok(_) if connections.len() >= MOST_CONNECTIONS => {}
                Ok((stream, _)) => {
                    let config = daemon.config();
                    let files = config.keda.as_ref().and_then(|keda| keda.tls.as_ref());
                    let acceptor = self.tls.as_mut().map(|tls| tls.acceptor(files));
                    connections.spawn(greet(stream, acceptor, Arc::clone(&scaler)));
                }
                Err(cause) => {
                    tracing::warn!(%cause, "cannot accept a connection from KEDA");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            }
        }
    }
}

/// Reads the files that the section names, without listening.
pub(crate) fn check(config: &KedaConfig) -> Result<(), KedaError> {
    load_tls(config).map(drop)
}

fn load_tls(config: &KedaConfig) -> Result<Option<Tls>, KedaError> {
    let loaded = config.tls.as_ref().map(|files| Tls::open(files, "h2"));
    Ok(loaded.transpose()?)
}

async fn greet(stream: TcpStream, acceptor: Option<TlsAcceptor>, scaler: Arc<Scaler>) {
    // Only a matter of latency.
    let _ = stream.set_nodelay(true);
    let Some(acceptor) = acceptor else {
        return converse(stream, scaler).await;
    };
    if let Ok(Ok(stream)) = timeout(PATIENCE, acceptor.accept(stream)).await {
        converse(stream, scaler).await;
    }
}

async fn converse(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    scaler: Arc<Scaler>,
) {
    let called = CancellationToken::new();
    let service = hyper::service::service_fn(|request| {
        called.cancel();
        Arc::clone(&scaler).answer(request)
    });
    let connection = http2::Builder::new(TokioExecutor::new())
        .timer(TokioTimer::new())
        .keep_alive_interval(6 * PATIENCE)
        .keep_alive_timeout(PATIENCE)
        .max_concurrent_streams(MOST_CALLS_A_CONNECTION)
        .serve_connection(TokioIo::new(stream), service);
    // A client that connects and never calls would keep one of the few places.
    tokio::select! {
        _ = connection => {}
        Err(_) = timeout(PATIENCE, called.cancelled()) => {}
    }
}
