"""Simulated wells, each with a year of inputs, monthly separator tests and the truth.

Nothing here comes from wetgas. The third tap's response saturates with X, steps with the flow regime and drifts,
none of which is a form that `learned` fits. The meter's own errors are drawn from the uncertainties that it states.
"""

from dataclasses import dataclass

import numpy as np
from harness import ROOT, table, wetgas

PIPE, LIQUID_DENSITY, MOLAR_MASS, COMPRESSIBILITY, KAPPA = 0.1023, 740.0, 0.018, 0.88, 1.3
HOURS_A_ROW, DAYS, TEST_HOURS = 4, 365, 12
ROWS_A_DAY = 24 // HOURS_A_ROW
START = np.datetime64("2025-01-01T00:00:00")
OVER_READING = {"orifice": "steven-2011", "venturi": "iso-11583", "cone": "cone-steven-2009"}
COEFFICIENT = {"orifice": 0.603, "venturi": 1.0, "cone": 0.81}
# The standard deviation of the correlation's error, reached at X = 0.1.
CORRELATION_ERROR = {"orifice": 0.01, "venturi": 0.015, "cone": 0.013}


@dataclass
class Well:
    element: str
    seed: int
    tap_distance: int = 6
    # X before day 80 and from then on, in place of its random walk.
    step: tuple[float, float] | None = None

    def __post_init__(self):
        self.random = random = np.random.default_rng(self.seed)
        self.beta = 0.75 if self.element == "cone" else random.uniform(0.5, 0.68)
        rows = DAYS * ROWS_A_DAY
        self.times = START + np.arange(rows) * np.timedelta64(HOURS_A_ROW, "h")
        age = np.arange(rows) / rows
        self.pressure = random.uniform(35e5, 95e5) * (1 - 0.15 * age) * np.exp(self.daily(0.01))
        self.temperature = 310 + 5 * np.sin(2 * np.pi * age)
        self.density = self.pressure * MOLAR_MASS / (COMPRESSIBILITY * 8.314462 * self.temperature)
        self.density_ratio = self.density / LIQUID_DENSITY
        self.gas = random.uniform(1.8, 3.5) / self.froude(1.0)[0] * (1 - 0.3 * age) * np.exp(self.daily(0.03))

        steps = random.normal(0, 0.02, DAYS)
        steps[random.integers(DAYS, size=2)] += random.normal(0, 0.4, 2)
        walk = np.repeat(np.cumsum(steps), ROWS_A_DAY)
        self.loading = np.minimum(random.uniform(0.03, 0.12) * np.exp(walk + self.daily(0.1)), 0.29)
        if self.step:
            self.loading = np.where(np.arange(rows) < 80 * ROWS_A_DAY, *self.step)
        self.liquid = self.gas * self.loading / np.sqrt(self.density_ratio)

        bias = random.normal(0, 0.003) + random.normal(0, CORRELATION_ERROR[self.element]) * np.tanh(self.loading / 0.1)
        self.dp = np.full(rows, 2e4)
        for _ in range(20):
            self.dp *= (self.gas * (1 + bias) / self.implied_gas(self.gas, self.loading)) ** 2
        self.plr = self.dry_plr() + self.excess() + self.pipe_loss() + random.normal(0, 0.0005, rows)
        self.tests = [self.test(day) for day in range(2, DAYS - 1, 30)]

    def daily(self, deviation):
        return np.repeat(self.random.normal(0, deviation, DAYS), ROWS_A_DAY)

    def froude(self, gas):
        return gas / (np.pi / 4 * PIPE**2 * np.sqrt(9.80665 * PIPE * self.density * (LIQUID_DENSITY - self.density)))

    def expansibility(self):
        tau, beta4 = 1 - self.dp / self.pressure, self.beta**4
        if self.element == "orifice":
            return 1 - (0.351 + 0.256 * beta4 + 0.93 * beta4**2) * (1 - tau ** (1 / KAPPA))
        if self.element == "cone":
            return 1 - (0.649 + 0.696 * beta4) * (1 - tau) / KAPPA
        power = tau ** (2 / KAPPA)
        isentropic = KAPPA * power / (KAPPA - 1) * (1 - tau ** (1 - 1 / KAPPA)) / (1 - tau)
        return np.sqrt(isentropic * (1 - beta4) / (1 - beta4 * power))

    def implied_gas(self, gas, loading):
        """The gas flow that the DP means by the published equations, with the Froude number of `gas`."""
        froude, coefficient = self.froude(gas), COEFFICIENT[self.element]
        if self.element == "orifice":
            exponent = (0.5**0.5 - 0.3 / np.sqrt(np.maximum(froude, 1.5))) ** 2
        elif self.element == "cone":
            exponent = 0.5 * (1 - 0.728 * np.exp(-0.31 * froude))
        else:
            exponent = np.maximum(0.583 - 0.578 * np.exp(-0.8 * froude), 0.392) - 0.18 * self.beta**2
            coefficient = 1 - 0.0463 * np.exp(-0.05 * froude / self.beta**2.5) * np.minimum(1, np.sqrt(loading / 0.016))
        factor = np.sqrt(1 + (self.density_ratio**exponent + self.density_ratio**-exponent) * loading + loading**2)
        ideal = np.pi / 4 * (self.beta * PIPE) ** 2 * np.sqrt(2 * self.density * self.dp / (1 - self.beta**4))
        return coefficient * self.expansibility() * ideal / factor

    def dry_plr(self):
        drift = np.repeat(np.cumsum(self.random.normal(0, 0.00014, DAYS)), ROWS_A_DAY)
        if self.element == "venturi":
            return self.random.uniform(0.07, 0.16) + drift
        if self.element == "cone":
            return 1.09 - 0.813 * self.beta + self.random.normal(0, 0.025) + drift
        contracted = COEFFICIENT["orifice"] * self.beta**2
        root = np.sqrt(1 - self.beta**4 + contracted**2)
        return (root - contracted) / (root + contracted) + self.random.normal(0, 0.007) + drift

    def excess(self):
        """What the liquid adds to the PLR."""
        random, loading, ratio, froude = self.random, self.loading, self.density_ratio, self.froude(self.gas)
        regime = 1 + random.normal(0, 0.1) * np.tanh(2 * (froude - random.uniform(1.5, 3)))
        pressure = np.exp(random.normal(0, 0.3) * (ratio / ratio[0] - 1))
        if self.element == "orifice":
            slope = self.beta**4.9 / (6.41 * ratio**0.92) * random.lognormal(0, 0.6)
            return slope * regime * pressure * loading / (1 + loading / random.uniform(0.15, 1.5))
        most = (
            0.61 * np.exp(-11 * ratio - 0.045 * froude) if self.element == "venturi" else 0.05 * (0.05 / ratio) ** 0.8
        )
        half_way = (0.03 if self.element == "venturi" else 0.1) * random.lognormal(0, 0.5)
        return 1.2 * most * random.lognormal(0, 0.2) * regime * pressure * loading / (loading + half_way)

    def pipe_loss(self):
        """Friction beyond 6 D, with a two-phase multiplier of Chisholm's form."""
        head = (self.gas / (np.pi / 4 * PIPE**2)) ** 2 / (2 * self.density)
        multiplier = 1 + self.random.uniform(4, 10) * self.loading + self.loading**2
        return self.random.uniform(0.014, 0.022) * (self.tap_distance - 6) * head * multiplier / self.dp

    def test(self, day):
        rows = slice(day * ROWS_A_DAY + 1, day * ROWS_A_DAY + 1 + TEST_HOURS // HOURS_A_ROW)
        gas = self.gas[rows].mean() * self.random.normal(1, 0.01)
        return {"rows": rows, "gas": gas, "liquid": self.liquid[rows].mean() * self.random.normal(1, 0.03)}

    def config(self, tapped=True):
        element = {
            "orifice": f'taps = "flange", bore = "{self.beta * PIPE} m"',
            "venturi": f'bore = "{self.beta * PIPE} m"',
            "cone": f'cone_diameter = "{PIPE * np.sqrt(1 - self.beta**2)} m"',
        }[self.element]
        calibrated = f'{{ model = "calibrated", discharge_coefficient = {COEFFICIENT[self.element]} }}'
        return f"""[site]
units = "si"
[[meter]]
name = "well"
element = {{ type = "{self.element}", pipe_diameter = "{PIPE} m", {element} }}
gas = {{ model = "ideal", molar_mass = "{MOLAR_MASS} kg/mol", compressibility = {COMPRESSIBILITY} }}
third_tap.distance = "{self.tap_distance} D"
chain.dry = {'"iso-5167"' if self.element == "venturi" else calibrated}
chain.over_reading = "{OVER_READING[self.element]}"
chain.liquid = "learned"
[meter.inputs]
dp = {{ unit = "Pa" }}
{'ppl = { unit = "Pa" }' if tapped else ""}
pressure = {{ unit = "Pa(a)" }}
temperature = {{ unit = "K" }}
isentropic_exponent = {KAPPA}
liquid_density = "{LIQUID_DENSITY} kg/m3"
water_liquid_ratio = 0.0
"""

    def write(self, folder, tapped=True):
        """The config, the inputs and the tests, as three paths."""
        paths = [folder / name for name in ("well.toml", "inputs.csv", "tests.csv")]
        inputs = zip(self.times, self.dp, self.dp * self.plr, self.pressure, self.temperature, strict=True)
        rows = [f"{time}Z,{dp},{ppl},{pressure},{temperature}\n" for time, dp, ppl, pressure, temperature in inputs]
        tests = [
            f"{self.times[test['rows'].start]}Z,{self.times[test['rows'].stop]}Z,{test['gas']},{test['liquid']}\n"
            for test in self.tests
        ]
        paths[0].write_text(self.config(tapped))
        paths[1].write_text("time,dp,ppl,pressure,temperature\n" + "".join(rows))
        paths[2].write_text("start,end,gas_flow [kg/s],liquid_flow [kg/s]\n" + "".join(tests))
        return paths

    def replay(self, folder, tapped=True):
        config, inputs, tests = self.write(folder, tapped)
        result = wetgas("replay", config, inputs, "--tests", tests)
        return Replayed(self, table(result.stdout), result.stderr)

    def holding_the_last_test(self):
        """The gas and the liquid that the meter would give on each test's ratio until the next."""
        ratio = np.zeros_like(self.gas)
        for test in self.tests:
            ratio[test["rows"].stop :] = test["liquid"] / test["gas"]
        gas = self.gas
        for _ in range(20):
            gas = self.implied_gas(gas, ratio * np.sqrt(self.density_ratio))
        return gas, gas * ratio


def daily_error(found, true):
    """The mean size of the error in a day's quantity, from the day after the first test."""
    found, true = (flow.reshape(DAYS, ROWS_A_DAY).sum(axis=1)[3:] for flow in (found, true))
    return np.abs(found / true - 1).mean()


class Replayed:
    def __init__(self, well, rows, summary):
        def column(name):
            return np.array([float(row[name] or "inf") for row in rows])

        self.well, self.rows, self.summary = well, rows, summary
        self.gas, self.liquid = column("gas_mass_flow [kg/s]"), column("liquid_mass_flow [kg/s]")
        self.gas_uncertainty = column("uncertainty [%]") / 100
        self.liquid_uncertainty = column("liquid_uncertainty [%]") / 100
        self.good = np.array([row["quality"] == "good" for row in rows])
        self.gas_within = np.abs(well.gas / self.gas - 1) <= self.gas_uncertainty
        self.liquid_within = np.isinf(self.liquid_uncertainty)
        wet = ~self.liquid_within
        self.liquid_within[wet] = np.abs(well.liquid[wet] / self.liquid[wet] - 1) <= self.liquid_uncertainty[wet]


def figures(runs):
    """In percent, over the readings after each well's first test."""
    first = runs[0].well.tests[0]["rows"].stop

    def pooled(name):
        return np.concatenate([getattr(run, name)[first:] for run in runs])

    held = [(run.well, *run.well.holding_the_last_test()) for run in runs]
    found = {
        "gas error": np.mean([daily_error(run.gas, run.well.gas) for run in runs]),
        "gas error, holding": np.mean([daily_error(gas, well.gas) for well, gas, _ in held]),
        "liquid error": np.mean([daily_error(run.liquid, run.well.liquid) for run in runs]),
        "liquid error, holding": np.mean([daily_error(liquid, well.liquid) for well, _, liquid in held]),
        "gas within": pooled("gas_within").mean(),
        "liquid within": pooled("liquid_within").mean(),
        "gas median U": np.median(pooled("gas_uncertainty")),
        "liquid median U": np.median(pooled("liquid_uncertainty")),
        "good": pooled("good").mean(),
        "gas within, of good": pooled("gas_within")[pooled("good")].mean(),
        "gas within, untested": np.mean([run.gas_within[:first] for run in runs]),
    }
    return {name: 100 * float(value) for name, value in found.items()}


def rig_points(bore, tap):
    rows = table((ROOT / "config/rig-points.csv").read_text())
    return [row for row in rows if (row["bore_mm"], row["tap_distance_d"]) == (str(bore), str(tap))]


def learn_rig(folder, bore, tap, tested, asked):
    """Takes measured points as tests an hour apart, and gives the reading at one more point."""
    config = (ROOT / "config/rig.toml").read_text().replace('"plr-caliman-6d"', '"learned"')
    (folder / "rig.toml").write_text(config)
    inputs, tests = "time,dp,ppl,pressure,temperature\n", "start,end,gas_flow [kg/h],liquid_flow [kg/h]\n"
    for hour, point in enumerate([*tested, asked]):
        inputs += f"2025-01-01T{hour:02}:00:00Z,{point['dp']},{point['ppl']},{point['pressure']},27\n"
    for hour, point in enumerate(tested):
        air = (float(point["pressure"]) * 1e5 + 101325) * 0.0289647 / (8.314462 * 300.15)
        liquid = 360 * float(point["reference_lockhart_martinelli"]) * (996.5 / air) ** 0.5
        tests += f"2025-01-01T{hour:02}:00:00Z,2025-01-01T{hour + 1:02}:00:00Z,360,{liquid}\n"
    (folder / "tests.csv").write_text(tests)
    name = f"B{50 if bore < 30 else 68}-{tap}D"
    replay = wetgas("replay", folder / "rig.toml", "-", "--meter", name, "--tests", folder / "tests.csv", input=inputs)
    return table(replay.stdout)[-1]


def rig_left_out_errors(folder, bore, tap):
    """The error in X at each point in percent, with the other five as tests."""
    points, errors = rig_points(bore, tap), []
    for asked in points:
        reading = learn_rig(folder, bore, tap, [point for point in points if point is not asked], asked)
        errors.append(100 * (float(reading["lockhart_martinelli"]) / float(asked["reference_lockhart_martinelli"]) - 1))
    return np.array(errors)
