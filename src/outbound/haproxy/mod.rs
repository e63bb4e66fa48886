//! HAProxy's runtime API.

mod error;
mod replies;
mod ring;
mod tally;

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::{TcpStream, UnixStream};
use tokio::sync::Semaphore;

pub(crate) use error::HaproxyError;
pub(crate) use replies::{Backend, Counters, Slot};
pub(super) use ring::Rings;
pub(crate) use ring::Subscription;
pub(crate) use tally::Tally;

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

    async fn send(&self, line: &str) -> Result<Box<dyn Stream>, HaproxyError> {
        let sent = async {
            let mut stream: Box<dyn Stream> = match self {
                Self::Unix(path) => Box::new(UnixStream::connect(path).await?),
                Self::Tcp(address) => Box::new(TcpStream::connect(address).await?),
            };
            stream.write_all(format!("{line}\n").as_bytes()).await?;
            Ok(stream)
        };
        sent.await
            .map_err(|error: std::io::Error| HaproxyError::Unreachable {
                socket: self.clone(),
                kind: error.kind(),
                cause: error.to_string(),
            })
    }

    /// One reply for each command. The caller sets the time limit.
    pub(crate) async fn run(&self, commands: &[String]) -> Result<Vec<String>, HaproxyError> {
        let mut replies = Vec::new();
        for commands in commands.chunks(COMMANDS_A_LINE) {
            let stream = self.send(&commands.join(";")).await?;
            let mut stream = BufReader::new(stream.take(LARGEST_REPLY));
            for command in commands {
                replies.push(self.reply_to(command, &mut stream).await?);
            }
        }
        Ok(replies)
    }

    /// An empty line ends a reply. The master socket then keeps the connection open.
    async fn reply_to(
        &self,
        command: &str,
        stream: &mut (impl AsyncBufReadExt + Unpin),
    ) -> Result<String, HaproxyError> {
        let mut bytes = Vec::new();
        loop {
            match stream.read_until(b'\n', &mut bytes).await {
                Ok(1) if bytes.ends_with(b"\n") => break,
                Ok(1..) => {}
                Ok(0) | Err(_) => {
                    return Err(HaproxyError::CutShort {
                        socket: self.clone(),
                        command: command.to_owned(),
                    });
                }
            }
        }
        let reply = String::from_utf8_lossy(&bytes[..bytes.len() - 1]);
        match reply.starts_with("Unknown command") && reply.contains("show proc") {
            true => Err(HaproxyError::MasterSocket(self.clone())),
            false => Ok(reply.into_owned()),
        }
    }

    /// Runs a command, and fails with HAProxy's own words unless `read` makes sense of the reply.
    async fn ask<T>(
        &self,
        command: String,
        read: impl Fn(&str) -> Option<T>,
    ) -> Result<T, HaproxyError> {
        let reply = self.run(std::slice::from_ref(&command)).await?.concat();
        read(&reply).ok_or_else(|| self.refusal(&command, &reply))
    }

    /// Runs commands that say nothing when they succeed.
    pub(crate) async fn change(&self, commands: &[String]) -> Result<(), HaproxyError> {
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

    pub(crate) fn refusal(&self, command: &str, reply: &str) -> HaproxyError {
        HaproxyError::Refused {
            socket: self.clone(),
            command: command.to_owned(),
            reply: excerpt(reply),
        }
    }

    /// Changes at each reload or restart, which resets counters, maps and slots.
    pub(crate) async fn process(&self) -> Result<String, HaproxyError> {
        self.ask("show info".to_owned(), replies::process).await
    }

    pub(crate) async fn backend(&self, name: &str) -> Result<Backend, HaproxyError> {
        let read = |reply: &str| Some((replies::backend_id(reply), replies::slots(reply)?));
        let (id, states) = self.ask(format!("show servers state {name}"), read).await?;
        // By its name, `show stat` would find a frontend of the same name first.
        let command = match id {
            Some(id) => format!("show stat {id} 6 -1"),
            None => "show stat -1 2 -1".to_owned(),
        };
        let read = |reply: &str| replies::backend(name, reply, states.clone());
        self.ask(command, read).await
    }

    /// Zero for a key that no request has had yet.
    pub(crate) async fn counters(&self, table: &str, key: &str) -> Result<Counters, HaproxyError> {
        let command = format!("show table {table} key {key}");
        self.ask(command, replies::counters).await
    }

    pub(crate) async fn check_ring(&self, ring: &str) -> Result<(), HaproxyError> {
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
            false => Err(HaproxyError::NoRing {
                socket: self.clone(),
                ring: ring.to_owned(),
            }),
        }
    }
}
