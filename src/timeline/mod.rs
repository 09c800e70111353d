//! A meter's settings over time: each version of the config file's, and the dated changes on top. No clock and no I/O.
//!
//! For each key, the latest change up to a moment holds. A version of the file counts as a change of
//! the keys that were edited in it, and the first version holds for all the time before it too.
//!
//! Where the clock was set back, a version begins after all that was measured before it. Inputs that were measured
//! under it at an earlier time name their file.

mod backdate;
pub(crate) mod edits;
pub(crate) mod keys;
mod own_time;
mod stacks;
#[cfg(test)]
mod tests;

pub(crate) use backdate::Backdating;
pub(crate) use keys::{Setting, differences, typed_settings};

use crate::accounting::LONGEST_ABSORBED_STEP;
use crate::config::meter_settings::{ATMOSPHERE, MeterSettings, input_of};
use crate::meter::spec::MeterSpec;
use crate::meter::summary::{FileId, Part};
use crate::time::{MINUTE, Time, overlap};
use parking_lot::Mutex;
use stacks::MovedTransmitter;
use std::borrow::Cow;
use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::sync::Arc;

/// Beyond this many, the specs that were worked out are forgotten.
const MOST_CACHED_SPECS: usize = 256;

/// A meter's table in the config file, from when a gateway took it up.
#[derive(Clone, Debug)]
pub(crate) struct Version {
    pub since: Time,
    /// `None` while the meter was out of the config.
    pub settings: Option<MeterSettings>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Change {
    /// It ends at [`Time::MAX`] if it has no end.
    pub span: Range<Time>,
    pub settings: Vec<Setting>,
    /// Plain `recalc` made it. It corrects what the file said in its time, and any other change of a key prevails.
    pub is_backdated: bool,
}

/// A time whose inputs may have been measured after edits that begin later, since the clock was wrong.
#[derive(Clone, Debug)]
pub(crate) struct MisdatedInputs {
    pub span: Range<Time>,
    /// Those edits begin no later than this.
    pub edits_until: Time,
}

/// What stored inputs say of their settings, where the clock has stepped and their time does not tell.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Provenance {
    file: Option<FileId>,
    /// Of the record that has their gas, if that begins after them.
    record_start: Option<Time>,
}

impl Provenance {
    /// `minute` is the start of the one that the part is in.
    pub(crate) fn of(part: &Part, minute: Time) -> Provenance {
        let later = MINUTE.times(part.record_minutes_later.into());
        Provenance {
            file: part.file,
            record_start: (part.record_minutes_later > 0).then_some(minute + later),
        }
    }
}

/// The settings of some time make no valid meter.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{cause}")]
pub(crate) struct Conflict {
    /// When those settings begin.
    pub from: Time,
    pub cause: String,
}

/// A time in which the settings stay the same.
pub(crate) struct Period {
    pub span: Range<Time>,
    pub spec: Result<Arc<MeterSpec>, Conflict>,
}

/// A version of the file that has the meter in it.
#[derive(Clone, Debug)]
struct FileEdit {
    since: Time,
    /// For inputs that name no file. It is after `since` only while the clock is repeating a time.
    measured_since: Time,
    settings: MeterSettings,
    /// From the version before.
    edited: Vec<Setting>,
    moves: Vec<MovedTransmitter>,
}

/// One setting of a dated change.
struct DatedSetting<'a> {
    from: Time,
    setting: Cow<'a, Setting>,
}

impl DatedSetting<'_> {
    /// As it stands after the edits that have rearranged a stack since it began. `None` if its transmitter has gone.
    fn after(mut self, rearranging: &[&FileEdit]) -> Option<Self> {
        let began = self.from;
        for edit in rearranging.iter().filter(|edit| edit.since > began) {
            let setting = stacks::follow(&edit.moves, self.setting.into_owned())?;
            // A constant must reach the transmitters that are new.
            if edit.moves.iter().any(|it| it.is_replaced_by(&setting)) {
                self.from = edit.since;
            }
            self.setting = Cow::Owned(setting);
        }
        Some(self)
    }
}

#[derive(Debug)]
pub(crate) struct Timeline {
    /// As the config file has it now.
    file: Arc<MeterSpec>,
    /// Oldest first. It is never empty.
    edits: Vec<FileEdit>,
    /// When the meter was in a running gateway's config, oldest first.
    configured: Vec<Range<Time>>,
    /// In the order entered.
    changes: Vec<Change>,
    misdated: Vec<MisdatedInputs>,
    /// When the settings may change, in order.
    boundaries: Vec<Time>,
    specs: Mutex<HashMap<String, Arc<MeterSpec>>>,
}

impl Timeline {
    /// `versions` and `changes` come in the order stored. If the file differs from the last version, it counts from `now`.
    pub(crate) fn new(
        file: Arc<MeterSpec>,
        mut versions: Vec<Version>,
        changes: Vec<Change>,
        now: Time,
    ) -> Timeline {
        // After a clock was set back, a later version may have an earlier time. It still holds from then on.
        let mut until = Time::MAX;
        let mut configured_until = Time::MAX;
        let mut configured = Vec::new();
        for version in versions.iter_mut().rev() {
            version.since = version.since.min(until);
            if version.since > now && version.since - now > LONGEST_ABSORBED_STEP {
                version.since = now;
            }
            until = version.since;
            if version.settings.is_some() {
                configured.push(until.min(now)..configured_until);
            }
            configured_until = until.min(now);
        }
        configured.reverse();
        versions.push(Version {
            since: versions.last().map_or(now, |last| last.since.max(now)),
            settings: Some(MeterSettings::of(&file.settings)),
        });

        let mut edits: Vec<FileEdit> = Vec::new();
        for Version { since, settings } in versions {
            let Some(settings) = settings else { continue };
            let (since, edited) = match edits.last() {
                None => (Time::MIN, Vec::new()),
                Some(last) if last.settings == settings => continue,
                Some(last) => (since, edits::edits(&last.settings, &settings)),
            };
            let moves = edits
                .last()
                .map(|last| stacks::moves(&last.settings, &settings));
            edits.push(FileEdit {
                moves: moves.unwrap_or_default(),
                since: since.min(now),
                measured_since: since,
                settings,
                edited,
            });
        }
        let mut timeline = Timeline {
            file,
            boundaries: edits
                .iter()
                .flat_map(|edit| [edit.since, edit.measured_since])
                .collect(),
            edits,
            configured,
            changes: Vec::new(),
            misdated: Vec::new(),
            specs: Mutex::default(),
        };
        timeline.add(changes);
        timeline
    }

    /// With the file's settings for all time, as for a meter that never ran.
    pub(crate) fn of_file(file: Arc<MeterSpec>) -> Timeline {
        Timeline::new(file, Vec::new(), Vec::new(), Time::EPOCH)
    }

    /// They count as entered after those that it has.
    pub(crate) fn add(&mut self, changes: impl IntoIterator<Item = Change>) {
        for change in changes {
            self.boundaries.extend([change.span.start, change.span.end]);
            self.changes.push(change);
        }
        self.boundaries.sort();
        self.boundaries.dedup();
    }

    pub(crate) fn note_misdated(&mut self, times: impl IntoIterator<Item = MisdatedInputs>) {
        self.misdated.extend(times);
    }

    /// The same, had plain `recalc` never been run.
    pub(crate) fn without_backdating(&self) -> Timeline {
        let dated = self.changes.iter().filter(|change| !change.is_backdated);
        Timeline {
            file: self.file.clone(),
            edits: self.edits.clone(),
            configured: self.configured.clone(),
            changes: dated.cloned().collect(),
            misdated: self.misdated.clone(),
            boundaries: self.boundaries.clone(),
            specs: Mutex::default(),
        }
    }

    pub(crate) fn file(&self) -> &Arc<MeterSpec> {
        &self.file
    }

    /// The times in which the meter was in the config, oldest first. A stopped gateway's time counts.
    pub(crate) fn configured(&self) -> &[Range<Time>] {
        &self.configured
    }

    /// Whether nothing is known of it but the file as it is now.
    pub(crate) fn is_blank(&self) -> bool {
        self.configured.is_empty() && self.changes.is_empty()
    }

    /// When the config file was edited, and what was edited then. Oldest first.
    pub(crate) fn edits(&self) -> impl Iterator<Item = (Time, &[Setting])> {
        self.edits.iter().map(|edit| (edit.since, &*edit.edited))
    }

    /// The edits up to a time. There is at least one.
    fn edits_until(&self, time: Time) -> &[FileEdit] {
        &self.edits[..self.edits.partition_point(|edit| edit.since <= time)]
    }

    /// The edits that came before some inputs of a time, which may name their file. There is at least one.
    fn edits_before_inputs(&self, time: Time, file: Option<FileId>) -> &[FileEdit] {
        let by_time = self
            .edits
            .partition_point(|edit| edit.measured_since <= time)
            - 1;
        let named = file.and_then(|file| {
            let mut places = (by_time..self.edits.len()).chain((0..by_time).rev());
            places.find(|place| FileId::of(&self.edits[*place].settings.text()) == file)
        });
        &self.edits[..=named.unwrap_or(by_time)]
    }

    pub(crate) fn settings_at(&self, time: Time) -> MeterSettings {
        self.settings_after(self.edits_until(time), time, time)
    }

    /// With just these edits. One that is dated after `time` counts as made at it.
    ///
    /// Plain `recalc` works on whole records, so its changes go by `recorded_at`.
    fn settings_after(&self, edits: &[FileEdit], time: Time, recorded_at: Time) -> MeterSettings {
        let in_force = self.changes.iter().filter(|it| {
            let at = if it.is_backdated { recorded_at } else { time };
            it.span.contains(&at)
        });
        let (backdated, mut dated): (Vec<_>, Vec<_>) = in_force.partition(|it| it.is_backdated);
        dated.sort_by_key(|change| change.span.start);
        let rearranging: Vec<_> = edits.iter().filter(|it| !it.moves.is_empty()).collect();
        // Years of daily analyses need not all be applied.
        let mut keys = HashSet::new();
        let mut latest = Vec::new();
        for change in dated.iter().rev() {
            for setting in change.settings.iter().rev() {
                let dated = DatedSetting {
                    from: change.span.start,
                    setting: Cow::Borrowed(setting),
                };
                if let Some(dated) = dated.after(&rearranging)
                    && !keys.contains(&dated.setting.key)
                {
                    keys.insert(dated.setting.key.clone());
                    latest.push(dated);
                }
            }
        }
        latest.reverse();
        latest.sort_by_key(|dated| dated.from);

        let first = latest.first().map_or(Time::MAX, |dated| dated.from);
        let made = edits.partition_point(|edit| edit.since <= first);
        let mut settings = edits[made - 1].settings.clone();
        let mut later_edits = edits[made..].iter().peekable();
        let mut edit_until = |time: Time, settings: &mut MeterSettings| {
            while let Some(edit) = later_edits.next_if(|edit| edit.since <= time) {
                edit.edited.iter().for_each(|it| it.replace_in(settings));
            }
        };
        for DatedSetting { from, setting } in latest {
            edit_until(from, &mut settings);
            setting.apply_to(&mut settings);
        }
        edit_until(Time::MAX, &mut settings);
        for setting in backdated.iter().flat_map(|change| &change.settings) {
            if !keys.iter().any(|key| keys::are_related(key, &setting.key)) {
                setting.replace_in(&mut settings);
            }
        }
        settings
    }

    fn spec_of(
        &self,
        settings: &MeterSettings,
        file_atmosphere: Option<f64>,
    ) -> Result<Arc<MeterSpec>, String> {
        let text = settings.text();
        let file_atmosphere = file_atmosphere.unwrap_or(self.file.file_atmosphere);
        let mut specs = self.specs.lock();
        let is_same = |spec: &&Arc<MeterSpec>| {
            spec.settings == text && spec.file_atmosphere == file_atmosphere
        };
        if let Some(spec) = [&self.file]
            .into_iter()
            .chain(specs.get(&text))
            .find(is_same)
        {
            return Ok(spec.clone());
        }
        let mut spec = settings.to_spec(&self.file)?;
        spec.file_atmosphere = file_atmosphere;
        if specs.len() >= MOST_CACHED_SPECS {
            specs.clear();
        }
        let spec = Arc::new(spec);
        specs.insert(text, spec.clone());
        Ok(spec)
    }

    /// The whole period that a time is in.
    pub(crate) fn period_at(&self, time: Time) -> Period {
        self.period_after(self.edits_until(time), time, time)
    }

    /// The same for stored inputs. An edit of the file applies to those that were measured after it, whatever the clock said.
    pub(crate) fn period_as_measured(&self, time: Time, inputs: Provenance) -> Period {
        let edits = self.edits_before_inputs(time, inputs.file);
        self.period_after(edits, time, inputs.record_start.unwrap_or(time))
    }

    fn period_after(&self, edits: &[FileEdit], time: Time, recorded_at: Time) -> Period {
        let file = &edits[edits.len() - 1].settings;
        let begun = self
            .boundaries
            .partition_point(|boundary| *boundary <= time);
        let span =
            self.boundaries[begun - 1]..self.boundaries.get(begun).copied().unwrap_or(Time::MAX);
        let spec = match (&self.edits[..], &self.changes[..]) {
            ([_], []) => Ok(self.file.clone()),
            _ => self.spec_of(
                &self.settings_after(edits, time, recorded_at),
                file.atmosphere(),
            ),
        };
        Period {
            spec: spec.map_err(|cause| Conflict {
                from: span.start,
                cause,
            }),
            span,
        }
    }

    pub(crate) fn spec_at(&self, time: Time) -> Result<Arc<MeterSpec>, Conflict> {
        self.period_at(time).spec
    }

    /// The periods of a span, oldest first and cut to it.
    pub(crate) fn periods(&self, mut span: Range<Time>) -> impl Iterator<Item = Period> {
        std::iter::from_fn(move || {
            let mut period = (!span.is_empty()).then(|| self.period_at(span.start))?;
            period.span = overlap(&period.span, &span);
            span.start = period.span.end;
            Some(period)
        })
    }

    /// The same, with neighbours joined where one spec will do to fill in the inputs of both.
    pub(crate) fn periods_of_inputs(&self, span: Range<Time>) -> Vec<Period> {
        let mut periods: Vec<Period> = self.periods(span).collect();
        periods.dedup_by(|later, earlier| {
            let is_alike =
                matches!((&later.spec, &earlier.spec), (Ok(a), Ok(b)) if a.stores_inputs_like(b));
            if is_alike {
                earlier.span.end = later.span.end;
            }
            is_alike
        });
        periods
    }

    /// The first conflict in a span.
    pub(crate) fn check(&self, span: Range<Time>) -> Result<(), Conflict> {
        self.periods(span)
            .try_for_each(|period| period.spec.map(drop))
    }

    /// The element and the models of `target`, with the fluids of another time. A test of that time is judged by it.
    pub(crate) fn with_fluids_of(&self, time: Time, target: &Arc<MeterSpec>) -> Arc<MeterSpec> {
        if self.edits.len() == 1 && self.changes.is_empty() {
            return target.clone();
        }
        let (then, own) = (self.settings_at(time), MeterSettings::of(&target.settings));
        let inputs = own.iter().filter_map(|(key, _)| input_of(key));
        let mut settings = own.clone();
        for table in inputs.chain(["gas", ATMOSPHERE]) {
            if then.within(table).next().is_some() && own.within(table).next().is_some() {
                settings.copy_table(table, &then);
            }
        }
        // Where the two do not go together, the target's own fluids are the best that there is.
        let spec = self.spec_of(&settings, Some(target.file_atmosphere));
        spec.unwrap_or_else(|_| target.clone())
    }
}
