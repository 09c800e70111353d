//! Reading and writing records. The tables of open records, closed ones and revisions have the same columns.

use super::long_records::{LongRecord, is_long};
use super::{MeterId, repeated_periods, sql};
use crate::accounting::{PeriodKind, Record, Sum, Sums};
use crate::physics::flags::Flags;
use crate::time::{Time, overlap};
use rusqlite::{Connection, OptionalExtension, Result, Row, params, params_from_iter};
use std::ops::Range;

/// The record whose columns begin at `first`, and go on to the end of the row.
pub(super) fn from_row(row: &Row, first: usize, kind: PeriodKind) -> Result<Record> {
    let values = (0..Sum::COUNT).map(|place| sql::later_column(row, first + 7 + place));
    let mut sums: Sums = values.collect::<Result<_>>()?;
    sums.flags = Flags::from_names(&row.get::<_, String>(first + 5)?);
    Ok(Record {
        kind,
        sequence: row.get(first + 2)?,
        start: row.get(first + 3)?,
        end: row.get(first + 4)?,
        configs: row.get(first + 6)?,
        sums,
    })
}

#[derive(Clone, Copy)]
pub(super) enum Table {
    Open,
    Closed,
    /// A revision has its run's id in place of a sequence number.
    Revisions,
}

pub(super) fn write(
    connection: &Connection,
    table: Table,
    meter: MeterId,
    record: &Record,
) -> Result<()> {
    let verb = match table {
        Table::Open => "REPLACE INTO open_records",
        Table::Closed => "INSERT OR IGNORE INTO records",
        Table::Revisions => "INSERT INTO revisions",
    };
    let flags = record.sums.flags.to_string();
    let first = params![
        meter,
        record.kind.name(),
        record.sequence,
        record.start,
        record.end,
        flags,
        record.configs
    ];
    let sums = Sum::ALL.map(|sum| record.sums.get(sum));
    let values = first.iter().copied().chain(sql::as_values(&sums));
    let places = ", ?".repeat(first.len() + sums.len() - 1);
    let mut insert = connection.prepare_cached(&format!("{verb} VALUES (?{places})"))?;
    insert.execute(params_from_iter(values)).map(drop)
}

pub(super) fn open_record(
    connection: &Connection,
    kind: PeriodKind,
    meter: MeterId,
) -> Result<Record> {
    let mut select =
        connection.prepare_cached("SELECT * FROM open_records WHERE kind = ? AND meter = ?")?;
    let mut record = select.query_row(params![kind.name(), meter], |row| from_row(row, 0, kind))?;
    record.sums = record.sums.with_format_2_sums();
    Ok(record)
}

/// How far back a meter's records are searched.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Search {
    Whole,
    /// Only back to the last one that is too early. It is quick, and misses none unless the clock was set back.
    Recent,
}

/// What is stored of one meter's closed records of one kind, for some span.
pub(crate) struct Originals {
    /// Those of one period each, in the order of their starts.
    single: Vec<Record>,
    pub(super) long: Vec<LongRecord>,
}

impl Originals {
    /// For the periods that start within a span.
    pub(crate) fn read(
        connection: &Connection,
        meter: MeterId,
        kind: PeriodKind,
        starts: &Range<Time>,
        search: Search,
    ) -> Result<Originals> {
        let too_early = match search {
            Search::Whole => "NULL",
            Search::Recent => {
                "(SELECT sequence FROM records WHERE meter = ?1 AND kind = ?2 AND end <= ?3 ORDER BY sequence DESC LIMIT 1)"
            }
        };
        let mut select = connection.prepare_cached(&format!(
            "SELECT * FROM records WHERE meter = ?1 AND kind = ?2 AND sequence > coalesce({too_early}, -1)
             AND end > ?3 AND start < ?4 ORDER BY sequence"
        ))?;
        let values = params![meter, kind.name(), starts.start, starts.end];
        let found = select.query_map(values, |row| from_row(row, 0, kind))?;
        let kept = repeated_periods::without_covered_gaps(found.collect::<Result<_>>()?);
        let (long, mut single): (Vec<_>, Vec<_>) = kept.into_iter().partition(is_long);
        single.sort_by_key(|record| record.start);
        let read = |record| LongRecord::read(connection, meter, record);
        Ok(Originals {
            single,
            long: long.into_iter().map(read).collect::<Result<_>>()?,
        })
    }

    /// From the first record's start to the last one's end.
    pub(super) fn span(&self) -> Option<Range<Time>> {
        let long = self.long.iter().map(|long| &long.stored);
        let spans = self.single.iter().chain(long).map(Record::span);
        spans.reduce(|all, one| all.start.min(one.start)..all.end.max(one.end))
    }

    /// A record for each period that starts within a span, oldest first. They are made as they are taken.
    pub(crate) fn within(&self, starts: Range<Time>) -> impl Iterator<Item = Record> {
        let first = self.single.partition_point(|it| it.start < starts.start);
        let single = self.single[first..].iter();
        let single = single.take_while(move |it| it.start < starts.end);
        let mut sources: Vec<Box<dyn Iterator<Item = Record>>> = vec![Box::new(single.cloned())];
        for long in &self.long {
            if !overlap(&long.stored.span(), &starts).is_empty() {
                sources.push(Box::new(long.split(starts.clone())));
            }
        }
        let mut sources: Vec<_> = sources.into_iter().map(Iterator::peekable).collect();
        let merged = std::iter::from_fn(move || {
            let heads = sources.iter_mut().enumerate();
            let heads = heads.filter_map(|(place, source)| Some((source.peek()?.start, place)));
            let (_, earliest) = heads.min()?;
            sources[earliest].next()
        });
        repeated_periods::one_for_each_period(merged)
    }
}

/// One meter's closed records that start within a span, oldest first.
pub(crate) fn originals(
    connection: &Connection,
    meter: MeterId,
    kind: PeriodKind,
    starts: &Range<Time>,
    search: Search,
) -> Result<Vec<Record>> {
    let originals = Originals::read(connection, meter, kind, starts, search)?;
    Ok(originals.within(starts.clone()).collect())
}

/// When a meter's latest closed period starts.
pub(crate) fn latest_start(
    connection: &Connection,
    meter: MeterId,
    kind: PeriodKind,
) -> Result<Option<Time>> {
    let sql = "SELECT * FROM records WHERE meter = ? AND kind = ? ORDER BY sequence DESC LIMIT 1";
    let mut select = connection.prepare_cached(sql)?;
    let latest = select.query_row(params![meter, kind.name()], |row| from_row(row, 0, kind));
    Ok(match latest.optional()? {
        Some(record) if is_long(&record) => {
            Some(LongRecord::read(connection, meter, record)?.last_start())
        }
        record => record.map(|record| record.start),
    })
}
