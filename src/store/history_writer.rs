//! Appending history samples, and keeping them within their age and size.

use super::MeterId;
use super::breaks::{index_breaks, oldest_sample};
use super::bundles::{self, Bundles};
use super::samples::{BYTES_PER_SAMPLE, HistorySample};
use super::sql::as_values;
use super::steps::{self, KEY_LIFE, Numbers};
use crate::config::settings::HistorySettings;
use crate::time::{Millis, Time};
use rusqlite::{Connection, Result, params, params_from_iter};
use std::collections::{BTreeMap, HashMap};

/// One commit prunes this many bytes more than it adds, so that a lowered cap does not stall it.
const PRUNING_BUDGET: i64 = 8_000_000;
const WHOLE: i64 = BYTES_PER_SAMPLE as i64;

/// How much of what was past its limit has gone.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Pruned {
    All,
    /// The budget ran out, so the next commit must go on.
    Some,
}

struct Key {
    time: Time,
    numbers: Numbers,
}

/// What one time has gained.
#[derive(Default)]
struct Added {
    samples: i64,
    step_bytes: i64,
}

pub(super) struct HistoryWriter {
    bytes: i64,
    /// By meter.
    keys: HashMap<MeterId, Key>,
}

impl HistoryWriter {
    pub(super) fn count(connection: &Connection) -> Result<HistoryWriter> {
        index_breaks(connection);
        let sql = "SELECT coalesce(sum(samples * ? + step_bytes), 0) FROM history_times";
        Ok(HistoryWriter {
            bytes: connection.query_row(sql, [WHOLE], |row| row.get(0))?,
            keys: HashMap::new(),
        })
    }

    fn step(&self, meter: MeterId, time: Time, numbers: &Numbers) -> Option<Vec<u8>> {
        let key = self.keys.get(&meter)?;
        let age = (time - key.time).0;
        let fits = (1..=KEY_LIFE).contains(&age) && bundles::TIMES.contains(&time.0);
        let pays = steps::predicts(&key.numbers, numbers);
        (fits && pays).then(|| steps::encode(numbers, &key.numbers, age))
    }

    /// A time that a stepped clock repeats keeps one sample. Each comes with its meter's id.
    pub(super) fn append<'a>(
        &mut self,
        connection: &Connection,
        samples: impl Iterator<Item = Result<(MeterId, &'a HistorySample)>>,
        as_steps: bool,
    ) -> Result<()> {
        let mut insert = connection.prepare_cached(&format!(
            "INSERT OR IGNORE INTO history VALUES (?, ?{})",
            ", ?".repeat(steps::COUNT)
        ))?;
        let (mut added, mut steps) = (BTreeMap::<Time, Added>::new(), Bundles::default());
        for sample in samples {
            let (meter, sample) = sample?;
            let (time, numbers) = (sample.time, sample.numbers());
            let added = added.entry(time).or_default();
            if as_steps && let Some(step) = self.step(meter, time, &numbers) {
                steps.add(time.0, meter, &step);
                added.step_bytes += (step.len() + bundles::OVERHEAD) as i64;
                continue;
            }
            // SQLite stores NaN as NULL.
            let first = params![time, meter];
            let values = first.iter().copied().chain(as_values(&numbers));
            if insert.execute(params_from_iter(values))? == 1 {
                added.samples += 1;
                self.keys.insert(meter, Key { time, numbers });
            }
        }
        steps.append_to(connection, "history_steps")?;
        let mut count = connection.prepare_cached(
            "INSERT INTO history_times VALUES (?1, ?2, ?3)
             ON CONFLICT DO UPDATE SET samples = samples + ?2, step_bytes = step_bytes + ?3",
        )?;
        for (time, added) in added {
            count.execute(params![time, added.samples, added.step_bytes])?;
            self.bytes += added.samples * WHOLE + added.step_bytes;
        }
        Ok(())
    }

    /// Drops the samples up to a time, and returns how many rows went. Keys that may be needed stay, unlisted.
    fn drop_until(&mut self, connection: &Connection, last: Time) -> Result<u64> {
        let run = |sql, until: i64| connection.prepare_cached(sql)?.execute([until]);
        let size =
            "SELECT coalesce(sum(samples * ? + step_bytes), 0) FROM history_times WHERE time <= ?";
        let mut size = connection.prepare_cached(size)?;
        self.bytes -= size.query_row(params![WHOLE, last], |row| row.get::<_, i64>(0))?;
        run("DELETE FROM history_times WHERE time <= ?", last.0)?;
        let steps = run(
            "DELETE FROM history_steps WHERE id < ?",
            bundles::first_id(last.0 + 1),
        )?;
        let mut any = connection.prepare_cached("SELECT 1 FROM history_steps")?;
        let unneeded = if any.exists([])? {
            last - Millis(KEY_LIFE)
        } else {
            last
        };
        self.keys.retain(|_, key| key.time > unneeded);
        Ok((steps + run("DELETE FROM history WHERE time <= ?", unneeded.0)?) as u64)
    }

    pub(super) fn drop_oldest(&mut self, connection: &Connection) -> Result<u64> {
        match oldest_sample(connection)? {
            Some(oldest) => self.drop_until(connection, oldest),
            None => Ok(0),
        }
    }

    /// Drops the oldest samples that are past the age or the size.
    pub(super) fn prune(
        &mut self,
        connection: &Connection,
        limits: &HistorySettings,
        now: Time,
        added: usize,
    ) -> Result<Pruned> {
        let oldest_kept = now - limits.max_age;
        let least = self.bytes - PRUNING_BUDGET - added as i64 * WHOLE;
        let mut left = self.bytes;
        let mut last = None;
        let mut pruned = Pruned::All;
        let mut select = connection.prepare_cached(
            "SELECT time, samples * ? + step_bytes FROM history_times ORDER BY time",
        )?;
        let mut oldest_first = select.query([WHOLE])?;
        while let Some(row) = oldest_first.next()? {
            let time: Time = row.get(0)?;
            if time >= oldest_kept && left <= limits.max_bytes as i64 {
                break;
            }
            if left <= least {
                pruned = Pruned::Some;
                break;
            }
            left -= row.get::<_, i64>(1)?;
            last = Some(time);
        }
        drop(oldest_first);
        if let Some(last) = last {
            self.drop_until(connection, last)?;
        }
        Ok(pruned)
    }
}
