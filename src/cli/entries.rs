//! What `wetgas change` and `wetgas test` have in common.

use super::{tell, wrong_call};
use crate::config::Config;
use crate::separator_tests::Refused;
use crate::store::{self, StoreError};
use rusqlite::Connection;
use std::path::PathBuf;

/// A large import gives no more warnings than this.
const MOST_WARNINGS: usize = 50;

#[derive(clap::Args)]
pub(super) struct ListArgs {
    pub config: PathBuf,
    /// One meter, which may have been removed from the config
    #[arg(long, value_name = "NAME")]
    pub meter: Option<String>,
    /// JSON in place of a table
    #[arg(long)]
    pub json: bool,
}

pub(super) fn open_database(config: &Config) -> Result<Connection, StoreError> {
    let site = &config.site;
    store::wait_for_first_commit(&site.state_dir, site.commit_interval);
    store::open_or_create(&site.state_dir, config.meters.len())
}

pub(super) fn as_wrong_call(refused: Refused) -> anyhow::Error {
    match refused {
        Refused::Invalid(message) | Refused::Field(_, message) => wrong_call(message),
        other => other.into(),
    }
}

/// `command` is `change` or `test`.
pub(super) fn tell_warnings(warnings: &[String], command: &str) {
    for warning in warnings.iter().take(MOST_WARNINGS) {
        tell(format_args!("warning: {warning}"));
    }
    if warnings.len() > MOST_WARNINGS {
        let more = warnings.len() - MOST_WARNINGS;
        tell(format_args!(
            "{more} more warnings; `wetgas {command} list` shows every {command}"
        ));
    }
}
