//! At a start: holds the stored totals against their checks, the high-water mark and the records.

use super::marks::{Mark, Marks};
use super::outbox::{FullState, Unproven};
use super::rows;
use crate::meter::calendar::{Calendar, HOUR};
use crate::meter::ledger::Ledger;
use crate::meter::spec::MeterSpec;
use crate::meter::supplement::AllTotals;
use rusqlite::{Connection, Result};
use std::collections::HashMap;
use std::sync::Arc;

/// A database that is further ahead of the mark than any one commit is not the one that was last run on.
const LONGEST_COMMIT: i64 = HOUR;

/// Between a total and the sum of its records.
const ROUNDING: f64 = 1e-6;

/// The CRC-32s that are stored with a meter's state.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Checks {
    pub totals: u32,
    pub records: u32,
}

impl Checks {
    pub(super) fn of(state: &FullState) -> Checks {
        let ledger = &state.ledger.main;
        // Adding zero makes −0 the 0 that SQLite gives back.
        let bytes = |total: Option<f64>| total.map_or(f64::NAN, |total| total + 0.0).to_le_bytes();
        let mut totals = state.totals.all().map(bytes).concat();
        totals.extend(state.resets.to_le_bytes());
        totals.extend(ledger.cursor.to_le_bytes());
        let sums = ledger.hour.tally.sums.iter().chain(&ledger.day.tally.sums);
        let records: Vec<u8> = sums.flat_map(|sum| (sum + 0.0).to_le_bytes()).collect();
        Checks {
            totals: crc32fast::hash(&totals),
            records: crc32fast::hash(&records),
        }
    }
}

/// A meter's state as read. Format 1 has no checks.
pub(super) struct Stored {
    pub state: FullState,
    pub checks: Option<Checks>,
}

/// Something that was wrong with a meter's stored totals.
#[derive(Debug)]
pub(crate) struct Repair {
    pub meter: Arc<str>,
    pub cause: &'static str,
    /// `None` if the database had none.
    pub found: Option<AllTotals>,
    pub taken: AllTotals,
}

/// What a start goes on from.
#[derive(Default)]
pub(crate) struct Resumed {
    pub states: HashMap<Arc<str>, FullState>,
    pub repairs: Vec<Repair>,
    /// The last time that anything was stored at.
    pub last_time: Option<i64>,
    pub unproven: Unproven,
    pub has_database: bool,
}

/// The least and the most that the records allow a total to be.
struct Bounds {
    least: f64,
    most: f64,
    /// With the hour of the reset shared out by time.
    likely: f64,
}

/// A reset fell somewhere in one hour, so only that hour is in doubt.
fn bounds(connection: &Connection, name: &str, column: &str) -> Result<Bounds> {
    let meter = rows::find_meter(connection, name)?;
    let last_reset: i64 = connection.query_row(
        "SELECT coalesce(max(time), -1e18) FROM audit WHERE meter = ? AND event = 'operator_action' AND subject = 'ResetTotals'",
        [name],
        |row| row.get::<_, f64>(0).map(|time| time as i64),
    )?;
    let sql = format!(
        "SELECT total({column}) FILTER (WHERE start >= ?2), total({column}) FILTER (WHERE end > ?2),
             total({column} * min(1, (until - ?2) / max(1.0, 1000 * measured_time))) FILTER (WHERE until > ?2)
         FROM (
             SELECT start, end, end AS until, measured_time, {column} FROM records WHERE meter = ?1 AND kind = 'hourly'
             UNION ALL SELECT start, end, start + 1000 * (measured_time + gap_time), measured_time, {column}
             FROM open_records WHERE meter = ?1 AND kind = 'hourly')"
    );
    connection.query_row(&sql, (meter, last_reset), |row| {
        Ok(Bounds {
            least: row.get(0)?,
            most: row.get(1)?,
            likely: row.get(2)?,
        })
    })
}

/// The totals, with each that the records do not allow replaced by the records' sum.
fn held_to_records(
    connection: &Connection,
    name: &str,
    mut totals: AllTotals,
) -> Result<AllTotals> {
    let (main, [condensate, water, energy]) = (&mut totals.main, &mut totals.parts.0);
    let all = [
        ("gas_mass", Some(&mut main.gas_mass)),
        ("liquid_mass", Some(&mut main.liquid_mass)),
        ("gas_standard", main.gas_standard.as_mut()),
        ("condensate_mass", condensate.as_mut()),
        ("water_mass", water.as_mut()),
        ("gas_energy", energy.as_mut()),
    ];
    for (column, total) in all {
        let Some(total) = total else { continue };
        let Bounds {
            least,
            most,
            likely,
        } = bounds(connection, name, column)?;
        if !(least * (1.0 - ROUNDING) - ROUNDING..=most * (1.0 + ROUNDING) + ROUNDING)
            .contains(total)
        {
            *total = likely.max(least);
        }
    }
    Ok(totals)
}

fn is_behind(state: &FullState, mark: &Mark) -> bool {
    let (stored, marked) = (&state.totals.main, &mark.totals.main);
    let is_less = stored.gas_mass < marked.gas_mass || stored.liquid_mass < marked.liquid_mass;
    state.resets < mark.resets || (state.resets == mark.resets && is_less)
}

/// Puts a state right, and says what was wrong with it.
fn mend(
    connection: &Connection,
    name: &str,
    stored: &mut Stored,
    mark: Option<&Mark>,
) -> Result<Option<&'static str>> {
    let actual = Checks::of(&stored.state);
    let state = &mut stored.state;
    let is_damaged = stored
        .checks
        .is_some_and(|checks| checks.totals != actual.totals);
    if let Some(mark) = mark
        && let Some(progress) = mark
            .progress
            .filter(|progress| progress.base == actual.totals)
        && !is_damaged
    {
        progress.apply(state, mark.totals, mark.cursor);
    }
    if let Some(mark) = mark
        && (is_damaged || is_behind(state, mark))
    {
        state.totals = mark.totals;
        state.resets = mark.resets;
        let hour = &state.ledger.main.hour;
        if is_damaged {
            state.ledger.main.cursor = mark.cursor.min(hour.end);
            return Ok(Some(
                "the stored totals are damaged, so they go on from the high-water mark",
            ));
        }
        return Ok(Some(
            "the database has gone back, so the totals go on from the high-water mark; the records lack the difference",
        ));
    }
    if is_damaged || stored.checks.is_none() {
        let allowed = held_to_records(connection, name, state.totals)?;
        if is_damaged || allowed != state.totals {
            state.totals = allowed;
            return Ok(Some(
                "the stored totals fail their check, so they are held to the sum of the records",
            ));
        }
    }
    if stored
        .checks
        .is_some_and(|checks| checks.records != actual.records)
    {
        return Ok(Some(
            "the open hour or day is damaged, and is flagged; the totals are sound",
        ));
    }
    let measured_since = |mark: &Mark| {
        (state.ledger.main.cursor - mark.cursor > LONGEST_COMMIT) && state.totals != mark.totals
    };
    let has_jumped = mark.is_some_and(measured_since);
    Ok(has_jumped.then_some(
        "the database is ahead of the one that was last run on, and its totals are used",
    ))
}

/// A database from before a renaming has a meter under its former name, so its mark goes back to that name.
pub(super) fn undo_lost_renamings(
    marks: &mut Marks,
    states: &HashMap<Arc<str>, Stored>,
    meters: &[Arc<MeterSpec>],
) {
    for (name, former_names) in marks.formerly.clone() {
        if states.contains_key(&name) {
            continue;
        }
        // A configured meter that no longer owns up to the former name must still find its mark.
        let claimant = meters.iter().find(|meter| meter.answers_to(&name));
        let is_its_past = |former: &&Arc<str>| {
            states.contains_key(*former)
                && !marks.meters.contains_key(*former)
                && claimant.is_none_or(|meter| meter.answers_to(former))
        };
        if let Some(former) = former_names.iter().find(is_its_past) {
            marks.rename(&name, former);
        }
    }
}

impl Resumed {
    /// `database` has its meters' states, if there is one.
    pub(super) fn new(
        database: Option<(&Connection, HashMap<Arc<str>, Stored>)>,
        marks: &Marks,
        calendar: &Calendar,
    ) -> Result<Resumed> {
        let mut resumed = Resumed {
            has_database: database.is_some(),
            unproven: marks.unproven,
            ..Resumed::default()
        };
        if let Some((connection, states)) = database {
            let running = "SELECT max(accounted_until) FROM totals JOIN meters ON meters.id = meter WHERE NOT removed";
            resumed.last_time = connection.query_row(running, [], |row| row.get(0))?;
            for (meter, mut stored) in states {
                let found = Some(stored.state.totals);
                if let Some(cause) =
                    mend(connection, &meter, &mut stored, marks.meters.get(&meter))?
                {
                    resumed.repairs.push(Repair {
                        meter: meter.clone(),
                        cause,
                        found,
                        taken: stored.state.totals,
                    });
                }
                resumed.states.insert(meter, stored.state);
            }
        }
        for (meter, mark) in &marks.meters {
            if !resumed.states.contains_key(meter) {
                let mut state = FullState::new(Ledger::open(mark.cursor, calendar));
                state.totals = mark.totals;
                state.resets = mark.resets;
                resumed.states.insert(meter.clone(), state);
                let cause =
                    "the database has lost the meter, so its totals go on from the high-water mark";
                resumed.repairs.push(Repair {
                    meter: meter.clone(),
                    cause,
                    found: None,
                    taken: mark.totals,
                });
            }
        }
        if !marks.meters.is_empty() {
            resumed.last_time = Some(marks.time);
        }
        resumed.repairs.sort_by(|a, b| a.meter.cmp(&b.meter));
        Ok(resumed)
    }
}
