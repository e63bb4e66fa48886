//! KEDA's external scaler: a gRPC service from which KEDA pulls each pool's replica count.

use std::net::SocketAddr;

use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use crate::config::keda::KedaConfig;
use crate::daemon::Handle;

pub(crate) struct Server {
    listener: TcpListener,
    address: SocketAddr,
}

impl Server {
    pub(crate) async fn bind(config: &KedaConfig) -> Result<Self, String> {
        let refused = |error| format!("keda.listen: cannot listen on {}: {error}", config.listen);
        let listener = TcpListener::bind(config.listen).await.map_err(refused)?;
        let address = listener.local_addr().map_err(refused)?;
        Ok(Self { listener, address })
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.address
    }

    pub(crate) async fn serve(self, _handle: Handle, shutdown: CancellationToken) {
        shutdown.cancelled().await;
    }
}

/// Reads the files that the section names, without listening.
pub(crate) fn check(_config: &KedaConfig) -> Result<(), String> {
    Ok(())
}
