//! The rows that every writer needs.

use super::batch::AuditEntry;
use crate::meter::ledger::Period;
use crate::meter::spec::MeterSpec;
use crate::meter::supplement::Supplement;
use rusqlite::{Connection, OptionalExtension, Result, Row, ToSql, params};

pub(crate) fn find_meter(connection: &Connection, name: &str) -> Result<Option<i64>> {
    let mut select = connection.prepare_cached("SELECT id FROM meters WHERE name = ?")?;
    select.query_row([name], |row| row.get(0)).optional()
}

/// The name that a meter's past is stored under. It is a former one until the gateway has taken up the renaming.
pub(crate) fn stored_name<'a>(connection: &Connection, spec: &'a MeterSpec) -> Result<&'a str> {
    for name in [&spec.name].into_iter().chain(&spec.formerly) {
        if spec.formerly.is_empty() || find_meter(connection, name)?.is_some() {
            return Ok(name);
        }
    }
    Ok(&spec.name)
}

/// A meter's id. A new name gets one.
pub(super) fn meter_id(connection: &Connection, name: &str) -> Result<i64> {
    if let Some(id) = find_meter(connection, name)? {
        return Ok(id);
    }
    connection
        .prepare_cached("INSERT INTO meters (name) VALUES (?)")?
        .insert([name])
}

pub(crate) fn audit(connection: &Connection, entry: &AuditEntry) -> Result<()> {
    let mut insert =
        connection.prepare_cached("INSERT INTO audit VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)")?;
    let AuditEntry {
        time,
        meter,
        event,
        user,
        subject,
        old,
        new,
    } = entry;
    insert
        .execute(params![time, meter, event, user, subject, old, new])
        .map(drop)
}

/// A number in a column that an earlier format does not have.
pub(super) fn later_column(row: &Row, index: usize) -> Result<Option<f64>> {
    if index < row.as_ref().column_count() {
        row.get(index)
    } else {
        Ok(None)
    }
}

pub(super) fn from_json<T: serde::de::DeserializeOwned>(
    row: &Row,
    index: usize,
) -> Result<Option<T>> {
    let Some(json) = row.get::<_, Option<String>>(index)? else {
        return Ok(None);
    };
    let damaged = |error: serde_json::Error| {
        rusqlite::Error::FromSqlConversionFailure(index, rusqlite::types::Type::Text, error.into())
    };
    serde_json::from_str(&json).map(Some).map_err(damaged)
}

pub(super) fn to_json(value: &impl serde::Serialize) -> Result<String> {
    serde_json::to_string(value)
        .map_err(|error| rusqlite::Error::ToSqlConversionFailure(error.into()))
}

pub(super) fn as_values<T: ToSql>(values: &[T]) -> impl Iterator<Item = &dyn ToSql> {
    values.iter().map(|value| value as &dyn ToSql)
}

/// The numbers of a later format whose columns begin at `first`.
pub(super) fn later_columns<const N: usize>(row: &Row, first: usize) -> Result<[Option<f64>; N]> {
    let mut numbers = [None; N];
    for (index, number) in numbers.iter_mut().enumerate() {
        *number = later_column(row, first + index)?;
    }
    Ok(numbers)
}

/// Writes a row of `records`, or of a table with its columns. `verb` is such as `REPLACE INTO open_records`.
pub(super) fn write_period(
    connection: &Connection,
    verb: &str,
    meter: i64,
    period: &Period,
    supplement: &Supplement,
) -> Result<()> {
    let flags = period.tally.flags.to_string();
    let first = params![
        meter,
        period.kind.name(),
        period.sequence,
        period.start,
        period.end,
        flags,
        period.configs
    ];
    let sums = as_values(&period.tally.sums).chain(as_values(&supplement.0));
    let values: Vec<&dyn ToSql> = first.iter().copied().chain(sums).collect();
    let sql = format!("{verb} VALUES (?{})", ", ?".repeat(values.len() - 1));
    connection.prepare_cached(&sql)?.execute(&*values).map(drop)
}
