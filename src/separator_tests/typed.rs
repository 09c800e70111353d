//! A test's rates as people type them and read them.

use crate::meter::learning::{Liquids, SeparatorTest, TestField};
use crate::meter::overrides::Rate;
use crate::meter::spec::Basis;
use crate::physics::range::significant;
use crate::time::Time;
use crate::units::{Dimension, Unit, UnitSystem, split_quantity};
use anyhow::{Context, Result, bail, ensure};

/// A whole liquid rate that is given beside its parts may differ from their sum by this share.
const ROUNDING: f64 = 0.02;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Phase {
    Gas,
    Liquid,
}

impl Phase {
    fn volume(self) -> Dimension {
        match self {
            Phase::Gas => Dimension::StandardFlow,
            Phase::Liquid => Dimension::VolumeFlow,
        }
    }

    /// Reads `5000 kg/h`.
    fn rate(self, text: &str, basis: &Basis) -> Result<Rate> {
        let (number, unit) = split_quantity(text)?;
        rate_in(number, unit, self, basis)
    }
}

pub(crate) fn rate_in(number: f64, unit: &str, phase: Phase, basis: &Basis) -> Result<Rate> {
    if let Some(unit) = Unit::find(unit, Dimension::MassFlow) {
        return Ok(Rate::Mass(unit.to_si(number, 0.0)));
    }
    let volume = match phase {
        Phase::Gas => basis.standard_flow_unit(unit),
        Phase::Liquid => Unit::find(unit, phase.volume()),
    };
    if let Some(unit) = volume {
        return Ok(Rate::Volume(unit.to_si(number, 0.0)));
    }
    // A stock tank's volume is often written as a standard one.
    if let Some(unit) =
        Unit::find(unit, Dimension::StandardFlow).filter(|unit| unit.symbol.starts_with("Sm3"))
    {
        return Ok(Rate::Volume(unit.to_si(number, 0.0)));
    }
    let wanted = match phase {
        Phase::Gas => "a mass or a standard volume, such as kg/h, t/d, Sm3/d or MMscf/d",
        Phase::Liquid => "a mass or a volume, such as kg/h, t/d, m3/d or bbl/d",
    };
    ensure!(!unit.is_empty(), "it needs a unit: {wanted}");
    bail!("`{unit}` is not a unit of this rate; it takes {wanted}")
}

/// As a fraction. With no unit, 2 can only be 2 %, and 0.02 only a spreadsheet's way to store that.
pub(crate) fn uncertainty_in(number: f64, unit: &str) -> Result<f64> {
    match unit {
        "" if number >= 1.0 => Ok(number / 100.0),
        "" if number <= 0.2 => Ok(number),
        "" => bail!("{number} could be a percentage or a fraction; write it with %"),
        unit => Ok(Unit::parse(unit, Dimension::Ratio)?.to_si(number, 0.0)),
    }
}

/// A test's rates and uncertainties, each as text with its unit.
#[derive(Clone, Debug, clap::Args)]
pub(crate) struct TypedTest {
    /// A mass or a standard volume, such as "5000 kg/h" or "4.2 MMscf/d"
    #[arg(long, value_name = "RATE", allow_hyphen_values = true)]
    pub gas_flow: String,
    /// All the liquid, as a mass or a volume, such as "900 kg/h" or "180 bbl/d"
    #[arg(long, value_name = "RATE", allow_hyphen_values = true)]
    pub liquid_flow: Option<String>,
    /// With --water-flow, in place of --liquid-flow
    #[arg(long, value_name = "RATE", allow_hyphen_values = true)]
    pub condensate_flow: Option<String>,
    /// With --condensate-flow
    #[arg(long, value_name = "RATE", allow_hyphen_values = true)]
    pub water_flow: Option<String>,
    /// At k = 2 [default: 2 %]
    #[arg(long, value_name = "PERCENT")]
    pub gas_uncertainty: Option<String>,
    /// At k = 2 [default: 6 %]
    #[arg(long, value_name = "PERCENT")]
    pub liquid_uncertainty: Option<String>,
}

impl TypedTest {
    /// An error of one field has its [`TestField`] as context.
    pub(crate) fn during(&self, start: Time, end: Time, basis: &Basis) -> Result<SeparatorTest> {
        let liquid = |name, text: &Option<String>| {
            text.as_deref()
                .map(|text| Phase::Liquid.rate(text, basis).context(name))
                .transpose()
        };
        let uncertainty = |text: &Option<String>, usual| {
            let Some(text) = text else { return Ok(usual) };
            let (number, unit) = split_quantity(text)?;
            uncertainty_in(number, unit)
        };
        let liquids = TypedRates {
            liquid: liquid(TestField::Liquid, &self.liquid_flow)?,
            condensate: liquid(TestField::Condensate, &self.condensate_flow)?,
            water: liquid(TestField::Water, &self.water_flow)?,
        };
        Ok(SeparatorTest {
            start,
            end,
            gas: Phase::Gas
                .rate(&self.gas_flow, basis)
                .context(TestField::Gas)?,
            liquid: liquids.liquids()?,
            gas_uncertainty: uncertainty(&self.gas_uncertainty, SeparatorTest::GAS_UNCERTAINTY)
                .context(TestField::GasUncertainty)?,
            liquid_uncertainty: uncertainty(
                &self.liquid_uncertainty,
                SeparatorTest::LIQUID_UNCERTAINTY,
            )
            .context(TestField::LiquidUncertainty)?,
        })
    }
}

/// The liquid rates that were given.
#[derive(Default)]
pub(crate) struct TypedRates {
    pub liquid: Option<Rate>,
    pub condensate: Option<Rate>,
    pub water: Option<Rate>,
}

impl TypedRates {
    pub(crate) fn liquids(&self) -> Result<Liquids> {
        let (condensate, water) = match (self.liquid, self.condensate, self.water) {
            (Some(whole), None, None) => return Ok(Liquids::Whole(whole)),
            (_, Some(condensate), Some(water)) => (condensate, water),
            _ => bail!(
                "give `liquid_flow`, or both `condensate_flow` and `water_flow`; a rate may be 0"
            ),
        };
        let is_mass = |rate| matches!(rate, Rate::Mass(_));
        if let Some(whole) = self.liquid
            && is_mass(whole) == is_mass(condensate)
            && is_mass(whole) == is_mass(water)
        {
            let sum = condensate.amount() + water.amount();
            ensure!(
                (whole.amount() - sum).abs() <= ROUNDING * sum.abs(),
                "`liquid_flow` is not the sum of `condensate_flow` and `water_flow`"
            );
        }
        Ok(Liquids::Split { condensate, water })
    }
}

/// As a mass or as a volume, whichever it was entered as.
pub(super) fn shown_rate(rate: Rate, phase: Phase, system: UnitSystem) -> String {
    let unit = match rate {
        Rate::Mass(_) => system.unit(Dimension::MassFlow),
        Rate::Volume(_) if phase == Phase::Liquid && system == UnitSystem::Us => {
            Unit::find("bbl/d", phase.volume()).unwrap_or(system.unit(phase.volume()))
        }
        Rate::Volume(_) => system.unit(phase.volume()),
    };
    format!(
        "{} {}",
        significant(unit.express(rate.amount(), 0.0), 7),
        unit.symbol
    )
}

/// The whole test in a line, for the audit log.
pub(crate) fn describe(test: &SeparatorTest, system: UnitSystem) -> String {
    let liquid = |rate| shown_rate(rate, Phase::Liquid, system);
    let liquids = match test.liquid {
        Liquids::Whole(whole) => format!("liquid {}", liquid(whole)),
        Liquids::Split { condensate, water } => {
            format!("condensate {}, water {}", liquid(condensate), liquid(water))
        }
    };
    format!(
        "{} to {}: gas {} ± {} %, {liquids} ± {} %",
        test.start.timestamp(),
        test.end.timestamp(),
        shown_rate(test.gas, Phase::Gas, system),
        significant(test.gas_uncertainty * 100.0, 3),
        significant(test.liquid_uncertainty * 100.0, 3),
    )
}
