//! The columns that say which tag, or which meter, a row is about.

use super::columns::{Columns, Index, is_none};
use super::{Request, cell};
use crate::import::file::CsvFile;
use crate::import::header::Header;
use crate::import::header::heading::{Heading, TAG, VALUE, fold};
use crate::import::text::decode_bytes;
use crate::import::{number, time};
use anyhow::{Context, Result, ensure};
use std::collections::BTreeSet;

const MOST_KEYS: usize = 500_000;

/// Headings of a column that names a row's well or meter.
#[rustfmt::skip]
pub(super) const METER: &[&str] = &[
    "meter", "metername", "meterid", "meterno", "meterno.", "meternumber", "meter#", "metertag", "meterrun", "well",
    "wellname", "wellid", "wellno", "wellno.", "wellnumber", "well#", "wellbore", "uwi",
];
/// In a file with times, these do too.
#[rustfmt::skip]
pub(super) const LOCATION: &[&str] = &[
    "site", "sitename", "siteid", "station", "stationname", "stationid", "device", "devicename", "deviceid", "asset",
    "assetname", "location", "lease", "equipment", "element", "stream", "run", "pad", "rtu", "name",
];

/// A file with one value a row.
#[derive(Clone, Copy)]
pub(super) struct LongFormat {
    pub tag: usize,
    pub value: usize,
}

/// The distinct texts of a column.
pub(super) struct Keys {
    pub column: usize,
    pub texts: Vec<Vec<u8>>,
    pub headings: Vec<Heading>,
    pub index: Index,
}

/// An OPC UA node answers to its identifier.
fn key_heading(text: &str) -> Heading {
    Heading::new(text.rsplit(";s=").next().unwrap_or_default())
}

impl Keys {
    pub(super) fn read(file: &CsvFile, header: &Header, column: usize) -> Result<Keys> {
        let mut texts = BTreeSet::new();
        file.each_record(header.delimiter, |record, place| {
            let key = cell(record, column);
            if place.index > header.ends_at && !key.is_empty() && !texts.contains(key) {
                texts.insert(key.to_vec());
                ensure!(
                    texts.len() <= MOST_KEYS,
                    "it has more than {MOST_KEYS} tags"
                );
            }
            Ok(true)
        })?;
        let headings: Vec<Heading> = texts
            .iter()
            .map(|text| key_heading(&decode_bytes(text)))
            .collect();
        Ok(Keys {
            column,
            index: Index::new(headings.iter().enumerate()),
            texts: texts.into_iter().collect(),
            headings,
        })
    }
}

fn tag_column(columns: &Columns, request: &Request) -> Option<usize> {
    let header = columns.header;
    let names_a_tag = |column: &usize| {
        let mut aliases = header
            .cells(*column)
            .flat_map(|cell| key_heading(cell).aliases().collect::<Vec<_>>());
        aliases.any(|alias| request.names.contains(&alias))
    };
    let is_text =
        |cell: &str| number::parse(cell.as_bytes()).is_none() && time::parse(cell).is_none();
    // The first rows may all be of another tag.
    let beside_a_value = || {
        let mut texts = columns
            .free()
            .filter(|column| header.mostly(*column, is_text));
        texts.next().filter(|_| columns.free_named(VALUE).is_some())
    };
    let by_name = columns.free_named(TAG);
    let by_cells = by_name
        .filter(names_a_tag)
        .or(columns.free().find(names_a_tag));
    by_cells
        .or(by_name.filter(|_| columns.free_named(VALUE).is_some()))
        .or_else(beside_a_value)
}

fn value_column(columns: &Columns) -> Result<usize> {
    let is_value = |cell: &str| {
        number::with_unit(cell).is_some()
            && (time::is_numeric(cell) || !time::looks_like_time(cell))
    };
    let only_numbers = || {
        let is_other =
            |heading: &Heading| heading.time_of().is_some() || heading.quality_of().is_some();
        let candidates = columns
            .free()
            .filter(|column| !is_other(columns.heading(*column)));
        let mut numbers = candidates.filter(|column| columns.header.mostly(*column, is_value));
        numbers.next().filter(|_| numbers.next().is_none())
    };
    let named = columns
        .free_named(VALUE)
        .or(columns.free_named(crate::import::header::heading::AVERAGE));
    named.or_else(only_numbers).context(
        "its rows name the tags, but it is not clear which column holds their values. Name it with --value-column",
    )
}

/// `None` when each tag has a column of its own.
pub(super) fn find_long(columns: &mut Columns, request: &Request) -> Result<Option<LongFormat>> {
    let options = &request.options;
    let is_wide = request
        .requested
        .iter()
        .any(|requested| columns.has_any_of(&requested.names));
    let tag = match (&options.tag_column, &options.value_column) {
        (Some(name), _) => columns.named(name)?,
        (None, Some(_)) => {
            tag_column(columns, request).context("--value-column needs --tag-column")?
        }
        (None, None) if is_wide => return Ok(None),
        (None, None) => match tag_column(columns, request) {
            Some(tag) => tag,
            None => return Ok(None),
        },
    };
    columns.claim(tag);
    let value = match &options.value_column {
        Some(name) => columns.named(name)?,
        None => value_column(columns)?,
    };
    columns.claim(value);
    Ok(Some(LongFormat { tag, value }))
}

/// A column counts as the meter's if it is called that, or is called something like it and names a configured meter.
pub(super) fn find_meters(
    file: &CsvFile,
    columns: &mut Columns,
    is_long: bool,
    request: &Request,
) -> Result<Option<Keys>> {
    let header = columns.header;
    let keys = match &request.options.meter_column {
        Some(name) if is_none(name) => None,
        Some(name) => Some(Keys::read(file, header, columns.named(name)?)?),
        None => {
            let is_candidate = |column: &usize| {
                let heading = columns.heading(*column);
                heading.is_one_of(METER) || heading.is_one_of(LOCATION)
            };
            let mut found = None;
            for column in columns.free().filter(is_candidate) {
                let keys = Keys::read(file, header, column)?;
                let mut names = keys.headings.iter().map(|key| fold(&key.text));
                let names_a_meter = names.any(|name| request.meters.contains(&name));
                if names_a_meter || (!is_long && columns.heading(column).name == "meter") {
                    found = Some(keys);
                    break;
                }
            }
            found
        }
    };
    if let Some(keys) = &keys {
        columns.claim(keys.column);
    }
    Ok(keys)
}
