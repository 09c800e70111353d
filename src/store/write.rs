//! Commits: each batch is one transaction.

use super::batch::{AuditEntry, Batch, MeterState};
use super::open::{self, FILE_NAME, StoreError};
use super::{history, read};
use crate::config::settings::HistorySettings;
use crate::meter::ledger::Period;
use crate::meter::spec::MeterSpec;
use rusqlite::{Connection, OptionalExtension, Result, ToSql, params, params_from_iter};
use sha2::{Digest, Sha256};
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

const PERIOD_VALUES: &str =
    "VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";

/// Names a meter's settings: the start of their SHA-256.
pub fn config_id(spec: &MeterSpec) -> String {
    Sha256::digest(&spec.settings)[..6]
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect()
}

/// The gateway's one writing connection. After a failure it opens the file again.
pub struct Writer {
    state_dir: PathBuf,
    may_create: bool,
    session: Option<Session>,
}

struct Session {
    connection: Connection,
    inode: Option<u64>,
    ids: HashMap<Arc<str>, i64>,
    history: history::Stock,
    has_written: bool,
}

impl Writer {
    /// Checks the database and reads every meter's state. Nothing is written until the first commit.
    pub fn open(state_dir: &Path) -> Result<(Writer, HashMap<Arc<str>, MeterState>), StoreError> {
        let path = state_dir.join(FILE_NAME);
        let states = match open::open_for_reading(state_dir) {
            Err(StoreError::Absent(_)) => None,
            connection => {
                let connection = connection?;
                open::check(&connection, &path)?;
                Some(read::states(&connection).map_err(|error| StoreError::of(&path, error))?)
            }
        };
        Ok((
            Writer {
                state_dir: state_dir.to_owned(),
                may_create: states.is_none(),
                session: None,
            },
            states.unwrap_or_default(),
        ))
    }

    /// `now` dates the history's age limit.
    pub fn commit(
        &mut self,
        batch: &Batch,
        limits: &HistorySettings,
        now: i64,
    ) -> Result<(), StoreError> {
        let path = self.state_dir.join(FILE_NAME);
        let inode = || path.metadata().ok().map(|file| file.ino());
        // Writes to a file that was deleted or replaced would succeed, and be lost.
        let mut session = match self
            .session
            .take()
            .filter(|session| session.inode == inode())
        {
            Some(session) => session,
            None => {
                let connection = open::open_for_writing(&self.state_dir, self.may_create)?;
                self.may_create = false;
                let history = history::Stock::count(&connection)
                    .map_err(|error| StoreError::of(&path, error))?;
                Session {
                    connection,
                    inode: inode(),
                    ids: HashMap::new(),
                    history,
                    has_written: false,
                }
            }
        };
        session
            .write(batch, limits, now)
            .map_err(|error| StoreError::of(&path, error))?;
        self.session = Some(session);
        Ok(())
    }

    /// The size of the database and its log.
    pub fn bytes(&self) -> u64 {
        let path = self.state_dir.join(FILE_NAME);
        [path.with_extension("db-wal"), path]
            .iter()
            .filter_map(|path| path.metadata().ok())
            .map(|file| file.len())
            .sum()
    }
}

impl Session {
    fn write(&mut self, batch: &Batch, limits: &HistorySettings, now: i64) -> Result<()> {
        let transaction = self
            .connection
            .transaction_with_behavior(rusqlite::TransactionBehavior::Immediate)?;
        let mut id = |name: &Arc<str>| match self.ids.get(name) {
            Some(id) => Ok(*id),
            None => {
                meter_id(&transaction, name).inspect(|id| _ = self.ids.insert(name.clone(), *id))
            }
        };
        // The entries of a start come before the config changes that it finds.
        let first_change = batch.rosters.front().map_or(i64::MAX, |roster| roster.0);
        let early = batch
            .audit
            .iter()
            .take_while(|entry| entry.time <= first_change)
            .count();
        batch
            .audit
            .range(..early)
            .try_for_each(|entry| audit(&transaction, entry))?;
        batch
            .rosters
            .iter()
            .try_for_each(|(time, meters)| roster(&transaction, *time, meters))?;
        batch
            .audit
            .range(early..)
            .try_for_each(|entry| audit(&transaction, entry))?;
        {
            let mut totals =
                transaction.prepare_cached("REPLACE INTO totals VALUES (?, ?, ?, ?, ?, ?)")?;
            let mut open = transaction
                .prepare_cached(&format!("REPLACE INTO open_records {PERIOD_VALUES}"))?;
            let mut closed = transaction
                .prepare_cached(&format!("INSERT OR IGNORE INTO records {PERIOD_VALUES}"))?;
            // A day's row changes only when an hour closes. Rewriting it would double the wear on the flash.
            let days_changed =
                !batch.records.is_empty() || !batch.rosters.is_empty() || !self.has_written;
            for (
                name,
                MeterState {
                    totals: sums,
                    ledger,
                    overrides,
                },
            ) in &batch.states
            {
                let (id, overrides) = (
                    id(name)?,
                    overrides
                        .as_ref()
                        .and_then(|overrides| serde_json::to_string(overrides).ok()),
                );
                totals.execute(params![
                    id,
                    sums.gas_mass,
                    sums.liquid_mass,
                    sums.gas_standard,
                    ledger.cursor,
                    overrides
                ])?;
                period(&mut open, id, &ledger.hour)?;
                if days_changed {
                    period(&mut open, id, &ledger.day)?;
                }
            }
            batch
                .records
                .iter()
                .try_for_each(|(name, record)| period(&mut closed, id(name)?, record))?;
        }
        let samples = batch
            .history
            .iter()
            .map(|(name, sample)| Ok((id(name)?, sample)));
        self.history.append(&transaction, samples)?;
        self.history
            .prune(&transaction, limits, now, batch.history.len())?;
        self.has_written = true;
        transaction.commit()
    }
}

fn meter_id(connection: &Connection, name: &str) -> Result<i64> {
    connection
        .prepare_cached("INSERT OR IGNORE INTO meters (name) VALUES (?)")?
        .execute([name])?;
    connection
        .prepare_cached("SELECT id FROM meters WHERE name = ?")?
        .query_row([name], |row| row.get(0))
}

fn period(statement: &mut rusqlite::Statement, meter: i64, period: &Period) -> Result<()> {
    let head = params![
        meter,
        period.kind.name(),
        period.sequence,
        period.start,
        period.end,
        period.tally.flags.to_string(),
        period.configs
    ];
    statement
        .execute(params_from_iter(
            head.iter()
                .copied()
                .chain(period.tally.sums.iter().map(|sum| sum as &dyn ToSql)),
        ))
        .map(drop)
}

fn audit(connection: &Connection, entry: &AuditEntry) -> Result<()> {
    let mut insert =
        connection.prepare_cached("INSERT INTO audit VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)")?;
    insert
        .execute(params![
            entry.time,
            entry.meter,
            entry.event,
            entry.user,
            entry.subject,
            entry.old,
            entry.new
        ])
        .map(drop)
}

/// Audits how the configured meters differ from the stored ones, whenever the change was made.
fn roster(connection: &Connection, time: i64, meters: &[Arc<MeterSpec>]) -> Result<()> {
    let stored = "SELECT config, settings, removed FROM meters JOIN configs ON configs.id = config WHERE name = ?";
    for meter in meters {
        let (id, entry) = (config_id(meter), |event, subject: &str| {
            AuditEntry::new(time, &meter.name, event, subject)
        });
        let before: Option<(String, String, bool)> = connection
            .prepare_cached(stored)?
            .query_row([&meter.name], |row| row.try_into())
            .optional()?;
        if before.as_ref().is_none_or(|(_, _, removed)| *removed) {
            audit(connection, &entry("meter_added", "config").change("", &id))?;
        }
        match &before {
            Some((old_id, _, false)) if *old_id == id => continue,
            Some((old_id, settings, _)) if *old_id != id => {
                audit(
                    connection,
                    &entry("config_changed", "config").change(old_id, &id),
                )?;
                let (old, new) = (by_key(settings), by_key(&meter.settings));
                for key in old
                    .keys()
                    .chain(new.keys())
                    .collect::<BTreeSet<_>>()
                    .into_iter()
                    .filter(|key| old.get(*key) != new.get(*key))
                {
                    audit(
                        connection,
                        &entry("setting_changed", key)
                            .change(old.get(key).unwrap_or(&""), new.get(key).unwrap_or(&"")),
                    )?;
                }
            }
            _ => {}
        }
        connection
            .prepare_cached("INSERT OR IGNORE INTO configs VALUES (?, ?)")?
            .execute([&id, &meter.settings])?;
        let row = meter_id(connection, &meter.name)?;
        connection
            .prepare_cached("UPDATE meters SET config = ?, removed = 0 WHERE id = ?")?
            .execute(params![id, row])?;
    }
    let present: HashSet<&str> = meters.iter().map(|meter| meter.name.as_str()).collect();
    let known: Vec<String> = connection
        .prepare("SELECT name FROM meters WHERE NOT removed")?
        .query_map([], |row| row.get(0))?
        .collect::<Result<_>>()?;
    for name in known.iter().filter(|name| !present.contains(name.as_str())) {
        audit(
            connection,
            &AuditEntry::new(time, name, "meter_removed", ""),
        )?;
        connection.execute("UPDATE meters SET removed = 1 WHERE name = ?", [name])?;
    }
    Ok(())
}

/// Each setting's value, without the quotes of text.
pub(super) fn by_key(settings: &str) -> BTreeMap<&str, &str> {
    let unquoted = |(key, value)| {
        (
            key,
            str::strip_prefix(value, '"')
                .and_then(|text| text.strip_suffix('"'))
                .unwrap_or(value),
        )
    };
    settings
        .lines()
        .filter_map(|line| line.split_once(" = "))
        .map(unquoted)
        .collect()
}
