//! The `run` command.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use super::runtime::runtime;
use super::{Failure, USUAL_CONFIG};
use crate::config::Config;
use crate::daemon::{
    Clock, Configured, Daemon, Handle, Hastened, Reload, ReloadError, World, logging,
};
use crate::outbound::Outbound;
use crate::{api, keda, kubernetes};

/// How long an exit waits for blocking work, such as a name lookup, that may never end.
const LAST_WORK: Duration = Duration::from_secs(1);

/// Run the daemon: measure, decide and execute for every pool
///
/// SIGHUP reloads the file. SIGTERM stops cleanly, and leaves the replicas as they are.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  provisiond run --config provisiond.toml --log-format json")]
pub(super) struct Args {
    /// The configuration file
    #[arg(short, long, value_name = "FILE", default_value = USUAL_CONFIG)]
    config: PathBuf,
    /// How logs are written to standard error
    #[arg(
        long,
        value_enum,
        default_value = "text",
        env = "PROVISIOND_LOG_FORMAT"
    )]
    log_format: LogFormat,
    /// The least important logs to write: error, warn, info or debug
    #[arg(
        long,
        value_name = "LEVEL",
        default_value = "info",
        env = "PROVISIOND_LOG"
    )]
    log_level: tracing::Level,
    /// Run the clock so many times as fast. Only for `benches/kubernetes/trial.py`
    #[arg(long, hide = true, value_parser = clap::value_parser!(u16).range(1..))]
    trial_speed: Option<u16>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    let config = super::check::load(&args.config).map_err(Failure::invalid)?;
    let _logs = logging::start(args.log_level, args.log_format == LogFormat::Json);
    let outbound = Outbound::default();
    let (real, clock) = (Configured(outbound.clone()), Clock::system());
    let (world, clock): (Arc<dyn World>, _) = match args.trial_speed.map(f64::from) {
        Some(speed) => (
            Arc::new(Hastened { real, speed }),
            Clock::fast(clock.now(), speed),
        ),
        None => (Arc::new(real), clock),
    };
    let alongside = async |daemon, url: String| {
        tracing::info!(version = env!("CARGO_PKG_VERSION"), "listening on {url}");
        let _ = AbortOnDropHandle::new(tokio::spawn(kubernetes::control(daemon, outbound))).await;
        Err(Failure::failed(
            "the Kubernetes controller stopped on a bug; please report it",
        ))
    };
    serve(config, Some(&args.config), clock, world, alongside)
}

/// Runs the daemon and its servers until a signal comes or `alongside` ends.
/// SIGHUP reloads `file`; without one it stops the daemon, as a closed terminal should.
pub(super) fn serve(
    config: Config,
    file: Option<&Path>,
    clock: Clock,
    world: Arc<dyn World>,
    alongside: impl AsyncFnOnce(Handle, String) -> Result<(), Failure>,
) -> Result<(), Failure> {
    raise_open_file_limit();
    // The servers have threads of their own, so that no flood of requests delays a tick.
    let (control, servers) = (runtime("loop")?, runtime("server")?);
    let result = control.block_on(async {
        let listen = |kind| signal(kind).map_err(Failure::failed);
        let (mut terminate, mut interrupt) = (listen(SignalKind::terminate())?, listen(SignalKind::interrupt())?);
        let hang_up = listen(SignalKind::hangup())?;
        // A limit on file size must fail the write, as a full disk does, and not end the process.
        let _too_large = listen(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?;
        let (http, grpc) = servers.spawn(bind(config.server.clone(), config.keda.clone())).await.map_err(Failure::failed)??;
        let mut daemon = tokio::select! {
            started = Daemon::start(config, clock, world) => started.map_err(Failure::failed)?,
            _ = terminate.recv() => return Ok(()),
            _ = interrupt.recv() => return Ok(()),
        };

        let (url, shutdown, mut serving) = (http.url(), CancellationToken::new(), JoinSet::new());
        serving.spawn_on(http.serve(daemon.handle(), shutdown.clone()), servers.handle());
        if let Some(grpc) = grpc {
            tracing::info!("KEDA's scaler is listening on {}", grpc.address());
            serving.spawn_on(grpc.serve(daemon.handle(), shutdown.clone()), servers.handle());
        }
        let (handle, reloads) = (daemon.handle(), daemon.reloads());
        let result = tokio::select! {
            error = daemon.failure() => return Err(Failure::failed(error)),
            _ = serving.join_next() => Err(Failure::failed("a server stopped by itself; see the log")),
            result = alongside(handle, url) => result,
            () = reload_on(hang_up, file, reloads) => Ok(()),
            _ = terminate.recv() => Ok(()),
            _ = interrupt.recv() => Ok(()),
        };

        tracing::info!("stopping");
        shutdown.cancel();
        let drain = async {
            while serving.join_next().await.is_some() {}
            daemon.stop().await;
        };
        tokio::select! {
            () = drain => tracing::info!("stopped"),
            // A second Ctrl-C means now.
            _ = interrupt.recv() => {}
        }
        result
    });
    for runtime in [servers, control] {
        runtime.shutdown_timeout(LAST_WORK);
    }
    result
}

async fn bind(
    http: crate::config::server::ServerConfig,
    grpc: Option<crate::config::keda::KedaConfig>,
) -> Result<(api::Server, Option<keda::Server>), Failure> {
    let http = api::Server::bind(&http).await.map_err(Failure::failed)?;
    match grpc {
        Some(grpc) => Ok((
            http,
            Some(keda::Server::bind(&grpc).await.map_err(Failure::failed)?),
        )),
        None => Ok((http, None)),
    }
}

async fn reload_on(mut hang_up: Signal, file: Option<&Path>, reloads: mpsc::Sender<Reload>) {
    while let (Some(()), Some(file)) = (hang_up.recv().await, file) {
        let file = file.to_owned();
        let loaded = tokio::task::spawn_blocking(move || super::check::load(&file)).await;
        let reload = match loaded {
            Ok(loaded) => loaded.map_err(|error| ReloadError::File(error.to_string())),
            Err(error) => Err(ReloadError::File(error.to_string())),
        };
        // If the daemon has failed, its own error ends the command.
        let _ = reloads.send(reload).await;
    }
}

/// Many pools need more sockets than the customary soft limit of 1,024.
fn raise_open_file_limit() {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    const ENOUGH: u64 = 65_536;
    let limit = getrlimit(Resource::Nofile);
    let wanted = limit.maximum.map_or(ENOUGH, |hard| hard.min(ENOUGH));
    if limit.current.is_some_and(|soft| soft < wanted) {
        let _ = setrlimit(
            Resource::Nofile,
            Rlimit {
                current: Some(wanted),
                ..limit
            },
        );
    }
}
