//! The only place that reads the time of day. Schedules and leases run on Tokio's monotonic clock.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use rustix::time::{ClockId, clock_gettime};
use tokio::time::Instant;

use crate::model::units::{epoch_seconds, timestamp};

#[derive(Clone)]
pub(crate) struct Clock {
    read: Arc<dyn Fn() -> Timestamp + Send + Sync>,
    speed: f64,
}

impl Clock {
    /// The system's time, to the millisecond.
    #[expect(clippy::disallowed_methods, reason = "this is the clock")]
    pub(crate) fn system() -> Self {
        Self::new(1.0, || timestamp(epoch_seconds(Timestamp::now())))
    }

    /// Starts at `origin`, and shows `speed` seconds for each real one.
    pub(crate) fn fast(origin: Timestamp, speed: f64) -> Self {
        let started = Instant::now();
        Self::new(speed, move || {
            timestamp(epoch_seconds(origin) + speed * started.elapsed().as_secs_f64())
        })
    }

    pub(crate) fn new(speed: f64, read: impl Fn() -> Timestamp + Send + Sync + 'static) -> Self {
        Self {
            read: Arc::new(read),
            speed,
        }
    }

    pub(crate) fn now(&self) -> Timestamp {
        (self.read)()
    }

    pub(crate) fn speed(&self) -> f64 {
        self.speed
    }

    /// The real time in which this clock advances by `seconds`.
    pub(crate) fn real(&self, seconds: f64) -> Duration {
        Duration::from_secs_f64(seconds / self.speed)
    }
}

/// Times work that stays on one thread, so it must not be held across an `await`.
pub(super) struct Stopwatch {
    started: Instant,
    cpu_before: f64,
}

impl Stopwatch {
    pub(super) fn start() -> Self {
        Self {
            cpu_before: thread_cpu_time(),
            started: Instant::now(),
        }
    }

    /// The seconds that have passed, and those of them in which the thread had a core.
    pub(super) fn stop(self) -> (f64, f64) {
        (
            self.started.elapsed().as_secs_f64(),
            thread_cpu_time() - self.cpu_before,
        )
    }
}

fn thread_cpu_time() -> f64 {
    let time = clock_gettime(ClockId::ThreadCPUTime);
    time.tv_sec as f64 + time.tv_nsec as f64 * 1e-9
}

/// Seconds from `earlier` to `later`.
pub(super) fn between(earlier: Timestamp, later: Timestamp) -> f64 {
    epoch_seconds(later) - epoch_seconds(earlier)
}
