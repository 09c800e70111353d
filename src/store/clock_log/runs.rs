//! The gateway's runs since its clock was last set. The sources' clocks tell at which starts it fell behind.

use super::{LONGEST_ON_SAVED_TIME, SHORTEST_OUTAGE, skew_at};
use crate::time::{Millis, SECOND, Time};
use rusqlite::{Connection, Result, Row, params};
use std::ops::Range;

/// Two stored skews of one clock may differ by this much.
const SKEW_ERROR: Millis = SECOND.times(15);

/// The gateway's own time went on from the last stored time, and no gas was dated by it. A start is such a time of no length.
pub(super) struct UndatedTime {
    pub span: Range<Time>,
    /// Zero, or how far our time then went back to a clock that had caught up with the last stored time.
    pub step: Millis,
}

/// Those between the last setting of the clock and a row of the log, oldest first.
pub(super) fn undated_times(connection: &Connection, before_row: i64) -> Result<Vec<UndatedTime>> {
    let mut select = connection.prepare_cached(
        "SELECT last_stored, before, after - before FROM clock_steps
         WHERE last_stored NOT NULL AND id < ?1 AND id > coalesce((
             SELECT id FROM clock_steps WHERE id < ?1
             AND (after - before >= ?2 OR (last_stored IS NULL AND before - after >= ?2))
             ORDER BY id DESC LIMIT 1), 0)
         ORDER BY id",
    )?;
    let undated = |row: &Row| {
        Ok(UndatedTime {
            span: row.get(0)?..row.get(1)?,
            step: Millis(row.get(2)?),
        })
    };
    let values = params![before_row, SHORTEST_OUTAGE.0];
    select.query_map(values, undated)?.collect()
}

pub(super) struct Run {
    /// The last stored time at its start.
    pub start: Time,
    /// How far our clock fell behind at its start. `None` if it reached no source, or never trusted its clock.
    pub lost: Option<Millis>,
}

/// The least that any source's skew has changed by, from before a run to the first that was seen in it.
pub(super) fn time_lost(connection: &Connection, run: &Range<Time>) -> Result<Option<Millis>> {
    let mut select = connection.prepare_cached(
        "SELECT source, skew, min(id) FROM source_skews WHERE time > ? AND time <= ? GROUP BY source",
    )?;
    let mut sources = select.query([run.start, run.end])?;
    let mut changes = Vec::new();
    while let Some(row) = sources.next()? {
        let (source, after): (String, _) = (row.get(0)?, Millis(row.get(1)?));
        let before = skew_at(connection, &source, run.start)?;
        changes.extend(before.map(|before| after + -before));
    }
    if let Some(least) = changes.into_iter().min_by_key(|change| change.abs()) {
        return Ok(Some(least));
    }
    // Where no source has ever told its time, a run without skews may well have metered.
    let mut any = connection.prepare_cached("SELECT 1 FROM source_skews WHERE time <= ?")?;
    Ok((!any.exists([run.start])?).then_some(Millis::ZERO))
}

/// Those that began within a span and end with it, oldest first.
pub(super) fn within(
    connection: &Connection,
    undated: &[UndatedTime],
    span: &Range<Time>,
) -> Result<Vec<Run>> {
    let starts = undated.iter().filter(|it| it.span.is_empty());
    let starts = starts.map(|it| it.span.start);
    let starts: Vec<Time> = starts.filter(|start| span.contains(start)).collect();
    let ends = starts.iter().skip(1).chain([&span.end]);
    let run = |(&start, &end)| {
        let lost = time_lost(connection, &(start..end))?;
        Ok(Run { start, lost })
    };
    starts.iter().zip(ends).map(run).collect()
}

/// The last stored time at the latest start, unless the clock has been set since.
pub(super) fn last_start(connection: &Connection) -> Result<Option<Time>> {
    let undated = undated_times(connection, i64::MAX)?;
    Ok(undated
        .iter()
        .rfind(|it| it.span.is_empty())
        .map(|it| it.span.start))
}

/// Those that may have been on a saved time, up to a moment of the run that went on from `last_stored`.
pub(super) fn recent(connection: &Connection, last_stored: Time, until: Time) -> Result<Vec<Run>> {
    let undated = undated_times(connection, i64::MAX)?;
    let span = last_stored - LONGEST_ON_SAVED_TIME..until;
    within(connection, &undated, &span)
}

/// From when our clock was behind, given that it was `step` behind in the run that went on from `last_stored`.
///
/// Any restart begins near the last stored time. So an earlier one counts only if the sources show that time was lost at it,
/// or if nothing was measured from it to one that counts.
pub(super) fn behind_since(runs: &[Run], last_stored: Time, step: Millis) -> Time {
    let (mut since, mut next_start, mut unexplained) = (last_stored, last_stored, step);
    for run in runs.iter().rev().filter(|run| run.start <= last_stored) {
        match run.lost {
            None if since == next_start => since = run.start,
            Some(lost) if lost.abs() > SKEW_ERROR => {
                let is_part_of_step = lost > Millis::ZERO && lost <= unexplained + tolerance(step);
                if !is_part_of_step {
                    break;
                }
                since = run.start;
                unexplained = unexplained + -lost;
            }
            _ => {}
        }
        next_start = run.start;
    }
    since
}

/// A source's clock drifts during an outage.
pub(super) fn tolerance(step: Millis) -> Millis {
    SKEW_ERROR + step * 1e-4
}
