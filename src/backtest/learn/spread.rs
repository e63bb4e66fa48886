//! Finds the spread of the work at which a simulation has the history's share of slow requests.

use super::evidence::{Evidence, mean};
use super::fitted::FittedService;
use crate::import::trace::{ClassTrace, Trace};
use crate::model::{ClassSettings, PoolSettings, Sla};
use crate::simulate::{ExporterOptions, SimulatedPool, Tally};

/// Standard deviations over the mean. None is 1, which the simulator draws from another family.
const SPREADS: [f64; 9] = [0.05, 0.25, 0.5, 0.75, 1.05, 1.4, 1.9, 2.6, 3.5];
/// A rarer share of slow requests is too rare to simulate, and a histogram's earlier bound is used.
const RAREST: f64 = 0.003;
/// For each spread: enough to find a share of 1% to a tenth of itself, or what the history has.
const MOST_REQUESTS: f64 = 100_000.0;
/// A pool with room for more requests at once than this waits much as a smaller one does.
const MOST_SLOTS: f64 = 200.0;
/// In unloaded response times: how long a pool takes to fill.
const FILLING: f64 = 10.0;

/// That a share of a class's requests took longer than a time.
#[derive(Debug, Clone, Copy)]
struct Tail {
    beyond: f64,
    share: f64,
}

/// A spread that the flag or the configuration states is taken as it is.
pub(super) fn calibrate(
    service: &mut FittedService,
    evidence: &Evidence,
    trace: &Trace,
    pool: &PoolSettings,
    stated: Option<f64>,
) {
    let (mut judged, mut tails) = (pool.clone(), Vec::new());
    for (index, (class, seen)) in judged.classes.iter_mut().zip(&trace.classes).enumerate() {
        let stated = stated.or(class.service_cv);
        let tail = recorded_tail(class, seen, evidence).filter(|_| stated.is_none());
        service.classes[index].1 = stated.unwrap_or(1.0);
        service.is_spread_assumed |= stated.is_none() && tail.is_none();
        class.sla = tail.map(|tail| Sla::new(tail.beyond, 0.5));
        tails.push(tail);
    }
    // For each class that is still open, the spread that has come nearest, and its share.
    let mut nearest: Vec<Option<(f64, f64)>> = vec![None; tails.len()];
    for spread in SPREADS {
        let open = Vec::from_iter((0..tails.len()).filter(|class| tails[*class].is_some()));
        if open.is_empty() {
            return;
        }
        open.iter()
            .for_each(|class| service.classes[*class].1 = spread);
        let tally = simulate(service, evidence, &judged);
        for class in open {
            let share = 1.0 - tally.classes[class].attainment().unwrap_or(1.0);
            let (before, least) = nearest[class].unwrap_or((spread, 0.0));
            let reached = tails[class].take_if(|tail| share >= tail.share);
            if share >= least {
                nearest[class] = Some((spread, share));
            }
            service.classes[class].1 = match reached {
                Some(tail) if share > least => {
                    before + (spread - before) * (tail.share - least) / (share - least)
                }
                _ => nearest[class].map_or(spread, |(spread, _)| spread),
            };
        }
    }
}

fn recorded_tail(class: &ClassSettings, seen: &ClassTrace, evidence: &Evidence) -> Option<Tail> {
    let late = evidence.ordinary_rows().filter_map(|(row, spell)| {
        let in_time = (*seen.attainment.get(row)?)? / (1.0 - spell.failing).max(0.5);
        Some((1.0 - in_time, seen.requests[row]?))
    });
    let at_sla = class.sla.zip(mean(late)).map(|(sla, share)| Tail {
        beyond: sla.within,
        share: share.max(0.0),
    });
    let mut bounds = seen.histogram.iter().map(|bucket| Tail {
        beyond: bucket.within,
        share: 1.0 - bucket.share,
    });
    let is_telling = |tail: &Tail| tail.share >= RAREST && tail.beyond > 0.0;
    // A bound that most requests pass says nothing of the tail, unless the next has none beyond it.
    let next = |tail: Tail| {
        let above = seen
            .histogram
            .iter()
            .find(|bucket| bucket.within > tail.beyond);
        let empty = above.map(|bucket| Tail {
            beyond: bucket.within,
            share: (1.0 - bucket.share).max(RAREST / 10.0),
        });
        empty.filter(|_| tail.share > 0.25).unwrap_or(tail)
    };
    let rare = at_sla.map(|tail| Tail {
        share: tail.share.max(RAREST / 10.0),
        ..tail
    });
    (at_sla.filter(is_telling))
        .or_else(|| bounds.rfind(is_telling).map(next))
        .or(rare)
}

/// The history's loads, each for its part of the requests.
fn simulate(service: &FittedService, evidence: &Evidence, pool: &PoolSettings) -> Tally {
    let recorded: f64 = evidence.bins.iter().map(|bin| bin.requests).sum();
    let (truth, unseen) = (service.truth(pool), ExporterOptions::unread());
    let mut simulated = SimulatedPool::real(pool, &truth, &unseen, jiff::Timestamp::UNIX_EPOCH, 1);
    (0..pool.classes.len()).for_each(|class| simulated.set_service(class, service.work(class)));
    let mut tally = Tally::new(pool.classes.len());
    for bin in &evidence.bins {
        let replicas = bin.load.replicas.min(MOST_SLOTS / service.replica.slots());
        let replicas = replicas.round().max(1.0);
        // Whatever outran the replicas did so for a moment, and must not be kept up.
        let rate = bin.load.rate.min(0.95 * service.replica.capacity()) * replicas;
        simulated.set_ready(replicas as u32);
        simulated.set_rates(&Vec::from_iter(
            evidence.mixture.iter().map(|share| share * rate),
        ));
        let filling = (FILLING * service.unloaded_time()).min(MOST_REQUESTS / rate);
        simulated.run_until(simulated.elapsed() + filling);
        simulated.close_period();
        let requests = bin.requests * (MOST_REQUESTS / recorded).min(1.0);
        simulated.run_until(simulated.elapsed() + requests / rate);
        simulated.close_period();
        tally.extend(&simulated.parts[0].period.tally);
    }
    tally
}
