//! How a meter's open hour has grown since the database last had it.
//!
//! Writing every meter's rows at each commit would wear out the flash. The high-water mark has the totals
//! anyway, so it carries this too, and a start after a crash adds it to the rows.

use crate::accounting::{MeterState, Sum, Totals};
use crate::physics::flags::Flags;
use crate::time::Time;

/// Of a total: what adding it up may have rounded away.
const ROUNDING: f64 = 1e-12;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct OpenHourDelta {
    /// The check of the stored totals that it builds on.
    pub base: u32,
    /// Of each sum, less that of its total. So quantities keep all their digits, and averages seven.
    pub growth: [f32; Sum::COUNT],
    /// Those that the hour has seen since.
    pub new_flags: Flags,
}

/// Whether the two differ only in the size of their totals and of the open hour's sums and flags.
fn only_grew(base: &MeterState, state: &MeterState) -> bool {
    let (before, after) = (&base.ledger.hour, &state.ledger.hour);
    let is_as_known = |sum: &Sum| before.sums.get(*sum).is_some() == after.sums.get(*sum).is_some();
    before.blank() == after.blank()
        && before.configs == after.configs
        && Sum::ALL.iter().all(is_as_known)
        && state.ledger.day == base.ledger.day
        && state.resets == base.resets
        && state.overrides == base.overrides
        && state.undated.is_none()
        && base.undated.is_none()
}

impl OpenHourDelta {
    /// `None` if the rows must be written. `check` is that of the base's totals.
    pub(super) fn between(
        base: &MeterState,
        check: u32,
        state: &MeterState,
    ) -> Option<OpenHourDelta> {
        let (before, after) = (&base.ledger.hour.sums, &state.ledger.hour.sums);
        let growth = |sum| {
            let total = state.totals.amount(sum);
            let rest = after[sum] - before[sum] - (total - base.totals.amount(sum));
            if rest.abs() <= ROUNDING * total {
                0.0
            } else {
                rest as f32
            }
        };
        only_grew(base, state).then(|| OpenHourDelta {
            base: check,
            growth: Sum::ALL.map(growth),
            new_flags: after.flags.without(before.flags),
        })
    }

    pub(super) fn apply(&self, state: &mut MeterState, totals: Totals, accounted_until: Time) {
        let sums = &mut state.ledger.hour.sums;
        for (sum, growth) in Sum::ALL.into_iter().zip(self.growth) {
            if sums.get(sum).is_some() {
                sums[sum] += totals.amount(sum) - state.totals.amount(sum) + f64::from(growth);
            }
        }
        sums.flags.merge(self.new_flags);
        state.ledger.accounted_until = accounted_until;
        state.totals = totals;
    }
}
