//! Tells which meter is which, between a database, its backups and the high-water mark.
//!
//! Names change, and a restored or a new database gives its row ids out again.

use super::audit::{self, AuditEntry};
use super::open::format_version;
use super::{MeterId, meters};
use crate::time::Time;
use rusqlite::{Connection, OptionalExtension, Result, Row, params};
use sha2::{Digest, Sha256};
use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

pub(super) const COLUMNS: &str = include_str!("format-3/identities.sql");

/// A hash of a meter's first name and of when it first ran, so every backup of an earlier format gives the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Identity(pub i64);

impl Identity {
    pub(super) fn new(first_name: &str, first_run: Time) -> Identity {
        let digest = Sha256::digest([&first_run.0.to_le_bytes(), first_name.as_bytes()].concat());
        Identity(i64::from_le_bytes(std::array::from_fn(|place| {
            digest[place]
        })))
    }
}

/// A meter as the database knows it.
#[derive(Clone, Debug)]
pub(super) struct IdentifiedMeter {
    pub id: MeterId,
    pub name: Arc<str>,
    pub identity: Identity,
}

/// Those of formats 1 and 2, from the audit log.
fn logged(connection: &Connection) -> Result<Vec<IdentifiedMeter>> {
    let logs = audit::by_latest_name(connection, &["meter_added"])?;
    let mut select = connection.prepare("SELECT id, name FROM meters JOIN totals ON meter = id")?;
    let identified = |row: &Row| {
        let name: Arc<str> = row.get(1)?;
        let identity = match logs.get(&*name).and_then(|log| log.first()) {
            Some(added) => Identity::new(&added.meter, added.time()),
            None => Identity::new(&name, Time::EPOCH),
        };
        Ok(IdentifiedMeter {
            id: row.get(0)?,
            name,
            identity,
        })
    };
    select.query_map([], identified)?.collect()
}

/// Every meter that has an identity.
pub(super) fn all(connection: &Connection) -> Result<Vec<IdentifiedMeter>> {
    if format_version(connection)? < 3 {
        return logged(connection);
    }
    let sql = "SELECT id, name, identity FROM meters WHERE identity NOT NULL";
    let identified = |row: &Row| {
        Ok(IdentifiedMeter {
            id: row.get(0)?,
            name: row.get(1)?,
            identity: Identity(row.get(2)?),
        })
    };
    connection
        .prepare(sql)?
        .query_map([], identified)?
        .collect()
}

/// Of the meters that were renamed: their other names, each once and the latest first, as in marks of version 1.
pub(super) fn former_names(connection: &Connection) -> Result<BTreeMap<Identity, Vec<Arc<str>>>> {
    let mut select =
        connection.prepare("SELECT old, meter FROM audit WHERE event = ? ORDER BY id")?;
    let mut rows = select.query([audit::RENAMED])?;
    let mut by_name = HashMap::<Arc<str>, Vec<Arc<str>>>::new();
    while let Some(row) = rows.next()? {
        let (from, to): (Arc<str>, Arc<str>) = row.try_into()?;
        let mut names = by_name.remove(&from).unwrap_or_default();
        names.retain(|name| *name != to);
        names.insert(0, from);
        by_name.insert(to, names);
    }
    let meters = all(connection)?.into_iter();
    Ok(meters
        .filter_map(|meter| Some((meter.identity, by_name.remove(&meter.name)?)))
        .collect())
}

fn set(connection: &Connection, meter: MeterId, identity: Identity) -> Result<()> {
    let mut update = connection.prepare_cached("UPDATE meters SET identity = ? WHERE id = ?")?;
    update.execute(params![identity.0, meter]).map(drop)
}

/// Fills the new column.
pub(super) fn recover(connection: &Connection) -> Result<()> {
    let meters = logged(connection)?;
    meters
        .iter()
        .try_for_each(|meter| set(connection, meter.id, meter.identity))
}

/// A meter that runs for the first time gets one.
pub(super) fn find_or_add(
    connection: &Connection,
    meter: MeterId,
    name: &str,
    now: Time,
) -> Result<Identity> {
    let sql = "SELECT identity FROM meters WHERE id = ? AND identity NOT NULL";
    let mut select = connection.prepare_cached(sql)?;
    if let Some(identity) = select.query_row([meter], |row| row.get(0)).optional()? {
        return Ok(Identity(identity));
    }
    let identity = Identity::new(name, now);
    set(connection, meter, identity)?;
    Ok(identity)
}

/// For a meter whose name another has a better right to.
pub(super) fn spare_name(name: &str, identity: Identity) -> Arc<str> {
    format!("{name}~{:08x}", identity.0 as u32).into()
}

pub(super) fn rename(connection: &Connection, time: Time, from: &str, to: &str) -> Result<()> {
    connection.execute("UPDATE meters SET name = ? WHERE name = ?", [to, from])?;
    let entry = AuditEntry::at(time, to, audit::RENAMED, "name");
    audit::write(connection, &entry.change(from, to))
}

/// Gives a database these meters under these names, where it is new or from before a renaming.
pub(super) fn impose(
    connection: &Connection,
    time: Time,
    wanted: &[(Identity, Arc<str>)],
) -> Result<()> {
    let stored = all(connection)?.into_iter();
    let mut names: HashMap<_, _> = stored.map(|meter| (meter.identity, meter.name)).collect();
    let mut to_rename: Vec<_> = wanted.iter().collect();
    to_rename.retain(|(identity, name)| names.get(identity).is_some_and(|stored| stored != name));
    let mut taken: HashSet<Arc<str>> = HashSet::new();
    if !to_rename.is_empty() {
        taken.extend(
            meters::all(connection)?
                .into_iter()
                .map(|meter| meter.name.into()),
        );
    }
    while !to_rename.is_empty() {
        let free = to_rename.iter().position(|(_, name)| !taken.contains(name));
        let (identity, name) = to_rename.swap_remove(free.unwrap_or(0));
        // Names that were swapped need a third.
        if free.is_none() {
            let spare = spare_name(name, *identity);
            rename(connection, time, name, &spare)?;
            if let Some(holder) = names.values_mut().find(|stored| *stored == name) {
                *holder = spare;
            }
        }
        if let Some(from) = names.insert(*identity, name.clone()) {
            rename(connection, time, &from, name)?;
            taken.remove(&from);
        }
        taken.insert(name.clone());
    }
    for (identity, name) in wanted
        .iter()
        .filter(|(identity, _)| !names.contains_key(identity))
    {
        set(
            connection,
            meters::find_or_add(connection, name)?,
            *identity,
        )?;
    }
    Ok(())
}
