//! What was set over the API, and the audit trail of it.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::sql::{Lane, Row, Statement, Value, sealed, sql, wrong_type};
use super::{AuditEntry, LoggedDecision, Page, Store, StoreError};
use crate::model::Objective;

/// Entries kept of each kind, so that an arbiter's grants never push out an operator's changes.
const AUDIT_KEPT: u64 = 100_000;
/// Bounds the memory of one reply, whatever a caller asks for.
const LONGEST_PAGE: usize = 1_000;
const SELECT: &str = "SELECT revision, pool, kind, class, data FROM provisiond_settings";

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SettingKey {
    pub pool: String,
    pub kind: SettingKind,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum SettingKind {
    /// Of this class: for its whole response, or for another objective.
    Sla(String, Option<Objective>),
    Override,
    Grant,
}

impl SettingKind {
    fn columns(&self) -> (&'static str, &str) {
        match self {
            Self::Sla(class, objective) => (objective.map_or("sla", Objective::name), class),
            Self::Override => ("override", ""),
            Self::Grant => ("grant", ""),
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Setting {
    pub key: SettingKey,
    /// Rises with each change to any setting, in the order of their commits.
    pub revision: u64,
    /// `null` once deleted. The row stays, so that other instances learn of it.
    pub value: serde_json::Value,
}

impl Store {
    /// The settings changed after `revision`, oldest first.
    pub(crate) async fn settings_after(&self, revision: u64) -> Result<Vec<Setting>, StoreError> {
        let select = format!("{SELECT} WHERE revision > $1 ORDER BY revision");
        let rows = self
            .transact(Lane::Write, vec![sql(select, [revision.into()])])
            .await?;
        rows.iter().map(setting).collect()
    }

    /// Stores a setting with its audit entry, if its revision is still `expected` (0: never set).
    pub(crate) async fn put_setting(
        &self,
        key: &SettingKey,
        expected: u64,
        value: &serde_json::Value,
        audit: &AuditEntry,
    ) -> Result<u64, StoreError> {
        let (kind, class) = key.kind.columns();
        let columns = [key.pool.as_str(), kind, class].map(Value::from);
        let mut transaction = self.begin(Lane::Write).await?;
        // The lock on this row puts all writers in one order. Following the clock keeps revisions
        // rising even if the database fails over to a replica that missed some.
        let now = self.database.dialect().now;
        let count = format!(
            "UPDATE provisiond_meta SET revision = CASE WHEN revision < {now} THEN {now} ELSE revision + 1 END RETURNING revision"
        );
        let read = format!("{SELECT} WHERE pool = $1 AND kind = $2 AND class = $3");
        let rows = transaction
            .all(vec![sql(count, []), sql(read, columns.clone())])
            .await?;
        let revision = rows.first().ok_or_else(wrong_type)?.number(0)?;
        let unset = Setting {
            key: key.clone(),
            revision: 0,
            value: serde_json::Value::Null,
        };
        let present = rows.get(1).map_or(Ok(unset), setting)?;
        if present.revision != expected {
            transaction.commit().await?;
            return Err(StoreError::Conflict(Box::new(present)));
        }
        let write = sql(
            "INSERT INTO provisiond_settings (pool, kind, class, revision, data) VALUES ($1, $2, $3, $4, $5) \
             ON CONFLICT (pool, kind, class) DO UPDATE SET revision = excluded.revision, data = excluded.data",
            [
                &columns[..],
                &[revision.into(), sealed(value.to_string().as_bytes())],
            ]
            .concat(),
        );
        let trail = Objective::named(kind).map_or(kind, |_| "sla");
        transaction
            .all(vec![write, audit_statement(trail, audit)?])
            .await?;
        transaction.commit().await?;
        Ok(revision)
    }

    /// Records a change that is not a setting.
    pub(crate) async fn note(&self, audit: &AuditEntry) -> Result<(), StoreError> {
        self.transact(Lane::Write, vec![audit_statement("other", audit)?])
            .await
            .map(drop)
    }

    pub(crate) async fn audit(
        &self,
        pool: Option<&str>,
        before: Option<u64>,
        limit: usize,
    ) -> Result<Page<AuditEntry>, StoreError> {
        let entry = |row: &Row| {
            Ok(AuditEntry {
                id: row.number(0)?,
                ..from_json(row.text(1)?.as_bytes())?
            })
        };
        self.page(
            "id, entry FROM provisiond_audit",
            pool,
            before,
            limit,
            entry,
        )
        .await
    }

    pub(crate) async fn decisions(
        &self,
        pool: &str,
        before: Option<u64>,
        limit: usize,
    ) -> Result<Page<LoggedDecision>, StoreError> {
        let entry = |row: &Row| {
            Ok(LoggedDecision {
                id: row.number(0)?,
                fence: row.number(1)?,
                decision: from_json(row.text(2)?.as_bytes())?,
            })
        };
        self.page(
            "id, fence, decision FROM provisiond_decisions",
            Some(pool),
            before,
            limit,
            entry,
        )
        .await
    }

    async fn page<T>(
        &self,
        what: &str,
        pool: Option<&str>,
        before: Option<u64>,
        limit: usize,
        entry: impl Fn(&Row) -> Result<T, StoreError>,
    ) -> Result<Page<T>, StoreError> {
        let limit = limit.clamp(1, LONGEST_PAGE);
        let mut parameters = vec![before.unwrap_or(u64::MAX).into(), (limit as u64 + 1).into()];
        parameters.extend(pool.map(Value::from));
        let of_pool = if pool.is_some() { "AND pool = $3" } else { "" };
        let select = format!("SELECT {what} WHERE id < $1 {of_pool} ORDER BY id DESC LIMIT $2");
        let rows = self
            .transact(Lane::Read, vec![sql(select, parameters)])
            .await?;
        let shown = &rows[..rows.len().min(limit)];
        let items: Vec<_> = shown.iter().filter_map(|row| entry(row).ok()).collect();
        Ok(Page {
            next: (rows.len() > limit)
                .then(|| rows[limit - 1].number(0))
                .transpose()?,
            unreadable: shown.len() - items.len(),
            items,
        })
    }
}

fn setting(row: &Row) -> Result<Setting, StoreError> {
    let pool = row.text(1)?.to_owned();
    let kind = match row.text(2)? {
        "sla" => SettingKind::Sla(row.text(3)?.to_owned(), None),
        "override" => SettingKind::Override,
        "grant" => SettingKind::Grant,
        other => {
            let objective = Objective::named(other).ok_or_else(wrong_type)?;
            SettingKind::Sla(row.text(3)?.to_owned(), Some(objective))
        }
    };
    let damaged = || StoreError::Damaged(format!("a setting of pool {pool:?} fails its checksum"));
    Ok(Setting {
        revision: row.number(0)?,
        value: from_json(row.unsealed(4).ok_or_else(damaged)?)?,
        key: SettingKey { pool, kind },
    })
}

pub(super) fn audit_statement(kind: &str, audit: &AuditEntry) -> Result<Statement, StoreError> {
    let pool = audit.pool.as_deref().unwrap_or_default();
    Ok(sql(
        "INSERT INTO provisiond_audit (pool, kind, entry) VALUES ($1, $2, $3)",
        [pool.into(), kind.into(), to_json(audit)?],
    ))
}

pub(super) fn trim_audit() -> [Statement; 4] {
    let trim = "DELETE FROM provisiond_audit WHERE kind = $1 AND id <= \
                (SELECT id FROM provisiond_audit WHERE kind = $1 ORDER BY id DESC LIMIT 1 OFFSET $2)";
    ["sla", "override", "grant", "other"].map(|kind| sql(trim, [kind.into(), AUDIT_KEPT.into()]))
}

pub(super) fn to_json(value: &impl Serialize) -> Result<Value, StoreError> {
    let text = serde_json::to_string(value);
    text.map(Value::Text)
        .map_err(|error| StoreError::Unavailable(format!("cannot encode an entry: {error}")))
}

fn from_json<T: DeserializeOwned>(json: &[u8]) -> Result<T, StoreError> {
    serde_json::from_slice(json)
        .map_err(|error| StoreError::Damaged(format!("an entry cannot be read ({error})")))
}
