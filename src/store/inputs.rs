//! Each meter's inputs, minute by minute: those that it ran on, and those that were filled in later.

use super::MeterId;
use super::bundles::{self, Bundles, SPAN};
use super::history_writer::Pruned;
use super::packing::{pack, unpack};
use crate::meter::summary::{FlowState, InputSummary, Minute, Origin, Part};
use crate::physics::flags::Flags;
use crate::time::{HOUR, MINUTE, Millis, Time};
use rusqlite::{Connection, OptionalExtension, Result, Row, params};
use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

/// One commit drops at most this many minutes, so that a lowered age does not stall it.
const PRUNING_BUDGET: Millis = MINUTE.times(20);

/// The tables count in minutes since 1970.
fn index(time: Time) -> i64 {
    time.0.div_euclid(MINUTE.0)
}

fn start_of(index: i64) -> Time {
    Time::EPOCH + MINUTE.times(index)
}

/// Adds to what the minutes already hold. Each comes with its meter's id.
pub(super) fn append<'a>(
    connection: &Connection,
    minutes: impl Iterator<Item = Result<(MeterId, &'a Minute)>>,
) -> Result<()> {
    let mut bundles = Bundles::default();
    for minute in minutes {
        let (meter, minute) = minute?;
        for part in minute.parts.chunks(1) {
            bundles.add(index(minute.start), meter, &pack(part));
        }
    }
    bundles.append_to(connection, "inputs")
}

pub(super) fn fill(
    connection: &Connection,
    meter: MeterId,
    run: i64,
    minute: &Minute,
) -> Result<()> {
    let mut insert = connection.prepare_cached(
        "INSERT INTO filled_inputs VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE
         SET parts = CAST(parts || excluded.parts AS BLOB), faults = faults || '|' || excluded.faults",
    )?;
    let parts = pack(&minute.parts);
    let faults = minute.flags.to_string();
    insert
        .execute(params![
            meter,
            index(minute.start),
            run,
            parts,
            faults,
            minute
                .parts
                .iter()
                .any(|part| part.origin == Origin::Replacement)
        ])
        .map(drop)
}

/// Deletes what runs before this one filled in for a span.
pub(super) fn discard_fills(
    connection: &Connection,
    meter: MeterId,
    span: &Range<Time>,
    run: Option<i64>,
) -> Result<()> {
    let sql =
        "DELETE FROM filled_inputs WHERE meter = ? AND minute >= ? AND minute < ? AND run < ?";
    let values = params![meter, index(span.start), index(span.end), run];
    connection.execute(sql, values).map(drop)
}

/// Returns how many rows went.
fn drop_before(connection: &Connection, time: Time) -> Result<u64> {
    let minute = index(time);
    let mut filled = connection.prepare_cached("DELETE FROM filled_inputs WHERE minute < ?")?;
    let mut own = connection.prepare_cached("DELETE FROM inputs WHERE id < ?")?;
    Ok((filled.execute([minute])? + own.execute([bundles::first_id(minute)])?) as u64)
}

pub(super) fn prune(connection: &Connection, max_age: Duration, now: Time) -> Result<Pruned> {
    let oldest_kept = (now - max_age).floor(MINUTE);
    let most = oldest_minute(connection)?.map_or(Time::MAX, |oldest| oldest + PRUNING_BUDGET);
    drop_before(connection, oldest_kept.min(most))?;
    Ok(if most < oldest_kept {
        Pruned::Some
    } else {
        Pruned::All
    })
}

fn minute_of(row: &Row) -> Result<Option<Time>> {
    Ok(row
        .get::<_, Option<i64>>(0)?
        .map(|id| start_of(id.div_euclid(SPAN))))
}

pub(crate) fn oldest_minute(connection: &Connection) -> Result<Option<Time>> {
    connection
        .prepare_cached("SELECT min(id) FROM inputs")?
        .query_row([], minute_of)
}

/// The same, with filled minutes too.
pub(super) fn oldest_minute_of_any_origin(connection: &Connection) -> Result<Option<Time>> {
    let filled: Option<i64> =
        connection.query_row("SELECT min(minute) FROM filled_inputs", [], |row| {
            row.get(0)
        })?;
    let oldest = [filled.map(start_of), oldest_minute(connection)?];
    Ok(oldest.into_iter().flatten().min())
}

/// Drops the oldest minute, and returns how many rows went.
pub(super) fn drop_oldest(connection: &Connection) -> Result<u64> {
    oldest_minute(connection)?.map_or(Ok(0), |oldest| drop_before(connection, oldest + MINUTE))
}

/// The latest minute that any meter has.
pub(crate) fn latest_minute(connection: &Connection) -> Result<Option<Time>> {
    connection
        .prepare_cached("SELECT max(id) FROM inputs")?
        .query_row([], minute_of)
}

/// A meter's stored minutes that a span touches, oldest first. A damaged part is left out.
pub(crate) fn minutes(
    connection: &Connection,
    meter: MeterId,
    span: &Range<Time>,
) -> Result<Vec<Minute>> {
    // Outside a transaction, each minute's query would lock the file anew.
    let _one_view = match connection.is_autocommit() {
        true => Some(connection.unchecked_transaction()?),
        false => None,
    };
    let range = index(span.start)..=index(span.end - Millis(1));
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
        "SELECT filled_inputs.* FROM filled_inputs CROSS JOIN runs ON runs.id = run
         WHERE meter = ? AND minute BETWEEN ? AND ? AND done",
    )?;
    let mut filled = select.query(params![meter, range.start(), range.end()])?;
    while let Some(row) = filled.next()? {
        let parts = row
            .get_ref("parts")?
            .as_blob()
            .ok()
            .and_then(unpack)
            .unwrap_or_default();
        let origin = match super::sql::later_column(row, "is_replacement")? {
            Some(true) => Origin::Replacement,
            _ => Origin::Filled,
        };
        let marked = parts.into_iter().map(|part| Part { origin, ..part });
        let faults = Flags::from_names(row.get_ref("faults")?.as_str().unwrap_or_default());
        let minute = found.entry(row.get("minute")?).or_default();
        minute.parts.extend(marked);
        minute.flags.merge(faults);
    }
    let minutes = found.into_iter().map(|(index, minute)| Minute {
        start: start_of(index),
        ..minute
    });
    Ok(minutes.filter(|minute| !minute.parts.is_empty()).collect())
}

/// A meter's latest sound inputs, from the last hour that is stored.
pub(crate) fn latest(connection: &Connection, meter: MeterId) -> Result<Option<InputSummary>> {
    let Some(last) = latest_minute(connection)? else {
        return Ok(None);
    };
    let parts = minutes(connection, meter, &(last - HOUR..last + MINUTE))?
        .into_iter()
        .flat_map(|minute| minute.parts);
    Ok(parts
        .map(|part| part.summary)
        .rfind(|summary| !matches!(summary.state, FlowState::InDoubt | FlowState::Incomplete)))
}
