//! Published and independently computed values. `tests/data/README.md` gives their origins.

use crate::support::*;
use wetgas::config::Config;
use wetgas::meter::Meter;
use wetgas::physics::chain::Chain;
use wetgas::physics::dry::Dry;
use wetgas::physics::element::{Element, ElementKind, Taps};
use wetgas::physics::gas::{Composition, GasModel};
use wetgas::physics::input::{Conditions, Input::*};
use wetgas::physics::liquid::Liquid;
use wetgas::physics::over_reading::{Groups, OverReading};
use wetgas::physics::range::Quantity;
use wetgas::physics::relocation::{PipeFlow, Regime, friedel, petalas_aziz};

fn kind(name: &str) -> ElementKind {
    ElementKind::ALL
        .iter()
        .copied()
        .find(|kind| kind.name() == name)
        .unwrap_or(ElementKind::Orifice)
}

#[test]
fn dry_flow() {
    for row in rows("tests/data/dry-flow.csv") {
        let mut element = Element::new(
            kind(&row["element"]),
            number(&row, "pipe_diameter"),
            number(&row, "bore_or_cone_diameter"),
        );
        element.taps = Taps::NAMED
            .iter()
            .find(|named| named.0 == row["taps"])
            .map_or(Taps::Flange, |named| named.1);
        let inputs = [Dp, Pressure, GasDensity, IsentropicExponent, GasViscosity];
        let at = inputs.into_iter().fold(Conditions::default(), |at, input| {
            at.with(input, number(&row, input.name()))
        });
        let solution = Chain::dry(element).solve(&at).unwrap();
        assert_close(
            solution.discharge_coefficient.unwrap(),
            number(&row, "discharge_coefficient"),
            1e-7,
        );
        assert_close(
            solution.expansibility.unwrap(),
            number(&row, "expansibility"),
            1e-7,
        );
        assert_close(solution.gas_mass_flow, number(&row, "mass_flow"), 1e-7);
    }
}

#[test]
fn over_reading() {
    for row in rows("tests/data/over-reading.csv") {
        let water_liquid_ratio = number(&row, "water_liquid_ratio");
        let groups = Groups {
            lockhart_martinelli: number(&row, "lockhart_martinelli"),
            density_ratio: number(&row, "density_ratio"),
            gas_froude: number(&row, "gas_froude"),
            beta: number(&row, "beta"),
            water_liquid_ratio,
            liquid_factor: 1.0 + 0.35 * water_liquid_ratio,
        };
        let model = OverReading::named(&row["model"], kind(&row["element"])).unwrap();
        assert_close(
            model.factor(&groups).unwrap(),
            number(&row, "over_reading"),
            1e-7,
        );
    }
}

#[test]
fn two_phase_multipliers() {
    for row in rows("tests/data/two-phase-multipliers.csv") {
        let Some(OverReading::Mixture(model)) =
            OverReading::named(&row["model"], ElementKind::Venturi)
        else {
            panic!("{row:?}")
        };
        assert_close(
            model
                .multiplier(
                    number(&row, "gas_mass_fraction"),
                    number(&row, "density_ratio"),
                )
                .unwrap(),
            number(&row, "multiplier"),
            1e-7,
        );
    }
}

fn pipe_flows() -> impl Iterator<Item = (PipeFlow, std::collections::HashMap<String, String>)> {
    rows("tests/data/pipe-gradient.csv").into_iter().map(|row| {
        let flow = PipeFlow {
            diameter: number(&row, "diameter"),
            roughness: number(&row, "roughness"),
            inclination: 0.0,
            gas_flow: number(&row, "gas_mass_flow"),
            liquid_flow: number(&row, "liquid_mass_flow"),
            gas_density: number(&row, "gas_density"),
            liquid_density: number(&row, "liquid_density"),
            gas_viscosity: number(&row, "gas_viscosity"),
            liquid_viscosity: number(&row, "liquid_viscosity"),
            surface_tension: number(&row, "surface_tension"),
        };
        (flow, row)
    })
}

#[test]
fn pipe_gradients() {
    for (flow, row) in pipe_flows() {
        assert_close(friedel(&flow), number(&row, "friedel"), 1e-3);
        let found = petalas_aziz(&flow).unwrap();
        assert_close(found.gradient, number(&row, "petalas_aziz"), 1e-3);
        assert_eq!(
            found.regime,
            if row["regime"] == "annular" {
                Regime::Annular
            } else {
                Regime::Stratified
            }
        );
    }
}

#[test]
fn gradients_pass_smoothly_to_dry_gas() {
    for (flow, _) in pipe_flows() {
        let nearly_dry = PipeFlow {
            liquid_flow: 1e-20,
            ..flow
        };
        assert_close(friedel(&nearly_dry), flow.gas_gradient(), 1e-3);
        assert_close(
            petalas_aziz(&nearly_dry).unwrap().gradient,
            flow.gas_gradient(),
            1e-6,
        );
    }
}

fn iso_venturi(liquid: Liquid) -> Chain {
    let mut chain = Chain::dry(Element::new(ElementKind::Venturi, 0.1, 0.06));
    chain.over_reading = OverReading::named("iso-11583", ElementKind::Venturi)
        .unwrap()
        .into();
    chain.liquid = liquid.into();
    chain
}

#[test]
fn both_iso_11583_examples() {
    let known = iso_venturi(Liquid::Known(LiquidGasMassRatio))
        .solve(&natural_gas().with(LiquidGasMassRatio, 0.5));
    let mut water = natural_gas()
        .with(LiquidDensity, 1000.0)
        .with(WaterLiquidRatio, 1.0);
    water.pressure_loss_ratio = Some(0.25);
    let estimated = iso_venturi(Liquid::plr_named("plr-iso-11583", ElementKind::Venturi).unwrap())
        .solve(&water);
    for (solution, loading, tolerance, coefficient, factor, gas) in [
        (known.unwrap(), 0.125, 2e-5, 0.975418, 1.235513, 5.31926),
        (
            estimated.unwrap(),
            0.015239,
            5e-4,
            0.976992,
            1.031441,
            6.38197,
        ),
    ] {
        assert_close(
            solution.point[Quantity::LockhartMartinelli],
            loading,
            tolerance,
        );
        assert_close(solution.discharge_coefficient.unwrap(), coefficient, 2e-5);
        assert_close(solution.over_reading.unwrap(), factor, 2e-5);
        assert_close(solution.gas_mass_flow, gas, 2e-5);
        assert!(solution.flags.is_empty(), "{}", solution.flags);
    }
}

#[test]
fn every_form_of_a_known_loading_gives_the_first_example() {
    let forms = [
        (LockhartMartinelli, 0.125),
        (GasMassFraction, 1.0 / 1.5),
        (GasVolumeFraction, 1.0 / (1.0 + 0.5 * 50.0 / 800.0)),
        (LiquidMassFlow, 0.5 * 5.31926),
        (LiquidVolumeFlow, 0.5 * 5.31926 / 800.0),
        (LiquidGasRatio, 0.5 * 0.75 / 800.0),
    ];
    for (input, value) in forms {
        let solution = iso_venturi(Liquid::Known(input))
            .solve(&natural_gas().with(StandardDensity, 0.75).with(input, value))
            .unwrap();
        assert_close(solution.gas_mass_flow, 5.31926, 2e-5);
    }
}

#[test]
fn orifice_with_the_iso_plr_method() {
    let text = ORIFICE
        .replace("18 bara", "30 bara")
        .replace("15 kg", "25 kg");
    for third in [("ppl", 32.0), ("recovered_dp", 18.0)] {
        let reading = step(
            &mut meter(&[&text, DP, WET, &PLR.replace("ppl", third.0)]),
            0.0,
            &[("dp", 50.0), third],
        );
        assert_close(output(&reading, "lockhart_martinelli"), 0.033697, 2e-5);
        assert_close(output(&reading, "gas_mass_flow"), 2.749636, 2e-7);
        assert_eq!(verdict(&reading), "good");
    }
}

#[test]
fn aga_3_with_thermal_expansion_from_either_pressure_tap() {
    for (tap, pressure) in [("upstream", 13.7895), ("downstream", 13.7895 - 0.139877)] {
        let text = format!(
            r#"[[meter]]
            name = "m"
            element = {{ type = "orifice", taps = "flange", pipe_diameter = "102.270 mm", bore = "67.667 mm", pipe_expansion = "1.116e-5 /K", bore_expansion = "1.665e-5 /K", pressure_tap = "{tap}" }}
            inputs = {{ dp = "139.877 mbar", pressure = "{pressure} bara", temperature = "-17.78 degC", isentropic_exponent = 1.3198, gas_viscosity = "0.01352 cP", gas_density = "32.783 kg/m3" }}
            chain.dry = "aga-3""#
        );
        let reading = step(&mut meter(&[&text]), 0.0, &[]);
        assert_close(reading.solution.unwrap().geometry.beta, 0.661513, 1e-6);
        assert_close(output(&reading, "expansibility"), 0.996334, 1e-6);
        assert_close(output(&reading, "discharge_coefficient"), 0.605436, 1e-6);
        assert_close(output(&reading, "gas_mass_flow") * 3600.0, 8306.99, 1e-6);
    }
}

#[test]
fn nist_test_gas_as_fractions_and_as_percent() {
    #[rustfmt::skip]
    let fractions = [0.77824, 0.02, 0.06, 0.08, 0.03, 0.0015, 0.003, 0.0005, 0.00165, 0.00215, 0.00088, 0.00024, 0.00015, 0.00009,
        0.004, 0.005, 0.002, 0.0001, 0.0025, 0.007, 0.001];
    let expected = [
        (
            GasModel::Detail,
            20.54333051,
            12.807924036,
            1.173801364,
            2.672509225,
        ),
        (
            GasModel::Gerg2008,
            20.5427445016,
            12.798286261,
            1.174690666,
            2.683820255,
        ),
    ];
    for (model, grams, moles, z, kappa) in expected {
        for scale in [1.0, 100.0, 99.1] {
            let state = model
                .state(
                    &Composition::normalised(fractions.map(|fraction| fraction * scale)).unwrap(),
                    50e6,
                    400.0,
                )
                .unwrap();
            assert_close(state.molar_mass * 1e3, grams, 1e-9);
            assert_close(state.density, moles * grams, 1e-9);
            assert_close(state.compressibility, z, 1e-9);
            assert_close(state.isentropic_exponent.unwrap(), kappa, 1e-9);
        }
    }
}

/// The worst and the mean error in X, in %, over both plates at one tap.
fn rig_errors(tap: &str, chain: &str) -> (f64, f64) {
    let text = std::fs::read_to_string("config/rig.toml")
        .unwrap()
        .replace("liquid = \"plr-caliman-6d\"", chain);
    let config = config(&text);
    let error = |row: &std::collections::HashMap<String, String>| {
        let name = format!("B{}-{tap}D", if row["bore_mm"] == "35.8" { 68 } else { 50 });
        let values = ["dp", "ppl", "pressure", "temperature"].map(|name| (name, number(row, name)));
        let reading = step(
            &mut Meter::new(config.meter(Some(&name)).unwrap().clone()),
            0.0,
            &values,
        );
        100.0
            * (output(&reading, "lockhart_martinelli")
                / number(row, "reference_lockhart_martinelli")
                - 1.0)
                .abs()
    };
    let errors: Vec<f64> = rows("config/rig-points.csv")
        .iter()
        .filter(|row| row["tap_distance_d"] == tap)
        .map(error)
        .collect();
    assert_eq!(errors.len(), 12);
    (
        errors.iter().copied().fold(0.0, f64::max),
        errors.iter().sum::<f64>() / 12.0,
    )
}

#[test]
fn rig_points() {
    let caliman =
        |relocation: &str| format!("liquid = \"plr-caliman-6d\", relocation = \"{relocation}\"");
    assert!(rig_errors("6", &caliman("none")).0 <= 11.0);
    assert!(rig_errors("20", "liquid = \"plr-caliman-6d\"").0 <= 13.0);
    for (relocation, worst, mean) in [
        ("none", 169.0, 69.0),
        ("petalas-aziz", 44.0, 13.0),
        ("friedel", 12.0, 5.5),
    ] {
        let found = rig_errors("20", &caliman(relocation));
        assert!(
            (found.0 - worst).abs() <= 0.5 && (found.1 - mean).abs() <= 0.6,
            "{relocation}: {found:?}"
        );
    }
    for (tap, model, worst) in [
        ("6", "plr-iso-11583", 81.0),
        ("20", "plr-caliman-20d", 24.0),
        ("144", "plr-caliman-144d", 30.0),
    ] {
        let found = rig_errors(tap, &format!("liquid = \"{model}\"")).0;
        assert!((found - worst).abs() <= 1.0, "{model}: {found}");
    }
}

#[test]
fn a_laboratory_table_is_sorted_averaged_and_held_at_its_ends() {
    let text = r#"[[meter]]
        name = "m"
        element = { type = "cone", pipe_diameter = "146.3 mm", cone_diameter = "117 mm" }
        inputs = { dp = { unit = "kPa" }, pressure = "40 bara", gas_density = "45 kg/m3", isentropic_exponent = 1.3, gas_viscosity = "0.018 cP" }
        chain.dry = { model = "calibrated", file = "cone-calibration.csv" }"#;
    let spec = Config::parse(text, "tests/data/test.toml".as_ref())
        .unwrap()
        .meters[0]
        .clone();
    let coefficient = |reynolds| {
        Dry::discharge_coefficient(
            &spec.chain.dry.model,
            &spec.chain.element,
            spec.chain.element.geometry(None),
            reynolds,
        )
    };
    for (reynolds, expected) in [
        (3_584_000.0, (0.84415 + 0.84578) / 2.0),
        (5_415_000.0, (0.84599 + 0.84532) / 2.0),
        (1e5, 0.83792),
        (1e8, 0.84532),
    ] {
        assert_close(coefficient(reynolds), expected, 1e-12);
    }
    let mut meter = Meter::new(spec);
    assert_eq!(verdict(&step(&mut meter, 0.0, &[("dp", 30.0)])), "good");
    assert_eq!(
        verdict(&step(&mut meter, 1.0, &[("dp", 200.0)])),
        "uncertain reynolds_high"
    );
}
