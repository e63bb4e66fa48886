//! Pools that share a budget, and hosts.

use std::collections::BTreeMap;

use super::plant::observation;
use super::*;
use crate::model::{Manual, Observation};

/// The most replicas that the pools ever had together, once each had been steered.
fn peak(stand: &Stand, pools: &[&str]) -> u32 {
    let mut orders: Vec<_> = pools
        .iter()
        .flat_map(|pool| stand.plant.with(pool, |pool| pool.applied.clone()))
        .collect();
    orders.sort_by(|a, b| a.at.total_cmp(&b.at));
    let mut running = BTreeMap::new();
    let total = |applied: &plant::Applied| {
        running.insert(
            applied.order.decision.pool.clone(),
            applied.order.decision.replicas,
        );
        running.values().sum()
    };
    orders.iter().map(total).max().unwrap()
}

#[tokio::test(start_paused = true)]
async fn a_budget_holds_from_the_first_decision_and_across_a_crash() {
    let text = format!(
        "budget.capacity = 40\n{}budget.priority = 1\n{}",
        pools(&["gold"]),
        pools(&["tin"])
    );
    let mut stand = Stand::start(&text).await;
    stand.plant.with("tin", |pool| pool.rate = 400.0);
    wait(10.0 * MINUTE).await;
    let replicas = |stand: &Stand| ["gold", "tin"].map(|pool| stand.plant.replicas(pool));
    let [gold, tin] = replicas(&stand);
    assert!(gold >= 11 && gold + tin == 40, "{gold} {tin}");
    assert!(has_reason(&stand.decision("tin"), ReasonCode::BudgetLimit));

    stand.crash().await;
    stand.plant.with("gold", |pool| pool.rate = 280.0);
    stand.launch().await;
    wait(3.0 * MINUTE).await;
    assert!(replicas(&stand)[0] >= 29, "{:?}", replicas(&stand));
    assert_eq!(peak(&stand, &["gold", "tin"]), 40);

    stand.reload(&pools(&["gold", "tin"])).await;
    wait(MINUTE).await;
    assert!(replicas(&stand)[1] > 40 && stand.status("tin").budget.is_none());
}

#[tokio::test(start_paused = true)]
async fn a_pool_that_was_not_steered_gets_its_share_before_it_decides() {
    let stand = Stand::start(&format!(
        "budget.capacity = 60\n{}",
        pools(&["pinned", "pushed"])
    ))
    .await;
    stand
        .handle()
        .set_override("pinned", Manual::Pin(3), 5.0 * MINUTE, None, "ann")
        .await
        .unwrap();
    wait(2.0 * MINUTE).await;
    let first = Observation {
        ready: Some(12),
        ..observation("pushed", Some(100.0))
    };
    stand.handle().push(vec![first]).await.unwrap();
    wait(4.0 * MINUTE).await;
    let counts = |pool| -> Vec<_> {
        stand.plant.with(pool, |pool| {
            pool.applied
                .iter()
                .map(|applied| applied.order.decision.replicas)
                .collect()
        })
    };
    assert!(
        counts("pushed").iter().all(|count| *count >= 11) && !counts("pushed").is_empty(),
        "{:?}",
        counts("pushed")
    );
    assert!(
        counts("pinned")
            .iter()
            .all(|count| *count == 3 || *count >= 11),
        "{:?}",
        counts("pinned")
    );
    assert!(stand.plant.replicas("pinned") >= 11);
}

#[tokio::test(start_paused = true)]
async fn replicas_stay_on_their_hosts_across_a_crash() {
    let sized = |name| {
        format!(
            "{}replica_size = {{ cpu = 2, memory = 1 }}\n",
            pools(&[name])
        )
    };
    let hosts = "placement.hosts.node = { count = 12, cpu = 10, memory = 64 }\n";
    let mut stand = Stand::start(&format!("{hosts}{}{}", sized("a"), sized("b"))).await;
    // Growing in turns mixes the pools on the hosts, as a placement from nothing would not.
    for (pool, count) in [("a", 3), ("b", 3), ("a", 8), ("b", 9), ("a", 16), ("b", 14)] {
        stand
            .handle()
            .set_override(pool, Manual::Pin(count), HOUR, None, "ann")
            .await
            .unwrap();
        wait(MINUTE).await;
    }
    let placements = |stand: &Stand| {
        ["a", "b"].map(|pool| stand.decision(pool).placement.clone().unwrap().hosts)
    };
    let (before, view) = (placements(&stand), stand.handle().hosts().unwrap());
    assert_eq!(
        view.hosts
            .iter()
            .flat_map(|host| host.replicas.values())
            .sum::<u32>(),
        30
    );

    stand.crash().await;
    stand.launch().await;
    wait(MINUTE).await;
    assert_eq!(placements(&stand), before);
    assert!(
        stand.handle().hosts().unwrap().energy_joules >= view.energy_joules
            && view.energy_joules > 0.0
    );
}
