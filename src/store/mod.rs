//! Durable state: settings, the journal of what pools have learnt, the logs and the lease.

pub(crate) mod backup;
mod entries;
mod journal;
mod lease;
mod postgres;
mod postgres_tls;
mod postgres_url;
pub(crate) mod schema;
mod set_aside;
mod settings;
mod sql;
mod sqlite;
#[cfg(test)]
pub(crate) mod tests;

use std::sync::Arc;

pub(crate) use entries::*;
pub(crate) use journal::{Batch, HOSTS, PAGE, Record, StoredRecord};
pub(crate) use lease::{Candidate, Lease};
pub(crate) use settings::{Setting, SettingKey, SettingKind};
use sql::{Database, Lane, Row, Slot, Statement, Transaction};

use crate::config::state::Location;

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub(crate) enum StoreError {
    /// The database cannot be reached or written now. The text names the mend.
    #[error("{0}")]
    Unavailable(String),
    #[error(
        "the state is damaged: {0}. Nothing was discarded; bring back a backup with `provisiond restore`, or move the state aside to start afresh"
    )]
    Damaged(String),
    #[error("the state was written by provisiond {written_by} in format {format}, and provisiond {} reads formats up to {}; run {written_by} or later, or restore a backup from before the upgrade", env!("CARGO_PKG_VERSION"), schema::FORMAT)]
    Newer { written_by: String, format: u64 },
    /// The setting is not as expected, but as given here.
    #[error("another instance changed the same setting; try again")]
    Conflict(Box<Setting>),
    #[error(
        "the schema `{0}`, which is first in search_path, does not exist or may not be used, so the tables of the next are taken, and may be another installation's; create it, or take it out of search_path"
    )]
    MissingSchema(String),
    #[error("another instance has taken the lease")]
    Fenced,
}

pub(crate) struct Store {
    database: Arc<dyn Database>,
    lanes: [tokio::sync::Mutex<Slot>; 4],
}

impl Store {
    /// Opens the state for a daemon, creating it if there is none and migrating it if it is of an
    /// older format. Also says whether it is new.
    pub(crate) async fn open(location: &Location) -> Result<(Self, bool), StoreError> {
        let create = async |store: Self| store.create_schema().await.map(|is_new| (store, is_new));
        let (store, is_new) = match location {
            Location::Folder(folder) => sqlite::open_folder(folder).await?,
            Location::Postgres(config) => {
                create(Self::on(postgres::Postgres::for_daemon(config)?)).await?
            }
            Location::Memory => create(Self::on(sqlite::Sqlite::in_memory()?)).await?,
        };
        let from = store.upgrade().await?;
        if !is_new && from < schema::FORMAT {
            tracing::info!(
                from,
                to = schema::FORMAT,
                "migrated the state to a newer format"
            );
        }
        Ok((store, is_new))
    }

    /// Reads the files that the location names, and connects to nothing.
    pub(crate) fn check(location: &Location) -> Result<(), StoreError> {
        match location {
            Location::Postgres(config) => postgres::Postgres::for_command(config).map(drop),
            Location::Folder(folder) => sqlite::check_folder(folder),
            Location::Memory => Ok(()),
        }
    }

    /// Opens the state, if there is any, without changing it. A daemon may be running on it.
    pub(crate) async fn inspect(location: &Location) -> Result<Option<Self>, StoreError> {
        match location {
            Location::Postgres(config) => {
                let store = Self::on(postgres::Postgres::for_command(config)?);
                Ok(store.has_schema().await?.then_some(store))
            }
            Location::Folder(folder) if sqlite::has_state(folder)? => {
                sqlite::open_file(&folder.join(sqlite::FILE), None)
                    .await
                    .map(Some)
            }
            Location::Folder(_) | Location::Memory => Ok(None),
        }
    }

    /// Says where the state is, if there is any. Fails if a daemon could not start on it.
    pub(crate) async fn probe(location: &Location) -> Result<Option<String>, StoreError> {
        if let Location::Postgres(config) = location {
            let store = Self::on(postgres::Postgres::for_command(config)?);
            store.rehearse_start().await?;
        }
        let store = Self::inspect(location).await?;
        Ok(store.map(|store| store.name().to_owned()))
    }

    fn on(database: impl Database + 'static) -> Self {
        Self {
            database: Arc::new(database),
            lanes: Default::default(),
        }
    }

    pub(crate) fn kind(&self) -> &'static str {
        self.database.dialect().kind
    }

    /// Where the state is, without any secret.
    pub(crate) fn name(&self) -> &str {
        self.database.name()
    }

    async fn begin(&self, lane: Lane) -> Result<Transaction<'_>, StoreError> {
        let slot = &self.lanes[self.database.route(lane) as usize];
        Transaction::begin(&*self.database, slot, lane).await
    }

    /// Runs the statements in a transaction of their own.
    async fn transact(
        &self,
        lane: Lane,
        statements: Vec<Statement>,
    ) -> Result<Vec<Row>, StoreError> {
        let mut transaction = self.begin(lane).await?;
        let rows = transaction.all(statements).await?;
        transaction.commit().await?;
        Ok(rows)
    }
}
