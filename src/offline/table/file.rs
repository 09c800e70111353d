//! Any input as one plain, re-readable CSV file, with its line numbers kept.

use crate::config::text::{decode_bytes, utf_16};
use anyhow::{Context, Result, anyhow, bail, ensure};
use calamine::{DataRef, Reader, Xlsx};
use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

/// No export has a longer line; a file that does is something else, or has an unclosed quote.
const LONGEST_RECORD: u64 = 4_000_000;
const LARGEST_WORKBOOK: u64 = 200_000_000;

pub(super) struct PlainFile {
    file: File,
    pub bytes: u64,
    /// Past a byte-order mark.
    start: u64,
}

fn spool(fill: impl FnOnce(&mut BufWriter<&File>) -> Result<()>) -> Result<File> {
    let file = tempfile::tempfile().context("cannot make a temporary file")?;
    let mut writer = BufWriter::new(&file);
    fill(&mut writer)?;
    writer.flush()?;
    drop(writer);
    Ok(file)
}

fn start_of(mut file: &File) -> Result<Vec<u8>> {
    let mut start = Vec::new();
    file.rewind()?;
    file.take(512).read_to_end(&mut start)?;
    file.rewind()?;
    Ok(start)
}

impl PlainFile {
    /// A pipe is copied to a temporary file, since the whole input is surveyed before any of it is used.
    pub(super) fn open(path: &Path, sheet: Option<&str>) -> Result<PlainFile> {
        let copy = |mut reader: &mut dyn Read| {
            spool(|writer| Ok(std::io::copy(&mut reader, writer).map(drop)?))
        };
        let mut file = if path == "-" {
            copy(&mut std::io::stdin().lock())?
        } else {
            File::open(path)?
        };
        ensure!(!file.metadata()?.is_dir(), "it is a folder");
        if !file.metadata()?.is_file() {
            file = copy(&mut file)?;
        }
        let start = start_of(&file)?;
        if start.starts_with(b"PK\x03\x04") {
            ensure!(
                file.metadata()?.len() <= LARGEST_WORKBOOK,
                "a workbook may have 200 MB at most; save it as CSV"
            );
            file = spool(|writer| from_workbook(file, sheet, writer))?;
        } else if start.starts_with(b"\xd0\xcf\x11\xe0") {
            bail!("it is an old .xls or an encrypted workbook; save it as .xlsx or CSV");
        } else if let Some(encoding) = utf_16(&start) {
            file = copy(
                &mut encoding_rs_io::DecodeReaderBytesBuilder::new()
                    .encoding(Some(encoding))
                    .strip_bom(true)
                    .build(file),
            )?;
        }
        let start = start_of(&file)?;
        ensure!(
            !start.trim_ascii().is_empty() || start.len() == 512,
            "it is empty"
        );
        ensure!(
            !start.contains(&0) && !start.starts_with(b"\x1f\x8b"),
            "it is not text; the formats are CSV, .xlsx and .lvm"
        );
        let unmarked = start.strip_prefix(b"\xef\xbb\xbf");
        if unmarked
            .unwrap_or(&start)
            .starts_with(b"LabVIEW Measurement")
        {
            file = spool(|writer| {
                super::lvm::convert(
                    BufReader::new(file)
                        .split(b'\n')
                        .map(|line| Ok(decode_bytes(&line?).into_owned())),
                    writer,
                )
            })?;
            return Ok(PlainFile {
                bytes: file.metadata()?.len(),
                file,
                start: 0,
            });
        }
        Ok(PlainFile {
            bytes: file.metadata()?.len(),
            file,
            start: if unmarked.is_some() { 3 } else { 0 },
        })
    }

    /// Visits each record that is not blank, until `visit` returns false. A file that grows meanwhile is read to its old end.
    pub(super) fn each_record(
        &self,
        delimiter: u8,
        mut visit: impl FnMut(&csv::ByteRecord, Place) -> Result<bool>,
    ) -> Result<()> {
        let limited = Cursor {
            file: &self.file,
            offset: self.start,
        }
        .take(self.bytes - self.start)
        .take(LONGEST_RECORD);
        let mut reader = csv::ReaderBuilder::new()
            .delimiter(delimiter)
            .has_headers(false)
            .flexible(true)
            .buffer_capacity(1 << 16)
            .from_reader(limited);
        let mut record = csv::ByteRecord::new();
        while reader.read_byte_record(&mut record)? {
            let position = reader.position();
            let (index, byte) = (position.record(), position.byte());
            // After a CR the reader has not yet counted the LF; a file with CR alone has none to count.
            let line = (position.line() - 1)
                .max(record.position().map_or(0, csv::Position::line))
                .max(index);
            ensure!(
                reader.get_ref().limit() > 0,
                "line {line} is longer than 4 MB, or has a quote that is never closed"
            );
            reader.get_mut().set_limit(LONGEST_RECORD);
            if !record.as_slice().trim_ascii().is_empty()
                && !visit(&record, Place { index, line, byte })?
            {
                break;
            }
        }
        Ok(())
    }
}

/// A place in a file that is its own, so that two threads can read the file at once.
struct Cursor<'a> {
    file: &'a File,
    offset: u64,
}

impl Read for Cursor<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        self.file
            .read_at(buffer, self.offset)
            .inspect(|count| self.offset += *count as u64)
    }
}

/// Where a record is.
#[derive(Clone, Copy, Debug)]
pub(super) struct Place {
    pub index: u64,
    pub line: u64,
    pub byte: u64,
}

/// A number with a decimal point that cannot be taken for a thousands separator.
pub(super) fn unambiguous(number: &str) -> String {
    if number.rsplit_once('.').is_some_and(|(_, decimals)| {
        decimals.len() == 3 && decimals.bytes().all(|byte| byte.is_ascii_digit())
    }) {
        format!("{number}0")
    } else {
        number.to_owned()
    }
}

fn cell_text(cell: &DataRef) -> String {
    match cell {
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => unambiguous(&number.to_string()),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            text.clone()
        }
        DataRef::SharedString(text) => (*text).to_owned(),
        DataRef::Bool(flag) => flag.to_string(),
        DataRef::Error(error) => error.to_string(),
        DataRef::Empty => String::new(),
        DataRef::DateTime(time) => {
            let millis = (time.as_f64().fract() * 86_400_000.0).round() as i64;
            let clock = format!(
                "{:02}:{:02}:{:02}.{:03}",
                millis / 3_600_000,
                millis / 60_000 % 60,
                millis / 1000 % 60,
                millis % 1000
            );
            let whole_days = calamine::ExcelDateTime::to_ymd_hms_milli(time);
            let date = format!(
                "{:04}-{:02}-{:02}",
                whole_days.0, whole_days.1, whole_days.2
            );
            match (time.as_f64() < 1.0, millis) {
                (true, _) => clock,
                (false, 0) => date,
                (false, _) => {
                    format!(
                        "{date} {:02}:{:02}:{:02}.{:03}",
                        whole_days.3, whole_days.4, whole_days.5, whole_days.6
                    )
                }
            }
        }
    }
}

fn from_workbook(file: File, sheet: Option<&str>, writer: &mut impl Write) -> Result<()> {
    let mut workbook = Xlsx::new(BufReader::new(file))
        .map_err(|error| anyhow!("it is not a readable .xlsx workbook: {error}"))?;
    let names = workbook.sheet_names();
    let mut filled = |name: &&String| {
        workbook
            .worksheet_cells_reader(name)
            .is_ok_and(|mut cells| matches!(cells.next_cell(), Ok(Some(_))))
    };
    let candidates: Vec<&String> = names
        .iter()
        .filter(|name| sheet.map_or_else(|| filled(name), |sheet| sheet.eq_ignore_ascii_case(name)))
        .collect();
    let [name] = candidates[..] else {
        bail!(
            "choose a sheet with --sheet; the workbook has: {}",
            names.join(", ")
        )
    };
    let mut cells = workbook.worksheet_cells_reader(name)?;
    let (mut row, mut column) = (0, 0);
    while let Some(cell) = cells.next_cell()? {
        let (cell_row, cell_column) = cell.get_position();
        ensure!(
            cell_row < 1 << 21 && cell_column < 1 << 15,
            "the sheet has a cell outside any spreadsheet's grid"
        );
        if cell_row > row {
            // Empty cells at the end of a row are not stored; one more comma tells them from a row cut short.
            writer.write_all(b",")?;
            writer.write_all("\n".repeat((cell_row - row) as usize).as_bytes())?;
            (row, column) = (cell_row, 0);
        }
        write!(
            writer,
            "{}\"{}\"",
            ",".repeat(cell_column.saturating_sub(column) as usize),
            cell_text(cell.get_value()).replace('"', "\"\"")
        )?;
        column = cell_column;
    }
    Ok(writer.write_all(b",\n")?)
}
