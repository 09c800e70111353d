//! Temporary files, for what must be converted before it is read.

use anyhow::{Context, Result};
use std::fs::File;
use std::io::{BufWriter, Read, Seek, Write};

/// It refuses to grow past its limit.
pub(super) struct Spool<'a> {
    writer: BufWriter<&'a File>,
    written: u64,
    limit: u64,
}

/// A real table packs to between a third and a fortieth of its size.
pub(super) fn most_unpacked(packed_bytes: u64) -> u64 {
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

impl Write for Spool<'_> {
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

pub(super) fn spool(limit: u64, fill: impl FnOnce(&mut Spool) -> Result<()>) -> Result<File> {
    let mut file = tempfile::tempfile().context("cannot make a temporary file")?;
    let mut spool = Spool {
        writer: BufWriter::new(&file),
        written: 0,
        limit,
    };
    fill(&mut spool)?;
    spool.flush()?;
    drop(spool);
    file.rewind()?;
    Ok(file)
}

pub(super) fn copy(limit: u64, mut reader: impl Read) -> Result<File> {
    spool(limit, |out| Ok(std::io::copy(&mut reader, out).map(drop)?))
}

pub(super) fn start_of(mut file: &File) -> Result<Vec<u8>> {
    let mut start = Vec::new();
    file.rewind()?;
    file.take(512).read_to_end(&mut start)?;
    file.rewind()?;
    Ok(start)
}
