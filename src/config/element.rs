//! `[meter.element]` and `[meter.third_tap]`.

use super::entry::Entry;
use crate::meter::spec::TapPolicy;
use crate::physics::dual_restriction::{DualRestriction, Section};
use crate::physics::element::{Element, ElementKind, Taps};
use crate::physics::liquid::DryPlr;
use crate::physics::relocation::ThirdTap;
use crate::units::{Dimension, split_quantity};
use std::f64::consts::FRAC_PI_2;

pub(super) fn element(table: Entry) -> Option<Element> {
    if !table.is_table() {
        return table.fail("`element` must be a table");
    }
    let kinds: Vec<_> = ElementKind::ALL
        .iter()
        .map(|kind| (kind.name(), *kind))
        .collect();
    let kind = table.require("type").and_then(|entry| entry.choice(&kinds));
    if kind == Some(ElementKind::DualRestriction) {
        return dual_restriction(table);
    }
    let cone =
        kind == Some(ElementKind::Cone) || (kind.is_none() && table.get("cone_diameter").is_some());
    let (size, size_expansion) = if cone {
        ("cone_diameter", "cone_expansion")
    } else {
        ("bore", "bore_expansion")
    };
    let mut keys = vec![
        "type",
        "pipe_diameter",
        size,
        "reference_temperature",
        "pipe_expansion",
        size_expansion,
        "pressure_tap",
    ];
    if matches!(kind, None | Some(ElementKind::Orifice)) {
        keys.extend(["taps", "drain_hole"]);
    }
    let table = table.with_keys(&keys)?;
    let length = |entry: Entry| entry.quantity(Dimension::Length, 1e-4..=5.0, "from 0.1 mm to 5 m");
    let expansion = |key| {
        table
            .get(key)
            .and_then(|entry| entry.quantity(Dimension::Expansion, 0.0..=1e-4, "from 0 to 1e-4 /K"))
    };
    let temperature =
        |entry: Entry| entry.quantity(Dimension::Temperature, 200.0..=400.0, "from 200 to 400 K");
    let taps = if kind == Some(ElementKind::Orifice) {
        table
            .require("taps")
            .and_then(|entry| entry.choice(Taps::NAMED))
    } else {
        None
    };
    let (pipe, restriction) = (
        table.require("pipe_diameter").and_then(length),
        table.require(size).and_then(length),
    );
    let mut element = Element::new(
        kind.unwrap_or(ElementKind::Orifice),
        pipe.unwrap_or(1.0),
        restriction.unwrap_or(0.5),
    );
    element.taps = taps.unwrap_or(element.taps);
    element.drain_hole = table.get("drain_hole").and_then(length).unwrap_or(0.0);
    element.reference_temperature = table
        .get("reference_temperature")
        .and_then(temperature)
        .unwrap_or(element.reference_temperature);
    element.pipe_expansion = expansion("pipe_expansion").unwrap_or(0.0);
    element.restriction_expansion = expansion(size_expansion).unwrap_or(0.0);
    let sides = [("upstream", false), ("downstream", true)];
    element.pressure_downstream = table
        .get("pressure_tap")
        .and_then(|entry| entry.choice(&sides))
        .unwrap_or(false);
    kind.and(pipe).and(restriction)?;
    if !(0.01..0.99).contains(&element.geometry(None).beta) {
        return table.get(size)?.fail(format!(
            "`{size}` must be smaller than `pipe_diameter`, with β from 0.01 to 0.99"
        ));
    }
    if element.drain_hole > 0.3 * element.restriction {
        return table
            .get("drain_hole")?
            .fail("`drain_hole` must be under 0.3 of the bore");
    }
    Some(element)
}

fn dual_restriction(table: Entry) -> Option<Element> {
    #[rustfmt::skip]
    let table = table.with_keys(&["type", "preset", "upstream", "downstream", "void", "max_disagreement", "flow_uncertainty",
        "void_uncertainty", "range"])?;
    let preset = table.get("preset");
    preset
        .as_ref()
        .map_or(Some(()), |entry| entry.choice(&[("nagabathula-2018", ())]))?;
    // Without a preset every coefficient must be given, since they belong to one device.
    let given = |key| {
        if preset.is_some() {
            table.get(key)
        } else {
            table.require(key)
        }
    };
    let section = |entry: Entry| {
        let entry = entry.with_keys(&["k", "c", "correction"])?;
        let (k, c) = (entry.require("k")?.number()?, entry.require("c")?.number()?);
        Some(Section {
            k,
            c,
            correction: entry.require("correction")?.array(|entry| entry.number())?,
        })
    };
    let mut device = DualRestriction::nagabathula_2018();
    device.upstream = given("upstream")
        .and_then(section)
        .unwrap_or(device.upstream);
    device.downstream = given("downstream")
        .and_then(section)
        .unwrap_or(device.downstream);
    device.void = given("void")
        .and_then(|entry| entry.array(|entry| entry.number()))
        .unwrap_or(device.void);
    let flow = |entry: Entry| entry.quantity(Dimension::MassFlow, 0.0..=1e3, "zero or more");
    device.flow_uncertainty = given("flow_uncertainty")
        .and_then(flow)
        .unwrap_or(device.flow_uncertainty);
    device.void_uncertainty = given("void_uncertainty")
        .and_then(|entry| entry.number_in(0.0..=1.0))
        .unwrap_or(device.void_uncertainty);
    device.max_disagreement = table
        .get("max_disagreement")
        .and_then(|entry| entry.percentage())
        .unwrap_or(device.max_disagreement);
    device.limits = given("range").map_or(device.limits, |entry| super::chain::limits(&entry));
    let mut element = Element::new(ElementKind::DualRestriction, f64::NAN, f64::NAN);
    element.dual = Some(Box::new(device));
    Some(element)
}

/// In pipe diameters.
fn distance(entry: Entry, pipe_diameter: f64) -> Option<f64> {
    let diameters = match entry
        .value()
        .and_then(|value| split_quantity(value.as_str()?).ok())
    {
        Some((count, "D" | "d")) => count,
        _ => {
            entry.quantity(
                Dimension::Length,
                0.0..=1e4,
                "a length, or pipe diameters such as \"20 D\"",
            )? / pipe_diameter
        }
    };
    if diameters > 0.0 && diameters <= 1e4 {
        Some(diameters)
    } else {
        entry.fail("`distance` must be above 0 and up to 10000 D")
    }
}

fn dry_plr(entry: Entry) -> Option<DryPlr> {
    match entry.as_number() {
        Some(_) => entry.number_in(0.01..=20.0).map(DryPlr::Measured),
        None => entry.choice(&[
            ("iso-5167", DryPlr::Iso5167),
            ("ceesi-2012", DryPlr::Ceesi2012),
        ]),
    }
}

pub(super) fn third_tap(table: Option<Entry>, pipe_diameter: f64) -> (ThirdTap, TapPolicy) {
    let (mut tap, mut policy) = (ThirdTap::default(), TapPolicy::default());
    let keys = [
        "distance",
        "roughness",
        "fittings",
        "inclination",
        "dry_plr",
        "averaging",
        "hold",
        "fallback",
        "sum_tolerance",
    ];
    let Some(table) = table.and_then(|table| table.with_keys(&keys)) else {
        return (tap, policy);
    };
    let quantity = |key, dimension, range, allowed| {
        table
            .get(key)
            .and_then(|entry| entry.quantity(dimension, range, allowed))
    };
    tap.distance = table
        .get("distance")
        .and_then(|entry| distance(entry, pipe_diameter))
        .unwrap_or(tap.distance);
    tap.roughness = quantity(
        "roughness",
        Dimension::Length,
        0.0..=0.01,
        "from 0 to 10 mm",
    )
    .unwrap_or(tap.roughness);
    tap.inclination = quantity(
        "inclination",
        Dimension::Angle,
        -FRAC_PI_2..=FRAC_PI_2,
        "from -90 to 90 deg",
    )
    .unwrap_or(0.0);
    tap.fittings = table
        .get("fittings")
        .and_then(|entry| entry.number_in(0.0..=1000.0))
        .unwrap_or(0.0);
    tap.dry_plr = table
        .get("dry_plr")
        .and_then(dry_plr)
        .unwrap_or(tap.dry_plr);
    policy.averaging = table
        .get("averaging")
        .and_then(|entry| entry.duration(0.0..=86_400.0, "from 0 s to 1 d"))
        .unwrap_or_default();
    policy.hold = table
        .get("hold")
        .and_then(|entry| super::hold(&entry))
        .unwrap_or_default();
    policy.fallback = table
        .get("fallback")
        .and_then(|entry| entry.number_in(0.0..=3.0));
    policy.sum_tolerance = table
        .get("sum_tolerance")
        .and_then(|entry| entry.percentage())
        .unwrap_or(policy.sum_tolerance);
    (tap, policy)
}
