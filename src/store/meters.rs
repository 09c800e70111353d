//! Meters' ids and names.

use crate::meter::spec::MeterSpec;
use rusqlite::types::{Assign, FromSql, FromSqlResult, ValueRef};
use rusqlite::{Connection, OptionalExtension, Result, Row, ToSql};

/// A meter in the database. It stays the same when the meter is renamed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct MeterId(pub i64);

impl ToSql for MeterId {
    fn to_sql(&self, assign: Assign) -> Result<()> {
        self.0.to_sql(assign)
    }
}

impl FromSql for MeterId {
    fn column_result(value: ValueRef) -> FromSqlResult<MeterId> {
        value.as_i64().map(MeterId)
    }
}

pub(crate) struct StoredMeter {
    pub id: MeterId,
    pub name: String,
}

/// Every meter that the database knows, removed ones too, by name.
pub(crate) fn all(connection: &Connection) -> Result<Vec<StoredMeter>> {
    let mut select = connection.prepare("SELECT id, name FROM meters ORDER BY name")?;
    let meter = |row: &Row| {
        Ok(StoredMeter {
            id: row.get(0)?,
            name: row.get(1)?,
        })
    };
    select.query_map([], meter)?.collect()
}

pub(crate) fn find(connection: &Connection, name: &str) -> Result<Option<MeterId>> {
    let mut select = connection.prepare_cached("SELECT id FROM meters WHERE name = ?")?;
    select.query_row([name], |row| row.get(0)).optional()
}

/// The same, under whichever of its names.
pub(crate) fn of_spec(connection: &Connection, spec: &MeterSpec) -> Result<Option<MeterId>> {
    find(connection, stored_name(connection, spec)?)
}

/// The name that a meter's past is stored under. It is a former one until the gateway has taken up the renaming.
pub(crate) fn stored_name<'a>(connection: &Connection, spec: &'a MeterSpec) -> Result<&'a str> {
    for name in [&spec.name].into_iter().chain(&spec.formerly) {
        if spec.formerly.is_empty() || find(connection, name)?.is_some() {
            return Ok(name);
        }
    }
    Ok(&spec.name)
}

/// A new name gets an id.
pub(crate) fn find_or_add(connection: &Connection, name: &str) -> Result<MeterId> {
    if let Some(id) = find(connection, name)? {
        return Ok(id);
    }
    let mut insert = connection.prepare_cached("INSERT INTO meters (name) VALUES (?)")?;
    insert.insert([name]).map(MeterId)
}
