//! One `[[meter]]`, with its template.

use super::entry::Entry;
use super::inputs::InputReader;
use super::problem::Severity;
use super::{MeterContext, chain, element, pairing};
use crate::meter::channel::{Channel, Feed, Role};
use crate::meter::overrides::{Rate, WellTest};
use crate::meter::properties::constant_standard_density;
use crate::meter::spec::MeterSpec;
use crate::physics::chain::Chain;
use crate::physics::element::{Element, ElementKind};
use crate::physics::input::Input;
use crate::physics::uncertainty::Tolerances;
use crate::units::Dimension;
use std::time::Duration;

#[rustfmt::skip]
pub(super) const KEYS: &[&str] = &["name", "template", "formerly", "description", "source", "interval", "low_flow_cutoff", "minimum_dp",
    "full_scale", "element", "gas", "inputs", "third_tap", "chain", "uncertainty", "max_uncertainty"];

pub(super) fn meter(table: Entry, context: &MeterContext) -> Option<MeterSpec> {
    let table = table.with_keys(KEYS)?;
    let name = table.require("name").and_then(|entry| super::name(&entry));
    let only_source = match context.sources {
        [only] => Some(only.name.as_str()),
        _ => None,
    };
    let source = table
        .get("source")
        .map_or(only_source, |entry| context.source(&entry));
    let mut inputs = InputReader {
        context,
        meter: name.unwrap_or("?"),
        source,
        channels: Vec::new(),
    };
    let input_table = table
        .require("inputs")
        .inspect(|entry| inputs.read(entry.clone()));
    let gas = table
        .get("gas")
        .map(|entry| super::gas::read(entry, &mut inputs));
    inputs.channels.sort_by_key(|(channel, _)| channel.input);
    let (channels, entries): (Vec<Channel>, Vec<Entry>) = inputs.channels.into_iter().unzip();

    // With a faulty element the stages are still read, so that all errors show in one go.
    let element = table.require("element").and_then(element::element);
    let stand_in = Element::new(ElementKind::Orifice, 0.1, 0.05);
    let mut chain = Chain::dry(element.clone().unwrap_or(stand_in));
    let tap;
    (chain.third_tap, tap) =
        element::third_tap(table.field("third_tap"), chain.element.pipe_diameter);
    let given: Vec<Input> = channels.iter().map(|channel| channel.input).collect();
    let mut settings = site_settings(context);
    let chain_table = if chain.element.dual.is_some() {
        table.get("chain")
    } else {
        table.require("chain")
    };
    let testing = chain_table
        .clone()
        .map(|entry| chain::stages(entry, &mut chain, &given, context, &mut settings));
    let (tolerances, gas_model_tolerance) = tolerances(table.field("uncertainty"));
    let dp = |key| {
        let entry = table.field(key);
        entry.quantity(
            Dimension::DifferentialPressure,
            0.0..=1e6,
            "from 0 to 1 MPa",
        )
    };
    for entry in table.entries() {
        if !["name", "template", "formerly"].contains(&entry.key) {
            entry.flatten(entry.key, &mut settings);
        }
    }
    settings.sort();
    let tests = testing.flatten();

    let mut spec = MeterSpec {
        name: name.unwrap_or("?").to_owned(),
        description: description(&table.field("description")).unwrap_or_default(),
        interval: table
            .field("interval")
            .duration(0.05..=3600.0, "from 50 ms to 1 h")
            .unwrap_or(Duration::from_secs(1)),
        basis: context.site.basis,
        file_atmosphere: context.site.basis.atmosphere,
        chain,
        gas: gas.flatten().map(|gas| gas.model),
        analysis: gas.flatten().map(|gas| gas.form).unwrap_or_default(),
        channels,
        low_flow_cutoff: dp("low_flow_cutoff").unwrap_or(62.0),
        minimum_dp: dp("minimum_dp").unwrap_or(500.0),
        full_scale: None,
        tap,
        well_test: tests.and_then(|tests| tests.test),
        well_test_max_age: tests.map_or(Duration::MAX, |tests| tests.max_age),
        tolerances,
        gas_model_tolerance,
        settings: settings.join("\n"),
        formerly: table
            .field("formerly")
            .list()
            .into_iter()
            .filter_map(|entry| super::name(&entry).map(str::to_owned))
            .collect(),
        max_uncertainty: table
            .field("max_uncertainty")
            .percentage()
            .or(context.site.max_uncertainty)
            .unwrap_or(0.3),
        testing: tests.map(|tests| tests.policy).unwrap_or_default(),
        assumes_no_water: !given.contains(&Input::WaterLiquidRatio),
    };
    spec.full_scale = full_scale(&table.field("full_scale"), &spec);
    let readable =
        element.is_some() && !matches!(gas, Some(None)) && !matches!(testing, Some(None));
    if readable && pairing::check(chain_table.as_ref().unwrap_or(&table), &spec.chain) {
        assign_roles(&mut spec, &input_table?, &entries);
    }
    name.map(|_| spec)
}

/// As a mass flow.
fn full_scale(entry: &Entry, spec: &MeterSpec) -> Option<f64> {
    let Some(volume) = entry.standard_flow(&spec.basis) else {
        return entry.quantity(Dimension::MassFlow, 1e-9..=1e6, "above zero");
    };
    match constant_standard_density(spec) {
        Some(density) if volume > 0.0 => Some(volume * density),
        Some(_) => entry.fail("`full_scale` must be above zero"),
        None => entry.fail("`full_scale` can be a standard volume only if the gas's density at base conditions is a constant"),
    }
}

fn description(entry: &Entry) -> Option<String> {
    Some(entry.text()?.to_owned())
        .filter(|text| text.len() <= 1000)
        .or_else(|| entry.fail("`description` is longer than 1000 bytes"))
}

/// The site's settings that change a meter's numbers.
fn site_settings(context: &MeterContext) -> Vec<String> {
    let (site, basis) = (context.site, &context.site.basis);
    let out_of_range = match basis.out_of_range_is_good {
        true => "good",
        false => "uncertain",
    };
    let mut settings = vec![
        format!("site.atmospheric_pressure = \"{} Pa\"", basis.atmosphere),
        format!("site.base_pressure = \"{} Pa\"", basis.base_pressure),
        format!("site.base_temperature = \"{} K\"", basis.base_temperature),
        format!("site.contract_hour = {}", site.calendar.contract_hour),
        format!("site.out_of_range = \"{out_of_range}\""),
        format!("site.timezone = \"{}\"", site.calendar.zone_name()),
    ];
    // Only if it is written, so that a config of an earlier release keeps its id.
    if site.settings.contains("site.combustion_temperature") {
        let kelvin = site.basis.combustion_temperature;
        settings.push(format!("site.combustion_temperature = \"{kelvin} K\""));
    }
    if let Some(most) = site.max_uncertainty {
        settings.push(format!("site.max_uncertainty = \"{} %\"", most * 100.0));
    }
    settings
}

fn tolerances(table: Entry) -> (Tolerances, Option<f64>) {
    #[rustfmt::skip]
    table.check_keys(&["pipe_diameter", "bore", "expansibility", "gas_model", "dry_plr"]);
    let given = |key| table.field(key).percentage();
    let tolerances = Tolerances {
        pipe_diameter: given("pipe_diameter").unwrap_or(0.004),
        bore: given("bore").unwrap_or(0.001),
        expansibility: given("expansibility"),
        dry_plr: given("dry_plr"),
        ..Tolerances::default()
    };
    (tolerances, given("gas_model"))
}

fn assign_roles(spec: &mut MeterSpec, table: &Entry, entries: &[Entry]) {
    let demand = spec.demand(&spec.chain);
    let (is_wet, uses_tests) = (spec.chain.is_wet(), spec.uses_tests());
    let reads_tap = spec.chain.element.dual.is_none();
    let only_checks = is_wet && spec.chain.plr_model().is_none();
    for (channel, entry) in spec.channels.iter_mut().zip(entries) {
        let is_tap = matches!(channel.input, Input::Ppl | Input::RecoveredDp);
        channel.role = match demand.used.contains(&channel.input) {
            true => Role::Required,
            false if is_tap && reads_tap => Role::ThirdTap,
            false => Role::Unused,
        };
        // These split the liquid into its outputs, and turn a test's volumes into masses.
        let describes_liquid = match channel.input {
            Input::WaterLiquidRatio => is_wet,
            Input::WaterDensity | Input::CondensateDensity => uses_tests,
            _ => false,
        };
        let name = channel.name();
        match (channel.role, channel.tag()) {
            (Role::Unused, _) if describes_liquid => {}
            (Role::ThirdTap, _) if only_checks => {}
            (Role::Unused, _) => entry.warn(format!("the chain does not use the input `{name}`")),
            (_, Some(tag)) if tag.node.is_none() => entry.note(
                Severity::Offline,
                format!("`{name}` needs a `node` to be read live"),
            ),
            (_, Some(tag)) if tag.source.is_none() => table.note(
                Severity::Offline,
                "the meter needs a `source` to be read live",
            ),
            _ => {}
        }
    }
    let mixes = demand.used.contains(&Input::WaterDensity)
        || demand.used.contains(&Input::CondensateDensity);
    for input in demand.missing {
        let assumption = match input {
            Input::WaterLiquidRatio if !mixes => {
                Some((0.0, "the liquid is taken as hydrocarbon (0)"))
            }
            // It reaches the flow only through the Reynolds number.
            Input::GasViscosity => Some((
                1.2e-5,
                "0.012 cP is taken; with `temperature` it would be estimated",
            )),
            _ => None,
        };
        if let Some((value, words)) = assumption {
            table.warn(format!("`{}` is not given, so {words}", input.name()));
            let feed = Feed::Constant(value);
            spec.channels.push(Channel {
                input,
                part: None,
                role: Role::Required,
                feed,
                range: None,
                accuracy: None,
            });
            continue;
        }
        let alternative = match input {
            Input::GasDensity | Input::StandardDensity => ", or a `[meter.gas]` table",
            Input::LiquidDensity => ", or `water_density` and `condensate_density`",
            Input::Ppl => ", or `recovered_dp`",
            _ => "",
        };
        let name = input.name();
        table.refuse(format!("the chain needs the input `{name}`{alternative}"));
    }
    let is_volume = |test: WellTest| matches!(test.gas, Rate::Volume(_));
    if spec.well_test.is_some_and(is_volume) && !spec.has_standard_flow() {
        table.refuse("a well test in standard volume needs a `[meter.gas]` table or the input `standard_density`");
    }
    spec.channels.shrink_to_fit();
}
