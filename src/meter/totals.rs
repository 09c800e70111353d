//! Integration over monotonic time. Each reading stands until the next one.

use super::outputs::values::{apparent_gas_mass_flow, gas_mass_flow, liquid_mass_flow};
use super::reading::{Quality, Reading};
use crate::physics::flags::Flags;
use crate::physics::input::Input;
use crate::physics::range::Quantity;
use std::ops::{Index, IndexMut};
use std::time::Duration;

/// In kg and Sm³.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Totals {
    /// Corrected gas.
    pub gas_mass: f64,
    /// All the liquid.
    pub liquid_mass: f64,
    /// `None` for a meter with no standard density.
    pub gas_standard: Option<f64>,
}

/// A sum over time. The last six give the averages over flowing time.
#[derive(Clone, Copy, Debug)]
pub enum Sum {
    /// Corrected gas, kg.
    GasMass,
    /// Corrected gas, Sm³.
    GasStandard,
    /// Liquid, kg.
    LiquidMass,
    /// Gas by the dry equation alone, kg.
    ApparentMass,
    /// Gas by the dry equation alone, Sm³.
    ApparentStandard,
    /// Time with a value, flowing or not.
    MeasuredTime,
    /// Seconds with flow.
    FlowTime,
    /// Seconds with an Uncertain reading.
    UncertainTime,
    /// Seconds with no value.
    GapTime,
    /// Pa·s, over `FlowTime`.
    Dp,
    /// Pa·s, over `FlowTime`.
    Pressure,
    /// K·s, over `TemperatureTime`.
    Temperature,
    /// Flowing seconds with a temperature.
    TemperatureTime,
    /// X times seconds, over `LoadingTime`.
    Loading,
    /// Flowing seconds with a finite X.
    LoadingTime,
}

/// The sums over some time, and the flags seen in it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Tally {
    /// Indexed by [`Sum`].
    pub sums: [f64; Sum::LoadingTime as usize + 1],
    /// Every flag seen.
    pub flags: Flags,
}

impl Index<Sum> for Tally {
    type Output = f64;

    fn index(&self, sum: Sum) -> &f64 {
        &self.sums[sum as usize]
    }
}

impl IndexMut<Sum> for Tally {
    fn index_mut(&mut self, sum: Sum) -> &mut f64 {
        &mut self.sums[sum as usize]
    }
}

impl Tally {
    /// One second without a value.
    pub fn gap() -> Tally {
        let mut tally = Tally::default();
        tally[Sum::GapTime] = 1.0;
        tally
    }

    /// One second of a reading.
    pub fn of(reading: &Reading) -> Tally {
        let Some(gas) = gas_mass_flow(reading) else {
            return Tally {
                flags: reading.flags,
                ..Tally::gap()
            };
        };
        let (at, mut tally) = (
            &reading.conditions,
            Tally {
                flags: reading.flags,
                ..Tally::default()
            },
        );
        tally[Sum::MeasuredTime] = 1.0;
        tally[Sum::UncertainTime] = f64::from(reading.quality == Quality::Uncertain);
        tally[Sum::GasMass] = gas;
        tally[Sum::LiquidMass] = liquid_mass_flow(reading).unwrap_or(0.0);
        tally[Sum::ApparentMass] = apparent_gas_mass_flow(reading).unwrap_or(gas);
        if let Some(density) = at.get(Input::StandardDensity) {
            tally[Sum::GasStandard] = gas / density;
            tally[Sum::ApparentStandard] = tally[Sum::ApparentMass] / density;
        }
        if let Some(solution) = &reading.solution {
            (tally[Sum::FlowTime], tally[Sum::Dp], tally[Sum::Pressure]) =
                (1.0, at[Input::Dp], at[Input::Pressure]);
            if let Some(temperature) = at.get(Input::Temperature) {
                (tally[Sum::Temperature], tally[Sum::TemperatureTime]) = (temperature, 1.0);
            }
            let loading = solution.point[Quantity::LockhartMartinelli];
            if loading.is_finite() {
                (tally[Sum::Loading], tally[Sum::LoadingTime]) = (loading, 1.0);
            }
        }
        tally
    }

    /// Adds `times` copies of another tally.
    pub fn add(&mut self, other: &Tally, times: f64) {
        self.sums
            .iter_mut()
            .zip(other.sums)
            .for_each(|(sum, part)| *sum += part * times);
        self.flags.merge(other.flags);
    }

    /// A sum over the time that it was taken in.
    pub fn average(&self, sum: Sum, time: Sum) -> Option<f64> {
        (self[time] > 0.0).then(|| self[sum] / self[time])
    }
}

/// The time since the previous reading, and what each second of it held.
#[derive(Clone, Copy, Debug)]
pub struct Slice {
    /// In monotonic time.
    pub length: Duration,
    /// The tally of one second of it.
    pub each_second: Tally,
}

/// Adds up a meter's readings.
#[derive(Clone, Debug, Default)]
pub struct Totaliser {
    /// Up to the latest reading.
    pub totals: Totals,
    previous: Option<(Duration, Tally)>,
}

impl Totaliser {
    /// Carries on from earlier totals.
    pub fn resume(mut totals: Totals, has_standard_flow: bool) -> Totaliser {
        totals.gas_standard = totals.gas_standard.or(has_standard_flow.then_some(0.0));
        Totaliser {
            totals,
            previous: None,
        }
    }

    /// Counts the previous reading up to `now`. More than `max_gap` without a reading is a gap.
    pub fn advance(
        &mut self,
        now: Duration,
        reading: &Reading,
        max_gap: Duration,
    ) -> Option<Slice> {
        let slice = self.extend(now, max_gap);
        self.previous = Some((now, Tally::of(reading)));
        slice
    }

    /// The same with no new reading: the previous one still stands.
    pub fn extend(&mut self, now: Duration, max_gap: Duration) -> Option<Slice> {
        let (since, tally) = self.previous.as_mut()?;
        let (then, tally) = (std::mem::replace(since, now), *tally);
        let length = now.saturating_sub(then);
        let each_second = if length > max_gap {
            Tally::gap()
        } else {
            tally
        };
        let seconds = length.as_secs_f64();
        self.totals.gas_mass += each_second[Sum::GasMass] * seconds;
        self.totals.liquid_mass += each_second[Sum::LiquidMass] * seconds;
        if self.totals.gas_standard.is_some() || each_second[Sum::GasStandard] > 0.0 {
            *self.totals.gas_standard.get_or_insert(0.0) += each_second[Sum::GasStandard] * seconds;
        }
        Some(Slice {
            length,
            each_second,
        })
    }

    /// Sets the totals to zero.
    pub fn reset(&mut self) {
        self.totals = Totals {
            gas_standard: self.totals.gas_standard.map(|_| 0.0),
            ..Totals::default()
        };
    }
}
