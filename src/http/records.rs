//! A meter's last days, for the status page.

use crate::accounting::Column;
use crate::accounting::PeriodKind;
use crate::live::SharedState;
use crate::store::records::{self, Search};
use crate::store::{self, meters, revisions};
use crate::time::{HOUR, Millis};
use anyhow::Result;
use serde_json::{Map, Value, json};

const DAYS: i64 = 7;
const HOURS: i64 = 24;

fn latest(shared: &SharedState, name: &str, kind: PeriodKind, span: Millis) -> Result<Vec<Value>> {
    let Some(connection) = store::open_if_present(&shared.state_dir)? else {
        return Ok(Vec::new());
    };
    let Some(meter) = meters::find(&connection, name)? else {
        return Ok(Vec::new());
    };
    let (Some(last), Some(calendar)) = (
        records::latest_start(&connection, meter, kind)?,
        shared.calendar.read().clone(),
    ) else {
        return Ok(Vec::new());
    };
    let mut records = Vec::new();
    let starts = last - span..last + Millis(1);
    let all = revisions::of_meter(&connection, meter, kind, &starts, Search::Recent)?;
    for revised in all.iter().rev() {
        let mut record = json!({
            "start": calendar.local(revised.original.start),
            "revision": revised.revisions.len(),
            "reason": revised.revisions.last().map(|revision| &revision.run.reason),
        });
        for column in Column::ALL {
            record[column.name()] = column.shown(revised.latest(), shared.units).into();
        }
        records.push(record);
    }
    Ok(records)
}

/// Newest first, each in its latest revision.
pub(super) fn records(shared: &SharedState, name: &str) -> Value {
    let unit = |column: Column| {
        let label = column.unit(shared.units).label();
        (column.name().to_owned(), label.into())
    };
    let read = || {
        anyhow::Ok(json!({
            "units": Column::ALL.into_iter().map(unit).collect::<Map<_, _>>(),
            "daily": latest(shared, name, PeriodKind::Daily, HOUR.times(DAYS * 24 - 12))?,
            "hourly": latest(shared, name, PeriodKind::Hourly, HOUR.times(HOURS - 1))?,
        }))
    };
    read().unwrap_or_else(|error| json!({ "error": format!("{error:#}") }))
}
