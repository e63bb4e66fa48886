//! Bounds, floors, grants and overrides: what is allowed of the count that a pool wants.

use super::Few;
use crate::model::units::counted;
use crate::model::{Context, Execution, Manual, PoolSettings, Reason, ReasonCode};

/// The count after each kind of limit.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Limited {
    /// Within the pool's own bounds: what it asks of an arbiter.
    pub demand: u32,
    pub replicas: u32,
    /// The count must be left alone.
    pub hands_off: bool,
    /// The kind of cap that took replicas away, if one did.
    pub cap: Option<ReasonCode>,
}

/// The fewest replicas to have serving at some time from `from` to `to`.
pub(super) fn bounded(wanted: u32, from: f64, to: f64, pool: &PoolSettings) -> u32 {
    let floor = pool
        .schedule
        .floor_during(from, to)
        .map_or(0, |floor| floor.replicas);
    wanted
        .max(floor)
        .max(pool.min_replicas)
        .min(pool.max_replicas)
}

/// `running` is the count last decided on.
pub(super) fn apply(
    now: f64,
    wanted: u32,
    running: Option<u32>,
    context: &Context,
    pool: &PoolSettings,
    reasons: &mut Vec<Reason>,
) -> Limited {
    let mut say = |code, text: String| reasons.push(Reason::new(code, text));
    let demand = bounded(wanted, now, now + pool.startup + pool.interval, pool);
    if demand > wanted.max(pool.min_replicas) {
        say(
            ReasonCode::ScheduledFloor,
            format!(
                "A scheduled floor of {} applies now or within a start-up time.",
                counted(demand, "replica")
            ),
        );
    } else if demand > wanted {
        say(
            ReasonCode::MinReplicas,
            format!("min_replicas is {demand}; the load needs {wanted}."),
        );
    }

    let mut limited = Limited {
        demand,
        replicas: demand,
        hands_off: false,
        cap: (demand < wanted).then_some(ReasonCode::MaxReplicas),
    };
    for (cap, code) in [
        (context.grant, ReasonCode::GrantLimit),
        (context.budget, ReasonCode::BudgetLimit),
    ] {
        // Not even an arbiter takes a pool under its minimum.
        if let Some(cap) = cap
            .map(|cap| cap.max(pool.min_replicas))
            .filter(|cap| *cap < limited.replicas)
        {
            (limited.replicas, limited.cap) = (cap, Some(code));
        }
    }

    for outcome in &context.outcomes {
        let executor = &outcome.executor;
        match &outcome.result {
            Execution::Done => {}
            Execution::Failed(cause) => say(
                ReasonCode::ExecutorFailed,
                format!("Executor {executor} could not apply the last decision: {cause}"),
            ),
            Execution::Conflict(cause) => say(
                ReasonCode::Conflict,
                format!("Executor {executor} is not the only writer of the count: {cause}"),
            ),
            Execution::StoppedByOther => {
                limited.hands_off |= outcome.group.is_none();
                say(
                    ReasonCode::StoppedByOther,
                    format!(
                        "Someone else set the target of executor {executor} to zero. It is left alone until they raise it."
                    ),
                );
            }
        }
    }
    match context.manual {
        Some(Manual::Pin(replicas)) => {
            say(
                ReasonCode::Pinned,
                format!(
                    "The pool is pinned at {}; it would otherwise have {}.",
                    counted(replicas, "replica"),
                    limited.replicas
                ),
            );
            limited = Limited {
                demand: replicas,
                replicas,
                cap: None,
                ..limited
            };
        }
        Some(Manual::Pause) => {
            say(
                ReasonCode::Paused,
                format!(
                    "The pool is paused; it would otherwise have {}.",
                    counted(limited.replicas, "replica")
                ),
            );
            limited.hands_off = true;
        }
        None => {}
    }
    if let Some(running) = running.filter(|_| limited.hands_off) {
        limited = Limited {
            demand: running,
            replicas: running,
            cap: None,
            ..limited
        };
    }
    limited
}

/// What a cap costs. `suffering` has a phrase for each class that will miss its SLA.
pub(super) fn shortage(
    cap: ReasonCode,
    replicas: u32,
    wanted: u32,
    suffering: &[String],
) -> Reason {
    let limit = match cap {
        ReasonCode::GrantLimit => "The arbiter's grant",
        ReasonCode::BudgetLimit => "The pool's share of the budget",
        _ => "max_replicas",
    };
    let effect = match suffering {
        [] => "That leaves less margin, but no SLA is expected to fail".to_owned(),
        _ => format!("Expect {}", suffering.join(", and ")),
    };
    let short = wanted.saturating_sub(replicas);
    Reason::new(
        cap,
        format!(
            "{limit} allows {}, {short} short of the {wanted} wanted. {effect}.",
            counted(replicas, "replica")
        ),
    )
}

/// Divides `total` in proportion to `wishes`. While there are enough, each group that wants a
/// replica gets one.
pub(super) fn apportion(total: u32, wishes: &[u32]) -> Few<u32> {
    let mut left = total;
    let first = |wish: &u32| {
        let given = (*wish).min(left).min(1);
        left -= given;
        given
    };
    let mut shares: Few<u32> = wishes.iter().map(first).collect();
    let mut weights: Few<u64> = wishes
        .iter()
        .map(|wish| u64::from(wish.saturating_sub(1)))
        .collect();
    if weights.iter().all(|weight| *weight == 0) {
        weights.fill(1);
    }
    let mut weight_left: u64 = weights.iter().sum();
    for (share, weight) in shares.iter_mut().zip(weights) {
        let given = ((u64::from(left) * weight + weight_left / 2) / weight_left.max(1)) as u32;
        *share += given;
        left -= given;
        weight_left -= weight;
    }
    shares
}

#[cfg(test)]
mod tests {
    use super::apportion;

    #[test]
    fn every_replica_is_given_out_and_no_group_starves() {
        for wishes in [
            vec![1, 1],
            vec![10, 1, 30],
            vec![0, 7, 2],
            vec![0, 0],
            vec![5],
        ] {
            let wanted: u32 = wishes.iter().sum();
            assert_eq!(apportion(wanted, &wishes)[..], wishes);
            for total in 0..60 {
                let shares = apportion(total, &wishes);
                assert_eq!(shares.iter().sum::<u32>(), total);
                for (share, wish) in shares.iter().zip(&wishes) {
                    assert!(
                        total < 3 || *wish == 0 || *share >= 1,
                        "{total} of {wishes:?}: {shares:?}"
                    );
                    assert!(
                        total > wanted || share <= wish,
                        "{total} of {wishes:?}: {shares:?}"
                    );
                }
            }
        }
    }
}
