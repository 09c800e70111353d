//! The report's part of the audit log.

use super::Report;
use super::block::{Block, Style, Table, paragraph};
use crate::report::output::row;
use crate::store::audit;
use crate::store::audit::AuditEntry;
use crate::time::Time;
use anyhow::Result;
use rusqlite::Connection;
use std::collections::HashMap;
use std::ops::Range;

/// No more than this many of one meter's entries are listed. The rest are counted.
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
        time: &Range<Time>,
        meter: Option<&str>,
    ) -> Result<Log> {
        let mut log = HashMap::<String, Entries>::new();
        // It reads on past the period, to follow later renamings.
        audit::visit(connection, meter, &(time.start..Time::MAX), |entry| {
            if entry.event == "meter_renamed"
                && let Some(earlier) = log.remove(&entry.old)
            {
                log.insert(entry.meter.clone(), earlier);
            }
            if entry.time() < time.end && !LEFT_OUT.contains(&entry.event.as_str()) {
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

    pub(super) fn blocks(&self, report: &Report, meter: &str, title: &str) -> Vec<Block> {
        let mut table = Table::new(title)
            .if_empty("There are none.")
            .columns(Style::NoWrap, ["Time", "Event", "User"])
            .columns(Style::Text, ["Subject", "Before", "After"]);
        let entries = self.0.get(meter);
        for entry in entries.iter().flat_map(|entries| &entries.first) {
            let (time, event) = (report.local(entry.time()), entry.event.replace('_', " "));
            table.row(row![
                time,
                event,
                entry.user,
                entry.subject,
                entry.old,
                entry.new
            ]);
        }
        let mut blocks = vec![Block::Table(table)];
        if let Some(Entries {
            more: more @ 1.., ..
        }) = entries
        {
            let text = format!("{more} more follow. `wetgas records --kind audit` gives them all.");
            blocks.push(paragraph(text));
        }
        blocks
    }
}
