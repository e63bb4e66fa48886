//! The file and its folder.

use std::fs;

use super::*;

fn place() -> (tempfile::TempDir, Location, std::path::PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let (location, file) = (
        Location::Folder(folder.path().to_owned()),
        folder.path().join(sqlite::FILE),
    );
    (folder, location, file)
}

#[tokio::test]
async fn a_second_daemon_is_shut_out() {
    let (_folder, location, _) = place();
    let _first = open(&location).await;
    assert!(
        refusal(&location)
            .await
            .to_string()
            .contains("another provisiond is using")
    );
}

#[tokio::test]
async fn a_damaged_file_is_refused_and_left_as_it_is() {
    let (_folder, location, file) = place();
    let store = open(&location).await;
    let data = "x".repeat(20_000);
    store
        .append(lead(&store).await, &batch(&[("web", &data)]), 9)
        .await
        .unwrap();
    drop(store);
    let whole = fs::read(&file).unwrap();
    let mut overwritten = whole.clone();
    overwritten[8_192..40_960].fill(0xAB);
    for damaged in [
        &[][..],
        b"x",
        b"not a database, though long enough to be taken for one",
        &whole[..whole.len() / 2],
        &overwritten,
    ] {
        fs::write(&file, damaged).unwrap();
        let error = refusal(&location).await;
        assert!(
            matches!(&error, StoreError::Damaged(cause) if cause.contains(sqlite::FILE)),
            "{error}"
        );
        assert!(
            fs::read(&file).unwrap() == damaged,
            "a file of {} bytes was changed",
            damaged.len()
        );
    }
}

#[tokio::test]
async fn a_log_without_its_file_is_not_a_fresh_start() {
    let (_folder, location, file) = place();
    fs::write(sqlite::with_suffix(&file, "-wal"), "changes").unwrap();
    assert!(matches!(refusal(&location).await, StoreError::Damaged(_)));
}

#[tokio::test]
async fn a_full_database_says_so_and_keeps_what_it_has() {
    let (_folder, location, _) = place();
    let store = open(&location).await;
    let fence = lead(&store).await;
    store
        .append(fence, &batch(&[("web", "kept")]), 9)
        .await
        .unwrap();
    run_sql(&store, "PRAGMA max_page_count = 1").await;
    let big = batch(&[("web", &"X".repeat(100_000))]);
    let error = store.append(fence, &big, 9).await.unwrap_err().to_string();
    assert!(error.contains("disk is full; free some space"), "{error}");
    assert_eq!(journal(&store).await, ["kept"]);
}

#[tokio::test]
async fn a_backup_never_overwrites_the_state() {
    let (_folder, location, file) = place();
    let _store = open(&location).await;
    assert!(
        backup::back_up(&location, &file)
            .await
            .unwrap_err()
            .to_string()
            .contains("the state itself")
    );
}

#[tokio::test]
async fn a_file_that_is_deleted_under_the_daemon_takes_no_more_writes() {
    let (_folder, location, file) = place();
    let store = open(&location).await;
    put(&store, "web", 0, 1).await.unwrap();
    fs::remove_file(&file).unwrap();
    assert!(put(&store, "other", 0, 2).await.is_err() && !file.exists());
}
