//! A record that cannot be read costs one pool what it held, and nothing more.

use rusqlite::Connection;

use super::*;
use crate::model::units::DAY;

fn database(stand: &Stand) -> Connection {
    Connection::open(stand.folder.path().join("state/provisiond.db")).unwrap()
}

/// Changes the pool's last record, checksum and all, and gives what it then is.
fn spoil(stand: &Stand, pool: &str, change: fn(&mut [u8])) -> Vec<u8> {
    let database = database(stand);
    let select = "SELECT id, data FROM provisiond_journal WHERE pool = ?1 ORDER BY id DESC";
    let (id, mut data): (i64, Vec<u8>) = database
        .query_row(select, [pool], |row| Ok((row.get(0)?, row.get(1)?)))
        .unwrap();
    change(&mut data);
    let update = "UPDATE provisiond_journal SET data = ?2 WHERE id = ?1";
    database
        .execute(update, rusqlite::params![id, data])
        .unwrap();
    data
}

fn flip_a_bit(record: &mut [u8]) {
    record[9] ^= 1;
}

fn seal_again(record: &mut [u8]) {
    let (content, sum) = record.split_last_chunk_mut().unwrap();
    *sum = crc32fast::hash(content).to_le_bytes();
}

fn unknown_kind(record: &mut [u8]) {
    record[0] = b'x';
    seal_again(record);
}

fn unknown_reason(record: &mut [u8]) {
    // In CBOR, `d` and `h` start texts of four and eight bytes.
    let (known, unknown) = (b"dcodehload_now", b"dcodehsunspots");
    let at = record.windows(known.len()).position(|part| part == known);
    record[at.unwrap()..][..known.len()].copy_from_slice(unknown);
    seal_again(record);
}

fn newer_model(record: &mut [u8]) {
    let mut model = &record[1..];
    ciborium::from_reader::<ciborium::Value, _>(&mut model).unwrap();
    let start = record.len() - model.len();
    record[start] = 200;
    seal_again(record);
}

fn kept(stand: &Stand) -> Vec<Vec<u8>> {
    let database = database(stand);
    let mut select = database
        .prepare("SELECT data FROM provisiond_set_aside")
        .unwrap();
    let rows = select.query_map([], |row| row.get(0)).unwrap();
    rows.map(Result::unwrap).collect()
}

fn warnings(stand: &Stand) -> Vec<SetAside> {
    stand.handle().status().store.set_aside
}

async fn charted_ticks(stand: &Stand, pool: &str) -> usize {
    stand.handle().series(pool, HOUR).await.unwrap().time.len()
}

#[tokio::test(start_paused = true)]
async fn whatever_is_wrong_with_a_checkpoint_it_is_kept_and_only_its_pool_relearns() {
    let faults: [(fn(&mut _), _, _); 4] = [
        (flip_a_bit, "checksum", false),
        (unknown_kind, "unknown kind", false),
        (unknown_reason, "sunspots", false),
        (newer_model, "200", true),
    ];
    for (fault, cause, keeps_charts) in faults {
        let mut stand = Stand::start(&pools(&["hit", "spared"])).await;
        wait(10.0 * MINUTE).await;
        stand.stop().await;
        let (record, running) = (spoil(&stand, "hit", fault), stand.plant.replicas("hit"));
        for pool in ["hit", "spared"] {
            stand
                .plant
                .with(pool, |pool| pool.troubles = vec![Trouble::SourceRefuses]);
        }
        stand.launch().await;
        wait(20.0).await;

        let [warning] = &warnings(&stand)[..] else {
            panic!("{cause}: {:?}", warnings(&stand));
        };
        assert_eq!((warning.pool.as_deref(), warning.records), (Some("hit"), 1));
        assert!(warning.cause.contains(cause), "{warning:?}");
        assert!(stand.status("spared").state.observed_at.is_some());
        assert!(charted_ticks(&stand, "spared").await >= 40);
        assert_eq!(charted_ticks(&stand, "hit").await >= 40, keeps_charts);
        // Knowing nothing, it leaves the replicas alone.
        assert!(has_reason(&stand.decision("hit"), ReasonCode::NoData));
        assert_eq!(stand.plant.replicas("hit"), running);

        stand.plant.with("hit", |pool| {
            (pool.rate, pool.troubles) = (300.0, Vec::new())
        });
        wait(2.0 * MINUTE).await;
        // 300 requests a second of 200 ms each keep 30 replicas of two servers busy.
        assert!(stand.plant.replicas("hit") > 30);
        assert_eq!(kept(&stand), [record]);
    }
}

#[tokio::test(start_paused = true)]
async fn the_warning_outlasts_restarts_for_a_week_and_the_record_for_ever() {
    let mut stand = Stand::start(&pools(&["web"])).await;
    wait(MINUTE).await;
    stand.stop().await;
    let record = spoil(&stand, "web", flip_a_bit);
    for (absence, warned) in [(0.0, vec![1]), (6.9 * DAY, vec![1]), (0.2 * DAY, vec![])] {
        wait(absence).await;
        stand.launch().await;
        let counts: Vec<_> = warnings(&stand).iter().map(|entry| entry.records).collect();
        assert_eq!(counts, warned);
        stand.crash().await;
    }
    assert_eq!(kept(&stand), [record]);
}

#[tokio::test(start_paused = true)]
async fn a_pool_that_lost_its_model_reads_its_history_before_it_decides() {
    let mut stand = Stand::start(&pools(&["old"])).await;
    wait(MINUTE).await;
    stand.stop().await;
    spoil(&stand, "old", newer_model);
    let orders = stand.plant.with("old", |pool| pool.applied.len());
    stand.launch().await;
    wait(20.0).await;
    let first = stand
        .plant
        .with("old", |pool| pool.applied[orders].order.decision.clone());
    let reasons: Vec<_> = first.reasons.iter().map(ToString::to_string).collect();
    assert!(
        reasons.join(" ").contains("24 hours of history"),
        "{reasons:?}"
    );
}

#[tokio::test(start_paused = true)]
async fn an_unreadable_event_costs_only_itself() {
    let mut stand = Stand::start(&pools(&["web"])).await;
    wait(MINUTE).await;
    stand.stop().await;
    stand.launch().await;
    wait(2.0 * MINUTE + 2.0).await;
    stand.crash().await;
    let record = spoil(&stand, "web", flip_a_bit);
    assert_eq!(record[0], b'e');
    stand
        .plant
        .with("web", |pool| pool.troubles = vec![Trouble::SourceRefuses]);
    stand.launch().await;
    assert_eq!(
        stand.status("web").state.classes["page"].arrival_rate,
        Some(100.0)
    );
    assert!(charted_ticks(&stand, "web").await >= 11);
    assert_eq!(kept(&stand), [record]);
}

#[tokio::test(start_paused = true)]
async fn a_pool_that_comes_back_to_an_unreadable_record_does_not_refuse_the_reload() {
    let mut stand = Stand::start(&pools(&["back", "web"])).await;
    wait(MINUTE).await;
    stand.reload(&pools(&["web"])).await;
    let record = spoil(&stand, "back", unknown_kind);
    stand.reload(&pools(&["back", "web"])).await;
    assert_eq!(stand.handle().status().reload.error, None);
    assert_eq!(stand.handle().set_aside()[0].pool.as_deref(), Some("back"));
    assert_eq!(kept(&stand), [record]);
    stand.reload(&pools(&["web"])).await;
    assert_eq!(stand.handle().set_aside(), []);
}

#[tokio::test(start_paused = true)]
async fn without_the_hosts_record_the_counters_start_again_and_replicas_stay_put() {
    let hosts = "placement.hosts.node = { count = 8, cpu = 16, memory = 64 }";
    let size = "replica_size = { cpu = 2, memory = 4 }";
    let mut stand = Stand::start(&format!("{hosts}\n{}{size}", pools(&["web"]))).await;
    wait(20.0 * MINUTE).await;
    let placed = |stand: &Stand| stand.decision("web").placement.clone().unwrap().hosts;
    let energy = |stand: &Stand| stand.handle().hosts().unwrap().energy_joules;
    let before = (placed(&stand), energy(&stand));
    stand.stop().await;
    let record = spoil(&stand, crate::store::HOSTS, flip_a_bit);
    stand.launch().await;
    wait(20.0).await;
    assert_eq!(placed(&stand), before.0);
    assert!(energy(&stand) < before.1 / 10.0);
    assert_eq!(warnings(&stand)[0].pool, None);
    assert_eq!(kept(&stand), [record]);
}
