//! `.gz`, `.zip` and workbooks: the one table that is meant, as text.

use super::temporary::{copy, start_of, too_large, unpacked_limit};
use super::workbook::{Format, Workbook};
use anyhow::{Context, Result, anyhow, bail, ensure};
use std::fs::File;
use std::io::{BufReader, Seek};
use std::os::unix::fs::FileExt;
use zip::ZipArchive;

/// A workbook in a `.zip` in a `.gz` is as deep as it gets.
const DEEPEST: usize = 3;
/// Each is unpacked to see whether it is the one.
const MOST_CANDIDATES: usize = 50;

/// Which of several sheets or files to take.
pub(super) struct Selection<'a> {
    pub name: Option<&'a str>,
    /// Whether a table has what is looked for.
    pub is_wanted: &'a dyn Fn(&File) -> bool,
}

pub(super) struct Unpacked {
    pub file: File,
    /// The sheet, or the file in an archive.
    pub part: Option<String>,
}

/// A file that is not packed is given back as it is.
pub(super) fn unpack(file: File, choice: &Selection) -> Result<Unpacked> {
    let limit = unpacked_limit(file.metadata()?.len());
    unpack_within(file, choice, limit, 0)
}

fn unpack_within(file: File, choice: &Selection, limit: u64, depth: usize) -> Result<Unpacked> {
    ensure!(depth <= DEEPEST, "it is packed too many times over");
    let start = start_of(&file)?;
    if start.starts_with(b"\x1f\x8b") {
        return unpack_within(gunzip(file, limit)?, choice, limit, depth + 1);
    }
    if start.starts_with(b"\xd0\xcf\x11\xe0") {
        return sheet(Workbook::open(file, Format::Xls, limit)?, choice);
    }
    if !start.starts_with(b"PK\x03\x04") {
        return Ok(Unpacked { file, part: None });
    }
    let mut archive = ZipArchive::new(BufReader::new(file.try_clone()?))
        .map_err(|error| anyhow!("it is not a readable .xlsx, .ods or .zip: {error}"))?;
    let mut names = Vec::new();
    let mut declared = 0_u64;
    for index in 0..archive.len() {
        let member = archive.by_index_raw(index)?;
        declared = declared.saturating_add(member.size());
        names.push(String::from_utf8_lossy(member.name_raw()).into_owned());
    }
    if declared > limit {
        bail!(too_large(limit));
    }
    if let Some(format) = Format::of_archive(&names) {
        format.check_unpacked_size(&mut archive, &names, limit)?;
        (&file).rewind()?;
        return sheet(Workbook::open(file, format, limit)?, choice);
    }
    let is_table = |name: &&String| {
        let base = name.rsplit('/').next().unwrap_or_default();
        !base.is_empty() && !base.starts_with('.') && !name.starts_with("__MACOSX")
    };
    let tables: Vec<String> = names.iter().filter(is_table).cloned().collect();
    // The name may be that of a sheet in the archive's only workbook.
    let is_alone = tables.len() == 1 && choice.name.is_none_or(|name| !is_named(&tables[0], name));
    let inner = Selection {
        name: choice.name.filter(|_| is_alone),
        ..*choice
    };
    let outer = Selection {
        name: choice.name.filter(|_| !is_alone),
        ..*choice
    };
    choose("file", &tables, &outer, |name| {
        let index = names.iter().position(|known| known == name);
        let member = archive.by_index(index.unwrap_or_default())?;
        // Its stated size was checked above, and may be a lie.
        let file =
            copy(member.size().min(limit), member).with_context(|| format!("`{name}` in it"))?;
        Ok(unpack_within(file, &inner, limit, depth + 1)?.file)
    })
}

fn gunzip(file: File, limit: u64) -> Result<File> {
    let mut stated = [0; 4];
    let end = file.metadata()?.len().saturating_sub(4);
    let unpacked = match file.read_exact_at(&mut stated, end) {
        // A file that was cut short states nonsense there, so both causes are named.
        Ok(()) if u64::from(u32::from_le_bytes(stated)) > limit => {
            bail!("it is cut short, or {}", too_large(limit))
        }
        _ => copy(
            limit,
            flate2::read::MultiGzDecoder::new(BufReader::new(file)),
        ),
    };
    unpacked.context("it is not a readable .gz")
}

fn sheet(mut workbook: Workbook, choice: &Selection) -> Result<Unpacked> {
    let names = workbook.filled_sheets()?;
    choose("sheet", &names, choice, |name| workbook.text_of(name))
}

fn is_named(path: &str, name: &str) -> bool {
    let base = path.rsplit('/').next().unwrap_or_default();
    path.eq_ignore_ascii_case(name) || base.eq_ignore_ascii_case(name)
}

/// The one that is named, the only one, or the only one that has what is looked for.
fn choose(
    kind: &str,
    names: &[String],
    choice: &Selection,
    mut text_of: impl FnMut(&str) -> Result<File>,
) -> Result<Unpacked> {
    ensure!(!names.is_empty(), "it is empty");
    let ask = || {
        let shown = names[..names.len().min(MOST_CANDIDATES)].join(", ");
        anyhow!("choose a {kind} with --sheet; it has: {shown}")
    };
    let is_candidate = |name: &&String| choice.name.is_none_or(|chosen| is_named(name, chosen));
    let candidates: Vec<&String> = names.iter().filter(is_candidate).collect();
    let unpacked = |name: &str, file| Unpacked {
        file,
        part: Some(format!("{kind} `{name}`")),
    };
    if let [only] = candidates[..] {
        return Ok(unpacked(only, text_of(only)?));
    }
    ensure!(candidates.len() <= MOST_CANDIDATES, ask());
    let mut found = None;
    for name in candidates {
        // One that cannot be read might have been the one.
        let file = text_of(name).with_context(ask)?;
        if (choice.is_wanted)(&file) {
            ensure!(found.is_none(), ask());
            found = Some(unpacked(name, file));
        }
    }
    found.ok_or_else(ask)
}
