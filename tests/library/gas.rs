//! Gas as a laboratory reports it.

use crate::support::*;
use wetgas::config::Config;
use wetgas::meter::Meter;
use wetgas::meter::channel::Sample;
use wetgas::meter::reading::{Quality, Reading};
use wetgas::physics::gas::{Composition, GasModel};
use wetgas::physics::gross::GrossGas;
use wetgas::physics::input::Input;

fn text(gas: &str, bars: f64) -> String {
    format!(
        "[[meter]]\nname = 'm'\nelement = {{ type = 'orifice', taps = 'flange', pipe_diameter = '100 mm', bore = '60 mm' }}\n\
         chain = {{}}\ninputs = {{ dp = '20 kPa', pressure = '{bars} bara', temperature = '40 degC' }}\ngas = {{ {gas} }}"
    )
}

/// Every tag reads `tags`.
fn read(gas: &str, bars: f64, tags: f64) -> Reading {
    let spec = config(&text(gas, bars)).meters[0].clone();
    let samples = vec![Sample::Good(tags); spec.channels.len()];
    Meter::new(spec).step(at(0.0), &samples)
}

#[test]
fn gross_gives_nists_check_value() {
    let row = include_str!("../data/gross-check-values.csv")
        .lines()
        .find(|line| line.starts_with("2,"));
    let cell = |place: usize| {
        row.unwrap()
            .split(',')
            .nth(place)
            .unwrap()
            .parse::<f64>()
            .unwrap()
    };
    let gas = GrossGas::new(cell(1), cell(2), cell(3), 101_325.0, 273.15).unwrap();
    let state = GasModel::Gross(gas)
        .state(&Composition::default(), cell(7) * 1e3, cell(6))
        .unwrap();
    assert_close(state.density / state.molar_mass / 1e3, cell(8), 1e-7);
}

#[test]
fn gross_is_near_the_full_analysis_and_less_sure_at_high_pressure() {
    let analysed =
        "model = 'gerg-2008', composition = { C1 = 88, C2 = 6, C3 = 2.8, N2 = 1.2, CO2 = 2 }";
    // Air has 1.2254 kg/m³ at 15 °C.
    let gravity = read(analysed, 50.0, 0.0).conditions[Input::StandardDensity] / 1.2254;
    let gross = format!(
        "model = 'AGA8 Gross', relative_density = {gravity}, nitrogen = '1.2 %', carbon_dioxide = '2 %'"
    );
    let (full, short) = (read(analysed, 50.0, 0.0), read(&gross, 50.0, 0.0));
    assert_eq!(short.quality, Quality::Good);
    for name in ["gas_mass_flow", "heating_value", "gas_energy_flow"] {
        assert_close(output(&short, name), output(&full, name), 1.5e-3);
    }
    assert!(output(&read(&gross, 110.0, 0.0), "uncertainty") > output(&short, "uncertainty"));
    assert_eq!(
        read(&gross, 130.0, 0.0).flags.to_string(),
        "gas_model_range"
    );
}

#[test]
fn a_labs_names_groups_and_traces_give_what_the_long_names_do() {
    let long = "methane = 90, ethane = 8, isobutane = 0.5, hydrogen_sulfide = 0.5";
    let heavy = "hexane = 0.6, heptane = 0.3, octane = 0.1";
    let cases = [
        (
            "C1 = 90, C2H6 = 8, 'i-C4' = 0.5, H2S = '5000 ppm', 'C6+' = 1 }",
            heavy,
            0.0,
        ),
        (
            "CH4 = 0.9, C2 = 0.08, iC4 = '0.5 %', H2S = { unit = 'ppmv' }, 'Hexanes plus' = 0.01 }",
            heavy,
            5000.0,
        ),
        (
            "C1 = 90, C2 = 8, iC4 = 0.5, H2S = 0.5, 'C6+' = { unit = 'mol%' } }, c6_split = [50, 25, 25]",
            "hexane = 0.5, heptane = 0.25, octane = 0.25",
            1.0,
        ),
    ];
    let of = |rest: &str, tags| {
        read(
            &format!("model = 'gerg-2008', composition = {{ {rest}"),
            20.0,
            tags,
        )
    };
    for (typed, heavy, tags) in cases {
        let expected = of(&format!("{long}, {heavy} }}"), 0.0);
        assert_close(
            output(&of(typed, tags), "gas_energy_flow"),
            output(&expected, "gas_energy_flow"),
            1e-8,
        );
    }
    let [neo, iso] = ["neoC5", "iC5"].map(|name| of(&format!("C1 = 99, {name} = 1 }}"), 0.0));
    assert_eq!(output(&neo, "gas_mass_flow"), output(&iso, "gas_mass_flow"));
    // ISO 6976 gives them 3517.44 and 3531.68 kJ/mol, and methane 891.51.
    let ratio = (0.99 * 891.51 + 35.1744) / (0.99 * 891.51 + 35.3168);
    assert_close(
        output(&neo, "gas_energy_flow") / output(&iso, "gas_energy_flow"),
        ratio,
        1e-9,
    );
}

#[test]
fn a_gas_that_could_be_misread_is_refused_with_no_false_hint() {
    for (gas, why) in [
        (
            "model = 'gerg-2008', composition = { C1 = 99, C4 = 1 }",
            "which butane",
        ),
        (
            "model = 'gerg-2008', composition = { C1 = 99, 'C7+' = 1 }",
            "only group",
        ),
        (
            "model = 'gerg-2008', composition = { C1 = 99, ethene = 1 }",
            "the choices",
        ),
        (
            "model = 'gerg-2008', composition = { C1 = 50, CH4 = 50 }",
            "same component",
        ),
        (
            "model = 'aga8-gross', relative_density = 0.65, nitrogen = 0.4, carbon_dioxide = 0",
            "percentage",
        ),
        (
            "model = 'aga8-gross', relative_density = 0.6, nitrogen = 0, carbon_dioxide = '20 %'",
            "no natural gas",
        ),
    ] {
        let error = Config::parse(&text(gas, 20.0), "c".as_ref())
            .unwrap_err()
            .to_string();
        assert!(
            error.contains(why) && !error.contains("did you mean"),
            "{error}"
        );
    }
}
