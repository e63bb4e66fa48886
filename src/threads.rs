//! A fixed number of threads for one kind of blocking work that never lets up.
//!
//! Under such work tokio's shared pool gains a thread now and then and retires none, and each keeps memory.
//! That pool also looks up names, so a name server that hangs can fill it.

use std::sync::OnceLock;

use tokio::runtime::{Builder, Runtime};
use tokio::task::JoinHandle;

pub(crate) struct Threads {
    name: &'static str,
    most: usize,
    /// Used only for its pool of blocking threads.
    runtime: OnceLock<Option<Runtime>>,
}

impl Threads {
    pub(crate) const fn new(name: &'static str, most: usize) -> Self {
        Self {
            name,
            most,
            runtime: OnceLock::new(),
        }
    }

    pub(crate) fn run<T: Send + 'static>(
        &'static self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> JoinHandle<T> {
        // A test's paused clock waits only for work on its own runtime.
        if cfg!(test) {
            tokio::task::spawn_blocking(work)
        } else {
            self.run_apart(work)
        }
    }

    fn run_apart<T: Send + 'static>(
        &'static self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> JoinHandle<T> {
        let build = || {
            Builder::new_current_thread()
                .max_blocking_threads(self.most)
                .thread_name(self.name)
                .build()
                .ok()
        };
        match self.runtime.get_or_init(build) {
            Some(runtime) => runtime.spawn_blocking(work),
            None => tokio::task::spawn_blocking(work),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;
    use std::time::Duration;

    use futures_util::future::try_join_all;

    use super::*;

    #[tokio::test]
    async fn a_crowd_of_jobs_adds_no_threads() {
        static TWO: Threads = Threads::new("two", 2);
        let job = || {
            std::thread::sleep(Duration::from_millis(2));
            std::thread::current().id()
        };
        let jobs = (0..20).map(|_| TWO.run_apart(job));
        let used: HashSet<_> = try_join_all(jobs).await.unwrap().into_iter().collect();
        assert!(used.len() <= 2, "{used:?}");
    }

    #[test]
    fn work_goes_on_while_the_shared_pool_is_stuck() {
        static ONE: Threads = Threads::new("one", 1);
        let shared = Builder::new_current_thread()
            .max_blocking_threads(1)
            .enable_time()
            .build()
            .unwrap();
        let (release, stuck) = std::sync::mpsc::channel::<()>();
        shared.spawn_blocking(move || stuck.recv());
        let done = shared.block_on(async {
            tokio::time::timeout(Duration::from_secs(60), ONE.run_apart(|| 7)).await
        });
        drop(release);
        assert_eq!(done.unwrap().unwrap(), 7);
    }
}
