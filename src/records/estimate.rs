//! Estimates what stays a gap, at the mean of the rates in the nearest measured hours on either side.

use super::hour::Share;
use crate::meter::calendar::HOUR;
use crate::meter::supplement::{Extra, Record};
use crate::meter::totals::Sum;
use crate::physics::flags::Finding;

/// Milliseconds. An hour that is further off says nothing of the gap.
pub(super) const REACH: i64 = 7 * 24 * HOUR;
/// Seconds that an hour must have measured.
const LEAST_MEASURED: f64 = 1800.0;

pub(super) fn is_estimated(record: &Record) -> bool {
    record.supplement.amount(Extra::EstimatedTime) > 0.0
}

/// The hour at `place`, with its gap estimated. `None` unless it has a neighbour on each side.
pub(super) fn estimate(hours: &[Record], place: usize) -> Option<Record> {
    let hour = &hours[place];
    let span = hour.period.start - REACH..hour.period.end + REACH;
    let is_near = |other: &&Record| span.contains(&other.period.start);
    let is_measured = |other: &&Record| {
        other.seconds(Sum::MeasuredTime) >= LEAST_MEASURED && !is_estimated(other)
    };
    let before = hours[..place]
        .iter()
        .rev()
        .take_while(is_near)
        .find(is_measured)?;
    let after = hours[place + 1..]
        .iter()
        .take_while(is_near)
        .find(is_measured)?;

    let seconds = hour.seconds(Sum::GapTime);
    let mut guess = hour.blank();
    for side in [before, after] {
        let share = Share::of_both(seconds / 2.0 / side.seconds(Sum::MeasuredTime));
        guess.add_share(&side.clone().with_later_sums(), share);
    }
    // Nothing says how far off it is.
    guess.period.tally[Sum::UncertainTime] = seconds;
    guess.supplement[Extra::GasSpread] = Some(guess.period.tally[Sum::GasMass]);
    guess.supplement[Extra::LiquidSpread] = Some(guess.period.tally[Sum::LiquidMass]);

    let mut record = hour.clone().with_later_sums();
    record.add_share(&guess, Share::of_both(1.0));
    record.settle_gap(hour);
    record.period.note_configs(&before.period.configs);
    record.period.note_configs(&after.period.configs);
    record.supplement[Extra::EstimatedTime] = Some(seconds);
    record.period.tally.flags.raise(Finding::Estimated);
    Some(record)
}
