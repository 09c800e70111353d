//! Values that look like readings and are none, and limits on how sure a reading may be.

use crate::support::*;
use wetgas::meter::reading::Reading;
use wetgas::physics::uncertainty::Term;

const GAS: &str = "chain = {}\ninputs.temperature = '10 degC'\n";

fn dp(settings: &str) -> String {
    format!("chain = {{}}\ninputs.dp = {{ unit = 'kPa', range = [0, 100], {settings} }}\n")
}

#[test]
fn a_fault_marker_is_a_failed_input() {
    let cases: [(&str, &[f64], &[f64], &str); 8] = [
        (
            "raw = [1, 5]",
            &[0.0, 0.9, 5.25],
            &[0.95, 5.1],
            "fault_marker",
        ),
        (
            "raw = [3277, 16383]",
            &[0.0, 17300.0],
            &[3200.0],
            "fault_marker",
        ),
        (
            "raw = [0, 27648]",
            &[32767.0, -32768.0, 32768.0],
            &[27000.0],
            "fault_marker",
        ),
        ("raw = [0, 65535]", &[-32768.0], &[32767.0], "fault_marker"),
        (
            "raw = [4, 20]",
            &[3.6, 0.0, 21.0, 22.0],
            &[3.8, 20.5],
            "fault_marker",
        ),
        (
            "raw = [4000, 20000], square_root = true",
            &[3500.0, 21500.0],
            &[12000.0],
            "fault_marker",
        ),
        (
            "fault_values = [99.9, -1]",
            &[99.9_f32.into(), -1.0],
            &[99.8],
            "fault_marker",
        ),
        ("hold = '0 s'", &[151.0, -51.0], &[120.0, -5.0], "invalid"),
    ];
    for (settings, markers, readings, fault) in cases {
        let mut meter = meter(&[ORIFICE, &dp(settings)]);
        for marker in markers {
            assert_eq!(
                verdict(&step(&mut meter, 0.0, &[("dp", *marker)])),
                format!("bad dp_{fault}"),
                "{settings}"
            );
        }
        for reading in readings {
            assert!(
                step(&mut meter, 0.0, &[("dp", *reading)]).cause.is_none(),
                "{settings} {reading}"
            );
        }
    }
    let mut held = meter(&[
        ORIFICE,
        &dp("raw = [0, 27648], hold = '5 s', fallback = 10"),
    ]);
    let flows = [(0.0, 13824.0), (1.0, 32767.0), (9.0, 32767.0)]
        .map(|(second, counts)| step(&mut held, second, &[("dp", counts)]));
    assert_eq!(
        output(&flows[1], "gas_mass_flow"),
        output(&flows[0], "gas_mass_flow")
    );
    assert_eq!(
        verdict(&flows[2]),
        "uncertain dp_substituted|dp_fault_marker"
    );
}

#[test]
fn a_pressure_that_drops_out_to_zero_while_gas_flows_is_a_failed_input() {
    struct Case {
        settings: &'static str,
        /// DP in kPa, and pressure in barg.
        scans: &'static [[f64; 2]],
        has_failed: bool,
    }
    let case = |settings, scans, has_failed| Case {
        settings,
        scans,
        has_failed,
    };
    let cases = [
        case("", &[[5.0, 60.0], [5.0, 0.0]], true),
        case("", &[[5.0, 60.0], [5.0, 0.0], [5.1, 0.0]], true),
        case("", &[[0.0, 60.0], [0.0, 0.0], [5.0, 0.0]], true),
        case(", range = [0, 100]", &[[5.0, 0.0]], true),
        case("", &[[5.0, 60.0], [5.0, 0.0], [5.0, 59.0]], false),
        // Blown down while shut in.
        case("", &[[5.0, 60.0], [0.0, 0.0]], false),
        // A line that runs near the atmosphere.
        case(", range = [0, 100]", &[[5.0, 0.1], [5.0, 0.0]], false),
        case(", range = [-1, 1]", &[[5.0, 0.0]], false),
    ];
    for Case {
        settings,
        scans,
        has_failed,
    } in cases
    {
        let tag = format!("{{ unit = 'barg'{settings} }}");
        let orifice = ORIFICE.replace("\"18 bara\"", &tag);
        let mut meter = meter(&[&orifice, DP, "chain = {}"]);
        let mut last = String::new();
        for (minute, [dp, pressure]) in scans.iter().enumerate() {
            let values = [("dp", *dp), ("pressure", *pressure)];
            last = verdict(&step(&mut meter, 60.0 * minute as f64, &values));
        }
        assert_eq!(
            last == "bad pressure_invalid",
            has_failed,
            "{scans:?}: {last}"
        );
        assert_eq!(last.starts_with("bad"), has_failed, "{scans:?}: {last}");
    }
}

#[test]
fn a_still_dp_is_flagged_after_half_an_hour_unless_that_is_turned_off() {
    for (settings, expected) in [
        ("hold = '0 s'", "uncertain dp_frozen"),
        ("frozen_after = '0 s'", "good"),
    ] {
        let mut meter = meter(&[ORIFICE, &dp(settings)]);
        let verdicts =
            [0.0, 1800.0, 1801.0].map(|second| verdict(&step(&mut meter, second, &[("dp", 50.0)])));
        assert_eq!(verdicts, ["good", "good", expected]);
    }
}

#[test]
fn a_failed_scan_does_not_restart_the_wait_for_a_still_dp() {
    let mut meter = meter(&[ORIFICE, &dp("hold = '0 s'")]);
    let scans = [
        (0.0, 50.0),
        (1.0, 50.0),
        (900.0, f64::NAN),
        (901.0, 50.0),
        (1802.0, 50.0),
    ];
    let verdicts = scans.map(|(second, dp)| verdict(&step(&mut meter, second, &[("dp", dp)])));
    assert_eq!(verdicts[3..], ["good", "uncertain dp_frozen"]);
}

#[test]
fn no_reading_is_good_beyond_the_most_uncertainty() {
    let vague = "chain = { over_reading = 'steven-2011', liquid = 'known' }\ninputs.lockhart_martinelli = { value = 0.2, uncertainty = '200 %' }\n";
    let reading = |more| {
        step(
            &mut meter(&[ORIFICE, DP, WET, vague, more]),
            0.0,
            &[("dp", 50.0)],
        )
    };
    assert_eq!(verdict(&reading("")), "uncertain uncertainty_high");
    assert_eq!(
        verdict(&reading("[site]\nout_of_range = 'good'")),
        "uncertain uncertainty_high"
    );
    assert_eq!(verdict(&reading("max_uncertainty = '60 %'")), "good");
    assert_eq!(
        verdict(&reading("[site]\nmax_uncertainty = '60 %'")),
        "good"
    );
}

#[test]
fn a_model_is_never_surer_than_its_difference_from_the_best_supported() {
    let venturi = ORIFICE
        .replace("\"orifice\", taps = \"flange\"", "\"venturi\"")
        .replace("15 kg/m3", "40 kg/m3");
    let large = ORIFICE
        .replace("100 mm", "200 mm")
        .replace("60 mm", "110 mm");
    assert_ne!(large, ORIFICE);
    let cases = [
        (&*large, "steven-2011", "homogeneous", 0.15),
        (ORIFICE, "steven-2011", "homogeneous", 0.25),
        (ORIFICE, "steven-2011", "smith-leang", 0.0),
        (ORIFICE, "steven-2011", "mixture-homogeneous", 0.2),
        (&venturi, "iso-11583", "homogeneous", 0.25),
    ];
    for (element, best, other, loading) in cases {
        let reading = |model| {
            let chain = format!(
                "chain = {{ over_reading = '{model}', liquid = 'known' }}\ninputs.lockhart_martinelli = {loading}\ninputs.liquid_viscosity = '1 cP'\n"
            );
            step(
                &mut meter(&[element, DP, WET, &chain]),
                0.0,
                &[("dp", 10.0)],
            )
        };
        let (best, found) = (reading(best), reading(other));
        let difference =
            (output(&best, "gas_mass_flow") / output(&found, "gas_mass_flow") - 1.0).abs();
        assert!(
            difference > 0.03 && output(&found, "uncertainty") > difference,
            "{other}: {difference}"
        );
    }
}

#[test]
fn detail_is_no_surer_than_its_difference_from_gerg_in_sour_gas() {
    let reading = |model| {
        let gas = format!(
            "gas = {{ model = '{model}', composition = {{ methane = 70, ethane = 4, hydrogen_sulfide = 24, carbon_dioxide = 2 }} }}\n"
        );
        let element = ORIFICE
            .replace("18 bara", "120 bara")
            .replace("inputs.gas_density = \"15 kg/m3\"", "");
        step(&mut meter(&[&element, DP, GAS, &gas]), 0.0, &[("dp", 50.0)])
    };
    let of_density = |reading: &Reading| reading.budget.unwrap().term(Term::GasDensity);
    let (gerg, detail) = (reading("gerg-2008"), reading("aga8-detail"));
    let difference =
        (output(&detail, "gas_mass_flow") / output(&gerg, "gas_mass_flow") - 1.0).abs();
    assert!(
        difference > 0.005 && of_density(&detail) > difference && of_density(&gerg) < 0.002,
        "{difference}"
    );
}

#[test]
fn the_limits_of_large_orifices_and_of_venturis_at_pressure() {
    let wet = "chain = { over_reading = 'iso-11583', liquid = 'known' }\ninputs.lockhart_martinelli = 0.0\n";
    let of_model = |element: &str| {
        let reading = step(&mut meter(&[element, DP, WET, wet]), 0.0, &[("dp", 50.0)]);
        reading.budget.unwrap().term(Term::OverReading)
    };
    assert_close(of_model(&ORIFICE.replace("100 mm", "200 mm")), 0.04, 0.01);
    assert_close(
        of_model(&ORIFICE.replace("bore =", "drain_hole = '3 mm', bore =")),
        0.024,
        0.01,
    );

    let venturi = ORIFICE.replace("\"orifice\", taps = \"flange\"", "\"venturi\"");
    let at = |pressure, model| {
        step(
            &mut meter(&[&venturi.replace("18 bara", pressure), DP, model]),
            0.0,
            &[("dp", 1.0)],
        )
    };
    assert_eq!(verdict(&at("9 bara", "chain = {}")), "good");
    assert_eq!(
        verdict(&at("11 bara", "chain = {}")),
        "uncertain pressure_high"
    );
    assert!(output(&at("11 bara", "chain = {}"), "uncertainty") > 0.03);
    assert_eq!(verdict(&at("74 bara", "chain.dry = 'ceesi-2012'")), "good");
    assert_eq!(
        verdict(&at("76 bara", "chain.dry = 'ceesi-2012'")),
        "uncertain pressure_high"
    );
}

#[test]
fn a_well_test_is_less_sure_as_it_ages() {
    let chain = "chain.over_reading = 'steven-2011'\nchain.liquid = { model = 'well-test', gas_flow = '8 t/h', liquid_flow = '4 t/h', date = 2026-03-14 }";
    let of_liquid = |days: f64| {
        output(
            &step(
                &mut meter(&[ORIFICE, DP, WET, chain]),
                days * 86_400.0,
                &[("dp", 50.0)],
            ),
            "liquid_uncertainty",
        )
    };
    assert!(
        of_liquid(0.0) < 0.11
            && 2.0 * of_liquid(0.0) < of_liquid(7.0)
            && 1.5 * of_liquid(7.0) < of_liquid(80.0)
    );
}
