//! A small table whose rows are separate things, such as separator tests, and not samples in time.

use super::header::{Header, Shape};
use super::heading::{Heading, fold, listing};
use super::number::{self, Decimal, Number};
use super::plain::PlainFile;
use super::text::decode_bytes;
use super::time::{self, DateOrder, Stamp, Suffix};
use super::zone::{self, Mention};
use anyhow::{Context, Result, anyhow, bail, ensure};
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::{AmbiguousOffset, TimeZone};
use std::path::Path;

const MOST_BYTES: u64 = 50_000_000;
const MOST_ROWS: usize = 200_000;

/// What settles a sheet that does not settle itself.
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
    options: SheetOptions,
    zone: TimeZone,
}

/// The one thing that all the evidence shows.
fn agreed<T: PartialEq>(mut evidence: impl Iterator<Item = T>) -> Option<T> {
    let first = evidence.next()?;
    evidence.all(|other| other == first).then_some(first)
}

fn in_zone(local: DateTime, zone: &TimeZone) -> Result<Timestamp> {
    let name = zone::name(zone);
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
    let civil = match time::parse(text).ok_or_else(no_time)? {
        Stamp::Absolute(time) => return Ok(time),
        Stamp::Civil(civil) => civil,
    };
    let [day_first, month_first, year_first] = civil.readings;
    let usual = day_first.or(month_first);
    let today = TimeZone::UTC.to_datetime(Timestamp::now());
    let is_more_recent = |time: &DateTime| *time <= today && Some(*time) > usual;
    let local = match order {
        Some(order) => civil.read(order),
        None if day_first.zip(month_first).is_some_and(|(a, b)| a != b) => bail!(
            "`{text}` could be day first or month first. Write the year first, or for a file say which with --dates day-first or --dates month-first"
        ),
        None if year_first.filter(is_more_recent).is_some() => bail!(
            "`{text}` could have its year first. Write the year in full, or for a file say which with --dates"
        ),
        None => usual,
    };
    let local = local.ok_or_else(no_time)?;
    let own_zone = match civil.suffix {
        Suffix::None => zone.clone(),
        Suffix::Offset(offset) => TimeZone::fixed(offset),
        Suffix::Zone(zone) => zone,
        Suffix::Abbreviation(name) => zone::abbreviated(&name, zone, local)
            .map(TimeZone::fixed)
            .with_context(|| format!("`{name}` may mean several zones; write an offset, or for a file name the zone with --timezone"))?,
    };
    in_zone(local, &own_zone)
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
        let names = names.iter().map(|name| fold(name)).collect();
        let file = PlainFile::open(path, options.sheet.as_deref(), &|file| {
            Header::is_in(file, &names)
        })?;
        ensure!(file.bytes <= MOST_BYTES, "it is larger than 50 MB");
        let header = Header::find(&file, &names, &Shape::default())?;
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
            // `#1` numbers a row.
            let is_comment = cells[0]
                .strip_prefix('#')
                .is_some_and(|rest| rest.parse::<u32>().is_err());
            if place.index > header.ends_at && !is_blank && !repeats_header && !is_comment {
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
        let others = || listing("columns", names[0], self.headings());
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
    pub(crate) fn settle(&mut self, numbers: &[usize], times: &[usize]) {
        let cells = |columns: &[usize]| -> Vec<&str> {
            let of_row = |row| {
                columns
                    .iter()
                    .map(move |column| SheetRow::text(row, *column))
            };
            self.rows.iter().flat_map(of_row).collect()
        };
        let mark = |cell| match number::with_unit(cell)?.0 {
            Number::Clear(_, mark) => mark,
            Number::Ambiguous { .. } => None,
        };
        let order = |cell| match time::parse(cell)? {
            // Where the year could be first, each date is judged by itself.
            Stamp::Civil(civil) => match civil.readings {
                [Some(_), None, None] => Some(DateOrder::DayFirst),
                [None, Some(_), None] => Some(DateOrder::MonthFirst),
                _ => None,
            },
            Stamp::Absolute(_) => None,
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
            number::with_unit(text).with_context(|| format!("`{text}` is not a number"))?;
        let number = match (number, self.options.decimal) {
            (Number::Clear(value, _), _) => value,
            (number, Some(decimal)) => number.value(decimal),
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
        let label = self.unit(column);
        let zone = match zone::mentioned(label) {
            Some(Mention::Zone(zone)) => zone,
            Some(_) if self.options.timezone.is_none() => {
                bail!("`{label}` may mean several zones; name one with --timezone")
            }
            _ => self.zone.clone(),
        };
        to_time(row.text(column), self.options.dates, &zone)
    }
}
