//! Answers the controllers' slow questions away from their ticks, on at most half of one core.

use std::sync::{Arc, Weak};

use tokio::sync::mpsc;
use tokio::time::{Instant, sleep};
use tokio_util::task::AbortOnDropHandle;

use crate::daemon::pools::Pool;
use crate::decide::Question;
use crate::threads::Threads;

static THREAD: Threads = Threads::new("advisor", 1);

/// A pool that finds the queue full keeps its question for a later tick.
const QUEUE: usize = 16;

type Job = (Weak<Pool>, Question);

pub(super) struct Advisor {
    jobs: mpsc::Sender<Job>,
    _task: AbortOnDropHandle<()>,
}

impl Advisor {
    pub(super) fn start() -> Self {
        let (jobs, receiver) = mpsc::channel(QUEUE);
        Self {
            jobs,
            _task: AbortOnDropHandle::new(tokio::spawn(answer(receiver))),
        }
    }

    pub(super) fn consult(&self, pool: &Arc<Pool>) {
        if let Ok(place) = self.jobs.try_reserve()
            && let Some(question) = pool.lock().memory.controller.question()
        {
            place.send((Arc::downgrade(pool), question));
        }
    }
}

async fn answer(mut jobs: mpsc::Receiver<Job>) {
    while let Some((pool, question)) = jobs.recv().await {
        let started = Instant::now();
        let answer = THREAD.run(move || question.answer()).await;
        if let (Ok(answer), Some(pool)) = (answer, pool.upgrade()) {
            pool.lock().memory.controller.accept(answer);
        }
        sleep(started.elapsed()).await;
    }
}
