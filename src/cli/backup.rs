//! The `backup` command.

use std::path::PathBuf;

use super::output::print;
use super::runtime::runtime;
use super::{Failure, USUAL_CONFIG};
use crate::config::Config;
use crate::model::units::counted;
use crate::store::backup::{Contents, back_up};

/// Write the state to one file, even while the daemon runs
///
/// The file holds SLAs, overrides, grants, what was learnt, the decision log and the audit trail.
/// It restores into SQLite or PostgreSQL, whichever it came from.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  provisiond backup --config provisiond.toml --output backup.db")]
pub(super) struct Args {
    /// The configuration file, which says where the state is
    #[arg(short, long, value_name = "FILE", default_value = USUAL_CONFIG)]
    config: PathBuf,
    /// The file to write
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    let config = Config::load(&args.config)?;
    let output = args.output.display();
    if args.output.exists() && !args.output.is_file() {
        return Err(Failure::invalid(format!(
            "{output} is not a plain file; name one, such as backup.db"
        )));
    }
    if args.output.exists() && !args.force {
        return Err(Failure::invalid(format!(
            "{output} exists; name another file, or add --force to replace it"
        )));
    }
    let backed_up = runtime("backup")?.block_on(back_up(&config.state.location, &args.output));
    print(format!(
        "Wrote {output}: {}.",
        describe(backed_up.map_err(Failure::failed)?)
    ))
}

pub(super) fn describe(contents: Contents) -> String {
    let [pools, decisions, changes] = [
        (contents.pools, "pool"),
        (contents.decisions, "decision"),
        (contents.audit_entries, "audited change"),
    ]
    .map(|(count, noun)| counted(count as f64, noun));
    let damage = match contents.damaged_records {
        0 => String::new(),
        count => format!(
            ", with {} that a daemon will set aside",
            counted(count as f64, "damaged record")
        ),
    };
    format!("{pools}, {decisions} and {changes}{damage}")
}
