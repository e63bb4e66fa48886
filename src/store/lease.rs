//! The lease that makes one instance the leader. Only the database's clock times it.

use std::time::Duration;

use super::schema::check_format;
use super::sql::{Lane, Transaction, sql};
use super::{Store, StoreError};

/// An instance that wants to lead.
#[derive(Debug, Clone)]
pub(crate) struct Candidate {
    pub name: String,
    /// Tells this process from any other, even one of the same name.
    pub token: String,
    /// How long a claim lasts. `None`: a file lock shuts all others out, so a claim always wins.
    pub lease: Option<Duration>,
}

/// The lease as it stands after a claim.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Lease {
    pub holder: String,
    pub fence: u64,
    pub is_mine: bool,
}

impl Store {
    /// Renews the lease if `held` is still its fence, or else takes it if it is free.
    ///
    /// A new fence is at least the database's time in seconds, so that fences keep rising
    /// even when the state is wiped or moved.
    pub(crate) async fn claim(
        &self,
        candidate: &Candidate,
        held: Option<u64>,
    ) -> Result<Lease, StoreError> {
        let dialect = self.database.dialect();
        let (now, token) = (dialect.now, candidate.token.as_str());
        let length = candidate.lease.map_or(0, |lease| lease.as_millis() as u64);
        let mut transaction = self.begin(Lane::Lease).await?;
        check_format(&mut transaction).await?;
        let is_free = match candidate.lease {
            Some(_) => format!("expires < {now} OR token = $1"),
            None => "1 = 1".to_owned(),
        };
        let mut statements = Vec::from_iter(dialect.end_stuck.map(|end| sql(end, [length.into()])));
        statements.push(match held {
            Some(fence) => sql(
                format!("UPDATE provisiond_lease SET expires = {now} + $2 WHERE token = $1 AND fence = $3"),
                [token.into(), length.into(), fence.into()],
            ),
            None => sql(
                format!(
                    "UPDATE provisiond_lease SET token = $1, expires = {now} + $2, holder = $3, \
                     fence = CASE WHEN fence < {now} / 1000 THEN {now} / 1000 ELSE fence + 1 END WHERE {is_free}"
                ),
                [token.into(), length.into(), candidate.name.as_str().into()],
            ),
        });
        statements.push(sql("SELECT holder, fence, token FROM provisiond_lease", []));
        let row = transaction.all(statements).await?.pop();
        transaction.commit().await?;
        let row = row.ok_or_else(|| StoreError::Damaged("the lease is missing".to_owned()))?;
        Ok(Lease {
            holder: row.text(0)?.to_owned(),
            fence: row.number(1)?,
            is_mine: row.text(2)? == token,
        })
    }

    /// Lets another instance take over at once.
    pub(crate) async fn release(&self, candidate: &Candidate) -> Result<(), StoreError> {
        let release = sql(
            "UPDATE provisiond_lease SET expires = 0 WHERE token = $1",
            [candidate.token.as_str().into()],
        );
        self.transact(Lane::Lease, vec![release]).await.map(drop)
    }

    /// Begins a transaction that only the holder of `fence` can, and that no takeover can overtake.
    pub(super) async fn begin_fenced(&self, fence: u64) -> Result<Transaction<'_>, StoreError> {
        let hold = self.database.dialect().hold_key;
        let mut transaction = self.begin(Lane::Journal).await?;
        let check = sql(
            format!("SELECT fence FROM provisiond_lease WHERE fence = $1 {hold}"),
            [fence.into()],
        );
        match transaction.row(check).await? {
            Some(_) => Ok(transaction),
            None => Err(StoreError::Fenced),
        }
    }
}
