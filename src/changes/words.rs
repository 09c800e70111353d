//! Changes and settings, as people read them.

use crate::config::meter_settings::is_within;
use crate::time::{Calendar, Time};
use crate::timeline::keys::shown;
use crate::timeline::{Change, Setting};
use std::ops::Range;

pub(crate) fn describe_span(span: &Range<Time>, calendar: &Calendar) -> String {
    match (span.start, span.end) {
        (Time::MIN, Time::MAX) => "at all times".to_owned(),
        (Time::MIN, end) => format!("until {}", calendar.local(end)),
        (start, Time::MAX) => format!("from {}", calendar.local(start)),
        (start, end) => format!("from {} to {}", calendar.local(start), calendar.local(end)),
    }
}

pub(crate) fn settings_in_words(settings: &[Setting]) -> String {
    let is_set_anew = |key: &str| {
        let mut others = settings.iter().filter(|other| other.key != key);
        others.any(|other| is_within(&other.key, key))
    };
    let in_words = |setting: &Setting| match &setting.value {
        Some(value) => Some(format!("{} = {}", setting.key, shown(value))),
        None => (!is_set_anew(&setting.key)).then(|| format!("{} is not set", setting.key)),
    };
    let words: Vec<String> = settings.iter().filter_map(in_words).collect();
    words.join(", ")
}

/// Its time and its settings, in a line.
pub(crate) fn describe(change: &Change, calendar: &Calendar) -> String {
    let span = describe_span(&change.span, calendar);
    format!("{span}: {}", settings_in_words(&change.settings))
}
