//! History samples: appending, pruning and reading, and the breaks between them.

use super::batch::HistorySample;
use super::outbox::FullSample;
use super::roster::by_key;
use super::rows::{self, as_values};
use crate::config::settings::HistorySettings;
use crate::meter::outputs::HISTORY_COLUMNS;
use crate::units::{Dimension, parse_quantity};
use rusqlite::{Connection, OptionalExtension, Result, ToSql, params, params_from_iter};
use std::collections::BTreeMap;
use std::time::Duration;

/// What a sample costs on disk at most, with its share of the pages and of `history_times`.
pub const BYTES_PER_SAMPLE: u64 = 160;
/// One commit prunes this many samples more than it adds, so that a lowered cap does not stall it.
const PRUNING_BUDGET: i64 = 50_000;
/// The entries of the audit log that [`Breaks`] are made of.
const BREAK_ENTRIES: &str = "(event IN ('start', 'meter_added') \
    OR (event = 'site_changed' AND subject = 'history.interval') \
    OR (event = 'operator_action' AND subject = 'ResetTotals'))";
/// Of a site that does not set `history.interval`.
const DEFAULT_INTERVAL: Duration = Duration::from_secs(10);

/// How many samples are stored.
pub(super) struct Stock(i64);

impl Stock {
    pub(super) fn count(connection: &Connection) -> Result<Stock> {
        index_breaks(connection);
        connection.query_row(
            "SELECT coalesce(sum(samples), 0) FROM history_times",
            [],
            |row| row.get(0).map(Stock),
        )
    }

    /// A time that a stepped clock repeats keeps its first sample.
    pub(super) fn append<'a>(
        &mut self,
        connection: &Connection,
        samples: impl Iterator<Item = Result<(i64, &'a FullSample)>>,
    ) -> Result<()> {
        let mut insert = connection.prepare_cached(
            "INSERT OR IGNORE INTO history VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)")?;
        let mut added = BTreeMap::<i64, i64>::new();
        for sample in samples {
            let (
                meter,
                FullSample {
                    main,
                    water_cut,
                    totals,
                },
            ) = sample?;
            let first = params![main.time, meter, main.status];
            // SQLite stores NaN as NULL.
            let values = first
                .iter()
                .copied()
                .chain(as_values(&main.values))
                .chain([water_cut as &dyn ToSql])
                .chain(as_values(&totals.0));
            *added.entry(main.time).or_default() +=
                insert.execute(params_from_iter(values))? as i64;
        }
        let mut count = connection.prepare_cached(
            "INSERT INTO history_times VALUES (?1, ?2) ON CONFLICT DO UPDATE SET samples = samples + ?2",
        )?;
        self.0 += added.values().sum::<i64>();
        added
            .into_iter()
            .try_for_each(|time_and_rows| count.execute(time_and_rows).map(drop))
    }

    pub(super) fn oldest(connection: &Connection) -> Result<Option<i64>> {
        connection
            .prepare_cached("SELECT min(time) FROM history_times")?
            .query_row([], |row| row.get(0))
    }

    /// Drops the samples of the oldest time, and returns how many there were.
    pub(super) fn drop_oldest(&mut self, connection: &Connection) -> Result<u64> {
        let oldest = Stock::oldest(connection)?;
        connection
            .prepare_cached("DELETE FROM history_times WHERE time = ?")?
            .execute([oldest])?;
        let dropped = connection
            .prepare_cached("DELETE FROM history WHERE time <= ?")?
            .execute([oldest])?;
        self.0 -= dropped as i64;
        Ok(dropped as u64)
    }

    /// Drops the oldest samples that are past the age or the size.
    pub(super) fn prune(
        &mut self,
        connection: &Connection,
        limits: &HistorySettings,
        now: i64,
        added: usize,
    ) -> Result<()> {
        let (oldest_kept, most) = (
            now - limits.max_age.as_millis() as i64,
            (limits.max_bytes / BYTES_PER_SAMPLE) as i64,
        );
        let (least, mut last) = (self.0 - PRUNING_BUDGET - added as i64, None);
        let mut oldest =
            connection.prepare_cached("SELECT time, samples FROM history_times ORDER BY time")?;
        for row in oldest.query_map([], |row| <(i64, i64)>::try_from(row))? {
            let (time, samples) = row?;
            if (time >= oldest_kept && self.0 <= most) || self.0 <= least {
                break;
            }
            (self.0, last) = (self.0 - samples, Some(time));
        }
        if let Some(last) = last {
            connection.execute("DELETE FROM history WHERE time <= ?", [last])?;
            connection.execute("DELETE FROM history_times WHERE time <= ?", [last])?;
        }
        Ok(())
    }
}

/// Up to `limit` of a meter's samples from `first` to `last`, both included. With `backward`, the newest come first.
pub fn samples(
    connection: &Connection,
    meter: &str,
    (first, last): (i64, i64),
    backward: bool,
    limit: usize,
) -> Result<Vec<HistorySample>> {
    let samples = full_samples(connection, meter, (first, last), backward, limit)?;
    Ok(samples.into_iter().map(|sample| sample.main).collect())
}

/// [`samples`], with the outputs that a [`HistorySample`] has no place for.
pub(crate) fn full_samples(
    connection: &Connection,
    meter: &str,
    (first, last): (i64, i64),
    backward: bool,
    limit: usize,
) -> Result<Vec<FullSample>> {
    let Some(id) = rows::find_meter(connection, meter)? else {
        return Ok(Vec::new());
    };
    let mut statement = connection.prepare_cached(&format!(
        "SELECT history.* FROM history_times AS times CROSS JOIN history ON history.time = times.time AND meter = ? \
         WHERE times.time BETWEEN ? AND ? ORDER BY times.time {} LIMIT ?",
        if backward { "DESC" } else { "ASC" }
    ))?;
    let sample = |row: &rusqlite::Row| {
        let mut values = [f64::NAN; HISTORY_COLUMNS];
        for (index, value) in values.iter_mut().enumerate() {
            *value = row.get::<_, Option<f64>>(3 + index)?.unwrap_or(f64::NAN);
        }
        Ok(FullSample {
            main: HistorySample {
                time: row.get(0)?,
                status: row.get(2)?,
                values,
            },
            water_cut: rows::later_column(row, 3 + HISTORY_COLUMNS)?,
            totals: rows::supplement(row, 4 + HISTORY_COLUMNS)?,
        })
    };
    statement
        .query_map(params![id, first, last, limit as i64], sample)?
        .collect()
}

/// Spares each read a pass through the whole audit log. It is no part of the format: every version works with it or
/// without it, so a disk that cannot take it stops nothing.
fn index_breaks(connection: &Connection) {
    let _ = connection.execute_batch(&format!(
        "CREATE INDEX IF NOT EXISTS audit_breaks ON audit (meter, time) WHERE {BREAK_ENTRIES}"
    ));
}

/// What the audit log knows of the time between a meter's samples. The lists are in the order of time.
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
        let mut entries = select.query(params![meter, Stock::oldest(connection)?])?;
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
