//! Which keys an edit of the config file gives another meaning. Spelling a value anew must not end a dated change.

use super::keys::{Setting, differences, shown};
use crate::config::meter_settings::{COMPOSITION, MeterSettings, is_within, main_key};
use crate::physics::analysis::part_named;
use crate::units::are_same_quantity;
use std::collections::BTreeMap;

/// Of a mole fraction: what rounding may cost.
const SAME_FRACTION: f64 = 1e-12;

/// Mole fractions by component, or `None` unless all are plain numbers.
fn analysis(settings: &MeterSettings) -> Option<BTreeMap<usize, f64>> {
    let mut amounts = BTreeMap::new();
    for (key, value) in settings.within(COMPOSITION) {
        let name = key.strip_prefix(COMPOSITION)?.strip_prefix('.')?;
        let amount: f64 = value.parse().ok()?;
        if amount != 0.0 {
            amounts.insert(part_named(name)?, amount);
        }
    }
    let sum: f64 = amounts.values().sum();
    amounts.values_mut().for_each(|amount| *amount /= sum);
    Some(amounts)
}

fn have_same_analysis(old: &MeterSettings, new: &MeterSettings) -> bool {
    let (Some(old), Some(new)) = (analysis(old), analysis(new)) else {
        return false;
    };
    let mut fractions = old.values().zip(new.values());
    old.keys().eq(new.keys()) && fractions.all(|(old, new)| (old - new).abs() < SAME_FRACTION)
}

/// A plain value may also be written as the main key of a table.
fn value_of<'a>(settings: &'a MeterSettings, key: &str) -> Option<&'a str> {
    let table = key.rsplit_once('.').map(|(table, _)| table);
    let plain = table.filter(|table| main_key(table) == key);
    let in_table = || settings.get(&main_key(key));
    let as_plain = || settings.get(plain?);
    settings.get(key).or_else(in_table).or_else(as_plain)
}

/// The [`differences`] that are more than spelling.
pub(crate) fn edits(old: &MeterSettings, new: &MeterSettings) -> Vec<Setting> {
    let is_same_analysis = have_same_analysis(old, new);
    let is_respelled = |key: &str| {
        if is_within(key, COMPOSITION) {
            return is_same_analysis;
        }
        let both = value_of(old, key).zip(value_of(new, key));
        both.is_some_and(|(old, new)| old == new || are_same_quantity(shown(old), shown(new)))
    };
    let mut edits = differences(old, new);
    edits.retain(|setting| !is_respelled(&setting.key));
    edits
}
