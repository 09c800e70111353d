//! Time zones as people write them.

use crate::units::likely;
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
    let (hours, minutes) = match digits.split_once(':') {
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
    Err(match likely(text, &names) {
        Some(name) => format!("unknown time zone `{text}`; did you mean `{name}`?"),
        None => format!("unknown time zone `{text}`; {how}"),
    })
}

/// `Europe/Oslo`, or `UTC-05`.
pub(crate) fn name(zone: &TimeZone) -> String {
    match (zone.iana_name(), zone.to_fixed_offset()) {
        (Some(name), _) => name.to_owned(),
        (None, Ok(offset)) if !offset.is_zero() => format!("UTC{offset}"),
        _ => "UTC".to_owned(),
    }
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
pub(crate) fn of_sure_abbreviation(abbreviation: &str) -> Option<TimeZone> {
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
pub(crate) enum Mention {
    Zone(TimeZone),
    Abbreviation(String),
    /// As Windows names a zone that may have summer time: `(UTC-06:00) Central Time`.
    Standard(Offset),
}

/// `Central Standard Time` gives `CST`.
fn initials(words: &[&str]) -> Option<String> {
    let is_name = |three: &&[&str]| {
        ["standard", "daylight"].contains(&three[1].to_lowercase().as_str())
            && three[2].eq_ignore_ascii_case("time")
    };
    let three = words.windows(3).find(is_name)?;
    let initials = three.iter().filter_map(|word| word.chars().next());
    Some(initials.flat_map(char::to_uppercase).collect())
}

pub(crate) fn mentioned(text: &str) -> Option<Mention> {
    let joined = text.replace(" + ", "+").replace(" +", "+");
    let joined = joined.replace("UTC -", "UTC-").replace("GMT -", "GMT-");
    let pieces = joined.split(|c: char| c.is_whitespace() || ",;=()[]\"".contains(c));
    let words: Vec<&str> = pieces.filter(|word| !word.is_empty()).collect();
    let mut paths = words.iter().filter(|word| word.contains('/'));
    if let Some(zone) = paths.find_map(|word| TimeZone::get(word).ok()) {
        return Some(Mention::Zone(zone));
    }
    for (place, word) in words.iter().enumerate() {
        let lower = word.to_ascii_lowercase();
        let named = lower.find("utc").or(lower.find("gmt"));
        let signed = lower.find(['+', '-', '−']).filter(|_| lower.contains(':'));
        let after_sign = signed.filter(|at| !lower[..*at].contains(|c: char| c.is_ascii_digit()));
        let Some(start) = named.or(after_sign) else {
            continue;
        };
        let rest = lower[start..].trim_end_matches(['.', ':']);
        // `UTCTime` and `utc_timestamp` go on with a word, and `outcome` began with one.
        let is_plain = named.is_some() && !rest.contains(|c: char| c.is_ascii_digit());
        let Some(offset) = offset(rest).or(is_plain.then_some(Offset::UTC)) else {
            continue;
        };
        let is_windows_name = joined.contains(&format!("({word}) ")) && place + 1 < words.len();
        return Some(match is_windows_name && !joined.contains("Universal") {
            true => Mention::Standard(offset),
            false => Mention::Zone(TimeZone::fixed(offset)),
        });
    }
    let mut parts = words.iter().flat_map(|word| word.split(['_', ':']));
    let abbreviation = parts.find(|word| is_abbreviation(word)).map(str::to_owned);
    abbreviation.or(initials(&words)).map(Mention::Abbreviation)
}
