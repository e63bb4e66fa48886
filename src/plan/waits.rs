//! What objectives on the wait ask of a plan. With exponential service this is Erlang C.

use std::collections::BTreeMap;

use super::load_of;
use crate::model::{
    Allocation, AllocationGroup, AllocationOptions, Dispatch, Objective, PoolSettings, Sla,
    Strategy,
};
use crate::queueing::{MOST_SERVERS, Wait};
use crate::steady::model::Model;
use crate::steady::{Load, Size, Sizer};

fn share_within(wait: Wait, sla: &Sla) -> f64 {
    1.0 - wait.probability * (-wait.rate * sla.within).exp()
}

/// The fewest servers that meet the waits as well as every other target.
pub(super) fn size(pool: &PoolSettings, load: &Load) -> Size {
    let (mut sizer, model) = (Sizer::default(), Model::new(pool, load));
    let size = sizer.size(pool, load);
    let classes = pool.classes.iter().zip(&model.classes);
    let busy = classes.filter(|(_, class)| class.arrival_rate > 0.0);
    let waits: Vec<&Sla> = busy
        .filter_map(|(class, _)| class.objectives.get(&Objective::Wait))
        .collect();
    if waits.is_empty() {
        return size;
    }
    let is_short = |wait| (waits.iter()).all(|sla| share_within(wait, sla) >= sla.probability);
    let needed = match pool.dispatch {
        Dispatch::Shared => model.traffic().fewest_servers(is_short),
        Dispatch::Random => (model
            .traffic()
            .fewest_replicas_at_random(pool.concurrency, is_short))
        .map(|replicas| replicas.saturating_mul(pool.concurrency)),
    };
    let servers = needed
        .unwrap_or(MOST_SERVERS)
        .max(size.servers)
        .min(MOST_SERVERS);
    let replicas = servers.div_ceil(pool.concurrency);
    let running = replicas.saturating_mul(pool.concurrency);
    Size {
        servers,
        replicas,
        admission_limit: sizer.admission_limit(pool, load, running),
    }
}

/// For each class that has the objective: the share that begins in time.
pub(super) fn attainment(
    pool: &PoolSettings,
    load: &Load,
    servers: u32,
) -> BTreeMap<String, BTreeMap<Objective, f64>> {
    let model = Model::new(pool, load);
    let shares = pool.classes.iter().filter_map(|class| {
        let share = share_within(model.wait(servers), class.objectives.get(&Objective::Wait)?);
        Some((class.name.clone(), [(Objective::Wait, share)].into()))
    });
    shares.collect()
}

/// All classes together or each apart, whichever needs fewer. Priority is not tried.
pub(super) fn allocation(pool: &PoolSettings, load: &Load) -> Allocation {
    let group = |classes: &[_]| {
        let own = PoolSettings {
            classes: classes.to_vec(),
            ..pool.clone()
        };
        AllocationGroup {
            servers: size(&own, &load_of(&own, pool, load)).servers,
            classes: own.classes.into_iter().map(|class| class.name).collect(),
        }
    };
    let together = group(&pool.classes);
    let apart: Vec<_> = pool.classes.chunks(1).map(group).collect();
    let shared = together.servers;
    let dedicated = (apart.iter().map(|own| own.servers)).fold(0, u32::saturating_add);
    let (strategy, groups) = match dedicated < shared {
        true => (Strategy::Dedicated, apart),
        false => (Strategy::Shared, vec![together]),
    };
    Allocation {
        strategy,
        groups,
        exact: pool.classes.len() <= 2,
        options: AllocationOptions {
            shared,
            dedicated,
            best: shared.min(dedicated),
            hol: shared,
            pdp: shared,
        },
        priority: Vec::new(),
    }
}
