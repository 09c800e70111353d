//! An open writing connection, and the one transaction of each commit.

use super::history_writer::{HistoryWriter, Pruned};
use super::identities::{self, IdentifiedMeter, Identity};
use super::marks::{Mark, Marks};
use super::outbox::Outbox;
use super::progress::OpenHourDelta;
use super::records::{self, Table};
use super::space::DiskSpace;
use super::timeline::{self, RepeatedTime};
use super::{
    MeterId, actions, audit, clock_log, configs, gaps, inputs, lost_records, meter_list, meters,
    states,
};
use crate::accounting::{LONGEST_ABSORBED_STEP, MeterState, PeriodKind};
use crate::config::settings::HistorySettings;
use crate::meter::spec::MeterSpec;
use crate::time::{MINUTE, Millis, Time};
use rusqlite::{Connection, Result, TransactionBehavior};
use std::collections::HashMap;
use std::sync::Arc;

/// The rows of this many meters take one page of each table, so writing less would spare nothing.
pub(super) const FEW_METERS: usize = 10;
/// After this long every meter's rows are written, whatever the high-water mark holds.
const LONGEST_DEFERRAL: Millis = MINUTE.times(5);

#[derive(Default)]
struct MeterIds(HashMap<Arc<str>, MeterId>);

impl MeterIds {
    fn of(&mut self, connection: &Connection, name: &Arc<str>) -> Result<MeterId> {
        if let Some(id) = self.0.get(name) {
            return Ok(*id);
        }
        let id = meters::find_or_add(connection, name)?;
        self.0.insert(name.clone(), id);
        Ok(id)
    }
}

/// One commit.
pub(super) struct Commit<'a> {
    pub outbox: &'a Outbox,
    pub limits: &'a HistorySettings,
    pub now: Time,
    /// The meters of the last commit that had a list of meters.
    pub meter_list: &'a [Arc<MeterSpec>],
    /// As the last commit left them.
    pub marks: &'a Marks,
    /// Leave out history and inputs, since the commit has failed with them.
    pub essentials_only: bool,
    /// The last high-water mark was saved, so the next one probably will be.
    pub may_rely_on_mark: bool,
}

pub(super) struct Written {
    /// How many rows of history and inputs were deleted or left out for want of space.
    pub deleted: u64,
    /// One for each of the outbox's states.
    pub marks: Vec<(Identity, Mark)>,
    /// Every meter, if the commit may have renamed any.
    pub names: Vec<IdentifiedMeter>,
}

/// A meter's state as the database has it.
struct LastWritten {
    state: MeterState,
    check: u32,
    identity: Identity,
}

pub(super) struct Session {
    pub connection: Connection,
    ids: MeterIds,
    history: HistoryWriter,
    has_written: bool,
    /// By meter. They are boxed, since up to half of a map's places are empty.
    last_written: HashMap<MeterId, Box<LastWritten>>,
    all_written_at: Time,
    has_more_to_prune: bool,
}

impl Session {
    pub(super) fn new(connection: Connection) -> Result<Session> {
        Ok(Session {
            history: HistoryWriter::count(&connection)?,
            connection,
            ids: MeterIds::default(),
            has_written: false,
            last_written: HashMap::new(),
            all_written_at: Time::MIN,
            has_more_to_prune: false,
        })
    }

    /// After a failure the session must be dropped, since it remembers what it took for written.
    pub(super) fn write(&mut self, commit: &Commit, space: &DiskSpace) -> Result<Written> {
        let (outbox, limits) = (commit.outbox, commit.limits);
        let transaction = self
            .connection
            .transaction_with_behavior(TransactionBehavior::Immediate)?;
        // It may be another file than the one that the last commit went into.
        if !self.has_written {
            identities::impose(&transaction, commit.now, &commit.marks.names())?;
            if outbox.meter_lists.is_empty() && !commit.meter_list.is_empty() {
                let repeated = RepeatedTime::after(commit.now, commit.now, outbox);
                meter_list::write(&transaction, &repeated, commit.meter_list)?;
            }
        }
        write_log(&transaction, outbox, commit.now, &mut self.ids)?;
        for spec in &outbox.dated_specs {
            configs::add(&transaction, spec)?;
        }
        let mut id = |name| self.ids.of(&transaction, name);
        for (name, action) in &outbox.actions {
            actions::add(&transaction, id(name)?, commit.now, action)?;
        }

        let saves_writes = outbox.states.len() > FEW_METERS && !outbox.writes_everything;
        let may_defer = saves_writes
            && commit.may_rely_on_mark
            && outbox.meter_lists.is_empty()
            && (commit.now - self.all_written_at).abs() < LONGEST_DEFERRAL;
        if !may_defer {
            self.all_written_at = commit.now;
        }
        let mut marks = Vec::with_capacity(outbox.states.len());
        for (name, state) in &outbox.states {
            let meter = id(name)?;
            if !self.has_written {
                for patch in lost_records::gap_records(&transaction, meter, name, state, outbox)? {
                    records::write(&transaction, Table::Closed, meter, &patch)?;
                }
                if let Some(overrides) = &state.overrides {
                    actions::add_missing(&transaction, meter, state.ledger.hour.start, overrides)?;
                }
            }
            let base = self.last_written.get(&meter).map(Box::as_ref);
            let deferrable = base.filter(|_| may_defer);
            let grown =
                deferrable.and_then(|base| OpenHourDelta::between(&base.state, base.check, state));
            let identity = match base {
                Some(base) => base.identity,
                None => identities::find_or_add(&transaction, meter, name, commit.now)?,
            };
            if grown.is_none() {
                let (before, mark_count) = (base.map(|base| &base.state), commit.marks.count + 1);
                let check = states::write(&transaction, meter, state, before, mark_count)?.totals;
                let state = state.clone();
                self.last_written.insert(
                    meter,
                    Box::new(LastWritten {
                        state,
                        check,
                        identity,
                    }),
                );
            }
            let mark = Mark {
                progress: grown,
                ..Mark::of(name, state)
            };
            marks.push((identity, mark));
        }
        for (name, record) in &outbox.records {
            let meter = id(name)?;
            records::write(&transaction, Table::Closed, meter, record)?;
            gaps::note(&transaction, meter, record)?;
            if record.kind == PeriodKind::Hourly && record.end - commit.now > LONGEST_ABSORBED_STEP
            {
                timeline::redate_last_version(&transaction, meter, commit.now)?;
            }
        }
        for entry in &outbox.clock_log {
            clock_log::write(&transaction, entry)?;
        }

        let proven_time = commit.now - outbox.pending_jump.size;
        let mut deleted = space.free_up(&transaction, &mut self.history, limits, proven_time)?;
        if commit.essentials_only || space.is_out_of_room(&transaction)? {
            deleted += (outbox.inputs.len() + outbox.history.len()) as u64;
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
            self.history.append(&transaction, samples, saves_writes)?;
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
        let mut names = Vec::new();
        if !outbox.meter_lists.is_empty() {
            names = identities::all(&transaction)?;
        }
        self.has_written = true;
        transaction.commit()?;
        Ok(Written {
            deleted,
            marks,
            names,
        })
    }
}

/// Each list of meters comes after the entries up to its time, so the log tells which meter had a name.
fn write_log(
    connection: &Connection,
    outbox: &Outbox,
    now: Time,
    ids: &mut MeterIds,
) -> Result<()> {
    let mut entries = outbox.audit.iter().peekable();
    for (place, list) in outbox.meter_lists.iter().enumerate() {
        while let Some(entry) = entries.next_if(|entry| entry.time() <= list.time) {
            audit::write(connection, entry)?;
        }
        let is_last = place + 1 == outbox.meter_lists.len();
        if let Some(settings) = outbox.site.as_ref().filter(|_| is_last) {
            meter_list::write_site(connection, list.time, settings)?;
        }
        for meter in &list.meters {
            ids.0.remove(meter.name.as_str());
        }
        let repeated = RepeatedTime::after(list.time, now, outbox);
        // A library's batch may still have the old name.
        for renamed in meter_list::write(connection, &repeated, &list.meters)? {
            ids.0.insert(renamed.from, renamed.id);
        }
    }
    let mut entries = entries.chain(&outbox.action_entries);
    entries.try_for_each(|entry| audit::write(connection, entry))
}
