//! The `demo` command.

use std::net::SocketAddr;
use std::sync::Arc;

use tokio::sync::broadcast::error::RecvError;

use super::Failure;
use super::output::print;
use crate::config::server::{ServerConfig, parse_listen};
use crate::daemon::{ChangeKind, Clock, Handle, logging};
use crate::demo::{self, DataCentre, Narrator};
use crate::model::units::in_words;
use crate::threads::Threads;

static PRINTER: Threads = Threads::new("narrator", 1);

/// Watch the daemon steer a simulated data centre on a fast clock
///
/// It needs no file and no other program, and stores nothing.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  provisiond demo --listen 127.0.0.1:8080 --speed 120")]
pub(super) struct Args {
    /// Where to serve the dashboard and the API [default: 127.0.0.1:9470, or else a free port]
    #[arg(long, value_name = "ADDR", value_parser = parse_listen)]
    listen: Option<SocketAddr>,
    /// Allow an address that other machines can reach; anyone there can change the demo
    #[arg(long)]
    allow_unauthenticated: bool,
    /// Simulated seconds for each real one
    #[arg(long, default_value_t = 60, value_parser = clap::value_parser!(u32).range(1..=10_000))]
    speed: u32,
    /// Seeds the traffic
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    let listen = args.listen.unwrap_or_else(usual_or_free_address);
    let server = ServerConfig::on(listen, args.allow_unauthenticated).map_err(Failure::invalid)?;
    let config = demo::config(server)?;
    let _logs = logging::start(tracing::Level::ERROR, false);
    let opening = demo::opening_time(Clock::system().now());
    let data_centre = Arc::new(DataCentre::new(&config, opening, args.seed));
    let clock = Clock::fast(opening, args.speed.into());
    super::run::serve(
        config,
        None,
        clock,
        data_centre.clone(),
        async |handle, url| {
            let pace = in_words(args.speed.into());
            print(format!(
                "The demo is listening on {url}\n\
             Open it for the dashboard, whose buttons cause a surge, a slow release or a metrics outage.\n\
             Each second is {pace} in the data centre. Ctrl-C stops it.\n"
            ))?;
            narrate(&handle, &data_centre).await
        },
    )
}

fn usual_or_free_address() -> SocketAddr {
    let usual = ServerConfig::default().listen;
    let is_free = std::net::TcpListener::bind(usual).is_ok();
    SocketAddr::new(usual.ip(), if is_free { usual.port() } else { 0 })
}

async fn narrate(handle: &Handle, data_centre: &DataCentre) -> Result<(), Failure> {
    let mut changes = handle.changes();
    let mut narrator = Narrator::default();
    let mut lines: Vec<_> = handle
        .pools()
        .iter()
        .filter_map(|pool| narrator.line(pool, data_centre))
        .collect();
    loop {
        // A full pipe must not keep the command from hearing its signals.
        if !lines.is_empty() {
            let text = lines.join("\n");
            PRINTER
                .run(move || print(text))
                .await
                .map_err(Failure::failed)??;
        }
        let change = changes.recv().await;
        lines = data_centre.take_news();
        match change {
            Ok(change) if change.kind == ChangeKind::Decided => {
                lines.extend(
                    handle
                        .pool(&change.pool)
                        .ok()
                        .and_then(|pool| narrator.line(&pool, data_centre)),
                );
            }
            Ok(_) | Err(RecvError::Lagged(_)) => {}
            Err(RecvError::Closed) => return Ok(()),
        }
    }
}
