//! The tables, and the version of their format.

use super::sql::{Dialect, Lane, Statement, Transaction, sql};
use super::{Store, StoreError};

/// Rises with any change that an older release would misread, in tables or in records.
pub(crate) const FORMAT: u64 = 1;

fn tables(Dialect { serial, bytes, .. }: &Dialect) -> Vec<Statement> {
    let tables = [
        "TABLE provisiond_meta (format BIGINT NOT NULL, written_by TEXT NOT NULL, revision BIGINT NOT NULL)".to_owned(),
        "TABLE provisiond_lease (fence BIGINT PRIMARY KEY, holder TEXT NOT NULL, token TEXT NOT NULL, expires BIGINT NOT NULL)".to_owned(),
        format!("TABLE provisiond_settings (revision BIGINT NOT NULL UNIQUE, pool TEXT NOT NULL, kind TEXT NOT NULL, class TEXT NOT NULL, data {bytes} NOT NULL, PRIMARY KEY (pool, kind, class))"),
        format!("TABLE provisiond_audit (id {serial}, pool TEXT NOT NULL, kind TEXT NOT NULL, entry TEXT NOT NULL)"),
        "INDEX provisiond_audit_by_pool ON provisiond_audit (pool, id)".to_owned(),
        format!("TABLE provisiond_journal (id {serial}, pool TEXT NOT NULL, time BIGINT NOT NULL, data {bytes} NOT NULL)"),
        "INDEX provisiond_journal_by_pool ON provisiond_journal (pool, id, time)".to_owned(),
        format!("TABLE provisiond_decisions (id {serial}, pool TEXT NOT NULL, fence BIGINT NOT NULL, decision TEXT NOT NULL)"),
        "INDEX provisiond_decisions_by_pool ON provisiond_decisions (pool, id)".to_owned(),
        format!("TABLE provisiond_inbox (id {serial}, data {bytes} NOT NULL)"),
    ];
    let mut statements = Vec::from(tables.map(|table| sql(format!("CREATE {table}"), [])));
    statements.extend([
        sql(
            "INSERT INTO provisiond_meta VALUES ($1, $2, 0)",
            [FORMAT.into(), env!("CARGO_PKG_VERSION").into()],
        ),
        sql("INSERT INTO provisiond_lease VALUES (0, '', '', 0)", []),
    ]);
    statements
}

impl Store {
    /// Whether the tables exist. Fails if they are of a newer format.
    pub(super) async fn has_schema(&self) -> Result<bool, StoreError> {
        let mut transaction = self.begin(Lane::Read).await?;
        let found = self.find_schema(&mut transaction).await?;
        transaction.commit().await?;
        Ok(found)
    }

    /// Creates the tables unless they exist, and says whether it did.
    pub(super) async fn create_schema(&self) -> Result<bool, StoreError> {
        let dialect = self.database.dialect();
        let mut transaction = self.begin(Lane::Write).await?;
        if let Some(lock) = dialect.lock_schema {
            transaction.rows(sql(lock, [])).await?;
        }
        let is_new = !self.find_schema(&mut transaction).await?;
        if is_new {
            transaction.all(tables(dialect)).await?;
        }
        transaction.commit().await?;
        Ok(is_new)
    }

    async fn find_schema(&self, transaction: &mut Transaction<'_>) -> Result<bool, StoreError> {
        let found = transaction
            .row(sql(self.database.dialect().find_schema, []))
            .await?
            .is_some();
        if found {
            check_format(transaction).await?;
        }
        Ok(found)
    }
}

pub(super) async fn check_format(transaction: &mut Transaction<'_>) -> Result<(), StoreError> {
    let row = transaction
        .row(sql("SELECT format, written_by FROM provisiond_meta", []))
        .await?;
    let row = row.ok_or_else(|| StoreError::Damaged("its format is not recorded".to_owned()))?;
    match row.number(0)? {
        ..=FORMAT => Ok(()),
        format => Err(StoreError::Newer {
            written_by: row.text(1)?.to_owned(),
            format,
        }),
    }
}
