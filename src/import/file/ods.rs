//! The cells of an `.ods`, as a stream.
//!
//! The workbook library drops cells that state no type, and writes every repeat out in memory.

use crate::import::number::unambiguous;
use anyhow::{Result, ensure};
use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};
use std::io::BufRead;

const LONGEST_CELL: usize = 4_000_000;

/// What a reader of the sheets is told.
pub(super) enum Content<'a> {
    Sheet(&'a str),
    /// Its row and its column, from 0, and its text.
    Cell(u32, u32, &'a str),
}

fn attribute(element: &BytesStart, name: &str) -> Option<String> {
    let mut attributes = element.attributes().flatten();
    let found = attributes.find(|attribute| attribute.key.local_name().as_ref() == name)?;
    Some(quick_xml::escape::unescape(&found.value).ok()?.into_owned())
}

fn repeats(element: &BytesStart, name: &str) -> u32 {
    let count = attribute(element, name).and_then(|count| count.parse().ok());
    count.unwrap_or(1)
}

/// The value behind what a cell shows, if it has one. A time of day is held as `PT08H00M00S`.
fn value(cell: &BytesStart) -> Option<String> {
    let number = attribute(cell, "value").map(|number| unambiguous(&number));
    let clock = || {
        let time: jiff::SignedDuration = attribute(cell, "time-value")?.parse().ok()?;
        Some(clock_text(time.as_millis() as i64))
    };
    let other = || attribute(cell, "date-value").or(attribute(cell, "boolean-value"));
    number.or_else(clock).or_else(other)
}

#[derive(Default)]
struct Cell {
    column: u32,
    repeats: u32,
    text: String,
    /// Its text is its value, and not what it shows.
    is_typed: bool,
}

#[derive(Default)]
struct Row {
    number: u32,
    repeats: u32,
    next_column: u32,
    cells: Vec<Cell>,
    in_paragraph: bool,
    in_comment: bool,
}

impl Row {
    fn start_cell(&mut self, element: &BytesStart) {
        self.cells.pop_if(|last| last.text.is_empty());
        let (value, repeats) = (value(element), repeats(element, "number-columns-repeated"));
        self.cells.push(Cell {
            column: self.next_column,
            repeats,
            is_typed: value.is_some(),
            text: value.unwrap_or_default(),
        });
        self.next_column = self.next_column.saturating_add(repeats);
    }

    fn write(&mut self, text: &str) -> Result<()> {
        let is_shown = self.in_paragraph && !self.in_comment;
        if let Some(cell) = self
            .cells
            .last_mut()
            .filter(|cell| is_shown && !cell.is_typed)
        {
            cell.text.push_str(text);
            ensure!(
                cell.text.len() < LONGEST_CELL,
                "it has a cell beyond the limit of 4 MB"
            );
        }
        Ok(())
    }

    fn end(&mut self, visit: &mut impl FnMut(Content) -> Result<bool>) -> Result<()> {
        self.cells.retain(|cell| !cell.text.is_empty());
        let next = self.number.saturating_add(self.repeats);
        let last = if self.cells.is_empty() {
            self.number
        } else {
            next
        };
        'rows: for row in self.number..last {
            for cell in &self.cells {
                for column in cell.column..cell.column.saturating_add(cell.repeats) {
                    if !visit(Content::Cell(row, column, &cell.text))? {
                        break 'rows;
                    }
                }
            }
        }
        *self = Row {
            number: next,
            ..Row::default()
        };
        Ok(())
    }
}

/// Visits each sheet and its filled cells. `visit` returns false to be spared the rest of a row and its repeats.
pub(super) fn read(
    content: impl BufRead,
    mut visit: impl FnMut(Content) -> Result<bool>,
) -> Result<()> {
    let mut reader = Reader::from_reader(content);
    reader.config_mut().expand_empty_elements = true;
    let (mut row, mut buffer) = (Row::default(), Vec::new());
    loop {
        buffer.clear();
        match reader.read_event_into(&mut buffer)? {
            Event::Eof => return Ok(()),
            Event::Start(element) => match element.local_name().as_ref() {
                "table" => {
                    row = Row::default();
                    visit(Content::Sheet(
                        &attribute(&element, "name").unwrap_or_default(),
                    ))?;
                }
                "table-row" => row.repeats = repeats(&element, "number-rows-repeated"),
                "table-cell" | "covered-table-cell" => row.start_cell(&element),
                "annotation" => row.in_comment = true,
                "p" => row.in_paragraph = true,
                "s" | "tab" | "line-break" => row.write(" ")?,
                _ => {}
            },
            Event::End(element) => match element.local_name().as_ref() {
                "table-row" => row.end(&mut visit)?,
                "annotation" => row.in_comment = false,
                "p" => {
                    row.write(" ")?;
                    row.in_paragraph = false;
                }
                _ => {}
            },
            Event::Text(text) => row.write(&text)?,
            Event::GeneralRef(name) => {
                row.write(&quick_xml::escape::unescape(&format!("&{};", &*name))?)?
            }
            _ => {}
        }
    }
}

pub(super) fn clock_text(millis: i64) -> String {
    let (hours, minutes, seconds) = (millis / 3_600_000, millis / 60_000 % 60, millis / 1000 % 60);
    format!("{hours:02}:{minutes:02}:{seconds:02}.{:03}", millis % 1000)
}
