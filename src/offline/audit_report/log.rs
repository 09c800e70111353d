//! The report's part of the audit log.

use super::Report;
use super::table::{Style, Table, paragraph};
use crate::store::batch::AuditEntry;
use crate::store::read::{self, Selection};
use anyhow::Result;
use rusqlite::Connection;
use std::collections::HashMap;
use std::ops::Range;

/// Of one meter. The rest are counted.
const MOST_ENTRIES: usize = 500;
/// Flags show in the time by quality, and filled gaps among the revisions.
const LEFT_OUT: [&str; 4] = [
    "flag_raised",
    "flag_cleared",
    "flags_chattered",
    "gap_filled",
];

#[derive(Default)]
struct Entries {
    first: Vec<AuditEntry>,
    more: usize,
}

/// By the meter's present name, or the empty one for the gateway.
pub(super) struct Log(HashMap<String, Entries>);

impl Log {
    pub(super) fn read(
        connection: &Connection,
        time: &Range<i64>,
        meter: Option<&str>,
    ) -> Result<Log> {
        let mut log = HashMap::<String, Entries>::new();
        // It reads on past the period, to follow later renamings.
        let selection = Selection {
            meter,
            from: time.start,
            to: i64::MAX,
        };
        read::audit(connection, selection, |entry| {
            if entry.event == "meter_renamed"
                && let Some(earlier) = log.remove(&entry.old)
            {
                log.insert(entry.meter.clone(), earlier);
            }
            if entry.time < time.end && !LEFT_OUT.contains(&entry.event.as_str()) {
                let entries = log.entry(entry.meter.clone()).or_default();
                if entries.first.len() < MOST_ENTRIES {
                    entries.first.push(entry);
                } else {
                    entries.more += 1;
                }
            }
            anyhow::Ok(())
        })?;
        Ok(Log(log))
    }

    pub(super) fn has(&self, meter: &str) -> bool {
        self.0.contains_key(meter)
    }

    pub(super) fn html(&self, report: &Report, meter: &str, title: &str) -> String {
        let mut table = Table::default()
            .columns(Style::Whole, ["Time", "Event", "User"])
            .columns(Style::Text, ["Subject", "Before", "After"]);
        let entries = self.0.get(meter);
        for entry in entries.iter().flat_map(|entries| &entries.first).cloned() {
            let event = entry.event.replace('_', " ");
            table.row(&[
                report.local(entry.time),
                event,
                entry.user,
                entry.subject,
                entry.old,
                entry.new,
            ]);
        }
        let html = table.html(title, "There are none.");
        match entries.map_or(0, |entries| entries.more) {
            0 => html,
            more => {
                html + &paragraph(&format!(
                    "{more} more follow. `wetgas records --kind audit` gives them all."
                ))
            }
        }
    }
}
