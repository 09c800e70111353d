//! A meter's last days, for the status page.

use crate::live::Board;
use crate::meter::calendar::HOUR;
use crate::meter::ledger::PeriodKind;
use crate::records::columns::Column;
use crate::store::read::{self, Search};
use crate::store::{self, StoreError, revisions, rows};
use anyhow::Result;
use serde_json::{Map, Value, json};

const DAYS: i64 = 7;
const HOURS: i64 = 24;

fn latest(board: &Board, name: &str, kind: PeriodKind, span: i64) -> Result<Vec<Value>> {
    let connection = match store::open_for_reading(&board.state_dir) {
        Err(StoreError::Absent(_)) => return Ok(Vec::new()),
        connection => connection?,
    };
    let meter = rows::find_meter(&connection, name)?.unwrap_or_default();
    let (Some(last), Some(calendar)) = (
        read::latest_start(&connection, meter, kind)?,
        board.calendar.read().clone(),
    ) else {
        return Ok(Vec::new());
    };
    let mut records = Vec::new();
    for revised in revisions::of_meter(
        &connection,
        meter,
        kind,
        &(last - span..last + 1),
        Search::Recent,
    )?
    .iter()
    .rev()
    {
        let mut record = json!({
            "start": calendar.local(revised.original.period.start),
            "revision": revised.revisions.len(),
            "reason": revised.revisions.last().map(|revision| &revision.run.reason),
        });
        for column in Column::all() {
            record[column.name] = column.shown(revised.latest(), board.units).into();
        }
        records.push(record);
    }
    Ok(records)
}

/// Newest first, each in its latest revision.
pub(super) fn records(board: &Board, name: &str) -> Value {
    let unit = |column: &Column| {
        (
            column.name.to_owned(),
            column.unit(board.units).label().into(),
        )
    };
    let read = || {
        anyhow::Ok(json!({
            "units": Column::all().map(unit).collect::<Map<_, _>>(),
            "daily": latest(board, name, PeriodKind::Daily, (DAYS * 24 - 12) * HOUR)?,
            "hourly": latest(board, name, PeriodKind::Hourly, (HOURS - 1) * HOUR)?,
        }))
    };
    read().unwrap_or_else(|error| json!({ "error": format!("{error:#}") }))
}
