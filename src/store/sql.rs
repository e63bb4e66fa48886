//! What a database must offer, so that the store's logic is written once.

use futures_util::future::BoxFuture;

use super::StoreError;

/// A back end.
pub(crate) trait Database: Send + Sync {
    fn dialect(&self) -> &'static Dialect;

    /// Names the database in messages, without any secret.
    fn name(&self) -> &str;

    /// The lane whose connection carries the work of `lane`.
    fn route(&self, lane: Lane) -> Lane;

    fn connect(&self) -> BoxFuture<'_, Result<Box<dyn Connection>, StoreError>>;
}

/// Dropping a connection rolls its transaction back.
pub(crate) trait Connection: Send {
    fn begin(&mut self, lane: Lane) -> BoxFuture<'_, Result<(), StoreError>>;

    /// Runs the statements in order, and gives each one's rows.
    fn run(
        &mut self,
        statements: Vec<Statement>,
    ) -> BoxFuture<'_, Result<Vec<Vec<Row>>, StoreError>>;
}

/// Kinds of work that should not queue behind each other.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Lane {
    Lease,
    /// The leader's journal, as it is written or followed.
    Journal,
    /// Changes that a client waits for.
    Write,
    /// Read-only, on one snapshot.
    Read,
}

/// The SQL in which the back ends differ.
pub(crate) struct Dialect {
    pub kind: &'static str,
    /// A primary key that counts up and never repeats.
    pub serial: &'static str,
    pub bytes: &'static str,
    /// The database's clock, in milliseconds since the epoch.
    pub now: &'static str,
    /// Ends a `SELECT` whose row's key must not change until the commit.
    pub hold_key: &'static str,
    /// Keeps two daemons from creating or migrating the tables at once.
    pub lock_schema: Option<&'static str>,
    /// Gives a row if the table `provisiond_meta` exists.
    pub find_schema: &'static str,
    /// Gives the name of the schema that the tables are meant for, if it cannot be used.
    pub find_missing_schema: Option<&'static str>,
    /// Ends other daemons' transactions that are older than `$1` milliseconds.
    pub end_stuck: Option<&'static str>,
    /// Moves the counter of `{table}` past ids that were copied in.
    pub advance_serial: Option<&'static str>,
}

impl Dialect {
    /// Selects the column `data` as bytes, whatever type damage has given one of its values.
    pub(super) fn data_column(&self) -> String {
        format!("CAST(data AS {})", self.bytes)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Value {
    Integer(i64),
    Text(String),
    Bytes(Vec<u8>),
}

impl From<i64> for Value {
    fn from(number: i64) -> Self {
        Self::Integer(number)
    }
}

impl From<u64> for Value {
    fn from(number: u64) -> Self {
        Self::Integer(number.try_into().unwrap_or(i64::MAX))
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

/// SQL with parameters `$1`, `$2` and so on. No column or parameter is ever null.
#[derive(Debug, Clone)]
pub(crate) struct Statement {
    pub sql: String,
    pub parameters: Vec<Value>,
}

pub(super) fn sql(sql: impl Into<String>, parameters: impl Into<Vec<Value>>) -> Statement {
    Statement {
        sql: sql.into(),
        parameters: parameters.into(),
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Row(pub Vec<Value>);

impl Row {
    pub(super) fn number(&self, column: usize) -> Result<u64, StoreError> {
        match self.0.get(column) {
            Some(Value::Integer(number)) => u64::try_from(*number).map_err(|_| wrong_type()),
            _ => Err(wrong_type()),
        }
    }

    pub(super) fn text(&self, column: usize) -> Result<&str, StoreError> {
        match self.0.get(column) {
            Some(Value::Text(text)) => Ok(text),
            _ => Err(wrong_type()),
        }
    }

    /// The bytes that [`sealed`] was given, unless they fail its checksum.
    pub(super) fn unsealed(&self, column: usize) -> Option<&[u8]> {
        let Some(Value::Bytes(bytes)) = self.0.get(column) else {
            return None;
        };
        let (content, sum) = bytes.split_last_chunk()?;
        (crc32fast::hash(content).to_le_bytes() == *sum).then_some(content)
    }
}

/// Adds a checksum, as neither database notices a changed byte inside a value.
pub(super) fn sealed(content: &[u8]) -> Value {
    Value::Bytes([content, &crc32fast::hash(content).to_le_bytes()].concat())
}

pub(super) fn wrong_type() -> StoreError {
    StoreError::Damaged("a column holds a value of the wrong type".to_owned())
}

/// An open transaction. Unless it is committed, its connection is dropped with it.
pub(super) struct Transaction<'a> {
    slot: tokio::sync::MutexGuard<'a, Slot>,
    connection: Box<dyn Connection>,
}

pub(super) type Slot = Option<Box<dyn Connection>>;

impl<'a> Transaction<'a> {
    pub(super) async fn begin(
        database: &dyn Database,
        slot: &'a tokio::sync::Mutex<Slot>,
        lane: Lane,
    ) -> Result<Self, StoreError> {
        let mut slot = slot.lock().await;
        // The server may have closed a connection while it was idle.
        if let Some(mut connection) = slot.take()
            && connection.begin(lane).await.is_ok()
        {
            return Ok(Self { slot, connection });
        }
        let mut connection = database.connect().await?;
        connection.begin(lane).await?;
        Ok(Self { slot, connection })
    }

    pub(super) async fn rows(&mut self, statement: Statement) -> Result<Vec<Row>, StoreError> {
        self.all(vec![statement]).await
    }

    pub(super) async fn row(&mut self, statement: Statement) -> Result<Option<Row>, StoreError> {
        Ok(self.rows(statement).await?.pop())
    }

    /// The rows of all the statements together.
    pub(super) async fn all(&mut self, statements: Vec<Statement>) -> Result<Vec<Row>, StoreError> {
        Ok(self
            .connection
            .run(statements)
            .await?
            .into_iter()
            .flatten()
            .collect())
    }

    pub(super) async fn commit(mut self) -> Result<(), StoreError> {
        self.rows(sql("COMMIT", [])).await?;
        *self.slot = Some(self.connection);
        Ok(())
    }
}
