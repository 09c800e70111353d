//! Commits of a [`Batch`]. What that type has no place for is kept as it was stored.

use super::batch::{self, Batch};
use super::ledger::Period;
use crate::accounting::{MeterState, Record, Sum, Sums, Totals};
use crate::config::settings::HistorySettings;
use crate::meter::spec::MeterSpec;
use crate::store::actions::StoredAction;
use crate::store::outbox::{MeterList, Outbox};
use crate::store::samples::HistorySample;
use crate::store::{Committer, StoreError};
use crate::time::{Calendar, Time};
use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

/// Names a meter's settings: the start of their SHA-256.
pub fn config_id(spec: &MeterSpec) -> String {
    spec.config_id()
}

/// One writing connection. After a failure it opens the file again.
pub struct Writer {
    committer: Committer,
    /// Each meter's whole state, as last stored.
    stored: HashMap<Arc<str>, MeterState>,
}

/// A period, with the later sums that are stored for it. What it has measured since counts as format 1's does.
fn with_later_sums(period: &Period, stored: Option<&MeterState>) -> Record {
    let mut record = period.to_record();
    let Some(ledger) = stored.map(|stored| &stored.ledger) else {
        return record;
    };
    let is_same = |open: &&Record| open.kind == record.kind && open.sequence == record.sequence;
    let Some(open) = [&ledger.hour, &ledger.day].into_iter().find(is_same) else {
        return record;
    };
    let mut known = open.sums;
    // A day gets an hour's sums when that hour closes.
    if record.kind == ledger.day.kind && record[Sum::MeasuredTime] > known[Sum::MeasuredTime] {
        known.add(&ledger.hour.sums, 1.0);
    }
    if known.get(Sum::IntegralValue).is_none() {
        return record;
    }
    let growth = |sum: &Sum| Some((record[*sum] - known[*sum]).max(0.0));
    let since = Sums::from_iter(Sum::ALL[..Sum::FORMAT_1].iter().map(growth));
    known.add(&since.with_format_2_sums(), 1.0);
    for sum in Sum::ALL.into_iter().filter(|sum| sum.is_optional()) {
        if let Some(value) = known.get(sum) {
            record[sum] = value;
        }
    }
    record
}

fn whole_state(state: &batch::MeterState, stored: Option<&MeterState>) -> MeterState {
    let new = || MeterState::new(Time(state.ledger.cursor), &Calendar::UTC);
    let mut whole = stored.cloned().unwrap_or_else(new);
    // Only a reset makes a total fall, and it takes all the totals with it.
    if state.totals.gas_mass < whole.totals.amount(Sum::GasMass) {
        let counted: Totals = whole.totals;
        whole.reset_totals(&counted);
    }
    whole.totals = state.totals.over(whole.totals);
    whole.ledger.hour = with_later_sums(&state.ledger.hour, stored);
    whole.ledger.day = with_later_sums(&state.ledger.day, stored);
    whole.ledger.accounted_until = Time(state.ledger.cursor);
    whole.overrides.clone_from(&state.overrides);
    whole
}

/// A batch has no actions, so they are told from what it changes.
fn actions_between(before: Option<&MeterState>, after: &MeterState) -> Vec<StoredAction> {
    let overrides = |state: Option<&MeterState>| {
        state
            .and_then(|state| state.overrides.clone())
            .unwrap_or_default()
    };
    let mut actions = StoredAction::between(&overrides(before), &overrides(Some(after)));
    if before.is_some_and(|before| before.resets < after.resets) {
        actions.push(StoredAction::Reset);
    }
    actions
}

impl Writer {
    /// Checks the database and reads every meter's state. Nothing is written until the first commit.
    pub fn open(
        state_dir: &Path,
    ) -> Result<(Writer, HashMap<Arc<str>, batch::MeterState>), StoreError> {
        let (committer, resumed) = Committer::resume(state_dir, &Calendar::UTC, &[])?;
        let stored = resumed.states;
        let released = |(name, state): (&Arc<str>, _)| (name.clone(), batch::MeterState::of(state));
        let states = stored.iter().map(released).collect();
        Ok((Writer { committer, stored }, states))
    }

    /// `now` dates the history's age limit.
    pub fn commit(
        &mut self,
        batch: &Batch,
        limits: &HistorySettings,
        now: i64,
    ) -> Result<(), StoreError> {
        let mut outbox = Outbox {
            audit: batch.audit.clone(),
            writes_everything: true,
            ..Outbox::default()
        };
        for (time, meters) in batch.rosters.iter().cloned() {
            meters.iter().for_each(|meter| self.follow_renaming(meter));
            let time = Time(time);
            outbox.meter_lists.push_back(MeterList { time, meters });
        }
        for (name, state) in &batch.states {
            let state = whole_state(state, self.stored.get(name));
            for action in actions_between(self.stored.get(name), &state) {
                outbox.actions.push((name.clone(), action));
            }
            outbox.states.push((name.clone(), state));
        }
        for (name, period) in &batch.records {
            let record = with_later_sums(period, self.stored.get(name));
            outbox.records.push_back((name.clone(), record));
        }
        for (name, sample) in &batch.history {
            let sample =
                HistorySample::from_values(Time(sample.time), sample.status, &sample.values);
            outbox.history.push_back((name.clone(), sample));
        }
        self.committer.commit(&outbox, limits, Time(now))?;
        self.stored.extend(outbox.states);
        Ok(())
    }

    fn follow_renaming(&mut self, meter: &MeterSpec) {
        let mut names = [&meter.name].into_iter().chain(&meter.formerly);
        if let Some(state) = names.find_map(|name| self.stored.remove(name.as_str())) {
            self.stored.insert(meter.name.as_str().into(), state);
        }
    }

    /// The size of the database and its log.
    pub fn bytes(&self) -> u64 {
        self.committer.bytes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::accounting::{Interval, LedgerContext, PeriodKind};
    use crate::compat::ledger::Books;
    use crate::compat::totals::{Slice, Tally};
    use crate::store::records::{Search, originals};
    use std::time::Duration;

    /// A quarter of an hour, at a rate of 1 in every sum.
    fn stored_state() -> MeterState {
        let mut state = MeterState::new(Time::EPOCH, &Calendar::UTC);
        let mut each_second = Sums::from_iter([Some(1.0); Sum::COUNT]);
        each_second[Sum::GasWithoutHeatingValue] = 0.0;
        let interval = Interval {
            length: Duration::from_secs(900),
            each_second,
        };
        let mut context = LedgerContext {
            calendar: &Calendar::UTC,
            configs: "id",
            closed: &mut Vec::new(),
        };
        state
            .ledger
            .post(Some(&interval), Time(900_000), &mut context);
        for sum in Totals::SUMS {
            state.totals.set(sum, Some(900.0));
        }
        state.resets = 2;
        state
    }

    #[test]
    fn a_commit_keeps_the_totals_the_resets_and_the_sums_that_a_batch_lacks() {
        let folder = tempfile::tempdir().unwrap();
        let config = crate::config::Config::parse("", "wetgas.toml".as_ref()).unwrap();
        let resume = || Committer::resume(folder.path(), &Calendar::UTC, &[]).unwrap();
        let outbox = Outbox {
            states: vec![("W".into(), stored_state())],
            ..Outbox::default()
        };
        resume()
            .0
            .commit(&outbox, &config.history, Time::EPOCH)
            .unwrap();
        let commit = |change: &dyn Fn(&mut batch::MeterState, &mut Vec<Period>)| {
            let (mut writer, mut states) = Writer::open(folder.path()).unwrap();
            let (mut state, mut closed) = (states.remove("W").unwrap(), Vec::new());
            change(&mut state, &mut closed);
            let batch = Batch {
                states: vec![("W".into(), state)],
                records: closed
                    .into_iter()
                    .map(|period| ("W".into(), period))
                    .collect(),
                ..Batch::default()
            };
            writer.commit(&batch, &config.history, 0).unwrap();
            let mut resumed = resume().1;
            assert!(resumed.repairs.is_empty());
            resumed.states.remove("W").unwrap()
        };

        assert_eq!(commit(&|_, _| ()), stored_state());

        let state = commit(&|state, closed| {
            let each_second = Tally {
                sums: [1.0; 15],
                ..Tally::default()
            };
            let slice = Slice {
                length: Duration::from_secs(2700),
                each_second,
            };
            let mut books = Books {
                calendar: &Calendar::UTC,
                config: "id",
                closed,
            };
            state.ledger.account(Some(&slice), 3_600_000, &mut books);
            state.totals.gas_mass = 3600.0;
        });
        let connection = crate::store::open_for_reading(folder.path()).unwrap();
        let meter = crate::store::meters::find(&connection, "W")
            .unwrap()
            .unwrap();
        let hours = originals(
            &connection,
            meter,
            PeriodKind::Hourly,
            &Time::ALWAYS,
            Search::Whole,
        )
        .unwrap();
        for record in [&hours[0], &state.ledger.day] {
            let sums =
                [Sum::GasMass, Sum::WaterMass, Sum::GasWithoutHeatingValue].map(|sum| record[sum]);
            assert_eq!(sums, [3600.0, 900.0, 2700.0]);
        }
        assert_eq!(
            (state.totals.get(Sum::WaterMass), state.resets),
            (Some(900.0), 2)
        );

        let state = commit(&|state, _| state.totals = Default::default());
        assert_eq!(
            (state.totals.get(Sum::GasEnergy), state.resets),
            (Some(0.0), 3)
        );
    }
}
