//! Connections to other systems, shared by every pool's source and executors.

pub(crate) mod haproxy;
pub(crate) mod kubernetes;
pub(crate) mod promql;

mod backoff;
mod files;
mod http;
mod proxy;
mod secret;

use std::any::{Any, TypeId};
use std::collections::HashMap;
use std::error::Error;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::Semaphore;

pub(crate) use backoff::pause_after;
pub(crate) use files::{FileError, pem_in, read_secret, secret_in, secrets_in};
pub(crate) use http::{Auth, Endpoint, HttpError, Session, Tls, retry_after};
pub(crate) use secret::{Secret, percent_decoded};

const AGENT: &str = concat!("provisiond/", env!("CARGO_PKG_VERSION"));

/// The process's clients and its limits on concurrent calls. Make one, and clone it freely.
#[derive(Clone, Default)]
pub(crate) struct Outbound {
    http: Arc<http::Clients>,
    rings: Arc<haproxy::Rings>,
    gates: Arc<Mutex<HashMap<String, Arc<Semaphore>>>>,
    registries: Arc<Mutex<HashMap<TypeId, Arc<dyn Any + Send + Sync>>>>,
}

impl Outbound {
    /// Lets `width` calls through at once, among all who ask for this name and width.
    pub(crate) fn gate(&self, name: &str, width: usize) -> Arc<Semaphore> {
        let mut gates = locked(&self.gates);
        let gate = gates.entry(format!("{name} {width}"));
        Arc::clone(gate.or_insert_with(|| Arc::new(Semaphore::new(width))))
    }

    /// The one value of its type, in which a kind of source or executor keeps what its pools share.
    pub(crate) fn registry<T: Any + Default + Send + Sync>(&self) -> Arc<T> {
        let mut registries = locked(&self.registries);
        let known = registries.entry(TypeId::of::<T>());
        let known = known.or_insert_with(|| Arc::new(T::default()));
        Arc::clone(known).downcast().unwrap_or_default()
    }
}

/// The cryptography behind every TLS connection.
#[expect(
    deprecated,
    reason = "ring has no post-quantum key exchange, but builds with only a C compiler"
)]
pub(crate) fn crypto_provider() -> Arc<rustls::crypto::CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// Locks data that stays valid even if another holder panicked.
pub(crate) fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The innermost cause: the outer ones say little, and may quote a URL that holds a secret.
pub(crate) fn root_cause(error: &(dyn Error + 'static)) -> String {
    let chain = std::iter::successors(Some(error), |&error| error.source());
    chain.last().map(ToString::to_string).unwrap_or_default()
}

/// Another system's words, cut down to one short line.
pub(crate) fn excerpt(text: &str) -> String {
    const LONGEST: usize = 300;
    let words: Vec<&str> = text.split_whitespace().take(LONGEST).collect();
    let line = words.join(" ").replace(char::is_control, "");
    match line.char_indices().nth(LONGEST) {
        Some((end, _)) => format!("{}…", &line[..end]),
        None => line,
    }
}
