//! Carries a meter's separator tests over into another database.

use super::MeterId;
use crate::time::Time;
use rusqlite::{Connection, Result, Row, params};

#[derive(PartialEq)]
struct StoredDecision {
    decision: String,
    reason: String,
    time: Time,
    user: String,
}

/// A test as it is stored, with all that belongs to it.
pub(super) struct SalvagedTest {
    id: i64,
    end: Time,
    json: String,
    hardware: String,
    entered: Time,
    user: String,
    /// The other database may lack the inputs that it was made from.
    pairing: Option<String>,
    decisions: Vec<StoredDecision>,
}

/// What a database has gained, in words for its audit log.
#[derive(Default)]
pub(super) struct Added {
    pub tests: Vec<String>,
    pub decisions: Vec<String>,
}

fn decisions(connection: &Connection, test: i64) -> Result<Vec<StoredDecision>> {
    let mut select = connection.prepare_cached(
        "SELECT decision, reason, time, user FROM test_decisions WHERE test = ? ORDER BY id",
    )?;
    let decision = |row: &Row| {
        let (decision, reason, time, user) = row.try_into()?;
        Ok(StoredDecision {
            decision,
            reason,
            time,
            user,
        })
    };
    select.query_map([test], decision)?.collect()
}

/// In the order entered.
pub(super) fn read(connection: &Connection, meter: MeterId) -> Result<Vec<SalvagedTest>> {
    let mut select = connection.prepare_cached(
        "SELECT id, end, tests.test, hardware, entered, user, seen
         FROM tests LEFT JOIN test_inputs ON test_inputs.test = id WHERE meter = ? ORDER BY id",
    )?;
    let test = |row: &Row| {
        let (id, end, json, hardware, entered, user, pairing) = row.try_into()?;
        let decisions = decisions(connection, id)?;
        Ok(SalvagedTest {
            id,
            end,
            json,
            hardware,
            entered,
            user,
            pairing,
            decisions,
        })
    };
    select.query_map([meter], test)?.collect()
}

impl SalvagedTest {
    /// It keeps its id if that is free.
    fn insert(&self, connection: &Connection, meter: MeterId) -> Result<i64> {
        let mut insert = connection.prepare_cached(
            "INSERT INTO tests VALUES ((SELECT ?1 WHERE NOT EXISTS (SELECT 1 FROM tests WHERE id = ?1)), ?2, ?3, ?4, ?5, ?6, ?7)",
        )?;
        insert.insert(params![
            self.id,
            meter,
            self.end,
            self.json,
            self.hardware,
            self.entered,
            self.user
        ])
    }

    /// The latest decision holds, so none is put after a later one that only the other database has.
    fn decisions_after<'a>(
        &'a self,
        present: &'a [StoredDecision],
    ) -> impl Iterator<Item = &'a StoredDecision> {
        let pairs = self.decisions.iter().zip(present);
        let shared = pairs.take_while(|(ours, theirs)| ours == theirs).count();
        let latest = present[shared..].last().map(|it| it.time);
        self.decisions[shared..]
            .iter()
            .filter(move |it| Some(it.time) > latest)
    }
}

/// Adds what a meter lacks of these tests.
pub(super) fn add(
    connection: &Connection,
    meter: MeterId,
    tests: &[SalvagedTest],
) -> Result<Added> {
    let (mut unmatched, mut added) = (read(connection, meter)?, Added::default());
    for test in tests {
        let place = unmatched.iter().position(|it| it.json == test.json);
        let (id, decisions) = match place.map(|place| unmatched.remove(place)) {
            Some(present) => (present.id, present.decisions),
            None => {
                let id = test.insert(connection, meter)?;
                added.tests.push(format!("test {id}"));
                (id, Vec::new())
            }
        };
        if let Some(pairing) = &test.pairing {
            connection.execute(
                "INSERT OR IGNORE INTO test_inputs VALUES (?, ?)",
                params![id, pairing],
            )?;
        }
        for StoredDecision {
            decision,
            reason,
            time,
            user,
        } in test.decisions_after(&decisions)
        {
            let sql = "INSERT INTO test_decisions VALUES (NULL, ?, ?, ?, ?, ?)";
            connection.execute(sql, params![id, decision, reason, time, user])?;
            added
                .decisions
                .push(format!("test {id} {decision}: {reason}"));
        }
    }
    Ok(added)
}
