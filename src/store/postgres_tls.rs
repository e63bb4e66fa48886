//! TLS to PostgreSQL.

use std::path::Path;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::WebPkiSupportedAlgorithms;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
};
pub(super) use tokio_postgres_rustls::MakeRustlsConnect as Connector;

use super::StoreError;
use super::postgres_url::Trust;

/// The tag of a certificate's version, which version 1 leaves out.
const VERSION: u8 = 0xa0;
/// The serial number, the signature's algorithm, the issuer, the validity and the subject.
const FIELDS_BEFORE_THE_KEY: usize = 5;

pub(super) fn connector(trust: &Trust) -> Result<Connector, StoreError> {
    let provider = crate::outbound::crypto_provider();
    let algorithms = provider.signature_verification_algorithms;
    let builder = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|error| StoreError::Unavailable(error.to_string()))?;
    let builder = match trust {
        Trust::System => builder.with_root_certificates(roots(None)?),
        Trust::File(file) => builder.with_root_certificates(roots(Some(file))?),
        Trust::Anyone => builder
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(AnyCertificate(algorithms))),
    };
    let mut tls = builder.with_no_client_auth();
    tls.alpn_protocols = vec![b"postgresql".to_vec()];
    Ok(Connector::new(tls))
}

fn roots(ca_file: Option<&Path>) -> Result<RootCertStore, StoreError> {
    let certificates = match ca_file {
        None => rustls_native_certs::load_native_certs().certs,
        Some(file) => {
            let pem = crate::outbound::pem_in(file)
                .map_err(|error| StoreError::Unavailable(error.to_string()))?;
            CertificateDer::pem_slice_iter(pem.expose().as_bytes())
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

/// Takes the first DER element off `bytes`, and gives its content.
fn take_element<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let (&[_tag, first], mut rest) = bytes.split_first_chunk()?;
    let mut length = usize::from(first);
    if let digits @ 1..=3 = length.saturating_sub(0x80) {
        let digits = rest.split_off(..digits)?.iter();
        length = digits.fold(0, |sum, digit| sum << 8 | usize::from(*digit));
    }
    let content = rest.split_off(..length)?;
    *bytes = rest;
    Some(content)
}

/// The key's algorithm, and the key. rustls reads only certificates of version 3, and the recipe in
/// PostgreSQL's manual makes version 1.
fn public_key(mut certificate: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut fields = take_element(&mut take_element(&mut certificate)?)?;
    for _ in 0..FIELDS_BEFORE_THE_KEY + usize::from(fields.first() == Some(&VERSION)) {
        take_element(&mut fields)?;
    }
    let mut key = take_element(&mut fields)?;
    let algorithm = take_element(&mut key)?;
    // A bit string starts with the number of its unused bits.
    Some((algorithm, take_element(&mut key)?.strip_prefix(&[0])?))
}

/// Checks only that the server has its certificate's key, on which SCRAM's channel binding rests.
#[derive(Debug)]
struct AnyCertificate(WebPkiSupportedAlgorithms);

impl AnyCertificate {
    fn verify(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        let (kind, key) = public_key(certificate).ok_or(CertificateError::BadEncoding)?;
        let of_scheme = self.0.mapping.iter().filter(|own| own.0 == signed.scheme);
        let is_signed = of_scheme.flat_map(|own| own.1).any(|algorithm| {
            algorithm.public_key_alg_id().as_ref() == kind
                && algorithm
                    .verify_signature(key, message, signed.signature())
                    .is_ok()
        });
        match is_signed {
            true => Ok(HandshakeSignatureValid::assertion()),
            false => Err(CertificateError::BadSignature.into()),
        }
    }
}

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
        self.verify(message, certificate, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.verify(message, certificate, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
