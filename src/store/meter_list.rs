//! Audits how the configured meters differ from the stored ones, whenever the change was made.

use super::audit::{self, AuditEntry};
use super::configs::by_key;
use super::timeline::RepeatedTime;
use super::{MeterId, configs, identities, meters, timeline};
use crate::config::meter_settings::MeterSettings;
use crate::meter::spec::MeterSpec;
use crate::time::Time;
use rusqlite::{Connection, OptionalExtension, Result, params};
use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

/// A meter as it last ran.
struct LastRun {
    config: String,
    settings: String,
    removed: bool,
}

fn last_run(connection: &Connection, name: &str) -> Result<Option<LastRun>> {
    let mut select = connection.prepare_cached("SELECT config, settings, removed FROM meters JOIN configs ON configs.id = config WHERE name = ?")?;
    let last_run = |row: &rusqlite::Row| {
        Ok(LastRun {
            config: row.get(0)?,
            settings: row.get(1)?,
            removed: row.get(2)?,
        })
    };
    select.query_row([name], last_run).optional()
}

/// The id under which the site's own settings are stored.
const SITE: &str = "site";

pub(super) fn write_site(connection: &Connection, time: Time, settings: &str) -> Result<()> {
    let before = configs::text(connection, SITE)?;
    if let Some(before) = &before {
        audit_differences(
            connection,
            &AuditEntry::at(time, "", "site_changed", ""),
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
        audit::write(
            connection,
            &entry.change(old.get(key).unwrap_or(&""), new.get(key).unwrap_or(&"")),
        )?;
    }
    Ok(())
}

/// A meter's earlier name, and its id.
pub(super) struct Renamed {
    pub from: Arc<str>,
    pub id: MeterId,
}

pub(super) fn write(
    connection: &Connection,
    repeated: &RepeatedTime,
    specs: &[Arc<MeterSpec>],
) -> Result<Vec<Renamed>> {
    let time = repeated.taken_up;
    let mut renamed = Vec::new();
    for meter in specs {
        let before = meters::stored_name(connection, meter)?;
        if before != meter.name {
            identities::rename(connection, time, before, &meter.name)?;
            renamed.push(Renamed {
                from: before.into(),
                id: meters::find_or_add(connection, &meter.name)?,
            });
        }
        let id = meters::find_or_add(connection, &meter.name)?;
        write_config(connection, repeated, id, meter)?;
    }
    let present: HashSet<&str> = specs.iter().map(|meter| meter.name.as_str()).collect();
    let mut select =
        connection.prepare("SELECT name FROM meters WHERE NOT removed AND config NOT NULL")?;
    let known: Vec<String> = select
        .query_map([], |row| row.get(0))?
        .collect::<Result<_>>()?;
    for name in known.iter().filter(|name| !present.contains(name.as_str())) {
        audit::write(connection, &AuditEntry::at(time, name, "meter_removed", ""))?;
        connection.execute("UPDATE meters SET removed = 1 WHERE name = ?", [name])?;
        timeline::add_removal(connection, meters::find_or_add(connection, name)?, time)?;
    }
    Ok(renamed)
}

fn write_config(
    connection: &Connection,
    repeated: &RepeatedTime,
    id: MeterId,
    meter: &MeterSpec,
) -> Result<()> {
    let time = repeated.taken_up;
    let config = meter.config_id();
    let note = |event, subject: &str, old: &str, new: &str| {
        audit::write(
            connection,
            &AuditEntry::at(time, &meter.name, event, subject).change(old, new),
        )
    };
    let before = last_run(connection, &meter.name)?;
    if before.as_ref().is_none_or(|before| before.removed) {
        note("meter_added", "config", "", &config)?;
    }
    match before {
        Some(before) if before.config != config => {
            note("config_changed", "config", &before.config, &config)?;
            let model = AuditEntry::at(time, &meter.name, "setting_changed", "");
            audit_differences(connection, &model, &before.settings, &meter.settings)?;
            let before = MeterSettings::of(&before.settings).to_spec(meter);
            let restart = before.map(|before| AuditEntry::of_new_hardware(time, &before, meter));
            match restart {
                Ok(entry) => entry
                    .iter()
                    .try_for_each(|entry| audit::write(connection, entry))?,
                Err(error) => tracing::warn!(
                    meter = meter.name,
                    "its earlier settings cannot be read: {error}"
                ),
            }
        }
        Some(before) if !before.removed => return Ok(()),
        _ => {}
    }
    configs::add(connection, meter)?;
    let since = repeated.start_of_version(connection, id, meter)?;
    timeline::add_version(connection, id, since, Some(&config))?;
    connection
        .prepare_cached("UPDATE meters SET config = ?, removed = 0 WHERE id = ?")?
        .execute(params![config, id])?;
    Ok(())
}
