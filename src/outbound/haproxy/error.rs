//! What can be wrong with HAProxy, or with its file.

use std::io::ErrorKind;

use super::Socket;
use crate::model::units::in_words;

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub(crate) enum HaproxyError {
    #[error("{socket} cannot be reached: {cause}; {}", mend_of_failure(*kind))]
    Unreachable {
        socket: Socket,
        kind: ErrorKind,
        cause: String,
    },
    #[error("{socket} took more than {}", in_words(*seconds))]
    Late { socket: Socket, seconds: f64 },
    #[error(
        "{socket} did not answer `{command}` in full; is it the `stats socket` of HAProxy 2.6 or later?"
    )]
    CutShort { socket: Socket, command: String },
    #[error(
        "{0} is the master socket, which has no figures; name the `stats socket` of the `global` section"
    )]
    MasterSocket(Socket),
    #[error(
        "{socket} answered `{command}` with \"{reply}\"{}",
        mend_of_reply(command, reply)
    )]
    Refused {
        socket: Socket,
        command: String,
        reply: String,
    },
    #[error("{0} allows no changes; add `level admin` to its `stats socket` line")]
    ReadOnly(Socket),
    #[error("no rule of {socket} reads the map {map}; spell it as HAProxy's file does")]
    UnusedMap { socket: Socket, map: String },
    #[error(
        "{socket} shows no ring `{ring}`; add a `ring {ring}` section, and `level operator` or `admin` to its socket"
    )]
    NoRing { socket: Socket, ring: String },
    #[error("{socket} stopped sending ring `{ring}`")]
    RingEnded { socket: Socket, ring: String },
    #[error("server {server} has {}; give each server `maxconn {concurrency}`, the pool's concurrency", limit_in_words(*maxconn))]
    NoSharedQueue {
        server: String,
        maxconn: Option<u64>,
        concurrency: u32,
    },
}

fn mend_of_failure(kind: ErrorKind) -> &'static str {
    match kind {
        ErrorKind::PermissionDenied => {
            "give the socket a `group` and `mode` that let provisiond in"
        }
        _ => "check that it runs, and its `stats socket` line",
    }
}

fn mend_of_reply(command: &str, reply: &str) -> &'static str {
    if reply.starts_with("Permission denied") {
        "; add `level admin` to its `stats socket` line"
    } else if command.starts_with("show table") {
        "; it takes a `stick-table type string … store http_req_cnt,conn_cur`"
    } else {
        ""
    }
}

fn limit_in_words(maxconn: Option<u64>) -> String {
    match maxconn {
        Some(limit) => format!("maxconn {limit}"),
        None => "no maxconn, so no request waits in HAProxy's queue".to_owned(),
    }
}
