//! HTTP with TLS and credentials from files.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderValue, RETRY_AFTER};
use reqwest::{Client, Method, RequestBuilder, StatusCode, Url};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore};

use super::files::{Version, off_thread, pem_in, version_of};
use super::proxy::{Proxy, ProxyError, route_in_words};
use super::{FileError, Outbound, Secret, excerpt, read_secret, root_cause};

/// Anything shorter is a name or a path's word, and hiding it would only garble a message.
const SHORTEST_SECRET: usize = 6;

/// A server, and how to be let in.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Endpoint {
    pub url: Secret<Url>,
    pub auth: Option<Auth>,
    pub tls: Tls,
    pub headers: Secret<HeaderMap>,
}

/// Why a request came to nothing. None quotes a reply's body, which may echo a token.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub(crate) enum HttpError {
    #[error(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    Proxy(#[from] ProxyError),
    #[error("{0} holds no PEM certificate")]
    NoCertificate(PathBuf),
    #[error("{0} holds no PEM private key")]
    NoKey(PathBuf),
    #[error("{file} does not suit its key: {cause}")]
    WrongKey { file: PathBuf, cause: rustls::Error },
    #[error("the token does not fit a header")]
    UnfitToken,
    #[error("no HTTP client could be made: {0}")]
    NoClient(String),
    #[error("the request to {server} failed: {cause}{}", mend_of_failure(cause))]
    Failed { server: String, cause: String },
    #[error("{origin} answered {status}{}", mend_of_status(origin, *status))]
    Refused {
        origin: String,
        status: StatusCode,
        retry_after: Option<f64>,
    },
    #[error("{origin} took more than {}", crate::model::units::in_words(*seconds))]
    Late { origin: String, seconds: f64 },
}

fn mend_of_failure(cause: &str) -> &'static str {
    match cause.contains("UnknownIssuer") {
        true => "; name its authority in tls.ca_file",
        false => "",
    }
}

fn mend_of_status(origin: &str, status: StatusCode) -> &'static str {
    match status.as_u16() {
        401 | 403 if origin.contains("aps-workspaces.") => {
            "; Amazon's service takes only signed requests, so point `url` at aws-sigv4-proxy"
        }
        401 | 403 => "; check `auth`",
        407 => "; check the user and the password in HTTP_PROXY",
        300..=399 => "; redirects are not followed, so put the final address in `url`",
        404 | 405 => "; check the path in `url`",
        _ => "",
    }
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
        self.url.origin()
    }
}

/// All that makes one client differ from another.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Kind {
    /// `None` for plain HTTP, which needs no authorities loaded.
    tls: Option<Tls>,
    proxy: Option<Proxy>,
}

#[derive(Default)]
pub(super) struct Clients(tokio::sync::Mutex<HashMap<Kind, (Vec<Version>, Client)>>);

impl Clients {
    async fn get(&self, kind: Kind) -> Result<Client, HttpError> {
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
            .no_proxy()
            .tls_backend_preconfigured(tls_config(kind.tls.as_ref()).await?)
            // A redirect would carry credentials and decisions to a server that nobody configured.
            .redirect(reqwest::redirect::Policy::none())
            .pool_idle_timeout(Duration::from_secs(50));
        let unbuilt = |error: reqwest::Error| HttpError::NoClient(root_cause(&error.without_url()));
        if let Some(proxy) = &kind.proxy {
            let mut route = reqwest::Proxy::all(proxy.url.origin()).map_err(unbuilt)?;
            if let Some(authorization) = proxy.authorization() {
                route = route.custom_http_auth(authorization);
            }
            builder = builder.proxy(route);
        }
        let client = builder.build().map_err(unbuilt)?;
        clients.insert(kind, (versions, client.clone()));
        Ok(client)
    }
}

async fn tls_config(tls: Option<&Tls>) -> Result<ClientConfig, HttpError> {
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
        .map_err(|error| HttpError::NoClient(error.to_string()))?
        .with_root_certificates(roots);
    let Some((cert_file, key_file)) = tls.and_then(|tls| tls.identity.as_ref()) else {
        return Ok(builder.with_no_client_auth());
    };
    let key =
        PrivateKeyDer::from_pem_slice(off_thread(pem_in, key_file).await?.expose().as_bytes())
            .map_err(|_| HttpError::NoKey(key_file.clone()))?;
    builder
        .with_client_auth_cert(certificates(cert_file).await?, key)
        .map_err(|cause| HttpError::WrongKey {
            file: cert_file.clone(),
            cause,
        })
}

async fn certificates(file: &Path) -> Result<Vec<CertificateDer<'static>>, HttpError> {
    CertificateDer::pem_slice_iter(off_thread(pem_in, file).await?.expose().as_bytes())
        .collect::<Result<Vec<_>, _>>()
        .ok()
        .filter(|found| !found.is_empty())
        .ok_or_else(|| HttpError::NoCertificate(file.to_owned()))
}

/// A client with the credentials of this moment. Take a new one for each round of requests.
pub(crate) struct Session {
    client: Client,
    url: Secret<Url>,
    headers: Secret<HeaderMap>,
    /// The token or the password, as its file has it.
    credential: Option<Secret>,
    proxy: Option<Proxy>,
}

pub(crate) struct Reply {
    pub status: StatusCode,
    pub retry_after: Option<f64>,
    /// `None` when it was longer than the caller would take.
    pub body: Option<Vec<u8>>,
}

impl Outbound {
    pub(crate) async fn session(&self, endpoint: &Endpoint) -> Result<Session, HttpError> {
        let mut headers = endpoint.headers.expose().clone();
        let mut credential = None;
        if let Some(auth) = &endpoint.auth {
            let secret = credential.insert(read_secret(auth.file()).await?);
            headers.insert(AUTHORIZATION, auth.header(secret)?);
        }
        let url = endpoint.url.expose();
        let proxy = Proxy::to(url, None)?;
        let is_tls = |url: &Url| url.scheme() == "https";
        let needs_tls = is_tls(url) || proxy.as_ref().is_some_and(|own| is_tls(own.url.expose()));
        let kind = Kind {
            tls: needs_tls.then(|| endpoint.tls.clone()),
            proxy: proxy.clone(),
        };
        Ok(Session {
            client: self.http.get(kind).await?,
            url: endpoint.url.clone(),
            headers: Secret::new(headers),
            credential,
            proxy,
        })
    }
}

impl Auth {
    fn file(&self) -> &Path {
        match self {
            Self::Bearer { token_file } => token_file,
            Self::Basic { password_file, .. } => password_file,
        }
    }

    fn header(&self, secret: &Secret) -> Result<HeaderValue, HttpError> {
        let text = match self {
            Self::Bearer { .. } => format!("Bearer {}", secret.expose()),
            Self::Basic { username, .. } => {
                let pair = format!("{username}:{}", secret.expose());
                format!("Basic {}", BASE64_STANDARD.encode(pair))
            }
        };
        let mut value = HeaderValue::try_from(text).map_err(|_| HttpError::UnfitToken)?;
        value.set_sensitive(true);
        Ok(value)
    }
}

impl Session {
    pub(crate) fn origin(&self) -> String {
        self.url.origin()
    }

    /// A request to the endpoint's URL, with `suffix` added to its path.
    pub(crate) fn request(&self, method: Method, suffix: &str) -> RequestBuilder {
        let mut url = self.url.expose().clone();
        if !suffix.is_empty() {
            url.set_path(&format!("{}{suffix}", url.path().trim_end_matches('/')));
        }
        let headers = self.headers.expose().clone();
        self.client.request(method, url).headers(headers)
    }

    /// Reads up to `largest` bytes of the reply. The caller sets the time limit.
    pub(crate) async fn send(
        &self,
        request: RequestBuilder,
        largest: usize,
    ) -> Result<Reply, HttpError> {
        let failed = |error: reqwest::Error| HttpError::Failed {
            server: self.origin() + &route_in_words(self.proxy.as_ref()),
            cause: root_cause(&error.without_url()),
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

    /// For a reply that is not a success.
    pub(crate) fn refusal(&self, reply: &Reply) -> HttpError {
        HttpError::Refused {
            origin: self.origin(),
            status: reply.status,
            retry_after: reply.retry_after,
        }
    }

    /// The server's words, without any secret of this session that they echo.
    pub(crate) fn quote(&self, words: &str) -> String {
        let url = self.url.expose();
        let proxy = self.proxy.as_ref().and_then(Proxy::authorization);
        let headers = self.headers.expose().values().chain(&proxy);
        let in_headers = headers.filter_map(|value| value.to_str().ok()?.rsplit(' ').next());
        let parameters = url.query().into_iter().flat_map(|query| query.split('&'));
        let secrets = in_headers
            .chain(self.credential.iter().map(|own| own.expose().as_str()))
            .chain(url.path().split('/'))
            .chain(parameters.map(|pair| pair.split_once('=').map_or(pair, |pair| pair.1)))
            .filter(|secret| secret.len() >= SHORTEST_SECRET);
        excerpt(&secrets.fold(words.to_owned(), |words, secret| words.replace(secret, "…")))
    }
}

/// The seconds that a server asks to be left alone for.
pub(crate) fn retry_after(headers: &HeaderMap) -> Option<f64> {
    let seconds: u32 = headers.get(RETRY_AFTER)?.to_str().ok()?.parse().ok()?;
    Some(seconds.into())
}
