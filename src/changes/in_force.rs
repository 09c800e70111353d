//! What is in force at a time, and where that differs from the config file.

use super::history::undoes;
use crate::config::meter_settings::{COMPOSITION, MeterSettings};
use crate::meter::learning::TestCalibration;
use crate::meter::spec::MeterSpec;
use crate::separator_tests::{NewInputs, PairedTests};
use crate::time::{Time, overlap};
use crate::timeline::edits::edits;
use crate::timeline::keys::shown;
use crate::timeline::{Change, Setting, Timeline};
use rusqlite::{Connection, Result};
use std::collections::{BTreeSet, HashSet};
use std::ops::Range;
use std::sync::Arc;

/// A setting whose value in force is not the config file's.
pub(crate) struct Difference {
    pub key: String,
    pub in_force: String,
    pub in_file: String,
}

fn value_in_words(settings: &MeterSettings, key: &str) -> String {
    let component =
        |(name, value): (&str, &str)| format!("{} = {}", &name[key.len() + 1..], shown(value));
    let words = match settings.get(key) {
        Some(value) => vec![shown(value).to_owned()],
        None if key == COMPOSITION => settings.within(key).map(component).collect(),
        None => Vec::new(),
    };
    if words.is_empty() {
        return "not set".to_owned();
    }
    words.join(", ")
}

/// By key. An analysis counts as one setting.
pub(crate) fn differences_from_file(spec: &MeterSpec, file: &MeterSpec) -> Vec<Difference> {
    let [in_force, in_file] = [spec, file].map(|spec| MeterSettings::of(&spec.settings));
    let keys: BTreeSet<String> = edits(&in_file, &in_force)
        .iter()
        .map(|setting| setting.whole_key().to_owned())
        .collect();
    let difference = |key: String| Difference {
        in_force: value_in_words(&in_force, &key),
        in_file: value_in_words(&in_file, &key),
        key,
    };
    keys.into_iter().map(difference).collect()
}

/// Those of a timeline's dated changes that hold for some of a span. They come by their starts, and then in the order entered.
pub(crate) fn bearing_on<T>(
    span: &Range<Time>,
    timeline: &Timeline,
    changes: impl DoubleEndedIterator<Item = T>,
    change_of: impl Fn(&T) -> &Change,
) -> Vec<T> {
    let mut held_throughout = HashSet::<String>::new();
    let mut bears = |change: &Change| {
        let is_overridden = |setting: &Setting| {
            let edits = timeline
                .edits()
                .filter(|(since, _)| change.span.start < *since && *since <= span.start);
            let edited = edits
                .flat_map(|(_, edited)| edited)
                .map(|edited| &edited.key);
            edited
                .chain(&held_throughout)
                .any(|key| undoes(key, &setting.key))
        };
        let shared = overlap(&change.span, span);
        let bears = !shared.is_empty() && !change.settings.iter().all(is_overridden);
        if shared == *span {
            held_throughout.extend(change.settings.iter().map(|it| it.key.clone()));
        }
        bears
    };
    let mut bearing: Vec<T> = changes.rev().filter(|it| bears(change_of(it))).collect();
    bearing.reverse();
    bearing
}

/// What the tests that had ended by a time show of a meter with this spec. `None` if it uses no tests.
pub(crate) fn calibration_at(
    connection: &Connection,
    timeline: &Timeline,
    spec: &Arc<MeterSpec>,
    time: Time,
) -> Result<Option<Arc<TestCalibration>>> {
    if !spec.uses_tests() {
        return Ok(None);
    }
    let mut paired = PairedTests::since(connection, timeline, time, &NewInputs::default())?;
    paired.tests.retain(|stored| stored.test.end <= time);
    Ok(Some(Arc::new(paired.calibration(spec))))
}
