//! Writes what was fetched for a meter as one run of revisions, and takes those hours off the queue.

use super::plan::Unfilled;
use crate::accounting::{PeriodKind, Sum};
use crate::meter::spec::MeterSpec;
use crate::meter::summary::Minute;
use crate::revise::fill::{Fills, holes};
use crate::revise::recalc::{Outcome, Recalculation};
use crate::separator_tests::NewInputs;
use crate::store::audit::Actor;
use crate::store::gaps::{self, WaitingMeter};
use crate::store::records::Search;
use crate::store::revisions::{self, RevisionLock, RevisionWriter};
use crate::store::{self, timeline};
use crate::time::{Time, overlap};
use anyhow::Result;
use rusqlite::Connection;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

const REASON: &str = "gap filled from the source's history";

pub(super) struct FetchedHour {
    pub span: Range<Time>,
    /// Those that were asked for.
    pub holes: Vec<Range<Time>>,
    pub minutes: Result<Vec<Minute>, Unfilled>,
}

pub(super) struct Fetched {
    pub meter: WaitingMeter,
    pub file: Arc<MeterSpec>,
    /// Oldest first.
    pub hours: Vec<FetchedHour>,
    /// Of the queue's entries that are dealt with.
    pub starts: Vec<Time>,
}

impl Fetched {
    fn close(&self, connection: &Connection) -> rusqlite::Result<()> {
        for start in &self.starts {
            gaps::close(connection, self.meter.id, &start.alone())?;
        }
        Ok(())
    }

    fn log_unfilled(&self) {
        let meter = &self.meter.name;
        let same_cause =
            |a: &FetchedHour, b: &FetchedHour| a.minutes.as_ref().err() == b.minutes.as_ref().err();
        for alike in self.hours.chunk_by(same_cause) {
            let (from, hours) = (alike[0].span.start, alike.len());
            match &alike[0].minutes {
                Ok(_) => {}
                Err(cause @ Unfilled::SkewChanged(_)) => {
                    tracing::warn!(meter, %from, hours, "a gap is not filled: {cause}")
                }
                Err(cause) => tracing::info!(meter, %from, hours, "a gap is not filled: {cause}"),
            }
        }
        for from in &self.starts {
            if !self.hours.iter().any(|hour| hour.span.contains(from)) {
                tracing::info!(meter, %from, "a gap is not filled: no closed hour has that time");
            }
        }
    }

    /// Returns false if `recalc` is at work or got in between. The hours then stay in the queue.
    fn revise(
        &self,
        connection: &Connection,
        state_dir: &Path,
        starts: Range<Time>,
    ) -> Result<bool> {
        let Some(lock) = RevisionLock::take(state_dir, false)? else {
            return Ok(false);
        };
        let WaitingMeter { id, name, .. } = &self.meter;
        let (mut hours, mut filled) = (Vec::new(), Vec::new());
        for hour in
            revisions::of_meter(connection, *id, PeriodKind::Hourly, &starts, Search::Recent)?
        {
            let fetched = self.hours.iter().find(|it| it.span == hour.original.span());
            let Some(FetchedHour {
                holes: asked,
                minutes: Ok(minutes),
                ..
            }) = fetched
            else {
                continue;
            };
            let open = holes(connection, *id, &hour.original, Fills::Keep)?;
            let is_open = |hole: &Range<Time>| open.iter().any(|open| overlap(open, hole) == *hole);
            if !asked.iter().all(is_open) {
                return Ok(false);
            }
            filled.extend_from_slice(minutes);
            hours.push(hour);
        }
        let timeline = timeline::read(connection, &self.file, Time::now())?;
        let recalculation = Recalculation {
            timeline: &timeline,
            meter: *id,
            starts,
            inputs: NewInputs {
                filled: &filled,
                discarded: None,
            },
            estimates: false,
            baselines: &[],
        };
        let Outcome { revised, specs, .. } = recalculation.add_filled(connection, &hours)?;
        let by = Actor::now("");
        let mut writer = RevisionWriter::new(connection, &lock, by, REASON);
        writer.add(*id, &specs, &revised, &filled)?;
        let mut entries = Vec::new();
        for record in &revised {
            let entry = by.entry(
                name,
                "gap_filled",
                format!("the hour from {}", record.start),
            );
            entries.push(entry.change("", format!("{} s", record[Sum::FilledTime])));
        }
        writer.finish(&entries, |connection| self.close(connection))?;
        for hour in hours.iter().map(|hour| hour.original.start) {
            match revised.iter().find(|record| record.start == hour) {
                Some(record) => {
                    let seconds = record[Sum::FilledTime];
                    tracing::info!(meter = name, %hour, seconds, "a gap is filled from the source's history");
                }
                None => {
                    tracing::info!(meter = name, %hour, "a gap's inputs are stored, but its hour is left to `recalc`")
                }
            }
        }
        Ok(true)
    }

    /// Returns whether the hours have left the queue.
    pub(super) fn write(&self, state_dir: &Path) -> Result<bool> {
        let connection = store::open_beside_gateway(state_dir)?;
        let mut found = self.hours.iter().filter(|hour| hour.minutes.is_ok());
        if let Some(first) = found.next() {
            let last = found.next_back().unwrap_or(first);
            if !self.revise(&connection, state_dir, first.span.start..last.span.end)? {
                return Ok(false);
            }
        } else {
            let transaction = store::begin(&connection)?;
            self.close(&transaction)?;
            transaction.commit()?;
        }
        self.log_unfilled();
        Ok(true)
    }
}
