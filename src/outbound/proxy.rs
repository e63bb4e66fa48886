//! Which proxy, if any, leads to a server. Every client asks here, so all obey the same variables.

use std::net::IpAddr;

use base64::prelude::{BASE64_STANDARD, Engine};
use reqwest::Url;
use reqwest::header::HeaderValue;

use super::{Secret, percent_decoded};

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Proxy {
    pub url: Secret<Url>,
    /// The variable or the key that names it.
    pub setting: &'static str,
}

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub(crate) enum ProxyError {
    #[error(
        "{0} is not a proxy's address; write http://USER:PASSWORD@HOST:PORT, with any special character of the password percent-encoded"
    )]
    Malformed(&'static str),
    #[error(
        "{0} names a kind of proxy that cannot be used here; give an http:// one, or list the server in NO_PROXY"
    )]
    Unsupported(&'static str),
}

impl Proxy {
    /// `named` is a kubeconfig's `proxy-url`, which wins over the variables but for `NO_PROXY`.
    pub(super) fn to(server: &Url, named: Option<&Secret>) -> Result<Option<Self>, ProxyError> {
        Self::chosen(server, named, |name| std::env::var(name).ok())
    }

    fn chosen(
        server: &Url,
        named: Option<&Secret>,
        variable: impl Fn(&str) -> Option<String>,
    ) -> Result<Option<Self>, ProxyError> {
        let read = |name: &'static str| {
            let spellings = [name.to_owned(), name.to_lowercase()];
            let mut values = spellings.iter().filter_map(|name| variable(name));
            Some((name, values.find(|value| !value.trim().is_empty())?))
        };
        let host = server.host_str().unwrap_or_default();
        let host = host.trim_matches(['[', ']']).trim_end_matches('.');
        let exempt = read("NO_PROXY").unwrap_or_default().1.to_lowercase();
        let port = server.port_or_known_default();
        if (exempt.split([',', ' '])).any(|entry| covers(entry.trim(), host, port)) {
            return Ok(None);
        }
        let is_loopback =
            host == "localhost" || host.parse().is_ok_and(|own: IpAddr| own.is_loopback());
        let found = match named {
            Some(named) => Some(("the kubeconfig's proxy-url", named.expose().clone())),
            None if is_loopback => None,
            None if server.scheme() == "https" => read("HTTPS_PROXY").or_else(|| read("ALL_PROXY")),
            None => read("HTTP_PROXY").or_else(|| read("ALL_PROXY")),
        };
        found
            .map(|(setting, text)| Self::parse(setting, text.trim()))
            .transpose()
    }

    fn parse(setting: &'static str, text: &str) -> Result<Self, ProxyError> {
        let scheme = if text.contains("://") { "" } else { "http://" };
        let url = Url::parse(&format!("{scheme}{text}")).ok();
        // An unescaped `/`, `?` or `#` would make the password's first part the port.
        let is_whole =
            |url: &Url| url.path().len() <= 1 && url.query().or(url.fragment()).is_none();
        let url = url.filter(is_whole).ok_or(ProxyError::Malformed(setting))?;
        match url.scheme() {
            "http" | "https" => Ok(Self {
                url: Secret::new(url),
                setting,
            }),
            _ => Err(ProxyError::Unsupported(setting)),
        }
    }

    /// The value of `Proxy-Authorization`.
    pub(super) fn authorization(&self) -> Option<HeaderValue> {
        let url = self.url.expose();
        let pair = format!("{}:{}", url.username(), url.password().unwrap_or_default());
        let encoded = BASE64_STANDARD.encode(percent_decoded(&pair));
        let mut value = HeaderValue::try_from(format!("Basic {encoded}")).ok()?;
        value.set_sensitive(true);
        (pair != ":").then_some(value)
    }
}

/// For sentences: " through the proxy … of HTTPS_PROXY", or nothing.
pub(super) fn route_in_words(proxy: Option<&Proxy>) -> String {
    let words = |own: &Proxy| format!(" through the proxy {} of {}", own.url.origin(), own.setting);
    proxy.map(words).unwrap_or_default()
}

/// An entry of `NO_PROXY` is `*`, a network, or an address or a domain with an optional port.
fn covers(entry: &str, host: &str, port: Option<u16>) -> bool {
    let address = host.parse::<IpAddr>().ok();
    if let Some((network, bits)) = entry.split_once('/') {
        let shared_bits = match (network.parse(), address) {
            (Ok(IpAddr::V4(a)), Some(IpAddr::V4(b))) => (a.to_bits() ^ b.to_bits()).leading_zeros(),
            (Ok(IpAddr::V6(a)), Some(IpAddr::V6(b))) => (a.to_bits() ^ b.to_bits()).leading_zeros(),
            _ => return false,
        };
        return bits.parse().is_ok_and(|bits: u32| bits <= shared_bits);
    }
    let name = match entry.rsplit_once(':') {
        Some((name, own_port)) if !name.contains(':') || name.ends_with(']') => {
            if own_port.parse().ok() != port {
                return false;
            }
            name
        }
        _ => entry,
    };
    let domain = name.trim_matches(['*', '.', '[', ']']);
    let is_under = |above: &str| above.is_empty() || above.ends_with('.');
    match address {
        _ if name == "*" => true,
        Some(address) => domain.parse() == Ok(address),
        None => !domain.is_empty() && host.strip_suffix(domain).is_some_and(is_under),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(server: &str, variables: &[(&str, &str)]) -> Result<Option<Proxy>, ProxyError> {
        Proxy::chosen(&server.parse().unwrap(), None, |name| {
            let found = variables.iter().find(|own| own.0 == name);
            found.map(|own| own.1.to_owned())
        })
    }

    #[test]
    fn no_proxy_takes_the_forms_that_kubectl_and_curl_take() {
        for (exempt, server, is_direct) in [
            ("", "https://api.corp.test", false),
            (",", "https://api.corp.test", false),
            ("*", "https://api.corp.test", true),
            ("a.test, CORP.test,", "https://api.corp.test", true),
            (".corp.test", "https://api.corp.test", true),
            ("*.corp.test", "https://api.corp.test", true),
            ("orp.test", "https://api.corp.test", false),
            ("api.corp.test:443", "https://api.corp.test", true),
            ("api.corp.test:443", "https://api.corp.test:6443", false),
            ("192.0.2.0/25", "https://192.0.2.127:6443", true),
            ("192.0.2.0/25", "https://192.0.2.128:6443", false),
            ("2.1", "https://192.0.2.1", false),
            ("192.0.2.1:6443", "https://192.0.2.1:6443", true),
            ("2001:db8::/32", "https://[2001:db8::1]", true),
            ("2001:db8::1", "https://[2001:db8::1]", true),
            ("[2001:db8::1]:443", "https://[2001:db8::1]", true),
            ("", "https://127.0.0.1", true),
            ("", "http://api.corp.test", true),
        ] {
            let found = chosen(
                server,
                &[("https_proxy", "proxy:3128"), ("no_proxy", exempt)],
            );
            assert_eq!(found.unwrap().is_none(), is_direct, "{exempt} {server}");
        }
    }

    #[test]
    fn credentials_are_decoded_and_never_named() {
        let proxy = |text| chosen("https://a.test", &[("HTTPS_PROXY", text)]);
        let found = proxy("http://Aladdin:open%20sesame@proxy:3128").unwrap();
        // The example of RFC 7617.
        let header = found.as_ref().unwrap().authorization().unwrap();
        assert_eq!(header, "Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ==");
        assert_eq!(
            route_in_words(found.as_ref()),
            " through the proxy http://proxy:3128 of HTTPS_PROXY"
        );
        for wrong in [
            "http://me:123/4@proxy",
            "http://me:a#b@proxy",
            "socks5://me:a@proxy",
        ] {
            assert!(proxy(wrong).is_err(), "{wrong}");
        }
    }
}
