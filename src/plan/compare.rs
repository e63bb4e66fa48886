//! The papers' rules and the simulator's searches, beside the answer.

use super::{Comparisons, HeuristicAllocation, SimulatedSize, SquareRootRule};
use crate::model::PoolSettings;
use crate::queueing::heuristics::{self, HIGHEST_LOAD, Summary};
use crate::queueing::qed::{Hedges, USUAL_ROOM};
use crate::queueing::{Class, OfferedLoad, Partition, members};
use crate::simulate::Interval;
use crate::steady::model::{Kind, Model};
use crate::steady::question::Priority;
use crate::steady::{Answer, Load, Sizer};

pub(super) fn comparisons(
    pool: &PoolSettings,
    load: &Load,
    answer: Option<&Answer>,
) -> Comparisons {
    let model = Model::new(pool, load);
    Comparisons {
        heuristic: heuristic(pool, &model),
        hol: answer.and_then(|answer| Some(simulated(pool, answer.hol.as_ref()?))),
        pdp: answer.and_then(|answer| Some(simulated(pool, answer.pdp.as_ref()?))),
        qed: square_root_rule(&model),
    }
}

fn heuristic(pool: &PoolSettings, model: &Model) -> Option<HeuristicAllocation> {
    let applies = model.kind == Kind::OneQueue
        && (2..=3).contains(&model.classes.len())
        && model.traffic().load <= HIGHEST_LOAD;
    if !applies {
        return None;
    }
    let summary = |class: &Class| {
        Some(Summary {
            load: class.traffic().load,
            strictness: heuristics::strictness(&class.service, class.objective?),
        })
    };
    let classes: Option<Vec<Summary>> = model.classes.iter().map(summary).collect();
    let partition = Partition::of(heuristics::groups(&classes?)?, |group| {
        Sizer::default().capacity(&model.group(group)).0
    });
    let names = |&(group, _): &(u64, u32)| {
        members(group)
            .map(|index| pool.classes[index].name.clone())
            .collect()
    };
    Some(HeuristicAllocation {
        groups: partition.groups.iter().map(names).collect(),
        servers: partition.servers(),
    })
}

fn simulated(pool: &PoolSettings, priority: &Priority) -> SimulatedSize {
    let found = &priority.simulated;
    let ends = |share: &Interval| {
        [-1.0, 1.0].map(|side| (share.mean + side * share.half_width).clamp(0.0, 1.0))
    };
    let names = pool.classes.iter().map(|class| class.name.clone());
    SimulatedSize {
        servers: found.servers,
        at_least: found.at_least,
        at_most: found.at_most,
        attainment: names
            .zip(found.estimate.attainment.iter().map(ends))
            .collect(),
        requests: found.requests,
    }
}

fn square_root_rule(model: &Model) -> Option<SquareRootRule> {
    let pool = Sizer::default().limited(model)?;
    let load = OfferedLoad {
        serving: pool.traffic().load,
        holding: pool.holding,
    };
    let hold = load.holding / load.serving;
    let hedges = Hedges::for_delay(
        pool.targets.delay_probability?,
        USUAL_ROOM,
        hold,
        pool.retries,
    );
    let capacity = hedges.capacity(load);
    let asymptotic = if pool.retries {
        hedges.limit_with_retries(hold)
    } else {
        hedges.limit(hold)
    };
    Some(SquareRootRule {
        beta: hedges.servers,
        eta: hedges.places,
        servers: capacity.servers,
        admission_limit: capacity.limit,
        asymptotic_delay_probability: asymptotic.delay_probability,
        delay_probability: (pool.steady_state(capacity))
            .map(|network| network.performance().delay_probability),
    })
}
