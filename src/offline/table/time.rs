//! Times as historians and spreadsheets write them.

use jiff::civil::{Date, DateTime, Time, date};
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum DateOrder {
    DayFirst,
    MonthFirst,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Stamp {
    Absolute(Timestamp),
    Local(DateTime),
    /// `03/04/2026`, read day first and month first. A reading that is no date is `None`.
    Either([Option<DateTime>; 2], Option<Offset>),
}

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

pub(super) fn parse(text: &str) -> Option<Stamp> {
    let text = text
        .trim()
        .trim_start_matches(['\'', '='])
        .trim_matches('"');
    if text.ends_with('Z')
        && let Ok(time) = text.parse()
    {
        return Some(Stamp::Absolute(time));
    }
    if is_numeric(text) {
        return from_number(text);
    }
    let text = text.to_lowercase();
    let clock_start = text.find(':').map_or(text.len(), |colon| {
        text[..colon]
            .trim_end_matches(|c: char| c.is_ascii_digit())
            .len()
    });
    let (day_text, clock_text) = text.split_at(clock_start);
    let (since_midnight, offset) = if clock_text.is_empty() {
        (SignedDuration::ZERO, None)
    } else {
        clock(clock_text)?
    };
    let at = |date: Option<Date>| {
        date?
            .to_datetime(Time::midnight())
            .checked_add(since_midnight)
            .ok()
    };
    match (dates(day_text)?, offset) {
        ((day_first, Some(month_first)), _) => {
            Some(Stamp::Either([at(day_first), at(month_first)], offset))
                .filter(|_| day_first.or(month_first).is_some())
        }
        ((date, None), Some(offset)) => offset.to_timestamp(at(date)?).ok().map(Stamp::Absolute),
        ((date, None), None) => at(date).map(Stamp::Local),
    }
}

pub(super) fn is_numeric(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_digit())
        && text.replacen(',', ".", 1).parse::<f64>().is_ok()
}

/// Whether it is a time of day with no date.
pub(super) fn is_clock(text: &str) -> bool {
    clock(&text.trim().to_lowercase()).is_some()
}

/// Each kind of number has its own magnitude for the years that a plant's data can have.
fn from_number(text: &str) -> Option<Stamp> {
    let number: f64 = text.replacen(',', ".", 1).parse().ok()?;
    let serial = |days: f64| {
        date(1899, 12, 30)
            .at(0, 0, 0, 0)
            .checked_add(SignedDuration::from_millis((days * 86_400e3).round() as i64))
            .ok()
    };
    let epoch = |per_second: f64| {
        Timestamp::from_microsecond((number * (1e6 / per_second)).round() as i64)
            .ok()
            .map(Stamp::Absolute)
    };
    match number {
        25e3..80e3 => serial(number).map(Stamp::Local),
        19e6..22e6 => Date::strptime("%Y%m%d", text)
            .ok()
            .map(|date| Stamp::Local(date.into())),
        3e8..5e9 => epoch(1.0),
        // WinCC's Time_ms: spreadsheet days times a million.
        25e9..80e9 => serial(number / 1e6).map(Stamp::Local),
        3e11..5e12 => epoch(1e3),
        19e12..22e12 => DateTime::strptime("%Y%m%d%H%M%S", text)
            .ok()
            .map(Stamp::Local),
        3e14..5e15 => epoch(1e6),
        3e17..5e18 => Timestamp::from_nanosecond(text.parse().unwrap_or(number as i128))
            .ok()
            .map(Stamp::Absolute),
        _ => None,
    }
}

/// The runs of digits and of letters.
fn tokens(text: &str) -> impl Iterator<Item = &str> {
    let mut rest = text;
    std::iter::from_fn(move || {
        rest = rest.trim_start_matches(|c: char| !c.is_alphanumeric());
        let digits = rest.chars().next()?.is_ascii_digit();
        let (token, after) = rest.split_at(
            rest.find(|c: char| !c.is_alphanumeric() || c.is_ascii_digit() != digits)
                .unwrap_or(rest.len()),
        );
        rest = after;
        Some(token)
    })
}

/// The date; and its month-first reading too, where the text leaves the order open.
fn dates(text: &str) -> Option<(Option<Date>, Option<Option<Date>>)> {
    let (mut numbers, mut month) = (Vec::with_capacity(3), None);
    for token in tokens(text) {
        let is_filler = || {
            ["t", "at", "st", "nd", "rd", "th"].contains(&token)
                || ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
                    .iter()
                    .any(|day| token.starts_with(day))
        };
        match token.parse::<i16>() {
            Ok(number) => numbers.push((number, token.len())),
            Err(_) if is_filler() => {}
            Err(_) => {
                month = Some(
                    MONTHS
                        .iter()
                        .position(|name| token.len() >= 3 && name.starts_with(token))?
                        as i16
                        + 1,
                )
            }
        }
    }
    let date = |(year, digits): (i16, usize), month: i16, day: i16| {
        let century = match digits {
            2 if year >= 70 => 1900,
            2 => 2000,
            4 => 0,
            _ => return None,
        };
        Date::new(century + year, month.try_into().ok()?, day.try_into().ok()?).ok()
    };
    Some(match (&numbers[..], month) {
        (&[year @ (_, 4), (day, _)] | &[(day, _), year], Some(month)) => {
            (date(year, month, day), None)
        }
        (&[year @ (_, 4), (month, _), (day, _)], None) => (date(year, month, day), None),
        // Nobody writes the month first with dots.
        (&[(day, _), (month, _), year], None) if text.contains('.') => {
            (date(year, month, day), None)
        }
        (&[(first, _), (second, _), year], None) => {
            (date(year, second, first), Some(date(year, first, second)))
        }
        _ => return None,
    })
}

/// `8:00`, `08:00:00,5`, `8:00:00 pm`, `08:00:00+01:00`.
fn clock(text: &str) -> Option<(SignedDuration, Option<Offset>)> {
    let (digits, rest) = text.split_at(
        text.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c))
            .unwrap_or(text.len()),
    );
    let mut parts = digits.splitn(4, [':', '.', ',']);
    let mut next = |most: i64| {
        parts.next().map(|part| {
            part.parse()
                .ok()
                .filter(|number| (0..=most).contains(number))
        })
    };
    let (mut hours, minutes, seconds) = (next(24)??, next(59)??, next(60).unwrap_or(Some(0))?);
    let fraction: f64 = parts
        .next()
        .map_or(Some(0.0), |digits| format!("0.{digits}").parse().ok())?;
    let rest = rest.replace(|c: char| c == '.' || c.is_whitespace(), "");
    let zone = match rest.get(..2) {
        Some(half @ ("am" | "pm")) if (1..=12).contains(&hours) => {
            hours = hours % 12 + if half == "pm" { 12 } else { 0 };
            &rest[2..]
        }
        _ => &rest,
    };
    let offset = match zone.trim_start_matches("utc").trim_start_matches("gmt") {
        "" if zone.is_empty() => None,
        "" | "z" => Some(Offset::UTC),
        signed => {
            let digits = signed.strip_prefix(['+', '-'])?.replace(':', "");
            let number = i32::from(digits.parse::<u16>().ok()?);
            let minutes = if digits.len() <= 2 {
                number * 60
            } else {
                number / 100 * 60 + number % 100
            };
            Some(
                Offset::from_seconds(minutes * if signed.starts_with('-') { -60 } else { 60 })
                    .ok()?,
            )
        }
    };
    let time = SignedDuration::from_secs(hours * 3600 + minutes * 60 + seconds)
        + SignedDuration::from_micros((fraction * 1e6).round() as i64);
    (digits.contains(':') && (hours < 24 || minutes + seconds == 0)).then_some((time, offset))
}
