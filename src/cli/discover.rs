//! The `discover` command, and the flags that say how to reach a Prometheus.

use std::path::{Path, PathBuf};

use serde_json::json;
use toml::{Table, Value};

use super::Failure;
use super::output::{print, print_json, table};
use super::runtime::runtime;
use crate::config::source::endpoint_in;
use crate::daemon::Clock;
use crate::discover::{self, Service, Survey};
use crate::model::units::{in_words, rounded};
use crate::outbound::Outbound;

/// List the services in a Prometheus that can be steered
#[derive(clap::Args)]
#[command(after_help = "Example:\n  provisiond discover --url http://127.0.0.1:9090")]
pub(super) struct Args {
    /// The address of Prometheus, or of a server like it
    #[arg(long, value_name = "URL")]
    url: String,
    #[command(flatten)]
    access: Access,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// Goes with a flag `--url`.
#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub(super) struct Access {
    /// A file with a bearer token for the server
    #[arg(long, value_name = "FILE", requires = "url")]
    token_file: Option<PathBuf>,
    /// Basic authentication at the server, with --password-file
    #[arg(long, value_name = "NAME", requires_all = ["url", "password_file"], conflicts_with = "token_file")]
    username: Option<String>,
    /// A file with the password of --username
    #[arg(long, value_name = "FILE", requires = "username")]
    password_file: Option<PathBuf>,
    /// The authority to trust in place of the system's, in PEM
    #[arg(long, value_name = "FILE", requires = "url")]
    ca_file: Option<PathBuf>,
}

impl Access {
    /// Each flag that was given: its table in a source, its key there, and its value.
    fn given(&self) -> impl Iterator<Item = (&'static str, &'static str, String)> {
        let text = |file: &Option<PathBuf>| Some(file.as_ref()?.display().to_string());
        let all = [
            ("auth", "token_file", text(&self.token_file)),
            ("auth", "username", self.username.clone()),
            ("auth", "password_file", text(&self.password_file)),
            ("tls", "ca_file", text(&self.ca_file)),
        ];
        all.into_iter()
            .filter_map(|(table, key, value)| Some((table, key, value?)))
    }

    /// These flags and `--url`, as a shell takes them.
    pub(super) fn flags(&self, url: &str) -> String {
        let flag = |(_, key, value): (_, &str, String)| {
            format!(" --{} {}", key.replace('_', "-"), for_shell(&value))
        };
        format!(
            "--url {}{}",
            for_shell(url),
            String::from_iter(self.given().map(flag))
        )
    }

    /// The keys of a Prometheus source that say how to reach the server.
    pub(super) fn source_keys(&self, url: &str) -> Table {
        let mut source = Table::from_iter([("url".to_owned(), url.into())]);
        for (table, key, value) in self.given() {
            if let Value::Table(inner) = source.entry(table).or_insert(Table::new().into()) {
                inner.insert(key.to_owned(), value.into());
            }
        }
        source
    }

    pub(super) fn survey(&self, url: &str) -> Result<Survey, Failure> {
        let server =
            endpoint_in(&self.source_keys(url), Path::new("")).map_err(Failure::invalid)?;
        let runtime = runtime("discover")?;
        let outbound = Outbound::default();
        let survey = runtime.block_on(discover::survey(&server, &outbound, Clock::system().now()));
        runtime.shutdown_background();
        survey.map_err(Failure::failed)
    }
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    let survey = args.access.survey(&args.url)?;
    let services = survey.services();
    if args.json {
        return print_json(&json!({"services": services, "passed_over": survey.passed_over}));
    }
    survey.passed_over.iter().try_for_each(print)?;
    let by_rate = |a: &&&Service, b: &&&Service| a.arrival_rate.total_cmp(&b.arrival_rate);
    let Some(busiest) = services.iter().max_by(by_rate) else {
        return print(
            "No service was found: no histogram of request times has recent samples.\n\
             If yours has an unusual name, run `provisiond init` and name it in the source's `metric`.",
        );
    };
    let header = [
        "Service",
        "Preset",
        "Requests/s",
        "Mean latency",
        "Replicas",
    ];
    print(table(&header, services.iter().map(|own| row(own))))?;
    print(format!(
        "\nNext, see what the busiest would have needed:\n  provisiond backtest {} --service {} --report report.html",
        args.access.flags(&args.url),
        for_shell(&busiest.name)
    ))
}

fn row(service: &Service) -> [String; 5] {
    let or_dash = |figure: Option<String>| figure.unwrap_or("-".to_owned());
    [
        service.name.clone(),
        service.series.preset.clone(),
        rounded(service.arrival_rate).to_string(),
        or_dash(service.response_time.map(in_words)),
        or_dash(service.ready.map(|ready| ready.to_string())),
    ]
}

pub(super) fn for_shell(word: &str) -> String {
    match word
        .chars()
        .all(|c| c.is_ascii_alphanumeric() || "-_./:@".contains(c))
    {
        true => word.to_owned(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}
