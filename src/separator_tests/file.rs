//! A file of separator tests.

use super::{Phase, Submission, TypedRates, rate_in, uncertainty_in};
use crate::config::Config;
use crate::config::row_meters::{RowMeters, UnknownMeters};
use crate::import::sheet::{Sheet, SheetOptions, SheetRow};
use crate::meter::learning::SeparatorTest;
use crate::meter::spec::{Basis, MeterSpec};
use anyhow::{Context, Result, ensure};
use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

// Each column's name, and then its other names.
const START: &[&str] = &["start", "start_time", "test_start", "from"];
const END: &[&str] = &["end", "end_time", "test_end", "to"];
const GAS: &[&str] = &["gas_flow", "gas_rate"];
const LIQUID: &[&str] = &["liquid_flow", "liquid_rate"];
const CONDENSATE: &[&str] = &["condensate_flow", "condensate_rate", "oil_flow", "oil_rate"];
const WATER: &[&str] = &["water_flow", "water_rate"];
const GAS_UNCERTAINTY: &[&str] = &["gas_uncertainty"];
const LIQUID_UNCERTAINTY: &[&str] = &["liquid_uncertainty"];
const METER: &[&str] = &["meter", "meter_name"];
const WELL: &[&str] = &["well", "well_name"];

pub(crate) struct TestsFile {
    pub submissions: Vec<Submission>,
    pub unknown_meters: UnknownMeters,
    pub unused_columns: Vec<String>,
}

struct Columns {
    start: usize,
    end: usize,
    gas: usize,
    liquid: Option<usize>,
    condensate: Option<usize>,
    water: Option<usize>,
    gas_uncertainty: Option<usize>,
    liquid_uncertainty: Option<usize>,
    meter: Option<usize>,
}

impl Columns {
    fn find(sheet: &Sheet, config: &Config) -> Result<Columns> {
        // One well's name, which is no meter's, is only a label.
        let tells_whose = |column: &usize| {
            let names: BTreeSet<&str> = sheet.rows.iter().map(|row| row.text(*column)).collect();
            names.len() > 1
                || config
                    .meters
                    .iter()
                    .any(|meter| names.contains(meter.name.as_str()))
        };
        let columns = Columns {
            start: sheet.require(START)?,
            end: sheet.require(END)?,
            gas: sheet.require(GAS)?,
            liquid: sheet.column(LIQUID)?,
            condensate: sheet.column(CONDENSATE)?,
            water: sheet.column(WATER)?,
            gas_uncertainty: sheet.column(GAS_UNCERTAINTY)?,
            liquid_uncertainty: sheet.column(LIQUID_UNCERTAINTY)?,
            meter: sheet
                .column(METER)?
                .or(sheet.column(WELL)?.filter(tells_whose)),
        };
        if columns.condensate.is_none() && columns.water.is_none() {
            sheet.require(LIQUID)?;
        }
        Ok(columns)
    }

    fn numbers(&self) -> Vec<usize> {
        let numbers = [
            Some(self.gas),
            self.liquid,
            self.condensate,
            self.water,
            self.gas_uncertainty,
            self.liquid_uncertainty,
        ];
        numbers.into_iter().flatten().collect()
    }

    fn test(&self, sheet: &Sheet, row: &SheetRow, basis: &Basis) -> Result<SeparatorTest> {
        let measure =
            |column: Option<usize>| column.map_or(Ok(None), |column| sheet.measure(row, column));
        let rate = |names: &[&str], column, phase| {
            let rate = || {
                measure(column)?
                    .map(|cell| rate_in(cell.number, cell.unit, phase, basis))
                    .transpose()
            };
            rate().with_context(|| format!("`{}`", names[0]))
        };
        let uncertainty = |names: &[&str], column, usual| {
            let fraction = || {
                measure(column)?.map_or(Ok(usual), |cell| uncertainty_in(cell.number, cell.unit))
            };
            fraction().with_context(|| format!("`{}`", names[0]))
        };
        let liquids = TypedRates {
            liquid: rate(LIQUID, self.liquid, Phase::Liquid)?,
            condensate: rate(CONDENSATE, self.condensate, Phase::Liquid)?,
            water: rate(WATER, self.water, Phase::Liquid)?,
        };
        Ok(SeparatorTest {
            start: sheet.time(row, self.start).context("`start`")?.into(),
            end: sheet.time(row, self.end).context("`end`")?.into(),
            gas: rate(GAS, Some(self.gas), Phase::Gas)?.context("`gas_flow` is empty")?,
            liquid: liquids.liquids()?,
            gas_uncertainty: uncertainty(
                GAS_UNCERTAINTY,
                self.gas_uncertainty,
                SeparatorTest::GAS_UNCERTAINTY,
            )?,
            liquid_uncertainty: uncertainty(
                LIQUID_UNCERTAINTY,
                self.liquid_uncertainty,
                SeparatorTest::LIQUID_UNCERTAINTY,
            )?,
        })
    }
}

impl TestsFile {
    /// With `only`, other meters' rows are passed over.
    pub(crate) fn read(
        path: &Path,
        config: &Config,
        only: Option<&Arc<MeterSpec>>,
        options: &SheetOptions,
    ) -> Result<TestsFile> {
        let names = [START, END, GAS, LIQUID, CONDENSATE, WATER, METER].concat();
        let read = || {
            TestsFile::of(
                Sheet::open(path, &names, options, &config.site.calendar.zone)?,
                config,
                only,
            )
        };
        read().with_context(|| format!("cannot read the tests in {}", path.display()))
    }

    fn of(mut sheet: Sheet, config: &Config, only: Option<&Arc<MeterSpec>>) -> Result<TestsFile> {
        let columns = Columns::find(&sheet, config)?;
        // A meter's name such as `Low Pad` makes its row look like one that describes the columns.
        sheet.take_in_rows_above(|row| row.has_time(columns.start));
        let times = [columns.start, columns.end];
        sheet.detect_conventions(&columns.numbers(), &times);
        let used = [&columns.numbers()[..], &times, columns.meter.as_slice()].concat();
        let unused = sheet
            .headings()
            .enumerate()
            .filter(|(column, heading)| !used.contains(column) && !heading.is_empty());
        let mut file = TestsFile {
            submissions: Vec::new(),
            unknown_meters: UnknownMeters::default(),
            unused_columns: unused.map(|(_, heading)| heading.to_owned()).collect(),
        };

        let mut meters = RowMeters::new(config, only);
        for row in &sheet.rows {
            let is_sum = ["total", "totals", "sum", "average", "mean"]
                .contains(&row.text(0).to_lowercase().as_str());
            if is_sum && row.text(columns.end).is_empty() {
                continue;
            }
            let label = format!("line {}", row.line);
            let cell = columns.meter.map(|column| row.text(column));
            let Some(meter) = meters.find(cell, &label)? else {
                continue;
            };
            let test = columns
                .test(&sheet, row, &config.site.basis)
                .context(label.clone())?;
            file.submissions.push(Submission {
                meter: meter.clone(),
                test,
                label,
            });
        }
        file.unknown_meters = meters.unknown;
        if file.submissions.is_empty() {
            file.unknown_meters.require_none(config)?;
            ensure!(sheet.rows.is_empty(), "none of its rows names the meter");
        }
        Ok(file)
    }

    /// What was not read.
    pub(crate) fn notes(&self) -> Vec<String> {
        let mut notes = Vec::new();
        if !self.unused_columns.is_empty() {
            notes.push(format!(
                "these columns of the tests are not used: {}",
                self.unused_columns.join(", ")
            ));
        }
        if let Some(first) = self.unknown_meters.0.first() {
            notes.push(format!(
                "the tests of {} meters that the config lacks are not used, such as `{first}`",
                self.unknown_meters.0.len()
            ));
        }
        notes
    }
}
