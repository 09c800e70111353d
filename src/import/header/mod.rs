//! A table's headings, and its first rows.

pub(crate) mod heading;
mod preamble;
mod search;

use crate::import::file::RecordPosition;
use crate::import::{number, time};
use heading::Heading;

/// What the user has said of where things are. Rows count from 1, and row 0 is none.
#[derive(Clone, Debug, Default)]
pub(crate) struct HeaderOptions {
    pub delimiter: Option<u8>,
    pub header_row: Option<u64>,
    pub unit_row: Option<u64>,
    pub first_row: Option<u64>,
}

struct Record {
    pub place: RecordPosition,
    pub cells: Vec<String>,
}

impl Record {
    fn has_time(&self) -> bool {
        let is_time = |cell: &String| time::parse(cell).is_some() || time::is_clock(cell);
        self.cells.iter().any(is_time)
    }

    fn has_number(&self) -> bool {
        self.cells.iter().any(|cell| is_number(cell))
    }

    fn words(&self) -> usize {
        let is_word =
            |cell: &&String| !cell.is_empty() && !is_number(cell) && time::parse(cell).is_none();
        self.cells.iter().filter(is_word).count()
    }
}

fn is_number(cell: &str) -> bool {
    number::parse(cell.as_bytes()).is_some()
}

pub(crate) struct Header {
    pub delimiter: u8,
    pub headings: Vec<Heading>,
    /// `None` when the columns have only their numbers.
    pub line: Option<u64>,
    pub unit_line: Option<u64>,
    /// The other rows before the data, each as one text.
    pub remarks: Vec<String>,
    /// The index of the last record before the data.
    pub ends_at: u64,
    /// The first records of the data.
    pub sample: Vec<Vec<String>>,
}

impl Header {
    pub(crate) fn named(&self, names: &[&str]) -> Option<usize> {
        let place = |name: &&str| {
            self.headings
                .iter()
                .position(|heading| heading.name == *name)
        };
        names.iter().find_map(place)
    }

    /// The first cells of a column that are not empty.
    pub(crate) fn cells(&self, column: usize) -> impl Iterator<Item = &str> + Clone {
        let cells = self.sample.iter().filter_map(move |row| row.get(column));
        cells.map(String::as_str).filter(|cell| !cell.is_empty())
    }

    /// Whether at least half of a column's first cells pass a test.
    pub(crate) fn mostly(&self, column: usize, test: impl Fn(&str) -> bool) -> bool {
        let cells = self.cells(column).take(20);
        2 * cells.clone().filter(|cell| test(cell)).count() >= cells.count().max(1)
    }

    /// For a message: the heading in quotes, or the number of a column that has none of its own.
    pub(crate) fn title(&self, column: usize) -> String {
        let text = &self.headings[column].text;
        let alike = self.headings.iter().filter(|other| other.text == *text);
        match (text.is_empty(), alike.count()) {
            (true, _) => format!("{}", column + 1),
            (false, 1) => format!("`{}`", heading::excerpt(text)),
            (false, _) => format!("{} (`{}`)", column + 1, heading::excerpt(text)),
        }
    }
}
