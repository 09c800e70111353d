//! One meter's settings as keys and values, which can be stored, changed, and read as a spec again.

use super::entry::Entry;
use super::problem::Problems;
use super::{MeterContext, meter, settings};
use crate::meter::spec::MeterSpec;
use std::collections::BTreeMap;
use std::path::Path;
use toml_edit::{InlineTable, Item, Table, Value};

/// Its components make sense only together, so it is always set whole.
pub(crate) const COMPOSITION: &str = "gas.composition";
pub(crate) const ATMOSPHERE: &str = "site.atmospheric_pressure";
const CALIBRATION_FILE: &str = "chain.dry.file";
const CALIBRATION_TABLE: &str = "chain.dry.table";

/// By dotted key, with values in TOML. The tables of a list are counted from 1, as in `inputs.dp.1.range`.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct MeterSettings(BTreeMap<String, String>);

/// Whether a key is that of a table, or one within it.
pub(crate) fn is_within(key: &str, table: &str) -> bool {
    let rest = key.strip_prefix(table);
    rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

/// The `inputs.NAME` that a key is within.
pub(crate) fn input_of(key: &str) -> Option<&str> {
    let name = key.strip_prefix("inputs.")?.split('.').next()?;
    Some(&key[.."inputs.".len() + name.len()])
}

/// The key that a plain value has when it is written as a table.
pub(crate) fn main_key(table: &str) -> String {
    let main = match table.rsplit_once('.') {
        Some(("chain", _)) => "model",
        Some((_, "uncertainty")) => "reading",
        _ => "value",
    };
    format!("{table}.{main}")
}

impl MeterSettings {
    /// From [`MeterSpec::settings`].
    pub(crate) fn of(text: &str) -> MeterSettings {
        let pairs = text.lines().filter_map(|line| line.split_once(" = "));
        MeterSettings(
            pairs
                .map(|(key, value)| (key.to_owned(), value.to_owned()))
                .collect(),
        )
    }

    /// Those that one value stands for: itself, or each value in an inline table.
    pub(crate) fn of_value(key: &str, value: Value) -> MeterSettings {
        let table = Table::from_iter([("value", value)]);
        let (problems, mut lines) = (Problems::default(), Vec::new());
        for entry in Entry::root(&table, &problems).entries() {
            entry.flatten(key, &mut lines);
        }
        MeterSettings::of(&lines.join("\n"))
    }

    pub(crate) fn text(&self) -> String {
        let mut lines: Vec<String> = self
            .iter()
            .map(|(key, value)| format!("{key} = {value}"))
            .collect();
        lines.sort();
        lines.join("\n")
    }

    pub(crate) fn get(&self, key: &str) -> Option<&str> {
        self.0.get(key).map(String::as_str)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(key, value)| (&**key, &**value))
    }

    pub(crate) fn within<'a>(&'a self, table: &'a str) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.iter().filter(|(key, _)| is_within(key, table))
    }

    /// In Pa.
    pub(crate) fn atmosphere(&self) -> Option<f64> {
        self.get(ATMOSPHERE)?
            .trim_matches('"')
            .strip_suffix(" Pa")?
            .parse()
            .ok()
    }

    /// The tables of an input's tags: one, or those of a stack. A constant has none.
    pub(crate) fn tags_of(&self, input: &str) -> Vec<String> {
        let mut tables = Vec::new();
        for (key, value) in self.within(input) {
            match key[input.len()..].split('.').nth(1) {
                None if value != "{}" => return Vec::new(),
                Some("value") => return Vec::new(),
                Some(place) if place.parse::<u8>().is_ok() => {
                    tables.push(format!("{input}.{place}"))
                }
                _ => tables.push(input.to_owned()),
            }
        }
        tables.dedup();
        tables
    }

    /// Removes a key, with all that is within it.
    pub(crate) fn remove(&mut self, key: &str) {
        self.0.retain(|other, _| !is_within(other, key));
    }

    /// Sets a key. A plain value that stood where its table must be becomes that table's main key.
    pub(crate) fn set(&mut self, key: &str, value: &str) {
        self.remove(key);
        for (end, _) in key.match_indices('.') {
            let table = &key[..end];
            let Some(plain) = self.0.remove(table).filter(|plain| plain != "{}") else {
                continue;
            };
            self.0.insert(main_key(table), plain);
        }
        self.0.insert(key.to_owned(), value.to_owned());
    }

    /// Makes a table what it is in other settings.
    pub(crate) fn copy_table(&mut self, table: &str, from: &MeterSettings) {
        self.remove(table);
        for (key, value) in from.within(table) {
            self.set(key, value);
        }
    }

    fn to_toml(&self) -> Result<InlineTable, String> {
        let mut root = InlineTable::new();
        for (key, text) in self.iter() {
            let text = match key {
                // The file's points are kept beside its name.
                CALIBRATION_FILE if self.0.contains_key(CALIBRATION_TABLE) => continue,
                CALIBRATION_TABLE => text.replace('(', "[").replace(')', "]"),
                _ => as_toml(text),
            };
            let value: Value = text
                .parse()
                .map_err(|_| format!("`{key}` is not valid TOML"))?;
            let (tables, name) = key.rsplit_once('.').unwrap_or(("", key));
            let mut table = &mut root;
            for name in tables.split_terminator('.') {
                let inner = table.get_or_insert(name, InlineTable::new());
                table = inner
                    .as_inline_table_mut()
                    .ok_or(format!("`{name}` is not a table"))?;
            }
            table.insert(name, value);
        }
        root.iter_mut().for_each(|(_, value)| restore_lists(value));
        Ok(root)
    }

    /// The meter with these settings, checked as in a config file. `present` gives its names and its sources.
    pub(crate) fn to_spec(&self, present: &MeterSpec) -> Result<MeterSpec, String> {
        let mut table = self.to_toml()?;
        let site = table.remove("site").map(|site| ("site", Item::Value(site)));
        table.insert("name", present.name.as_str().into());
        let document = Table::from_iter(
            site.into_iter()
                .chain([("meter", Item::Value(table.into()))]),
        );

        let problems = Problems::default();
        let root = Entry::root(&document, &problems);
        let folder = Path::new("");
        let context = MeterContext {
            folder,
            site: &settings::site(&root, folder),
            sources: &[],
        };
        let spec = root
            .get("meter")
            .and_then(|table| meter::meter(table, &context));
        let errors = problems.errors();
        let mut spec = spec.filter(|_| errors.is_empty()).ok_or(errors)?;
        spec.settings = self.text();
        spec.formerly.clone_from(&present.formerly);
        spec.take_sources(present);
        Ok(spec)
    }
}

/// A stored value is as Rust prints it, which differs from TOML in its escapes and in very large numbers.
fn as_toml(text: &str) -> String {
    if !text.contains('"') {
        let is_huge = |word: &str| {
            word.bytes().filter(u8::is_ascii_digit).count() > 18 && !word.contains('.')
        };
        let number = |word: &str| match word.rfind(|letter: char| letter.is_ascii_digit()) {
            Some(last) if is_huge(word) => format!("{}.0{}", &word[..=last], &word[last + 1..]),
            _ => word.to_owned(),
        };
        return text.split_inclusive(',').map(number).collect();
    }
    let (mut toml, mut rest) = (String::new(), text);
    while let Some((before, escaped)) = rest.split_once('\\') {
        toml += before;
        let code = escaped
            .strip_prefix("u{")
            .and_then(|code| code.split_once('}'));
        let (code, after) = code
            .or(escaped.strip_prefix('0').map(|after| ("0", after)))
            .unzip();
        let (letter, after_letter) = escaped.split_at_checked(1).unwrap_or(("", escaped));
        toml += &code.map_or(format!("\\{letter}"), |code| format!("\\U{code:0>8}"));
        rest = after.unwrap_or(after_letter);
    }
    toml + rest
}

/// Makes a list of each table whose keys are 1, 2 and so on.
fn restore_lists(value: &mut Value) {
    let Some(table) = value.as_inline_table_mut() else {
        return;
    };
    table.iter_mut().for_each(|(_, value)| restore_lists(value));
    let items = (1..=table.len()).map(|place| table.get(&place.to_string()).cloned());
    if let Some(items) = items
        .collect::<Option<Vec<Value>>>()
        .filter(|items| !items.is_empty())
    {
        *value = Value::from_iter(items);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;

    fn assert_read_again(config: &Config) {
        assert!(!config.meters.is_empty());
        for spec in &config.meters {
            let again = MeterSettings::of(&spec.settings).to_spec(spec).unwrap();
            // The order of the inputs in the file does not count.
            let sorted = |spec: &MeterSpec| {
                let mut spec = spec.clone();
                spec.channels
                    .sort_by_key(|channel| (channel.input, channel.part));
                format!("{spec:?}")
            };
            assert_eq!(sorted(&again), sorted(spec));
        }
    }

    #[test]
    fn every_example_is_the_same_meter_when_it_is_read_again() {
        for name in ["elements", "field", "rig", "starter"] {
            let path = format!("{}/config/{name}.toml", env!("CARGO_MANIFEST_DIR"));
            assert_read_again(&Config::load(path.as_ref()).unwrap());
        }
    }

    #[test]
    fn so_are_stacks_blends_calibration_files_escapes_and_huge_numbers() {
        let folder = tempfile::tempdir().unwrap();
        let points = "reynolds,discharge_coefficient\n1e5,0.8\n1e7,0.82\n";
        std::fs::write(folder.path().join("cone.csv"), points).unwrap();
        let text = r#"
            site = { timezone = "UTC-5", base_temperature = "60 degF", atmospheric_pressure = "13.1 psia", max_uncertainty = "7 %" }
            [[meter]]
            name = "W"
            description = "a \u200b \"b\" \\u{c} \u0000 = é"
            element = { type = "cone", pipe_diameter = "100 mm", cone_diameter = "80 mm" }
            gas = { model = "gerg-2008", composition = { C1 = 99, "C6+" = 1 } }
            chain.dry = { model = "calibrated", file = "cone.csv" }
            chain.over_reading = { model = "blend", parts = [{ model = "murdock", weight = 0.5 }, { model = "chisholm", weight = 0.5 }] }
            chain.liquid = { model = "well-test", gas_flow = "5 t/h", liquid_flow = "1 t/h", date = 2026-03-14 }
            [meter.inputs]
            dp = [{ unit = "kPa", range = [0, 10] }, { unit = "kPa", range = [0, 100], fault_values = [-3.4e38, 1] }]
            pressure = { unit = "barg" }
            temperature = "20 degC"
            liquid_density = "800 kg/m3"
            water_liquid_ratio = {}
        "#;
        assert_read_again(&Config::parse(text, &folder.path().join("wetgas.toml")).unwrap());
    }
}
