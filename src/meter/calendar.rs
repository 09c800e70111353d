//! Where a site's hours and contract days begin. Times are milliseconds since 1970, UTC.

use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};

/// In milliseconds.
pub const HOUR: i64 = 3_600_000;

/// A site's local time.
#[derive(Clone, Debug, PartialEq)]
pub struct Calendar {
    /// Hours and days follow its clocks.
    pub zone: TimeZone,
    /// The local hour at which a day's record closes.
    pub contract_hour: i8,
}

/// `Europe/Oslo`, or `UTC-05`.
pub(crate) fn name_of_zone(zone: &TimeZone) -> String {
    match (zone.iana_name(), zone.to_fixed_offset()) {
        (Some(name), _) => name.to_owned(),
        (None, Ok(offset)) if !offset.is_zero() => format!("UTC{offset}"),
        _ => "UTC".to_owned(),
    }
}

impl Calendar {
    /// A time as the site's clocks show it, with their offset.
    pub(crate) fn local(&self, millis: i64) -> String {
        let time = timestamp(millis);
        time.display_with_offset(self.zone.to_offset(time))
            .to_string()
    }

    pub(crate) fn zone_name(&self) -> String {
        name_of_zone(&self.zone)
    }

    /// The start and end of the local hour around a time.
    pub fn hour(&self, time: i64) -> (i64, i64) {
        let offset = i64::from(self.zone.to_offset(timestamp(time)).seconds()) * 1000;
        let start = time - (time + offset).rem_euclid(HOUR);
        (start, start + HOUR)
    }

    /// The start and end of the contract day around a time. It has 23 or 25 hours when the clocks change.
    pub fn day(&self, time: i64) -> (i64, i64) {
        let date = self.zone.to_datetime(timestamp(time)).date();
        let starts = (-2..=2).filter_map(|days| {
            let local =
                date.checked_add(days.days())
                    .ok()?
                    .at(self.contract_hour.clamp(0, 23), 0, 0, 0);
            Some(self.zone.to_timestamp(local).ok()?.as_millisecond())
        });
        let start = starts
            .clone()
            .filter(|start| *start <= time)
            .max()
            .unwrap_or(time);
        (
            start,
            starts
                .filter(|start| *start > time)
                .min()
                .unwrap_or(time + 24 * HOUR),
        )
    }
}

/// Milliseconds as a timestamp, limited to the years that one can hold.
pub fn timestamp(millis: i64) -> Timestamp {
    Timestamp::from_millisecond(millis).unwrap_or(if millis < 0 {
        Timestamp::MIN
    } else {
        Timestamp::MAX
    })
}
