//! One behaviour of the loop at a time.

use super::plant::observation;
use super::*;
use crate::model::{Manual, Observation, Sla};
use crate::store::AuditAction;

#[tokio::test(start_paused = true)]
async fn after_a_crash_the_daemon_decides_as_if_it_had_never_stopped() {
    let decisions = async |crashes: bool| {
        let mut stand = Stand::start(&pools(&["web"])).await;
        for rate in [100.0, 160.0, 220.0, 90.0] {
            wait(6.0 * MINUTE).await;
            stand.plant.with("web", |web| web.rate = rate);
        }
        // The pool is now holding replicas that the load no longer needs.
        wait(50.0).await;
        if crashes {
            stand.crash().await;
            wait(9.99).await;
            stand.launch().await;
        }
        wait(30.0 * MINUTE + 1.0 - stand.plant.elapsed()).await;
        let applied = stand.plant.with("web", |web| web.applied.clone());
        let replicas: Vec<_> = applied
            .iter()
            .map(|applied| applied.order.decision.replicas)
            .collect();
        (
            replicas,
            stand.handle().series("web", HOUR).await.unwrap().load,
        )
    };
    assert_eq!(decisions(true).await, decisions(false).await);
}

#[tokio::test(start_paused = true)]
async fn a_hanging_source_or_executor_delays_no_other_pool() {
    let stand = Stand::start(&pools(&["blind", "lame", "well"])).await;
    wait(5.0 * MINUTE).await;
    let held = stand.plant.replicas("blind");
    stand.plant.with("blind", |pool| {
        (pool.troubles, pool.readings) = (vec![Trouble::SourceHangs], 0)
    });
    stand
        .plant
        .with("lame", |pool| pool.troubles = vec![Trouble::ExecutorHangs]);
    wait(10.0 * MINUTE).await;

    let times: Vec<_> = stand.plant.with("well", |pool| {
        pool.applied.iter().map(|applied| applied.at).collect()
    });
    assert!(
        times[1..]
            .windows(2)
            .all(|pair| (pair[1] - pair[0] - 15.0).abs() < 0.01),
        "{times:?}"
    );
    assert!(times.len() >= 60);
    assert_eq!(stand.handle().status().control_loop.late_ticks, 0);

    let blind = stand.status("blind");
    assert!(
        !blind.source.healthy && blind.source.faults[0].contains("no answer"),
        "{blind:?}"
    );
    assert!(stand.plant.replicas("blind") >= held);
    let readings = stand.plant.with("blind", |pool| pool.readings);
    assert!(
        (10..=14).contains(&readings),
        "{readings} readings in 40 ticks"
    );
    assert_eq!(
        stand.status("lame").executors[0].state,
        ExecutorState::Failed
    );
    assert!(has_reason(
        &stand.decision("lame"),
        ReasonCode::ExecutorFailed
    ));

    stand.plant.with("blind", |pool| pool.troubles.clear());
    wait(75.0).await;
    assert!(stand.status("blind").source.healthy);
}

#[tokio::test(start_paused = true)]
async fn a_pusher_that_goes_quiet_leaves_the_pool_holding() {
    let stand = Stand::start(&pools(&["pushed"])).await;
    for _ in 0..20 {
        assert_eq!(
            stand
                .handle()
                .push(vec![observation("pushed", Some(200.0))])
                .await
                .unwrap()
                .accepted,
            1
        );
        wait(15.0).await;
    }
    let replicas = stand.plant.replicas("pushed");
    assert!(replicas > 20 && stand.status("pushed").source.healthy);
    wait(HOUR).await;
    assert!(
        has_reason(&stand.decision("pushed"), ReasonCode::StaleData)
            && !stand.status("pushed").source.healthy
    );
    assert!(stand.plant.replicas("pushed") >= replicas);
}

#[tokio::test(start_paused = true)]
async fn a_batch_with_a_wrong_name_is_refused_whole_and_a_repeat_alone() {
    let stand = Stand::start(&pools(&["pushed"])).await;
    let handle = stand.handle();
    let good = Observation {
        time: Some(handle.now()),
        ..observation("pushed", Some(1.0))
    };
    let (place, refusal) = handle
        .push(vec![good.clone(), observation("pushd", None)])
        .await
        .unwrap_err();
    assert!(
        place == 1 && refusal.to_string().contains("did you mean `pushed`"),
        "{refusal}"
    );
    let pushed = handle.push(vec![good.clone(), good]).await.unwrap();
    assert_eq!((pushed.accepted, pushed.rejected[0].0), (1, 1));
}

#[tokio::test(start_paused = true)]
async fn overrides_and_grants_survive_a_crash_and_then_expire() {
    let mut stand = Stand::start(&pools(&["capped", "paused", "pinned"])).await;
    wait(5.0 * MINUTE).await;
    let (handle, paused_at) = (stand.handle(), stand.plant.replicas("paused"));
    handle
        .set_grant("capped", 5, 600.0, "arbiter")
        .await
        .unwrap();
    handle
        .set_override("paused", Manual::Pause, 600.0, None, "ann")
        .await
        .unwrap();
    handle
        .set_override("pinned", Manual::Pin(3), 600.0, None, "ann")
        .await
        .unwrap();
    drop(handle);
    stand.plant.with("paused", |pool| pool.rate = 300.0);
    stand.crash().await;
    stand.launch().await;
    wait(9.0 * MINUTE).await;
    let replicas = || ["capped", "paused", "pinned"].map(|pool| stand.plant.replicas(pool));
    assert_eq!(replicas(), [5, paused_at, 3]);
    wait(90.0).await;
    assert!(
        replicas()
            .iter()
            .zip([11, 31, 11])
            .all(|(replicas, needed)| *replicas >= needed),
        "{:?}",
        replicas()
    );
    assert!(stand.status("pinned").manual.is_none() && stand.status("capped").grant.is_none());
}

#[tokio::test(start_paused = true)]
async fn an_sla_from_the_api_wins_over_the_file_until_it_is_deleted() {
    let mut stand = Stand::start(&pools(&["web"])).await;
    let (handle, own) = (stand.handle(), Sla::new(0.7, 0.9));
    let first = handle.sla("web", "page", None).unwrap().version;
    let set = handle
        .set_sla(
            "web",
            "page",
            None,
            Some(own),
            Some(vec![first.clone()]),
            "ann",
        )
        .await
        .unwrap();
    let stale = handle
        .set_sla("web", "page", None, None, Some(vec![first]), "bob")
        .await;
    assert_eq!(
        stale,
        Err(Refusal::VersionMismatch {
            current: set.version
        })
    );

    stand.reload(&pools(&["web"]).replace("'1s'", "'2s'")).await;
    let sla = handle.sla("web", "page", None).unwrap();
    assert_eq!(
        (sla.sla, sla.origin, sla.file),
        (Some(own), SlaOrigin::Api, Some(Sla::new(2.0, 0.95)))
    );
    handle
        .set_sla("web", "page", None, None, None, "bob")
        .await
        .unwrap();
    assert_eq!(stand.status("web").settings.classes[0].sla, sla.file);

    let trail = handle.audit(None, None, 10).await.unwrap().items;
    let actions: Vec<_> = trail.iter().map(|entry| entry.action).collect();
    assert_eq!(
        actions,
        [
            AuditAction::DeleteSla,
            AuditAction::Reload,
            AuditAction::SetSla
        ]
    );
    let within =
        |value: &Option<serde_json::Value>| value.as_ref().unwrap()["within"].as_f64().unwrap();
    assert_eq!(
        (
            trail[0].actor.as_str(),
            within(&trail[0].before),
            within(&trail[0].after)
        ),
        ("bob", 0.7, 2.0)
    );
}

#[tokio::test(start_paused = true)]
async fn a_removed_pool_is_left_alone_and_remembers_when_it_comes_back() {
    let mut stand = Stand::start(&pools(&["gone", "kept"])).await;
    wait(10.0 * MINUTE).await;
    stand.reload(&pools(&["kept"])).await;
    let activity = |stand: &Stand| {
        stand
            .plant
            .with("gone", |pool| (pool.readings, pool.applied.len()))
    };
    let before = activity(&stand);
    wait(10.0 * MINUTE).await;
    assert_eq!(activity(&stand), before);
    assert!(stand.handle().pool("gone").is_err());

    stand.reload(&pools(&["gone", "kept"])).await;
    assert!(
        stand
            .handle()
            .series("gone", HOUR)
            .await
            .unwrap()
            .time
            .len()
            > 38
    );
    assert_eq!(activity(&stand).0, before.0 + 1);
}

#[tokio::test(start_paused = true)]
async fn a_reload_that_needs_a_restart_changes_nothing() {
    let mut stand = Stand::start(&pools(&["web"])).await;
    stand
        .reload(&format!("state.path = 'elsewhere'\n{}", pools(&["other"])))
        .await;
    assert!(
        stand
            .handle()
            .status()
            .reload
            .error
            .unwrap()
            .contains("[state]")
    );
    assert!(stand.handle().pool("web").is_ok());
}

#[tokio::test(start_paused = true)]
async fn the_log_holds_changes_and_an_hourly_sign_of_life() {
    let stand = Stand::start(&pools(&["web"])).await;
    stand
        .handle()
        .set_override("web", Manual::Pin(20), 9.0 * HOUR, None, "ann")
        .await
        .unwrap();
    wait(10.0 * MINUTE).await;
    let entries = async || {
        stand
            .handle()
            .decisions("web", None, 100)
            .await
            .unwrap()
            .items
    };
    let settled = entries().await.len();
    wait(2.0 * HOUR).await;
    assert_eq!(entries().await.len(), settled + 2);
    stand
        .handle()
        .set_override("web", Manual::Pin(21), HOUR, None, "ann")
        .await
        .unwrap();
    wait(16.0).await;
    assert_eq!(entries().await[0].decision.replicas, 21);
}

#[tokio::test(start_paused = true)]
async fn only_a_long_absence_is_filled_from_the_source() {
    let mut stand = Stand::start(&pools(&["old"])).await;
    for absence in [5.0 * MINUTE, 5.0 * HOUR] {
        wait(MINUTE).await;
        stand.crash().await;
        wait(absence).await;
        stand.launch().await;
    }
    wait(20.0).await;
    let gaps = stand.plant.with("old", |pool| pool.gaps_asked.clone());
    assert!(
        gaps.len() == 1 && (gaps[0] - 5.0 * HOUR).abs() < MINUTE,
        "{gaps:?}"
    );
    let basis = &stand.handle().outlook("old").await.unwrap().basis;
    assert!(basis.contains("29 hours of history"), "{basis}");
}
