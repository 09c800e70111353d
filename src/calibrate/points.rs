//! Reference points: a meter's conditions beside what a separator or a rig measured.

use crate::config::Config;
use crate::import::table::{ReadOptions, RequestedValue};
use crate::meter::channel::Sample;
use crate::meter::spec::MeterSpec;
use crate::physics::chain::{Chain, Solution};
use crate::physics::flags::{Fault, Finding, Flag};
use crate::physics::input::{Conditions, Input};
use crate::physics::liquid::Liquid;
use crate::physics::range::Quantity;
use crate::replay::columns::MeterColumns;
use crate::replay::flow_time::Means;
use crate::replay::meter::{MeterRow, ReplayPlan, ReplayedMeter};
use crate::units::Dimension;
use anyhow::{Result, ensure};
use std::path::Path;
use std::sync::Arc;

const MOST_POINTS: usize = 20_000;
pub(crate) const REFERENCES: [&str; 3] = [
    "reference_gas_mass_flow",
    "reference_liquid_mass_flow",
    "reference_lockhart_martinelli",
];
/// These need a unit, which may be a standard volume.
const GAS_REFERENCES: [&str; 2] = ["reference_gas_flow", "reference_gas_standard_flow"];
/// A reference X under this counts as dry gas.
const DRY: f64 = 0.001;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Point {
    pub at: Conditions,
    /// The reference gas flow, kg/s.
    pub gas: Option<f64>,
    /// The reference X.
    pub loading: Option<f64>,
}

impl Point {
    pub(crate) fn is_wet(&self) -> bool {
        self.loading.is_some_and(|loading| loading >= DRY)
    }

    /// The reference X, or else a solution's.
    pub(crate) fn loading_or_that_of(&self, solution: &Solution) -> f64 {
        let solved = solution.point[Quantity::LockhartMartinelli];
        self.loading.unwrap_or(solved)
    }

    /// Solves a chain from [`Chain::with_known_loading`] at the reference X.
    pub(crate) fn at_reference(&self, known: &Chain) -> Option<Solution> {
        known
            .solve(&self.at.with(Input::LockhartMartinelli, self.loading?))
            .ok()
    }
}

pub(crate) struct Points {
    pub all: Vec<Point>,
    pub notes: Vec<String>,
}

/// Whether a flag says that the row's inputs are not a true measurement.
fn marks_faulty_input(flag: Flag) -> bool {
    use Fault::{Frozen, Held, Saturated, Substituted};
    use Finding::*;
    match flag {
        Flag::Input(_, fault) => matches!(fault, Held | Substituted | Saturated | Frozen),
        Flag::Finding(LowFlowCutoff | DpNearZero | ReverseFlow | DpAbovePressure) => true,
        Flag::Finding(DpPplSwapped | DpRecoveredSwapped | PplRecoveredSwapped) => true,
        _ => false,
    }
}

/// Reads the rows that have a reference, or every row if `needs_reference` is false and the file has none.
pub(crate) fn read(
    path: &Path,
    spec: &Arc<MeterSpec>,
    config: &Config,
    options: &ReadOptions,
    needs_reference: bool,
) -> Result<Points> {
    let mut wanted = Vec::new();
    let mut columns = MeterColumns::new(spec, &mut wanted);
    let first = wanted.len();
    let dimensions = [Dimension::MassFlow, Dimension::MassFlow, Dimension::Ratio];
    let units = dimensions.map(|dimension| config.site.units.unit(dimension));
    wanted.extend(
        REFERENCES
            .iter()
            .zip(units)
            .map(|(name, unit)| RequestedValue {
                meter: spec.name.clone(),
                title: (*name).to_owned(),
                names: vec![(*name).to_owned()],
                unit: Some(unit),
                ..RequestedValue::default()
            }),
    );
    wanted[first].names.extend(GAS_REFERENCES.map(String::from));
    wanted[first].may_be_standard_flow = true;
    let table = config.open_export(path, &wanted, options)?;
    columns.fit_to(&table, Means::Flowing)?;
    let mut meter = ReplayedMeter::new(ReplayPlan::of_file(spec), &table, None);
    let is_standard = table.is_standard_flow(first);
    ensure!(
        table.has_unit(first)
            || table
                .name_of(first)
                .is_none_or(|name| name.contains("mass")),
        "the reference gas flow needs its unit, as in `reference_gas_flow [Sm3/h]`"
    );
    ensure!(
        !is_standard || spec.has_standard_flow(),
        "a reference in standard volume needs the meter's `gas` or `standard_density`"
    );
    let has_reference = (first..wanted.len()).any(|index| table.has(index));
    ensure!(
        has_reference || !needs_reference,
        "{} has no reference column: it needs {}",
        path.display(),
        REFERENCES.join(" or ")
    );

    let by_rate = Chain {
        liquid: Liquid::Known(Input::LiquidMassFlow).into(),
        ..spec.chain.with_known_loading()
    };
    let (mut all, mut left_out, mut last_cause) = (Vec::new(), 0, None);
    let mut notes = table.each_row(|row| {
        let mut samples = Vec::new();
        let flow_time = columns.read(row, &mut samples);
        let reading = meter.step(MeterRow {
            time: row.time(),
            samples: &samples,
            flow_time,
        });
        let reference = |index: usize| match row.sample(first + index) {
            Sample::Good(value) if row.is_fresh(first + index) && value >= 0.0 => {
                match index == 0 && is_standard {
                    true => Some(value * reading.conditions[Input::StandardDensity]),
                    false => Some(units[index].to_si(value, 0.0)),
                }
            }
            _ => None,
        };
        if has_reference && !(first..wanted.len()).any(|index| row.is_fresh(index)) {
            return Ok(());
        }
        let at = reading.conditions;
        let gas = reference(0).filter(|gas| *gas > 0.0);
        let liquid = reference(1);
        let loading = reference(2).or_else(|| match (liquid?, gas) {
            (0.0, _) => Some(0.0),
            (liquid, Some(gas)) => {
                let liquid_density = at.get(Input::LiquidDensity).unwrap_or(1e3);
                Some(liquid / gas * (at[Input::GasDensity] / liquid_density).sqrt())
            }
            (liquid, None) => {
                let solution = by_rate.solve(&at.with(Input::LiquidMassFlow, liquid));
                Some(solution.ok()?.point[Quantity::LockhartMartinelli])
            }
        });
        // A point that the configured chain cannot solve may suit another model, so only its inputs are judged.
        let measured = matches!(
            reading.cause,
            None | Some(Flag::Finding(
                Finding::NoSolution | Finding::WellTestMissing
            ))
        ) && !reading.flags.iter().any(marks_faulty_input);
        let unknown_liquid = loading.is_none() && (table.has(first + 1) || table.has(first + 2));
        if !measured || unknown_liquid || (has_reference && gas.or(loading).is_none()) {
            (left_out, last_cause) = (left_out + 1, reading.cause.or(last_cause));
        } else {
            all.push(Point { at, gas, loading });
        }
        ensure!(
            all.len() <= MOST_POINTS,
            "there are more than {MOST_POINTS} points; choose some with --where, or average them"
        );
        Ok(())
    })?;
    notes.insert(0, table.description.clone());
    let cause = last_cause
        .map(|cause| format!(", such as {cause}"))
        .unwrap_or_default();
    notes.extend((left_out > 0).then(|| {
        format!(
            "{left_out} rows were left out: no flow, no usable reference, or a faulty input{cause}"
        )
    }));
    ensure!(
        !all.is_empty(),
        "no row of {} can be used. {}",
        path.display(),
        notes.join("; ")
    );
    Ok(Points { all, notes })
}
