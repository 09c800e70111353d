//! Opening the database without ever harming one that we do not understand.

pub(super) use super::error::{FORMAT_VERSION, StoreError, unusable};
use super::files::TempDatabase;
use crate::private_files::inherit_owner;
use rusqlite::{Connection, OpenFlags, TransactionBehavior};
use std::fs::{File, TryLockError};
use std::path::Path;
use std::time::{Duration, Instant};

/// Of the database, in `state_dir`.
pub const FILE_NAME: &str = "wetgas.db";
/// A step from one format version to the next.
struct Migration {
    sql: &'static [&'static str],
    /// Each fills new tables from what the earlier format knew.
    recoveries: &'static [fn(&Connection) -> rusqlite::Result<()>],
}

const MIGRATIONS: [Migration; FORMAT_VERSION as usize] = [
    Migration {
        sql: &[include_str!("schema.sql")],
        recoveries: &[],
    },
    Migration {
        sql: &[include_str!("format-2.sql")],
        recoveries: &[],
    },
    Migration {
        sql: &[
            super::timeline::TABLES,
            super::actions::TABLES,
            super::identities::COLUMNS,
            include_str!("format-3/inputs.sql"),
            include_str!("format-3/gaps.sql"),
        ],
        recoveries: &[
            super::timeline::recover,
            super::gaps::recover,
            super::actions::recover,
            super::identities::recover,
        ],
    },
];
/// How long a connection waits for another's transaction.
const BUSY_TIMEOUT: Duration = Duration::from_secs(10);
/// "WGAS" in ASCII.
const APPLICATION_ID: i32 = 0x5747_4153;
/// Checking every page of a larger file would delay the start, so only its live state is checked.
const LARGEST_CHECKED_IN_FULL: u64 = 256_000_000;

/// Claims the folder for as long as the returned file is open. It works on a read-only disk too.
pub fn lock(state_dir: &Path) -> Result<File, StoreError> {
    let folder = std::fs::create_dir_all(state_dir)
        .and_then(|()| File::open(state_dir))
        .map_err(|error| unusable(state_dir, error))?;
    match folder.try_lock() {
        Ok(()) => Ok(folder),
        Err(TryLockError::WouldBlock) => Err(StoreError::InUse(state_dir.to_owned())),
        Err(TryLockError::Error(error)) => Err(unusable(state_dir, error)),
    }
}

fn connect(path: &Path, name: &Path, flags: OpenFlags) -> Result<Connection, StoreError> {
    let identify = || {
        let connection =
            Connection::open_with_flags(name, flags | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
        connection.busy_timeout(BUSY_TIMEOUT)?;
        connection.set_prepared_statement_cache_capacity(64);
        let number =
            |pragma| connection.pragma_query_value(None, pragma, |row| row.get::<_, i32>(0));
        let identity = (number("application_id")?, number("user_version")?);
        Ok((connection, identity))
    };
    match identify().map_err(|error| StoreError::of(path, error))? {
        (connection, (APPLICATION_ID, 1..=FORMAT_VERSION)) => Ok(connection),
        (_, (APPLICATION_ID, version)) if version > FORMAT_VERSION => {
            Err(StoreError::Newer(path.to_owned(), version))
        }
        _ => Err(StoreError::Damaged(
            path.to_owned(),
            "it has no wetgas header".to_owned(),
        )),
    }
}

/// A read-only connection, which may be open beside a running gateway.
pub fn open_for_reading(state_dir: &Path) -> Result<Connection, StoreError> {
    let path = state_dir.join(FILE_NAME);
    let log_is_empty =
        std::fs::metadata(path.with_extension("db-wal")).map_or(true, |log| log.len() == 0);
    match path
        .try_exists()
        .and_then(|exists| exists.then(|| path.metadata()).transpose())
        .map_err(|error| unusable(&path, error))?
    {
        None if log_is_empty => return Err(StoreError::Absent(path)),
        None => {
            return Err(StoreError::Damaged(
                path,
                "only its -wal file is left".to_owned(),
            ));
        }
        // SQLite would take an empty file for a new database, and delete its log.
        Some(file) if file.len() == 0 => {
            return Err(StoreError::Damaged(path, "the file is empty".to_owned()));
        }
        Some(_) => {}
    }
    open_file_for_reading(&path).or_else(|error| match error {
        // A read-only or full disk cannot hold the log's index. With no log, the file alone is whole.
        StoreError::Unusable(..) if log_is_empty => open_without_log(&path),
        other => Err(other),
    })
}

/// The same, or `None` before the database's first commit.
pub(crate) fn open_if_present(state_dir: &Path) -> Result<Option<Connection>, StoreError> {
    match open_for_reading(state_dir) {
        Err(StoreError::Absent(_)) => Ok(None),
        connection => connection.map(Some),
    }
}

pub(super) fn open_file_for_reading(path: &Path) -> Result<Connection, StoreError> {
    connect(path, path, OpenFlags::SQLITE_OPEN_READ_ONLY)
}

/// Reads a file as it is on disk, with no locks and whatever log may lie beside it.
pub(super) fn open_without_log(path: &Path) -> Result<Connection, StoreError> {
    let escaped = path
        .to_string_lossy()
        .replace('%', "%25")
        .replace('?', "%3f")
        .replace('#', "%23");
    let uri = format!("file:{escaped}?immutable=1");
    connect(
        path,
        Path::new(&uri),
        OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI,
    )
}

pub(super) fn check(connection: &Connection, path: &Path) -> Result<(), StoreError> {
    let small = path
        .metadata()
        .is_ok_and(|file| file.len() <= LARGEST_CHECKED_IN_FULL);
    let scopes: &[&str] = if small {
        WHOLE
    } else {
        &["meters", "configs", "totals", "open_records"]
    };
    check_scopes(connection, path, scopes)
}

pub(super) const WHOLE: &[&str] = &["1"];

pub(super) fn check_scopes(
    connection: &Connection,
    path: &Path,
    scopes: &[&str],
) -> Result<(), StoreError> {
    for scope in scopes {
        let verdict = connection.query_row(&format!("PRAGMA quick_check({scope})"), [], |row| {
            row.get::<_, String>(0)
        });
        match verdict.map_err(|error| StoreError::of(path, error))? {
            verdict if verdict == "ok" => {}
            verdict => {
                return Err(StoreError::Damaged(
                    path.to_owned(),
                    verdict.replace('\n', " "),
                ));
            }
        }
    }
    Ok(())
}

pub(crate) fn format_version(connection: &Connection) -> rusqlite::Result<i32> {
    connection.pragma_query_value(None, "user_version", |row| row.get(0))
}

/// Brings the database to the present format, in one transaction.
fn migrate(connection: &mut Connection) -> rusqlite::Result<()> {
    if format_version(connection)? == FORMAT_VERSION {
        return Ok(());
    }
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    for migration in MIGRATIONS
        .iter()
        .skip(format_version(&transaction)? as usize)
    {
        for sql in migration.sql {
            transaction.execute_batch(sql)?;
        }
        for recover in migration.recoveries {
            recover(&transaction)?;
        }
    }
    transaction.pragma_update(None, "user_version", FORMAT_VERSION)?;
    transaction.commit()
}

/// In bytes. Each commit changes a little of several pages and writes the whole of each, so small pages spare
/// the flash of a small site. Large ones are better filled, which counts for more where history nears its cap.
fn page_size_for(meters: usize) -> i64 {
    if meters <= 80 { 2048 } else { 4096 }
}

/// What to do where there is no database.
#[derive(Clone, Copy)]
pub(super) enum IfAbsent {
    Fail,
    CreateFor { meters: usize },
}

/// Makes an empty database of the present format.
pub(super) fn initialise(connection: &mut Connection, page_size: i64) -> rusqlite::Result<()> {
    connection.pragma_update(None, "page_size", page_size)?;
    connection.pragma_update(None, "auto_vacuum", "INCREMENTAL")?;
    connection.pragma_update(None, "application_id", APPLICATION_ID)?;
    migrate(connection)
}

fn create(path: &Path, meters: usize) -> Result<(), StoreError> {
    let fill = |connection: &mut Connection| initialise(connection, page_size_for(meters));
    let made = TempDatabase::fill(path, fill).and_then(TempDatabase::publish);
    // A command and the gateway may both have tried.
    if !path.exists() {
        return made;
    }
    inherit_owner(path);
    Ok(())
}

pub(super) fn open_for_writing(
    state_dir: &Path,
    if_absent: IfAbsent,
) -> Result<Connection, StoreError> {
    let path = state_dir.join(FILE_NAME);
    if let IfAbsent::CreateFor { meters } = if_absent
        && !path.exists()
    {
        create(&path, meters)?;
    }
    let mut connection = connect(&path, &path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    // Only the gateway folds the log in, so that it knows any other change to the file for a foreign one.
    let durable =
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA wal_autocheckpoint = 0;";
    connection
        .execute_batch(durable)
        .and_then(|()| migrate(&mut connection))
        .map_err(|error| StoreError::of(&path, error))?;
    Ok(connection)
}

/// A writing connection for a command, whether the gateway runs or not.
pub(crate) fn open_beside_gateway(state_dir: &Path) -> Result<Connection, StoreError> {
    open_beside(state_dir, IfAbsent::Fail)
}

/// The same, for a command that may come before the gateway's first start.
pub(crate) fn open_or_create(state_dir: &Path, meters: usize) -> Result<Connection, StoreError> {
    open_beside(state_dir, IfAbsent::CreateFor { meters })
}

/// A gateway that has just started for the first time makes the database at its first commit, which may be a little late.
pub(crate) fn wait_for_first_commit(state_dir: &Path, commit_interval: Duration) {
    let deadline = Instant::now() + commit_interval + Duration::from_secs(5);
    while Instant::now() < deadline
        && matches!(open_for_reading(state_dir), Err(StoreError::Absent(_)))
        && state_dir.is_dir()
        && matches!(lock(state_dir), Err(StoreError::InUse(_)))
    {
        std::thread::sleep(Duration::from_millis(100));
    }
}

fn open_beside(state_dir: &Path, if_absent: IfAbsent) -> Result<Connection, StoreError> {
    std::fs::create_dir_all(state_dir).map_err(|error| unusable(state_dir, error))?;
    let path = state_dir.join(FILE_NAME);
    let version = match open_for_reading(state_dir) {
        // A running gateway is about to make it, or to save its own copy of one that was deleted.
        Err(StoreError::Absent(_)) if matches!(lock(state_dir), Err(StoreError::InUse(_))) => {
            return Err(unusable(
                &path,
                "the running gateway has not written it yet; try again",
            ));
        }
        Err(StoreError::Absent(_)) => FORMAT_VERSION,
        connection => format_version(&connection?).map_err(|error| StoreError::of(&path, error))?,
    };
    if version == FORMAT_VERSION {
        return open_for_writing(state_dir, if_absent);
    }
    // An earlier release that is still running could not write to the new format.
    match lock(state_dir) {
        Ok(_alone) => open_for_writing(state_dir, IfAbsent::Fail),
        Err(StoreError::InUse(_)) => Err(unusable(
            &path,
            "the running gateway has not upgraded it. If it has just started, try again; if it is an earlier release, restart it first",
        )),
        Err(error) => Err(error),
    }
}
