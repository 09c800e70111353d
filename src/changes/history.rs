//! A meter's stored changes, and what has become of each.

use super::Trial;
use crate::config::meter_settings::{input_of, is_within, main_key};
use crate::meter::spec::MeterSpec;
use crate::store::timeline::{self, StoredChange};
use crate::store::{MeterId, meters};
use crate::time::{Millis, Time};
use crate::timeline::{Change, Conflict, Setting, Timeline, Version};
use rusqlite::{Connection, Result};
use std::ops::Range;
use std::sync::Arc;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Status {
    Coming,
    InForce,
    /// Each of its keys has been given another value since.
    Superseded,
    Ended,
    /// Plain `recalc` made it.
    Backdated,
    Withdrawn,
}

impl Status {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Status::Coming => "coming",
            Status::InForce => "in force",
            Status::Superseded => "superseded",
            Status::Ended => "ended",
            Status::Backdated => "backdated",
            Status::Withdrawn => "withdrawn",
        }
    }

    /// As far as a change tells by itself.
    pub(crate) fn of(stored: &StoredChange, now: Time) -> Status {
        let span = &stored.change.span;
        match stored {
            _ if stored.withdrawn.is_some() => Status::Withdrawn,
            _ if stored.change.is_backdated => Status::Backdated,
            _ if now < span.start => Status::Coming,
            _ if now < span.end => Status::InForce,
            _ => Status::Ended,
        }
    }
}

/// What gives one of a change's keys another value.
pub(crate) struct Override {
    pub key: String,
    pub span: Range<Time>,
    /// `None` for an edit of the config file.
    pub by_change: Option<i64>,
}

/// Whether setting the key `later` undoes any of what `earlier` did.
pub(super) fn undoes(later: &str, earlier: &str) -> bool {
    // A constant for an input holds, whatever else is said of that input. So does a model.
    let is_plain = input_of(earlier) == Some(earlier) || earlier.starts_with("chain.");
    let spares_it = is_plain && later != main_key(earlier) && !later.ends_with(".substitute");
    is_within(earlier, later) || (is_within(later, earlier) && !spares_it)
}

pub(crate) struct MeterHistory {
    pub file: Arc<MeterSpec>,
    /// `None` if the database does not know the meter.
    pub(super) id: Option<MeterId>,
    pub(super) versions: Vec<Version>,
    /// By their starts, and then in the order entered. Withdrawn ones too.
    pub changes: Vec<StoredChange>,
    /// With no changes.
    of_file: Timeline,
    pub(super) now: Time,
}

impl MeterHistory {
    /// `file` is the config file's spec.
    pub(crate) fn read(
        connection: &Connection,
        file: &Arc<MeterSpec>,
        now: Time,
    ) -> Result<MeterHistory> {
        let id = meters::of_spec(connection, file)?;
        let (mut versions, mut changes) = (Vec::new(), Vec::new());
        if let Some(id) = id {
            versions = timeline::versions(connection, id)?;
            changes = timeline::changes(connection, id)?;
        }
        changes.sort_by_key(|stored| stored.change.span.start);
        Ok(MeterHistory {
            of_file: Timeline::new(file.clone(), versions.clone(), Vec::new(), now),
            file: file.clone(),
            id,
            versions,
            changes,
            now,
        })
    }

    /// Those that are not withdrawn, in the order entered.
    pub(super) fn standing(&self, except: Option<i64>) -> Vec<Change> {
        let stands =
            |stored: &&StoredChange| stored.withdrawn.is_none() && Some(stored.id) != except;
        let mut standing: Vec<&StoredChange> = self.changes.iter().filter(stands).collect();
        standing.sort_by_key(|stored| stored.id);
        standing.iter().map(|it| it.change.clone()).collect()
    }

    pub(crate) fn timeline(&self) -> Timeline {
        let (versions, changes) = (self.versions.clone(), self.standing(None));
        Timeline::new(self.file.clone(), versions, changes, self.now)
    }

    /// Of what the config file does to the changes, by edits which no gateway has taken up.
    pub(crate) fn warnings_of_edits(&self) -> Vec<String> {
        [self.ended_by_file(), self.rescaled_by_file()].concat()
    }

    /// A warning for each present or coming setting that is taken in a tag's unit, where that is edited.
    fn rescaled_by_file(&self) -> Vec<String> {
        let new_edits = self.of_file.edits().filter(|(since, _)| *since == self.now);
        let edited: Vec<&Setting> = new_edits.flat_map(|(_, edited)| edited).collect();
        let mut warnings = Vec::new();
        for stored in &self.changes {
            for setting in &stored.change.settings {
                let Some(unit) = edited.iter().find(|it| setting.depends_on_unit(&it.key)) else {
                    continue;
                };
                if matches!(self.status(stored), Status::InForce | Status::Coming) {
                    warnings.push(format!(
                        "{}: after the file's edit of `{}`, `{setting}` of change {} applies in the new unit; \
                         if that is not meant, add a change from now on",
                        self.file.name, unit.key, stored.id
                    ));
                }
            }
        }
        warnings
    }

    /// A warning for each change in force that an edit overrides.
    fn ended_by_file(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        for stored in &self.changes {
            if Status::of(stored, self.now) != Status::InForce {
                continue;
            }
            let overrides = self.first_overrides(stored).into_iter();
            let by_file =
                overrides.filter(|it| it.by_change.is_none() && it.span.start == self.now);
            warnings.extend(by_file.map(|Override { key, .. }| {
                let (name, id) = (&self.file.name, stored.id);
                format!(
                    "{name}: the file's edit of `{key}` takes the place of change {id} from now on"
                )
            }));
        }
        warnings
    }

    /// The first with the config file as it is, from now on.
    pub(crate) fn coming_conflict(&self) -> Option<Conflict> {
        let trial = Trial::new(&self.file, &self.versions, &self.standing(None), self.now);
        trial.conflicts([self.now..Time::MAX]).next()
    }

    /// Those that begin at this time, in the order entered.
    pub(super) fn beginning_at(&self, time: Time) -> &[StoredChange] {
        let before = |time| {
            self.changes
                .partition_point(|it| it.change.span.start < time)
        };
        &self.changes[before(time)..before(time + Millis(1))]
    }

    /// All that overrides one of a change's settings before its end: edits of the file, and then changes by their starts.
    fn overrides<'a>(
        &'a self,
        stored: &'a StoredChange,
        setting: &'a Setting,
    ) -> impl Iterator<Item = (Override, &'a Setting)> {
        let span = &stored.change.span;
        let undoing =
            |settings: &'a [Setting]| settings.iter().find(|it| undoes(&it.key, &setting.key));
        let found = |span, by_change, later| {
            let key = setting.key.clone();
            (
                Override {
                    key,
                    span,
                    by_change,
                },
                later,
            )
        };
        let edits = self.of_file.edits();
        let edits = edits.filter(|(since, _)| span.start < *since && *since < span.end);
        let edits = edits.filter_map(move |(since, edited)| {
            Some(found(since..Time::MAX, None, undoing(edited)?))
        });

        let place = |it: &StoredChange| (it.change.span.start, it.id);
        let later = &self.changes[self
            .changes
            .partition_point(|it| place(it) <= place(stored))..];
        let later = later
            .iter()
            .take_while(|it| it.change.span.start < span.end);
        let later = later.filter(|it| it.withdrawn.is_none() && !it.change.is_backdated);
        edits.chain(later.filter_map(move |it| {
            Some(found(
                it.change.span.clone(),
                Some(it.id),
                undoing(&it.change.settings)?,
            ))
        }))
    }

    /// Whether it is not withdrawn, and no later entry from the same time overrides it.
    pub(super) fn holds_at_start(&self, stored: &StoredChange) -> bool {
        let overrides = self.first_overrides(stored);
        let start = stored.change.span.start;
        stored.withdrawn.is_none() && overrides.iter().all(|it| it.span.start > start)
    }

    /// For each of a change's keys, the first thing that overrides it, unless that gives it the same value.
    pub(crate) fn first_overrides(&self, stored: &StoredChange) -> Vec<Override> {
        let first = |setting: &Setting| {
            let all = || self.overrides(stored, setting);
            let by_change = all().find(|(it, _)| it.by_change.is_some());
            let both = all().next().into_iter().chain(by_change);
            let (first, later) = both.min_by_key(|(it, _)| it.span.start)?;
            (later != setting).then_some(first)
        };
        stored.change.settings.iter().filter_map(first).collect()
    }

    pub(crate) fn status(&self, stored: &StoredChange) -> Status {
        let is_overridden = |setting: &Setting| {
            let mut overrides = self.overrides(stored, setting);
            overrides.any(|(it, _)| it.span.contains(&self.now))
        };
        match Status::of(stored, self.now) {
            Status::InForce if stored.change.settings.iter().all(is_overridden) => {
                Status::Superseded
            }
            status => status,
        }
    }

    /// The part of a span in which a gateway has run the meter so far.
    pub(crate) fn past_part(&self, span: &Range<Time>) -> Option<Range<Time>> {
        let first_run = self.of_file.configured().first()?.start;
        Some(span.start.max(first_run)..span.end.min(self.now)).filter(|part| !part.is_empty())
    }
}
