//! LabVIEW's `.lvm`: header blocks, then rows whose first column is seconds since the block's date and time.

use super::quote;
use crate::import::number::unambiguous;
use crate::import::time;
use anyhow::{Context, Result};
use jiff::SignedDuration;
use std::collections::HashMap;
use std::io::Write;

/// Writes one CSV line for each line read. Each segment of the file has its own header block.
pub(crate) fn convert(
    lines: impl Iterator<Item = Result<String>>,
    out: &mut impl Write,
) -> Result<()> {
    let (mut delimiter, mut header) = (None, HashMap::<String, Vec<String>>::new());
    let (mut names, mut start, mut sample) = (Vec::<String>::new(), None, 0.0);
    for (index, line) in lines.enumerate() {
        let line = line?;
        let line = line.trim_end_matches('\r');
        delimiter = delimiter.or_else(|| line.chars().find(|c| ['\t', ','].contains(c)));
        let cells: Vec<&str> = line
            .split(delimiter.unwrap_or('\t'))
            .map(str::trim)
            .collect();
        let first = |key: &str| {
            header
                .get(key)
                .and_then(|values| values.iter().find(|value| !value.is_empty()))
                .map(|value| value.replace(',', "."))
        };
        let seconds = |key| first(key).and_then(|value| value.parse::<f64>().ok());
        let mut row = Vec::new();
        if cells[0] == "X_Value" {
            names = cells.iter().map(|name| (*name).to_owned()).collect();
            let stamp = first("Date")
                .zip(first("Time"))
                .and_then(|(date, clock)| time::parse(&format!("{date} {clock}")));
            // The block's time is that of its first sample, whose X is X0.
            let origin = seconds("X0").unwrap_or(0.0);
            start = stamp.and_then(|stamp| Some((stamp.wall_clock()?, origin)));
            sample = 0.0;
            let units = header.get("Y_Unit_Label");
            row.extend(names.iter().enumerate().map(|(column, name)| {
                match units.and_then(|units| units.get(column.checked_sub(1)?)) {
                    _ if name == "X_Value" => "time".to_owned(),
                    Some(unit) if !unit.is_empty() => format!("{name} [{unit}]"),
                    _ => name.clone(),
                }
            }));
        } else if cells[0].starts_with(|c: char| c.is_alphabetic() || c == '*' || c == '\u{feff}')
            && cells[0] != "NaN"
        {
            let values = cells[1..].iter().map(|cell| (*cell).to_owned());
            header.insert(cells[0].to_owned(), values.collect());
        } else if cells.iter().any(|cell| !cell.is_empty()) {
            let no_start = || {
                format!(
                    "line {}: the LabVIEW header has no Date and Time",
                    index + 1
                )
            };
            let (start, origin) = start.with_context(no_start)?;
            for (cell, name) in cells.iter().zip(&names) {
                let number = cell.replace(',', ".");
                let elapsed = number
                    .parse::<f64>()
                    .ok()
                    .map(|x| if x > 1e9 { f64::NAN } else { x - origin });
                let by_count = seconds("Delta_X").map(|step| step * sample);
                row.push(match elapsed.or(by_count) {
                    _ if name != "X_Value" => unambiguous(&number),
                    // An absolute X counts seconds from 1904, UTC.
                    Some(elapsed) if elapsed.is_nan() => number
                        .parse::<f64>()
                        .map_or(number, |x| format!("{:.6}", x - 2_082_844_800.0)),
                    elapsed => elapsed
                        .and_then(|elapsed| SignedDuration::try_from_secs_f64(elapsed).ok())
                        .and_then(|elapsed| start.checked_add(elapsed).ok())
                        .map_or(number, |time| time.to_string()),
                });
            }
            sample += 1.0;
        }
        let quoted: Vec<String> = row.iter().map(|cell| quote(cell)).collect();
        writeln!(out, "{}", quoted.join(","))?;
    }
    Ok(())
}
