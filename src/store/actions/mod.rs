//! What operators have done that bears on a meter's past. None of it is ever changed or deleted.

mod recovery;

pub(super) use recovery::recover;

use super::open::format_version;
use super::{MeterId, sql};
use crate::meter::overrides::{Baseline, Overrides, WellTest};
use crate::time::Time;
use rusqlite::{Connection, Error, Result, Row, params};
use serde::{Deserialize, Serialize};
use std::collections::HashSet;

pub(super) const TABLES: &str = include_str!("../format-3/actions.sql");

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum StoredAction {
    Reset,
    WellTest(WellTest),
    /// With no `hardware`, it belongs to the settings of the action's time.
    Baseline {
        plr: f64,
        hardware: Option<String>,
    },
    /// Plain `recalc` gave the present baseline, or the lack of one, to the time between these ms since 1970.
    BackdatedBaseline {
        start: i64,
        end: i64,
        plr: Option<f64>,
        hardware: Option<String>,
    },
}

impl StoredAction {
    pub(crate) fn of_baseline(baseline: &Baseline) -> StoredAction {
        StoredAction::Baseline {
            plr: baseline.plr,
            hardware: Some(baseline.hardware.clone()),
        }
    }

    /// Those that lead from one set of an operator's settings to another.
    pub(crate) fn between(before: &Overrides, after: &Overrides) -> Vec<StoredAction> {
        let test = after
            .well_test
            .filter(|_| after.well_test != before.well_test);
        let plr_before = before.baseline.as_ref().map(|baseline| baseline.plr);
        let baseline = after
            .baseline
            .iter()
            .filter(|it| Some(it.plr) != plr_before);
        let tests = test.into_iter().map(StoredAction::WellTest);
        tests
            .chain(baseline.map(StoredAction::of_baseline))
            .collect()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct DatedAction {
    pub time: Time,
    pub action: StoredAction,
}

/// One meter's, in the order stored.
pub(crate) struct Actions(pub Vec<DatedAction>);

impl Actions {
    pub(crate) fn read(connection: &Connection, meter: MeterId) -> Result<Actions> {
        prepare(connection)?;
        Actions::read_table(connection, meter)
    }

    fn read_table(connection: &Connection, meter: MeterId) -> Result<Actions> {
        let mut select = connection
            .prepare_cached("SELECT time, action FROM actions WHERE meter = ? ORDER BY id")?;
        let dated = |row: &Row| {
            Ok(DatedAction {
                time: row.get(0)?,
                action: sql::from_json(row, 1)?.ok_or(Error::QueryReturnedNoRows)?,
            })
        };
        let actions: Result<_> = select.query_map([meter], dated)?.collect();
        actions.map(Actions)
    }

    pub(crate) fn resets(&self) -> impl Iterator<Item = Time> {
        let resets = self.0.iter().filter(|it| it.action == StoredAction::Reset);
        resets.map(|reset| reset.time)
    }

    pub(crate) fn well_tests(&self) -> impl Iterator<Item = WellTest> {
        self.0.iter().filter_map(|dated| match dated.action {
            StoredAction::WellTest(test) => Some(test),
            _ => None,
        })
    }

    pub(crate) fn has_baselines(&self) -> bool {
        let mut actions = self.0.iter().map(|dated| &dated.action);
        actions.any(|action| matches!(action, StoredAction::Baseline { .. }))
    }

    /// The last test and the last baseline.
    fn latest(&self) -> Overrides {
        let baseline = self.0.iter().rev().find_map(|dated| match &dated.action {
            StoredAction::Baseline { plr, hardware } => Some(Baseline {
                plr: *plr,
                hardware: hardware.clone().unwrap_or_default(),
            }),
            _ => None,
        });
        Overrides {
            well_test: self.well_tests().last(),
            baseline,
            hold: None,
        }
    }
}

/// An earlier format is read without being changed, so its actions are recovered into a temporary table.
fn prepare(connection: &Connection) -> Result<()> {
    if format_version(connection)? >= 3 || connection.table_exists(Some("temp"), "actions")? {
        return Ok(());
    }
    sql::create_temporary(connection, TABLES)?;
    recover(connection)
}

/// The names of the meters that have had a dry baseline.
pub(crate) fn meters_with_baselines(connection: &Connection) -> Result<HashSet<String>> {
    prepare(connection)?;
    let mut select = connection.prepare(
        "SELECT name FROM meters WHERE id IN (SELECT meter FROM actions WHERE action -> 'baseline' NOT NULL)",
    )?;
    select.query_map([], |row| row.get(0))?.collect()
}

pub(crate) fn add(
    connection: &Connection,
    meter: MeterId,
    time: Time,
    action: &StoredAction,
) -> Result<()> {
    let mut insert = connection.prepare_cached("INSERT INTO actions VALUES (NULL, ?, ?, ?)")?;
    insert
        .execute(params![meter, time, sql::to_json(action)?])
        .map(drop)
}

/// Adds those of a meter's settings that were made while another database was in use.
pub(super) fn add_missing(
    connection: &Connection,
    meter: MeterId,
    since: Time,
    overrides: &Overrides,
) -> Result<()> {
    let known = Actions::read_table(connection, meter)?.latest();
    let missing = StoredAction::between(&known, overrides);
    missing
        .iter()
        .try_for_each(|action| add(connection, meter, since, action))
}
