//! A trace and a pool, made ready to be replayed. Times are seconds from the replay's start.

use std::ops::Range;

use jiff::Timestamp;

use super::ReplayError;
use super::curve::Curve;
use crate::import::trace::{ClassTrace, Trace};
use crate::model::units::{DAY, epoch_seconds, timestamp};
use crate::model::{ClassSettings, Learnt, PoolSettings};
use crate::simulate::Goal;
use crate::simulate::Reduction;
use crate::simulate::SimulatedPool;
use crate::simulate::system;
use crate::simulate::{Service, System};

/// The share of steps that count as quiet: about a night's part of a day.
const QUIET_SHARE: f64 = 0.25;
const LONGEST: f64 = 732.0 * DAY;
const MOST_DECISIONS: f64 = 5e6;
/// A replay is reduced only if it has more requests than this, and more per second than the next.
const MOST_REQUESTS: f64 = 3e7;
const MOST_RATE: f64 = 20.0;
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
    /// What the configuration left to be learnt.
    pub(super) unstated: Learnt,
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

#[derive(Debug)]
pub(super) struct ClassTraffic {
    rate: Curve,
    pub service: Service,
    /// The mean, where the trace records how it changed.
    service_time: Option<Curve>,
    /// Where the service times come from, in words.
    pub service_origin: String,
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
        let end = rows.len() as f64 * trace.step;
        check_length(end, pool.interval)?;
        let warm_up = staging.warm_up.unwrap_or(default_warm_up(end));
        if warm_up >= end {
            return Err(ReplayError::WarmUpTooLong {
                warm_up,
                length: end,
            });
        }
        let mut pool = pool.clone();
        let unstated = std::mem::take(&mut pool.learnt);
        let mut classes = Vec::new();
        for (class, seen) in pool.classes.iter_mut().zip(&trace.classes) {
            let stated = (!unstated.lacks_service_time(&class.name)).then_some(class.service_time);
            let traffic = ClassTraffic::new(class, stated, seen, &rows, trace.step, &staging)?;
            class.service_time = stated.unwrap_or(traffic.service.mean());
            classes.push(traffic);
        }
        let pool = &pool;
        let is_known = |row: usize| trace.classes.iter().all(|c| c.requests[row].is_some());
        let recorded = trace.ready.get(rows.clone()).filter(|_| {
            // Counts from other traffic, or without their groups, would say nothing.
            staging.scale == 1.0 && pool.groups.is_empty()
        });
        let mut scenario = Self {
            pool: pool.clone(),
            unstated,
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

    /// A pool that is already serving at `time`.
    pub(super) fn serving_pool(&self, time: f64) -> SimulatedPool {
        let mut simulated = SimulatedPool::new(&self.pool, self.time(time), !self.staging.seed);
        for (group, load) in simulated.parts.iter_mut().zip(&self.loads) {
            group.reduce(load.reduction);
        }
        for (index, class) in self.classes.iter().enumerate() {
            simulated.set_service(index, class.service.clone());
        }
        self.set_traffic(&mut simulated, time, &mut Vec::new());
        simulated.warm_start();
        simulated
    }

    /// `rates` is only room to work in.
    pub(super) fn set_traffic(
        &self,
        simulated: &mut SimulatedPool,
        time: f64,
        rates: &mut Vec<f64>,
    ) {
        rates.clear();
        for (index, class) in self.classes.iter().enumerate() {
            rates.push(class.rate.at(time));
            if let Some(mean) = &class.service_time {
                simulated.set_service(index, class.service.with_mean(mean.at(time)));
            }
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
            self.classes[0].service.mean()
        };
        f64::from(self.pool.concurrency) / service
    }

    /// The replicas that the peak keeps fully busy.
    pub(super) fn peak_replicas(&self) -> f64 {
        let peak: f64 = self.loads.iter().map(|load| load.peak).sum();
        peak / f64::from(self.pool.concurrency)
    }

    /// The replicas that the mean load keeps fully busy.
    pub(super) fn mean_replicas(&self) -> f64 {
        let scored = (self.warm_up / LOAD_STEP) as usize;
        let mean = |load: &GroupLoad| {
            let busy = &load.busy[scored..];
            busy.iter().copied().map(f64::from).sum::<f64>() / busy.len() as f64
        };
        self.loads.iter().map(mean).sum::<f64>() / f64::from(self.pool.concurrency)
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
            class.service = traffic.service.clone();
            let lag = after.working_time(traffic.service.mean());
            let (kept, mut lagging) = ((-LOAD_STEP / lag).exp(), None);
            for (index, busy) in busy.iter_mut().enumerate() {
                let steady = traffic.load_from(index as f64 * LOAD_STEP, self.step)
                    * after.requests_per_arrival();
                let load = steady + (lagging.unwrap_or(steady) - steady) * kept;
                *busy += load as f32;
                lagging = Some(load);
            }
        }
        if !(system.request_rate() < 1e15 && system.load() < 1e15) {
            return Err(ReplayError::TrafficTooHeavy);
        }
        let most_rate = match self.staging.most_requests {
            Some(most) => most / self.end,
            None => (MOST_REQUESTS / self.end).max(MOST_RATE),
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

impl ClassTraffic {
    fn new(
        class: &ClassSettings,
        stated_time: Option<f64>,
        seen: &ClassTrace,
        rows: &Range<usize>,
        step: f64,
        staging: &Staging,
    ) -> Result<Self, ReplayError> {
        let per_second = |count: &Option<f64>| count.map(|count| count * staging.scale / step);
        let rate = Curve::new(seen.requests[rows.clone()].iter().map(per_second), step)
            .ok_or_else(|| ReplayError::NoTraffic {
                class: class.name.clone(),
            })?;
        if let Some(service) = Service::empirical(&seen.durations) {
            return Ok(Self {
                rate,
                service,
                service_time: None,
                service_origin: "drawn from the trace's durations".to_owned(),
            });
        }
        let means = seen.service_time.get(rows.clone()).unwrap_or_default();
        let means = means.iter().map(|mean| mean.filter(|mean| *mean > 0.0));
        let (sum, count) = (means.clone().flatten()).fold((0.0, 0.0), |(s, n), m| (s + m, n + 1.0));
        let (mean, origin) = if count > 0.0 {
            (sum / count, "around the trace's means")
        } else if let Some(mean) = stated_time {
            (mean, "around the configured mean")
        } else {
            let class = class.name.clone();
            let mean = quiet_response(seen, rows).ok_or(ReplayError::NoServiceTime { class })?;
            (mean, "around the response time of the quietest steps")
        };
        let cv = staging.service_cv.or(class.service_cv).unwrap_or(1.0);
        let shape = match cv {
            0.0 => "constant".to_owned(),
            1.0 => "exponential".to_owned(),
            _ => format!("lognormal with a service_cv of {cv}"),
        };
        Ok(Self {
            rate,
            service: Service::with_cv(mean, cv),
            service_time: Curve::new(means, step),
            service_origin: format!("{shape}, {origin}"),
        })
    }

    /// The mean load over one [`LOAD_STEP`], from every row in it.
    fn load_from(&self, start: f64, step: f64) -> f64 {
        let samples = (LOAD_STEP / step).ceil();
        let load = |sample| {
            let time = start + (f64::from(sample) + 0.5) * LOAD_STEP / samples;
            let service = self.service_time.as_ref();
            self.rate.at(time) * service.map_or(self.service.mean(), |mean| mean.at(time))
        };
        (0..samples as u32).map(load).sum::<f64>() / samples
    }
}

/// The median response time of the steps with the least traffic, where little of it is waiting.
fn quiet_response(seen: &ClassTrace, rows: &Range<usize>) -> Option<f64> {
    let timed = |row: usize| Some((seen.requests[row]?, (*seen.response_time.get(row)?)?));
    let mut steps: Vec<(f64, f64)> = (rows.clone().filter_map(timed))
        .filter(|&(requests, time)| requests > 0.0 && time > 0.0)
        .collect();
    steps.sort_by(|a, b| a.0.total_cmp(&b.0));
    steps.truncate((steps.len() as f64 * QUIET_SHARE).ceil() as usize);
    steps.sort_by(|a, b| a.1.total_cmp(&b.1));
    steps.get(steps.len() / 2).map(|&(_, time)| time)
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
