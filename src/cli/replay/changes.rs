//! The dated changes of a replay: a file's, or the stored ones.

use super::Args;
use crate::changes::{ChangesFile, FileRequest, Submission, Trial};
use crate::cli::tell;
use crate::config::Config;
use crate::import::table::Table;
use crate::meter::spec::MeterSpec;
use crate::replay::settings::{ReplayChange, ReplaySettings};
use crate::store::meters;
use crate::store::timeline::{self, StoredChange};
use crate::time::Time;
use crate::timeline::Timeline;
use anyhow::{Context, Result, ensure};
use rusqlite::Connection;
use std::collections::{BTreeMap, HashMap};
use std::path::Path;
use std::sync::Arc;

/// By meter name, of the meters that have dated changes.
pub(super) type Changed = HashMap<String, ReplaySettings>;

/// On top of the present config.
pub(super) fn from_file(
    path: &Path,
    config: &Config,
    args: &Args,
    table: &Table,
) -> Result<Changed> {
    ensure!(
        table.has_times(),
        "the file has no times, so --changes cannot apply to it"
    );
    let only = args.meter.as_deref().map(|name| config.meter(Some(name)));
    let request = FileRequest {
        config,
        only: only.transpose()?,
        reason: "a replay",
        ignored: &[],
        options: &args.read.for_sheet(),
    };
    let file = ChangesFile::read(path, &request)?;
    if let Some(first) = file.unknown_meters.0.first() {
        tell(format_args!(
            "warning: the changes of {} meters that the config lacks are not used, such as `{first}`",
            file.unknown_meters.0.len()
        ));
    }
    let cannot = || format!("cannot use the changes in {}", path.display());
    let mut by_meter = BTreeMap::<&str, Vec<&Submission>>::new();
    for submission in &file.submissions {
        submission.check().with_context(cannot)?;
        by_meter
            .entry(&submission.meter.name)
            .or_default()
            .push(submission);
    }
    let (mut changed, calendar) = (Changed::new(), &config.site.calendar);
    for (name, submissions) in by_meter {
        let spec = &submissions[0].meter;
        let changes: Vec<_> = submissions.iter().map(|it| it.change.clone()).collect();
        let trial = Trial::new(spec, &[], &changes, Time::EPOCH);
        Submission::require_fit(&submissions, &trial, calendar).with_context(cannot)?;
        let timeline = Timeline::new(spec.clone(), Vec::new(), changes, Time::EPOCH);
        let labelled = |submission: &&Submission| ReplayChange {
            label: format!("the change in {}", submission.label),
            change: submission.change.clone(),
        };
        let changes = submissions.iter().map(labelled).collect();
        changed.insert(
            name.to_owned(),
            ReplaySettings::new(timeline, changes, table, calendar)?,
        );
    }
    Ok(changed)
}

/// The present config holds for every key that has no dated change.
pub(super) fn stored(
    connection: &Connection,
    config: &Config,
    specs: &[&Arc<MeterSpec>],
    table: &Table,
) -> Result<Changed> {
    let mut changed = Changed::new();
    for spec in specs {
        let Some(meter) = meters::of_spec(connection, spec)? else {
            continue;
        };
        let mut changes = timeline::changes(connection, meter)?;
        changes.retain(|stored| stored.withdrawn.is_none() && !stored.change.is_backdated);
        if changes.is_empty() {
            continue;
        }
        let labelled = |stored: StoredChange| ReplayChange {
            label: format!("change {}", stored.id),
            change: stored.change,
        };
        let changes = changes.into_iter().map(labelled).collect();
        let timeline = timeline::read(connection, spec, Time::now())?.with_dated_keys_only();
        let settings = ReplaySettings::new(timeline, changes, table, &config.site.calendar)?;
        changed.insert(spec.name.clone(), settings);
    }
    Ok(changed)
}
