//! Backups. One is an SQLite file whichever database it came from, and restores into either.
//! It keeps its source's format, so that the release that wrote a state can restore its backup.

use std::fs;
use std::path::{Path, PathBuf};

use super::journal::PAGE;
use super::postgres::Postgres;
use super::schema::{check_format, migrate};
use super::settings::audit_statement;
use super::sql::{Dialect, Lane, Row, Transaction, Value, sql, wrong_type};
use super::sqlite::{self, Draft, cannot, with_suffix};
use super::{AuditEntry, Store, StoreError};
use crate::config::state::Location;

struct Table {
    name: &'static str,
    /// The first orders the rows.
    columns: &'static [&'static str],
    /// The format that brought it.
    since: u64,
    on_damage: OnDamage,
}

/// What a copy does about a row whose `data` fails its checksum.
#[derive(Clone, Copy, PartialEq)]
enum OnDamage {
    /// No daemon would start on it.
    Refuse,
    /// A daemon will set it aside.
    Count,
    Copy,
}

impl Table {
    const fn new(name: &'static str, columns: &'static [&'static str]) -> Self {
        Self {
            name,
            columns,
            since: 1,
            on_damage: OnDamage::Copy,
        }
    }
}

const TABLES: [Table; 6] = [
    Table {
        on_damage: OnDamage::Refuse,
        ..Table::new(
            "provisiond_settings",
            &["revision", "pool", "kind", "class", "data"],
        )
    },
    Table::new("provisiond_audit", &["id", "pool", "kind", "entry"]),
    Table {
        on_damage: OnDamage::Count,
        ..Table::new("provisiond_journal", &["id", "pool", "time", "data"])
    },
    Table::new("provisiond_decisions", &["id", "pool", "fence", "decision"]),
    Table::new("provisiond_inbox", &["id", "data"]),
    Table {
        since: 2,
        ..Table::new(
            "provisiond_set_aside",
            &["id", "pool", "time", "set_aside_at", "cause", "data"],
        )
    },
];

/// What a copy holds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Contents {
    pub pools: u64,
    pub decisions: u64,
    pub audit_entries: u64,
    /// Records of the journal that fail their checksum, and were copied as they are.
    pub damaged_records: u64,
}

/// Writes one snapshot of the state to `file`, which is replaced only by a whole backup.
pub(crate) async fn back_up(location: &Location, file: &Path) -> Result<Contents, StoreError> {
    let none = || {
        StoreError::Unavailable(
            "there is no state to back up; check [state], or run the daemon first".to_owned(),
        )
    };
    let source = Store::inspect(location).await?.ok_or_else(none)?;
    if let (Location::Folder(folder), Ok(file)) = (location, file.canonicalize())
        && folder
            .join(sqlite::FILE)
            .canonicalize()
            .is_ok_and(|live| live == file)
    {
        return Err(StoreError::Unavailable(format!(
            "{} is the state itself; name another file",
            file.display()
        )));
    }
    let draft = Draft::create(file).await?;
    let contents = copy(&source, &draft.store, None).await?;
    draft.finish(file)?;
    Ok(contents)
}

/// A backup that has been opened and checked.
pub(crate) struct Backup(Store);

impl Backup {
    pub(crate) async fn open(file: &Path) -> Result<Self, StoreError> {
        sqlite::open_file(file, None).await.map(Self)
    }

    /// Replaces the state, all or nothing. No daemon may be running on it.
    /// SQLite's old file is kept, at the path returned.
    pub(crate) async fn restore(
        &self,
        location: &Location,
        audit: &AuditEntry,
    ) -> Result<(Contents, Option<PathBuf>), StoreError> {
        let folder = match location {
            Location::Folder(folder) => folder,
            Location::Memory => {
                return Err(StoreError::Unavailable(
                    "state in memory cannot be restored".to_owned(),
                ));
            }
            Location::Postgres(config) => {
                let target = Store::on(Postgres::for_command(config)?);
                target.create_schema().await?;
                return Ok((copy(&self.0, &target, Some(audit)).await?, None));
            }
        };
        let _lock = sqlite::lock_folder(folder)?;
        let path = folder.join(sqlite::FILE);
        let draft = Draft::create(&path).await?;
        let contents = copy(&self.0, &draft.store, Some(audit)).await?;
        let aside = with_suffix(&path, &format!(".replaced-{}", audit.time.as_millisecond()));
        // The file stays in place until the new one takes its name, so a crash never leaves none.
        let kept = path.exists();
        if kept {
            fs::hard_link(&path, &aside)
                .or_else(|_| fs::copy(&path, &aside).map(drop))
                .map_err(cannot("write", &aside))?;
        }
        for suffix in ["-wal", "-shm"] {
            let old = with_suffix(&path, suffix);
            if old.exists() {
                fs::rename(&old, with_suffix(&aside, suffix)).map_err(cannot("move", &old))?;
            }
        }
        draft.finish(&path)?;
        Ok((contents, kept.then_some(aside)))
    }
}

async fn copy(
    source: &Store,
    target: &Store,
    audit: Option<&AuditEntry>,
) -> Result<Contents, StoreError> {
    let dialect = target.database.dialect();
    let mut from = source.begin(Lane::Read).await?;
    let mut to = target.begin(Lane::Write).await?;
    let counters = sql(
        "SELECT fence, revision FROM provisiond_lease, provisiond_meta",
        [],
    );
    let counters = from.row(counters).await?.ok_or_else(wrong_type)?;
    // Holding the lease's row keeps a daemon from taking over half-way.
    let take = format!(
        "UPDATE provisiond_lease SET token = '', fence = CASE WHEN fence < $1 THEN $1 ELSE fence END + 1 WHERE expires < {} RETURNING fence",
        dialect.now
    );
    if to
        .row(sql(take, [counters.number(0)?.into()]))
        .await?
        .is_none()
    {
        let name = target.name();
        return Err(StoreError::Unavailable(format!(
            "a daemon holds the lease in {name}; stop every instance first"
        )));
    }
    // Only now, as a daemon of an older release stops when its state is migrated.
    let format = check_format(&mut from).await?;
    let target_format = migrate(&mut to, dialect, format).await?.max(format);
    let advance = "UPDATE provisiond_meta SET revision = $1 WHERE revision < $1";
    to.rows(sql(advance, [counters.number(1)?.into()])).await?;
    let mut damaged_records = 0;
    for table in TABLES.iter().filter(|table| table.since <= target_format) {
        to.rows(sql(format!("DELETE FROM {}", table.name), []))
            .await?;
        if table.since <= format {
            damaged_records +=
                copy_rows(&mut from, source.database.dialect(), &mut to, table).await?;
        }
        if let Some(advance) = dialect.advance_serial.filter(|_| table.columns[0] == "id") {
            to.rows(sql(advance.replace("{table}", table.name), []))
                .await?;
        }
    }
    let count = "SELECT (SELECT COUNT(DISTINCT pool) FROM provisiond_journal WHERE pool <> ''), \
                 (SELECT COUNT(*) FROM provisiond_decisions), (SELECT COUNT(*) FROM provisiond_audit)";
    let counts = to.row(sql(count, [])).await?.ok_or_else(wrong_type)?;
    if let Some(audit) = audit {
        to.rows(audit_statement("other", audit)?).await?;
    }
    from.commit().await?;
    to.commit().await?;
    Ok(Contents {
        pools: counts.number(0)?,
        decisions: counts.number(1)?,
        audit_entries: counts.number(2)?,
        damaged_records,
    })
}

/// Gives the number of damaged rows that are to be counted.
async fn copy_rows(
    from: &mut Transaction<'_>,
    source: &Dialect,
    to: &mut Transaction<'_>,
    table: &Table,
) -> Result<u64, StoreError> {
    let Table { name, columns, .. } = table;
    let data = columns.iter().position(|column| *column == "data");
    let mut selected: Vec<_> = columns.iter().map(ToString::to_string).collect();
    if let Some(data) = data {
        selected[data] = source.data_column();
    }
    let (key, selected) = (columns[0], selected.join(", "));
    let select =
        format!("SELECT {selected} FROM {name} WHERE {key} > $1 ORDER BY {key} LIMIT {PAGE}");
    let places: Vec<_> = (1..=columns.len())
        .map(|place| format!("${place}"))
        .collect();
    let insert = format!(
        "INSERT INTO {name} ({}) VALUES ({})",
        columns.join(", "),
        places.join(", ")
    );
    let checked = data.filter(|_| table.on_damage != OnDamage::Copy);
    let is_damaged = |row: &&Row| checked.is_some_and(|data| row.unsealed(data).is_none());
    let (mut last, mut damaged) = (0, 0);
    loop {
        let rows = from.rows(sql(&select, [Value::from(last)])).await?;
        let Some(end) = rows.last() else {
            return Ok(damaged);
        };
        last = end.number(0)?;
        damaged += rows.iter().filter(is_damaged).count() as u64;
        if damaged > 0 && table.on_damage == OnDamage::Refuse {
            return Err(StoreError::Damaged(format!(
                "a row of {name} fails its checksum"
            )));
        }
        to.all(rows.into_iter().map(|row| sql(&insert, row.0)).collect())
            .await?;
    }
}
