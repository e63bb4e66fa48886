//! What-if questions, for `provisiond plan` and `POST /v1/plan`.

mod compare;
mod part;
mod reply;
mod request;
mod sessions;

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use jiff::Timestamp;

use crate::model::units::counted;
use crate::model::{
    Allocation, Breakdown, Decision, PoolSettings, Reason, ReasonCode, Rejected, Scheduling,
};
use crate::steady::model::Model;
use crate::steady::{Advisor, Answer, Load, Sizer};
use part::Part;
pub(crate) use reply::*;
pub(crate) use request::{
    Configured, PlanAdmission, PlanClassRequest, PlanRequest, PlanSessions, PlanSla,
    TransientRequest,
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
    let takes_saving = pool.scheduling != Scheduling::Fcfs;
    let in_depth = !request.quick || (takes_saving && pool.groups.is_empty());
    let mut advice = Advice::seek(&whole, &load, in_depth.then_some(1));

    let settings = pool.parts();
    let sharing = settings
        .iter()
        .filter(|part| part.1.classes.len() > 1)
        .count();
    let mut parts: Vec<Part> = Vec::new();
    for (group, settings) in settings {
        let load = load_of(&settings, &pool, &load);
        let saving = match group {
            _ if !takes_saving => 0,
            None => advice.advisor.saving(&settings, &load),
            Some(_) => Advice::seek(&settings, &load, Some(sharing))
                .advisor
                .saving(&settings, &load),
        };
        parts.push(Part::new(group, settings, load, saving, sharing));
    }
    let wanted: i64 = parts.iter().map(|part| i64::from(part.replicas)).sum();
    let bound = apply_bounds(&pool, &mut parts);

    let total = |figure: fn(&Part) -> u32| parts.iter().map(figure).fold(0, u32::saturating_add);
    let replicas = total(|part| part.replicas);
    let mut reasons: Vec<Reason> = parts.iter().flat_map(Part::reasons).chain(bound).collect();
    if !advice.allocation.exact {
        let text = "The recommended groups are the best found, and no worse than shared or dedicated, but they are not proven best.";
        reasons.push(Reason::new(ReasonCode::Approximate, text));
    }
    let transient = request
        .transient
        .map(|asked| sessions::transient(asked, &parts[0]));
    Ok(Plan {
        load: Model::new(&whole, &load).traffic().load,
        classes: parts
            .iter()
            .flat_map(Part::classes)
            .collect::<BTreeMap<_, _>>(),
        table: parts.iter().flat_map(Part::table).collect(),
        comparisons: compare::comparisons(&whole, &load, advice.answer.as_ref()),
        transient: transient.transpose()?,
        decision: Decision {
            time: now,
            pool: pool.name.clone(),
            replicas,
            servers: total(|part| part.servers),
            admission_limit: total(|part| part.admission_limit),
            apply: true,
            allocation: advice.allocation,
            groups: parts.iter().filter_map(Part::group_decision).collect(),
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

fn load_of(part: &PoolSettings, pool: &PoolSettings, load: &Load) -> Load {
    let classes = pool.classes.iter().zip(&load.classes);
    let own = classes.filter(|(class, _)| part.class(&class.name).is_some());
    Load {
        classes: own.map(|(_, load)| *load).collect(),
        second_stage: None,
    }
}

/// Brings the total within the pool's bounds. Each group keeps its first replica, and the rest are
/// shared in proportion to need.
fn apply_bounds(pool: &PoolSettings, parts: &mut [Part]) -> Option<Reason> {
    let wanted: u64 = parts.iter().map(|part| u64::from(part.replicas)).sum();
    let first = |part: &Part| part.replicas.min(1).max(part.settings.min_replicas.min(1));
    let firsts: u64 = parts.iter().map(|part| u64::from(first(part))).sum();
    let further = |part: &Part| u64::from(part.replicas.saturating_sub(1));
    let mut asked: u64 = parts.iter().map(further).sum();
    let allowed = (firsts + asked).clamp(pool.min_replicas.into(), pool.max_replicas.into());
    let mut left = allowed.saturating_sub(firsts);
    for part in parts {
        let share = (left * further(part)).checked_div(asked).unwrap_or(left);
        (left, asked) = (left - share, asked - further(part));
        part.run(first(part) + share as u32);
    }
    let needs = counted(wanted as f64, "replica");
    match allowed.cmp(&wanted) {
        std::cmp::Ordering::Equal => None,
        std::cmp::Ordering::Less => Some(Reason::new(
            ReasonCode::MaxReplicas,
            format!("The load needs {needs}, but max_replicas is {allowed}."),
        )),
        std::cmp::Ordering::Greater => Some(Reason::new(
            ReasonCode::MinReplicas,
            format!("The load needs {needs}; min_replicas keeps {allowed}."),
        )),
    }
}
