//! Runs a program for each decision, without a shell.

use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::Stdio;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use rustix::process::{Pid, Signal, kill_process_group};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::process::{Child, ChildStderr};
use tokio::sync::Semaphore;

use super::repeats::Repeats;
use super::{Executor, Order, Report, Setback};
use crate::config::executor::CommandConfig;
use crate::model::PoolSettings;
use crate::outbound::{Outbound, excerpt};

const MOST_AT_ONCE: usize = 32;
const KEPT_OF_STDERR: usize = 300;

pub(super) struct Command {
    config: CommandConfig,
    gate: Arc<Semaphore>,
    repeats: Repeats,
}

impl Command {
    pub(super) fn new(config: &CommandConfig, outbound: &Outbound) -> Self {
        Self {
            config: config.clone(),
            gate: outbound.gate("command", MOST_AT_ONCE),
            repeats: Repeats::new(config.repeat_every),
        }
    }

    fn spawn(&self, order: &Order) -> std::io::Result<Running> {
        let values = values(order);
        let fill = |argument: &String| {
            values.iter().fold(argument.clone(), |text, (name, value)| {
                text.replace(&format!("{{{name}}}"), value)
            })
        };
        let variables = values
            .iter()
            .map(|(name, value)| (format!("PROVISIOND_{}", name.to_uppercase()), value));
        tokio::process::Command::new(&self.config.program)
            .args(self.config.arguments.expose().iter().map(fill))
            .envs(variables)
            .current_dir(&self.config.folder)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .process_group(0)
            .kill_on_drop(true)
            .spawn()
            .map(Running)
    }

    async fn run(&mut self, order: &Order) -> Result<Report, Setback> {
        if !self.repeats.begin(order) {
            return Ok(Report::DONE);
        }
        let program = &self.config.program;
        let unable = |error: std::io::Error| Setback::NotRun {
            program: program.clone(),
            cause: error.to_string(),
        };
        let mut input = order.to_json()?;
        input.push(b'\n');
        let mut running = self.spawn(order).map_err(unable)?;
        let (stdin, stderr) = (running.0.stdin.take(), running.0.stderr.take());
        let mut last_words = Vec::new();
        let status = {
            let feed = async {
                if let Some(mut stdin) = stdin {
                    // A program that needs only its arguments need not read.
                    let _ = stdin.write_all(&input).await;
                }
            };
            let mut talk = Box::pin(async { tokio::join!(feed, tail(stderr, &mut last_words)) });
            tokio::select! {
                _ = &mut talk => running.0.wait().await,
                // Something that it started may keep the pipes open for ever.
                status = running.0.wait() => {
                    let _ = tokio::time::timeout(Duration::from_millis(50), talk).await;
                    status
                }
            }
        };
        let status = status.map_err(unable)?;
        if !status.success() {
            // Only the log gets its words: readers of the API may be trusted less.
            let stderr = excerpt(&String::from_utf8_lossy(&last_words));
            tracing::warn!(pool = order.decision.pool, program = %program.display(), stderr, "the command failed");
            let program = program.clone();
            return Err(Setback::EndedBadly { program, status });
        }
        self.repeats.taken(order);
        Ok(Report::DONE)
    }

    fn find(&self) -> Result<String, Setback> {
        let program = &self.config.program;
        let path = std::env::var_os("PATH").unwrap_or_default();
        let is_executable = |file: &PathBuf| {
            let found = file.metadata();
            found.is_ok_and(|found| found.is_file() && found.permissions().mode() & 0o111 != 0)
        };
        // Joining leaves an absolute path as it is.
        let mut candidates = std::env::split_paths(&path).map(|folder| folder.join(program));
        match candidates.find(is_executable) {
            Some(file) => Ok(format!("{} is executable. It was not run.", file.display())),
            None => Err(Setback::NotExecutable(program.clone())),
        }
    }
}

impl Executor for Command {
    fn apply<'a>(&'a mut self, order: &'a Order) -> BoxFuture<'a, Result<Report, Setback>> {
        Box::pin(self.run(order))
    }

    fn probe<'a>(&'a mut self, _: &'a PoolSettings) -> BoxFuture<'a, Result<String, Setback>> {
        Box::pin(async { self.find() })
    }

    fn gate(&self) -> Option<Arc<Semaphore>> {
        Some(Arc::clone(&self.gate))
    }
}

/// A program that is killed, with all that it started, if it is given up on.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        // There is an id only until the program has been waited for, so it cannot be another's.
        let leader = self
            .0
            .id()
            .and_then(|id| Pid::from_raw(id.try_into().ok()?));
        if let Some(leader) = leader {
            let _ = kill_process_group(leader, Signal::KILL);
        }
    }
}

/// For `{name}` in arguments and `PROVISIOND_NAME` in the environment.
fn values(order: &Order) -> [(&'static str, String); 7] {
    let decision = &order.decision;
    [
        ("pool", decision.pool.clone()),
        ("group", order.group.clone().unwrap_or_default()),
        ("replicas", decision.replicas.to_string()),
        ("servers", decision.servers.to_string()),
        ("admission_limit", decision.admission_limit.to_string()),
        ("generation", order.generation.to_string()),
        ("fencing", order.fencing.to_string()),
    ]
}

async fn tail(stderr: Option<ChildStderr>, kept: &mut Vec<u8>) {
    let Some(mut stderr) = stderr else { return };
    let mut chunk = [0; 4096];
    while let Ok(count @ 1..) = stderr.read(&mut chunk).await {
        kept.extend_from_slice(&chunk[..count]);
        kept.drain(..kept.len().saturating_sub(KEPT_OF_STDERR));
    }
}
