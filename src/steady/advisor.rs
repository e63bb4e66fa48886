//! Advice on how classes should share servers, cheap enough for every tick.
//!
//! Slow answers are kept and reused for loads near the one that they were found for. Groups are
//! sized afresh each time, and a saving is carried over only so far as it is safe.

use std::collections::{BTreeMap, VecDeque};

use super::model::{Kind, Model};
use super::question::{FEW_CLASSES, Priority};
use super::{Answer, Load, Question, Sizer};
use crate::model::{
    Allocation, AllocationGroup, AllocationOptions, PoolSettings, Scheduling, Strategy,
};
use crate::queueing::{Class, Partition, members};

const MOST_ANSWERS: usize = 48;
const MOST_GROUPS_KEPT: usize = 256;
/// A question that is not answered within this many ticks is taken as lost.
const TICKS_TO_ANSWER: u32 = 240;

/// How far an answer reaches, and how often a new one may be sought.
struct Policy {
    /// The ratio of total loads.
    load: f64,
    /// The difference in a class's share of the load.
    share: f64,
    /// The ratio of a class's times, and of its 1 + cv.
    times: f64,
    /// Questions that may follow each other at once.
    burst: f64,
    ticks_per_question: f64,
}

impl Policy {
    fn of(scheduling: Scheduling) -> &'static Self {
        match scheduling {
            // Here the answers are only advice.
            Scheduling::Fcfs => &Self {
                load: 1.6,
                share: 0.2,
                times: 1.25,
                burst: 6.0,
                ticks_per_question: 5_760.0,
            },
            Scheduling::Hol | Scheduling::Pdp => &Self {
                load: 1.25,
                share: 0.08,
                times: 1.1,
                burst: 24.0,
                ticks_per_question: 1_440.0,
            },
        }
    }

    fn has_like_classes(&self, a: &Model, b: &Model) -> bool {
        let near = |a: f64, b: f64| a <= b * self.times && b <= a * self.times;
        let alike = |(a, b): (&Class, &Class)| {
            let same_goal = match (a.objective, b.objective) {
                (Some(a), Some(b)) => a.probability == b.probability && near(a.within, b.within),
                (a, b) => a == b,
            };
            same_goal
                && near(a.service.mean(), b.service.mean())
                && near(1.0 + a.service.cv(), 1.0 + b.service.cv())
        };
        a.classes.len() == b.classes.len() && a.classes.iter().zip(&b.classes).all(alike)
    }

    /// The answer whose load is nearest, among those that reach this far.
    fn nearest<'a>(&self, answers: &'a VecDeque<Answer>, model: &Model) -> Option<&'a Answer> {
        let load = model.traffic().load;
        let distance = |answer: &'a Answer| {
            let (known, known_load) = (&answer.model, answer.model.traffic().load);
            let ratio = (load / known_load).max(known_load / load);
            let same_share = |(a, b): (&Class, &Class)| {
                (a.traffic().load / load - b.traffic().load / known_load).abs() <= self.share
                    && (a.arrival_rate > 0.0) == (b.arrival_rate > 0.0)
            };
            let reaches = ratio <= self.load
                && known.kind == model.kind
                && self.has_like_classes(known, model)
                && model.classes.iter().zip(&known.classes).all(same_share);
            reaches.then_some((ratio, answer))
        };
        let reaching = answers.iter().filter_map(distance);
        Some(reaching.min_by(|a, b| a.0.total_cmp(&b.0))?.1)
    }
}

/// Advises one pool. It notices changed settings by itself, and has nothing worth saving.
#[derive(Debug, Clone, Default)]
pub(crate) struct Advisor {
    sizers: BTreeMap<u64, Sizer>,
    /// Oldest first.
    answers: VecDeque<Answer>,
    /// The classes as they were when they were last ordered, and that order.
    order: Option<(Model, Vec<usize>)>,
    wanted: Option<Question>,
    /// Questions asked lately; it falls a little at each tick.
    asked: f64,
    /// Ticks left to wait for the answer to the last question.
    awaited: u32,
}

impl Advisor {
    /// The advice for this tick; call it once a tick. `priority` is HOL's order, strictest first.
    ///
    /// `shared` is what the caller found that one FCFS queue needs. If that is not the formula's
    /// figure, every option moves by the difference, so that they stay comparable.
    pub(crate) fn allocation(
        &mut self,
        pool: &PoolSettings,
        load: &Load,
        shared: u32,
    ) -> Allocation {
        let name = |index: usize| pool.classes[index].name.clone();
        let classes = pool.classes.len();
        if classes == 1 {
            return alone(name(0), shared);
        }
        let policy = Policy::of(pool.scheduling);
        self.asked = (self.asked - policy.ticks_per_question.recip()).max(0.0);
        self.awaited = self.awaited.saturating_sub(1);

        let model = Model::new(pool, load);
        let answer = policy.nearest(&self.answers, &model);
        let mut servers = |group| size_group(&mut self.sizers, &model, group);
        let together = Partition::shared(classes, &mut servers);
        let dedicated = Partition::dedicated(classes, &mut servers);
        let (formula, apart) = (together.servers(), dedicated.servers());
        let mut best = together;
        best.improve(dedicated);
        if classes == FEW_CLASSES {
            best = Partition::best(classes, servers);
        } else if let Some(source) = answer.or(self.answers.back())
            && let Some(partition) = &source.partition
            && source.model.classes.len() == classes
        {
            let groups = partition.groups.iter().map(|&(group, _)| group);
            best.improve(Partition::of(groups, servers));
        }

        let moved = |servers: u32| match servers {
            0 => shared,
            _ => servers
                .saturating_add(shared)
                .saturating_sub(formula)
                .max(1),
        };
        let under = |scheduling| moved(needed(answer, scheduling, &model, formula)).min(shared);
        let (hol, pdp) = (under(Scheduling::Hol), under(Scheduling::Pdp));
        if let Some((_, largest)) = best.groups.iter_mut().max_by_key(|group| group.1) {
            *largest = moved(*largest);
        }
        best.improve(Partition::shared(classes, |_| shared));
        let exact = classes <= FEW_CLASSES
            || formula == 0
            || answer.is_some_and(|answer| answer.partition_is_exact && answer.model == model);
        let may_ask = self.awaited == 0 && self.asked + 1.0 <= policy.burst;
        self.wanted = (may_ask && answer.is_none() && Question::is_worth_asking(&model, formula))
            .then(|| Question::new(pool, model.clone()));
        Allocation {
            strategy: match best.groups.len() {
                1 => Strategy::Shared,
                groups if groups == classes => Strategy::Dedicated,
                _ => Strategy::Mixed,
            },
            groups: (best.groups.iter())
                .map(|&(group, servers)| AllocationGroup {
                    classes: members(group).map(name).collect(),
                    servers,
                })
                .collect(),
            exact,
            options: AllocationOptions {
                shared,
                dedicated: moved(apart).max(best.servers()),
                best: best.servers(),
                hol,
                pdp,
            },
            priority: self
                .strictest_first(model)
                .iter()
                .copied()
                .map(name)
                .collect(),
        }
    }

    /// The servers that the pool's own `scheduling` saves against FCFS; 0 until that is known.
    /// Answers are sought for the loads given to [`Advisor::allocation`], so ask about loads near those.
    pub(crate) fn saving(&mut self, pool: &PoolSettings, load: &Load) -> u32 {
        if pool.scheduling == Scheduling::Fcfs || self.answers.is_empty() {
            return 0;
        }
        let model = Model::new(pool, load);
        let answer = Policy::of(pool.scheduling).nearest(&self.answers, &model);
        let servers = |group| size_group(&mut self.sizers, &model, group);
        let shared = Partition::shared(pool.classes.len(), servers).servers();
        shared - needed(answer, pool.scheduling, &model, shared)
    }

    /// Slow work that would improve the latest advice. There is one question out at a time, and
    /// over days only a few a day.
    pub(crate) fn question(&mut self) -> Option<Question> {
        let question = self.wanted.take()?;
        self.asked += 1.0;
        self.awaited = TICKS_TO_ANSWER;
        Some(question)
    }

    pub(crate) fn accept(&mut self, answer: Answer) {
        if self.answers.len() == MOST_ANSWERS {
            self.answers.pop_front();
        }
        self.answers.push_back(answer);
        self.awaited = 0;
    }

    /// The order changes only when the classes do, not with the noise in their measurements.
    fn strictest_first(&mut self, model: Model) -> &[usize] {
        let policy = Policy::of(Scheduling::Hol);
        self.order
            .take_if(|(known, _)| !policy.has_like_classes(known, &model));
        let (_, order) = self.order.get_or_insert_with(|| {
            let order = model.strictest_first();
            (model, order)
        });
        order
    }
}

fn alone(class: String, servers: u32) -> Allocation {
    Allocation {
        strategy: Strategy::Shared,
        groups: vec![AllocationGroup {
            classes: vec![class.clone()],
            servers,
        }],
        exact: true,
        options: AllocationOptions {
            shared: servers,
            dedicated: servers,
            best: servers,
            hol: servers,
            pdp: servers,
        },
        priority: vec![class],
    }
}

/// Each group has a sizer of its own, whose last answer is a good guess at its next.
fn size_group(sizers: &mut BTreeMap<u64, Sizer>, model: &Model, group: u64) -> u32 {
    if sizers.len() > MOST_GROUPS_KEPT {
        sizers.clear();
    }
    let sizer = sizers.entry(group).or_default();
    sizer.capacity(&model.group(group)).0
}

/// The servers under `scheduling`, from an answer for a load nearby. It saves no more than it did
/// there, and keeps at least as much spare capacity.
fn needed(answer: Option<&Answer>, scheduling: Scheduling, model: &Model, shared: u32) -> u32 {
    let known = answer.and_then(|answer| match scheduling {
        Scheduling::Fcfs => None,
        Scheduling::Hol => Some((answer, answer.hol.as_ref()?)),
        Scheduling::Pdp => Some((answer, answer.pdp.as_ref()?)),
    });
    let Some((answer, &Priority { servers, .. })) = known else {
        return shared;
    };
    let (load, known_load) = (model.traffic().load, answer.model.traffic().load);
    let spare = (f64::from(servers) - known_load) * (load / known_load).max(1.0);
    let by_spare = (load + spare - 1e-9).ceil() as u32;
    let by_saving = shared.saturating_sub(answer.shared - servers);
    let step = match model.kind {
        Kind::QueuePerReplica { concurrency } => concurrency,
        _ => 1,
    };
    by_spare.max(by_saving).next_multiple_of(step).min(shared)
}
