//! An open writing connection, and the one transaction of each commit.

use super::history::Stock;
use super::outbox::{FullState, Outbox};
use super::recovery::Checks;
use super::rows::{self, as_values};
use super::space::Room;
use super::{holes, inputs, roster};
use crate::config::settings::HistorySettings;
use crate::meter::ledger::Period;
use crate::meter::spec::MeterSpec;
use crate::meter::supplement::Supplement;
use rusqlite::{Connection, Result, TransactionBehavior, params, params_from_iter};
use std::collections::HashMap;
use std::sync::Arc;

macro_rules! period_values {
    () => {
        "VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
    };
}
const OPEN_RECORD: &str = concat!("REPLACE INTO open_records ", period_values!());
const CLOSED_RECORD: &str = concat!("INSERT OR IGNORE INTO records ", period_values!());

#[derive(Default)]
struct MeterIds(HashMap<Arc<str>, i64>);

impl MeterIds {
    fn of(&mut self, connection: &Connection, name: &Arc<str>) -> Result<i64> {
        if let Some(id) = self.0.get(name) {
            return Ok(*id);
        }
        let id = rows::meter_id(connection, name)?;
        self.0.insert(name.clone(), id);
        Ok(id)
    }
}

/// One commit.
pub(super) struct Job<'a> {
    pub outbox: &'a Outbox,
    pub limits: &'a HistorySettings,
    pub now: i64,
    /// The meters of the last commit that had a roster.
    pub roster: &'a [Arc<MeterSpec>],
    /// Leave out history and inputs, since the commit has failed with them.
    pub is_lean: bool,
}

pub(super) struct Session {
    pub connection: Connection,
    ids: MeterIds,
    history: Stock,
    has_written: bool,
    /// Booking such gas may open a day afresh.
    had_undated: bool,
}

impl Session {
    pub(super) fn new(connection: Connection) -> Result<Session> {
        Ok(Session {
            history: Stock::count(&connection)?,
            connection,
            ids: MeterIds::default(),
            has_written: false,
            had_undated: false,
        })
    }

    /// Returns how many samples and minutes were shed or left out for want of space.
    pub(super) fn write(&mut self, job: &Job, room: &Room) -> Result<u64> {
        let (outbox, limits) = (job.outbox, job.limits);
        let transaction = self
            .connection
            .transaction_with_behavior(TransactionBehavior::Immediate)?;
        // It may be another file than the one that the roster went into.
        if !self.has_written && outbox.rosters.is_empty() && !job.roster.is_empty() {
            roster::write(&transaction, job.now, job.roster)?;
        }
        write_log(&transaction, outbox, &mut self.ids)?;
        let mut id = |name| self.ids.of(&transaction, name);

        // A day's row changes only when an hour closes. Rewriting it would double the wear on the flash.
        let has_undated = outbox
            .states
            .iter()
            .any(|(_, state)| state.undated.is_some());
        let had_undated = std::mem::replace(&mut self.had_undated, has_undated);
        let days_changed = !outbox.records.is_empty()
            || !outbox.rosters.is_empty()
            || !self.has_written
            || had_undated;
        for (name, state) in &outbox.states {
            let (meter, ledger) = (id(name)?, &state.ledger);
            if !self.has_written {
                for record in holes::patches(&transaction, meter, name, state, outbox)? {
                    write_period(
                        &transaction,
                        CLOSED_RECORD,
                        meter,
                        &record.period,
                        &record.supplement,
                    )?;
                }
            }
            write_totals(&transaction, meter, state)?;
            write_period(
                &transaction,
                OPEN_RECORD,
                meter,
                &ledger.main.hour,
                &ledger.hour,
            )?;
            if days_changed {
                write_period(
                    &transaction,
                    OPEN_RECORD,
                    meter,
                    &ledger.main.day,
                    &ledger.day,
                )?;
            }
        }
        for (name, record) in &outbox.records {
            write_period(
                &transaction,
                CLOSED_RECORD,
                id(name)?,
                &record.period,
                &record.supplement,
            )?;
        }

        let proven_time = job.now - outbox.unproven.size;
        let mut shed = room.shed(&transaction, &mut self.history, limits, proven_time)?;
        if job.is_lean || room.is_short(&transaction)? {
            shed += (outbox.inputs.len() + outbox.history.len()) as u64;
        } else {
            for (name, minute) in &outbox.inputs {
                inputs::append(&transaction, id(name)?, minute)?;
            }
            let samples = outbox
                .history
                .iter()
                .map(|(name, sample)| Ok((id(name)?, sample)));
            self.history.append(&transaction, samples)?;
            inputs::prune(&transaction, limits.inputs_max_age, proven_time)?;
            self.history
                .prune(&transaction, limits, proven_time, outbox.history.len())?;
        }
        self.has_written = true;
        transaction.commit()?;
        Ok(shed)
    }
}

/// The entries of a start come before the config changes that it finds.
fn write_log(connection: &Connection, outbox: &Outbox, ids: &mut MeterIds) -> Result<()> {
    let first_change = outbox.rosters.front().map_or(i64::MAX, |(time, _)| *time);
    let mut entries = outbox.audit.iter().chain(&outbox.actions).peekable();
    while let Some(entry) = entries.next_if(|entry| entry.time <= first_change) {
        rows::audit(connection, entry)?;
    }
    if let (Some(settings), Some((time, _))) = (&outbox.site, outbox.rosters.back()) {
        roster::write_site(connection, *time, settings)?;
    }
    for (time, meters) in &outbox.rosters {
        for meter in meters {
            ids.0.remove(meter.name.as_str());
        }
        // What was queued before a renaming still has the old name.
        for renamed in roster::write(connection, *time, meters)? {
            ids.0.insert(renamed.from, renamed.id);
        }
    }
    entries.try_for_each(|entry| rows::audit(connection, entry))
}

fn write_totals(connection: &Connection, meter: i64, state: &FullState) -> Result<()> {
    let (totals, checks) = (&state.totals.main, Checks::of(state));
    let overrides = state.overrides.as_ref().map(rows::to_json).transpose()?;
    let undated = state.undated.as_ref().map(rows::to_json).transpose()?;
    let [condensate, water] = state.totals.parts.0;
    let mut replace = connection
        .prepare_cached("REPLACE INTO totals VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)")?;
    let values = params![
        meter,
        totals.gas_mass,
        totals.liquid_mass,
        totals.gas_standard,
        state.ledger.main.cursor,
        overrides,
        condensate,
        water,
        state.resets,
        undated,
        checks.totals,
        checks.records
    ];
    replace.execute(values).map(drop)
}

fn write_period(
    connection: &Connection,
    sql: &str,
    meter: i64,
    period: &Period,
    supplement: &Supplement,
) -> Result<()> {
    let flags = period.tally.flags.to_string();
    let first = params![
        meter,
        period.kind.name(),
        period.sequence,
        period.start,
        period.end,
        flags,
        period.configs
    ];
    let values = first
        .iter()
        .copied()
        .chain(as_values(&period.tally.sums))
        .chain(as_values(&supplement.0));
    connection
        .prepare_cached(sql)?
        .execute(params_from_iter(values))
        .map(drop)
}
