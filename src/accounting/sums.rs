//! What is added up over time. One table drives the totals, the records and their storage.

use crate::meter::reading::{Quality, Reading};
use crate::meter::values::*;
use crate::physics::flags::Flags;
use crate::physics::input::Input;
use crate::physics::range::Quantity;
use crate::physics::uncertainty::Budget;
use std::ops::{Index, IndexMut};

/// What a sum grows with, which decides its part in a [`Share`].
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// An amount of fluid. It also has a running total.
    Totalled,
    /// Any other sum that grows with the flow.
    Flow,
    /// Measured time, or an integral over it.
    Time,
    /// Time that was not measured as it passed.
    Unmeasured,
}

struct Definition {
    /// In the database's tables of records, and in `totals` if it is totalled.
    column: &'static str,
    kind: Kind,
    /// What one second of a reading adds. It is asked only of a reading that has a value.
    rate: fn(&Reading) -> Option<f64>,
}

const fn sum(column: &'static str, kind: Kind, rate: fn(&Reading) -> Option<f64>) -> Definition {
    Definition { column, kind, rate }
}

enum_table! {
    /// A new one goes at the end, since the high-water mark stores them by their places.
    Sum => Definition {
        /// Corrected gas, kg.
        GasMass => sum("gas_mass", Kind::Totalled, gas_mass_flow),
        /// Corrected gas, Sm³.
        GasStandard => sum("gas_standard", Kind::Totalled, |r| standard(r, gas_mass_flow(r))),
        /// kg.
        LiquidMass => sum("liquid_mass", Kind::Totalled, liquid_mass_flow),
        /// Gas by the dry equation alone, kg.
        ApparentMass => sum("apparent_mass", Kind::Flow, apparent),
        /// The same in Sm³.
        ApparentStandard => sum("apparent_standard", Kind::Flow, |r| standard(r, apparent(r))),
        /// Seconds with a value, flowing or not.
        MeasuredTime => sum("measured_time", Kind::Time, |_| Some(1.0)),
        FlowTime => sum("flow_time", Kind::Time, |r| r.solution.as_ref().map(|_| 1.0)),
        UncertainTime => sum("uncertain_time", Kind::Time, |r| (r.quality == Quality::Uncertain).then_some(1.0)),
        /// Seconds with no value.
        GapTime => sum("gap_time", Kind::Unmeasured, |_| None),
        /// Pa·s, over `FlowTime`.
        Dp => sum("dp", Kind::Time, |r| while_flowing(r, Input::Dp)),
        /// Pa·s, over `FlowTime`.
        Pressure => sum("pressure", Kind::Time, |r| while_flowing(r, Input::Pressure)),
        /// K·s, over `TemperatureTime`.
        Temperature => sum("temperature", Kind::Time, |r| while_flowing(r, Input::Temperature)),
        TemperatureTime => sum("temperature_time", Kind::Time, |r| while_flowing(r, Input::Temperature).map(|_| 1.0)),
        /// X times seconds, over `LoadingTime`.
        Loading => sum("loading", Kind::Time, loading),
        LoadingTime => sum("loading_time", Kind::Time, |r| loading(r).map(|_| 1.0)),
        /// kg.
        CondensateMass => sum("condensate_mass", Kind::Totalled, condensate_mass_flow),
        /// kg.
        WaterMass => sum("water_mass", Kind::Totalled, water_mass_flow),
        /// J.
        GasEnergy => sum("gas_energy", Kind::Totalled, gas_energy_flow),
        /// Σ √(dp·p)·Δt, in Pa·s.
        IntegralValue => sum("integral_value", Kind::Flow, integral_value),
        /// The uncertainty of the gas, in kg. Errors that last add up in full.
        GasUncertainty => sum("gas_spread", Kind::Flow, gas_spread),
        /// The same of the liquid.
        LiquidUncertainty => sum("liquid_spread", Kind::Flow, liquid_spread),
        /// Gas that had no heating value, in kg.
        GasWithoutHeatingValue => sum("unrated_gas", Kind::Flow, |r| gas_mass_flow(r).filter(|_| r.heating_value.is_none())),
        /// Seconds. Only a revision has this one and the next.
        FilledTime => sum("filled_time", Kind::Unmeasured, |_| None),
        EstimatedTime => sum("estimated_time", Kind::Unmeasured, |_| None),
    }
}

fn apparent(reading: &Reading) -> Option<f64> {
    apparent_gas_mass_flow(reading).or_else(|| gas_mass_flow(reading))
}

fn standard(reading: &Reading, mass_flow: Option<f64>) -> Option<f64> {
    Some(mass_flow? / reading.conditions.get(Input::StandardDensity)?)
}

fn while_flowing(reading: &Reading, input: Input) -> Option<f64> {
    reading.solution.as_ref()?;
    reading.conditions.get(input)
}

fn loading(reading: &Reading) -> Option<f64> {
    quantity(reading, Quantity::LockhartMartinelli).filter(|loading| loading.is_finite())
}

fn integral_value(reading: &Reading) -> Option<f64> {
    let at = &reading.conditions;
    rate(reading, |_| {
        Some((at[Input::Dp] * at[Input::Pressure]).sqrt())
    })
}

/// What has no known uncertainty counts as wholly uncertain.
fn gas_spread(reading: &Reading) -> Option<f64> {
    let flow = reading.solution.as_ref()?.gas_mass_flow;
    Some(flow * reading.budget.as_ref().map_or(1.0, Budget::systematic))
}

fn liquid_spread(reading: &Reading) -> Option<f64> {
    let flow = reading.solution.as_ref()?.liquid_mass_flow;
    let uncertainty = reading.budget.as_ref().and_then(Budget::systematic_liquid);
    Some(flow * uncertainty.unwrap_or(1.0))
}

impl Sum {
    /// This many, from the first, are those of database format 1. They are never unknown.
    pub(crate) const FORMAT_1: usize = Sum::LoadingTime as usize + 1;

    pub(crate) fn column(self) -> &'static str {
        self.row().column
    }

    pub(crate) const fn is_totalled(self) -> bool {
        matches!(self.row().kind, Kind::Totalled)
    }

    /// Whether it is unknown until a reading has given it.
    pub(crate) const fn is_optional(self) -> bool {
        self as usize >= Sum::FORMAT_1
    }
}

/// How much of some sums to take.
#[derive(Clone, Copy)]
pub(crate) struct Share {
    pub of_flow: f64,
    pub of_time: f64,
}

impl Share {
    pub(crate) const WHOLE: Share = Share::of_both(1.0);

    pub(crate) const fn of_both(share: f64) -> Share {
        Share {
            of_flow: share,
            of_time: share,
        }
    }
}

/// Every [`Sum`] over some time, and the flags seen in it. Indexing gives zero for one that is unknown.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Sums {
    values: [f64; Sum::COUNT],
    is_known: [bool; Sum::COUNT],
    pub flags: Flags,
}

impl Default for Sums {
    fn default() -> Sums {
        Sums {
            values: [0.0; Sum::COUNT],
            is_known: Sum::ALL.map(|sum| !sum.is_optional()),
            flags: Flags::default(),
        }
    }
}

impl Index<Sum> for Sums {
    type Output = f64;

    fn index(&self, sum: Sum) -> &f64 {
        &self.values[sum as usize]
    }
}

/// A sum that is written to is known from then on.
impl IndexMut<Sum> for Sums {
    fn index_mut(&mut self, sum: Sum) -> &mut f64 {
        self.is_known[sum as usize] = true;
        &mut self.values[sum as usize]
    }
}

/// The values come in the order of [`Sum::ALL`], and may stop short.
impl FromIterator<Option<f64>> for Sums {
    fn from_iter<Values: IntoIterator<Item = Option<f64>>>(values: Values) -> Sums {
        let mut sums = Sums::default();
        for (sum, value) in Sum::ALL.into_iter().zip(values) {
            if let Some(value) = value {
                sums[sum] = value;
            }
        }
        sums
    }
}

impl Sums {
    /// One second without a value.
    pub(crate) fn gap() -> Sums {
        let mut sums = Sums::default();
        sums[Sum::GapTime] = 1.0;
        sums
    }

    /// One second of a reading.
    pub(crate) fn of(reading: &Reading) -> Sums {
        let mut sums = match gas_mass_flow(reading) {
            Some(_) => Sums::from_iter(Sum::ALL.map(|sum| (sum.row().rate)(reading))),
            None => Sums::gap(),
        };
        sums.flags = reading.flags;
        sums
    }

    /// One second, shared equally among some readings.
    pub(crate) fn mean_of(readings: &[Reading]) -> Sums {
        let mut sums = Sums::default();
        for reading in readings {
            sums.add(&Sums::of(reading), 1.0 / readings.len() as f64);
        }
        sums
    }

    pub(crate) fn get(&self, sum: Sum) -> Option<f64> {
        self.is_known[sum as usize].then_some(self[sum])
    }

    /// A sum over the time that it was taken in.
    pub(crate) fn average(&self, sum: Sum, time: Sum) -> Option<f64> {
        (self[time] > 0.0).then(|| self[sum] / self[time])
    }

    pub(crate) fn has_measured(&self) -> bool {
        self[Sum::MeasuredTime] > 0.0
    }

    /// Adds `times` copies of other sums, with their flags.
    pub(crate) fn add(&mut self, other: &Sums, times: f64) {
        for place in 0..Sum::COUNT {
            self.values[place] += other.values[place] * times;
            self.is_known[place] |= other.is_known[place];
        }
        self.flags.merge(other.flags);
    }

    /// Adds a share of what other sums measured: neither their flags, nor their gap, filled or estimated time.
    pub(crate) fn add_share(&mut self, other: &Sums, share: Share) {
        if share.of_flow <= 0.0 && share.of_time <= 0.0 {
            return;
        }
        for sum in Sum::ALL {
            let factor = match sum.row().kind {
                Kind::Totalled | Kind::Flow => share.of_flow,
                Kind::Time => share.of_time,
                Kind::Unmeasured => continue,
            };
            if let Some(value) = other.get(sum) {
                self[sum] += value * factor;
            }
        }
    }

    /// Format 1 lacks some sums. Before more is added to such a record, they get what can be said of its past.
    pub(crate) fn with_format_2_sums(mut self) -> Sums {
        if self.get(Sum::IntegralValue).is_none() && self[Sum::GasMass] > 0.0 {
            self[Sum::IntegralValue] = (self[Sum::Dp] * self[Sum::Pressure]).sqrt();
            self[Sum::GasUncertainty] = self[Sum::GasMass];
            self[Sum::LiquidUncertainty] = self[Sum::LiquidMass];
            self[Sum::GasWithoutHeatingValue] = self[Sum::GasMass];
        }
        self
    }
}
