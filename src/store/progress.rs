//! How a meter's open hour has grown since the database last had it.
//!
//! Writing every meter's rows at each commit would wear out the flash. The high-water mark has the totals
//! anyway, so it carries this too, and a start after a crash adds it to the rows.

use super::outbox::FullState;
use crate::meter::supplement::{AllTotals, EXTRAS, TOTALLED};
use crate::meter::totals::Sum;
use crate::physics::flags::Flags;

const MAIN: usize = Sum::LoadingTime as usize + 1;
const SUMS: usize = MAIN + EXTRAS;
/// For each of [`AllTotals::all`], the place of the sum that grows with it.
const FOLLOWERS: [usize; 3 + TOTALLED] = [
    Sum::GasMass as usize,
    Sum::LiquidMass as usize,
    Sum::GasStandard as usize,
    MAIN,
    MAIN + 1,
    MAIN + 2,
];
/// Of a total: what adding it up may have rounded away.
const ROUNDING: f64 = 1e-12;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Progress {
    /// The check of the stored totals that it builds on.
    pub base: u32,
    /// Of each sum, less that of its total. So quantities keep all their digits, and averages seven.
    pub growth: [f32; SUMS],
    /// Those that the hour has seen since.
    pub new_flags: Flags,
}

fn sums(state: &FullState) -> impl Iterator<Item = Option<f64>> {
    let main = state.ledger.main.hour.tally.sums.into_iter().map(Some);
    main.chain(state.ledger.hour.0)
}

fn growth_of_totals(from: &AllTotals, to: &AllTotals) -> [f64; SUMS] {
    let mut growth = [0.0; SUMS];
    for (place, (from, to)) in FOLLOWERS
        .into_iter()
        .zip(from.all().into_iter().zip(to.all()))
    {
        growth[place] = to.unwrap_or(0.0) - from.unwrap_or(0.0);
    }
    growth
}

/// Whether the two differ only in the size of their totals and of the open hour's sums and flags.
fn only_grew(base: &FullState, state: &FullState) -> bool {
    let mut hour = state.ledger.main.hour.clone();
    hour.tally = base.ledger.main.hour.tally;
    let is_known = |sum: Option<f64>| sum.is_some();
    hour == base.ledger.main.hour
        && state.ledger.main.day == base.ledger.main.day
        && state.resets == base.resets
        && state.overrides == base.overrides
        && state.undated.is_none()
        && base.undated.is_none()
        && sums(state).map(is_known).eq(sums(base).map(is_known))
}

impl Progress {
    /// `None` if the rows must be written. `check` is that of the base's totals.
    pub(super) fn between(base: &FullState, check: u32, state: &FullState) -> Option<Progress> {
        if !only_grew(base, state) {
            return None;
        }
        let mut rest = growth_of_totals(&base.totals, &state.totals);
        for (rest, (from, to)) in rest.iter_mut().zip(sums(base).zip(sums(state))) {
            *rest = to.unwrap_or(0.0) - from.unwrap_or(0.0) - *rest;
        }
        for (place, total) in FOLLOWERS.into_iter().zip(state.totals.all()) {
            if rest[place].abs() <= ROUNDING * total.unwrap_or(0.0) {
                rest[place] = 0.0;
            }
        }
        let [had, has] = [base, state].map(|state| state.ledger.main.hour.tally.flags);
        Some(Progress {
            new_flags: has.without(had),
            base: check,
            growth: rest.map(|rest| rest as f32),
        })
    }

    pub(super) fn apply(&self, state: &mut FullState, totals: AllTotals, cursor: i64) {
        let of_totals = growth_of_totals(&state.totals, &totals);
        let growth = |place: usize| of_totals[place] + f64::from(self.growth[place]);
        let ledger = &mut state.ledger;
        for (place, sum) in ledger.main.hour.tally.sums.iter_mut().enumerate() {
            *sum += growth(place);
        }
        for (place, sum) in ledger.hour.0.iter_mut().enumerate() {
            *sum = sum.map(|sum| sum + growth(MAIN + place));
        }
        ledger.main.hour.tally.flags.merge(self.new_flags);
        ledger.main.cursor = cursor;
        state.totals = totals;
    }
}
