//! Writes a fit into a copy of the config, keeping its comments and layout.

use super::{DataRange, Fit, FitStage};
use crate::physics::catalogue::StageKind;
use crate::physics::dry::Dry;
use crate::physics::liquid::{DryPlr, PlrModel};
use crate::physics::over_reading::OverReading;
use crate::physics::range::significant;
use anyhow::{Context, Result};
use toml_edit::{Array, DocumentMut, InlineTable, Item, TableLike, Value};

fn list(numbers: impl IntoIterator<Item = f64>) -> Value {
    numbers.into_iter().collect::<Array>().into()
}

/// A key of one of the meter's tables, and its new value.
pub(crate) struct Setting {
    pub table: &'static str,
    pub key: &'static str,
    pub value: Value,
}

fn setting(table: &'static str, key: &'static str, value: impl Into<Value>) -> Setting {
    let value = value.into();
    Setting { table, key, value }
}

/// The settings that a fit changes.
pub(crate) fn settings(fit: &Fit) -> Vec<Setting> {
    let (chain, tap) = (&fit.chain, &fit.chain.third_tap);
    let percent = format!("{} %", significant(fit.uncertainty * 100.0, 3));
    let uncertainty = || ("uncertainty", Value::from(&percent));
    let range = || {
        let rounded = |end: f64| significant(end, 5).parse().unwrap_or(end);
        let entry = |range: &DataRange| {
            (
                range.quantity.name(),
                list([range.low, range.high].map(rounded)),
            )
        };
        (
            "range",
            InlineTable::from_iter(fit.range.iter().map(entry)).into(),
        )
    };
    let stage = |kind: StageKind, mut keys: Vec<(&str, Value)>| {
        keys.insert(0, ("model", chain.info(kind).name.into()));
        setting("chain", kind.name(), InlineTable::from_iter(keys))
    };
    let fitted = |kind, parameters: Vec<(&'static str, Value)>| {
        stage(kind, [parameters, vec![uncertainty(), range()]].concat())
    };
    match fit.stage {
        FitStage::Dry if let Dry::Calibrated(curve) = &chain.dry.model => {
            let pair = |&(reynolds, c)| list([reynolds, c]);
            let parameter = match curve.points() {
                [(_, constant)] => ("discharge_coefficient", (*constant).into()),
                points => ("table", Array::from_iter(points.iter().map(pair)).into()),
            };
            vec![fitted(StageKind::Dry, vec![parameter])]
        }
        FitStage::DryPlr if let DryPlr::Measured(plr) = tap.dry_plr => vec![
            setting("third_tap", "dry_plr", plr),
            setting("uncertainty", "dry_plr", &percent),
        ],
        FitStage::OverReading
            if let OverReading::Site {
                exponent,
                froude_slope,
            } = chain.over_reading.model =>
        {
            let parameters = vec![
                ("exponent", exponent.into()),
                ("froude_slope", froude_slope.into()),
            ];
            vec![fitted(StageKind::OverReading, parameters)]
        }
        FitStage::Liquid if let Some(model) = chain.plr_model() => {
            let parameters = match *model {
                PlrModel::SitePower([k, a, b, _]) => {
                    vec![("k", k.into()), ("a", a.into()), ("b", b.into())]
                }
                PlrModel::SitePolynomial(k) => vec![("polynomial", list(k))],
                _ => Vec::new(),
            };
            // The fit has absorbed the baseline's error, so that is not counted a second time.
            vec![
                fitted(StageKind::Liquid, parameters),
                setting("chain", "relocation", "none"),
                setting("uncertainty", "dry_plr", "0 %"),
            ]
        }
        // The residuals are errors in X, of the liquid model and the relocation together.
        FitStage::Relocation => vec![
            setting(
                "third_tap",
                "roughness",
                format!("{} mm", tap.roughness * 1e3),
            ),
            setting("third_tap", "fittings", tap.fittings),
            stage(
                StageKind::Relocation,
                vec![range(), ("uncertainty", "0 %".into())],
            ),
            stage(StageKind::Liquid, vec![uncertainty()]),
        ],
        _ => Vec::new(),
    }
}

fn set(table: &mut dyn TableLike, key: &str, mut value: Value) {
    match (table.get_mut(key), value.as_inline_table()) {
        (Some(Item::Table(old)), Some(new)) => {
            old.retain(|key, _| new.contains_key(key));
            new.iter()
                .for_each(|(key, value)| set(old, key, value.clone()));
        }
        (Some(Item::Value(old)), _) => {
            *value.decor_mut() = old.decor().clone();
            *old = value;
        }
        _ => {
            // The space before an inline table's closing brace belongs to its last value.
            if let Some(last) = table
                .iter_mut()
                .last()
                .and_then(|(_, last)| last.as_value_mut())
                .filter(|last| last.decor().suffix().and_then(|text| text.as_str()) == Some(" "))
            {
                last.decor_mut().set_suffix("");
            }
            table.insert(key, Item::Value(value));
        }
    }
}

/// The config's text with the fit written into one meter. A template is never changed, since other meters share it.
pub(crate) fn rewritten(text: &str, meter: &str, fit: &Fit) -> Result<String> {
    let mut document: DocumentMut = text.parse()?;
    let tables: Vec<&mut dyn TableLike> = match document.get_mut("meter") {
        Some(Item::ArrayOfTables(tables)) => tables.iter_mut().map(|table| table as _).collect(),
        Some(Item::Value(Value::Array(values))) => values
            .iter_mut()
            .filter_map(|value| Some(value.as_inline_table_mut()? as _))
            .collect(),
        other => other
            .and_then(Item::as_table_like_mut)
            .into_iter()
            .collect(),
    };
    let is_named = |table: &&mut dyn TableLike| {
        table.get("name").and_then(Item::as_str).map(str::trim) == Some(meter)
    };
    let own = tables
        .into_iter()
        .find(is_named)
        .context("the meter is not in the config")?;
    for Setting { table, key, value } in settings(fit) {
        if !own.contains_key(table) {
            own.insert(table, Item::Value(InlineTable::new().into()));
        }
        let table = own.get_mut(table).and_then(Item::as_table_like_mut);
        set(table.context("the config has changed")?, key, value);
    }
    Ok(document.to_string())
}
