//! Seeded property tests.

use crate::support::*;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use wetgas::meter::Meter;
use wetgas::meter::channel::Sample;
use wetgas::meter::outputs::OUTPUTS;
use wetgas::meter::reading::Quality;
use wetgas::physics::catalogue::StageKind;
use wetgas::physics::input::Input;
use wetgas::physics::range::Quantity;

fn runner(cases: u32) -> TestRunner {
    TestRunner::new(Config {
        cases,
        rng_seed: RngSeed::Fixed(11583),
        failure_persistence: None,
        ..Config::default()
    })
}

const ELEMENTS: [&str; 3] = [
    r#"{ type = "orifice", taps = "flange", pipe_diameter = "100 mm", bore = "55 mm", pipe_expansion = "1e-5 /K" }"#,
    r#"{ type = "venturi", pipe_diameter = "100 mm", bore = "55 mm" }"#,
    r#"{ type = "cone", pipe_diameter = "100 mm", cone_diameter = "66 mm" }"#,
];

/// Each input with its unit and a usual value.
const INPUTS: [(&str, &str, f64); 14] = [
    ("dp", "Pa", 3e4),
    ("ppl", "Pa", 2.2e4),
    ("pressure", "Pa(a)", 3e6),
    ("temperature", "K", 300.0),
    ("gas_density", "kg/m3", 25.0),
    ("isentropic_exponent", "", 1.3),
    ("gas_viscosity", "Pa.s", 1.2e-5),
    ("liquid_density", "kg/m3", 800.0),
    ("liquid_viscosity", "Pa.s", 6e-4),
    ("surface_tension", "N/m", 0.02),
    ("water_liquid_ratio", "", 0.0),
    ("void_fraction", "", 0.5),
    ("downstream_pressure", "Pa(a)", 2.9e6),
    ("downstream_dp", "Pa", 3e4),
];

fn stage(name: &str) -> String {
    let parameters = match name {
        "calibrated" => "table = [[1e5, 0.8], [1e7, 0.82]]",
        "rational" => "a = 2.4, b = -0.1, c = 1.0, d = [[0.001, -0.1], [0.1, -0.11]]",
        "site" => "exponent = 0.2, froude_slope = 0.02",
        "blend" => {
            r#"parts = [{ model = "murdock", weight = 0.25 }, { model = "homogeneous", weight = 0.75 }]"#
        }
        "zhang-2005" => r#"regime = "slug""#,
        "well-test" => r#"gas_flow = "2 kg/s", liquid_flow = "0.5 kg/s", date = 2026-03-01"#,
        "plr-site" => "k = 20, a = 1.2, b = 0.5",
        _ => return format!("\"{name}\""),
    };
    format!("{{ model = \"{name}\", {parameters} }}")
}

/// A meter for each model on each element, wherever the config allows the pairing.
fn every_chain() -> Vec<Meter> {
    let names = |kind: StageKind| kind.models().into_iter().map(|model| model.name);
    let mut chains: Vec<(String, &str)> = names(StageKind::Dry)
        .map(|name| (format!("dry = {}", stage(name)), ""))
        .collect();
    for name in names(StageKind::OverReading) {
        let liquid = if name == "zhang-2005" {
            "none"
        } else {
            "known"
        };
        let chain = format!("over_reading = {}, liquid = \"{liquid}\"", stage(name));
        chains.extend(
            [
                "lockhart_martinelli = {}",
                "liquid_mass_flow = { unit = \"kg/s\" }",
                "gas_mass_fraction = {}",
            ]
            .map(|input| (chain.clone(), input)),
        );
    }
    for (liquid, relocation) in names(StageKind::Liquid)
        .flat_map(|liquid| names(StageKind::Relocation).map(move |relocation| (liquid, relocation)))
    {
        chains.push((
            format!(
                "over_reading = \"homogeneous\", liquid = {}, relocation = \"{relocation}\"",
                stage(liquid)
            ),
            "",
        ));
    }
    let tags: String = INPUTS
        .iter()
        .map(|(name, unit, _)| format!("{name} = {{ unit = \"{unit}\" }}\n"))
        .collect();
    let text = |element: &str, (chain, input): &(String, &str)| {
        let baseline = if element.contains("cone") {
            ", dry_plr = 0.5"
        } else {
            ""
        };
        format!(
            "[[meter]]\nname = 'm'\nelement = {element}\nthird_tap = {{ distance = '20 D'{baseline} }}\nchain = {{ {chain} }}\n[meter.inputs]\n{tags}{input}"
        )
    };
    let mut texts: Vec<String> = ELEMENTS
        .iter()
        .flat_map(|element| chains.iter().map(|chain| text(element, chain)))
        .collect();
    let dry = (String::new(), "");
    texts.push(text(
        r#"{ type = "dual-restriction", preset = "nagabathula-2018" }"#,
        &dry,
    ));
    for model in ["gerg-2008", "aga8-detail"] {
        let computed = text(ELEMENTS[0], &dry)
            .replace("gas_density =", "#")
            .replace("gas_viscosity =", "#");
        texts.push(format!(
            "{computed}\n[meter.gas]\nmodel = '{model}'\ncomposition = {{ methane = 80, propane = 20 }}"
        ));
    }
    let meters: Vec<Meter> = texts
        .iter()
        .filter_map(|text| wetgas::config::Config::parse(text, "test.toml".as_ref()).ok())
        .map(|config| Meter::new(config.meters[0].clone()))
        .collect();
    for (kind, model) in StageKind::ALL
        .into_iter()
        .flat_map(|kind| kind.models().into_iter().map(move |model| (kind, model)))
    {
        assert!(
            meters
                .iter()
                .any(|meter| std::ptr::eq(meter.spec().chain.info(kind), model)),
            "no chain has {}",
            model.name
        );
    }
    meters
}

fn usual(name: &str) -> f64 {
    INPUTS
        .iter()
        .find(|input| input.0 == name)
        .map_or(0.1, |input| input.2)
}

#[test]
fn no_input_gives_a_panic_a_loop_or_a_number_that_is_not_finite() {
    let meters = every_chain();
    let extremes = [
        0.0,
        -0.0,
        -1.0,
        f64::NAN,
        f64::INFINITY,
        f64::NEG_INFINITY,
        1e300,
        -1e300,
        1e-300,
        3.4e38,
    ];
    // Each is a factor on the usual value. Most stay near it, so that the odd ones reach the solver.
    let factor = prop_oneof![24 => Just(1.0), 8 => 0.5..2.0, 6 => (-3.0..3.0_f64).prop_map(|power| 10_f64.powf(power)), 1 => prop::sample::select(extremes.to_vec())];
    let solved = std::cell::Cell::new(0);
    let outcome = runner(30_000).run(
        &(0..meters.len(), prop::collection::vec(factor, 20)),
        |(index, factors)| {
            let mut meter = meters[index].clone();
            let samples: Vec<Sample> = meter
                .spec()
                .channels
                .iter()
                .zip(&factors)
                .map(|(channel, factor)| Sample::Good(usual(&channel.name()) * factor))
                .collect();
            let reading = meter.step(at(0.0), &samples);
            let values: Vec<f64> = OUTPUTS
                .iter()
                .filter_map(|output| output.si(&reading, None))
                .collect();
            if reading.quality == Quality::Bad {
                prop_assert!(values.is_empty() && reading.cause.is_some(), "{values:?}");
            } else {
                prop_assert!(
                    OUTPUTS[..4]
                        .iter()
                        .all(|output| output.si(&reading, None).is_none_or(|flow| flow >= 0.0))
                );
                prop_assert!(
                    OUTPUTS[..3]
                        .iter()
                        .all(|output| output.si(&reading, None).is_some()),
                    "a flow is not finite"
                );
                prop_assert!(reading.quality == Quality::Good || !reading.flags.is_empty());
                let has_gas = reading
                    .solution
                    .is_some_and(|solution| solution.gas_mass_flow > 0.0);
                prop_assert!(
                    reading.quality != Quality::Good || !has_gas || reading.budget.is_some(),
                    "a Good flow has no uncertainty: {}",
                    meter.spec().settings
                );
                solved.set(solved.get() + u32::from(has_gas));
            }
            Ok(())
        },
    );
    outcome.unwrap();
    assert!(
        solved.get() > 10_000,
        "only {} cases reached a solution",
        solved.get()
    );
}

#[test]
fn a_flow_turned_into_dps_is_recovered_by_every_model() {
    for meter in every_chain() {
        let mut chain = meter.spec().chain.clone();
        let name = format!(
            "{} {:?}",
            chain.element.kind.name(),
            StageKind::ALL.map(|kind| chain.info(kind).name)
        );
        let by_rate = chain.liquid.model.loading_input() == Some(Input::LiquidMassFlow);
        let (liquid, over_reading) = (
            chain.info(StageKind::Liquid).name,
            chain.info(StageKind::OverReading).name,
        );
        // These take their liquid from other signals, and are checked against an independent script.
        if chain.element.dual.is_some()
            || over_reading == "zhang-2005"
            || (by_rate && chain.over_reading.model.is_mixture())
        {
            continue;
        }
        chain.third_tap.distance = 12.0;
        // Each model's own territory: the gas density, the gas flow and X.
        let (densities, flows, loadings) = match (liquid, over_reading) {
            ("none", _) => (10.0..60.0, 0.5..4.0, 0.0..1e-300),
            (_, "zhang-1992" | "saadawi") => (10.0..60.0, 0.02..0.05, 30.0..100.0),
            _ if liquid.contains("caliman") => (2.0..5.5, 0.35..0.5, 0.15..0.32),
            _ if chain.plr_model().is_some() => (15.0..25.0, 1.2..2.5, 0.002..0.05),
            _ => (20.0..50.0, 0.8..3.0, 0.001..0.28),
        };
        let outcome = runner(25).run(&(densities, flows, loadings), |(density, gas, loading)| {
            let loading = if liquid == "none" { 0.0 } else { loading };
            let mut at = natural_gas()
                .with(Input::GasDensity, density)
                .with(Input::Temperature, 300.0)
                .with(Input::LockhartMartinelli, loading);
            let liquid_flow = loading * gas / (density / 800.0_f64).sqrt();
            at = at
                .with(Input::LiquidMassFlow, liquid_flow)
                .with(Input::GasMassFraction, gas / (gas + liquid_flow));
            let signals = chain.signals(&at, gas, loading).unwrap();
            at[Input::Dp] = signals.dp;
            at.pressure_loss_ratio = signals.ppl.map(|ppl| ppl / signals.dp);
            let solution = chain.solve(&at).unwrap();
            // Where the gradient or a correlation jumps, two loadings can give the same DPs.
            let jumps = name.contains("petalas-aziz") && chain.plr_model().is_some();
            let again = chain
                .signals(
                    &at,
                    solution.gas_mass_flow,
                    solution.point[Quantity::LockhartMartinelli],
                )
                .unwrap();
            let same_signals = (again.dp / signals.dp - 1.0).abs() < 1e-7
                && again
                    .ppl
                    .zip(signals.ppl)
                    .is_some_and(|(a, b)| (a / b - 1.0).abs() < 1e-7);
            let error = (solution.gas_mass_flow / gas - 1.0)
                .abs()
                .max((solution.liquid_mass_flow - liquid_flow).abs() / (gas + liquid_flow));
            prop_assert!(error < 1e-7 || (jumps && same_signals), "{error}");
            Ok(())
        });
        outcome.unwrap_or_else(|error| panic!("{name}: {error}"));
    }
}

#[test]
fn no_damage_to_a_config_or_a_quantity_gives_a_panic() {
    use wetgas::units::{Dimension, parse_quantity};
    let configs = std::fs::read_dir("config")
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let mut texts: Vec<String> = configs
        .filter_map(|path| std::fs::read_to_string(path).ok())
        .collect();
    texts.sort();
    let scrap = r#"([0-9]{1,20}|[-−+.,/ eE½°″"%=\[\]{}]|nan|inf|API|in|ppm|UTC|\PC){0,6}"#;
    let damage = (0..texts.len(), any::<prop::sample::Index>(), scrap);
    let outcome = runner(1500).run(&damage, |(text, line, scrap)| {
        let mut lines: Vec<String> = texts[text].lines().map(str::to_owned).collect();
        let line = line.get_mut(&mut lines);
        *line = match line.rsplit_once("= ") {
            Some((key, value)) => {
                let closing = if value.contains('}') { "}" } else { "" };
                format!("{key}= {scrap:?} {closing}")
            }
            None => scrap.clone(),
        };
        if let Err(error) =
            wetgas::config::Config::parse(&lines.join("\n"), "config/c.toml".as_ref())
        {
            prop_assert!(error.to_string().contains("c.toml"));
        }
        for dimension in [
            Dimension::Length,
            Dimension::Density,
            Dimension::Pressure,
            Dimension::Ratio,
        ] {
            prop_assert!(parse_quantity(&scrap, dimension, 1e5).map_or(true, f64::is_finite));
        }
        Ok(())
    });
    outcome.unwrap();
}
