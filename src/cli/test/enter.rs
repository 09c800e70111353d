use crate::cli::entries::{as_wrong_call, open_database, tell_warnings};
use crate::cli::{login, tell, wrong_call};
use crate::config::Config;
use crate::import::sheet::{SheetOptions, typed_time};
use crate::meter::learning::Decision;
use crate::meter::spec::MeterSpec;
use crate::separator_tests::TestsFile;
use crate::separator_tests::{Entered, Refused, Submission, TestEditor, TestResults, TypedTest};
use crate::store::audit::Actor;
use crate::store::separator_tests::{self as tests};
use crate::store::{self, StoreError};
use crate::time::MINUTE;
use crate::time::Time;
use anyhow::{Context, Result};
use rusqlite::Connection;
use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// How long a running gateway gets to store the inputs that it has in memory.
const PATIENCE: Duration = Duration::from_secs(4);

#[derive(clap::Args)]
pub(in crate::cli) struct AddArgs {
    config: PathBuf,
    /// The meter, if the config has several
    #[arg(long, value_name = "NAME")]
    meter: Option<String>,
    /// Such as "2026-03-14 06:00", in the site's zone unless it names one
    #[arg(long, value_name = "TIME")]
    start: String,
    /// The first moment after the test
    #[arg(long, value_name = "TIME")]
    end: String,
    #[command(flatten)]
    rates: TypedTest,
}

#[derive(clap::Args)]
pub(in crate::cli) struct ImportArgs {
    config: PathBuf,
    /// CSV or .xlsx with the columns start, end, gas_flow [unit], and liquid_flow [unit] or condensate_flow [unit] and water_flow [unit]
    file: PathBuf,
    /// The meter, if the file has no `meter` column; otherwise, read only its rows
    #[arg(long, value_name = "NAME")]
    meter: Option<String>,
    #[command(flatten)]
    read: SheetOptions,
}

#[derive(clap::Args)]
pub(in crate::cli) struct DecideArgs {
    config: PathBuf,
    /// As `wetgas test list` shows it
    id: i64,
    /// For the audit log
    #[arg(long, value_name = "TEXT")]
    reason: String,
}

fn open_editor<'a>(config: &Config, user: &'a str) -> Result<TestEditor<'a>, Refused> {
    let connection = open_database(config)?;
    Ok(TestEditor::new(
        connection,
        Actor::now(user),
        config.site.units,
    ))
}

pub(super) fn add(args: AddArgs) -> Result<()> {
    let config = Config::load(&args.config)?;
    let time = |flag, text: &str| {
        let time = typed_time(text, &config.site.calendar.zone).context(flag);
        time.map(Time::from).map_err(wrong_call)
    };
    let submission = Submission {
        meter: config.meter(args.meter.as_deref())?.clone(),
        test: args
            .rates
            .during(
                time("--start", &args.start)?,
                time("--end", &args.end)?,
                &config.site.basis,
            )
            .map_err(wrong_call)?,
        label: "the test is refused".to_owned(),
    };
    submission.check(Time::now()).map_err(as_wrong_call)?;
    let (user, submissions) = (login(), [submission]);
    let editor = open_editor(&config, &user)?;
    let entered = editor.enter(&submissions).map_err(as_wrong_call)?;
    let meanings = review(&config, &editor.connection, &submissions, &entered)?;
    for Entered { id, is_new } in entered {
        let done = if is_new {
            "added"
        } else {
            "was stored already"
        };
        say!("test {id} {done}: {}", meanings.get(&id).unwrap_or(&""))?;
    }
    Ok(())
}

pub(super) fn import(args: ImportArgs) -> Result<()> {
    let config = Config::load(&args.config)?;
    config.require_meters()?;
    let only = args
        .meter
        .as_deref()
        .map(|name| config.meter(Some(name)))
        .transpose()?;
    let file = TestsFile::read(&args.file, &config, only, &args.read)?;
    let nothing = || format!("nothing is imported from {}", args.file.display());
    file.unknown_meters
        .require_none(&config)
        .with_context(nothing)?;
    file.notes().iter().for_each(tell);
    let user = login();
    let editor = open_editor(&config, &user)?;
    let entered = editor.enter(&file.submissions).with_context(nothing)?;
    review(&config, &editor.connection, &file.submissions, &entered)?;
    let new = entered.iter().filter(|entered| entered.is_new).count();
    Ok(say!("{new} added, {} stored already", entered.len() - new)?)
}

pub(super) fn decide(args: DecideArgs, decision: Decision) -> Result<()> {
    let config = Config::load(&args.config)?;
    store::open_for_reading(&config.site.state_dir)?;
    let user = login();
    let editor = open_editor(&config, &user)?;
    let before = editor
        .decide(args.id, None, decision, &args.reason)
        .map_err(as_wrong_call)?;
    let tense = if before.decision == Some(decision) {
        "was already"
    } else {
        "is"
    };
    Ok(say!(
        "test {} of {} {tense} {}",
        args.id,
        before.meter,
        tests::decision_name(decision)
    )?)
}

/// A running gateway holds the last minute's inputs in memory, and stores them when it finds a new test.
fn wait_for_gateway(
    config: &Config,
    connection: &Connection,
    submission: &Submission,
    id: i64,
    deadline: Instant,
) -> Result<()> {
    let in_memory = MINUTE.times(2) + config.site.commit_interval.into();
    let is_recent = submission.test.end > Time::now() - in_memory && submission.meter.uses_tests();
    if is_recent
        && matches!(
            store::lock(&config.site.state_dir),
            Err(StoreError::InUse(_))
        )
    {
        while Instant::now() < deadline
            && tests::find(connection, id)?.is_some_and(|test| test.test_inputs.is_none())
        {
            std::thread::sleep(Duration::from_millis(50));
        }
    }
    Ok(())
}

/// Pairs the tests, and warns of what became of them. Returns what each now means, by id.
fn review(
    config: &Config,
    connection: &Connection,
    submissions: &[Submission],
    entered: &[Entered],
) -> Result<HashMap<i64, &'static str>> {
    let deadline = Instant::now() + PATIENCE;
    let mut meters: BTreeMap<&str, &Arc<MeterSpec>> = BTreeMap::new();
    for (submission, entered) in submissions.iter().zip(entered) {
        wait_for_gateway(config, connection, submission, entered.id, deadline)?;
        meters.insert(&submission.meter.name, &submission.meter);
    }
    let is_new: HashMap<i64, bool> = entered
        .iter()
        .rev()
        .map(|entered| (entered.id, entered.is_new))
        .collect();

    let (mut meanings, mut warnings, mut final_pairings) = (HashMap::new(), Vec::new(), Vec::new());
    for (name, spec) in meters {
        let mut test_results = TestResults::read(connection, spec)?;
        final_pairings.append(&mut test_results.final_pairings);
        let suspect = test_results.calibration.suspect;
        for stored in &test_results.tests {
            let status = test_results.status(stored);
            meanings.insert(stored.id, status.meaning());
            // A new test can put an earlier one in doubt.
            if is_new.get(&stored.id) == Some(&true) || suspect == Some(stored.id) {
                warnings.extend(
                    status
                        .warnings()
                        .iter()
                        .map(|warning| format!("test {} of {name}: {warning}", stored.id)),
                );
            }
        }
        if let Some(id) = suspect {
            warnings.push(format!(
                "{name} is Uncertain until test {id} is settled: `wetgas test reject CONFIG {id} --reason TEXT`, \
                 or the same with `confirm`"
            ));
        }
        if let Some(bias) = test_results.calibration.gas_bias {
            warnings.push(format!(
                "the gas of {name} differs from its tests' by {:+.1} %",
                100.0 * bias
            ));
        }
    }
    tests::store_pairings(connection, &final_pairings)?;
    tell_warnings(&warnings, "test");
    Ok(meanings)
}
