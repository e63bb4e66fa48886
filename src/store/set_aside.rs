//! Records of the journal that could not be read. They are kept byte for byte, and never trimmed.

use jiff::Timestamp;

use super::entries::SetAside;
use super::journal::{HOSTS, PAGE};
use super::sql::{Lane, Row, sql};
use super::{Store, StoreError};
use crate::model::units::timestamp;

impl Store {
    /// Moves records, each given by its id and the cause, out of the next checkpoint's way.
    pub(crate) async fn set_aside(
        &self,
        fence: u64,
        now: Timestamp,
        records: &[(u64, String)],
    ) -> Result<(), StoreError> {
        let keep = "INSERT INTO provisiond_set_aside (pool, time, set_aside_at, cause, data) \
                    SELECT pool, time, $2, $3, data FROM provisiond_journal WHERE id = $1";
        let statements = |(id, cause): &(u64, String)| {
            [
                sql(
                    keep,
                    [(*id).into(), now.as_second().into(), cause.as_str().into()],
                ),
                sql(
                    "DELETE FROM provisiond_journal WHERE id = $1",
                    [(*id).into()],
                ),
            ]
        };
        for page in records.chunks(PAGE as usize) {
            let mut transaction = self.begin_fenced(fence).await?;
            transaction
                .all(page.iter().flat_map(statements).collect())
                .await?;
            transaction.commit().await?;
        }
        Ok(())
    }

    /// What was set aside from `since` on, pool by pool, the latest first.
    pub(crate) async fn set_aside_since(
        &self,
        since: Timestamp,
    ) -> Result<Vec<SetAside>, StoreError> {
        let select = "SELECT pool, records, set_aside_at, cause FROM provisiond_set_aside JOIN \
                      (SELECT MAX(id) AS latest, COUNT(*) AS records FROM provisiond_set_aside \
                      WHERE set_aside_at >= $1 GROUP BY pool) AS pools ON id = latest ORDER BY id DESC";
        let entry = |row: &Row| {
            Ok(SetAside {
                pool: Some(row.text(0)?.to_owned()).filter(|pool| pool != HOSTS),
                records: row.number(1)?,
                time: timestamp(row.number(2)? as f64),
                cause: row.text(3)?.to_owned(),
            })
        };
        let rows = self
            .transact(Lane::Read, vec![sql(select, [since.as_second().into()])])
            .await?;
        rows.iter().map(entry).collect()
    }
}
