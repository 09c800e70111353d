//! At a start: holds the stored totals against their checks, the high-water mark and the records.

use super::MeterId;
use super::actions::Actions;
use super::identities;
use super::marks::{Mark, Marks, MatchedMeter};
use super::outbox::PendingClockJump;
use super::states::{self, Checks, StoredState};
use crate::accounting::{MeterState, Sum, Totals};
use crate::meter::spec::MeterSpec;
use crate::time::{Calendar, HOUR, Millis, Time};
use rusqlite::{Connection, Result};
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

/// A database that is further ahead of the mark than any one commit is not the one that was last run on.
const LONGEST_COMMIT: Millis = HOUR;

/// Between a total and the sum of its records.
const ROUNDING: f64 = 1e-6;

const LOST: &str = "the database has lost the meter, so its totals go on from the high-water mark; any dated changes and separator tests that it had must be entered again";

/// Something that was wrong with a meter's stored totals.
#[derive(Debug)]
pub(crate) struct Repair {
    pub meter: Arc<str>,
    pub cause: &'static str,
    /// `None` if the database had none.
    pub found: Option<Totals>,
    pub taken: Totals,
}

/// What a start goes on from.
#[derive(Default)]
pub(crate) struct Resumed {
    pub states: HashMap<Arc<str>, MeterState>,
    pub repairs: Vec<Repair>,
    /// The last time that anything was stored at.
    pub last_time: Option<Time>,
    pub pending_jump: PendingClockJump,
    pub has_database: bool,
    /// The database has some meter under a name that it has given up since.
    pub has_old_names: bool,
}

/// The least and the most that the records allow a total to be.
struct Bounds {
    least: f64,
    most: f64,
    /// With the hour of the reset shared out by time.
    likely: f64,
}

/// A reset fell somewhere in one hour, so only that hour is in doubt.
fn bounds(connection: &Connection, meter: MeterId, column: &str) -> Result<Bounds> {
    let last_reset = Actions::read(connection, meter)?.resets().max();
    let last_reset = last_reset.unwrap_or(Time::EPOCH);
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
fn limited_by_records(
    connection: &Connection,
    meter: MeterId,
    mut totals: Totals,
) -> Result<Totals> {
    for sum in Totals::SUMS {
        let Some(total) = totals.get(sum) else {
            continue;
        };
        let Bounds {
            least,
            most,
            likely,
        } = bounds(connection, meter, sum.column())?;
        if !(least * (1.0 - ROUNDING) - ROUNDING..=most * (1.0 + ROUNDING) + ROUNDING)
            .contains(&total)
        {
            totals.set(sum, Some(likely.max(least)));
        }
    }
    Ok(totals)
}

fn is_behind(state: &MeterState, mark: &Mark) -> bool {
    let has_fallen = |sum| state.totals.amount(sum) < mark.totals.amount(sum);
    let is_less = has_fallen(Sum::GasMass) || has_fallen(Sum::LiquidMass);
    state.resets < mark.resets || (state.resets == mark.resets && is_less)
}

/// Puts a state right, and says what was wrong with it.
fn repair(
    connection: &Connection,
    meter: MeterId,
    stored: &mut StoredState,
    mark: Option<&Mark>,
    mark_count: i64,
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
        progress.apply(state, mark.totals, mark.accounted_until);
    }
    if let Some(mark) = mark
        && (is_damaged || is_behind(state, mark))
    {
        state.totals = mark.totals;
        state.resets = mark.resets;
        let hour = &state.ledger.hour;
        if is_damaged {
            state.ledger.accounted_until = mark.accounted_until.min(hour.end);
            return Ok(Some(
                "the stored totals are damaged, so they go on from the high-water mark",
            ));
        }
        return Ok(Some(
            "the database has gone back, so the totals go on from the high-water mark; the records lack the difference, and any later dated changes and separator tests are lost unless `wetgas restore` carried them over",
        ));
    }
    if is_damaged || stored.checks.is_none() {
        let allowed = limited_by_records(connection, meter, state.totals)?;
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
        (state.ledger.accounted_until - mark.accounted_until > LONGEST_COMMIT)
            && state.totals != mark.totals
    };
    // The gateway was killed between this commit and its mark, however long after the last one that was.
    let is_next_commit = stored.mark_count == Some(mark_count + 1);
    let has_jumped = !is_next_commit && mark.is_some_and(measured_since);
    Ok(has_jumped.then_some(
        "the database is ahead of the one that was last run on, and its totals are used",
    ))
}

impl Resumed {
    /// Afterwards `marks` has each meter as it goes on.
    pub(super) fn new(
        database: Option<&Connection>,
        marks: &mut Marks,
        calendar: &Calendar,
        specs: &[Arc<MeterSpec>],
    ) -> Result<Resumed> {
        let mut resumed = Resumed {
            has_database: database.is_some(),
            pending_jump: marks.pending_jump,
            ..Resumed::default()
        };
        let (mut stored, mut states) = (Vec::new(), HashMap::new());
        if let Some(connection) = database {
            let running = "SELECT max(accounted_until) FROM totals JOIN meters ON meters.id = meter WHERE NOT removed";
            resumed.last_time = connection.query_row(running, [], |row| row.get(0))?;
            stored = identities::all(connection)?;
            states = states::read_all(connection)?;
            marks.follow_renamings(connection, &stored, &states)?;
        }
        let counts = states.values().filter_map(|stored| stored.mark_count);
        let stored_count = counts.max().unwrap_or(0);
        let is_database_later = stored_count > marks.count;
        if !marks.meters.is_empty() {
            let later = resumed.last_time.filter(|_| is_database_later);
            resumed.last_time = later.max(Some(marks.time));
        }

        let mut new_marks = BTreeMap::new();
        for meter in marks.match_with(&stored, is_database_later, specs) {
            let MatchedMeter {
                name,
                identity,
                stored,
                mark,
            } = meter;
            resumed.has_old_names |= stored.is_some_and(|stored| stored.name != name);
            let state = stored.and_then(|stored| states.remove(&stored.name));
            let (state, found, cause) = match (database.zip(stored).zip(state), mark) {
                (Some(((connection, meter), mut stored)), _) => {
                    let found = Some(stored.state.totals);
                    let cause = repair(connection, meter.id, &mut stored, mark, marks.count)?;
                    (stored.state, found, cause)
                }
                (None, Some(mark)) => (state_of_mark(mark, calendar), None, Some(LOST)),
                (None, None) => continue,
            };
            resumed.repairs.extend(cause.map(|cause| Repair {
                meter: name.clone(),
                cause,
                found,
                taken: state.totals,
            }));
            new_marks.insert(identity, Mark::of(&name, &state));
            resumed.states.insert(name, state);
        }
        resumed.repairs.sort_by(|a, b| a.meter.cmp(&b.meter));
        marks.meters = new_marks;
        marks.formerly.clear();
        // Counts go on from the database's, where the marks were deleted.
        marks.count = marks.count.max(stored_count - 1);
        Ok(resumed)
    }
}

fn state_of_mark(mark: &Mark, calendar: &Calendar) -> MeterState {
    MeterState {
        totals: mark.totals,
        resets: mark.resets,
        ..MeterState::new(mark.accounted_until, calendar)
    }
}
