//! Why the database cannot be used.

use rusqlite::ErrorCode;
use std::path::{Path, PathBuf};

/// The format that this version writes. It opens every earlier one.
pub const FORMAT_VERSION: i32 = 3;

/// Why the database cannot be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StoreError {
    /// Another process holds the folder.
    #[error("another wetgas process is using {0}; stop it, or give this one its own `state_dir`")]
    InUse(PathBuf),
    /// There is none yet.
    #[error("there is no database at {0}; the gateway makes it when it first runs")]
    Absent(PathBuf),
    /// A later version wrote it.
    #[error(
        "{0} has format version {1}, and this wetgas knows up to {FORMAT_VERSION}. It was not changed. Install the newer wetgas again"
    )]
    Newer(PathBuf, i32),
    /// It is not sound, or not ours.
    #[error(
        "{0} is damaged, or is not a wetgas database ({1}). It was not changed. Put a backup in its place with `wetgas restore`, \
         or move it and its -wal and -shm files aside to start with none"
    )]
    Damaged(PathBuf, String),
    /// The disk or the permissions are at fault.
    #[error("cannot use {0}: {1}")]
    Unusable(PathBuf, String),
}

impl StoreError {
    pub(crate) fn of(path: &Path, error: rusqlite::Error) -> StoreError {
        use ErrorCode::{
            CannotOpen, DatabaseBusy, DiskFull, PermissionDenied, ReadOnly, SystemIoFailure,
        };
        match error.sqlite_error_code() {
            Some(
                CannotOpen | DatabaseBusy | DiskFull | PermissionDenied | ReadOnly
                | SystemIoFailure,
            ) => unusable(path, error),
            _ => StoreError::Damaged(path.to_owned(), error.to_string()),
        }
    }
}

pub(super) fn unusable(path: &Path, error: impl ToString) -> StoreError {
    StoreError::Unusable(path.to_owned(), error.to_string())
}
