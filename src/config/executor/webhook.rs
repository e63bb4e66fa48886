//! An executor of type `webhook`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::config::source::connection::{AuthSection, TlsSection, check_unquoted, endpoint};
use crate::config::{Invalid, section};
use crate::model::units::WithUnit;
use crate::outbound::{Endpoint, Secret};

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct WebhookConfig {
    pub endpoint: Endpoint,
    /// Absent: requests are not signed.
    pub secret_file: Option<PathBuf>,
    pub repeat_every: f64,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Section {
    url: Secret,
    secret_file: Option<PathBuf>,
    repeat_every: Option<WithUnit>,
    auth: Option<AuthSection>,
    tls: Option<TlsSection>,
    #[serde(default)]
    headers: BTreeMap<String, Secret>,
}

pub(super) fn read(table: toml::Table, folder: &Path) -> Result<WebhookConfig, Invalid> {
    check_unquoted(&table)?;
    let given: Section = section(table)?;
    Ok(WebhookConfig {
        endpoint: endpoint(&given.url, given.auth, given.tls, given.headers, folder)?,
        secret_file: given.secret_file.map(|file| folder.join(file)),
        repeat_every: super::repeat_every(given.repeat_every),
    })
}
