//! What someone should know who has just entered or withdrawn changes.

use crate::changes::{MeterHistory, describe_span};
use crate::cli::entries::tell_warnings;
use crate::cli::tell;
use crate::config::Config;
use crate::meter::learning::Decision;
use crate::meter::spec::MeterSpec;
use crate::store::separator_tests::{self, StoredTest};
use crate::store::timeline::StoredChange;
use crate::time::{Calendar, Millis, Time, overlap};
use anyhow::Result;
use rusqlite::Connection;
use std::collections::{BTreeMap, HashSet};
use std::ops::Range;
use std::sync::Arc;

/// As a shell takes it for one argument.
fn quoted(text: &str) -> String {
    let is_plain = |letter: char| letter.is_alphanumeric() || "-_./".contains(letter);
    match text.chars().all(is_plain) {
        true => text.to_owned(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}

/// That a file's later row takes over from an earlier one needs no warning.
fn warnings(
    history: &MeterHistory,
    stored: &StoredChange,
    ids: &HashSet<i64>,
    calendar: &Calendar,
) -> Vec<String> {
    let mut warnings = Vec::new();
    for found in history.first_overrides(stored) {
        let by = match found.by_change {
            Some(id) if ids.contains(&id) => continue,
            Some(id) => format!("change {id}"),
            None => "an edit of the config file".to_owned(),
        };
        let (key, span) = (found.key, describe_span(&found.span, calendar));
        warnings.push(format!(
            "{by} overrides `{key}` of change {} {span}",
            stored.id
        ));
    }
    warnings
}

fn tell_of_recalc(config: &Config, meters: &[&str], past: Range<Time>, now: Time) {
    let calendar = &config.site.calendar;
    let last_hour = calendar.hour_at(past.end - Millis(1));
    let [from, to] =
        [calendar.hour_at(past.start).start, last_hour.end].map(|it| calendar.local(it));
    let when = match last_hour.end > now {
        true => format!(", after the open hour has closed at {to}"),
        false => String::new(),
    };
    let meter = match meters {
        [only] => format!(" --meter {}", quoted(only)),
        _ => String::new(),
    };
    tell(format_args!(
        "What was measured before now stays as it is. To revise its hours{when}:\n  \
         wetgas recalc {}{meter} --from {from} --to {to} --keep-settings --reason TEXT",
        quoted(&config.file)
    ));
}

/// A change that alters a test bears on the hours that lead up to it: back to the test before, or to the meter's first run.
fn start_of_effect(history: &MeterHistory, tests: &[StoredTest], changed: &Range<Time>) -> Time {
    let standing = tests
        .iter()
        .filter(|it| it.decision != Some(Decision::Rejected));
    let spans = standing.map(|stored| stored.test.start..stored.test.end);
    if spans.clone().all(|span| overlap(&span, changed).is_empty()) {
        return changed.start;
    }
    let earlier = spans.filter(|span| span.end <= changed.start);
    let since = earlier.map(|span| span.start).max().unwrap_or(Time::MIN);
    let measured = history.past_part(&(since..changed.end));
    measured.map_or(changed.start, |part| part.start)
}

/// Warns of what overrides the changes with these ids, and says how to apply them to the past.
pub(super) fn advise<'a>(
    config: &Config,
    connection: &Connection,
    meters: impl IntoIterator<Item = &'a Arc<MeterSpec>>,
    ids: &HashSet<i64>,
) -> Result<()> {
    let now = Time::now();
    let meters: BTreeMap<&str, _> = meters
        .into_iter()
        .map(|it| (it.name.as_str(), it))
        .collect();
    let (mut all, mut late_meters, mut past) = (Vec::new(), Vec::new(), Time::MAX..Time::MIN);
    for (name, spec) in meters {
        let history = MeterHistory::read(connection, spec, now)?;
        let tests = match spec.uses_tests() {
            true => separator_tests::of_spec(connection, spec)?,
            false => Vec::new(),
        };
        for stored in history.changes.iter().filter(|it| ids.contains(&it.id)) {
            if stored.withdrawn.is_none() {
                all.extend(warnings(&history, stored, ids, &config.site.calendar));
            }
            if let Some(part) = history.past_part(&stored.change.span) {
                // A test of that time bears on the hours after it too, and so does a dry baseline that other hardware ends.
                let mut settings = stored.change.settings.iter();
                let is_hardware = settings.any(|it| MeterSpec::is_hardware_key(&it.key));
                let end = if spec.uses_tests() || is_hardware {
                    now
                } else {
                    part.end
                };
                let start = start_of_effect(&history, &tests, &part);
                past = past.start.min(start)..past.end.max(end);
                late_meters.push(name);
            }
        }
    }
    tell_warnings(&all, "change");
    late_meters.dedup();
    if !late_meters.is_empty() {
        tell_of_recalc(config, &late_meters, past, now);
    }
    Ok(())
}
