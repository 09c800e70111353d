//! The queue of closed hours with a gap that their source has not been asked about.

use super::MeterId;
use super::open::format_version;
use crate::accounting::{PeriodKind, Record};
use crate::time::{DAY, HOUR, Millis, Time, pieces};
use rusqlite::{Connection, Result, Row, params};
use std::ops::Range;

/// An hour waits for no longer, which bounds the queue. An older gap is left to `recalc --file`.
pub(crate) const LONGEST_WAIT: Millis = DAY.times(31);

/// One seek for each meter, however long the queue is.
const WAITING_METERS: &str =
    "SELECT id, name, removed, (SELECT min(start) FROM open_gaps WHERE meter = id) AS oldest
    FROM meters WHERE oldest NOT NULL ORDER BY oldest, id";

/// A meter that has hours in the queue.
#[derive(Clone)]
pub(crate) struct WaitingMeter {
    pub id: MeterId,
    pub name: String,
    pub is_removed: bool,
    /// The start of its oldest hour.
    pub oldest: Time,
}

/// The record of a long outage stands for many hours.
fn add_hours(connection: &Connection, meter: MeterId, span: Range<Time>, now: Time) -> Result<()> {
    let mut insert = connection.prepare_cached("INSERT OR IGNORE INTO open_gaps VALUES (?, ?)")?;
    for hour in pieces(span, HOUR).filter(|hour| hour.end > now - LONGEST_WAIT) {
        insert.execute(params![hour.start, meter])?;
    }
    Ok(())
}

pub(super) fn note(connection: &Connection, meter: MeterId, record: &Record) -> Result<()> {
    if record.kind == PeriodKind::Hourly && record.has_gap() {
        add_hours(connection, meter, record.span(), record.end)?;
    }
    Ok(())
}

/// Queues the hours that have closed while the clock ran on a saved time, whether they have a gap or not.
pub(super) fn note_misdated(connection: &Connection, span: &Range<Time>) -> Result<()> {
    let sql = "INSERT OR IGNORE INTO open_gaps SELECT start, meter FROM meters CROSS JOIN records
        WHERE NOT removed AND meter = meters.id AND kind = 'hourly' AND start < ?2 AND sequence > coalesce(
            (SELECT sequence FROM records WHERE meter = meters.id AND kind = 'hourly' AND end <= ?1 ORDER BY sequence DESC LIMIT 1), -1)";
    connection.execute(sql, [span.start, span.end]).map(drop)
}

/// Format 2 queued a long outage as one hour, and no hour in which the clock was untrusted.
pub(super) fn recover(connection: &Connection) -> Result<()> {
    let latest = "SELECT max(accounted_until) FROM totals";
    let Some(now) = connection.query_row(latest, [], |row| row.get::<_, Option<Time>>(0))? else {
        return Ok(());
    };
    let mut select = connection.prepare(
        "SELECT meter, start, end FROM records WHERE kind = 'hourly' AND end > ? AND gap_time >= 1
         AND (end - start > ? OR flags LIKE '%clock_untrusted%')",
    )?;
    let mut records = select.query(params![now - LONGEST_WAIT, HOUR.0])?;
    while let Some(record) = records.next()? {
        let (meter, start, end) = record.try_into()?;
        add_hours(connection, meter, start..end, now)?;
    }
    Ok(())
}

/// The one that has waited longest comes first.
pub(crate) fn waiting_meters(connection: &Connection) -> Result<Vec<WaitingMeter>> {
    // The gateway's first commit migrates it.
    if format_version(connection)? < 3 {
        return Ok(Vec::new());
    }
    let meter = |row: &Row| {
        Ok(WaitingMeter {
            id: row.get(0)?,
            name: row.get(1)?,
            is_removed: row.get(2)?,
            oldest: row.get(3)?,
        })
    };
    let mut select = connection.prepare_cached(WAITING_METERS)?;
    select.query_map([], meter)?.collect()
}

/// The starts of a meter's hours in the queue that lie before a time, oldest first.
pub(crate) fn starts(connection: &Connection, meter: MeterId, before: Time) -> Result<Vec<Time>> {
    let sql = "SELECT start FROM open_gaps WHERE meter = ? AND start < ? ORDER BY start";
    let mut select = connection.prepare_cached(sql)?;
    select
        .query_map(params![meter, before], |row| row.get(0))?
        .collect()
}

/// Takes a meter's hours that start within a span off the queue, and returns how many they were.
pub(crate) fn close(
    connection: &Connection,
    meter: MeterId,
    starts: &Range<Time>,
) -> Result<usize> {
    let sql = "DELETE FROM open_gaps WHERE meter = ? AND start >= ? AND start < ?";
    let mut delete = connection.prepare_cached(sql)?;
    delete.execute(params![meter, starts.start, starts.end])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::meters::find_or_add;
    use crate::store::open::initialise;
    use rusqlite::StatementStatus;

    fn queue_of(meters: usize, length: Millis) -> Connection {
        let mut connection = Connection::open_in_memory().unwrap();
        initialise(&mut connection, 4096).unwrap();
        let end = Time::EPOCH + length;
        for number in 0..meters {
            let meter = find_or_add(&connection, &format!("W{number}")).unwrap();
            add_hours(&connection, meter, Time::EPOCH..end, end).unwrap();
        }
        connection
    }

    #[test]
    fn a_look_at_the_queue_takes_no_more_steps_after_a_month_than_after_two_hours() {
        let [short, long] = [HOUR.times(2), DAY.times(30)].map(|length| {
            let connection = queue_of(20, length);
            assert_eq!(waiting_meters(&connection).unwrap().len(), 20);
            let select = connection.prepare_cached(WAITING_METERS).unwrap();
            select.get_status(StatementStatus::VmStep)
        });
        assert!(short > 0);
        assert_eq!(long, short);
    }

    #[test]
    fn an_earlier_releases_long_outage_is_queued_hour_by_hour() {
        let connection = queue_of(1, Millis::ZERO);
        let end = DAY.times(10).0;
        let outage = format!(
            "INSERT INTO records (meter, kind, sequence, start, end, flags, configs, gap_time)
             VALUES (1, 'hourly', 2, 0, {end}, '', '', 864000);
             INSERT INTO totals (meter, gas_mass, liquid_mass, accounted_until) VALUES (1, 0, 0, {end})"
        );
        connection.execute_batch(&outage).unwrap();
        recover(&connection).unwrap();
        assert_eq!(
            starts(&connection, MeterId(1), Time::MAX).unwrap().len(),
            240
        );
    }

    #[test]
    fn only_the_last_31_days_of_a_long_outage_are_queued() {
        let starts = starts(&queue_of(1, DAY.times(100)), MeterId(1), Time::MAX).unwrap();
        assert_eq!(starts.len(), 31 * 24);
        assert_eq!(starts[0], Time::EPOCH + DAY.times(69));
    }
}
