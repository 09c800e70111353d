//! Reads the whole file once for what settles its numbers, units, dates, empty cells and quality codes.

use super::dates::DateEvidence;
use super::layout::{Layout, Series};
use super::options::UnitsFrom;
use super::quality::{self, Codes, QualityColumn};
use super::{ReadOptions, cell};
use crate::files::heading::shown;
use crate::files::number::{self, Decimal, Number};
use crate::files::plain::PlainFile;
use crate::files::text::decode_bytes;
use crate::files::time::{DateOrder, Stamp};
use crate::units::Unit;
use anyhow::{Result, bail};
use csv::ByteRecord;
use jiff::Timestamp;
use jiff::tz::TimeZone;
use std::collections::{BTreeMap, BTreeSet};

const MOST_QUALITIES: usize = 1000;

pub(super) struct Conventions {
    /// For each series.
    pub series: Vec<SeriesFacts>,
    /// `None` where no date leaves a choice.
    pub dates: Option<DateOrder>,
    /// Tags are sampled at different times, so an empty cell is no sample. Otherwise it is a lost one.
    pub sparse: bool,
    /// By quality column.
    pub codes: BTreeMap<usize, Codes>,
}

#[derive(Clone)]
pub(super) struct SeriesFacts {
    pub decimal: Decimal,
    /// As its cells or a column of units give it.
    pub unit: Option<String>,
    /// A cell, if it has cells and none is a number.
    pub only_words: Option<Cell>,
}

#[derive(Clone)]
pub(super) struct Cell {
    pub line: u64,
    pub text: String,
}

impl Conventions {
    /// Those of most files.
    pub(super) fn usual(layout: &Layout, options: &ReadOptions) -> Conventions {
        let facts = SeriesFacts {
            decimal: Decimal::Point,
            unit: None,
            only_words: None,
        };
        Conventions {
            series: vec![facts; layout.series.len()],
            dates: options.dates,
            sparse: false,
            codes: BTreeMap::new(),
        }
    }

    pub(super) fn date_order(&self) -> DateOrder {
        self.dates.unwrap_or(DateOrder::DayFirst)
    }

    pub(super) fn read_times_alike(&self, other: &Conventions) -> bool {
        self.date_order() == other.date_order() && self.sparse == other.sparse
    }
}

/// What one series' cells have shown.
#[derive(Clone, Default)]
struct Evidence {
    /// By [`Decimal`]: whether a cell had that decimal mark.
    marks: [bool; 2],
    /// The first cell whose mark could be either.
    doubtful: Option<Cell>,
    has_number: bool,
    word: Option<Cell>,
    /// That of its first cell, if that is empty.
    empty_line: Option<u64>,
    /// The first two that differ.
    units: Vec<Cell>,
    cells: u64,
    empty_cells: u64,
}

impl Evidence {
    /// Whether a cell can tell nothing new, which saves parsing most of a large file.
    fn has_seen_the_like(&self, cell: &[u8]) -> bool {
        let is_plain = cell
            .iter()
            .all(|byte| matches!(byte, b'0'..=b'9' | b'.' | b'-'));
        let could_be_grouped = cell.len() > 4 && cell[cell.len() - 4] == b'.';
        let points = cell.iter().filter(|byte| **byte == b'.').count();
        self.marks[Decimal::Point as usize]
            && is_plain
            && points <= 1
            && (self.doubtful.is_some() || !could_be_grouped)
    }

    fn take_unit(&mut self, unit: &str, line: u64) {
        if !unit.is_empty()
            && self.units.len() < 2
            && self
                .units
                .iter()
                .all(|known| !known.text.eq_ignore_ascii_case(unit))
        {
            self.units.push(Cell {
                line,
                text: shown(unit),
            });
        }
    }

    fn take(&mut self, series: &Series, record: &ByteRecord, line: u64) {
        let bytes = cell(record, series.value);
        self.cells += 1;
        self.empty_cells += u64::from(bytes.is_empty());
        if bytes.is_empty() && self.cells == 1 {
            self.empty_line = Some(line);
        }
        if bytes.is_empty() || (series.unit.is_none() && self.has_seen_the_like(bytes)) {
            return;
        }
        let text = decode_bytes(bytes);
        let example = || Cell {
            line,
            text: shown(&text),
        };
        let is_known = |unit: &str| {
            unit.is_empty()
                || self.units.iter().any(|known| known.text == unit)
                || Unit::is_known(unit)
        };
        let Some((number, unit)) = number::with_unit(&text).filter(|(_, unit)| is_known(unit))
        else {
            self.word.get_or_insert_with(example);
            return;
        };
        self.has_number = true;
        match number {
            Number::Clear(_, Some(mark)) => self.marks[mark as usize] = true,
            Number::Clear(_, None) => {}
            Number::Ambiguous { .. } => _ = self.doubtful.get_or_insert_with(example),
        }
        self.take_unit(unit, line);
        if let Some(column) = series.unit {
            self.take_unit(&decode_bytes(cell(record, column)), line);
        }
    }

    fn facts(
        &self,
        series: &Series,
        of_file: [bool; 2],
        layout: &Layout,
        options: &ReadOptions,
    ) -> Result<SeriesFacts> {
        let shown_by = |marks: [bool; 2]| match marks {
            [true, false] => Some(Decimal::Point),
            [false, true] => Some(Decimal::Comma),
            _ => None,
        };
        let decimal = options
            .decimal
            .or(shown_by(self.marks))
            .or(shown_by(of_file));
        if let (None, Some(Cell { line, text })) = (decimal, &self.doubtful)
            // Where commas divide the cells, a point is a decimal point.
            && !(layout.header.delimiter == b',' && text.contains('.'))
        {
            bail!(
                "line {line}: `{text}` could have a decimal mark or a thousands separator. Say which mark is decimal with --decimal point or --decimal comma"
            );
        }
        if let [first, second] = &self.units[..]
            && options.units != Some(UnitsFrom::Config)
        {
            bail!(
                "line {}: `{}` changes its unit from `{}` to `{}`. Split the file there, or if the config's unit holds throughout, say so with --units config",
                second.line,
                series.heading.text,
                first.text,
                second.text
            );
        }
        let empty = self.empty_line.map(|line| Cell {
            line,
            text: String::new(),
        });
        Ok(SeriesFacts {
            decimal: decimal.unwrap_or(Decimal::Point),
            unit: self.units.first().map(|unit| unit.text.clone()),
            only_words: self.word.clone().or(empty).filter(|_| !self.has_number),
        })
    }
}

/// The distinct cells of a quality column.
struct QualityEvidence {
    quality: QualityColumn,
    cells: BTreeSet<Vec<u8>>,
}

impl QualityEvidence {
    fn codes(&self, layout: &Layout, options: &ReadOptions) -> Result<Codes> {
        let column = self.quality.column;
        let words: Vec<String> = self
            .cells
            .iter()
            .map(|cell| decode_bytes(cell).to_lowercase())
            .collect();
        let refuse = |why: &str| {
            let cells: Vec<String> = self
                .cells
                .iter()
                .take(8)
                .map(|cell| shown(&decode_bytes(cell)))
                .collect();
            bail!(
                "the column {} holds {}, {why}. Name the good ones with --good-quality, or if it is no quality, say \
                 --quality-column none or name the one that is",
                layout.header.title(column),
                cells.join(", ")
            )
        };
        if !options.good_quality.is_empty() {
            let is_good = |word: &String| {
                word.is_empty()
                    || options
                        .good_quality
                        .iter()
                        .any(|good| good.to_lowercase() == *word)
            };
            return if words.iter().any(is_good) {
                Ok(Codes::Valid)
            } else {
                refuse("and never a value of --good-quality")
            };
        }
        if let Some(codes) = self.quality.codes {
            return Ok(codes);
        }
        let seen: BTreeSet<u32> = words
            .iter()
            .filter_map(|word| quality::code(word))
            .collect();
        let known = words.iter().map(|word| quality::of_word(word));
        let has_usable = known
            .clone()
            .flatten()
            .any(|quality| quality != crate::meter::reading::Quality::Bad);
        if seen.is_empty() && !has_usable && known.clone().any(|quality| quality.is_none()) {
            return refuse("which would make every row Bad");
        }
        match quality::scheme(&layout.header.headings[column], &seen) {
            Some(codes) => Ok(codes),
            None => refuse("which are good in one system and bad in another"),
        }
    }
}

pub(super) fn survey(
    file: &PlainFile,
    layout: &Layout,
    options: &ReadOptions,
) -> Result<Conventions> {
    let mut evidence = vec![Evidence::default(); layout.series.len()];
    let mut dates = DateEvidence::default();
    let mut qualities = BTreeMap::new();
    layout.each_record(file, |record, place, places| {
        // Most series of a row share its time.
        let mut parsed = None;
        let mut is_data = true;
        for series_place in places {
            let series = &layout.series[*series_place];
            if let Some(time) = series
                .time
                .filter(|time| parsed.replace(*time) != Some(*time))
            {
                let source = &layout.times[time];
                let is_utc = cell(record, source.date[0]).ends_with(b"Z");
                let stamp = (!is_utc).then(|| source.stamp(record)).flatten();
                is_data = is_utc || stamp.is_some();
                if let Some(Stamp::Civil(civil)) = stamp
                    && civil.leaves_a_choice()
                {
                    dates.take(&civil, place.line, || source.text(record));
                }
            }
            if !is_data {
                continue;
            }
            evidence[*series_place].take(series, record, place.line);
            for quality in &series.qualities {
                let seen = qualities
                    .entry(quality.column)
                    .or_insert_with(|| QualityEvidence {
                        quality: *quality,
                        cells: BTreeSet::new(),
                    });
                let text = cell(record, quality.column);
                if seen.cells.len() < MOST_QUALITIES && !seen.cells.contains(text) {
                    seen.cells.insert(text.to_vec());
                }
            }
        }
        Ok(())
    })?;

    let of_file = [0, 1].map(|mark| evidence.iter().any(|evidence| evidence.marks[mark]));
    let facts = evidence
        .iter()
        .zip(&layout.series)
        .map(|(evidence, series)| evidence.facts(series, of_file, layout, options));
    let codes = qualities
        .iter()
        .map(|(column, seen)| Ok((*column, seen.codes(layout, options)?)));
    let is_sparse = |evidence: &Evidence| {
        3 * evidence.empty_cells > evidence.cells && evidence.empty_cells < evidence.cells
    };
    let has_keys = layout.tag_column.or(layout.meter_column).is_some();
    Ok(Conventions {
        sparse: layout.has_times() && !has_keys && evidence.iter().any(is_sparse),
        series: facts.collect::<Result<_>>()?,
        dates: match options.dates {
            None => dates.verdict(TimeZone::UTC.to_datetime(Timestamp::now()))?,
            given => given,
        },
        codes: codes.collect::<Result<_>>()?,
    })
}
