//! Conditioning, quality and degrading.

use crate::support::*;
use wetgas::physics::flags::Health;
use wetgas::physics::input::Input;

const DRY: &str = "chain = {}\n";

#[test]
fn cut_off_reverse_flow_and_impossible_dps() {
    let mut meter = meter(&[ORIFICE, DP, DRY]);
    let cases = [
        (50.0, "good"),
        (0.061, "good low_flow_cutoff"),
        (-0.061, "good low_flow_cutoff"),
        (-1.0, "uncertain reverse_flow"),
        (0.3, "uncertain dp_low"),
        (500.0, "uncertain pressure_ratio_low"),
        (1800.0, "bad dp_above_pressure"),
        (-9999.0, "bad dp_invalid"),
        (f64::NAN, "bad dp_invalid"),
        (LOST, "bad dp_no_communication"),
    ];
    for (dp, expected) in cases {
        let reading = step(&mut meter, 0.0, &[("dp", dp)]);
        assert_eq!(verdict(&reading), expected);
        assert!(!expected.contains("flow") || output(&reading, "gas_mass_flow") == 0.0);
    }
}

#[test]
fn a_liquid_lighter_than_the_gas_is_bad() {
    let reading = step(
        &mut meter(&[ORIFICE, DP, &WET.replace("800", "10"), PLR]),
        0.0,
        &[("dp", 50.0), ("ppl", 32.0)],
    );
    assert_eq!(
        (verdict(&reading).as_str(), reading.health()),
        ("bad liquid_lighter_than_gas", Health::Failure)
    );
}

#[test]
fn out_of_range_can_be_published_as_good_but_a_saturated_transmitter_cannot() {
    let mut meter = meter(&[
        "site.out_of_range = 'good'",
        ORIFICE,
        DRY,
        "inputs.dp = { unit = 'kPa', range = [0, 600] }",
    ]);
    let reading = step(&mut meter, 0.0, &[("dp", 500.0)]);
    assert_eq!(
        (verdict(&reading).as_str(), reading.health()),
        ("good pressure_ratio_low", Health::OutOfSpecification)
    );
    assert_eq!(
        verdict(&step(&mut meter, 1.0, &[("dp", 600.0)])),
        "uncertain pressure_ratio_low|dp_saturated"
    );
}

#[test]
fn raw_counts_and_an_extracted_square_root() {
    for (scaling, tag) in [
        ("raw = [4, 20]", 8.0),
        ("raw = [4, 20], square_root = true", 12.0),
        ("square_root = true", 50.0),
    ] {
        let mut meter = meter(&[
            ORIFICE,
            DRY,
            &format!("inputs.dp = {{ unit = 'kPa', range = [0, 100], {scaling} }}"),
        ]);
        assert_close(
            step(&mut meter, 0.0, &[("dp", tag)]).conditions[Input::Dp],
            25e3,
            1e-12,
        );
    }
}

#[test]
fn a_stack_switches_with_hysteresis_and_survives_one_failure() {
    let mut meter = meter(&[
        ORIFICE,
        DRY,
        "inputs.dp = [{ unit = 'kPa', range = [0, 200] }, { unit = 'kPa', range = [0, 25] }]",
    ]);
    let steps = [
        (24.1, 24.0, 24.0, "good"),
        (30.0, 25.0, 30.0, "good"),
        (24.1, 24.0, 24.1, "good"),
        (22.1, 22.0, 22.0, "good"),
        (22.1, LOST, 22.1, "good spare_input_failed"),
        (
            LOST,
            25.0,
            25.0,
            "uncertain spare_input_failed|dp_saturated",
        ),
        (80.0, 10.0, 10.0, "uncertain stack_mismatch"),
        (200.0, 25.0, 200.0, "uncertain dp_saturated"),
    ];
    for (second, (high, low, used, expected)) in steps.into_iter().enumerate() {
        let reading = step(&mut meter, second as f64, &[("dp_1", high), ("dp_2", low)]);
        assert_eq!(
            (reading.conditions[Input::Dp], verdict(&reading).as_str()),
            (used * 1e3, expected)
        );
    }
}

#[test]
fn an_input_is_held_then_substituted() {
    let mut meter = meter(&[
        ORIFICE,
        DRY,
        "inputs.dp = { unit = 'kPa', hold = '10 s', fallback = 20 }",
    ]);
    step(&mut meter, 0.0, &[("dp", 50.0)]);
    for (second, dp, flag) in [(10.0, 50e3, "dp_held"), (11.0, 20e3, "dp_substituted")] {
        let reading = step(&mut meter, second, &[]);
        assert_eq!(
            (reading.conditions[Input::Dp], verdict(&reading)),
            (dp, format!("uncertain dp_no_communication|{flag}"))
        );
    }
}

#[test]
fn a_frozen_signal_is_flagged_only_while_gas_flows() {
    let mut meter = meter(&[
        ORIFICE,
        DRY,
        "inputs.dp = { unit = 'kPa', frozen_after = '1 min' }",
    ]);
    let steps = [
        (0, 0.0, "good low_flow_cutoff"),
        (900, 0.0, "good low_flow_cutoff"),
        (901, 9.0, "good"),
        (961, 9.0, "good"),
        (962, 9.0, "uncertain dp_frozen"),
        (963, 9.1, "good"),
    ];
    steps.into_iter().for_each(|(second, dp, expected)| {
        assert_eq!(
            verdict(&step(&mut meter, second.into(), &[("dp", dp)])),
            expected
        )
    });
}

#[test]
fn a_failed_third_tap_holds_x_then_falls_back_or_goes_bad() {
    for (fallback, last) in [
        (
            ", fallback = 0.05",
            "uncertain liquid_fallback|ppl_no_communication",
        ),
        ("", "bad ppl_no_communication"),
    ] {
        let mut meter = meter(&[
            ORIFICE,
            DP,
            WET,
            PLR,
            &format!("third_tap = {{ hold = '1 min'{fallback} }}"),
        ]);
        let before = step(&mut meter, 0.0, &[("dp", 50.0), ("ppl", 32.0)]);
        let held = step(&mut meter, 60.0, &[("dp", 12.5)]);
        assert_eq!(verdict(&held), "uncertain liquid_held|ppl_no_communication");
        assert_eq!(
            output(&held, "lockhart_martinelli"),
            output(&before, "lockhart_martinelli")
        );
        assert_close(
            output(&held, "gas_mass_flow"),
            output(&before, "gas_mass_flow") / 2.0,
            0.02,
        );
        assert!(output(&held, "uncertainty") >= output(&before, "uncertainty") * (1.0 - 1e-12));
        assert_eq!(verdict(&step(&mut meter, 61.0, &[("dp", 50.0)])), last);
    }
}

#[test]
fn three_dps_name_swapped_tags() {
    let mut meter = meter(&[
        ORIFICE,
        DP,
        WET,
        PLR,
        "inputs.recovered_dp = { unit = 'kPa' }",
    ]);
    let cases = [
        ([50.0, 32.0, 18.0], "good"),
        ([32.0, 50.0, 18.0], "dp_ppl_swapped"),
        ([18.0, 32.0, 50.0], "dp_recovered_dp_swapped"),
        ([50.0, 18.0, 32.0], "ppl_recovered_dp_swapped"),
        ([50.0, 32.0, 12.0], "dp_sum_mismatch"),
        ([50.0, LOST, 18.0], "good spare_input_failed"),
        ([0.0, 32.0, 0.0], "loss_without_dp"),
    ];
    for ([dp, ppl, recovered], expected) in cases {
        let found = verdict(&step(
            &mut meter,
            0.0,
            &[("dp", dp), ("ppl", ppl), ("recovered_dp", recovered)],
        ));
        assert!(
            found.contains(expected) && found.starts_with("good") == expected.starts_with("good"),
            "{found}"
        );
    }
}

#[test]
fn a_dry_meter_with_a_wet_loss_ratio_is_flagged() {
    let mut meter = meter(&[ORIFICE, DP, DRY, "inputs.ppl = { unit = 'kPa' }"]);
    for (ppl, expected) in [
        (31.5, "good"),
        (34.0, "uncertain wet_gas_suspected"),
        (LOST, "good spare_input_failed"),
    ] {
        assert_eq!(
            verdict(&step(&mut meter, 0.0, &[("dp", 50.0), ("ppl", ppl)])),
            expected
        );
    }
}

#[test]
fn the_loss_ratio_is_a_time_average() {
    let mut meter = meter(&[ORIFICE, DP, WET, PLR, "third_tap.averaging = '10 s'"]);
    let mut plr = |second: u32, ppl| {
        output(
            &step(&mut meter, second.into(), &[("dp", 50.0), ("ppl", ppl)]),
            "pressure_loss_ratio",
        )
    };
    (0..20).for_each(|second| assert_eq!(plr(second, 32.0), 0.64));
    assert_close(plr(23, 33.0), 0.6 * 0.64 + 0.4 * 0.66, 1e-12);
    assert_close(plr(29, 33.0), 0.66, 1e-12);
}

#[test]
fn water_and_condensate_mix_by_mass() {
    let liquids = "inputs.water_density = '1000 kg/m3'\ninputs.condensate_density = '600 kg/m3'\ninputs.water_liquid_ratio = 0.5\n";
    let reading = step(
        &mut meter(&[ORIFICE, DP, liquids, PLR]),
        0.0,
        &[("dp", 50.0), ("ppl", 32.0)],
    );
    assert_close(reading.conditions[Input::LiquidDensity], 750.0, 1e-12);
    assert_eq!(verdict(&reading), "uncertain water_liquid_ratio_high");
}

#[test]
fn a_well_test_goes_stale_and_a_later_one_replaces_it() {
    let chain = "chain.over_reading = 'iso-11583'\nchain.liquid = { model = 'well-test', gas_flow = '8 t/h', liquid_flow = '2.5 m3/h', date = 2026-03-04, max_age = '11 d' }";
    let mut meter = meter(&[ORIFICE, DP, WET, chain]);
    let fresh = step(&mut meter, 0.0, &[("dp", 50.0)]);
    assert_eq!(verdict(&fresh), "good");
    assert_close(
        output(&fresh, "liquid_mass_flow") / output(&fresh, "gas_mass_flow"),
        0.25,
        1e-12,
    );
    assert_eq!(
        verdict(&step(&mut meter, 86_401.0, &[("dp", 50.1)])),
        "uncertain well_test_stale"
    );
    meter
        .enter_well_test(2.0, 0.2, at(86_000.0).wall, at(86_402.0))
        .unwrap();
    let renewed = step(&mut meter, 86_403.0, &[("dp", 50.0)]);
    assert_eq!(verdict(&renewed), "good");
    assert_close(
        output(&renewed, "liquid_mass_flow") / output(&renewed, "gas_mass_flow"),
        0.1,
        1e-12,
    );
}

#[test]
fn a_chromatograph_that_does_not_add_up_is_bad() {
    let gas = "gas = { model = 'gerg-2008', composition = { methane = {}, ethane = 10 } }\ninputs.temperature = '30 degC'\n";
    let mut meter = meter(&[&ORIFICE.replace("inputs.gas_density", "#"), DP, DRY, gas]);
    for (methane, expected) in [
        (90.5, "good"),
        (0.0, "bad composition_sum"),
        (LOST, "bad composition_no_communication"),
    ] {
        assert_eq!(
            verdict(&step(
                &mut meter,
                0.0,
                &[("dp", 50.0), ("methane", methane)]
            )),
            expected
        );
    }
}
