//! The servers that the SLAs need.

use super::need::Need;
use crate::decide::estimate::Estimate;
use crate::decide::margin::Risk;
use crate::forecast::HORIZONS;
use crate::model::{Few, TimeSpan};
use crate::queueing::{ServiceModel, UncertainLoad};

/// A young pool's errors are mostly those of its own start, so a wide margin takes a record: at
/// first this many times a hedged steady need, and once more for each such stretch of history.
const FIRST_WIDEST_MARGIN: f64 = 1.4;
const HISTORY_PER_MARGIN: TimeSpan = TimeSpan::hours(6.0);
/// No margin is of use beyond what keeps a load this many deviations up within this share of the room.
const AMPLE: (f64, f64) = (4.5, 0.7);
/// Horizons are compared by their load this many deviations up, about where margins lie.
const HIGH: f64 = 2.0;

pub(super) fn need(estimate: &Estimate, risk: &Risk, guess: f64) -> Need {
    let (service, present, far) = (&estimate.service, estimate.load_now, estimate.load_ahead());
    let steady = |load: f64, guess: f64| {
        service.servers_for(UncertainLoad::certain(load), &risk.steady, guess)
    };
    let now = steady(present, present + 1.0);
    let with_forecast = steady(far.mean, now).max(if estimate.has_stepped { now } else { 0.0 });

    let unhedged = with_forecast.max(now);
    let widest = (unhedged + unhedged.sqrt() + 1.0)
        * (FIRST_WIDEST_MARGIN + estimate.history / HISTORY_PER_MARGIN);
    let cautious = |load: UncertainLoad| {
        let planned = service.servers_for(load, &risk.planned, guess).min(widest);
        match estimate.is_learnt() && planned > unhedged {
            true => planned.min(ample(estimate, load, planned)),
            false => planned,
        }
    };
    // However well recent windows went, never plan under what a steady load would need.
    let with_margin = cautious(far).max(with_forecast);
    let earlier = estimate.loads_ahead[..HORIZONS - 1].iter();
    let highest = earlier
        .filter(|load| load.at(HIGH) > far.at(HIGH))
        .max_by(|a, b| a.at(HIGH).total_cmp(&b.at(HIGH)));
    let meanwhile = highest.map_or(0.0, |load| cautious(*load)).max(now);

    let draining = |load: f64, extra: f64| match extra > 0.0 {
        true => steady(load + extra, with_margin),
        false => 0.0,
    };
    Need {
        now,
        with_forecast,
        with_margin,
        with_backlog: with_margin.max(draining(far.mean, estimate.drain.later)),
        meanwhile: meanwhile.max(draining(present, estimate.drain.now)),
    }
}

/// Where requests share cores, misses fall only slowly as replicas are added. A small share of
/// the room would then buy many of them, against no risk.
fn ample(estimate: &Estimate, load: UncertainLoad, guess: f64) -> f64 {
    let rooms: Few<f64> = estimate.rooms.iter().map(|room| AMPLE.1 * room).collect();
    (estimate.service).servers_for(UncertainLoad::certain(load.at(AMPLE.0)), &rooms, guess)
}
