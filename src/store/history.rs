//! Reading history samples.

use super::batch::HistorySample;
use super::open::format_version;
use super::outbox::FullSample;
use super::steps::{self, Numbers};
use super::{bundles, rows};
use crate::meter::outputs::HISTORY_COLUMNS;
use crate::meter::supplement::PartTotals;
use rusqlite::{Connection, OptionalExtension, Result, Row, params};

/// What a whole sample costs on disk at most, with its share of the pages and of `history_times`.
pub const BYTES_PER_SAMPLE: u64 = 180;

impl FullSample {
    pub(super) fn numbers(&self) -> Numbers {
        let mut numbers = [f64::NAN; steps::COUNT];
        numbers[0] = self.main.status.into();
        numbers[1..=HISTORY_COLUMNS].copy_from_slice(&self.main.values);
        let later = [self.water_cut, self.energy_by_mass]
            .into_iter()
            .chain(self.totals.0);
        for (number, known) in numbers[1 + HISTORY_COLUMNS..].iter_mut().zip(later) {
            *number = known.unwrap_or(f64::NAN);
        }
        numbers
    }

    fn from_numbers(time: i64, numbers: Numbers) -> FullSample {
        let [
            status,
            values @ ..,
            water_cut,
            energy_by_mass,
            condensate,
            water,
            energy,
        ] = numbers;
        let known = |number: f64| (!number.is_nan()).then_some(number);
        FullSample {
            main: HistorySample {
                time,
                status: status as u32,
                values,
            },
            water_cut: known(water_cut),
            energy_by_mass: known(energy_by_mass),
            totals: PartTotals([condensate, water, energy].map(known)),
        }
    }
}

/// Those of a row of `history`, whose `status` is at `first`.
fn numbers_in(row: &Row, first: usize) -> Result<Numbers> {
    let mut numbers = [f64::NAN; steps::COUNT];
    for (place, number) in numbers.iter_mut().enumerate() {
        *number = rows::later_column(row, first + place)?.unwrap_or(f64::NAN);
    }
    Ok(numbers)
}

/// Decodes one meter's steps, and keeps the last key.
struct Decoder<'a> {
    connection: &'a Connection,
    meter: i64,
    key_time: Option<i64>,
    key: Option<Numbers>,
}

impl Decoder<'_> {
    fn decode(&mut self, time: i64, bundle: &[u8]) -> Result<Option<Numbers>> {
        let Some(step) = bundles::entries(bundle, self.meter).next() else {
            return Ok(None);
        };
        let key_time = steps::age(step).map(|age| time - age);
        if key_time != self.key_time {
            let sql = "SELECT * FROM history WHERE time = ? AND meter = ?";
            let mut select = self.connection.prepare_cached(sql)?;
            let key = select.query_row(params![key_time, self.meter], |row| numbers_in(row, 2));
            self.key = key.optional()?;
            self.key_time = key_time;
        }
        Ok(self.key.as_ref().and_then(|key| steps::decode(step, key)))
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
    let bundle = match format_version(connection)? {
        1 => "NULL".to_owned(),
        _ => format!(
            "(SELECT entries FROM history_steps WHERE id = times.time * {} + {})",
            bundles::SPAN,
            bundles::id(0, id)
        ),
    };
    let mut select = connection.prepare_cached(&format!(
        "SELECT times.time, {bundle}, history.* FROM history_times AS times \
         LEFT JOIN history ON history.time = times.time AND meter = ? \
         WHERE times.time BETWEEN ? AND ? ORDER BY times.time {}",
        if backward { "DESC" } else { "ASC" }
    ))?;
    let mut decoder = Decoder {
        connection,
        meter: id,
        key_time: None,
        key: None,
    };
    let (mut rows, mut samples) = (select.query([id, first, last])?, Vec::new());
    while samples.len() < limit
        && let Some(row) = rows.next()?
    {
        let time = row.get(0)?;
        let is_whole = row.get::<_, Option<i64>>(2)?.is_some();
        let numbers = match row.get_ref(1)?.as_blob() {
            _ if is_whole => Some(numbers_in(row, 4)?),
            Ok(bundle) => decoder.decode(time, bundle)?,
            Err(_) => None,
        };
        samples.extend(numbers.map(|numbers| FullSample::from_numbers(time, numbers)));
    }
    Ok(samples)
}
