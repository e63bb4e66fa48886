//! The admission limit of a pool that is sized as if it refused nothing.

use super::model::{Kind, Model};
use crate::queueing::qed::USUAL_ROOM;
use crate::queueing::{Class, Traffic, Wait, meets_objectives};

/// At the planned load, refusals stay under this part of the misses that the SLAs allow.
const REFUSED_PER_MISS: f64 = 0.01;
/// A sum over many replicas is seldom more than this many standard deviations above its mean.
const DEVIATIONS: f64 = 3.5;

/// Room for the longest queue that leaves admitted requests within their SLAs, or more if the
/// planned load needs more to be admitted.
pub(super) fn limit(model: &Model, servers: u32) -> u32 {
    let (traffic, wait) = (model.traffic(), model.wait(servers));
    let is_enough = wait.rate > 0.0 && meets_objectives(&model.classes, wait);
    let servers = f64::from(servers);
    let least_queue = USUAL_ROOM * servers.sqrt();
    let limit = match model.kind {
        Kind::QueuePerReplica { concurrency } if is_enough => {
            let concurrency = f64::from(concurrency);
            let replicas = (servers / concurrency).floor();
            let each = traffic.scaled(replicas.recip());
            let waiting = each.arrival_rate * wait.mean();
            // The number waiting is geometric when it is not zero.
            let waiting_square = waiting * (1.0 + 2.0 * each.arrival_rate / wait.rate);
            let deviation = replicas.sqrt() * (each.load.sqrt() + waiting_square.sqrt());
            let usual_most = replicas * (each.load + waiting) + DEVIATIONS * deviation;
            let longest = needed_queue(&model.classes, &each, concurrency, wait);
            servers.max(usual_most) + longest.max(least_queue)
        }
        Kind::QueuePerReplica { .. } => servers + least_queue,
        _ if is_enough => {
            let needed = needed_queue(&model.classes, &traffic, servers, wait);
            servers + fast_queue(model, servers).max(needed).max(least_queue)
        }
        _ => servers + fast_queue(model, servers).max(least_queue),
    };
    let held = model.holding + USUAL_ROOM * model.holding.sqrt();
    (limit + held).ceil() as u32
}

/// The queue that is served in the time that every SLA leaves after service.
fn fast_queue(model: &Model, servers: f64) -> f64 {
    let spare_time = |class: &Class| {
        let objective = class.objective?;
        Some(objective.within - class.service.exceeded_by(1.0 - objective.probability))
    };
    let traffic = model.traffic();
    let service_time = if traffic.load > 0.0 {
        traffic.load / traffic.arrival_rate
    } else {
        let means = model.classes.iter().map(|class| class.service.mean());
        means.fold(0.0, f64::max)
    };
    let shortest = model.classes.iter().filter_map(spare_time).reduce(f64::min);
    let departures = servers * shortest.unwrap_or(0.0).max(0.0) / service_time;
    // Departures are random, so the last in the queue needs a margin.
    departures - departures.sqrt()
}

/// The queue under which almost nothing is refused: M/M/s/n's blocking formula, solved for n.
fn needed_queue(classes: &[Class], traffic: &Traffic, servers: f64, wait: Wait) -> f64 {
    let objectives = classes.iter().filter_map(|class| class.objective);
    let misses = objectives.fold(0.1, |least, sla| (1.0 - sla.probability).min(least));
    let refused = REFUSED_PER_MISS * misses;
    let idle = 1.0 - traffic.load / servers;
    // Uneven service lengthens the queue's tail. Steady service shortens it, but is given no credit.
    let decay = (wait.rate / traffic.arrival_rate)
        .ln_1p()
        .min(-(-idle).ln_1p());
    (wait.probability * (idle + refused) / refused)
        .ln()
        .max(0.0)
        / decay
}
