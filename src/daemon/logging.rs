//! Structured logs on standard error. A thread writes them, so a blocked pipe never stalls the loop.

use std::io::{self, IsTerminal, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, SyncSender};
use std::time::Duration;

use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

/// Lines that may wait. Further ones are counted and dropped.
const BACKLOG: usize = 16_384;
/// How long an exit waits for the last lines; a blocked pipe must not keep the process alive.
const LAST_LINES: Duration = Duration::from_secs(1);

enum Message {
    Line(Vec<u8>),
    Flush(SyncSender<()>),
}

#[derive(Clone)]
struct LineSender {
    messages: SyncSender<Message>,
    dropped: Arc<AtomicU64>,
}

impl Write for LineSender {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if self
            .messages
            .try_send(Message::Line(line.to_vec()))
            .is_err()
        {
            self.dropped.fetch_add(1, Ordering::Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Dropping it waits a moment for the last lines.
pub(crate) struct Logs(LineSender);

/// Only this crate logs: the libraries' own messages can quote URLs and statements.
pub(crate) fn start(level: Level, as_json: bool) -> Logs {
    let (messages, backlog) = mpsc::sync_channel(BACKLOG);
    let queue = LineSender {
        messages,
        dropped: Arc::default(),
    };
    let dropped = queue.dropped.clone();
    std::thread::spawn(move || {
        for message in backlog {
            match message {
                Message::Line(line) => drop(io::stderr().write_all(&line)),
                Message::Flush(done) => drop(done.send(())),
            }
            let lines = dropped.swap(0, Ordering::Relaxed);
            if lines > 0 {
                tracing::warn!(
                    lines,
                    "standard error was not read fast enough, and logs were dropped"
                );
            }
        }
    });
    let writer = queue.clone();
    let format = tracing_subscriber::fmt::layer()
        .with_target(false)
        .with_writer(move || writer.clone());
    let format = match as_json {
        true => format.json().flatten_event(true).boxed(),
        false => format
            .with_ansi(io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none())
            .boxed(),
    };
    let own = Targets::new().with_target(env!("CARGO_CRATE_NAME"), level);
    // A second call in one process keeps the first one's logs.
    let _ = tracing_subscriber::registry()
        .with(format)
        .with(own)
        .try_init();
    Logs(queue)
}

impl Drop for Logs {
    fn drop(&mut self) {
        let (done, wait) = mpsc::sync_channel(1);
        if self.0.messages.try_send(Message::Flush(done)).is_ok() {
            let _ = wait.recv_timeout(LAST_LINES);
        }
    }
}
