"""The small commands, and models that only an independent script can check."""

import json
import math
import re

import pytest
from harness import ROOT, wetgas

ELEMENTS = ROOT / "config/elements.toml"


def calc(config, name, **inputs):
    return json.loads(
        wetgas("calc", config, "--meter", name, "--json", *(f"{key}={value}" for key, value in inputs.items())).stdout
    )


def test_init_writes_a_valid_config_and_never_overwrites(tmp_path):
    wetgas("init", tmp_path / "a.toml")
    assert (tmp_path / "a.toml").read_text() == wetgas("init").stdout
    assert wetgas("check", tmp_path / "a.toml").stderr == ""
    assert "exists" in wetgas("init", tmp_path / "a.toml", expect=1).stderr


def test_a_wrong_call_or_config_exits_with_2():
    cases = [
        (["check", "absent.toml"], "cannot read the config"),
        (["run", ELEMENTS], "needs a `node`"),
        (["calc", ELEMENTS, "--meter", "ventury"], "did you mean `venturi`"),
        (["calc", ELEMENTS, "--meter", "venturi", "dp=50"], "liquid_gas_mass_ratio=VALUE"),
        (["calc", ELEMENTS, "--meter", "venturi", "dpp=50"], "did you mean `dp`"),
        (["calc", ELEMENTS, "--meter", "venturi", "pressure=50"], "a unit is needed"),
    ]
    for arguments, message in cases:
        assert message in wetgas(*arguments, expect=2).stderr


def test_calc_shows_the_budget_term_by_term():
    found = calc(ELEMENTS, "venturi", dp="500 mbar", liquid_gas_mass_ratio=0.5)
    assert found["gas_mass_flow"] == pytest.approx(5.31926 * 3600, rel=2e-5)
    assert math.hypot(*found["budget"].values()) == pytest.approx(found["uncertainty"]) and len(found["budget"]) > 6


def test_us_units_and_standard_volume(tmp_path):
    site = 'site = { units = "us", base_pressure = "14.696 psia", base_temperature = "60 degF" }\n'
    (tmp_path / "us.toml").write_text(site + ELEMENTS.read_text())
    inputs = {"dp": 30, "pressure": 10, "temperature": 20, "gas_mass_fraction": 0.5}
    metric, us = calc(ELEMENTS, "mixture", **inputs), calc(tmp_path / "us.toml", "mixture", **inputs)
    assert us["gas_mass_flow"] * 0.45359237 == pytest.approx(metric["gas_mass_flow"])
    # A pound-mole of ideal gas fills 379.48 standard cubic feet, and a kilomole 23.645 m³ at 15 °C.
    assert us["gas_standard_flow"] == pytest.approx(us["gas_mass_flow"] / 18 * 379.48 * 24 / 1e6, rel=2e-5)
    assert metric["gas_standard_flow"] == pytest.approx(metric["gas_mass_flow"] / 18 * 23.645, rel=2e-5)
    rankine, density = 293.15 * 1.8, metric["gas_density"] / 1e3
    x = 3.5 + 986 / rankine + 0.18
    centipoise = (
        1e-4 * (9.4 + 0.36) * rankine**1.5 / (209 + 19 * 18 + rankine) * math.exp(x * density ** (2.4 - 0.2 * x))
    )
    assert metric["inputs"]["gas_viscosity"]["value"] == pytest.approx(centipoise)


def test_a_mixture_model_meters_liquid_alone_and_takes_a_liquid_rate(tmp_path):
    inputs = {"dp": 30, "pressure": 10, "temperature": 20}
    found = calc(ELEMENTS, "mixture", **inputs, gas_mass_fraction=0)
    ideal = math.pi / 4 * 0.026**2 * math.sqrt(2 * 900 * 30e3 / (1 - (26 / 52.4) ** 4))
    assert (found["gas_mass_flow"], found["lockhart_martinelli"]) == (0, None)
    assert found["liquid_mass_flow"] == pytest.approx(0.935 * found["reynolds"] ** 0.004 * ideal * 3600)
    assert found["reynolds"] == pytest.approx(4 * found["liquid_mass_flow"] / 3600 / (math.pi * 0.0524 * 0.002))
    for model in ["paz", "saadawi", "collins-gacesa", "james"]:
        text = ELEMENTS.read_text().replace('"paz"', f'"{model}"')
        (tmp_path / "x.toml").write_text(text)
        (tmp_path / "rate.toml").write_text(
            text.replace("gas_mass_fraction = {}", 'liquid_mass_flow = { unit = "kg/h" }')
        )
        by_fraction = calc(tmp_path / "x.toml", "mixture", **inputs, gas_mass_fraction=0.004)
        by_rate = calc(tmp_path / "rate.toml", "mixture", **inputs, liquid_mass_flow=by_fraction["liquid_mass_flow"])
        assert by_rate["gas_mass_flow"] == pytest.approx(by_fraction["gas_mass_flow"], rel=1e-7), model


def test_zhang_2005(tmp_path):
    chain = 'dry = "iso-5167", over_reading = { model = "zhang-2005", regime = "wavy" }'
    text = ELEMENTS.read_text().replace('dry = "ceesi-2012", over_reading = "paz", liquid = "known"', chain)
    (tmp_path / "z.toml").write_text(text.replace("gas_mass_fraction = {}", "void_fraction = {}"))
    found = calc(tmp_path / "z.toml", "mixture", dp=30, pressure=10, temperature=20, void_fraction=0.6)
    ratio = found["gas_density"] / 900
    total = (
        0.995
        * math.pi
        / 4
        * 0.026**2
        * math.sqrt(2 * 900 * 30e3 / (1 + 1.3 * 1.5**1.15 * ratio**-0.08) / (1 - (26 / 52.4) ** 4))
    )
    assert (found["total_mass_flow"], found["gas_mass_flow"]) == pytest.approx(
        (total * 3600, total * 3600 * 1.25 * 1.5 * ratio**0.7)
    )


def test_two_restrictions():
    p1, up, p3, down = 180e3, 12e3, 165e3, 15e3
    p2, r = p1 - up, up / down
    gas_up, gas_down = (p * 0.0289647 / (8.314462618 * 298.15) for p in (p1 - up / 2, p3 - down / 2))
    a = (
        -0.313
        + 1.948e-5 * p2
        - 4.182e-11 * p2**2
        + 1.065e-4 * up
        - 3.322e-4 * down
        + 5.967e-9 * down**2
        - 1.229 * r
        - 0.561 * r**2
        + 2.162 * gas_up / gas_down
    )
    b = 1 / (1 + gas_down / gas_up * (1 - a) / a)
    s, t = (
        (5.066e-6 * math.sqrt(2 * 997 * up) - 1.352e-3) * 3600,
        (4.726e-6 * math.sqrt(2 * 997 * down) - 1.606e-3) * 3600,
    )
    flows = [
        s * (1 + a * (-0.447 - 0.0116 * s + 521.825 * gas_up / 997 - 0.655 * a**2)),
        t * (1 + b * (-0.585 - 0.00725 * t + 460.931 * gas_down / 997 - 0.603 * b**2)),
    ]
    found = calc(
        ELEMENTS, "dual", pressure=p1 / 1e3, dp=up / 1e3, downstream_pressure=p3 / 1e3, downstream_dp=down / 1e3
    )
    assert (found["gas_volume_fraction"], found["total_mass_flow"], found["quality"]) == (
        pytest.approx(a),
        pytest.approx(sum(flows) / 2),
        "good",
    )


def test_size():
    duty = [
        "--element",
        "venturi",
        "--pipe-diameter",
        "182.6 mm",
        "--pressure",
        "50 bara",
        "--gas-density",
        "38.3 kg/m3",
        "--flow",
        "2000 m3/h",
    ]
    wet = ["--lockhart-martinelli", 0.1, "--liquid-density", "800 kg/m3"]
    found = json.loads(
        wetgas("size", *duty, "--max-dp", "400 inH2O", "--discharge-coefficient", 0.989, *wet, "--json").stdout
    )
    assert (found["beta_exact"], found["beta"], found["dp"]) == (
        pytest.approx(0.5836, abs=0.005),
        0.59,
        pytest.approx(262, rel=0.01),
    )
    assert found["turndown"] == pytest.approx(14.1, abs=0.05) and found["surge_capacity"] > 2400
    assert 1.3 * found["dp"] < found["wet_dp"] < found["wet_dp_with_margin"] < found["dp_transmitter_range"]
    assert "no β" in wetgas("size", *duty, "--max-dp", "10 Pa", expect=1).stderr


def test_models_and_the_reference_page_come_from_the_catalogue():
    page = (ROOT / "docs/reference.md").read_text()
    assert page == wetgas("generate", "reference").stdout
    models = json.loads(wetgas("models", "--json").stdout)
    assert len(models) > 40 and all(
        model["name"] == "none" or (model["source"] and model["uncertainty"]) for model in models
    )


def test_every_link_in_the_docs_leads_somewhere():
    links = [
        (page, target)
        for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text())
    ]
    assert len(links) > 10 and [link for link in links if not (link[0].parent / link[1]).exists()] == []
