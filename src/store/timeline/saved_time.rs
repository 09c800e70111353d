//! When a version of the config file begins, if it was taken up while a box ran on its saved time, or knew no date.

use super::stored_versions;
use crate::meter::summary::{FileId, Minute, Origin};
use crate::store::MeterId;
use crate::store::clock_log::{self, Lags, Outage};
use crate::time::Time;
use crate::timeline::Version;
use rusqlite::{Connection, Result};
use std::ops::Range;

/// Moves each version that was dated in an outage by the step that set the clock right.
///
/// A meter that entered the config in that time counts as out of it until the step. No fill replaces the gas that it
/// metered meanwhile, so a fill of the true time would count that gas twice.
pub(super) fn at_true_times(
    connection: &Connection,
    stored: Vec<Version>,
    outage: &Outage,
) -> Result<Vec<Version>> {
    let mut versions: Vec<Version> = Vec::new();
    let lags = Lags::read(connection, outage)?;
    let mut has_entered = false;
    for mut version in stored {
        // A removal that is found at a start is dated by the last stored time, which is true.
        let is_found_at_start =
            version.settings.is_none() && version.since == outage.misdated.start;
        if !is_found_at_start && let Some(since) = lags.true_time(version.since) {
            let was_out = versions.last().is_none_or(|last| last.settings.is_none());
            if was_out && !has_entered {
                has_entered = true;
                let absence = Version {
                    since: version.since,
                    settings: None,
                };
                versions.extend([version.clone(), absence]);
            }
            version.since = if has_entered {
                since.max(outage.end)
            } else {
                since
            };
        }
        versions.push(version);
    }
    Ok(versions)
}

/// Gives the live inputs of misdated time the file that they were measured under, since their time does not tell.
pub(crate) fn name_misdated_files(
    connection: &Connection,
    meter: MeterId,
    span: &Range<Time>,
    minutes: &mut [Minute],
) -> Result<()> {
    let outages = clock_log::outages(connection, span)?;
    if outages.is_empty() {
        return Ok(());
    }
    let versions = stored_versions(connection, meter)?;
    let file_at = |time: Time| {
        let earlier = versions.iter().rev().filter(|it| it.since <= time);
        let settings = earlier.flat_map(|version| &version.settings).next()?;
        Some(FileId::of(&settings.text()))
    };
    for minute in minutes {
        for part in &mut minute.parts {
            let own = part.span(minute.start);
            let time = own.start.midpoint(own.end);
            let is_misdated = outages.iter().any(|it| it.misdated.contains(&time));
            if is_misdated && part.origin == Origin::Live {
                part.file = part.file.or_else(|| file_at(time));
            }
        }
    }
    Ok(())
}
