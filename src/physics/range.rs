//! The envelope of a model, and where an operating point lies in it.

use super::flags::Flag;
use std::fmt;

macro_rules! quantities {
    ($($variant:ident $name:literal $words:literal $unit:literal $scale:literal,)*) => {
        /// Something that a model's range limits.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Quantity { $(#[doc = $words] $variant,)* }

        impl Quantity {
            /// Every quantity.
            pub const ALL: &[Quantity] = &[$(Quantity::$variant,)*];

            /// As flags and the config name it.
            pub fn name(self) -> &'static str {
                match self { $(Quantity::$variant => $name,)* }
            }

            /// The start of a sentence about it.
            pub fn words(self) -> &'static str {
                match self { $(Quantity::$variant => $words,)* }
            }

            /// The unit that people read it in, and that unit in SI.
            pub fn shown_in(self) -> (&'static str, f64) {
                match self { $(Quantity::$variant => ($unit, $scale),)* }
            }
        }
    };
}

quantities! {
    Beta "beta" "The diameter ratio β" "" 1.0,
    PipeDiameter "pipe_diameter" "The pipe diameter" " mm" 1e-3,
    Bore "bore" "The bore" " mm" 1e-3,
    Reynolds "reynolds" "The pipe Reynolds number" "" 1.0,
    ThroatReynolds "throat_reynolds" "The throat Reynolds number" "" 1.0,
    PressureRatio "pressure_ratio" "The ratio (p − dp)/p" "" 1.0,
    Pressure "pressure" "The absolute pressure" " bar" 1e5,
    GasDensity "gas_density" "The gas density" " kg/m3" 1.0,
    DensityRatio "density_ratio" "The ratio of gas to liquid density" "" 1.0,
    LockhartMartinelli "lockhart_martinelli" "The liquid loading X" "" 1.0,
    GasMassFraction "gas_mass_fraction" "The gas mass fraction" "" 1.0,
    GasVolumeFraction "gas_volume_fraction" "The gas volume fraction" "" 1.0,
    GasFroude "gas_froude" "The gas Froude number" "" 1.0,
    ThroatFroude "throat_froude" "The gas Froude number at the throat" "" 1.0,
    WaterLiquidRatio "water_liquid_ratio" "The share of water in the liquid" "" 1.0,
    TotalMassFlow "total_mass_flow" "The total mass flow" " kg/s" 1.0,
    TapDistance "tap_distance" "The distance of the third tap" " D" 1.0,
    Fittings "fittings" "The loss coefficient of the fittings before the third tap" "" 1.0,
    LossSaturation "loss_saturation" "The Venturi's extra loss as a share of its maximum, Y/Ymax," "" 1.0,
}

impl Quantity {
    /// An SI value in the unit that people read.
    pub fn show(self, si: f64) -> String {
        let (unit, scale) = self.shown_in();
        format!("{}{unit}", significant(si / scale, 4))
    }
}

/// A number rounded to some significant digits, for people to read.
pub fn significant(value: f64, digits: usize) -> String {
    let rounded: f64 = format!("{value:.*e}", digits.saturating_sub(1))
        .parse()
        .unwrap_or(value);
    if rounded != 0.0 && !(1e-4..1e7).contains(&rounded.abs()) {
        format!("{rounded:e}")
    } else {
        rounded.to_string()
    }
}

/// The value of each quantity at an operating point. One that does not apply is NaN, and breaks no limit.
#[derive(Clone, Copy, Debug)]
pub struct OperatingPoint {
    values: [f64; Quantity::ALL.len()],
    /// H of ISO/TR 11583.
    pub liquid_factor: f64,
}

impl Default for OperatingPoint {
    fn default() -> Self {
        OperatingPoint {
            values: [f64::NAN; Quantity::ALL.len()],
            liquid_factor: f64::NAN,
        }
    }
}

impl std::ops::Index<Quantity> for OperatingPoint {
    type Output = f64;

    fn index(&self, quantity: Quantity) -> &f64 {
        &self.values[quantity as usize]
    }
}

impl std::ops::IndexMut<Quantity> for OperatingPoint {
    fn index_mut(&mut self, quantity: Quantity) -> &mut f64 {
        &mut self.values[quantity as usize]
    }
}

/// An upper bound that depends on the operating point, with its equation as text.
pub type Formula = (&'static str, fn(&OperatingPoint) -> f64);

/// The span of one quantity over which a model holds.
#[derive(Clone, Copy, Debug)]
pub struct Limit {
    /// What is limited.
    pub quantity: Quantity,
    /// In SI; minus infinity for none.
    pub low: f64,
    high: f64,
    formula: Option<Formula>,
}

impl Limit {
    /// Both ends are included.
    pub const fn between(quantity: Quantity, low: f64, high: f64) -> Limit {
        Limit {
            quantity,
            low,
            high,
            formula: None,
        }
    }

    /// With no upper end.
    pub const fn at_least(quantity: Quantity, low: f64) -> Limit {
        Limit::between(quantity, low, f64::INFINITY)
    }

    /// With no lower end.
    pub const fn at_most(quantity: Quantity, high: f64) -> Limit {
        Limit::between(quantity, f64::NEG_INFINITY, high)
    }

    /// For a model fitted at one β: within 0.01 of it.
    pub const fn fitted_at_beta(beta: f64) -> Limit {
        Limit::between(Quantity::Beta, beta - 0.01, beta + 0.01)
    }

    /// With an upper end that depends on the operating point.
    pub const fn under(quantity: Quantity, formula: Formula) -> Limit {
        Limit {
            formula: Some(formula),
            ..Limit::at_most(quantity, f64::INFINITY)
        }
    }

    /// The upper end at an operating point; infinity for none.
    pub fn high(&self, point: &OperatingPoint) -> f64 {
        self.formula
            .map_or(self.high, |(_, formula)| formula(point))
    }

    /// The flag that the point earns, if any. Rounding in a unit conversion earns none.
    pub fn check(&self, point: &OperatingPoint) -> Option<Flag> {
        let (value, high) = (point[self.quantity], self.high(point));
        if value < self.low - 1e-9 * self.low.abs() {
            Some(Flag::Low(self.quantity))
        } else {
            (value > high + 1e-9 * high.abs()).then_some(Flag::High(self.quantity))
        }
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, low, high) = (
            self.quantity.name(),
            self.quantity.show(self.low),
            self.quantity.show(self.high),
        );
        match (self.formula, self.low.is_finite(), self.high.is_finite()) {
            (Some((text, _)), ..) => write!(f, "{name} ≤ {text}"),
            (None, true, true) => write!(f, "{name} {low} to {high}"),
            (None, true, false) => write!(f, "{name} ≥ {low}"),
            (None, false, _) => write!(f, "{name} ≤ {high}"),
        }
    }
}
