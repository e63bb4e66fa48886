//! A simulated pool that speaks the controller's language: observations out, decisions in.
//!
//! A tick is `set_rates`, `run_until`, `observe`, and then `apply` with the decision.

use jiff::Timestamp;

use crate::decide::{
    ClassSettings, Decision, Dispatch, GroupObservation, Measurement, Observation, PoolSettings,
    Scheduling, Sla,
};
use crate::simulate::{
    AfterService, Class, ClassTally, Discipline, Fleet, Service, Simulator, System, Tally,
};
use crate::units::{HOUR, epoch_seconds, timestamp};

/// A request is dropped once it has waited this many times its SLA's time.
pub(crate) const PATIENCE: f64 = 5.0;

/// A pool's replicas and requests. Classes are numbered as in the settings, and times are seconds
/// from the start.
#[derive(Debug, Clone)]
pub(crate) struct Rig {
    pool: String,
    start: f64,
    /// One for each group; a shared pool has one in all.
    pub parts: Vec<Part>,
}

/// Replicas that serve the same classes.
#[derive(Debug, Clone)]
pub(crate) struct Part {
    pub group: Option<String>,
    /// The part as a pool of its own. `startup` may be changed at any time.
    pub settings: PoolSettings,
    /// Where its classes are among the pool's.
    pub classes: Vec<usize>,
    /// The period that was closed last.
    pub period: Period,
    simulator: Simulator,
    fleet: Fleet,
    replica_seconds: f64,
    starts: u32,
}

/// What one part did between two ticks.
#[derive(Debug, Clone, Default)]
pub(crate) struct Period {
    pub tally: Tally,
    /// What is paid for: starting replicas, and removed ones until their work is done, included.
    pub replica_seconds: f64,
    pub starts: u32,
}

impl Rig {
    /// No traffic yet, `min_replicas` serving, and the service times of the settings.
    pub(crate) fn new(settings: &PoolSettings, start: Timestamp, seed: u64) -> Self {
        let part = |(index, (group, part)): (usize, (Option<String>, PoolSettings))| {
            let is_in_part = |class: &usize| part.class(&settings.classes[*class].name).is_some();
            let servers = part.min_replicas.saturating_mul(part.concurrency);
            let seed = seed.wrapping_add((index as u64) << 32);
            Part {
                group,
                classes: (0..settings.classes.len()).filter(is_in_part).collect(),
                period: Period::default(),
                simulator: Simulator::new(system(&part), servers, seed),
                fleet: Fleet::new(part.min_replicas),
                replica_seconds: 0.0,
                starts: 0,
                settings: part,
            }
        };
        Self {
            pool: settings.name.clone(),
            start: epoch_seconds(start),
            parts: settings.parts().into_iter().enumerate().map(part).collect(),
        }
    }

    /// Seconds from the start.
    pub(crate) fn elapsed(&self) -> f64 {
        self.parts.first().map_or(0.0, |part| part.simulator.now())
    }

    pub(crate) fn time(&self) -> Timestamp {
        timestamp(self.start + self.elapsed())
    }

    /// One arrival rate for each class, from now on.
    pub(crate) fn set_rates(&mut self, rates: &[f64]) {
        for part in &mut self.parts {
            let rate = |class: &usize| rates.get(*class).copied().unwrap_or(0.0);
            part.simulator.set_rates(part.classes.iter().map(rate));
        }
    }

    /// What a class's requests really take, which the controller is not told.
    pub(crate) fn set_service(&mut self, class: usize, service: Service) {
        if let Some((part, index)) = self.find(class) {
            part.simulator.set_service(index, service);
        }
    }

    /// Changes what a class's attainment is measured against.
    pub(crate) fn set_sla(&mut self, class: usize, sla: Sla) {
        if let Some((part, index)) = self.find(class) {
            part.settings.classes[index].sla = Some(sla);
            part.simulator
                .set_sla(index, sla.within, sla.probability, PATIENCE * sla.within);
        }
    }

    /// Has replicas serving at once, enough to be half busy at the present rates.
    pub(crate) fn warm_start(&mut self) {
        for part in &mut self.parts {
            let pool = &part.settings;
            let busy = part.simulator.system().load() / f64::from(pool.concurrency);
            let replicas = ((2.0 * busy) as u32).saturating_add(1);
            part.set_ready(replicas.max(pool.min_replicas).min(pool.max_replicas));
        }
    }

    pub(crate) fn run_until(&mut self, elapsed: f64) {
        for part in &mut self.parts {
            part.run_until(elapsed);
        }
    }

    /// Ends a period, which each part then holds.
    pub(crate) fn close_period(&mut self) {
        self.parts.iter_mut().for_each(Part::close_period);
    }

    /// Ends a period, and reports it as a perfect source would.
    pub(crate) fn observe(&mut self) -> Observation {
        self.close_period();
        self.observation()
    }

    /// The period that was closed last.
    pub(crate) fn observation(&self) -> Observation {
        let mut observation = Observation {
            time: Some(self.time()),
            pool: self.pool.clone(),
            ready: Some(self.parts.iter().map(Part::ready).sum()),
            ..Observation::default()
        };
        for part in &self.parts {
            let tally = &part.period.tally;
            for (class, counts) in part.settings.classes.iter().zip(&tally.classes) {
                let measured = measurement(class, counts, tally.seconds);
                observation.classes.insert(class.name.clone(), measured);
            }
            if let Some(group) = &part.group {
                let ready = Some(part.ready());
                observation
                    .groups
                    .insert(group.clone(), GroupObservation { ready });
            }
        }
        observation
    }

    /// Does as an executor would. The admission limit binds in `admission` and `sessions` pools.
    pub(crate) fn apply(&mut self, decision: &Decision) {
        if !decision.apply {
            return;
        }
        for part in &mut self.parts {
            let mut groups = decision.groups.iter();
            let (replicas, limit) = match &part.group {
                None => (decision.replicas, decision.admission_limit),
                Some(name) => match groups.find(|group| group.name == *name) {
                    Some(group) => (group.replicas, group.admission_limit),
                    None => continue,
                },
            };
            part.scale_to(replicas);
            if part.settings.admission.is_some() || part.settings.sessions.is_some() {
                part.simulator.set_limit(Some(limit));
            }
            part.follow_priority(&decision.allocation.priority);
        }
    }

    fn find(&mut self, class: usize) -> Option<(&mut Part, usize)> {
        self.parts.iter_mut().find_map(|part| {
            let index = part.classes.iter().position(|known| *known == class)?;
            Some((part, index))
        })
    }
}

impl Part {
    pub(crate) fn ready(&self) -> u32 {
        self.fleet.ready()
    }

    /// Ready and starting.
    pub(crate) fn replicas(&self) -> u32 {
        self.fleet.replicas()
    }

    /// New replicas serve after the start-up time.
    pub(crate) fn scale_to(&mut self, replicas: u32) {
        let ready_at = self.simulator.now() + self.settings.startup;
        self.starts += self.fleet.scale_to(replicas, ready_at);
        self.follow_fleet();
    }

    /// Exactly this many replicas serve from now on, and none is starting.
    pub(crate) fn set_ready(&mut self, replicas: u32) {
        self.fleet = Fleet::new(replicas);
        self.follow_fleet();
    }

    fn follow_fleet(&mut self) {
        self.fleet.advance(self.simulator.now());
        let servers = self.ready().saturating_mul(self.settings.concurrency);
        self.simulator.set_servers(servers);
    }

    /// Once a controller names an order, the pool serves in that order, as a proxy does.
    fn follow_priority(&mut self, names: &[String]) {
        if self.settings.scheduling != Scheduling::Fcfs && !names.is_empty() {
            let classes = &self.settings.classes;
            let index = |name: &String| classes.iter().position(|class| class.name == *name);
            let order = names.iter().filter_map(index).collect();
            self.simulator.set_discipline(Discipline::Hol(order));
        }
    }

    fn run_until(&mut self, until: f64) {
        while until.is_finite() && self.simulator.now() < until {
            let next = self.fleet.next_ready().min(until);
            self.replica_seconds += f64::from(self.replicas()) * (next - self.simulator.now());
            self.simulator.run_until(next);
            if self.fleet.next_ready() <= next {
                self.follow_fleet();
            }
        }
    }

    fn close_period(&mut self) {
        let period = &mut self.period;
        self.simulator.take_tally_into(&mut period.tally);
        let working = period.tally.busy_seconds / f64::from(self.settings.concurrency);
        period.replica_seconds = std::mem::take(&mut self.replica_seconds).max(working);
        period.starts = std::mem::take(&mut self.starts);
    }
}

fn measurement(class: &ClassSettings, tally: &ClassTally, seconds: f64) -> Measurement {
    Measurement {
        arrival_rate: (seconds > 0.0).then(|| tally.arrivals / seconds),
        service_time: tally.service_time(),
        response_time: tally.response_time(),
        attainment: class.sla.and(tally.attainment()),
        in_flight: Some(tally.in_flight),
        ..Measurement::default()
    }
}

/// What a pool without groups is to the simulator.
fn system(pool: &PoolSettings) -> System {
    let class = |class: &ClassSettings| {
        let service = Service::with_cv(class.service_time, class.service_cv.unwrap_or(1.0));
        let plain = Class::new(0.0, service);
        match class.sla {
            Some(sla) => Class {
                timeout: PATIENCE * sla.within,
                ..plain.with_sla(sla.within, sla.probability)
            },
            None => plain,
        }
    };
    let classes: Vec<Class> = pool.classes.iter().map(class).collect();
    let admission = pool.admission.unwrap_or_default();
    System {
        discipline: match pool.scheduling {
            Scheduling::Fcfs => Discipline::Fcfs,
            Scheduling::Hol => Discipline::Hol(strictest_first(&classes)),
            Scheduling::Pdp => Discipline::Pdp {
                memory: HOUR,
                refresh: pool.interval,
            },
        },
        servers_per_queue: (pool.dispatch == Dispatch::Random).then_some(pool.concurrency),
        after_service: match (pool.sessions, admission.hold_time) {
            (Some(sessions), _) => AfterService::Session {
                think_time: sessions.think_time,
                requests: sessions.requests_per_session,
            },
            (None, Some(time)) => AfterService::Hold { time },
            (None, None) => AfterService::Leave,
        },
        retry_delay: admission.retry_delay,
        classes,
    }
}

/// By the wait that a class's SLA leaves room for, were service exponential.
fn strictest_first(classes: &[Class]) -> Vec<usize> {
    let room = |class: &Class| class.within + class.service.mean() * (-class.probability).ln_1p();
    let mut order: Vec<usize> = (0..classes.len()).collect();
    order.sort_by(|a, b| room(&classes[*a]).total_cmp(&room(&classes[*b])));
    order
}
