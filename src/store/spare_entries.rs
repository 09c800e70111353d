//! A copy in memory of the dated changes, the separator tests and the config's versions.
//!
//! Once something has been copied over the database, not even the open connection can read what it held.

use super::audit::Actor;
use super::separator_tests::ReadPosition;
use super::timeline::salvage::{CarriedOver, Salvage};
use crate::time::Time;
use anyhow::{Result, anyhow};
use rusqlite::Connection;

/// Of text. Beyond this no copy is kept.
const MOST_BYTES: f64 = 16e6;

/// It moves on whenever there is something new to copy.
#[derive(Clone, Copy, PartialEq)]
struct Position {
    entries: ReadPosition,
    version: Option<i64>,
    pairings: i64,
}

impl Position {
    fn now(connection: &Connection) -> rusqlite::Result<Position> {
        let sql = "SELECT (SELECT max(id) FROM versions), (SELECT count(*) FROM test_inputs)";
        let (version, pairings) = connection.query_row(sql, [], |row| row.try_into())?;
        Ok(Position {
            entries: ReadPosition::now(connection)?,
            version,
            pairings,
        })
    }
}

/// `None` if they are too many.
fn read(connection: &Connection) -> rusqlite::Result<Option<Salvage>> {
    let _one_view = connection.unchecked_transaction()?;
    let sql = "SELECT (SELECT total(length(settings) + length(reason)) FROM changes)
        + (SELECT total(length(settings)) FROM versions JOIN configs ON configs.id = config)
        + (SELECT total(length(test)) FROM tests) + (SELECT total(length(seen)) FROM test_inputs)
        + (SELECT total(length(reason)) FROM test_decisions)";
    let bytes: f64 = connection.query_row(sql, [], |row| row.get(0))?;
    if bytes > MOST_BYTES {
        return Ok(None);
    }
    Ok(Some(Salvage::of(connection)?.without_plain_meters()))
}

pub(super) struct SpareEntries {
    /// Or why there is none.
    copy: Result<Salvage, &'static str>,
    position: Option<Position>,
    /// When the database last had no more than the copy.
    checked: Time,
}

impl SpareEntries {
    pub(super) fn new() -> SpareEntries {
        SpareEntries {
            copy: Err("they had not been read yet"),
            position: None,
            checked: Time::EPOCH,
        }
    }

    /// A failure leaves the copy as it was.
    pub(super) fn update(&mut self, connection: &Connection, now: Time) -> rusqlite::Result<()> {
        let position = Some(Position::now(connection)?);
        if position != self.position {
            self.copy = read(connection)?.ok_or("they are too many to keep in memory");
            self.position = position;
        }
        self.checked = now;
        Ok(())
    }

    /// Adds what another database lacks. It must have the meters' identities.
    pub(super) fn carry_over(&mut self, connection: &Connection, now: Time) -> Result<String> {
        self.position = None;
        let copy = self.copy.as_ref().map_err(|error| anyhow!("{error}"))?;
        let carried = copy.carry_over(
            connection,
            Actor {
                user: "",
                time: now,
            },
        )?;
        Ok(self.in_words(&carried))
    }

    fn in_words(&self, carried: &CarriedOver) -> String {
        let mut words = format!(
            "carried over from the lost database: {carried}. Revisions are lost, and so is any dated change or separator test that was entered after {}",
            self.checked
        );
        if !carried.unknown_meters.is_empty() {
            let names = carried.unknown_names();
            words += &format!(", or for these meters, which had not run yet: {names}");
        }
        words
    }
}
