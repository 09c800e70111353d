//! The time of day, and the zone that may follow it.

use crate::import::time::zone;
use crate::units::leading_digits;
use jiff::SignedDuration;
use jiff::tz::{Offset, TimeZone};

/// What a time says of its own zone.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum ZoneSuffix {
    #[default]
    None,
    Offset(Offset),
    Zone(TimeZone),
    /// Such as `CDT`, which means something only within a zone.
    Abbreviation(String),
}

impl ZoneSuffix {
    /// `+01:00`, `CDT`, `Europe/Oslo`, or an offset with a name after it in brackets.
    pub(crate) fn parse(text: &str) -> Option<ZoneSuffix> {
        let text = text.trim();
        let text = match text.split_once(['(', '[']) {
            Some(("", inner)) => inner.trim_end_matches([')', ']']),
            Some((before, _)) => before.trim(),
            None => text,
        };
        if text.is_empty() {
            return Some(ZoneSuffix::None);
        }
        // As Go writes it: `-0500 CDT`.
        let first_word = text
            .split(' ')
            .next()
            .filter(|word| word.len() > 3 && word.starts_with(['+', '-']));
        if let Some(offset) = zone::offset(text).or_else(|| zone::offset(first_word?)) {
            return Some(ZoneSuffix::Offset(offset));
        }
        let upper = text.to_uppercase();
        if zone::is_abbreviation(&upper) {
            return Some(ZoneSuffix::Abbreviation(upper));
        }
        let named = text.contains('/').then(|| TimeZone::get(text).ok());
        named.flatten().map(ZoneSuffix::Zone)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct TimeOfDay {
    pub since_midnight: SignedDuration,
    pub suffix: ZoneSuffix,
}

/// The hours, minutes and seconds as written, how many of them there are, and what follows.
fn fields(text: &str) -> Option<([i64; 3], usize, &str)> {
    let (first, mut rest) = leading_digits(text);
    if first.len() == 4 || first.len() == 6 {
        let pair = |index: usize| {
            first
                .get(2 * index..2 * index + 2)
                .map_or(Some(0), |pair| pair.parse().ok())
        };
        return Some(([pair(0)?, pair(1)?, pair(2)?], first.len() / 2, rest));
    }
    let (mut fields, mut count) = ([first.parse().ok()?, 0, 0], 1);
    let mark = rest
        .chars()
        .next()
        .filter(|mark| ":.-_h时時".contains(*mark));
    let marks = match mark {
        Some('h') => ['h', 'm'],
        Some(hours @ ('时' | '時')) => [hours, '分'],
        Some(mark) => [mark; 2],
        None => return Some((fields, count, rest)),
    };
    for mark in marks {
        let Some((digits, after)) = rest.strip_prefix(mark).map(leading_digits) else {
            break;
        };
        // `08.5` is decimal hours.
        if digits.is_empty() || (mark != ':' && digits.len() != 2) {
            break;
        }
        fields[count] = digits.parse().ok()?;
        (count, rest) = (count + 1, after);
    }
    let is_spelt = marks[0] != marks[1];
    let closing = |c: char| is_spelt && "ms分秒".contains(c);
    Some((fields, count, rest.trim_start_matches(closing)))
}

/// `8:00`, `08.00.00`, `08h00`, `080000`, `08:00:00,5`, `8 pm` or `08:00:00+01:00`, in lower case.
pub(super) fn parse(text: &str) -> Option<TimeOfDay> {
    let ([mut hours, minutes, seconds], count, mut rest) = fields(text)?;
    let mut fraction = 0.0;
    if let Some((digits, after)) = rest.strip_prefix(['.', ',', ':']).map(leading_digits)
        && count == 3
    {
        fraction = format!("0.{digits}").parse().ok()?;
        rest = after;
    }
    let rest = rest.replace('.', "");
    let mut rest = rest.trim().trim_end_matches("uhr");
    let half = ["am", "pm", "a m", "p m"].into_iter().find_map(|half| {
        let after = rest.strip_prefix(half)?;
        (!after.starts_with("erica")).then_some((half.starts_with('p'), after))
    });
    match half {
        Some((is_afternoon, after)) if (1..=12).contains(&hours) => {
            hours = hours % 12 + if is_afternoon { 12 } else { 0 };
            rest = after;
        }
        _ if count == 1 => return None,
        _ => {}
    }
    let is_valid =
        minutes < 60 && seconds <= 60 && (hours < 24 || (hours, minutes, seconds) == (24, 0, 0));
    if !is_valid {
        return None;
    }
    let whole = SignedDuration::from_secs(hours * 3600 + minutes * 60 + seconds);
    Some(TimeOfDay {
        since_midnight: whole + SignedDuration::from_micros((fraction * 1e6_f64).round() as i64),
        suffix: ZoneSuffix::parse(rest)?,
    })
}
