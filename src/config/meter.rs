//! One `[[meter]]`, with its template.

use super::entry::Entry;
use super::inputs::Inputs;
use super::problem::Severity;
use super::{Context, chain, element, pairing};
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

pub(super) fn meter(table: Entry, context: &Context) -> Option<MeterSpec> {
    let table = table.with_keys(KEYS)?;
    let name = table.require("name").and_then(|entry| super::name(&entry));
    let only_source = if let [only] = context.sources {
        Some(only.name.as_str())
    } else {
        None
    };
    let source = table
        .get("source")
        .map_or(only_source, |entry| context.source(&entry));
    let mut inputs = Inputs {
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
    let mut chain = Chain::dry(element.clone().unwrap_or(Element::new(
        ElementKind::Orifice,
        0.1,
        0.05,
    )));
    let tap;
    (chain.third_tap, tap) =
        element::third_tap(table.get("third_tap"), chain.element.pipe_diameter);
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
    let (tolerances, gas_model_tolerance) = tolerances(table.get("uncertainty"));
    let dp = |key| {
        table.get(key).and_then(|entry| {
            entry.quantity(
                Dimension::DifferentialPressure,
                0.0..=1e6,
                "from 0 to 1 MPa",
            )
        })
    };
    table
        .entries()
        .iter()
        .filter(|entry| !["name", "template", "formerly"].contains(&entry.key))
        .for_each(|entry| entry.flatten(entry.key, &mut settings));
    settings.sort();

    let mut spec = MeterSpec {
        name: name.unwrap_or("?").to_owned(),
        description: table
            .get("description")
            .and_then(|entry| description(&entry))
            .unwrap_or_default()
            .to_owned(),
        interval: table
            .get("interval")
            .and_then(|entry| entry.duration(0.05..=3600.0, "from 50 ms to 1 h"))
            .unwrap_or(Duration::from_secs(1)),
        basis: context.site.basis,
        chain,
        gas: gas.flatten().map(|gas| gas.model),
        analysis: gas.flatten().map(|gas| gas.form).unwrap_or_default(),
        channels,
        low_flow_cutoff: dp("low_flow_cutoff").unwrap_or(62.0),
        minimum_dp: dp("minimum_dp").unwrap_or(500.0),
        full_scale: None,
        tap,
        well_test: testing.flatten().and_then(|testing| testing.test),
        well_test_max_age: testing
            .flatten()
            .map_or(Duration::MAX, |testing| testing.max_age),
        tolerances,
        gas_model_tolerance,
        settings: settings.join("\n"),
        formerly: table
            .get("formerly")
            .iter()
            .flat_map(Entry::list)
            .filter_map(|entry| super::name(&entry).map(str::to_owned))
            .collect(),
        max_uncertainty: table
            .get("max_uncertainty")
            .and_then(|entry| entry.percentage())
            .or(context.site.max_uncertainty)
            .unwrap_or(0.3),
        testing: testing
            .flatten()
            .map(|testing| testing.policy)
            .unwrap_or_default(),
        assumes_no_water: !given.contains(&Input::WaterLiquidRatio),
    };
    spec.full_scale = table
        .get("full_scale")
        .and_then(|entry| full_scale(&entry, &spec));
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

fn description<'a>(entry: &Entry<'a>) -> Option<&'a str> {
    Some(entry.text()?)
        .filter(|text| text.len() <= 1000)
        .or_else(|| entry.fail("`description` is longer than 1000 bytes"))
}

/// The site's settings that change a meter's numbers.
fn site_settings(context: &Context) -> Vec<String> {
    let site = context.site;
    let mut settings = vec![
        format!(
            "site.atmospheric_pressure = \"{} Pa\"",
            site.basis.atmosphere
        ),
        format!("site.base_pressure = \"{} Pa\"", site.basis.base_pressure),
        format!(
            "site.base_temperature = \"{} K\"",
            site.basis.base_temperature
        ),
        format!("site.contract_hour = {}", site.calendar.contract_hour),
        format!(
            "site.out_of_range = \"{}\"",
            if site.basis.out_of_range_is_good {
                "good"
            } else {
                "uncertain"
            }
        ),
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

fn tolerances(table: Option<Entry>) -> (Tolerances, Option<f64>) {
    let table = table.and_then(|table| {
        table.with_keys(&[
            "pipe_diameter",
            "bore",
            "expansibility",
            "gas_model",
            "dry_plr",
        ])
    });
    let given = |key| table.as_ref()?.get(key)?.percentage();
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
        match (channel.role, channel.tag()) {
            (Role::Unused, _) if describes_liquid => {}
            (Role::ThirdTap, _) if only_checks => {}
            (Role::Unused, _) => entry.warn(format!(
                "the chain does not use the input `{}`",
                channel.name()
            )),
            (_, Some(tag)) if tag.node.is_none() => entry.note(
                Severity::Offline,
                format!("`{}` needs a `node` to be read live", channel.name()),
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
        table.refuse(format!(
            "the chain needs the input `{}`{alternative}",
            input.name()
        ));
    }
    if matches!(
        spec.well_test,
        Some(WellTest {
            gas: Rate::Volume(_),
            ..
        })
    ) && !spec.has_standard_flow()
    {
        table.refuse("a well test in standard volume needs a `[meter.gas]` table or the input `standard_density`");
    }
    spec.channels.shrink_to_fit();
}
