//! From a file's values to one row for each distinct time, oldest first.

use super::Table;
use super::options::SameTime;
use super::scan::{ScanMode, ScanNotes, TimedSample};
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

    fn latest(&self, requested: usize) -> Option<Latest> {
        self.table.layout.series_of[requested].map(|series| self.latest[series])
    }

    /// Whether the file gives the requested value at this very time.
    pub(crate) fn is_fresh(&self, requested: usize) -> bool {
        self.latest(requested)
            .is_some_and(|latest| latest.time == self.key)
    }

    pub(crate) fn sample(&self, requested: usize) -> Sample {
        if !self.table.has(requested) {
            return Sample::Failed(Fault::Missing);
        }
        let table = self.table;
        let held_for = if table.has_times() {
            table.timing.max_gap.as_micros() as i64
        } else {
            0
        };
        let standing = self
            .latest(requested)
            .filter(|latest| self.key.saturating_sub(latest.time) <= held_for);
        let convert = |value| match &table.conversions[requested].units {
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
struct RowBuilder<'a, V> {
    table: &'a Table,
    visit: V,
    latest: Vec<Latest>,
    time: Option<i64>,
    values: u64,
    conflicts: u64,
    /// Whether, of values with one time, the one that comes first here is kept.
    keeps_first: bool,
    progress: indicatif::ProgressBar,
}

impl<V: FnMut(&Row) -> Result<()>> RowBuilder<'_, V> {
    fn end_row(&mut self) -> Result<()> {
        let Some(key) = self.time else { return Ok(()) };
        (self.visit)(&Row {
            table: self.table,
            latest: &self.latest,
            key,
        })
    }

    fn add(&mut self, value: TimedSample) -> Result<()> {
        let (time, sample) = (value.time, value.sample);
        if self.time != Some(time) {
            self.end_row()?;
            self.time = Some(time);
        }
        let latest = &mut self.latest[value.series as usize];
        let is_repeat = latest.time == time;
        self.conflicts += u64::from(is_repeat && latest.sample != sample);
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

fn notes(remarks: &ScanNotes, conflicts: u64, keep: Option<SameTime>) -> Vec<String> {
    let mut notes: Vec<String> = remarks
        .words
        .iter()
        .map(|(word, count)| format!("{count} × {word}: no value"))
        .collect();
    if let rows @ 1.. = remarks.skipped_rows {
        notes.push(format!("{rows} rows were not data, and were passed over"));
    }
    if conflicts > 0 {
        let is_first = keep == Some(SameTime::First);
        let which = if is_first { "earlier" } else { "later" };
        notes.push(format!(
            "{conflicts} values shared their time with a different one; the {which} is used"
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
        let mut builder = RowBuilder {
            table: self,
            visit,
            latest: vec![nothing; self.layout.series.len()],
            time: None,
            values: 0,
            conflicts: 0,
            keeps_first: self.options.same_time == Some(SameTime::First),
            progress: progress.with_finish(indicatif::ProgressFinish::AndClear),
        };
        let remarks = if self.timing.in_order {
            self.scan(ScanMode::Values, |value, _| builder.add(value))?
        } else {
            let mut values = Vec::with_capacity(self.timing.values as usize);
            let remarks = self.scan(ScanMode::Values, |value, _| {
                values.push(value);
                Ok(())
            })?;
            if self.timing.newest_first {
                values.reverse();
            }
            values.sort_by_key(|value| value.time);
            values
                .into_iter()
                .try_for_each(|value| builder.add(value))?;
            remarks
        };
        builder.end_row()?;
        Ok(notes(&remarks, builder.conflicts, self.options.same_time))
    }
}
