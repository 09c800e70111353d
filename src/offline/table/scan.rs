//! The file's values, in the file's order.

use super::file::Place;
use super::layout::{Column, TimeColumns};
use super::number::{self, Number};
use super::survey::{cell, each_data_record, time_text};
use super::time::{self, Stamp};
use super::{Table, quality};
use crate::config::text::decode_bytes;
use crate::meter::channel::Sample;
use crate::meter::reading::Quality;
use crate::physics::flags::Fault;
use anyhow::{Result, bail, ensure};
use csv::ByteRecord;
use jiff::civil::DateTime;
use jiff::tz::{AmbiguousOffset, Offset};
use std::collections::BTreeMap;

const MOST_WORDS: usize = 50;
const HALF_HOUR: i64 = 1_800_000_000;

/// One value. Without times, `time` is the record's index.
#[derive(Clone, Copy, Debug)]
pub(super) struct Event {
    /// Microseconds since 1970.
    pub time: i64,
    pub series: u32,
    pub sample: Sample,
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

struct Scanner<'a> {
    table: &'a Table,
    remarks: Remarks,
    /// For each series, its last time and the step to it.
    last: Vec<Option<(i64, i64)>>,
    /// A row with numbers and no time. It is a trailer unless more data follows.
    stray: Option<(u64, String)>,
}

impl Table {
    /// With `times_only`, a cell that is not empty is not read, and its sample means nothing.
    pub(super) fn scan(
        &self,
        times_only: bool,
        mut visit: impl FnMut(Event, Place) -> Result<()>,
    ) -> Result<Remarks> {
        let mut scanner = Scanner {
            table: self,
            remarks: Remarks::default(),
            last: vec![None; self.layout.series.len()],
            stray: None,
        };
        let headings = &self.layout.header.headings;
        each_data_record(&self.file, &self.layout, |record, place, columns| {
            let extra = (headings.len()..record.len())
                .any(|column| number::parse(cell(record, column)).is_some());
            ensure!(
                !extra,
                "line {} has more cells than the header. A number with a comma needs quotes, or another delimiter",
                place.line
            );
            if !self.layout.has_times && scanner.is_trailer(record, columns) {
                scanner.remarks.skipped_rows += 1;
                return Ok(());
            }
            let (mut known, mut used) = (None::<(TimeColumns, Option<i64>)>, false);
            for column in columns {
                let time = match (column.time, known) {
                    (None, _) => Some(place.index as i64),
                    (Some(own), Some((parsed, time))) if own == parsed => time,
                    (Some(own), _) => {
                        known
                            .insert((own, scanner.time(record, place, own, column.series)?))
                            .1
                    }
                };
                let Some(time) = time else {
                    if scanner.stray.is_none()
                        && number::parse(cell(record, column.value)).is_some()
                    {
                        scanner.stray = column
                            .time
                            .map(|own| (place.line, time_text(record, own).into_owned()));
                    }
                    continue;
                };
                if let Some((line, text)) = scanner
                    .stray
                    .as_ref()
                    .filter(|(line, _)| *line < place.line)
                {
                    bail!(
                        "line {line} has values, but its time `{text}` cannot be read. Mend or remove the line"
                    );
                }
                used = true;
                let unread = (times_only && !cell(record, column.value).is_empty())
                    .then_some(Sample::Good(0.0));
                unread
                    .or_else(|| scanner.sample(record, column))
                    .into_iter()
                    .try_for_each(|sample| {
                        visit(
                            Event {
                                time,
                                series: column.series as u32,
                                sample,
                            },
                            place,
                        )
                    })?;
            }
            scanner.remarks.skipped_rows += u64::from(!used);
            Ok(())
        })?;
        Ok(scanner.remarks)
    }
}

impl Scanner<'_> {
    /// In a file without times: a note, a row of sums, or the header again.
    fn is_trailer(&self, record: &ByteRecord, columns: &[Column]) -> bool {
        let first = cell(record, 0);
        if first.first().is_some_and(u8::is_ascii_digit) {
            return false;
        }
        let first = decode_bytes(first).to_lowercase();
        let is_sum = [
            "total", "totals", "sum", "average", "avg", "mean", "min", "minimum", "max", "maximum",
            "count",
        ]
        .contains(&first.trim_end_matches(':'));
        let is_header = columns.iter().all(|column| {
            decode_bytes(cell(record, column.value))
                == self.table.layout.header.headings[column.value].text
        });
        let is_note = record
            .iter()
            .filter(|cell| !cell.trim_ascii().is_empty())
            .count()
            == 1
            && number::parse(first.as_bytes()).is_none()
            && !first.is_empty();
        is_sum || is_header || (is_note && self.table.layout.header.headings.len() > 1)
    }

    fn count(&mut self, word: String) {
        let words = &mut self.remarks.words;
        let word: String = word.chars().take(60).filter(|c| !c.is_control()).collect();
        *words
            .entry(if words.len() < MOST_WORDS || words.contains_key(&word) {
                word
            } else {
                "(other words)".to_owned()
            })
            .or_default() += 1;
    }

    /// `None` when the tag was not sampled at this time.
    fn sample(&mut self, record: &ByteRecord, column: &Column) -> Option<Sample> {
        let (table, text) = (self.table, cell(record, column.value));
        let quality = column.quality.map_or(Quality::Good, |quality| {
            let word = decode_bytes(cell(record, quality)).to_lowercase();
            let judged = match &table.options.good_quality[..] {
                [] => quality::judge(
                    &word,
                    table
                        .conventions
                        .codes
                        .get(&quality)
                        .copied()
                        .unwrap_or(quality::Codes::Valid),
                ),
                good => {
                    if good.iter().any(|good| good.eq_ignore_ascii_case(&word)) || word.is_empty() {
                        Quality::Good
                    } else {
                        Quality::Bad
                    }
                }
            };
            if judged == Quality::Bad {
                self.count(format!("quality {}", decode_bytes(cell(record, quality))));
            }
            judged
        });
        let value = match number::parse(text) {
            _ if quality == Quality::Bad => return Some(Sample::Failed(Fault::Bad)),
            Some(Number::Clear(value, _)) => value,
            Some(Number::Ambiguous {
                mark,
                as_decimal,
                as_thousands,
            }) => {
                if mark == table.conventions.decimals[column.series] {
                    as_decimal
                } else {
                    as_thousands
                }
            }
            None if text.is_empty() => {
                // A row that was cut short has lost its cells, however sparse the file.
                let not_sampled = table.conventions.sparse
                    && (column.value < record.len() || record.iter().next_back() == Some(b""));
                return (!not_sampled)
                    .then(|| self.count("(empty)".to_owned()))
                    .map(|()| Sample::Failed(Fault::Missing));
            }
            None if table.flags.contains(&column.series)
                && let Some(flag) = quality::flag(text) =>
            {
                f64::from(flag)
            }
            None => {
                self.count(decode_bytes(text).into_owned());
                return Some(Sample::Failed(Fault::Bad));
            }
        };
        Some(if quality == Quality::Good {
            Sample::Good(value)
        } else {
            Sample::Uncertain(value)
        })
    }

    fn time(
        &mut self,
        record: &ByteRecord,
        place: Place,
        columns: TimeColumns,
        series: usize,
    ) -> Result<Option<i64>> {
        let heading = &self.table.layout.header.headings[columns.0];
        let says_utc = || {
            heading.name.contains("utc")
                || heading
                    .unit
                    .as_ref()
                    .is_some_and(|unit| unit.eq_ignore_ascii_case("utc"))
        };
        let (local, offset) = match time::parse(&time_text(record, columns)) {
            Some(Stamp::Absolute(time)) => return Ok(Some(time.as_microsecond())),
            Some(Stamp::Local(local)) => (Some(local), None),
            Some(Stamp::Either(readings, offset)) => {
                (readings[self.table.conventions.dates as usize], offset)
            }
            None => (None, None),
        };
        local
            .map(|local| {
                self.place_in_zone(
                    local,
                    offset.or(says_utc().then_some(Offset::UTC)),
                    place,
                    series,
                )
            })
            .transpose()
    }

    /// In the hour that autumn repeats, a time belongs to the first pass until the clock runs back.
    fn place_in_zone(
        &mut self,
        local: DateTime,
        offset: Option<Offset>,
        place: Place,
        series: usize,
    ) -> Result<i64> {
        let at = |offset: Offset| offset.to_timestamp(local).map(|time| time.as_microsecond());
        let (zone, last) = (&self.table.zone, self.last[series]);
        let time = match offset.map_or_else(
            || zone.to_ambiguous_timestamp(local).offset(),
            |offset| AmbiguousOffset::Unambiguous { offset },
        ) {
            AmbiguousOffset::Unambiguous { offset } => at(offset)?,
            AmbiguousOffset::Gap { .. } => bail!(
                "line {}: {local} does not exist in {}, where the clocks went forward then. Give the file's zone with --timezone",
                place.line,
                zone.iana_name().unwrap_or("the site's zone")
            ),
            AmbiguousOffset::Fold { before, after } => {
                let (direction, passes) = if self.table.timing.newest_first {
                    (-1, [at(after)?, at(before)?])
                } else {
                    (1, [at(before)?, at(after)?])
                };
                let ran_back = last.is_some_and(|(last, step)| {
                    (passes[0] - last) * direction < 0
                        || (passes[0] == last && step.abs() >= HALF_HOUR)
                });
                self.remarks.repeated_hour[usize::from(ran_back)] += 1;
                passes[usize::from(ran_back)]
            }
        };
        self.last[series] = Some((time, last.map_or(i64::MAX, |(last, _)| time - last)));
        Ok(time)
    }
}
