//! The `place` command.

mod report;
mod summary;

use std::io::Write;
use std::path::PathBuf;

use clap::builder::PossibleValuesParser;

use super::Failure;
use super::output::{print, print_json};
use crate::config::hosts::ListError;
use crate::config::hosts::files::{FileOptions, read_hosts, read_vms};
use crate::import::InFile;
use crate::import::table::{DateOrder, Decimal, Notes, TimeUnit, parse_time_zone};
use crate::model::duration::read_duration;
use crate::placement::{
    Lengths, MOST_HOSTS, MOST_VMS, Migration, MigrationGoal, PlacementLimits, PlacementRequest,
    PolicyName, Refusal, Types, WhenFull, Workload,
};

const LIMITS: PlacementLimits = PlacementLimits {
    hosts: MOST_HOSTS,
    vms: MOST_VMS,
    work: 200_000_000_000,
};
const GENERATING: &str = "Generating hosts and VMs";
const READING: &str = "Reading the files";

/// Places VMs on hosts and scores the result
#[derive(clap::Args)]
#[command(after_help = "Examples:
  provisiond place --hosts hosts.csv --vms vms.csv --policy mbfd
  provisiond place --generate-hosts 100 --generate-vms 1000 --report placement.html")]
pub(super) struct Args {
    /// A table with the columns id, cpu, memory and bandwidth
    #[arg(long, value_name = "FILE", required_unless_present = "generate_hosts", conflicts_with_all = ["generate_hosts", "data_centres"])]
    hosts: Option<PathBuf>,
    /// A table with the columns id, cpu, memory, bandwidth, start and end
    #[arg(long, value_name = "FILE", required_unless_present = "generate_vms", conflicts_with_all = ["generate_vms", "interarrival", "mean_duration", "max_duration", "durations"])]
    vms: Option<PathBuf>,
    /// How to choose a host, or `all` to compare every way
    #[arg(long, default_value = "all", ignore_case = true, value_parser = PossibleValuesParser::new(PolicyName::ALL.map(PolicyName::name).into_iter().chain(["all"])))]
    policy: String,
    /// What becomes of a VM for which no host has room
    #[arg(long, value_enum, default_value_t)]
    when_full: WhenFull,
    /// Move running VMs
    #[arg(long, value_enum, value_name = "GOAL")]
    migrate: Option<MigrationGoal>,
    /// The most moves in a round
    #[arg(long, value_name = "COUNT", default_value_t = 10, requires = "migrate")]
    migration_budget: u32,
    /// The time between rounds of moves
    #[arg(long, value_name = "DURATION", default_value = "1h", value_parser = read_duration, requires = "migrate")]
    migrate_every: f64,
    /// The watts at full CPU of hosts that state none [default: 300]
    #[arg(long, value_name = "WATTS")]
    max_power: Option<f64>,
    /// For generated VMs and the random policy
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Print JSON, with every VM's host
    #[arg(long)]
    json: bool,
    /// Also write an HTML report with charts
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,

    /// Generate this many hosts
    #[arg(long, value_name = "COUNT", help_heading = GENERATING)]
    generate_hosts: Option<usize>,
    /// Generate this many VMs
    #[arg(long, value_name = "COUNT", help_heading = GENERATING)]
    generate_vms: Option<usize>,
    /// The sizes of hosts and VMs, from the CloudSched chapter
    #[arg(long, value_enum, default_value_t, help_heading = GENERATING)]
    types: Types,
    /// Divide the hosts among this many data centres
    #[arg(long, value_name = "COUNT", default_value_t = 1, help_heading = GENERATING)]
    data_centres: usize,
    /// The mean time between starts [default: such that one VM runs for each host]
    #[arg(long, value_name = "DURATION", value_parser = read_duration, help_heading = GENERATING)]
    interarrival: Option<f64>,
    /// How long a VM runs on average
    #[arg(long, value_name = "DURATION", default_value = "4h", value_parser = read_duration, help_heading = GENERATING)]
    mean_duration: f64,
    /// Cut longer VMs to this
    #[arg(long, value_name = "DURATION", value_parser = read_duration, help_heading = GENERATING)]
    max_duration: Option<f64>,
    /// The distribution of VMs' durations
    #[arg(long, value_enum, default_value_t, help_heading = GENERATING)]
    durations: Lengths,

    /// The decimal mark in numbers such as 1.234
    #[arg(long, value_enum, help_heading = READING)]
    decimal: Option<Decimal>,
    /// The order of day, month and year in dates such as 01/02/2024
    #[arg(long, value_enum, help_heading = READING)]
    date_order: Option<DateOrder>,
    /// The zone of dates without an offset [default: UTC]
    #[arg(long, value_name = "ZONE", value_parser = parse_time_zone, help_heading = READING)]
    time_zone: Option<jiff::tz::TimeZone>,
    /// The unit of starts, ends and durations that state none [default: s]
    #[arg(long, value_enum, help_heading = READING)]
    time_unit: Option<TimeUnit>,
    /// The code page of files that are not Unicode [default: windows-1252]
    #[arg(long, value_name = "NAME", help_heading = READING)]
    encoding: Option<String>,
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    args.check_report()?;
    let mut notes = Notes::default();
    let request = args.request(&mut notes).map_err(Failure::invalid)?;
    for note in &notes.0 {
        // A closed standard error is no reason to withhold the result.
        let _ = writeln!(std::io::stderr(), "note: {note}");
    }
    let reply = request.answer(LIMITS).map_err(in_flags)?;
    if let Some(file) = &args.report {
        std::fs::write(file, report::html(&reply.placements(), &notes.0)).map_err(|error| {
            Failure::failed(format!(
                "cannot write {}: {error}; check the folder",
                file.display()
            ))
        })?;
    }
    if args.json {
        print_json(&reply)
    } else {
        print(summary::text(&reply.placements()))
    }
}

impl Args {
    fn check_report(&self) -> Result<(), Failure> {
        let real = |file: &Option<PathBuf>| file.as_ref()?.canonicalize().ok();
        match real(&self.report) {
            Some(report)
                if [real(&self.hosts), real(&self.vms)].contains(&Some(report.clone())) =>
            {
                Err(Failure::invalid(format!(
                    "--report would overwrite the input {}; name another file",
                    report.display()
                )))
            }
            _ => Ok(()),
        }
    }

    fn request(&self, notes: &mut Notes) -> Result<PlacementRequest, InFile<ListError>> {
        let options = FileOptions {
            encoding: self.encoding.clone(),
            decimal: self.decimal,
            date_order: self.date_order,
            time_zone: self.time_zone.clone(),
            time_unit: self.time_unit,
        };
        let workload = Workload {
            hosts: self.generate_hosts.unwrap_or(1),
            vms: self.generate_vms.unwrap_or(1),
            types: self.types,
            data_centres: self.data_centres,
            interarrival: self.interarrival,
            mean_duration: self.mean_duration,
            max_duration: self.max_duration,
            durations: self.durations,
        };
        let hosts = self
            .hosts
            .as_ref()
            .map(|file| read_hosts(file, &options, notes))
            .transpose()?;
        let vms = self
            .vms
            .as_ref()
            .map(|file| read_vms(file, &options, notes))
            .transpose()?;
        if let (Some(hosts), Some(vms)) = (&hosts, &vms)
            && hosts.iter().all(|host| host.bandwidth.is_none())
            && vms.iter().any(|vm| vm.bandwidth > 0.0)
        {
            notes.add("The hosts have no bandwidth, so the VMs' bandwidth limits nothing.");
        }
        Ok(PlacementRequest {
            generate: (hosts.is_none() || vms.is_none()).then_some(workload),
            hosts: hosts.unwrap_or_default(),
            vms: vms.unwrap_or_default(),
            policy: Some(self.policy.clone()),
            when_full: self.when_full,
            migration: self.migrate.map(|goal| Migration {
                goal,
                budget: self.migration_budget,
                every: self.migrate_every,
            }),
            max_power: self.max_power,
            seed: self.seed,
        })
    }
}

/// Says a refusal in terms of the flag that set its field.
fn in_flags(refusal: Refusal) -> Failure {
    let flag = match refusal.field.as_str() {
        "generate" | "generate.vms" => "generate-vms",
        "generate.hosts" => "generate-hosts",
        "migration.every" => "migrate-every",
        field if field.contains('[') => return Failure::invalid(refusal),
        field => field.trim_start_matches("generate."),
    };
    Failure::invalid(format!("--{}: {}", flag.replace('_', "-"), refusal.message))
}
