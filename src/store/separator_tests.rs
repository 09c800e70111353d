//! Separator tests, and what people decide about them. Neither is ever changed or deleted.

use super::audit::Actor;
use super::open::format_version;
use super::sql::{self, from_json, to_json};
use super::{MeterId, inputs, meters};
use crate::meter::learning::{Decision, InputsDuringTest, SeparatorTest};
use crate::meter::spec::MeterSpec;
use crate::time::Time;
use rusqlite::{Connection, Error, OptionalExtension, Result, Row, params};
use std::ops::Range;

const SELECT: &str = "SELECT tests.id, name, tests.test, hardware, entered, tests.user, decision, reason, seen
    FROM tests JOIN meters ON meters.id = meter
    LEFT JOIN test_decisions ON test_decisions.id = (SELECT max(id) FROM test_decisions WHERE test = tests.id)
    LEFT JOIN test_inputs ON test_inputs.test = tests.id";

#[derive(Clone, Debug)]
pub(crate) struct StoredTest {
    pub id: i64,
    pub meter: String,

    pub test: SeparatorTest,
    /// The config's, when the test was entered.
    pub hardware: String,
    pub entered: Time,
    pub user: String,
    pub decision: Option<Decision>,
    /// For that decision.
    pub reason: String,
    /// Once all of its time has been stored.
    pub test_inputs: Option<InputsDuringTest>,
}

pub(crate) fn decision_name(decision: Decision) -> &'static str {
    match decision {
        Decision::Rejected => "rejected",
        Decision::Confirmed => "confirmed",
    }
}

fn stored_test(row: &Row) -> Result<StoredTest> {
    let decided: Option<String> = row.get(6)?;
    let is_named = |decision: &Decision| Some(decision_name(*decision)) == decided.as_deref();
    Ok(StoredTest {
        id: row.get(0)?,
        meter: row.get(1)?,

        test: from_json(row, 2)?.ok_or(Error::QueryReturnedNoRows)?,
        hardware: row.get(3)?,
        entered: row.get(4)?,
        user: row.get(5)?,
        decision: [Decision::Rejected, Decision::Confirmed]
            .into_iter()
            .find(is_named),
        reason: row.get::<_, Option<String>>(7)?.unwrap_or_default(),
        // It can be made again from the inputs.
        test_inputs: from_json(row, 8).unwrap_or_default(),
    })
}

/// Whether the database's format has a place for tests.
fn has_tests(connection: &Connection) -> Result<bool> {
    Ok(format_version(connection)? >= 2)
}

/// In the order of their ends.
pub(crate) fn of_meter(connection: &Connection, name: &str) -> Result<Vec<StoredTest>> {
    if !has_tests(connection)? {
        return Ok(Vec::new());
    }
    let mut select =
        connection.prepare_cached(&format!("{SELECT} WHERE name = ? ORDER BY end, tests.id"))?;
    select.query_map([name], stored_test)?.collect()
}

/// The same, under whichever of its names.
pub(crate) fn of_spec(connection: &Connection, spec: &MeterSpec) -> Result<Vec<StoredTest>> {
    of_meter(connection, meters::stored_name(connection, spec)?)
}

pub(crate) fn find(connection: &Connection, id: i64) -> Result<Option<StoredTest>> {
    connection
        .query_row(&format!("{SELECT} WHERE tests.id = ?"), [id], stored_test)
        .optional()
}

/// Returns its id.
pub(crate) fn insert(
    connection: &Connection,
    spec: &MeterSpec,
    test: &SeparatorTest,
    by: Actor,
) -> Result<i64> {
    let meter = meters::find_or_add(connection, meters::stored_name(connection, spec)?)?;
    let mut insert =
        connection.prepare_cached("INSERT INTO tests VALUES (NULL, ?, ?, ?, ?, ?, ?)")?;
    insert.insert(params![
        meter,
        test.end,
        to_json(test)?,
        spec.hardware(),
        by.time,
        by.user
    ])
}

pub(crate) fn decide(
    connection: &Connection,
    id: i64,
    decision: Decision,
    reason: &str,
    by: Actor,
) -> Result<()> {
    let values = params![id, decision_name(decision), reason, by.time, by.user];
    connection
        .execute(
            "INSERT INTO test_decisions VALUES (NULL, ?, ?, ?, ?, ?)",
            values,
        )
        .map(drop)
}

/// What the meter saw during a test, for good.
pub(crate) struct Pairing {
    pub test: i64,
    pub test_inputs: InputsDuringTest,
}

pub(crate) fn store_pairings(connection: &Connection, pairings: &[Pairing]) -> Result<()> {
    let transaction = sql::begin(connection)?;
    for Pairing { test, test_inputs } in pairings {
        let mut insert = transaction.prepare_cached("REPLACE INTO test_inputs VALUES (?, ?)")?;
        insert.execute(params![test, to_json(test_inputs)?])?;
    }
    transaction.commit()
}

/// Forgets the pairings of the tests that overlap some newly filled time, if their inputs are all still stored.
pub(super) fn pair_again(
    connection: &Connection,
    meter: MeterId,
    filled: &Range<Time>,
) -> Result<()> {
    let oldest = inputs::oldest_minute(connection)?.unwrap_or(Time::MAX);
    let overlapping = "SELECT id FROM tests WHERE meter = ?1 AND end > ?2 AND test ->> 'start' < ?3
        AND (test ->> 'start' >= ?4 OR ?4 <= (SELECT min(since) FROM versions WHERE meter = ?1))";
    let values = params![meter, filled.start, filled.end, oldest];
    connection.execute(
        &format!("DELETE FROM test_inputs WHERE test IN ({overlapping})"),
        values,
    )?;
    connection
        .execute(
            &format!("INSERT INTO new_pairings (test) {overlapping}"),
            values,
        )
        .map(drop)
}

/// How far the tests, the dated changes and what was decided about them have been read.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct ReadPosition {
    test: i64,
    decision: i64,
    pairing: i64,
    change: i64,
    withdrawal: i64,
}

impl ReadPosition {
    pub(crate) fn now(connection: &Connection) -> Result<ReadPosition> {
        if format_version(connection)? < 3 {
            return Ok(ReadPosition::default());
        }
        let latest = "SELECT (SELECT coalesce(max(id), 0) FROM tests), (SELECT coalesce(max(id), 0) FROM test_decisions),
            (SELECT coalesce(max(id), 0) FROM new_pairings), (SELECT coalesce(max(id), 0) FROM changes),
            (SELECT coalesce(max(id), 0) FROM withdrawals)";
        connection.query_row(latest, [], |row| {
            Ok(ReadPosition {
                test: row.get(0)?,
                decision: row.get(1)?,
                pairing: row.get(2)?,
                change: row.get(3)?,
                withdrawal: row.get(4)?,
            })
        })
    }

    /// The meters with a test, a change, a decision or new inputs for a test after this position.
    pub(crate) fn meters_changed(self, connection: &Connection) -> Result<Vec<String>> {
        let mut select = connection.prepare(
            "SELECT DISTINCT name FROM tests JOIN meters ON meters.id = meter
             WHERE tests.id > ? OR tests.id IN (SELECT test FROM test_decisions WHERE id > ?)
                 OR tests.id IN (SELECT test FROM new_pairings WHERE id > ?)
             UNION SELECT name FROM changes JOIN meters ON meters.id = meter
             WHERE changes.id > ? OR changes.id IN (SELECT change FROM withdrawals WHERE id > ?)",
        )?;
        select
            .query_map(
                [
                    self.test,
                    self.decision,
                    self.pairing,
                    self.change,
                    self.withdrawal,
                ],
                |row| row.get(0),
            )?
            .collect()
    }
}
