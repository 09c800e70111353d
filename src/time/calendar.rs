//! Where a site's hours and contract days begin.

use super::{DAY, HOUR, SECOND, Time};
use jiff::ToSpan;
use jiff::tz::TimeZone;
use std::ops::Range;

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
    /// Days begin at midnight, UTC.
    pub(crate) const UTC: Calendar = Calendar {
        zone: TimeZone::UTC,
        contract_hour: 0,
    };

    /// A time as the site's clocks show it, with their offset.
    pub(crate) fn local(&self, time: Time) -> String {
        let time = time.timestamp();
        time.display_with_offset(self.zone.to_offset(time))
            .to_string()
    }

    pub(crate) fn zone_name(&self) -> String {
        name_of_zone(&self.zone)
    }

    /// The local hour around a time.
    pub(crate) fn hour_at(&self, time: Time) -> Range<Time> {
        let offset = SECOND.times(self.zone.to_offset(time.timestamp()).seconds().into());
        let start = (time + offset).floor(HOUR) - offset;
        start..start + HOUR
    }

    /// The contract day around a time. It has 23 or 25 hours when the clocks change.
    pub(crate) fn day_at(&self, time: Time) -> Range<Time> {
        let date = self.zone.to_datetime(time.timestamp()).date();
        let start_of = |days_later: i32| {
            let date = date.checked_add(days_later.days()).ok()?;
            let local = date.at(self.contract_hour.clamp(0, 23), 0, 0, 0);
            self.zone.to_timestamp(local).ok().map(Time::from)
        };
        let starts = (-2..=2).filter_map(start_of);
        let start = starts.clone().filter(|start| *start <= time).max();
        let end = starts.filter(|start| *start > time).min();
        start.unwrap_or(time)..end.unwrap_or(time + DAY)
    }
}
