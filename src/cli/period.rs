//! The times and the meter that a command on records is about.

use super::wrong_call;
use crate::config::Config;
use crate::meter::calendar::Calendar;
use crate::store::read;
use crate::units::advice;
use anyhow::Result;
use jiff::tz::TimeZone;
use rusqlite::Connection;
use std::ops::Range;

pub(super) fn instant(text: &str, zone: &TimeZone) -> Result<i64> {
    let time = text
        .parse::<jiff::Timestamp>()
        .or_else(|_| zone.to_timestamp(text.parse()?));
    Ok(time
        .map_err(|_| {
            wrong_call(format!(
                "`{text}` is not a date or time such as 2026-03-14 or 2026-03-14T06:00"
            ))
        })?
        .as_millisecond())
}

/// A date alone stands for the start of that contract day, so that no day is cut in two.
fn boundary(text: &str, calendar: &Calendar) -> Result<i64> {
    let time = instant(text, &calendar.zone)?;
    let has_time_of_day = text.contains([':', 'T', 't', ' ']);
    if has_time_of_day {
        return Ok(time);
    }
    let (start, end) = calendar.day(time);
    Ok(if start == time { start } else { end })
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
    pub(super) fn starts(&self, config: &Config) -> Result<Range<i64>> {
        let calendar = &config.site.calendar;
        let starts = boundary(&self.from, calendar)?..boundary(&self.to, calendar)?;
        if starts.is_empty() {
            return Err(wrong_call("`--to` must be later than `--from`"));
        }
        Ok(starts)
    }
}

/// The stored meters, or only the named one. It may have been removed from the config.
pub(super) fn stored_meters(connection: &Connection, only: Option<&str>) -> Result<Vec<String>> {
    let names = read::meter_names(connection)?;
    match only {
        None => Ok(names),
        Some(meter) if names.iter().any(|name| name == meter) => Ok(vec![meter.to_owned()]),
        Some(meter) => {
            let advice = advice(meter, names.iter().map(String::as_str));
            Err(wrong_call(format!(
                "the database has no meter `{meter}`; {advice}"
            )))
        }
    }
}
