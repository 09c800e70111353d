//! A gas as a laboratory or a chromatograph reports it.

use super::flags::Finding;
use super::gas::{COMPONENTS, Composition, sums_to};
use super::gross::GrossGas;
use crate::units::{Unit, same_name};

/// AGA8's components, then neopentane and C6+.
pub(crate) const PARTS: usize = 23;
const NEOPENTANE: usize = 21;
pub(crate) const HEXANES_PLUS: usize = 22;
const ISOPENTANE: usize = 7;
/// Heptane and octane follow it.
const HEXANE: usize = 9;

/// Each part's other names. Case, spaces and hyphens do not matter.
#[rustfmt::skip]
const OTHER_NAMES: [&str; PARTS] = [
    "C1 CH4", "N2", "CO2", "C2 C2H6", "C3 C3H8",
    "iC4 iC4H10 ibutane isoC4", "nC4 nC4H10 normalbutane",
    "iC5 iC5H12 ipentane isoC5", "nC5 nC5H12 normalpentane",
    "C6 nC6 C6H14 nC6H14 nhexane hexanes", "C7 nC7 C7H16 nC7H16 nheptane heptanes",
    "C8 nC8 C8H18 nC8H18 noctane octanes", "C9 nC9 C9H20 nC9H20 nnonane nonanes",
    "C10 nC10 C10H22 nC10H22 ndecane decanes",
    "H2", "O2", "CO", "H2O", "H2S hydrogensulphide", "He", "Ar",
    "neoC5 neoC5H12", "C6+ C6plus hexane+ hexanes+ hexaneplus",
];

pub(crate) fn part_name(part: usize) -> &'static str {
    match part {
        NEOPENTANE => "neopentane",
        HEXANES_PLUS => "hexanes_plus",
        _ => COMPONENTS[part],
    }
}

pub(crate) fn other_names(part: usize) -> impl Iterator<Item = &'static str> {
    OTHER_NAMES[part].split(' ')
}

pub(crate) fn part_named(typed: &str) -> Option<usize> {
    let own = (0..PARTS).find(|part| part_name(*part) == typed);
    own.or_else(|| {
        (0..PARTS).find(|part| {
            let mut names = other_names(*part).chain([part_name(*part)]);
            names.any(|name| same_name(name, typed))
        })
    })
}

/// How an amount is written.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Share {
    /// A percentage or a fraction: the sum shows which.
    #[default]
    Bare,
    Percent,
    /// It was given in ppm, and is held as a fraction.
    Fraction,
}

impl Share {
    pub(crate) fn of(unit: Unit) -> Share {
        match unit.symbol {
            "%" => Share::Percent,
            "ppm" => Share::Fraction,
            _ => Share::Bare,
        }
    }

    /// A percentage is held as it is written.
    pub(crate) fn storage_unit(unit: Unit) -> Unit {
        match Share::of(unit) {
            Share::Fraction => unit,
            Share::Bare | Share::Percent => Unit::ONE,
        }
    }
}

/// How one meter's analysis is written.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct AnalysisForm {
    pub shares: [Share; PARTS],
    /// The fractions of C6+ that are hexane, heptane and octane.
    pub heavy_split: [f32; 3],
}

impl Default for AnalysisForm {
    /// The split is that of 43 CFR 3175.126.
    fn default() -> AnalysisForm {
        AnalysisForm {
            shares: [Share::Bare; PARTS],
            heavy_split: [0.6, 0.3, 0.1],
        }
    }
}

/// A normalised analysis.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Analysis {
    /// For an equation of state, which takes neopentane as isopentane.
    pub composition: Composition,
    neopentane: f64,
}

impl AnalysisForm {
    /// It fails unless the amounts add up to 1 or 100, within 2 %.
    pub(crate) fn analysis(&self, amounts: &[f64; PARTS]) -> Result<Analysis, Finding> {
        if self.shares.iter().all(|share| *share == Share::Bare) {
            return self.normalised(amounts);
        }
        let scaled = |percent: f64, fraction: f64| {
            std::array::from_fn(|part| match self.shares[part] {
                Share::Bare => amounts[part],
                Share::Percent => amounts[part] * percent,
                Share::Fraction => amounts[part] * fraction,
            })
        };
        let adds_up_to = |whole: f64, amounts: [f64; PARTS]| {
            let sum: f64 = amounts.iter().sum();
            sums_to(sum, whole).then_some(amounts)
        };
        let amounts = adds_up_to(100.0, scaled(1.0, 100.0))
            .or_else(|| adds_up_to(1.0, scaled(0.01, 1.0)))
            // A tag that says % may hold a fraction.
            .or_else(|| adds_up_to(1.0, scaled(1.0, 1.0)));
        self.normalised(&amounts.ok_or(Finding::CompositionSum)?)
    }

    fn normalised(&self, amounts: &[f64; PARTS]) -> Result<Analysis, Finding> {
        let mut known: [f64; 21] = std::array::from_fn(|part| amounts[part]);
        known[ISOPENTANE] += amounts[NEOPENTANE];
        for (amount, share) in known[HEXANE..].iter_mut().zip(self.heavy_split) {
            *amount += f64::from(share) * amounts[HEXANES_PLUS];
        }
        Ok(Analysis {
            composition: Composition::normalised(known)?,
            neopentane: amounts[NEOPENTANE] / known.iter().sum::<f64>(),
        })
    }
}

impl Analysis {
    /// AGA8's components, and then neopentane.
    pub(crate) fn fractions(&self) -> [f64; 22] {
        let mut fractions = [self.neopentane; 22];
        fractions[..NEOPENTANE].copy_from_slice(&self.composition.fractions());
        fractions[ISOPENTANE] -= self.neopentane;
        fractions
    }

    /// A likely gas of the same molar mass, for what AGA8 GROSS does not give.
    /// What is not methane is assumed to be ethane, propane and butane, as 6 to 3 to 1.
    pub(crate) fn from_gross(gas: &GrossGas) -> Result<Analysis, Finding> {
        const GRAMS_OF_METHANE: f64 = 16.04;
        const GRAMS_OF_THE_REST: f64 = 0.6 * 30.07 + 0.3 * 44.10 + 0.1 * 58.12;
        let heavier =
            (gas.hydrocarbon_grams - GRAMS_OF_METHANE) / (GRAMS_OF_THE_REST - GRAMS_OF_METHANE);
        let rest = gas.hydrocarbon() * heavier.clamp(0.0, 1.0);
        let mut amounts = [0.0; PARTS];
        #[rustfmt::skip]
        amounts[..7].copy_from_slice(&[
            gas.hydrocarbon() - rest, gas.nitrogen, gas.carbon_dioxide, 0.6 * rest, 0.3 * rest, 0.0, 0.1 * rest,
        ]);
        AnalysisForm::default().normalised(&amounts)
    }
}
