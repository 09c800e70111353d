//! The steps of our clock, and how the sources' clocks stood against it. They tell an outage from a wrong clock.
//!
//! A row with `last_stored` that steps forward is an [`Outage`]. One that does not is a start, or a time with no date.

mod lags;
mod runs;
mod salvage;

pub(crate) use lags::Lags;
pub(super) use salvage::SalvagedClockLog;

use super::gaps;
use super::open::format_version;
use crate::accounting::{CLOCK_SLIP, LONGEST_ABSORBED_STEP};
use crate::time::{DAY, Millis, SECOND, Time};
use rusqlite::{Connection, OptionalExtension, Result, Row, params};
use std::ops::Range;

/// No box is off and up again in less.
pub(crate) const SHORTEST_OUTAGE: Millis = SECOND.times(30);
/// A clock that has run for longer since a start is not taken to be on its saved time any more.
pub(crate) const LONGEST_ON_SAVED_TIME: Millis = DAY;
const MOST_STEPS: i64 = 10_000;
const MOST_STARTS: i64 = 100;
/// Of each source.
const MOST_SKEWS: i64 = 1000;
/// A later step back says nothing of a step forward.
const UNDONE_WITHIN: Millis = DAY.times(31);

#[derive(Clone, Debug)]
pub(crate) enum ClockEntry {
    /// The gateway has started.
    Start { last_stored: Time },
    /// Our time had run on from the last stored time, and now follows the system clock.
    Dated {
        /// Where the records stop. It is before `last_stored` if an earlier run did not know the date either.
        undated_since: Time,
        last_stored: Time,
        before: Time,
        after: Time,
    },
    Step {
        before: Time,
        after: Time,
        /// If the clock had gone on from this time after a start, as that of a box with no real-time clock does.
        last_stored: Option<Time>,
    },
    Skew {
        source: String,
        time: Time,
        /// Its clock less ours.
        skew: Millis,
    },
}

/// The box was off, started on the time that it had saved or on none, and was then set right.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Outage {
    id: i64,
    /// From the last stored time to the step. What was metered in it really flowed later. It is empty if that gas waited for a date.
    pub misdated: Range<Time>,
    /// What the clock was set to.
    pub end: Time,
}

impl Outage {
    pub(crate) fn step(&self) -> Millis {
        self.end - self.misdated.end
    }
}

/// Starts have a bound of their own, so that a gateway that keeps failing pushes out no step.
fn add_row(
    connection: &Connection,
    before: Time,
    after: Time,
    last_stored: Option<Time>,
) -> Result<()> {
    let insert = "INSERT INTO clock_steps VALUES (NULL, ?, ?, ?)";
    connection.execute(insert, params![before, after, last_stored])?;
    let prune = "DELETE FROM clock_steps WHERE id IN (
        SELECT id FROM clock_steps WHERE (last_stored IS before AND before = after) = ?
        ORDER BY id DESC LIMIT -1 OFFSET ?)";
    connection.execute(prune, params![true, MOST_STARTS])?;
    connection.execute(prune, params![false, MOST_STEPS])?;
    Ok(())
}

fn add_skew(connection: &Connection, source: &str, time: Time, skew: Millis) -> Result<()> {
    let insert = "INSERT INTO source_skews VALUES (NULL, ?, ?, ?)";
    connection.execute(insert, params![source, time, skew.0])?;
    connection.execute(
        "DELETE FROM source_skews WHERE source = ?1
         AND id <= (SELECT id FROM source_skews WHERE source = ?1 ORDER BY id DESC LIMIT 1 OFFSET ?2)",
        params![source, MOST_SKEWS],
    )?;
    Ok(())
}

/// `misdated` is the last run's part of that time. Earlier runs may have been behind too.
fn add_outage(connection: &Connection, misdated: Range<Time>, step: Millis) -> Result<()> {
    let runs = runs::recent(connection, misdated.start, misdated.end)?;
    let since = runs::behind_since(&runs, misdated.start, step);
    add_row(connection, misdated.end, misdated.end + step, Some(since))?;
    gaps::note_misdated(connection, &(since..misdated.end))
}

/// Undated gas goes just before the moment that the date is known, so the outage lies before that gas.
fn add_undated_time(connection: &Connection, span: Range<Time>, step: Millis) -> Result<()> {
    if step >= SHORTEST_OUTAGE {
        add_row(connection, span.end, span.end, Some(span.start))?;
        add_outage(connection, span.start..span.start, step)?;
    } else if step < -CLOCK_SLIP {
        add_row(connection, span.end, span.end + step, Some(span.start))?;
    }
    Ok(())
}

/// A clock that was behind may have been set while the gateway was stopped. Only the next run's first skew shows that.
fn find_step_between_runs(
    connection: &Connection,
    source: &str,
    time: Time,
    skew: Millis,
) -> Result<()> {
    let Some(start) = runs::last_start(connection)? else {
        return Ok(());
    };
    let Some(skew_before) = skew_at(connection, source, start)? else {
        return Ok(());
    };
    let step = (skew_before + -skew).min(time - start);
    if step < SHORTEST_OUTAGE || runs::time_lost(connection, &(start..time))?.is_some() {
        return Ok(());
    }
    let earlier = runs::recent(connection, start, start)?;
    let since = runs::behind_since(&earlier, start, step);
    let mut behind = earlier.iter().filter(|run| run.start >= since);
    if behind.any(|run| run.lost >= Some(SHORTEST_OUTAGE)) {
        add_outage(connection, start..start, step)?;
        // The gap goes on from the outage's end, and a fill asks for the skew at a gap's start.
        add_skew(connection, source, start + step, skew)?;
    }
    Ok(())
}

pub(super) fn write(connection: &Connection, entry: &ClockEntry) -> Result<()> {
    match *entry {
        ClockEntry::Start { last_stored } => {
            add_row(connection, last_stored, last_stored, Some(last_stored))
        }
        ClockEntry::Dated {
            undated_since,
            last_stored,
            before,
            after,
        } => {
            let earlier = runs::undated_times(connection, i64::MAX)?;
            let starts = earlier.iter().map(|it| it.span.start);
            let starts = starts.filter(|start| *start >= undated_since);
            let first = starts.fold(last_stored, Time::min);
            add_undated_time(connection, first..before, after - before)
        }
        ClockEntry::Step {
            before,
            after,
            last_stored: Some(last_stored),
        } => add_outage(connection, last_stored..before, after - before),
        ClockEntry::Step { before, after, .. } => add_row(connection, before, after, None),
        ClockEntry::Skew {
            ref source,
            time,
            skew,
        } => {
            find_step_between_runs(connection, source, time, skew)?;
            add_skew(connection, source, time, skew)
        }
    }
}

/// The times that came twice, in the order of the steps back.
pub(crate) fn repeated_times(connection: &Connection) -> Result<Vec<Range<Time>>> {
    if format_version(connection)? < 3 {
        return Ok(Vec::new());
    }
    let mut select = connection.prepare_cached(
        "SELECT after, before FROM clock_steps WHERE before - after BETWEEN 1 AND ? ORDER BY id",
    )?;
    let span = |row: &Row| Ok(row.get(0)?..row.get(1)?);
    select.query_map([LONGEST_ABSORBED_STEP.0], span)?.collect()
}

/// A source's clock less ours, as last seen up to a time.
pub(crate) fn skew_at(connection: &Connection, source: &str, time: Time) -> Result<Option<Millis>> {
    let mut select = connection.prepare_cached(
        "SELECT skew FROM source_skews WHERE source = ? AND time <= ? ORDER BY id DESC LIMIT 1",
    )?;
    let skew = select.query_row(params![source, time], |row| row.get(0));
    Ok(skew.optional()?.map(Millis))
}

/// Whether the clock was set back again, into the skipped time or by half the step.
fn is_undone(connection: &Connection, outage: &Outage) -> Result<bool> {
    let mut select = connection.prepare_cached(
        "SELECT 1 FROM clock_steps WHERE id > ?1 AND last_stored IS NULL AND after < before AND before < ?2
         AND (after < ?3 OR 2 * (before - after) >= ?4)",
    )?;
    let until = outage.end + UNDONE_WITHIN;
    select.exists(params![outage.id, until, outage.end, outage.step().0])
}

/// Whether every source that was seen on both sides says that the skipped time did not pass.
fn is_denied_by_sources(connection: &Connection, outage: &Outage) -> Result<bool> {
    let mut select = connection.prepare_cached(
        "SELECT source, skew, min(id) FROM source_skews WHERE time >= ? GROUP BY source",
    )?;
    let mut sources = select.query([outage.end])?;
    let mut is_denied = false;
    while let Some(row) = sources.next()? {
        let (source, after): (String, _) = (row.get(0)?, Millis(row.get(1)?));
        if let Some(before) = skew_at(connection, &source, outage.misdated.start)? {
            if before + -after < outage.step() * 0.5 {
                return Ok(false);
            }
            is_denied = true;
        }
    }
    Ok(is_denied)
}

/// Those that touch a span, unless the step has turned out to be wrong.
pub(crate) fn outages(connection: &Connection, span: &Range<Time>) -> Result<Vec<Outage>> {
    if format_version(connection)? < 3 {
        return Ok(Vec::new());
    }
    let mut select = connection.prepare_cached(
        "SELECT id, last_stored, before, after FROM clock_steps
         WHERE last_stored NOT NULL AND after > before AND after > ? AND last_stored < ? ORDER BY after",
    )?;
    let outage = |row: &Row| {
        Ok(Outage {
            id: row.get(0)?,
            misdated: row.get(1)?..row.get(2)?,
            end: row.get(3)?,
        })
    };
    let mut outages = Vec::new();
    for outage in select.query_map([span.start, span.end], outage)? {
        let outage = outage?;
        if !is_undone(connection, &outage)? && !is_denied_by_sources(connection, &outage)? {
            outages.push(outage);
        }
    }
    Ok(outages)
}

/// The outages of an hour. There are none if the clock also made any other step in it.
pub(crate) fn outages_of_hour(connection: &Connection, hour: &Range<Time>) -> Result<Vec<Outage>> {
    let mut outages = outages(connection, hour)?;
    if outages.is_empty() {
        return Ok(outages);
    }
    let mut select = connection.prepare_cached(
        "SELECT id FROM clock_steps WHERE (last_stored IS NULL OR after > before)
         AND max(before, after) > ? AND min(before, after) < ?",
    )?;
    for id in select.query_map([hour.start, hour.end], |row| row.get::<_, i64>(0))? {
        let id = id?;
        if outages.iter().all(|outage| outage.id != id) {
            outages.clear();
        }
    }
    Ok(outages)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::open::initialise;
    use crate::time::{HOUR, MINUTE};

    fn at(minutes: i64) -> Time {
        Time::EPOCH + MINUTE.times(minutes)
    }

    fn step(before: i64, after: i64, last_stored: Option<i64>) -> ClockEntry {
        ClockEntry::Step {
            before: at(before),
            after: at(after),
            last_stored: last_stored.map(at),
        }
    }

    fn skew(time: i64, minutes: i64) -> ClockEntry {
        ClockEntry::Skew {
            source: "plc".to_owned(),
            time: at(time),
            skew: MINUTE.times(minutes),
        }
    }

    fn log_of(entries: &[ClockEntry]) -> Connection {
        let mut connection = Connection::open_in_memory().unwrap();
        initialise(&mut connection, 4096).unwrap();
        for entry in entries {
            write(&connection, entry).unwrap();
        }
        connection
    }

    /// Which of the first four hours have an outage.
    fn hours_with_outage(entries: &[ClockEntry]) -> Vec<i64> {
        let connection = log_of(entries);
        let has_outage = |hour: &i64| {
            let start = at(60 * hour);
            let found = outages_of_hour(&connection, &(start..start + HOUR));
            !found.unwrap().is_empty()
        };
        (0..4).filter(has_outage).collect()
    }

    #[test]
    fn a_step_after_a_start_is_an_outage_unless_something_speaks_against_it() {
        let set = || step(35, 135, Some(30));
        let cases = [
            (vec![set()], vec![0, 1, 2]),
            (vec![step(35, 135, None)], vec![]),
            (vec![set(), step(140, 40, None)], vec![]),
            (vec![set(), step(900, 800, None)], vec![]),
            (vec![set(), step(900, 899, None)], vec![0, 1, 2]),
            (vec![set(), step(140, 150, None)], vec![0, 1]),
            (
                vec![skew(0, 7), skew(32, 107), set(), skew(136, 7)],
                vec![0, 1, 2],
            ),
            (vec![skew(0, 7), skew(32, 7), set(), skew(136, -93)], vec![]),
            // Our clock had been slow all along.
            (vec![skew(0, 100), set(), skew(136, 0)], vec![]),
        ];
        for (entries, hours) in cases {
            assert_eq!(hours_with_outage(&entries), hours, "{entries:?}");
        }
    }

    fn start(last_stored: i64) -> ClockEntry {
        ClockEntry::Start {
            last_stored: at(last_stored),
        }
    }

    fn dated(undated_since: i64, last_stored: i64, before: i64, after: i64) -> ClockEntry {
        ClockEntry::Dated {
            undated_since: at(undated_since),
            last_stored: at(last_stored),
            before: at(before),
            after: at(after),
        }
    }

    /// The true times of the minutes 30 and 40, at which the gateway starts in these tests.
    fn true_times(entries: &[ClockEntry]) -> [Time; 2] {
        let connection = log_of(entries);
        let outages = outages(&connection, &Time::ALWAYS).unwrap();
        [30, 40].map(|minute| {
            let correct = |time, outage| {
                let lags = Lags::read(&connection, outage).unwrap();
                lags.true_time(time).unwrap_or(time)
            };
            outages.iter().fold(at(minute), correct)
        })
    }

    #[test]
    fn the_sources_tell_at_which_of_two_starts_the_clock_fell_behind() {
        let cases = [
            // The box was off before the first, before the second, or before both.
            (vec![skew(31, 107), start(40), skew(41, 107)], [130, 140]),
            (vec![skew(31, 7), start(40), skew(41, 107)], [30, 140]),
            (vec![skew(31, 67), start(40), skew(41, 107)], [90, 140]),
            // One of the runs reached no source.
            (vec![start(40), skew(41, 107)], [130, 140]),
            (vec![skew(31, 107), start(40)], [130, 140]),
            (vec![skew(31, 7), start(40)], [30, 140]),
            // It was the source's clock that moved.
            (vec![skew(31, 7), skew(35, 107), start(40)], [30, 140]),
            (vec![skew(31, 57), start(40), skew(41, 157)], [30, 140]),
        ];
        for (runs, minutes) in cases {
            let entries = [
                vec![skew(0, 7), start(30)],
                runs,
                vec![step(45, 145, Some(40))],
            ]
            .concat();
            assert_eq!(true_times(&entries), minutes.map(at), "{entries:?}");
        }
        let without_sources = [start(30), start(40), step(45, 145, Some(40))];
        assert_eq!(true_times(&without_sources), [30, 140].map(at));
    }

    #[test]
    fn a_clock_that_was_set_between_two_runs_is_found_by_the_next_skew() {
        for (first, second, minutes) in [
            (107, 7, [130, 40]),
            (107, 107, [30, 40]),
            (7, -93, [30, 40]),
        ] {
            let entries = [
                skew(0, 7),
                start(30),
                skew(31, first),
                start(40),
                skew(150, second),
            ];
            assert_eq!(true_times(&entries), minutes.map(at), "{entries:?}");
        }
    }

    #[test]
    fn a_time_with_no_date_is_moved_as_its_gas_is() {
        let cases = [
            (vec![dated(30, 30, 45, 145)], [130, 140]),
            (vec![start(40), dated(30, 40, 45, 145)], [130, 140]),
            (vec![start(40), dated(40, 40, 45, 145)], [30, 140]),
            // The saved time was 5 min before the last stored one.
            (
                vec![dated(30, 30, 35, 30), step(45, 145, Some(30))],
                [125, 140],
            ),
        ];
        for (later, minutes) in cases {
            let entries = [vec![start(30)], later].concat();
            assert_eq!(true_times(&entries), minutes.map(at), "{entries:?}");
        }
    }

    #[test]
    fn many_starts_push_out_no_step() {
        let starts = (200..500).map(start);
        let entries: Vec<_> = [step(35, 135, Some(30))]
            .into_iter()
            .chain(starts)
            .collect();
        let connection = log_of(&entries);
        let count = connection.query_row("SELECT count(*) FROM clock_steps", [], |row| row.get(0));
        assert_eq!(count, Ok(MOST_STARTS + 1));
        assert_eq!(hours_with_outage(&entries), [0, 1, 2]);
    }
}
