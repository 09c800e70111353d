//! Audits how the configured meters differ from the stored ones, whenever the change was made.

use super::batch::AuditEntry;
use super::hardware;
use super::rows::{audit, meter_id, stored_name};
use crate::meter::spec::MeterSpec;
use rusqlite::{Connection, OptionalExtension, Result, params};
use sha2::{Digest, Sha256};
use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::Arc;

/// Names a meter's settings: the start of their SHA-256.
pub fn config_id(spec: &MeterSpec) -> String {
    Sha256::digest(&spec.settings)[..6]
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect()
}

/// A meter as it last ran.
struct Stored {
    config: String,
    settings: String,
    removed: bool,
}

fn stored(connection: &Connection, name: &str) -> Result<Option<Stored>> {
    let mut select = connection.prepare_cached("SELECT config, settings, removed FROM meters JOIN configs ON configs.id = config WHERE name = ?")?;
    let stored = |row: &rusqlite::Row| {
        Ok(Stored {
            config: row.get(0)?,
            settings: row.get(1)?,
            removed: row.get(2)?,
        })
    };
    select.query_row([name], stored).optional()
}

/// The id under which the site's own settings are stored.
const SITE: &str = "site";

pub(super) fn write_site(connection: &Connection, time: i64, settings: &str) -> Result<()> {
    let select = "SELECT settings FROM configs WHERE id = ?";
    let before: Option<String> = connection
        .query_row(select, [SITE], |row| row.get(0))
        .optional()?;
    if let Some(before) = &before {
        audit_differences(
            connection,
            &AuditEntry::new(time, "", "site_changed", ""),
            before,
            settings,
        )?;
    }
    if before.as_deref() != Some(settings) {
        connection.execute("REPLACE INTO configs VALUES (?, ?)", [SITE, settings])?;
    }
    Ok(())
}

/// Writes an entry like `model` for each setting that differs.
fn audit_differences(
    connection: &Connection,
    model: &AuditEntry,
    old: &str,
    new: &str,
) -> Result<()> {
    let (old, new) = (by_key(old), by_key(new));
    let keys: BTreeSet<&str> = old.keys().chain(new.keys()).copied().collect();
    for key in keys.into_iter().filter(|key| old.get(key) != new.get(key)) {
        let entry = AuditEntry {
            subject: key.to_owned(),
            ..model.clone()
        };
        audit(
            connection,
            &entry.change(old.get(key).unwrap_or(&""), new.get(key).unwrap_or(&"")),
        )?;
    }
    Ok(())
}

/// A meter's earlier name, and its id.
pub(super) struct Renamed {
    pub from: Arc<str>,
    pub id: i64,
}

pub(super) fn write(
    connection: &Connection,
    time: i64,
    meters: &[Arc<MeterSpec>],
) -> Result<Vec<Renamed>> {
    let mut renamed = Vec::new();
    for meter in meters {
        let before = stored_name(connection, meter)?;
        if before != meter.name {
            connection.execute(
                "UPDATE meters SET name = ? WHERE name = ?",
                [&meter.name, before],
            )?;
            let entry = AuditEntry::new(time, &meter.name, "meter_renamed", "name");
            audit(connection, &entry.change(before, &meter.name))?;
            renamed.push(Renamed {
                from: before.into(),
                id: meter_id(connection, &meter.name)?,
            });
        }
        let id = meter_id(connection, &meter.name)?;
        write_config(connection, time, id, meter)?;
        hardware::note(connection, id, meter, time)?;
    }
    let present: HashSet<&str> = meters.iter().map(|meter| meter.name.as_str()).collect();
    let mut select =
        connection.prepare("SELECT name FROM meters WHERE NOT removed AND config NOT NULL")?;
    let known: Vec<String> = select
        .query_map([], |row| row.get(0))?
        .collect::<Result<_>>()?;
    for name in known.iter().filter(|name| !present.contains(name.as_str())) {
        audit(
            connection,
            &AuditEntry::new(time, name, "meter_removed", ""),
        )?;
        connection.execute("UPDATE meters SET removed = 1 WHERE name = ?", [name])?;
    }
    Ok(renamed)
}

fn write_config(connection: &Connection, time: i64, id: i64, meter: &MeterSpec) -> Result<()> {
    let config = config_id(meter);
    let note = |event, subject: &str, old: &str, new: &str| {
        audit(
            connection,
            &AuditEntry::new(time, &meter.name, event, subject).change(old, new),
        )
    };
    let before = stored(connection, &meter.name)?;
    if before.as_ref().is_none_or(|before| before.removed) {
        note("meter_added", "config", "", &config)?;
    }
    match before {
        Some(before) if before.config != config => {
            note("config_changed", "config", &before.config, &config)?;
            let model = AuditEntry::new(time, &meter.name, "setting_changed", "");
            audit_differences(connection, &model, &before.settings, &meter.settings)?;
        }
        Some(before) if !before.removed => return Ok(()),
        _ => {}
    }
    connection
        .prepare_cached("INSERT OR IGNORE INTO configs VALUES (?, ?)")?
        .execute([&config, &meter.settings])?;
    connection
        .prepare_cached("UPDATE meters SET config = ?, removed = 0 WHERE id = ?")?
        .execute(params![config, id])?;
    Ok(())
}

/// Each setting's value, without the quotes of text.
pub(super) fn by_key(settings: &str) -> BTreeMap<&str, &str> {
    let mut values = BTreeMap::new();
    for (key, value) in settings.lines().filter_map(|line| line.split_once(" = ")) {
        let unquoted = value
            .strip_prefix('"')
            .and_then(|text| text.strip_suffix('"'));
        values.insert(key, unquoted.unwrap_or(value));
    }
    values
}
