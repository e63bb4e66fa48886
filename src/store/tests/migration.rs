//! From format 1, as the release that wrote it left it, to this one.

use std::path::{Path, PathBuf};

use super::*;
use crate::store::backup::{Backup, back_up};

fn format_1(folder: &Path) -> PathBuf {
    let file = folder.join("format-1.db");
    std::fs::write(
        &file,
        include_bytes!("../../daemon/tests/fixtures/format-1.db"),
    )
    .unwrap();
    file
}

async fn restore(file: &Path, location: &Location) -> Result<(), StoreError> {
    let backup = Backup::open(file).await?;
    backup.restore(location, &audit("", "")).await.map(drop)
}

async fn format_of(store: &Store) -> u64 {
    rows(store, "SELECT format FROM provisiond_meta").await[0]
        .number(0)
        .unwrap()
}

async fn inspect(location: &Location) -> Store {
    Store::inspect(location).await.unwrap().unwrap()
}

async fn contents(store: &Store) -> Vec<Vec<Row>> {
    let mut tables = Vec::new();
    for table in [
        "settings",
        "journal",
        "decisions",
        "audit WHERE kind <> 'other'",
    ] {
        tables.push(
            rows(
                store,
                &format!("SELECT * FROM provisiond_{table} ORDER BY 1"),
            )
            .await,
        );
    }
    assert!(tables.iter().all(|rows| !rows.is_empty()));
    tables
}

async fn only_a_daemon_migrates_and_it_changes_no_row(location: &Location) {
    let folder = tempfile::tempdir().unwrap();
    let (old, copy) = (format_1(folder.path()), folder.path().join("backup.db"));
    let written = contents(&sqlite::open_file(&old, None).await.unwrap()).await;
    restore(&old, location).await.unwrap();
    back_up(location, &copy).await.unwrap();
    assert_eq!(
        format_of(&sqlite::open_file(&copy, None).await.unwrap()).await,
        1
    );
    assert_eq!(format_of(&inspect(location).await).await, 1);

    // A migration that fails half-way leaves a state that the old release still opens.
    run_sql(
        &inspect(location).await,
        "ALTER TABLE provisiond_meta ADD stop BIGINT DEFAULT 0 CHECK (format = 1 OR stop = 1)",
    )
    .await;
    refusal(location).await;
    assert_eq!(format_of(&inspect(location).await).await, 1);
    run_sql(
        &inspect(location).await,
        "ALTER TABLE provisiond_meta DROP stop",
    )
    .await;

    for _ in 0..2 {
        let (store, is_new) = Store::open(location).await.unwrap();
        assert_eq!((format_of(&store).await, is_new), (schema::FORMAT, false));
        assert!(contents(&store).await == written);
        assert_eq!(store.set_aside_since(timestamp(0.0)).await.unwrap(), []);
    }

    // A backup from before the upgrade still restores over the migrated state.
    restore(&copy, location).await.unwrap();
    assert!(contents(&open(location).await).await == written);
}

#[tokio::test]
async fn on_sqlite() {
    let folder = tempfile::tempdir().unwrap();
    only_a_daemon_migrates_and_it_changes_no_row(&Location::Folder(folder.path().to_owned())).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn on_postgresql() {
    let server = server::Postgres::start();
    only_a_daemon_migrates_and_it_changes_no_row(&Location::Postgres(postgres_at(server.url())))
        .await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_refused_restore_migrates_nothing_and_many_daemons_migrate_once() {
    let (server, folder) = (server::Postgres::start(), tempfile::tempdir().unwrap());
    let location = Location::Postgres(postgres_at(server.url()));
    restore(&format_1(folder.path()), &location).await.unwrap();
    let (elsewhere, newer) = (
        Location::Folder(folder.path().join("state")),
        folder.path().join("newer.db"),
    );
    drop(open(&elsewhere).await);
    back_up(&elsewhere, &newer).await.unwrap();

    let old_leader = inspect(&location).await;
    let lease = Some(Duration::from_secs(600));
    old_leader
        .claim(&candidate("old", lease), None)
        .await
        .unwrap();
    let refused = restore(&newer, &location).await.unwrap_err().to_string();
    assert!(refused.contains("stop every instance"), "{refused}");
    assert_eq!(format_of(&old_leader).await, 1);

    for store in futures_util::future::join_all((0..6).map(|_| open(&location))).await {
        assert_eq!(format_of(&store).await, schema::FORMAT);
    }
}
