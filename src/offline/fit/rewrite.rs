//! Writes a fit into a copy of the config, keeping its comments and layout.

use super::{Fit, FitStage};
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

/// The settings that a fit changes: the table, the key and the value.
pub(crate) fn settings(fit: &Fit) -> Vec<(&'static str, &'static str, Value)> {
    let (chain, uncertainty) = (
        &fit.chain,
        Value::from(format!("{} %", significant(fit.uncertainty * 100.0, 3))),
    );
    let stage = |kind: StageKind, parameters: Vec<(&str, Value)>, with_uncertainty: bool| {
        let range: InlineTable = fit
            .range
            .iter()
            .map(|(quantity, low, high)| {
                (
                    quantity.name(),
                    list([low, high].map(|end| significant(*end, 5).parse().unwrap_or(*end))),
                )
            })
            .collect();
        let rest = with_uncertainty
            .then(|| ("uncertainty", uncertainty.clone()))
            .into_iter()
            .chain([("range", range.into())]);
        (
            "chain",
            kind.name(),
            [("model", chain.info(kind).name.into())]
                .into_iter()
                .chain(parameters)
                .chain(rest)
                .collect::<InlineTable>()
                .into(),
        )
    };
    match (
        fit.stage,
        &chain.dry.model,
        &chain.over_reading.model,
        chain.plr_model(),
        chain.third_tap.dry_plr,
    ) {
        (FitStage::Dry, Dry::Calibrated(curve), ..) => {
            let parameter = match curve.points() {
                [(_, constant)] => ("discharge_coefficient", (*constant).into()),
                points => (
                    "table",
                    points
                        .iter()
                        .map(|(reynolds, c)| list([*reynolds, *c]))
                        .collect::<Array>()
                        .into(),
                ),
            };
            vec![stage(StageKind::Dry, vec![parameter], true)]
        }
        (FitStage::DryPlr, .., DryPlr::Measured(plr)) => {
            vec![
                ("third_tap", "dry_plr", plr.into()),
                ("uncertainty", "dry_plr", uncertainty.clone()),
            ]
        }
        (
            FitStage::OverReading,
            _,
            OverReading::Site {
                exponent,
                froude_slope,
            },
            ..,
        ) => {
            vec![stage(
                StageKind::OverReading,
                vec![
                    ("exponent", (*exponent).into()),
                    ("froude_slope", (*froude_slope).into()),
                ],
                true,
            )]
        }
        (FitStage::Liquid, _, _, Some(model), _) => {
            let parameters = match model {
                PlrModel::SitePower(k) => ["k", "a", "b"]
                    .into_iter()
                    .zip(k.map(Value::from))
                    .collect(),
                PlrModel::SitePolynomial(k) => vec![("polynomial", list(*k))],
                _ => Vec::new(),
            };
            // The fit has absorbed the baseline's error, so that is not counted a second time.
            vec![
                stage(StageKind::Liquid, parameters, true),
                ("chain", "relocation", "none".into()),
                ("uncertainty", "dry_plr", "0 %".into()),
            ]
        }
        (FitStage::Relocation, ..) => {
            // The residuals are errors in X, of the liquid model and the relocation together.
            let liquid: InlineTable = [
                ("model", chain.info(StageKind::Liquid).name.into()),
                ("uncertainty", uncertainty.clone()),
            ]
            .into_iter()
            .collect();
            let (table, key, mut relocation): (_, _, Value) =
                stage(StageKind::Relocation, Vec::new(), false);
            relocation
                .as_inline_table_mut()
                .map(|relocation| relocation.insert("uncertainty", "0 %".into()));
            vec![
                (
                    "third_tap",
                    "roughness",
                    format!("{} mm", chain.third_tap.roughness * 1e3).into(),
                ),
                ("third_tap", "fittings", chain.third_tap.fittings.into()),
                (table, key, relocation),
                ("chain", "liquid", liquid.into()),
            ]
        }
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
    for (table, key, value) in settings(fit) {
        if !own.contains_key(table) {
            own.insert(table, Item::Value(InlineTable::new().into()));
        }
        set(
            own.get_mut(table)
                .and_then(Item::as_table_like_mut)
                .context("the config has changed")?,
            key,
            value,
        );
    }
    Ok(document.to_string())
}
