//! The command line, with one file for each command.

/// Prints a line of results. Unlike `println!`, it returns an error when the reader has gone.
macro_rules! say {
    ($($text:tt)*) => { std::io::Write::write_fmt(&mut std::io::stdout().lock(), format_args!("{}\n", format_args!($($text)*))) };
}

mod backup;
mod browse;
mod calc;
mod cert;
mod change;
mod check;
mod demo;
mod entries;
mod evaluate;
mod fit;
mod generate;
mod in_force;
mod init;
mod models;
mod period;
mod process;
mod recalc;
mod records;
mod replay;
mod report;
mod restore;
mod run;
mod simulate;
mod size;
mod test;
mod user;

use crate::config::{Config, ConfigError};
use clap::Parser;
use std::io::Write;
use std::path::Path;
use std::process::ExitCode;

/// Corrects orifice, Venturi and cone meters for wet gas: OPC UA in, OPC UA and Prometheus out.
#[derive(Parser)]
#[command(
    name = "wetgas",
    version,
    after_help = "Exit status: 0 on success, 1 on failure, 2 on a wrong call or config."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// The format of the log on standard error; WETGAS_LOG sets its level
    #[arg(
        long,
        global = true,
        value_name = "FORMAT",
        default_value = "text",
        env = "WETGAS_LOG_FORMAT",
        help_heading = "Logging"
    )]
    log_format: process::LogFormat,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Run a simulated plant and the gateway together; needs no files
    Demo(demo::Args),
    /// Run the gateway
    Run(run::Args),
    /// Write a commented starter config
    Init(init::Args),
    /// Validate a config, and try its connections
    Check(check::Args),
    /// Calculate one point, with every intermediate value
    Calc(calc::Args),
    /// Run the chain over a historian's export
    Replay(replay::Args),
    /// Enter and review separator tests
    #[command(subcommand)]
    Test(test::Command),
    /// Enter and review dated changes of a meter's settings
    #[command(subcommand)]
    Change(change::Command),
    /// Rank the models against reference data
    Evaluate(evaluate::Args),
    /// Calibrate one stage to the site
    Fit(fit::Args),
    /// Export hourly and daily records, or the audit log
    Records(records::Args),
    /// Revise closed records from the stored inputs, and fill their gaps
    Recalc(Box<recalc::Args>),
    /// Write one page for a period: quantities, revisions, tests, settings and actions
    Report(report::Args),
    /// Copy the database, also while the gateway runs
    Backup(backup::Args),
    /// Put a backup in the database's place, with the gateway stopped
    Restore(restore::Args),
    /// Find a server's tags, and print their node ids
    Browse(browse::Args),
    /// Run a simulated plant on its own
    Simulate(simulate::Args),
    /// List the models, with their ranges, uncertainties and sources
    Models(models::Args),
    /// Size an element
    Size(Box<size::Args>),
    /// List, show and trust certificates
    #[command(subcommand)]
    Cert(cert::Command),
    /// Manage who can log in to the OPC UA server and the HTTP port
    #[command(subcommand)]
    User(user::Command),
    /// Print the NodeSet, the man page, shell completions or the reference tables
    Generate(generate::Args),
}

/// A wrong call that only shows once the config is read.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct WrongCall(String);

fn wrong_call(message: impl std::fmt::Display) -> anyhow::Error {
    WrongCall(format!("{message:#}")).into()
}

/// A line on standard error.
fn tell(text: impl std::fmt::Display) {
    let _ = crate::log::Stderr.write_all(format!("{text}\n").as_bytes());
}

/// The login of whoever runs the command, for the audit log.
fn login() -> String {
    let named = ["SUDO_USER", "USER", "LOGNAME"]
        .into_iter()
        .find_map(|name| std::env::var(name).ok().filter(|user| !user.is_empty()));
    named.unwrap_or_else(|| {
        let own =
            std::fs::metadata("/proc/self").map(|own| std::os::unix::fs::MetadataExt::uid(&own));
        own.map_or("unknown".to_owned(), |uid| format!("uid {uid}"))
    })
}

/// Loads a config for a command that is not the gateway, and shows its warnings.
fn load(path: &Path) -> Result<Config, ConfigError> {
    let config = Config::load(path)?;
    config
        .warnings
        .iter()
        .for_each(|warning| tell(format_args!("warning: {warning}")));
    Ok(config)
}

/// Runs the command that the process was called with.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    process::start_logging(cli.log_format);
    let outcome = match cli.command {
        Command::Demo(args) => demo::run(args),
        Command::Run(args) => run::run(args),
        Command::Init(args) => init::run(args),
        Command::Check(args) => check::run(args),
        Command::Calc(args) => calc::run(args),
        Command::Replay(args) => replay::run(args),
        Command::Test(command) => test::run(command),
        Command::Change(command) => change::run(command),
        Command::Evaluate(args) => evaluate::run(args),
        Command::Fit(args) => fit::run(args),
        Command::Records(args) => records::run(args),
        Command::Recalc(args) => recalc::run(*args),
        Command::Report(args) => report::run(args),
        Command::Backup(args) => backup::run(args),
        Command::Restore(args) => restore::run(args),
        Command::Browse(args) => browse::run(args),
        Command::Simulate(args) => simulate::run(args),
        Command::Models(args) => models::run(args),
        Command::Size(args) => size::run(*args),
        Command::Cert(command) => cert::run(command),
        Command::User(command) => user::run(command),
        Command::Generate(args) => generate::run(args),
    };
    let status = match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error)
            if error
                .downcast_ref::<std::io::Error>()
                .is_some_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe) =>
        {
            ExitCode::SUCCESS
        }
        Err(error) => {
            match cli.log_format {
                process::LogFormat::Json => tracing::error!("{error:#}"),
                process::LogFormat::Text => tell(format_args!("error: {error:#}")),
            }
            ExitCode::from(if error.is::<ConfigError>() || error.is::<WrongCall>() {
                2
            } else {
                1
            })
        }
    };
    crate::log::drain();
    status
}
