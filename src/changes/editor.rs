//! Entering and withdrawing changes. Each call is one transaction, with its audit entries.
//!
//! A call is validated before it takes the write lock, so that the gateway never waits for that.
//! If a meter's timeline has moved on meanwhile, the call is validated again.

use super::validate::Trial;
use super::{MeterHistory, describe};
use crate::meter::spec::MeterSpec;
use crate::separator_tests::Refused;
use crate::store::audit::{self, Actor};
use crate::store::timeline::{self, StoredChange};
use crate::store::{begin, meters};
use crate::time::Calendar;
use crate::timeline::{Change, Conflict, Setting, Timeline};
use rusqlite::Connection;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

const LONGEST_REASON: usize = 1000;
/// Of one call, so that it holds the write lock only briefly.
const MOST_CHANGES: usize = 10_000;
const MOST_BYTES: usize = 10_000_000;
/// Withdrawn and backdated ones count too.
const MOST_OF_A_METER: usize = 20_000;
const MOST_TRIES: usize = 20;

/// A change to enter.
pub(crate) struct Submission {
    pub meter: Arc<MeterSpec>,
    pub change: Change,
    pub reason: String,
    /// What a message calls it, such as `line 4`.
    pub label: String,
}

fn check_reason(reason: &str) -> Result<(), String> {
    if reason.trim().is_empty() || reason.len() > LONGEST_REASON {
        return Err(format!("give a reason, of at most {LONGEST_REASON} bytes"));
    }
    Ok(())
}

/// Each value that a change sets, whichever way it was typed.
fn values(change: &Change) -> BTreeMap<String, Option<String>> {
    let mut values = BTreeMap::new();
    for setting in &change.settings {
        values.insert(setting.key.clone(), None);
        let expanded = setting.expanded();
        let set = |(key, value): (&str, &str)| (key.to_owned(), Some(value.to_owned()));
        values.extend(expanded.iter().map(set));
    }
    values
}

fn is_same(a: &Change, b: &Change) -> bool {
    a.span == b.span && a.is_backdated == b.is_backdated && values(a) == values(b)
}

impl Submission {
    fn refusal(&self, cause: impl std::fmt::Display) -> Refused {
        Refused::Invalid(format!("{}: {cause}", self.label))
    }

    /// The checks that need no other change.
    pub(crate) fn check(&self) -> Result<(), Refused> {
        check_reason(&self.reason).map_err(|cause| self.refusal(cause))?;
        if self.change.settings.is_empty() {
            return Err(self.refusal("it sets no key"));
        }
        if self.change.span.is_empty() {
            return Err(self.refusal("its `to` must be later than its `from`"));
        }
        Ok(())
    }

    fn bytes(&self) -> usize {
        let settings = self.change.settings.iter();
        let bytes = settings.map(|it| it.key.len() + it.value.as_ref().map_or(0, String::len));
        self.reason.len() + bytes.sum::<usize>()
    }

    /// A misspelt key would otherwise be removed without a word.
    fn require_removed_keys(&self, before: &Timeline) -> Result<(), Refused> {
        for Setting { key, .. } in self.change.settings.iter().filter(|it| it.value.is_none()) {
            let settings = before.settings_at(self.change.span.start);
            if settings.within(key).next().is_none() {
                return Err(self.refusal(format!(
                    "an empty value gives a key its default, but `{key}` is not set at that time"
                )));
            }
        }
        Ok(())
    }

    /// Refuses one meter's changes if they make no valid meter, and names the last to begin before the conflict.
    pub(crate) fn require_fit(
        submissions: &[&Submission],
        trial: &Trial,
        calendar: &Calendar,
    ) -> Result<(), Refused> {
        let spans = submissions.iter().map(|it| it.change.span.clone());
        let Some(Conflict { from, cause }) = trial.conflicts(spans).next() else {
            return Ok(());
        };
        let in_force = submissions
            .iter()
            .filter(|it| it.change.span.contains(&from));
        let last = in_force.max_by_key(|it| it.change.span.start);
        let last = last.unwrap_or(&submissions[0]);
        let (name, from) = (&last.meter.name, calendar.local(from));
        let advice = match cause.contains("unknown key") {
            true => {
                "\nA key that no longer applies is removed by an empty value, as in `element.taps=`"
            }
            false => "",
        };
        Err(last.refusal(format!(
            "from {from}, {name} would not be valid: {cause}{advice}"
        )))
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Entered {
    pub id: i64,
    /// False if it was stored already.
    pub is_new: bool,
    pub is_withdrawn: bool,
}

/// What to do with a submission.
#[derive(Clone, Copy)]
enum Step {
    Store,
    Stored(Entered),
    /// It repeats the submission in this place.
    Repeat(usize),
}

/// A meter's timeline as it was when a call was validated.
struct Snapshot {
    history: MeterHistory,
    entries: i64,
}

/// Someone at work on the stored changes.
pub(crate) struct ChangeEditor<'a> {
    pub connection: Connection,
    by: Actor<'a>,
    calendar: &'a Calendar,
}

impl<'a> ChangeEditor<'a> {
    pub(crate) fn new(
        connection: Connection,
        by: Actor<'a>,
        calendar: &'a Calendar,
    ) -> ChangeEditor<'a> {
        ChangeEditor {
            connection,
            by,
            calendar,
        }
    }

    fn snapshot(&self, meter: &Arc<MeterSpec>) -> rusqlite::Result<Snapshot> {
        let _one_view = self.connection.unchecked_transaction()?;
        let history = MeterHistory::read(&self.connection, meter, self.by.time)?;
        let entries = timeline::count_entries(&self.connection, history.id)?;
        Ok(Snapshot { history, entries })
    }

    fn are_current(&self, snapshots: &[Snapshot]) -> rusqlite::Result<bool> {
        for Snapshot { history, entries } in snapshots {
            let id = meters::of_spec(&self.connection, &history.file)?;
            if timeline::count_entries(&self.connection, id)? != *entries {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Validates with no lock, and then writes in one transaction.
    fn commit<Plan, Done>(
        &self,
        validate: impl Fn() -> Result<(Vec<Snapshot>, Plan), Refused>,
        write: impl Fn(Plan) -> rusqlite::Result<Done>,
    ) -> Result<Done, Refused> {
        for _ in 0..MOST_TRIES {
            let (snapshots, plan) = validate()?;
            let transaction = begin(&self.connection)?;
            if self.are_current(&snapshots)? {
                let done = write(plan)?;
                transaction.commit()?;
                return Ok(done);
            }
        }
        let busy = "others keep changing the same meter; try again";
        Err(Refused::Invalid(busy.to_owned()))
    }

    /// Stores one change. It may be the same as one that was withdrawn, or corrected by another from the same time.
    pub(crate) fn add(&self, submission: Submission) -> Result<Entered, Refused> {
        let entered = self.enter(&[submission], MeterHistory::holds_at_start)?;
        Ok(entered[0])
    }

    /// Stores all of them, or none. A withdrawn change does not come back with the next import of the same file.
    pub(crate) fn import(&self, submissions: &[Submission]) -> Result<Vec<Entered>, Refused> {
        self.enter(submissions, |_, _| true)
    }

    /// A submission is not stored if it is the same as a stored change that `counts`.
    fn enter(
        &self,
        submissions: &[Submission],
        counts: fn(&MeterHistory, &StoredChange) -> bool,
    ) -> Result<Vec<Entered>, Refused> {
        let bytes: usize = submissions.iter().map(Submission::bytes).sum();
        if submissions.len() > MOST_CHANGES || bytes > MOST_BYTES {
            return Err(Refused::Invalid(format!(
                "one call takes at most {MOST_CHANGES} changes, with {} MB of values and reasons; split the file",
                MOST_BYTES / 1_000_000
            )));
        }
        let mut by_meter = BTreeMap::<&str, Vec<usize>>::new();
        for (place, submission) in submissions.iter().enumerate() {
            submission.check()?;
            by_meter
                .entry(&submission.meter.name)
                .or_default()
                .push(place);
        }
        let validate = || {
            let (mut snapshots, mut steps) = (Vec::new(), vec![Step::Store; submissions.len()]);
            for places in by_meter.values() {
                let snapshot = self.snapshot(&submissions[places[0]].meter)?;
                let history = &snapshot.history;
                find_repeats(submissions, places, history, counts, &mut steps);
                let new = places
                    .iter()
                    .filter(|it| matches!(steps[**it], Step::Store));
                self.validate(history, &Vec::from_iter(new.map(|it| &submissions[*it])))?;
                snapshots.push(snapshot);
            }
            Ok((snapshots, steps))
        };
        self.commit(validate, |steps| self.write(submissions, &steps))
    }

    fn validate(&self, history: &MeterHistory, new: &[&Submission]) -> Result<(), Refused> {
        let Some(last) = new.last() else {
            return Ok(());
        };
        if history.changes.len() + new.len() > MOST_OF_A_METER {
            return Err(last.refusal(format!("a meter has at most {MOST_OF_A_METER} changes")));
        }
        let before = history.timeline();
        new.iter()
            .try_for_each(|it| it.require_removed_keys(&before))?;
        let mut changes = history.standing(None);
        changes.extend(new.iter().map(|submission| submission.change.clone()));
        let trials = Trial::on_each_file(history, &changes);
        let require_fit = |trial| Submission::require_fit(new, trial, self.calendar);
        trials.iter().try_for_each(require_fit)
    }

    fn write(&self, submissions: &[Submission], steps: &[Step]) -> rusqlite::Result<Vec<Entered>> {
        let mut entered: Vec<Entered> = Vec::new();
        for (submission, step) in submissions.iter().zip(steps) {
            entered.push(match *step {
                Step::Store => self.store(submission)?,
                Step::Stored(stored) => stored,
                Step::Repeat(place) => Entered {
                    is_new: false,
                    ..entered[place]
                },
            });
        }
        Ok(entered)
    }

    fn store(&self, submission: &Submission) -> rusqlite::Result<Entered> {
        let (connection, change) = (&self.connection, &submission.change);
        let reason = submission.reason.trim();
        let name = meters::stored_name(connection, &submission.meter)?;
        let meter = meters::find_or_add(connection, name)?;
        let id = timeline::add_change(connection, meter, change, reason, self.by)?;
        let subject = format!("change {id}: {reason}");
        let entry = self.by.entry(name, "change_added", subject);
        audit::write(
            connection,
            &entry.change("", describe(change, self.calendar)),
        )?;
        Ok(Entered {
            id,
            is_new: true,
            is_withdrawn: false,
        })
    }

    /// Returns the change as it was. `specs` are the config file's meters.
    pub(crate) fn withdraw(
        &self,
        id: i64,
        specs: &[Arc<MeterSpec>],
        reason: &str,
    ) -> Result<StoredChange, Refused> {
        check_reason(reason).map_err(Refused::Invalid)?;
        let reason = reason.trim();
        let find = || timeline::find_change(&self.connection, id);
        let unknown = || format!("there is no change {id}; `wetgas change list` shows the ids");
        let validate = || {
            let stored = find()?.ok_or_else(|| Refused::Invalid(unknown()))?;
            // A meter that has left the config is checked when it returns.
            let spec = specs.iter().find(|spec| spec.answers_to(&stored.meter));
            let snapshot = spec.map(|spec| self.snapshot(spec)).transpose()?;
            if let Some(snapshot) = &snapshot {
                self.validate_withdrawal(&snapshot.history, &stored)?;
            }
            Ok((Vec::from_iter(snapshot), ()))
        };
        self.commit(validate, |()| {
            let stored = find()?.ok_or(rusqlite::Error::QueryReturnedNoRows)?;
            if stored.withdrawn.is_none() {
                timeline::withdraw(&self.connection, id, reason, self.by)?;
                let subject = format!("change {id}: {reason}");
                let entry = self.by.entry(&stored.meter, "change_withdrawn", subject);
                let values = describe(&stored.change, self.calendar);
                audit::write(&self.connection, &entry.change(values, ""))?;
            }
            Ok(stored)
        })
    }

    /// A conflict that is there already does not count, or two changes that cause it could never be withdrawn.
    fn validate_withdrawal(
        &self,
        history: &MeterHistory,
        stored: &StoredChange,
    ) -> Result<(), Refused> {
        let [before, after] = [None, Some(stored.id)]
            .map(|except| Trial::on_each_file(history, &history.standing(except)));
        for (before, after) in before.iter().zip(&after) {
            let mut conflicts = after.conflicts([stored.change.span.clone()]);
            if let Some(Conflict { from, cause }) = conflicts.find(|it| before.is_valid_at(it.from))
            {
                let (id, name) = (stored.id, &history.file.name);
                let from = self.calendar.local(from);
                return Err(Refused::Invalid(format!(
                    "without change {id}, {name} would not be valid from {from}: {cause}"
                )));
            }
        }
        Ok(())
    }
}

/// Marks those of one meter's submissions that are stored already, or come twice.
fn find_repeats(
    submissions: &[Submission],
    places: &[usize],
    history: &MeterHistory,
    counts: fn(&MeterHistory, &StoredChange) -> bool,
    steps: &mut [Step],
) {
    let mut first_places = HashMap::new();
    for &place in places {
        let change = &submissions[place].change;
        let stored = history.beginning_at(change.span.start).iter();
        let same =
            stored.filter(|stored| counts(history, stored) && is_same(&stored.change, change));
        let key = (change.span.clone(), values(change));
        let first = *first_places.entry(key).or_insert(place);
        if let Some(same) = same.min_by_key(|stored| stored.withdrawn.is_some()) {
            steps[place] = Step::Stored(Entered {
                id: same.id,
                is_new: false,
                is_withdrawn: same.withdrawn.is_some(),
            });
        } else if first != place {
            steps[place] = Step::Repeat(first);
        }
    }
}
