//! How a row's time is put together from its cells.

use super::cell;
use crate::import::text::decode_bytes;
use crate::import::time::local::ZoneRule;
use crate::import::time::zone;
use crate::import::time::{self, Format, ParsedTime, TimeOfDay, ZoneSuffix};
use csv::ByteRecord;
use jiff::SignedDuration;
use jiff::tz::Offset;
use std::borrow::Cow;

pub(super) const HOUR: i64 = 3_600_000_000_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum ClockForm {
    Text,
    /// `800` for 08:00: this many digits, with the leading zeros lost.
    Digits(usize),
    /// A spreadsheet's 0.5 for noon.
    ShareOfDay,
}

/// A column of hours, minutes, seconds or less.
#[derive(Clone, Copy, Debug)]
pub(super) struct TimePart {
    pub column: usize,
    pub nanoseconds: i64,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct OffsetColumn {
    pub column: usize,
    /// As Windows counts it: the minutes to add, to get UTC.
    pub is_bias: bool,
}

#[derive(Clone, Debug)]
pub(super) struct TimeSource {
    /// One column; or those of the year, the month and the day.
    pub date: Vec<usize>,
    pub clock: Option<(usize, ClockForm)>,
    pub parts: Vec<TimePart>,
    /// Its cells are periods such as `08:00-08:29`, which count from their start.
    pub is_period: bool,
    pub offset: Option<OffsetColumn>,
    pub format: Option<Format>,
    pub rule: ZoneRule,
}

/// The two ends of what may be a period.
pub(super) fn ends_of_period(text: &str) -> Option<(&str, &str)> {
    let spaced = [" - ", " to ", " bis ", "–", "—", " / ", "~"].into_iter();
    let mut splits = spaced
        .filter_map(|mark| text.split_once(mark))
        .chain(text.rsplit_once('-'));
    let (start, end) = splits.find(|(start, end)| start.contains(':') && end.contains(':'))?;
    Some((start.trim(), end.trim()))
}

pub(super) fn number(text: &str) -> Option<f64> {
    let number = text.replace(',', ".").replace('−', "-").parse().ok();
    number.filter(|number: &f64| number.is_finite())
}

impl ClockForm {
    pub(super) fn read(self, text: &str) -> Option<TimeOfDay> {
        match self {
            ClockForm::Text => time::time_of_day(text),
            ClockForm::Digits(digits) => time::time_of_day(&format!("{text:0>digits$}")),
            ClockForm::ShareOfDay => {
                let share = number(text).filter(|share| (0.0..=1.0).contains(share))?;
                Some(TimeOfDay {
                    since_midnight: SignedDuration::from_millis((share * 86_400e3).round() as i64),
                    suffix: ZoneSuffix::None,
                })
            }
        }
    }
}

impl OffsetColumn {
    /// A number is hours up to 14, and else minutes or seconds.
    pub(super) fn read(self, text: &str) -> Option<ZoneSuffix> {
        let is_packed =
            text.len() == 5 && text.starts_with(['+', '-']) && !text.contains(['.', ',']);
        let Some(number) = number(text).filter(|_| !is_packed || self.is_bias) else {
            let zone = || zone::parse(text).ok().map(ZoneSuffix::Zone);
            let unsigned = || zone::offset(&format!("+{text}")).map(ZoneSuffix::Offset);
            return ZoneSuffix::parse(text).or_else(zone).or_else(unsigned);
        };
        let seconds = match number.abs() {
            _ if self.is_bias => -60.0 * number,
            ..=14.0 => 3600.0 * number,
            ..=840.0 => 60.0 * number,
            _ => number,
        };
        let is_a_zones = seconds % 900.0 == 0.0 && seconds.abs() <= 14.0 * 3600.0;
        let offset = Offset::from_seconds(seconds as i32)
            .ok()
            .filter(|_| is_a_zones);
        offset.map(ZoneSuffix::Offset)
    }
}

impl TimeSource {
    pub(super) fn columns(&self) -> impl Iterator<Item = usize> {
        let clock = self.clock.map(|(column, _)| column);
        let parts = self.parts.iter().map(|part| part.column);
        let offset = self.offset.map(|offset| offset.column);
        let date = self.date.iter().copied();
        date.chain(clock).chain(parts).chain(offset)
    }

    /// For a message.
    pub(super) fn text(&self, record: &ByteRecord) -> String {
        let cells = self
            .columns()
            .map(|column| decode_bytes(cell(record, column)));
        cells.collect::<Vec<_>>().join(" ").trim().to_owned()
    }

    fn start<'a>(&self, text: &'a str) -> &'a str {
        let period = self.is_period.then(|| ends_of_period(text)).flatten();
        period.map_or(text, |(start, _)| start)
    }

    pub(super) fn parse_time(&self, record: &ByteRecord) -> Option<ParsedTime> {
        let text = |column| decode_bytes(cell(record, column));
        let date = match self.date[..] {
            [column] => text(column),
            _ => {
                let cells: Vec<_> = self.date.iter().map(|column| text(*column)).collect();
                Cow::Owned(cells.join(if self.format.is_some() { " " } else { "-" }))
            }
        };
        let clock_text = self
            .clock
            .map(|(column, _)| text(column))
            .unwrap_or_default();
        let (date, clock_text) = (self.start(&date), self.start(&clock_text));
        let whole = |format: &Format| format.parse(format!("{date} {clock_text}").trim());
        let mut suffix = ZoneSuffix::None;
        let mut stamp = match (&self.format, self.clock) {
            (Some(format), _) if let Some(stamp) = whole(format) => stamp,
            (format, clock) => {
                let day = format
                    .as_ref()
                    .map_or_else(|| time::parse(date), |format| format.parse(date))?;
                match clock.filter(|_| !clock_text.is_empty()) {
                    None => day,
                    Some((_, form)) => {
                        let clock = form.read(clock_text)?;
                        suffix = clock.suffix;
                        // The date's own time of day is midnight, or says the same again.
                        let own = day
                            .wall_clock()?
                            .time()
                            .duration_since(jiff::civil::Time::midnight());
                        day.later_by(clock.since_midnight - own)?
                    }
                }
            }
        };
        for part in &self.parts {
            let count = Some(text(part.column)).filter(|text| !text.is_empty());
            let count = count.map_or(Some(0.0), |text| number(&text))?;
            stamp = stamp.later_by(SignedDuration::from_nanos(
                (count * part.nanoseconds as f64).round() as i64,
            ))?;
        }
        if let Some(offset) = self.offset {
            suffix = offset.read(&text(offset.column))?;
        }
        if let ParsedTime::Local(civil) = &mut stamp
            && civil.suffix == ZoneSuffix::None
        {
            civil.suffix = suffix;
        }
        Some(stamp)
    }
}
