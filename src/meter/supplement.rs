//! The sums that go beside [`Totals`] and a record's tally. Those types are public, so cannot grow.

use super::ledger::{Books, Ledger, Period, PeriodKind};
use super::outputs::values::{
    condensate_mass_flow, gas_energy_flow, gas_mass_flow, water_mass_flow,
};
use super::reading::Reading;
use super::totals::{Slice, Sum, Totaliser, Totals};
use crate::physics::input::Input;
use crate::physics::uncertainty::Budget;
use std::ops::{Index, IndexMut};
use std::time::Duration;

/// A sum over time. The order is that of the database's columns.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Extra {
    /// kg.
    CondensateMass,
    /// kg.
    WaterMass,
    /// J.
    GasEnergy,
    /// Σ √(dp·p)·Δt, in Pa·s.
    IntegralValue,
    /// The uncertainty of the gas, in kg. Errors that last add up in full.
    GasSpread,
    /// The same of the liquid.
    LiquidSpread,
    /// Gas that had no heating value, in kg.
    UnratedGas,
    /// Seconds. Only a revision has this one and the next.
    FilledTime,
    EstimatedTime,
}

pub(crate) const EXTRAS: usize = Extra::EstimatedTime as usize + 1;
/// This many, from the first, also have a running total.
pub(crate) const TOTALLED: usize = Extra::GasEnergy as usize + 1;

/// A value for each [`Extra`]; `None` until it has been known.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Supplement(pub [Option<f64>; EXTRAS]);

/// The same for the running totals.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct PartTotals(pub [Option<f64>; TOTALLED]);

impl PartTotals {
    pub(crate) fn get(&self, extra: Extra) -> Option<f64> {
        *self.0.get(extra as usize)?
    }
}

fn add_known(sums: &mut [Option<f64>], parts: &[Option<f64>], times: f64) {
    for (sum, part) in sums.iter_mut().zip(parts) {
        if let Some(part) = part {
            *sum.get_or_insert(0.0) += part * times;
        }
    }
}

impl Index<Extra> for Supplement {
    type Output = Option<f64>;

    fn index(&self, extra: Extra) -> &Option<f64> {
        &self.0[extra as usize]
    }
}

impl IndexMut<Extra> for Supplement {
    fn index_mut(&mut self, extra: Extra) -> &mut Option<f64> {
        &mut self.0[extra as usize]
    }
}

impl Supplement {
    /// One second of a reading.
    pub(crate) fn of(reading: &Reading) -> Supplement {
        let mut second = Supplement::default();
        let Some(gas) = gas_mass_flow(reading) else {
            return second;
        };
        second[Extra::CondensateMass] = condensate_mass_flow(reading);
        second[Extra::WaterMass] = water_mass_flow(reading);
        second[Extra::GasEnergy] = gas_energy_flow(reading);
        second[Extra::UnratedGas] = reading.heating_value.is_none().then_some(gas);
        second[Extra::IntegralValue] = Some(0.0);
        if let Some(solution) = &reading.solution {
            let (at, budget) = (&reading.conditions, reading.budget.as_ref());
            second[Extra::IntegralValue] = Some((at[Input::Dp] * at[Input::Pressure]).sqrt());
            // What has no known uncertainty counts as wholly uncertain.
            second[Extra::GasSpread] = Some(gas * budget.map_or(1.0, Budget::lasting));
            let of_liquid = budget.and_then(Budget::lasting_liquid).unwrap_or(1.0);
            second[Extra::LiquidSpread] = Some(solution.liquid_mass_flow * of_liquid);
        }
        second
    }

    pub(crate) fn add(&mut self, other: &Supplement, times: f64) {
        add_known(&mut self.0, &other.0, times);
    }

    /// Zero while it is unknown.
    pub(crate) fn amount(&self, extra: Extra) -> f64 {
        self[extra].unwrap_or(0.0)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct AllTotals {
    pub main: Totals,
    pub parts: PartTotals,
}

impl AllTotals {
    /// Gas, liquid, standard gas, and then the parts.
    pub(crate) fn all(&self) -> [Option<f64>; 3 + TOTALLED] {
        let (main, [condensate, water, energy]) = (self.main, self.parts.0);
        let [gas, liquid] = [main.gas_mass, main.liquid_mass].map(Some);
        [gas, liquid, main.gas_standard, condensate, water, energy]
    }

    /// Takes away what had been counted at a reset.
    pub(crate) fn subtract(&mut self, earlier: &AllTotals) {
        self.main.gas_mass -= earlier.main.gas_mass;
        self.main.liquid_mass -= earlier.main.liquid_mass;
        if let (Some(total), Some(earlier)) =
            (&mut self.main.gas_standard, earlier.main.gas_standard)
        {
            *total -= earlier;
        }
        add_known(&mut self.parts.0, &earlier.parts.0, -1.0);
    }
}

/// A [`Slice`], with the supplement of one second of it.
pub(crate) struct FullSlice {
    pub main: Slice,
    pub(super) each_second: Supplement,
}

/// A [`Totaliser`] that adds up the parts too.
#[derive(Clone, Debug)]
pub(crate) struct Counter {
    main: Totaliser,
    parts: PartTotals,
    /// One second of the reading that stands.
    standing: Supplement,
}

impl Counter {
    pub(crate) fn resume(totals: AllTotals, has_standard_flow: bool) -> Counter {
        Counter {
            main: Totaliser::resume(totals.main, has_standard_flow),
            parts: totals.parts,
            standing: Supplement::default(),
        }
    }

    pub(crate) fn totals(&self) -> AllTotals {
        AllTotals {
            main: self.main.totals,
            parts: self.parts,
        }
    }

    /// Counts the previous reading up to `now`.
    pub(crate) fn advance(
        &mut self,
        now: Duration,
        reading: &Reading,
        max_gap: Duration,
    ) -> Option<FullSlice> {
        let slice = self.main.advance(now, reading, max_gap);
        let slice = slice.map(|slice| self.count(slice));
        self.standing = Supplement::of(reading);
        // A total starts at zero with the first value of its flow.
        add_known(&mut self.parts.0, &self.standing.0, 0.0);
        slice
    }

    /// The same with no new reading.
    pub(crate) fn extend(&mut self, now: Duration, max_gap: Duration) -> Option<FullSlice> {
        let slice = self.main.extend(now, max_gap)?;
        Some(self.count(slice))
    }

    fn count(&mut self, main: Slice) -> FullSlice {
        let is_gap = main.each_second[Sum::MeasuredTime] == 0.0;
        let each_second = if is_gap {
            Supplement::default()
        } else {
            self.standing
        };
        add_known(&mut self.parts.0, &each_second.0, main.length.as_secs_f64());
        FullSlice { main, each_second }
    }

    pub(crate) fn set(&mut self, totals: AllTotals) {
        self.main.totals = totals.main;
        self.parts = totals.parts;
    }
}

/// An hour or a day, with all its sums.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Record {
    pub period: Period,
    pub supplement: Supplement,
}

impl Record {
    /// The same period, with nothing in it.
    pub(crate) fn blank(&self) -> Record {
        let period = Period {
            tally: Default::default(),
            configs: String::new(),
            ..self.period
        };
        Record {
            period,
            supplement: Supplement::default(),
        }
    }
}

/// A [`Ledger`], with the supplements of its open hour and day.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct FullLedger {
    pub main: Ledger,
    pub hour: Supplement,
    pub day: Supplement,
}

impl From<Ledger> for FullLedger {
    fn from(main: Ledger) -> FullLedger {
        FullLedger {
            main,
            hour: Supplement::default(),
            day: Supplement::default(),
        }
    }
}

impl FullLedger {
    /// Books the time up to `wall`, and takes the records that close out of `books`.
    /// Each hour gets the supplement for as many seconds as the main ledger gave it.
    pub(crate) fn account(
        &mut self,
        slice: Option<&FullSlice>,
        wall: i64,
        books: &mut Books,
    ) -> Vec<Record> {
        let each_second = slice.map(|slice| slice.each_second).unwrap_or_default();
        let counted = self.main.hour.tally[Sum::MeasuredTime];
        self.main
            .account(slice.map(|slice| &slice.main), wall, books);
        self.follow(counted, each_second, books)
    }

    /// For a meter that leaves the config.
    pub(crate) fn close_early(&mut self, books: &mut Books) -> Vec<Record> {
        let counted = self.main.hour.tally[Sum::MeasuredTime];
        self.main.close_early(books);
        self.follow(counted, Supplement::default(), books)
    }

    /// `counted` is the open hour's measured time before the main ledger moved.
    fn follow(
        &mut self,
        mut counted: f64,
        each_second: Supplement,
        books: &mut Books,
    ) -> Vec<Record> {
        let mut records = Vec::new();
        for period in books.closed.drain(..) {
            let supplement = if period.kind == PeriodKind::Hourly {
                self.book(&each_second, period.tally[Sum::MeasuredTime] - counted);
                counted = 0.0;
                self.day.add(&self.hour, 1.0);
                std::mem::take(&mut self.hour)
            } else {
                std::mem::take(&mut self.day)
            };
            records.push(Record { period, supplement });
        }
        self.book(
            &each_second,
            self.main.hour.tally[Sum::MeasuredTime] - counted,
        );
        records
    }

    fn book(&mut self, each_second: &Supplement, seconds: f64) {
        if seconds > 0.0 {
            self.hour.add(each_second, seconds);
        }
    }
}
