//! The whole loop under seeded faults of the source, the executor, the clock and the process.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::plant::Applied;
use super::*;
use crate::outbound::locked;

const TROUBLES: [Trouble; 7] = [
    Trouble::SourceRefuses,
    Trouble::SourceHangs,
    Trouble::SourceEmpty,
    Trouble::SourceNegative,
    Trouble::SourceStuck,
    Trouble::ExecutorFails,
    Trouble::ExecutorHangs,
];
const EPISODES: u32 = 24;
const FINAL_RATE: f64 = 100.0;
/// At 100 a second and 200 ms each, M/M/22 is the smallest that answers 95% within a second.
const NEEDED: u32 = 11;

async fn episode(stand: &mut Stand, random: &mut Xoshiro256PlusPlus) {
    let troubles: Vec<_> = (0..random.random_range(0..=2))
        .map(|_| *TROUBLES.choose(random).unwrap())
        .collect();
    // The highest rate needs more than `max_replicas`, and the lowest fewer than `min_replicas`.
    let rate = *[1.0, 40.0, 100.0, 100.0, 220.0, 900.0]
        .choose(random)
        .unwrap();
    println!("{:.0} s: {rate}/s, {troubles:?}", stand.plant.elapsed());
    stand
        .plant
        .with("web", |web| (web.rate, web.troubles) = (rate, troubles));
    wait(random.random_range(1.0..4.0 * MINUTE)).await;
    match random.random_range(0..8) {
        0 => {
            let skew = *[-HOUR, -90.0, 0.0, 90.0, HOUR, 400.0 * 24.0 * HOUR]
                .choose(random)
                .unwrap();
            println!(
                "{:.0} s: the clock is off by {skew} s",
                stand.plant.elapsed()
            );
            *locked(&stand.plant.skew) = skew;
        }
        kind @ 1..=3 => {
            println!("{:.0} s: restart", stand.plant.elapsed());
            match kind {
                1 => stand.stop().await,
                _ => stand.crash().await,
            }
            wait(*[0.1, 5.0, 3.0 * MINUTE].choose(random).unwrap()).await;
            stand.launch().await;
        }
        _ => {}
    }
    wait(random.random_range(1.0..4.0 * MINUTE)).await;
}

async fn simulate(seed: u64) {
    println!("seed {seed}");
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut stand = Stand::start(&pools(&["web"])).await;
    wait(5.0 * MINUTE).await;
    for _ in 0..EPISODES {
        episode(&mut stand, &mut random).await;
    }
    *locked(&stand.plant.skew) = 0.0;
    stand.plant.with("web", |web| {
        (web.rate, web.troubles) = (FINAL_RATE, Vec::new())
    });
    wait(3.0 * HOUR).await;

    let applied = stand.plant.with("web", |web| web.applied.clone());
    let replicas = |applied: &Applied| applied.order.decision.replicas;
    for (before, after) in applied.iter().zip(&applied[1..]) {
        assert!(
            (2..=60).contains(&replicas(after)),
            "out of bounds: {after:#?}"
        );
        let rank = |applied: &Applied| (applied.order.fencing, applied.order.generation);
        assert!(
            rank(after) >= rank(before),
            "out of order: {before:#?} {after:#?}"
        );
        // A count that was decided with data may reach a failing executor late.
        let decided_blind = after.blind_for > 90.0 && after.at - before.at < 20.0;
        assert!(
            !decided_blind || replicas(after) >= replicas(before),
            "shrank blind: {before:#?} {after:#?}"
        );
    }
    assert!(
        applied.iter().any(|applied| applied.blind_for > 90.0),
        "the faults never blinded the loop"
    );

    let recent = applied
        .iter()
        .filter(|applied| applied.at > stand.plant.elapsed() - 15.0 * MINUTE);
    let recent: Vec<_> = recent.map(replicas).collect();
    assert!(recent.len() >= 59, "ticks were missed: {recent:?}");
    assert!(
        recent.is_sorted_by(|a, b| a >= b) && recent[0] <= recent[recent.len() - 1] + 1,
        "still moving: {recent:?}"
    );
    let last = stand.decision("web");
    assert!(
        (NEEDED..=2 * NEEDED).contains(&last.replicas),
        "settled elsewhere: {last:#?}"
    );
    assert!(
        !last.reasons.iter().any(|reason| reason.code.is_warning()),
        "still warns: {last:#?}"
    );
}

#[tokio::test(start_paused = true)]
async fn the_loop_stays_safe_and_settles() {
    for seed in 0..2 {
        simulate(seed).await;
    }
}

/// `PROVISIOND_FAULT_SEEDS=500` searches further.
#[tokio::test(start_paused = true)]
#[ignore = "needs half a minute"]
async fn the_loop_stays_safe_under_more_seeds() {
    let seeds = std::env::var("PROVISIOND_FAULT_SEEDS").map_or(8, |seeds| seeds.parse().unwrap());
    for seed in 2..2 + seeds {
        simulate(seed).await;
    }
}
