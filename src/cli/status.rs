//! The `status` command.

use std::fmt::Display;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderValue};
use reqwest::{Method, StatusCode, Url};

use super::output::{print, print_json, table};
use super::{Failure, USUAL_CONFIG};
use crate::api::overview::{LearntSummary, Overview, PoolSummary, SlaState};
use crate::config::Config;
use crate::config::server::{Role, ServerConfig};
use crate::daemon::{DaemonStatus, OverrideMode, SetAside};
use crate::model::LearningStage;
use crate::model::units::{counted, in_words, percent, rounded};
use crate::outbound::{Endpoint, Outbound, Secret, Tls};

/// Longer than the daemon lets a large reply wait for its turn.
const PATIENCE: Duration = Duration::from_secs(10);
/// Many times a full page, so only another program at the address reaches it.
const LARGEST_REPLY: usize = 64 << 20;

/// Show a running daemon's pools, worst first, with their attainment and reasons
#[derive(clap::Args)]
#[command(after_help = "Examples:
  provisiond status
  provisiond status --config provisiond.toml web
  provisiond status --url https://scaler.example:9470 --token-file token --json")]
pub(super) struct Args {
    /// Only pools whose name contains this
    search: Option<String>,
    /// The daemon's configuration, to take the address and a token from [default: provisiond.toml, if it is there and --url is not]
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The daemon's address [default: http://127.0.0.1:9470]
    #[arg(long)]
    url: Option<String>,
    /// A file whose first token may read
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Certificates to trust in place of the system's, in PEM
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// The most pools to show
    #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u16).range(1..=1000))]
    limit: u16,
    /// Print JSON, as GET /v1/overview gives it
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    let endpoint = endpoint(&args)?;
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build();
    let reply = runtime
        .map_err(Failure::failed)?
        .block_on(fetch(&endpoint, &args))?;
    let foreign = |_| {
        let origin = endpoint.origin();
        Failure::failed(format!(
            "{origin} does not answer as this version of provisiond does; check --url"
        ))
    };
    if args.json {
        return print_json(&serde_json::from_slice::<serde_json::Value>(&reply).map_err(foreign)?);
    }
    let text = describe(&serde_json::from_slice(&reply).map_err(foreign)?);
    // Reasons quote other systems, whose words must not drive the terminal.
    print(text.replace(|c: char| c.is_control() && c != '\n', " "))
}

fn endpoint(args: &Args) -> Result<Endpoint, Failure> {
    let usual = Some(Path::new(USUAL_CONFIG)).filter(|file| args.url.is_none() && file.exists());
    let server = match args.config.as_deref().or(usual) {
        Some(file) => Config::load(file)?.server,
        None => ServerConfig::default(),
    };
    let url = match &args.url {
        Some(url) if url.contains("://") => url.clone(),
        Some(address) => format!("http://{address}"),
        None => local_url(&server),
    };
    let url = Url::parse(&format!("{}/v1/overview", url.trim_end_matches('/')))
        .ok()
        .filter(|url| ["http", "https"].contains(&url.scheme()))
        .ok_or_else(|| {
            Failure::invalid(
                "--url is not an HTTP address; write one such as http://127.0.0.1:9470",
            )
        })?;

    // The files are listed from the least role to the greatest.
    let may_read = server
        .token_files
        .iter()
        .find(|(role, _)| role.includes(Role::Read));
    let mut headers = HeaderMap::new();
    if let Some(file) = args.token_file.as_ref().or(may_read.map(|(_, file)| file)) {
        let token = crate::api::first_token(file).map_err(Failure::invalid)?;
        let mut value =
            HeaderValue::try_from(format!("Bearer {token}")).map_err(Failure::invalid)?;
        value.set_sensitive(true);
        headers.insert(AUTHORIZATION, value);
    }
    let tls = Tls {
        ca_file: args.ca_file.clone(),
        ..Tls::default()
    };
    Ok(Endpoint {
        url: Secret::new(url),
        auth: None,
        tls,
        headers: Secret::new(headers),
    })
}

fn local_url(server: &ServerConfig) -> String {
    let mut address = server.listen;
    match address.ip() {
        ip if !ip.is_unspecified() => {}
        ip if ip.is_ipv4() => address.set_ip(Ipv4Addr::LOCALHOST.into()),
        _ => address.set_ip(Ipv6Addr::LOCALHOST.into()),
    }
    let scheme = if server.tls.is_some() {
        "https"
    } else {
        "http"
    };
    format!("{scheme}://{address}")
}

async fn fetch(endpoint: &Endpoint, args: &Args) -> Result<Vec<u8>, Failure> {
    let origin = endpoint.origin();
    let session = Outbound::default()
        .session(endpoint)
        .await
        .map_err(Failure::invalid)?;
    let request = session
        .request(Method::GET, "")
        .query(&[("limit", args.limit)])
        .query(&[("search", &args.search)]);
    let unreached = |cause: &dyn Display| {
        Failure::failed(format!(
            "{cause}; is the daemon running? Name it with --config or --url"
        ))
    };
    let reply = tokio::time::timeout(PATIENCE, session.send(request, LARGEST_REPLY))
        .await
        .map_err(|_| {
            unreached(&format!(
                "{origin} gave no answer in {} seconds",
                PATIENCE.as_secs()
            ))
        })?
        .map_err(|cause| unreached(&cause))?;
    let body = reply.body.unwrap_or_default();
    if reply.status.is_success() {
        return Ok(body);
    }
    let problem = serde_json::from_slice::<serde_json::Value>(&body).unwrap_or_default();
    let mend = match (reply.status, problem["field"].as_str()) {
        (StatusCode::UNAUTHORIZED, _) | (_, Some("Authorization")) => {
            "give a token that may read, with --token-file or --config".to_owned()
        }
        _ => crate::outbound::excerpt(problem["detail"].as_str().unwrap_or("check --url")),
    };
    Err(Failure::failed(format!(
        "{origin} answered {}: {mend}",
        reply.status
    )))
}

fn describe(overview: &Overview) -> String {
    let Overview {
        daemon,
        totals,
        matches,
        pools,
    } = overview;
    let mut lines = vec![format!(
        "provisiond {} at {:.0}: {}, {} missing an SLA, {} with warnings, {}",
        daemon.version,
        daemon.time,
        counted(daemon.pools as f64, "pool"),
        totals.missed,
        totals.warned,
        counted(totals.replicas as f64, "replica"),
    )];
    lines.extend(troubles(daemon));
    if pools.is_empty() {
        return lines.join("\n") + "\n\nNo pool's name contains that.";
    }
    let header = [
        "pool",
        "SLA",
        "attainment",
        "target",
        "budget left",
        "load",
        "ready",
        "replicas",
        "mode",
    ];
    lines.push(format!("\n{}", table(&header, pools.iter().map(row))));
    if *matches > pools.len() {
        lines.push(format!(
            "and {} more; search by name, or raise --limit",
            matches - pools.len()
        ));
    }
    for pool in pools {
        lines.push(format!("\n{}", pool.name));
        lines.extend(
            pool.warnings
                .iter()
                .map(|reason| format!("  warning: {reason}")),
        );
        lines.extend(pool.notes.iter().map(|reason| format!("  {reason}")));
        lines.extend(pool.learnt.iter().map(learnt));
        if pool.replicas.is_none() {
            lines.push("  The first decision is still to come.".to_owned());
        }
    }
    lines.join("\n")
}

fn learnt(learnt: &LearntSummary) -> String {
    let mut parts = vec![match learnt.capacity {
        None => "nothing yet of what a replica carries".to_owned(),
        Some(capacity) => {
            let (value, low) = (rounded(capacity.value), rounded(capacity.low));
            let range = match capacity.high {
                Some(high) => format!("{low} to {}", rounded(high)),
                None if low == value => "perhaps more".to_owned(),
                None => format!("at least {low}"),
            };
            let doubt = match learnt.stage {
                LearningStage::Known => "",
                _ => ", still exploring",
            };
            format!("a replica carries {value} requests a second within the SLA ({range}{doubt})")
        }
    }];
    parts.extend((learnt.rate_per_replica).map(|rate| format!("each has {} now", rounded(rate))));
    parts.extend((learnt.startup).map(|time| format!("one starts in {}", in_words(time.value))));
    if let Some(queue) = learnt.queue {
        let held = |jobs| format!("it holds {} jobs for each that it works on", rounded(jobs));
        let usable = |count| format!("no more than {count} replicas get work");
        let pause = format!(
            "each change pauses work for {}",
            in_words(queue.change_pause)
        );
        parts.extend(queue.prefetch.filter(|jobs| *jobs > 1.0).map(held));
        parts.extend(queue.usable_replicas.map(usable));
        parts.extend((queue.change_pause > 0.0).then_some(pause));
    }
    parts.extend(learnt.batching.map(|batching| {
        format!(
            "a token takes {} alone, and {} more for each other request in the batch",
            in_words(batching.token_time.value),
            in_words(batching.token_time_per_request.value)
        )
    }));
    let of = learnt
        .group
        .as_ref()
        .map(|name| format!(" of group {name}"));
    format!("  Learnt{}: {}.", of.unwrap_or_default(), parts.join("; "))
}

fn troubles(daemon: &DaemonStatus) -> impl Iterator<Item = String> {
    let standing_by = match (daemon.leadership.is_leader, &daemon.leadership.leader) {
        (true, _) => None,
        (false, Some(leader)) => Some(format!("This instance stands by; {leader} steers.")),
        (false, None) => {
            Some("warning: no instance leads, so no decision is carried out".to_owned())
        }
    };
    let warning =
        |what, cause: &Option<String>| Some(format!("warning: {what}: {}", cause.as_ref()?));
    [
        standing_by,
        warning("the database is failing", &daemon.store.error),
        warning("the latest reload was refused", &daemon.reload.error),
    ]
    .into_iter()
    .flatten()
    .chain(daemon.store.set_aside.iter().map(set_aside))
}

fn set_aside(entry: &SetAside) -> String {
    let effect = match &entry.pool {
        Some(pool) => format!("pool {pool} relearns"),
        None => "the hosts' counters started again".to_owned(),
    };
    let records = counted(entry.records as f64, "unreadable record");
    format!(
        "warning: {effect}, with {records} set aside at {:.0}: {}",
        entry.time, entry.cause
    )
}

fn row(pool: &PoolSummary) -> [String; 9] {
    let or_dash = |text: Option<String>| text.unwrap_or_else(|| "-".to_owned());
    let budget = |left: f64| {
        if left < 0.0 {
            "overspent".to_owned()
        } else {
            format!("{}%", (left * 100.0).floor())
        }
    };
    let count = |count: Option<u32>| or_dash(count.map(|count| count.to_string()));
    let state = match pool.sla_state {
        SlaState::Missed => "MISSED",
        _ if pool.stale => "no data",
        SlaState::Met => "met",
        SlaState::Unknown => "not measured",
        SlaState::NoSla => "none",
    };
    let mode = match pool.manual {
        Some(OverrideMode::Pin) => "pinned",
        Some(OverrideMode::Pause) => "paused",
        None if pool.dry_run => "dry run",
        None => "live",
    };
    [
        pool.name.clone(),
        (pool.worst_objective).map_or(state.to_owned(), |worst| format!("{state} ({worst})")),
        or_dash(pool.attainment.map(percent)),
        or_dash(pool.target.map(percent)),
        or_dash(pool.error_budget_left.map(budget)),
        or_dash(pool.load.map(|load| rounded(load).to_string())),
        count(pool.ready),
        count(pool.replicas),
        mode.to_owned(),
    ]
}
