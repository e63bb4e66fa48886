//! The reasons for a steady size.

use super::model::Kind;
use crate::model::{Admission, ClassSettings, Reason, SteadyReason, TimeSpan};
use crate::queueing::{Capacity, Deadline, LimitedPool, Service};

/// Retries and holds shorter than this many service times make the retry model optimistic.
const QUICK: f64 = 10.0;

/// The warning for a class whose service times alone break its SLA.
pub(super) fn unreachable_sla(class: &ClassSettings, service: &Service) -> Option<Reason> {
    let sla = class.sla?;
    let stated = Deadline::from(sla);
    let unreachable = || SteadyReason::Unreachable {
        class: class.name.clone(),
        sla,
        service_time: TimeSpan::seconds(service.mean()),
        service_cv: service.cv(),
        at_best: 1.0 - service.tail(sla.within),
        shortest: TimeSpan::seconds(service.exceeded_by(1.0 - sla.probability)),
        sized_for: TimeSpan::seconds(stated.or_reachable(service).within),
    };
    (stated.slack(service) <= 0.0).then(|| unreachable().into())
}

/// What s and n deliver, and how far that can be trusted.
pub(super) fn limits(kind: Kind, pool: &LimitedPool, capacity: Capacity) -> Vec<Reason> {
    if !pool.is_exact() {
        return vec![SteadyReason::TooLargeToSolve.into()];
    }
    let Some(network) = pool.steady_state(capacity) else {
        return Vec::new();
    };
    let performance = pool.performance(&network);
    let (Capacity { servers, limit }, refused) = (capacity, performance.blocking_probability);
    let delivered = match kind {
        Kind::Sessions(_) => SteadyReason::UserLimit {
            servers,
            limit,
            refused,
            logged_on: network.mean_occupancy(),
        },
        _ => SteadyReason::AdmissionLimit {
            servers,
            limit,
            delayed: performance.delay_probability,
            mean_wait: TimeSpan::seconds(performance.mean_delay),
            refused,
        },
    };
    let mut reasons = vec![delivered.into()];
    let traffic = pool.traffic();
    let quick = QUICK * traffic.load / traffic.arrival_rate;
    if let Kind::Admission(Admission {
        retry_delay: Some(retry_delay),
        hold_time,
        ..
    }) = kind
        && retry_delay < quick
        && hold_time.unwrap_or(0.0) < quick
    {
        reasons.push(SteadyReason::QuickRetries.into());
    }
    reasons
}
