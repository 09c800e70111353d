//! Finds the time that has no inputs, and turns a historian's values for it into stored minutes.

use super::estimate::is_estimated;
use super::hour::of_their_time;
use super::recalc::Task;
use super::stored::{Fills, minutes_of};
use crate::meter::Meter;
use crate::meter::ledger::Period;
use crate::meter::reading::Reading;
use crate::meter::recorder::Recorder;
use crate::meter::summary::{MINUTE, Minute};
use crate::meter::supplement::Record;
use crate::physics::flags::Flags;
use crate::store::revisions::Revised;
use crate::store::{config_id, gaps};
use rusqlite::{Connection, Result};
use std::collections::HashMap;
use std::ops::Range;

/// Milliseconds. Steps that miss each other by less have lost nothing.
const SHORTEST_HOLE: i64 = 25;

/// The times of a closed hour that have no stored inputs, oldest first. There are none unless it has a gap.
pub(crate) fn holes(
    connection: &Connection,
    meter: i64,
    original: &Period,
    fills: Fills,
) -> Result<Vec<Range<i64>>> {
    if !gaps::has_true_gap(original) {
        return Ok(Vec::new());
    }
    let mut covered = Vec::new();
    for minute in fills.stored(
        connection,
        meter,
        minutes_of(&(original.start..original.end)),
    )? {
        let at = |offset: u16| minute.index * MINUTE + i64::from(offset);
        covered.extend(minute.parts.iter().map(|part| at(part.from)..at(part.to)));
    }
    covered.sort_by_key(|time| time.start);
    covered.push(original.end..original.end);
    let (mut holes, mut reached) = (Vec::new(), original.start);
    for time in covered {
        let hole = reached..time.start.min(original.end);
        if hole.end - hole.start >= SHORTEST_HOLE {
            holes.push(hole);
        }
        reached = reached.max(time.end);
    }
    Ok(holes)
}

/// Records a meter's steps, but only within some holes.
pub(crate) struct Filler {
    /// Those that are not past yet, the newest first.
    holes: Vec<Range<i64>>,
    /// Nothing before this is counted again.
    reached: i64,
    recorder: Recorder,
    minutes: Vec<Minute>,
    /// Those of the latest step.
    standing_faults: Flags,
    /// By minute.
    faults: HashMap<i64, Flags>,
}

impl Filler {
    /// `holes` come oldest first.
    pub(crate) fn new(mut holes: Vec<Range<i64>>) -> Filler {
        holes.reverse();
        Filler {
            holes,
            reached: i64::MIN,
            recorder: Recorder::default(),
            minutes: Vec::new(),
            standing_faults: Flags::default(),
            faults: HashMap::new(),
        }
    }

    pub(crate) fn has_holes(&self) -> bool {
        !self.holes.is_empty()
    }

    /// Whether the next hole begins within so many milliseconds of a time, or has begun.
    pub(crate) fn is_within(&self, lead: i64, time: i64) -> bool {
        let next = self.holes.last();
        next.is_some_and(|hole| time >= hole.start.saturating_sub(lead))
    }

    /// Takes the inputs of the step that gave `reading`.
    pub(crate) fn observe(&mut self, meter: &Meter, reading: &Reading) {
        self.recorder.observe(meter, reading);
        self.standing_faults = of_their_time(reading.flags);
    }

    /// From now on the meter is shut in.
    pub(crate) fn rest(&mut self) {
        self.recorder.rest();
    }

    /// The latest inputs stood for this time.
    pub(crate) fn count(&mut self, time: Range<i64>) {
        while let Some(hole) = self.holes.last().cloned() {
            let shared = time.start.max(hole.start).max(self.reached)..time.end.min(hole.end);
            self.note_faults(&shared);
            self.recorder
                .count(shared, |minute| self.minutes.push(minute));
            if time.end < hole.end {
                break;
            }
            self.holes.pop();
            self.minutes.extend(self.recorder.cut());
        }
        self.reached = self.reached.max(time.end);
    }

    fn note_faults(&mut self, time: &Range<i64>) {
        if time.is_empty() || self.recorder.standing().is_none() {
            return;
        }
        for minute in minutes_of(time) {
            let faults = self.faults.entry(minute).or_default();
            faults.merge(self.standing_faults);
        }
    }

    /// Oldest first.
    pub(crate) fn finish(mut self) -> Vec<Minute> {
        self.minutes.extend(self.recorder.cut());
        for minute in &mut self.minutes {
            minute.faults = self.faults.remove(&minute.index).unwrap_or_default();
            for part in &mut minute.parts {
                part.is_filled = true;
            }
        }
        self.minutes
    }
}

impl Task<'_> {
    /// An hour with the filled time added, and all else as it was. One with an estimate waits for `recalc`.
    pub(crate) fn add_filled(
        &self,
        connection: &Connection,
        hour: &Revised,
    ) -> Result<Option<Record>> {
        if is_estimated(hour.latest()) {
            return Ok(None);
        }
        let recomputed =
            self.recompute(connection, &mut self.hindsight(connection)?, &hour.original)?;
        Ok(recomputed.only_filled(hour.latest(), &config_id(self.spec)))
    }
}
