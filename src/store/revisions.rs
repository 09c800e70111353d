//! Revisions of closed records. The hours' are stored, and a day's follow from them.
//!
//! A run writes in many short transactions, so that it never holds up the gateway. None of it is seen
//! until the last one marks the run as done.

use super::batch::AuditEntry;
use super::files::inherit_owner;
use super::open::{StoreError, format_version, unusable};
use super::read::{self, Search};
use super::tests::Actor;
use super::{config_id, inputs, rows};
use crate::meter::ledger::{Period, PeriodKind};
use crate::meter::spec::MeterSpec;
use crate::meter::summary::{MINUTE, Minute};
use crate::meter::supplement::Record;
use crate::meter::totals::Sum;
use rusqlite::{Connection, Result, Row, Transaction, TransactionBehavior, params};
use std::collections::BTreeMap;
use std::fs::{File, TryLockError};
use std::ops::Range;
use std::path::Path;
use std::rc::Rc;
use std::time::Duration;

const LOCK: &str = "revisions.lock";
const ROWS_AT_ONCE: usize = 2000;
/// Between two full transactions. A writer that waits looks again at least this often at first.
const REST: Duration = Duration::from_millis(20);

/// A recalculation, or the filling of a gap.
#[derive(Debug)]
pub(crate) struct Run {
    pub id: i64,
    pub time: i64,
    pub user: String,
    pub reason: String,
}

#[derive(Clone, Debug)]
pub(crate) struct Revision {
    pub record: Record,
    pub run: Rc<Run>,
}

/// A closed record, and its revisions from the first on.
#[derive(Clone, Debug)]
pub(crate) struct Revised {
    pub original: Record,
    pub revisions: Vec<Revision>,
}

impl Revised {
    pub(crate) fn latest(&self) -> &Record {
        self.as_of(i64::MAX)
    }

    fn as_of(&self, run: i64) -> &Record {
        let revision = self
            .revisions
            .iter()
            .rfind(|revision| revision.run.id <= run);
        revision.map_or(&self.original, |revision| &revision.record)
    }
}

/// By the start of their hours.
fn stored(
    connection: &Connection,
    meter: i64,
    starts: &Range<i64>,
) -> Result<BTreeMap<i64, Vec<Revision>>> {
    let mut found = BTreeMap::<i64, Vec<Revision>>::new();
    if format_version(connection)? < 2 {
        return Ok(found);
    }
    let mut select = connection.prepare_cached(
        "SELECT revisions.*, time, user, reason FROM revisions CROSS JOIN runs ON runs.id = run
         WHERE meter = ? AND start >= ? AND start < ? AND done ORDER BY start, run",
    )?;
    let revision = |row: &Row| {
        let record = read::record(row, PeriodKind::Hourly)?;
        let run = Run {
            id: record.period.sequence,
            time: row.get("time")?,
            user: row.get("user")?,
            reason: row.get("reason")?,
        };
        Ok(Revision {
            record,
            run: run.into(),
        })
    };
    for revision in select.query_map([meter, starts.start, starts.end], revision)? {
        let revision = revision?;
        found
            .entry(revision.record.period.start)
            .or_default()
            .push(revision);
    }
    Ok(found)
}

/// A day as it stood after a run.
fn day_as_of(day: &Record, hours: &[Revised], run: i64) -> Record {
    let mut sum = day.blank();
    // A meter's first day begins before its first hour.
    let of_hours = hours
        .iter()
        .map(|hour| hour.original.period.tally[Sum::GapTime]);
    let before_hours = day.period.tally[Sum::GapTime] - of_hours.sum::<f64>();
    sum.period.tally[Sum::GapTime] = (before_hours * 1e3).round().max(0.0) / 1e3;
    for hour in hours {
        let hour = hour.as_of(run).clone().with_later_sums();
        sum.period
            .add(&hour.period.tally, 1.0, &hour.period.configs);
        sum.supplement.add(&hour.supplement, 1.0);
    }
    sum
}

/// One meter's closed records that start within a span, oldest first.
pub(crate) fn of_meter(
    connection: &Connection,
    meter: i64,
    kind: PeriodKind,
    starts: &Range<i64>,
    search: Search,
) -> Result<Vec<Revised>> {
    // One view of the database for all the reads.
    let _view = connection
        .is_autocommit()
        .then(|| connection.unchecked_transaction())
        .transpose()?;
    let originals = read::originals(connection, meter, kind, starts, search)?;
    let (Some(first), Some(last)) = (originals.first(), originals.last()) else {
        return Ok(Vec::new());
    };
    let span = first.period.start..last.period.end;
    let mut stored = stored(connection, meter, &span)?;
    if kind == PeriodKind::Hourly || stored.is_empty() {
        let revised = |original: Record| Revised {
            revisions: stored.remove(&original.period.start).unwrap_or_default(),
            original,
        };
        return Ok(originals.into_iter().map(revised).collect());
    }
    let hours = of_meter(connection, meter, PeriodKind::Hourly, &span, search)?;
    let revised = |day: Record| {
        let place = |time| hours.partition_point(|hour| hour.original.period.start < time);
        let own = &hours[place(day.period.start)..place(day.period.end)];
        let all = own.iter().flat_map(|hour| &hour.revisions);
        let runs: BTreeMap<_, _> = all
            .map(|revision| (revision.run.id, revision.run.clone()))
            .collect();
        let revision = |run: Rc<Run>| Revision {
            record: day_as_of(&day, own, run.id),
            run,
        };
        Revised {
            revisions: runs.into_values().map(revision).collect(),
            original: day,
        }
    };
    Ok(originals.into_iter().map(revised).collect())
}

/// It changes whenever a record closes or a run is done.
pub(crate) fn edition(connection: &Connection) -> Result<[Option<i64>; 2]> {
    let latest = |sql| connection.query_row(sql, [], |row| row.get(0));
    let run = match format_version(connection)? {
        1 => None,
        _ => latest("SELECT max(id) FROM runs WHERE done")?,
    };
    Ok([latest("SELECT max(rowid) FROM records")?, run])
}

/// The right to revise. Only one process has it at a time, so a run builds on all before it.
pub(crate) struct Turn {
    _lock: File,
}

impl Turn {
    /// `None` while another has it, unless `waits`.
    pub(crate) fn take(state_dir: &Path, waits: bool) -> Result<Option<Turn>, StoreError> {
        let path = state_dir.join(LOCK);
        let opened =
            File::open(&path).or_else(|_| File::create(&path).inspect(|_| inherit_owner(&path)));
        let lock = opened.map_err(|error| unusable(&path, error))?;
        match lock.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) if !waits => return Ok(None),
            Err(_) => lock.lock().map_err(|error| unusable(&path, error))?,
        }
        Ok(Some(Turn { _lock: lock }))
    }
}

/// A run that is being written. If it is dropped, the next one clears it away.
pub(crate) struct Draft<'a> {
    connection: &'a Connection,
    by: Actor<'a>,
    reason: &'a str,
    /// `None` until there is something to write.
    run: Option<i64>,
    /// For each meter, the time that has got filled inputs.
    filled: Vec<Filled>,
    /// And the time whose earlier fills go.
    unfilled: Vec<Filled>,
    _turn: &'a Turn,
}

struct Filled {
    meter: i64,
    time: Range<i64>,
}

fn begin(connection: &Connection) -> Result<Transaction<'_>> {
    Transaction::new_unchecked(connection, TransactionBehavior::Immediate)
}

fn clear_unfinished(connection: &Connection) -> Result<()> {
    let latest = "SELECT id FROM runs WHERE id = (SELECT max(id) FROM runs) AND NOT done";
    if !connection.prepare(latest)?.exists([])? {
        return Ok(());
    }
    // They were the last to be written.
    let newest = format!(
        "DELETE FROM revisions WHERE rowid IN (SELECT rowid FROM revisions ORDER BY rowid DESC LIMIT {ROWS_AT_ONCE}) AND run IN ({latest})"
    );
    while connection.execute(&newest, [])? > 0 {
        std::thread::sleep(REST);
    }
    connection.execute(
        &format!("DELETE FROM filled_inputs WHERE run IN ({latest})"),
        [],
    )?;
    connection
        .execute("DELETE FROM runs WHERE NOT done", [])
        .map(drop)
}

impl<'a> Draft<'a> {
    pub(crate) fn new(
        connection: &'a Connection,
        turn: &'a Turn,
        by: Actor<'a>,
        reason: &'a str,
    ) -> Draft<'a> {
        Draft {
            connection,
            by,
            reason,
            run: None,
            filled: Vec::new(),
            unfilled: Vec::new(),
            _turn: turn,
        }
    }

    fn run(&mut self) -> Result<i64> {
        if let Some(run) = self.run {
            return Ok(run);
        }
        clear_unfinished(self.connection)?;
        let mut insert = self
            .connection
            .prepare("INSERT INTO runs VALUES (NULL, ?, ?, ?, 0)")?;
        let run = insert.insert(params![self.by.time, self.by.user, self.reason])?;
        Ok(*self.run.insert(run))
    }

    fn in_batches<T>(
        &mut self,
        items: &[T],
        write: impl Fn(&Connection, i64, &T) -> Result<()>,
    ) -> Result<()> {
        for batch in items.chunks(ROWS_AT_ONCE) {
            let run = self.run()?;
            let transaction = begin(self.connection)?;
            for item in batch {
                write(&transaction, run, item)?;
            }
            transaction.commit()?;
            std::thread::sleep(REST.mul_f64(batch.len() as f64 / ROWS_AT_ONCE as f64));
        }
        Ok(())
    }

    /// One meter's revised hours, and the inputs that were filled in for them.
    pub(crate) fn add(
        &mut self,
        meter: i64,
        spec: &MeterSpec,
        hours: &[Record],
        filled: &[Minute],
    ) -> Result<()> {
        if !hours.is_empty() {
            let mut insert = self
                .connection
                .prepare_cached("INSERT OR IGNORE INTO configs VALUES (?, ?)")?;
            insert.execute([&config_id(spec), &spec.settings])?;
        }
        self.in_batches(hours, |connection, run, hour| {
            let period = Period {
                sequence: run,
                ..hour.period.clone()
            };
            rows::write_period(
                connection,
                "INSERT INTO revisions",
                meter,
                &period,
                &hour.supplement,
            )
        })?;
        for run in filled.chunk_by(|a, b| b.index <= a.index + 1) {
            let time = run[0].index * MINUTE..(run[run.len() - 1].index + 1) * MINUTE;
            self.filled.push(Filled { meter, time });
        }
        self.in_batches(filled, |connection, run, minute| {
            inputs::fill(connection, meter, run, minute)
        })
    }

    /// The inputs that earlier runs filled in for these times go when this one is done.
    pub(crate) fn discard_fills(&mut self, meter: i64, times: &[Range<i64>]) {
        let times = times.iter().cloned();
        self.unfilled
            .extend(times.map(|time| Filled { meter, time }));
    }

    /// Makes it all count at once, with its entries in the audit log. `also` joins that transaction.
    pub(crate) fn finish(
        self,
        entries: &[AuditEntry],
        also: impl FnOnce(&Connection) -> Result<()>,
    ) -> Result<()> {
        let transaction = begin(self.connection)?;
        if let Some(run) = self.run {
            transaction.execute("UPDATE runs SET done = 1 WHERE id = ?", [run])?;
            for entry in entries {
                rows::audit(&transaction, entry)?;
            }
        }
        for Filled { meter, time } in &self.unfilled {
            transaction.execute(
                "DELETE FROM filled_inputs WHERE meter = ? AND minute >= ? AND minute < ? AND run < ?",
                params![meter, time.start / MINUTE, time.end / MINUTE, self.run],
            )?;
        }
        for Filled { meter, time } in self.filled.iter().chain(&self.unfilled) {
            super::tests::pair_again(&transaction, *meter, time)?;
        }
        also(&transaction)?;
        transaction.commit()
    }
}
