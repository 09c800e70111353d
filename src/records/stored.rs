//! The stored inputs of a record.

use crate::meter::summary::{MINUTE, Minute};
use crate::store::inputs;
use rusqlite::{Connection, Result};
use std::ops::{Range, RangeInclusive};

/// The minutes that a record touches.
pub(super) fn minutes_of(time: &Range<i64>) -> RangeInclusive<i64> {
    time.start.div_euclid(MINUTE)..=(time.end - 1).div_euclid(MINUTE)
}

/// What becomes of the inputs that were filled in before.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Fills {
    Keep,
    Discard,
}

impl Fills {
    pub(crate) fn stored(
        self,
        connection: &Connection,
        meter: i64,
        minutes: RangeInclusive<i64>,
    ) -> Result<Vec<Minute>> {
        let mut minutes = inputs::minutes(connection, meter, minutes)?;
        if self == Fills::Discard {
            minutes.retain_mut(|minute| {
                minute.parts.retain(|part| !part.is_filled);
                !minute.parts.is_empty()
            });
        }
        Ok(minutes)
    }
}
