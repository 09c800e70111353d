//! The file's values, in the file's order.

use super::layout::Series;
use super::quality::{self, QualityCodes};
use super::repeated_hour::RepeatedHour;
use super::unused_columns::meter_named_in;
use super::{Table, cell};
use crate::import::file::RecordPosition;
use crate::import::header::heading::{Heading, excerpt, is_summary};
use crate::import::number;
use crate::import::text::decode_bytes;
use crate::import::time::local::OffsetFinder;
use crate::import::time::zone::{self, ZoneMention};
use crate::import::time::{self, ParsedTime};
use crate::meter::channel::Sample;
use crate::meter::reading::Quality;
use crate::physics::flags::Fault;
use crate::units::Unit;
use anyhow::{Context, Result, bail, ensure};
use csv::ByteRecord;
use std::collections::BTreeMap;

const MOST_WORDS: usize = 50;

/// One value. Without times, `time` is the record's index.
#[derive(Clone, Copy, Debug)]
pub(super) struct TimedSample {
    /// Microseconds since 1970.
    pub time: i64,
    pub series: u32,
    pub sample: Sample,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum ScanMode {
    /// Only a DP that is a plain number is read. Any other cell that is not empty gives a failed sample.
    Times,
    Values,
}

/// What a scan came across beside the values.
#[derive(Clone, Debug, Default)]
pub(super) struct ScanNotes {
    /// Words in place of numbers, and bad qualities.
    pub words: BTreeMap<String, u64>,
    pub skipped_rows: u64,
    /// Local times in the hour that autumn repeats: how many were taken as its first pass, and as its second.
    pub repeated_hour: [u64; 2],
}

/// A row with numbers and no time. It is taken as a footer, unless more data follows or its cell resembles a time.
struct UntimedRow {
    line: u64,
    time: String,
}

struct Scanner<'a> {
    table: &'a Table,
    depth: ScanMode,
    remarks: ScanNotes,
    offsets: OffsetFinder,
    repeated_hour: RepeatedHour,
    untimed: Option<UntimedRow>,
    has_had_data: bool,
}

impl Table {
    pub(super) fn scan(
        &self,
        depth: ScanMode,
        mut visit: impl FnMut(TimedSample, RecordPosition) -> Result<()>,
    ) -> Result<ScanNotes> {
        let mut scanner = Scanner {
            table: self,
            depth,
            remarks: ScanNotes::default(),
            offsets: OffsetFinder::FOR_A_FILE,
            repeated_hour: RepeatedHour::new(self.layout.series.len(), self.timing.newest_first),
            untimed: None,
            has_had_data: false,
        };
        self.layout
            .each_record(&self.file, |record, place, series| {
                scanner.add(record, place, series, &mut visit)
            })?;
        let digits =
            |untimed: &&UntimedRow| untimed.time.bytes().filter(u8::is_ascii_digit).count();
        let is_no_footer = |untimed: &&UntimedRow| {
            !scanner.has_had_data || time::looks_like_time(&untimed.time) || digits(untimed) >= 6
        };
        if let Some(untimed) = scanner.untimed.as_ref().filter(is_no_footer) {
            return Err(scanner.untimed_error(untimed));
        }
        scanner.remarks.repeated_hour = scanner.repeated_hour.counts;
        Ok(scanner.remarks)
    }
}

impl Scanner<'_> {
    fn untimed_error(&self, untimed: &UntimedRow) -> anyhow::Error {
        let how = match self.has_had_data {
            true => "Mend or remove the line, or describe the times with --time-format or --dates",
            false => {
                "If it is no data, give the first row that is with --first-row; or describe the times with --time-format"
            }
        };
        anyhow::anyhow!(
            "line {} has values, but its time `{}` cannot be read. {how}",
            untimed.line,
            excerpt(&untimed.time)
        )
    }

    fn add(
        &mut self,
        record: &ByteRecord,
        place: RecordPosition,
        series_indices: &[usize],
        visit: &mut impl FnMut(TimedSample, RecordPosition) -> Result<()>,
    ) -> Result<()> {
        let layout = &self.table.layout;
        let mut beyond = layout.header.headings.len()..record.len();
        ensure!(
            !beyond.any(|column| number::parse(cell(record, column)).is_some()),
            "line {} has more cells than the header. A number with a comma needs quotes, or another delimiter",
            place.line
        );
        if !layout.has_times() && self.is_footer(record, series_indices) {
            return self.skip_row(record, place, series_indices);
        }
        // Most series of a row share its time.
        let (mut source, mut time) = (None, Some(place.index as i64));
        let mut is_used = false;
        for series_index in series_indices.iter().copied() {
            let series = &layout.series[series_index];
            if let Some(own) = series.time.filter(|own| source.replace(*own) != Some(*own)) {
                time = self
                    .time(record, own, series_index)
                    .with_context(|| format!("line {}", place.line))?;
            }
            let Some(time) = time else {
                self.note_untimed(record, place, series);
                continue;
            };
            if let Some(untimed) = self
                .untimed
                .as_ref()
                .filter(|untimed| untimed.line < place.line)
            {
                return Err(self.untimed_error(untimed));
            }
            is_used = true;
            let sample =
                match self.depth == ScanMode::Times && !cell(record, series.value).is_empty() {
                    true if self.table.is_dp[series_index] && series.qualities.is_empty() => {
                        let plain = decode_bytes(cell(record, series.value)).parse();
                        Some(plain.map_or(Sample::Failed(Fault::Bad), Sample::Good))
                    }
                    true => Some(Sample::Failed(Fault::Bad)),
                    false => self.sample(record, series_index),
                };
            if let Some(sample) = sample {
                let series = series_index as u32;
                let value = TimedSample {
                    time,
                    series,
                    sample,
                };
                visit(value, place)?;
            }
        }
        self.has_had_data |= is_used;
        if !is_used {
            self.skip_row(record, place, series_indices)?;
        }
        Ok(())
    }

    fn note_untimed(&mut self, record: &ByteRecord, place: RecordPosition, series: &Series) {
        let text = decode_bytes(cell(record, series.value));
        let has_value = number::with_unit(&text)
            .is_some_and(|(_, unit)| unit.is_empty() || Unit::is_known(unit));
        if let Some(time) = series.time.filter(|_| has_value && self.untimed.is_none()) {
            self.untimed = Some(UntimedRow {
                line: place.line,
                time: self.table.layout.times[time].text(record),
            });
        }
    }

    /// A line among or after the data may name another well, or the zone.
    fn check_note(&self, record: &ByteRecord, place: RecordPosition) -> Result<()> {
        let (layout, options) = (&self.table.layout, &self.table.options);
        let cells: Vec<_> = record.iter().map(decode_bytes).collect();
        let note = excerpt(cells.join(" ").trim());
        let remarks = &layout.header.remarks;
        let titled: Vec<String> = remarks
            .iter()
            .filter_map(|remark| meter_named_in(remark))
            .collect();
        let may_name_meter = note.contains(':') || !titled.is_empty();
        let names_other = meter_named_in(&note).is_some_and(|meter| !titled.contains(&meter));
        ensure!(
            options.meter_column.is_some() || !may_name_meter || !names_other,
            "line {} has `{note}`, as if another meter's rows began there. Split the file at that line, or if they are \
             all one meter's, say --meter-column none",
            place.line
        );
        let mut zones = layout
            .times
            .iter()
            .map(|source| zone::name(&source.rule.zone));
        let is_decided = match &zone::noted(&note) {
            Some(ZoneMention::Zone(zone)) => zones.all(|used| used == zone::name(zone)),
            other => other.is_none(),
        };
        let is_repeated = remarks.iter().any(|remark| remark.trim() == note);
        let is_header = record.len() == layout.header.headings.len()
            && cells.iter().all(|cell| !cell.is_empty());
        ensure!(
            is_decided
                || is_repeated
                || is_header
                || options.timezone.is_some()
                || !layout.has_times(),
            "line {} has `{note}`. Give the file's zone with --timezone",
            place.line
        );
        Ok(())
    }

    /// Exports that were joined end to end may change their columns or their units on the way.
    fn skip_row(
        &mut self,
        record: &ByteRecord,
        place: RecordPosition,
        series_indices: &[usize],
    ) -> Result<()> {
        self.remarks.skipped_rows += 1;
        self.check_note(record, place)?;
        let (table, header) = (self.table, &self.table.layout.header);
        if table.layout.tag_column.is_some()
            || record.iter().filter(|cell| !cell.is_empty()).count() < 2
        {
            return Ok(());
        }
        let is_heading = |name: &str| !name.is_empty() && header.named(&[name]).is_some();
        let named = record
            .iter()
            .filter(|cell| is_heading(&Heading::new(&decode_bytes(cell)).name));
        let is_a_header = named.count() > 1;
        for series in series_indices
            .iter()
            .map(|place| &table.layout.series[*place])
        {
            let text = decode_bytes(cell(record, series.value));
            let (own, here) = (&series.heading, Heading::new(&text));
            let is_other = !here.name.is_empty()
                && !own.name.starts_with(&here.name)
                && !own.notes.contains(&here.text);
            let unit = here
                .unit
                .as_deref()
                .unwrap_or(text.trim_matches(['[', ']', '(', ')']));
            let is_said = |said: &String| said.contains(unit);
            let is_other_unit = unit.len() > 1
                && Unit::is_known(unit)
                && !own.unit.iter().chain(&own.notes).any(is_said);
            if (is_a_header && is_other)
                || (is_other_unit && table.options.units != Some(super::options::UnitsFrom::Config))
            {
                bail!(
                    "line {} has `{}` in the column of `{}`, as if another table began there. Split the file at that line, \
                     or begin there with --header-row",
                    place.line,
                    excerpt(&text),
                    own.text
                );
            }
        }
        Ok(())
    }

    /// In a file without times: a note, a row of sums, or a header again.
    fn is_footer(&self, record: &ByteRecord, series_indices: &[usize]) -> bool {
        let first = cell(record, 0);
        if first.first().is_some_and(u8::is_ascii_digit) {
            return false;
        }
        let (layout, first) = (&self.table.layout, decode_bytes(first));
        let is_header = series_indices.iter().any(|place| {
            let here = Heading::new(&decode_bytes(cell(record, layout.series[*place].value)));
            !here.name.is_empty() && layout.header.named(&[&here.name]).is_some()
        });
        let filled = record.iter().filter(|cell| !cell.trim_ascii().is_empty());
        let is_note =
            filled.count() == 1 && number::parse(first.as_bytes()).is_none() && !first.is_empty();
        let is_sum = is_summary(&first) && !first.trim_end_matches(':').contains(' ');
        is_sum || is_header || (is_note && layout.header.headings.len() > 1)
    }

    fn count_word(&mut self, word: &str) {
        let (words, word) = (&mut self.remarks.words, excerpt(word));
        let has_room = words.len() < MOST_WORDS || words.contains_key(&word);
        let key = if has_room { &word } else { "(other words)" };
        *words.entry(key.to_owned()).or_default() += 1;
    }

    fn quality(&mut self, record: &ByteRecord, series: &Series) -> Quality {
        let (options, mut worst) = (&self.table.options, Quality::Good);
        for column in series.qualities.iter().map(|quality| quality.column) {
            let text = decode_bytes(cell(record, column));
            let word = text.to_lowercase();
            let codes = self.table.conventions.codes.get(&column).copied();
            let judged = match options.good_quality.is_empty() {
                true => quality::judge(&word, codes.unwrap_or(QualityCodes::Valid)),
                false if options.is_good_quality(&word) => Quality::Good,
                false => Quality::Bad,
            };
            match judged {
                Quality::Good => {}
                Quality::Uncertain => worst = judged,
                Quality::Bad => {
                    self.count_word(&format!("quality {text}"));
                    return judged;
                }
            }
        }
        worst
    }

    /// `None` when the tag was not sampled at this time.
    fn sample(&mut self, record: &ByteRecord, place: usize) -> Option<Sample> {
        let table = self.table;
        let series = &table.layout.series[place];
        let facts = &table.conventions.series[place];
        let quality = self.quality(record, series);
        if quality == Quality::Bad {
            return Some(Sample::Failed(Fault::Bad));
        }
        let text = cell(record, series.value);
        let beside_its_unit = || {
            let (own, text) = (facts.unit.as_ref()?, decode_bytes(text));
            let (number, unit) = number::with_unit(&text)?;
            (unit == own || Unit::is_known(unit)).then_some(number)
        };
        let value = match number::parse(text).or_else(beside_its_unit) {
            Some(number) => number.value(facts.decimal),
            None if text.is_empty() => {
                // A row that was cut short has lost its cells, however sparse the file.
                let is_whole =
                    series.value < record.len() || record.iter().next_back() == Some(b"");
                if table.conventions.sparse && is_whole {
                    return None;
                }
                self.count_word("(empty)");
                return Some(Sample::Failed(Fault::Missing));
            }
            None if table.flags.contains(&place)
                && let Some(flag) = quality::flag(text) =>
            {
                f64::from(flag)
            }
            None => {
                self.count_word(&decode_bytes(text));
                return Some(Sample::Failed(Fault::Bad));
            }
        };
        Some(if quality == Quality::Good {
            Sample::Good(value)
        } else {
            Sample::Uncertain(value)
        })
    }

    fn time(&mut self, record: &ByteRecord, source: usize, series: usize) -> Result<Option<i64>> {
        let source = &self.table.layout.times[source];
        let civil = match source.parse_time(record) {
            Some(ParsedTime::Absolute(time)) => return Ok(Some(time.as_microsecond())),
            Some(ParsedTime::Local(civil)) => civil,
            None => return Ok(None),
        };
        let Some(local) = civil.read(self.table.conventions.date_order()) else {
            return Ok(None);
        };
        let offsets = self.offsets.find(local, &civil.suffix, &source.rule)?;
        let time = self
            .repeated_hour
            .resolve(local, &civil.suffix, offsets, series)?;
        Ok(Some(time))
    }
}
