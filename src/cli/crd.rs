//! The `crd` command.

use super::Failure;
use super::output::print;
use crate::kubernetes::definition;

/// Print the definition of the SlaAutoscaler object for Kubernetes
#[derive(clap::Args)]
#[command(after_help = "Example:\n  provisiond crd | kubectl apply -f -")]
pub(super) struct Args {}

pub(super) fn run() -> Result<(), Failure> {
    let text = serde_saphyr::to_string(&definition()).map_err(Failure::failed)?;
    print(text.trim_end())
}
