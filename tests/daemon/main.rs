//! The running daemon, end to end.
#![cfg(test)]

#[path = "../common/mod.rs"]
mod common;
