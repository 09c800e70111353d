//! Any input as one plain, re-readable CSV file, with its line numbers kept.

#[cfg(feature = "gateway")]
mod archive;
pub(super) mod lvm;
#[cfg(feature = "gateway")]
mod ods;
mod temporary;
#[cfg(feature = "gateway")]
mod workbook;

use crate::import::text::{decode_bytes, utf_16};
use anyhow::{Result, ensure};
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::os::unix::fs::{FileExt, FileTypeExt};
use std::path::Path;
use temporary::{copy, start_of, write_temporary};

/// No export has a longer line; a file that does is something else, or has an unclosed quote.
const LONGEST_RECORD: u64 = 4_000_000;

pub(crate) struct CsvFile {
    file: File,
    pub bytes: u64,
    /// Past a byte-order mark.
    start: u64,
    /// The sheet, or the file in an archive, that it came from.
    pub part: Option<String>,
}

impl CsvFile {
    /// A pipe is copied to a temporary file, since the whole input is checked before any of it is used.
    /// Of several sheets or files, it takes the one that is named, or else the only one that `is_wanted`.
    pub(crate) fn open(
        path: &Path,
        part: Option<&str>,
        is_wanted: &dyn Fn(&CsvFile) -> bool,
    ) -> Result<CsvFile> {
        let mut file = match path == "-" {
            true => copy(u64::MAX, std::io::stdin().lock())?,
            false => File::open(path)?,
        };
        ensure!(!file.metadata()?.is_dir(), "it is a folder");
        if !file.metadata()?.is_file() {
            // A device may never end.
            let is_device = file.metadata()?.file_type().is_char_device();
            file = copy(if is_device { 100_000_000 } else { u64::MAX }, file)?;
        }
        CsvFile::unpacked(file, part, is_wanted)
    }

    #[cfg(feature = "gateway")]
    fn unpacked(
        file: File,
        name: Option<&str>,
        is_wanted: &dyn Fn(&CsvFile) -> bool,
    ) -> Result<CsvFile> {
        let is_wanted = &|file: &File| {
            let text = file
                .try_clone()
                .ok()
                .and_then(|file| CsvFile::of_text(file).ok());
            text.is_some_and(|text| is_wanted(&text))
        };
        let unpacked = archive::unpack(file, &archive::Selection { name, is_wanted })?;
        Ok(CsvFile {
            part: unpacked.part,
            ..CsvFile::of_text(unpacked.file)?
        })
    }

    /// The library alone reads only text.
    #[cfg(not(feature = "gateway"))]
    fn unpacked(file: File, _: Option<&str>, _: &dyn Fn(&CsvFile) -> bool) -> Result<CsvFile> {
        CsvFile::of_text(file)
    }

    fn of_text(mut file: File) -> Result<CsvFile> {
        if let Some(encoding) = utf_16(&start_of(&file)?) {
            let mut decoder = encoding_rs_io::DecodeReaderBytesBuilder::new();
            file = copy(
                u64::MAX,
                decoder.encoding(Some(encoding)).strip_bom(true).build(file),
            )?;
        }
        let first_bytes = start_of(&file)?;
        ensure!(
            !first_bytes.trim_ascii().is_empty() || first_bytes.len() == 512,
            "it is empty"
        );
        ensure!(
            !first_bytes.contains(&0),
            "it is not text; the formats are CSV, .xlsx, .xls, .ods and .lvm, and these in a .gz or a .zip"
        );
        let unmarked = first_bytes.strip_prefix(b"\xef\xbb\xbf");
        let mut start = if unmarked.is_some() { 3 } else { 0 };
        if unmarked
            .unwrap_or(&first_bytes)
            .starts_with(b"LabVIEW Measurement")
        {
            let lines = BufReader::new(file).split(b'\n');
            let lines = lines.map(|line| Ok(decode_bytes(&line?).into_owned()));
            file = write_temporary(u64::MAX, |out| lvm::convert(lines, out))?;
            start = 0;
        }
        Ok(CsvFile {
            bytes: file.metadata()?.len(),
            file,
            start,
            part: None,
        })
    }

    /// Visits each record that is not blank, until `visit` returns false. A file that grows meanwhile is read to its old end.
    pub(crate) fn each_record(
        &self,
        delimiter: u8,
        mut visit: impl FnMut(&csv::ByteRecord, RecordPosition) -> Result<bool>,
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
                && !visit(&record, RecordPosition { index, line, byte })?
            {
                break;
            }
        }
        Ok(())
    }
}

/// A cell as CSV writes it.
fn quote(cell: &str) -> String {
    format!("\"{}\"", cell.replace('"', "\"\""))
}

/// A reader with an offset of its own, so that two threads can read the file at once.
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
pub(crate) struct RecordPosition {
    pub index: u64,
    pub line: u64,
    pub byte: u64,
}
