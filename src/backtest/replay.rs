//! One policy's run through a scenario.

use super::scenario::Scenario;
use super::score::{Score, Scorer};
use crate::simulate::SimulatedPool;

/// Is told each share of some work as it is done; the shares add up to 1.
pub(crate) type Progress<'a> = &'a (dyn Fn(f64) + Sync);

const TICKS_PER_REPORT: i64 = 512;

/// Something that steers a pool.
pub(super) trait Policy {
    /// The time between its decisions.
    fn tick(&self) -> f64;

    /// How much of the warm-up it needs to have lived through.
    fn lead_in(&self) -> f64;

    /// Whether it repeats the replicas that really served, which meet the traffic as it really was.
    fn is_the_record(&self) -> bool {
        false
    }

    /// Sets the replicas to begin with, where the pool's own guess will not do.
    fn begin(&mut self, _now: f64, _simulated: &mut SimulatedPool) {}

    /// Reads the period that the pool has just closed, and scales.
    fn steer(&mut self, now: f64, simulated: &mut SimulatedPool);
}

pub(super) fn replay(scenario: &Scenario, policy: &mut impl Policy, progress: Progress) -> Score {
    let tick = policy.tick();
    // Ticks are counted from the end of the warm-up, where all policies begin to share requests.
    let first = -((policy.lead_in().min(scenario.warm_up) / tick) as i64);
    let last = ((scenario.end - scenario.warm_up) / tick).ceil() as i64;
    let time_of = |index: i64| (scenario.warm_up + index as f64 * tick).min(scenario.end);
    let start = time_of(first);
    let is_the_record = policy.is_the_record();
    let mut simulated = scenario.serving_pool(start, is_the_record);
    policy.begin(start, &mut simulated);
    let mut scorer = Scorer::new(scenario);
    let mut rates = Vec::new();
    let (mut level, mut level_end) = ((start / scenario.level).floor(), start);
    for index in first..last {
        let (from, until) = (time_of(index), time_of(index + 1));
        if index == 0 {
            simulated.reseed(scenario.staging.seed);
        }
        while level_end < until {
            simulated.run_until(level_end - start);
            let middle = (level + 0.5) * scenario.level;
            scenario.set_traffic(&mut simulated, middle, is_the_record, &mut rates);
            level += 1.0;
            level_end = level * scenario.level;
        }
        simulated.run_until(until - start);
        simulated.close_period();
        if until > from {
            scorer.add(&simulated, from, until);
            policy.steer(until, &mut simulated);
        }
        if (index - first) % TICKS_PER_REPORT == 0 {
            progress(TICKS_PER_REPORT.min(last - index) as f64 / (last - first) as f64);
        }
    }
    scorer.finish()
}
