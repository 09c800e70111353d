//! Each meter's totals and open records, and the checks that are stored with them.

use super::records::{self, Table};
use super::{MeterId, sql};
use crate::accounting::{Ledger, MeterState, PeriodKind, Sum, Totals};
use crate::meter::overrides::Overrides;
use rusqlite::{Connection, OptionalExtension, Result, Row, params, params_from_iter};
use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

/// The totals of format 2, in the order of its checks and its marks.
pub(super) const FORMAT_2_TOTALS: [Sum; 6] = [
    Sum::GasMass,
    Sum::LiquidMass,
    Sum::GasStandard,
    Sum::CondensateMass,
    Sum::WaterMass,
    Sum::GasEnergy,
];

static REPLACE_TOTALS: LazyLock<String> = LazyLock::new(|| {
    let columns = Totals::SUMS.map(Sum::column).join(", ");
    let places = ", ?".repeat(Totals::SUMS.len());
    format!(
        "REPLACE INTO totals (meter, accounted_until, overrides, resets, undated, totals_check, records_check, mark_count, {columns})
         VALUES (?, ?, ?, ?, ?, ?, ?, ?{places})"
    )
});

/// CRC-32s of a meter's state.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Checks {
    pub totals: u32,
    pub records: u32,
}

impl Checks {
    pub(super) fn of(state: &MeterState) -> Checks {
        // Adding zero makes −0 the 0 that SQLite gives back.
        let bytes = |number: Option<f64>| number.map_or(f64::NAN, |it| it + 0.0).to_le_bytes();
        let mut totals = FORMAT_2_TOTALS
            .map(|sum| bytes(state.totals.get(sum)))
            .concat();
        totals.extend(state.resets.to_le_bytes());
        totals.extend(state.ledger.accounted_until.0.to_le_bytes());
        // A later total counts only once it is known, so a migration leaves every check true.
        let later = Totals::SUMS[FORMAT_2_TOTALS.len()..].iter();
        let known = later.filter_map(|sum| state.totals.get(*sum));
        totals.extend(known.flat_map(|total| bytes(Some(total))));

        let mut records = Vec::new();
        for record in [&state.ledger.hour, &state.ledger.day] {
            let sums = Sum::ALL[..Sum::FORMAT_1].iter();
            records.extend(sums.flat_map(|sum| bytes(record.sums.get(*sum))));
        }
        Checks {
            totals: crc32fast::hash(&totals),
            records: crc32fast::hash(&records),
        }
    }
}

/// A meter's state as the database has it.
pub(crate) struct StoredState {
    pub state: MeterState,
    /// Format 1 has none.
    pub(super) checks: Option<Checks>,
    /// Of the high-water mark that was to follow its commit. Formats 1 and 2 have none.
    pub(super) mark_count: Option<i64>,
}

fn stored_state(connection: &Connection, row: &Row) -> Result<StoredState> {
    let meter = row.get("meter")?;
    let mut totals = Totals::default();
    for sum in Totals::SUMS {
        totals.set(sum, sql::later_column(row, sum.column())?);
    }
    // A damaged number is for the checks to find, and must not stop the start.
    let number =
        |column| sql::later_column(row, column).map(|it: Option<f64>| it.map(|it| it as u32));
    let state = MeterState {
        totals,
        resets: number("resets")?.unwrap_or(0),
        ledger: Ledger {
            hour: records::open_record(connection, PeriodKind::Hourly, meter)?,
            day: records::open_record(connection, PeriodKind::Daily, meter)?,
            accounted_until: row.get("accounted_until")?,
        },
        undated: sql::from_json(row, "undated")?,
        overrides: sql::from_json(row, "overrides")?,
    };
    let checks = number("totals_check")?.zip(number("records_check")?);
    let mark_count: Option<f64> = sql::later_column(row, "mark_count")?;
    Ok(StoredState {
        state,
        checks: checks.map(|(totals, records)| Checks { totals, records }),
        mark_count: mark_count.map(|count| count as i64),
    })
}

/// Of every meter that ever ran, by its name.
pub(crate) fn read_all(connection: &Connection) -> Result<HashMap<Arc<str>, StoredState>> {
    let mut select =
        connection.prepare("SELECT name, totals.* FROM totals JOIN meters ON meters.id = meter")?;
    let named = |row: &Row| Ok((row.get(0)?, stored_state(connection, row)?));
    select.query_map([], named)?.collect()
}

pub(super) fn overrides(connection: &Connection, meter: MeterId) -> Result<Overrides> {
    let mut select = connection.prepare_cached("SELECT overrides FROM totals WHERE meter = ?")?;
    let stored = select.query_row([meter], |row| sql::from_json(row, 0));
    Ok(stored.optional()?.flatten().unwrap_or_default())
}

/// `before` is what the database has of it, if that is known.
pub(super) fn write(
    connection: &Connection,
    meter: MeterId,
    state: &MeterState,
    before: Option<&MeterState>,
    mark_count: i64,
) -> Result<Checks> {
    let (ledger, checks) = (&state.ledger, Checks::of(state));
    let overrides = state.overrides.as_ref().map(sql::to_json).transpose()?;
    let undated = state.undated.as_ref().map(sql::to_json).transpose()?;
    let first = params![
        meter,
        ledger.accounted_until,
        overrides,
        state.resets,
        undated,
        checks.totals,
        checks.records,
        mark_count
    ];
    let totals = Totals::SUMS.map(|sum| state.totals.get(sum));
    let values = first.iter().copied().chain(sql::as_values(&totals));
    let mut replace = connection.prepare_cached(&REPLACE_TOTALS)?;
    replace.execute(params_from_iter(values))?;
    records::write(connection, Table::Open, meter, &ledger.hour)?;
    if before.is_none_or(|before| before.ledger.day != ledger.day) {
        records::write(connection, Table::Open, meter, &ledger.day)?;
    }
    Ok(checks)
}
