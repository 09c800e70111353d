//! Temporary files, for what must be converted before it is read.

use anyhow::{Context, Result};
use std::fs::File;
use std::io::{BufWriter, Read, Seek, Write};

/// It refuses to grow past its limit.
pub(super) struct LimitedWriter<'a> {
    writer: BufWriter<&'a File>,
    written: u64,
    limit: u64,
}

/// A real table packs to between a third and a fortieth of its size.
pub(super) fn unpacked_limit(packed_bytes: u64) -> u64 {
    packed_bytes
        .saturating_mul(100)
        .clamp(100_000_000, 2_000_000_000)
}

pub(super) fn too_large(limit: u64) -> std::io::Error {
    std::io::Error::other(format!(
        "it unpacks to more than the limit of {} MB for a file of its size (100 times that size, from 100 MB to 2 GB); \
         if it is sound, unpack it or save it as CSV",
        limit / 1_000_000
    ))
}

impl Write for LimitedWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        if self.written > self.limit {
            return Err(too_large(self.limit));
        }
        let count = self.writer.write(bytes)?;
        self.written += count as u64;
        Ok(count)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        self.writer.flush()
    }
}

pub(super) fn write_temporary(
    limit: u64,
    fill: impl FnOnce(&mut LimitedWriter) -> Result<()>,
) -> Result<File> {
    let mut file = tempfile::tempfile().context("cannot make a temporary file")?;
    let mut write_temporary = LimitedWriter {
        writer: BufWriter::new(&file),
        written: 0,
        limit,
    };
    fill(&mut write_temporary)?;
    write_temporary.flush()?;
    drop(write_temporary);
    file.rewind()?;
    Ok(file)
}

pub(super) fn copy(limit: u64, mut reader: impl Read) -> Result<File> {
    write_temporary(limit, |out| Ok(std::io::copy(&mut reader, out).map(drop)?))
}

pub(super) fn start_of(mut file: &File) -> Result<Vec<u8>> {
    let mut start = Vec::new();
    file.rewind()?;
    file.take(512).read_to_end(&mut start)?;
    file.rewind()?;
    Ok(start)
}
