mod changes;
mod separator_tests;

use super::in_force::open_if_readable;
use super::{tell, wrong_call};
use crate::accounting::PeriodKind;
use crate::import::table::ReadOptions;
use crate::replay::columns::MeterColumns;
use crate::replay::flow_time::Means;
use crate::replay::meter::ReplayPlan;
use crate::replay::settings::ReplaySettings;
use crate::replay::{Format, replay};
use crate::report::output::{protect, write_to};
use anyhow::Result;
use std::path::PathBuf;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Records {
    Hourly,
    Daily,
}

#[derive(clap::Args)]
pub(super) struct Args {
    config: PathBuf,
    /// CSV, a workbook or .lvm, packed or not; - is standard input
    file: PathBuf,
    /// One meter [default: every meter whose inputs are in the file]
    #[arg(long, value_name = "NAME")]
    meter: Option<String>,
    /// The CSV to write [default: standard output]
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    /// Write records in the columns of `wetgas records`, in place of the rows
    #[arg(long, value_name = "KIND")]
    records: Option<Records>,
    /// A file of separator tests, each used from its end on [default: the stored tests]
    #[arg(long, value_name = "TESTS")]
    tests: Option<PathBuf>,
    /// A file of dated changes, on top of the config [default: the stored changes]
    #[arg(long, value_name = "CHANGES")]
    changes: Option<PathBuf>,
    /// In a file with a flow_time column: the time that its DPs are averaged over
    #[arg(long, value_name = "OVER", default_value = "flowing")]
    means: Means,
    #[command(flatten)]
    read: ReadOptions,
}

pub(super) fn run(args: Args) -> Result<()> {
    let config = super::load(&args.config)?;
    config.require_meters()?;
    args.output
        .iter()
        .try_for_each(|output| {
            protect(
                output,
                &[
                    &args.file,
                    &args.config,
                    args.tests.as_ref().unwrap_or(&args.file),
                    args.changes.as_ref().unwrap_or(&args.file),
                ],
            )
        })
        .map_err(wrong_call)?;
    let specs = if args.meter.is_some() {
        std::slice::from_ref(config.meter(args.meter.as_deref())?)
    } else {
        &config.meters
    };
    let mut wanted = Vec::new();
    let columns: Vec<MeterColumns> = specs
        .iter()
        .map(|spec| MeterColumns::new(spec, &mut wanted))
        .collect();
    let table = config.open_export(&args.file, &wanted, &args.read)?;
    tell(&table.description);
    let (mut present, absent): (Vec<_>, Vec<_>) = columns
        .into_iter()
        .partition(|columns| columns.are_in(&table, &wanted));
    let connection = match (&args.tests, &args.changes) {
        (Some(_), Some(_)) => None,
        (Some(_), None) => open_if_readable(&config, &[])?,
        (None, _) => open_if_readable(&config, specs)?,
    };
    let replayed: Vec<_> = present.iter().map(|columns| &columns.spec).collect();
    let mut changed = match (&args.changes, &connection) {
        (Some(path), _) => changes::from_file(path, &config, &args, &table)?,
        (None, Some(connection)) => changes::stored(connection, &config, &replayed, &table)?,
        (None, None) => changes::Changed::new(),
    };
    let mut tests = match (&args.tests, &connection) {
        (Some(path), _) => separator_tests::from_file(path, &config, &args, &changed)?,
        (None, Some(connection)) => separator_tests::stored(connection, &replayed, &changed)?,
        (None, None) => separator_tests::Tests::new(),
    };
    let mut plans = Vec::new();
    for spec in replayed {
        plans.push(ReplayPlan {
            settings: changed
                .remove(&spec.name)
                .unwrap_or_else(|| ReplaySettings::of_file(spec)),
            tests: tests.remove(&spec.name).unwrap_or_default(),
        });
    }
    for columns in &mut present {
        columns.fit_to(&table, args.means)?;
    }
    let format = Format {
        site: &config.site,
        records: args.records.map(|kind| match kind {
            Records::Hourly => PeriodKind::Hourly,
            Records::Daily => PeriodKind::Daily,
        }),
        meter_column: specs.len() > 1,
    };
    tell(
        write_to(args.output.as_deref(), |out| {
            replay(&table, &present, plans, &format, out)
        })?
        .trim_end(),
    );
    if !absent.is_empty() {
        let names: Vec<&str> = absent.iter().take(20).map(|it| &*it.spec.name).collect();
        tell(format_args!(
            "{} meters lack inputs in the file, and were left out: {}. With --meter, one says which",
            absent.len(),
            names.join(", ")
        ));
    }
    Ok(())
}
