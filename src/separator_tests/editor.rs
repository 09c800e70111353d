//! Entering, rejecting and confirming tests. Each call is one transaction, with its audit entries.

use super::describe;
use crate::meter::learning::{Decision, SeparatorTest, TestField};
use crate::meter::spec::MeterSpec;
use crate::store::audit::{self, Actor};
use crate::store::separator_tests::{self as tests, StoredTest};
use crate::store::{StoreError, begin, meters, open_beside_gateway};
use crate::time::Time;
use crate::units::UnitSystem;
use rusqlite::Connection;
use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

const LONGEST_REASON: usize = 1000;

/// Why nothing was stored.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Refused {
    #[error("{0}")]
    Invalid(String),
    /// The same, for a test.
    #[error("{1}")]
    Field(TestField, String),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("the database cannot be written: {0}")]
    Database(#[from] rusqlite::Error),
}

/// A test to enter.
pub(crate) struct Submission {
    pub meter: Arc<MeterSpec>,
    pub test: SeparatorTest,
    /// What a message calls it, such as `line 4`.
    pub label: String,
}

impl Submission {
    fn refusal(&self, field: TestField, cause: impl std::fmt::Display) -> Refused {
        Refused::Field(field, format!("{}: {cause}", self.label))
    }

    /// The checks that need no database.
    pub(crate) fn check(&self, now: Time) -> Result<(), Refused> {
        if let Some(fault) = self.test.fault(&self.meter) {
            return Err(self.refusal(fault.field, fault.cause));
        }
        if self.test.end > now {
            let end = self.test.end;
            return Err(self.refusal(
                TestField::End,
                format!("its end, {end:.0}, is in the future; it is now {now:.0}"),
            ));
        }
        Ok(())
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Entered {
    pub id: i64,
    /// False if it was stored already.
    pub is_new: bool,
}

/// A stored test, or one from earlier in the same call.
struct ExistingTest {
    id: i64,
    test: SeparatorTest,
    is_rejected: bool,
    label: String,
}

impl From<StoredTest> for ExistingTest {
    fn from(stored: StoredTest) -> ExistingTest {
        ExistingTest {
            id: stored.id,
            test: stored.test,
            is_rejected: stored.decision == Some(Decision::Rejected),
            label: format!(
                "test {0}; if that one is wrong, reject it first with `wetgas test reject CONFIG {0}`",
                stored.id
            ),
        }
    }
}

/// Someone at work on the stored tests.
pub(crate) struct TestEditor<'a> {
    pub connection: Connection,
    by: Actor<'a>,
    units: UnitSystem,
}

impl<'a> TestEditor<'a> {
    pub(crate) fn new(connection: Connection, by: Actor<'a>, units: UnitSystem) -> TestEditor<'a> {
        TestEditor {
            connection,
            by,
            units,
        }
    }

    /// Within the gateway, which makes the database itself.
    pub(crate) fn open(
        state_dir: &Path,
        by: Actor<'a>,
        units: UnitSystem,
    ) -> Result<TestEditor<'a>, Refused> {
        Ok(TestEditor::new(open_beside_gateway(state_dir)?, by, units))
    }

    pub(crate) fn audit(
        &self,
        meter: &str,
        event: &str,
        subject: &str,
        new: &str,
    ) -> rusqlite::Result<()> {
        let entry = self.by.entry(meter, event, subject).change("", new);
        audit::write(&self.connection, &entry)
    }

    fn existing(&self, meter: &str) -> rusqlite::Result<Vec<ExistingTest>> {
        Ok(tests::of_meter(&self.connection, meter)?
            .into_iter()
            .map(ExistingTest::from)
            .collect())
    }

    /// Stores all of them, or none.
    pub(crate) fn enter(&self, submissions: &[Submission]) -> Result<Vec<Entered>, Refused> {
        let transaction = begin(&self.connection)?;
        let mut by_meter: HashMap<&str, Vec<ExistingTest>> = HashMap::new();
        let mut entered = Vec::new();
        for submission in submissions {
            let name = submission.meter.name.as_str();
            if !by_meter.contains_key(name) {
                let stored_name = meters::stored_name(&self.connection, &submission.meter)?;
                by_meter.insert(name, self.existing(stored_name)?);
            }
            entered.push(self.enter_one(submission, by_meter.entry(name).or_default())?);
        }
        transaction.commit()?;
        Ok(entered)
    }

    fn enter_one(
        &self,
        submission: &Submission,
        existing: &mut Vec<ExistingTest>,
    ) -> Result<Entered, Refused> {
        submission.check(self.by.time)?;
        let test = submission.test;
        // A rejected test must not come back with the next import of the same file.
        if let Some(same) = existing
            .iter()
            .find(|existing| existing.test.repeats(&test))
        {
            return Ok(Entered {
                id: same.id,
                is_new: false,
            });
        }
        if let Some(other) = existing
            .iter()
            .find(|existing| !existing.is_rejected && existing.test.overlaps(&test))
        {
            return Err(submission.refusal(
                TestField::Start,
                format!("its time overlaps that of {}", other.label),
            ));
        }
        let id = tests::insert(&self.connection, &submission.meter, &test, self.by)?;
        self.audit(
            &submission.meter.name,
            "test_added",
            &format!("test {id}"),
            &describe(&test, self.units),
        )?;
        existing.push(ExistingTest {
            id,
            test,
            is_rejected: false,
            label: submission.label.clone(),
        });
        Ok(Entered { id, is_new: true })
    }

    /// For a test that has only a date: it replaces one of the same date, and begins after any before it.
    pub(crate) fn enter_dated(&self, mut submission: Submission) -> Result<Entered, Refused> {
        let transaction = begin(&self.connection)?;
        let (name, test) = (&submission.meter.name, &mut submission.test);
        let mut existing = self.existing(name)?;
        for other in existing
            .iter()
            .filter(|other| !other.is_rejected && other.test.end < test.end)
        {
            test.start = test.start.max(other.test.end);
        }
        for other in &mut existing {
            if !other.is_rejected && other.test.end == test.end && !other.test.repeats(test) {
                self.record(
                    name,
                    other.id,
                    Decision::Rejected,
                    "another test with the same date replaces it",
                )?;
                other.is_rejected = true;
            }
        }
        existing.retain(|other| !other.is_rejected);
        let entered = self.enter_one(&submission, &mut existing)?;
        transaction.commit()?;
        Ok(entered)
    }

    /// Returns the test as it was. `meter` is the one that it must belong to.
    pub(crate) fn decide(
        &self,
        id: i64,
        meter: Option<&str>,
        decision: Decision,
        reason: &str,
    ) -> Result<StoredTest, Refused> {
        let reason = reason.trim();
        if reason.is_empty() || reason.len() > LONGEST_REASON {
            return Err(Refused::Field(
                TestField::Reason,
                format!("give a reason, of at most {LONGEST_REASON} bytes"),
            ));
        }
        let transaction = begin(&self.connection)?;
        let stored = tests::find(&self.connection, id)?
            .filter(|stored| meter.is_none_or(|meter| meter == stored.meter));
        let stored = stored.ok_or_else(|| {
            Refused::Field(
                TestField::Id,
                format!("there is no test {id}; `wetgas test list` shows the ids"),
            )
        })?;
        if stored.decision == Some(decision) {
            return Ok(stored);
        }
        let is_in_the_way = |other: &ExistingTest| {
            other.id != id && !other.is_rejected && other.test.overlaps(&stored.test)
        };
        if decision == Decision::Confirmed
            && let Some(other) = self
                .existing(&stored.meter)?
                .into_iter()
                .find(is_in_the_way)
        {
            return Err(Refused::Field(
                TestField::Id,
                format!("the time of test {id} overlaps that of {}", other.label),
            ));
        }
        self.record(&stored.meter, id, decision, reason)?;
        transaction.commit()?;
        Ok(stored)
    }

    fn record(
        &self,
        meter: &str,
        id: i64,
        decision: Decision,
        reason: &str,
    ) -> rusqlite::Result<()> {
        tests::decide(&self.connection, id, decision, reason, self.by)?;
        let event = format!("test_{}", tests::decision_name(decision));
        self.audit(meter, &event, &format!("test {id}"), reason)
    }
}
