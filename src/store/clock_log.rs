//! The steps of our clock, and how the sources' clocks stood against it. They tell an outage from a wrong clock.

use super::gaps;
use super::open::format_version;
use crate::time::{DAY, Millis, Time};
use rusqlite::{Connection, OptionalExtension, Result, Row, params};
use std::ops::Range;

const MOST_STEPS: i64 = 10_000;
/// Of each source.
const MOST_SKEWS: i64 = 1000;
/// A later step back says nothing of a step forward.
const UNDONE_WITHIN: Millis = DAY.times(31);

#[derive(Clone, Debug)]
pub(crate) enum ClockEntry {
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

/// The box was off, started on the time that it had saved, and was then set right.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Outage {
    id: i64,
    /// From the last stored time to the step. What was metered in it really flowed later.
    pub misdated: Range<Time>,
    /// What the clock was set to.
    pub end: Time,
}

impl Outage {
    pub(crate) fn step(&self) -> Millis {
        self.end - self.misdated.end
    }
}

pub(super) fn write(connection: &Connection, entry: &ClockEntry) -> Result<()> {
    match entry {
        ClockEntry::Step {
            before,
            after,
            last_stored,
        } => {
            let mut insert =
                connection.prepare("INSERT INTO clock_steps VALUES (NULL, ?, ?, ?)")?;
            let id = insert.insert(params![before, after, last_stored])?;
            connection.execute("DELETE FROM clock_steps WHERE id <= ?", [id - MOST_STEPS])?;
            if let Some(last_stored) = last_stored {
                gaps::note_misdated(connection, &(*last_stored..*before))?;
            }
        }
        ClockEntry::Skew { source, time, skew } => {
            let insert = "INSERT INTO source_skews VALUES (NULL, ?, ?, ?)";
            connection.execute(insert, params![source, time, skew.0])?;
            connection.execute(
                "DELETE FROM source_skews WHERE source = ?1
                 AND id <= (SELECT id FROM source_skews WHERE source = ?1 ORDER BY id DESC LIMIT 1 OFFSET ?2)",
                params![source, MOST_SKEWS],
            )?;
        }
    }
    Ok(())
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
        "SELECT 1 FROM clock_steps WHERE id > ?1 AND after < before AND before < ?2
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
         WHERE last_stored NOT NULL AND after > ? AND last_stored < ? ORDER BY after",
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
        "SELECT id FROM clock_steps WHERE max(before, after) > ? AND min(before, after) < ?",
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

    /// Which of the first four hours have an outage.
    fn hours_with_outage(entries: &[ClockEntry]) -> Vec<i64> {
        let mut connection = Connection::open_in_memory().unwrap();
        initialise(&mut connection, 4096).unwrap();
        for entry in entries {
            write(&connection, entry).unwrap();
        }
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
}
