//! Copies of the database, and putting one back.

use super::Committer;
use super::audit::{self, Actor};
use super::files::{self, SIDE_FILES, TEMP_PREFIX, TempDatabase};
use super::identities;
use super::inputs;
use super::marks::Marks;
use super::open::{self, FILE_NAME, StoreError, unusable};
use super::space::Disk;
use super::timeline::salvage::{CarriedOver, Salvage};
use crate::time::{Calendar, Time};
use jiff::civil::Date;
use rusqlite::Connection;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

/// They are most of the database, and the first to go when space is short.
const LEFT_OUT: [&str; 5] = [
    "history",
    "history_steps",
    "history_times",
    "inputs",
    "filled_inputs",
];

/// Copies one consistent state of the database, while the gateway runs. It refuses to replace a file.
pub fn backup(state_dir: &Path, target: &Path) -> Result<(), StoreError> {
    if target.exists() {
        return Err(unusable(target, "it already exists"));
    }
    TempDatabase::copy(&open::open_for_reading(state_dir)?, target)?.publish()
}

fn daily_name(date: Date) -> String {
    format!("wetgas-{date}.db")
}

/// The daily backups in a folder, oldest first.
fn daily_backups(folder: &Path) -> Vec<PathBuf> {
    let is_daily = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        Date::strptime("wetgas-%Y-%m-%d.db", name.as_bytes())
            .is_ok_and(|date| daily_name(date) == name)
    };
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    let mut paths: Vec<PathBuf> = entries.map(|entry| entry.path()).filter(is_daily).collect();
    paths.sort();
    paths
}

/// When the backup's database began. One that began later was made after a loss, and lacks all that came before.
fn beginning(backup: &Path) -> Option<Time> {
    let first = "SELECT time FROM audit ORDER BY id LIMIT 1";
    let connection = open::open_without_log(backup).ok()?;
    connection.query_row(first, [], |row| row.get(0)).ok()
}

/// The last backup of each database that was lost before `latest`'s began, oldest first.
fn of_lost_databases(backups: &[PathBuf], latest: &Path) -> Vec<PathBuf> {
    let present = beginning(latest);
    let mut last = BTreeMap::new();
    for backup in backups {
        if let Some(began) = beginning(backup).filter(|began| Some(*began) < present) {
            last.insert(began, backup.clone());
        }
    }
    last.into_values().collect()
}

/// The latest daily backup, and before it the last of each database that was lost.
pub(crate) fn worth_restoring(folder: &Path) -> Vec<PathBuf> {
    let backups = daily_backups(folder);
    let Some(latest) = backups.last() else {
        return Vec::new();
    };
    let mut worth = of_lost_databases(&backups, latest);
    worth.push(latest.clone());
    worth
}

fn copy_essentials(copy: &mut Connection, source: &Path, page_size: i64) -> rusqlite::Result<()> {
    open::initialise(copy, page_size)?;
    copy.busy_timeout(std::time::Duration::from_secs(10))?;
    copy.execute("ATTACH ? AS live", [source.to_string_lossy()])?;
    let transaction = copy.transaction()?;
    let tables: Vec<String> = transaction
        .prepare("SELECT name FROM main.sqlite_schema WHERE type = 'table'")?
        .query_map([], |row| row.get(0))?
        .collect::<Result<_, _>>()?;
    for table in tables
        .iter()
        .filter(|table| !LEFT_OUT.contains(&table.as_str()))
    {
        transaction.execute(
            &format!("INSERT INTO main.{table} SELECT * FROM live.{table}"),
            [],
        )?;
    }
    transaction.commit()
}

/// Makes a date's backup unless it is there, and then drops the oldest beyond `kept`.
pub(crate) fn make_daily(
    state_dir: &Path,
    folder: &Path,
    date: Date,
    kept: usize,
) -> Result<(), StoreError> {
    let (source, target) = (state_dir.join(FILE_NAME), folder.join(daily_name(date)));
    if target.exists() {
        return Ok(());
    }
    // The backup keeps it, since it may become the database.
    let page_size = open::open_for_reading(state_dir)?
        .pragma_query_value(None, "page_size", |row| row.get(0))
        .map_err(|error| StoreError::of(&source, error))?;
    std::fs::create_dir_all(folder).map_err(|error| unusable(folder, error))?;
    remove_temp_files(folder);
    let mut others = daily_backups(folder);
    let latest = others.last().and_then(|path| path.metadata().ok());
    let needed = latest.map_or(0, |file| file.len());
    if Disk::at(folder).is_some_and(|disk| disk.free < needed + disk.reserve(0) / 2) {
        return Err(unusable(&target, "there is not enough free space"));
    }
    TempDatabase::fill(&target, |copy| copy_essentials(copy, &source, page_size))?.publish()?;

    let mut spared = of_lost_databases(&others, &target);
    spared.truncate(kept);
    others.retain(|path| !spared.contains(path));
    // One that a wrong clock dated in the future goes first.
    others.sort_by_key(|path| *path < target);
    for old in &others[..others.len().saturating_sub(kept.saturating_sub(1))] {
        std::fs::remove_file(old).map_err(|error| unusable(old, error))?;
    }
    Ok(())
}

/// Those that a crash has left behind.
fn remove_temp_files(folder: &Path) {
    for entry in std::fs::read_dir(folder).into_iter().flatten().flatten() {
        let age = entry
            .metadata()
            .and_then(|file| file.modified())
            .ok()
            .and_then(|time| time.elapsed().ok());
        let is_temp = entry.file_name().to_string_lossy().starts_with(TEMP_PREFIX);
        if is_temp && age.is_none_or(|age| age.as_secs() > 3600) {
            files::discard(&entry.path());
        }
    }
}

/// What became of the database that a backup replaced.
pub(crate) struct Restored {
    /// Where it went, if there was one.
    pub aside: Option<PathBuf>,
    /// Its later settings, or why they are lost.
    pub carried: Result<CarriedOver, StoreError>,
    /// The backup's oldest stored inputs. A daily one has none.
    pub inputs_since: Option<Time>,
}

/// The backup may know the meters under no identity of theirs, but only under a name that they have given up.
fn marks_with_former_names(state_dir: &Path) -> Marks {
    let mut marks = Marks::load(state_dir);
    let read = |connection| {
        identities::former_names(&connection).map_err(|error| unusable(state_dir, error))
    };
    match open::open_for_reading(state_dir).and_then(read) {
        Ok(names) => marks.formerly.extend(names),
        Err(error) => tracing::debug!("the last database's renamings are not known: {error}"),
    }
    marks
}

/// Puts a backup in the database's place, with the gateway stopped.
pub(crate) fn restore(state_dir: &Path, backup: &Path, by: Actor) -> Result<Restored, StoreError> {
    let _alone = open::lock(state_dir)?;
    let path = state_dir.join(FILE_NAME);
    backup.metadata().map_err(|error| unusable(backup, error))?;
    // One that was moved aside may have a log, which is part of it.
    let has_log = files::with_ending(backup, "-wal").exists();
    let source = if has_log {
        open::open_file_for_reading(backup)
    } else {
        open::open_without_log(backup)
    }?;
    open::check_scopes(&source, backup, open::WHOLE)?;
    let copy = TempDatabase::copy(&source, &path)?;
    drop(source);

    let salvage = Salvage::read(state_dir);
    let marks = marks_with_former_names(state_dir);
    let aside = files::free_name(&path, "replaced");
    files::move_aside(&path, &[&[""][..], &SIDE_FILES].concat(), &aside)?;
    copy.publish()?;
    crate::private_files::inherit_owner(&path);
    let entry = by.entry("", "database_restored", backup.display());
    let connection = open::open_for_writing(state_dir, open::IfAbsent::Fail)?;
    audit::write(&connection, &entry).map_err(|error| StoreError::of(&path, error))?;
    let inputs_since = inputs::oldest_minute_of_any_origin(&connection)
        .map_err(|error| StoreError::of(&path, error))?;
    let carried = salvage.and_then(|salvage| {
        let carried = salvage.carry_over(&connection, by);
        carried.map_err(|error| unusable(&path, error))
    });
    // Until the next start, commands must not take a meter for the one that has its name now.
    let (committer, resumed) = Committer::resume_from(marks, state_dir, &Calendar::UTC, &[])?;
    if resumed.has_old_names {
        committer.store_names(by.time)?;
    }
    Ok(Restored {
        aside: aside.exists().then_some(aside),
        carried,
        inputs_since,
    })
}
