//! A small table whose rows are separate things, such as separator tests, and not samples in time.

use super::file::CsvFile;
use super::header::heading::{Heading, fold, nearest_and_all};
use super::header::{Header, HeaderOptions};
use super::number::{self, Decimal, MarksSeen, Number};
use super::text::decode_bytes;
use super::time::local::{OffsetFinder, Offsets, ZoneRule};
use super::time::order::{AmbiguousDate, DateEvidence, Rows};
use super::time::zone;
use super::time::{self, DateOrder, ParsedTime, ZoneSuffix};
use crate::time::{Calendar, Time};
use anyhow::{Context, Result, anyhow, bail, ensure};
use jiff::Timestamp;

use jiff::tz::TimeZone;
use std::path::Path;

const MOST_BYTES: u64 = 50_000_000;
const MOST_ROWS: usize = 200_000;

/// What the user says of a sheet that is ambiguous.
#[derive(Clone, Debug, Default)]
#[cfg_attr(
    feature = "gateway",
    derive(clap::Args),
    command(next_help_heading = "Reading the file")
)]
pub(crate) struct SheetOptions {
    /// The order of day, month and year in a date such as 03/04/26
    #[cfg_attr(feature = "gateway", arg(long, value_name = "ORDER"))]
    pub dates: Option<DateOrder>,
    /// The decimal mark of a number such as 1,234
    #[cfg_attr(feature = "gateway", arg(long, value_name = "MARK"))]
    pub decimal: Option<Decimal>,
    /// The zone of times that name none [default: the site's]
    #[cfg_attr(feature = "gateway", arg(long, value_name = "ZONE", allow_hyphen_values = true, value_parser = zone::parse))]
    pub timezone: Option<TimeZone>,
    /// The sheet of a workbook, or the file in a .zip, where several would do
    #[cfg_attr(feature = "gateway", arg(long, value_name = "NAME"))]
    pub sheet: Option<String>,
}

pub(crate) struct SheetRow {
    pub line: u64,
    cells: Vec<String>,
}

impl SheetRow {
    /// Whether a cell holds a time, and not words about times such as `dd/mm/yyyy`.
    pub(crate) fn has_time(&self, column: usize) -> bool {
        self.text(column).starts_with(|c: char| c.is_ascii_digit())
    }

    /// Its first cell that is not empty.
    pub(crate) fn label(&self) -> &str {
        let mut cells = self.cells.iter().map(String::as_str);
        cells.find(|cell| !cell.is_empty()).unwrap_or_default()
    }

    pub(crate) fn text(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }
}

/// A cell's number, with its own unit or else its heading's.
pub(crate) struct Measure<'a> {
    pub number: f64,
    pub unit: &'a str,
}

pub(crate) struct Sheet {
    header: Header,
    pub rows: Vec<SheetRow>,
    /// Those between the header and the data, which seem to describe the columns.
    rows_above: Vec<SheetRow>,
    options: SheetOptions,
    rule: ZoneRule,
    /// For each column.
    marks: Vec<MarksSeen>,
}

/// Without an `order`, the date must show its own.
fn read_time(text: &str, order: Option<DateOrder>, rule: &ZoneRule) -> Result<Timestamp> {
    let no_time = || anyhow!("`{text}` is not a date and time such as 2026-03-14 06:00");
    let civil = match time::parse(text).ok_or_else(no_time)? {
        ParsedTime::Absolute(time) => return Ok(time),
        ParsedTime::Local(civil) => civil,
    };
    let mut alone = DateEvidence::new(Rows::Separate);
    alone.add(&civil, 0, String::new);
    let order = match (order, alone.decide()) {
        (Some(order), _) => order,
        (None, Ok(order)) => order.unwrap_or(DateOrder::DayFirst),
        (None, Err(AmbiguousDate { doubt, options, .. })) => bail!(
            "`{text}` {doubt}. Write the year first and in full, or for a file say which with {options}"
        ),
    };
    let local = civil.read(order).ok_or_else(no_time)?;
    let mut finder = OffsetFinder::FOR_ONE_TIME;
    match finder.find(local, &civil.suffix, rule)? {
        Offsets::One(offset) => Ok(offset.to_timestamp(local)?),
        Offsets::Two { before, after } => {
            let zone = match &civil.suffix {
                ZoneSuffix::Zone(zone) => zone::name(zone),
                _ => zone::name(&rule.zone),
            };
            bail!("{local} comes twice in {zone}; add its offset, {before} or {after}")
        }
    }
}

/// A time on the command line, in any form that a file may have.
pub(crate) fn typed_time(text: &str, zone: &TimeZone) -> Result<Timestamp> {
    let rule = ZoneRule::new(None, zone);
    text.parse().or_else(|_| read_time(text, None, &rule))
}

/// When the contract day begins that a date alone names.
fn contract_day(text: &str, order: Option<DateOrder>, calendar: &Calendar) -> Result<Time> {
    let midnight = read_time(text, order, &ZoneRule::new(None, &TimeZone::UTC))?;
    let date = TimeZone::UTC.to_datetime(midnight).date();
    let start = date.at(calendar.contract_hour, 0, 0, 0);
    Ok(calendar.zone.to_timestamp(start)?.into())
}

/// The same as [`typed_time`], but a date alone means its contract hour.
pub(crate) fn typed_boundary(text: &str, calendar: &Calendar) -> Result<Time> {
    if time::is_date_alone(text) {
        return contract_day(text, None, calendar);
    }
    Ok(typed_time(text, &calendar.zone)?.into())
}

impl Sheet {
    /// The header is the row with the most of `names`.
    pub(crate) fn open(
        path: &Path,
        names: &[&str],
        options: &SheetOptions,
        zone: &TimeZone,
    ) -> Result<Sheet> {
        let names = names.iter().map(|name| fold(name)).collect();
        let file = CsvFile::open(path, options.sheet.as_deref(), &|file| {
            Header::is_in(file, &names)
        })?;
        ensure!(file.bytes <= MOST_BYTES, "it is larger than 50 MB");
        let header = Header::find(&file, &names, &HeaderOptions::default())?;
        let (mut rows, mut rows_above) = (Vec::new(), Vec::new());
        file.each_record(header.delimiter, |record, place| {
            let cells: Vec<String> = record
                .iter()
                .map(|cell| decode_bytes(cell).trim().to_owned())
                .collect();
            let is_blank = cells.iter().all(String::is_empty);
            let is_header =
                |(cell, heading): (&String, &Heading)| Heading::new(cell).text == heading.text;
            let repeats_header = cells.iter().zip(&header.headings).all(is_header);
            // `#1` numbers a row.
            let is_comment = cells[0]
                .strip_prefix('#')
                .is_some_and(|rest| rest.parse::<u32>().is_err());
            let line = place.line;
            let is_below_header = header.line.is_none_or(|header| line > header);
            if is_blank || repeats_header || is_comment {
                return Ok(true);
            }
            if place.index <= header.ends_at {
                rows_above.extend(is_below_header.then_some(SheetRow { line, cells }));
            } else {
                // A decimal comma or a thousands separator in an unquoted cell moves every later cell along.
                let has_extra = cells
                    .iter()
                    .skip(header.headings.len())
                    .any(|cell| !cell.is_empty());
                ensure!(
                    !has_extra,
                    "line {} has more cells than the header",
                    place.line
                );
                rows.push(SheetRow { line, cells });
            }
            ensure!(rows.len() <= MOST_ROWS, "it has more than {MOST_ROWS} rows");
            Ok(true)
        })?;
        Ok(Sheet {
            marks: vec![MarksSeen::default(); header.headings.len()],
            header,
            rows,
            rows_above,
            options: options.clone(),
            rule: ZoneRule::new(options.timezone.as_ref(), zone),
        })
    }

    /// Takes those rows between the header and the data that are data after all.
    pub(crate) fn take_in_rows_above(&mut self, is_data: impl Fn(&SheetRow) -> bool) {
        self.rows
            .splice(..0, self.rows_above.drain(..).filter(is_data));
    }

    /// The column with the first of these names that it has.
    pub(crate) fn column(&self, names: &[&str]) -> Result<Option<usize>> {
        for name in names {
            let headings = self.header.headings.iter().enumerate();
            let mut found = headings.filter(|(_, heading)| heading.name == fold(name));
            if let Some((column, _)) = found.next() {
                ensure!(found.next().is_none(), "it has two columns named `{name}`");
                return Ok(Some(column));
            }
        }
        Ok(None)
    }

    pub(crate) fn require(&self, names: &[&str]) -> Result<usize> {
        let others = || nearest_and_all("columns", names[0], self.headings());
        self.column(names)?
            .with_context(|| format!("it needs a column `{}`; {}", names[0], others()))
    }

    pub(crate) fn headings(&self) -> impl Iterator<Item = &str> + Clone {
        self.header
            .headings
            .iter()
            .map(|heading| heading.text.as_str())
    }

    /// Lets the cells of these columns show the decimal mark and the order of dates, where no option does.
    pub(crate) fn detect_conventions(&mut self, numbers: &[usize], times: &[usize]) {
        let mut dates = DateEvidence::new(Rows::Separate);
        for row in &self.rows {
            for column in numbers {
                if let Some((number, _)) = number::with_unit(row.text(*column)) {
                    self.marks[*column].add(number);
                }
            }
            for text in times.iter().map(|column| row.text(*column)) {
                if let Some(ParsedTime::Local(civil)) = time::parse(text) {
                    dates.add(&civil, row.line, || text.to_owned());
                }
            }
        }
        // If they show no order, each ambiguous date is refused when it is read.
        self.options.dates = self.options.dates.or(dates.decide().unwrap_or(None));
    }

    /// Whether a cell is a number, with or without a unit.
    pub(crate) fn has_number(&self, row: &SheetRow, column: usize) -> bool {
        number::with_unit(row.text(column)).is_some()
    }

    /// `None` for an empty cell.
    pub(crate) fn measure<'a>(
        &'a self,
        row: &'a SheetRow,
        column: usize,
    ) -> Result<Option<Measure<'a>>> {
        let text = row.text(column);
        if text.is_empty() {
            return Ok(None);
        }
        let (number, unit) =
            number::with_unit(text).with_context(|| format!("`{text}` is not a number"))?;
        let in_file = self
            .marks
            .iter()
            .copied()
            .fold(MarksSeen::default(), MarksSeen::union);
        let decimal = self.marks[column].decide(in_file, self.options.decimal);
        let number = match (number, decimal) {
            (Number::Clear(value, _), _) => value,
            (_, Some(decimal)) => number.value(decimal),
            (_, None) => number.value(number::assumed_mark(text, self.header.delimiter)?),
        };
        Ok(Some(Measure {
            number,
            unit: if unit.is_empty() {
                self.unit(column)
            } else {
                unit
            },
        }))
    }

    /// As its heading gives it, or empty.
    pub(crate) fn unit(&self, column: usize) -> &str {
        self.header.headings[column]
            .unit
            .as_deref()
            .unwrap_or_default()
    }

    /// A heading such as `start [UTC]` gives the zone of its column.
    pub(crate) fn time(&self, row: &SheetRow, column: usize) -> Result<Timestamp> {
        let mut rule = self.rule.clone();
        if let Some(mention) = zone::mentioned(self.unit(column)) {
            rule.follow(mention, "the heading's", &self.header.title(column))?;
        }
        read_time(row.text(column), self.options.dates, &rule)
    }

    /// The same, but a date alone means its contract hour.
    pub(crate) fn boundary(
        &self,
        row: &SheetRow,
        column: usize,
        calendar: &Calendar,
    ) -> Result<Time> {
        if time::is_date_alone(row.text(column)) {
            return contract_day(row.text(column), self.options.dates, calendar);
        }
        Ok(self.time(row, column)?.into())
    }
}
