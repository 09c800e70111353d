//! Revisions of closed records. The hours' are stored, and a day's follow from them.
//!
//! A run writes in many short transactions, so that it never holds up the gateway. None of it is seen
//! until the last one marks the run as done.

use super::audit::{self, Actor, AuditEntry};
use super::long_records::{LONGEST_DAY, is_long};
use super::long_revisions::LongRevision;
use super::open::{StoreError, format_version, unusable};
use super::records::{self, Originals, Search, Table};
use super::{MeterId, begin, configs, inputs, separator_tests};
use crate::accounting::{PeriodKind, Record, Sum};
use crate::meter::spec::MeterSpec;
use crate::meter::summary::Minute;
use crate::private_files::inherit_owner;
use crate::time::{DAY, HOUR, MINUTE, Millis, Time};
use rusqlite::{Connection, Result, Row, params};
use std::collections::BTreeMap;
use std::fs::{File, TryLockError};
use std::ops::Range;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

const LOCK: &str = "revisions.lock";
const ROWS_AT_ONCE: usize = 2000;
/// Between two full transactions. A writer that waits looks again at least this often at first.
const REST: Duration = Duration::from_millis(20);

/// A recalculation, or the filling of a gap.
#[derive(Debug)]
pub(crate) struct Run {
    pub id: i64,
    pub time: Time,
    pub user: String,
    pub reason: String,
}

#[derive(Clone, Debug)]
pub(crate) struct Revision {
    pub record: Record,
    pub run: Rc<Run>,
    /// It is an hour's share of a revision that was stored for a whole outage.
    pub is_share: bool,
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

    /// Whether it has only a share of an outage's revision, and is still to be worked out by itself.
    pub(crate) fn has_share(&self) -> bool {
        self.revisions.last().is_some_and(|last| last.is_share)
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
    meter: MeterId,
    starts: &Range<Time>,
) -> Result<BTreeMap<Time, Vec<Revision>>> {
    let mut found = BTreeMap::<Time, Vec<Revision>>::new();
    if format_version(connection)? < 2 {
        return Ok(found);
    }
    let mut select = connection.prepare_cached(
        "SELECT time, user, reason, revisions.* FROM revisions CROSS JOIN runs ON runs.id = run
         WHERE meter = ? AND start >= ? AND start < ? AND done ORDER BY start, run",
    )?;
    let revision = |row: &Row| {
        let record = records::from_row(row, 3, PeriodKind::Hourly)?;
        let run = Run {
            id: record.sequence,
            time: row.get("time")?,
            user: row.get("user")?,
            reason: row.get("reason")?,
        };
        Ok(Revision {
            record,
            run: run.into(),
            is_share: false,
        })
    };
    for revision in select.query_map(params![meter, starts.start, starts.end], revision)? {
        let revision = revision?;
        found
            .entry(revision.record.start)
            .or_default()
            .push(revision);
    }
    Ok(found)
}

/// A day as it stood after a run.
fn day_as_of(day: &Record, hours: &[Revised], run: i64) -> Record {
    let mut sum = day.blank();
    // A meter's first day begins before its first hour.
    let of_hours = hours.iter().map(|hour| hour.original[Sum::GapTime]);
    let before_hours = day[Sum::GapTime] - of_hours.sum::<f64>();
    sum[Sum::GapTime] = (before_hours * 1e3).round().max(0.0) / 1e3;
    for hour in hours {
        let hour = hour.as_of(run);
        sum.add(&hour.sums.with_format_2_sums(), 1.0, &hour.configs);
    }
    sum
}

/// What is stored of one meter's hours and their revisions, for some span.
struct Hours {
    originals: Originals,
    /// By the start of their hours.
    revisions: BTreeMap<Time, Vec<Revision>>,
    long_revisions: Vec<LongRevision>,
}

impl Hours {
    fn read(
        connection: &Connection,
        meter: MeterId,
        starts: &Range<Time>,
        search: Search,
    ) -> Result<Hours> {
        let originals = Originals::read(connection, meter, PeriodKind::Hourly, starts, search)?;
        let mut revisions = stored(connection, meter, starts)?;
        let mut long_revisions = Vec::new();
        for original in originals.long.iter().map(|long| &long.stored) {
            if let Some(of_first_hour) = revisions.get_mut(&original.start) {
                of_first_hour.retain(|revision| !is_long(&revision.record));
            }
            let all = stored(connection, meter, &original.start.alone())?.into_values();
            for revision in all.flatten().filter(|it| is_long(&it.record)) {
                long_revisions.push(LongRevision::read(connection, meter, original, revision)?);
            }
        }
        Ok(Hours {
            originals,
            revisions,
            long_revisions,
        })
    }

    fn revised(&self, original: Record) -> Revised {
        let long = self.long_revisions.iter();
        let covering = long.filter(|long| long.span().contains(&original.start));
        let mut revisions: Vec<_> = covering.map(|long| long.share_of(&original)).collect();
        let own = self.revisions.get(&original.start);
        revisions.extend(own.into_iter().flatten().cloned());
        revisions.sort_by_key(|revision| revision.run.id);
        Revised {
            original,
            revisions,
        }
    }

    fn revised_day(&self, day: Record) -> Revised {
        let hours = self.originals.within(day.span());
        let hours: Vec<Revised> = hours.map(|hour| self.revised(hour)).collect();
        let all = hours.iter().flat_map(|hour| &hour.revisions);
        let runs: BTreeMap<_, _> = all
            .map(|revision| (revision.run.id, revision.run.clone()))
            .collect();
        let revision = |run: Rc<Run>| Revision {
            record: day_as_of(&day, &hours, run.id),
            run,
            is_share: false,
        };
        Revised {
            revisions: runs.into_values().map(revision).collect(),
            original: day,
        }
    }
}

/// One meter's closed records of one kind, for some span. It holds only what is stored, however long an outage was.
pub(crate) struct MeterRecords(Stored);

enum Stored {
    Hours(Hours),
    /// Their hours are read only if one of them is revised.
    Days(Originals, Option<Hours>),
}

impl MeterRecords {
    /// For the periods that start within a span.
    pub(crate) fn read(
        connection: &Connection,
        meter: MeterId,
        kind: PeriodKind,
        starts: &Range<Time>,
        search: Search,
    ) -> Result<MeterRecords> {
        // One view of the database for all the reads.
        let _view = connection
            .is_autocommit()
            .then(|| connection.unchecked_transaction())
            .transpose()?;
        if kind == PeriodKind::Hourly {
            let hours = Hours::read(connection, meter, starts, search)?;
            return Ok(MeterRecords(Stored::Hours(hours)));
        }
        let days = Originals::read(connection, meter, kind, starts, search)?;
        let mut hours = None;
        if let Some(span) = days.span()
            && has_revisions(connection, meter, &span)?
        {
            let span = starts.start..span.end.min(starts.end + LONGEST_DAY);
            hours = Some(Hours::read(connection, meter, &span, search)?);
        }
        Ok(MeterRecords(Stored::Days(days, hours)))
    }

    fn originals(&self) -> &Originals {
        match &self.0 {
            Stored::Hours(hours) => &hours.originals,
            Stored::Days(days, _) => days,
        }
    }

    /// From the first record's start to the last one's end.
    pub(crate) fn span(&self) -> Option<Range<Time>> {
        self.originals().span()
    }

    /// Those that start within a span, oldest first. They are made as they are taken.
    pub(crate) fn within(&self, starts: Range<Time>) -> impl Iterator<Item = Revised> {
        let revised = |original| match &self.0 {
            Stored::Hours(hours) => hours.revised(original),
            Stored::Days(_, Some(hours)) => hours.revised_day(original),
            Stored::Days(_, None) => Revised {
                original,
                revisions: Vec::new(),
            },
        };
        self.originals().within(starts).map(revised)
    }

    /// The same, newest first.
    pub(crate) fn newest_first(&self, starts: Range<Time>) -> impl Iterator<Item = Revised> {
        const AT_ONCE: Millis = DAY.times(4);
        let stored = self.span().unwrap_or_default();
        let first = starts.start.max(stored.start);
        let ends =
            std::iter::successors(Some(starts.end.min(stored.end)), |end| Some(*end - AT_ONCE));
        ends.take_while(move |end| *end > first)
            .flat_map(move |end| {
                let some: Vec<Revised> = self.within(first.max(end - AT_ONCE)..end).collect();
                some.into_iter().rev()
            })
    }
}

/// One meter's closed records that start within a span, oldest first.
pub(crate) fn of_meter(
    connection: &Connection,
    meter: MeterId,
    kind: PeriodKind,
    starts: &Range<Time>,
    search: Search,
) -> Result<Vec<Revised>> {
    let records = MeterRecords::read(connection, meter, kind, starts, search)?;
    Ok(records.within(starts.clone()).collect())
}

/// A span, widened to take in each revision of a whole outage that it touches.
pub(crate) fn with_long_revisions(
    connection: &Connection,
    meter: MeterId,
    span: &Range<Time>,
) -> Result<Range<Time>> {
    let mut select = connection.prepare_cached(
        "SELECT min(?2, coalesce(min(start), ?2)), max(?3, coalesce(max(end), ?3)) FROM revisions
         WHERE meter = ?1 AND start < ?3 AND end > ?2 AND end - start > ?4",
    )?;
    let values = params![meter, span.start, span.end, HOUR.0];
    select.query_row(values, |row| Ok(row.get(0)?..row.get(1)?))
}

/// Whether any time in a span is revised.
fn has_revisions(connection: &Connection, meter: MeterId, span: &Range<Time>) -> Result<bool> {
    if format_version(connection)? < 2 {
        return Ok(false);
    }
    let mut select = connection.prepare_cached(
        "SELECT 1 FROM revisions WHERE meter = ? AND start < ? AND end > ? ORDER BY start DESC",
    )?;
    select.exists(params![meter, span.end, span.start])
}

/// It changes whenever a record closes or a run is done.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Generation {
    last_record: Option<i64>,
    last_run: Option<i64>,
}

pub(crate) fn generation(connection: &Connection) -> Result<Generation> {
    let latest = |sql| connection.query_row(sql, [], |row| row.get(0));
    Ok(Generation {
        last_record: latest("SELECT max(rowid) FROM records")?,
        last_run: match format_version(connection)? {
            1 => None,
            _ => latest("SELECT max(id) FROM runs WHERE done")?,
        },
    })
}

/// The right to revise. Only one process has it at a time, so a run builds on all before it.
pub(crate) struct RevisionLock {
    _lock: File,
}

impl RevisionLock {
    /// `None` while another has it, unless `waits`.
    pub(crate) fn take(state_dir: &Path, waits: bool) -> Result<Option<RevisionLock>, StoreError> {
        let path = state_dir.join(LOCK);
        let opened =
            File::open(&path).or_else(|_| File::create(&path).inspect(|_| inherit_owner(&path)));
        let lock = opened.map_err(|error| unusable(&path, error))?;
        match lock.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) if !waits => return Ok(None),
            Err(_) => lock.lock().map_err(|error| unusable(&path, error))?,
        }
        Ok(Some(RevisionLock { _lock: lock }))
    }
}

/// A run that is being written. If it is dropped, the next one clears it away.
pub(crate) struct RevisionWriter<'a> {
    connection: &'a Connection,
    by: Actor<'a>,
    reason: &'a str,
    /// `None` until there is something to write.
    run: Option<i64>,
    /// For each meter, the time that has got filled inputs.
    filled: Vec<MeterSpan>,
    /// And the time whose earlier fills go.
    unfilled: Vec<MeterSpan>,
    _lock: &'a RevisionLock,
}

struct MeterSpan {
    meter: MeterId,
    time: Range<Time>,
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

impl<'a> RevisionWriter<'a> {
    pub(crate) fn new(
        connection: &'a Connection,
        lock: &'a RevisionLock,
        by: Actor<'a>,
        reason: &'a str,
    ) -> RevisionWriter<'a> {
        RevisionWriter {
            connection,
            by,
            reason,
            run: None,
            filled: Vec::new(),
            unfilled: Vec::new(),
            _lock: lock,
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

    /// One meter's revised hours, the specs that they name, and the inputs that were filled in for them.
    pub(crate) fn add(
        &mut self,
        meter: MeterId,
        specs: &[Arc<MeterSpec>],
        hours: &[Record],
        filled: &[Minute],
    ) -> Result<()> {
        for spec in specs.iter().filter(|_| !hours.is_empty()) {
            configs::add(self.connection, spec)?;
        }
        self.in_batches(hours, |connection, run, hour| {
            let revision = Record {
                sequence: run,
                ..hour.clone()
            };
            records::write(connection, Table::Revisions, meter, &revision)
        })?;
        for run in filled.chunk_by(|a, b| b.start <= a.start + MINUTE) {
            let time = run[0].start..run[run.len() - 1].start + MINUTE;
            self.filled.push(MeterSpan { meter, time });
        }
        self.in_batches(filled, |connection, run, minute| {
            inputs::fill(connection, meter, run, minute)
        })
    }

    /// The inputs that earlier runs filled in for these times go when this one is done.
    pub(crate) fn discard_fills(&mut self, meter: MeterId, times: &[Range<Time>]) {
        let times = times.iter().cloned();
        self.unfilled
            .extend(times.map(|time| MeterSpan { meter, time }));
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
                audit::write(&transaction, entry)?;
            }
        }
        for MeterSpan { meter, time } in &self.unfilled {
            inputs::discard_fills(&transaction, *meter, time, self.run)?;
        }
        for MeterSpan { meter, time } in self.filled.iter().chain(&self.unfilled) {
            separator_tests::pair_again(&transaction, *meter, time)?;
        }
        also(&transaction)?;
        transaction.commit()
    }
}
