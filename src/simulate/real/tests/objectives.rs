//! Job queues and LLM servers against closed forms.

use super::*;
use crate::model::Objective::{self, FirstToken, PerToken, Wait};

const WORKERS: &str = "cores = 2; threads = 2; balancer = 'shared'";
const BROKER: &str = "kind = 'broker'; delay = 0";

fn promising(objectives: &[(Objective, f64)]) -> PoolSettings {
    let mut settings = settings(&["all"]);
    let target = |(objective, within): &(Objective, f64)| (*objective, Sla::new(*within, 0.8));
    settings.classes[0].sla = None;
    settings.classes[0].objectives = objectives.iter().map(target).collect();
    settings
}

fn judged(mut pool: SimulatedPool, objectives: &[(Objective, f64)]) -> SimulatedPool {
    pool.set_targets(&promising(objectives));
    pool
}

/// A token takes 20 ms alone, and a reply has 50.
fn llm(keys: &str, per_request: f64, prefill: f64, rate: f64) -> SimulatedPool {
    let tokens = format!(
        "tokens = {{ time = 0.02, time_per_request = {per_request}, prompt = 300, prefill = {prefill} }}"
    );
    let exporter = "kind = 'llm'; delay = 0; window = '3h'; scrape = '10m'";
    exported(&format!("{keys}; {tokens}"), exporter, 1, rate)
}

#[test]
fn the_wait_for_workers_is_erlang_c_in_either_engine() {
    let mut settings = promising(&[(Wait, 1.5)]);
    (settings.classes[0].service_time, settings.concurrency) = (1.0, 2);
    settings.classes[0].service_cv = None;
    let mut textbook = SimulatedPool::new(&settings, Timestamp::UNIX_EPOCH, 5);
    textbook.set_ready(2);
    textbook.set_rates(&[3.0]);
    let timed = "kind = 'broker'; with = ['wait']; delay = 0; window = '9h'; scrape = '1h'";
    let real = judged(exported(WORKERS, timed, 2, 3.0), &[(Wait, 1.5)]);
    for mut pool in [textbook, real] {
        let mut judge = Judge::new(&settings, 0.0);
        run(&mut pool, 9.0 * HOUR);
        judge.count(&pool);
        let late = 1.0 - judge.attained()[0].value.unwrap();
        assert_near(late, DELAYED_3_ON_4 * (-1.5_f64).exp(), 0.12);
        assert_near(shown(&pool).objectives[&Wait].mean, DELAYED_3_ON_4, 0.1);
    }
}

#[test]
fn a_broker_times_nothing_and_takes_prefetched_jobs_for_begun() {
    let truth = format!("{WORKERS}; work = 100; cv = 0; prefetch = 4");
    let mut pool = exported(&truth, BROKER, 3, 0.0);
    run(&mut pool, 1.0);
    pool.dump(0, 60);
    run(&mut pool, 59.0);
    let counted = Measurement {
        arrival_rate: Some(1.0),
        completion_rate: Some(0.0),
        in_flight: Some(60.0),
        queued: Some(36.0),
        ..Measurement::default()
    };
    assert_eq!(shown(&pool), counted);
    // Six are done, and each has been replaced from the queue.
    run(&mut pool, 45.0);
    assert_eq!(shown(&pool).queued, Some(30.0));
    // The replica that goes gives back the six that it has not begun.
    pool.parts[0].scale_to(2);
    run(&mut pool, 15.0);
    assert_eq!(shown(&pool).queued, Some(36.0));
    assert_eq!(run(&mut pool, 2e3).served, 54.0);
}

#[test]
fn prefetched_jobs_are_out_of_reach_of_new_workers() {
    for (prefetch, in_time) in [(1, 1.0), (4, 0.25)] {
        let truth = format!("{WORKERS}; work = 100; cv = 0; startup = 10; prefetch = {prefetch}");
        let mut pool = judged(exported(&truth, BROKER, 1, 0.0), &[(Wait, 60.0)]);
        pool.dump(0, 8);
        pool.parts[0].scale_to(4);
        assert_eq!(run(&mut pool, 500.0).attainment_of(Wait), Some(in_time));
    }
}

#[test]
fn a_pause_is_part_of_the_wait() {
    let pool = faulty(&format!("{WORKERS}; cv = 0"), "pause = 30", 2, 0.0);
    let mut pool = judged(pool, &[(Wait, 25.0)]);
    pool.parts[0].scale_to(1);
    pool.dump(0, 1);
    run(&mut pool, 10.0);
    pool.dump(0, 1);
    assert_eq!(run(&mut pool, 60.0).attainment_of(Wait), Some(0.5));
}

#[test]
fn a_batch_slows_the_prompt_and_each_token_alike() {
    let pool = llm("cv = 0; threads = 11", 0.002, 0.0, 0.0);
    let mut pool = judged(pool, &[(FirstToken, 1.9), (PerToken, 0.03)]);
    run(&mut pool, 1.0);
    // Eleven take 40 ms a token and so 2 s. The twelfth waits for that, and is then alone.
    pool.dump(0, 12);
    let tally = run(&mut pool, 599.0);
    assert_eq!((tally.met[FirstToken], tally.met[PerToken]), (11.0, 1.0));
    let times = shown(&pool).objectives;
    assert_near(times[&FirstToken].mean, 2.0 / 12.0, 1e-9);
    assert_near(times[&PerToken].mean, (11.0 * 0.04 + 0.02) / 12.0, 1e-9);
    let shares = times[&PerToken].histogram.as_ref().unwrap();
    assert_eq!((shares[1].share, shares[2].share), (1.0 / 12.0, 1.0));
}

#[test]
fn without_a_cap_a_token_takes_its_time_alone_over_the_idle_share() {
    // The batch's size is negative binomial, so everything takes 1 / (1 - 0.1 x 4 x 1.25) as long.
    let mut pool = llm("cv = 0.7", 0.002, 0.25, 4.0);
    run(&mut pool, 3.0 * HOUR);
    let seen = shown(&pool);
    assert_near(seen.objectives[&PerToken].mean, 0.04, 0.03);
    assert_near(seen.objectives[&FirstToken].mean, 0.5, 0.03);
    assert_near(seen.output_token_rate, 4.0 * 50.0, 0.02);
    assert_near(seen.prompt_token_rate, 4.0 * 300.0, 0.02);
}

#[test]
fn past_the_largest_batch_the_first_token_waits_as_in_erlang_c() {
    let pool = llm("threads = 4", 0.0, 0.0, 3.0);
    let mut pool = judged(pool, &[(FirstToken, 1.0)]);
    let late = 1.0 - run(&mut pool, 3e4).attainment_of(FirstToken).unwrap();
    assert_near(late, DELAYED_3_ON_4 * (-1.0_f64).exp(), 0.1);
}
