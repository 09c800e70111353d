//! Times as historians and spreadsheets write them.

mod clock;
mod date;
mod format;
pub(super) mod local;
pub(super) mod order;
pub(crate) mod zone;

pub(crate) use clock::{TimeOfDay, ZoneSuffix};
pub(crate) use format::Format;

use jiff::civil::{Date, DateTime, Time};
use jiff::{SignedDuration, Timestamp};

/// No time is written longer.
const LONGEST: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "gateway", derive(clap::ValueEnum))]
#[allow(clippy::enum_variant_names, reason = "they are the option's values")]
pub(crate) enum DateOrder {
    DayFirst,
    MonthFirst,
    YearFirst,
}

/// A date and a time of day, as a wall clock shows them.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct LocalTime {
    /// By [`DateOrder`]. One that is no date is `None`. Where the text leaves no choice, all are the same.
    pub readings: [Option<DateTime>; 3],
    pub suffix: ZoneSuffix,
}

impl LocalTime {
    fn at(time: DateTime) -> LocalTime {
        LocalTime {
            readings: [Some(time); 3],
            suffix: ZoneSuffix::None,
        }
    }

    pub(crate) fn read(&self, order: DateOrder) -> Option<DateTime> {
        self.readings[order as usize]
    }

    fn leaves_a_choice(&self) -> bool {
        self.readings[1..] != [self.readings[0]; 2]
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum ParsedTime {
    Absolute(Timestamp),
    Local(LocalTime),
}

impl ParsedTime {
    pub(crate) fn later_by(self, time: SignedDuration) -> Option<ParsedTime> {
        Some(match self {
            ParsedTime::Absolute(start) => ParsedTime::Absolute(start.checked_add(time).ok()?),
            ParsedTime::Local(civil) => ParsedTime::Local(LocalTime {
                readings: civil.readings.map(|start| start?.checked_add(time).ok()),
                ..civil
            }),
        })
    }

    /// As it is written, in the first order that gives a date.
    pub(crate) fn wall_clock(&self) -> Option<DateTime> {
        match self {
            ParsedTime::Absolute(time) => Some(jiff::tz::Offset::UTC.to_datetime(*time)),
            ParsedTime::Local(civil) => civil.readings.into_iter().flatten().next(),
        }
    }
}

/// A spreadsheet guards text with a leading apostrophe or `="…"`.
fn without_text_marker(text: &str) -> &str {
    text.trim()
        .trim_start_matches(['\'', '='])
        .trim_matches(['"', '#'])
}

/// `2026-03-14 08:00:00`, which most files have, without the general parser's cost.
fn plain_iso(text: &str) -> Option<DateTime> {
    let bytes: &[u8; 19] = text.as_bytes().try_into().ok()?;
    let is_shaped =
        [bytes[4], bytes[7], bytes[13], bytes[16]] == *b"--::" && b" T".contains(&bytes[10]);
    let pair = |at: usize| {
        let tens = bytes[at].wrapping_sub(b'0');
        let ones = bytes[at + 1].wrapping_sub(b'0');
        (is_shaped && tens < 10 && ones < 10).then(|| (10 * tens + ones) as i8)
    };
    let year = 100 * i16::from(pair(0)?) + i16::from(pair(2)?);
    DateTime::new(year, pair(5)?, pair(8)?, pair(11)?, pair(14)?, pair(17)?, 0).ok()
}

pub(crate) fn parse(text: &str) -> Option<ParsedTime> {
    if let Some(time) = plain_iso(text) {
        return Some(ParsedTime::Local(LocalTime::at(time)));
    }
    if let Some(time) = text.strip_suffix('Z').and_then(plain_iso) {
        return jiff::tz::Offset::UTC
            .to_timestamp(time)
            .ok()
            .map(ParsedTime::Absolute);
    }
    let text = Some(without_text_marker(text)).filter(|text| text.len() <= LONGEST)?;
    if text.ends_with('Z')
        && let Ok(time) = text.parse()
    {
        return Some(ParsedTime::Absolute(time));
    }
    let json = text
        .strip_prefix("/Date(")
        .and_then(|rest| rest.strip_suffix(")/"));
    if is_numeric(json.unwrap_or(text)) {
        return from_number(json.unwrap_or(text));
    }
    let (day_text, clock_text) = split(&text.to_lowercase())?;
    let clock = match clock_text.is_empty() {
        true => TimeOfDay::default(),
        false => clock::parse(&clock_text)?,
    };
    let at = |date: Option<Date>| {
        date?
            .to_datetime(Time::midnight())
            .checked_add(clock.since_midnight)
            .ok()
    };
    let (readings, suffix) = (date::readings(&day_text)?.map(at), clock.suffix);
    let is_date = readings.iter().any(Option::is_some);
    is_date.then_some(ParsedTime::Local(LocalTime { readings, suffix }))
}

/// Whether a time that can be read names no time of day.
pub(crate) fn is_date_alone(text: &str) -> bool {
    let text = without_text_marker(text);
    if is_numeric(text) {
        return text.len() <= 8 && text.parse::<u32>().is_ok();
    }
    split(&text.to_lowercase()).is_some_and(|(_, clock)| clock.is_empty())
}

/// The date, which is the first three numbers or names, and the time of day.
fn split(text: &str) -> Option<(String, String)> {
    let clock_after = |end: usize| {
        let rest = &text[end..];
        let start = rest
            .find(|c: char| c.is_ascii_digit())
            .unwrap_or(rest.len());
        let is_bare = date::tokens(&rest[..start]).all(|(token, _)| date::is_filler(token));
        is_bare.then(|| rest[start..].to_owned())
    };
    let mut fields = date::tokens(text).filter(|(token, _)| !date::is_filler(token));
    let (first, first_end) = fields.next()?;
    let is_number = first.starts_with(|c: char| c.is_ascii_digit());
    if is_number && first.len() == 8 {
        return Some((first.to_owned(), clock_after(first_end)?));
    }
    // The time of day comes first: `08:00:00 14/03/2026`.
    if is_number && text[first_end..].starts_with(':') {
        let (clock, day) = text.rsplit_once(' ')?;
        return Some((day.to_owned(), clock.trim_end_matches(',').to_owned()));
    }
    let ((_, second_end), (third, third_end)) = (fields.next()?, fields.next()?);
    // As C and Java write it, with the year last: `Sat Mar 14 03:00:00 CDT 2026`.
    if !is_number && third.len() <= 2 && text[third_end..].starts_with(':') {
        let (clock, year) = text[second_end..].trim().rsplit_once(' ')?;
        return Some((format!("{} {year}", &text[..second_end]), clock.to_owned()));
    }
    // `2026-03-14+01:00` has an offset and no time of day.
    let has_sign = text[third_end..].trim_start().starts_with('+');
    (!has_sign).then_some((text[..third_end].to_owned(), clock_after(third_end)?))
}

pub(crate) fn is_numeric(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_digit())
        && text.replacen(',', ".", 1).parse::<f64>().is_ok()
}

/// A time of day. A spreadsheet may have put its day zero before it.
pub(crate) fn time_of_day(text: &str) -> Option<TimeOfDay> {
    let text = Some(without_text_marker(text)).filter(|text| text.len() <= LONGEST)?;
    clock::parse(&text.to_lowercase()).or_else(|| {
        let time = parse(text).filter(|_| !is_numeric(text))?.wall_clock()?;
        let is_day_zero = [1, 1899, 1900, 1904, 1970].contains(&time.year());
        is_day_zero.then(|| TimeOfDay {
            since_midnight: time.time().duration_since(Time::midnight()),
            suffix: ZoneSuffix::None,
        })
    })
}

/// Whether it can only be a time of day with no date: `0800` and `8.30` may be numbers, and `08.03.26` a date.
pub(crate) fn is_clock(text: &str) -> bool {
    text.contains([':', 'h', 'm', 'M']) && time_of_day(text).is_some()
}

/// Whether it was meant as a time, though it may not be readable.
pub(crate) fn looks_like_time(text: &str) -> bool {
    let bytes = text.as_bytes();
    let is_clock_at =
        |four: &[u8]| four[1] == b':' && [four[0], four[2], four[3]].iter().all(u8::is_ascii_digit);
    let numbers =
        date::tokens(text).filter(|(token, _)| token.starts_with(|c: char| c.is_ascii_digit()));
    bytes.windows(4).any(is_clock_at) || (numbers.count() >= 5 && bytes.len() <= 40)
}

/// Each kind of number has its own magnitude for the years that a plant's data can have.
fn from_number(text: &str) -> Option<ParsedTime> {
    let number: f64 = text.replacen(',', ".", 1).parse().ok()?;
    let local = |time: DateTime| ParsedTime::Local(LocalTime::at(time));
    let serial = |days: f64| {
        let since = SignedDuration::from_millis((days * 86_400e3).round() as i64);
        let day_zero = jiff::civil::datetime(1899, 12, 30, 0, 0, 0, 0);
        day_zero.checked_add(since).ok().map(local)
    };
    let epoch = |per_second: f64| {
        let micros = (number * (1e6 / per_second)).round() as i64;
        Timestamp::from_microsecond(micros)
            .ok()
            .map(ParsedTime::Absolute)
    };
    let whole = text.parse().unwrap_or(number as i128);
    let ticks_since = |seconds_before_1970: i128| {
        Timestamp::from_nanosecond(100 * whole - seconds_before_1970 * 1_000_000_000).ok()
    };
    let packed = |format| DateTime::strptime(format, text).ok().map(local);
    match number {
        25e3..80e3 => serial(number),
        19e6..22e6 => Date::strptime("%Y%m%d", text)
            .ok()
            .map(|date| local(date.into())),
        3e8..5e9 => epoch(1.0),
        // WinCC's Time_ms: spreadsheet days times a million.
        25e9..80e9 => serial(number / 1e6),
        19e10..22e10 => packed("%Y%m%d%H%M"),
        3e11..5e12 => epoch(1e3),
        19e12..22e12 => packed("%Y%m%d%H%M%S"),
        3e14..5e15 => epoch(1e6),
        // Windows and OPC UA count 100 ns from 1601 in UTC, and .NET from the year 1 in no zone.
        12e16..15e16 => ticks_since(11_644_473_600).map(ParsedTime::Absolute),
        63e16..65e16 => ParsedTime::Absolute(ticks_since(62_135_596_800)?)
            .wall_clock()
            .map(local),
        3e17..5e18 => Timestamp::from_nanosecond(whole)
            .ok()
            .map(ParsedTime::Absolute),
        _ => None,
    }
}
