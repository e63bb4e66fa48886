//! HTTP with TLS and credentials from files.

use std::collections::HashMap;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderValue, RETRY_AFTER};
use reqwest::{Client, Method, RequestBuilder, StatusCode, Url};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore};

use super::secret::{Version, off_thread, pem_in, version_of};
use super::{Outbound, read_secret, root_cause};

/// A server, and how to be let in.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Endpoint {
    pub url: Url,
    pub auth: Option<Auth>,
    pub tls: Tls,
    pub headers: HeaderMap,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Auth {
    Bearer {
        token_file: PathBuf,
    },
    Basic {
        username: String,
        password_file: PathBuf,
    },
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, Default)]
pub(crate) struct Tls {
    /// Trusted in place of the system's authorities.
    pub ca_file: Option<PathBuf>,
    /// The client's certificate and key.
    pub identity: Option<(PathBuf, PathBuf)>,
}

impl Endpoint {
    /// The server's name for sentences. The path and query are left out, as some hold a token.
    pub(crate) fn origin(&self) -> String {
        self.url.origin().ascii_serialization()
    }

    fn is_loopback(&self) -> bool {
        let host = self.url.host_str().unwrap_or_default();
        let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
        host == "localhost" || address.is_ok_and(|address| address.is_loopback())
    }
}

/// All that makes one client differ from another.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Kind {
    /// `None` for plain HTTP, which needs no authorities loaded.
    tls: Option<Tls>,
    bypasses_proxy: bool,
}

#[derive(Default)]
pub(super) struct Clients(tokio::sync::Mutex<HashMap<Kind, (Vec<Version>, Client)>>);

impl Clients {
    async fn get(&self, kind: Kind) -> Result<Client, String> {
        let mut versions = Vec::new();
        if let Some(tls) = &kind.tls {
            let identity = tls.identity.iter().flat_map(|(cert, key)| [cert, key]);
            for file in identity.chain(&tls.ca_file).collect::<Vec<_>>() {
                versions.push(version_of(file).await);
            }
        }
        let mut clients = self.0.lock().await;
        if let Some((_, client)) = clients.get(&kind).filter(|(built, _)| *built == versions) {
            return Ok(client.clone());
        }
        let mut builder = Client::builder()
            .user_agent(super::AGENT)
            .tls_backend_preconfigured(tls_config(kind.tls.as_ref()).await?)
            // A redirect would carry credentials and decisions to a server that nobody configured.
            .redirect(reqwest::redirect::Policy::none())
            .pool_idle_timeout(Duration::from_secs(50));
        if kind.bypasses_proxy {
            builder = builder.no_proxy();
        }
        let client = builder.build().map_err(|error| root_cause(&error))?;
        clients.insert(kind, (versions, client.clone()));
        Ok(client)
    }
}

async fn tls_config(tls: Option<&Tls>) -> Result<ClientConfig, String> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match tls.map(|tls| &tls.ca_file) {
        None => Vec::new(),
        Some(Some(file)) => certificates(file).await?,
        Some(None) => tokio::task::spawn_blocking(rustls_native_certs::load_native_certs)
            .await
            .map(|found| found.certs)
            .unwrap_or_default(),
    });
    let builder = ClientConfig::builder_with_provider(super::crypto_provider())
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())?
        .with_root_certificates(roots);
    let Some((cert_file, key_file)) = tls.and_then(|tls| tls.identity.as_ref()) else {
        return Ok(builder.with_no_client_auth());
    };
    let key = PrivateKeyDer::from_pem_slice(off_thread(pem_in, key_file).await?.as_bytes())
        .map_err(|_| format!("{} holds no PEM private key", key_file.display()))?;
    builder
        .with_client_auth_cert(certificates(cert_file).await?, key)
        .map_err(|error| format!("{} does not suit its key: {error}", cert_file.display()))
}

async fn certificates(file: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    CertificateDer::pem_slice_iter(off_thread(pem_in, file).await?.as_bytes())
        .collect::<Result<Vec<_>, _>>()
        .ok()
        .filter(|found| !found.is_empty())
        .ok_or_else(|| format!("{} holds no PEM certificate", file.display()))
}

/// A client with the credentials of this moment. Take a new one for each round of requests.
pub(crate) struct Session {
    client: Client,
    headers: HeaderMap,
    origin: String,
}

pub(crate) struct Reply {
    pub status: StatusCode,
    pub retry_after: Option<f64>,
    /// `None` when it was longer than the caller would take.
    pub body: Option<Vec<u8>>,
}

impl Outbound {
    pub(crate) async fn session(&self, endpoint: &Endpoint) -> Result<Session, String> {
        let mut headers = endpoint.headers.clone();
        if let Some(auth) = &endpoint.auth {
            headers.insert(AUTHORIZATION, authorization(auth).await?);
        }
        let kind = Kind {
            tls: (endpoint.url.scheme() == "https").then(|| endpoint.tls.clone()),
            bypasses_proxy: endpoint.is_loopback(),
        };
        Ok(Session {
            client: self.http.get(kind).await?,
            headers,
            origin: endpoint.origin(),
        })
    }
}

async fn authorization(auth: &Auth) -> Result<HeaderValue, String> {
    let text = match auth {
        Auth::Bearer { token_file } => format!("Bearer {}", read_secret(token_file).await?),
        Auth::Basic {
            username,
            password_file,
        } => {
            let pair = format!("{username}:{}", read_secret(password_file).await?);
            format!("Basic {}", BASE64_STANDARD.encode(pair))
        }
    };
    let mut value = HeaderValue::try_from(text).map_err(|_| "the token does not fit a header")?;
    value.set_sensitive(true);
    Ok(value)
}

impl Session {
    pub(crate) fn request(&self, method: Method, url: Url) -> RequestBuilder {
        self.client
            .request(method, url)
            .headers(self.headers.clone())
    }

    /// Reads up to `largest` bytes of the reply. The caller sets the time limit.
    pub(crate) async fn send(
        &self,
        request: RequestBuilder,
        largest: usize,
    ) -> Result<Reply, String> {
        let failed = |error: reqwest::Error| {
            let cause = root_cause(&error.without_url());
            let mend = if cause.contains("UnknownIssuer") {
                "; name its authority in tls.ca_file"
            } else {
                ""
            };
            format!("the request to {} failed: {cause}{mend}", self.origin)
        };
        let mut response = request.send().await.map_err(failed)?;
        let mut body = Vec::new();
        while body.len() <= largest
            && let Some(chunk) = response.chunk().await.map_err(failed)?
        {
            body.extend_from_slice(&chunk);
        }
        Ok(Reply {
            status: response.status(),
            retry_after: retry_after(response.headers()),
            body: (body.len() <= largest).then_some(body),
        })
    }

    /// A sentence for a reply that is not a success. It never quotes the body, which may echo a token.
    pub(crate) fn refusal(&self, status: StatusCode) -> String {
        let mend = match status.as_u16() {
            401 | 403 => "; check `auth`",
            300..=399 => "; redirects are not followed, so put the final address in `url`",
            404 | 405 => "; check the path in `url`",
            _ => "",
        };
        format!("{} answered {status}{mend}", self.origin)
    }
}

/// The seconds that a server asks to be left alone for.
pub(crate) fn retry_after(headers: &HeaderMap) -> Option<f64> {
    let seconds: u32 = headers.get(RETRY_AFTER)?.to_str().ok()?.parse().ok()?;
    Some(seconds.into())
}
