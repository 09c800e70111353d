//! `wetgas change`: dated changes of a meter's settings.

mod advice;
mod enter;
mod list;

use super::entries::ListArgs;
use anyhow::Result;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Enter one change, late or ahead of time
    Add(enter::AddArgs),
    /// Enter a file of changes: all of them, or none
    Import(enter::ImportArgs),
    /// Show the changes, and what became of each
    List(ListArgs),
    /// Take a change back, for all of its time. It stays in the list
    Withdraw(enter::WithdrawArgs),
}

pub(super) fn run(command: Command) -> Result<()> {
    match command {
        Command::Add(args) => enter::add(args),
        Command::Import(args) => enter::import(args),
        Command::List(args) => list::run(args),
        Command::Withdraw(args) => enter::withdraw(args),
    }
}
