//! Fills in the fluid properties that are not inputs.

use super::channel::{Channel, Feed};
use super::spec::MeterSpec;
use crate::physics::analysis::{Analysis, PARTS};
use crate::physics::flags::{Finding, Flags};
use crate::physics::flash::condensed_share;
use crate::physics::gas::{Composition, GAS_CONSTANT, GasModel, GasState, lee_gonzalez_eakin};
use crate::physics::heating::{HeatingValue, from_heat_at_25, heating_value};
use crate::physics::input::{Conditions, Input, Input::*};
use crate::physics::liquid::mixed_density;
use crate::physics::uncertainty::{Tolerances, covering};

/// Assumed for an equation of state with its composition.
const REAL_GAS_TOLERANCE: f64 = 0.003;
/// Assumed for each Pa when Z is taken as 1: natural gas departs by about 0.25 % a bar.
const IDEAL_GAS_TOLERANCE: f64 = 0.0025e-5;

/// Wet gas is at its dew point by nature, so this share of the mass may condense.
const MOST_CONDENSED: f64 = 0.02;

/// The last results of the equation of state, which is the costliest step.
#[derive(Clone, Debug, Default)]
pub(super) struct GasCache {
    analysis: Analysis,
    standard_density: Option<f64>,
    heating_value: Option<HeatingValue>,
    state: Option<(f64, f64, GasState)>,
    /// The latest first. Noise moves a meter to and fro between neighbouring cells.
    checks: [Option<GasCheck>; 4],
}

/// Pressure in steps of 2 % and temperature in steps of 0.5 K, within which the slow checks are not repeated.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Cell {
    pressure: i16,
    temperature: i16,
}

#[derive(Clone, Copy, Debug)]
struct GasCheck {
    cell: Cell,
    condenses: bool,
    /// Between the model's density and GERG-2008's, as a fraction.
    difference: f32,
    /// GERG-2008's, for a model that has none.
    isentropic_exponent: f32,
}

impl GasCheck {
    /// At the cell's middle, so that the result does not depend on where a meter entered it.
    fn new(model: GasModel, composition: &Composition, cell: Cell) -> GasCheck {
        let pressure = (f64::from(cell.pressure) / 50.0).exp();
        let temperature = f64::from(cell.temperature) / 2.0;
        let state = |model: GasModel| model.state(composition, pressure, temperature).ok();
        let gerg = (model != GasModel::Gerg2008).then(|| state(GasModel::Gerg2008));
        let gerg = gerg.flatten();
        let difference = gerg.and_then(|gerg| Some(state(model)?.density / gerg.density - 1.0));
        // AGA8 GROSS does not know the heavy ends, which decide the dew point.
        let is_analysed = !matches!(model, GasModel::Gross(_));
        let exponent = gerg.and_then(|gerg| gerg.isentropic_exponent);
        GasCheck {
            cell,
            condenses: is_analysed
                && condensed_share(composition, pressure, temperature) > MOST_CONDENSED,
            difference: difference.unwrap_or(0.0).abs() as f32,
            isentropic_exponent: exponent.unwrap_or(f64::NAN) as f32,
        }
    }
}

fn heating_value_of(spec: &MeterSpec, analysis: &Analysis) -> Option<HeatingValue> {
    let reference = spec.basis.heating_reference();
    let Some(GasModel::Gross(gas)) = spec.gas else {
        return Some(heating_value(&analysis.fractions(), &reference));
    };
    let by_mass = gas.molar_heat() / gas.molar_mass();
    Some(from_heat_at_25(
        by_mass,
        constant_standard_density(spec)?,
        &reference,
    ))
}

/// The density at base conditions, if no tag has a say in it.
pub(crate) fn constant_standard_density(spec: &MeterSpec) -> Option<f64> {
    let constant = |channel: &Channel| match channel.feed {
        Feed::Constant(value) => Some(value),
        Feed::Tag(_) => None,
    };
    let of = |input| {
        spec.channels
            .iter()
            .filter(move |channel| channel.input == input)
    };
    if let Some(given) = of(StandardDensity).next().and_then(constant) {
        return Some(given);
    }
    let mut amounts = [0.0; PARTS];
    for channel in of(Input::Composition) {
        amounts[usize::from(channel.part?)] = constant(channel)?;
    }
    let analysis = spec.analysis.analysis(&amounts).unwrap_or_default();
    let (pressure, temperature) = (spec.basis.base_pressure, spec.basis.base_temperature);
    let density = spec
        .gas?
        .standard_density(&analysis.composition, pressure, temperature);
    density.ok()
}

impl GasCache {
    fn check(&mut self, model: GasModel, pressure: f64, temperature: f64) -> GasCheck {
        let cell = Cell {
            pressure: (50.0 * pressure.ln()).round() as i16,
            temperature: (2.0 * temperature).round() as i16,
        };
        if let Some(known) = self
            .checks
            .iter()
            .flatten()
            .find(|check| check.cell == cell)
        {
            return *known;
        }
        self.checks.rotate_right(1);
        *self.checks[0].insert(GasCheck::new(model, &self.analysis.composition, cell))
    }

    /// The input's if there is one, and else that of the composition that was last completed.
    pub(super) fn heating_value(&self, at: &Conditions) -> Option<HeatingValue> {
        let given = at.get(Input::HeatingValue).map(|by_volume| HeatingValue {
            by_volume,
            by_mass: by_volume / at[StandardDensity],
        });
        given.or(self.heating_value)
    }

    /// `amounts` is `None` when the meter does not use a composition.
    pub(super) fn complete(
        &mut self,
        spec: &MeterSpec,
        amounts: Option<[f64; PARTS]>,
        at: &mut Conditions,
        tolerances: &mut Tolerances,
        flags: &mut Flags,
    ) -> Result<(), Finding> {
        if at.get(LiquidDensity).is_none() {
            at[LiquidDensity] = mixed_density(
                at[WaterDensity],
                at[CondensateDensity],
                at[WaterLiquidRatio],
            );
        }
        if spec.gas.is_none() && at.get(GasViscosity).is_none() {
            // With only a density to go on, the ideal-gas molar mass is near enough for a Reynolds number.
            let molar_mass =
                (at[GasDensity] * GAS_CONSTANT * at[Temperature] / at[Pressure]).clamp(0.016, 0.05);
            at[GasViscosity] = lee_gonzalez_eakin(molar_mass, at[GasDensity], at[Temperature]);
        }
        let analysis = match (spec.gas, amounts) {
            (Some(GasModel::Ideal { .. }), _) => Analysis::default(),
            (Some(GasModel::Gross(gas)), _) => Analysis::from_gross(&gas)?,
            (Some(_), Some(amounts)) => spec.analysis.analysis(&amounts)?,
            _ => return Ok(()),
        };
        let Some(model) = spec.gas else { return Ok(()) };
        if analysis != self.analysis {
            *self = GasCache {
                analysis,
                heating_value: heating_value_of(spec, &analysis),
                ..GasCache::default()
            };
        }
        let composition = analysis.composition;
        if at.get(StandardDensity).is_none() {
            let compute = || {
                model.standard_density(
                    &composition,
                    spec.basis.base_pressure,
                    spec.basis.base_temperature,
                )
            };
            at[StandardDensity] = *self
                .standard_density
                .insert(self.standard_density.map_or_else(compute, Ok)?);
        }
        let lacking = [GasDensity, IsentropicExponent, GasViscosity]
            .into_iter()
            .any(|input| at.get(input).is_none());
        let (pressure, Some(temperature), true) = (at[Pressure], at.get(Temperature), lacking)
        else {
            return Ok(());
        };
        let state = match self.state {
            Some((p, t, state)) if (p, t) == (pressure, temperature) => state,
            _ => model.state(&composition, pressure, temperature)?,
        };
        self.state = Some((pressure, temperature, state));
        flags.raise_if(
            !model.covers(&state, pressure, temperature),
            Finding::GasOutOfRange,
        );

        if at.get(GasDensity).is_none() {
            at[GasDensity] = state.density;
            tolerances.density_slopes = (state.pressure_slope, state.temperature_slope);
            tolerances.gas_density = spec.gas_model_tolerance.unwrap_or(match model {
                GasModel::Ideal {
                    compressibility: 1.0,
                    ..
                } => (IDEAL_GAS_TOLERANCE * pressure).min(0.25),
                GasModel::Ideal { .. } => 0.01,
                GasModel::Gross(gas) => gas.tolerance(pressure),
                _ => REAL_GAS_TOLERANCE,
            });
            if !matches!(model, GasModel::Ideal { .. }) {
                let check = self.check(model, pressure, temperature);
                flags.raise_if(check.condenses, Finding::BelowDewPoint);
                let against_gerg = covering(check.difference.into(), REAL_GAS_TOLERANCE);
                tolerances.gas_density = tolerances.gas_density.max(against_gerg);
            }
        }
        if at.get(IsentropicExponent).is_none() {
            at[IsentropicExponent] = match model {
                GasModel::Gross(_) => self
                    .check(model, pressure, temperature)
                    .isentropic_exponent
                    .into(),
                _ => state.isentropic_exponent.unwrap_or(f64::NAN),
            };
        }
        if at.get(GasViscosity).is_none() {
            at[GasViscosity] = lee_gonzalez_eakin(state.molar_mass, at[GasDensity], temperature);
        }
        Ok(())
    }
}
