//! Which cells hold each requested series, with its time, its unit and its quality.

use super::columns::Columns;
use super::keys::{self, Keys, LongFormat};
use super::quality::{self, QualityColumn};
use super::time_columns;
use super::time_source::TimeSource;
use super::{Request, RequestedValue, cell};
use crate::import::file::{CsvFile, RecordPosition};
use crate::import::header::Header;
use crate::import::header::heading::Heading;
use crate::import::text::decode_bytes;
use anyhow::{Result, ensure};
use csv::ByteRecord;
use std::collections::HashMap;

#[rustfmt::skip]
const UNIT: &[&str] = &[
    "unit", "units", "uom", "eu", "engunits", "engunit", "engineeringunits", "einheit",
];

/// One tag's values.
#[derive(Clone, Debug)]
pub(super) struct Series {
    /// Its column's, or its tag's.
    pub heading: Heading,
    pub value: usize,
    /// An index into [`Layout::times`].
    pub time: Option<usize>,
    /// The worst of these counts.
    pub qualities: Vec<QualityColumn>,
    /// A column that gives each row's unit.
    pub unit: Option<usize>,
}

/// Only rows with this text in this column are read.
pub(super) struct Filter {
    pub column: usize,
    pub value: String,
}

/// The series in a row, by the text of its meter and then of its tag. Where there is no such column, that is empty.
type SeriesByKey = HashMap<Vec<u8>, HashMap<Vec<u8>, Vec<usize>>>;

pub(super) struct Layout {
    pub header: Header,
    pub tag_column: Option<usize>,
    pub meter_column: Option<usize>,
    pub series: Vec<Series>,
    /// For each requested value.
    pub series_of: Vec<Option<usize>>,
    pub times: Vec<TimeSource>,
    pub filters: Vec<Filter>,
    /// The columns that have no use so far.
    pub unused: Vec<usize>,
    /// The columns or tags of the file.
    pub found: Vec<String>,
    by_key: SeriesByKey,
}

/// Where a requested value is: a column, in the rows of these meters and tags.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Address {
    meters: Vec<Vec<u8>>,
    tags: Vec<Vec<u8>>,
    value: usize,
}

/// The key columns, where the file has them.
struct RowKeys {
    long: Option<LongFormat>,
    tags: Option<Keys>,
    meters: Option<Keys>,
}

impl RowKeys {
    fn locate(
        &self,
        requested: &RequestedValue,
        columns: &Columns,
    ) -> Result<Option<(Address, Heading)>> {
        let texts = |keys: &Option<Keys>, names: &[String]| match keys {
            Some(keys) => keys
                .index
                .find(names)
                .iter()
                .map(|row| keys.texts[*row].clone())
                .collect(),
            None => vec![Vec::new()],
        };
        let found = match self.long.zip(self.tags.as_ref()) {
            Some((long, tags)) => tags.index.find(&requested.names).first().map(|tag| {
                let mut heading = tags.headings[*tag].clone();
                heading.unit = heading.unit.or(columns.heading(long.value).unit.clone());
                (long.value, heading)
            }),
            None => columns
                .of_value(&requested.names)?
                .map(|value| (value, columns.heading(value).clone())),
        };
        let meters = texts(&self.meters, std::slice::from_ref(&requested.meter));
        let Some((value, heading)) = found.filter(|_| !meters.is_empty()) else {
            return Ok(None);
        };
        let tags = texts(&self.tags, &requested.names);
        let address = Address {
            meters,
            tags,
            value,
        };
        Ok(Some((address, heading)))
    }
}

#[derive(Default)]
struct Located {
    series: Vec<Series>,
    series_of: Vec<Option<usize>>,
    by_key: SeriesByKey,
}

/// Two meters that read one tag share its series.
fn locate_all(requested: &[RequestedValue], keys: &RowKeys, columns: &Columns) -> Result<Located> {
    let (mut all, mut known) = (Located::default(), HashMap::new());
    for requested in requested {
        let Some((address, heading)) = keys.locate(requested, columns)? else {
            all.series_of.push(None);
            continue;
        };
        let place = *known.entry(address.clone()).or_insert(all.series.len());
        all.series_of.push(Some(place));
        if place < all.series.len() {
            continue;
        }
        for meter in address.meters {
            let by_tag = all.by_key.entry(meter).or_default();
            for tag in &address.tags {
                by_tag.entry(tag.clone()).or_default().push(place);
            }
        }
        all.series.push(Series {
            heading,
            value: address.value,
            time: None,
            qualities: Vec::new(),
            unit: None,
        });
    }
    Ok(all)
}

/// The one named after the value; else a plain `Unit` that follows it, or that is the only value's.
fn unit_column(columns: &Columns, value: usize, is_long: bool) -> Option<usize> {
    columns
        .free()
        .find(|column| match columns.heading(*column).without(UNIT) {
            Some("") => is_long || *column == value + 1,
            Some(owner) => columns.belongs(*column, owner, value),
            None => false,
        })
}

impl Layout {
    pub(super) fn find(file: &CsvFile, request: &Request) -> Result<Layout> {
        let options = &request.options;
        let header = Header::find(file, &request.names, &options.shape())?;
        let mut columns = Columns::new(&header, options)?;

        let long = keys::find_long(&mut columns, request)?;
        let keys = RowKeys {
            long,
            tags: long
                .map(|long| Keys::read(file, &header, long.tag))
                .transpose()?,
            meters: keys::find_meters(file, &mut columns, long.is_some(), request)?,
        };
        let mut located = locate_all(request.requested, &keys, &columns)?;
        let mut values: Vec<usize> = located.series.iter().map(|series| series.value).collect();
        values.sort_unstable();
        values.dedup();
        values.iter().for_each(|value| columns.claim(*value));

        let times = time_columns::find(&mut columns, &values, request)?;
        ensure!(
            long.is_none() || values.is_empty() || !times.sources.is_empty(),
            "a file with one value a row needs a time column; name it with --time-column"
        );
        // Several series may share these columns, so none is claimed until all have been found.
        let mut related = Vec::new();
        for (value, time) in values.iter().zip(times.of_values) {
            let qualities = quality::columns_of(*value, &columns, options)?;
            let unit = unit_column(&columns, *value, long.is_some());
            for series in located
                .series
                .iter_mut()
                .filter(|series| series.value == *value)
            {
                (series.time, series.unit) = (time, unit);
                series.qualities.clone_from(&qualities);
            }
            related.extend(qualities.iter().map(|quality| quality.column).chain(unit));
        }
        related.into_iter().for_each(|column| columns.claim(column));

        let mut filters = Vec::new();
        for condition in &options.filters {
            let column = columns.named(&condition.column)?;
            columns.claim(column);
            let value = condition.value.clone();
            filters.push(Filter { column, value });
        }
        let found = keys
            .tags
            .as_ref()
            .map_or(&header.headings, |tags| &tags.headings);
        Ok(Layout {
            found: found.iter().map(|heading| heading.text.clone()).collect(),
            unused: columns.free().collect(),
            tag_column: long.map(|long| long.tag),
            meter_column: keys.meters.map(|meters| meters.column),
            series: located.series,
            series_of: located.series_of,
            by_key: located.by_key,
            times: times.sources,
            filters,
            header,
        })
    }

    pub(super) fn has_times(&self) -> bool {
        !self.times.is_empty()
    }

    /// Visits each data record that passes the filters, with the series to read from it.
    pub(super) fn each_record(
        &self,
        file: &CsvFile,
        mut visit: impl FnMut(&ByteRecord, RecordPosition, &[usize]) -> Result<()>,
    ) -> Result<()> {
        let of_every_meter = self.by_key.get(&b""[..]);
        let of_every_row = of_every_meter.and_then(|by_tag| by_tag.get(&b""[..]));
        file.each_record(self.header.delimiter, |record, place| {
            let by_tag = match self.meter_column {
                Some(column) => self.by_key.get(cell(record, column)),
                None => of_every_meter,
            };
            let series = match (self.meter_column, self.tag_column) {
                (None, None) => of_every_row,
                (_, column) => {
                    let tag = column.map_or(&b""[..], |column| cell(record, column));
                    by_tag.and_then(|by_tag| by_tag.get(tag))
                }
            };
            if let Some(series) = series
                && place.index > self.header.ends_at
                && self.filters.iter().all(|filter| filter.passes(record))
            {
                visit(record, place, series)?;
            }
            Ok(true)
        })
    }
}

impl Filter {
    fn passes(&self, record: &ByteRecord) -> bool {
        let as_number = |text: &str| text.replace(',', ".").parse::<f64>().ok();
        let text = decode_bytes(cell(record, self.column));
        text.eq_ignore_ascii_case(&self.value)
            || as_number(&text).is_some_and(|number| Some(number) == as_number(&self.value))
    }
}
