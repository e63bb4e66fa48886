//! The `restore` command.

use std::path::PathBuf;

use super::output::print;
use super::runtime::runtime;
use super::{Failure, USUAL_CONFIG};
use crate::config::Config;
use crate::daemon::Clock;
use crate::store::backup::Backup;
use crate::store::{AuditAction, AuditEntry, Store, StoreError};

/// Replace the state with a backup, while no daemon runs
#[derive(clap::Args)]
#[command(after_help = "Example:\n  provisiond restore --config provisiond.toml --input backup.db")]
pub(super) struct Args {
    /// The configuration file, which says where the state is
    #[arg(short, long, value_name = "FILE", default_value = USUAL_CONFIG)]
    config: PathBuf,
    /// A file that `provisiond backup` wrote
    #[arg(short, long, value_name = "FILE")]
    input: PathBuf,
    /// Replace the state even if there is one that can be read
    #[arg(long)]
    force: bool,
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    let config = Config::load(&args.config)?;
    runtime("restore")?.block_on(restore(&config, &args))
}

async fn restore(config: &Config, args: &Args) -> Result<(), Failure> {
    let unusable = |error| match error {
        StoreError::Damaged(cause) => Failure::invalid(format!(
            "the backup cannot be used: {cause}; the state is unchanged"
        )),
        error => Failure::failed(error),
    };
    if !args.input.is_file() {
        return Err(Failure::invalid(format!(
            "{} is not a file; name one that `provisiond backup` wrote",
            args.input.display()
        )));
    }
    let backup = Backup::open(&args.input).await.map_err(unusable)?;
    let location = &config.state.location;
    if !args.force
        && let Ok(Some(present)) = Store::inspect(location).await
    {
        return Err(Failure::invalid(format!(
            "{} already holds a state; add --force to replace it",
            present.name()
        )));
    }
    let user = std::env::var("USER")
        .unwrap_or_else(|_| format!("user {}", rustix::process::getuid().as_raw()));
    let audit = AuditEntry {
        id: 0,
        time: Clock::system().now(),
        actor: format!("{user} at the command line"),
        action: AuditAction::Restore,
        pool: None,
        class: None,
        objective: None,
        before: None,
        after: Some(serde_json::json!({"file": args.input.to_string_lossy()})),
    };
    let (contents, kept) = backup.restore(location, &audit).await.map_err(unusable)?;
    print(format!("Restored {}.", super::backup::describe(contents)))?;
    kept.map_or(Ok(()), |kept| {
        print(format!("The old state is kept as {}.", kept.display()))
    })
}
