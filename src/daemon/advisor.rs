//! Answers the controllers' slow questions away from their ticks, on at most half of one core.

use std::sync::{Arc, Weak};

use tokio::sync::mpsc;
use tokio::time::{Instant, sleep};

use super::pool::Pool;
use crate::decide::Question;
use crate::threads::Threads;

static THREAD: Threads = Threads::new("advisor", 1);

/// A pool that finds the queue full keeps its question for a later tick.
const QUEUE: usize = 16;

type Job = (Weak<Pool>, Question);

pub(super) struct Advisor(mpsc::Sender<Job>);

impl Advisor {
    /// Also gives the work, to be spawned.
    pub(super) fn new() -> (Self, impl Future<Output = ()> + Send) {
        let (sender, receiver) = mpsc::channel(QUEUE);
        (Self(sender), answer(receiver))
    }

    pub(super) fn consult(&self, pool: &Arc<Pool>) {
        if let Ok(place) = self.0.try_reserve()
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
