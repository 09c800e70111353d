//! The queue of closed hours with a gap that their source has not been asked about.

use super::open::format_version;
use crate::meter::ledger::{Period, PeriodKind};
use crate::meter::totals::Sum;
use crate::physics::flags::Finding;
use rusqlite::{Connection, Result};

/// Seconds. A shorter gap is not worth a revision.
const SHORTEST: f64 = 1.0;

pub(crate) struct OpenGap {
    pub meter: i64,
    pub name: String,
    /// Of its hour.
    pub start: i64,
}

/// Whether gas may be missing from a record. What a wrong clock skipped was counted at another time.
pub(crate) fn has_true_gap(period: &Period) -> bool {
    let flags = &period.tally.flags;
    period.tally[Sum::GapTime] >= SHORTEST
        && !flags.contains(Finding::ClockStep)
        && !flags.contains(Finding::ClockUntrusted)
}

pub(super) fn note(connection: &Connection, meter: i64, period: &Period) -> Result<()> {
    if period.kind == PeriodKind::Hourly && has_true_gap(period) {
        let mut insert =
            connection.prepare_cached("INSERT OR IGNORE INTO open_gaps VALUES (?, ?)")?;
        insert.execute([period.start, meter])?;
    }
    Ok(())
}

/// Visits the queue, oldest first, until `visit` returns false.
pub(crate) fn visit(connection: &Connection, mut visit: impl FnMut(OpenGap) -> bool) -> Result<()> {
    if format_version(connection)? < 2 {
        return Ok(());
    }
    let sql = "SELECT meter, name, start FROM open_gaps CROSS JOIN meters ON id = meter ORDER BY start, meter";
    let mut select = connection.prepare_cached(sql)?;
    let mut rows = select.query([])?;
    while let Some(row) = rows.next()? {
        if !visit(OpenGap {
            meter: row.get(0)?,
            name: row.get(1)?,
            start: row.get(2)?,
        }) {
            break;
        }
    }
    Ok(())
}

pub(crate) fn close(connection: &Connection, gap: &OpenGap) -> Result<()> {
    let mut delete =
        connection.prepare_cached("DELETE FROM open_gaps WHERE start = ? AND meter = ?")?;
    delete.execute([gap.start, gap.meter]).map(drop)
}
