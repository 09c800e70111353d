use super::period::{Period, stored_meters};
use super::wrong_call;
use crate::config::Config;
use crate::report::audit::Report;
use crate::report::output::{protect, write_to};
use crate::store::{self, FILE_NAME};
use anyhow::Result;
use std::path::PathBuf;

#[derive(clap::Args)]
pub(super) struct Args {
    config: PathBuf,
    #[command(flatten)]
    period: Period,
    /// One meter, which may have been removed from the config
    #[arg(long, value_name = "NAME")]
    meter: Option<String>,
    /// The HTML page to write
    #[arg(short, long, value_name = "PAGE")]
    output: PathBuf,
}

pub(super) fn run(args: Args) -> Result<()> {
    let config = Config::load(&args.config)?;
    let (starts, state_dir) = (args.period.starts(&config)?, &config.site.state_dir);
    protect(&args.output, &[&args.config, &state_dir.join(FILE_NAME)]).map_err(wrong_call)?;
    let connection = store::open_for_reading(state_dir)?;
    // One view of the database, so that a revision meanwhile cannot make the parts disagree.
    connection.execute_batch("BEGIN")?;
    let meters = stored_meters(&connection, args.meter.as_deref())?;
    let report = Report {
        config: &config,
        connection: &connection,
        starts,
    };
    write_to(Some(&args.output), |out| {
        report.write(&meters, args.meter.as_deref(), out)
    })
}
