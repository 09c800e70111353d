//! What is known of the time between a meter's history samples.

use super::actions::Actions;
use super::configs::by_key;
use super::{meters, timeline};
use crate::time::Time;
use crate::units::{Dimension, parse_quantity};
use rusqlite::{Connection, OptionalExtension, Result};
use std::time::Duration;

/// The entries of the audit log that break every meter's history.
const BREAK_ENTRIES: &str =
    "(event = 'start' OR (event = 'site_changed' AND subject = 'history.interval'))";
/// Of a site that does not set `history.interval`.
const DEFAULT_INTERVAL: Duration = Duration::from_secs(10);

/// Spares each read a pass through the whole audit log. It is no part of the format: every version works with it or
/// without it, so a disk that cannot take it stops nothing.
pub(super) fn index_breaks(connection: &Connection) {
    let sql = format!(
        "DROP INDEX IF EXISTS audit_breaks;
         CREATE INDEX IF NOT EXISTS audit_site_breaks ON audit (time) WHERE {BREAK_ENTRIES}"
    );
    if let Err(error) = connection.execute_batch(&sql) {
        tracing::debug!("history is read without its index of the audit log: {error}");
    }
}

/// The lists are in the order of time.
#[derive(Default)]
pub(crate) struct Breaks {
    /// When the gateway started, the meter was added, or the history's interval changed.
    interruptions: Vec<Time>,
    resets: Vec<Time>,
    earlier_intervals: Vec<EarlierInterval>,
    interval: Duration,
}

struct EarlierInterval {
    until: Time,
    interval: Duration,
}

impl Breaks {
    /// It has at least those since the oldest sample that is kept.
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
            "SELECT time, event, old FROM audit WHERE {BREAK_ENTRIES} AND time >= ? ORDER BY time, id"
        ))?;
        let mut entries = select.query([oldest_sample(connection)?])?;
        while let Some(entry) = entries.next()? {
            let time = entry.get("time")?;
            breaks.interruptions.push(time);
            if entry.get::<_, String>("event")? == "site_changed" {
                breaks.earlier_intervals.push(EarlierInterval {
                    until: time,
                    interval: written_interval(&entry.get::<_, String>("old")?),
                });
            }
        }
        if let Some(meter) = meters::find(connection, meter)? {
            let mut is_configured = false;
            for version in timeline::stored_versions(connection, meter)? {
                if !is_configured {
                    breaks.interruptions.push(version.since);
                }
                is_configured = version.settings.is_some();
            }
            breaks.resets = Actions::read(connection, meter)?.resets().collect();
        }
        breaks.interruptions.sort();
        breaks.resets.sort();
        Ok(breaks)
    }

    /// The history's interval at a time. It is zero while history was off.
    pub(crate) fn interval_at(&self, time: Time) -> Duration {
        let place = self
            .earlier_intervals
            .partition_point(|earlier| earlier.until <= time);
        self.earlier_intervals
            .get(place)
            .map_or(self.interval, |earlier| earlier.interval)
    }

    pub(crate) fn has_interruption(&self, after: Time, until: Time) -> bool {
        any_between(&self.interruptions, after, until)
    }

    pub(crate) fn has_reset(&self, after: Time, until: Time) -> bool {
        any_between(&self.resets, after, until)
    }
}

fn any_between(times: &[Time], after: Time, until: Time) -> bool {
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

pub(super) fn oldest_sample(connection: &Connection) -> Result<Option<Time>> {
    connection
        .prepare_cached("SELECT min(time) FROM history_times")?
        .query_row([], |row| row.get(0))
}
