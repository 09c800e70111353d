//! `wetgas test`: separator tests.

mod enter;
mod list;

use super::entries::ListArgs;
use crate::meter::learning::Decision;
use anyhow::Result;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Enter one test
    Add(enter::AddArgs),
    /// Enter a file of tests: all of them, or none
    Import(enter::ImportArgs),
    /// Show the tests, and what became of each
    List(ListArgs),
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
