//! The whole loop under seeded faults of the source, the executor, the clock and the process.

use std::fmt::Debug;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::plant::{Applied, Machines};
use super::*;
use crate::model::Manual;
use crate::outbound::locked;

const TROUBLES: [Trouble; 9] = [
    Trouble::SourceRefuses,
    Trouble::SourceHangs,
    Trouble::SourceEmpty,
    Trouble::SourceNegative,
    Trouble::SourceNotANumber,
    Trouble::SourceStuck,
    Trouble::ExecutorFails,
    Trouble::ExecutorHangs,
    Trouble::ExecutorLosesItsReply,
];
const EPISODES: u32 = 24;
/// Seconds without a usable sample: `stale_after`, and a tick.
const BLIND: f64 = 75.0;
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
        4 => {
            let startup = *["'30s'", "'1m'"].choose(random).unwrap();
            println!("{:.0} s: reload with {startup}", stand.plant.elapsed());
            stand
                .reload(&pools(&["web"]).replace("'1m'", startup))
                .await;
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

    let was_blind =
        |web: &mut Machines| web.applied.iter().any(|applied| applied.blind_for > BLIND);
    assert!(
        stand.plant.with("web", was_blind),
        "the faults never blinded the loop"
    );
    if let Err(breach) = was_safe(&stand).and(has_settled(&stand)) {
        panic!("seed {seed}: {breach}");
    }
}

fn require(holds: bool, breach: &str, evidence: impl Debug) -> Result<(), String> {
    holds
        .then_some(())
        .ok_or_else(|| format!("{breach}: {evidence:#?}"))
}

fn replicas(applied: &Applied) -> u32 {
    applied.order.decision.replicas
}

fn was_safe(stand: &Stand) -> Result<(), String> {
    let applied = stand.plant.with("web", |web| web.applied.clone());
    let rank = |applied: &Applied| (applied.order.fencing, applied.order.generation);
    for pair @ (before, after) in applied.iter().zip(&applied[1..]) {
        require((2..=60).contains(&replicas(after)), "out of bounds", after)?;
        require(rank(after) >= rank(before), "out of order", pair)?;
        // A count that was decided with data may reach a failing executor late.
        let was_blind_throughout = after.blind_for > BLIND + (after.at - before.at);
        require(
            !was_blind_throughout || replicas(after) >= replicas(before),
            "shrank blind",
            pair,
        )?;
    }
    Ok(())
}

fn has_settled(stand: &Stand) -> Result<(), String> {
    let since = stand.plant.elapsed() - 15.0 * MINUTE;
    let applied = stand.plant.with("web", |web| web.applied.clone());
    let recent = applied.iter().filter(|applied| applied.at > since);
    let recent: Vec<_> = recent.map(replicas).collect();
    require(recent.len() >= 59, "ticks were missed", &recent)?;
    let is_still = recent.is_sorted_by(|a, b| a >= b) && recent[0] <= recent[recent.len() - 1] + 1;
    require(is_still, "still moving", &recent)?;
    let last = stand.decision("web");
    require(
        (NEEDED..=2 * NEEDED).contains(&last.replicas),
        "settled elsewhere",
        &last,
    )?;
    let warns = last.reasons.iter().any(|reason| reason.code().is_warning());
    require(!warns, "still warns", &last)
}

#[tokio::test(start_paused = true)]
async fn the_invariants_notice_a_loop_that_breaks_them() {
    for (rate, trouble, pin, breach) in [
        (FINAL_RATE, Some(Trouble::SourceLies), None, "shrank blind"),
        (FINAL_RATE, None, Some(1), "out of bounds"),
        (
            FINAL_RATE,
            Some(Trouble::ExecutorFails),
            None,
            "ticks were missed",
        ),
        (10.0, None, None, "still moving"),
        (900.0, None, None, "settled elsewhere"),
        (FINAL_RATE, Some(Trouble::SourceEmpty), None, "still warns"),
    ] {
        let stand = Stand::start(&pools(&["web"])).await;
        wait(20.0 * MINUTE).await;
        assert_eq!(was_safe(&stand).and(has_settled(&stand)), Ok(()));
        stand.plant.with("web", |web| {
            (web.rate, web.troubles) = (rate, Vec::from_iter(trouble))
        });
        if let Some(pin) = pin {
            let handle = stand.handle();
            handle
                .set_override("web", Manual::Pin(pin), HOUR, None, "test")
                .await
                .unwrap();
        }
        wait(20.0 * MINUTE).await;
        let found = was_safe(&stand).and(has_settled(&stand)).unwrap_err();
        assert!(found.starts_with(breach), "{breach}: {found}");
    }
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
