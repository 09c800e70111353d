//! A sheet of an `.xlsx`, `.xls` or `.ods` workbook as CSV, with its row numbers kept.

use super::ods::{self, Content, clock_text};
use super::quote;
use super::temporary::{too_large, write_temporary};
use crate::import::number::unambiguous;
use anyhow::{Result, anyhow, bail, ensure};
use calamine::{Data, ExcelDateTime, Range, Reader, Xls, XlsOptions, Xlsx};
use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};

pub(super) type Archive = zip::ZipArchive<BufReader<File>>;

const LARGEST_WORKBOOK: u64 = 200_000_000;
/// Of what is not read as a stream: the shared text of an `.xlsx`, and the cells of an `.xls`.
const MOST_IN_MEMORY: u64 = 400_000_000;
const BYTES_OF_A_CELL: u64 = 32;
const LONGEST_ELEMENT: u64 = 4_000_000;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Format {
    Xlsx,
    Xls,
    Ods,
}

impl Format {
    pub(super) fn of_archive(names: &[String]) -> Option<Format> {
        let has = |wanted: &str| names.iter().any(|name| name.eq_ignore_ascii_case(wanted));
        if has("[Content_Types].xml") || has("xl/workbook.xml") {
            Some(Format::Xlsx)
        } else {
            (has("content.xml") && has("mimetype")).then_some(Format::Ods)
        }
    }

    /// Unpacks everything once and keeps none of it, since the library trusts what it is given.
    pub(super) fn check_unpacked_size(
        self,
        archive: &mut Archive,
        names: &[String],
        limit: u64,
    ) -> Result<()> {
        let (mut unpacked, mut in_memory) = (0, 0);
        let mut element = Vec::new();
        for (index, name) in names.iter().enumerate() {
            let is_held = self == Format::Xlsx && !name.contains("worksheets/");
            let is_xml = name.ends_with(".xml") || name.ends_with(".rels");
            let mut member = BufReader::with_capacity(1 << 16, archive.by_index(index)?);
            loop {
                element.clear();
                let mut next = member.by_ref().take(LONGEST_ELEMENT);
                let count = next.read_until(b'<', &mut element)? as u64;
                if count == 0 {
                    break;
                }
                unpacked += count;
                if unpacked > limit {
                    bail!(too_large(limit));
                }
                ensure!(
                    count < LONGEST_ELEMENT || !is_xml,
                    "it has a cell beyond the limit of 4 MB"
                );
                if is_held && is_xml {
                    in_memory += count + BYTES_OF_A_CELL / 4;
                }
                ensure!(
                    in_memory <= MOST_IN_MEMORY,
                    "it would take more than the limit of 400 MB of memory; save the sheet as CSV"
                );
            }
        }
        Ok(())
    }
}

enum Sheets {
    Streamed(Box<Xlsx<BufReader<File>>>),
    InMemory(Vec<(String, Range<Data>)>),
    Ods(Archive),
}

pub(super) struct Workbook {
    sheets: Sheets,
    /// Of the text of one sheet.
    limit: u64,
}

impl Workbook {
    pub(super) fn open(file: File, format: Format, limit: u64) -> Result<Workbook> {
        ensure!(
            file.metadata()?.len() <= LARGEST_WORKBOOK,
            "a workbook may have 200 MB at most; save it as CSV"
        );
        let reader = BufReader::new(file);
        let sheets = match format {
            Format::Xlsx => Xlsx::new(reader)
                .map(|book| Sheets::Streamed(Box::new(book)))
                .map_err(|error| anyhow!("it is not a readable .xlsx workbook: {error}")),
            Format::Ods => Ok(Sheets::Ods(Archive::new(reader)?)),
            Format::Xls => {
                let mut options = XlsOptions::default();
                options.max_cells = (MOST_IN_MEMORY / BYTES_OF_A_CELL) as usize;
                Xls::new_with_options(reader, options)
                    .map(|mut book| Sheets::InMemory(book.worksheets()))
                    .map_err(|error| {
                        anyhow!("it is encrypted, or not a readable .xls workbook: {error}")
                    })
            }
        }?;
        Ok(Workbook { sheets, limit })
    }

    pub(super) fn filled_sheets(&mut self) -> Result<Vec<String>> {
        Ok(match &mut self.sheets {
            Sheets::Streamed(book) => {
                let mut names = book.sheet_names();
                names.retain(|name| {
                    let cells = book.worksheet_cells_reader(name);
                    cells.is_ok_and(|mut cells| matches!(cells.next_cell(), Ok(Some(_))))
                });
                names
            }
            Sheets::InMemory(sheets) => {
                let filled = sheets.iter().filter(|(_, cells)| !cells.is_empty());
                filled.map(|(name, _)| name.clone()).collect()
            }
            Sheets::Ods(archive) => {
                let (mut names, mut unfilled) = (Vec::new(), None);
                ods::read(BufReader::new(archive.by_name("content.xml")?), |piece| {
                    match piece {
                        Content::Sheet(name) => unfilled = Some(name.to_owned()),
                        Content::Cell(..) => names.extend(unfilled.take()),
                    }
                    Ok(false)
                })?;
                names
            }
        })
    }

    pub(super) fn text_of(&mut self, name: &str) -> Result<File> {
        write_temporary(self.limit, |out| {
            let mut grid = CsvWriter {
                out,
                row: 0,
                column: 0,
            };
            match &mut self.sheets {
                Sheets::Streamed(book) => {
                    let mut cells = book.worksheet_cells_reader(name)?;
                    while let Some(cell) = cells.next_cell()? {
                        let (row, column) = cell.get_position();
                        grid.put(row, column, &cell_text(&cell.get_value().clone().into()))?;
                    }
                }
                Sheets::Ods(archive) => {
                    let mut is_the_one = false;
                    ods::read(BufReader::new(archive.by_name("content.xml")?), |piece| {
                        match piece {
                            Content::Sheet(sheet) => is_the_one = sheet == name,
                            Content::Cell(row, column, text) if is_the_one => {
                                grid.put(row, column, text)?
                            }
                            Content::Cell(..) => {}
                        }
                        Ok(is_the_one)
                    })?;
                }
                Sheets::InMemory(sheets) => {
                    for (_, cells) in sheets.iter().filter(|(sheet, _)| sheet == name) {
                        let (top, left) = cells.start().unwrap_or_default();
                        for (row, column, cell) in cells.used_cells() {
                            grid.put(top + row as u32, left + column as u32, &cell_text(cell))?;
                        }
                    }
                }
            }
            Ok(grid.out.write_all(b",\n")?)
        })
    }
}

/// Writes cells that come in reading order.
struct CsvWriter<W> {
    out: W,
    row: u32,
    column: u32,
}

impl<W: Write> CsvWriter<W> {
    fn put(&mut self, row: u32, column: u32, text: &str) -> Result<()> {
        ensure!(
            row < 1 << 21 && column < 1 << 15,
            "the sheet has a cell outside any spreadsheet's grid"
        );
        if row > self.row {
            // Empty cells at the end of a row are not stored; one more comma tells them from a row cut short.
            write!(self.out, ",{}", "\n".repeat((row - self.row) as usize))?;
            (self.row, self.column) = (row, 0);
        }
        let commas = ",".repeat(column.saturating_sub(self.column) as usize);
        write!(self.out, "{commas}{}", quote(text))?;
        self.column = column;
        Ok(())
    }
}

fn time_text(time: &ExcelDateTime) -> String {
    let millis = (time.as_f64().fract() * 86_400_000.0).round() as i64;
    if time.as_f64() < 1.0 {
        return clock_text(millis);
    }
    let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
    let date = format!("{year:04}-{month:02}-{day:02}");
    match millis {
        0 => date,
        _ => format!("{date} {hour:02}:{minute:02}:{second:02}.{milli:03}"),
    }
}

fn cell_text(cell: &Data) -> String {
    match cell {
        Data::Float(number) => unambiguous(&number.to_string()),
        Data::DateTime(time) => time_text(time),
        other => other.to_string(),
    }
}
