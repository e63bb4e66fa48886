//! Reads a PostgreSQL URL as libpq does, into a setting for each of its hosts.

use std::path::PathBuf;

use tokio_postgres::Config;
use tokio_postgres::config::{Host, LoadBalanceHosts, SslMode, TargetSessionAttrs};

use crate::config::state::is_postgres_url;
use crate::outbound::{Secret, percent_decoded};

const DEFAULT_PORT: u16 = 5432;

/// None quotes a value: any part of a badly escaped URL may be its password's.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub(super) enum UrlError {
    #[error("it does not begin with postgres://")]
    Scheme,
    #[error("it is malformed")]
    Malformed,
    #[error("it has a second `@`, which in a password is written %40")]
    SecondAt,
    #[error("it names no host, or not one port and address for each")]
    Hosts,
    #[error("its parameter `{0}`, or the value given to it, is not supported")]
    Parameter(String),
    #[error("`ca_file` needs TLS, which sslmode=disable turns off")]
    CaWithoutTls,
}

/// What the server's certificate must be signed by.
#[derive(Debug, Clone, PartialEq)]
pub(super) enum Trust {
    /// `prefer` and `require` encrypt without checking who the server is, as in libpq.
    Anyone,
    System,
    File(PathBuf),
}

pub(super) struct Target {
    /// Each with its name for messages, in the order to try them in.
    pub hosts: Vec<(String, Secret<Config>)>,
    pub database: String,
    pub is_shuffled: bool,
    pub trust: Trust,
}

pub(super) fn parse(
    url: &Secret,
    ca_file: Option<PathBuf>,
    password: Option<&Secret>,
) -> Result<Target, UrlError> {
    let url = url.expose();
    let rest = url.split_once("://").filter(|_| is_postgres_url(url));
    let rest = rest.ok_or(UrlError::Scheme)?.1;
    let (credentials, rest) = rest.split_at(rest.find('@').map_or(0, |at| at + 1));
    let (place, query) = rest.split_once('?').unwrap_or((rest, ""));
    if place.contains('@') {
        return Err(UrlError::SecondAt);
    }
    let (hosts, path) = place.split_at(place.find('/').unwrap_or(place.len()));
    let parameters = Parameters::read(query)?;
    let parse = |url: String| url.parse::<Config>().map_err(|_| UrlError::Malformed);
    let places = parse(format!(
        "postgres://{hosts}?{}",
        parameters.of_hosts.join("&")
    ))?;
    let mut common = parse(format!(
        "postgres://{credentials}{path}?{}",
        parameters.common.join("&")
    ))?;
    if let Some(password) = password {
        common.password(password.expose());
    }
    let trust = match (ca_file, common.get_ssl_mode()) {
        (Some(_), SslMode::Disable) => return Err(UrlError::CaWithoutTls),
        (Some(file), _) => Trust::File(file),
        (None, SslMode::Disable) => Trust::Anyone,
        (None, _) => parameters.trust,
    };
    if trust != Trust::Anyone {
        common.ssl_mode(SslMode::Require);
    }
    Ok(Target {
        database: common.get_dbname().unwrap_or_default().to_owned(),
        is_shuffled: common.get_load_balance_hosts() == LoadBalanceHosts::Random,
        hosts: each_host(&places, common)?,
        trust,
    })
}

/// In the terms that the driver knows.
struct Parameters {
    of_hosts: Vec<String>,
    common: Vec<String>,
    trust: Trust,
}

impl Parameters {
    fn read(query: &str) -> Result<Self, UrlError> {
        let (mut of_hosts, mut common, mut trust) = (Vec::new(), Vec::new(), Trust::Anyone);
        let mut may_be_password = query.contains('@');
        for parameter in query.split('&').filter(|own| !own.is_empty()) {
            let (name, value) = parameter.split_once('=').ok_or(UrlError::Malformed)?;
            let known = match (name, value) {
                ("sslmode", "verify-ca" | "verify-full") if trust == Trust::Anyone => {
                    trust = Trust::System;
                    "sslmode=require"
                }
                ("sslmode", "verify-ca" | "verify-full") => "sslmode=require",
                ("sslmode", "allow") => "sslmode=prefer",
                ("sslrootcert", _) => {
                    let file = String::from_utf8_lossy(&percent_decoded(value)).into_owned();
                    trust = if file == "system" {
                        Trust::System
                    } else {
                        Trust::File(file.into())
                    };
                    continue;
                }
                ("target_session_attrs", "primary") => "target_session_attrs=read-write",
                ("gssencmode", "disable" | "prefer") | ("fallback_application_name", _) => continue,
                _ => parameter,
            };
            if format!("postgres://@?{known}").parse::<Config>().is_err() {
                return Err(match may_be_password {
                    true => UrlError::Malformed,
                    false => UrlError::Parameter(name.to_owned()),
                });
            }
            may_be_password |= name == "password";
            match name {
                "host" | "hostaddr" | "port" => of_hosts.push(known.to_owned()),
                _ => common.push(known.to_owned()),
            }
        }
        Ok(Self {
            of_hosts,
            common,
            trust,
        })
    }
}

fn each_host(
    places: &Config,
    mut common: Config,
) -> Result<Vec<(String, Secret<Config>)>, UrlError> {
    let (hosts, addresses, ports) = (
        places.get_hosts(),
        places.get_hostaddrs(),
        places.get_ports(),
    );
    let count = hosts.len();
    if count == 0 || ![0, count].contains(&addresses.len()) || ![0, 1, count].contains(&ports.len())
    {
        return Err(UrlError::Hosts);
    }
    // Whichever answers first is taken, and a standby is of no use.
    if count > 1 && common.get_target_session_attrs() == TargetSessionAttrs::Any {
        common.target_session_attrs(TargetSessionAttrs::ReadWrite);
    }
    let one = |(index, host): (usize, &Host)| {
        let mut config = common.clone();
        let port = ports
            .get(index)
            .or(ports.first())
            .copied()
            .unwrap_or(DEFAULT_PORT);
        let name = match host {
            Host::Tcp(name) => name.clone(),
            Host::Unix(folder) => folder.display().to_string(),
        };
        config.host(&name).port(port);
        if let Some(address) = addresses.get(index) {
            config.hostaddr(*address);
        }
        (format!("{name}:{port}"), Secret::new(config))
    };
    Ok(hosts.iter().enumerate().map(one).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(rest: &str) -> Result<Target, UrlError> {
        parse(
            &Secret::new(format!("postgres://me:p?w@{rest}")),
            None,
            None,
        )
    }

    #[test]
    fn each_host_gets_its_port_and_all_that_is_common() {
        for url in [
            "a:1,b/db?target_session_attrs=primary",
            "/db?host=a&host=b&port=1,5432",
        ] {
            let target = read(url).unwrap();
            assert_eq!(
                Vec::from_iter(target.hosts.iter().map(|own| &own.0)),
                ["a:1", "b:5432"]
            );
            let second = target.hosts[1].1.expose();
            assert_eq!(
                (second.get_password(), second.get_dbname()),
                (Some(&b"p?w"[..]), Some("db"))
            );
            assert_eq!(
                second.get_target_session_attrs(),
                TargetSessionAttrs::ReadWrite
            );
        }
    }

    #[test]
    fn libpqs_parameters_are_taken_or_named() {
        let trust = |query| read(&format!("a/db?{query}")).map(|target| target.trust);
        assert_eq!(trust("sslmode=allow"), Ok(Trust::Anyone));
        assert_eq!(trust("sslmode=verify-ca"), Ok(Trust::System));
        assert_eq!(
            trust("sslrootcert=%2Fca&sslmode=verify-full"),
            Ok(Trust::File("/ca".into()))
        );
        for (query, name) in [("sslcert=a", "sslcert"), ("sslmode=on", "sslmode")] {
            assert_eq!(trust(query), Err(UrlError::Parameter(name.to_owned())));
        }
    }
}
