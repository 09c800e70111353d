//! The settings that a record's config ids stand for.

use super::MeterId;
use crate::accounting::Record;
use crate::import::time::zone;
use crate::meter::spec::MeterSpec;
use crate::physics::flags::Finding;
use crate::time::Calendar;
use rusqlite::{Connection, OptionalExtension, Result};
use std::collections::{BTreeMap, HashMap};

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

/// Keeps a spec's settings under their id.
pub(super) fn add(connection: &Connection, spec: &MeterSpec) -> Result<()> {
    let mut insert = connection.prepare_cached("INSERT OR IGNORE INTO configs VALUES (?, ?)")?;
    insert
        .execute([&spec.config_id(), &spec.settings])
        .map(drop)
}

/// As `key = value` lines.
pub(crate) fn text(connection: &Connection, id: &str) -> Result<Option<String>> {
    let mut select = connection.prepare_cached("SELECT settings FROM configs WHERE id = ?")?;
    select.query_row([id], |row| row.get(0)).optional()
}

/// Each setting's value, by its key.
pub(crate) fn settings(connection: &Connection, id: &str) -> Result<BTreeMap<String, String>> {
    let settings = text(connection, id)?.ok_or(rusqlite::Error::QueryReturnedNoRows)?;
    let owned = |(key, value): (&str, &str)| (key.to_owned(), value.to_owned());
    Ok(by_key(&settings).into_iter().map(owned).collect())
}

fn calendar_in(settings: &str) -> Option<Calendar> {
    let values = by_key(settings);
    Some(Calendar {
        zone: zone::parse(values.get("site.timezone")?).ok()?,
        contract_hour: values.get("site.contract_hour")?.parse().ok()?,
    })
}

/// The calendar that a record was made with. If its config is not stored, the meter's latest one stands in.
pub(crate) fn calendar(
    connection: &Connection,
    meter: MeterId,
    record: &Record,
) -> Result<Calendar> {
    let mut select = connection.prepare_cached("SELECT config FROM meters WHERE id = ?")?;
    let latest: Option<String> = select.query_row([meter], |row| row.get(0))?;
    for id in record.configs.rsplit('|').chain(latest.as_deref()) {
        if let Some(calendar) = text(connection, id)?.as_deref().and_then(calendar_in) {
            return Ok(calendar);
        }
    }
    tracing::warn!(start = %record.start, "a record's time zone is not known, so UTC is taken");
    Ok(Calendar::UTC)
}

/// The conditions that a standard volume is at, in Pa and K.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Base {
    pub pressure: f64,
    pub temperature: f64,
}

/// Finds records' base conditions through their configs.
pub(crate) struct Bases<'a> {
    connection: &'a Connection,
    known: HashMap<String, Option<Base>>,
}

impl<'a> Bases<'a> {
    pub(crate) fn new(connection: &'a Connection) -> Bases<'a> {
        Bases {
            connection,
            known: HashMap::new(),
        }
    }

    fn of_config(&mut self, id: &str) -> Option<Base> {
        let read = || {
            let settings = settings(self.connection, id).ok()?;
            let number = |key: &str| settings.get(key)?.split(' ').next()?.parse().ok();
            Some(Base {
                pressure: number("site.base_pressure")?,
                temperature: number("site.base_temperature")?,
            })
        };
        *self.known.entry(id.to_owned()).or_insert_with(read)
    }

    /// A record's base. One that has two gets a flag, and none.
    pub(crate) fn of_record(&mut self, record: &mut Record) -> Option<Base> {
        let bases: Vec<Base> = record
            .configs
            .split('|')
            .filter_map(|id| self.of_config(id))
            .collect();
        let first = *bases.first()?;
        let is_same = |base: &Base| {
            (base.pressure - first.pressure).abs() < 0.01
                && (base.temperature - first.temperature).abs() < 1e-4
        };
        if bases.iter().all(is_same) {
            return Some(first);
        }
        record.flag(Finding::BaseChanged);
        None
    }
}
