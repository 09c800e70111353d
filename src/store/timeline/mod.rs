//! Each meter's versions of the config file, and its dated changes. None is ever changed or deleted.

mod recovery;
mod repeated_time;
pub(crate) mod salvage;
mod saved_time;

pub(super) use recovery::{recalculations, recover};
pub(super) use repeated_time::{RepeatedTime, redate_last_version};
pub(crate) use saved_time::name_misdated_files;

use super::audit::Actor;
use super::clock_log::Outage;
use super::open::format_version;
use super::{MeterId, clock_log, meters, sql};
use crate::config::meter_settings::MeterSettings;
use crate::meter::spec::MeterSpec;
use crate::time::Time;
use crate::timeline::{Change, MisdatedInputs, Timeline, Version};
use rusqlite::{Connection, Error, OptionalExtension, Result, Row, params};
use std::collections::HashSet;
use std::sync::Arc;

pub(super) const TABLES: &str = include_str!("../format-3/timeline.sql");
const SELECT_CHANGES: &str = "SELECT changes.*, name, withdrawals.reason, time, withdrawals.user
    FROM changes JOIN meters ON meters.id = meter LEFT JOIN withdrawals ON change = changes.id";

/// Who did something, when and why.
#[derive(Clone, Debug)]
pub(crate) struct Signature {
    pub user: String,
    pub time: Time,
    pub reason: String,
}

#[derive(Clone, Debug)]
pub(crate) struct StoredChange {
    pub id: i64,
    pub meter: String,
    pub change: Change,
    pub entered: Signature,
    pub withdrawn: Option<Signature>,
}

/// An earlier format is read without being changed, so its timeline is recovered into temporary tables.
fn prepare(connection: &Connection) -> Result<()> {
    if format_version(connection)? >= 3 || connection.table_exists(Some("temp"), "versions")? {
        return Ok(());
    }
    sql::create_temporary(connection, TABLES)?;
    recover(connection)
}

/// `config` is `None` for a meter that leaves the config file.
pub(super) fn add_version(
    connection: &Connection,
    meter: MeterId,
    since: Time,
    config: Option<&str>,
) -> Result<()> {
    let mut insert = connection.prepare_cached("INSERT INTO versions VALUES (NULL, ?, ?, ?)")?;
    insert.execute(params![meter, since, config]).map(drop)
}

/// A meter is found to have left the config file. That may have been at any time since it was last stored, as when the
/// gateway was stopped, and its gas may have been another meter's from then on.
pub(super) fn add_removal(connection: &Connection, meter: MeterId, found: Time) -> Result<()> {
    let sql = "SELECT accounted_until FROM totals WHERE meter = ?";
    let last_stored = connection
        .query_row(sql, [meter], |row| row.get(0))
        .optional()?;
    add_version(
        connection,
        meter,
        found.min(last_stored.unwrap_or(found)),
        None,
    )
}

/// Whether any other meter had this text in its settings before a time.
pub(crate) fn another_had(
    connection: &Connection,
    meter: MeterId,
    text: &str,
    before: Time,
) -> Result<bool> {
    prepare(connection)?;
    let mut select = connection.prepare_cached(
        "SELECT 1 FROM versions JOIN configs ON configs.id = versions.config JOIN meters ON meters.id = meter
         WHERE meter != ? AND since < ? AND instr(replace(settings, '{name}', name), ?)",
    )?;
    select.exists(params![meter, before, text])
}

/// In the order stored, and at their true times where the clock is known to have been behind.
pub(crate) fn versions(connection: &Connection, meter: MeterId) -> Result<Vec<Version>> {
    let outages = clock_log::outages(connection, &Time::ALWAYS)?;
    versions_after(connection, meter, &outages)
}

fn versions_after(
    connection: &Connection,
    meter: MeterId,
    outages: &[Outage],
) -> Result<Vec<Version>> {
    let mut versions = stored_versions(connection, meter)?;
    for outage in outages {
        versions = saved_time::at_true_times(connection, versions, outage)?;
    }
    Ok(versions)
}

/// In the order stored, and as the clock dated them.
pub(super) fn stored_versions(connection: &Connection, meter: MeterId) -> Result<Vec<Version>> {
    prepare(connection)?;
    let mut select = connection.prepare_cached(
        "SELECT since, settings FROM versions LEFT JOIN configs ON configs.id = config
         WHERE meter = ? AND (config IS NULL OR settings NOT NULL) ORDER BY versions.id",
    )?;
    let version = |row: &Row| {
        let settings: Option<String> = row.get(1)?;
        Ok(Version {
            since: row.get(0)?,
            settings: settings.as_deref().map(MeterSettings::of),
        })
    };
    select.query_map([meter], version)?.collect()
}

fn signature(row: &Row, first: usize) -> Result<Signature> {
    Ok(Signature {
        reason: row.get(first)?,
        time: row.get(first + 1)?,
        user: row.get(first + 2)?,
    })
}

fn stored_change(row: &Row) -> Result<StoredChange> {
    let is_withdrawn = row.get::<_, Option<Time>>(11)?.is_some();
    Ok(StoredChange {
        id: row.get(0)?,
        meter: row.get(9)?,
        change: Change {
            span: row.get(2)?..row.get::<_, Option<Time>>(3)?.unwrap_or(Time::MAX),
            settings: sql::from_json(row, 4)?.ok_or(Error::QueryReturnedNoRows)?,
            is_backdated: row.get(5)?,
        },
        entered: signature(row, 6)?,
        withdrawn: is_withdrawn.then(|| signature(row, 10)).transpose()?,
    })
}

/// In the order entered, withdrawn ones too.
pub(crate) fn changes(connection: &Connection, meter: MeterId) -> Result<Vec<StoredChange>> {
    prepare(connection)?;
    let sql = format!("{SELECT_CHANGES} WHERE meter = ? ORDER BY changes.id");
    let mut select = connection.prepare_cached(&sql)?;
    select.query_map([meter], stored_change)?.collect()
}

pub(crate) fn find_change(connection: &Connection, id: i64) -> Result<Option<StoredChange>> {
    prepare(connection)?;
    let sql = format!("{SELECT_CHANGES} WHERE changes.id = ?");
    connection.query_row(&sql, [id], stored_change).optional()
}

/// The names of the meters that have any change.
pub(crate) fn meters_with_changes(connection: &Connection) -> Result<HashSet<String>> {
    prepare(connection)?;
    let sql = "SELECT name FROM meters WHERE id IN (SELECT meter FROM changes)";
    let mut select = connection.prepare(sql)?;
    select.query_map([], |row| row.get(0))?.collect()
}

/// Of versions, changes and withdrawals. None is ever deleted, so it tells whether a meter's timeline has moved on.
pub(crate) fn count_entries(connection: &Connection, meter: Option<MeterId>) -> Result<i64> {
    let mut select = connection.prepare_cached(
        "SELECT count(*) + count(change) + (SELECT count(*) FROM versions WHERE meter = ?1)
         FROM changes LEFT JOIN withdrawals ON change = changes.id WHERE meter = ?1",
    )?;
    select.query_row([meter], |row| row.get(0))
}

/// Returns its id.
pub(crate) fn add_change(
    connection: &Connection,
    meter: MeterId,
    change: &Change,
    reason: &str,
    by: Actor,
) -> Result<i64> {
    let mut insert =
        connection.prepare_cached("INSERT INTO changes VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)")?;
    let end = Some(change.span.end).filter(|end| *end != Time::MAX);
    let settings = sql::to_json(&change.settings)?;
    insert.insert(params![
        meter,
        change.span.start,
        end,
        settings,
        change.is_backdated,
        reason,
        by.time,
        by.user
    ])
}

pub(crate) fn withdraw(connection: &Connection, id: i64, reason: &str, by: Actor) -> Result<()> {
    let sql = "INSERT INTO withdrawals VALUES (NULL, ?, ?, ?, ?)";
    connection
        .execute(sql, params![id, reason, by.time, by.user])
        .map(drop)
}

/// The timeline of a meter of the config file. An edit that no gateway has taken up counts from `now`.
pub(crate) fn read(connection: &Connection, file: &Arc<MeterSpec>, now: Time) -> Result<Timeline> {
    let Some(meter) = meters::of_spec(connection, file)? else {
        return Ok(Timeline::of_file(file.clone()));
    };
    let mut changes = changes(connection, meter)?;
    changes.retain(|stored| stored.withdrawn.is_none());
    let changes = changes.into_iter().map(|stored| stored.change).collect();
    let outages = clock_log::outages(connection, &Time::ALWAYS)?;
    let versions = versions_after(connection, meter, &outages)?;
    let mut timeline = Timeline::new(file.clone(), versions, changes, now);
    let repeated = clock_log::repeated_times(connection)?.into_iter();
    timeline.note_misdated(repeated.map(|span| MisdatedInputs {
        edits_until: span.end,
        span,
    }));
    timeline.note_misdated(outages.into_iter().map(|outage| MisdatedInputs {
        span: outage.misdated,
        edits_until: outage.end,
    }));
    Ok(timeline)
}
