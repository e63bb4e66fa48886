//! Policies that go by a plan: last week, the future, the record, or one number.

use super::kubernetes::{Hpa, SYNC_PERIOD};
use super::window::MovingMax;
use super::{GroupMetrics, Scaler};
use crate::backtest::scenario::{GroupLoad, LOAD_STEP, Scenario};
use crate::model::Dispatch;
use crate::model::units::HOUR;

/// The shape of AWS predictive scaling: an hourly forecast sets a floor, launched early, and a
/// reactive policy works above it. The forecast is the same hour a week before, or failing that a
/// day before; as there, nothing is forecast in the first day.
pub(super) struct Predictive {
    reactive: Hpa,
    /// The replicas that each hour of the trace would have needed.
    needed: Vec<f64>,
    /// How far into an hour of the clock the trace starts.
    offset: f64,
    startup: f64,
}

impl Predictive {
    pub(super) fn new(scenario: &Scenario, load: &GroupLoad, utilisation: f64) -> Self {
        let target = utilisation * scenario.servers();
        let offset = scenario.start.rem_euclid(HOUR);
        let in_first_hour = ((HOUR - offset) / LOAD_STEP).ceil() as usize;
        let (first, rest) = load.busy.split_at(in_first_hour.min(load.busy.len()));
        let needed = |hour: &[f32]| {
            let mean = hour.iter().copied().map(f64::from).sum::<f64>() / hour.len() as f64;
            (mean / target).ceil()
        };
        let hours = std::iter::once(first).chain(rest.chunks((HOUR / LOAD_STEP) as usize));
        Self {
            reactive: Hpa::new(target),
            needed: hours.map(needed).collect(),
            offset,
            startup: scenario.pool.startup.min(HOUR),
        }
    }

    fn floor(&self, time: f64) -> f64 {
        let hour = ((time + self.offset) / HOUR) as usize;
        let like = hour.checked_sub(7 * 24).or(hour.checked_sub(24));
        like.and_then(|hour| self.needed.get(hour).copied())
            .unwrap_or(0.0)
    }
}

impl Scaler for Predictive {
    fn replicas(&mut self, metrics: &GroupMetrics) -> f64 {
        let (now, soon) = (metrics.now, metrics.now + self.startup);
        let floor = self.floor(now).max(self.floor(soon));
        self.reactive.replicas(metrics).max(floor)
    }
}

/// Staffs the highest load between now and one start-up time ahead by the square-root rule.
pub(super) struct Clairvoyant<'a> {
    load: &'a GroupLoad,
    ahead: f64,
    highest: MovingMax,
    seen_until: f64,
    spare: f64,
    concurrency: f64,
    dispatch: Dispatch,
}

impl<'a> Clairvoyant<'a> {
    pub(super) fn new(scenario: &Scenario, load: &'a GroupLoad, spare: f64) -> Self {
        let ahead = (scenario.pool.startup / SYNC_PERIOD).ceil() * SYNC_PERIOD;
        Self {
            load,
            ahead,
            highest: MovingMax::new(ahead + SYNC_PERIOD),
            seen_until: f64::NEG_INFINITY,
            spare,
            concurrency: scenario.servers(),
            dispatch: scenario.pool.dispatch,
        }
    }
}

impl Scaler for Clairvoyant<'_> {
    fn replicas(&mut self, metrics: &GroupMetrics) -> f64 {
        let (mut load, horizon) = (0.0, metrics.now + self.ahead);
        let mut time = (self.seen_until + LOAD_STEP).clamp(metrics.now, horizon);
        while time <= horizon {
            load = self.highest.push(time, self.load.busy_at(time));
            self.seen_until = time;
            time += LOAD_STEP;
        }
        let (spare, servers) = (self.spare, self.concurrency);
        let replicas = match self.dispatch {
            Dispatch::Shared => (load + spare * load.sqrt()) / servers,
            // The load on one replica at which the rule gives exactly its servers.
            Dispatch::Random => {
                load / ((servers + spare * spare / 4.0).sqrt() - spare / 2.0).powi(2)
            }
        };
        replicas.ceil().max(f64::from(load > 0.0))
    }
}

pub(super) struct Recorded<'a>(pub &'a Scenario);

impl Scaler for Recorded<'_> {
    fn replicas(&mut self, metrics: &GroupMetrics) -> f64 {
        let (recorded, middle) = (self.0.recorded.as_ref(), metrics.now + SYNC_PERIOD / 2.0);
        recorded.map_or(0.0, |ready| ready.at(middle).round())
    }
}

pub(super) struct Fixed(pub f64);

impl Scaler for Fixed {
    fn replicas(&mut self, _: &GroupMetrics) -> f64 {
        self.0
    }
}
