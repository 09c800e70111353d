//! Quality columns: words, or one of the numeric codes that historians use.

use crate::meter::reading::Quality;
use crate::meter::signal::quality_of_status;
use std::collections::BTreeSet;

/// What a quality column's numbers mean.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Codes {
    /// 1 is good, as in WinCC's Validity.
    Valid,
    /// OPC Classic: 192 is good, 64 uncertain and 0 bad.
    Classic,
    /// OPC UA: 0 is good, by the top two bits.
    StatusCode,
}

pub(super) fn code(cell: &str) -> Option<u32> {
    let decimal = || {
        cell.strip_suffix(".0")
            .unwrap_or(cell)
            .parse::<i64>()
            .ok()
            .map(|code| code as u32)
    };
    cell.strip_prefix("0x")
        .map_or_else(decimal, |hex| u32::from_str_radix(hex, 16).ok())
}

/// `None` when the codes seen fit more than one scheme: 0 is good in one and bad in the others.
pub(super) fn scheme(header: &str, seen: &BTreeSet<u32>) -> Option<Codes> {
    if header.contains("valid") {
        Some(Codes::Valid)
    } else if seen.is_empty() || seen.iter().any(|code| *code >= 1 << 30) {
        Some(Codes::StatusCode)
    } else if seen.iter().any(|code| (64..256).contains(code)) {
        Some(Codes::Classic)
    } else {
        (header.contains("status") && seen.iter().all(|code| *code == 0))
            .then_some(Codes::StatusCode)
    }
}

/// `cell` is in lower case. A word that we do not know is Bad.
pub(super) fn judge(cell: &str, codes: Codes) -> Quality {
    let starts = |words: &[&str]| words.iter().any(|word| cell.starts_with(word));
    match (code(cell), codes) {
        (Some(code), Codes::Valid) => {
            if code == 1 {
                Quality::Good
            } else {
                Quality::Bad
            }
        }
        // The two lowest bits mark a limit, and 216 is a local override.
        (Some(code), Codes::Classic) => match code & 0xff {
            192 => Quality::Good,
            64..128 | 193.. => Quality::Uncertain,
            _ => Quality::Bad,
        },
        (Some(code), Codes::StatusCode) => quality_of_status(code),
        (None, _)
            if starts(&["good"])
                && ["override", "clamp", "limit"]
                    .iter()
                    .any(|word| cell.contains(word))
                && !cell.contains("not limit") =>
        {
            Quality::Uncertain
        }
        (None, _) if ["", "ok", "true", "normal", "valid"].contains(&cell) || starts(&["good"]) => {
            Quality::Good
        }
        (None, _)
            if starts(&[
                "uncertain",
                "questionable",
                "doubtful",
                "suspect",
                "substituted",
            ]) =>
        {
            Quality::Uncertain
        }
        (None, _) => Quality::Bad,
    }
}

/// A word in a column that stands for a Boolean tag.
pub(super) fn flag(cell: &[u8]) -> Option<bool> {
    match &cell.to_ascii_lowercase()[..] {
        b"true" | b"on" | b"good" => Some(true),
        b"false" | b"off" | b"bad" => Some(false),
        _ => None,
    }
}
