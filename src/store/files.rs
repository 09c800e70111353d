//! The database's files: making one whole or not at all, and moving them about.

use super::error::{StoreError, unusable};
use rusqlite::Connection;
use rusqlite::backup::{Backup, StepResult};
use std::fs::File;
use std::io::ErrorKind;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;

pub(super) const TEMP_PREFIX: &str = ".wetgas-draft";
/// The endings of the log and of its index.
pub(super) const SIDE_FILES: [&str; 2] = ["-wal", "-shm"];

pub(super) fn folder_of(path: &Path) -> &Path {
    let folder = path
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty());
    folder.unwrap_or(Path::new("."))
}

pub(super) fn with_ending(path: &Path, ending: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(ending);
    name.into()
}

/// A new name lasts through a power cut only once its folder is on disk.
pub(super) fn sync_folder(path: &Path) -> std::io::Result<()> {
    File::open(folder_of(path))?.sync_all()
}

/// Removes a file that is of no more use. It may have gone already.
pub(super) fn discard(path: &Path) {
    if let Err(error) = std::fs::remove_file(path)
        && error.kind() != ErrorKind::NotFound
    {
        tracing::warn!("cannot remove {}: {error}", path.display());
    }
}

/// A name beside the database that is not taken, such as `wetgas.db.replaced-1`.
pub(super) fn free_name(path: &Path, word: &str) -> PathBuf {
    let is_free = |name: &PathBuf| {
        ["", "-wal"]
            .iter()
            .all(|ending| !with_ending(name, ending).exists())
    };
    let mut names = (1_u32..).map(|number| with_ending(path, &format!(".{word}-{number}")));
    names
        .find(is_free)
        .unwrap_or_else(|| with_ending(path, word))
}

/// Renames those of the database's files with these endings that are there.
pub(super) fn move_aside(path: &Path, endings: &[&str], to: &Path) -> Result<(), StoreError> {
    for ending in endings {
        match std::fs::rename(with_ending(path, ending), with_ending(to, ending)) {
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(unusable(path, error)),
            _ => {}
        }
    }
    sync_folder(path).map_err(|error| unusable(path, error))
}

/// A whole database under another name, which is deleted unless it is published.
pub(super) struct TempDatabase {
    file: NamedTempFile,
    target: PathBuf,
}

impl TempDatabase {
    pub(super) fn fill(
        target: &Path,
        fill: impl FnOnce(&mut Connection) -> rusqlite::Result<()>,
    ) -> Result<TempDatabase, StoreError> {
        let file = tempfile::Builder::new()
            .prefix(TEMP_PREFIX)
            .tempfile_in(folder_of(target))
            .map_err(|error| unusable(target, error))?;
        let filled = Connection::open(file.path()).and_then(|mut connection| {
            fill(&mut connection)?;
            connection.close().map_err(|(_, error)| error)
        });
        filled.map_err(|error| unusable(target, error))?;
        Ok(TempDatabase {
            file,
            target: target.to_owned(),
        })
    }

    /// One consistent state of another database.
    pub(super) fn copy(source: &Connection, target: &Path) -> Result<TempDatabase, StoreError> {
        TempDatabase::fill(target, |copy| {
            if Backup::new(source, copy)?.step(-1)? != StepResult::Done {
                let busy = rusqlite::ffi::Error::new(rusqlite::ffi::SQLITE_BUSY);
                return Err(rusqlite::Error::SqliteFailure(busy, None));
            }
            copy.execute_batch("PRAGMA journal_mode = DELETE")
        })
    }

    /// It refuses to replace a file.
    pub(super) fn publish(self) -> Result<(), StoreError> {
        let TempDatabase { file, target } = self;
        let publish = || {
            file.as_file()
                .set_permissions(PermissionsExt::from_mode(0o640))?;
            file.as_file().sync_all()?;
            file.persist_noclobber(&target)?;
            sync_folder(&target)
        };
        publish().map_err(|error: std::io::Error| unusable(&target, error))
    }
}
