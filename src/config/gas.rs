//! `[meter.gas]`.

use super::entry::Entry;
use super::inputs::InputReader;
use crate::meter::channel::Feed;
use crate::meter::spec::Basis;
use crate::physics::analysis::{AnalysisForm, HEXANES_PLUS, PARTS, Share, part_name, part_named};
use crate::physics::gas::GasModel;
use crate::physics::gross::GrossGas;
use crate::physics::input::Input;
use crate::units::{Dimension, Unit, normalised_name};

#[derive(Clone, Copy)]
pub(super) struct Gas {
    pub model: GasModel,
    pub form: AnalysisForm,
}

#[derive(Clone, Copy)]
enum Kind {
    Ideal,
    Gross,
    Analysed(GasModel),
}

/// Adds the composition's channels to `inputs`.
pub(super) fn read<'a>(table: Entry<'a>, inputs: &mut InputReader<'a, '_>) -> Option<Gas> {
    if !table.is_table() {
        return table.fail("`gas` must be a table with a `model`");
    }
    let kinds = [
        ("ideal", Kind::Ideal),
        ("aga8-gross", Kind::Gross),
        ("aga8-detail", Kind::Analysed(GasModel::Detail)),
        ("gerg-2008", Kind::Analysed(GasModel::Gerg2008)),
    ];
    let mut form = AnalysisForm::default();
    let model = match table.require("model")?.choice(&kinds)? {
        Kind::Ideal => ideal(table)?,
        Kind::Gross => gross(table, &inputs.context.site.basis)?,
        Kind::Analysed(model) => {
            form = analysis(table, inputs)?;
            model
        }
    };
    Some(Gas { model, form })
}

fn ideal(table: Entry) -> Option<GasModel> {
    let table = table.with_keys(&["model", "molar_mass", "compressibility"])?;
    let compressibility = table
        .field("compressibility")
        .number_in(0.2..=3.0)
        .unwrap_or(1.0);
    let molar_mass = table.require("molar_mass")?.quantity(
        Dimension::MolarMass,
        1e-3..=0.2,
        "from 1 to 200 g/mol",
    )?;
    Some(GasModel::Ideal {
        molar_mass,
        compressibility,
    })
}

fn gross(table: Entry, basis: &Basis) -> Option<GasModel> {
    #[rustfmt::skip]
    table.check_keys(&["model", "relative_density", "nitrogen", "carbon_dioxide", "N2", "CO2"]);
    let fraction = |key, formula| {
        let entry = match (table.get(key), table.get(formula)) {
            (Some(_), Some(second)) => return second.fail(format!("`{key}` is given twice")),
            (_, second) => second.or_else(|| table.require(key))?,
        };
        // 0.4 could be a percentage or a fraction. No gas has under 0.1 % of either, unless it says so.
        if entry.as_number().is_some_and(|number| number > 0.1) {
            return entry.percentage();
        }
        entry.quantity(Dimension::Ratio, 0.0..=0.5, "from 0 to 50 %")
    };
    let relative_density = table
        .require("relative_density")
        .and_then(|entry| entry.quantity(Dimension::Ratio, 0.5..=1.2, "from 0.5 to 1.2"));
    let nitrogen = fraction("nitrogen", "N2");
    let carbon_dioxide = fraction("carbon_dioxide", "CO2");
    let gas = GrossGas::new(
        relative_density?,
        nitrogen?,
        carbon_dioxide?,
        basis.base_pressure,
        basis.base_temperature,
    );
    gas.map(GasModel::Gross).or_else(|| {
        table.fail("no natural gas has this `relative_density` with so much `nitrogen` and `carbon_dioxide`")
    })
}

/// A hint must never turn one substance into another.
fn refuse_component(entry: &Entry) {
    let (typed, name) = (entry.key, normalised_name(entry.key));
    let is_another_substance = ["ene", "yne", "ol", "al"]
        .iter()
        .any(|ending| name.ends_with(ending));
    let names = (0..PARTS).map(part_name);
    let why = match name.trim_end_matches('s') {
        "c4" | "c4h10" | "butane" => "say which butane it is, `iC4` or `nC4`".to_owned(),
        "c5" | "c5h12" | "pentane" => "say which pentane it is, `iC5` or `nC5`".to_owned(),
        _ if name.ends_with('+') || name.ends_with("plus") => {
            "the only group is `C6+`; share this one among the components that it stands for"
                .to_owned()
        }
        _ if is_another_substance || name.len() < 5 => {
            format!("the choices are {}", names.collect::<Vec<_>>().join(", "))
        }
        _ => crate::units::advice(typed, names),
    };
    entry.refuse(format!("unknown component `{typed}`; {why}"));
}

/// By the unit of a constant or of a tag.
fn share(entry: &Entry) -> Share {
    let unit = match entry.get("unit") {
        Some(unit) => unit
            .value()
            .and_then(|unit| Unit::find(unit.as_str()?, Dimension::Ratio)),
        None => entry
            .get("value")
            .as_ref()
            .unwrap_or(entry)
            .written_unit(Dimension::Ratio),
    };
    unit.map_or(Share::Bare, Share::of)
}

fn heavy_split(entry: Entry) -> Option<[f32; 3]> {
    let split: [f64; 3] = entry
        .array(|share| share.quantity(Dimension::Ratio, 0.0..=100.0, "shares from 0 to 100"))?;
    let sum: f64 = split.iter().sum();
    if (sum - 1.0).abs() > 0.005 && (sum - 100.0).abs() > 0.5 {
        return entry.fail(
            "`c6_split` is the shares of hexane, heptane and octane, and must add up to 100",
        );
    }
    Some(split.map(|share| (share / sum) as f32))
}

fn analysis<'a>(table: Entry<'a>, inputs: &mut InputReader<'a, '_>) -> Option<AnalysisForm> {
    let table = table.with_keys(&["model", "composition", "c6_split"])?;
    let composition = table.require("composition")?;
    let mut form = AnalysisForm::default();
    let mut keys = [None; PARTS];
    let mut constants = Some([0.0; PARTS]);
    for entry in composition.entries() {
        let Some(part) = part_named(entry.key) else {
            refuse_component(&entry);
            constants = None;
            continue;
        };
        if let Some(other) = keys[part].replace(entry.key) {
            return entry.fail(format!(
                "`{other}` and `{}` are the same component",
                entry.key
            ));
        }
        form.shares[part] = share(&entry);
        inputs.push(Input::Composition, Some(part as u8), entry);
        let feed = inputs.channels.last().map(|(channel, _)| &channel.feed);
        match (feed, &mut constants) {
            (Some(Feed::Constant(amount)), Some(amounts)) if !amount.is_nan() => {
                amounts[part] = *amount
            }
            _ => constants = None,
        }
    }
    if let Some(entry) = table.get("c6_split") {
        if keys[HEXANES_PLUS].is_none() {
            entry.warn("`c6_split` does nothing without `C6+` in the composition");
        }
        form.heavy_split = heavy_split(entry)?;
    }
    match constants {
        Some(amounts) if form.analysis(&amounts).is_err() => composition.fail(format!(
            "the composition adds up to {:.4}; it must be within 2 % of 1 or of 100",
            amounts.iter().sum::<f64>()
        )),
        _ => Some(form),
    }
}
