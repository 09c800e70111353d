use super::{tell, wrong_call};
use crate::config::Config;
use crate::meter::learning::Decision;
use crate::meter::ledger::PeriodKind;
use crate::meter::spec::MeterSpec;
use crate::offline::course::Scheduled;
use crate::offline::flow_time::Means;
use crate::offline::output::{protect, write_to};
use crate::offline::player::Player;
use crate::offline::replay::{Format, replay};
use crate::offline::table::{ReadOptions, Table};
use crate::offline::tests_file::TestsFile;
use crate::store::{self, tests::StoredTest};
use crate::well_tests::{Submission, with_inputs};
use anyhow::{Context, Result, bail};
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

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
    /// In a file with a flow_time column: the time that its DPs are averaged over
    #[arg(long, value_name = "OVER", default_value = "flowing")]
    means: Means,
    #[command(flatten)]
    read: ReadOptions,
}

/// By meter name.
type Tests = HashMap<String, Vec<Scheduled>>;

fn from_file(path: &Path, config: &Config, args: &Args) -> Result<Tests> {
    let only = args
        .meter
        .as_deref()
        .map(|name| config.meter(Some(name)))
        .transpose()?;
    let file = TestsFile::read(path, config, only, &args.read.for_sheet())?;
    file.notes().iter().for_each(tell);
    let mut tests = Tests::new();
    for submission in file.submissions {
        let place = || format!("cannot use the tests in {}", path.display());
        // A simulation may well run into the future.
        submission.check(i64::MAX).with_context(place)?;
        let Submission { meter, test, label } = submission;
        let known = tests.entry(meter.name.clone()).or_default();
        match known.iter().find(|other| other.test.overlaps(&test)) {
            Some(other) if other.test.repeats(&test) => {}
            Some(other) => bail!(
                "{}: {label}: its time overlaps that of {}",
                place(),
                other.label
            ),
            None => known.push(Scheduled {
                label,
                test,
                decision: None,
                seen: None,
            }),
        }
    }
    for spec in config.meters.iter().filter(|spec| !spec.uses_tests()) {
        if tests.remove(&spec.name).is_some() {
            tell(format_args!(
                "warning: the tests of {} are not used: its `liquid` is neither `learned` nor `well-test`",
                spec.name
            ));
        }
    }
    Ok(tests)
}

fn stored(config: &Config, specs: &[Arc<MeterSpec>]) -> Result<Tests> {
    let mut tests = Tests::new();
    let Some(connection) = super::test::open_if_needed(config, specs)? else {
        return Ok(tests);
    };
    for spec in specs.iter().filter(|spec| spec.uses_tests()) {
        let mut stored = store::tests::of_spec(&connection, spec)?;
        stored.retain(|stored| stored.decision != Some(Decision::Rejected));
        with_inputs(&connection, &mut stored)?;
        let scheduled = |stored: StoredTest| Scheduled {
            label: format!("test {}", stored.id),
            test: stored.test,
            decision: stored.decision,
            seen: stored.seen,
        };
        tests.insert(
            spec.name.clone(),
            stored.into_iter().map(scheduled).collect(),
        );
    }
    Ok(tests)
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
    let players: Vec<Player> = specs
        .iter()
        .map(|spec| Player::new(spec, &mut wanted))
        .collect();
    let table = Table::open(&args.file, &wanted, &config, &args.read)?;
    tell(&table.account);
    let (mut players, absent): (Vec<_>, Vec<_>) = players
        .into_iter()
        .partition(|player| player.is_in(&table, &wanted));
    let mut tests = match &args.tests {
        Some(path) => from_file(path, &config, &args)?,
        None => stored(&config, specs)?,
    };
    for player in &mut players {
        player.fit_to(&table, args.means)?;
        player.schedule(tests.remove(player.name()).unwrap_or_default(), &table);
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
            replay(&table, players, &format, out)
        })?
        .trim_end(),
    );
    if !absent.is_empty() {
        let names: Vec<&str> = absent.iter().take(20).map(Player::name).collect();
        tell(format_args!(
            "{} meters lack inputs in the file, and were left out: {}. With --meter, one says which",
            absent.len(),
            names.join(", ")
        ));
    }
    Ok(())
}
