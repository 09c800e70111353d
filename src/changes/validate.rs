//! Whether changes make a valid meter at every time that they bear on.

use super::MeterHistory;
use crate::config::meter_settings::{COMPOSITION, MeterSettings, input_of};
use crate::meter::spec::MeterSpec;
use crate::physics::input::Input;
use crate::time::{Time, joined};
use crate::timeline::{Change, Conflict, Period, Timeline, Version};
use crate::units::advice;
use std::ops::Range;
use std::sync::Arc;

/// A meter's changes on top of one config file.
pub(crate) struct Trial {
    timeline: Timeline,
    /// Without the dated changes. Only these tags are read.
    undated: Timeline,
    /// Said after a conflict's cause.
    remark: &'static str,
}

/// The inputs and the components of the gas.
fn tables_of_values(settings: &MeterSettings) -> Vec<String> {
    let table = |(key, _): (&str, &str)| {
        let within = key.strip_prefix("gas.composition.");
        let component = within.and_then(|rest| rest.split('.').next());
        let component = component.map(|name| format!("{COMPOSITION}.{name}"));
        component.or(input_of(key).map(str::to_owned))
    };
    let mut tables: Vec<String> = settings.iter().filter_map(table).collect();
    tables.dedup();
    tables
}

/// Why settings need a tag that the file does not have, if they do.
fn lacking_tag(settings: &MeterSettings, file: &MeterSettings) -> Option<String> {
    tables_of_values(settings).iter().find_map(|input| {
        let known = file.tags_of(input);
        let tags = settings.tags_of(input);
        let lacking = tags.iter().find(|tag| !known.contains(tag))?;
        let mut keys = settings.within(lacking).map(|(key, _)| key);
        let key = keys.find(|key| file.get(key).is_none()).unwrap_or(lacking);
        let within = &key[lacking.len()..];
        let name = input.strip_prefix("inputs.");
        Some(match (&known[..], name) {
            ([], Some(name)) if Input::named(name).is_none() => {
                let advice = advice(name, Input::ALL.iter().map(|input| input.name()));
                format!("unknown input `{name}`; {advice}")
            }
            ([], _) => format!(
                "`{key}` needs a tag, and the config has none for `{input}`; only the config can add one"
            ),
            ([only], _) if only == input => {
                format!("`{input}` is one transmitter, and not a stack; write `{input}{within}`")
            }
            (stack, _) => format!(
                "`{input}` is a stack of {} transmitters; name one of them, as in `{input}.1{within}`",
                stack.len()
            ),
        })
    })
}

impl Trial {
    /// `changes` come in the order entered.
    pub(crate) fn new(
        file: &Arc<MeterSpec>,
        versions: &[Version],
        changes: &[Change],
        now: Time,
    ) -> Trial {
        let timeline = |changes| Timeline::new(file.clone(), versions.to_vec(), changes, now);
        let backdated = changes.iter().filter(|change| change.is_backdated);
        Trial {
            timeline: timeline(changes.to_vec()),
            undated: timeline(backdated.cloned().collect()),
            remark: "",
        }
    }

    /// On the file as it is now, and on the version that a gateway last took up, if that is another.
    pub(super) fn on_each_file(history: &MeterHistory, changes: &[Change]) -> Vec<Trial> {
        let trial = |file| Trial::new(file, &history.versions, changes, history.now);
        let mut trials = vec![trial(&history.file)];
        let last = history.versions.last().and_then(|it| it.settings.as_ref());
        let other = last.filter(|last| **last != MeterSettings::of(&history.file.settings));
        match other.map(|other| other.to_spec(&history.file)) {
            None => {}
            Some(Ok(taken_up)) => trials.push(Trial {
                remark: ". That is with the config that the gateway last took up; have it take up the edited file first",
                ..trial(&Arc::new(taken_up))
            }),
            Some(Err(error)) => tracing::warn!(
                meter = history.file.name,
                "the settings that it last ran with cannot be read: {error}"
            ),
        }
        trials
    }

    fn conflict_in(&self, period: Period) -> Option<Conflict> {
        let from = period.span.start;
        let settings = match &period.spec {
            Ok(spec) => MeterSettings::of(&spec.settings),
            Err(_) => self.timeline.settings_at(from),
        };
        let lacking = lacking_tag(&settings, &self.undated.settings_at(from));
        let cause = lacking.or(period.spec.err().map(|conflict| conflict.cause))?;
        let cause = cause + self.remark;
        Some(Conflict { from, cause })
    }

    /// Those within any of the spans, oldest first.
    pub(crate) fn conflicts(
        &self,
        spans: impl IntoIterator<Item = Range<Time>>,
    ) -> impl Iterator<Item = Conflict> {
        let periods = joined(Vec::from_iter(spans))
            .into_iter()
            .flat_map(|span| self.timeline.periods(span));
        periods.filter_map(|period| self.conflict_in(period))
    }

    pub(super) fn is_valid_at(&self, time: Time) -> bool {
        self.conflicts([time.alone()]).next().is_none()
    }
}
