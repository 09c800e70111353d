//! What the user says of a file that is ambiguous, from the command line or from `[files]`.

use crate::import::header::HeaderOptions;
use crate::import::number::Decimal;
use crate::import::sheet::SheetOptions;
use crate::import::time::zone;
use crate::import::time::{DateOrder, Format};
use crate::units::{Dimension, parse_quantity};
use anyhow::{Context, Result, anyhow, bail};
use clap::{Args, FromArgMatches};
use jiff::tz::TimeZone;
use std::time::Duration;

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Reading the file")]
pub(crate) struct ReadOptions {
    /// The order of day, month and year in a date such as 03/04/26
    #[arg(long, value_name = "ORDER")]
    pub(super) dates: Option<DateOrder>,
    /// The decimal mark of a number such as 1,234
    #[arg(long, value_name = "MARK")]
    pub(super) decimal: Option<Decimal>,
    /// The zone of times that name none, such as Europe/Oslo or UTC+3 [default: the site's]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true, value_parser = zone::parse)]
    pub(super) timezone: Option<TimeZone>,
    /// Whose unit holds when the file's and the config's disagree
    #[arg(long, value_name = "FROM")]
    pub(super) units: Option<UnitsFrom>,
    /// How long a value stands, such as "2 h" [default: 10 min, or three of the file's usual steps]
    #[arg(long, value_name = "TIME", value_parser = parse_gap)]
    pub(crate) max_gap: Option<Duration>,
    /// The values of a quality column that mean good
    #[arg(long, value_name = "VALUE", value_delimiter = ',')]
    pub(super) good_quality: Vec<String>,
    /// The column that holds the times, by heading or number; for a date and a time of day that are apart, give it twice
    #[arg(long, value_name = "COLUMN")]
    pub(super) time_column: Vec<String>,
    /// How the times are written, such as "%d.%m.%Y %H:%M" or "dd.MM.yyyy HH:mm"
    #[arg(long, value_name = "FORMAT", value_parser = Format::new)]
    pub(super) time_format: Option<Format>,
    /// The column that holds each row's zone, or its hours or minutes ahead of UTC
    #[arg(long, value_name = "COLUMN")]
    pub(super) offset_column: Option<String>,
    /// Which value to keep where several rows have one time
    #[arg(long, value_name = "WHICH")]
    pub(super) same_time: Option<SameTime>,
    /// Take the rows as separate points, whatever times they have
    #[arg(long, conflicts_with = "time_column")]
    pub(super) no_times: bool,
    /// The sheet of a workbook, or the file in a .zip, where several would do
    #[arg(long, value_name = "NAME")]
    pub(super) sheet: Option<String>,
    /// What divides the cells: one character, or `tab`
    #[arg(long, value_name = "CHARACTER", value_parser = parse_delimiter)]
    delimiter: Option<u8>,
    /// The row of headings, from 1; 0 if there is none
    #[arg(long, value_name = "ROW", value_parser = parse_row)]
    header_row: Option<u64>,
    /// The row of units; 0 if there is none
    #[arg(long, value_name = "ROW", value_parser = parse_row)]
    unit_row: Option<u64>,
    /// The first row of data
    #[arg(long, value_name = "ROW", value_parser = parse_row)]
    first_row: Option<u64>,
    /// In a file with one value a row, the column that names the tag
    #[arg(long, value_name = "COLUMN")]
    pub(super) tag_column: Option<String>,
    /// In such a file, the column that holds the value
    #[arg(long, value_name = "COLUMN")]
    pub(super) value_column: Option<String>,
    /// The column that holds the quality, or `none`
    #[arg(long, value_name = "COLUMN")]
    pub(super) quality_column: Option<String>,
    /// The column that names each row's meter, or `none`
    #[arg(long, value_name = "COLUMN")]
    pub(super) meter_column: Option<String>,
    /// A column that has no bearing on the values; may be repeated
    #[arg(long, value_name = "COLUMN")]
    pub(super) ignore_column: Vec<String>,
    /// Read only the rows with this value in this column; may be repeated
    #[arg(long = "where", value_name = "COLUMN=VALUE", value_parser = parse_filter)]
    pub(super) filters: Vec<Condition>,
}

#[derive(Clone, Debug)]
pub(super) struct Condition {
    pub column: String,
    pub value: String,
}

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub(super) enum UnitsFrom {
    File,
    Config,
}

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub(super) enum SameTime {
    First,
    Last,
}

fn parse_gap(text: &str) -> Result<Duration> {
    Duration::try_from_secs_f64(parse_quantity(text, Dimension::Time, 0.0)?.min(1e10))
        .context("it must be zero or more")
}

fn parse_filter(text: &str) -> Result<Condition> {
    let (column, value) = text.split_once('=').context("write COLUMN=VALUE")?;
    Ok(Condition {
        column: column.to_owned(),
        value: value.trim().to_owned(),
    })
}

fn parse_row(text: &str) -> Result<u64> {
    let row = text.parse().ok().or((text == "none").then_some(0));
    row.filter(|row| *row <= 10_000)
        .context("it must be a row's number, up to 10000")
}

fn parse_delimiter(text: &str) -> Result<u8> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        b"space" => Ok(b' '),
        [character] if !b"\"\r\n".contains(character) => Ok(*character),
        _ => bail!("it must be one character, or `tab`"),
    }
}

fn either<T: Clone>(own: &[T], configured: Vec<T>) -> Vec<T> {
    if own.is_empty() {
        configured
    } else {
        own.to_vec()
    }
}

impl ReadOptions {
    /// `[files]` is read as the options that its keys are named after, so the two cannot drift apart.
    pub(crate) fn from_arguments(arguments: &[String]) -> Result<ReadOptions> {
        let command = ReadOptions::augment_args(clap::Command::new("files").no_binary_name(true));
        let matches = command.try_get_matches_from(arguments);
        matches
            .and_then(|matches| ReadOptions::from_arg_matches(&matches))
            .map_err(|error| {
                let message = error.to_string();
                let cause = message.split("\n\n").next().unwrap_or_default();
                anyhow!("{}", cause.trim_start_matches("error: "))
            })
    }

    /// Each option that was not given is taken from the config.
    pub(crate) fn over(&self, configured: ReadOptions) -> ReadOptions {
        let own = self.clone();
        ReadOptions {
            dates: own.dates.or(configured.dates),
            decimal: own.decimal.or(configured.decimal),
            timezone: own.timezone.or(configured.timezone),
            units: own.units.or(configured.units),
            max_gap: own.max_gap.or(configured.max_gap),
            good_quality: either(&own.good_quality, configured.good_quality),
            time_column: either(&own.time_column, configured.time_column),
            time_format: own.time_format.or(configured.time_format),
            offset_column: own.offset_column.or(configured.offset_column),
            same_time: own.same_time.or(configured.same_time),
            no_times: own.no_times || (configured.no_times && own.time_column.is_empty()),
            sheet: own.sheet.or(configured.sheet),
            delimiter: own.delimiter.or(configured.delimiter),
            header_row: own.header_row.or(configured.header_row),
            unit_row: own.unit_row.or(configured.unit_row),
            first_row: own.first_row.or(configured.first_row),
            tag_column: own.tag_column.or(configured.tag_column),
            value_column: own.value_column.or(configured.value_column),
            quality_column: own.quality_column.or(configured.quality_column),
            meter_column: own.meter_column.or(configured.meter_column),
            ignore_column: either(&own.ignore_column, configured.ignore_column),
            filters: either(&own.filters, configured.filters),
        }
    }

    /// Whether `--good-quality` lets a cell pass. `word` is in lower case.
    pub(super) fn is_good_quality(&self, word: &str) -> bool {
        let mut good = self.good_quality.iter();
        word.is_empty() || good.any(|good| good.to_lowercase() == word)
    }

    pub(super) fn shape(&self) -> HeaderOptions {
        HeaderOptions {
            delimiter: self.delimiter,
            header_row: self.header_row,
            unit_row: self.unit_row,
            first_row: self.first_row,
        }
    }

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
