//! Who may make a request: tokens, and what keeps other sites' pages out when there is no token.

use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, PoisonError};

use axum::extract::{Extension, Request, State};
use axum::http::header::{AUTHORIZATION, HOST, ORIGIN};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode};
use axum::middleware::Next;
use axum::response::Response;

use super::problem::Problem;
use super::tokens::Caller;
use super::{App, Denied, Tokens};
use crate::config::server::{Role, ServerConfig};

/// The other end of a request's connection.
#[derive(Debug, Clone, Copy)]
pub(super) struct Peer(pub SocketAddr);

/// The caller, as the audit trail names it.
#[derive(Debug, Clone)]
pub(super) struct Actor(pub String);

/// The access rules in force.
pub(super) struct Access {
    config: Mutex<Arc<ServerConfig>>,
    tokens: Tokens,
}

impl Access {
    pub(super) fn new(config: ServerConfig) -> Self {
        Self {
            config: Mutex::new(Arc::new(config)),
            tokens: Tokens::default(),
        }
    }

    pub(super) fn config(&self) -> Arc<ServerConfig> {
        let config = self.config.lock();
        config.unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub(super) fn reconfigure(&self, config: ServerConfig) {
        *self.config.lock().unwrap_or_else(PoisonError::into_inner) = Arc::new(config);
    }

    pub(super) fn authorize(&self, headers: &HeaderMap, needed: Role) -> Result<Caller, Denied> {
        let authorization = headers.get(AUTHORIZATION).map(HeaderValue::as_bytes);
        self.tokens.authorize(&self.config(), authorization, needed)
    }
}

/// Lets a request through to a route that needs a role, before any of its body is read.
pub(super) async fn require(
    State((app, needed)): State<(App, Role)>,
    Extension(Peer(peer)): Extension<Peer>,
    mut request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let caller = app.access.authorize(request.headers(), needed)?;
    // A browser never adds a bearer token by itself, so a request with one is not forged.
    if caller.name.is_none() {
        check_site(&app.access.config(), request.method(), request.headers())?;
    }
    let name = caller.name.as_deref().unwrap_or("anonymous");
    let actor = Actor(format!("{name} ({})", peer.ip().to_canonical()));
    request.extensions_mut().insert(actor);
    request.extensions_mut().insert(caller);
    Ok(next.run(request).await)
}

fn check_site(config: &ServerConfig, method: &Method, headers: &HeaderMap) -> Result<(), Problem> {
    let text = |name| headers.get(name).map(|value| value.to_str().unwrap_or("?"));
    let host = text(HOST);
    let open_to_read = config.allow_unauthenticated || config.anonymous_read;
    if method.is_safe() && open_to_read {
        return Ok(());
    }
    if host.is_some_and(|host| !is_own_host(config, host)) {
        let message = "without a token, only localhost and addresses are served; add this name to allowed_hosts in [server], or use a token";
        return Err(Problem::at(StatusCode::FORBIDDEN, "Host", message));
    }
    if !method.is_safe() && text(ORIGIN).is_some_and(|origin| !is_own_origin(config, origin, host))
    {
        let message = "a page from another origin may change nothing; open the dashboard on the daemon itself, or add the proxy's name to allowed_hosts in [server]";
        return Err(Problem::at(StatusCode::FORBIDDEN, "Origin", message));
    }
    Ok(())
}

/// Another site can point a name of its own at this machine, but not an address or `localhost`.
fn is_own_host(config: &ServerConfig, host: &str) -> bool {
    let Ok(authority) = host.parse::<Authority>() else {
        return false;
    };
    let name = authority.host().trim_end_matches('.').to_ascii_lowercase();
    let is_address = name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
    is_address || name == "localhost" || config.allowed_hosts.contains(&name)
}

/// The listed names count too, on their default port: a proxy may have replaced `Host`.
fn is_own_origin(config: &ServerConfig, origin: &str, host: Option<&str>) -> bool {
    let Some(("http" | "https", authority)) = origin.split_once("://") else {
        return false;
    };
    let listed = config.allowed_hosts.iter().map(String::as_str);
    listed
        .chain(host)
        .any(|own| own.eq_ignore_ascii_case(authority))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn blamed(config: &ServerConfig, method: Method, host: &str, origin: &str) -> Option<String> {
        let given = [(HOST, host), (ORIGIN, origin)].into_iter();
        let headers = given
            .filter(|(_, value)| !value.is_empty())
            .map(|(name, value)| (name, HeaderValue::from_bytes(value.as_bytes()).unwrap()));
        check_site(config, &method, &headers.collect()).err()?.field
    }

    #[test]
    fn only_the_daemons_own_pages_may_write() {
        let config = ServerConfig {
            allowed_hosts: vec!["scaler.example".into()],
            ..ServerConfig::default()
        };
        for (host, origin, field) in [
            ("127.0.0.1:9470", "", None),
            ("[::1]:9470", "http://[::1]:9470", None),
            ("LOCALHOST:9470", "http://localhost:9470", None),
            ("scaler.example:9470", "http://scaler.example:9470", None),
            ("127.0.0.1:9470", "https://scaler.example", None),
            (
                "127.0.0.1:9470",
                "https://scaler.example:8443",
                Some("Origin"),
            ),
            ("localhost:9470", "http://localhost:3000", Some("Origin")),
            ("localhost:9470", "null", Some("Origin")),
            ("", "http://other.example", Some("Origin")),
            ("other.example", "http://other.example", Some("Host")),
            ("localhost.other.example", "", Some("Host")),
            ("127.0.0.1.other.example", "", Some("Host")),
        ] {
            let blamed = blamed(&config, Method::PUT, host, origin);
            assert_eq!(blamed.as_deref(), field, "{host} {origin}");
        }
    }

    #[test]
    fn opting_out_opens_reads_under_any_name_but_not_writes() {
        let mut config = ServerConfig::default();
        assert!(blamed(&config, Method::GET, "other.example", "").is_some());
        config.allow_unauthenticated = true;
        assert!(blamed(&config, Method::GET, "other.example", "").is_none());
        assert!(blamed(&config, Method::DELETE, "other.example", "").is_some());
    }

    proptest::proptest! {
        #![proptest_config(crate::property::seeded())]

        /// A browser's own reading of the name is the judge.
        #[test]
        fn no_name_that_another_site_could_own_passes(
            host in "(localhost|127\\.0\\.0\\.1|\\[::1\\]|other|[.:@/#%\\[\\]-]|80){1,4}",
        ) {
            let passes = blamed(&ServerConfig::default(), Method::PUT, &host, "").is_none();
            if let Ok(url) = reqwest::Url::parse(&format!("http://{host}/")) {
                let name = url.domain().map(|name| name.trim_end_matches('.'));
                assert!(!passes || matches!(name, None | Some("localhost")), "{url}");
            }
        }

        #[test]
        fn no_other_origin_may_write(origin in crate::property::damaged("http://localhost:9470")) {
            let origin = origin.replace(['\n', '\0'], " ");
            let passes = blamed(&ServerConfig::default(), Method::PUT, "localhost:9470", &origin).is_none();
            let own = ["http://localhost:9470", "https://localhost:9470"];
            assert!(!passes || origin.is_empty() || own.contains(&origin.to_lowercase().as_str()));
        }
    }
}
