//! SQLite: one file in a folder that one daemon has locked.

use std::fs::{self, File, TryLockError};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use futures_util::future::BoxFuture;
use rusqlite::types::{Assign, ValueRef};
use rusqlite::{ErrorCode, OpenFlags, ToSql};

use super::sql::{Connection, Database, Dialect, Lane, Row, Statement, Value, sql, wrong_type};
use super::{Store, StoreError};
use crate::threads::Threads;

pub(super) const FILE: &str = "provisiond.db";
/// In bytes, by SQLite's file format. No database is shorter.
const SMALLEST_PAGE: u64 = 512;
/// Two seconds in all, in which the system has cleared a killed daemon away.
const LOCK_TRIES: u32 = 100;
const LOCK_PAUSE: Duration = Duration::from_millis(20);
/// How long another program, such as a backup, may hold the file before a statement fails.
const BUSY_PATIENCE: Duration = Duration::from_secs(5);
/// The write-ahead log is cut back to this many bytes after a burst, such as a stop's checkpoints.
const LOG_KEPT: u64 = 64 << 20;

/// One for the reader and one for the writer.
static THREADS: Threads = Threads::new("sqlite", 2);

static DIALECT: Dialect = Dialect {
    kind: "sqlite",
    serial: "INTEGER PRIMARY KEY AUTOINCREMENT",
    bytes: "BLOB",
    now: "(unixepoch() * 1000)",
    hold_key: "",
    lock_schema: None,
    find_schema: "SELECT 1 FROM sqlite_schema WHERE name = 'provisiond_meta'",
    find_missing_schema: None,
    end_stuck: None,
    advance_serial: None,
};

pub(super) struct Sqlite {
    path: PathBuf,
    name: String,
    owner: Owner,
}

enum Owner {
    /// A command reads the file, or builds one that nothing else uses yet.
    Command,
    Daemon {
        _lock: File,
    },
    /// A database in memory lasts as long as some connection to it.
    Memory {
        _keeper: Mutex<rusqlite::Connection>,
    },
}

/// Locks the folder and opens its state, which is created only if no trace of one is there.
pub(super) async fn open_folder(folder: &Path) -> Result<(Store, bool), StoreError> {
    let lock = lock_folder(folder)?;
    let path = folder.join(FILE);
    let is_new = !has_state(folder)?;
    if is_new {
        // Built aside, so that a file without tables always means damage.
        let draft = Draft::create(&path).await?;
        draft.finish(&path)?;
    }
    Ok((open_file(&path, Some(lock)).await?, is_new))
}

/// Opens an existing file, after checking its format and its structure.
pub(super) async fn open_file(path: &Path, lock: Option<File>) -> Result<Store, StoreError> {
    let damaged = |what: &str| StoreError::Damaged(format!("{} {what}", path.display()));
    // SQLite would take a tiny file for a new database, and delete the log beside it.
    if fs::metadata(path).map_err(cannot("read", path))?.len() < SMALLEST_PAGE {
        return Err(damaged("is empty or cut short"));
    }
    let store = Store::on(Sqlite::at(
        path,
        lock.map_or(Owner::Command, |_lock| Owner::Daemon { _lock }),
    ));
    if !store.has_schema().await? {
        return Err(damaged("has none of provisiond's tables"));
    }
    let verdict = store
        .transact(Lane::Read, vec![sql("PRAGMA quick_check(1)", [])])
        .await?;
    match verdict.first().ok_or_else(wrong_type)?.text(0)? {
        "ok" => Ok(store),
        fault => Err(damaged(&format!(
            "fails SQLite's check ({})",
            fault.replace('\n', " ")
        ))),
    }
}

pub(super) fn has_state(folder: &Path) -> Result<bool, StoreError> {
    let path = folder.join(FILE);
    let exists = path.try_exists().map_err(cannot("read", &path))?;
    if !exists && with_suffix(&path, "-wal").exists() {
        return Err(StoreError::Damaged(format!(
            "{} is missing, but its write-ahead log is there",
            path.display()
        )));
    }
    Ok(exists)
}

pub(super) fn check_folder(folder: &Path) -> Result<(), StoreError> {
    match folder.ancestors().find(|path| path.exists()) {
        Some(path) if !path.is_dir() => Err(StoreError::Unavailable(format!(
            "{} is not a folder; set `path` under [state] to one",
            path.display()
        ))),
        _ => Ok(()),
    }
}

/// The lock ends with the process, however that ends.
pub(super) fn lock_folder(folder: &Path) -> Result<File, StoreError> {
    check_folder(folder)?;
    fs::DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(folder)
        .map_err(cannot("create", folder))?;
    let path = folder.join("lock");
    let lock = File::options()
        .create(true)
        .append(true)
        .open(&path)
        .map_err(cannot("open", &path))?;
    // A daemon that was just killed keeps its lock until it, and any child it was starting, is gone.
    let mut taken = lock.try_lock();
    for _ in 0..LOCK_TRIES {
        if matches!(taken, Err(TryLockError::WouldBlock)) {
            std::thread::sleep(LOCK_PAUSE);
            taken = lock.try_lock();
        }
    }
    match taken {
        Ok(()) => Ok(lock),
        Err(TryLockError::Error(error)) => Err(cannot("lock", &path)(error)),
        Err(TryLockError::WouldBlock) => Err(StoreError::Unavailable(format!(
            "another provisiond is using {}; stop it first. Only PostgreSQL can be shared",
            folder.display()
        ))),
    }
}

pub(super) fn cannot(verb: &str, path: &Path) -> impl Fn(io::Error) -> StoreError {
    move |error| {
        let mend = match error.kind() {
            io::ErrorKind::StorageFull => "free some space",
            _ => "check the path and its permissions",
        };
        StoreError::Unavailable(format!("cannot {verb} {}: {error}; {mend}", path.display()))
    }
}

pub(super) fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut path = path.as_os_str().to_owned();
    path.push(suffix);
    path.into()
}

/// A new database, which takes its name only when it is whole.
pub(super) struct Draft {
    pub store: Store,
    path: PathBuf,
}

impl Draft {
    pub(super) async fn create(beside: &Path) -> Result<Self, StoreError> {
        let path = with_suffix(beside, ".partial");
        // What an interrupted try left must not be rolled into this one.
        let _ = fs::remove_file(with_suffix(&path, "-journal"));
        File::create(&path).map_err(cannot("create", &path))?;
        let draft = Self {
            store: Store::on(Sqlite::at(&path, Owner::Command)),
            path,
        };
        draft.store.create_schema().await?;
        Ok(draft)
    }

    pub(super) fn finish(self, path: &Path) -> Result<(), StoreError> {
        fs::rename(&self.path, path).map_err(cannot("write", path))?;
        let folder = path
            .parent()
            .filter(|folder| !folder.as_os_str().is_empty());
        let folder = folder.unwrap_or(Path::new("."));
        File::open(folder)
            .and_then(|folder| folder.sync_all())
            .map_err(cannot("write", folder))
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

impl Sqlite {
    fn at(path: &Path, owner: Owner) -> Self {
        // A relative path that begins with "file:" would be read as a URI.
        Self {
            path: Path::new(".").join(path),
            name: path.display().to_string(),
            owner,
        }
    }

    pub(super) fn in_memory() -> Result<Self, StoreError> {
        static COUNT: AtomicU64 = AtomicU64::new(0);
        let path = format!(
            "file:/state-{}?vfs=memdb",
            COUNT.fetch_add(1, Ordering::Relaxed)
        );
        let keeper =
            rusqlite::Connection::open(&path).map_err(|error| explain("memory", &error))?;
        Ok(Self {
            path: path.into(),
            name: "memory".to_owned(),
            owner: Owner::Memory {
                _keeper: Mutex::new(keeper),
            },
        })
    }
}

impl Database for Sqlite {
    fn dialect(&self) -> &'static Dialect {
        &DIALECT
    }

    fn name(&self) -> &str {
        &self.name
    }

    fn route(&self, lane: Lane) -> Lane {
        // There is one writer at a time, and readers pass it only with a write-ahead log.
        match (lane, &self.owner) {
            (Lane::Read, Owner::Daemon { .. }) => Lane::Read,
            _ => Lane::Write,
        }
    }

    fn connect(&self) -> BoxFuture<'_, Result<Box<dyn Connection>, StoreError>> {
        let path = self.path.clone();
        let file = matches!(self.owner, Owner::Daemon { .. }).then(|| path.clone());
        let pragmas = match self.owner {
            Owner::Daemon { .. } => {
                format!(
                    "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = {LOG_KEPT}"
                )
            }
            _ => String::new(),
        };
        Box::pin(async move {
            let open = move || {
                let flags = OpenFlags::default().difference(OpenFlags::SQLITE_OPEN_CREATE);
                let connection = rusqlite::Connection::open_with_flags(path, flags)?;
                connection.busy_timeout(BUSY_PATIENCE)?;
                connection.execute_batch(&pragmas)?;
                Ok(connection)
            };
            let connection = Some(blocking(&self.name, open).await?);
            Ok(Box::new(Open {
                connection,
                name: self.name.clone(),
                file,
            }) as Box<dyn Connection>)
        })
    }
}

struct Open {
    /// Absent while a thread works with it, and after a failure.
    connection: Option<rusqlite::Connection>,
    name: String,
    /// Checked before each use: SQLite would go on writing to a file that was deleted.
    file: Option<PathBuf>,
}

impl Connection for Open {
    fn begin(&mut self, lane: Lane) -> BoxFuture<'_, Result<(), StoreError>> {
        let begin = if lane == Lane::Read {
            "BEGIN"
        } else {
            "BEGIN IMMEDIATE"
        };
        Box::pin(async move {
            if let Some(file) = &self.file {
                let path = file.clone();
                blocking(&self.name, move || Ok(fs::metadata(path)))
                    .await?
                    .map_err(cannot("find", file))?;
            }
            self.run(vec![sql(begin, [])]).await.map(drop)
        })
    }

    fn run(
        &mut self,
        statements: Vec<Statement>,
    ) -> BoxFuture<'_, Result<Vec<Vec<Row>>, StoreError>> {
        Box::pin(async move {
            let closed = || StoreError::Unavailable(format!("{} is closed", self.name));
            let connection = self.connection.take().ok_or_else(closed)?;
            let work = move || {
                let rows: rusqlite::Result<_> = statements
                    .iter()
                    .map(|statement| query(&connection, statement))
                    .collect();
                Ok((rows?, connection))
            };
            let (rows, connection) = blocking(&self.name, work).await?;
            self.connection = Some(connection);
            Ok(rows)
        })
    }
}

async fn blocking<T: Send + 'static>(
    name: &str,
    work: impl FnOnce() -> rusqlite::Result<T> + Send + 'static,
) -> Result<T, StoreError> {
    match THREADS.run(work).await {
        Ok(result) => result.map_err(|error| explain(name, &error)),
        Err(error) => Err(StoreError::Unavailable(format!("{name}: {error}"))),
    }
}

fn query(connection: &rusqlite::Connection, statement: &Statement) -> rusqlite::Result<Vec<Row>> {
    let mut prepared = connection.prepare_cached(&statement.sql.replace('$', "?"))?;
    let columns = prepared.column_count();
    let row = |row: &rusqlite::Row| {
        let value = |column| match row.get_ref(column)? {
            ValueRef::Integer(number) => Ok(Value::Integer(number)),
            ValueRef::Blob(bytes) => Ok(Value::Bytes(bytes.to_vec())),
            // One damaged value must not hide the rows beside it.
            ValueRef::Text(bytes) if str::from_utf8(bytes).is_err() => {
                Ok(Value::Bytes(bytes.to_vec()))
            }
            _ => row.get(column).map(Value::Text),
        };
        (0..columns).map(value).collect::<Result<_, _>>().map(Row)
    };
    prepared
        .query_map(rusqlite::params_from_iter(&statement.parameters), row)?
        .collect()
}

impl ToSql for Value {
    fn to_sql(&self, parameter: Assign) -> rusqlite::Result<()> {
        match self {
            Self::Integer(number) => number.to_sql(parameter),
            Self::Text(text) => text.to_sql(parameter),
            Self::Bytes(bytes) => bytes.to_sql(parameter),
        }
    }
}

fn explain(name: &str, error: &rusqlite::Error) -> StoreError {
    let mend = match error.sqlite_error_code() {
        // The statements are fixed, so one that does not fit means that the tables have changed.
        None | Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase | ErrorCode::Unknown) => {
            return StoreError::Damaged(format!("{name}: {error}"));
        }
        Some(ErrorCode::DiskFull) => "free some space",
        Some(ErrorCode::SystemIoFailure) => "check that the disk is neither full nor failing",
        Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked) => {
            "close the other program that has it open"
        }
        _ => "check the file and its permissions",
    };
    StoreError::Unavailable(format!("{name}: {error}; {mend}"))
}
