//! Finding the delimiter and the header row, and what each heading stands for.

use super::file::PlainFile;
use super::{Wanted, number, time};
use crate::config::text::decode_bytes;
use crate::units::Unit;
use anyhow::{Context, Result};
use std::collections::HashSet;

/// The header, and the first data after it, must be within this many records.
const SAMPLE: usize = 300;

const TAG: &[&str] = &[
    "varname",
    "tag",
    "tagname",
    "tagpath",
    "name",
    "variable",
    "point",
    "pointname",
    "item",
    "itemid",
    "nodeid",
    "node",
    "signal",
    "metric",
    "field",
];
const VALUE: &[&str] = &[
    "value",
    "varvalue",
    "val",
    "tagvalue",
    "valuey",
    "floatvalue",
    "realvalue",
];
const TIME: &[&str] = &[
    "timestamp",
    "datetime",
    "date/time",
    "timestring",
    "sourcetimestamp",
    "timeutc",
    "time",
    "date",
    "tstamp",
    "ts",
    "utc",
    "epoch",
];
const QUALITY: &[&str] = &[
    "quality",
    "qualitycode",
    "dataquality",
    "opcquality",
    "status",
    "statuscode",
    "validity",
    "valid",
];

/// Names match whatever their case, spaces and underscores.
pub(super) fn fold(name: &str) -> String {
    name.chars()
        .filter(|c| !c.is_whitespace() && !"_\"\u{feff}\u{200b}".contains(*c))
        .flat_map(char::to_lowercase)
        .collect()
}

#[derive(Clone, Debug)]
pub(super) struct Heading {
    pub text: String,
    /// Folded, and without the unit.
    pub name: String,
    pub unit: Option<String>,
}

impl Heading {
    pub(super) fn new(text: &str) -> Heading {
        let text = text.trim().trim_start_matches('#').trim();
        let opening = match text.chars().next_back() {
            Some(']') => text.rfind('['),
            Some(')') => text.find('('),
            _ => None,
        };
        let (name, unit) = opening.filter(|at| *at > 0).map_or((text, None), |at| {
            (
                &text[..at],
                Some(text[at + 1..text.len() - 1].trim().to_owned()),
            )
        });
        // `DP[2]` is an array's element, not a DP in the unit 2.
        let is_index = unit.as_ref().is_some_and(|unit| {
            unit.parse::<u32>().is_ok() && text.ends_with(']') && !name.ends_with(' ')
        });
        Heading {
            text: text.to_owned(),
            name: fold(if is_index { text } else { name }),
            unit: unit.filter(|_| !is_index),
        }
    }

    /// What is left of the name without one of these endings: `FT101.DP Time` gives `ft101.dp`, and `Time` gives nothing.
    fn without(&self, endings: &[&str]) -> Option<&str> {
        endings
            .iter()
            .filter_map(|ending| self.name.strip_suffix(ending))
            .min_by_key(|rest| rest.len())
            .map(|rest| rest.trim_end_matches(['.', ':', '-', '/']))
    }

    pub(super) fn time_of(&self) -> Option<&str> {
        self.without(TIME)
    }

    pub(super) fn quality_of(&self) -> Option<&str> {
        self.without(QUALITY)
    }

    /// The folded names that it answers to, best first. A PI path answers to its last part.
    pub(super) fn aliases(&self) -> impl Iterator<Item = String> {
        let others = [
            self.without(&["valuey", "value"]),
            self.name.rsplit('\\').next(),
        ];
        [fold(&self.text), self.name.clone()]
            .into_iter()
            .chain(others.into_iter().flatten().map(str::to_owned))
    }
}

pub(super) struct Header {
    pub delimiter: u8,
    pub headings: Vec<Heading>,
    /// The index of the last record before the data.
    pub ends_at: u64,
    /// The records after it.
    pub sample: Vec<Vec<String>>,
}

impl Header {
    pub(super) fn named(&self, names: &[&str]) -> Option<usize> {
        names.iter().find_map(|name| {
            self.headings
                .iter()
                .position(|heading| heading.name == *name)
        })
    }

    /// The tag and value columns of a file with one value a row.
    pub(super) fn long_columns(&self) -> Option<(usize, usize)> {
        self.named(TAG).zip(self.named(VALUE))
    }

    /// The row that names the most wanted columns, under the delimiter that makes it do so.
    pub(super) fn find(file: &PlainFile, wanted: &[Wanted]) -> Result<Header> {
        let names = wanted.iter().flat_map(|wanted| &wanted.names);
        Header::naming(file, &names.map(|name| fold(name)).collect())
    }

    /// The same for names that are already folded.
    pub(super) fn naming(file: &PlainFile, names: &HashSet<String>) -> Result<Header> {
        let mut best: Option<(_, u64, Header)> = None;
        for delimiter in [b',', b';', b'\t', b'|'] {
            let mut rows = Vec::new();
            let read = file.each_record(delimiter, |record, place| {
                rows.push((
                    place.index,
                    record
                        .iter()
                        .map(|cell| decode_bytes(cell).trim().to_owned())
                        .collect::<Vec<_>>(),
                ));
                Ok(rows.len() < SAMPLE && place.byte < 8_000_000)
            });
            if rows.is_empty() {
                read?;
            }
            let is_data = |cell: &String| {
                number::parse(cell.as_bytes()).is_some() || time::parse(cell).is_some()
            };
            for (place, (ends_at, cells)) in rows.iter().enumerate() {
                let header = Header {
                    delimiter,
                    headings: cells.iter().map(|cell| Heading::new(cell)).collect(),
                    ends_at: *ends_at,
                    sample: Vec::new(),
                };
                let known = header
                    .headings
                    .iter()
                    .filter(|heading| heading.aliases().any(|alias| names.contains(&alias)))
                    .count();
                let words = cells
                    .iter()
                    .filter(|cell| !cell.is_empty() && !is_data(cell))
                    .count();
                // A long file's rows name wanted tags too, but its header outranks them.
                let score = (header.long_columns().is_some() && known == 0, known, words);
                if best.as_ref().is_none_or(|(best, ..)| score > *best) {
                    best = Some((
                        score,
                        rows.get(place + 1).map_or(0, |(index, _)| *index),
                        Header {
                            sample: rows[place + 1..]
                                .iter()
                                .map(|(_, cells)| cells.clone())
                                .collect(),
                            ..header
                        },
                    ));
                }
            }
        }
        let (_, next_index, mut header) = best.context("it has no rows")?;
        header.take_units(next_index);
        Ok(header)
    }

    /// A row of units may follow the header.
    fn take_units(&mut self, next_index: u64) {
        let bare = |cell: &String| {
            cell.strip_prefix(['[', '('])
                .and_then(|cell| cell.strip_suffix([']', ')']))
                .unwrap_or(cell)
                .to_owned()
        };
        let is_data = |cell: &String| {
            time::parse(cell).is_some() || (number::parse(cell.as_bytes()).is_some() && cell != "1")
        };
        let are_units = |row: &&Vec<String>| {
            !row.iter().any(is_data)
                && row
                    .iter()
                    .any(|cell| Unit::is_known(&bare(cell)) && !["-", "1"].contains(&cell.as_str()))
        };
        if let Some(units) = self.sample.first().filter(are_units) {
            for (heading, unit) in self
                .headings
                .iter_mut()
                .zip(units)
                .filter(|(_, unit)| !unit.is_empty())
            {
                heading.unit = heading.unit.take().or(Some(bare(unit)));
            }
            self.sample.remove(0);
            self.ends_at = next_index;
        }
    }
}
