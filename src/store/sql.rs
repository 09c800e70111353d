//! Our values as SQLite's.

use crate::time::Time;
use rusqlite::types::{Assign, FromSql, FromSqlResult, ValueRef};
use rusqlite::{Connection, Result, Row, RowIndex, ToSql, Transaction, TransactionBehavior};

impl ToSql for Time {
    fn to_sql(&self, assign: Assign) -> Result<()> {
        self.0.to_sql(assign)
    }
}

impl FromSql for Time {
    fn column_result(value: ValueRef) -> FromSqlResult<Time> {
        value.as_i64().map(Time)
    }
}

/// A transaction that will write.
pub(crate) fn begin(connection: &Connection) -> Result<Transaction<'_>> {
    Transaction::new_unchecked(connection, TransactionBehavior::Immediate)
}

/// Makes a later format's tables for this connection alone, in memory.
pub(super) fn create_temporary(connection: &Connection, tables: &str) -> Result<()> {
    connection.pragma_update(None, "temp_store", "MEMORY")?;
    connection.execute_batch(&tables.replace("CREATE TABLE", "CREATE TEMP TABLE"))
}

/// The value of a column that an earlier format may not have.
pub(super) fn later_column<T: FromSql>(row: &Row, column: impl RowIndex) -> Result<Option<T>> {
    column
        .idx(row.as_ref())
        .map_or(Ok(None), |index| row.get(index))
}

pub(super) fn from_json<T: serde::de::DeserializeOwned>(
    row: &Row,
    column: impl RowIndex,
) -> Result<Option<T>> {
    let Ok(index) = column.idx(row.as_ref()) else {
        return Ok(None);
    };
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
