//! What-if questions, for `provisiond plan` and `POST /v1/plan`.

mod compare;
mod group;
mod reply;
mod request;
mod sessions;
mod waits;

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use jiff::Timestamp;

use crate::model::{
    Allocation, Breakdown, Decision, PoolSettings, Reason, Rejected, Scheduling, SteadyReason,
    Workload,
};
use crate::steady::model::Model;
use crate::steady::{Advisor, Answer, Load, Sizer};
use group::GroupPlan;
pub(crate) use reply::*;
pub(crate) use request::{
    Configured, PlanAdmission, PlanClassRequest, PlanObjectives, PlanRequest, PlanSessions,
    PlanSla, TransientRequest,
};
pub(crate) use sessions::{Grid, lookup_table};

/// Answers `request`, starting from the `configured` pool if it names one.
///
/// One class takes a few milliseconds, and so do several when the request is `quick` and the
/// scheduling FCFS. Simulation adds about a second of one core, and the hardest questions take
/// some seconds.
pub(crate) fn plan(
    request: &PlanRequest,
    configured: Option<Configured>,
    now: Timestamp,
) -> Result<Plan, Rejected> {
    let (pool, load) = request.resolve(configured)?;
    let whole = PoolSettings {
        groups: Vec::new(),
        ..pool.clone()
    };
    let has_waits = pool.workload() == Workload::Jobs;
    let takes_saving = pool.scheduling != Scheduling::Fcfs && !has_waits;
    let in_depth = !request.quick || (takes_saving && pool.groups.is_empty());
    let mut advice = match has_waits {
        true => Advice {
            advisor: Advisor::default(),
            allocation: waits::allocation(&whole, &load),
            answer: None,
        },
        false => Advice::seek(&whole, &load, in_depth.then_some(1)),
    };

    let settings = pool.parts();
    let sharing = settings
        .iter()
        .filter(|(_, group)| group.classes.len() > 1)
        .count();
    let mut groups: Vec<GroupPlan> = Vec::new();
    for (group, settings) in settings {
        let load = load_of(&settings, &pool, &load);
        let saving = match group {
            _ if !takes_saving => 0,
            None => advice.advisor.saving(&settings, &load),
            Some(_) => Advice::seek(&settings, &load, Some(sharing))
                .advisor
                .saving(&settings, &load),
        };
        groups.push(GroupPlan::new(group, settings, load, saving, sharing));
    }
    let wanted: i64 = groups
        .iter()
        .map(|planned| i64::from(planned.replicas))
        .sum();
    let bound = apply_bounds(&pool, &mut groups);

    let total =
        |figure: fn(&GroupPlan) -> u32| groups.iter().map(figure).fold(0, u32::saturating_add);
    let replicas = total(|planned| planned.replicas);
    let mut reasons: Vec<Reason> = groups
        .iter()
        .flat_map(GroupPlan::reasons)
        .chain(bound)
        .chain(request::learnt::caveat(configured))
        .collect();
    if !advice.allocation.exact {
        reasons.push(SteadyReason::GroupsNotProvenBest.into());
    }
    let transient = request
        .transient
        .map(|asked| sessions::transient(asked, &groups[0]));
    Ok(Plan {
        load: Model::new(&whole, &load).traffic().load,
        classes: groups
            .iter()
            .flat_map(GroupPlan::classes)
            .collect::<BTreeMap<_, _>>(),
        table: groups.iter().flat_map(GroupPlan::table).collect(),
        comparisons: match has_waits {
            true => Comparisons::default(),
            false => compare::comparisons(&whole, &load, advice.answer.as_ref()),
        },
        transient: transient.transpose()?,
        decision: Decision {
            time: now,
            pool: pool.name.clone(),
            replicas,
            servers: total(|planned| planned.servers),
            admission_limit: total(|planned| planned.admission_limit),
            apply: true,
            allocation: advice.allocation,
            groups: groups
                .iter()
                .filter_map(GroupPlan::group_decision)
                .collect(),
            breakdown: Breakdown {
                load_now: wanted,
                limit: i64::from(replicas) - wanted,
                ..Breakdown::default()
            },
            placement: None,
            reasons,
        },
    })
}

/// What a running pool's advisor would say once it had its answer.
struct Advice {
    advisor: Advisor,
    allocation: Allocation,
    answer: Option<Answer>,
}

impl Advice {
    /// `among` is the number of questions that share the time of one; absent, none is answered.
    fn seek(pool: &PoolSettings, load: &Load, among: Option<usize>) -> Self {
        let shared = Sizer::default().size(pool, load).servers;
        let mut advisor = Advisor::default();
        let mut allocation = advisor.allocation(pool, load, shared);
        let answer = among.and_then(|count| Some(advisor.question()?.among(count).answer()));
        if let Some(answer) = &answer {
            advisor.accept(answer.clone());
            allocation = advisor.allocation(pool, load, shared);
        }
        Self {
            advisor,
            allocation,
            answer,
        }
    }
}

fn load_of(group: &PoolSettings, pool: &PoolSettings, load: &Load) -> Load {
    let classes = pool.classes.iter().zip(&load.classes);
    let own = classes.filter(|(class, _)| group.class(&class.name).is_some());
    Load {
        classes: own.map(|(_, load)| *load).collect(),
        second_stage: None,
    }
}

/// Brings the total within the pool's bounds. Each group keeps its first replica, and the rest are
/// shared in proportion to need.
fn apply_bounds(pool: &PoolSettings, groups: &mut [GroupPlan]) -> Option<Reason> {
    let needed: u64 = groups
        .iter()
        .map(|planned| u64::from(planned.replicas))
        .sum();
    let first = |planned: &GroupPlan| {
        planned
            .replicas
            .min(1)
            .max(planned.settings.min_replicas.min(1))
    };
    let firsts: u64 = groups.iter().map(|planned| u64::from(first(planned))).sum();
    let further = |planned: &GroupPlan| u64::from(planned.replicas.saturating_sub(1));
    let mut asked: u64 = groups.iter().map(further).sum();
    let allowed = (firsts + asked).clamp(pool.min_replicas.into(), pool.max_replicas.into());
    let mut left = allowed.saturating_sub(firsts);
    for planned in groups {
        let share = (left * further(planned)).checked_div(asked).unwrap_or(left);
        (left, asked) = (left - share, asked - further(planned));
        planned.run(first(planned) + share as u32);
    }
    match allowed.cmp(&needed) {
        std::cmp::Ordering::Equal => None,
        std::cmp::Ordering::Less => Some(SteadyReason::OverMaximum { needed, allowed }.into()),
        std::cmp::Ordering::Greater => Some(
            SteadyReason::UnderMinimum {
                needed,
                kept: allowed,
            }
            .into(),
        ),
    }
}
