//! The threads on which commands run their asynchronous work.

use tokio::runtime::{Builder, Runtime};

use super::Failure;

/// With two, one long decision does not hold up every other task.
const FEWEST_THREADS: usize = 2;
/// Ten thousand pools need about one core, so more threads would only cost memory.
const MOST_THREADS: usize = 8;

pub(super) fn runtime(name: &str) -> Result<Runtime, Failure> {
    let threads = std::thread::available_parallelism().map_or(FEWEST_THREADS, |cores| {
        cores.get().clamp(FEWEST_THREADS, MOST_THREADS)
    });
    let built = Builder::new_multi_thread()
        .worker_threads(threads)
        .thread_name(name)
        .enable_all()
        .build();
    built.map_err(|error| Failure::failed(format!("cannot start threads: {error}")))
}
