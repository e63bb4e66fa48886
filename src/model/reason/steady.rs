//! What the formulas for a steady load say.

use std::fmt;

use super::code::ReasonCode;
use crate::model::settings::{Scheduling, Sla};
use crate::model::time::TimeSpan;
use crate::model::units::{counted, in_words, percent, rounded};

#[derive(Debug, Clone)]
pub(crate) enum SteadyReason {
    Needs {
        load: f64,
        servers: u32,
        replicas: u32,
        concurrency: u32,
    },
    NoPoolIsEnough {
        load: f64,
        most_servers: u32,
    },
    OverMaximum {
        needed: u64,
        allowed: u64,
    },
    UnderMinimum {
        needed: u64,
        kept: u64,
    },
    PrioritySaving {
        scheduling: Scheduling,
        servers: u32,
        saved: u32,
    },
    Unreachable {
        class: String,
        sla: Sla,
        service_time: TimeSpan,
        service_cv: f64,
        at_best: f64,
        /// The shortest time within which the SLA's share can finish.
        shortest: TimeSpan,
        sized_for: TimeSpan,
    },
    UserLimit {
        servers: u32,
        limit: u32,
        refused: f64,
        logged_on: f64,
    },
    AdmissionLimit {
        servers: u32,
        limit: u32,
        delayed: f64,
        mean_wait: TimeSpan,
        refused: f64,
    },
    TooLargeToSolve,
    QuickRetries,
    GroupsNotProvenBest,
    NotExponential,
}

impl SteadyReason {
    pub(super) fn code(&self) -> ReasonCode {
        match self {
            Self::Needs { .. } | Self::NoPoolIsEnough { .. } => ReasonCode::LoadNow,
            Self::OverMaximum { .. } => ReasonCode::MaxReplicas,
            Self::UnderMinimum { .. } => ReasonCode::MinReplicas,
            Self::PrioritySaving { .. } => ReasonCode::PrioritySaving,
            Self::Unreachable { .. } => ReasonCode::SlaUnreachable,
            Self::UserLimit { .. } | Self::AdmissionLimit { .. } => ReasonCode::AdmissionTarget,
            Self::TooLargeToSolve
            | Self::QuickRetries
            | Self::GroupsNotProvenBest
            | Self::NotExponential => ReasonCode::Approximate,
        }
    }
}

impl fmt::Display for SteadyReason {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let count = |servers: u32| counted(servers, "server");
        let need = |replicas: u64| counted(replicas as f64, "replica");
        match *self {
            Self::Needs { load, servers, replicas, concurrency } => write!(
                out,
                "A steady load of {} needs {}: {} with {} each.",
                rounded(load), count(servers), need(replicas.into()), count(concurrency),
            ),
            Self::NoPoolIsEnough { load, most_servers } => write!(out, "No pool of up to {most_servers} servers meets the targets at a load of {}.", rounded(load)),
            Self::OverMaximum { needed, allowed } => write!(out, "The load needs {}, but max_replicas is {allowed}.", need(needed)),
            Self::UnderMinimum { needed, kept } => write!(out, "The load needs {}; min_replicas keeps {kept}.", need(needed)),
            Self::PrioritySaving { scheduling, servers, saved } => {
                let name = if scheduling == Scheduling::Hol { "HOL" } else { "PDP" };
                write!(out, "{name} meets every SLA with {servers}, which saves {}.", count(saved))
            }
            Self::Unreachable { ref class, sla, service_time, service_cv, at_best, shortest, sized_for } => write!(
                out,
                "No number of servers gives class {class} {share} within {time}: with a mean service time of \
                 {service_time} and a service_cv of {cv}, the best that can be reached is {best} within {time}, \
                 or {share} within just over {shortest}. The pool is sized for {share} within {sized_for}.",
                share = percent(sla.probability),
                time = in_words(sla.within),
                cv = rounded(service_cv),
                best = percent(at_best),
            ),
            Self::UserLimit { servers, limit, refused, logged_on } => write!(
                out,
                "With {} and a limit of {}, {} of logons are refused and {} are logged on, on average.",
                count(servers), counted(limit, "user"), percent(refused), counted(rounded(logged_on), "user"),
            ),
            Self::AdmissionLimit { servers, limit, delayed, mean_wait, refused } => write!(
                out,
                "With {} and a limit of {limit}, {} of admitted requests wait, the mean wait is {mean_wait}, and {} of attempts are refused.",
                count(servers), percent(delayed), percent(refused),
            ),
            Self::TooLargeToSolve => out.write_str("The load is too high for the exact solution, so the pool is sized as if it refused nothing."),
            Self::QuickRetries => out.write_str("Refused requests return quickly and places are held briefly, so somewhat more will wait and be refused than this."),
            Self::GroupsNotProvenBest => out.write_str("The recommended groups are the best found, and no worse than shared or dedicated, but they are not proven best."),
            Self::NotExponential => out.write_str("The formula for waiting is exact only where all requests have the same exponential service time."),
        }
    }
}
