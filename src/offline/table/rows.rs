//! From a file's values to one row for each distinct time, oldest first.

use super::Table;
use super::options::Keep;
use super::scan::{Depth, Event, Remarks};
use crate::meter::channel::Sample;
use crate::physics::flags::Fault;
use anyhow::Result;
use jiff::Timestamp;

/// A series' latest value.
#[derive(Clone, Copy)]
struct Latest {
    time: i64,
    sample: Sample,
}

/// Every series at one time.
pub(crate) struct Row<'a> {
    table: &'a Table,
    latest: &'a [Latest],
    key: i64,
}

impl Row<'_> {
    pub(crate) fn time(&self) -> Option<Timestamp> {
        Timestamp::from_microsecond(self.key)
            .ok()
            .filter(|_| self.table.has_times())
    }

    fn latest(&self, wanted: usize) -> Option<Latest> {
        self.table.layout.series_of[wanted].map(|series| self.latest[series])
    }

    /// Whether the file gives the wanted value at this very time.
    pub(crate) fn is_fresh(&self, wanted: usize) -> bool {
        self.latest(wanted)
            .is_some_and(|latest| latest.time == self.key)
    }

    pub(crate) fn sample(&self, wanted: usize) -> Sample {
        if !self.table.has(wanted) {
            return Sample::Failed(Fault::Missing);
        }
        let table = self.table;
        let held_for = if table.has_times() {
            table.timing.max_gap.as_micros() as i64
        } else {
            0
        };
        let standing = self
            .latest(wanted)
            .filter(|latest| self.key.saturating_sub(latest.time) <= held_for);
        let convert = |value| match &table.conversions[wanted].units {
            Some((from, to)) => to.express(from.to_si(value, table.atmosphere), table.atmosphere),
            None => value,
        };
        match standing.map_or(Sample::Failed(Fault::Missing), |latest| latest.sample) {
            Sample::Good(value) => Sample::Good(convert(value)),
            Sample::Uncertain(value) => Sample::Uncertain(convert(value)),
            failed => failed,
        }
    }
}

/// Gathers the values of one time, and visits the row when the time moves on.
struct Gatherer<'a, V> {
    table: &'a Table,
    visit: V,
    latest: Vec<Latest>,
    time: Option<i64>,
    values: u64,
    clashes: u64,
    /// Whether, of values with one time, the one that comes first here is kept.
    keeps_first: bool,
    progress: indicatif::ProgressBar,
}

impl<V: FnMut(&Row) -> Result<()>> Gatherer<'_, V> {
    fn end_row(&mut self) -> Result<()> {
        let Some(key) = self.time else { return Ok(()) };
        (self.visit)(&Row {
            table: self.table,
            latest: &self.latest,
            key,
        })
    }

    fn take(
        &mut self,
        Event {
            time,
            series,
            sample,
        }: Event,
    ) -> Result<()> {
        if self.time != Some(time) {
            self.end_row()?;
            self.time = Some(time);
        }
        let latest = &mut self.latest[series as usize];
        let is_repeat = latest.time == time;
        self.clashes += u64::from(is_repeat && latest.sample != sample);
        if !(is_repeat && self.keeps_first) {
            *latest = Latest { time, sample };
        }
        self.values += 1;
        if self.values.is_multiple_of(65_536) {
            self.progress.set_position(self.values);
        }
        Ok(())
    }
}

fn notes(remarks: &Remarks, clashes: u64, keep: Option<Keep>) -> Vec<String> {
    let mut notes: Vec<String> = remarks
        .words
        .iter()
        .map(|(word, count)| format!("{count} × {word}: no value"))
        .collect();
    if remarks.skipped_rows > 0 {
        notes.push(format!(
            "{} rows were not data, and were passed over",
            remarks.skipped_rows
        ));
    }
    if clashes > 0 {
        let which = if keep == Some(Keep::First) {
            "earlier"
        } else {
            "later"
        };
        notes.push(format!(
            "{clashes} values shared their time with a different one; the {which} is used"
        ));
    }
    let [first_pass, second_pass] = remarks.repeated_hour;
    if first_pass > 0 && second_pass == 0 {
        let note = "the hour that autumn repeats is in the file once, and is taken as the pass that the file reaches first";
        notes.push(note.to_owned());
    }
    notes
}

impl Table {
    /// Visits the rows, oldest first, and returns what the user should know about the file.
    pub(crate) fn each_row(&self, visit: impl FnMut(&Row) -> Result<()>) -> Result<Vec<String>> {
        let nothing = Latest {
            time: i64::MIN,
            sample: Sample::Failed(Fault::Missing),
        };
        let progress = indicatif::ProgressBar::new(self.timing.values);
        let mut gatherer = Gatherer {
            table: self,
            visit,
            latest: vec![nothing; self.layout.series.len()],
            time: None,
            values: 0,
            clashes: 0,
            keeps_first: self.options.same_time == Some(Keep::First),
            progress: progress.with_finish(indicatif::ProgressFinish::AndClear),
        };
        let remarks = if self.timing.in_order {
            self.scan(Depth::Values, |event, _| gatherer.take(event))?
        } else {
            let mut events = Vec::with_capacity(self.timing.values as usize);
            let remarks = self.scan(Depth::Values, |event, _| {
                events.push(event);
                Ok(())
            })?;
            if self.timing.newest_first {
                events.reverse();
            }
            events.sort_by_key(|event| event.time);
            events
                .into_iter()
                .try_for_each(|event| gatherer.take(event))?;
            remarks
        };
        gatherer.end_row()?;
        Ok(notes(&remarks, gatherer.clashes, self.options.same_time))
    }
}
