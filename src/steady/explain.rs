//! Sentences on a steady size.

use super::Size;
use super::model::Kind;
use crate::model::units::{counted, in_words, percent, rounded};
use crate::model::{Admission, ClassSettings, Reason, ReasonCode};
use crate::queueing::{Capacity, LimitedPool, Objective, Service};

/// Retries and holds shorter than this many service times make the retry model optimistic.
const QUICK: f64 = 10.0;

/// The warning for a class whose service times alone break its SLA.
pub(super) fn unreachable_sla(class: &ClassSettings, service: &Service) -> Option<Reason> {
    let stated = Objective::from(class.sla?);
    let sized_for = stated.or_reachable(service);
    (stated.slack(service) <= 0.0).then(|| {
        let text = format!(
            "No number of servers gives class {name} {share} within {time}: with a mean service time of \
             {mean} and a service_cv of {cv}, the best that can be reached is {best} within {time}, \
             or {share} within just over {shortest}. The pool is sized for {share} within {instead}.",
            name = class.name,
            share = percent(stated.probability),
            time = in_words(stated.within),
            mean = in_words(service.mean()),
            cv = rounded(service.cv()),
            best = percent(1.0 - service.tail(stated.within)),
            shortest = in_words(service.exceeded_by(1.0 - stated.probability)),
            instead = in_words(sized_for.within),
        );
        Reason::new(ReasonCode::SlaUnreachable, text)
    })
}

/// What s and n deliver, and how far that can be trusted.
pub(super) fn limits(kind: Kind, pool: &LimitedPool, size: &Size) -> Vec<Reason> {
    let capacity = Capacity {
        servers: size.servers.max(1),
        limit: size.admission_limit.max(1),
    };
    if !pool.is_exact() {
        let text = "The load is too high for the exact solution, so the pool is sized as if it refused nothing.";
        return vec![Reason::new(ReasonCode::Approximate, text)];
    }
    let Some(network) = pool.steady_state(capacity) else {
        return Vec::new();
    };
    let performance = pool.performance(&network);
    let servers = counted(capacity.servers, "server");
    let refused = percent(performance.blocking_probability);
    let text = match kind {
        Kind::Sessions(_) => format!(
            "With {servers} and a limit of {}, {refused} of logons are refused and {} are logged on, on average.",
            counted(capacity.limit, "user"),
            counted(rounded(network.mean_occupancy()), "user"),
        ),
        _ => format!(
            "With {servers} and a limit of {}, {} of admitted requests wait, the mean wait is {}, and {refused} of attempts are refused.",
            capacity.limit,
            percent(performance.delay_probability),
            in_words(performance.mean_delay),
        ),
    };
    let mut reasons = vec![Reason::new(ReasonCode::AdmissionTarget, text)];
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
        let text = "Refused requests return quickly and places are held briefly, so somewhat more will wait and be refused than this.";
        reasons.push(Reason::new(ReasonCode::Approximate, text));
    }
    reasons
}
