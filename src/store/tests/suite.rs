//! What both databases must do alike.

use super::*;
use crate::store::backup::{Backup, back_up};

macro_rules! on_both {
    ($($case:ident,)*) => {
        mod sqlite {
            $(#[tokio::test]
            async fn $case() {
                let folder = tempfile::tempdir().unwrap();
                super::$case(&super::Location::Folder(folder.path().join("state"))).await;
            })*
        }

        // A dropped connection must close while `psql` blocks the test's own thread.
        #[tokio::test(flavor = "multi_thread", worker_threads = 1)]
        #[ignore = "needs PostgreSQL"]
        async fn postgresql() {
            let server = server::Postgres::start();
            $(server.sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public");
            println!("{}", stringify!($case));
            $case(&Location::Postgres(postgres_at(server.url()))).await;)*
        }
    };
}

on_both! {
    settings_outlive_the_store,
    a_stale_write_changes_nothing,
    a_checkpoint_replaces_only_its_own_pools_records,
    a_long_journal_keeps_its_order,
    an_old_fence_writes_nothing,
    the_decision_log_is_paged_and_bounded,
    messages_stay_until_they_are_consumed,
    only_pools_that_are_gone_and_old_are_forgotten,
    a_newer_format_is_refused_by_name,
    a_changed_byte_is_noticed,
    an_unreadable_record_is_kept_through_checkpoints_and_backups,
    an_unreadable_entry_hides_no_other,
    a_missing_table_is_damage,
    a_backup_brings_everything_back,
}

async fn settings_outlive_the_store(location: &Location) {
    let (store, is_new) = Store::open(location).await.unwrap();
    assert!(is_new);
    let first = put(&store, "web", 0, 1).await.unwrap();
    let other = put(&store, "it's \"odd\"; --", 0, 2).await.unwrap();
    let second = put(&store, "web", first, 3).await.unwrap();
    drop(store);

    let (store, is_new) = Store::open(location).await.unwrap();
    assert!(!is_new);
    let setting = |pool, revision, value| Setting {
        key: key(pool),
        revision,
        value: json!(value),
    };
    let all = [
        setting("it's \"odd\"; --", other, 2),
        setting("web", second, 3),
    ];
    assert_eq!(store.settings_after(0).await.unwrap(), all);
    assert_eq!(store.settings_after(other).await.unwrap(), all[1..]);
    let actors = async |pool| -> Vec<_> {
        store
            .audit(pool, None, 10)
            .await
            .unwrap()
            .items
            .into_iter()
            .map(|entry| entry.actor)
            .collect()
    };
    assert_eq!(actors(None).await, ["3", "2", "1"]);
    assert_eq!(actors(Some("web")).await, ["3", "1"]);
}

async fn a_stale_write_changes_nothing(location: &Location) {
    let store = open(location).await;
    put(&store, "web", 0, 1).await.unwrap();
    assert!(
        matches!(put(&store, "web", 0, 2).await, Err(StoreError::Conflict(present)) if present.value == 1)
    );
    assert_eq!(store.settings_after(0).await.unwrap()[0].value, 1);
    assert_eq!(store.audit(None, None, 10).await.unwrap().items.len(), 1);
}

async fn a_checkpoint_replaces_only_its_own_pools_records(location: &Location) {
    let store = open(location).await;
    let fence = lead(&store).await;
    let seen = store
        .append(fence, &batch(&[("b", "b1"), ("a", "a1")]), 9)
        .await
        .unwrap()
        .unwrap();
    store
        .append(fence, &batch(&[("a", "A2"), ("a", "a3"), ("b", "b2")]), 9)
        .await
        .unwrap();
    assert_eq!(journal(&store).await, ["b1", "A2", "a3", "b2"]);
    // The checkpoint must not take the id of the record that it replaced, or a follower would miss it.
    assert_eq!(store.journal_after(seen, Some("a")).await.unwrap().len(), 2);
}

async fn a_long_journal_keeps_its_order(location: &Location) {
    let store = open(location).await;
    let numbers: Vec<_> = (0..700).map(|number: u32| number.to_string()).collect();
    let records: Vec<_> = numbers
        .iter()
        .map(|number| ("web", number.as_str()))
        .collect();
    store
        .append(lead(&store).await, &batch(&records), 9)
        .await
        .unwrap();
    assert_eq!(journal(&store).await, numbers);
}

async fn an_old_fence_writes_nothing(location: &Location) {
    let store = open(location).await;
    let (old, new) = (lead(&store).await, lead(&store).await);
    assert!(new > old);
    assert_eq!(
        store.append(old, &batch(&[("web", "old")]), 9).await,
        Err(StoreError::Fenced)
    );
    store
        .append(new, &batch(&[("web", "new")]), 9)
        .await
        .unwrap();
    assert_eq!(journal(&store).await, ["new"]);
}

async fn the_decision_log_is_paged_and_bounded(location: &Location) {
    let store = open(location).await;
    let fence = lead(&store).await;
    let decisions = (1..=8)
        .map(|replicas| decision("web", replicas))
        .chain([decision("other", 99)]);
    let batch = Batch {
        decisions: decisions.map(Arc::new).collect(),
        ..batch(&[("web", "Checkpoint")])
    };
    store.append(fence, &batch, 5).await.unwrap();
    let replicas = |page: &Page<LoggedDecision>| -> Vec<_> {
        page.items
            .iter()
            .map(|entry| entry.decision.replicas)
            .collect()
    };
    let first = store.decisions("web", None, 3).await.unwrap();
    let second = store.decisions("web", first.next, 2).await.unwrap();
    assert_eq!(
        (replicas(&first), replicas(&second), second.next),
        (vec![8, 7, 6], vec![5, 4], None)
    );
    assert_eq!(
        (first.items[0].fence, &first.items[0].decision),
        (fence, &decision("web", 8))
    );
    assert_eq!(
        replicas(
            &store
                .decisions("other", Some(u64::MAX), usize::MAX)
                .await
                .unwrap()
        ),
        [99]
    );
}

async fn messages_stay_until_they_are_consumed(location: &Location) {
    let store = open(location).await;
    store.post(b"one").await.unwrap();
    store.post(b"two").await.unwrap();
    let inbox = store.inbox().await.unwrap();
    assert_eq!(
        (&inbox[0].1[..], &inbox[1].1[..]),
        (&b"one"[..], &b"two"[..])
    );
    let consume = Batch {
        consumed: vec![inbox[0].0],
        ..Batch::default()
    };
    store.append(lead(&store).await, &consume, 9).await.unwrap();
    assert_eq!(store.inbox().await.unwrap(), inbox[1..]);
}

async fn only_pools_that_are_gone_and_old_are_forgotten(location: &Location) {
    let store = open(location).await;
    let fence = lead(&store).await;
    let mut batch = batch(&[("gone", "gone"), ("used", "used"), ("recent", "recent")]);
    batch.records[2].time = timestamp(3e9);
    store.append(fence, &batch, 9).await.unwrap();
    put(&store, "gone", 0, 1).await.unwrap();
    assert_eq!(
        store
            .tidy(fence, timestamp(2e9), |pool| pool == "used")
            .await
            .unwrap(),
        ["gone"]
    );
    assert_eq!(journal(&store).await, ["used", "recent"]);
    assert_eq!(store.settings_after(0).await.unwrap().len(), 1);
    assert_eq!(store.audit(None, None, 9).await.unwrap().items.len(), 1);
}

async fn a_newer_format_is_refused_by_name(location: &Location) {
    let store = open(location).await;
    run_sql(
        &store,
        "UPDATE provisiond_meta SET format = 999, written_by = '7.3.1'",
    )
    .await;
    let newer = StoreError::Newer {
        written_by: "7.3.1".to_owned(),
        format: 999,
    };
    assert_eq!(
        store.claim(&candidate("me", None), None).await,
        Err(newer.clone())
    );
    drop(store);
    assert_eq!(refusal(location).await, newer);
    assert!(newer.to_string().contains("provisiond 7.3.1"));
}

async fn a_changed_byte_is_noticed(location: &Location) {
    let store = open(location).await;
    store
        .append(lead(&store).await, &batch(&[("web", "data")]), 9)
        .await
        .unwrap();
    put(&store, "web", 0, 1).await.unwrap();
    let sql::Value::Bytes(mut bytes) = sql::sealed(b"1") else {
        unreachable!()
    };
    bytes[0] = b'2';
    let spoil = |table| {
        sql::sql(
            format!("UPDATE provisiond_{table} SET data = $1"),
            [sql::Value::Bytes(bytes.clone())],
        )
    };
    store
        .transact(Lane::Write, vec![spoil("journal"), spoil("settings")])
        .await
        .unwrap();
    assert!(matches!(
        store.settings_after(0).await,
        Err(StoreError::Damaged(_))
    ));
    assert_eq!(store.journal_after(0, None).await.unwrap()[0].data, None);

    let folder = tempfile::tempdir().unwrap();
    assert!(matches!(
        back_up(location, &folder.path().join("backup")).await,
        Err(StoreError::Damaged(_))
    ));
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0);
}

async fn an_unreadable_record_is_kept_through_checkpoints_and_backups(location: &Location) {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("backup.db");
    let store = open(location).await;
    let fence = lead(&store).await;
    let records = batch(&[
        ("web", "one"),
        ("web", "two"),
        (HOSTS, "hosts"),
        ("web", "sound"),
    ]);
    let last = store.append(fence, &records, 9).await.unwrap().unwrap();
    let spoil = format!("UPDATE provisiond_journal SET data = 'spoilt' WHERE id < {last}");
    run_sql(&store, &spoil).await;
    assert_eq!(back_up(location, &file).await.unwrap().damaged_records, 3);

    let spoilt = [(3, "first"), (2, "second"), (1, "third")]
        .map(|(back, cause)| (last - back, cause.to_owned()));
    let time = timestamp(2e9);
    assert_eq!(
        store.set_aside(fence - 1, time, &spoilt).await,
        Err(StoreError::Fenced)
    );
    for _ in 0..2 {
        store.set_aside(fence, time, &spoilt).await.unwrap();
    }
    assert_eq!(journal(&store).await, ["sound"]);
    store
        .append(fence, &batch(&[("web", "Checkpoint")]), 9)
        .await
        .unwrap();
    store.tidy(fence, timestamp(9e9), |_| false).await.unwrap();
    assert_eq!(back_up(location, &file).await.unwrap().damaged_records, 0);
    run_sql(&store, "DELETE FROM provisiond_set_aside").await;
    drop(store);

    let backup = Backup::open(&file).await.unwrap();
    backup.restore(location, &audit("", "")).await.unwrap();
    let store = open(location).await;
    let entry = |pool: Option<&str>, records, cause: &str| SetAside {
        pool: pool.map(str::to_owned),
        records,
        time,
        cause: cause.to_owned(),
    };
    assert_eq!(
        store.set_aside_since(time).await.unwrap(),
        [entry(None, 1, "third"), entry(Some("web"), 2, "second")]
    );
    assert_eq!(
        store.set_aside_since(timestamp(2e9 + 1.0)).await.unwrap(),
        []
    );
    let data = rows(&store, "SELECT data FROM provisiond_set_aside").await;
    assert_eq!(
        data,
        vec![Row(vec![sql::Value::Bytes(b"spoilt".to_vec())]); 3]
    );
}

async fn an_unreadable_entry_hides_no_other(location: &Location) {
    let store = open(location).await;
    let logged = Batch {
        decisions: (1..=4)
            .map(|replicas| Arc::new(decision("web", replicas)))
            .collect(),
        ..Batch::default()
    };
    store.append(lead(&store).await, &logged, 9).await.unwrap();
    let later = "UPDATE provisiond_decisions SET decision = replace(decision, 'no_data', 'sunspots') WHERE id = 3";
    run_sql(&store, later).await;
    if store.kind() == "sqlite" {
        run_sql(
            &store,
            "UPDATE provisiond_decisions SET decision = CAST(x'ff' AS TEXT) WHERE id = 2",
        )
        .await;
    } else {
        run_sql(
            &store,
            "UPDATE provisiond_decisions SET decision = '{' WHERE id = 2",
        )
        .await;
    }
    let first = store.decisions("web", None, 2).await.unwrap();
    let second = store.decisions("web", first.next, 2).await.unwrap();
    for (page, replicas) in [(first, 4), (second, 1)] {
        let read: Vec<_> = page
            .items
            .iter()
            .map(|entry| entry.decision.replicas)
            .collect();
        assert_eq!((read, page.unreadable), (vec![replicas], 1));
    }
}

async fn a_missing_table_is_damage(location: &Location) {
    run_sql(&open(location).await, "DROP TABLE provisiond_meta").await;
    assert!(matches!(refusal(location).await, StoreError::Damaged(_)));
}

async fn a_backup_brings_everything_back(location: &Location) {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("backup.db");
    let store = open(location).await;
    let revision = put(&store, "web", 0, 1).await.unwrap();
    let saved = Batch {
        decisions: vec![Arc::new(decision("web", 7))],
        ..batch(&[("web", "Saved"), ("web", "also")])
    };
    store.append(lead(&store).await, &saved, 9).await.unwrap();
    let contents = back_up(location, &file).await.unwrap();
    assert_eq!(
        (contents.pools, contents.decisions, contents.audit_entries),
        (1, 1, 1)
    );
    put(&store, "web", revision, 2).await.unwrap();
    let fence = lead(&store).await;
    store
        .append(fence, &batch(&[("web", "Later")]), 9)
        .await
        .unwrap();
    drop(store);

    Backup::open(&file)
        .await
        .unwrap()
        .restore(location, &audit("web", "restorer"))
        .await
        .unwrap();
    let store = open(location).await;
    assert_eq!(store.settings_after(0).await.unwrap()[0].value, 1);
    assert_eq!(
        store.decisions("web", None, 9).await.unwrap().items[0]
            .decision
            .replicas,
        7
    );
    assert_eq!(
        store.audit(None, None, 9).await.unwrap().items[0].actor,
        "restorer"
    );
    let next = lead(&store).await;
    assert!(next > fence);
    store
        .append(next, &batch(&[("web", "after")]), 9)
        .await
        .unwrap();
    assert_eq!(journal(&store).await, ["Saved", "also", "after"]);
    assert!(put(&store, "web", revision, 3).await.unwrap() > revision);
}
