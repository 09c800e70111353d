//! Each meter's inputs, minute by minute: those that it ran on, and those that were filled in later.

use super::bundles::{self, Bundles, SPAN};
use super::packing::{pack, unpack};
use super::stock::Pruned;
use crate::meter::summary::{MINUTE, Minute, Part, State, Summary};
use crate::physics::flags::Flags;
use rusqlite::{Connection, OptionalExtension, Result, Row, params};
use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::Duration;

/// One commit drops at most this many minutes, so that a lowered age does not stall it.
const PRUNING_BUDGET: i64 = 20;

/// Adds to what the minutes already hold. Each comes with its meter's id.
pub(super) fn append<'a>(
    connection: &Connection,
    minutes: impl Iterator<Item = Result<(i64, &'a Minute)>>,
) -> Result<()> {
    let mut bundles = Bundles::default();
    for minute in minutes {
        let (meter, minute) = minute?;
        for part in minute.parts.chunks(1) {
            bundles.add(minute.index, meter, &pack(part));
        }
    }
    bundles.append_to(connection, "inputs")
}

pub(super) fn fill(connection: &Connection, meter: i64, run: i64, minute: &Minute) -> Result<()> {
    let mut insert = connection.prepare_cached(
        "INSERT INTO filled_inputs VALUES (?, ?, ?, ?, ?) ON CONFLICT DO UPDATE
         SET parts = CAST(parts || excluded.parts AS BLOB), faults = faults || '|' || excluded.faults",
    )?;
    let parts = pack(&minute.parts);
    let faults = minute.faults.to_string();
    insert
        .execute(params![meter, minute.index, run, parts, faults])
        .map(drop)
}

/// Returns how many rows went.
fn drop_before(connection: &Connection, minute: i64) -> Result<u64> {
    let mut filled = connection.prepare_cached("DELETE FROM filled_inputs WHERE minute < ?")?;
    let mut own = connection.prepare_cached("DELETE FROM inputs WHERE id < ?")?;
    Ok((filled.execute([minute])? + own.execute([bundles::id(minute, 0)])?) as u64)
}

pub(super) fn prune(connection: &Connection, max_age: Duration, now: i64) -> Result<Pruned> {
    let oldest_kept = (now - max_age.as_millis() as i64).div_euclid(MINUTE);
    let most = oldest_minute(connection)?.map_or(i64::MAX, |oldest| oldest + PRUNING_BUDGET);
    drop_before(connection, oldest_kept.min(most))?;
    Ok(if most < oldest_kept {
        Pruned::Some
    } else {
        Pruned::All
    })
}

fn minute_of(row: &Row) -> Result<Option<i64>> {
    Ok(row.get::<_, Option<i64>>(0)?.map(|id| id.div_euclid(SPAN)))
}

pub(super) fn oldest_minute(connection: &Connection) -> Result<Option<i64>> {
    connection
        .prepare_cached("SELECT min(id) FROM inputs")?
        .query_row([], minute_of)
}

/// Drops the oldest minute, and returns how many rows went.
pub(super) fn drop_oldest(connection: &Connection) -> Result<u64> {
    oldest_minute(connection)?.map_or(Ok(0), |oldest| drop_before(connection, oldest + 1))
}

/// The latest minute that any meter has.
pub(crate) fn latest_minute(connection: &Connection) -> Result<Option<i64>> {
    connection
        .prepare_cached("SELECT max(id) FROM inputs")?
        .query_row([], minute_of)
}

/// A meter's stored minutes, oldest first. A damaged part is left out.
pub(crate) fn minutes(
    connection: &Connection,
    meter: i64,
    range: RangeInclusive<i64>,
) -> Result<Vec<Minute>> {
    let mut found = BTreeMap::<i64, Minute>::new();
    // Ids begin with the minute, so each minute is sought in turn.
    let mut seek = connection
        .prepare_cached("SELECT id, entries FROM inputs WHERE id >= ? ORDER BY id LIMIT 1")?;
    let (mut wanted, last) = (
        bundles::id(*range.start(), meter),
        bundles::id(*range.end(), meter),
    );
    while wanted <= last {
        let take = |row: &Row| {
            let id: i64 = row.get(0)?;
            let own = bundles::id(id.div_euclid(SPAN), meter);
            if id == own && id <= last {
                let entries =
                    bundles::entries(row.get_ref(1)?.as_blob().unwrap_or_default(), meter);
                let minute = found.entry(id.div_euclid(SPAN)).or_default();
                minute.parts.extend(entries.filter_map(unpack).flatten());
            }
            Ok(if id < own { own } else { own + SPAN })
        };
        wanted = seek
            .query_row([wanted], take)
            .optional()?
            .unwrap_or(i64::MAX);
    }
    let mut select = connection.prepare_cached(
        "SELECT minute, parts, faults FROM filled_inputs CROSS JOIN runs ON runs.id = run
         WHERE meter = ? AND minute BETWEEN ? AND ? AND done",
    )?;
    let mut filled = select.query([meter, *range.start(), *range.end()])?;
    while let Some(row) = filled.next()? {
        let parts = row
            .get_ref(1)?
            .as_blob()
            .ok()
            .and_then(unpack)
            .unwrap_or_default();
        let marked = parts.into_iter().map(|part| Part {
            is_filled: true,
            ..part
        });
        let faults = Flags::from_names(row.get_ref(2)?.as_str().unwrap_or_default());
        let minute = found.entry(row.get(0)?).or_default();
        minute.parts.extend(marked);
        minute.faults.merge(faults);
    }
    let minutes = found
        .into_iter()
        .map(|(index, minute)| Minute { index, ..minute });
    Ok(minutes.filter(|minute| !minute.parts.is_empty()).collect())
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
