//! What stands between the count that a pool wants and the one that runs.

use std::fmt;

use super::code::ReasonCode;
use crate::model::units::{counted, percent};

#[derive(Debug, Clone)]
pub(crate) enum LimitReason {
    Fallback {
        replicas: u32,
    },
    PinOverMaximum {
        pinned: u32,
        maximum: u32,
    },
    ScheduledFloor {
        replicas: u32,
    },
    MinReplicas {
        replicas: u32,
        wanted: u32,
    },
    Capped {
        cap: Cap,
        replicas: u32,
        wanted: u32,
        shortfalls: Vec<Shortfall>,
    },
    Pinned {
        replicas: u32,
        otherwise: u32,
    },
    Paused {
        otherwise: u32,
    },
    ExecutorFailed {
        executor: String,
        cause: String,
    },
    Conflict {
        executor: String,
        cause: String,
    },
    StoppedByOther {
        executor: String,
    },
    Rollout,
    CannotStart {
        cause: String,
    },
    NoHost {
        replicas: u32,
        cpu: f64,
        memory: f64,
        fits_an_empty_host: bool,
    },
}

/// What took replicas away.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Cap {
    MaxReplicas,
    Grant,
    Budget,
}

/// A class that is expected to miss its SLA.
#[derive(Debug, Clone)]
pub(crate) struct Shortfall {
    pub class: String,
    pub attainment: f64,
    pub target: f64,
}

impl LimitReason {
    pub(super) fn code(&self) -> ReasonCode {
        match self {
            Self::Fallback { .. } => ReasonCode::Fallback,
            Self::PinOverMaximum { .. } => ReasonCode::MaxReplicas,
            Self::ScheduledFloor { .. } => ReasonCode::ScheduledFloor,
            Self::MinReplicas { .. } => ReasonCode::MinReplicas,
            Self::Capped { cap, .. } => match cap {
                Cap::MaxReplicas => ReasonCode::MaxReplicas,
                Cap::Grant => ReasonCode::GrantLimit,
                Cap::Budget => ReasonCode::BudgetLimit,
            },
            Self::Pinned { .. } => ReasonCode::Pinned,
            Self::Paused { .. } => ReasonCode::Paused,
            Self::ExecutorFailed { .. } => ReasonCode::ExecutorFailed,
            Self::Conflict { .. } => ReasonCode::Conflict,
            Self::StoppedByOther { .. } => ReasonCode::StoppedByOther,
            Self::Rollout => ReasonCode::Rollout,
            Self::CannotStart { .. } => ReasonCode::CannotStart,
            Self::NoHost { .. } => ReasonCode::NoHost,
        }
    }
}

impl fmt::Display for LimitReason {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let count = |replicas: &u32| counted(*replicas, "replica");
        match self {
            Self::Fallback { replicas } => write!(
                out,
                "The load is unknown, so fallback_replicas keeps {}.",
                count(replicas)
            ),
            Self::PinOverMaximum { pinned, maximum } => write!(
                out,
                "The pin asks for {}, but max_replicas is {maximum}, which it obeys. Raise that, or change the pin.",
                count(pinned)
            ),
            Self::ScheduledFloor { replicas } => write!(
                out,
                "A scheduled floor of {} applies now or within a start-up time.",
                count(replicas)
            ),
            Self::MinReplicas { replicas, wanted } => {
                write!(out, "min_replicas is {replicas}; the load needs {wanted}.")
            }
            Self::Capped {
                cap,
                replicas,
                wanted,
                shortfalls,
            } => {
                let (allowed, short) = (count(replicas), wanted.saturating_sub(*replicas));
                write!(
                    out,
                    "{cap} allows {allowed}, {short} short of the {wanted} wanted. "
                )?;
                if shortfalls.is_empty() {
                    return out
                        .write_str("That leaves less margin, but no SLA is expected to fail.");
                }
                let phrases: Vec<String> = shortfalls.iter().map(Shortfall::to_string).collect();
                write!(out, "Expect {}.", phrases.join(", and "))
            }
            Self::Pinned {
                replicas,
                otherwise,
            } => write!(
                out,
                "The pool is pinned at {}; it would otherwise have {otherwise}.",
                count(replicas)
            ),
            Self::Paused { otherwise } => write!(
                out,
                "The pool is paused; it would otherwise have {}.",
                count(otherwise)
            ),
            Self::ExecutorFailed { executor, cause } => write!(
                out,
                "Executor {executor} could not apply the last decision: {cause}"
            ),
            Self::Conflict { executor, cause } => write!(
                out,
                "Executor {executor} is not the only writer of the count: {cause}"
            ),
            Self::StoppedByOther { executor } => write!(
                out,
                "Someone else set the target of executor {executor} to zero. It is left alone until they raise it."
            ),
            Self::Rollout => out.write_str(
                "Replicas are being replaced or started in turns, so some are not ready.",
            ),
            Self::CannotStart { cause } => write!(out, "New replicas cannot start: {cause}"),
            Self::NoHost {
                replicas,
                cpu,
                memory,
                fits_an_empty_host,
            } => {
                let cause = match fits_an_empty_host {
                    true => "the hosts are full. Add a host, or shrink another pool",
                    false => {
                        "even an empty host is too small. Add a larger host, or lower replica_size"
                    }
                };
                write!(
                    out,
                    "No host has room for {} of {cpu} CPU and {memory} memory: {cause}.",
                    count(replicas)
                )
            }
        }
    }
}

impl fmt::Display for Cap {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(match self {
            Self::MaxReplicas => "max_replicas",
            Self::Grant => "The arbiter's grant",
            Self::Budget => "The pool's share of the budget",
        })
    }
}

impl fmt::Display for Shortfall {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        // Rounded down, so that a miss never reads as the target itself.
        let reached = percent((self.attainment * 1e4).floor() / 1e4);
        let (class, target) = (&self.class, percent(self.target));
        write!(out, "{class} to reach {reached} against its SLA's {target}")
    }
}
