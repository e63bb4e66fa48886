//! The reasons for a group's count.

use super::estimate::{Estimate, Estimator};
use super::govern::{Damping, DesiredSize};
use crate::forecast::Forecaster;
use crate::model::{CountReason, Moment, Objective, PoolSettings, Reason, TimeSpan};

/// A load that changes by less than this share is not worth a sentence.
const NOTABLE_CHANGE: f64 = 0.01;
/// With this much history the forecast has all its shapes, and needs no remark.
const AMPLE_HISTORY: TimeSpan = TimeSpan::days(14.0);
/// The forecast looks no further back.
const LONGEST_HISTORY: TimeSpan = TimeSpan::days(21.0);

/// What a count came from.
pub(super) struct Account<'a, 'b> {
    pub size: &'a DesiredSize,
    /// The offered load now, and a start-up time ahead.
    pub busy: (f64, f64),
    pub estimate: &'a Estimate<'b>,
    pub budget_left: Option<f64>,
    pub estimator: &'a Estimator,
}

pub(super) fn count(
    now: Moment,
    account: &Account,
    pool: &PoolSettings,
    reasons: &mut Vec<Reason>,
) {
    let mut say = |reason: CountReason| reasons.push(reason.into());
    let Account {
        size,
        busy: (load, later),
        estimate,
        budget_left,
        estimator,
    } = *account;
    let (is_blind, bounds) = (estimate.is_blind, estimate.bounds);
    let (parts, ahead) = (size.breakdown, pool.startup());
    if size.replicas == 0 {
        return say(CountReason::ScaledToZero {
            idle_for: TimeSpan::seconds(pool.scale_to_zero_after),
            cold_start: (pool
                .promises()
                .filter(|promise| promise.objective != Some(Objective::PerToken))
                .filter_map(|promise| promise.sla))
            .any(|sla| sla.within < pool.startup + pool.interval)
            .then(|| ahead + pool.interval()),
        });
    }
    if !is_blind && !estimate.lacks_capacity {
        say(CountReason::LoadNow {
            load,
            replicas: parts.load_now as u32,
        });
    }
    if (later - load).abs() > NOTABLE_CHANGE * load {
        match parts.forecast {
            1.. if later > load => say(CountReason::LoadRising {
                load: later,
                ahead,
                pattern: estimator.forecasters().find_map(Forecaster::rise),
            }),
            ..=-1 if later < load => say(CountReason::LoadFalling { load: later, ahead }),
            _ => {}
        }
    }
    if let Some(event) = pool
        .schedule
        .event_during(now, now + ahead + pool.interval())
    {
        say(CountReason::AnnouncedEvent {
            name: event.name.clone(),
            factor: event.factor,
        });
    }
    if parts.margin > 0 {
        say(CountReason::Margin {
            replicas: parts.margin as u32,
            budget_left,
        });
    }
    if parts.margin > 0 && bounds.headroom > 0.0 {
        say(CountReason::Headroom {
            share: bounds.headroom,
            is_stated: bounds.headroom == pool.headroom,
        });
    }
    if bounds.avoiding.ceil() >= f64::from(size.replicas) {
        say(CountReason::LoadFailed {
            replicas: size.replicas,
        });
    }
    if parts.backlog > 0 && bounds.rescue < f64::from(size.replicas) {
        say(CountReason::Backlog {
            replicas: parts.backlog as u32,
        });
    }
    if let Some(partitions) = pool.partitions.filter(|_| size.for_partitions > 0) {
        say(CountReason::Partitions {
            partitions,
            replicas: size.for_partitions,
        });
    }
    let held = parts.held - i64::from(size.for_partitions);
    if size.is_busy {
        say(CountReason::Busy {
            replicas: size.replicas,
        });
    } else if size.is_exploring {
        say(CountReason::Exploring {
            replicas: size.replicas,
        });
    } else if held > 0 && !is_blind && size.replicas > 1 {
        say(CountReason::ShrinkDelayed {
            replicas: held as u32,
            patience: Damping::of(estimate, pool).patience,
        });
    }
    // They may have come sooner than was planned.
    let ready = estimator.replicas.ready(now, pool).unwrap_or(0);
    let missing = (estimator.replicas.asked().unwrap_or(0)).saturating_sub(ready);
    let replicas = estimator.replicas.starting().min(missing);
    if replicas > 0 && estimator.replicas.is_steered() {
        say(CountReason::Starting { replicas });
    }
    let basis = forecast_basis(estimator);
    if let CountReason::ForecastBasis {
        history,
        period,
        is_holiday,
    } = basis
        && history > TimeSpan::ZERO
        && (history < AMPLE_HISTORY || period.is_some() || is_holiday)
    {
        say(basis);
    }
}

/// What the forecasts of all classes rest on.
pub(super) fn forecast_basis(estimator: &Estimator) -> CountReason {
    CountReason::ForecastBasis {
        history: estimator.histories().fold(LONGEST_HISTORY, TimeSpan::min),
        period: estimator.forecasters().find_map(Forecaster::period),
        is_holiday: estimator.forecasters().any(Forecaster::is_holiday),
    }
}
