//! The times and the meter that a command on records is about.

use super::wrong_call;
use crate::config::Config;
use crate::store::meters::{self, StoredMeter};
use crate::time::{Calendar, Time};
use crate::units::advice;
use anyhow::Result;
use jiff::tz::TimeZone;
use rusqlite::Connection;
use std::ops::Range;

pub(super) fn instant(text: &str, zone: &TimeZone) -> Result<Time> {
    let time = text
        .parse::<jiff::Timestamp>()
        .or_else(|_| zone.to_timestamp(text.parse()?));
    Ok(time
        .map_err(|_| {
            wrong_call(format!(
                "`{text}` is not a date or time such as 2026-03-14 or 2026-03-14T06:00"
            ))
        })?
        .into())
}

/// A date alone stands for the start of that contract day, so that no day is cut in two.
pub(super) fn boundary(text: &str, calendar: &Calendar) -> Result<Time> {
    let time = instant(text, &calendar.zone)?;
    let has_time_of_day = text.contains([':', 'T', 't', ' ']);
    if has_time_of_day {
        return Ok(time);
    }
    let day = calendar.day_at(time);
    Ok(if day.start == time {
        day.start
    } else {
        day.end
    })
}

#[derive(clap::Args)]
pub(super) struct Period {
    /// The first time, in the site's zone unless it names one. A date alone means its contract hour
    #[arg(long, value_name = "TIME")]
    from: String,
    /// The date or time to stop before
    #[arg(long, value_name = "TIME")]
    to: String,
}

impl Period {
    /// Of the records that it takes in.
    pub(super) fn starts(&self, config: &Config) -> Result<Range<Time>> {
        let calendar = &config.site.calendar;
        let starts = boundary(&self.from, calendar)?..boundary(&self.to, calendar)?;
        if starts.is_empty() {
            return Err(wrong_call("`--to` must be later than `--from`"));
        }
        Ok(starts)
    }
}

/// The stored meters, or only the named one. It may have been removed from the config.
pub(super) fn stored_meters(
    connection: &Connection,
    only: Option<&str>,
) -> Result<Vec<StoredMeter>> {
    let mut meters = meters::all(connection)?;
    let Some(name) = only else {
        return Ok(meters);
    };
    if !meters.iter().any(|meter| meter.name == name) {
        let advice = advice(name, meters.iter().map(|meter| meter.name.as_str()));
        return Err(wrong_call(format!(
            "the database has no meter `{name}`; {advice}"
        )));
    }
    meters.retain(|meter| meter.name == name);
    Ok(meters)
}
