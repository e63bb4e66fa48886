//! HAProxy's runtime API.

mod replies;
mod ring;
mod tally;

use std::fmt;
use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::Arc;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpStream, UnixStream};
use tokio::sync::Semaphore;

pub(crate) use replies::{Backend, Counters, Slot};
pub(super) use ring::Rings;
pub(crate) use ring::Subscription;

use super::{Outbound, excerpt};

const LARGEST_REPLY: u64 = 16 << 20;
/// A line must fit HAProxy's buffer, which is 16 KiB unless tuned.
const COMMANDS_A_LINE: usize = 16;
/// HAProxy takes ten connections to its runtime API unless told otherwise, and operators need some.
const MOST_AT_ONCE: usize = 4;

/// A `stats socket`.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum Socket {
    Unix(PathBuf),
    Tcp(String),
}

impl fmt::Display for Socket {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Unix(path) => write!(formatter, "HAProxy at {}", path.display()),
            Self::Tcp(address) => write!(formatter, "HAProxy at {address}"),
        }
    }
}

trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

impl Socket {
    pub(crate) fn gate(&self, outbound: &Outbound) -> Arc<Semaphore> {
        outbound.gate(&self.to_string(), MOST_AT_ONCE)
    }

    async fn send(&self, line: &str) -> Result<Box<dyn Stream>, String> {
        let sent = async {
            let mut stream: Box<dyn Stream> = match self {
                Self::Unix(path) => Box::new(UnixStream::connect(path).await?),
                Self::Tcp(address) => Box::new(TcpStream::connect(address).await?),
            };
            stream.write_all(format!("{line}\n").as_bytes()).await?;
            Ok(stream)
        };
        sent.await.map_err(|error: std::io::Error| {
            let mend = match error.kind() {
                ErrorKind::PermissionDenied => {
                    "give the socket a `group` and `mode` that let provisiond in"
                }
                _ => "check that it runs, and its `stats socket` line",
            };
            format!("{self} cannot be reached: {error}; {mend}")
        })
    }

    /// One reply for each command. The caller sets the time limit.
    pub(crate) async fn run(&self, commands: &[String]) -> Result<Vec<String>, String> {
        let mut replies = Vec::new();
        for commands in commands.chunks(COMMANDS_A_LINE) {
            let mut bytes = Vec::new();
            let mut stream = self.send(&commands.join(";")).await?.take(LARGEST_REPLY);
            let read = stream.read_to_end(&mut bytes).await;
            read.map_err(|error| format!("{self} broke off: {error}"))?;
            let own = split_replies(&String::from_utf8_lossy(&bytes));
            if own.len() != commands.len() {
                return Err(format!(
                    "{self} did not answer `{}` in full; is it the `stats socket` of HAProxy 2.6 or later?",
                    commands[0]
                ));
            }
            replies.extend(own);
        }
        Ok(replies)
    }

    /// Runs a command, and fails with HAProxy's own words unless `read` makes sense of the reply.
    async fn ask<T>(&self, command: String, read: impl Fn(&str) -> Option<T>) -> Result<T, String> {
        let reply = self.run(std::slice::from_ref(&command)).await?.concat();
        read(&reply).ok_or_else(|| self.refusal(&command, &reply))
    }

    /// Runs commands that say nothing when they succeed.
    pub(crate) async fn change(&self, commands: &[String]) -> Result<(), String> {
        let replies = self.run(commands).await?;
        match commands
            .iter()
            .zip(replies)
            .find(|(_, reply)| !reply.is_empty())
        {
            Some((command, reply)) => Err(self.refusal(command, &reply)),
            None => Ok(()),
        }
    }

    pub(crate) fn refusal(&self, command: &str, reply: &str) -> String {
        let mend = match reply.starts_with("Permission denied") {
            true => "; add `level admin` to its `stats socket` line",
            false => "",
        };
        format!(
            "{self} answered `{command}` with \"{}\"{mend}",
            excerpt(reply)
        )
    }

    /// Changes at each reload or restart, which resets counters, maps and slots.
    pub(crate) async fn process(&self) -> Result<String, String> {
        self.ask("show info".to_owned(), replies::process).await
    }

    pub(crate) async fn backend(&self, name: &str) -> Result<Backend, String> {
        let states = self
            .ask(format!("show servers state {name}"), replies::slots)
            .await?;
        let read = |reply: &str| replies::backend(reply, states.clone());
        self.ask(format!("show stat {name} 6 -1"), read).await
    }

    /// Zero for a key that no request has had yet.
    pub(crate) async fn counters(&self, table: &str, key: &str) -> Result<Counters, String> {
        let command = format!("show table {table} key {key}");
        self.ask(command, replies::counters).await.map_err(|cause| {
            format!("{cause}; it takes a `stick-table type string … store http_req_cnt,conn_cur`")
        })
    }

    pub(crate) async fn check_ring(&self, ring: &str) -> Result<(), String> {
        let lists = |reply: &str| {
            reply
                .lines()
                .any(|line| line.split_whitespace().next() == Some(ring))
        };
        match self
            .ask("show events".to_owned(), |reply| Some(lists(reply)))
            .await?
        {
            true => Ok(()),
            false => Err(format!(
                "{self} shows no ring `{ring}`; add a `ring {ring}` section, and `level operator` or `admin` to its socket"
            )),
        }
    }
}

/// An empty line ends each reply, so one that was cut short is not counted.
fn split_replies(text: &str) -> Vec<String> {
    let mut replies = Vec::new();
    let mut reply = String::new();
    for line in text.split_inclusive('\n') {
        match line {
            "\n" => replies.push(std::mem::take(&mut reply)),
            _ => reply += line,
        }
    }
    replies
}
