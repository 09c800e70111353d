//! Plain `recalc` takes the present config file as true for its whole period.

use super::keys::{are_related, is_fixed};
use super::{Change, FileEdit, Setting, Timeline, Version, differences};
use crate::accounting::CLOCK_SLIP;
use crate::config::meter_settings::{ATMOSPHERE, COMPOSITION, MeterSettings, input_of, is_within};
use crate::time::{Time, overlap};
use std::collections::BTreeSet;
use std::ops::Range;

/// What it takes to give a span the file's present settings.
#[derive(Debug, Default)]
pub(crate) struct Backdating {
    /// Oldest first.
    pub changes: Vec<Change>,
    /// The keys that differ, and are left since they have dated changes.
    pub dated: BTreeSet<String>,
    /// Those that are left since they acted before the inputs were stored.
    pub fixed: BTreeSet<String>,
}

/// Whether stored inputs rule a setting out. An input that becomes a tag or a constant is taken whole.
fn cannot_apply(setting: &Setting, then: &MeterSettings, present: &MeterSettings) -> bool {
    let Some(input) = input_of(&setting.key) else {
        return is_fixed(&setting.key) && !is_within(&setting.key, COMPOSITION);
    };
    let [before, after] = [then, present].map(|settings| settings.tags_of(input));
    !before.is_empty() && !after.is_empty() && (is_fixed(&setting.key) || before != after)
}

impl Timeline {
    fn has_dated_change(&self, key: &str) -> bool {
        let dated = self.changes.iter().filter(|change| !change.is_backdated);
        dated
            .flat_map(|change| &change.settings)
            .any(|setting| are_related(&setting.key, key))
    }

    /// Whether one begins or ends then. Where a backdated one does, nothing happened at the meter.
    pub(crate) fn has_dated_change_at(&self, time: Time) -> bool {
        let mut dated = self.changes.iter().filter(|change| !change.is_backdated);
        dated.any(|change| [change.span.start, change.span.end].contains(&time))
    }

    /// With the present file for every key that has no dated change, as a replay takes it: also for how tags are read.
    pub(crate) fn with_dated_keys_only(&self) -> Timeline {
        let present = MeterSettings::of(&self.file.settings);
        let is_kept = |setting: &Setting| self.has_dated_change(setting.whole_key());
        let version = |edit: &FileEdit| {
            let needs_other_tags = |setting: &Setting| {
                let input =
                    input_of(&setting.key).filter(|it| !edit.settings.tags_of(it).is_empty());
                input.is_some_and(|input| present.tags_of(input).is_empty())
                    || cannot_apply(setting, &edit.settings, &present)
            };
            let mut settings = present.clone();
            for setting in differences(&present, &edit.settings) {
                if is_kept(&setting) && !needs_other_tags(&setting) {
                    setting.replace_in(&mut settings);
                }
            }
            Version {
                since: edit.since,
                settings: Some(settings),
            }
        };
        let mut changes = self.changes.clone();
        for change in changes.iter_mut().filter(|change| change.is_backdated) {
            change.settings.retain(is_kept);
        }
        let versions = self.edits.iter().map(version).collect();
        Timeline {
            configured: self.configured.clone(),
            ..Timeline::new(self.file.clone(), versions, changes, Time::MAX)
        }
    }

    /// The periods of a span, cut where misdated inputs begin and end.
    fn spans_of_like_inputs(&self, span: Range<Time>) -> Vec<Range<Time>> {
        let misdated = self.misdated.iter().map(|it| overlap(&it.span, &span));
        let cuts = misdated
            .filter(|it| !it.is_empty())
            .flat_map(|it| [it.start, it.end]);
        let periods = self.periods(span.clone());
        let ends = periods.flat_map(|period| [period.span.start, period.span.end]);
        let times = Vec::from_iter(BTreeSet::from_iter(ends.chain(cuts)));
        times.windows(2).map(|pair| pair[0]..pair[1]).collect()
    }

    /// All that the inputs of a time may have been measured with.
    fn settings_of_inputs(&self, time: Time) -> Vec<MeterSettings> {
        let misdated = self.misdated.iter().filter(|it| it.span.contains(&time));
        let until = misdated
            .map(|it| it.edits_until + CLOCK_SLIP)
            .fold(time, Time::max);
        let fewest = self.edits_before_inputs(time, None).len();
        let most = self.edits_until(until).len();
        let settings = |count| self.settings_after(&self.edits[..count], time, time);
        (fewest..=most).map(settings).collect()
    }

    /// It changes nothing until its changes are added.
    pub(crate) fn backdating(&self, span: Range<Time>) -> Backdating {
        let present = MeterSettings::of(&self.file.settings);
        let mut backdating = Backdating::default();
        for span in self.spans_of_like_inputs(span) {
            let mut settings = Vec::new();
            for then in self.settings_of_inputs(span.start) {
                for setting in differences(&then, &present) {
                    let key = setting.whole_key();
                    if self.has_dated_change(key) {
                        backdating.dated.insert(key.to_owned());
                    } else if cannot_apply(&setting, &then, &present) {
                        backdating.fixed.insert(key.to_owned());
                    } else if !settings.contains(&setting) {
                        settings.push(setting);
                    }
                }
            }
            match backdating.changes.last_mut() {
                _ if settings.is_empty() => {}
                Some(last) if last.span.end == span.start && last.settings == settings => {
                    last.span.end = span.end
                }
                _ => backdating.changes.push(Change {
                    span,
                    settings,
                    is_backdated: true,
                }),
            }
        }
        backdating
            .fixed
            .retain(|key| key != "description" && key != "full_scale");
        backdating
    }
}

impl Change {
    /// What an earlier release's `recalc` applied to a span, in which the file had said otherwise.
    pub(crate) fn backdated(
        span: Range<Time>,
        then: &MeterSettings,
        applied: &MeterSettings,
    ) -> Option<Change> {
        let mut settings = differences(then, applied);
        settings.retain(|setting| !cannot_apply(setting, then, applied));
        // It cited the atmosphere, and did not apply it.
        settings.retain(|setting| setting.key != ATMOSPHERE);
        (!settings.is_empty()).then_some(Change {
            span,
            settings,
            is_backdated: true,
        })
    }
}
