//! SQLite: totals, records, history, inputs, separator tests and the audit log.

pub(crate) mod backups;
pub mod batch;
mod files;
pub(crate) mod hardware;
pub mod history;
mod holes;
pub(crate) mod inputs;
mod marks;
mod open;
pub(crate) mod outbox;
mod packing;
pub mod read;
pub(crate) mod recovery;
mod repeats;
mod rescue;
mod roster;
pub(crate) mod rows;
mod session;
pub(crate) mod space;
pub(crate) mod tests;
mod write;

pub use backups::backup;
pub(crate) use open::open_beside_gateway;
pub use open::{FILE_NAME, FORMAT_VERSION, StoreError, lock, open_for_reading};
pub use roster::config_id;
pub(crate) use write::Report;
pub use write::Writer;
