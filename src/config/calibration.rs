//! A laboratory's table of C against the Reynolds number.

use crate::import::header::heading::is_summary;
use crate::import::number::{self, Number};
use crate::import::sheet::{Sheet, SheetOptions, SheetRow};
use anyhow::{Context, Result, bail};
use jiff::tz::TimeZone;
use std::path::Path;

#[rustfmt::skip]
const REYNOLDS: &[&str] = &[
    "reynolds", "reynolds_number", "re", "re_d", "pipe_reynolds_number", "reynolds_no", "reynolds_no.",
];
#[rustfmt::skip]
const COEFFICIENT: &[&str] = &[
    "discharge_coefficient", "c", "cd", "coefficient_of_discharge",
];

/// What a heading's `[-]` or `[×10⁶]` multiplies its numbers by.
fn multiplier(label: &str) -> Result<f64> {
    let plain = label
        .replace(['x', 'X', '×', '*', '^', ' '], "")
        .replace('⁶', "6")
        .replace('⁵', "5")
        .replace('³', "3");
    Ok(match plain.to_lowercase().as_str() {
        "" | "-" | "–" | "1" | "dimensionless" | "d" | "pipe" => 1.0,
        "103" | "1e3" | "1000" | "thousands" => 1e3,
        "105" | "1e5" => 1e5,
        "106" | "1e6" | "millions" => 1e6,
        _ => bail!("`{label}` is no unit of a plain number; write the numbers out in full"),
    })
}

/// One column's numbers.
struct Numbers {
    column: usize,
    multiplier: f64,
    /// They are so large that a mark before three digits divides thousands.
    are_large: bool,
}

impl Numbers {
    fn find(sheet: &Sheet, names: &[&str]) -> Result<Numbers> {
        let needs = "it needs the columns `reynolds` and `discharge_coefficient` (or `Re` and `C`)";
        let column = sheet.column(names)?.context(needs)?;
        let multiplier = multiplier(sheet.unit(column))?;
        Ok(Numbers {
            column,
            multiplier,
            are_large: names == REYNOLDS && multiplier == 1.0,
        })
    }

    fn of(&self, row: &SheetRow) -> Option<f64> {
        let number = match number::parse(row.text(self.column).as_bytes())? {
            Number::Clear(value, _) => value,
            Number::Ambiguous { as_thousands, .. } if self.are_large => as_thousands,
            Number::Ambiguous { as_decimal, .. } => as_decimal,
        };
        Some(number * self.multiplier)
    }
}

/// The (Re, C) of each point. A row of averages is none.
pub(crate) fn read(path: &Path) -> Result<Vec<(f64, f64)>> {
    let names = [REYNOLDS, COEFFICIENT].concat();
    let sheet = Sheet::open(path, &names, &SheetOptions::default(), &TimeZone::UTC)
        .context("cannot read it")?;
    let reynolds = Numbers::find(&sheet, REYNOLDS)?;
    let coefficient = Numbers::find(&sheet, COEFFICIENT)?;
    let mut points = Vec::new();
    for row in sheet.rows.iter().filter(|row| !is_summary(row.label())) {
        match (reynolds.of(row), coefficient.of(row)) {
            (Some(reynolds), Some(coefficient)) => points.push((reynolds, coefficient)),
            (None, None) => {}
            _ => bail!("line {} has only one of the two numbers", row.line),
        }
    }
    Ok(points)
}
