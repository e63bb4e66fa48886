//! Every release must read the state of every earlier one. A file in `fixtures/` never changes.
//!
//! After raising the format, add its fixture with
//! `PROVISIOND_NEW_FIXTURE=src/daemon/tests/fixtures/format-N.db cargo test --lib formats`.

use std::path::Path;

use serde_json::json;

use super::*;
use crate::model::units::DAY;
use crate::model::{Manual, Observation, Sla};
use crate::store::backup::back_up;

const LIFE: f64 = 40.0 * MINUTE + 5.0;

/// Pools of the other kinds, told of every field that an observation has.
const PUSHED: &str = "
    [pools.pushed-groups]
    allocation = 'dedicated'
    replica_size = { cpu = 0.1, memory = 0.1 }
    classes.page = { service_time = '100ms', sla = { within = '1s', probability = 0.9 } }
    classes.pay = { service_time = '100ms', sla = { within = '2s', probability = 0.9, window = '5m' } }
    [pools.pushed-users]
    replica_size = { cpu = 0.1, memory = 0.1 }
    classes.page = { service_time = '100ms', sla = { within = '1s', probability = 0.9 } }
    sessions = { think_time = '10s', requests_per_session = 2, blocking_probability = 0.01 }
";

fn pushed() -> Vec<Observation> {
    let class = json!({
        "arrival_rate": 4, "service_time": 0.25, "response_time": 0.3, "attainment": 0.96, "in_flight": 1,
        "response_histogram": [{"within": 0.5, "share": 0.8}, {"within": 1, "share": 0.96}],
    });
    let batch = json!([
        {"pool": "pushed-groups", "classes": {"page": class, "pay": class}, "groups": {"pay": {"ready": 3}}},
        {"pool": "pushed-users", "classes": {"page": class}, "ready": 4},
    ]);
    serde_json::from_value(batch).unwrap()
}

fn file() -> String {
    let hosts =
        "placement.hosts.node = { count = 8, cpu = 16, memory = 64 }\nbudget.capacity = 70\n";
    format!(
        "{hosts}{}replica_size = {{ cpu = 2, memory = 4 }}\n{PUSHED}",
        pools(&["pinned", "web"])
    )
}

/// Leaves every kind of record behind.
async fn write_state(to: &Path) {
    let stand = Stand::start(&file()).await;
    let handle = stand.handle();
    handle
        .set_sla("web", "page", None, Some(Sla::new(0.8, 0.9)), None, "ann")
        .await
        .unwrap();
    handle
        .set_override(
            "pinned",
            Manual::Pin(7),
            DAY,
            Some("a migration".to_owned()),
            "ann",
        )
        .await
        .unwrap();
    handle.set_grant("web", 45, DAY, "arbiter").await.unwrap();
    stand.plant.with("pinned", |pool| {
        pool.troubles = vec![Trouble::ExecutorFails]
    });
    stand.plant.with("web", |pool| pool.rate = 200.0);
    while stand.plant.elapsed() < LIFE - 15.0 {
        assert_eq!(handle.push(pushed()).await.unwrap().accepted, 2);
        wait(15.0).await;
    }
    wait(LIFE - stand.plant.elapsed()).await;
    back_up(&stand.config().state.location, to).await.unwrap();
}

async fn assert_steers_on_from(state: &Path) {
    let mut stand = Stand::new(&file());
    std::fs::create_dir(stand.folder.path().join("state")).unwrap();
    std::fs::copy(state, stand.folder.path().join("state/provisiond.db")).unwrap();
    // Without a source, all that the daemon knows comes from the state.
    stand
        .plant
        .with("web", |pool| pool.troubles = vec![Trouble::SourceRefuses]);
    wait(LIFE + 5.0).await;
    stand.launch().await;
    wait(20.0).await;

    let (handle, web) = (stand.handle(), stand.status("web"));
    assert_eq!(handle.status().store.set_aside, []);
    assert_eq!(web.slas["page"].sla, Some(Sla::new(0.8, 0.9)));
    assert_eq!(web.grant.as_ref().unwrap().replicas, 45);
    assert_eq!(
        stand
            .status("pinned")
            .manual
            .as_ref()
            .unwrap()
            .reason
            .as_deref(),
        Some("a migration")
    );
    assert_eq!(stand.plant.replicas("pinned"), 7);
    // 200 requests a second of 200 ms each are a load of 40, on replicas of two servers.
    assert!(stand.plant.replicas("web") > 20, "{web:#?}");
    let hour_ahead = handle
        .outlook("web")
        .await
        .unwrap()
        .points
        .iter()
        .find(|point| point.time > handle.now() + Duration::from_secs(3_600))
        .unwrap()
        .load;
    assert!((hour_ahead - 40.0).abs() < 4.0, "{hour_ahead}");
    assert!(handle.series("web", HOUR).await.unwrap().time.len() >= 160);
    assert_eq!(handle.audit(None, None, 9).await.unwrap().items.len(), 3);
    let log = handle.decisions("web", None, 99).await.unwrap().items;
    assert!(log.last().unwrap().decision.time < handle.now() - Duration::from_secs(2_400));
    assert!(handle.hosts().unwrap().energy_joules > 1e5);
    for (pool, class) in [("pushed-groups", "pay"), ("pushed-users", "page")] {
        let learnt = &stand.status(pool).state.classes[class];
        assert!((learnt.service_time - 0.25).abs() < 0.01, "{learnt:?}");
        assert!(
            (learnt.attainment.unwrap() - 0.96).abs() < 1e-9,
            "{learnt:?}"
        );
    }
    assert_eq!(
        stand.status("pushed-groups").state.classes["pay"].windows_met,
        Some(1.0)
    );
}

#[tokio::test(start_paused = true)]
async fn this_release_reads_what_it_writes() {
    let folder = tempfile::tempdir().unwrap();
    let state = std::env::var_os("PROVISIOND_NEW_FIXTURE")
        .map_or(folder.path().join("state.db"), Into::into);
    write_state(&state).await;
    assert_steers_on_from(&state).await;
}

#[tokio::test(start_paused = true)]
async fn every_stored_format_is_still_read() {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/daemon/tests/fixtures");
    for format in 1..=crate::store::schema::FORMAT {
        assert_steers_on_from(&fixtures.join(format!("format-{format}.db"))).await;
    }
}
