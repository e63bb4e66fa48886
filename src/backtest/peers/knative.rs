//! Knative's pod autoscaler on concurrency, with its default windows and rates.

use super::window::MovingMean;
use super::{GroupMetrics, Scaler};

pub(super) const TICK: f64 = 2.0;
const STABLE_WINDOW: f64 = 60.0;
const PANIC_WINDOW: f64 = 6.0;
const PANIC_THRESHOLD: f64 = 2.0;
const MAX_SCALE_UP_RATE: f64 = 1_000.0;
const MAX_SCALE_DOWN_RATE: f64 = 2.0;

pub(super) struct Knative {
    /// Requests in flight for each replica.
    target: f64,
    stable: MovingMean,
    panic: MovingMean,
    /// While panicking: when the threshold was last passed, and the most replicas asked for.
    panicking: Option<(f64, f64)>,
}

impl Knative {
    pub(super) fn new(target: f64) -> Self {
        Self {
            target,
            stable: MovingMean::new(STABLE_WINDOW, TICK),
            panic: MovingMean::new(PANIC_WINDOW, TICK),
            panicking: None,
        }
    }
}

impl Scaler for Knative {
    fn replicas(&mut self, metrics: &GroupMetrics) -> f64 {
        let ready = metrics.ready.max(1.0);
        let [stable, panic] = [&mut self.stable, &mut self.panic].map(|window| {
            let needed = (window.push(metrics.in_flight) / self.target).ceil();
            let fewest = (ready / MAX_SCALE_DOWN_RATE).floor();
            needed.max(fewest).min(ready * MAX_SCALE_UP_RATE)
        });
        if panic / ready >= PANIC_THRESHOLD {
            self.panicking.get_or_insert((0.0, 0.0)).0 = metrics.now;
        }
        self.panicking
            .take_if(|(since, _)| metrics.now - *since >= STABLE_WINDOW);
        let Some((_, most)) = &mut self.panicking else {
            return stable;
        };
        *most = most.max(stable).max(panic);
        *most
    }
}
