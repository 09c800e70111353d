//! The quantities that models' ranges limit.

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
