//! The server's certificate, read again when its files change.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::time::Instant;
use tokio_rustls::TlsAcceptor;

use crate::config::server::TlsFiles;
use crate::outbound::{Secret, pem_in};

/// A renewal is taken up at once, yet a flood of connections does not read the files for each.
const READ_AGAIN_AFTER: Duration = Duration::from_secs(1);

/// The certificate chain and the key, in PEM.
type Pem = (Secret, Secret);

/// Each message starts with the key at fault, for the caller to put its section before.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub(crate) enum TlsError {
    #[error("tls.{key}: {cause}")]
    Unreadable { key: &'static str, cause: String },
    #[error("tls.cert_file: {} holds no certificate; give the chain in PEM", .0.display())]
    NoCertificate(PathBuf),
    #[error("tls.key_file: {} holds no key; give an unencrypted one in PEM", .0.display())]
    NoKey(PathBuf),
    #[error("tls: {} and {} cannot be used together: {cause}; give the key of the chain's first certificate", cert_file.display(), key_file.display())]
    Mismatch {
        cert_file: PathBuf,
        key_file: PathBuf,
        cause: rustls::Error,
    },
}

pub(crate) struct Tls {
    protocol: &'static str,
    acceptor: TlsAcceptor,
    /// As last read, whether or not it could be used.
    pem: Result<Pem, TlsError>,
    read_at: Instant,
}

impl Tls {
    /// `protocol` is what ALPN offers.
    pub(crate) fn open(files: &TlsFiles, protocol: &'static str) -> Result<Self, TlsError> {
        let pem = read(files)?;
        Ok(Self {
            protocol,
            acceptor: acceptor(files, &pem, protocol)?,
            pem: Ok(pem),
            read_at: Instant::now(),
        })
    }

    /// A renewal replaces two files one after the other, so a pair that does not fit is passed over.
    pub(crate) fn acceptor(&mut self, files: Option<&TlsFiles>) -> TlsAcceptor {
        if let Some(files) = files.filter(|_| self.read_at.elapsed() >= READ_AGAIN_AFTER) {
            self.read_at = Instant::now();
            let pem = read(files);
            if pem != self.pem {
                match pem
                    .clone()
                    .and_then(|pem| acceptor(files, &pem, self.protocol))
                {
                    Ok(renewed) => self.acceptor = renewed,
                    Err(cause) => tracing::warn!(%cause, "the previous certificate stays in use"),
                }
                self.pem = pem;
            }
        }
        self.acceptor.clone()
    }
}

fn read(files: &TlsFiles) -> Result<Pem, TlsError> {
    let read = |key, file: &Path| {
        pem_in(file).map_err(|cause| TlsError::Unreadable {
            key,
            cause: cause.to_string(),
        })
    };
    Ok((
        read("cert_file", &files.cert_file)?,
        read("key_file", &files.key_file)?,
    ))
}

// The parser's own errors are left out, as they may quote the key.
fn acceptor(files: &TlsFiles, (chain, key): &Pem, protocol: &str) -> Result<TlsAcceptor, TlsError> {
    let chain = CertificateDer::pem_slice_iter(chain.expose().as_bytes())
        .collect::<Result<Vec<_>, _>>()
        .ok()
        .filter(|chain| !chain.is_empty())
        .ok_or_else(|| TlsError::NoCertificate(files.cert_file.clone()))?;
    let key = PrivateKeyDer::from_pem_slice(key.expose().as_bytes())
        .map_err(|_| TlsError::NoKey(files.key_file.clone()))?;
    let provider = crate::outbound::crypto_provider();
    let mut config = rustls::ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
        .map_err(|cause| TlsError::Mismatch {
            cert_file: files.cert_file.clone(),
            key_file: files.key_file.clone(),
            cause,
        })?;
    config.alpn_protocols = vec![protocol.into()];
    Ok(Arc::new(config).into())
}
