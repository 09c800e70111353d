//! The separator tests of a replay: a file's, or the stored ones.

use super::Args;
use super::changes::Changed;
use crate::cli::tell;
use crate::config::Config;
use crate::meter::learning::Decision;
use crate::meter::spec::MeterSpec;
use crate::replay::separator_tests::ReplayTest;
use crate::separator_tests::{PairedTests, Submission, TestsFile};
use crate::store::{self, separator_tests::StoredTest};
use crate::time::Time;
use anyhow::{Context, Result, bail};
use rusqlite::Connection;
use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

/// By meter name.
pub(super) type Tests = HashMap<String, Vec<ReplayTest>>;

fn uses_tests(spec: &MeterSpec, changed: &Changed) -> bool {
    let settings = changed.get(&spec.name);
    settings.map_or(spec.uses_tests(), |settings| settings.uses_tests())
}

pub(super) fn from_file(
    path: &Path,
    config: &Config,
    args: &Args,
    changed: &Changed,
) -> Result<Tests> {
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
        submission.check(Time::MAX).with_context(place)?;
        let Submission { meter, test, label } = submission;
        let known = tests.entry(meter.name.clone()).or_default();
        match known.iter().find(|other| other.test.overlaps(&test)) {
            Some(other) if other.test.repeats(&test) => {}
            Some(other) => bail!(
                "{}: {label}: its time overlaps that of {}",
                place(),
                other.label
            ),
            None => known.push(ReplayTest {
                label,
                test,
                decision: None,
                test_inputs: None,
            }),
        }
    }
    for spec in config
        .meters
        .iter()
        .filter(|spec| !uses_tests(spec, changed))
    {
        if tests.remove(&spec.name).is_some() {
            tell(format_args!(
                "warning: the tests of {} are not used: its `liquid` is neither `learned` nor `well-test`",
                spec.name
            ));
        }
    }
    Ok(tests)
}

/// Each is paired under the settings that the replay has for its time.
pub(super) fn stored(
    connection: &Connection,
    specs: &[&Arc<MeterSpec>],
    changed: &Changed,
) -> Result<Tests> {
    let mut tests = Tests::new();
    for spec in specs.iter().filter(|spec| uses_tests(spec, changed)) {
        let timeline = match changed.get(&spec.name) {
            Some(settings) => settings.timeline.clone(),
            None => Arc::new(store::timeline::read(connection, spec, Time::now())?),
        };
        let mut stored =
            PairedTests::since(connection, &timeline, Time::MIN, &Default::default())?.tests;
        stored.retain(|stored| stored.decision != Some(Decision::Rejected));

        let scheduled = |stored: StoredTest| ReplayTest {
            label: format!("test {}", stored.id),
            test: stored.test,
            decision: stored.decision,
            test_inputs: stored.test_inputs,
        };
        tests.insert(
            spec.name.clone(),
            stored.into_iter().map(scheduled).collect(),
        );
    }
    Ok(tests)
}
