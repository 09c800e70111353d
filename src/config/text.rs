//! Text as editors save it.

pub use crate::import::text::{decode_bytes, utf_16};
use std::io::Read;
use std::path::Path;

const LARGEST_FILE: u64 = 32_000_000;

/// Reads UTF-8, UTF-16 or Windows-1252, with any line ending, as text with `\n`.
pub fn read(path: &Path) -> std::io::Result<String> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)?
        .take(LARGEST_FILE + 1)
        .read_to_end(&mut bytes)?;
    if bytes.len() as u64 > LARGEST_FILE {
        return Err(std::io::Error::other(
            "it is larger than the limit of 32 MB",
        ));
    }
    let text = utf_16(&bytes).map_or_else(
        || decode_bytes(&bytes),
        |encoding| encoding.decode(&bytes).0,
    );
    Ok(text
        .trim_start_matches('\u{feff}')
        .trim_end_matches('\u{1a}')
        .replace("\r\n", "\n")
        .replace('\r', "\n"))
}

/// Whether [`read`] takes a file as Windows-1252, which is a guess: the file does not say its code page.
pub(super) fn is_windows_1252(path: &Path) -> bool {
    path.is_file()
        && std::fs::read(path)
            .is_ok_and(|bytes| utf_16(&bytes).is_none() && std::str::from_utf8(&bytes).is_err())
}

/// Undoes a word processor's curly quotes and hard spaces.
pub(super) fn plain_punctuation(text: &str) -> String {
    text.replace(['“', '”', '„'], "\"")
        .replace(['‘', '’'], "'")
        .replace(['\u{a0}', '\u{202f}'], " ")
        .replace('\u{200b}', "")
}
