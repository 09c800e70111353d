//! The audit log. Its entries never change.

use super::{meters, sql};
use crate::meter::spec::MeterSpec;
use crate::time::Time;
use rusqlite::{Connection, Error, Result, Row, params};
use std::collections::HashMap;
use std::ops::Range;

/// One line of the audit log.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct AuditEntry {
    /// Milliseconds since 1970.
    pub time: i64,
    /// Empty for the whole gateway.
    pub meter: String,
    /// Such as `config_changed`.
    pub event: String,
    /// Empty when no one acted.
    pub user: String,
    /// The setting, the flag or the like.
    pub subject: String,
    /// The value before.
    pub old: String,
    /// The value after.
    pub new: String,
}

impl AuditEntry {
    /// An entry with no user and no values.
    pub(crate) fn at(time: Time, meter: &str, event: &str, subject: impl ToString) -> AuditEntry {
        AuditEntry {
            time: time.0,
            meter: meter.to_owned(),
            event: event.to_owned(),
            subject: subject.to_string(),
            ..AuditEntry::default()
        }
    }

    /// The same with the values before and after.
    pub fn change(self, old: impl ToString, new: impl ToString) -> AuditEntry {
        AuditEntry {
            old: old.to_string(),
            new: new.to_string(),
            ..self
        }
    }

    /// There is one if a `learned` meter goes on with another element or third tap.
    pub(crate) fn of_new_hardware(
        time: Time,
        before: &MeterSpec,
        after: &MeterSpec,
    ) -> Option<AuditEntry> {
        let subject = "the element or the third tap has changed, so learning starts afresh";
        let entry = AuditEntry::at(time, &after.name, "learning_restarted", subject)
            .change(before.hardware(), after.hardware());
        (after.chain.liquid.model.is_learned() && entry.old != entry.new).then_some(entry)
    }

    pub(crate) fn time(&self) -> Time {
        Time(self.time)
    }
}

/// Who acts, and when.
#[derive(Clone, Copy)]
pub(crate) struct Actor<'a> {
    pub user: &'a str,
    pub time: Time,
}

impl<'a> Actor<'a> {
    pub(crate) fn now(user: &'a str) -> Actor<'a> {
        Actor {
            user,
            time: Time::now(),
        }
    }

    pub(crate) fn entry(self, meter: &str, event: &str, subject: impl ToString) -> AuditEntry {
        AuditEntry {
            user: self.user.to_owned(),
            ..AuditEntry::at(self.time, meter, event, subject)
        }
    }
}

pub(crate) fn write(connection: &Connection, entry: &AuditEntry) -> Result<()> {
    let mut insert =
        connection.prepare_cached("INSERT INTO audit VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)")?;
    let values = params![
        entry.time,
        entry.meter,
        entry.event,
        entry.user,
        entry.subject,
        entry.old,
        entry.new
    ];
    insert.execute(values).map(drop)
}

fn entry(row: &Row) -> Result<AuditEntry> {
    Ok(AuditEntry {
        time: row.get(1)?,
        meter: row.get(2)?,
        event: row.get(3)?,
        user: row.get(4)?,
        subject: row.get(5)?,
        old: row.get(6)?,
        new: row.get(7)?,
    })
}

pub(super) const RENAMED: &str = "meter_renamed";

/// The entries in which a name stands for one meter.
struct NameInLog {
    name: String,
    ids: Range<i64>,
}

/// The names of the meter that has this one, or that had it last. Another may have had each before it, or since.
fn names_of(connection: &Connection, name: &str) -> Result<Vec<NameInLog>> {
    struct Renaming {
        id: i64,
        from: String,
        to: String,
    }
    let mut select =
        connection.prepare("SELECT id, old, meter FROM audit WHERE event = ? ORDER BY id DESC")?;
    let renaming = |row: &Row| {
        let (id, from, to) = row.try_into()?;
        Ok(Renaming { id, from, to })
    };
    let latest_first: Vec<_> = select
        .query_map([RENAMED], renaming)?
        .collect::<Result<_>>()?;
    let last_given_up = |name: &str, before: i64| {
        let found = latest_first
            .iter()
            .find(|it| it.id < before && it.from == name);
        found.map(|renaming| renaming.id)
    };

    let (mut name, mut until) = (name, i64::MAX);
    if meters::find(connection, name)?.is_none() {
        until = last_given_up(name, until).unwrap_or(until);
    }
    let mut names = Vec::new();
    loop {
        let ids = last_given_up(name, until).unwrap_or(0)..until;
        let taken = latest_first
            .iter()
            .find(|it| ids.contains(&it.id) && it.to == name);
        names.push(NameInLog {
            name: name.to_owned(),
            ids,
        });
        let Some(taken) = taken else {
            return Ok(names);
        };
        name = &taken.from;
        until = taken.id;
    }
}

/// Visits the log in the order written. Entries about the whole gateway go with every meter.
pub(crate) fn visit<E: From<Error>>(
    connection: &Connection,
    meter: Option<&str>,
    times: &Range<Time>,
    mut visit: impl FnMut(AuditEntry) -> Result<(), E>,
) -> Result<(), E> {
    let names = meter.map(|name| names_of(connection, name)).transpose()?;
    let spans = names.iter().flatten();
    let spans: Vec<_> = spans
        .map(|it| (&it.name, it.ids.start, it.ids.end))
        .collect();
    let spans = sql::to_json(&spans)?;
    let mut select = connection.prepare(
        "WITH names (name, first, until) AS MATERIALIZED (SELECT value ->> 0, value ->> 1, value ->> 2 FROM json_each(?5))
         SELECT * FROM audit WHERE id > ?4 AND time >= ?2 AND time < ?3 AND (?1 IS NULL OR meter = ''
             OR EXISTS (SELECT 1 FROM names WHERE name = meter AND audit.id >= first AND audit.id < until))
         ORDER BY id LIMIT 10000",
    )?;
    let mut last_id = 0_i64;
    loop {
        // A page at a time, so that a slow reader of the output holds no lock.
        let after = last_id;
        let values = params![meter, times.start, times.end, after, spans];
        let page = select.query_map(values, |row| {
            last_id = row.get(0)?;
            entry(row)
        })?;
        let page: Vec<AuditEntry> = page.collect::<Result<_>>()?;
        if page.is_empty() {
            return Ok(());
        }
        page.into_iter().try_for_each(&mut visit)?;
    }
}

/// Each meter's entries of these events, in the order written. It is for what formats 1 and 2 kept nowhere else.
pub(super) fn by_latest_name(
    connection: &Connection,
    events: &[&str],
) -> Result<HashMap<String, Vec<AuditEntry>>> {
    let mut select = connection.prepare(
        "SELECT * FROM audit WHERE event = ? OR event IN (SELECT value FROM json_each(?)) ORDER BY id",
    )?;
    let mut by_name = HashMap::<String, Vec<AuditEntry>>::new();
    for entry in select.query_map(params![RENAMED, sql::to_json(&events)?], entry)? {
        let entry = entry?;
        if entry.event == RENAMED {
            let mut entries = by_name.remove(&entry.old).unwrap_or_default();
            // An entry of the same moment may have the new name already.
            entries.extend(by_name.remove(&entry.meter).unwrap_or_default());
            by_name.insert(entry.meter, entries);
        } else {
            by_name.entry(entry.meter.clone()).or_default().push(entry);
        }
    }
    Ok(by_name)
}
