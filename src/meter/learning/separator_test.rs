//! A separator test, as the tester reports it.

use crate::meter::channel::{Channel, Feed};
use crate::meter::overrides::Rate;
use crate::meter::spec::MeterSpec;
use crate::physics::input::{Conditions, Input};
use crate::physics::liquid::mixed_density;
use crate::time::{DAY, Millis, Time};
use serde::{Deserialize, Serialize};

const LONGEST: Millis = DAY.times(31);
/// kg/m³, where the config gives none.
const FRESH_WATER: f64 = 1000.0;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Liquids {
    Whole(Rate),
    Split { condensate: Rate, water: Rate },
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct SeparatorTest {
    /// It covers its start and not its end.
    pub start: Time,
    pub end: Time,
    pub gas: Rate,
    pub liquid: Liquids,
    /// Fractions, at k = 2.
    pub gas_uncertainty: f64,
    pub liquid_uncertainty: f64,
}

/// What a person has said of a test.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Decision {
    Rejected,
    /// It is right, however far from what was expected.
    Confirmed,
}

/// A test's rates in kg/s.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Masses {
    pub gas: f64,
    pub liquid: f64,
    pub water_cut: Option<f64>,
}

impl Rate {
    pub(crate) fn amount(self) -> f64 {
        let (Rate::Mass(amount) | Rate::Volume(amount)) = self;
        amount
    }

    /// A volume of nothing needs no density.
    fn mass(self, density: f64) -> f64 {
        match self {
            Rate::Volume(volume) if volume > 0.0 => volume * density,
            rate => rate.amount(),
        }
    }
}

/// Something that is typed to enter a test, or to decide on one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum TestField {
    Id,
    Reason,
    Start,
    End,
    Gas,
    Liquid,
    Condensate,
    Water,
    GasUncertainty,
    LiquidUncertainty,
}

impl std::fmt::Display for TestField {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(match self {
            TestField::Id => "the id",
            TestField::Reason => "the reason",
            TestField::Start => "the start",
            TestField::End => "the end",
            TestField::Gas => "the gas flow",
            TestField::Liquid => "the liquid flow",
            TestField::Condensate => "the condensate flow",
            TestField::Water => "the water flow",
            TestField::GasUncertainty => "the gas uncertainty",
            TestField::LiquidUncertainty => "the liquid uncertainty",
        })
    }
}

pub(crate) struct TestFault {
    pub field: TestField,
    pub cause: &'static str,
}

impl SeparatorTest {
    pub(crate) const GAS_UNCERTAINTY: f64 = 0.02;
    pub(crate) const LIQUID_UNCERTAINTY: f64 = 0.06;

    pub(crate) fn span(&self) -> std::ops::Range<Time> {
        self.start..self.end
    }

    fn liquid_rates(&self) -> Vec<Rate> {
        match self.liquid {
            Liquids::Whole(rate) => vec![rate],
            Liquids::Split { condensate, water } => vec![condensate, water],
        }
    }

    /// Why it cannot be a test of this meter.
    pub(crate) fn fault(&self, spec: &MeterSpec) -> Option<TestFault> {
        let is_possible = |rate: &Rate| Input::LiquidMassFlow.is_possible(rate.amount());
        let is_uncertainty = |fraction: f64| (0.0001..=1.0).contains(&fraction);
        let fault = |field, cause| Some(TestFault { field, cause });
        let wrong_uncertainty = "its uncertainties must be from 0.01 to 100 %";
        if self.start <= Time::EPOCH {
            fault(TestField::Start, "its start is not after 1970")
        } else if self.end <= self.start {
            fault(TestField::End, "its end is not after its start")
        } else if self.end - self.start > LONGEST {
            fault(TestField::End, "it is longer than 31 days")
        } else if !is_possible(&self.gas) || self.gas.amount() == 0.0 {
            fault(
                TestField::Gas,
                "its gas rate must be above zero, and one that a well can have",
            )
        } else if !self.liquid_rates().iter().all(is_possible) {
            let field = match &self.liquid {
                Liquids::Whole(_) => TestField::Liquid,
                Liquids::Split { water, .. } if !is_possible(water) => TestField::Water,
                Liquids::Split { .. } => TestField::Condensate,
            };
            fault(
                field,
                "its liquid rate must be zero or more, and one that a well can have",
            )
        } else if !is_uncertainty(self.gas_uncertainty) {
            fault(TestField::GasUncertainty, wrong_uncertainty)
        } else if !is_uncertainty(self.liquid_uncertainty) {
            fault(TestField::LiquidUncertainty, wrong_uncertainty)
        } else if matches!(self.gas, Rate::Volume(_)) && !spec.has_standard_flow() {
            fault(
                TestField::Gas,
                "its gas is a standard volume, which needs a `[meter.gas]` table or the input `standard_density`",
            )
        } else {
            None
        }
    }

    /// Whether it is the same test, though perhaps typed in other units.
    pub(crate) fn repeats(&self, other: &SeparatorTest) -> bool {
        let is_near = |a: f64, b: f64| (a - b).abs() <= 1e-6 * a.abs();
        let rates = |test: &SeparatorTest| [vec![test.gas], test.liquid_rates()].concat();
        let (ours, theirs) = (rates(self), rates(other));
        let is_same = |(a, b): (&Rate, &Rate)| {
            std::mem::discriminant(a) == std::mem::discriminant(b)
                && is_near(a.amount(), b.amount())
        };
        (self.start, self.end, ours.len()) == (other.start, other.end, theirs.len())
            && ours.iter().zip(&theirs).all(is_same)
            && is_near(self.gas_uncertainty, other.gas_uncertainty)
            && is_near(self.liquid_uncertainty, other.liquid_uncertainty)
    }

    pub(crate) fn overlaps(&self, other: &SeparatorTest) -> bool {
        self.start < other.end && other.start < self.end
    }

    /// Whether its water is a volume whose density has to be assumed.
    pub(crate) fn assumes_fresh_water(&self, spec: &MeterSpec) -> bool {
        let has_water = matches!(self.liquid, Liquids::Split { water: Rate::Volume(volume), .. } if volume > 0.0);
        has_water && !spec.has(Input::WaterDensity)
    }

    /// Whether it has a volume that may be of condensate, and nothing says how far that has shrunk.
    pub(crate) fn assumes_no_shrinkage(&self, spec: &MeterSpec) -> bool {
        let is_all_water = |channel: &Channel| {
            channel.input == Input::WaterLiquidRatio && matches!(channel.feed, Feed::Constant(1.0))
        };
        let condensate = match self.liquid {
            Liquids::Whole(_) if spec.channels.iter().any(is_all_water) => return false,
            Liquids::Whole(rate) => rate,
            Liquids::Split { condensate, .. } => condensate,
        };
        let is_volume = matches!(condensate, Rate::Volume(volume) if volume > 0.0);
        is_volume && spec.testing.shrinkage.is_none()
    }

    /// `None` if a volume's density is not among the conditions.
    pub(super) fn masses(&self, at: &Conditions, shrinkage: f64) -> Option<Masses> {
        let fluids = Fluids::of(at);
        let (liquid, water_cut) = match self.liquid {
            Liquids::Whole(rate) => (rate.mass(fluids.tank_density(shrinkage)), None),
            Liquids::Split { condensate, water } => {
                let water = water.mass(fluids.water);
                let liquid = water + condensate.mass(fluids.condensate / shrinkage);
                (liquid, (liquid > 0.0).then_some(water / liquid))
            }
        };
        let gas = self.gas.mass(at[Input::StandardDensity]);
        (gas > 0.0 && gas.is_finite() && liquid.is_finite()).then_some(Masses {
            gas,
            liquid,
            water_cut,
        })
    }
}

/// The two liquids' densities at the meter, NaN where unknown, and water's share of their mass.
struct Fluids {
    water: f64,
    condensate: f64,
    water_cut: f64,
}

impl Fluids {
    fn of(at: &Conditions) -> Fluids {
        let mixed = at[Input::LiquidDensity];
        let water_cut = at.get(Input::WaterLiquidRatio).unwrap_or(0.0);
        let usual_water = if water_cut >= 1.0 { mixed } else { FRESH_WATER };
        let water = at.get(Input::WaterDensity).unwrap_or(usual_water);
        // What is left of the mixture without its water.
        let rest = (1.0 - water_cut) / (1.0 / mixed - water_cut / water);
        let rest = if Input::CondensateDensity.is_possible(rest) {
            rest
        } else {
            mixed
        };
        Fluids {
            water,
            condensate: at.get(Input::CondensateDensity).unwrap_or(rest),
            water_cut,
        }
    }

    /// The mass at the meter of a volume in the tank. Only the condensate shrinks.
    fn tank_density(&self, shrinkage: f64) -> f64 {
        mixed_density(self.water, self.condensate / shrinkage, self.water_cut)
    }
}
