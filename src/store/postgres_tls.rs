//! TLS to PostgreSQL, with the `sslmode` values that its own clients know.

use std::path::Path;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};
pub(super) use tokio_postgres_rustls::MakeRustlsConnect as Connector;

use super::StoreError;

/// Also gives the URL in the terms that the driver knows, which has no `verify-` modes.
pub(super) fn connector(
    url: &str,
    ca_file: Option<&Path>,
) -> Result<(String, Connector), StoreError> {
    let (base, query) = url.rsplit_once('?').unwrap_or((url, ""));
    let mut parameters: Vec<&str> = query
        .split('&')
        .filter(|parameter| !parameter.is_empty())
        .collect();
    let asks_to_verify =
        |parameter: &&str| matches!(*parameter, "sslmode=verify-ca" | "sslmode=verify-full");
    let verifies = ca_file.is_some() || parameters.iter().any(asks_to_verify);
    if verifies {
        if parameters.contains(&"sslmode=disable") {
            return Err(StoreError::Unavailable(
                "`ca_file` under [state] needs TLS; remove it or sslmode=disable".to_owned(),
            ));
        }
        parameters.retain(|parameter| !parameter.starts_with("sslmode="));
        parameters.push("sslmode=require");
    }

    let provider = crate::outbound::crypto_provider();
    let algorithms = provider.signature_verification_algorithms;
    let builder = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|error| StoreError::Unavailable(error.to_string()))?;
    let builder = match verifies {
        true => builder.with_root_certificates(roots(ca_file)?),
        false => builder
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(AnyCertificate(algorithms))),
    };
    let mut tls = builder.with_no_client_auth();
    tls.alpn_protocols = vec![b"postgresql".to_vec()];
    Ok((
        format!("{base}?{}", parameters.join("&")),
        Connector::new(tls),
    ))
}

fn roots(ca_file: Option<&Path>) -> Result<RootCertStore, StoreError> {
    let certificates = match ca_file {
        None => rustls_native_certs::load_native_certs().certs,
        Some(file) => {
            let pem = crate::outbound::pem_in(file).map_err(StoreError::Unavailable)?;
            CertificateDer::pem_slice_iter(pem.as_bytes())
                .flatten()
                .collect()
        }
    };
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates);
    if roots.is_empty() {
        let place = ca_file.map_or("the system's store".into(), Path::to_string_lossy);
        return Err(StoreError::Unavailable(format!(
            "{place} has no certificate; set `ca_file` under [state] to a PEM file"
        )));
    }
    Ok(roots)
}

/// `prefer` and `require` encrypt without checking who the server is, as in libpq.
#[derive(Debug)]
struct AnyCertificate(WebPkiSupportedAlgorithms);

impl ServerCertVerifier for AnyCertificate {
    fn verify_server_cert(
        &self,
        _: &CertificateDer,
        _: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signed, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signed, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
