//! SQLite: totals, records, history and the audit log.

pub mod batch;
pub mod history;
mod open;
pub mod read;
mod write;

pub use open::{FILE_NAME, FORMAT_VERSION, StoreError, backup, lock, open_for_reading};
pub use write::{Writer, config_id};
