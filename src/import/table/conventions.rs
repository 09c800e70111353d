//! Reads the whole file once to decide its decimal marks, units, date order, empty cells and quality codes.

use super::layout::{Layout, Series};
use super::options::UnitsFrom;
use super::quality::{self, QualityCodes, QualityColumn};
use super::{ReadOptions, cell};
use crate::import::file::CsvFile;
use crate::import::header::heading::excerpt;
use crate::import::number::{self, Decimal, MarksSeen, Number};
use crate::import::text::decode_bytes;
use crate::import::time::order::{DateEvidence, Rows};
use crate::import::time::{DateOrder, ParsedTime};
use crate::meter::reading::Quality;
use crate::units::Unit;
use anyhow::{Context, Result, bail};
use csv::ByteRecord;

use std::collections::{BTreeMap, BTreeSet};

const MOST_QUALITIES: usize = 1000;

pub(super) struct Conventions {
    /// For each series.
    pub series: Vec<SeriesFormat>,
    /// `None` where no date leaves a choice.
    pub dates: Option<DateOrder>,
    /// Tags are sampled at different times, so an empty cell is no sample. Otherwise it is a lost one.
    pub sparse: bool,
    /// By quality column.
    pub codes: BTreeMap<usize, QualityCodes>,
}

#[derive(Clone)]
pub(super) struct SeriesFormat {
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

impl Cell {
    fn new(line: u64, text: &str) -> Cell {
        let text = excerpt(text);
        Cell { line, text }
    }
}

impl Conventions {
    /// Those of most files.
    pub(super) fn usual(layout: &Layout, options: &ReadOptions) -> Conventions {
        let facts = SeriesFormat {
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

    pub(super) fn reads_times_as(&self, other: &Conventions) -> bool {
        self.date_order() == other.date_order() && self.sparse == other.sparse
    }
}

/// What one series' cells have shown.
#[derive(Clone, Default)]
struct Evidence {
    marks: MarksSeen,
    /// The first cell whose mark could be either.
    ambiguous: Option<Cell>,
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
    fn adds_no_evidence(&self, cell: &[u8]) -> bool {
        let is_plain = cell
            .iter()
            .all(|byte| matches!(byte, b'0'..=b'9' | b'.' | b'-'));
        let could_be_grouped = cell.len() > 4 && cell[cell.len() - 4] == b'.';
        let points = cell.iter().filter(|byte| **byte == b'.').count();
        self.marks.point
            && is_plain
            && points <= 1
            && (self.ambiguous.is_some() || !could_be_grouped)
    }

    fn add_unit(&mut self, unit: &str, line: u64) {
        let is_new = |known: &Cell| !known.text.eq_ignore_ascii_case(unit);
        if !unit.is_empty() && self.units.len() < 2 && self.units.iter().all(is_new) {
            self.units.push(Cell::new(line, unit));
        }
    }

    fn add(&mut self, series: &Series, record: &ByteRecord, line: u64) {
        let bytes = cell(record, series.value);
        self.cells += 1;
        self.empty_cells += u64::from(bytes.is_empty());
        if bytes.is_empty() && self.cells == 1 {
            self.empty_line = Some(line);
        }
        if bytes.is_empty() || (series.unit.is_none() && self.adds_no_evidence(bytes)) {
            return;
        }
        let text = decode_bytes(bytes);
        let example = || Cell::new(line, &text);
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
        self.marks.add(number);
        if matches!(number, Number::Ambiguous { .. }) {
            self.ambiguous.get_or_insert_with(example);
        }
        self.add_unit(unit, line);
        if let Some(column) = series.unit {
            self.add_unit(&decode_bytes(cell(record, column)), line);
        }
    }

    fn facts(
        &self,
        series: &Series,
        of_file: MarksSeen,
        layout: &Layout,
        options: &ReadOptions,
    ) -> Result<SeriesFormat> {
        let decimal = match (self.marks.decide(of_file, options.decimal), &self.ambiguous) {
            (None, Some(Cell { line, text })) => {
                number::assumed_mark(text, layout.header.delimiter)
                    .with_context(|| format!("line {line}"))?
            }
            (decimal, _) => decimal.unwrap_or(Decimal::Point),
        };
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
        let empty = self.empty_line.map(|line| Cell::new(line, ""));
        Ok(SeriesFormat {
            decimal,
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
    fn codes(&self, layout: &Layout, options: &ReadOptions) -> Result<QualityCodes> {
        let column = self.quality.column;
        let cells = self.cells.iter().map(|cell| decode_bytes(cell));
        let words: Vec<String> = cells.clone().map(|cell| cell.to_lowercase()).collect();
        let refuse = |why: &str| {
            let cells: Vec<String> = cells.clone().take(8).map(|cell| excerpt(&cell)).collect();
            bail!(
                "the column {} holds {}, {why}. Name the good ones with --good-quality, or if it is no quality, say \
                 --quality-column none or name the one that is",
                layout.header.title(column),
                cells.join(", ")
            )
        };
        if !options.good_quality.is_empty() {
            return if words.iter().any(|word| options.is_good_quality(word)) {
                Ok(QualityCodes::Valid)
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
        let has_usable = known.clone().flatten().any(|known| known != Quality::Bad);
        if seen.is_empty() && !has_usable && known.clone().any(|quality| quality.is_none()) {
            return refuse("which would make every row Bad");
        }
        match quality::scheme(&layout.header.headings[column], &seen) {
            Some(codes) => Ok(codes),
            None => refuse("which are good in one system and bad in another"),
        }
    }
}

pub(super) fn detect(
    file: &CsvFile,
    layout: &Layout,
    options: &ReadOptions,
) -> Result<Conventions> {
    let mut evidence = vec![Evidence::default(); layout.series.len()];
    let mut dates = DateEvidence::new(Rows::InTime);
    let mut qualities = BTreeMap::new();
    layout.each_record(file, |record, place, series_indices| {
        // Most series of a row share its time.
        let mut parsed = None;
        let mut is_data = true;
        for series_index in series_indices {
            let series = &layout.series[*series_index];
            if let Some(time) = series
                .time
                .filter(|time| parsed.replace(*time) != Some(*time))
            {
                let source = &layout.times[time];
                let is_utc = cell(record, source.date[0]).ends_with(b"Z");
                let stamp = (!is_utc).then(|| source.parse_time(record)).flatten();
                is_data = is_utc || stamp.is_some();
                if let Some(ParsedTime::Local(civil)) = stamp {
                    dates.add(&civil, place.line, || source.text(record));
                }
            }
            if !is_data {
                continue;
            }
            evidence[*series_index].add(series, record, place.line);
            for quality in &series.qualities {
                let new = || QualityEvidence {
                    quality: *quality,
                    cells: BTreeSet::new(),
                };
                let seen = qualities.entry(quality.column).or_insert_with(new);
                let text = cell(record, quality.column);
                if seen.cells.len() < MOST_QUALITIES && !seen.cells.contains(text) {
                    seen.cells.insert(text.to_vec());
                }
            }
        }
        Ok(())
    })?;

    let marks = evidence.iter().map(|evidence| evidence.marks);
    let of_file = marks.fold(MarksSeen::default(), MarksSeen::union);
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
            None => dates.decide()?,
            given => given,
        },
        codes: codes.collect::<Result<_>>()?,
    })
}
