//! One suite for both databases, and then what is special to each.

mod migration;
mod on_postgres;
mod on_sqlite;
#[path = "../../../tests/common/postgres.rs"]
mod server;
mod suite;

use std::sync::Arc;
use std::time::Duration;

use serde_json::json;

use super::*;
use crate::config::state::{DatabaseUrl, PostgresConfig};
use crate::decide::Controller;
use crate::model::units::timestamp;
use crate::model::{ClassSettings, Context, Decision, PoolSettings, Sla};

pub(crate) fn decision(pool: &str, replicas: u32) -> Decision {
    let class = ClassSettings {
        name: "a".to_owned(),
        service_time: 0.1,
        service_cv: None,
        sla: Some(Sla::new(1.0, 0.9)),
        objectives: Default::default(),
    };
    let first = Controller::new(PoolSettings::new(pool, vec![class]))
        .decide(timestamp(0.0), &Context::default());
    Decision { replicas, ..first }
}

fn postgres_at(url: String) -> PostgresConfig {
    PostgresConfig {
        url: DatabaseUrl::Given(crate::outbound::Secret::new(url)),
        password_file: None,
        ca_file: None,
        lease: 30.0,
    }
}

async fn open(location: &Location) -> Store {
    Store::open(location).await.unwrap().0
}

async fn refusal(location: &Location) -> StoreError {
    Store::open(location)
        .await
        .err()
        .expect("the state was opened")
}

fn candidate(name: &str, lease: Option<Duration>) -> Candidate {
    Candidate {
        name: name.to_owned(),
        token: format!("token of {name}"),
        lease,
    }
}

/// Takes the lease whoever holds it, and leaves it free.
async fn lead(store: &Store) -> u64 {
    let me = candidate(
        "me",
        (store.kind() == "postgresql").then_some(Duration::from_secs(60)),
    );
    let lease = store.claim(&me, None).await.unwrap();
    store.release(&me).await.unwrap();
    assert!(lease.is_mine);
    lease.fence
}

fn key(pool: &str) -> SettingKey {
    SettingKey {
        pool: pool.to_owned(),
        kind: SettingKind::Sla("browse".to_owned(), None),
    }
}

fn audit(pool: &str, actor: &str) -> AuditEntry {
    AuditEntry {
        id: 0,
        time: timestamp(1e9),
        actor: actor.to_owned(),
        action: AuditAction::SetSla,
        pool: Some(pool.to_owned()),
        class: None,
        objective: None,
        before: None,
        after: None,
    }
}

async fn put(store: &Store, pool: &str, expected: u64, value: u32) -> Result<u64, StoreError> {
    store
        .put_setting(
            &key(pool),
            expected,
            &json!(value),
            &audit(pool, &value.to_string()),
        )
        .await
}

/// Each record is a pool and its data; data in capitals is a checkpoint.
fn batch(records: &[(&str, &str)]) -> Batch {
    let record = |(pool, data): &(&str, &str)| Record {
        pool: Arc::from(*pool),
        time: timestamp(1e9),
        is_checkpoint: data.starts_with(char::is_uppercase),
        data: data.as_bytes().to_vec(),
    };
    Batch {
        records: records.iter().map(record).collect(),
        ..Batch::default()
    }
}

async fn journal(store: &Store) -> Vec<String> {
    let (mut all, mut after) = (Vec::new(), 0);
    loop {
        let page = store.journal_after(after, None).await.unwrap();
        let Some(last) = page.last() else { return all };
        after = last.id;
        all.extend(
            page.into_iter()
                .map(|record| String::from_utf8(record.data.unwrap()).unwrap()),
        );
    }
}

async fn rows(store: &Store, statement: &str) -> Vec<Row> {
    let statements = vec![sql::sql(statement, [])];
    store.transact(Lane::Write, statements).await.unwrap()
}

async fn run_sql(store: &Store, statement: &str) {
    rows(store, statement).await;
}
