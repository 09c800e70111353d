//! `[meter.element]` and `[meter.third_tap]`.

use super::entry::Entry;
use crate::meter::spec::TapPolicy;
use crate::physics::dual_restriction::{DualRestriction, Section};
use crate::physics::element::{Element, ElementKind, Taps};
use crate::physics::liquid::DryPlr;
use crate::physics::relocation::ThirdTap;
use crate::units::Dimension;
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
    let cone = kind == Some(ElementKind::Cone) || (kind.is_none() && table.has("cone_diameter"));
    let (size, size_expansion) = if cone {
        ("cone_diameter", "cone_expansion")
    } else {
        ("bore", "bore_expansion")
    };
    let mut keys = vec!["type", "pipe_diameter", size, "reference_temperature"];
    keys.extend(["pipe_expansion", size_expansion, "pressure_tap"]);
    if matches!(kind, None | Some(ElementKind::Orifice)) {
        keys.extend(["taps", "drain_hole"]);
    }
    let table = table.with_keys(&keys)?;
    let length = |entry: Entry| entry.quantity(Dimension::Length, 1e-4..=5.0, "from 0.1 mm to 5 m");
    let expansion = |key| {
        table
            .field(key)
            .quantity(Dimension::Expansion, 0.0..=1e-4, "from 0 to 1e-4 /K")
    };

    let taps = match kind {
        Some(ElementKind::Orifice) => table
            .require("taps")
            .and_then(|entry| entry.choice(Taps::NAMED)),
        _ => None,
    };
    let pipe = table.require("pipe_diameter").and_then(length);
    let restriction = table.require(size).and_then(length);
    let mut element = Element::new(
        kind.unwrap_or(ElementKind::Orifice),
        pipe.unwrap_or(1.0),
        restriction.unwrap_or(0.5),
    );
    element.taps = taps.unwrap_or(element.taps);
    element.drain_hole = table.get("drain_hole").and_then(length).unwrap_or(0.0);
    element.reference_temperature = table
        .field("reference_temperature")
        .quantity(Dimension::Temperature, 200.0..=400.0, "from 200 to 400 K")
        .unwrap_or(element.reference_temperature);
    element.pipe_expansion = expansion("pipe_expansion").unwrap_or(0.0);
    element.restriction_expansion = expansion(size_expansion).unwrap_or(0.0);
    let sides = [("upstream", false), ("downstream", true)];
    element.pressure_downstream = table.field("pressure_tap").choice(&sides).unwrap_or(false);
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
    let given = |key| match preset {
        Some(_) => table.get(key),
        None => table.require(key),
    };
    let section = |entry: Entry| {
        let entry = entry.with_keys(&["k", "c", "correction"])?;
        let (k, c) = (entry.require("k")?.number()?, entry.require("c")?.number()?);
        Some(Section {
            k,
            c,
            correction: entry.require("correction")?.numbers()?,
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
        .and_then(|entry| entry.numbers())
        .unwrap_or(device.void);
    let flow = |entry: Entry| entry.quantity(Dimension::MassFlow, 0.0..=1e3, "zero or more");
    device.flow_uncertainty = given("flow_uncertainty")
        .and_then(flow)
        .unwrap_or(device.flow_uncertainty);
    device.void_uncertainty = given("void_uncertainty")
        .and_then(|entry| entry.number_in(0.0..=1.0))
        .unwrap_or(device.void_uncertainty);
    device.max_disagreement = table
        .field("max_disagreement")
        .percentage()
        .unwrap_or(device.max_disagreement);
    device.limits = given("range").map_or(device.limits, |entry| super::chain::limits(&entry));
    let mut element = Element::new(ElementKind::DualRestriction, f64::NAN, f64::NAN);
    element.dual = Some(Box::new(device));
    Some(element)
}

/// In pipe diameters.
fn distance(entry: Entry, pipe_diameter: f64) -> Option<f64> {
    let allowed = "a length, or pipe diameters such as \"20 D\"";
    let diameters = match entry.as_quantity() {
        Some((count, "D" | "d")) => count,
        _ => entry.quantity(Dimension::Length, 0.0..=1e4, allowed)? / pipe_diameter,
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

pub(super) fn third_tap(table: Entry, pipe_diameter: f64) -> (ThirdTap, TapPolicy) {
    let (mut tap, mut policy) = (ThirdTap::default(), TapPolicy::default());
    #[rustfmt::skip]
    table.check_keys(&["distance", "roughness", "fittings", "inclination", "dry_plr", "averaging", "hold", "fallback",
        "sum_tolerance"]);
    let get = |key| table.field(key);
    tap.distance = distance(get("distance"), pipe_diameter).unwrap_or(tap.distance);
    tap.roughness = get("roughness")
        .quantity(Dimension::Length, 0.0..=0.01, "from 0 to 10 mm")
        .unwrap_or(tap.roughness);
    let down_to_up = -FRAC_PI_2..=FRAC_PI_2;
    tap.inclination = get("inclination")
        .quantity(Dimension::Angle, down_to_up, "from -90 to 90 deg")
        .unwrap_or(0.0);
    tap.fittings = get("fittings").number_in(0.0..=1000.0).unwrap_or(0.0);
    tap.dry_plr = dry_plr(get("dry_plr")).unwrap_or(tap.dry_plr);
    policy.averaging = get("averaging")
        .duration(0.0..=86_400.0, "from 0 s to 1 d")
        .unwrap_or_default();
    policy.hold = super::hold(&table);
    policy.fallback = get("fallback").number_in(0.0..=3.0);
    policy.sum_tolerance = get("sum_tolerance")
        .percentage()
        .unwrap_or(policy.sum_tolerance);
    (tap, policy)
}
