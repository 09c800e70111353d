//! `[files]`: how this site's exports are laid out.

use super::entry::Entry;
use toml_edit::Value;

/// Each is an option of `replay`, with `_` for `-`.
#[rustfmt::skip]
const KEYS: &[&str] = &[
    "dates", "decimal", "timezone", "units", "max_gap", "good_quality", "time_column", "time_format", "offset_column",
    "same_time", "no_times", "sheet", "delimiter", "header_row", "unit_row", "first_row", "tag_column", "value_column",
    "quality_column", "meter_column", "ignore_column", "where",
];

/// The table as a command line would give it.
pub(super) fn options(root: &Entry) -> Vec<String> {
    let table = root.field("files");
    table.check_keys(KEYS);
    let as_option = |entry: Entry| {
        let option = format!("--{}", entry.key.replace('_', "-"));
        match entry.value() {
            _ if entry.key == "no_times" => entry.boolean()?.then_some(option),
            Some(Value::Integer(number)) => Some(format!("{option}={}", number.value())),
            Some(Value::Boolean(flag)) => Some(format!("{option}={}", flag.value())),
            _ => Some(format!("{option}={}", entry.text()?)),
        }
    };
    let entries = table.entries().into_iter().flat_map(|entry| entry.list());
    entries.filter_map(as_option).collect()
}
