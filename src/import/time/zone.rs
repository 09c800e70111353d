//! Time zones as people write them.

pub(crate) use crate::time::name_of_zone as name;
use crate::units::likely_name;
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::{Offset, TimeZone};

/// `UTC`, `Z`, `UTC+3`, `GMT-05:00` or `+0530`.
pub(crate) fn offset(text: &str) -> Option<Offset> {
    let text = text
        .to_lowercase()
        .replace(['−', '–'], "-")
        .replace(' ', "");
    let signed = text.trim_start_matches("utc").trim_start_matches("gmt");
    if signed == "z" || (signed.is_empty() && !text.is_empty()) {
        return Some(Offset::UTC);
    }
    let digits = signed.strip_prefix(['+', '-'])?;
    let in_minutes = digits
        .replace(".5", ":30")
        .replace(".75", ":45")
        .replace(".0", ":00");
    let (hours, minutes) = match in_minutes.split_once(':') {
        Some(parts) => parts,
        None if digits.len() <= 2 => (digits, "00"),
        None => digits.split_at_checked(digits.len() - 2)?,
    };
    let is_plain = minutes.len() == 2 && !digits.contains(['+', '-']);
    let (hours, minutes) = (hours.parse::<u8>().ok()?, minutes.parse::<u8>().ok()?);
    let seconds = i32::from(hours) * 3600 + i32::from(minutes) * 60;
    let sign = if signed.starts_with('-') { -1 } else { 1 };
    let offset = Offset::from_seconds(sign * seconds).ok();
    offset.filter(|_| is_plain && hours <= 14 && minutes < 60)
}

/// `CST` and the like.
pub(crate) fn is_abbreviation(word: &str) -> bool {
    let is_upper = word.bytes().all(|c| c.is_ascii_uppercase());
    let is_other_word = [
        "GMT", "START", "LAST", "FIRST", "EVENT", "TEST", "PLANT", "TEXT", "UNIT", "POINT", "INT",
    ];
    let ends_like_one = word.ends_with('T') || word == "MEZ" || word == "MESZ" || word == "MSK";
    is_upper && (3..=5).contains(&word.len()) && ends_like_one && !is_other_word.contains(&word)
}

/// A zone by its name, such as `Europe/Oslo`, or a fixed one, such as `UTC+3`.
pub(crate) fn parse(text: &str) -> Result<TimeZone, String> {
    let text = text.trim();
    if let Ok(zone) = TimeZone::get(&text.replace(' ', "_")) {
        return Ok(zone);
    }
    if let Some(offset) = offset(text) {
        return Ok(TimeZone::fixed(offset));
    }
    let how = "write a name such as `America/Chicago`, or a fixed offset such as `UTC-6`";
    if is_abbreviation(&text.to_uppercase()) {
        return Err(format!(
            "`{text}` may mean several zones, with or without summer time; {how}"
        ));
    }
    let known = jiff::tz::db().available().map(|name| name.to_string());
    let known: Vec<String> = known.collect();
    let names: Vec<&str> = known.iter().map(String::as_str).collect();
    Err(match likely_name(text, &names) {
        Some(name) => format!("unknown time zone `{text}`; did you mean `{name}`?"),
        None => format!("unknown time zone `{text}`; {how}"),
    })
}

/// What an abbreviation stands for in a zone, if the zone uses it within half a year of `near`.
pub(crate) fn abbreviated(abbreviation: &str, zone: &TimeZone, near: DateTime) -> Option<Offset> {
    let abbreviation = match abbreviation {
        "MEZ" => "CET",
        "MESZ" => "CEST",
        other => other,
    };
    let near = Offset::UTC.to_timestamp(near).ok()?.as_second();
    [0, -91, 91, -182, 182].into_iter().find_map(|days: i64| {
        let info = zone.to_offset_info(Timestamp::from_second(near + days * 86_400).ok()?);
        (info.abbreviation() == abbreviation).then(|| info.offset())
    })
}

/// The zone of an abbreviation that has one meaning everywhere.
pub(crate) fn of_unique_abbreviation(abbreviation: &str) -> Option<TimeZone> {
    let name = match abbreviation {
        "CET" | "CEST" | "MEZ" | "MESZ" => "CET",
        "EET" | "EEST" => "EET",
        "WET" | "WEST" => "WET",
        _ => return None,
    };
    TimeZone::get(name).ok()
}

/// What a heading or a note says of its zone.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum ZoneMention {
    Zone(TimeZone),
    Abbreviation(String),
    /// As Windows names a zone that may have summer time: `(UTC-06:00) Central Time`.
    Standard(Offset),
    /// It may be a zone, but none that we can tell.
    Unclear,
}

/// The regions that Windows and everyday speech name, with their winter time in hours from UTC.
#[rustfmt::skip]
const REGIONS: [(&str, i8); 8] = [
    ("central europe", 1), ("w. europe", 1), ("romance", 1), ("eastern europe", 2),
    ("eastern", -5), ("central", -6), ("mountain", -7), ("pacific", -8),
];

/// `UTC Offset (min): 180`.
fn stated_offset(text: &str) -> Option<ZoneMention> {
    let (_, after) = text.split_once("offset")?;
    let last = after
        .rsplit([' ', '=', ')'])
        .next()?
        .trim_start_matches(':');
    let as_number = || {
        let number: f64 = last.parse().ok()?;
        let minutes = if number.abs() <= 14.0 {
            60.0 * number
        } else {
            number
        };
        Offset::from_seconds(60 * minutes.clamp(-900.0, 900.0) as i32).ok()
    };
    let found = offset(last)
        .filter(|_| last.len() != 4 || last.contains(':'))
        .or_else(as_number);
    Some(found.map_or(ZoneMention::Unclear, |offset| {
        ZoneMention::Zone(TimeZone::fixed(offset))
    }))
}

/// `UTC`, `GMT-05:00` or `+0300` among other words.
fn written_offset(text: &str, words: &[&str]) -> Option<ZoneMention> {
    words.iter().enumerate().find_map(|(index, word)| {
        let lower = word.to_ascii_lowercase();
        let named = lower.find("utc").or(lower.find("gmt"));
        let signed = lower.find(['+', '-']).filter(|at| {
            let (before, after) = lower.split_at(*at);
            !before.contains(|c: char| c.is_ascii_digit())
                && (after.contains(':') || (before.is_empty() && after.len() == 5))
        });
        let rest = lower[named.or(signed)?..].trim_end_matches(['.', ':']);
        // `UTCTime` and `utc_timestamp` go on with a word.
        let is_plain = named.is_some() && !rest.contains(|c: char| c.is_ascii_digit());
        let Some(offset) = offset(rest).or(is_plain.then_some(Offset::UTC)) else {
            return named.map(|_| ZoneMention::Unclear);
        };
        let is_windows_name = text.contains(&format!("({word}) ")) && index + 1 < words.len();
        Some(match is_windows_name && !text.contains("Universal") {
            true => ZoneMention::Standard(offset),
            false => ZoneMention::Zone(TimeZone::fixed(offset)),
        })
    })
}

pub(crate) fn mentioned(text: &str) -> Option<ZoneMention> {
    let text = text.trim().replace(['−', '–'], "-");
    let lower = text.to_lowercase();
    let joined = ["UTC", "GMT", "utc", "gmt"]
        .iter()
        .fold(text.replace("+ ", "+"), |text, name| {
            let glued = text.replace(&format!("{name} +"), &format!("{name}+"));
            glued
                .replace(&format!("{name} - "), &format!("{name}-"))
                .replace(&format!("{name} -"), &format!("{name}-"))
        });
    let pieces = joined.split(|c: char| c.is_whitespace() || ",;=()[]\"".contains(c));
    let words: Vec<&str> = pieces.filter(|word| !word.is_empty()).collect();
    let mut paths = words.iter().filter(|word| word.contains('/'));
    let named = paths
        .find_map(|word| TimeZone::get(word).ok())
        .map(ZoneMention::Zone);
    let abbreviation = || {
        let parts = words.iter().flat_map(|word| word.split(['_', ':']));
        // It may be glued on, as in `TimestampEST`.
        let mut capitals = parts.filter_map(|word| word.rsplit(char::is_lowercase).next());
        capitals
            .find(|word| is_abbreviation(word))
            .map(|word| ZoneMention::Abbreviation(word.to_owned()))
    };
    let region = || {
        let is_elsewhere = ["aus", "america s", "asia", "africa", "brazil"]
            .iter()
            .any(|name| lower.contains(name));
        let (_, hours) = REGIONS.iter().find(|(name, _)| lower.contains(name))?;
        Some(if is_elsewhere {
            ZoneMention::Unclear
        } else {
            ZoneMention::Standard(jiff::tz::offset(*hours))
        })
    };
    named
        .or_else(|| stated_offset(&lower))
        .or_else(|| written_offset(&joined, &words))
        .or_else(abbreviation)
        .or_else(region)
}

/// What the brackets after a time's heading say. Anything but a format or a plain remark may be a zone.
pub(crate) fn labelled(label: &str) -> Option<ZoneMention> {
    #[rustfmt::skip]
    const PLAIN: &[&str] = &[
        "local", "time", "lt", "lokal", "ortszeit", "site", "plant", "station", "server", "source", "iso", "unix", "epoch", "excel",
        "serial", "sec", "seconds", "millis", "milliseconds", "us", "ns", "start", "end", "date", "am", "pm", "hour", "hours", "days",
    ];
    let is_plain =
        |word: &str| PLAIN.contains(&word) || word.chars().all(|c| "ymdhsftjan".contains(c));
    let lower = label.to_lowercase();
    let is_harmless = lower.split(|c: char| !c.is_alphabetic()).all(is_plain);
    mentioned(label).or((!is_harmless).then_some(ZoneMention::Unclear))
}

/// What a note above or below the data says, if it speaks of the data's zone.
pub(crate) fn noted(note: &str) -> Option<ZoneMention> {
    let lower = note.to_lowercase();
    let has = |words: &[&str]| words.iter().any(|word| lower.contains(word));
    let names_one = has(&[
        "time zone",
        "timezone",
        "zeitzone",
        "fuso hor",
        "fuseau",
        "zona horaria",
        "utc offset",
        "gmt offset",
    ]);
    let may_name_one = has(&["zone", "tz", "times", "time in", "time is", "time base"]);
    let is_local = lower.trim_end().ends_with("local") || lower.contains(": local");
    match mentioned(note) {
        found @ Some(_) if names_one || may_name_one => found,
        _ => (!is_local && (names_one || lower.contains("times shown in")))
            .then_some(ZoneMention::Unclear),
    }
}
