//! What the audit log knows of the time between a meter's history samples.

use super::roster::by_key;
use crate::units::{Dimension, parse_quantity};
use rusqlite::{Connection, OptionalExtension, Result, params};
use std::time::Duration;

/// The entries of the audit log that [`Breaks`] are made of.
const BREAK_ENTRIES: &str = "(event IN ('start', 'meter_added') \
    OR (event = 'site_changed' AND subject = 'history.interval') \
    OR (event = 'operator_action' AND subject = 'ResetTotals'))";
/// Of a site that does not set `history.interval`.
const DEFAULT_INTERVAL: Duration = Duration::from_secs(10);

/// Spares each read a pass through the whole audit log. It is no part of the format: every version works with it or
/// without it, so a disk that cannot take it stops nothing.
pub(super) fn index_breaks(connection: &Connection) {
    let _ = connection.execute_batch(&format!(
        "CREATE INDEX IF NOT EXISTS audit_breaks ON audit (meter, time) WHERE {BREAK_ENTRIES}"
    ));
}

/// The lists are in the order of time.
#[derive(Default)]
pub(crate) struct Breaks {
    /// When the gateway started, the meter was added, or the history's interval changed.
    interruptions: Vec<i64>,
    resets: Vec<i64>,
    earlier_intervals: Vec<EarlierInterval>,
    interval: Duration,
}

struct EarlierInterval {
    until: i64,
    interval: Duration,
}

impl Breaks {
    /// Those since the oldest sample that is kept.
    pub(crate) fn read(connection: &Connection, meter: &str) -> Result<Breaks> {
        let site: Option<String> = connection
            .query_row(
                "SELECT settings FROM configs WHERE id = 'site'",
                [],
                |row| row.get(0),
            )
            .optional()?;
        let site = site.unwrap_or_default();
        let mut breaks = Breaks {
            interval: written_interval(by_key(&site).get("history.interval").unwrap_or(&"")),
            ..Breaks::default()
        };
        let mut select = connection.prepare(&format!(
            "SELECT time, event, old FROM audit WHERE {BREAK_ENTRIES} AND meter IN ('', ?) AND time >= ? ORDER BY time, id"
        ))?;
        let mut entries = select.query(params![meter, oldest_sample(connection)?])?;
        while let Some(entry) = entries.next()? {
            let time = entry.get("time")?;
            match entry.get::<_, String>("event")?.as_str() {
                "operator_action" => breaks.resets.push(time),
                "site_changed" => {
                    let interval = written_interval(&entry.get::<_, String>("old")?);
                    breaks.earlier_intervals.push(EarlierInterval {
                        until: time,
                        interval,
                    });
                    breaks.interruptions.push(time);
                }
                _ => breaks.interruptions.push(time),
            }
        }
        Ok(breaks)
    }

    /// The history's interval at a time. It is zero while history was off.
    pub(crate) fn interval_at(&self, time: i64) -> Duration {
        let place = self
            .earlier_intervals
            .partition_point(|earlier| earlier.until <= time);
        self.earlier_intervals
            .get(place)
            .map_or(self.interval, |earlier| earlier.interval)
    }

    pub(crate) fn has_interruption(&self, after: i64, until: i64) -> bool {
        any_between(&self.interruptions, after, until)
    }

    pub(crate) fn has_reset(&self, after: i64, until: i64) -> bool {
        any_between(&self.resets, after, until)
    }
}

fn any_between(times: &[i64], after: i64, until: i64) -> bool {
    let place = times.partition_point(|time| *time <= after);
    times.get(place).is_some_and(|time| *time <= until)
}

/// `history.interval` as the config had it. One that makes no sense counts as off, which vouches for nothing.
fn written_interval(text: &str) -> Duration {
    const LONGEST: f64 = 86_400.0;
    if text.is_empty() {
        return DEFAULT_INTERVAL;
    }
    match parse_quantity(text, Dimension::Time, 0.0) {
        Ok(seconds) if (0.0..=LONGEST).contains(&seconds) => Duration::from_secs_f64(seconds),
        _ => Duration::ZERO,
    }
}

pub(super) fn oldest_sample(connection: &Connection) -> Result<Option<i64>> {
    connection
        .prepare_cached("SELECT min(time) FROM history_times")?
        .query_row([], |row| row.get(0))
}
