//! SQLite: totals, records, history, inputs, separator tests and the audit log.

pub(crate) mod actions;
pub(crate) mod audit;
pub(crate) mod backups;
pub(crate) mod breaks;
mod bundles;
pub(crate) mod clock_log;
mod committer;
pub(crate) mod configs;
mod error;
mod files;
pub(crate) mod forecast;
pub(crate) mod gaps;

mod history_writer;
mod identities;
pub(crate) mod inputs;
mod long_records;
mod long_revisions;
mod lost_files;
mod lost_records;
mod marks;
mod meter_list;
pub(crate) mod meters;
mod open;
pub(crate) mod outbox;
mod packing;
mod progress;
pub(crate) mod records;
pub(crate) mod recovery;
mod repeated_periods;
pub(crate) mod revisions;
mod salvaged_tests;
pub(crate) mod samples;
pub(crate) mod separator_tests;
mod session;
pub(crate) mod space;
mod spare_entries;
mod sql;
pub(crate) mod states;
mod steps;
pub(crate) mod timeline;

pub use backups::backup;
pub(crate) use committer::{CommitReport, Committer};
pub use error::{FORMAT_VERSION, StoreError};
pub(crate) use meters::MeterId;
pub use open::{FILE_NAME, lock, open_for_reading};
pub(crate) use open::{
    format_version, open_beside_gateway, open_if_present, open_or_create, wait_for_first_commit,
};
pub(crate) use sql::begin;

pub use crate::compat::writer::{Writer, config_id};
pub use crate::compat::{batch, history, read};
