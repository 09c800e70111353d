//! Writing results: whole files or none, and text that stays text in a spreadsheet.

use anyhow::{Context, Result, ensure};
use std::borrow::Cow;
use std::io::{BufWriter, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;

/// Fails if `target` is one of the inputs under any name. `-` stands for standard input.
pub(crate) fn protect(target: &Path, inputs: &[&Path]) -> Result<()> {
    let identity = |path: &Path| {
        let stdin = Path::new("/dev/stdin");
        let file = if path == "-" { stdin } else { path }.metadata().ok()?;
        Some((file.dev(), file.ino()))
    };
    let own = identity(target);
    let same = own.is_some() && inputs.iter().any(|input| identity(input) == own);
    ensure!(
        !same,
        "{} is an input, and is never overwritten; choose another name",
        target.display()
    );
    Ok(())
}

/// Writes to standard output, or to a file that appears only when it is whole.
pub(crate) fn write_to<T>(
    target: Option<&Path>,
    write: impl FnOnce(&mut (dyn Write + Send)) -> Result<T>,
) -> Result<T> {
    let buffered = |sink: &mut (dyn Write + Send)| {
        let mut sink = BufWriter::with_capacity(1 << 16, sink);
        let result = write(&mut sink)?;
        sink.flush()?;
        Ok(result)
    };
    let Some(target) = target.filter(|target| *target != "-") else {
        return buffered(&mut std::io::stdout());
    };
    let cannot = || format!("cannot write {}", target.display());
    let existing = target.metadata().ok();
    // A pipe or a device is written in place: renaming over it would destroy it.
    if existing.as_ref().is_some_and(|file| !file.is_file()) {
        let file = std::fs::File::options().write(true).open(target);
        return buffered(&mut file.with_context(cannot)?);
    }
    let target = target
        .canonicalize()
        .or_else(|_| std::path::absolute(target))?;
    let permissions = existing.map_or(PermissionsExt::from_mode(0o644), |file| file.permissions());
    let folder = target.parent().unwrap_or(Path::new("/"));
    let mut draft = tempfile::Builder::new()
        .prefix(".wetgas-draft")
        .permissions(permissions)
        .tempfile_in(folder)
        .with_context(cannot)?;
    let result = buffered(draft.as_file_mut())?;
    draft.as_file().sync_all().with_context(cannot)?;
    draft.persist(&target).with_context(cannot)?;
    // Not every file system can sync a folder, and the file itself is whole.
    let _ = std::fs::File::open(folder).and_then(|folder| folder.sync_all());
    Ok(result)
}

/// [`write_to`], for text that is already whole.
pub(crate) fn write_text(target: &Path, text: &str) -> Result<()> {
    write_to(Some(target), |out| Ok(out.write_all(text.as_bytes())?))
}

/// A CSV cell. Text that a spreadsheet would run as a formula gets a leading apostrophe.
pub(crate) fn text_cell(text: &str) -> Cow<'_, str> {
    let formula = text
        .trim_start_matches(' ')
        .starts_with(['=', '+', '-', '@', '\t', '\r', '\n'])
        && text.parse::<f64>().is_err();
    let text: Cow<str> = if formula {
        format!("'{text}").into()
    } else {
        text.into()
    };
    if text.contains([',', '"', '\n', '\r', ';', '\t']) {
        format!("\"{}\"", text.replace('"', "\"\"")).into()
    } else {
        text
    }
}

/// Columns padded for a terminal.
pub(crate) fn aligned(rows: &[Vec<String>]) -> String {
    let columns = rows.iter().map(Vec::len).max().unwrap_or(0);
    let width = |column: usize| {
        rows.iter()
            .filter(|row| column + 1 < row.len())
            .map(|row| row[column].chars().count())
            .max()
            .unwrap_or(0)
    };
    let widths: Vec<usize> = (0..columns).map(width).collect();
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&widths);
        let line = String::from_iter(cells.map(|(cell, width)| format!("{cell:width$}  ")));
        format!("{}\n", line.trim_end())
    };
    rows.iter().map(line).collect()
}

/// A row for [`aligned`], from anything that prints.
macro_rules! row {
    ($($cell:expr),* $(,)?) => { vec![$($cell.to_string()),*] };
}
pub(crate) use row;
