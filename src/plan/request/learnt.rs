//! What a running pool has learnt, restated as the servers and service times that a plan takes.

use super::{Configured, PlanRequest, require};
use crate::model::{
    ClassSettings, Dispatch, LearntService, PoolSettings, Reason, ReasonCode, Rejected,
};

/// A service time that could be off by more than this factor is still mostly the first guess.
const WIDEST_RANGE: f64 = 4.0;
/// Spare servers go with the root of a queue's size. So a balancer that pools more replicas than
/// this is nearer to one shared queue than to a queue on each replica.
const MOST_POOLED_AT_RANDOM: f64 = 4.0;

/// The groups' learnt services, if every one of them is sized by a fitted curve.
fn curves<'a>(configured: Option<Configured<'a>>) -> Option<&'a [LearntService]> {
    let groups = &configured?.state?.learnt[..];
    let is_fitted = |group: &LearntService| group.in_use && group.concurrency.is_some();
    (!groups.is_empty() && groups.iter().all(is_fitted)).then_some(groups)
}

/// Replaces each of the pool's first guesses. A service time that nothing tells becomes 0, which
/// the question must then replace.
pub(super) fn replace_guesses(
    pool: &mut PoolSettings,
    request: &PlanRequest,
    configured: Configured,
) {
    let curves = curves(Some(configured)).unwrap_or_default();
    let slots = curves
        .iter()
        .filter_map(|group| Some(group.concurrency?.value));
    if !curves.is_empty() {
        pool.concurrency = ((slots.sum::<f64>() / curves.len() as f64).round() as u32).max(1);
    }
    let has_one_queue =
        pool.has_limit() || request.admission.is_some() || request.sessions.is_some();
    if !has_one_queue
        && let Some(dispatch) = curves
            .iter()
            .filter_map(nearest_dispatch)
            .max_by_key(|dispatch| *dispatch == Dispatch::Random)
    {
        pool.dispatch = dispatch;
    }
    let servers = request.concurrency.is_none().then_some(pool.concurrency);
    for class in &mut pool.classes {
        let is_stated = !configured.settings.learnt.lacks_service_time(&class.name);
        let state = (configured.state).and_then(|state| state.classes.get(&class.name));
        let state = state.filter(|state| state.service_time > 0.0);
        let estimated = state.map(|state| state.service_time);
        let known = if curves.is_empty() {
            // An estimate stays at the first guess until something is measured.
            estimated.filter(|time| (time / class.service_time - 1.0).abs() > 1e-9)
        } else {
            service_time(class, curves, servers)
        };
        class.service_time = known
            .or(is_stated.then_some(class.service_time))
            .unwrap_or(0.0);
        class.service_cv = state.map(|state| state.service_cv).or(class.service_cv);
    }
}

pub(super) fn require_concurrency(
    request: &PlanRequest,
    configured: Option<Configured>,
) -> Result<(), Rejected> {
    let is_stated = configured.is_none_or(|pool| !pool.settings.learnt.concurrency);
    require(
        is_stated || request.concurrency.is_some() || curves(configured).is_some(),
        "concurrency",
        "is missing, as the pool leaves it to be learnt; give the requests at once that keep one replica busy, such as its cores",
    )
}

/// Said of every plan that rests on a learnt curve.
pub(in crate::plan) fn caveat(configured: Option<Configured>) -> Option<Reason> {
    let text = "The plan restates the learnt service as whole servers with one queue or one on each replica, so it is approximate: the running pool is sized by the measured curve itself.";
    curves(configured).map(|_| Reason::new(ReasonCode::Approximate, text))
}

fn nearest_dispatch(group: &LearntService) -> Option<Dispatch> {
    let pooled = group.servers_per_queue?.value / group.concurrency?.value;
    Some(match group.dispatch? {
        Dispatch::Random if pooled <= MOST_POOLED_AT_RANDOM => Dispatch::Random,
        _ => Dispatch::Shared,
    })
}

/// On that many whole `servers`, the time that keeps a replica's throughput as it was measured.
fn service_time(
    class: &ClassSettings,
    curves: &[LearntService],
    servers: Option<u32>,
) -> Option<f64> {
    let learnt = curves
        .iter()
        .find_map(|group| group.classes.get(&class.name))?;
    let time = learnt.service_time;
    (time.value <= WIDEST_RANGE * time.low)
        .then(|| servers.map_or(time.value, |servers| learnt.cost * f64::from(servers)))
}
