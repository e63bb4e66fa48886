//! PostgreSQL, which several daemons can share. Nothing is kept in a session between
//! transactions, and every wait has a time limit.

use std::error::Error;
use std::hash::{BuildHasher, RandomState};
use std::path::Path;
use std::time::Duration;

use futures_util::future::{BoxFuture, try_join_all};
use futures_util::stream::{FuturesUnordered, StreamExt};
use tokio::time::timeout;
use tokio_postgres::error::SqlState;
use tokio_postgres::types::{ToSql, Type};
use tokio_util::task::AbortOnDropHandle;

use super::StoreError;
use super::postgres_tls::{self, Connector};
use super::postgres_url::{self, Target};
use super::sql::{Connection, Database, Dialect, Lane, Row, Statement, Value};
use crate::config::state::{DatabaseUrl, PostgresConfig};
use crate::outbound::{Secret, secret_in};

static DIALECT: Dialect = Dialect {
    kind: "postgresql",
    serial: "BIGSERIAL PRIMARY KEY",
    bytes: "BYTEA",
    now: "(extract(epoch FROM clock_timestamp()) * 1000)::bigint",
    // A takeover changes the key and must wait; a renewal does not.
    hold_key: "FOR KEY SHARE",
    lock_schema: Some("SELECT FROM pg_advisory_xact_lock(hashtext('provisiond schema'))"),
    // Tables further along the search path are another installation's. Only on the default path
    // may the user's own have been made before its schema was.
    find_schema: "SELECT FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace \
         WHERE relname = 'provisiond_meta' AND pg_table_is_visible(pg_class.oid) AND (nspname = current_schema() \
         OR current_setting('search_path') = '\"$user\", public' AND pg_get_userbyid(relowner) = current_user)",
    find_missing_schema: Some(
        "SELECT wanted FROM btrim(split_part(current_setting('search_path'), ',', 1), ' \"') AS wanted \
         WHERE wanted <> '$user' AND lower(wanted) IS DISTINCT FROM lower(current_schema())",
    ),
    // A daemon that is frozen or cut off in mid-statement keeps its locks past any server timeout.
    end_stuck: Some(
        "SELECT FROM (SELECT pg_terminate_backend(pid) FROM pg_stat_activity \
         WHERE application_name = 'provisiond' AND usename = session_user AND datname = current_database() \
         AND xact_start < now() - $1 * interval '1 millisecond' AND pid IN (SELECT pid FROM pg_locks \
         WHERE relation IN ('provisiond_lease'::regclass, 'provisiond_meta'::regclass))) AS ended",
    ),
    advance_serial: Some(
        "SELECT setval(pg_get_serial_sequence('{table}', 'id'), COALESCE(MAX(id), 0) + 1) FROM {table}",
    ),
};

/// The time that a command, which has no lease to keep, gives a statement.
const COMMAND_PATIENCE: Duration = Duration::from_secs(300);
const LONGEST_CONNECT: Duration = Duration::from_secs(10);
/// The share of its time limit that a host has to itself.
const HEAD_START: f64 = 0.1;

pub(super) struct Postgres {
    config: PostgresConfig,
    name: String,
    application: &'static str,
    patience: Duration,
}

impl Postgres {
    pub(super) fn for_daemon(config: &PostgresConfig) -> Result<Self, StoreError> {
        Self::new(config, "provisiond", Duration::from_secs_f64(config.lease))
    }

    pub(super) fn for_command(config: &PostgresConfig) -> Result<Self, StoreError> {
        Self::new(config, "provisiond command", COMMAND_PATIENCE)
    }

    fn new(
        config: &PostgresConfig,
        application: &'static str,
        patience: Duration,
    ) -> Result<Self, StoreError> {
        let (target, _) = target(config)?;
        let hosts = Vec::from_iter(target.hosts.iter().map(|own| own.0.as_str())).join(",");
        let name = format!("PostgreSQL at {hosts}/{}", target.database);
        Ok(Self {
            config: config.clone(),
            name,
            application,
            patience,
        })
    }
}

/// Reads the files again each time, so that a rotated secret is used for the next connection.
fn target(config: &PostgresConfig) -> Result<(Target, Connector), StoreError> {
    let url = match &config.url {
        DatabaseUrl::Given(url) => url.clone(),
        DatabaseUrl::InFile(file) => secret(file)?,
    };
    let password = config.password_file.as_deref().map(secret).transpose()?;
    let target = postgres_url::parse(&url, config.ca_file.clone(), password.as_ref());
    let target = target.map_err(|cause| {
        StoreError::Unavailable(format!(
            "the URL under [state] cannot be used: {cause}; write postgres://USER@HOST:PORT/DATABASE?sslmode=verify-full, \
             and give a password and a CA as `password_file` and `ca_file`"
        ))
    })?;
    let tls = postgres_tls::connector(&target.trust)?;
    Ok((target, tls))
}

fn secret(file: &Path) -> Result<Secret, StoreError> {
    secret_in(file).map_err(|error| StoreError::Unavailable(error.to_string()))
}

impl Postgres {
    /// Each host has its own time limit. The next is tried as soon as one fails or is slow, as a
    /// lease cannot wait out the whole limit.
    async fn first_to_answer(
        &self,
        mut target: Target,
        tls: &Connector,
    ) -> Result<Open, StoreError> {
        if target.is_shuffled {
            let order = RandomState::new();
            target.hosts.sort_by_key(|host| order.hash_one(&host.0));
        }
        let limit = self.patience.min(LONGEST_CONNECT);
        let attempt = async |(host, config): &(String, Secret<tokio_postgres::Config>)| {
            let mut config = config.expose().clone();
            config.application_name(self.application);
            let name = format!("PostgreSQL at {host}/{}", target.database);
            let (client, driver) = within(&name, limit, config.connect(tls.clone())).await?;
            Ok::<_, StoreError>(Open {
                client,
                _driver: AbortOnDropHandle::new(tokio::spawn(driver)),
                name,
                patience: self.patience,
            })
        };
        let (mut untried, mut attempts) = (target.hosts.iter(), FuturesUnordered::new());
        let mut failures = Vec::new();
        loop {
            if let Some(host) = untried.next() {
                attempts.push(attempt(host));
            }
            match timeout(limit.mul_f64(HEAD_START), attempts.next()).await {
                Ok(Some(Ok(open))) => return Ok(open),
                Ok(Some(Err(failure))) => failures.push(failure.to_string()),
                Ok(None) => return Err(StoreError::Unavailable(failures.join(". "))),
                Err(_) => {}
            }
        }
    }
}

impl Database for Postgres {
    fn dialect(&self) -> &'static Dialect {
        &DIALECT
    }

    fn name(&self) -> &str {
        &self.name
    }

    fn route(&self, lane: Lane) -> Lane {
        lane
    }

    fn connect(&self) -> BoxFuture<'_, Result<Box<dyn Connection>, StoreError>> {
        Box::pin(async move {
            let config = self.config.clone();
            let read = tokio::task::spawn_blocking(move || target(&config)).await;
            let (target, tls) =
                read.map_err(|error| StoreError::Unavailable(error.to_string()))??;
            Ok(Box::new(self.first_to_answer(target, &tls).await?) as Box<dyn Connection>)
        })
    }
}

struct Open {
    client: tokio_postgres::Client,
    _driver: AbortOnDropHandle<Result<(), tokio_postgres::Error>>,
    name: String,
    patience: Duration,
}

impl Connection for Open {
    fn begin(&mut self, lane: Lane) -> BoxFuture<'_, Result<(), StoreError>> {
        let mode = match lane {
            Lane::Read => "REPEATABLE READ READ ONLY",
            _ => "READ COMMITTED",
        };
        // A claim that waits on a stuck lock must come round again to end its holder.
        let lock_wait = self.patience.as_millis() / if lane == Lane::Lease { 8 } else { 1 };
        let begin = format!(
            "BEGIN ISOLATION LEVEL {mode}; SET LOCAL lock_timeout = {lock_wait}; SET LOCAL statement_timeout = {}; \
             SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off'",
            self.patience.as_millis()
        );
        Box::pin(async move {
            within(&self.name, self.patience, self.client.batch_execute(&begin)).await
        })
    }

    fn run(
        &mut self,
        statements: Vec<Statement>,
    ) -> BoxFuture<'_, Result<Vec<Vec<Row>>, StoreError>> {
        Box::pin(async move {
            // They are sent in order without waiting, so a batch costs one round trip.
            let queries = statements
                .iter()
                .map(|statement| query(&self.client, statement));
            within(&self.name, self.patience, try_join_all(queries)).await
        })
    }
}

async fn query(
    client: &tokio_postgres::Client,
    statement: &Statement,
) -> Result<Vec<Row>, tokio_postgres::Error> {
    let parameters: Vec<_> = statement.parameters.iter().map(parameter).collect();
    let rows = client.query_typed(&statement.sql, &parameters).await?;
    let row = |row: &tokio_postgres::Row| {
        let value = |column: usize| match *row.columns()[column].type_() {
            Type::INT8 => row.try_get(column).map(Value::Integer),
            Type::BYTEA => row.try_get(column).map(Value::Bytes),
            _ => row.try_get(column).map(Value::Text),
        };
        (0..row.len()).map(value).collect::<Result<_, _>>().map(Row)
    };
    rows.iter().map(row).collect()
}

fn parameter(value: &Value) -> (&(dyn ToSql + Sync), Type) {
    match value {
        Value::Integer(number) => (number, Type::INT8),
        Value::Text(text) => (text, Type::TEXT),
        Value::Bytes(bytes) => (bytes, Type::BYTEA),
    }
}

async fn within<T>(
    name: &str,
    patience: Duration,
    work: impl Future<Output = Result<T, tokio_postgres::Error>>,
) -> Result<T, StoreError> {
    match timeout(patience, work).await {
        Ok(result) => result.map_err(|error| explain(name, &error)),
        Err(_) => Err(StoreError::Unavailable(format!(
            "{name} gave no answer in {}; check the server and the network",
            crate::model::units::in_words(patience.as_secs_f64())
        ))),
    }
}

fn explain(name: &str, error: &tokio_postgres::Error) -> StoreError {
    let Some(refusal) = error.as_db_error() else {
        let cause = error
            .source()
            .map(|cause| format!(" ({cause})"))
            .unwrap_or_default();
        let mend = match cause.contains("UnsupportedCertVersion") {
            true => {
                "only a certificate of version 3 can be verified, so issue one with a subjectAltName"
            }
            false => "check the server, and the URL and files under [state]",
        };
        return StoreError::Unavailable(format!("{name}: {error}{cause}; {mend}"));
    };
    let message = format!("{name}: {}", refusal.message());
    let mend = match *refusal.code() {
        SqlState::UNDEFINED_TABLE
        | SqlState::UNDEFINED_COLUMN
        | SqlState::DUPLICATE_TABLE
        | SqlState::DATA_CORRUPTED => {
            return StoreError::Damaged(message);
        }
        SqlState::DISK_FULL => "free some space on the server",
        SqlState::INVALID_PASSWORD => "check the user and the password",
        SqlState::INVALID_CATALOG_NAME => "create the database",
        SqlState::INVALID_SCHEMA_NAME => "create the schema, and let the user use it",
        SqlState::INSUFFICIENT_PRIVILEGE => "let the user create and change tables in its schema",
        SqlState::READ_ONLY_SQL_TRANSACTION => "point the URL at the primary",
        _ => "see the server's log",
    };
    StoreError::Unavailable(format!("{message}; {mend}"))
}
