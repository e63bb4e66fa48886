//! One set of simulated replicas and the classes that it serves.

use super::reduction::{Expected, Reduction};
use crate::model::units::HOUR;
use crate::model::{ClassSettings, Dispatch, PoolSettings, Scheduling, Sla};
use crate::simulate::{AfterService, Class, Discipline, Fleet, Service, Simulator, System, Tally};

/// A request is dropped once it has waited this many times its SLA's time.
pub(crate) const PATIENCE: f64 = 5.0;

/// A group's replicas, or all of a shared pool's.
#[derive(Debug, Clone)]
pub(crate) struct SimulatedGroup {
    pub group: Option<String>,
    /// The part as a pool of its own. `startup` may be changed at any time.
    pub settings: PoolSettings,
    /// Where its classes are among the pool's.
    pub classes: Vec<usize>,
    /// The period that was closed last.
    pub period: Period,
    pub(crate) now: f64,
    simulator: Simulator,
    fleet: Fleet,
    reduction: Reduction,
    expected: Expected,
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

impl SimulatedGroup {
    pub(crate) fn new(
        group: Option<String>,
        settings: PoolSettings,
        classes: Vec<usize>,
        seed: u64,
    ) -> Self {
        let servers = settings.min_replicas.saturating_mul(settings.concurrency);
        Self {
            group,
            period: Period::default(),
            now: 0.0,
            simulator: Simulator::new(system(&settings), servers, seed),
            fleet: Fleet::new(settings.min_replicas),
            reduction: Reduction::NONE,
            expected: Expected::new(classes.len()),
            replica_seconds: 0.0,
            starts: 0,
            classes,
            settings,
        }
    }

    pub(crate) fn ready(&self) -> u32 {
        self.fleet.ready()
    }

    /// Ready and starting.
    pub(crate) fn replicas(&self) -> u32 {
        self.fleet.replicas()
    }

    /// New replicas serve after the start-up time.
    pub(crate) fn scale_to(&mut self, replicas: u32) {
        if replicas != self.replicas() {
            let ready_at = self.now + self.settings.startup;
            self.starts += self.fleet.scale_to(replicas, ready_at);
            self.follow_fleet();
        }
    }

    /// Exactly this many replicas serve from now on, and none is starting.
    pub(crate) fn set_ready(&mut self, replicas: u32) {
        self.fleet = Fleet::new(replicas);
        self.follow_fleet();
    }

    /// Simulates only a sample from now on. Call it before any traffic is set.
    pub(crate) fn reduce(&mut self, reduction: Reduction) {
        self.reduction = reduction;
        if let Discipline::Pdp { memory, refresh } = self.simulator.system().discipline {
            self.simulator.set_discipline(Discipline::Pdp {
                memory: memory / reduction.time,
                refresh: refresh / reduction.time,
            });
        }
        self.follow_fleet();
    }

    pub(crate) fn reseed(&mut self, seed: u64) {
        self.simulator.reseed(seed);
    }

    /// Busy servers at the present rates.
    pub(crate) fn load(&self) -> f64 {
        self.simulator.system().load() * self.reduction.size
    }

    /// `rates` has one for each of the pool's classes.
    pub(crate) fn set_rates(&mut self, rates: &[f64]) {
        let rate = |class: &usize| {
            rates
                .get(*class)
                .map_or(0.0, |all| all / self.reduction.size)
        };
        self.simulator.set_rates(self.classes.iter().map(rate));
    }

    pub(crate) fn set_service(&mut self, class: usize, service: Service) {
        self.simulator.set_service(class, service);
    }

    pub(crate) fn set_sla(&mut self, class: usize, sla: Sla) {
        self.settings.classes[class].sla = Some(sla);
        self.simulator
            .set_sla(class, sla.within, sla.probability, PATIENCE * sla.within);
    }

    pub(crate) fn set_limit(&mut self, limit: u32) {
        self.simulator
            .set_limit(Some(self.reduction.thinned(limit)));
    }

    /// Once a controller names an order, the pool serves in that order, as a proxy does.
    pub(crate) fn follow_priority(&mut self, names: &[String]) {
        if self.settings.scheduling != Scheduling::Fcfs && !names.is_empty() {
            let classes = &self.settings.classes;
            let index = |name: &String| classes.iter().position(|class| class.name == *name);
            let order = names.iter().filter_map(index).collect();
            self.simulator.set_discipline(Discipline::Hol(order));
        }
    }

    pub(crate) fn run_until(&mut self, until: f64) {
        while until.is_finite() && self.now < until {
            let next = self.fleet.next_ready().min(until);
            let seconds = next - self.now;
            self.replica_seconds += f64::from(self.replicas()) * seconds;
            if self.reduction != Reduction::NONE {
                let servers = f64::from(self.ready()) * f64::from(self.settings.concurrency);
                let system = self.simulator.system();
                self.expected.add(system, self.reduction, servers, seconds);
            }
            self.simulator.run_until(next / self.reduction.time);
            self.now = next;
            if self.fleet.next_ready() <= next {
                self.follow_fleet();
            }
        }
    }

    pub(crate) fn close_period(&mut self) {
        let period = &mut self.period;
        self.simulator.take_tally_into(&mut period.tally);
        if self.reduction != Reduction::NONE {
            self.expected.restore(self.reduction, &mut period.tally);
        }
        let working = period.tally.busy_seconds / f64::from(self.settings.concurrency);
        period.replica_seconds = std::mem::take(&mut self.replica_seconds).max(working);
        period.starts = std::mem::take(&mut self.starts);
    }

    fn follow_fleet(&mut self) {
        self.fleet.advance(self.now);
        let (ready, each) = (self.ready(), self.settings.concurrency);
        self.simulator.set_servers(match self.settings.dispatch {
            Dispatch::Shared => self.reduction.thinned(ready.saturating_mul(each)),
            Dispatch::Random => self.reduction.thinned(ready).saturating_mul(each),
        });
    }
}

/// What a pool without groups is to the simulator.
pub(crate) fn system(pool: &PoolSettings) -> System {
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
