//! Quality columns: words, or one of the numeric codes that historians use.

use super::ReadOptions;
use super::columns::{Columns, is_none};
use crate::import::header::heading::Heading;
use crate::meter::reading::Quality;
use crate::meter::signal::quality_of_status;
use anyhow::Result;
use std::collections::BTreeSet;

/// Headings that may be a quality's, or something else's.
#[rustfmt::skip]
pub(super) const POSSIBLE_HEADINGS: &[&str] = &[
    "flag", "flags", "qc", "qcflag", "qcode", "qf", "health", "reliability", "errorcode", "statusword",
];
const FAULTS: &[&str] = &[
    "bad", "isbad", "invalid", "error", "iserror", "fault", "failed", "commfail",
];
#[rustfmt::skip]
const DOUBTS: &[&str] = &[
    "questionable", "isquestionable", "substituted", "issubstituted", "uncertain", "suspect",
];

/// What a quality column's numbers mean.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum QualityCodes {
    /// 1 is good, as in WinCC's Validity.
    Valid,
    /// OPC Classic: 192 is good, 64 uncertain and 0 bad. Siemens has 128 for good too.
    Classic,
    /// OPC UA: 0 is good, by the top two bits.
    StatusCode,
    /// AVEVA: 0 is good, 1 bad, 16 doubtful, and 133 the value that stood at the start.
    Aveva,
    /// 100 is good and 0 bad.
    Percent,
    /// It is set for a value of this quality.
    Raised(Quality),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct QualityColumn {
    pub column: usize,
    /// `None` if only its cells can tell.
    pub codes: Option<QualityCodes>,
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

/// `None` when the codes seen fit more than one scheme: 0 is good in some and bad in the others.
pub(super) fn scheme(heading: &Heading, seen: &BTreeSet<u32>) -> Option<QualityCodes> {
    let are_among = |codes: &[u32]| seen.iter().all(|code| codes.contains(code));
    let says_percent = ["confidence", "percent", "pct", "%"]
        .iter()
        .any(|word| heading.text.to_lowercase().contains(word));
    if heading.name.contains("valid") || heading.name.ends_with("isgood") {
        Some(QualityCodes::Valid)
    } else if seen.is_empty() || seen.iter().any(|code| *code >= 1 << 30) {
        Some(QualityCodes::StatusCode)
    } else if seen.contains(&133) && are_among(&[0, 1, 16, 133]) {
        Some(QualityCodes::Aveva)
    } else if seen.last() == Some(&100)
        || (says_percent && seen.iter().any(|code| (2..100).contains(code)))
    {
        Some(QualityCodes::Percent)
    } else if seen.iter().any(|code| (64..256).contains(code)) {
        Some(QualityCodes::Classic)
    } else {
        (heading.name.contains("status") && are_among(&[0])).then_some(QualityCodes::StatusCode)
    }
}

fn of_code(code: u32, codes: QualityCodes) -> Quality {
    match (codes, code) {
        (QualityCodes::StatusCode, _) => quality_of_status(code),
        // The two lowest bits mark a limit, and 216 is a local override.
        (QualityCodes::Classic, _) => match code & 0xff {
            128 | 192 => Quality::Good,
            64.. => Quality::Uncertain,
            _ => Quality::Bad,
        },
        (QualityCodes::Valid, 1)
        | (QualityCodes::Aveva, 0 | 133)
        | (QualityCodes::Percent, 100)
        | (QualityCodes::Raised(_), 0) => Quality::Good,
        (QualityCodes::Aveva, 16) | (QualityCodes::Percent, 1..100) => Quality::Uncertain,
        (QualityCodes::Raised(quality), _) => quality,
        _ => Quality::Bad,
    }
}

/// `word` is in lower case. `None` for one that we do not know.
pub(super) fn of_word(word: &str) -> Option<Quality> {
    let starts = |words: &[&str]| words.iter().any(|start| word.starts_with(start));
    if starts(&["good"]) {
        let is_limited = ["override", "clamp", "limit"]
            .iter()
            .any(|part| word.contains(part));
        let is_plain = !is_limited || word.contains("not limit");
        Some(if is_plain {
            Quality::Good
        } else {
            Quality::Uncertain
        })
    } else if ["", "ok", "true", "normal", "valid", "gut", "bon", "bueno"].contains(&word) {
        Some(Quality::Good)
    } else if starts(&[
        "uncertain",
        "questionable",
        "doubtful",
        "suspect",
        "substituted",
    ]) {
        Some(Quality::Uncertain)
    } else {
        let is_bad = starts(&[
            "bad", "false", "invalid", "error", "fault", "fail", "comm", "schlecht",
        ]);
        is_bad.then_some(Quality::Bad)
    }
}

/// `cell` is in lower case. A word that we do not know is Bad.
pub(super) fn judge(cell: &str, codes: QualityCodes) -> Quality {
    let raised = || match (codes, cell) {
        (QualityCodes::Raised(_), "" | "no") => Some(0),
        (QualityCodes::Raised(_), _) => Some(u32::from(flag(cell.as_bytes()) != Some(false))),
        (QualityCodes::Percent, _) => cell
            .replace(',', ".")
            .parse::<f64>()
            .ok()
            .map(|share| share as u32),
        _ => None,
    };
    match code(cell).or_else(raised) {
        Some(code) => of_code(code, codes),
        None => of_word(cell).unwrap_or(Quality::Bad),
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

/// A column that holds qualities, and whose they are. An empty owner is the whole row.
struct Found<'a> {
    quality: QualityColumn,
    owner: &'a str,
}

fn as_quality<'a>(column: usize, columns: &Columns<'a>) -> Option<Found<'a>> {
    let (header, heading) = (columns.header, columns.heading(column));
    let found = |owner, codes| Found {
        quality: QualityColumn { column, codes },
        owner,
    };
    let is_flag = |cell: &str| {
        ["0", "1", "true", "false", "yes", "no"].contains(&cell.to_lowercase().as_str())
    };
    for (names, quality) in [(FAULTS, Quality::Bad), (DOUBTS, Quality::Uncertain)] {
        if let Some(owner) = heading
            .without(names)
            .filter(|_| header.mostly(column, is_flag))
        {
            return Some(found(owner, Some(QualityCodes::Raised(quality))));
        }
    }
    if let Some(owner) = heading
        .without(&["ok"])
        .filter(|_| header.mostly(column, is_flag))
    {
        return Some(found(owner, Some(QualityCodes::Valid)));
    }
    let is_word = |cell: &str| {
        ["good", "bad", "uncertain"]
            .iter()
            .any(|word| cell.to_lowercase().starts_with(word))
    };
    let is_of_a_column = |name: &str| {
        let mut others = header
            .headings
            .iter()
            .filter(|other| other.name != heading.name && !other.name.is_empty());
        others.any(|other| other.name.ends_with(name) || name.starts_with(&other.name))
    };
    // Such words are the whole row's, whatever their heading, unless that names another column.
    if header.mostly(column, is_word)
        && !is_of_a_column(heading.quality_of().unwrap_or(&heading.name))
    {
        return Some(found("", None));
    }
    if let Some(owner) = heading.quality_of() {
        let has = |name| header.named(&[name]).is_some();
        let is_aveva = heading.name == "quality" && (has("qualitydetail") || has("opcquality"));
        let is_small = header
            .cells(column)
            .all(|cell| code(cell).is_some_and(|code| code < 192));
        return Some(found(
            owner,
            (is_aveva && is_small).then_some(QualityCodes::Aveva),
        ));
    }
    // Under any other heading, only the cells can tell.
    let is_plain_quality = |cell: &str| cell == "192" || is_word(cell);
    let owner = heading
        .without(POSSIBLE_HEADINGS)
        .or(heading.without(&["q", "state"]))?;
    header
        .mostly(column, is_plain_quality)
        .then(|| found(owner, None))
}

/// Those named after the value; else those of the whole row. Where their headings repeat, the ones that follow it.
pub(super) fn columns_of(
    value: usize,
    columns: &Columns,
    options: &ReadOptions,
) -> Result<Vec<QualityColumn>> {
    match &options.quality_column {
        Some(name) if is_none(name) => return Ok(Vec::new()),
        Some(name) => {
            let column = columns.named(name)?;
            let codes = as_quality(column, columns).and_then(|found| found.quality.codes);
            return Ok(vec![QualityColumn { column, codes }]);
        }
        None => {}
    }
    let all: Vec<Found> = columns
        .free()
        .filter_map(|column| as_quality(column, columns))
        .collect();
    let is_own = |found: &&Found| {
        let follows = found.quality.column > value
            || columns
                .heading(value)
                .aliases()
                .any(|alias| alias == found.owner);
        follows && columns.belongs(found.quality.column, found.owner, value)
    };
    let own: Vec<QualityColumn> = all
        .iter()
        .filter(is_own)
        .map(|found| found.quality)
        .collect();
    if !own.is_empty() {
        return Ok(own);
    }
    let general: Vec<QualityColumn> = all
        .iter()
        .filter(|found| found.owner.is_empty())
        .map(|found| found.quality)
        .collect();
    let is_the_one = |quality: &&QualityColumn| {
        let name = &columns.heading(quality.column).name;
        let alike = general
            .iter()
            .map(|other| other.column)
            .filter(|other| columns.heading(*other).name == *name);
        alike.clone().find(|column| *column > value).or(alike.max()) == Some(quality.column)
    };
    // Beside a quality, a `Status` with words of its own is the well's.
    let is_of_the_well = |quality: &&QualityColumn| {
        let is_known = |cell: &str| code(cell).is_some() || of_word(&cell.to_lowercase()).is_some();
        let has_other = general
            .iter()
            .any(|other| !columns.heading(other.column).name.contains("status"));
        has_other
            && columns.heading(quality.column).name == "status"
            && !columns.header.cells(quality.column).any(is_known)
    };
    Ok(general
        .iter()
        .filter(is_the_one)
        .filter(|quality| !is_of_the_well(quality))
        .copied()
        .collect())
}
