//! SQLite: totals, records, history, inputs, separator tests and the audit log.

pub(crate) mod backups;
pub mod batch;
pub(crate) mod breaks;
mod bundles;
mod files;
pub(crate) mod forecast;
pub(crate) mod gaps;
pub(crate) mod hardware;
pub mod history;
mod holes;
pub(crate) mod inputs;
mod marks;
mod open;
pub(crate) mod outbox;
mod packing;
mod progress;
pub mod read;
pub(crate) mod recovery;
mod repeats;
mod rescue;
pub(crate) mod revisions;
mod roster;
pub(crate) mod rows;
mod session;
pub(crate) mod space;
mod steps;
mod stock;
pub(crate) mod tests;
mod write;

pub use backups::backup;
pub use open::{FILE_NAME, FORMAT_VERSION, StoreError, lock, open_for_reading};
pub(crate) use open::{format_version, open_beside_gateway};
pub use roster::config_id;
pub(crate) use write::Report;
pub use write::Writer;
