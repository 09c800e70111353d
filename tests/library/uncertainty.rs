use crate::support::*;
use rand::{SeedableRng, rngs::StdRng};
use rand_distr::{Distribution, StandardNormal};
use wetgas::meter::Meter;
use wetgas::physics::Curve;
use wetgas::physics::dry::Dry;
use wetgas::physics::input::Input;
use wetgas::physics::liquid::{DryPlr, Liquid};
use wetgas::physics::range::Quantity;
use wetgas::physics::uncertainty::Term;

#[test]
fn a_one_percent_budget_leaves_1_68_percent_for_dp() {
    let text = r#"[[meter]]
        name = "m"
        element = { type = "orifice", taps = "flange", pipe_diameter = "100 mm", bore = "50 mm" }
        chain.dry = { model = "calibrated", discharge_coefficient = 0.6 }
        uncertainty = { pipe_diameter = "0 %", bore = "0 %", expansibility = "0.2 %" }
        [meter.inputs]
        dp = { value = "1 kPa", uncertainty = "1.68 %" }
        pressure = "100 bara"
        gas_density = { value = "80 kg/m3", uncertainty = "0 %" }
        isentropic_exponent = 1.3
        gas_viscosity = "0.012 cP""#;
    assert_close(
        output(&step(&mut meter(&[text]), 0.0, &[]), "uncertainty"),
        0.01,
        0.003,
    );
}

#[test]
fn the_dry_terms_have_their_textbook_weights() {
    let chain = "chain.dry = { model = \"calibrated\", discharge_coefficient = 0.6 }\n";
    let dp = "inputs.dp = { unit = \"kPa\", range = [0, 100], uncertainty = { reading = \"0.1 %\", span = \"0.05 %\" } }\n";
    let budget = step(&mut meter(&[ORIFICE, chain, dp]), 0.0, &[("dp", 1.0)])
        .budget
        .unwrap();
    let beta4 = 0.6_f64.powi(4);
    let weights = [
        (Term::PipeDiameter, 0.004 * 2.0 * beta4 / (1.0 - beta4)),
        (Term::Bore, 0.001 * 2.0 / (1.0 - beta4)),
        (Term::Dp, 0.051 / 2.0),
        (Term::GasDensity, 0.0025),
    ];
    weights
        .into_iter()
        .for_each(|(term, expected)| assert_close(budget.term(term), expected, 2e-3));
}

/// Solves the chain afresh for random draws of every source, and compares twice the deviation with the linear figure.
fn agrees_with_monte_carlo(mut meter: Meter, values: &[(&str, f64)], model: f64, loading: f64) {
    let reading = step(&mut meter, 0.0, values);
    let (spec, solution) = (meter.spec(), reading.solution.unwrap());
    let mut rng = StdRng::seed_from_u64(5167);
    let mut factor = |expanded: f64| {
        1.0 + expanded / 2.0 * Distribution::<f64>::sample(&StandardNormal, &mut rng)
    };
    let coefficient = if let Dry::Calibrated(table) = &spec.chain.dry.model {
        Some(table.at(1e6))
    } else {
        None
    };
    let draw = |_| {
        let (mut chain, mut at) = (spec.chain.clone(), reading.conditions);
        chain.element.pipe_diameter *= factor(0.004);
        chain.element.restriction *= factor(0.001);
        for (input, expanded) in [
            (Input::Dp, 0.005),
            (Input::Ppl, 0.005),
            (Input::Pressure, 0.005),
            (Input::GasDensity, 0.005),
            (Input::LiquidDensity, 0.02),
        ] {
            at[input] *= factor(expanded);
        }
        if let Some(coefficient) = coefficient {
            chain.dry.model = Dry::Calibrated(Curve::constant(coefficient * factor(0.005)));
        }
        if let DryPlr::Measured(plr) = &mut chain.third_tap.dry_plr {
            *plr *= factor(0.005);
            chain.third_tap.distance = 6.0 + (chain.third_tap.distance - 6.0) * factor(0.3);
            at.pressure_loss_ratio = Some(at[Input::Ppl] / at[Input::Dp]);
        }
        let estimated = chain.solve(&at).unwrap().point[Quantity::LockhartMartinelli];
        chain.liquid = Liquid::Known(Input::LockhartMartinelli).into();
        let drawn = chain
            .solve(&at.with(Input::LockhartMartinelli, estimated * factor(loading)))
            .unwrap();
        let of_both = factor(model) * factor(0.1 * (1.0 - solution.expansibility.unwrap()));
        [
            drawn.gas_mass_flow / solution.gas_mass_flow,
            drawn.liquid_mass_flow / solution.liquid_mass_flow,
        ]
        .map(|ratio| ratio * of_both - 1.0)
    };
    let errors: Vec<[f64; 2]> = (0..4000).map(draw).collect();
    let expanded = |phase: usize| {
        2.0 * (errors.iter().map(|error| error[phase].powi(2)).sum::<f64>() / errors.len() as f64)
            .sqrt()
    };
    assert_close(output(&reading, "uncertainty"), expanded(0), 0.1);
    if solution.liquid_mass_flow > 0.0 {
        assert_close(output(&reading, "liquid_uncertainty"), expanded(1), 0.1);
    }
}

const CALIBRATED: &str = "chain.dry = { model = \"calibrated\", discharge_coefficient = 0.605 }\n";

#[test]
fn an_orifice_agrees_with_monte_carlo() {
    agrees_with_monte_carlo(
        meter(&[ORIFICE, DP, WET, CALIBRATED]),
        &[("dp", 50.0)],
        0.0,
        0.0,
    );
    let known = "chain.over_reading = \"steven-2011\"\nchain.liquid = \"known\"\ninputs.lockhart_martinelli = 0.2\n";
    agrees_with_monte_carlo(
        meter(&[ORIFICE, DP, WET, CALIBRATED, known]),
        &[("dp", 50.0)],
        0.02,
        0.1,
    );
}

#[test]
fn a_venturi_agrees_with_monte_carlo() {
    let venturi = ORIFICE.replace("\"orifice\", taps = \"flange\"", "\"venturi\"");
    let known = "chain = { over_reading = \"iso-11583\", liquid = \"known\" }\ninputs.liquid_gas_mass_ratio = 0.8\n";
    agrees_with_monte_carlo(
        meter(&[&venturi, DP, WET, known]),
        &[("dp", 50.0)],
        0.03,
        0.1,
    );
}

#[test]
fn a_plr_chain_agrees_with_monte_carlo() {
    // The two models' own figures are small here, so that the DPs, the baseline and the relocation decide.
    let chain = r#"chain.over_reading = { model = "steven-2011", uncertainty = "0.2 %" }
        chain.liquid = { model = "plr-iso-11583", uncertainty = "2 %" }
        third_tap = { distance = "25 D", dry_plr = 0.63 }
        inputs.ppl = { unit = "kPa" }
        inputs.liquid_viscosity = "0.6 cP"
        inputs.surface_tension = "0.02 N/m""#;
    agrees_with_monte_carlo(
        meter(&[ORIFICE, DP, WET, CALIBRATED, chain]),
        &[("dp", 50.0), ("ppl", 35.5)],
        0.002,
        0.02,
    );
}

#[test]
fn a_meter_that_reads_dry_still_counts_the_liquid_that_it_could_miss() {
    let reading = step(
        &mut meter(&[ORIFICE, DP, WET, PLR]),
        0.0,
        &[("dp", 50.0), ("ppl", 30.5)],
    );
    assert_eq!(output(&reading, "lockhart_martinelli"), 0.0);
    // 3 % of a baseline of 0.63 is an X of 0.038 by ISO/TR 11583, which at Fr 2.55 over-reads by 6 %.
    assert_close(reading.budget.unwrap().term(Term::DryPlr), 0.06, 0.05);
}

#[test]
fn the_figure_does_not_fall_outside_a_range() {
    let known = "chain = { over_reading = \"steven-2011\", liquid = \"known\" }\ninputs.lockhart_martinelli = {}\n";
    let mut meter = meter(&[ORIFICE, DP, WET, known]);
    let mut figure = |loading| {
        output(
            &step(
                &mut meter,
                0.0,
                &[("dp", 50.0), ("lockhart_martinelli", loading)],
            ),
            "uncertainty",
        )
    };
    let edge = figure(0.3);
    assert!(
        [0.31, 0.5, 2.0]
            .into_iter()
            .all(|loading| figure(loading) >= edge)
    );
}
