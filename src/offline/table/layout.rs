//! Which cells hold each wanted series, with its time and its quality.

use super::file::PlainFile;
use super::header::{Header, Heading, fold};
use super::{ReadOptions, Wanted, time};
use crate::config::text::decode_bytes;
use crate::units::nearest;
use anyhow::{Result, bail, ensure};
use std::collections::{BTreeMap, HashMap};

const MOST_TAGS: usize = 500_000;

/// A time's column, and a second one when the date and the time of day are apart.
pub(super) type TimeColumns = (usize, Option<usize>);

#[derive(Clone, Copy, Debug)]
pub(super) struct Column {
    pub series: usize,
    pub value: usize,
    pub time: Option<TimeColumns>,
    pub quality: Option<usize>,
}

pub(super) struct Layout {
    pub header: Header,
    /// The column that says which tag or meter a row is about.
    pub key: Option<usize>,
    /// By the key's text; under an empty one when there is no key.
    pub columns: HashMap<Vec<u8>, Vec<Column>>,
    pub series: Vec<Heading>,
    /// For each wanted value.
    pub series_of: Vec<Option<usize>>,
    /// The columns or tags of the file.
    pub found: Vec<String>,
    /// Only rows with this text in this column are read.
    pub filters: Vec<(usize, String)>,
    pub has_times: bool,
}

/// Each distinct text of a column, with the unit that its first row gives.
fn distinct(
    file: &PlainFile,
    header: &Header,
    column: usize,
) -> Result<BTreeMap<Vec<u8>, Option<String>>> {
    let (mut keys, units) = (
        BTreeMap::new(),
        header.named(&["unit", "units", "uom", "engunits"]),
    );
    file.each_record(header.delimiter, |record, place| {
        let key = record.get(column).unwrap_or_default().trim_ascii();
        if place.index > header.ends_at && !key.is_empty() && !keys.contains_key(key) {
            let unit = units
                .and_then(|units| record.get(units))
                .map(|unit| decode_bytes(unit).trim().to_owned());
            keys.insert(key.to_vec(), unit.filter(|unit| !unit.is_empty()));
            ensure!(keys.len() <= MOST_TAGS, "it has more than {MOST_TAGS} tags");
        }
        Ok(true)
    })?;
    Ok(keys)
}

/// Headings by each name that they answer to, with how good a match that is.
struct Index(HashMap<String, Vec<(usize, usize)>>);

impl Index {
    fn new(headings: &[Heading]) -> Index {
        let mut index = HashMap::<_, Vec<_>>::new();
        for (place, heading) in headings.iter().enumerate() {
            heading.aliases().enumerate().for_each(|(rank, alias)| {
                index.entry(alias).or_default().push((rank.max(1), place))
            });
        }
        Index(index)
    }

    fn find(&self, names: &[String]) -> Vec<usize> {
        let matches = names
            .iter()
            .find_map(|name| self.0.get(&fold(name)))
            .map_or(&[][..], Vec::as_slice);
        let best = matches.iter().map(|(rank, _)| *rank).min();
        let mut places: Vec<usize> = matches
            .iter()
            .filter(|(rank, _)| Some(*rank) == best)
            .map(|(_, place)| *place)
            .collect();
        places.dedup();
        places
    }
}

impl Layout {
    pub(super) fn find(
        file: &PlainFile,
        wanted: &[Wanted],
        options: &ReadOptions,
    ) -> Result<Layout> {
        let header = Header::find(file, wanted)?;
        let by_heading = Index::new(&header.headings);
        let column_named = |name: &str| match by_heading.find(&[name.to_owned()])[..] {
            [column, ..] => Ok(column),
            [] => bail!(
                "there is no column `{name}`; {}",
                listing(
                    "columns",
                    name,
                    header.headings.iter().map(|heading| heading.text.as_str())
                )
            ),
        };
        let filters = options
            .filters
            .iter()
            .map(|(name, value)| Ok((column_named(name)?, value.clone())))
            .collect::<Result<_>>()?;
        let long = header.long_columns().filter(|_| {
            wanted
                .iter()
                .all(|wanted| by_heading.find(&wanted.names).is_empty())
        });
        let key = long.map(|(tag, _)| tag).or(header.named(&["meter"]));
        let keys = key.map_or_else(|| Ok(BTreeMap::new()), |key| distinct(file, &header, key))?;
        let tag = |(key, unit): (&Vec<u8>, &Option<String>)| {
            let heading = Heading::new(decode_bytes(key).rsplit(";s=").next().unwrap_or_default());
            Heading {
                unit: unit.clone().or(heading.unit),
                ..heading
            }
        };
        let tags: Vec<Heading> = keys.iter().map(tag).collect();
        let (by_tag, keys): (_, Vec<Vec<u8>>) = (Index::new(&tags), keys.into_keys().collect());

        let (mut series, mut series_of, mut known) = (Vec::new(), Vec::new(), HashMap::new());
        let mut columns = HashMap::<Vec<u8>, Vec<Column>>::new();
        for wanted in wanted {
            let (rows, value) = match (long, &by_heading.find(&wanted.names)[..]) {
                (Some((_, value)), _) => (by_tag.find(&wanted.names), value),
                (None, [value]) => (by_tag.find(std::slice::from_ref(&wanted.meter)), *value),
                (None, [first, _, ..]) => {
                    bail!(
                        "two columns are named `{}`; remove or rename one",
                        header.headings[*first].text
                    )
                }
                (None, []) => {
                    series_of.push(None);
                    continue;
                }
            };
            let present = key.is_none() || !rows.is_empty();
            series_of.push(present.then(|| {
                *known.entry((rows.clone(), value)).or_insert_with(|| {
                    let column = Column {
                        series: series.len(),
                        value,
                        time: None,
                        quality: None,
                    };
                    let texts = rows
                        .iter()
                        .map(|row| keys[*row].clone())
                        .chain(key.is_none().then(Vec::new));
                    texts.for_each(|text| columns.entry(text).or_default().push(column));
                    series.push(
                        if long.is_some() {
                            &tags[rows[0]]
                        } else {
                            &header.headings[value]
                        }
                        .clone(),
                    );
                    column.series
                })
            }));
        }

        let values: Vec<usize> = columns
            .values()
            .flatten()
            .map(|column| column.value)
            .collect();
        let times = match &options.time_column {
            _ if options.no_times || values.is_empty() => Vec::new(),
            Some(name) => vec![(column_named(name)?, None)],
            None => time_columns(&header, &values)?,
        };
        for column in columns.values_mut().flatten() {
            (column.time, column.quality) = (
                own_time(&header, &times, column.value),
                own_quality(&header, &values, column.value),
            );
        }
        ensure!(
            long.is_none() || !times.is_empty() || values.is_empty(),
            "a file with one value a row needs a time column; name it with --time-column"
        );
        let found = if long.is_some() {
            &tags
        } else {
            &header.headings
        }
        .iter()
        .map(|heading| heading.text.clone())
        .collect();
        Ok(Layout {
            has_times: !times.is_empty(),
            header,
            key,
            columns,
            series,
            series_of,
            found,
            filters,
        })
    }
}

/// "did you mean …? The file has …".
pub(super) fn listing<'a>(
    kind: &str,
    missing: &str,
    found: impl Iterator<Item = &'a str> + Clone,
) -> String {
    let found = found.filter(|name| !name.is_empty());
    let shown: Vec<String> = found
        .clone()
        .take(40)
        .map(|name| name.chars().take(60).filter(|c| !c.is_control()).collect())
        .collect();
    let hint = nearest(missing, shown.iter().map(String::as_str)).unwrap_or_default();
    format!(
        "the nearest is `{hint}`. The file's {kind} are: {}{}",
        shown.join(", "),
        if found.count() > 40 { ", …" } else { "" }
    )
}

/// The columns that hold times, told by their cells. A number counts only under a heading that says time.
fn time_columns(header: &Header, values: &[usize]) -> Result<Vec<TimeColumns>> {
    let cells = |column: usize| {
        header
            .sample
            .iter()
            .filter_map(move |row| row.get(column))
            .filter(|cell| !cell.is_empty())
            .take(20)
    };
    let mostly = |column: usize, test: &dyn Fn(&str) -> bool| {
        2 * cells(column).filter(|cell| test(cell)).count() >= cells(column).count().max(1)
    };
    let says_time = |column: usize| {
        header.headings[column].time_of().is_some()
            || header.headings[column].name.starts_with("time")
    };
    let others = || (0..header.headings.len()).filter(|column| !values.contains(column));
    let mut dated: Vec<usize> = others()
        .filter(|column| {
            mostly(*column, &|cell| {
                time::parse(cell).is_some() && (says_time(*column) || !time::is_numeric(cell))
            })
        })
        .collect();
    let has_no_clock = |column: usize| mostly(column, &|cell| !cell.contains(':'));
    let clock_after = |date: usize| {
        others()
            .filter(|column| mostly(*column, &time::is_clock))
            .min_by_key(|column| column.abs_diff(date + 1))
            .filter(|_| has_no_clock(date))
    };
    if dated.is_empty()
        && let Some((column, cell)) = others()
            .filter(|column| header.headings[*column].time_of() == Some(""))
            .find_map(|column| Some((column, cells(column).next()?)))
    {
        bail!(
            "the column `{}` holds `{cell}`, which is no date and time that can be read. Name another with --time-column, \
             or take the rows as separate points with --no-times",
            header.headings[column].text
        );
    }
    // A full time is preferred to a date alone, and one that is called a time to one that is not.
    dated.sort_by_key(|column| {
        (
            has_no_clock(*column) && clock_after(*column).is_none(),
            !says_time(*column),
        )
    });
    Ok(dated
        .into_iter()
        .map(|date| (date, clock_after(date)))
        .collect())
}

/// The time named after the value; else, where the same heading repeats, the one before it; else the file's.
fn own_time(header: &Header, times: &[TimeColumns], value: usize) -> Option<TimeColumns> {
    let heading = |time: &TimeColumns| &header.headings[time.0];
    let named = times.iter().find(|time| {
        header.headings[value]
            .aliases()
            .any(|alias| heading(time).time_of() == Some(&alias))
    });
    let main = times.first()?;
    let stem = |time: &TimeColumns| {
        heading(time)
            .name
            .trim_end_matches(|c: char| c.is_ascii_digit() || c == '.')
            .to_owned()
    };
    named
        .or(times
            .iter()
            .filter(|time| time.0 < value && stem(time) == stem(main))
            .max())
        .or(Some(main))
        .copied()
}

/// The quality named after the value; else the file's only one; else the next one.
fn own_quality(header: &Header, values: &[usize], value: usize) -> Option<usize> {
    let of = |owner: &str| -> Vec<usize> {
        (0..header.headings.len())
            .filter(|column| {
                !values.contains(column) && header.headings[*column].quality_of() == Some(owner)
            })
            .collect()
    };
    let named = header.headings[value]
        .aliases()
        .filter(|alias| !alias.is_empty())
        .find_map(|alias| of(&alias).first().copied());
    let general = of("");
    named
        .or(general.iter().copied().find(|column| *column > value))
        .or(general.last().copied())
}
