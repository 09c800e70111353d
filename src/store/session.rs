//! An open writing connection, and the one transaction of each commit.

use super::outbox::{FullState, Outbox};
use super::progress::Progress;
use super::recovery::Checks;
use super::rows::{self, write_period};
use super::space::Room;
use super::stock::{Pruned, Stock};
use super::{gaps, holes, inputs, roster};
use crate::config::settings::HistorySettings;
use crate::meter::spec::MeterSpec;
use rusqlite::{Connection, Result, TransactionBehavior, params};
use std::collections::HashMap;
use std::sync::Arc;

const OPEN_RECORD: &str = "REPLACE INTO open_records";
const CLOSED_RECORD: &str = "INSERT OR IGNORE INTO records";
/// The rows of this many meters take one page of each table, so writing less would spare nothing.
pub(super) const FEW_METERS: usize = 10;
/// Milliseconds after which every meter's rows are written, whatever the high-water mark holds.
const ROWS_LAST: u64 = 300_000;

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
    /// The last high-water mark was saved, so the next one probably will be.
    pub may_rely_on_mark: bool,
}

pub(super) struct Written {
    /// How many rows of history and inputs were shed or left out for want of space.
    pub shed: u64,
    /// For each of the outbox's states, what the database lacks of it.
    pub progress: Vec<Option<Progress>>,
}

/// A meter's state as the database has it.
struct Base {
    state: FullState,
    check: u32,
}

pub(super) struct Session {
    pub connection: Connection,
    ids: MeterIds,
    history: Stock,
    has_written: bool,
    /// By meter. They are boxed, since up to half of a map's places are empty.
    bases: HashMap<i64, Box<Base>>,
    all_written_at: i64,
    has_more_to_prune: bool,
}

impl Session {
    pub(super) fn new(connection: Connection) -> Result<Session> {
        Ok(Session {
            history: Stock::count(&connection)?,
            connection,
            ids: MeterIds::default(),
            has_written: false,
            bases: HashMap::new(),
            all_written_at: i64::MIN,
            has_more_to_prune: false,
        })
    }

    /// After a failure the session must be dropped, since it remembers what it took for written.
    pub(super) fn write(&mut self, job: &Job, room: &Room) -> Result<Written> {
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

        let is_sparing = outbox.states.len() > FEW_METERS && !outbox.is_thorough;
        let may_defer = is_sparing
            && job.may_rely_on_mark
            && outbox.rosters.is_empty()
            && job.now.abs_diff(self.all_written_at) < ROWS_LAST;
        if !may_defer {
            self.all_written_at = job.now;
        }
        let mut progress = Vec::with_capacity(outbox.states.len());
        for (name, state) in &outbox.states {
            let meter = id(name)?;
            if !self.has_written {
                for patch in holes::patches(&transaction, meter, name, state, outbox)? {
                    write_period(
                        &transaction,
                        CLOSED_RECORD,
                        meter,
                        &patch.period,
                        &patch.supplement,
                    )?;
                }
            }
            let base = self.bases.get(&meter).map(Box::as_ref);
            let deferrable = base.filter(|_| may_defer);
            let grown =
                deferrable.and_then(|base| Progress::between(&base.state, base.check, state));
            if grown.is_none() {
                let written = write_state(&transaction, meter, state, base)?;
                self.bases.insert(meter, Box::new(written));
            }
            progress.push(grown);
        }
        for (name, record) in &outbox.records {
            let meter = id(name)?;
            write_period(
                &transaction,
                CLOSED_RECORD,
                meter,
                &record.period,
                &record.supplement,
            )?;
            gaps::note(&transaction, meter, &record.period)?;
        }

        let proven_time = job.now - outbox.unproven.size;
        let mut shed = room.shed(&transaction, &mut self.history, limits, proven_time)?;
        if job.is_lean || room.is_short(&transaction)? {
            shed += (outbox.inputs.len() + outbox.history.len()) as u64;
        } else {
            let minutes = outbox
                .inputs
                .iter()
                .map(|(name, minute)| Ok((id(name)?, minute)));
            inputs::append(&transaction, minutes)?;
            let samples = outbox
                .history
                .iter()
                .map(|(name, sample)| Ok((id(name)?, sample)));
            self.history.append(&transaction, samples, is_sparing)?;
            // Deleting rewrites as many pages for one time as for thirty.
            if !may_defer || self.has_more_to_prune {
                let added = outbox.history.len();
                let pruned = [
                    inputs::prune(&transaction, limits.inputs_max_age, proven_time)?,
                    self.history
                        .prune(&transaction, limits, proven_time, added)?,
                ];
                self.has_more_to_prune = pruned.contains(&Pruned::Some);
            }
        }
        self.has_written = true;
        transaction.commit()?;
        Ok(Written { shed, progress })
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

fn write_state(
    connection: &Connection,
    meter: i64,
    state: &FullState,
    base: Option<&Base>,
) -> Result<Base> {
    let (totals, ledger, checks) = (&state.totals.main, &state.ledger, Checks::of(state));
    let overrides = state.overrides.as_ref().map(rows::to_json).transpose()?;
    let undated = state.undated.as_ref().map(rows::to_json).transpose()?;
    let [condensate, water, energy] = state.totals.parts.0;
    let mut replace = connection
        .prepare_cached("REPLACE INTO totals VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)")?;
    replace.execute(params![
        meter,
        totals.gas_mass,
        totals.liquid_mass,
        totals.gas_standard,
        ledger.main.cursor,
        overrides,
        condensate,
        water,
        energy,
        state.resets,
        undated,
        checks.totals,
        checks.records
    ])?;
    write_period(
        connection,
        OPEN_RECORD,
        meter,
        &ledger.main.hour,
        &ledger.hour,
    )?;
    if base.is_none_or(|base| base.state.ledger.main.day != ledger.main.day) {
        write_period(
            connection,
            OPEN_RECORD,
            meter,
            &ledger.main.day,
            &ledger.day,
        )?;
    }
    Ok(Base {
        state: state.clone(),
        check: checks.totals,
    })
}
