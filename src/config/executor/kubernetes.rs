//! An executor of type `kubernetes`.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::config::{Invalid, require, section};
use crate::outbound::kubernetes::{Access, BUILT_IN_KINDS};

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct KubernetesConfig {
    pub access: Access,
    /// Absent: the context's, or the pod's own.
    pub namespace: Option<String>,
    pub api_version: String,
    pub kind: String,
    pub name: String,
    pub declared: Declared,
}

/// Where the pool comes from.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Declared {
    InFile,
    /// By a controller that serves the whole cluster, or else only some namespaces.
    ByObject {
        in_any_namespace: bool,
    },
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Section {
    target: String,
    api_version: Option<String>,
    namespace: Option<String>,
    kubeconfig: Option<PathBuf>,
    context: Option<String>,
}

/// These go into a URL's path.
pub(in crate::config) fn is_name(text: &str) -> bool {
    let plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    text.len() <= 253
        && text.starts_with(plain)
        && text.chars().all(|c| plain(c) || "-.".contains(c))
}

pub(super) fn read(table: toml::Table, folder: &Path) -> Result<KubernetesConfig, Invalid> {
    let given: Section = section(table)?;
    let (kind, name) = given.target.split_once('/').unwrap_or_default();
    require(
        is_name(&kind.to_ascii_lowercase()) && is_name(name),
        "target",
        "must be a kind and a name, such as \"Deployment/web\"",
    )?;
    let built_in = BUILT_IN_KINDS
        .iter()
        .find(|own| own.kind.eq_ignore_ascii_case(kind));
    let api_version = (given.api_version)
        .or(built_in.map(|own| own.api_version.to_owned()))
        .ok_or_else(|| {
            let message = format!(
                "{kind} is not built in; add its api_version, such as \"argoproj.io/v1alpha1\""
            );
            Invalid::new("target", message)
        })?;
    require(
        api_version.splitn(2, '/').all(is_name),
        "api_version",
        "must be a group and a version, such as \"apps/v1\"",
    )?;
    require(
        given.namespace.as_deref().is_none_or(is_name),
        "namespace",
        "has only lower-case letters, digits and `-`",
    )?;
    require(
        given.context.is_none() || given.kubeconfig.is_some(),
        "context",
        "has no effect; add kubeconfig or remove it",
    )?;
    Ok(KubernetesConfig {
        access: Access {
            kubeconfig: given.kubeconfig.map(|file| folder.join(file)),
            context: given.context,
        },
        namespace: given.namespace,
        api_version,
        kind: built_in.map_or(kind, |own| own.kind).to_owned(),
        name: name.to_owned(),
        declared: Declared::InFile,
    })
}
