//! The slow work behind the advice: large partitions, and priority scheduling by simulation.

use super::Sizer;
use super::model::{Kind, Model, rising_order};
use crate::model::{PoolSettings, Scheduling};
use crate::queueing::{Class, MOST_EXACT_CLASSES, Partition};
use crate::simulate::{self, Discipline, Experiment, Fewest, Search, System};

/// Up to this many classes, the best partition is found at every tick.
pub(crate) const FEW_CLASSES: usize = 3;
/// For each of up to five searches, with few classes.
const REQUESTS_PER_SEARCH: f64 = 3e6;
/// In a larger pool a search's requests would be spent on warming up.
const MOST_SIMULATED_SERVERS: u32 = 20_000;
/// Classes in all the groups that a partition search may size.
const SEARCH_EFFORT: f64 = 100_000.0;
/// A queue forgets its state well within this many service times.
const SETTLED: f64 = 100.0;
const SEED: u64 = 1;

/// Work for another thread.
#[derive(Debug, Clone)]
pub(crate) struct Question {
    model: Model,
    pdp: Discipline,
    /// The part of the usual time to spend.
    effort: f64,
}

/// The result of a [`Question`].
#[derive(Debug, Clone)]
pub(crate) struct Answer {
    pub(crate) model: Model,
    /// Absent for few classes.
    pub(crate) partition: Option<Partition>,
    pub(crate) partition_is_exact: bool,
    /// The formula's servers under FCFS.
    pub(crate) shared: u32,
    pub(crate) hol: Option<Priority>,
    pub(crate) pdp: Option<Priority>,
}

/// What one discipline needs.
#[derive(Debug, Clone)]
pub(crate) struct Priority {
    /// The count to rely on, at most that of FCFS.
    pub servers: u32,
    pub simulated: Fewest,
}

impl Question {
    pub(crate) fn new(pool: &PoolSettings, model: Model) -> Self {
        // The daemon reorders the classes once a tick. For quick services a shorter tick behaves
        // the same, and fits many more of them into a run.
        let means = model.classes.iter().map(|class| class.service.mean());
        let refresh = pool.interval.min(SETTLED * means.fold(0.0, f64::max));
        let windows = pool.classes.iter().filter_map(|class| class.sla);
        let window = windows.fold(f64::INFINITY, |least, sla| least.min(sla.window));
        let pdp = Discipline::Pdp {
            memory: window * refresh / pool.interval,
            refresh,
        };
        Self {
            model,
            pdp,
            effort: 1.0,
        }
    }

    /// The question as one of `count` that share the time of one.
    pub(crate) fn among(self, count: usize) -> Self {
        Self {
            effort: 1.0 / count.max(1) as f64,
            ..self
        }
    }

    /// Each class's simulated share within its SLA's time.
    pub(crate) fn attainment(&self, scheduling: Scheduling, servers: u32) -> Vec<f64> {
        let experiment = Experiment {
            servers,
            admission_limit: None,
            most_requests: self.requests() / 2,
            seed: SEED,
        };
        let estimate = experiment.estimate(&self.system(scheduling), 0.001);
        estimate.attainment.iter().map(|share| share.mean).collect()
    }

    /// Whether there is anything to find out, given what FCFS needs.
    pub(crate) fn is_worth_asking(model: &Model, shared: u32) -> bool {
        shared > 0 && (model.classes.len() > FEW_CLASSES || priority_may_save(model, shared))
    }

    /// Takes up to about a second of one core. The same question always has the same answer.
    pub(crate) fn answer(self) -> Answer {
        let model = &self.model;
        let mut sizer = Sizer::default();
        let (shared, _) = sizer.capacity(model);
        let (partition, partition_is_exact) = (model.classes.len() > FEW_CLASSES)
            .then(|| partition(model, &mut sizer, self.effort))
            .unzip();
        let [hol, pdp] = if priority_may_save(model, shared) {
            self.priorities(shared)
        } else {
            [None, None]
        };
        Answer {
            model: self.model,
            partition,
            partition_is_exact: partition_is_exact.unwrap_or(true),
            shared,
            hol,
            pdp,
        }
    }

    /// More classes make each request slower to simulate.
    fn requests(&self) -> u64 {
        (self.effort * REQUESTS_PER_SEARCH / (1.0 + self.model.classes.len() as f64 / 8.0)) as u64
    }

    fn system(&self, scheduling: Scheduling) -> System {
        let discipline = match scheduling {
            Scheduling::Fcfs => Discipline::Fcfs,
            Scheduling::Hol => Discipline::Hol(self.model.strictest_first()),
            Scheduling::Pdp => self.pdp.clone(),
        };
        system(&self.model, discipline)
    }

    fn priorities(&self, shared: u32) -> [Option<Priority>; 2] {
        let search = |scheduling, guess| {
            let search = Search {
                guess,
                most_requests: self.requests(),
                seed: SEED,
            };
            search.fewest_servers(&self.system(scheduling))
        };
        // Where the formula is not exact, its error must not be counted as a saving.
        let fcfs = if self.model.has_one_exponential_service() {
            Some(shared)
        } else {
            search(Scheduling::Fcfs, shared).map(|fewest| fewest.servers)
        };
        let mut guess = shared - 1;
        [Scheduling::Hol, Scheduling::Pdp].map(|scheduling| {
            let formula_excess = shared.saturating_sub(fcfs?);
            let mut simulated = search(scheduling, guess)?;
            // A close call can use up the budget with no count shown to be enough. Higher counts
            // are clearer, and keep a part of the saving.
            let shown = simulated.at_most.unwrap_or(shared);
            if shown > simulated.servers + 2 {
                let again = search(scheduling, shown.midpoint(simulated.servers + 1));
                let both = again
                    .and_then(|again| again.at_most)
                    .into_iter()
                    .chain(simulated.at_most);
                simulated.at_most = both.min().map(|most| most.max(simulated.servers));
            }
            guess = guess.min(simulated.servers);
            let enough = simulated.at_most.unwrap_or(u32::MAX);
            Some(Priority {
                servers: enough.saturating_add(formula_excess).min(shared),
                simulated,
            })
        })
    }
}

/// Admission targets count the waits of all requests alike, which no order of service changes.
fn priority_may_save(model: &Model, shared: u32) -> bool {
    let step = match model.kind {
        Kind::OneQueue => 1,
        Kind::QueuePerReplica { concurrency } => concurrency,
        Kind::Admission(_) | Kind::Sessions(_) => return false,
    };
    let traffic = model.traffic();
    let busy = model.classes.iter().filter_map(Class::binding_objective);
    busy.count() > 1
        && shared <= MOST_SIMULATED_SERVERS
        && shared.saturating_sub(step) >= traffic.fewest_stable()
}

fn system(model: &Model, discipline: Discipline) -> System {
    let class = |class: &Class| {
        let service = simulate::Service::with_cv(class.service.mean(), class.service.cv());
        let plain = simulate::SimulatedClass::new(class.arrival_rate, service);
        match class.objective {
            Some(objective) => plain.with_sla(objective.within, objective.probability),
            None => plain,
        }
    };
    System {
        discipline,
        servers_per_queue: match model.kind {
            Kind::QueuePerReplica { concurrency } => Some(concurrency),
            _ => None,
        },
        ..System::new(model.classes.iter().map(class).collect())
    }
}

/// The best partition that the time allows, and whether it is proven best.
fn partition(model: &Model, sizer: &mut Sizer, effort: f64) -> (Partition, bool) {
    let classes = model.classes.len();
    // What sizing one group costs, against a group without a limit.
    let cost = match model.kind {
        Kind::OneQueue | Kind::QueuePerReplica { .. } => 1.0,
        // The search for the smallest limit may sum over a queue of 20 for each server.
        Kind::Admission(admission) if admission.blocking_probability.is_some() => {
            10.0 + model.traffic().load.min(5_000.0) / 10.0 + model.holding.sqrt() / 10.0
        }
        _ => 2.0 + (model.traffic().load + model.holding / 100.0).sqrt() / 5.0,
    };
    let cost = cost / effort;
    let servers = |group| sizer.capacity(&model.group(group)).0;
    if classes as f64 + cost.log2() <= MOST_EXACT_CLASSES as f64 {
        return (Partition::best(classes, servers), true);
    }
    let service_times = model.classes.iter().map(|class| class.service.mean());
    let orders = [
        model.strictest_first(),
        rising_order(service_times.collect()),
    ];
    let effort = (SEARCH_EFFORT / cost) as usize;
    (Partition::search(classes, &orders, effort, servers), false)
}
