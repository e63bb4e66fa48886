//! The journal: for each pool, a checkpoint and the events since. Only the leader writes it.
//! A restart reads it through, and a follower keeps reading its end.

use std::sync::Arc;

use jiff::Timestamp;

use super::settings::{to_json, trim_audit};
use super::sql::{Lane, Row, Value, sealed, sql};
use super::{Store, StoreError};
use crate::model::Decision;

/// Rows read at once. A checkpoint takes some tens of kilobytes.
pub(crate) const PAGE: u64 = 256;

/// In place of a pool's name, on the record of the hosts' counters.
pub(crate) const HOSTS: &str = "";

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Record {
    pub pool: Arc<str>,
    pub time: Timestamp,
    /// A checkpoint replaces all of the pool's earlier records.
    pub is_checkpoint: bool,
    pub data: Vec<u8>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct StoredRecord {
    pub id: u64,
    pub pool: String,
    /// `None` if it fails its checksum.
    pub data: Option<Vec<u8>>,
}

/// What is written in one transaction.
#[derive(Debug, Clone, Default)]
pub(crate) struct Batch {
    pub records: Vec<Record>,
    /// For the decision log.
    pub decisions: Vec<Arc<Decision>>,
    /// The ids of the inbox's messages that the records have taken in.
    pub consumed: Vec<u64>,
}

impl Store {
    /// Returns the id of the last record. A checkpoint also trims its pool's decision log.
    pub(crate) async fn append(
        &self,
        fence: u64,
        batch: &Batch,
        decisions_kept: u32,
    ) -> Result<Option<u64>, StoreError> {
        let mut statements = Vec::new();
        for decision in &batch.decisions {
            statements.push(sql(
                "INSERT INTO provisiond_decisions (pool, fence, decision) VALUES ($1, $2, $3)",
                [
                    decision.pool.as_str().into(),
                    fence.into(),
                    to_json(decision)?,
                ],
            ));
        }
        for (index, record) in batch.records.iter().enumerate() {
            let pool = || Value::from(&*record.pool);
            if record.is_checkpoint {
                statements.push(sql(
                    "DELETE FROM provisiond_journal WHERE pool = $1",
                    [pool()],
                ));
                statements.push(sql(
                    "DELETE FROM provisiond_decisions WHERE pool = $1 AND id <= \
                     (SELECT id FROM provisiond_decisions WHERE pool = $1 ORDER BY id DESC LIMIT 1 OFFSET $2)",
                    [pool(), u64::from(decisions_kept).into()],
                ));
            }
            // SQLite makes a temporary table for every statement that returns something.
            let returning = if index + 1 == batch.records.len() {
                " RETURNING id"
            } else {
                ""
            };
            statements.push(sql(
                format!("INSERT INTO provisiond_journal (pool, time, data) VALUES ($1, $2, $3){returning}"),
                [pool(), record.time.as_second().into(), sealed(&record.data)],
            ));
        }
        let consume = |id: &u64| sql("DELETE FROM provisiond_inbox WHERE id = $1", [(*id).into()]);
        statements.extend(batch.consumed.iter().map(consume));
        let mut transaction = self.begin_fenced(fence).await?;
        let last = transaction.all(statements).await?.pop();
        transaction.commit().await?;
        last.map(|row| row.number(0)).transpose()
    }

    /// The next records after `id`, of one pool or of all. Empty at the end.
    pub(crate) async fn journal_after(
        &self,
        id: u64,
        pool: Option<&str>,
    ) -> Result<Vec<StoredRecord>, StoreError> {
        let mut parameters = vec![id.into(), PAGE.into()];
        parameters.extend(pool.map(Value::from));
        let of_pool = if pool.is_some() { "AND pool = $3" } else { "" };
        let data = self.database.dialect().data_column();
        let select = format!(
            "SELECT id, pool, {data} FROM provisiond_journal WHERE id > $1 {of_pool} ORDER BY id LIMIT $2"
        );
        let record = |row: Row| {
            Ok(StoredRecord {
                id: row.number(0)?,
                pool: row.text(1)?.to_owned(),
                data: row.unsealed(2).map(<[u8]>::to_vec),
            })
        };
        let rows = self
            .transact(Lane::Journal, vec![sql(select, parameters)])
            .await?;
        rows.into_iter().map(record).collect()
    }

    /// Leaves a message for the leader.
    pub(crate) async fn post(&self, message: &[u8]) -> Result<(), StoreError> {
        let insert = sql(
            "INSERT INTO provisiond_inbox (data) VALUES ($1)",
            [sealed(message)],
        );
        self.transact(Lane::Write, vec![insert]).await.map(drop)
    }

    /// The oldest messages, by id; a damaged one is empty. They stay until a [`Batch`] consumes them.
    pub(crate) async fn inbox(&self) -> Result<Vec<(u64, Vec<u8>)>, StoreError> {
        let select = sql(
            "SELECT id, data FROM provisiond_inbox ORDER BY id LIMIT $1",
            [PAGE.into()],
        );
        let message =
            |row: &Row| Ok((row.number(0)?, row.unsealed(1).unwrap_or_default().to_vec()));
        self.transact(Lane::Journal, vec![select])
            .await?
            .iter()
            .map(message)
            .collect()
    }

    /// Trims the audit trail, and forgets what was learnt of pools that are no longer `in_use`
    /// and have had no record since `before`. Their SLAs stay. Returns those pools.
    pub(crate) async fn tidy(
        &self,
        fence: u64,
        before: Timestamp,
        in_use: impl Fn(&str) -> bool,
    ) -> Result<Vec<String>, StoreError> {
        let mut transaction = self.begin_fenced(fence).await?;
        let select = "SELECT pool FROM provisiond_journal GROUP BY pool HAVING MAX(time) < $1";
        let mut forgotten = Vec::new();
        let mut statements = Vec::from(trim_audit());
        for row in transaction
            .rows(sql(select, [before.as_second().into()]))
            .await?
        {
            let pool = row.text(0)?;
            if !in_use(pool) {
                let delete = |table| {
                    sql(
                        format!("DELETE FROM provisiond_{table} WHERE pool = $1"),
                        [pool.into()],
                    )
                };
                statements.extend(["journal", "decisions"].map(delete));
                forgotten.push(pool.to_owned());
            }
        }
        transaction.all(statements).await?;
        transaction.commit().await?;
        Ok(forgotten)
    }
}
