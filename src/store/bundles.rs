//! Tables in which one row holds the entries of eight meters at one time, since a row costs 15 bytes.
//!
//! A row's id is the time, times 65,536, plus the meter's id over eight. So rows are appended in order, and
//! fill their pages. Each entry follows a little-endian u16: the meter's place times 8,192, plus its length.

use super::MeterId;
use rusqlite::{Connection, Result, params};
use std::collections::BTreeMap;
use std::ops::RangeInclusive;

const METERS: i64 = 8;
/// Ids of one time.
pub(super) const SPAN: i64 = 1 << 16;
const LENGTH_BITS: u16 = 13;
/// What an entry costs beside its bytes: its header, and its share of the row and of the page.
pub(super) const OVERHEAD: usize = 7;

/// Times beyond these have no id.
pub(super) const TIMES: RangeInclusive<i64> = i64::MIN / SPAN + 1..=i64::MAX / SPAN - 1;

/// `time` is in the table's own unit: milliseconds, or minutes.
pub(super) fn id(time: i64, meter: MeterId) -> i64 {
    time.clamp(*TIMES.start(), *TIMES.end()) * SPAN + meter.0 / METERS % SPAN
}

/// The lowest id of a time.
pub(super) fn first_id(time: i64) -> i64 {
    id(time, MeterId(0))
}

/// Entries that wait to be written.
#[derive(Default)]
pub(super) struct Bundles(BTreeMap<i64, Vec<u8>>);

impl Bundles {
    pub(super) fn add(&mut self, time: i64, meter: MeterId, entry: &[u8]) {
        let bundle = self.0.entry(id(time, meter)).or_default();
        let header = ((meter.0 % METERS) as u16) << LENGTH_BITS | entry.len() as u16;
        bundle.extend(header.to_le_bytes());
        bundle.extend(entry);
    }

    /// Adds to what the rows already hold.
    pub(super) fn append_to(self, connection: &Connection, table: &str) -> Result<()> {
        let mut insert = connection.prepare_cached(&format!(
            "INSERT INTO {table} VALUES (?, ?) ON CONFLICT DO UPDATE SET entries = CAST(entries || excluded.entries AS BLOB)"
        ))?;
        for (id, entries) in self.0 {
            insert.execute(params![id, entries])?;
        }
        Ok(())
    }
}

/// One meter's entries in a row, up to any damage.
pub(super) fn entries(mut bundle: &[u8], meter: MeterId) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        loop {
            let header = u16::from_le_bytes(bundle.split_off(..2)?.try_into().ok()?);
            let entry = bundle.split_off(..usize::from(header % (1 << LENGTH_BITS)))?;
            if i64::from(header >> LENGTH_BITS) == meter.0 % METERS {
                return Some(entry);
            }
        }
    })
}
