//! Reading states, records, the audit log and stored configs.

use super::batch::{AuditEntry, MeterState};
use super::outbox::FullState;
use super::recovery::{Checks, Stored};
use super::{repeats, rows};
use crate::meter::ledger::{Ledger, Period, PeriodKind};
use crate::meter::overrides::{Overrides, WellTest};
use crate::meter::spec::MeterSpec;
use crate::meter::supplement::{AllTotals, Extra, FullLedger, PartTotals, Record, Supplement};
use crate::meter::totals::{Sum, Tally, Totals};
use crate::physics::flags::{Finding, Flags};

use rusqlite::{Connection, Error, OptionalExtension, Result, Row, params};
use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

/// Which rows to read. Times are milliseconds since 1970; `to` is left out.
#[derive(Clone, Copy, Debug)]
pub struct Selection<'a> {
    /// `None` for every meter.
    pub meter: Option<&'a str>,
    /// The first time.
    pub from: i64,
    /// The time to stop before.
    pub to: i64,
}

pub(super) fn record(row: &Row, kind: PeriodKind) -> Result<Record> {
    let mut tally = Tally {
        flags: Flags::from_names(&row.get::<_, String>(5)?),
        ..Tally::default()
    };
    for (index, sum) in tally.sums.iter_mut().enumerate() {
        *sum = row.get(7 + index)?;
    }
    let supplement = Supplement(rows::later_columns(row, 7 + tally.sums.len())?);
    let period = Period {
        kind,
        sequence: row.get(2)?,
        start: row.get(3)?,
        end: row.get(4)?,
        configs: row.get(6)?,
        tally,
    };
    Ok(Record { period, supplement })
}

pub(super) fn open_record(connection: &Connection, kind: PeriodKind, meter: i64) -> Result<Record> {
    connection
        .prepare_cached("SELECT * FROM open_records WHERE kind = ? AND meter = ?")?
        .query_row(params![kind.name(), meter], |row| record(row, kind))
        .map(Record::with_later_sums)
}

impl Record {
    /// Format 1 lacks some sums. Before more is added to such a record, they get what can be said of its past.
    pub(crate) fn with_later_sums(mut self) -> Record {
        let (tally, extra) = (&self.period.tally, &mut self.supplement);
        if extra[Extra::IntegralValue].is_none() && tally[Sum::GasMass] > 0.0 {
            extra[Extra::IntegralValue] = Some((tally[Sum::Dp] * tally[Sum::Pressure]).sqrt());
            extra[Extra::GasSpread] = Some(tally[Sum::GasMass]);
            extra[Extra::LiquidSpread] = Some(tally[Sum::LiquidMass]);
            extra[Extra::UnratedGas] = Some(tally[Sum::GasMass]);
        }
        self
    }
}

/// The state of every meter that ever ran, removed ones too.
pub fn states(connection: &Connection) -> Result<HashMap<Arc<str>, MeterState>> {
    let states = full_states(connection)?.into_iter();
    Ok(states
        .map(|(name, stored)| (name, stored.state.into()))
        .collect())
}

pub(super) fn full_states(connection: &Connection) -> Result<HashMap<Arc<str>, Stored>> {
    let mut totals =
        connection.prepare("SELECT name, totals.* FROM totals JOIN meters ON meters.id = meter")?;
    let state = |row: &Row| {
        let id: i64 = row.get(1)?;
        let hour = open_record(connection, PeriodKind::Hourly, id)?;
        let day = open_record(connection, PeriodKind::Daily, id)?;
        let is_format_1 = row.as_ref().column_count() == 7;
        let number =
            |index| Ok::<_, Error>(rows::later_column(row, index)?.map(|number| number as u32));
        let checks = number(12)?
            .zip(number(13)?)
            .map(|(totals, records)| Checks { totals, records });
        let state = FullState {
            resets: number(10)?.unwrap_or(0),
            undated: if is_format_1 {
                None
            } else {
                rows::from_json(row, 11)?
            },
            totals: AllTotals {
                main: Totals {
                    gas_mass: row.get(2)?,
                    liquid_mass: row.get(3)?,
                    gas_standard: row.get(4)?,
                },
                parts: PartTotals(rows::later_columns(row, 7)?),
            },
            ledger: FullLedger {
                main: Ledger {
                    hour: hour.period,
                    day: day.period,
                    cursor: row.get(5)?,
                },
                hour: hour.supplement,
                day: day.supplement,
            },
            overrides: rows::from_json(row, 6)?,
        };
        Ok((
            Arc::from(row.get::<_, String>(0)?),
            Stored { state, checks },
        ))
    };
    totals.query_map([], state)?.collect()
}

pub(crate) fn overrides(connection: &Connection, meter: i64) -> Result<Overrides> {
    let mut select = connection.prepare_cached("SELECT overrides FROM totals WHERE meter = ?")?;
    let stored = select
        .query_row([meter], |row| rows::from_json(row, 0))
        .optional()?;
    Ok(stored.flatten().unwrap_or_default())
}

/// The tests that operators have given to `well-test` meters. Only the audit log has the earlier ones.
pub(crate) struct EnteredTests(HashMap<String, Vec<WellTest>>);

impl EnteredTests {
    pub(crate) fn read(connection: &Connection) -> Result<EnteredTests> {
        let sql = "SELECT meter, new FROM audit WHERE event = 'operator_action' AND subject = 'EnterWellTest' ORDER BY id";
        let mut select = connection.prepare(sql)?;
        let (mut rows, mut tests) = (select.query([])?, HashMap::<_, Vec<_>>::new());
        while let Some(row) = rows.next()? {
            let test: Option<WellTest> = rows::from_json(row, 1).unwrap_or_default();
            tests.entry(row.get(0)?).or_default().extend(test);
        }
        Ok(EnteredTests(tests))
    }

    pub(crate) fn of(&self, spec: &MeterSpec) -> Vec<WellTest> {
        let names = spec.formerly.iter().chain([&spec.name]);
        names
            .filter_map(|name| self.0.get(name))
            .flatten()
            .copied()
            .collect()
    }
}

/// Every meter that the database knows, removed ones too.
pub fn meter_names(connection: &Connection) -> Result<Vec<String>> {
    connection
        .prepare("SELECT name FROM meters ORDER BY name")?
        .query_map([], |row| row.get(0))?
        .collect()
}

/// Visits the closed records that start within the selection, meter by meter and oldest first.
pub fn records<E: From<Error>>(
    connection: &Connection,
    kind: PeriodKind,
    selection: Selection,
    mut visit: impl FnMut(&str, Period) -> Result<(), E>,
) -> Result<(), E> {
    for name in meter_names(connection)?
        .iter()
        .filter(|name| selection.meter.is_none_or(|meter| meter == *name))
    {
        let meter = rows::find_meter(connection, name)?.unwrap_or_default();
        let starts = selection.from..selection.to;
        // Collected first, so that a slow reader of the output holds no lock on the log.
        for record in originals(connection, meter, kind, &starts, Search::Whole)? {
            visit(name, record.period)?;
        }
    }
    Ok(())
}

/// How far back a meter's records are searched.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Search {
    Whole,
    /// Only back to the last one that is too early. It is quick, and misses none unless the clock was set back.
    Recent,
}

/// One meter's closed records that start within a span, oldest first.
pub(crate) fn originals(
    connection: &Connection,
    meter: i64,
    kind: PeriodKind,
    starts: &Range<i64>,
    search: Search,
) -> Result<Vec<Record>> {
    let too_early = match search {
        Search::Whole => "NULL",
        Search::Recent => {
            "(SELECT sequence FROM records WHERE meter = ?1 AND kind = ?2 AND start < ?3 ORDER BY sequence DESC LIMIT 1)"
        }
    };
    let mut select = connection.prepare_cached(&format!(
        "SELECT * FROM records WHERE meter = ?1 AND kind = ?2 AND sequence > coalesce({too_early}, -1)
         AND start >= ?3 AND start < ?4 ORDER BY sequence"
    ))?;
    let values = params![meter, kind.name(), starts.start, starts.end];
    let found = select.query_map(values, |row| record(row, kind))?;
    Ok(repeats::one_for_each_period(found.collect::<Result<_>>()?))
}

/// When a meter's latest closed record starts.
pub(crate) fn latest_start(
    connection: &Connection,
    meter: i64,
    kind: PeriodKind,
) -> Result<Option<i64>> {
    let sql =
        "SELECT start FROM records WHERE meter = ? AND kind = ? ORDER BY sequence DESC LIMIT 1";
    let mut select = connection.prepare_cached(sql)?;
    select
        .query_row(params![meter, kind.name()], |row| row.get(0))
        .optional()
}

/// Visits the audit log in the order written. Entries about the whole gateway go with every meter.
pub fn audit<E: From<Error>>(
    connection: &Connection,
    selection: Selection,
    mut visit: impl FnMut(AuditEntry) -> Result<(), E>,
) -> Result<(), E> {
    let mut statement = connection.prepare(
        "WITH RECURSIVE names (name) AS (
             VALUES (?1) UNION SELECT old FROM audit JOIN names ON meter = name WHERE event = 'meter_renamed'
         ) SELECT * FROM audit WHERE id > ?4 AND (?1 IS NULL OR meter = '' OR meter IN names)
             AND time >= ?2 AND time < ?3 ORDER BY id LIMIT 10000",
    )?;
    let entry = |row: &Row| {
        let (id, time, meter, event, user, subject, old, new) = row.try_into()?;
        Ok((
            id,
            AuditEntry {
                time,
                meter,
                event,
                user,
                subject,
                old,
                new,
            },
        ))
    };
    let mut after = 0_i64;
    loop {
        let page: Vec<_> = statement
            .query_map(
                params![selection.meter, selection.from, selection.to, after],
                entry,
            )?
            .collect::<Result<_>>()?;
        let Some((last, _)) = page.last() else {
            return Ok(());
        };
        after = *last;
        page.into_iter().try_for_each(|(_, entry)| visit(entry))?;
    }
}

/// The settings that a config id stands for.
pub fn settings(connection: &Connection, id: &str) -> Result<Vec<(String, String)>> {
    let settings: String =
        connection.query_row("SELECT settings FROM configs WHERE id = ?", [id], |row| {
            row.get(0)
        })?;
    Ok(super::roster::by_key(&settings)
        .into_iter()
        .map(|(key, value)| (key.to_owned(), value.to_owned()))
        .collect())
}

/// The conditions that a standard volume is at, in Pa and K.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Base {
    pub pressure: f64,
    pub temperature: f64,
}

/// Finds records' base conditions through their configs.
pub(crate) struct Bases<'a> {
    connection: &'a Connection,
    known: HashMap<String, Option<Base>>,
}

impl<'a> Bases<'a> {
    pub(crate) fn new(connection: &'a Connection) -> Bases<'a> {
        Bases {
            connection,
            known: HashMap::new(),
        }
    }

    fn of_config(&mut self, id: &str) -> Option<Base> {
        let read = || {
            let settings = settings(self.connection, id).ok()?;
            let number = |key: &str| {
                let (_, value) = settings.iter().find(|(name, _)| name == key)?;
                value.split(' ').next()?.parse().ok()
            };
            Some(Base {
                pressure: number("site.base_pressure")?,
                temperature: number("site.base_temperature")?,
            })
        };
        *self.known.entry(id.to_owned()).or_insert_with(read)
    }

    /// A record's base. One that has two gets a flag, and none.
    pub(crate) fn settle(&mut self, period: &mut Period) -> Option<Base> {
        let bases: Vec<Base> = period
            .configs
            .split('|')
            .filter_map(|id| self.of_config(id))
            .collect();
        let first = *bases.first()?;
        let is_same = |base: &Base| {
            (base.pressure - first.pressure).abs() < 0.01
                && (base.temperature - first.temperature).abs() < 1e-4
        };
        if bases.iter().all(is_same) {
            return Some(first);
        }
        period.tally.flags.raise(Finding::BaseChanged);
        None
    }
}
