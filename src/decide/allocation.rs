//! Advice on how a pool's classes should share servers, and in which order to serve them.

use super::group::{Formulas, Proposal, ReplicaGroup};
use crate::model::{Allocation, Few, PoolSettings, Scheduling};
use crate::steady::Load;

pub(super) fn advise(
    groups: &[ReplicaGroup],
    proposals: &mut [Proposal],
    across: &mut Formulas,
    pool: &PoolSettings,
) -> Allocation {
    let mut allocation = match proposals {
        [only] if pool.groups.is_empty() => std::mem::take(&mut only.allocation),
        several => across_groups(groups, several, across, pool),
    };
    if pool.scheduling != Scheduling::Hol {
        // PDP: the class furthest under its target goes first. Until each is measured, HOL's order stands.
        let shortfalls: Few<(&str, f64)> = groups
            .iter()
            .flat_map(|group| group.state.margin.shortfalls())
            .collect();
        let urgency = |name: &String| match shortfalls.iter().find(|(class, _)| class == name) {
            Some((_, shortfall)) => *shortfall,
            None if pool.class(name).is_some_and(|class| class.sla.is_some()) => 0.0,
            None => f64::NEG_INFINITY,
        };
        (allocation.priority).sort_by(|a, b| urgency(b).total_cmp(&urgency(a)));
    }
    allocation
}

fn across_groups(
    groups: &[ReplicaGroup],
    proposals: &[Proposal],
    formulas: &mut Formulas,
    pool: &PoolSettings,
) -> Allocation {
    let whole = PoolSettings {
        groups: Vec::new(),
        ..pool.clone()
    };
    let loads = || proposals.iter().map(|proposal| &proposal.classes_ahead);
    let mut classes: Vec<_> = (groups.iter().zip(loads()))
        .flat_map(|(group, load)| group.settings.classes.iter().zip(&load.classes))
        .collect();
    classes.sort_by_key(|(settings, _)| &settings.name);
    let load = Load {
        classes: classes.into_iter().map(|(_, load)| *load).collect(),
        second_stage: loads().map(|load| load.second_stage).sum(),
    };
    let shared = formulas.sizer.size(&whole, &load).servers;
    formulas.advisor.allocation(&whole, &load, shared)
}
