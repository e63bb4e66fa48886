//! The listening socket, from binding to draining.

use std::io::{self, ErrorKind, Write};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::access::{Access, Peer};
use super::limits::{CONNECTIONS, Capacity, READ_TIME};
use super::problem::{MEDIA_TYPE, Problem};
use super::tls::{Tls, TlsError};
use super::tokens::TokenFileError;
use super::{App, AppState, Tokens, connection, metrics, routes};
use crate::config::server::{Role, ServerConfig};
use crate::daemon::Handle;

/// How long a stop waits for the requests in hand. The loop's own stop comes after it.
const DRAIN_TIME: Duration = Duration::from_secs(3);
/// Out of file descriptors, accepting fails at once, and would take a whole core.
const PAUSE_AFTER_FAILED_ACCEPT: Duration = Duration::from_millis(100);

/// Why the server cannot start.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ServerError {
    #[error("server.{}_token_file: {cause}", role.name())]
    TokenFile { role: Role, cause: TokenFileError },
    #[error("server.{0}")]
    Tls(#[from] TlsError),
    #[error("cannot listen on {address}: {cause}; {}", mend(cause))]
    Listen {
        address: SocketAddr,
        cause: io::Error,
    },
}

fn mend(cause: &io::Error) -> &'static str {
    match cause.kind() {
        ErrorKind::AddrInUse => "stop the program that uses it, or choose another port",
        _ => "choose another address",
    }
}

/// Reads the token and TLS files, and binds nothing.
pub(crate) fn check(config: &ServerConfig) -> Result<(), ServerError> {
    read_files(config).map(drop)
}

fn read_files(config: &ServerConfig) -> Result<Option<Tls>, ServerError> {
    for (role, file) in &config.token_files {
        Tokens::check(file).map_err(|cause| ServerError::TokenFile { role: *role, cause })?;
    }
    let open = |files| Tls::open(files, "http/1.1");
    Ok(config.tls.as_ref().map(open).transpose()?)
}

pub(crate) struct Server {
    listener: TcpListener,
    address: SocketAddr,
    tls: Option<Tls>,
    /// As it was at binding.
    config: ServerConfig,
}

impl Server {
    pub(crate) async fn bind(config: &ServerConfig) -> Result<Self, ServerError> {
        let tls = read_files(config)?;
        let failed = |cause| ServerError::Listen {
            address: config.listen,
            cause,
        };
        let listener = TcpListener::bind(config.listen).await.map_err(failed)?;
        Ok(Self {
            address: listener.local_addr().map_err(failed)?,
            listener,
            tls,
            config: config.clone(),
        })
    }

    pub(crate) fn url(&self) -> String {
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        format!("{scheme}://{}", self.address)
    }

    /// Serves until `shutdown`, then lets the requests in hand finish.
    pub(crate) async fn serve(mut self, daemon: Handle, shutdown: CancellationToken) {
        let mut reloads = daemon.watch_config();
        reloads.mark_changed();
        let app = Arc::new(AppState {
            daemon,
            access: Access::new(self.config.clone()),
            capacity: Capacity::new(),
            requests: metrics::RequestCounts::default(),
            shutdown,
        });
        let router = routes::router(&app);
        let connections = TaskTracker::new();
        loop {
            let accepted = tokio::select! {
                biased;
                () = app.shutdown.cancelled() => break,
                Ok(()) = reloads.changed() => {
                    app.access.reconfigure(app.daemon.config().server.clone());
                    continue;
                }
                accepted = self.listener.accept() => accepted,
            };
            match accepted {
                Ok((stream, _)) if connections.len() >= CONNECTIONS => self.turn_away(stream),
                Ok((stream, peer)) => {
                    connections.spawn(self.converse(stream, Peer(peer), router.clone(), &app));
                }
                Err(cause) => {
                    tracing::warn!(%cause, "cannot accept a connection");
                    tokio::time::sleep(PAUSE_AFTER_FAILED_ACCEPT).await;
                }
            }
        }
        drop(self);
        connections.close();
        if timeout(DRAIN_TIME, connections.wait()).await.is_err() {
            tracing::warn!(open = connections.len(), "connections were cut short");
        }
    }

    fn converse(
        &mut self,
        stream: TcpStream,
        peer: Peer,
        router: axum::Router,
        app: &App,
    ) -> impl Future<Output = ()> + use<> {
        let config = app.access.config();
        let tls = self.tls.as_mut();
        let acceptor = tls.map(|tls| tls.acceptor(config.tls.as_ref()));
        let shutdown = app.shutdown.clone();
        async move {
            // Only a matter of latency, and it fails only on a connection that is already gone.
            let _ = stream.set_nodelay(true);
            let Some(acceptor) = acceptor else {
                return connection::serve(stream, peer, router, &shutdown).await;
            };
            match timeout(READ_TIME, acceptor.accept(stream)).await {
                Ok(Ok(stream)) => connection::serve(stream, peer, router, &shutdown).await,
                _ => tracing::debug!(peer = %peer.0, "a TLS handshake failed"),
            }
        }
    }

    /// Says why if that costs no waiting and no handshake, and hangs up.
    fn turn_away(&self, stream: TcpStream) {
        let (None, Ok(mut stream)) = (&self.tls, stream.into_std()) else {
            return;
        };
        let problem = Problem::busy(&format!("{CONNECTIONS} connections are open"));
        let body = serde_json::json!(problem).to_string();
        let reply = format!(
            "HTTP/1.1 429 Too Many Requests\r\ncontent-type: {MEDIA_TYPE}\r\nretry-after: 1\r\n\
             connection: close\r\ncontent-length: {}\r\n\r\n{body}",
            body.len()
        );
        let _ = stream.write_all(reply.as_bytes());
    }
}
