//! The `[server]` section.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::{Invalid, require, section};

const DEFAULT_PORT: u16 = 9470;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ServerConfig {
    pub listen: SocketAddr,
    /// Empty: every caller may do everything.
    pub token_files: Vec<(Role, PathBuf)>,
    /// Callers without a token may read, although tokens are set.
    pub anonymous_read: bool,
    /// The operator accepts that anyone who reaches `listen` may do everything.
    pub allow_unauthenticated: bool,
    /// Lower-case names, besides `localhost` and addresses, that callers without a token may use.
    pub allowed_hosts: Vec<String>,
    pub tls: Option<TlsFiles>,
}

/// What a token allows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// Look, and ask what-if questions.
    Read,
    /// Push observations, and nothing else.
    Ingest,
    /// Read, and set grants.
    Arbiter,
    /// Everything.
    Admin,
}

impl Role {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Ingest => "ingest",
            Self::Arbiter => "arbiter",
            Self::Admin => "admin",
        }
    }

    pub(crate) fn includes(self, needed: Self) -> bool {
        self == needed || self == Self::Admin || (self, needed) == (Self::Arbiter, Self::Read)
    }
}

/// PEM files.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct TlsFiles {
    pub cert_file: PathBuf,
    pub key_file: PathBuf,
}

#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields)]
struct Section {
    listen: Option<String>,
    read_token_file: Option<PathBuf>,
    ingest_token_file: Option<PathBuf>,
    arbiter_token_file: Option<PathBuf>,
    admin_token_file: Option<PathBuf>,
    anonymous_read: bool,
    allow_unauthenticated: bool,
    allowed_hosts: Vec<String>,
    tls: Option<TlsFiles>,
}

impl Default for ServerConfig {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, DEFAULT_PORT).into(),
            token_files: Vec::new(),
            anonymous_read: false,
            allow_unauthenticated: false,
            allowed_hosts: Vec::new(),
            tls: None,
        }
    }
}

impl ServerConfig {
    /// A server without tokens, for a command that has flags and no file.
    pub(crate) fn on(listen: SocketAddr, allow_unauthenticated: bool) -> Result<Self, Invalid> {
        require(
            allow_unauthenticated || is_loopback(listen),
            "",
            format!(
                "{listen} can be reached from other machines; use a loopback address or add --allow-unauthenticated"
            ),
        )?;
        Ok(Self {
            listen,
            allow_unauthenticated,
            ..Self::default()
        })
    }

    /// Refuses, at the key `listen`, an address that other machines could use without a token.
    pub(super) fn check_exposure(&self, listen: SocketAddr) -> Result<(), Invalid> {
        require(
            is_loopback(listen) || !self.token_files.is_empty() || self.allow_unauthenticated,
            "listen",
            format!(
                "{listen} can be reached from other machines and no token is set; add admin_token_file to [server], use a loopback address, or opt out with allow_unauthenticated = true in [server]"
            ),
        )
    }
}

fn is_loopback(address: SocketAddr) -> bool {
    address.ip().to_canonical().is_loopback()
}

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub(crate) enum ListenError {
    #[error(
        "{0:?} is not an address and a port; write the host in digits, such as \"127.0.0.1:9470\" or \"[::1]:9470\""
    )]
    Address(String),
    #[error("{0:?} is not an address and a port; end it with a port, such as \"127.0.0.1:9470\"")]
    Port(String),
}

/// Reads an address to listen on. Of names only `localhost` is taken: others can change meaning.
pub(crate) fn parse_listen(text: &str) -> Result<SocketAddr, ListenError> {
    let numeric = match text.strip_prefix("localhost:") {
        Some(port) => format!("127.0.0.1:{port}"),
        None => text.to_owned(),
    };
    numeric.parse().map_err(|_| match text.rsplit_once(':') {
        Some((_, port)) if port.parse::<u16>().is_ok() => ListenError::Address(text.to_owned()),
        _ => ListenError::Port(text.to_owned()),
    })
}

pub(super) fn read(table: toml::Table, folder: &Path) -> Result<ServerConfig, Invalid> {
    let given: Section = section(table)?;
    let listen = match &given.listen {
        Some(text) => {
            parse_listen(text).map_err(|error| Invalid::new("listen", error.to_string()))?
        }
        None => ServerConfig::default().listen,
    };
    let token_files = [
        (Role::Read, given.read_token_file),
        (Role::Ingest, given.ingest_token_file),
        (Role::Arbiter, given.arbiter_token_file),
        (Role::Admin, given.admin_token_file),
    ];
    let config = ServerConfig {
        listen,
        token_files: token_files
            .into_iter()
            .filter_map(|(role, file)| Some((role, folder.join(file?))))
            .collect(),
        anonymous_read: given.anonymous_read,
        allow_unauthenticated: given.allow_unauthenticated,
        allowed_hosts: given
            .allowed_hosts
            .iter()
            .map(|name| host_name(name))
            .collect::<Result<_, _>>()?,
        tls: given.tls.map(|files| TlsFiles {
            cert_file: folder.join(files.cert_file),
            key_file: folder.join(files.key_file),
        }),
    };
    require(
        !config.allow_unauthenticated || config.token_files.is_empty(),
        "allow_unauthenticated",
        "contradicts the token files; remove it, or use anonymous_read = true to open only the reads",
    )?;
    config.check_exposure(listen)?;
    Ok(config)
}

fn host_name(name: &str) -> Result<String, Invalid> {
    let plain = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
    require(
        !name.is_empty() && name.chars().all(plain),
        "allowed_hosts",
        format!("{name:?} is not a host name; write it without a scheme, a port or a wildcard"),
    )?;
    Ok(name.to_ascii_lowercase())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn server(text: &str) -> Result<ServerConfig, String> {
        read(text.parse().unwrap(), Path::new("/etc")).map_err(|invalid| invalid.to_string())
    }

    #[test]
    fn only_loopback_goes_without_a_token_or_the_opt_out() {
        for address in [
            "127.0.0.2:1",
            "[::1]:1",
            "[::ffff:127.0.0.1]:1",
            "localhost:1",
        ] {
            assert!(
                server(&format!("listen = '{address}'")).is_ok(),
                "{address}"
            );
        }
        for address in ["0.0.0.0:1", "[::]:1", "192.0.2.1:1"] {
            let listen = format!("listen = '{address}'\n");
            assert!(server(&listen).unwrap_err().contains("admin_token_file"));
            assert!(server(&format!("{listen}anonymous_read = true")).is_err());
            assert!(server(&format!("{listen}read_token_file = 't'")).is_ok());
            assert!(server(&format!("{listen}allow_unauthenticated = true")).is_ok());
        }
    }

    #[test]
    fn files_start_at_the_configurations_folder() {
        let config = server("admin_token_file = 'token'").unwrap();
        assert_eq!(config.token_files, [(Role::Admin, "/etc/token".into())]);
    }

    #[test]
    fn wrong_values_name_their_key() {
        for (text, key) in [
            ("listen = '9470'", "listen"),
            ("allowed_hosts = ['https://a.example']", "allowed_hosts"),
            ("tls.cert_file = 'c'", "tls"),
            (
                "admin_token_file = 't'\nallow_unauthenticated = true",
                "allow_unauthenticated",
            ),
        ] {
            assert!(server(text).unwrap_err().starts_with(key), "{text}");
        }
    }
}
