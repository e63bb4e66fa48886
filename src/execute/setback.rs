//! Why an executor's attempt, or its probe, failed.

use std::path::PathBuf;
use std::process::ExitStatus;

use crate::model::units::in_words;
use crate::outbound::haproxy::HaproxyError;
use crate::outbound::kubernetes::ApiError;
use crate::outbound::{FileError, HttpError};

/// A failed attempt is tried again. No sentence holds a secret.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub(crate) enum Setback {
    #[error("no answer came within {}", in_words(*seconds))]
    Late { seconds: f64 },
    #[error("the decision cannot be written out: {0}")]
    Unwritable(String),
    #[error(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    Http(#[from] HttpError),
    #[error("the secret in {0} is not Base64 after `whsec_`")]
    MalformedKey(PathBuf),
    #[error(transparent)]
    Haproxy(#[from] HaproxyError),
    #[error(transparent)]
    Kubernetes(#[from] ApiError),
    #[error("{api_version} has no kind {kind} in namespaces; check target and api_version")]
    UnknownKind { api_version: String, kind: String },
    #[error(
        "the cluster does not serve {0}; check the target's API version against `kubectl api-resources`"
    )]
    UnknownApi(String),
    #[error("there is no {target} in namespace {namespace}")]
    Missing { target: String, namespace: String },
    #[error("{0} states no replica count, so its scale cannot be read; set one in its spec")]
    NoCount(String),
    #[error("{target} belongs to {owner}, which would undo each change; target that instead")]
    Owned { target: String, owner: String },
    #[error("{kind} has no /scale subresource; declare one in its definition")]
    Unscalable { kind: String },
    #[error(
        "HorizontalPodAutoscaler {autoscaler} scales {target}, so provisiond leaves it alone until that autoscaler is deleted"
    )]
    Rival { autoscaler: String, target: String },
    #[error("{0} is not an executable file; check the path, PATH and its mode")]
    NotExecutable(PathBuf),
    #[error("{program} cannot be run: {cause}")]
    NotRun { program: PathBuf, cause: String },
    #[error("{program} ended with {status}; the log has its last words")]
    EndedBadly {
        program: PathBuf,
        status: ExitStatus,
    },
}

impl Setback {
    /// The seconds that the system asked to be left alone for.
    pub(super) fn retry_after(&self) -> Option<f64> {
        match self {
            Self::Http(HttpError::Refused { retry_after, .. })
            | Self::Kubernetes(ApiError::Refused { retry_after, .. }) => *retry_after,
            _ => None,
        }
    }
}
