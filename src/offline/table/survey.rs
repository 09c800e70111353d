//! Reads the whole file once for what settles its numbers, dates, empty cells and quality codes.

use super::file::{Place, PlainFile};
use super::layout::{Column, Layout, TimeColumns};
use super::number::{self, Decimal, Number};
use super::quality::{self, Codes};
use super::time::{self, DateOrder, Stamp};
use super::{ReadOptions, header};
use crate::config::text::decode_bytes;
use anyhow::{Result, bail};
use csv::ByteRecord;
use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

pub(super) struct Conventions {
    /// For each series.
    pub decimals: Vec<Decimal>,
    pub dates: DateOrder,
    /// Tags are sampled at different times, so an empty cell is no sample. Otherwise it is a lost one.
    pub sparse: bool,
    /// By quality column.
    pub codes: BTreeMap<usize, Codes>,
}

impl Conventions {
    /// Those of most files.
    pub(super) fn usual(layout: &Layout) -> Conventions {
        let decimals = vec![Decimal::Point; layout.series.len()];
        Conventions {
            decimals,
            dates: DateOrder::DayFirst,
            sparse: false,
            codes: BTreeMap::new(),
        }
    }

    pub(super) fn read_times_alike(&self, other: &Conventions) -> bool {
        (self.dates, self.sparse) == (other.dates, other.sparse)
    }
}

pub(super) fn cell(record: &ByteRecord, column: usize) -> &[u8] {
    record.get(column).unwrap_or_default().trim_ascii()
}

pub(super) fn time_text(record: &ByteRecord, (date, clock): TimeColumns) -> Cow<'_, str> {
    let date = decode_bytes(cell(record, date));
    clock.map_or(date.clone(), |clock| {
        format!("{date} {}", decode_bytes(cell(record, clock)))
            .trim()
            .to_owned()
            .into()
    })
}

/// Visits each data record that passes the filters, with the columns to read from it.
pub(super) fn each_data_record(
    file: &PlainFile,
    layout: &Layout,
    mut visit: impl FnMut(&ByteRecord, Place, &[Column]) -> Result<()>,
) -> Result<()> {
    let as_number = |text: &str| text.replace(',', ".").parse::<f64>().ok();
    let passes = |record: &ByteRecord, (column, wanted): &(usize, String)| {
        let text = decode_bytes(cell(record, *column));
        text.eq_ignore_ascii_case(wanted)
            || as_number(&text).is_some_and(|number| Some(number) == as_number(wanted))
    };
    let unkeyed = layout.columns.get(&b""[..]);
    file.each_record(layout.header.delimiter, |record, place| {
        let columns = layout
            .key
            .map_or(unkeyed, |key| layout.columns.get(cell(record, key)));
        if let Some(columns) = columns.filter(|_| {
            place.index > layout.header.ends_at
                && layout.filters.iter().all(|filter| passes(record, filter))
        }) {
            visit(record, place, columns)?;
        }
        Ok(true)
    })
}

/// Which of two readings the cells have shown, and the first cell that could be either.
#[derive(Clone, Default)]
struct Evidence {
    shown: [bool; 2],
    doubtful: Option<(u64, String)>,
}

impl Evidence {
    /// Whether a cell with a decimal point can tell nothing new, which saves parsing most of a large file.
    fn has_seen_the_like(&self, cell: &[u8]) -> bool {
        let marks = || cell.iter().filter(|byte| matches!(byte, b'.' | b','));
        let could_be_grouped = cell.len() > 4 && cell[cell.len() - 4] == b'.';
        self.shown[Decimal::Point as usize]
            && marks().eq(b".")
            && (self.doubtful.is_some() || !could_be_grouped)
    }

    fn verdict(&self) -> Option<usize> {
        (self.shown[0] != self.shown[1]).then_some(usize::from(self.shown[1]))
    }
}

pub(super) fn survey(
    file: &PlainFile,
    layout: &Layout,
    options: &ReadOptions,
) -> Result<Conventions> {
    let (mut marks, mut dates) = (
        vec![Evidence::default(); layout.series.len()],
        Evidence::default(),
    );
    // For each series, its cells and its empty ones.
    let mut cells = vec![(0_u64, 0_u64); layout.series.len()];
    let mut codes = BTreeMap::<usize, BTreeSet<u32>>::new();
    each_data_record(file, layout, |record, place, columns| {
        let mut last_time = None;
        for column in columns {
            let (text, evidence) = (cell(record, column.value), &mut marks[column.series]);
            if column
                .time
                .is_some_and(|(time, _)| !cell(record, time).is_empty())
            {
                let (all, empty) = &mut cells[column.series];
                (*all, *empty) = (*all + 1, *empty + u64::from(text.is_empty()));
            }
            match (!evidence.has_seen_the_like(text))
                .then(|| number::parse(text))
                .flatten()
            {
                Some(Number::Clear(_, Some(mark))) => evidence.shown[mark as usize] = true,
                Some(Number::Ambiguous { .. }) => {
                    _ = evidence
                        .doubtful
                        .get_or_insert_with(|| (place.line, decode_bytes(text).into_owned()))
                }
                _ => {}
            }
            if let Some(seen) = column
                .quality
                .map(|quality| (quality, codes.entry(quality).or_default()))
                .filter(|(_, seen)| seen.len() < 1000)
            {
                seen.1.extend(quality::code(
                    &decode_bytes(cell(record, seen.0)).to_lowercase(),
                ));
            }
            let Some(time) = column
                .time
                .filter(|time| last_time.replace(*time) != Some(*time))
            else {
                continue;
            };
            let text = time_text(record, time);
            match (!text.ends_with('Z')).then(|| time::parse(&text)).flatten() {
                Some(Stamp::Either([Some(a), Some(b)], _)) if a != b => {
                    _ = dates
                        .doubtful
                        .get_or_insert_with(|| (place.line, text.into_owned()))
                }
                Some(Stamp::Either([day_first, month_first], _)) if day_first != month_first => {
                    dates.shown[usize::from(day_first.is_none())] = true
                }
                _ => {}
            }
        }
        Ok(())
    })?;

    let whole_file = Evidence {
        shown: [0, 1].map(|mark| marks.iter().any(|evidence| evidence.shown[mark])),
        doubtful: None,
    };
    let decimal = |evidence: &Evidence| match (
        options.decimal,
        evidence.verdict().or(whole_file.verdict()),
        &evidence.doubtful,
    ) {
        (Some(mark), ..) => Ok(mark),
        (_, Some(mark), _) => Ok([Decimal::Point, Decimal::Comma][mark]),
        // Where commas divide the cells, a point is a decimal point.
        (_, None, Some((line, text)))
            if !(layout.header.delimiter == b',' && text.contains('.')) =>
        {
            bail!(
                "line {line}: `{text}` could have a decimal mark or a thousands separator. Say which mark is decimal with --decimal point or --decimal comma"
            )
        }
        _ => Ok(Decimal::Point),
    };
    let dates = match (options.dates, dates.verdict(), dates.doubtful) {
        (Some(order), ..) => order,
        (_, Some(1), _) => DateOrder::MonthFirst,
        (_, None, Some((line, text))) => bail!(
            "line {line}: `{text}` could be day first or month first. Say which with --dates day-first or --dates month-first"
        ),
        _ => DateOrder::DayFirst,
    };
    let scheme = |(column, seen): (usize, BTreeSet<u32>)| {
        let heading = &layout.header.headings[column].text;
        match quality::scheme(&header::fold(heading), &seen)
            .or((!options.good_quality.is_empty()).then_some(Codes::Valid))
        {
            Some(scheme) => Ok((column, scheme)),
            None => bail!(
                "the column `{heading}` holds the codes {seen:?}, which are good in one system and bad in another. Name the good ones with --good-quality"
            ),
        }
    };
    Ok(Conventions {
        sparse: layout.key.is_none()
            && cells
                .iter()
                .any(|(all, empty)| 3 * empty > *all && empty < all),
        decimals: marks.iter().map(decimal).collect::<Result<_>>()?,
        dates,
        codes: codes.into_iter().map(scheme).collect::<Result<_>>()?,
    })
}
