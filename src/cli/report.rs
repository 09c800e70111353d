use super::period::{Period, stored_meters};
use super::wrong_call;
use crate::config::Config;
use crate::report::audit::{DryRun, Report};
use crate::report::output::{protect, write_to};
use crate::revise::recalc::{Recalculation, SkipReason, Skipped};
use crate::separator_tests::NewInputs;
use crate::store::{self, FILE_NAME, MeterId};
use crate::time::Time;
use crate::timeline::Timeline;
use anyhow::Result;
use rusqlite::Connection;
use std::ops::Range;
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

/// As `recalc --keep-settings --dry-run`.
fn dry_run(
    connection: &Connection,
    meter: MeterId,
    timeline: &Timeline,
    starts: Range<Time>,
) -> Result<DryRun> {
    if store::format_version(connection)? == 1 {
        return Ok(DryRun {
            revised: Vec::new(),
            skipped: vec![(starts, SkipReason::NoInputs.to_string())],
        });
    }
    let recalculation = Recalculation {
        timeline,
        meter,
        starts,
        inputs: NewInputs::default(),
        estimates: false,
        baselines: &[],
    };
    let outcome = recalculation.run(connection, || ())?;
    let in_words = |it: Skipped| (it.time, it.reason.to_string());
    Ok(DryRun {
        revised: outcome.revised.iter().map(|hour| hour.start).collect(),
        skipped: outcome.skipped.into_iter().map(in_words).collect(),
    })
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
        recalculate: &|meter, timeline, starts| dry_run(&connection, meter, timeline, starts),
    };
    write_to(Some(&args.output), |out| {
        report.write(&meters, args.meter.as_deref(), out)
    })
}
