//! Which settings can be applied to stored inputs, and how they are typed in a dated change.

use crate::config;
use crate::config::calibration;
use crate::config::meter_settings::{ATMOSPHERE, COMPOSITION, MeterSettings, input_of, is_within};
use crate::physics::analysis::part_named;
use crate::physics::input::Input;
use crate::units::{Dimension, parse_quantity};
use serde::{Deserialize, Serialize};
use std::path::Path;
use toml_edit::{InlineTable, Value};

const LONGEST_VALUE: usize = 20_000;
/// In kg/m³. It is far under any liquid of a well, and far over a slip by a thousand.
const LIGHTEST_LIQUID: f64 = 50.0;

/// Of a meter: they act before its inputs are stored, or on no number at all.
#[rustfmt::skip]
const FIXED: [&str; 11] = ["name", "template", "formerly", "description", "full_scale", "source", "interval",
    "third_tap.averaging", "third_tap.hold", "site.timezone", "site.contract_hour"];
/// Of a tag: all but these say how it is read.
const OF_A_VALUE: [&str; 5] = ["value", "uncertainty", "gain", "offset", "substitute"];

/// Whether a setting has had its effect by the time that inputs are stored, so that the past cannot be given another.
pub(super) fn is_fixed(key: &str) -> bool {
    let component = key.strip_prefix("gas.composition.");
    let Some(of_input) = key.strip_prefix("inputs.").or(component) else {
        return FIXED.iter().any(|fixed| is_within(key, fixed));
    };
    let mut names = of_input.split('.').skip(1);
    let name = names.find(|name| name.parse::<u8>().is_err());
    name.is_some_and(|name| !OF_A_VALUE.contains(&name))
}

fn dimension_of(key: &str) -> Option<Dimension> {
    let name = input_of(key)?.strip_prefix("inputs.")?;
    Input::named(name).map(Input::dimension)
}

fn last_name(key: &str) -> &str {
    key.rsplit('.').next().unwrap_or(key)
}

/// Whether it is a constant or an offset with no unit, which a tag takes in its own.
fn lacks_unit(key: &str, value: &str) -> bool {
    let is_amount =
        input_of(key) == Some(key) || ["value", "substitute", "offset"].contains(&last_name(key));
    is_amount && value.parse::<f64>().is_ok()
}

/// Whether setting one of them has a bearing on the other.
pub(crate) fn are_related(a: &str, b: &str) -> bool {
    is_within(a, b) || is_within(b, a)
}

/// One key of a change.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Setting {
    pub key: String,
    /// In TOML. `None` removes the key, so that it has its default.
    pub value: Option<String>,
}

/// As it would be typed.
impl std::fmt::Display for Setting {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(
            f,
            "{}={}",
            self.key,
            shown(self.value.as_deref().unwrap_or_default())
        )
    }
}

/// A value without the quotes of text.
pub(crate) fn shown(value: &str) -> &str {
    let unquoted = value.strip_prefix('"').and_then(|it| it.strip_suffix('"'));
    unquoted.unwrap_or(value)
}

impl Setting {
    /// Its key, except that a component stands for the whole analysis.
    pub(crate) fn whole_key(&self) -> &str {
        match is_within(&self.key, COMPOSITION) {
            true => COMPOSITION,
            false => &self.key,
        }
    }

    /// What its value stands for: itself, or each value in a table.
    pub(crate) fn expanded(&self) -> MeterSettings {
        let Some(text) = &self.value else {
            return MeterSettings::default();
        };
        match text.parse::<Value>() {
            Ok(value) if text.contains('{') && !value.is_str() => {
                MeterSettings::of_value(&self.key, value)
            }
            _ => MeterSettings::of(&format!("{} = {text}", self.key)),
        }
    }

    /// Whether it means something else after an edit of this key, which may be a tag's `unit`.
    pub(crate) fn depends_on_unit(&self, edited: &str) -> bool {
        let Some(tag) = edited.strip_suffix(".unit") else {
            return false;
        };
        // A gain is about the unit's zero, and only these have units with different zeros.
        let has_zeros = matches!(
            dimension_of(tag),
            Some(Dimension::Pressure | Dimension::Temperature)
        );
        self.expanded().iter().any(|(key, value)| {
            let is_gain = last_name(key) == "gain";
            are_related(key, tag) && (lacks_unit(key, value) || (is_gain && has_zeros))
        })
    }

    /// As an edit of the config file does it.
    pub(super) fn replace_in(&self, settings: &mut MeterSettings) {
        settings.remove(&self.key);
        for (key, value) in self.expanded().iter() {
            settings.set(key, value);
        }
    }

    /// As a dated change does it: a constant leaves its input's tags in place, so that they are still read and stored.
    pub(super) fn apply_to(&self, settings: &mut MeterSettings) {
        let input = input_of(&self.key).filter(|_| self.value.is_some());
        let Some(input) = input else {
            return self.replace_in(settings);
        };
        let tags = settings.tags_of(input);
        for (key, value) in self.expanded().iter() {
            let is_constant = key == input || key[input.len()..] == *".value";
            if !is_constant {
                settings.set(key, value);
            } else if !tags.is_empty() {
                tags.iter()
                    .for_each(|tag| settings.set(&format!("{tag}.substitute"), value));
            } else if settings.within(input).count() > 1 {
                settings.set(&format!("{input}.value"), value);
            } else {
                settings.set(input, value);
            }
        }
    }
}

/// Text needs no quotes.
fn typed_value(text: &str) -> Value {
    text.parse().unwrap_or_else(|_| text.into())
}

fn refuse_if_fixed(key: &str) -> Result<(), String> {
    if key.starts_with("site.") && key != ATMOSPHERE {
        return Err(format!(
            "`{key}` is the whole site's, and cannot be dated; edit the config"
        ));
    }
    if is_fixed(key) {
        return Err(format!(
            "`{key}` cannot be dated, since a recalculation could not apply it; edit the config. \
             To correct a tag's past values, give its `gain` and `offset`, or a constant"
        ));
    }
    Ok(())
}

/// The tag's own unit will not do, since the config file may give it another while the change is in force.
fn require_unit(key: &str, value: &str) -> Result<(), String> {
    let has_dimension = dimension_of(key).is_some_and(|it| it != Dimension::Ratio);
    if has_dimension && lacks_unit(key, value) {
        return Err(format!(
            "`{key}` needs a unit after the number, as in \"{key}={value} UNIT\""
        ));
    }
    Ok(())
}

/// `1.020 kg/m3` is how much of Europe writes 1020.
fn require_liquid(key: &str, value: &str) -> Result<(), String> {
    let input = input_of(key).and_then(|table| Input::named(table.strip_prefix("inputs.")?));
    let is_of_liquid = matches!(
        input,
        Some(Input::LiquidDensity | Input::WaterDensity | Input::CondensateDensity)
    );
    let is_constant =
        input_of(key) == Some(key) || ["value", "substitute"].contains(&last_name(key));
    let density = parse_quantity(shown(value), Dimension::Density, 0.0);
    match density {
        Ok(density) if is_of_liquid && is_constant && density < LIGHTEST_LIQUID => Err(format!(
            "`{key}` is {density} kg/m3, which is too light for a liquid; check its unit and its decimal mark"
        )),
        _ => Ok(()),
    }
}

/// A change's settings, from keys and values as people type them. An empty value removes its key.
/// The names of a gas's components stand for a whole analysis. `folder` is the config's.
pub(crate) fn typed_settings<'a>(
    typed: impl IntoIterator<Item = (&'a str, &'a str)>,
    folder: &Path,
) -> Result<Vec<Setting>, String> {
    let mut settings: Vec<Setting> = Vec::new();
    let mut composition = InlineTable::new();
    let mut add = |key: &str, value: Option<String>| {
        if let Some(other) = settings.iter().find(|other| are_related(&other.key, key)) {
            return Err(format!(
                "`{key}` is given twice, the first time as `{}`",
                other.key
            ));
        }
        let setting = Setting {
            key: key.to_owned(),
            value,
        };
        refuse_if_fixed(key)?;
        for (key, value) in setting.expanded().iter() {
            refuse_if_fixed(key)?;
            require_unit(key, value)?;
            require_liquid(key, value)?;
        }
        settings.push(setting);
        Ok(())
    };
    for (key, text) in typed {
        let (key, text) = (key.trim(), text.trim());
        let is_plain = |letter: char| !letter.is_control() && letter != '=';
        if key.split('.').any(str::is_empty) || key.len() > 200 || !key.chars().all(is_plain) {
            return Err(format!("{key:?} is not a key such as `element.bore`"));
        }
        if text.len() > LONGEST_VALUE || text.contains(char::is_control) {
            return Err(format!(
                "the value of `{key}` must be one line, of at most {LONGEST_VALUE} bytes"
            ));
        }
        let value = typed_value(text);
        let component = key
            .strip_prefix("gas.composition.")
            .or(part_named(key).map(|_| key));
        match (key, component) {
            (_, Some(name)) => {
                if composition.insert(name, value).is_some() {
                    return Err(format!("`{name}` is given twice"));
                }
            }
            ("atmospheric_pressure" | ATMOSPHERE, _) => {
                let pascals = (config::settings::atmosphere(&value)? * 1e3).round() / 1e3;
                add(ATMOSPHERE, Some(format!("\"{pascals} Pa\"")))?;
            }
            // The file may be gone in a year, so its points are kept.
            ("chain.dry.file", _) => {
                let path = folder.join(value.as_str().unwrap_or(text));
                let points = calibration::read(&path)
                    .map_err(|error| format!("{}: {error:#}", path.display()))?;
                let table: Vec<[f64; 2]> = points.into_iter().map(Into::into).collect();
                add(
                    "chain.dry",
                    Some(format!("{{ model = \"calibrated\", table = {table:?} }}")),
                )?;
            }
            _ if text.is_empty() => add(key, None)?,
            _ if value.is_inline_table() || value.is_array() => add(key, Some(text.to_owned()))?,
            _ => add(
                key,
                MeterSettings::of_value(key, value)
                    .get(key)
                    .map(str::to_owned),
            )?,
        }
    }
    if let [(name, amount)] = Vec::from_iter(composition.iter())[..]
        && ![Ok(1.0), Ok(100.0)].contains(&amount.to_string().trim().parse())
    {
        return Err(format!(
            "an analysis is always whole: give its other components with `{name}`"
        ));
    }
    if !composition.is_empty() {
        composition.fmt();
        add(COMPOSITION, Some(composition.to_string()))?;
    }
    Ok(settings)
}

/// What makes `new` of `old`. A composition that differs at all is given whole.
pub(crate) fn differences(old: &MeterSettings, new: &MeterSettings) -> Vec<Setting> {
    let setting = |key: &str, value: Option<&str>| Setting {
        key: key.to_owned(),
        value: value.map(str::to_owned),
    };
    let is_new_analysis = !old.within(COMPOSITION).eq(new.within(COMPOSITION));
    let is_analysis = |key| is_new_analysis && is_within(key, COMPOSITION);
    let removed = old
        .iter()
        .filter(|(key, _)| new.get(key).is_none() && !is_analysis(key));
    let changed = new
        .iter()
        .filter(|(key, value)| old.get(key) != Some(value) || is_analysis(key));
    let mut differences = Vec::from_iter(is_new_analysis.then(|| setting(COMPOSITION, None)));
    differences.extend(removed.map(|(key, _)| setting(key, None)));
    differences.extend(changed.map(|(key, value)| setting(key, Some(value))));
    differences
}
