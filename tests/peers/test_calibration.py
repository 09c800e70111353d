"""`evaluate` and `fit`. Simulated points come from the Python package fluids and from equations written here."""

import json
import math
import re
import tomllib

import fluids
import pytest
from harness import ROOT, meter, table, wetgas

RIG = [ROOT / "config/rig.toml", ROOT / "config/rig-points.csv"]
PLATES = [("B50", "26.28"), ("B68", "35.8")]
D, BORE, VISCOSITY, LIQUID, PRESSURE = 0.1, 0.06, 1.2e-5, 800.0, 30e5
CONFIG = """# Keep this comment.
site.units = "si"
[[meter]]
name = "m"
element = { type = "orifice", taps = "flange", pipe_diameter = "100 mm", bore = "60 mm" }
third_tap = { distance = "%s" }
[meter.chain]
over_reading = "chisholm"  # And this one.
liquid = "plr-iso-11583"
[meter.inputs]
dp = { unit = "Pa" }
ppl = { unit = "Pa" }
gas_density = { unit = "kg/m3" }
pressure = "30 bara"
isentropic_exponent = 1.3
gas_viscosity = "0.012 cP"
liquid_density = "800 kg/m3"
liquid_viscosity = "0.6 cP"
surface_tension = "0.02 N/m"
"""
HEADER = "dp,ppl,gas_density,reference_gas_mass_flow,reference_liquid_mass_flow\n"


def at_tap(plate, bore, tap):
    return [*RIG, "--meter", f"{plate}-{tap}D", "--where", f"bore_mm={bore}", "--where", f"tap_distance_d={tap}"]


def simulate(wet=True, coefficient=None, exponent=lambda _: 0.25, excess=None, pipe=None, dry_plr=None):
    """A grid of points. `excess` gives Y from X and DR, and `pipe` is the roughness and the fittings up to 40 D."""
    rows, area = [], math.pi * D**2 / 4
    for density, gas, x in [
        (d, m, x) for d in (12.0, 20.0, 28.0) for m in (0.8, 1.4, 2.2) for x in ((0.02, 0.05, 0.08) if wet else (0,))
    ]:
        ratio, reynolds = density / LIQUID, 4 * gas / (math.pi * D * VISCOSITY)
        c = (
            coefficient(reynolds)
            if coefficient
            else fluids.C_Reader_Harris_Gallagher(D, BORE, density, VISCOSITY, gas, "flange")
        )
        n = exponent(gas / area / math.sqrt(9.80665 * D * density * (LIQUID - density)))
        apparent, dp = gas * math.sqrt(1 + (ratio**n + ratio**-n) * x + x * x), 1e4
        for _ in range(40):
            epsilon = fluids.orifice_expansibility(D, BORE, PRESSURE, PRESSURE - dp, 1.3)
            dp *= (apparent / fluids.flow_meter_discharge(D, BORE, PRESSURE, PRESSURE - dp, density, c, epsilon)) ** 2
        liquid, y = x * gas / math.sqrt(ratio), excess(x, ratio) if excess else x * 0.6**4.9 / (6.41 * ratio**0.92)
        ppl = (dry_plr * dp if dry_plr else fluids.dP_orifice(D, BORE, PRESSURE, PRESSURE - dp, c)) + y * dp
        if pipe:
            total = gas + liquid
            ppl += fluids.Friedel(total, gas / total, LIQUID, density, 6e-4, VISCOSITY, 0.02, D, pipe[0], 34 * D)
            ppl += pipe[1] * total * (gas / density + liquid / LIQUID) / (2 * area**2)
        rows.append(f"{dp},{ppl},{density},{gas},{liquid}\n")
    return HEADER + "".join(rows)


@pytest.fixture
def fit(tmp_path):
    def run(stage, points, tap="6 D", expect=0):
        (tmp_path / "old.toml").write_text(CONFIG % tap)
        (tmp_path / "points.csv").write_text(points)
        result = wetgas(
            "fit",
            "old.toml",
            "points.csv",
            "--meter",
            "m",
            "--stage",
            stage,
            "-o",
            "new.toml",
            "--report",
            "fit.html",
            cwd=tmp_path,
            expect=expect,
        )
        if expect:
            assert not (tmp_path / "new.toml").exists()
            return result.stderr
        text = (tmp_path / "new.toml").read_text()
        assert "# Keep this comment." in text and "# And this one." in text
        return tomllib.loads(text)["meter"][0]

    return run


@pytest.mark.parametrize(("plate", "bore"), PLATES)
def test_a_liquid_fit_at_144_d_predicts_left_out_rig_points_within_17_percent(tmp_path, plate, bore):
    new = tmp_path / "site.toml"
    printed = wetgas("fit", *at_tap(plate, bore, 144), "--stage", "liquid", "-o", new).stdout
    assert abs(float(re.search(r"leave-one-out +6 +\S+ +\S+ +(\S+)", printed)[1])) <= 17
    rows = table(wetgas("replay", new, *at_tap(plate, bore, 144)[1:]).stdout)
    references = [
        float(row["reference_lockhart_martinelli"])
        for row in table(RIG[1].read_text())
        if (row["tap_distance_d"], row["bore_mm"]) == ("144", bore)
    ]
    assert [float(row["lockhart_martinelli"]) for row in rows] == pytest.approx(references, rel=0.1)
    # The rig's lowest pressures and wettest points are outside `steven-2011`; the fit itself flags none of its own.
    assert {flag for row in rows for flag in row["flags"].split("|")} == {
        "",
        "density_ratio_low",
        "lockhart_martinelli_high",
    }
    beyond = wetgas(
        "calc", new, "--meter", f"{plate}-144D", "dp=9000", "ppl=8600", "pressure=9", "temperature=27", "--json"
    )
    assert "density_ratio_high" in json.loads(beyond.stdout)["flags"]


def test_evaluate_ranks_the_models_on_the_rig():
    (ranking,) = json.loads(wetgas("evaluate", *at_tap("B68", "35.8", 6), "--json").stdout)["rankings"]
    scores = {score["model"]: score for score in ranking["scores"]}
    assert ranking["scores"][0]["model"] == "plr-caliman-6d" and scores["plr-caliman-6d"]["within_uncertainty"] == 1
    assert (
        scores["plr-iso-11583"]["worst"] == pytest.approx(-0.81, abs=0.005)
        and scores["plr-iso-11583"]["within_range"] == 0
    )


def test_evaluate_finds_the_model_that_made_the_data(tmp_path):
    (tmp_path / "meter.toml").write_text(CONFIG % "6 D")
    (tmp_path / "points.csv").write_text(simulate(exponent=lambda _: 0.5) + simulate(wet=False).removeprefix(HEADER))
    found = json.loads(wetgas("evaluate", "meter.toml", "points.csv", "--json", cwd=tmp_path).stdout)
    best = {ranking["stage"]: ranking["scores"][0] for ranking in found["rankings"]}
    assert {stage: score["model"] for stage, score in best.items()} == {
        "dry": "iso-5167",
        "over_reading": "homogeneous",
        "liquid": "plr-iso-11583",
    }
    assert best["dry"]["rms"] < 1e-8 and best["over_reading"]["rms"] < 1e-8
    by_loading = [part["mean_error"] for part in found["bins"] if part["by"] == "lockhart_martinelli"]
    assert (
        [part["count"] for part in found["bins"]] == [12] * 3 + [9] * 4
        and by_loading == sorted(by_loading)
        and by_loading[0] == pytest.approx(0, abs=1e-8)
    )


def test_a_dry_fit_recovers_c_against_reynolds(fit):
    coefficient = lambda reynolds: 0.65 - 0.003 * math.log(reynolds)
    points = fit("dry", simulate(wet=False, coefficient=coefficient))["chain"]["dry"]["table"]
    assert [c for _, c in points] == pytest.approx([coefficient(reynolds) for reynolds, _ in points], rel=1e-8)


def test_a_baseline_fit_recovers_the_dry_loss_ratio(fit):
    assert fit("dry-plr", simulate(wet=False, dry_plr=0.6417))["third_tap"]["dry_plr"] == pytest.approx(
        0.6417, rel=1e-12
    )


@pytest.mark.parametrize("slope", [0, 0.04])
def test_an_over_reading_fit_recovers_the_exponent(fit, slope):
    model = fit("over-reading", simulate(exponent=lambda froude: 0.18 + slope * froude))["chain"]["over_reading"]
    assert (model["exponent"], model["froude_slope"]) == pytest.approx((0.18, slope), abs=1e-6)


def test_a_liquid_fit_recovers_a_power_law_with_no_beta_term(fit):
    model = fit("liquid", simulate(excess=lambda x, ratio: (x / 30 / ratio**0.7) ** (1 / 1.2)))["chain"]["liquid"]
    assert (model["k"], model["a"], model["b"]) == pytest.approx((30, 1.2, 0.7), rel=1e-6) and "c" not in model


def test_a_relocation_fit_recovers_roughness_and_fittings(fit, tmp_path):
    tap = fit("relocation", simulate(pipe=(2e-4, 0.9)), "40 D")["third_tap"]
    assert (float(tap["roughness"].split()[0]), tap["fittings"]) == pytest.approx((0.2, 0.9), rel=1e-4)
    flags = {
        flag
        for row in table(wetgas("replay", "new.toml", "points.csv", cwd=tmp_path).stdout)
        for flag in row["flags"].split("|")
    }
    assert not flags & {"tap_distance_high", "fittings_high"}


def test_too_few_or_identical_points_are_refused(fit):
    first, *others = simulate().splitlines(keepends=True)[1:]
    assert "at least 4 wet points" in fit("liquid", HEADER + first + "".join(others[:2]), expect=1)
    assert "too much alike" in fit("liquid", HEADER + first * 6, expect=1)
    assert "no reference column" in fit("liquid", "dp,ppl,gas_density\n9000,6000,20\n", expect=1)


@pytest.mark.parametrize("options, expected", [([], "0.5 %"), (["--reference-uncertainty", "1.5"], "1.5 %")])
def test_a_perfect_fit_is_as_uncertain_as_its_reference(site, options, expected):
    site.write(meter(more='chain = { over_reading = "none", liquid = "none" }'))
    points = [(dp, 0.99 * site.calc(dp=dp, ppl=0.63 * dp)["gas_mass_flow"]) for dp in (50, 50.1, 50.2, 50.3)]
    rows = "dp,pressure,temperature,reference_gas_mass_flow\n" + "".join(f"{dp},17,30,{flow}\n" for dp, flow in points)
    wetgas("fit", site.config, "-", "--stage", "dry", "-o", site.folder / "fit.toml", *options, input=rows)
    assert f'uncertainty = "{expected}"' in (site.folder / "fit.toml").read_text()
