//! The actions in a database of format 1 or 2, as far as its audit log tells them.

use super::{StoredAction, add, add_missing};
use crate::store::audit::{self, AuditEntry};
use crate::store::open::format_version;
use crate::store::{MeterId, meters, states, timeline};
use crate::time::Time;
use rusqlite::{Connection, Result};
use serde::de::DeserializeOwned;

const DROPPED: &str = "baseline_dropped";
const TAKEN: &str = "TakeDryBaseline";

fn new_value<T: DeserializeOwned>(entry: &AuditEntry) -> Option<T> {
    let warn = |error: &serde_json::Error| {
        let (meter, action) = (&entry.meter, &entry.subject);
        tracing::warn!(
            meter,
            action,
            "the audit log's value is unreadable: {error}"
        );
    };
    serde_json::from_str(&entry.new).inspect_err(warn).ok()
}

fn action_of(entry: &AuditEntry) -> Option<StoredAction> {
    match entry.subject.as_str() {
        "ResetTotals" => Some(StoredAction::Reset),
        "EnterWellTest" => new_value(entry).map(StoredAction::WellTest),
        TAKEN => Some(StoredAction::Baseline {
            plr: new_value(entry)?,
            hardware: None,
        }),
        _ => None,
    }
}

/// `recalc` gave its whole period the baseline that the meter had when it was run.
fn recover_backdated(connection: &Connection, meter: MeterId, log: &[AuditEntry]) -> Result<()> {
    let is_of_baseline = |entry: &&AuditEntry| entry.subject == TAKEN || entry.event == DROPPED;
    for run in timeline::recalculations(connection, meter)? {
        let mut changes = log.iter().filter(is_of_baseline);
        let Some(last) = changes.rfind(|entry| entry.time() <= run.time) else {
            continue;
        };
        let action = StoredAction::BackdatedBaseline {
            start: run.span.start.0,
            end: run.span.end.0,
            plr: (last.subject == TAKEN).then(|| new_value(last)).flatten(),
            hardware: None,
        };
        // The action's time tells its hardware.
        let time = if last.subject == TAKEN {
            last.time()
        } else {
            run.time
        };
        add(connection, meter, time, &action)?;
    }
    Ok(())
}

/// Fills the empty table.
pub(in crate::store) fn recover(connection: &Connection) -> Result<()> {
    let mut logs = audit::by_latest_name(connection, &["operator_action", DROPPED])?;
    let has_revisions = format_version(connection)? >= 2;
    for meter in meters::all(connection)? {
        let log = logs.remove(&meter.name).unwrap_or_default();
        for entry in &log {
            if let Some(action) = action_of(entry) {
                add(connection, meter.id, entry.time(), &action)?;
            }
        }
        // What the log lacks was set before this database began.
        let overrides = states::overrides(connection, meter.id)?;
        add_missing(connection, meter.id, Time::EPOCH, &overrides)?;
        if has_revisions && !log.is_empty() {
            recover_backdated(connection, meter.id, &log)?;
        }
    }
    Ok(())
}
