//! Carries the clock's log over into a backup that replaces the database. The versions that go with it are dated by it.

use super::{add_row, add_skew};
use crate::time::{Millis, Time};
use rusqlite::{Connection, Result, Row};
use std::collections::BTreeSet;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct StepRow {
    before: Time,
    after: Time,
    last_stored: Option<Time>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct SkewRow {
    source: String,
    time: Time,
    skew: Millis,
}

/// In the order stored.
#[derive(Default)]
pub(in crate::store) struct SalvagedClockLog {
    steps: Vec<StepRow>,
    skews: Vec<SkewRow>,
}

/// Those after the last that the other list has too.
fn later<'a, T: Ord>(rows: &'a [T], other: &[T]) -> &'a [T] {
    let other = BTreeSet::from_iter(other);
    let shared = rows.iter().rposition(|row| other.contains(row));
    &rows[shared.map_or(0, |place| place + 1)..]
}

impl SalvagedClockLog {
    pub(in crate::store) fn read(connection: &Connection) -> Result<SalvagedClockLog> {
        let step = |row: &Row| {
            Ok(StepRow {
                before: row.get("before")?,
                after: row.get("after")?,
                last_stored: row.get("last_stored")?,
            })
        };
        let skew = |row: &Row| {
            Ok(SkewRow {
                source: row.get("source")?,
                time: row.get("time")?,
                skew: Millis(row.get("skew")?),
            })
        };
        let mut steps = connection.prepare("SELECT * FROM clock_steps ORDER BY id")?;
        let mut skews = connection.prepare("SELECT * FROM source_skews ORDER BY id")?;
        Ok(SalvagedClockLog {
            steps: steps.query_map([], step)?.collect::<Result<_>>()?,
            skews: skews.query_map([], skew)?.collect::<Result<_>>()?,
        })
    }

    /// Adds what came after the backup was made.
    pub(in crate::store) fn carry_over(&self, restored: &Connection) -> Result<()> {
        let present = SalvagedClockLog::read(restored)?;
        for row in later(&self.steps, &present.steps) {
            add_row(restored, row.before, row.after, row.last_stored)?;
        }
        for row in later(&self.skews, &present.skews) {
            add_skew(restored, &row.source, row.time, row.skew)?;
        }
        Ok(())
    }
}
