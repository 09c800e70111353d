//! Gas properties from an equation of state.

use super::flags::Finding;
use super::gross::GrossGas;
use aga8::{detail::Detail, gerg2008::Gerg2008};
use std::cell::RefCell;

/// J/(mol·K), exact in the SI.
pub const GAS_CONSTANT: f64 = 8.314_462_618_153_24;

/// The components that AGA8 knows, in its order.
#[rustfmt::skip]
pub const COMPONENTS: [&str; 21] = [
    "methane", "nitrogen", "carbon_dioxide", "ethane", "propane", "isobutane", "n_butane", "isopentane", "n_pentane",
    "hexane", "heptane", "octane", "nonane", "decane", "hydrogen", "oxygen", "carbon_monoxide", "water",
    "hydrogen_sulfide", "helium", "argon",
];

/// Whether the sum of an analysis is within 2 % of a whole.
pub(super) fn sums_to(sum: f64, whole: f64) -> bool {
    (sum / whole - 1.0).abs() <= 0.020_000_001
}

/// Mole fractions that add up to 1, in the order of [`COMPONENTS`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Composition([f64; 21]);

impl Composition {
    /// Normalises amounts that add up to 1 or 100, within 2 %.
    pub fn normalised(amounts: [f64; 21]) -> Result<Composition, Finding> {
        let sum: f64 = amounts.iter().sum();
        let about = |whole: f64| sums_to(sum, whole);
        if amounts.iter().all(|amount| *amount >= 0.0) && (about(1.0) || about(100.0)) {
            Ok(Composition(amounts.map(|amount| amount / sum)))
        } else {
            Err(Finding::CompositionSum)
        }
    }

    pub(crate) fn fractions(&self) -> [f64; 21] {
        self.0
    }

#[rustfmt::skip]
    fn aga8_composition(&self) -> aga8::composition::Composition {
        let [methane, nitrogen, carbon_dioxide, ethane, propane, isobutane, n_butane, isopentane, n_pentane, hexane,
            heptane, octane, nonane, decane, hydrogen, oxygen, carbon_monoxide, water, hydrogen_sulfide, helium, argon] = self.0;
        aga8::composition::Composition {
            methane, nitrogen, carbon_dioxide, ethane, propane, isobutane, n_butane, isopentane, n_pentane, hexane,
            heptane, octane, nonane, decane, hydrogen, oxygen, carbon_monoxide, water, hydrogen_sulfide, helium, argon,
        }
    }
}

/// An equation of state.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum GasModel {
    /// The molar mass is in kg/mol. The compressibility Z holds at line conditions; at base conditions it is 1.
    Ideal {
        /// kg/mol.
        molar_mass: f64,
        /// Z.
        compressibility: f64,
    },
    /// AGA8 DETAIL.
    Detail,
    /// GERG-2008.
    Gerg2008,
    /// AGA8 GROSS, method 2.
    Gross(GrossGas),
}

/// A gas at one pressure and temperature.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct GasState {
    /// kg/m³.
    pub density: f64,
    /// kg/mol.
    pub molar_mass: f64,
    /// Z.
    pub compressibility: f64,
    /// The ideal model and AGA8 GROSS give none.
    pub isentropic_exponent: Option<f64>,
    /// ∂ln ρ/∂ln p.
    pub pressure_slope: f64,
    /// ∂ln ρ/∂ln T.
    pub temperature_slope: f64,
}

// DETAIL takes 80 kB and is slow to set up, so meters share one solver for each thread.
thread_local! {
    static GERG: RefCell<(Box<Gerg2008>, Composition)> = RefCell::new((Box::new(Gerg2008::new()), Composition::default()));
    static DETAIL: RefCell<(Box<Detail>, Composition)> = RefCell::new((Box::new(Detail::new()), Composition::default()));
}

/// The two solvers have the same fields and no common trait.
macro_rules! state_from {
    ($shared:ident, $composition:ident, $pressure:ident, $temperature:ident, |$solver:ident| $density:expr) => {
        $shared.with_borrow_mut(|($solver, loaded)| {
            if loaded != $composition {
                $solver
                    .set_composition(&$composition.aga8_composition())
                    .ok()?;
                *loaded = *$composition;
            }
            ($solver.p, $solver.t, $solver.d) = ($pressure / 1e3, $temperature, 0.0);
            $density.ok()?;
            $solver.properties();
            let stiffness = $solver.d * $solver.dp_dd;
            (stiffness > 0.0 && $solver.cv > 0.0).then(|| GasState {
                density: $solver.d * $solver.mm,
                molar_mass: $solver.mm / 1e3,
                compressibility: $solver.z,
                isentropic_exponent: Some($solver.kappa),
                pressure_slope: $solver.p / stiffness,
                temperature_slope: -$solver.t * $solver.dp_dt / stiffness,
            })
        })
    };
}

fn gross_state(gas: &GrossGas, pressure: f64, temperature: f64) -> Option<GasState> {
    const STEP: f64 = 1e-4;
    let solved = gas.solve(pressure, temperature)?;
    let warmer = gas.solve(pressure, temperature * (1.0 + STEP))?;
    Some(GasState {
        density: solved.molar_density * gas.molar_mass() * 1e3,
        molar_mass: gas.molar_mass(),
        compressibility: solved.compressibility,
        isentropic_exponent: None,
        pressure_slope: solved.pressure_slope,
        temperature_slope: (warmer.molar_density / solved.molar_density - 1.0) / STEP,
    })
}

impl GasModel {
    /// As the config writes it.
    pub fn name(&self) -> &'static str {
        match self {
            GasModel::Ideal { .. } => "ideal",
            GasModel::Detail => "aga8-detail",
            GasModel::Gerg2008 => "gerg-2008",
            GasModel::Gross(_) => "aga8-gross",
        }
    }

    /// The state at a pressure and temperature. The ideal model and AGA8 GROSS ignore the composition.
    pub fn state(
        &self,
        composition: &Composition,
        pressure: f64,
        temperature: f64,
    ) -> Result<GasState, Finding> {
        let state = match *self {
            _ if !(pressure > 0.0
                && pressure.is_finite()
                && temperature > 0.0
                && temperature.is_finite()) =>
            {
                None
            }
            GasModel::Ideal {
                molar_mass,
                compressibility,
            } => Some(GasState {
                density: pressure * molar_mass / (compressibility * GAS_CONSTANT * temperature),
                molar_mass,
                compressibility,
                isentropic_exponent: None,
                pressure_slope: 1.0,
                temperature_slope: -1.0,
            }),
            GasModel::Gross(gas) => gross_state(&gas, pressure, temperature),
            GasModel::Detail => {
                state_from!(DETAIL, composition, pressure, temperature, |solver| solver
                    .density())
            }
            GasModel::Gerg2008 => {
                state_from!(GERG, composition, pressure, temperature, |solver| solver
                    .density(0))
            }
        };
        state
            .filter(|state| state.density.is_finite() && state.density > 0.0)
            .ok_or(Finding::GasModelFailed)
    }

    /// The density at base conditions.
    pub fn standard_density(
        &self,
        composition: &Composition,
        pressure: f64,
        temperature: f64,
    ) -> Result<f64, Finding> {
        let model = match *self {
            GasModel::Ideal { molar_mass, .. } => GasModel::Ideal {
                molar_mass,
                compressibility: 1.0,
            },
            real => real,
        };
        Ok(model.state(composition, pressure, temperature)?.density)
    }

    /// GERG-2008's normal range is 90 to 450 K and up to 35 MPa, and DETAIL is held to the same.
    /// Neither finds the dew point, so a liquid-like root (Z under 0.3) also counts as outside.
    pub fn covers(&self, state: &GasState, pressure: f64, temperature: f64) -> bool {
        match self {
            GasModel::Ideal { .. } => true,
            GasModel::Gross(gas) => gas.covers(pressure, temperature),
            GasModel::Detail | GasModel::Gerg2008 => {
                (90.0..=450.0).contains(&temperature)
                    && pressure <= 35e6
                    && state.compressibility >= 0.3
            }
        }
    }
}

/// The viscosity of natural gas in Pa·s, after Lee, Gonzalez and Eakin (1966, SPE-1340).
/// They fitted 100 to 8000 psia and 100 to 340 °F. It reaches the flow only through the Reynolds number.
pub fn lee_gonzalez_eakin(molar_mass: f64, density: f64, temperature: f64) -> f64 {
    let (grams, rankine) = (molar_mass * 1e3, temperature * 1.8);
    let k = (9.4 + 0.02 * grams) * rankine * rankine.sqrt() / (209.0 + 19.0 * grams + rankine);
    let x = 3.5 + 986.0 / rankine + 0.01 * grams;
    1e-7 * k * (x * (density / 1e3).powf(2.4 - 0.2 * x)).exp()
}
