//! Quantities as users type them, to SI and back.

mod table;

pub use table::UNITS;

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
}

/// Why a quantity cannot be read.
#[derive(Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum UnitError {
    /// The text does not start with a number.
    #[error("`{0}` does not start with a number (use a decimal point and no thousands separator)")]
    NoNumber(String),
    /// There is no unit. It lists those that would do.
    #[error("a unit is needed, one of: {0}")]
    Missing(String),
    /// A static pressure says neither gauge nor absolute.
    #[error("static pressure must say gauge or absolute: write `{0}(g)` or `{0}(a)`")]
    NoReference(String),
    /// The unit is not one of this dimension.
    #[error("unknown unit `{unit}` for this quantity; did you mean `{nearest}`? Known: {known}")]
    Unknown {
        /// As typed.
        unit: String,
        /// The closest that we know.
        nearest: &'static str,
        /// All that we know, as a list.
        known: String,
    },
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
        let nearest = nearest(text, symbols.iter().copied()).unwrap_or_default();
        Err(UnitError::Unknown {
            unit: text.to_owned(),
            nearest,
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
        let folded = fold(text);
        if dimension != Dimension::Pressure {
            return Self::lookup(&folded, dimension);
        }
        let endings = [
            ("gauge", true),
            ("absolute", false),
            ("abs", false),
            ("g", true),
            ("a", false),
        ];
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
        let folded = fold(text);
        let listed = UNITS
            .iter()
            .any(|unit| unit.spellings.split(' ').any(|s| s == folded));
        !folded.is_empty() && (listed || Self::find(text, Dimension::Pressure).is_some())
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
        value * self.scale + self.offset + if self.gauge { atmosphere } else { 0.0 }
    }

    /// Converts from SI; the inverse of [`Unit::to_si`].
    pub fn express(&self, si: f64, atmosphere: f64) -> f64 {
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
}

/// Splits `"52.4 mm"` into its number and the text of its unit.
pub fn split_quantity(text: &str) -> Result<(f64, &str), UnitError> {
    let text = text.trim();
    let numeric = text
        .find(|c: char| !c.is_ascii_digit() && !"+-.eE".contains(c))
        .unwrap_or(text.len());
    let longest = (1..=numeric)
        .rev()
        .find_map(|end| Some((text[..end].parse::<f64>().ok()?, &text[end..])));
    match longest {
        Some((number, unit)) if number.is_finite() && !unit.starts_with([',', '.']) => {
            Ok((number, unit.trim()))
        }
        _ => Err(UnitError::NoNumber(text.to_owned())),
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

/// The valid name that is closest to a mistyped one.
pub fn nearest<'a>(typed: &str, names: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let typed: String = typed
        .chars()
        .take(80)
        .flat_map(char::to_lowercase)
        .collect();
    let likeness = |name: &str| {
        let name = name.to_lowercase();
        strsim::normalized_damerau_levenshtein(&typed, &name) + strsim::jaro_winkler(&typed, &name)
    };
    names
        .into_iter()
        .max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
}

fn fold(text: &str) -> String {
    let plain = |c: char| match c {
        '³' => Some('3'),
        '²' | '₂' => Some('2'),
        'µ' | 'μ' => Some('u'),
        '℃' => Some('c'),
        '℉' => Some('f'),
        '°' | 'º' | '·' | '*' | '.' | '^' | '_' | '(' | ')' | '@' => None,
        c if c.is_whitespace() => None,
        c => Some(c.to_ascii_lowercase()),
    };
    let folded: String = text.chars().filter_map(plain).collect();
    if folded.is_empty() && text.contains('°') {
        "deg".to_owned()
    } else {
        folded
    }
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
