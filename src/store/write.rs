//! Commits: each batch is one transaction.

use super::batch::{Batch, MeterState};
use super::open::{self, FILE_NAME, StoreError};
use super::outbox::{FullState, Outbox};
use super::rows::{self, as_values};
use super::{history, inputs, read, roster};
use crate::config::settings::HistorySettings;
use crate::meter::ledger::Period;
use crate::meter::supplement::Supplement;
use rusqlite::{Connection, Result, TransactionBehavior, params, params_from_iter};
use std::collections::HashMap;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

macro_rules! period_values {
    () => {
        "VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
    };
}
const OPEN_RECORD: &str = concat!("REPLACE INTO open_records ", period_values!());
const CLOSED_RECORD: &str = concat!("INSERT OR IGNORE INTO records ", period_values!());

/// The gateway's one writing connection. After a failure it opens the file again.
pub struct Writer {
    state_dir: PathBuf,
    may_create: bool,
    session: Option<Session>,
}

struct Session {
    connection: Connection,
    inode: Option<u64>,
    ids: MeterIds,
    history: history::Stock,
    has_written: bool,
}

#[derive(Default)]
struct MeterIds(HashMap<Arc<str>, i64>);

impl MeterIds {
    fn of(&mut self, connection: &Connection, name: &Arc<str>) -> Result<i64> {
        if let Some(id) = self.0.get(name) {
            return Ok(*id);
        }
        let id = rows::meter_id(connection, name)?;
        self.0.insert(name.clone(), id);
        Ok(id)
    }
}

impl Writer {
    /// Checks the database and reads every meter's state. Nothing is written until the first commit.
    pub fn open(state_dir: &Path) -> Result<(Writer, HashMap<Arc<str>, MeterState>), StoreError> {
        let (writer, states) = Writer::open_in_full(state_dir)?;
        let states = states.into_iter().map(|(name, state)| (name, state.into()));
        Ok((writer, states.collect()))
    }

    pub(crate) fn open_in_full(
        state_dir: &Path,
    ) -> Result<(Writer, HashMap<Arc<str>, FullState>), StoreError> {
        let path = state_dir.join(FILE_NAME);
        let states = match open::open_for_reading(state_dir) {
            Err(StoreError::Absent(_)) => None,
            connection => {
                let connection = connection?;
                open::check(&connection, &path)?;
                Some(read::full_states(&connection).map_err(|error| StoreError::of(&path, error))?)
            }
        };
        let writer = Writer {
            state_dir: state_dir.to_owned(),
            may_create: states.is_none(),
            session: None,
        };
        Ok((writer, states.unwrap_or_default()))
    }

    /// `now` dates the history's age limit.
    pub fn commit(
        &mut self,
        batch: &Batch,
        limits: &HistorySettings,
        now: i64,
    ) -> Result<(), StoreError> {
        self.commit_outbox(&batch.into(), limits, now)
    }

    pub(crate) fn commit_outbox(
        &mut self,
        outbox: &Outbox,
        limits: &HistorySettings,
        now: i64,
    ) -> Result<(), StoreError> {
        let path = self.state_dir.join(FILE_NAME);
        let mut session = self.session(&path)?;
        session
            .write(outbox, limits, now)
            .map_err(|error| StoreError::of(&path, error))?;
        self.session = Some(session);
        Ok(())
    }

    fn session(&mut self, path: &Path) -> Result<Session, StoreError> {
        let inode = || path.metadata().ok().map(|file| file.ino());
        // Writes to a file that was deleted or replaced would succeed, and be lost.
        if let Some(session) = self.session.take()
            && session.inode == inode()
        {
            return Ok(session);
        }
        let connection = open::open_for_writing(&self.state_dir, self.may_create)?;
        self.may_create = false;
        Ok(Session {
            history: history::Stock::count(&connection)
                .map_err(|error| StoreError::of(path, error))?,
            connection,
            inode: inode(),
            ids: MeterIds::default(),
            has_written: false,
        })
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
    fn write(&mut self, outbox: &Outbox, limits: &HistorySettings, now: i64) -> Result<()> {
        let transaction = self
            .connection
            .transaction_with_behavior(TransactionBehavior::Immediate)?;
        let mut id = |name| self.ids.of(&transaction, name);
        write_log(&transaction, outbox)?;

        // A day's row changes only when an hour closes. Rewriting it would double the wear on the flash.
        let days_changed =
            !outbox.records.is_empty() || !outbox.rosters.is_empty() || !self.has_written;
        for (name, state) in &outbox.states {
            let (meter, ledger) = (id(name)?, &state.ledger);
            write_totals(&transaction, meter, state)?;
            write_period(
                &transaction,
                OPEN_RECORD,
                meter,
                &ledger.main.hour,
                &ledger.hour,
            )?;
            if days_changed {
                write_period(
                    &transaction,
                    OPEN_RECORD,
                    meter,
                    &ledger.main.day,
                    &ledger.day,
                )?;
            }
        }
        for (name, record) in &outbox.records {
            write_period(
                &transaction,
                CLOSED_RECORD,
                id(name)?,
                &record.period,
                &record.supplement,
            )?;
        }

        for (name, minute) in &outbox.inputs {
            inputs::append(&transaction, id(name)?, minute)?;
        }
        inputs::prune(&transaction, limits.inputs_max_age, now)?;
        let samples = outbox
            .history
            .iter()
            .map(|(name, sample)| Ok((id(name)?, sample)));
        self.history.append(&transaction, samples)?;
        self.history
            .prune(&transaction, limits, now, outbox.history.len())?;
        self.has_written = true;
        transaction.commit()
    }
}

/// The entries of a start come before the config changes that it finds.
fn write_log(connection: &Connection, outbox: &Outbox) -> Result<()> {
    let first_change = outbox.rosters.front().map_or(i64::MAX, |(time, _)| *time);
    let mut entries = outbox.audit.iter().peekable();
    while let Some(entry) = entries.next_if(|entry| entry.time <= first_change) {
        rows::audit(connection, entry)?;
    }
    for (time, meters) in &outbox.rosters {
        roster::write(connection, *time, meters)?;
    }
    entries.try_for_each(|entry| rows::audit(connection, entry))
}

fn write_totals(connection: &Connection, meter: i64, state: &FullState) -> Result<()> {
    let totals = &state.totals.main;
    let overrides = state.overrides.as_ref().map(rows::to_json).transpose()?;
    let first = params![
        meter,
        totals.gas_mass,
        totals.liquid_mass,
        totals.gas_standard,
        state.ledger.main.cursor,
        overrides
    ];
    let values = first
        .iter()
        .copied()
        .chain(as_values(&state.totals.parts.0));
    let mut replace =
        connection.prepare_cached("REPLACE INTO totals VALUES (?, ?, ?, ?, ?, ?, ?, ?)")?;
    replace.execute(params_from_iter(values)).map(drop)
}

fn write_period(
    connection: &Connection,
    sql: &str,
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
    let values = first
        .iter()
        .copied()
        .chain(as_values(&period.tally.sums))
        .chain(as_values(&supplement.0));
    connection
        .prepare_cached(sql)?
        .execute(params_from_iter(values))
        .map(drop)
}
