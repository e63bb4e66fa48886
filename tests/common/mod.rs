//! Starts the binary and real servers on loopback, for end-to-end tests.
//!
//! Use it with `#[path = "../common/mod.rs"] mod common;`.
#![cfg(test)]
#![allow(dead_code, unused_imports, reason = "each test binary uses a part")]
#![expect(clippy::disallowed_methods, reason = "tests wait in real time")]

mod daemon;
mod postgres;
mod process;
mod prometheus;
mod stub;

use std::time::{Duration, Instant};

pub use daemon::{Daemon, Folder, Reply, provisiond};
pub use postgres::Postgres;
pub use process::{Process, Signal};
pub use prometheus::Prometheus;
pub use stub::{Request, Response, Stub};

/// Long enough for a busy machine; only a failing test waits so long.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Polls until `probe` gives a value.
#[track_caller]
pub fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(value) = probe() {
            return value;
        }
        assert!(started.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(
            (started.elapsed() / 4).clamp(Duration::from_millis(2), Duration::from_millis(50)),
        );
    }
}

/// Polls until `holds`.
#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    eventually(what, || holds().then_some(()));
}

/// A loopback port that was free a moment ago, for a server that cannot take port 0.
pub fn free_port() -> u16 {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    listener.local_addr().unwrap().port()
}

/// An HTTP client that ignores proxies in the environment.
pub fn client() -> reqwest::blocking::Client {
    static CLIENT: std::sync::LazyLock<reqwest::blocking::Client> =
        std::sync::LazyLock::new(|| {
            #[expect(deprecated, reason = "ring needs only a C compiler to build")]
            let _ = rustls::crypto::ring::default_provider().install_default();
            let builder = reqwest::blocking::Client::builder()
                .no_proxy()
                .tls_certs_only([]);
            builder
                .pool_max_idle_per_host(0)
                .timeout(PATIENCE)
                .build()
                .unwrap()
        });
    CLIENT.clone()
}
