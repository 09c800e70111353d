//! A small table whose rows are separate things, such as separator tests, and not samples in time.

use super::file::PlainFile;
use super::header::{Header, Heading, fold};
use super::number::{self, Decimal, Number};
use super::time::{self, DateOrder, Stamp};
use super::{ReadOptions, layout};
use crate::config::text::decode_bytes;
use anyhow::{Context, Result, anyhow, bail, ensure};
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::{AmbiguousOffset, TimeZone};
use std::path::Path;

const MOST_BYTES: u64 = 50_000_000;
const MOST_ROWS: usize = 200_000;

/// What settles a sheet that does not settle itself.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Reading the file")]
pub(crate) struct SheetOptions {
    /// The order of day and month in a date such as 03/04/2026
    #[arg(long, value_name = "ORDER")]
    dates: Option<DateOrder>,
    /// The decimal mark of a number such as 1,234
    #[arg(long, value_name = "MARK")]
    decimal: Option<Decimal>,
    /// The zone of times that name none [default: the site's]
    #[arg(long, value_name = "ZONE", value_parser = TimeZone::get)]
    timezone: Option<TimeZone>,
    /// The sheet of a workbook that has several
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
}

impl ReadOptions {
    /// Those that hold for a second file too.
    pub(crate) fn for_sheet(&self) -> SheetOptions {
        SheetOptions {
            dates: self.dates,
            decimal: self.decimal,
            timezone: self.timezone.clone(),
            sheet: None,
        }
    }
}

pub(crate) struct SheetRow {
    pub line: u64,
    cells: Vec<String>,
}

impl SheetRow {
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
    options: SheetOptions,
    zone: TimeZone,
}

/// A cell as its number and what follows it.
fn split_cell(cell: &str) -> Option<(Number, &str)> {
    let starts_unit = |(_, c): &(usize, char)| c.is_alphabetic() || *c == '%';
    let ends = cell
        .char_indices()
        .filter(starts_unit)
        .map(|(place, _)| place)
        .take(2);
    // The first letter may be an exponent's.
    let split = |end: usize| {
        Some((
            number::parse(cell[..end].trim().as_bytes())?,
            cell[end..].trim(),
        ))
    };
    split(cell.len()).or_else(|| ends.filter_map(split).last())
}

/// The one thing that all the evidence shows.
fn agreed<T: PartialEq>(mut evidence: impl Iterator<Item = T>) -> Option<T> {
    let first = evidence.next()?;
    evidence.all(|other| other == first).then_some(first)
}

fn in_zone(local: DateTime, zone: &TimeZone) -> Result<Timestamp> {
    let name = zone.iana_name().unwrap_or("the site's zone");
    match zone.to_ambiguous_timestamp(local).offset() {
        AmbiguousOffset::Unambiguous { offset } => Ok(offset.to_timestamp(local)?),
        AmbiguousOffset::Gap { .. } => {
            bail!("{local} does not exist in {name}, where the clocks went forward then")
        }
        AmbiguousOffset::Fold { before, after } => {
            bail!("{local} comes twice in {name}; add its offset, {before} or {after}")
        }
    }
}

fn to_time(text: &str, order: Option<DateOrder>, zone: &TimeZone) -> Result<Timestamp> {
    let no_time = || anyhow!("`{text}` is not a date and time such as 2026-03-14 06:00");
    let ([day_first, month_first], offset) = match time::parse(text).ok_or_else(no_time)? {
        Stamp::Absolute(time) => return Ok(time),
        Stamp::Local(local) => return in_zone(local, zone),
        Stamp::Either(readings, offset) => (readings, offset),
    };
    let local = match order {
        Some(DateOrder::DayFirst) => day_first,
        Some(DateOrder::MonthFirst) => month_first,
        None if day_first.zip(month_first).is_some_and(|(a, b)| a != b) => {
            bail!(
                "`{text}` could be day first or month first. Write the year first, or for a file say which with --dates day-first or --dates month-first"
            )
        }
        None => day_first.or(month_first),
    };
    in_zone(
        local.ok_or_else(no_time)?,
        &offset.map_or_else(|| zone.clone(), TimeZone::fixed),
    )
}

/// A time on the command line, in any form that a file may have.
pub(crate) fn typed_time(text: &str, zone: &TimeZone) -> Result<Timestamp> {
    text.parse().or_else(|_| to_time(text, None, zone))
}

impl Sheet {
    /// The header is the row with the most of `names`.
    pub(crate) fn open(
        path: &Path,
        names: &[&str],
        options: &SheetOptions,
        zone: &TimeZone,
    ) -> Result<Sheet> {
        let file = PlainFile::open(path, options.sheet.as_deref())?;
        ensure!(file.bytes <= MOST_BYTES, "it is larger than 50 MB");
        let header = Header::naming(&file, &names.iter().map(|name| fold(name)).collect())?;
        let mut rows = Vec::new();
        file.each_record(header.delimiter, |record, place| {
            let cells: Vec<String> = record
                .iter()
                .map(|cell| decode_bytes(cell).trim().to_owned())
                .collect();
            let is_blank = cells.iter().all(String::is_empty);
            let is_header =
                |(cell, heading): (&String, &Heading)| Heading::new(cell).text == heading.text;
            let repeats_header = cells.iter().zip(&header.headings).all(is_header);
            if place.index > header.ends_at
                && !is_blank
                && !repeats_header
                && !cells[0].starts_with('#')
            {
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
                rows.push(SheetRow {
                    line: place.line,
                    cells,
                });
            }
            ensure!(rows.len() <= MOST_ROWS, "it has more than {MOST_ROWS} rows");
            Ok(true)
        })?;
        let zone = options.timezone.as_ref().unwrap_or(zone).clone();
        Ok(Sheet {
            header,
            rows,
            options: options.clone(),
            zone,
        })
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
        let listing = || layout::listing("columns", names[0], self.headings());
        self.column(names)?
            .with_context(|| format!("it needs a column `{}`; {}", names[0], listing()))
    }

    pub(crate) fn headings(&self) -> impl Iterator<Item = &str> + Clone {
        self.header
            .headings
            .iter()
            .map(|heading| heading.text.as_str())
    }

    /// Lets the cells of these columns show the decimal mark and the order of dates, where no option does.
    pub(crate) fn settle(&mut self, numbers: &[usize], times: &[usize]) {
        let cells = |columns: &[usize]| -> Vec<&str> {
            let of_row = |row| {
                columns
                    .iter()
                    .map(move |column| SheetRow::text(row, *column))
            };
            self.rows.iter().flat_map(of_row).collect()
        };
        let mark = |cell| match split_cell(cell)?.0 {
            Number::Clear(_, mark) => mark,
            Number::Ambiguous { .. } => None,
        };
        let order = |cell| match time::parse(cell)? {
            Stamp::Either([Some(_), None], _) => Some(DateOrder::DayFirst),
            Stamp::Either([None, Some(_)], _) => Some(DateOrder::MonthFirst),
            _ => None,
        };
        let decimal = agreed(cells(numbers).into_iter().filter_map(mark));
        let dates = agreed(cells(times).into_iter().filter_map(order));
        self.options.decimal = self.options.decimal.or(decimal);
        self.options.dates = self.options.dates.or(dates);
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
            split_cell(text).with_context(|| format!("`{text}` is not a number"))?;
        let number = match (number, self.options.decimal) {
            (Number::Clear(value, _), _) => value,
            (
                Number::Ambiguous {
                    mark,
                    as_decimal,
                    as_thousands,
                },
                Some(decimal),
            ) => {
                if mark == decimal {
                    as_decimal
                } else {
                    as_thousands
                }
            }
            // Where commas divide the cells, a point is a decimal point.
            (
                Number::Ambiguous {
                    mark: Decimal::Point,
                    as_decimal,
                    ..
                },
                None,
            ) if self.header.delimiter == b',' => as_decimal,
            _ => bail!(
                "`{text}` could have a decimal mark or a thousands separator. Say which mark is decimal with --decimal point or --decimal comma"
            ),
        };
        let of_heading = self.header.headings[column]
            .unit
            .as_deref()
            .unwrap_or_default();
        Ok(Some(Measure {
            number,
            unit: if unit.is_empty() { of_heading } else { unit },
        }))
    }

    /// A heading such as `start [UTC]` gives the zone of its column.
    pub(crate) fn time(&self, row: &SheetRow, column: usize) -> Result<Timestamp> {
        let label = self.header.headings[column]
            .unit
            .as_deref()
            .unwrap_or_default();
        let fixed = || match time::parse(&format!("1970-01-01 00:00 {label}"))? {
            Stamp::Absolute(time) => jiff::tz::Offset::from_seconds(-time.as_second() as i32)
                .ok()
                .map(TimeZone::fixed),
            _ => None,
        };
        let named = || TimeZone::get(label).ok().filter(|_| label.contains('/'));
        let is_abbreviation = label.len() > 2
            && label.ends_with('T')
            && label.bytes().all(|c| c.is_ascii_uppercase());
        let zone = fixed().or_else(named);
        let is_settled = zone.is_some() || self.options.timezone.is_some();
        ensure!(
            is_settled || !is_abbreviation,
            "`{label}` may mean several zones; name one with --timezone"
        );
        to_time(
            row.text(column),
            self.options.dates,
            zone.as_ref().unwrap_or(&self.zone),
        )
    }
}
