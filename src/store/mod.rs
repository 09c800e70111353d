//! SQLite: totals, records, history, inputs, separator tests and the audit log.

pub mod batch;
pub(crate) mod hardware;
pub mod history;
pub(crate) mod inputs;
mod open;
pub(crate) mod outbox;
mod packing;
pub mod read;
mod roster;
pub(crate) mod rows;
pub(crate) mod tests;
mod write;

pub(crate) use open::open_beside_gateway;
pub use open::{FILE_NAME, FORMAT_VERSION, StoreError, backup, lock, open_for_reading};
pub use roster::config_id;
pub use write::Writer;
