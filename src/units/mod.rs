//! Quantities as users type them, to SI and back.

mod names;
mod number;
mod spelling;
mod table;

pub use names::nearest;
pub(crate) use names::{advice, likely_name, normalised_name, same_name};
pub(crate) use number::leading_digits;
pub use number::split_quantity;
use spelling::{fold, is_typo_of, shorten};
pub use table::UNITS;

/// In K: the base temperature of a standard cubic foot.
pub(crate) const SIXTY_FAHRENHEIT: f64 = (60.0 + 459.67) / 1.8;

/// What a unit measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dimension {
    /// Static pressure, which must say gauge or absolute.
    Pressure,
    /// A difference of two pressures, Pa.
    DifferentialPressure,
    /// K.
    Temperature,
    /// m.
    Length,
    /// kg/m³.
    Density,
    /// Dynamic, Pa·s.
    Viscosity,
    /// N/m.
    SurfaceTension,
    /// kg/mol.
    MolarMass,
    /// kg/s.
    MassFlow,
    /// At line conditions, m³/s.
    VolumeFlow,
    /// At base conditions, Sm³/s.
    StandardFlow,
    /// kg.
    Mass,
    /// At base conditions, Sm³.
    StandardVolume,
    /// Liquid volume for each standard volume of gas, m³/Sm³.
    LiquidGasRatio,
    /// Linear thermal expansion, 1/K.
    Expansion,
    /// s.
    Time,
    /// Radians.
    Angle,
    /// A size on disk.
    Bytes,
    /// A plain number.
    Ratio,
    /// J.
    Energy,
    /// J/s.
    EnergyFlow,
    /// By volume at base conditions, J/Sm³.
    HeatingValue,
    /// Σ √(dp·p)·Δt, in Pa·s.
    IntegralValue,
    /// At 0 °C and 101.325 kPa, whatever the base conditions, Nm³/s.
    NormalFlow,
}

/// A unit: `si = value * scale + offset`, plus the atmosphere when it is gauge.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Unit {
    /// As we print it.
    pub symbol: &'static str,
    /// What it measures.
    pub dimension: Dimension,
    /// One of it, in SI.
    pub scale: f64,
    /// Its zero, in SI.
    pub offset: f64,
    /// It counts from the atmosphere's pressure.
    pub gauge: bool,
    /// The UNECE code that OPC UA uses, or empty.
    pub unece: &'static str,
    spellings: &'static str,
    /// It is API gravity, which falls as the density rises. `scale` is then only a typical degree.
    is_api: bool,
}

/// Why a quantity cannot be read.
#[derive(Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum UnitError {
    /// The text does not start with a number.
    #[error("`{0}` does not start with a number such as 52.4 or 2 1/16")]
    NoNumber(String),
    /// There is no unit. It lists those that would do.
    #[error("a unit is needed, one of: {0}")]
    Missing(String),
    /// A static pressure says neither gauge nor absolute.
    #[error("static pressure must say gauge or absolute: write `{0}(g)` or `{0}(a)`")]
    NoReference(String),
    /// The unit is not one of this dimension.
    #[error(
        "unknown unit `{unit}` for this quantity{} Known: {known}",
        why_unknown(unit, nearest)
    )]
    Unknown {
        /// As typed.
        unit: String,
        /// The one that it is a typo for, or empty.
        nearest: &'static str,
        /// All that we know, as a list.
        known: String,
    },
    /// The comma of a number such as `1,250` may be a decimal mark or a thousands mark.
    #[error(
        "the comma in `{0}` could be a decimal mark or a thousands mark; write a decimal point and no thousands mark"
    )]
    Ambiguous(String),
}

fn why_unknown(typed: &str, nearest: &str) -> String {
    let folded = shorten(typed);
    let why = match folded.split('/').next().unwrap_or_default() {
        _ if !nearest.is_empty() => return format!("; did you mean `{nearest}`?"),
        "ton" | "tons" | "mt" => ": a ton may be metric, short or long.",
        "msm3" | "mscmd" | "mm3" | "mnm3" => ": its M may mean a thousand or a million.",
        "cst" | "centistokes" => ": it is a kinematic viscosity.",
        _ if Unit::is_known(typed) => ": it measures something else.",
        _ => ".",
    };
    why.to_owned()
}

impl Unit {
    /// The unit of a plain number.
    pub const ONE: Unit = table::ONE;

    /// Finds a unit by any common spelling.
    pub fn parse(text: &str, dimension: Dimension) -> Result<Unit, UnitError> {
        if let Some(unit) = Self::find(text, dimension) {
            return Ok(unit);
        }
        let symbols: Vec<&'static str> = match dimension {
            Dimension::Pressure => vec![
                "barg", "bara", "psig", "psia", "kPa(g)", "kPa(a)", "MPa(g)", "MPa(a)",
            ],
            _ => UNITS
                .iter()
                .filter(|unit| unit.dimension == dimension)
                .map(|unit| unit.symbol)
                .collect(),
        };
        let text = text.trim();
        if text.is_empty() {
            return Err(UnitError::Missing(symbols.join(", ")));
        }
        if dimension == Dimension::Pressure
            && Self::find(text, Dimension::DifferentialPressure).is_some()
        {
            return Err(UnitError::NoReference(text.to_owned()));
        }
        Err(UnitError::Unknown {
            unit: text.to_owned(),
            nearest: Self::likely_symbol(text, dimension).unwrap_or_default(),
            known: symbols.join(", "),
        })
    }

    /// Like [`Unit::parse`], without building an error.
    pub fn find(text: &str, dimension: Dimension) -> Option<Unit> {
        // Case is ignored everywhere else, but milli and mega differ by nine orders.
        if text.trim().starts_with("mPa")
            && matches!(
                dimension,
                Dimension::Pressure | Dimension::DifferentialPressure
            )
        {
            return None;
        }
        Self::from_spelling(&fold(text), dimension).or_else(|| {
            let short = Some(shorten(text)).filter(|short| !short.is_empty())?;
            Self::from_spelling(&short, dimension)
        })
    }

    /// A hint is given only for a typo that cannot change the meaning.
    fn likely_symbol(text: &str, dimension: Dimension) -> Option<&'static str> {
        let typed = fold(text);
        let is_meant = |unit: &&Unit| {
            let mut spellings = unit.spellings.split(' ');
            unit.dimension == dimension && spellings.any(|spelling| is_typo_of(&typed, spelling))
        };
        let mut meant = UNITS.iter().filter(is_meant);
        // `kPaa` for a DP is a typo, though it is a static pressure's unit.
        let is_sure = !Self::is_known(text) || Self::find(text, Dimension::Pressure).is_some();
        let first = meant.next().filter(|_| is_sure && meant.next().is_none());
        first.map(|unit| unit.symbol)
    }

    fn from_spelling(folded: &str, dimension: Dimension) -> Option<Unit> {
        if dimension != Dimension::Pressure {
            return Self::lookup(folded, dimension);
        }
        // Atmospheres and torr count from a vacuum, unless they say otherwise.
        let folded = match folded {
            "atm" => "atma",
            "torr" => "torra",
            "ata" => "kgf/cm2a",
            "atü" => "kgf/cm2g",
            other => other,
        };
        #[rustfmt::skip]
        let endings = [("gauge", true), ("absolute", false), ("abs", false), ("g", true), ("ü", true), ("a", false)];
        endings.into_iter().find_map(|(ending, gauge)| {
            let unit = Self::lookup(
                folded.strip_suffix(ending)?,
                Dimension::DifferentialPressure,
            )?;
            let is_psia = unit.symbol == "psi" && !gauge;
            Some(Unit {
                dimension,
                gauge,
                unece: if is_psia { "80" } else { unit.unece },
                ..unit
            })
        })
    }

    fn lookup(folded: &str, dimension: Dimension) -> Option<Unit> {
        let spelled = |unit: &&Unit| {
            unit.dimension == dimension && unit.spellings.split(' ').any(|s| s == folded)
        };
        UNITS.iter().find(spelled).copied()
    }

    /// Whether the text is a unit of any dimension.
    pub fn is_known(text: &str) -> bool {
        let is_listed = |folded: String| {
            let mut spellings = UNITS.iter().flat_map(|unit| unit.spellings.split(' '));
            !folded.is_empty() && spellings.any(|spelling| spelling == folded)
        };
        text.len() <= 60
            && (is_listed(fold(text))
                || is_listed(shorten(text))
                || Self::find(text, Dimension::Pressure).is_some())
    }

    /// API and specific gravity count against water, so they cannot state a gas's density.
    pub(crate) fn is_for_liquids(&self) -> bool {
        self.dimension == Dimension::Density && ["API", "SG"].contains(&self.symbol)
    }

    /// Whether a label from a file or a tag can mean this unit. `bar` can mean `barg`; `bara` cannot.
    /// `None` when the label is no unit that we know.
    pub fn agrees_with(&self, label: &str) -> Option<bool> {
        let same_scale = |other: &Unit| {
            (other.scale / self.scale - 1.0).abs() < 1e-9 && other.offset == self.offset
        };
        if let Some(other) = Self::find(label, self.dimension) {
            let unspecific =
                other.lacks_reference_temperature() && self.symbol.starts_with("inH2O");
            return Some((same_scale(&other) || unspecific) && other.gauge == self.gauge);
        }
        match Self::find(label, Dimension::DifferentialPressure) {
            Some(other) if self.dimension == Dimension::Pressure => Some(same_scale(&other)),
            _ => Self::is_known(label).then_some(false),
        }
    }

    /// Inches of water differ by 0.18 % between their reference temperatures.
    pub fn lacks_reference_temperature(&self) -> bool {
        self.symbol == "inH2O"
    }

    /// Converts to SI. `atmosphere`, in Pa, is added to a gauge pressure.
    pub fn to_si(&self, value: f64, atmosphere: f64) -> f64 {
        if self.is_api {
            return table::WATER_AT_60_F * 141.5 / (value + 131.5);
        }
        value * self.scale + self.offset + if self.gauge { atmosphere } else { 0.0 }
    }

    /// Converts from SI; the inverse of [`Unit::to_si`].
    pub fn express(&self, si: f64, atmosphere: f64) -> f64 {
        if self.is_api {
            return table::WATER_AT_60_F * 141.5 / si - 131.5;
        }
        (si - self.offset - if self.gauge { atmosphere } else { 0.0 }) / self.scale
    }

    /// The symbol, with gauge or absolute for a static pressure.
    pub fn label(&self) -> String {
        match (self.dimension, self.gauge) {
            (Dimension::Pressure, true) => format!("{}(g)", self.symbol),
            (Dimension::Pressure, false) => format!("{}(a)", self.symbol),
            _ => self.symbol.to_owned(),
        }
    }

    /// A column's name, with this unit in brackets if it has a symbol.
    pub(crate) fn heading(&self, name: &str) -> String {
        if self.symbol.is_empty() {
            name.to_owned()
        } else {
            format!("{name} [{}]", self.label())
        }
    }
}

/// Reads `"52.4 mm"` as SI. `atmosphere`, in Pa, is added to a gauge pressure.
///
/// ```
/// use wetgas::units::{Dimension, parse_quantity};
/// assert_eq!(parse_quantity("2 barg", Dimension::Pressure, 101_325.0), Ok(301_325.0));
/// ```
pub fn parse_quantity(text: &str, dimension: Dimension, atmosphere: f64) -> Result<f64, UnitError> {
    let (number, unit) = split_quantity(text)?;
    let si = Unit::parse(unit, dimension)?.to_si(number, atmosphere);
    if si.is_finite() {
        Ok(si)
    } else {
        Err(UnitError::NoNumber(text.to_owned()))
    }
}

/// Whether two texts state the same quantity, as `60 mm` and `6.0 cm` do.
pub(crate) fn are_same_quantity(a: &str, b: &str) -> bool {
    let (Ok((a, a_unit)), Ok((b, b_unit))) = (split_quantity(a), split_quantity(b)) else {
        return false;
    };
    let are_close = |a: f64, b: f64| (a - b).abs() <= 1e-12 * a.abs();
    let are_same_in = |dimension| {
        let units = Unit::find(a_unit, dimension).zip(Unit::find(b_unit, dimension));
        units.is_some_and(|(a_unit, b_unit)| {
            a_unit.gauge == b_unit.gauge && are_close(a_unit.to_si(a, 0.0), b_unit.to_si(b, 0.0))
        })
    };
    if a_unit == b_unit {
        return are_close(a, b);
    }
    let dimensions = UNITS.iter().map(|unit| unit.dimension);
    dimensions.chain([Dimension::Pressure]).any(are_same_in)
}

/// The units that outputs are published in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum UnitSystem {
    /// kg/h, bar and °C.
    #[default]
    Metric,
    /// kg/s, Pa and K.
    Si,
    /// lb/h, psi and °F.
    Us,
}

impl UnitSystem {
    /// This system's unit for a dimension. Static pressure is absolute.
    pub fn unit(self, dimension: Dimension) -> Unit {
        let symbols = match dimension {
            Dimension::MassFlow => ["kg/h", "kg/s", "lb/h"],
            Dimension::StandardFlow => ["Sm3/h", "Sm3/s", "MMscf/d"],
            Dimension::VolumeFlow => ["m3/h", "m3/s", "ft3/h"],
            Dimension::Density => ["kg/m3", "kg/m3", "lb/ft3"],
            Dimension::Mass => ["kg", "kg", "lb"],
            Dimension::StandardVolume => ["Sm3", "Sm3", "Mscf"],
            Dimension::Pressure => ["bara", "Pa(a)", "psia"],
            Dimension::DifferentialPressure => ["kPa", "Pa", "inH2O@60F"],
            Dimension::Temperature => ["degC", "K", "degF"],
            Dimension::Length => ["mm", "m", "in"],
            Dimension::Viscosity => ["cP", "Pa.s", "cP"],
            Dimension::SurfaceTension => ["N/m", "N/m", "dyn/cm"],
            Dimension::LiquidGasRatio => ["m3/MSm3", "m3/Sm3", "bbl/MMscf"],
            Dimension::Energy => ["MJ", "J", "MMBtu"],
            Dimension::EnergyFlow => ["MJ/h", "W", "MMBtu/d"],
            Dimension::HeatingValue => ["MJ/Sm3", "J/Sm3", "Btu/scf"],
            Dimension::IntegralValue => ["kPa.h", "Pa.s", "sqrt(inH2O.psia).h"],
            Dimension::Time => ["s"; 3],
            _ => return Unit::ONE,
        };
        Unit::find(symbols[self as usize], dimension).unwrap_or(Unit::ONE)
    }
}
