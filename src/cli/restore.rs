use super::{login, tell, wrong_call};
use crate::changes::describe;
use crate::config::Config;
use crate::store::StoreError;
use crate::store::audit::Actor;
use crate::store::backups::{restore, worth_restoring};
use crate::store::timeline::salvage::{CarriedOver, UnknownMeter};
use crate::time::{Calendar, Time};
use anyhow::Result;
use std::path::{Path, PathBuf};

const ENTER_AGAIN: &str = "Enter them again with `wetgas change add` and `wetgas test add` before the lost time is filled or recalculated. The gateway may fill it as soon as it starts.";

#[derive(clap::Args)]
pub(super) struct Args {
    config: PathBuf,
    /// A backup, or a database that was moved aside [default: the latest daily backup]
    file: Option<PathBuf>,
}

fn latest_backup(folder: &Path) -> Result<PathBuf> {
    match worth_restoring(folder).as_slice() {
        [] => Err(wrong_call(format!(
            "there is no daily backup in {}; name a file",
            folder.display()
        ))),
        [latest] => Ok(latest.clone()),
        [.., lost, latest] => Err(wrong_call(format!(
            "the latest backup, {}, is of a database that began after a loss. The last from before that is {}. Name the one to restore",
            latest.display(),
            lost.display()
        ))),
    }
}

fn recalc_advice(inputs_since: Option<Time>, calendar: &Calendar) -> String {
    match inputs_since {
        Some(since) => format!(
            "Run `wetgas recalc --keep-settings` for any of the backup's hours that these bear on. Its stored inputs begin at {}.",
            calendar.local(since)
        ),
        None => "The backup has no stored inputs, so its hours can be recalculated only from a historian's export. For any that these bear on, run `wetgas recalc --keep-settings --file EXPORT --replace`, or restore a file that `wetgas backup` made.".to_owned(),
    }
}

/// In full, since no command can show the changes any more.
fn tell_unknown(meter: &UnknownMeter, calendar: &Calendar) {
    let name = &meter.name;
    for stored in &meter.changes {
        let (change, reason) = (describe(&stored.change, calendar), &stored.entered.reason);
        tell(format_args!("  {name}, {change} ({reason:?})"));
    }
    if let count @ 1.. = meter.tests {
        tell(format_args!("  {name}: {count} separator test(s)"));
    }
}

fn tell_carried(carried: &CarriedOver, inputs_since: Option<Time>, calendar: &Calendar) {
    tell(format_args!("Carried over from it: {carried}."));
    if carried.changes + carried.withdrawals + carried.tests + carried.decisions > 0 {
        let advice = recalc_advice(inputs_since, calendar);
        tell(format_args!("Revisions are not carried over. {advice}"));
    }
    if carried.began_after_loss {
        tell(format_args!(
            "Warning: that database began after a loss, so any dated changes, separator tests and edits of the config between the backup's time and the loss are lost. {ENTER_AGAIN}"
        ));
    }
    if !carried.unknown_meters.is_empty() {
        tell(format_args!(
            "Warning: these meters had not run by the backup's time, so their dated changes, separator tests and edits of the config since then are lost: {}. {ENTER_AGAIN}",
            carried.unknown_names()
        ));
        for meter in &carried.unknown_meters {
            tell_unknown(meter, calendar);
        }
    }
}

fn tell_lost(error: &StoreError) {
    // The errors' own advice is for a database that is still in use.
    let cause = match error {
        StoreError::Absent(_) => "there was none".to_owned(),
        StoreError::Newer(..) => "it is of a later format".to_owned(),
        StoreError::Damaged(_, cause) | StoreError::Unusable(_, cause) => cause.clone(),
        other => other.to_string(),
    };
    tell(format_args!(
        "Warning: nothing could be carried over from the last database ({cause}), so any dated changes, separator tests and edits of the config since the backup's time are lost. {ENTER_AGAIN}"
    ));
}

pub(super) fn run(args: Args) -> Result<()> {
    let site = Config::load(&args.config)?.site;
    let file = match args.file {
        Some(file) => file,
        None => latest_backup(&site.backup_dir)?,
    };

    let restored = restore(&site.state_dir, &file, Actor::now(&login()))?;
    tell(format_args!("Restored {}.", file.display()));
    if let Some(aside) = restored.aside {
        tell(format_args!(
            "The database that was there is now {}.",
            aside.display()
        ));
    }
    match &restored.carried {
        Ok(carried) => tell_carried(carried, restored.inputs_since, &site.calendar),
        Err(error) => tell_lost(error),
    }
    tell(
        "At the next start, totals go on from their high-water mark if that is still there, and otherwise from this backup's.",
    );
    Ok(())
}
