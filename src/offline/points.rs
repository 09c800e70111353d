//! Reference points: a meter's conditions beside what a separator or a rig measured.

use super::flow_time::Means;
use super::player::Player;
use super::table::{ReadOptions, Table, Wanted};
use crate::config::Config;
use crate::meter::channel::Sample;
use crate::meter::spec::MeterSpec;
use crate::physics::chain::{Chain, Solution};
use crate::physics::flags::{Fault, Finding, Flag};
use crate::physics::input::{Conditions, Input};
use crate::physics::liquid::Liquid;
use crate::physics::range::Quantity;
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
fn spoils(flag: Flag) -> bool {
    use Finding::*;
    matches!(
        flag,
        Flag::Input(
            _,
            Fault::Held | Fault::Substituted | Fault::Saturated | Fault::Frozen
        )
    ) || matches!(
        flag,
        Flag::Finding(
            LowFlowCutoff
                | DpNearZero
                | ReverseFlow
                | DpAbovePressure
                | DpPplSwapped
                | DpRecoveredSwapped
                | PplRecoveredSwapped
        )
    )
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
    let mut player = Player::new(spec, &mut wanted);
    let first = wanted.len();
    let dimensions = [Dimension::MassFlow, Dimension::MassFlow, Dimension::Ratio];
    let units = dimensions.map(|dimension| config.site.units.unit(dimension));
    wanted.extend(REFERENCES.iter().zip(units).map(|(name, unit)| Wanted {
        meter: spec.name.clone(),
        title: (*name).to_owned(),
        names: vec![(*name).to_owned()],
        unit: Some(unit),
        ..Wanted::default()
    }));
    wanted[first].names.extend(GAS_REFERENCES.map(String::from));
    wanted[first].may_be_standard_flow = true;
    let table = Table::open(path, &wanted, config, options)?;
    player.fit_to(&table, Means::Flowing)?;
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
        let reading = player
            .play(
                row.time(),
                &(0..first)
                    .map(|index| row.sample(index))
                    .collect::<Vec<_>>(),
            )
            .reading;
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
        let (at, gas, liquid) = (
            reading.conditions,
            reference(0).filter(|gas| *gas > 0.0),
            reference(1),
        );
        let loading = reference(2).or_else(|| match (liquid?, gas) {
            (0.0, _) => Some(0.0),
            (liquid, Some(gas)) => Some(
                liquid / gas
                    * (at[Input::GasDensity] / at.get(Input::LiquidDensity).unwrap_or(1e3)).sqrt(),
            ),
            (liquid, None) => Some(
                by_rate
                    .solve(&at.with(Input::LiquidMassFlow, liquid))
                    .ok()?
                    .point[Quantity::LockhartMartinelli],
            ),
        });
        // A point that the configured chain cannot solve may suit another model, so only its inputs are judged.
        let measured = matches!(
            reading.cause,
            None | Some(Flag::Finding(
                Finding::NoSolution | Finding::WellTestMissing
            ))
        ) && !reading.flags.iter().any(spoils);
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
    notes.insert(0, table.account.clone());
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
