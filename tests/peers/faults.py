"""A simulated day of a well, into which faults are put. Nothing here comes from wetgas.

The well follows the published equations, with errors drawn from the uncertainties that wetgas states for them.
"""

import numpy as np
from harness import table, wetgas
from wells import COMPRESSIBILITY, KAPPA, LIQUID_DENSITY, MOLAR_MASS, PIPE, Well

STEP, ROWS = 10, 8640
START = np.datetime64("2026-03-02T00:00:00")
SPAN, COUNTS = 100e3, 27648
CHAINS = ["plr-iso-11583", "learned", "well-test", "known", "dry"]


class Day(Well):
    """An orifice meter at 14 to 19 bar, where the published relation is within its range."""

    def __init__(self, chain, seed, noise=0.002, has_baseline=True, averaging="2 min"):
        self.has_baseline, self.averaging = has_baseline, averaging
        self.random = random = np.random.default_rng([seed, CHAINS.index(chain)])
        self.chain, self.element, self.beta, self.noise = chain, "orifice", random.uniform(0.55, 0.65), noise
        self.pressure = np.full(ROWS, random.uniform(14e5, 19e5))
        self.density = self.pressure * MOLAR_MASS / (COMPRESSIBILITY * 8.314462 * 310)
        self.density_ratio = self.density / LIQUID_DENSITY
        self.gas = 1.3 * (self.beta / 0.55) ** 2 * (1 + 0.05 * np.sin(np.arange(ROWS) / 700))
        self.stated = 0.0 if chain == "dry" else random.uniform(0.01, 0.05)
        self.loading = np.full(ROWS, self.stated)
        self.coefficient = np.full(ROWS, random.normal(1, 0.002))
        self.baseline_error, self.slope = random.normal(0, 0.0015), random.lognormal(0, 0.1)
        first = random.integers(ROWS // 8, ROWS * 7 // 8)
        self.during = slice(first, min(first + random.integers(ROWS // 24, ROWS // 2), ROWS))
        self.ratio = self.stated / np.sqrt(self.density_ratio[0])

    def baseline(self, coefficient):
        contracted = 0.603 * coefficient * self.beta**2
        root = np.sqrt(1 - self.beta**4 + contracted**2)
        return (root - contracted) / (root + contracted)

    def measure(self):
        flowing, self.dp = self.gas > 0, np.full(ROWS, 2e4)
        gas = np.where(flowing, self.gas, 1.0)
        for _ in range(12):
            self.dp *= (gas / self.coefficient / self.implied_gas(gas, self.loading)) ** 2
        excess = self.slope * self.loading * self.beta**4.9 / (6.41 * self.density_ratio**0.92)
        plr = self.baseline(self.coefficient) + self.baseline_error + excess
        self.ppl = self.dp * plr * flowing * self.random.normal(1, self.noise, ROWS)
        self.dp *= flowing * self.random.normal(1, self.noise, ROWS)

    def config(self):
        gas = self.gas[:360].mean()
        liquid = {
            "well-test": f'{{ model = "well-test", gas_flow = "{gas} kg/s", liquid_flow = "{gas * self.ratio} kg/s", '
            "date = 2026-03-02 }"
        }.get(self.chain, f'"{self.chain}"')
        wet = f"""chain.over_reading = "steven-2011"
chain.liquid = {liquid}
inputs.liquid_density = "{LIQUID_DENSITY} kg/m3"
inputs.water_liquid_ratio = 0.0
"""
        known = f"inputs.lockhart_martinelli = {self.stated}"
        transmitter = f'{{ unit = "Pa", range = [0, {SPAN}], raw = [0, {COUNTS}] }}'
        return f"""[site]
units = "si"
[[meter]]
name = "well"
interval = "{STEP} s"
low_flow_cutoff = "30 Pa"
element = {{ type = "orifice", taps = "flange", pipe_diameter = "{PIPE} m", bore = "{self.beta * PIPE} m" }}
gas = {{ model = "ideal", molar_mass = "{MOLAR_MASS} kg/mol", compressibility = {COMPRESSIBILITY} }}
third_tap.averaging = "{self.averaging}"
{f"third_tap.dry_plr = {self.baseline(1.0)}" if self.has_baseline else ""}
chain.dry = {{ model = "calibrated", discharge_coefficient = 0.603 }}
inputs.dp = {transmitter}
inputs.ppl = {transmitter}
inputs.pressure = "{self.pressure[0]} Pa(a)"
inputs.temperature = "310 K"
inputs.isentropic_exponent = {KAPPA}
{"" if self.chain == "dry" else wet}{known if self.chain == "known" else ""}
"""

    def replay(self, folder):
        """Whether each reading is Good, whether it is within its uncertainty, and the rows."""
        (folder / "well.toml").write_text(self.config())
        times = START + np.arange(ROWS) * np.timedelta64(STEP, "s")
        counts = zip(times, self.dp * COUNTS / SPAN, self.ppl * COUNTS / SPAN, strict=True)
        inputs = "time,dp,ppl\n" + "".join(f"{time}Z,{dp:.6f},{ppl:.6f}\n" for time, dp, ppl in counts)
        gas, options = self.gas[:360].mean(), []
        if self.chain == "learned":
            test = f"{START}Z,{times[360]}Z,{gas},{gas * self.ratio}"
            (folder / "tests.csv").write_text(f"start,end,gas_flow [kg/s],liquid_flow [kg/s]\n{test}\n")
            options = ["--tests", folder / "tests.csv"]
        rows = table(wetgas("replay", folder / "well.toml", "-", *options, input=inputs).stdout)
        found, spread = (
            np.array([float(row[name] or 0) for row in rows]) for name in ("gas_mass_flow [kg/s]", "uncertainty [%]")
        )
        good = np.array([row["quality"] == "good" for row in rows])
        return good, np.abs(found - self.gas) <= found * spread / 100, rows


def healthy(day):
    day.measure()


def leaking_tap(day):
    day.measure()
    day.ppl[day.during] *= 1 - day.random.uniform(0.01, 0.25)


def reversed_or_worn_plate(day):
    day.coefficient[day.during] *= 1 + day.random.uniform(0.01, 0.25)
    day.measure()


def more_liquid(day):
    day.loading[day.during] += day.random.uniform(0.005, 0.15)
    day.measure()


def less_liquid(day):
    day.loading[day.during] *= day.random.uniform(0, 0.8)
    day.measure()


def slugs(day):
    period, length = day.random.integers(6, 30), day.random.integers(1, 5)
    day.loading[day.during] += day.random.uniform(0.03, 0.2) * (np.arange(ROWS) % period < length)[day.during]
    day.measure()


def late_tap(day):
    levels = day.random.choice([0, 0.5, 0.8, 1], ROWS // 40 + 1)
    day.gas[day.during] *= np.repeat(levels, 40)[day.during]
    day.measure()
    day.ppl[day.during] = np.roll(day.ppl, 1)[day.during]


def frozen_dp(day):
    day.gas[day.during] *= day.random.uniform(0.7, 1.1)
    day.measure()
    day.dp[day.during] = day.dp[day.during.start - 1]


def shut_in_drift(day):
    day.gas[day.during] = 0
    day.measure()
    for signal in (day.dp, day.ppl):
        signal[day.during] = day.random.uniform(0, 50) * day.random.normal(1, 0.01, ROWS)[day.during]


def card_fault(day):
    day.measure()
    signal = [day.dp, day.ppl][day.random.integers(2)]
    signal[day.during] = day.random.choice([32767, -32768]) * SPAN / COUNTS


FAULTS = [
    leaking_tap,
    reversed_or_worn_plate,
    more_liquid,
    less_liquid,
    slugs,
    late_tap,
    frozen_dp,
    shut_in_drift,
    card_fault,
]


def wrong_among_good(folder, fault, seeds):
    """The share of the Good readings that are outside their uncertainty, over days on every chain."""
    good, wrong = 0, 0
    for chain in CHAINS:
        for seed in seeds:
            day = Day(chain, 1000 * FAULTS.index(fault) + seed)
            fault(day)
            is_good, is_within, _ = day.replay(folder)
            good, wrong = good + is_good.sum(), wrong + (is_good & ~is_within).sum()
    return wrong / good
