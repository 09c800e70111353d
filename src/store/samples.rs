//! History samples: a meter's outputs at one time, and reading them back.

use super::open::format_version;
use super::steps::{self, Numbers};
use super::{MeterId, bundles, meters, sql};
use crate::accounting::{Sum, Totals};
use crate::meter::reading::Reading;
use crate::outputs::{HISTORY_COLUMNS, OUTPUTS, Output};
use crate::time::Time;
use rusqlite::{Connection, OptionalExtension, Result, Row, params};
use std::ops::RangeInclusive;

/// What a whole sample costs on disk at most, with its share of the pages and of `history_times`.
pub(crate) const BYTES_PER_SAMPLE: u64 = 180;

// The places of the values that format 2 added.
const WATER_CUT: usize = HISTORY_COLUMNS;
const ENERGY_BY_MASS: usize = WATER_CUT + 1;
const FIRST_LATER_TOTAL: usize = ENERGY_BY_MASS + 1;
const LATER_TOTALS: [Sum; 3] = [Sum::CondensateMass, Sum::WaterMass, Sum::GasEnergy];

#[derive(Clone, Copy, Debug)]
pub(crate) struct HistorySample {
    pub time: Time,
    /// The reading's OPC UA status code.
    pub status: u32,
    /// The columns of `history` after `status`, in SI. NaN is none.
    pub values: [f64; steps::COUNT - 1],
}

impl HistorySample {
    /// `values` may stop short.
    pub(crate) fn from_values(time: Time, status: u32, values: &[f64]) -> HistorySample {
        let values = std::array::from_fn(|place| values.get(place).copied().unwrap_or(f64::NAN));
        HistorySample {
            time,
            status,
            values,
        }
    }

    pub(crate) fn new(
        time: Time,
        status: u32,
        reading: &Reading,
        totals: &Totals,
    ) -> HistorySample {
        let mut sample = HistorySample::from_values(time, status, &[]);
        let mut set =
            |place: usize, value: Option<f64>| sample.values[place] = value.unwrap_or(f64::NAN);
        for output in OUTPUTS {
            if let Some(place) = output.history {
                set(place, output.value(reading, Some(totals)));
            }
        }
        set(WATER_CUT, reading.water_cut);
        set(ENERGY_BY_MASS, reading.heating_value.map(|it| it.by_mass));
        for (place, sum) in (FIRST_LATER_TOTAL..).zip(LATER_TOTALS) {
            set(place, totals.get(sum));
        }
        sample
    }

    /// The SI value of an output that has a history.
    pub(crate) fn value(&self, output: &Output) -> Option<f64> {
        let stored = |place: usize| Some(self.values[place]).filter(|value| value.is_finite());
        if let Some(place) = output.history {
            return stored(place);
        }
        if output.is_total() {
            let place = LATER_TOTALS.iter().position(|sum| output.sum == Some(*sum));
            return stored(FIRST_LATER_TOTAL + place?);
        }
        let flow = |name| self.value(Output::named(name)?);
        match output.sum? {
            Sum::CondensateMass => Some(flow("liquid_mass_flow")? * (1.0 - stored(WATER_CUT)?)),
            Sum::WaterMass => Some(flow("liquid_mass_flow")? * stored(WATER_CUT)?),
            Sum::GasEnergy => Some(flow("gas_mass_flow")? * stored(ENERGY_BY_MASS)?),
            _ => None,
        }
    }

    pub(super) fn numbers(&self) -> Numbers {
        let mut numbers = [self.status.into(); steps::COUNT];
        numbers[1..].copy_from_slice(&self.values);
        numbers
    }
}

/// Those of a row of `history`, whose `status` is at `first`.
fn numbers_in(row: &Row, first: usize) -> Result<Numbers> {
    let mut numbers = [f64::NAN; steps::COUNT];
    for (place, number) in numbers.iter_mut().enumerate() {
        *number = sql::later_column(row, first + place)?.unwrap_or(f64::NAN);
    }
    Ok(numbers)
}

/// Decodes one meter's steps, and keeps the last key.
struct Decoder<'a> {
    connection: &'a Connection,
    meter: MeterId,
    key_time: Option<Time>,
    key: Option<Numbers>,
}

impl Decoder<'_> {
    fn decode(&mut self, time: Time, bundle: &[u8]) -> Result<Option<Numbers>> {
        let Some(step) = bundles::entries(bundle, self.meter).next() else {
            return Ok(None);
        };
        let key_time = steps::age(step).map(|age| time - crate::time::Millis(age));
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

/// Up to `limit` of a meter's samples. With `backward`, the newest come first.
pub(crate) fn read(
    connection: &Connection,
    meter: &str,
    times: RangeInclusive<Time>,
    backward: bool,
    limit: usize,
) -> Result<Vec<HistorySample>> {
    let Some(id) = meters::find(connection, meter)? else {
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
    let (mut rows, mut samples) = (
        select.query(params![id, times.start(), times.end()])?,
        Vec::new(),
    );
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
        if let Some([status, values @ ..]) = numbers {
            let status = status as u32;
            samples.push(HistorySample {
                time,
                status,
                values,
            });
        }
    }
    Ok(samples)
}
