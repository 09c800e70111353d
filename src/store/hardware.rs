//! Which element and third tap a meter had, and since when.

use super::batch::AuditEntry;
use super::rows;
use crate::meter::spec::MeterSpec;
use rusqlite::{Connection, Result, params};

pub(crate) struct Hardware {
    /// Milliseconds since 1970.
    pub since: i64,
    pub description: String,
}

/// Oldest first.
pub(crate) fn of_meter(connection: &Connection, meter: i64) -> Result<Vec<Hardware>> {
    let mut select = connection
        .prepare_cached("SELECT since, description FROM hardware WHERE meter = ? ORDER BY id")?;
    let hardware = |row: &rusqlite::Row| {
        Ok(Hardware {
            since: row.get(0)?,
            description: row.get(1)?,
        })
    };
    select.query_map([meter], hardware)?.collect()
}

/// Notes the hardware that a meter runs with from `time` on, if it is new.
pub(super) fn note(connection: &Connection, meter: i64, spec: &MeterSpec, time: i64) -> Result<()> {
    let description = spec.hardware();
    let before = of_meter(connection, meter)?
        .pop()
        .map(|hardware| hardware.description);
    if before.as_ref() == Some(&description) {
        return Ok(());
    }
    let mut insert = connection.prepare_cached("INSERT INTO hardware VALUES (NULL, ?, ?, ?)")?;
    insert.execute(params![meter, time, description])?;
    match before {
        Some(before) if spec.chain.liquid.model.is_learned() => {
            let entry = AuditEntry::new(
                time,
                &spec.name,
                "learning_restarted",
                "the element or the third tap has changed, so learning starts afresh",
            );
            rows::audit(connection, &entry.change(before, description))
        }
        _ => Ok(()),
    }
}
