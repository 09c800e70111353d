//! Notices that the database's files were deleted or replaced under the gateway, and puts that right.
//!
//! SQLite would go on writing to files that no one can open again, or lay its log over a stranger.

use super::files::{self, SIDE_FILES, TempDatabase};
use super::marks::Marks;
use super::open::{self, StoreError, unusable};
use super::outbox::Outbox;
use super::{identities, states};
use rusqlite::Connection;
use rusqlite::config::DbConfig;
use std::collections::HashMap;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, SystemTime};

/// A file that changed more lately than this may still be being copied.
const COPY_QUIET_TIME: Duration = Duration::from_millis(500);

fn inode(path: &Path) -> Option<u64> {
    Some(path.metadata().ok()?.ino())
}

fn side_inodes(path: &Path) -> [Option<u64>; 2] {
    SIDE_FILES.map(|ending| inode(&files::with_ending(path, ending)))
}

fn modified(path: &Path) -> Option<SystemTime> {
    path.metadata().ok()?.modified().ok()
}

/// Tells one state of a database from another.
fn fingerprint(connection: &Connection) -> Option<String> {
    let sql = "SELECT concat_ws(' ', max(accounted_until), total(gas_mass), (SELECT max(id) FROM audit)) FROM totals";
    connection.query_row(sql, [], |row| row.get(0)).ok()
}

fn fingerprint_on_disk(path: &Path) -> Option<String> {
    fingerprint(&open::open_without_log(path).ok()?)
}

/// The log's length, if no checkpoint has copied any of it into the main file.
fn unsaved_pages(connection: &Connection) -> Option<i64> {
    let sql = "PRAGMA wal_checkpoint(NOOP)";
    let read = |row: &rusqlite::Row| Ok((row.get::<_, i64>(2)? == 0).then_some(row.get(1)?));
    connection.query_row(sql, [], read).ok()?
}

/// The files as the last commit left them.
#[derive(Clone, Debug, Default)]
pub(super) struct FileIdentity {
    inode: Option<u64>,
    sides: [Option<u64>; 2],
    modified: Option<SystemTime>,
    /// Of the main file alone.
    fingerprint: Option<String>,
    unsaved_pages: Option<i64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum FileLoss {
    /// The log or its index is gone, or is another file.
    LogLost,
    /// The main file is gone, or is another file.
    Unlinked,
    /// Something was copied over the main file.
    Overwritten,
}

impl FileIdentity {
    /// A new connection makes a new log, and the old one may have changed the main file as it closed.
    pub(super) fn forget_log(&mut self) {
        self.unsaved_pages = None;
    }

    /// After a commit. What another program did to the files meanwhile is left for `file_loss` to find.
    pub(super) fn update(&mut self, path: &Path, connection: &Connection) {
        let before = std::mem::replace(&mut self.unsaved_pages, unsaved_pages(connection));
        let log_has_only_grown = before.is_some() && before <= self.unsaved_pages;
        // Without a checkpoint, no change to the files is ours.
        if log_has_only_grown && self.file_loss(path, Some(connection)).is_some() {
            return;
        }
        self.sides = side_inodes(path);
        self.inode = inode(path);
        if modified(path) != self.modified {
            self.modified = modified(path);
            self.fingerprint = fingerprint_on_disk(path);
        }
    }

    /// `connection` is the one that made the last commit, if it is still open.
    pub(super) fn file_loss(
        &self,
        path: &Path,
        connection: Option<&Connection>,
    ) -> Option<FileLoss> {
        self.inode?;
        if inode(path) != self.inode {
            return Some(FileLoss::Unlinked);
        }
        let connection = connection?;
        if modified(path) != self.modified {
            // It may only have been touched, or another program may have folded our log in.
            let found = fingerprint_on_disk(path);
            if found.is_none() || (found != self.fingerprint && found != fingerprint(connection)) {
                return Some(FileLoss::Overwritten);
            }
        }
        (side_inodes(path) != self.sides).then_some(FileLoss::LogLost)
    }
}

/// Closes a connection without letting it touch whatever now has its files' names.
pub(super) fn abandon(connection: Connection) {
    if let Err(error) = connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true) {
        tracing::error!("the lost database may still write its log: {error}");
    }
}

/// The open connection still reads the lost log, so it can be folded in.
pub(super) fn checkpoint(connection: &Connection, path: &Path) -> Result<String, StoreError> {
    let is_blocked: bool = connection
        .query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0))
        .map_err(|error| unusable(path, error))?;
    if is_blocked {
        return Err(unusable(
            path,
            "its log was deleted, and a reader keeps it from being saved",
        ));
    }
    Ok("the database's log was deleted or replaced, and what it held is saved".to_owned())
}

pub(super) fn remove_log(path: &Path) {
    for ending in SIDE_FILES {
        files::discard(&files::with_ending(path, ending));
    }
}

/// Puts a copy of the open database back under its name. Whatever has taken that name is moved aside, unharmed.
pub(super) fn put_back(copy: TempDatabase, path: &Path) -> Result<String, StoreError> {
    remove_log(path);
    let mut news = "the database was deleted, and is saved again from the open file".to_owned();
    if path.exists() {
        let aside = files::free_name(path, "found");
        files::move_aside(path, &[""], &aside)?;
        news = format!(
            "the database was replaced, and is saved again from the open file. The other is now {}; to use it, stop the gateway and run `wetgas restore`",
            aside.display()
        );
    }
    copy.publish()?;
    Ok(news)
}

/// Whether a file is sound, and no further on in any meter's records than we are.
fn can_adopt(path: &Path, outbox: &Outbox, marks: &Marks) -> bool {
    let Ok(connection) = open::open_without_log(path) else {
        return false;
    };
    let (Ok(()), Ok(mut states), Ok(meters)) = (
        open::check(&connection, path),
        states::read_all(&connection),
        identities::all(&connection),
    ) else {
        return false;
    };
    let mut theirs = HashMap::new();
    for meter in meters {
        let mark = marks.meters.get(&meter.identity);
        let our_name = mark.map_or(&meter.name, |mark| &mark.name);
        theirs.extend(
            states
                .remove(&meter.name)
                .map(|state| (our_name.clone(), state)),
        );
    }
    outbox.states.iter().all(|(name, ours)| {
        theirs
            .get(name)
            .is_none_or(|theirs| theirs.state.ledger.hour.sequence <= ours.ledger.hour.sequence)
    })
}

/// With the old database beyond reach, makes the name ready for what is in memory.
pub(super) fn clear_name(
    path: &Path,
    outbox: &Outbox,
    marks: &Marks,
) -> Result<String, StoreError> {
    let age = modified(path).and_then(|time| time.elapsed().ok());
    if age.is_some_and(|age| age < COPY_QUIET_TIME) {
        return Err(unusable(path, "it is being replaced"));
    }
    let aside = files::free_name(path, "found");
    files::move_aside(path, &SIDE_FILES, &aside)?;
    if !path.exists() {
        return Ok(
            "the database was deleted, so the totals and the open records go into a new one"
                .to_owned(),
        );
    }
    if can_adopt(path, outbox, marks) {
        return Ok("the database was replaced, and the totals and the open records go into the one that took its place. Records that it lacks show as a gap".to_owned());
    }
    files::move_aside(path, &[""], &aside)?;
    Ok(format!(
        "the database was overwritten, so the totals and the open records go into a new one. What was there is now {}",
        aside.display()
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    const SETUP: &str = "PRAGMA journal_mode = WAL;
        CREATE TABLE totals (accounted_until, gas_mass); CREATE TABLE audit (id)";
    const COMMIT: &str = "INSERT INTO totals VALUES (1, 1)";

    /// What is found after a commit during which something happened.
    fn loss_after(meanwhile: impl Fn(&Path, &Connection)) -> Option<FileLoss> {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("wetgas.db");
        let connection = Connection::open(&path).unwrap();
        let mut identity = FileIdentity::default();
        connection.execute_batch(SETUP).unwrap();
        // So that any write moves the time, however coarse the clock.
        let file = std::fs::File::open(&path).unwrap();
        file.set_modified(SystemTime::UNIX_EPOCH).unwrap();
        identity.update(&path, &connection);
        connection.execute_batch(COMMIT).unwrap();
        meanwhile(&path, &connection);
        identity.update(&path, &connection);
        identity.file_loss(&path, Some(&connection))
    }

    #[test]
    fn harm_in_the_middle_of_a_commit_is_not_taken_for_our_own_work() {
        let overwrite = |path: &Path, _: &Connection| std::fs::write(path, "rubbish").unwrap();
        assert_eq!(loss_after(overwrite), Some(FileLoss::Overwritten));
        let delete = |path: &Path, _: &Connection| std::fs::remove_file(path).unwrap();
        assert_eq!(loss_after(delete), Some(FileLoss::Unlinked));
        let delete_log = |path: &Path, _: &Connection| remove_log(path);
        assert_eq!(loss_after(delete_log), Some(FileLoss::LogLost));
    }

    #[test]
    fn our_own_checkpoint_is_no_loss() {
        for after in ["", COMMIT] {
            let save = |_: &Path, connection: &Connection| {
                connection
                    .execute_batch("PRAGMA wal_checkpoint(PASSIVE)")
                    .unwrap();
                connection.execute_batch(after).unwrap();
            };
            assert_eq!(loss_after(save), None);
        }
    }
}
