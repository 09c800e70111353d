"""What `learned` makes of separator tests, on simulated wells and on measured points."""

import re

import numpy as np
import pytest
from harness import meter, table, wetgas
from wells import ROWS_A_DAY, Well, figures, learn_rig, rig_left_out_errors, rig_points


def flags(run, day):
    return run.rows[day * ROWS_A_DAY]["flags"]


def test_thirty_simulated_wells(tmp_path):
    found = figures([Well("orifice", seed).replay(tmp_path) for seed in range(30)])
    assert found["gas error"] <= 0.7 * found["gas error, holding"]
    assert found["liquid error"] <= 0.6 * found["liquid error, holding"]
    assert min(found["gas within"], found["liquid within"], found["gas within, untested"]) >= 90
    assert found["gas median U"] <= 3.5 and found["liquid median U"] <= 20 and found["good"] >= 80


@pytest.mark.parametrize("element, tap", [("venturi", 6), ("cone", 6), ("orifice", 40), ("venturi", 40)])
def test_other_elements_and_a_distant_tap(tmp_path, element, tap):
    found = figures([Well(element, seed, tap).replay(tmp_path) for seed in range(12)])
    assert found["liquid error"] <= 0.6 * found["liquid error, holding"]
    assert min(found["gas within"], found["liquid within"]) >= 90 and found["good"] >= 80


def test_with_no_tap_it_holds_each_test_and_grows_less_sure(tmp_path):
    runs = [Well("orifice", seed).replay(tmp_path, tapped=False) for seed in range(12)]
    found = figures(runs)
    assert min(found["gas within"], found["liquid within"]) >= 90
    run, (first, second, *_) = runs[0], runs[0].well.tests
    between = slice(first["rows"].stop, second["rows"].stop)
    assert run.rows[first["rows"].stop - 1]["flags"] == "well_test_missing"
    assert run.liquid[between] / run.gas[between] == pytest.approx(first["liquid"] / first["gas"])
    assert run.liquid_uncertainty[between][-1] > 3 * run.liquid_uncertainty[between][0]


def test_with_no_test_it_is_the_published_relation_and_uncertain(tmp_path):
    config, inputs, _ = Well("orifice", 1).write(tmp_path)
    learned = table(wetgas("replay", config, inputs).stdout)
    config.write_text(config.read_text().replace('"learned"', '"plr-iso-11583"'))
    published = table(wetgas("replay", config, inputs).stdout)
    for ours, theirs in zip(learned, published, strict=True):
        assert float(ours["lockhart_martinelli"]) == pytest.approx(float(theirs["lockhart_martinelli"]), abs=1e-8)
        assert ours["quality"] == "uncertain" and "liquid_untested" in ours["flags"]


@pytest.mark.parametrize("element", ["orifice", "venturi", "cone"])
@pytest.mark.parametrize("step", [(0.03, 0.2), (0.05, 0.12), (0.12, 0.04), (0.0, 0.1)])
def test_a_well_that_jumps_between_tests_is_followed_or_not_good(tmp_path, element, step):
    runs = [Well(element, seed, step=step).replay(tmp_path) for seed in range(6)]
    # The weakest of these taps moves by under 1 % of its PLR.
    unknown = slice(80 * ROWS_A_DAY, 92 * ROWS_A_DAY)
    assert np.mean([run.good[unknown] & ~run.gas_within[unknown] for run in runs]) < 0.2
    assert np.mean([run.gas_within[155 * ROWS_A_DAY :] for run in runs]) > 0.8


def test_a_tap_that_reads_the_whole_dp_is_never_learned(tmp_path):
    well = Well("orifice", 2)
    well.plr[80 * ROWS_A_DAY :] = 1.0
    run = well.replay(tmp_path)
    assert not run.good[80 * ROWS_A_DAY :].any() and run.summary.count("paired") == 3


def test_a_failed_tap_gives_way_to_the_tests(tmp_path):
    well = Well("orifice", 2)
    well.plr[100 * ROWS_A_DAY : 110 * ROWS_A_DAY] = np.nan
    run, row = well.replay(tmp_path), 105 * ROWS_A_DAY
    assert "liquid_from_tests" in flags(run, 105) and not run.good[row] and run.good[111 * ROWS_A_DAY]
    assert run.liquid[row] / run.gas[row] == pytest.approx(well.tests[3]["liquid"] / well.tests[3]["gas"])


@pytest.mark.parametrize("tapped", [True, False])
@pytest.mark.parametrize("phase, slip", [("liquid", 10), ("liquid", 0.1), ("gas", 10), ("gas", 0.1)])
def test_a_slipped_decimal_point_is_flagged_and_changes_no_number(tmp_path, phase, slip, tapped):
    slipped, without = Well("orifice", 3), Well("orifice", 3)
    slipped.tests[4][phase] *= slip
    del without.tests[4]
    slipped, without = slipped.replay(tmp_path, tapped), without.replay(tmp_path, tapped)
    assert np.array_equal(slipped.gas, without.gas) and f"line 6: it is suspect: its {phase}" in slipped.summary
    expected = re.search(r"line 6 .* ([\d.]+) ± ", slipped.summary)[1]
    assert float(expected) == pytest.approx(Well("orifice", 3).tests[4]["liquid"], rel=0.3)
    assert "well_test_suspect" in flags(slipped, 130) and "well_test_suspect" not in flags(slipped, 160)


@pytest.mark.parametrize("slip", [10, 0.1])
def test_a_slip_in_the_very_first_test_is_outvoted(tmp_path, slip):
    wells = [Well("orifice", seed) for seed in range(10)]
    sound = [well.replay(tmp_path) for well in wells]
    for well in wells:
        well.tests[0]["liquid"] *= slip
    slipped, later = [well.replay(tmp_path) for well in wells], slice(65 * ROWS_A_DAY, None)
    errors = [np.mean([np.abs(run.liquid / run.well.liquid - 1)[later] for run in runs]) for runs in (sound, slipped)]
    assert errors[1] < 1.3 * errors[0] and np.mean([run.good[later] for run in slipped]) > 0.85


def test_a_steady_bias_in_the_gas_is_flagged(tmp_path):
    well = Well("orifice", 4)
    assert "gas_bias" not in well.replay(tmp_path).summary
    for test in well.tests:
        test["gas"] *= 0.95
    run = well.replay(tmp_path)
    assert all("gas_bias" in flags(run, day) for day in range(125, 360, 30)) and not run.good[-1]


@pytest.mark.parametrize("bore", [26.28, 35.8])
@pytest.mark.parametrize("tap", [6, 20, 144])
def test_the_measured_rig_points(tmp_path, bore, tap):
    assert np.abs(rig_left_out_errors(tmp_path, bore, tap)).max() < 21
    points = rig_points(bore, tap)
    for a, b in [(0, 1), (2, 3), (4, 5), (2, 4), (3, 5)]:
        between = {key: (float(points[a][key]) + float(points[b][key])) / 2 for key in points[a]}
        between["ppl"] = between["dp"] * sum(float(points[i]["ppl"]) / float(points[i]["dp"]) for i in (a, b)) / 2
        for tested in (points, points[::-1]):
            found = float(learn_rig(tmp_path, bore, tap, tested, between)["lockhart_martinelli"])
            assert found == pytest.approx(between["reference_lockhart_martinelli"], rel=0.15)


def test_a_well_that_stops_and_starts_is_paired_by_its_flow(site):
    """A third of each minute is shut in, and the rest has two rates at one loading."""
    site.write(meter(more='chain.liquid = "learned"\nelement.bore = "66 mm"'))
    cycle = [(0, 0), (10, 5.8), (90, 52.2)]
    lines = [
        f"2025-01-01T00:{minute:02}:{20 * third:02}Z,{dp},{ppl},60,30\n"
        for minute in range(12)
        for third, (dp, ppl) in enumerate(cycle)
    ]
    inputs, tests = "time,dp,ppl,pressure,temperature\n" + "".join(lines), site.folder / "tests.csv"
    known = site.folder / "known.toml"
    known.write_text(site.config.read_text().replace('"learned"', '"known"\ninputs.liquid_gas_mass_ratio = 0.3'))
    gas = np.mean(
        [float(row["gas_mass_flow [kg/h]"]) for row in table(wetgas("replay", known, "-", input=inputs).stdout)]
    )
    tests.write_text(
        f"start,end,gas_flow [kg/h],liquid_flow [kg/h]\n2025-01-01 00:00,2025-01-01 00:10,{gas},{0.3 * gas}"
    )
    result = wetgas("replay", site.config, "-", "--tests", tests, input=inputs)
    last = table(result.stdout)[-1]
    assert float(last["liquid_mass_flow [kg/h]"]) / float(last["gas_mass_flow [kg/h]"]) == pytest.approx(0.3, rel=0.03)
    assert re.search(r"[+-]0\.[0-5] % +paired", result.stderr)
