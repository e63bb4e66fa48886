//! Bounds, floors, grants and overrides: what is allowed of the count that a pool wants.

use crate::model::{
    Cap, Context, Execution, Few, LimitReason, Manual, Moment, PoolSettings, Reason, TimeSpan,
};

/// The count after each kind of limit.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::decide) struct Limited {
    /// Within the pool's own bounds: what it asks of an arbiter.
    pub demand: u32,
    pub replicas: u32,
    /// The count must be left alone.
    pub hands_off: bool,
    /// The kind of cap that took replicas away, if one did.
    pub cap: Option<Cap>,
}

/// The fewest replicas to have serving at some time from `from` to `to`.
pub(in crate::decide) fn bounded(
    wanted: u32,
    from: Moment,
    to: Moment,
    pool: &PoolSettings,
) -> u32 {
    let floor = pool
        .schedule
        .floor_during(from, to)
        .map_or(0, |floor| floor.replicas);
    wanted
        .max(floor)
        .max(pool.min_replicas)
        .min(pool.max_replicas)
}

/// What a pool's groups want together.
#[derive(Debug, Clone, Copy)]
pub(in crate::decide) struct Asking {
    pub wanted: u32,
    /// The count last decided on.
    pub running: Option<u32>,
    /// Some load has been unknown for longer than `stale_after`.
    pub is_stale: bool,
    /// The longest that is planned on.
    pub startup: TimeSpan,
}

pub(in crate::decide) fn apply(
    now: Moment,
    asking: Asking,
    context: &Context,
    pool: &PoolSettings,
    reasons: &mut Vec<Reason>,
) -> Limited {
    let mut say = |reason: LimitReason| reasons.push(reason.into());
    let Asking {
        mut wanted,
        running,
        is_stale,
        startup,
    } = asking;
    if is_stale && wanted < pool.fallback_replicas {
        wanted = pool.fallback_replicas;
        say(LimitReason::Fallback { replicas: wanted });
    }
    let demand = bounded(wanted, now, now + startup + pool.interval(), pool);
    if demand > wanted.max(pool.min_replicas) {
        say(LimitReason::ScheduledFloor { replicas: demand });
    } else if demand > wanted {
        say(LimitReason::MinReplicas {
            replicas: demand,
            wanted,
        });
    }

    let mut limited = Limited {
        demand,
        replicas: demand,
        hands_off: false,
        cap: (demand < wanted).then_some(Cap::MaxReplicas),
    };
    for (cap, kind) in [(context.grant, Cap::Grant), (context.budget, Cap::Budget)] {
        // Not even an arbiter takes a pool under its minimum.
        if let Some(cap) = cap
            .map(|cap| cap.max(pool.min_replicas))
            .filter(|cap| *cap < limited.replicas)
        {
            (limited.replicas, limited.cap) = (cap, Some(kind));
        }
    }

    for outcome in &context.outcomes {
        let executor = || outcome.executor.clone();
        match &outcome.result {
            Execution::Done => {}
            Execution::Failed(cause) => say(LimitReason::ExecutorFailed {
                executor: executor(),
                cause: cause.clone(),
            }),
            Execution::Conflict(cause) => say(LimitReason::Conflict {
                executor: executor(),
                cause: cause.clone(),
            }),
            Execution::StoppedByOther => {
                limited.hands_off |= outcome.group.is_none();
                say(LimitReason::StoppedByOther {
                    executor: executor(),
                });
            }
        }
    }
    let otherwise = limited.replicas;
    match context.manual {
        Some(Manual::Pin(pinned)) => {
            let replicas = pinned.min(pool.max_replicas);
            if replicas < pinned {
                say(LimitReason::PinOverMaximum {
                    pinned,
                    maximum: replicas,
                });
            }
            say(LimitReason::Pinned {
                replicas,
                otherwise,
            });
            limited = Limited {
                demand: replicas,
                replicas,
                cap: None,
                ..limited
            };
        }
        Some(Manual::Pause) => {
            say(LimitReason::Paused { otherwise });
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

/// Divides `total` in proportion to `wants`. While there are enough, each group that wants a
/// replica gets one.
pub(in crate::decide) fn apportion(total: u32, wants: &[u32]) -> Few<u32> {
    let mut left = total;
    let first = |want: &u32| {
        let given = (*want).min(left).min(1);
        left -= given;
        given
    };
    let mut shares: Few<u32> = wants.iter().map(first).collect();
    let mut weights: Few<u64> = wants
        .iter()
        .map(|want| u64::from(want.saturating_sub(1)))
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
        for wants in [
            vec![1, 1],
            vec![10, 1, 30],
            vec![0, 7, 2],
            vec![0, 0],
            vec![5],
        ] {
            let wanted: u32 = wants.iter().sum();
            assert_eq!(apportion(wanted, &wants)[..], wants);
            for total in 0..60 {
                let shares = apportion(total, &wants);
                assert_eq!(shares.iter().sum::<u32>(), total);
                for (share, want) in shares.iter().zip(&wants) {
                    assert!(
                        total < 3 || *want == 0 || *share >= 1,
                        "{total} of {wants:?}: {shares:?}"
                    );
                    assert!(
                        total > wanted || share <= want,
                        "{total} of {wants:?}: {shares:?}"
                    );
                }
            }
        }
    }
}
