//! The `[keda]` section.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;

use serde::Deserialize;

use super::server::{TlsFiles, parse_listen};
use super::{Config, Invalid, section};

const DEFAULT_PORT: u16 = 9471;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct KedaConfig {
    pub listen: SocketAddr,
    pub tls: Option<TlsFiles>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Section {
    listen: Option<String>,
    tls: Option<TlsFiles>,
}

pub(super) fn read(table: toml::Table, folder: &Path) -> Result<KedaConfig, Invalid> {
    let given: Section = section(table)?;
    Ok(KedaConfig {
        listen: match &given.listen {
            Some(text) => {
                parse_listen(text).map_err(|error| Invalid::new("listen", error.to_string()))?
            }
            None => (Ipv4Addr::LOCALHOST, DEFAULT_PORT).into(),
        },
        tls: given.tls.map(|files| TlsFiles {
            cert_file: folder.join(files.cert_file),
            key_file: folder.join(files.key_file),
        }),
    })
}

/// The rules that span sections.
pub(super) fn check(config: &Config) -> Result<(), Invalid> {
    if let Some(keda) = &config.keda {
        let exposure = config.server.check_exposure(keda.listen);
        return exposure.map_err(|invalid| invalid.under("keda"));
    }
    for (name, pool) in &config.pools {
        if let Some(index) = pool.executors.iter().position(|own| own.kind() == "keda") {
            let invalid = Invalid::new("type", "nothing listens for KEDA; add a [keda] table");
            return Err(invalid
                .under(index)
                .under("executors")
                .under(name)
                .under("pools"));
        }
    }
    Ok(())
}
