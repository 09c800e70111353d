//! The file's values, in the file's order.

use super::layout::Series;
use super::leftovers::owner_in;
use super::quality::{self, Codes};
use super::zoning::Zoning;
use super::{Table, cell};
use crate::files::heading::{Heading, is_summary, shown};
use crate::files::number;
use crate::files::plain::Place;
use crate::files::text::decode_bytes;
use crate::files::time::{self, Stamp};
use crate::files::zone::{self, Mention};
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
pub(super) struct Event {
    /// Microseconds since 1970.
    pub time: i64,
    pub series: u32,
    pub sample: Sample,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Depth {
    /// Only a DP that is a plain number is read. Any other cell that is not empty gives a failed sample.
    Times,
    Values,
}

/// What a scan came across beside the values.
#[derive(Clone, Debug, Default)]
pub(super) struct Remarks {
    /// Words in place of numbers, and bad qualities.
    pub words: BTreeMap<String, u64>,
    pub skipped_rows: u64,
    /// Local times in the hour that autumn repeats: how many were taken as its first pass, and as its second.
    pub repeated_hour: [u64; 2],
}

/// A row with numbers and no time. It is a trailer, unless more data follows or it was meant to have one.
struct Stray {
    line: u64,
    time: String,
}

struct Scanner<'a> {
    table: &'a Table,
    depth: Depth,
    remarks: Remarks,
    zoning: Zoning,
    stray: Option<Stray>,
    has_had_data: bool,
}

impl Table {
    pub(super) fn scan(
        &self,
        depth: Depth,
        mut visit: impl FnMut(Event, Place) -> Result<()>,
    ) -> Result<Remarks> {
        let is_zone_given = self.options.timezone.is_some();
        let mut scanner = Scanner {
            table: self,
            depth,
            remarks: Remarks::default(),
            zoning: Zoning::new(
                self.layout.series.len(),
                self.timing.newest_first,
                is_zone_given,
            ),
            stray: None,
            has_had_data: false,
        };
        self.layout
            .each_record(&self.file, |record, place, series| {
                scanner.take(record, place, series, &mut visit)
            })?;
        let digits = |stray: &&Stray| stray.time.bytes().filter(u8::is_ascii_digit).count();
        let is_no_trailer = |stray: &&Stray| {
            !scanner.has_had_data || time::looks_like_one(&stray.time) || digits(stray) >= 6
        };
        if let Some(stray) = scanner.stray.as_ref().filter(is_no_trailer) {
            return Err(scanner.refusal(stray));
        }
        scanner.remarks.repeated_hour = scanner.zoning.repeated_hour;
        Ok(scanner.remarks)
    }
}

impl Scanner<'_> {
    fn refusal(&self, stray: &Stray) -> anyhow::Error {
        let how = match self.has_had_data {
            true => "Mend or remove the line, or describe the times with --time-format or --dates",
            false => {
                "If it is no data, give the first row that is with --first-row; or describe the times with --time-format"
            }
        };
        anyhow::anyhow!(
            "line {} has values, but its time `{}` cannot be read. {how}",
            stray.line,
            shown(&stray.time)
        )
    }

    fn take(
        &mut self,
        record: &ByteRecord,
        place: Place,
        places: &[usize],
        visit: &mut impl FnMut(Event, Place) -> Result<()>,
    ) -> Result<()> {
        let layout = &self.table.layout;
        let mut beyond = layout.header.headings.len()..record.len();
        ensure!(
            !beyond.any(|column| number::parse(cell(record, column)).is_some()),
            "line {} has more cells than the header. A number with a comma needs quotes, or another delimiter",
            place.line
        );
        if !layout.has_times() && self.is_trailer(record, places) {
            return self.pass_over(record, place, places);
        }
        // Most series of a row share its time.
        let (mut source, mut time) = (None, Some(place.index as i64));
        let mut is_used = false;
        for series_place in places.iter().copied() {
            let series = &layout.series[series_place];
            if let Some(own) = series.time.filter(|own| source.replace(*own) != Some(*own)) {
                time = self
                    .time(record, own, series_place)
                    .with_context(|| format!("line {}", place.line))?;
            }
            let Some(time) = time else {
                self.note_stray(record, place, series);
                continue;
            };
            if let Some(stray) = self.stray.as_ref().filter(|stray| stray.line < place.line) {
                return Err(self.refusal(stray));
            }
            is_used = true;
            let sample = match self.depth == Depth::Times && !cell(record, series.value).is_empty()
            {
                true if self.table.is_dp[series_place] && series.qualities.is_empty() => {
                    let plain = decode_bytes(cell(record, series.value)).parse();
                    Some(plain.map_or(Sample::Failed(Fault::Bad), Sample::Good))
                }
                true => Some(Sample::Failed(Fault::Bad)),
                false => self.sample(record, series_place),
            };
            if let Some(sample) = sample {
                let series = series_place as u32;
                visit(
                    Event {
                        time,
                        series,
                        sample,
                    },
                    place,
                )?;
            }
        }
        self.has_had_data |= is_used;
        if is_used {
            Ok(())
        } else {
            self.pass_over(record, place, places)
        }
    }

    fn note_stray(&mut self, record: &ByteRecord, place: Place, series: &Series) {
        let text = decode_bytes(cell(record, series.value));
        let has_value = number::with_unit(&text)
            .is_some_and(|(_, unit)| unit.is_empty() || Unit::is_known(unit));
        if let Some(time) = series.time.filter(|_| has_value && self.stray.is_none()) {
            self.stray = Some(Stray {
                line: place.line,
                time: self.table.layout.times[time].text(record),
            });
        }
    }

    /// A line among or after the data may name another well, or the zone.
    fn heed_note(&self, record: &ByteRecord, place: Place) -> Result<()> {
        let (layout, options) = (&self.table.layout, &self.table.options);
        let cells: Vec<_> = record.iter().map(decode_bytes).collect();
        let note = shown(cells.join(" ").trim());
        let is_new = |owner: &String| {
            !layout
                .header
                .remarks
                .iter()
                .any(|remark| owner_in(remark).as_ref() == Some(owner))
        };
        let has_colon = note.contains(':')
            || layout
                .header
                .remarks
                .iter()
                .any(|remark| owner_in(remark).is_some());
        ensure!(
            options.meter_column.is_some()
                || !has_colon
                || owner_in(&note).filter(is_new).is_none(),
            "line {} has `{note}`, as if another meter's rows began there. Split the file at that line, or if they are \
             all one meter's, say --meter-column none",
            place.line
        );
        let is_in_use = |zone| {
            layout
                .times
                .iter()
                .all(|source| zone::name(&source.rule.zone) == zone::name(zone))
        };
        let is_settled = match &zone::noted(&note) {
            Some(Mention::Zone(zone)) => is_in_use(zone),
            other => other.is_none(),
        };
        let is_repeated = layout
            .header
            .remarks
            .iter()
            .any(|remark| remark.trim() == note);
        let is_header = record.len() == layout.header.headings.len()
            && cells.iter().all(|cell| !cell.is_empty());
        ensure!(
            is_settled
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
    fn pass_over(&mut self, record: &ByteRecord, place: Place, places: &[usize]) -> Result<()> {
        self.remarks.skipped_rows += 1;
        self.heed_note(record, place)?;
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
        for series in places.iter().map(|place| &table.layout.series[*place]) {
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
                    shown(&text),
                    own.text
                );
            }
        }
        Ok(())
    }

    /// In a file without times: a note, a row of sums, or a header again.
    fn is_trailer(&self, record: &ByteRecord, places: &[usize]) -> bool {
        let first = cell(record, 0);
        if first.first().is_some_and(u8::is_ascii_digit) {
            return false;
        }
        let (layout, first) = (&self.table.layout, decode_bytes(first));
        let is_header = places.iter().any(|place| {
            let here = Heading::new(&decode_bytes(cell(record, layout.series[*place].value)));
            !here.name.is_empty() && layout.header.named(&[&here.name]).is_some()
        });
        let filled = record.iter().filter(|cell| !cell.trim_ascii().is_empty());
        let is_note =
            filled.count() == 1 && number::parse(first.as_bytes()).is_none() && !first.is_empty();
        let is_sum = is_summary(&first) && !first.trim_end_matches(':').contains(' ');
        is_sum || is_header || (is_note && layout.header.headings.len() > 1)
    }

    fn count(&mut self, word: &str) {
        let (words, word) = (&mut self.remarks.words, shown(word));
        let has_room = words.len() < MOST_WORDS || words.contains_key(&word);
        *words
            .entry(if has_room {
                word
            } else {
                "(other words)".to_owned()
            })
            .or_default() += 1;
    }

    fn quality(&mut self, record: &ByteRecord, series: &Series) -> Quality {
        let (good, mut worst) = (&self.table.options.good_quality, Quality::Good);
        for column in series.qualities.iter().map(|quality| quality.column) {
            let text = decode_bytes(cell(record, column));
            let word = text.to_lowercase();
            let codes = self.table.conventions.codes.get(&column).copied();
            let judged = match good.is_empty() {
                true => quality::judge(&word, codes.unwrap_or(Codes::Valid)),
                false if word.is_empty() || good.iter().any(|good| good.to_lowercase() == word) => {
                    Quality::Good
                }
                false => Quality::Bad,
            };
            match judged {
                Quality::Good => {}
                Quality::Uncertain => worst = judged,
                Quality::Bad => {
                    self.count(&format!("quality {text}"));
                    return judged;
                }
            }
        }
        worst
    }

    /// `None` when the tag was not sampled at this time.
    fn sample(&mut self, record: &ByteRecord, place: usize) -> Option<Sample> {
        let table = self.table;
        let (series, facts) = (
            &table.layout.series[place],
            &table.conventions.series[place],
        );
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
                self.count("(empty)");
                return Some(Sample::Failed(Fault::Missing));
            }
            None if table.flags.contains(&place)
                && let Some(flag) = quality::flag(text) =>
            {
                f64::from(flag)
            }
            None => {
                self.count(&decode_bytes(text));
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
        let civil = match source.stamp(record) {
            Some(Stamp::Absolute(time)) => return Ok(Some(time.as_microsecond())),
            Some(Stamp::Civil(civil)) => civil,
            None => return Ok(None),
        };
        let local = civil.read(self.table.conventions.date_order());
        local
            .map(|local| {
                self.zoning
                    .place(local, &civil.suffix, &source.rule, series)
            })
            .transpose()
    }
}
