//! Pairs a meter's stored tests with its stored inputs, and learns from them.

use super::Account;
use crate::meter::learning::{Hindsight, Known, Learner, Lesson, Seen, SeparatorTest};
use crate::meter::overrides::WellTest;
use crate::meter::spec::MeterSpec;
use crate::meter::summary::{MINUTE, Minute};
use crate::store::hardware::{self, Hardware};
use crate::store::tests::{self, Pairing, StoredTest};
use crate::store::{inputs, read, rows};
use rusqlite::{Connection, Result};
use std::ops::Range;
use std::sync::Arc;

/// Only the latest tests are learned from, so that a start stays quick after many years.
const MOST_TESTS: usize = 120;

pub(crate) struct Study {
    /// All of the meter's, by their ends. Those that were learned from have their `seen`.
    pub tests: Vec<StoredTest>,
    /// The ids of those that were paired just now.
    pub newly_paired: Vec<i64>,
    pub lesson: Lesson,
}

fn during<'a>(test: &SeparatorTest, minutes: &'a [Minute]) -> &'a [Minute] {
    let needed = Seen::minutes_of(test);
    let first = minutes.partition_point(|minute| minute.index < *needed.start());
    let end = minutes.partition_point(|minute| minute.index <= *needed.end());
    &minutes[first..end]
}

/// What a meter saw during a test, and the hardware that it saw it with.
fn pair(
    connection: &Connection,
    meter: i64,
    history: &[Hardware],
    stored: &StoredTest,
    unstored: &[Minute],
    discarded: Option<&Range<i64>>,
) -> Result<Seen> {
    let test = &stored.test;
    let in_force = history
        .iter()
        .rposition(|hardware| hardware.since < test.end)
        .unwrap_or(0);
    let mut minutes = inputs::minutes(connection, meter, Seen::minutes_of(test))?;
    for minute in &mut minutes {
        if discarded.is_some_and(|time| time.contains(&(minute.index * MINUTE))) {
            minute.parts.retain(|part| !part.is_filled);
        }
    }
    minutes.extend_from_slice(during(test, unstored));
    if in_force > 0 {
        // A change cuts its minute in two, so each part is on one side of it.
        for minute in &mut minutes {
            let start = minute.index * MINUTE;
            minute
                .parts
                .retain(|part| start + i64::from(part.from) >= history[in_force].since);
        }
    }
    let mut seen = Seen::during(test, &minutes, stored.hardware.clone());
    let has_changed_since = in_force + 1 < history.len();
    if let Some(hardware) = history.get(in_force)
        && (has_changed_since || !seen.summaries.is_empty())
    {
        seen.hardware.clone_from(&hardware.description);
    }
    if seen.summaries.is_empty() {
        seen.nearby = inputs::latest(connection, meter)?;
    }
    Ok(seen)
}

/// Fills in `seen` where it is lacking, and returns the ids of those tests.
pub(crate) fn with_inputs(connection: &Connection, tests: &mut [StoredTest]) -> Result<Vec<i64>> {
    let Some(first) = tests.iter().find(|stored| stored.seen.is_none()) else {
        return Ok(Vec::new());
    };
    let meter = rows::find_meter(connection, &first.meter)?.unwrap_or_default();
    let history = hardware::of_meter(connection, meter)?;
    let mut paired = Vec::new();
    for stored in tests.iter_mut().filter(|stored| stored.seen.is_none()) {
        stored.seen = Some(pair(connection, meter, &history, stored, &[], None)?);
        paired.push(stored.id);
    }
    Ok(paired)
}

pub(crate) fn study(connection: &Connection, spec: &Arc<MeterSpec>) -> Result<Study> {
    let mut tests = tests::of_spec(connection, spec)?;
    let first = tests.len().saturating_sub(MOST_TESTS);
    let newly_paired = with_inputs(connection, &mut tests[first..])?;
    let mut learner = Learner::new(spec);
    for stored in &tests[first..] {
        if let Some(seen) = &stored.seen {
            learner.learn(stored.id, &stored.test, seen, stored.decision);
        }
    }
    Ok(Study {
        tests,
        newly_paired,
        lesson: learner.lesson(),
    })
}

/// A meter's past, as a recalculation sees it.
pub(crate) struct Past<'a> {
    pub spec: &'a Arc<MeterSpec>,
    pub meter: i64,
    /// The present config is taken as true from this time on.
    pub from: i64,
    /// Filled inputs that are not stored yet, oldest first.
    pub unstored: &'a [Minute],
    /// The time whose stored fills no longer count.
    pub discarded: Option<Range<i64>>,
    /// What operators have given to `well-test`.
    pub entered: Vec<WellTest>,
}

pub(crate) fn hindsight(connection: &Connection, past: Past) -> Result<Hindsight> {
    let Past {
        spec,
        meter,
        from,
        unstored,
        discarded,
        entered,
    } = past;
    let mut tests = if spec.uses_tests() {
        tests::of_spec(connection, spec)?
    } else {
        Vec::new()
    };
    let earlier = tests.partition_point(|stored| stored.test.end < from);
    tests.drain(
        ..tests
            .len()
            .saturating_sub(MOST_TESTS)
            .min(earlier.saturating_sub(1)),
    );
    let history = hardware::of_meter(connection, meter)?;
    for stored in &mut tests {
        let test = &stored.test;
        let discarded = discarded
            .as_ref()
            .filter(|time| test.start < time.end && time.start < test.end);
        if stored.seen.is_none() || discarded.is_some() || !during(test, unstored).is_empty() {
            stored.seen = Some(pair(
                connection, meter, &history, stored, unstored, discarded,
            )?);
        }
        if let Some(seen) = stored.seen.as_mut().filter(|_| stored.test.start >= from) {
            seen.hardware = spec.hardware();
        }
    }
    let known = tests.iter().filter_map(|stored| {
        Some(Known {
            test: &stored.test,
            seen: stored.seen.as_ref()?,
            decision: stored.decision,
        })
    });
    let overrides = read::overrides(connection, meter)?;
    Ok(Hindsight::new(
        spec,
        overrides,
        &known.collect::<Vec<_>>(),
        entered,
    ))
}

impl Study {
    pub(crate) fn account<'a>(
        &'a self,
        spec: &'a MeterSpec,
        stored: &'a StoredTest,
    ) -> Account<'a> {
        Account {
            spec: Some(spec),
            test: &stored.test,
            decision: stored.decision,
            seen: stored.seen.as_ref(),
            review: self
                .lesson
                .reviews
                .iter()
                .find(|review| review.id == stored.id),
        }
    }

    /// The new pairings that cannot change any more, given that all inputs before `stored_until` are stored.
    pub(crate) fn settled(&self, stored_until: i64) -> impl Iterator<Item = Pairing> {
        self.tests.iter().filter_map(move |stored| {
            let seen = stored.seen.as_ref()?;
            let has_inputs = !seen.summaries.is_empty() || seen.nearby.is_some();
            let is_settled = stored.test.end <= stored_until && has_inputs;
            (is_settled && self.newly_paired.contains(&stored.id)).then(|| Pairing {
                test: stored.id,
                seen: seen.clone(),
            })
        })
    }
}
