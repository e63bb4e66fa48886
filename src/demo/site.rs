//! One simulated pool, as both the source and the executor of the daemon's pool.

use std::sync::{Arc, Mutex};

use futures_util::future::BoxFuture;
use jiff::Timestamp;

use crate::daemon::{DemoEvent, Memory};
use crate::execute::{Executor, Order, Report, Setback};
use crate::measure::{Reading, Source};
use crate::model::units::{DAY, HOUR, MINUTE, epoch_seconds, in_words, timestamp};
use crate::model::{ClassSettings, Context, Measurement, Observation, PoolSettings};
use crate::outbound::locked;
use crate::simulate::SimulatedPool;
use crate::simulate::{Service, Traffic};

/// Before the opening: rates alone are learnt, then decided on, then met request by request.
const LEARNT: f64 = 15.0 * DAY;
const CHARTED: f64 = DAY;
const SIMULATED: f64 = HOUR;
const HISTORY_STEP: f64 = 5.0 * MINUTE;

const SURGE: f64 = 2.0;
const SURGE_RISE: f64 = 5.0 * MINUTE;
const SLOWDOWN: f64 = 1.3;
const EVENT_LENGTH: f64 = 30.0 * MINUTE;
const OUTAGE_LENGTH: f64 = 15.0 * MINUTE;

pub(super) struct Site {
    settings: PoolSettings,
    rig: SimulatedPool,
    /// One for each class.
    traffic: Vec<Traffic>,
    /// When each event last began, in seconds since the epoch.
    surge: f64,
    slow_release: f64,
    outage: f64,
}

fn traffic(class: &ClassSettings, seed: u64) -> Traffic {
    let (peak_rate, peak_hour) = match class.name.as_str() {
        "browse" => (240.0, 14.0),
        "checkout" => (40.0, 15.0),
        _ => (1.5, 12.0),
    };
    // A visitor should see a full day's wave whichever day it is, and cause the surges.
    Traffic {
        peak_hour,
        weekend: 1.0,
        surges: 0.0,
        ..Traffic::new(peak_rate, seed)
    }
}

impl Site {
    /// The pool at `opening`, and what its controller has learnt by steering it until then.
    pub(super) fn open(settings: &PoolSettings, opening: Timestamp, seed: u64) -> (Self, Memory) {
        let start = epoch_seconds(opening) - SIMULATED;
        let mut site = Self {
            settings: settings.clone(),
            rig: SimulatedPool::new(settings, timestamp(start), seed),
            traffic: settings
                .classes
                .iter()
                .map(|class| traffic(class, seed))
                .collect(),
            surge: 0.0,
            slow_release: 0.0,
            outage: 0.0,
        };
        let mut memory = Memory::new(settings.clone());
        let steer = |memory: &mut Memory, time| {
            let decision = memory.controller.decide(time, &Context::default());
            memory.chart(&decision);
            decision
        };
        let mut ready = None;
        for step in (0..=(LEARNT / HISTORY_STEP) as u32).rev() {
            let ago = f64::from(step) * HISTORY_STEP;
            let time = timestamp(start - ago);
            let _ = memory.controller.observe(
                time,
                &Observation {
                    ready,
                    ..site.rates_alone(time)
                },
            );
            if ago <= CHARTED {
                ready = Some(steer(&mut memory, time).replicas);
            }
        }
        site.rig
            .parts
            .iter_mut()
            .for_each(|part| part.set_ready(ready.unwrap_or(1)));
        for tick in 1..(SIMULATED / settings.interval) as u32 {
            let time = timestamp(start + f64::from(tick) * settings.interval);
            let _ = memory.controller.observe(time, &site.run_until(time));
            site.rig.apply(&steer(&mut memory, time));
        }
        (site, memory)
    }

    fn rates_alone(&self, time: Timestamp) -> Observation {
        let measured = |(class, rate): (&ClassSettings, f64)| {
            (
                class.name.clone(),
                Measurement {
                    arrival_rate: Some(rate),
                    ..Measurement::default()
                },
            )
        };
        let rates = self.rates(epoch_seconds(time) - HISTORY_STEP / 2.0);
        Observation {
            time: Some(time),
            pool: self.settings.name.clone(),
            classes: self
                .settings
                .classes
                .iter()
                .zip(rates)
                .map(measured)
                .collect(),
            ..Observation::default()
        }
    }

    fn rates(&self, time: f64) -> Vec<f64> {
        let since = time - self.surge;
        let height = (since.min(EVENT_LENGTH - since) / SURGE_RISE).clamp(0.0, 1.0);
        self.traffic
            .iter()
            .map(|traffic| traffic.rate(time) * (1.0 + (SURGE - 1.0) * height))
            .collect()
    }

    fn run_until(&mut self, time: Timestamp) -> Observation {
        // After the process was suspended, only the last minutes are worth simulating.
        let skipped = epoch_seconds(time) - self.now() - 10.0 * MINUTE;
        if skipped > 0.0 {
            self.rig.set_rates(&[]);
            self.rig.run_until(self.rig.elapsed() + skipped);
            self.rig.close_period();
        }
        let (from, until) = (self.now(), epoch_seconds(time));
        let slowdown = if from - self.slow_release < EVENT_LENGTH {
            SLOWDOWN
        } else {
            1.0
        };
        for (index, class) in self.settings.classes.iter().enumerate() {
            self.rig
                .set_service(index, Service::exponential(class.service_time * slowdown));
        }
        self.rig.set_rates(&self.rates((from + until) / 2.0));
        self.rig.run_until(self.rig.elapsed() + until - from);
        self.rig.observe()
    }

    fn now(&self) -> f64 {
        epoch_seconds(self.rig.time())
    }

    /// Says when and what.
    pub(super) fn begin(&mut self, event: DemoEvent) -> (Timestamp, String) {
        let (now, pool, length) = (self.now(), &self.settings.name, in_words(EVENT_LENGTH));
        let sentence = match event {
            DemoEvent::Surge => {
                // One that is under way goes on from its present height.
                let since = now - self.surge;
                self.surge = now - since.min(EVENT_LENGTH - since).clamp(0.0, SURGE_RISE);
                format!(
                    "Traffic to {pool} doubles within {}, and is back after {length}.",
                    in_words(SURGE_RISE)
                )
            }
            DemoEvent::SlowRelease => {
                self.slow_release = now;
                format!(
                    "A release makes {pool} {:.0}% slower, and is rolled back after {length}.",
                    (SLOWDOWN - 1.0) * 100.0
                )
            }
            DemoEvent::MetricsOutage => {
                self.outage = now;
                format!(
                    "The metrics of {pool} are gone for {}.",
                    in_words(OUTAGE_LENGTH)
                )
            }
        };
        (self.rig.time(), sentence)
    }

    fn read(&mut self, pool: &PoolSettings, now: Timestamp) -> Reading {
        for (index, class) in pool.classes.iter().enumerate() {
            if let Some(sla) = class.sla {
                self.rig.set_sla(index, sla);
            }
        }
        let observation = self.run_until(now);
        if self.now() - self.outage < OUTAGE_LENGTH {
            return Reading {
                observation: None,
                faults: vec!["The metrics server does not answer.".to_owned()],
            };
        }
        Reading {
            observation: Some(observation),
            faults: Vec::new(),
        }
    }
}

#[derive(Clone)]
pub(super) struct Link(pub Arc<Mutex<Site>>);

impl Source for Link {
    fn measure<'a>(&'a self, pool: &'a PoolSettings, now: Timestamp) -> BoxFuture<'a, Reading> {
        Box::pin(async move { locked(&self.0).read(pool, now) })
    }

    fn probe<'a>(
        &'a self,
        _: &'a PoolSettings,
        _: Timestamp,
    ) -> BoxFuture<'a, Result<String, String>> {
        Box::pin(async { Ok("simulated".to_owned()) })
    }
}

impl Executor for Link {
    fn apply<'a>(&'a mut self, order: &'a Order) -> BoxFuture<'a, Result<Report, Setback>> {
        Box::pin(async move {
            let rig = &mut locked(&self.0).rig;
            rig.apply(&order.decision);
            Ok(Report {
                requested: Some(rig.parts.iter().map(|part| part.replicas()).sum()),
                ready: Some(rig.parts.iter().map(|part| part.ready()).sum()),
                ..Report::DONE
            })
        })
    }

    fn probe<'a>(&'a mut self, _: &'a PoolSettings) -> BoxFuture<'a, Result<String, String>> {
        Box::pin(async { Ok("simulated".to_owned()) })
    }
}
