//! A file of separator tests.

use super::{Phase, Submission, TypedRates, rate_in, uncertainty_in};
use crate::config::Config;
use crate::import::sheet::{Sheet, SheetOptions, SheetRow};
use crate::meter::learning::SeparatorTest;
use crate::meter::spec::{Basis, MeterSpec};
use crate::units::advice;
use anyhow::{Context, Result, bail, ensure};
use std::collections::{BTreeSet, HashMap};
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
    /// Named in the file, and not in the config.
    pub unknown_meters: BTreeSet<String>,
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
            unknown_meters: BTreeSet::new(),
            unused_columns: unused.map(|(_, heading)| heading.to_owned()).collect(),
        };

        let by_name: HashMap<&str, &Arc<MeterSpec>> = config
            .meters
            .iter()
            .map(|meter| (meter.name.as_str(), meter))
            .collect();
        let sole = only.or(config.meters.first().filter(|_| config.meters.len() == 1));
        for row in &sheet.rows {
            let is_sum = ["total", "totals", "sum", "average", "mean"]
                .contains(&row.text(0).to_lowercase().as_str());
            if is_sum && row.text(columns.end).is_empty() {
                continue;
            }
            let label = format!("line {}", row.line);
            let meter = match columns.meter.map(|column| row.text(column)) {
                None => sole.context("it has no `meter` column, and the config has several meters; choose one with --meter")?,
                Some("") => bail!("{label} names no meter"),
                Some(name) if only.is_some_and(|only| only.name != name) => continue,
                Some(name) => {
                    let Some(meter) = by_name.get(name) else {
                        file.unknown_meters.insert(name.to_owned());
                        continue;
                    };
                    meter
                }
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
        if file.submissions.is_empty() {
            file.require_known_meters(config)?;
            ensure!(sheet.rows.is_empty(), "none of its rows names the meter");
        }
        Ok(file)
    }

    pub(crate) fn require_known_meters(&self, config: &Config) -> Result<()> {
        let Some(unknown) = self.unknown_meters.first() else {
            return Ok(());
        };
        let advice = advice(
            unknown,
            config.meters.iter().map(|meter| meter.name.as_str()),
        );
        bail!(
            "the config has no meter `{unknown}`; {advice} (with --meter, only one meter's rows are read)"
        )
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
        if let Some(first) = self.unknown_meters.first() {
            notes.push(format!(
                "the tests of {} meters that the config lacks are not used, such as `{first}`",
                self.unknown_meters.len()
            ));
        }
        notes
    }
}
