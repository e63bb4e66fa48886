//! What is known of the service and its replicas, or wrong with them.

use std::fmt;

use super::code::ReasonCode;
use crate::model::settings::Sla;
use crate::model::time::TimeSpan;
use crate::model::units::{counted, in_words, percent, rounded};

#[derive(Debug, Clone)]
pub(crate) enum ServiceReason {
    /// Both figures are multiples of the normal service time.
    Slow {
        class: String,
        slowdown: f64,
        sized_for: f64,
    },
    Unreachable {
        class: String,
        sla: Sla,
        at_best: f64,
        is_spread_guessed: bool,
    },
    Estimated {
        class: String,
        service_time: TimeSpan,
    },
    NeverReady {
        ready: u32,
        due: u32,
        overdue: TimeSpan,
    },
}

impl ServiceReason {
    pub(super) fn code(&self) -> ReasonCode {
        match self {
            Self::Slow { .. } => ReasonCode::SlowService,
            Self::Unreachable { .. } => ReasonCode::SlaUnreachable,
            Self::Estimated { .. } => ReasonCode::ServiceEstimated,
            Self::NeverReady { .. } => ReasonCode::NeverReady,
        }
    }
}

impl fmt::Display for ServiceReason {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            Self::Slow {
                ref class,
                slowdown,
                sized_for,
            } => write!(
                out,
                "Service for {class} takes {} times as long as normal, and more replicas have not been seen to help, so the pool is sized for {} times. Look for a slow dependency; if this is the new normal, set the class's service_time to it.",
                rounded(slowdown),
                rounded(sized_for),
            ),
            Self::Unreachable {
                ref class,
                sla,
                at_best,
                is_spread_guessed,
            } => {
                write!(
                    out,
                    "Service times alone let only {} of {class} finish within {}, under the SLA's {}. More replicas cannot mend that, so the pool is sized to keep waiting short.",
                    percent(at_best),
                    in_words(sla.within),
                    percent(sla.probability),
                )?;
                out.write_str(match is_spread_guessed {
                    true => " The spread of service times is a guess until attainment is measured.",
                    false => "",
                })
            }
            Self::Estimated {
                ref class,
                service_time,
            } => write!(
                out,
                "The service time of {class}, {service_time}, is estimated from response times in lightly loaded periods."
            ),
            Self::NeverReady {
                ready,
                due,
                overdue,
            } => write!(
                out,
                "Only {ready} of {} that should be serving are ready, {overdue} past their start-up time. No more are added for the backlog; check why they do not start, or raise `startup`.",
                counted(due, "replica"),
            ),
        }
    }
}
