//! A trace and a pool, made ready to be replayed. Times are seconds from the replay's start.

use std::ops::Range;

use jiff::Timestamp;

use super::ReplayError;
use super::curve::Curve;
use super::learn::{self, FittedBatching, FittedService};
use super::traffic::{ClassTraffic, Times};
use crate::import::trace::Trace;
use crate::model::units::{DAY, epoch_seconds, timestamp};
use crate::model::{PoolSettings, Workload};
use crate::simulate::{ExporterOptions, Goal, Reduction, SimulatedPool, System, system};

const LONGEST: f64 = 732.0 * DAY;
const MOST_DECISIONS: f64 = 5e6;
/// A replay is reduced only if it has more requests than this, and more per second than the next.
const MOST_REQUESTS: f64 = 3e7;
const MOST_RATE: f64 = 20.0;
/// A fitted service is this many times as slow to simulate, and is sampled further where that is harmless.
const FITTED_COST: f64 = 4.0;
/// Real pools have cold and uneven replicas, lose machines, and meet bursts within a step. Simulations
/// with those needed up to 7% more replicas than their fitted services, which get this much more traffic.
const ALLOWANCE: f64 = 0.08;
/// The longest time for which the simulated rates stay level.
const LONGEST_LEVEL: f64 = 5.0;
/// The time between the points of [`GroupLoad::busy`].
pub(super) const LOAD_STEP: f64 = 15.0;

/// How to replay a trace.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Staging {
    pub from: Option<Timestamp>,
    pub until: Option<Timestamp>,
    /// Replayed but not scored.
    pub warm_up: Option<f64>,
    /// Multiplies the traffic.
    pub scale: f64,
    /// The real start-up time. A controller that is to learn it is not told.
    pub startup: Option<f64>,
    /// The real spread of service times, of which the controller is not told.
    pub service_cv: Option<f64>,
    pub most_requests: Option<f64>,
    pub seed: u64,
}

impl Default for Staging {
    fn default() -> Self {
        Self {
            from: None,
            until: None,
            warm_up: None,
            scale: 1.0,
            startup: None,
            service_cv: None,
            most_requests: None,
            seed: 1,
        }
    }
}

#[derive(Debug)]
pub(crate) struct Scenario {
    /// As it is simulated, with nothing left to be learnt.
    pub(super) pool: PoolSettings,
    /// As it is configured.
    pub(super) configured: PoolSettings,
    /// The service that the history shows. Without one, the pool works as a textbook's does.
    pub(super) fitted: Option<FittedService>,
    /// In its place, for an LLM server.
    pub(super) batching: Option<FittedBatching>,
    /// The same replay on the best service that the history allows, without the allowance.
    pub(super) hopeful: Option<Box<Scenario>>,
    /// The share of traffic that is added for what is not simulated.
    pub(super) allowance: f64,
    /// The trace's rows that are replayed.
    pub(super) rows: Range<usize>,
    pub(super) staging: Staging,
    /// Seconds since the epoch.
    pub(super) start: f64,
    pub(super) warm_up: f64,
    pub(super) end: f64,
    pub(super) goals: Vec<Goal>,
    /// One for each of the pool's groups.
    pub(super) loads: Vec<GroupLoad>,
    /// The replicas that really served, where the trace has them.
    pub(super) recorded: Option<Curve>,
    /// The time for which the simulated rates stay level.
    pub(super) level: f64,
    pub(super) classes: Vec<ClassTraffic>,
    step: f64,
    /// For each step, whether every class's traffic is known.
    known: Vec<bool>,
}

/// What one group is asked to do.
#[derive(Debug)]
pub(super) struct GroupLoad {
    /// The group at its mean rates.
    pub system: System,
    /// The busy servers of an unlimited pool, every [`LOAD_STEP`].
    pub busy: Vec<f32>,
    /// The most of those after the warm-up.
    pub peak: f64,
    pub reduction: Reduction,
}

impl Scenario {
    pub(crate) fn new(
        pool: &PoolSettings,
        trace: &Trace,
        staging: Staging,
    ) -> Result<Self, ReplayError> {
        let rows = rows_in_range(trace, &staging)?;
        check_length(rows.len() as f64 * trace.step, pool.interval)?;
        let of = |fitted, allowance| {
            Self::of_service(
                fitted,
                allowance,
                pool,
                trace,
                rows.clone(),
                staging.clone(),
            )
        };
        let Some(fits) = learn::from_history(pool, trace, &rows, staging.service_cv) else {
            return of(None, 0.0);
        };
        Ok(Self {
            hopeful: Some(Box::new(of(Some(fits.hopeful), 0.0)?)),
            ..of(Some(fits.cautious), ALLOWANCE)?
        })
    }

    fn of_service(
        fitted: Option<FittedService>,
        allowance: f64,
        configured: &PoolSettings,
        trace: &Trace,
        rows: Range<usize>,
        staging: Staging,
    ) -> Result<Self, ReplayError> {
        let end = rows.len() as f64 * trace.step;
        let warm_up = staging.warm_up.unwrap_or(default_warm_up(end));
        if warm_up >= end {
            return Err(ReplayError::WarmUpTooLong {
                warm_up,
                length: end,
            });
        }
        let (mut pool, mut configured) = (configured.clone(), configured.clone());
        pool.startup = staging.startup.unwrap_or(pool.startup);
        if !configured.learnt.startup {
            configured.startup = pool.startup;
        }
        let unstated = std::mem::take(&mut pool.learnt);
        let batching = (pool.workload() == Workload::Tokens).then(|| {
            FittedBatching::from_history(&configured, trace, &rows, staging.service_cv)
                .ok_or(ReplayError::Tokens)
        });
        let batching = batching.transpose()?;
        if let Some(batching) = &batching {
            pool.concurrency = batching.largest_batch;
        }
        if let Some(fitted) = &fitted {
            (pool.concurrency, pool.dispatch) = (fitted.cores().ceil() as u32, fitted.dispatch());
        }
        let mut classes = Vec::new();
        for (index, (class, seen)) in pool.classes.iter_mut().zip(&trace.classes).enumerate() {
            let stated = (!unstated.lacks_service_time(&class.name)).then_some(class.service_time);
            let times = match (&fitted, &batching) {
                (Some(fitted), _) => Times::fitted(fitted, index),
                (_, Some(batching)) => Times::batched(batching),
                _ => Times::textbook(class, (stated, staging.service_cv), seen, &rows, trace.step),
            };
            class.service_time = stated.unwrap_or(times.service.mean());
            classes.push(ClassTraffic::new(
                times,
                seen,
                &rows,
                trace.step,
                staging.scale * (1.0 + allowance),
            )?);
        }
        let pool = &pool;
        let is_known = |row: usize| trace.classes.iter().all(|c| c.requests[row].is_some());
        let recorded = trace.ready.get(rows.clone()).filter(|_| {
            // Counts from other traffic, or without their groups, would say nothing.
            staging.scale == 1.0 && pool.groups.is_empty()
        });
        let mut scenario = Self {
            pool: pool.clone(),
            configured,
            fitted,
            batching,
            hopeful: None,
            allowance,
            rows: rows.clone(),
            start: epoch_seconds(trace.start) + rows.start as f64 * trace.step,
            warm_up,
            end,
            goals: Goal::all_of(pool),
            loads: Vec::new(),
            recorded: recorded.and_then(|ready| Curve::new(ready.iter().copied(), trace.step)),
            level: trace.step / (trace.step / LONGEST_LEVEL).ceil(),
            classes,
            step: trace.step,
            known: rows.map(is_known).collect(),
            staging,
        };
        if !scenario.known[scenario.row(warm_up)..].contains(&true) {
            return Err(ReplayError::OnlyGapsToScore);
        }
        let groups = SimulatedPool::new(pool, trace.start, 0).parts;
        let loads = groups
            .iter()
            .map(|p| scenario.load(&p.settings, &p.classes));
        scenario.loads = loads.collect::<Result<_, _>>()?;
        Ok(scenario)
    }

    /// What provisiond is told. Of a textbook pool that is all, as it has nothing to learn from.
    pub(super) fn told(&self) -> &PoolSettings {
        if self.is_learnt() {
            &self.configured
        } else {
            &self.pool
        }
    }

    /// Whether the simulated service comes from the history.
    pub(super) fn is_learnt(&self) -> bool {
        self.fitted.is_some() || self.batching.is_some()
    }

    /// The servers of one replica. A fitted service's are its cores.
    pub(super) fn servers(&self) -> f64 {
        (self.fitted.as_ref()).map_or(self.pool.concurrency.into(), FittedService::cores)
    }

    /// A pool that is already serving at `time`.
    pub(super) fn serving_pool(&self, time: f64, is_the_record: bool) -> SimulatedPool {
        let (start, seed) = (self.time(time), !self.staging.seed);
        let mut pool = self.pool.clone();
        if is_the_record {
            // The trace has the replicas that served, so their start-up is already over.
            pool.startup = 0.0;
        }
        let mut simulated = match (&self.fitted, &self.batching) {
            (_, Some(batching)) => {
                let (truth, exporter) = batching.truth(pool.startup);
                SimulatedPool::real(&pool, &truth, &exporter, start, seed)
            }
            (Some(fitted), _) => {
                let (truth, unread) = (fitted.truth(&pool), ExporterOptions::unread());
                SimulatedPool::real(&pool, &truth, &unread, start, seed)
            }
            _ => SimulatedPool::new(&pool, start, seed),
        };
        for (group, load) in simulated.parts.iter_mut().zip(&self.loads) {
            group.reduce(load.reduction);
        }
        if self.batching.is_none() {
            for (index, class) in self.classes.iter().enumerate() {
                simulated.set_service(index, class.times.service.clone());
            }
        }
        self.set_traffic(&mut simulated, time, is_the_record, &mut Vec::new());
        simulated.warm_start();
        simulated
    }

    /// `rates` is only room to work in.
    pub(super) fn set_traffic(
        &self,
        simulated: &mut SimulatedPool,
        time: f64,
        is_the_record: bool,
        rates: &mut Vec<f64>,
    ) {
        let added = if is_the_record { self.allowance } else { 0.0 };
        rates.clear();
        for (index, class) in self.classes.iter().enumerate() {
            rates.push(class.rate.at(time) / (1.0 + added));
            if let Some(mean) = &class.times.means {
                simulated.set_service(index, class.times.service.with_mean(mean.at(time)));
            }
        }
        if let Some(fitted) = &self.fitted {
            simulated.set_faults(fitted.faults_at(time));
        }
        simulated.set_rates(rates);
    }

    pub(super) fn time(&self, time: f64) -> Timestamp {
        timestamp(self.start + time)
    }

    /// Whether the trace has no gap there.
    pub(super) fn is_known(&self, time: f64) -> bool {
        self.known[self.row(time)]
    }

    pub(super) fn has_gaps(&self) -> bool {
        self.known.contains(&false)
    }

    /// The offered load of the whole pool, in busy servers.
    pub(super) fn busy_at(&self, time: f64) -> f64 {
        self.loads.iter().map(|load| load.busy_at(time)).sum()
    }

    /// The requests per second that keep one replica fully busy.
    pub(super) fn replica_rate(&self) -> f64 {
        let rate: f64 = self.loads.iter().map(|l| l.system.request_rate()).sum();
        let load: f64 = self.loads.iter().map(|l| l.system.load()).sum();
        let service = if load > 0.0 {
            load / rate
        } else {
            self.classes[0].times.service.mean()
        };
        self.servers() / service
    }

    /// The replicas that the peak keeps fully busy.
    pub(super) fn peak_replicas(&self) -> f64 {
        let peak: f64 = self.loads.iter().map(|load| load.peak).sum();
        peak / self.servers()
    }

    /// The replicas that the mean load keeps fully busy.
    pub(super) fn mean_replicas(&self) -> f64 {
        let scored = (self.warm_up / LOAD_STEP) as usize;
        let mean = |load: &GroupLoad| {
            let busy = &load.busy[scored..];
            busy.iter().copied().map(f64::from).sum::<f64>() / busy.len() as f64
        };
        self.loads.iter().map(mean).sum::<f64>() / self.servers()
    }

    fn row(&self, time: f64) -> usize {
        ((time / self.step) as usize).min(self.known.len() - 1)
    }

    fn load(&self, group: &PoolSettings, classes: &[usize]) -> Result<GroupLoad, ReplayError> {
        let mut system = system(group);
        let after = system.after_service;
        let mut busy = vec![0f32; (self.end / LOAD_STEP).ceil() as usize];
        for (class, traffic) in system.classes.iter_mut().zip(classes) {
            let traffic = &self.classes[*traffic];
            let middles = (0..self.known.len()).map(|row| (row as f64 + 0.5) * self.step);
            let rates: f64 = middles.map(|time| traffic.rate.at(time)).sum();
            class.arrival_rate = rates / self.known.len() as f64;
            class.service = traffic.times.service.clone();
            let lag = after.working_time(traffic.times.service.mean());
            let (kept, mut lagging) = ((-LOAD_STEP / lag).exp(), None);
            for (index, busy) in busy.iter_mut().enumerate() {
                let steady = traffic.load_over(index as f64 * LOAD_STEP, LOAD_STEP, self.step)
                    * after.requests_per_arrival();
                let load = steady + (lagging.unwrap_or(steady) - steady) * kept;
                *busy += load as f32;
                lagging = Some(load);
            }
        }
        if !(system.request_rate() < 1e15 && system.load() < 1e15) {
            return Err(ReplayError::TrafficTooHeavy);
        }
        let usual = (MOST_REQUESTS / self.end).max(MOST_RATE);
        let harmless = system.request_rate() / Reduction::harmless(&system);
        let most = self
            .staging
            .most_requests
            .unwrap_or(MOST_REQUESTS / FITTED_COST);
        let most_rate = match self.staging.most_requests {
            // Its exporter counts only what is simulated.
            _ if self.batching.is_some() && system.request_rate() * self.end > most => {
                return Err(ReplayError::TooManyTokens { most });
            }
            Some(most) => most / self.end,
            None if self.batching.is_some() => f64::INFINITY,
            None if self.fitted.is_some() => harmless.clamp(usual / FITTED_COST, usual),
            None => usual,
        };
        let scored = busy.iter().skip((self.warm_up / LOAD_STEP) as usize);
        Ok(GroupLoad {
            peak: f64::from(scored.copied().fold(0.0, f32::max)),
            reduction: Reduction::to_rate(&system, most_rate),
            system,
            busy,
        })
    }
}

impl GroupLoad {
    pub(super) fn busy_at(&self, time: f64) -> f64 {
        f64::from(self.busy[((time / LOAD_STEP) as usize).min(self.busy.len() - 1)])
    }
}

fn rows_in_range(trace: &Trace, staging: &Staging) -> Result<Range<usize>, ReplayError> {
    let row = |time| {
        let position = (epoch_seconds(time) - epoch_seconds(trace.start)) / trace.step;
        (position.round() as usize).min(trace.steps())
    };
    let rows = staging.from.map_or(0, row)..staging.until.map_or(trace.steps(), row);
    if !rows.is_empty() {
        return Ok(rows);
    }
    let (start, end) = (trace.summary.start, trace.summary.end);
    let from = staging.from.map_or(start, |from| from.max(start));
    let until = staging.until.map_or(end, |until| until.min(end));
    Err(if from < until {
        ReplayError::RangeUnderOneStep { step: trace.step }
    } else {
        ReplayError::EmptyRange { start, end }
    })
}

/// Refuses a replay that would take hours.
pub(crate) fn check_length(seconds: f64, interval: f64) -> Result<(), ReplayError> {
    let longest = LONGEST.min(MOST_DECISIONS * interval);
    if seconds <= longest {
        return Ok(());
    }
    Err(ReplayError::TooLong {
        length: seconds,
        longest,
        interval,
    })
}

/// Half of the trace in whole days, and at most a week: enough to have seen each day once.
fn default_warm_up(length: f64) -> f64 {
    (length / 2.0 / DAY).floor().min(7.0) * DAY
}
