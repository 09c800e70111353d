//! `wetgas test`: separator tests.

mod enter;
mod list;

use crate::config::Config;
use crate::meter::learning::Decision;
use crate::meter::spec::MeterSpec;
use crate::store::{self, StoreError};
use anyhow::{Context, Result};
use rusqlite::Connection;
use std::sync::Arc;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Enter one test
    Add(enter::AddArgs),
    /// Enter a file of tests: all of them, or none
    Import(enter::ImportArgs),
    /// Show the tests, and what became of each
    List(list::Args),
    /// Stop using a test. It stays in the list
    Reject(enter::DecideArgs),
    /// Use a test that is suspect or was rejected
    Confirm(enter::DecideArgs),
}

pub(super) fn run(command: Command) -> Result<()> {
    match command {
        Command::Add(args) => enter::add(args),
        Command::Import(args) => enter::import(args),
        Command::List(args) => list::run(args),
        Command::Reject(args) => enter::decide(args, Decision::Rejected),
        Command::Confirm(args) => enter::decide(args, Decision::Confirmed),
    }
}

/// The database, if there is one and any of these meters uses its tests.
pub(super) fn open_if_needed(
    config: &Config,
    specs: &[Arc<MeterSpec>],
) -> Result<Option<Connection>> {
    if !specs.iter().any(|spec| spec.uses_tests()) {
        return Ok(None);
    }
    match store::open_for_reading(&config.site.state_dir) {
        Err(StoreError::Absent(_)) => Ok(None),
        // `well-test` has its config's test, and so needs no right to read the database.
        Err(error)
            if !specs
                .iter()
                .any(|spec| spec.chain.liquid.model.is_learned()) =>
        {
            super::tell(format_args!(
                "warning: the stored tests are not used: {error}"
            ));
            Ok(None)
        }
        connection => Ok(Some(connection.context("cannot read the separator tests")?)),
    }
}
