//! Finding the delimiter and the header row.

use super::heading::{Heading, TAG, VALUE};
use super::preamble;
use super::{Header, HeaderOptions, Record, is_number};
use crate::import::file::CsvFile;
use crate::import::text::decode_bytes;
use anyhow::{Context, Result};
use std::collections::HashSet;

/// The header, and the first data after it, must be within this many records, unless an option says where it is.
const SAMPLE: usize = 300;
const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];

/// How much a row looks like the header. Later fields only break ties.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Score {
    /// A long file's rows name wanted tags too, but its header outranks them.
    heads_long_file: bool,
    wanted_names: usize,
    words: usize,
}

impl Score {
    fn of(record: &Record, names: &HashSet<String>) -> Score {
        let (mut wanted_names, mut has_tag, mut has_value) = (0, false, false);
        for cell in record.cells.iter().filter(|cell| !cell.is_empty()) {
            if is_number(cell) {
                continue;
            }
            let mut heading = Heading::new(cell);
            if !cell.starts_with(|c: char| c.is_ascii_digit()) && record.cells.len() < 200 {
                heading = heading.with_trailing_unit();
            }
            wanted_names += usize::from(heading.aliases().any(|alias| names.contains(&alias)));
            has_tag |= heading.is_one_of(TAG);
            has_value |= heading.is_one_of(VALUE);
        }
        Score {
            heads_long_file: has_tag && has_value && wanted_names == 0,
            wanted_names,
            words: record.words(),
        }
    }
}

/// The start of a file under one delimiter, and its likeliest header.
struct HeaderCandidate {
    delimiter: u8,
    records: Vec<Record>,
    header: Option<usize>,
    score: Score,
}

fn first_records(file: &CsvFile, delimiter: u8, shape: &HeaderOptions) -> Result<Vec<Record>> {
    let from = shape.header_row.max(shape.first_row).unwrap_or(0);
    let (mut records, mut sampled) = (Vec::new(), 0);
    let read = file.each_record(delimiter, |record, place| {
        let cells = record
            .iter()
            .map(|cell| decode_bytes(cell).trim().to_owned());
        records.push(Record {
            place,
            cells: cells.collect(),
        });
        sampled += usize::from(place.line > from);
        Ok(sampled < SAMPLE && place.byte < 8_000_000)
    });
    // Under a wrong delimiter, a later line may fail.
    if records.is_empty() {
        read?;
    }
    Ok(records)
}

impl HeaderCandidate {
    fn new(
        file: &CsvFile,
        delimiter: u8,
        names: &HashSet<String>,
        shape: &HeaderOptions,
    ) -> Result<HeaderCandidate> {
        let records = first_records(file, delimiter, shape)?;
        let (mut header, mut score) = (None, Score::default());
        for (place, record) in records.iter().enumerate() {
            if shape.header_row.is_some_and(|row| row != record.place.line) {
                continue;
            }
            let own = Score::of(record, names);
            if header.is_none() || own > score {
                (header, score) = (Some(place), own);
            }
        }
        if shape.header_row == Some(0) {
            let last = records.last().map(|record| record.cells.iter());
            score.words = last.map_or(0, |cells| cells.filter(|cell| is_number(cell)).count());
        }
        Ok(HeaderCandidate {
            delimiter,
            records,
            header,
            score,
        })
    }

    /// Where the best row is data that names a tag, the header is the first row of words over such rows, if any.
    fn move_above_data(&mut self) {
        let is_data = |record: &Record| record.has_time() && record.has_number();
        let Some(best) = self.header.filter(|best| is_data(&self.records[*best])) else {
            return;
        };
        if self.score.wanted_names > 1 {
            return;
        }
        let width = self.records[best].cells.len();
        let above = self.records[..best].iter().enumerate().rev();
        let fitting = above
            .skip_while(|(_, record)| record.has_time())
            .take_while(|(_, record)| record.cells.len() + 1 >= width && record.words() > 1);
        self.header = fitting.last().map(|(place, _)| place);
    }
}

impl Header {
    fn best_candidate(
        file: &CsvFile,
        names: &HashSet<String>,
        shape: &HeaderOptions,
    ) -> Result<HeaderCandidate> {
        let delimiters = shape
            .delimiter
            .as_ref()
            .map_or(&DELIMITERS[..], std::slice::from_ref);
        let mut best: Option<HeaderCandidate> = None;
        for delimiter in delimiters {
            let guess = HeaderCandidate::new(file, *delimiter, names, shape)?;
            if best.as_ref().is_none_or(|best| guess.score > best.score) {
                best = Some(guess);
            }
        }
        best.filter(|best| !best.records.is_empty())
            .context("it has no rows")
    }

    /// Whether a table has one of these folded names over data or beside it. A cover sheet may only list them.
    pub(crate) fn is_in(file: &CsvFile, names: &HashSet<String>) -> bool {
        Header::best_candidate(file, names, &HeaderOptions::default()).is_ok_and(|guess| {
            let below = &guess.records[guess.header.unwrap_or(0)..];
            let is_timed = below
                .iter()
                .any(|record| record.has_time() && record.has_number());
            let has_numbers = below.iter().skip(1).any(Record::has_number);
            match guess.score.wanted_names {
                0 => guess.score.heads_long_file && is_timed,
                1 => is_timed,
                _ => has_numbers,
            }
        })
    }

    /// The row that has the most of these folded names, under the delimiter that makes it do so.
    pub(crate) fn find(
        file: &CsvFile,
        names: &HashSet<String>,
        shape: &HeaderOptions,
    ) -> Result<Header> {
        let mut guess = Header::best_candidate(file, names, shape)?;
        match shape.header_row {
            None => guess.move_above_data(),
            Some(0) => {}
            Some(row) => {
                guess
                    .header
                    .with_context(|| format!("row {row}, which --header-row names, is empty"))?;
            }
        }
        preamble::read(guess.delimiter, guess.records, guess.header, shape)
    }
}
