//! A laboratory's table of C against the Reynolds number, as a CSV file.

use std::path::Path;

/// The (Re, C) rows under the first header that names both columns.
pub(super) fn read(path: &Path) -> Result<Vec<(f64, f64)>, String> {
    let text = super::text::read(path).map_err(|error| format!("cannot read it: {error}"))?;
    let found = [b',', b';', b'\t']
        .into_iter()
        .find_map(|delimiter| read_with(&text, delimiter).transpose());
    found.unwrap_or_else(|| {
        Err(
            "it needs the columns `reynolds` and `discharge_coefficient` (or `Re` and `C`)"
                .to_owned(),
        )
    })
}

fn read_with(text: &str, delimiter: u8) -> Result<Option<Vec<(f64, f64)>>, String> {
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    let mut rows = reader.records().filter_map(Result::ok);
    let column = |row: &csv::StringRecord, names: &[&str]| {
        row.iter()
            .position(|cell| names.contains(&cell.trim().to_lowercase().replace(' ', "_").as_str()))
    };
    let header = |row| {
        column(&row, &["reynolds", "reynolds_number", "re"])
            .zip(column(&row, &["discharge_coefficient", "c", "cd"]))
    };
    let Some((reynolds, coefficient)) = rows.find_map(header) else {
        return Ok(None);
    };
    let mut points = Vec::new();
    for row in rows {
        let (reynolds, coefficient) = (
            row.get(reynolds).unwrap_or("").trim(),
            row.get(coefficient).unwrap_or("").trim(),
        );
        match (
            large_number(reynolds),
            coefficient.replace(',', ".").parse::<f64>().ok(),
        ) {
            (Some(reynolds), Some(coefficient)) => points.push((reynolds, coefficient)),
            (None, None) => {}
            _ => {
                return Err(format!(
                    "line {} has only one of the two numbers",
                    row.position().map_or(0, csv::Position::line)
                ));
            }
        }
    }
    Ok(Some(points))
}

/// A Reynolds number is large, so marks between groups of three digits are thousands separators.
fn large_number(cell: &str) -> Option<f64> {
    let mut groups = cell.split([',', '.', ' ', '\u{a0}', '\'']);
    let first = groups.next()?;
    let grouped = first.len() <= 3
        && groups.all(|group| group.len() == 3 && group.chars().all(|c| c.is_ascii_digit()));
    if grouped {
        cell.replace([',', '.', ' ', '\u{a0}', '\''], "")
    } else {
        cell.replace(',', ".")
    }
    .parse()
    .ok()
}
