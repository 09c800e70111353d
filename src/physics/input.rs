//! The inputs of a meter, and their values at one moment.

use crate::units::{Dimension, Unit};

macro_rules! inputs {
    ($($variant:ident $name:literal $dimension:ident,)*) => {
        /// An input, as `[meter.inputs]` names it.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        #[non_exhaustive]
        pub enum Input { $(#[doc = concat!("`", $name, "`.")] $variant,)* }

        impl Input {
            /// Every input.
            pub const ALL: &[Input] = &[$(Input::$variant,)*];

            /// As the config writes it.
            pub fn name(self) -> &'static str {
                match self { $(Input::$variant => $name,)* }
            }

            /// What its unit must measure.
            pub fn dimension(self) -> Dimension {
                match self { $(Input::$variant => Dimension::$dimension,)* }
            }
        }
    };
}

inputs! {
    Dp "dp" DifferentialPressure,
    Ppl "ppl" DifferentialPressure,
    RecoveredDp "recovered_dp" DifferentialPressure,
    Pressure "pressure" Pressure,
    Temperature "temperature" Temperature,
    GasDensity "gas_density" Density,
    StandardDensity "standard_density" Density,
    IsentropicExponent "isentropic_exponent" Ratio,
    GasViscosity "gas_viscosity" Viscosity,
    LiquidDensity "liquid_density" Density,
    WaterDensity "water_density" Density,
    CondensateDensity "condensate_density" Density,
    LiquidViscosity "liquid_viscosity" Viscosity,
    SurfaceTension "surface_tension" SurfaceTension,
    WaterLiquidRatio "water_liquid_ratio" Ratio,
    LockhartMartinelli "lockhart_martinelli" Ratio,
    GasMassFraction "gas_mass_fraction" Ratio,
    GasVolumeFraction "gas_volume_fraction" Ratio,
    LiquidGasMassRatio "liquid_gas_mass_ratio" Ratio,
    LiquidMassFlow "liquid_mass_flow" MassFlow,
    LiquidVolumeFlow "liquid_volume_flow" VolumeFlow,
    LiquidGasRatio "liquid_gas_ratio" LiquidGasRatio,
    VoidFraction "void_fraction" Ratio,
    DownstreamPressure "downstream_pressure" Pressure,
    DownstreamDp "downstream_dp" DifferentialPressure,
    Composition "composition" Ratio,
    HeatingValue "heating_value" HeatingValue,
}

impl Input {
    /// How many inputs there are.
    pub const COUNT: usize = Input::ALL.len();

    /// The inputs that can each state the liquid loading.
    pub const LOADINGS: &[Input] = &[
        Input::LockhartMartinelli,
        Input::GasMassFraction,
        Input::GasVolumeFraction,
        Input::LiquidGasMassRatio,
        Input::LiquidMassFlow,
        Input::LiquidVolumeFlow,
        Input::LiquidGasRatio,
    ];

    /// Why a unit of the right dimension cannot state this input.
    pub(crate) fn why_unit_is_wrong(self, unit: &Unit) -> Option<String> {
        let is_gas = matches!(self, Input::GasDensity | Input::StandardDensity);
        (is_gas && unit.is_for_liquids()).then(|| {
            format!(
                "`{}` is a liquid's gravity. A gas's is the `relative_density` of the gas model `aga8-gross`",
                unit.symbol
            )
        })
    }

    /// The input with this name in the config.
    pub fn named(name: &str) -> Option<Input> {
        Input::ALL
            .iter()
            .copied()
            .find(|input| input.name() == name)
    }

    /// The SI values that a real process can have. The bounds are wide: they catch a wrong unit,
    /// and the marker values (−9999, 3.4e38) that controllers write in place of a reading.
    pub fn possible(self) -> (f64, f64) {
        use Input::*;
        match self {
            Dp | Ppl | RecoveredDp | DownstreamDp => (-1e8, 1e8),
            Pressure | DownstreamPressure => (100.0, 3e8),
            Temperature => (60.0, 1300.0),
            GasDensity | StandardDensity => (1e-3, 2000.0),
            LiquidDensity | WaterDensity | CondensateDensity => (1.0, 20_000.0),
            IsentropicExponent => (0.5, 100.0),
            GasViscosity => (1e-6, 1e-3),
            LiquidViscosity => (1e-6, 100.0),
            SurfaceTension => (1e-6, 1.0),
            WaterLiquidRatio | GasMassFraction | GasVolumeFraction | VoidFraction => (0.0, 1.0),
            LockhartMartinelli | LiquidGasMassRatio | LiquidMassFlow | LiquidVolumeFlow
            | LiquidGasRatio => (0.0, 1e6),
            Composition => (0.0, 105.0),
            HeatingValue => (1e6, 2e8),
        }
    }

    /// Whether an SI value is within [`Input::possible`].
    pub fn is_possible(self, value: f64) -> bool {
        let (low, high) = self.possible();
        (low..=high).contains(&value)
    }
}

/// The SI value of each input at one moment. Pressure is at the upstream tap. An absent value is NaN.
#[derive(Clone, Copy, Debug)]
pub struct Conditions {
    values: [f64; Input::COUNT],
    /// The pressure loss ratio at the third tap, after averaging.
    pub pressure_loss_ratio: Option<f64>,
}

impl Default for Conditions {
    fn default() -> Self {
        Conditions {
            values: [f64::NAN; Input::COUNT],
            pressure_loss_ratio: None,
        }
    }
}

impl Conditions {
    /// `None` when it is absent.
    pub fn get(&self, input: Input) -> Option<f64> {
        Some(self[input]).filter(|value| !value.is_nan())
    }

    /// The same with one value set.
    pub fn with(mut self, input: Input, value: f64) -> Self {
        self[input] = value;
        self
    }
}

impl std::ops::Index<Input> for Conditions {
    type Output = f64;

    fn index(&self, input: Input) -> &f64 {
        &self.values[input as usize]
    }
}

impl std::ops::IndexMut<Input> for Conditions {
    fn index_mut(&mut self, input: Input) -> &mut f64 {
        &mut self.values[input as usize]
    }
}
