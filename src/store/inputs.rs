//! Each meter's inputs, minute by minute.

use super::packing::{pack, unpack};
use crate::meter::summary::{MINUTE, Minute, State, Summary};
use rusqlite::{Connection, Result, params};
use std::ops::RangeInclusive;
use std::time::Duration;

/// One commit drops at most this many minutes, so that a lowered age does not stall it.
const PRUNING_BUDGET: i64 = 20;

/// Adds to what the minute already holds.
pub(super) fn append(connection: &Connection, meter: i64, minute: &Minute) -> Result<()> {
    let mut insert = connection.prepare_cached(
        "INSERT INTO inputs VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET parts = CAST(parts || excluded.parts AS BLOB)",
    )?;
    insert
        .execute(params![minute.index, meter, pack(&minute.parts)])
        .map(drop)
}

pub(super) fn prune(connection: &Connection, max_age: Duration, now: i64) -> Result<()> {
    let oldest_kept = (now - max_age.as_millis() as i64).div_euclid(MINUTE);
    let mut delete = connection.prepare_cached(
        "DELETE FROM inputs WHERE minute < min(?, (SELECT min(minute) FROM inputs) + ?)",
    )?;
    delete.execute([oldest_kept, PRUNING_BUDGET]).map(drop)
}

pub(super) fn oldest_minute(connection: &Connection) -> Result<Option<i64>> {
    connection
        .prepare_cached("SELECT min(minute) FROM inputs")?
        .query_row([], |row| row.get(0))
}

/// Drops the oldest minute, and returns how many meters had it.
pub(super) fn drop_oldest(connection: &Connection) -> Result<u64> {
    let mut delete = connection
        .prepare_cached("DELETE FROM inputs WHERE minute = (SELECT min(minute) FROM inputs)")?;
    Ok(delete.execute([])? as u64)
}

/// The latest minute that any meter has.
pub(crate) fn latest_minute(connection: &Connection) -> Result<Option<i64>> {
    connection
        .prepare_cached("SELECT max(minute) FROM inputs")?
        .query_row([], |row| row.get(0))
}

/// A meter's stored minutes, oldest first. A damaged one is left out.
pub(crate) fn minutes(
    connection: &Connection,
    meter: i64,
    range: RangeInclusive<i64>,
) -> Result<Vec<Minute>> {
    // The key begins with the minute, so each minute is looked up in turn.
    let mut select = connection.prepare_cached(
        "WITH RECURSIVE stored (next) AS (
             SELECT min(minute) FROM inputs WHERE minute >= ?2
             UNION ALL SELECT (SELECT min(minute) FROM inputs WHERE minute > next) FROM stored WHERE next < ?3
         ) SELECT minute, parts FROM stored CROSS JOIN inputs ON minute = next AND meter = ?1 WHERE next <= ?3",
    )?;
    let mut rows = select.query([meter, *range.start(), *range.end()])?;
    let mut minutes = Vec::new();
    while let Some(row) = rows.next()? {
        if let Some(parts) = row.get_ref(1)?.as_blob().ok().and_then(unpack) {
            minutes.push(Minute {
                index: row.get(0)?,
                parts,
            });
        }
    }
    Ok(minutes)
}

/// A meter's latest sound inputs, from the last hour that is stored.
pub(crate) fn latest(connection: &Connection, meter: i64) -> Result<Option<Summary>> {
    let Some(last) = latest_minute(connection)? else {
        return Ok(None);
    };
    let parts = minutes(connection, meter, last - 60..=last)?
        .into_iter()
        .flat_map(|minute| minute.parts);
    Ok(parts
        .map(|part| part.summary)
        .rfind(|summary| summary.state != State::InDoubt))
}
