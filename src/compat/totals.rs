//! Integration over monotonic time. Each reading stands until the next one.

use crate::accounting::{self, Interval, Sums};
use crate::meter::reading::Reading;
use crate::physics::flags::Flags;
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

impl Totals {
    pub(crate) fn of(totals: &accounting::Totals) -> Totals {
        Totals {
            gas_mass: totals.amount(accounting::Sum::GasMass),
            liquid_mass: totals.amount(accounting::Sum::LiquidMass),
            gas_standard: totals.get(accounting::Sum::GasStandard),
        }
    }

    /// These, with the other totals of `rest`.
    pub(crate) fn over(&self, mut rest: accounting::Totals) -> accounting::Totals {
        rest.set(accounting::Sum::GasMass, Some(self.gas_mass));
        rest.set(accounting::Sum::LiquidMass, Some(self.liquid_mass));
        rest.set(accounting::Sum::GasStandard, self.gas_standard);
        rest
    }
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
        Tally::from_sums(&Sums::gap())
    }

    /// One second of a reading.
    pub fn of(reading: &Reading) -> Tally {
        Tally::from_sums(&Sums::of(reading))
    }

    pub(crate) fn from_sums(sums: &Sums) -> Tally {
        Tally {
            sums: std::array::from_fn(|place| sums[accounting::Sum::ALL[place]]),
            flags: sums.flags,
        }
    }

    pub(crate) fn to_sums(self) -> Sums {
        let mut sums = Sums::from_iter(self.sums.map(Some));
        sums.flags = self.flags;
        sums
    }

    /// Adds `times` copies of another tally.
    pub fn add(&mut self, other: &Tally, times: f64) {
        let mut sums = self.to_sums();
        sums.add(&other.to_sums(), times);
        *self = Tally::from_sums(&sums);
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
    inner: accounting::Totaliser,
}

impl Totaliser {
    /// Carries on from earlier totals.
    pub fn resume(mut totals: Totals, has_standard_flow: bool) -> Totaliser {
        totals.gas_standard = totals.gas_standard.or(has_standard_flow.then_some(0.0));
        Totaliser {
            totals,
            inner: Default::default(),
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
        self.inner.set_rates(now, Sums::of(reading));
        slice
    }

    /// The same with no new reading: the previous one still stands.
    pub fn extend(&mut self, now: Duration, max_gap: Duration) -> Option<Slice> {
        self.inner.totals = self.totals.over(Default::default());
        let Interval {
            length,
            each_second,
        } = self.inner.count(now, max_gap)?;
        self.totals = Totals::of(&self.inner.totals);
        Some(Slice {
            length,
            each_second: Tally::from_sums(&each_second),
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
