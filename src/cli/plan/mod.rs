//! The `plan` command.

mod flags;
mod report;

use std::path::{Path, PathBuf};

use jiff::Timestamp;

use super::output::{print, print_json};
use super::{Failure, NO_POOL};
use crate::config::{Config, suggestion};
use crate::model::PoolSettings;
use crate::plan::{Configured, LookupRow, lookup_table, plan};

const EXAMPLES: &str = "\
Examples:
  provisiond plan --rate 40 --service-time 250ms --within 1s --probability 0.95
  provisiond plan --config provisiond.toml --pool web --rate browse=160 --rate checkout=8 --json
  provisiond plan --rate 1 --service-time 10s --delay-probability 0.25 --hold-time 50s --retry-delay 100s
  provisiond plan --config provisiond.toml --pool app --lookup-rate 0.04:0.1:0.02 --lookup-within 3s,4s,5s";

/// Work out the servers that a steady load needs
///
/// Describe the pool with flags, or start from one in a file and change what you like. A value
/// without CLASS= applies to every class.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, arg_required_else_help = true, allow_negative_numbers = true)]
pub(super) struct Args {
    /// The configuration file to take the pool from [default: provisiond.toml, with --pool]
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The pool in that file; needed when it has several
    #[arg(long, value_name = "NAME")]
    pool: Option<String>,
    /// Print JSON: a decision, with the figures behind it
    #[arg(long)]
    json: bool,
    /// Skip the simulations and large partitions that only the advice needs
    #[arg(long)]
    quick: bool,
    #[command(flatten)]
    flags: flags::Flags,
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    let usual = args.pool.as_ref().map(|_| Path::new(super::USUAL_CONFIG));
    let config = args
        .config
        .as_deref()
        .or(usual)
        .map(Config::load)
        .transpose()?;
    let settings = (config.as_ref())
        .map(|config| find_pool(config, args.pool.as_deref()))
        .transpose()?;
    let configured = settings.map(|settings| Configured {
        settings,
        state: None,
    });
    let mut request = args.flags.request(settings)?;
    request.quick = args.quick;
    let refused = |error| args.flags.refusal(&error);

    if let Some(grid) = args.flags.grid() {
        let rows = lookup_table(&request, configured, &grid).map_err(refused)?;
        return if args.json {
            print_json(&rows)
        } else {
            print_csv(&rows)
        };
    }
    #[expect(
        clippy::disallowed_methods,
        reason = "the decision is stamped with the time of asking"
    )]
    let now = Timestamp::now();
    let plan = plan(&request, configured, now).map_err(refused)?;
    if args.json {
        print_json(&plan)
    } else {
        print(report::report(&plan))
    }
}

fn find_pool<'a>(config: &'a Config, name: Option<&str>) -> Result<&'a PoolSettings, Failure> {
    let names: Vec<&str> = config.pools.keys().map(String::as_str).collect();
    let name = match (name, &names[..]) {
        (Some(name), _) | (None, &[name]) => name,
        (None, []) => return Err(Failure::invalid(NO_POOL)),
        (None, _) => {
            return Err(Failure::invalid(format!(
                "the file has several pools; add --pool with one of `{}`",
                names.join("`, `")
            )));
        }
    };
    let pool = config.pools.get(name).ok_or_else(|| {
        Failure::invalid(format!(
            "--pool: the file has no pool {name:?}; {}",
            suggestion(name, &names)
        ))
    })?;
    Ok(&pool.settings)
}

fn print_csv(rows: &[LookupRow]) -> Result<(), Failure> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    for row in rows {
        let attainment = (row.attainment * 1e6).round() / 1e6;
        writer
            .serialize(LookupRow { attainment, ..*row })
            .map_err(Failure::failed)?;
    }
    let bytes = writer.into_inner().map_err(Failure::failed)?;
    print(String::from_utf8_lossy(&bytes).trim_end())
}
