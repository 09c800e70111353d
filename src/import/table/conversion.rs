//! From the unit that a file gives to the one that is requested.

use super::RequestedValue;
use super::options::UnitsFrom;
use crate::import::header::heading::{AVERAGE, Heading, fold};
use crate::meter::spec::Basis;
use crate::units::{Dimension, Unit};
use anyhow::{Context, Result, bail};

#[derive(Clone, Debug, Default)]
pub(super) struct Conversion {
    /// The unit as the file gives it.
    pub label: Option<String>,
    /// The file's unit and the one to give the values in, where they differ.
    pub units: Option<(Unit, Unit)>,
}

/// A remark such as "avg" is no unit.
fn is_remark(label: &str) -> bool {
    let label = fold(label);
    ["", "-", "raw", "pv", "last", "value"].contains(&label.as_str())
        || AVERAGE.contains(&label.as_str())
}

/// What the cells, the heading and the rows around it say, which must be one thing.
fn label(
    heading: &Heading,
    of_cells: Option<&str>,
    unit: Unit,
    from: Option<UnitsFrom>,
) -> Result<Option<String>> {
    let stated = [of_cells, heading.unit.as_deref()]
        .into_iter()
        .flatten()
        .filter(|label| !is_remark(label));
    let mut labels = stated.chain(heading.noted_units(unit.dimension));
    let Some(mut first) = labels.next() else {
        return Ok(None);
    };
    for other in labels {
        let agrees = |a: &str, b| {
            Unit::find(a, unit.dimension).is_some_and(|a| a.agrees_with(b) == Some(true))
        };
        if agrees(first, other) || fold(first) == fold(other) {
            continue;
        }
        // A description in the row of units, or `bar` beside `barg`.
        if agrees(other, first) || !Unit::is_known(first) {
            first = other;
        } else if from != Some(UnitsFrom::Config) {
            bail!(
                "`{}` is said to be in `{first}`, and in `{other}`. Name the row that is right with --unit-row, or keep \
                 to the config's unit with --units config",
                heading.text
            );
        }
    }
    Ok(Some(first.to_owned()))
}

/// A title such as `DP in mbar` or `Units: mbar, barg, °C` speaks of an input without naming its column.
pub(super) fn with_title_notes(
    heading: &Heading,
    requested: &RequestedValue,
    titles: &[String],
) -> Heading {
    let bears_on_it = |title: &&String| {
        let lower = title.to_lowercase();
        let words: Vec<&str> = lower
            .split([' ', ':', '=', ',', '#'])
            .filter(|word| !word.is_empty())
            .collect();
        let is_of_a_setting = words.iter().any(|word| {
            word.starts_with(|c: char| c.is_ascii_digit()) || ["base", "standard"].contains(word)
        });
        let names_it = words
            .iter()
            .any(|word| word.trim_end_matches('s') == requested.title);
        let is_of_all = lower.starts_with("units:") && requested.required;
        !is_of_a_setting && (names_it || is_of_all) && words.len() <= 8
    };
    let mut heading = heading.clone();
    let is_silent = heading.unit.is_none() && heading.notes.is_empty();
    let adds_something = |title: &&String| is_silent || title.to_lowercase().contains("absolute");
    heading.notes.extend(
        titles
            .iter()
            .filter(bears_on_it)
            .filter(adds_something)
            .cloned(),
    );
    heading
}

/// `abs` or `gauge`, where that stands apart from a static pressure's unit.
fn reference(heading: &Heading) -> Option<&'static str> {
    let texts = heading.unit.iter().chain(&heading.notes);
    let mut words = texts.flat_map(|text| text.split(|c: char| !c.is_alphabetic()));
    let is_alone = |word: &str| {
        heading
            .unit
            .iter()
            .chain(&heading.notes)
            .any(|text| text == word)
    };
    words.find_map(|word| match word.to_lowercase().as_str() {
        "abs" | "absolute" => Some("(a)"),
        "gauge" if is_alone(word) => Some("(g)"),
        _ => None,
    })
}

/// A bare `kPa` for a static pressure cannot be converted, even where the config says `barg`.
fn unit_of(label: &str, requested: &RequestedValue, unit: Unit) -> Result<Unit> {
    let found = Unit::parse(label, unit.dimension)?;
    match requested
        .input
        .and_then(|input| input.why_unit_is_wrong(&found))
    {
        Some(why) => bail!(why),
        None => Ok(found),
    }
}

pub(super) fn find(
    requested: &RequestedValue,
    heading: &Heading,
    of_cells: Option<&str>,
    from: Option<UnitsFrom>,
    basis: &Basis,
) -> Result<Conversion> {
    let Some(unit) = requested.unit else {
        return Ok(Conversion::default());
    };
    let mut label = label(heading, of_cells, unit, from)?;
    if let Some(reference) = reference(heading).filter(|_| unit.dimension == Dimension::Pressure) {
        let is_bare = |label: &str| Unit::find(label, Dimension::DifferentialPressure).is_some();
        label = match label {
            Some(label) if is_bare(&label) => Some(label + reference),
            Some(label) if !label.to_lowercase().starts_with("abs") && label != "gauge" => {
                Some(label)
            }
            _ => Some(format!("{}{reference}", unit.symbol)),
        };
    }
    let Some(label) = label else {
        return Ok(Conversion::default());
    };
    let column = &heading.text;
    let standard_flow = basis
        .standard_flow_unit(&label)
        .filter(|_| requested.may_be_standard_flow);
    let is_a_share = requested.is_component()
        && unit == Unit::ONE
        && Unit::find(&label, Dimension::Ratio).is_some_and(|own| own.symbol == "%");
    let units = match (unit.agrees_with(&label), from) {
        _ if standard_flow.is_some() => {
            standard_flow.zip(Unit::find("Sm3/s", Dimension::StandardFlow))
        }
        // A composition is normalised by its sum.
        _ if is_a_share => None,
        (Some(true), _) | (_, Some(UnitsFrom::Config)) => None,
        (None, _) => bail!(
            "the column `{column}` is in `{label}`, which is no known unit. If that means `{}`, say so with --units config",
            unit.label()
        ),
        (Some(false), _) if requested.is_component() => bail!(
            "the column `{column}` is in `{label}`; give that as the component's `unit` in the config, or keep to the \
             config's unit with --units config"
        ),
        (Some(false), None) if requested.unit_is_configured => bail!(
            "the column `{column}` is in `{label}`, but the config says `{}`. Say which is right with --units file or --units config",
            unit.label()
        ),
        (Some(false), _) => {
            let own = unit_of(&label, requested, unit)
                .with_context(|| format!("the column `{column}`"))?;
            Some((own, unit))
        }
    };
    Ok(Conversion {
        label: Some(label),
        units,
    })
}
