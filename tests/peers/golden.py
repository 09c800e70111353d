"""The runs whose outputs are pinned in tests/data/golden/expected."""

import datetime as dt
import os
import re
import shutil
from collections.abc import Awaitable, Callable
from pathlib import Path

from asyncua import ua
from harness import ROOT, Site, clock_at, fetch, until, wetgas
from plant import Plant

GOLDEN = ROOT / "tests/data/golden"
PLANT_IN_CONFIG = "opc.tcp://plc.example.net:4840"
TAGGED_METERS = ["FT-101", "FT-102", "FT-103", "FT-104"]
NIGHT = ["--from", "2026-03-28", "--to", "2026-03-30"]
# When the commands run: some days after all that the files and the state hold.
PRESENT = dt.datetime(2026, 4, 2, 12, tzinfo=dt.UTC)

# The text of each output, by its file's name.
Outputs = dict[str, str]


def frozen_clock(moment: dt.datetime) -> dict[str, str]:
    """The environment of a process whose wall clock stands still at this moment."""
    return clock_at(moment) | {"FAKETIME": f"{moment:%F %T}", "TZ": "UTC"}


def replace_once(path: Path, old: str, new: str) -> None:
    text = path.read_text()
    assert text.count(old) == 1, f"{path.name} must have {old} once"
    path.write_text(text.replace(old, new))


def without_version(text: str) -> str:
    """Masks the running binary's version, but not one that it reads from the stored audit log."""
    version = re.escape(wetgas("--version").stdout.split()[1])
    return re.sub(rf'(?<=by wetgas ){version}|(?<=version="){version}', "VERSION", text)


class Commands:
    """Runs commands in a copy of the inputs, with a fixed user and clock, and keeps their outputs."""

    def __init__(self, site: Site) -> None:
        shutil.copytree(GOLDEN / "inputs", site.folder, dirs_exist_ok=True)
        site.config = site.folder / "site.toml"
        self.site, self.now = site, PRESENT
        self.outputs: Outputs = {}

    def with_state(self) -> "Commands":
        shutil.copytree(GOLDEN / "state", self.site.state)
        return self

    def run(self, *arguments: str, stdout: str = "", stderr: str = "") -> None:
        """`stdout` and `stderr` name the outputs that those become."""
        self.now += dt.timedelta(minutes=1)
        environment = os.environ | frozen_clock(self.now) | {"SUDO_USER": "test"}
        result = wetgas(*arguments, cwd=self.site.folder, env=environment)
        for name, text in [(stdout, result.stdout), (stderr, result.stderr)]:
            if name:
                self.outputs[name] = text

    def keep_page(self, name: str) -> None:
        self.outputs[name] = without_version((self.site.folder / name).read_text())

    def use_us_units(self) -> None:
        replace_once(self.site.config, "[site]", '[site]\nunits = "us"')


def long_export() -> str:
    """Enough rows for several batches on each thread. Whole numbers make it the same on every machine."""
    start = round(dt.datetime(2026, 3, 28, 23, tzinfo=dt.UTC).timestamp())
    rows = [f"{start + 5 * row},{20 + row * 7 % 61},{15 + row % 5}\n" for row in range(4000) if not 900 < row < 1100]
    return "time,dp,pressure\n" + "".join(rows)


async def replay(site: Site) -> Outputs:
    commands = Commands(site)
    night = ["replay", "site.toml", "night.csv", "--tests", "tests.csv"]
    commands.run(*night, stdout="rows.csv", stderr="summary.txt")
    commands.run(*night, "--records", "hourly", stdout="hourly.csv")
    commands.run(*night, "--records", "daily", stdout="daily.csv")
    commands.run(*night, "--records", "daily", "--max-gap", "10 min", stdout="short-gap-daily.csv")

    faults = ["replay", "site.toml", "faults.csv", "--meter", "FT-101"]
    commands.run(*faults, stdout="faults-rows.csv", stderr="faults-summary.txt")
    commands.run(*faults, "--records", "hourly", stdout="faults-hourly.csv")
    commands.run("replay", "site.toml", "points.csv", "--meter", "FT-101", stdout="points-rows.csv")

    (site.folder / "long.csv").write_text(long_export())
    long = ["replay", "site.toml", "long.csv", "--meter", 'Sør "4" <b>&\\']
    commands.run(*long, "--records", "hourly", stdout="long-hourly.csv")

    flow_time = ["replay", "site.toml", "flow-time.csv", "--meter", "FT-102", "--tests", "tests.csv"]
    commands.run(*flow_time, stdout="flow-time-rows.csv", stderr="flow-time-summary.txt")
    commands.run(*flow_time, "--records", "hourly", stdout="flow-time-hourly.csv")
    commands.use_us_units()
    commands.run(*flow_time, "--records", "daily", "--means", "whole", stdout="flow-time-whole-us-daily.csv")

    commands.with_state()
    commands.run("replay", "site.toml", "night.csv", "--records", "daily", stdout="stored-tests-us-daily.csv")
    return commands.outputs


async def records(site: Site) -> Outputs:
    commands = Commands(site).with_state()
    for kind in ["hourly", "daily", "audit"]:
        commands.run("records", "site.toml", "--kind", kind, stdout=f"{kind}.csv")
    commands.run("records", "site.toml", "--revised", "--meter", "FT-103", stdout="revised-hourly.csv")
    commands.run("records", "site.toml", "--revised", "--kind", "daily", stdout="revised-daily.csv")
    commands.run("records", "site.toml", "--kind", "daily", "--meter", "FT-101", "--json", stdout="daily.json")
    return commands.outputs


def revise(commands: Commands, step: str, *options: str) -> None:
    reason = f"{step}: <b> & 'c'"
    arguments = ["recalc", "site.toml", *NIGHT, "--reason", reason, *options]
    commands.run(*arguments, stdout=f"{step}.txt", stderr=f"{step}-notes.txt")


async def recalc(site: Site) -> Outputs:
    """Each step builds on those before it, and the report shows them all."""
    commands = Commands(site).with_state()
    commands.run("recalc", "site.toml", *NIGHT, "--dry-run", stdout="dry-run.txt")
    revise(commands, "fill", "--file", "night.csv")
    commands.run("records", "site.toml", "--revised", stdout="fill-hourly.csv")
    revise(commands, "estimate", "--estimate")
    commands.run("records", "site.toml", "--revised", stdout="estimate-hourly.csv")
    replace_once(site.config, 'bore = "60 mm"', 'bore = "61 mm"')
    revise(commands, "plate")
    commands.run("records", "site.toml", "--revised", "--meter", "FT-101", stdout="plate-hourly.csv")
    revise(commands, "refill", "--meter", "FT-102", "--refill", "--file", "flow-time.csv")
    commands.run("records", "site.toml", "--revised", "--meter", "FT-102", stdout="refill-hourly.csv")
    commands.run("records", "site.toml", "--revised", "--kind", "daily", stdout="daily.csv")
    commands.run("records", "site.toml", "--kind", "audit", "--from", f"{PRESENT:%F}", stdout="audit.csv")
    # The meters of one recalculation are audited in the order in which their threads end.
    heading, *entries = commands.outputs["audit.csv"].splitlines(keepends=True)
    # A later version may log more kinds of event.
    entries = [entry for entry in entries if ",settings_backdated," not in entry]
    commands.outputs["audit.csv"] = "".join([heading, *sorted(entries)])
    commands.run("report", "site.toml", *NIGHT, "-o", "report.html")
    commands.keep_page("report.html")
    return commands.outputs


async def report(site: Site) -> Outputs:
    """Of the stored state alone, so a difference here is the page's and not a recalculation's."""
    commands = Commands(site).with_state()
    commands.run("report", "site.toml", *NIGHT, "-o", "report.html")
    commands.keep_page("report.html")
    return commands.outputs


async def calibration(site: Site) -> Outputs:
    commands = Commands(site)
    replace_once(site.config, '"FT-101"', '"<b>A & B"')
    points = ["site.toml", "reference-points.csv", "--meter", "<b>A & B"]
    commands.run("evaluate", *points, "--report", "evaluate.html")
    commands.keep_page("evaluate.html")
    commands.run("fit", *points, "--stage", "liquid", "-o", "fitted.toml", "--report", "fit.html")
    commands.keep_page("fit.html")
    return commands.outputs


async def nodeset(site: Site) -> Outputs:
    return {"nodeset.xml": wetgas("generate", "nodeset").stdout}


async def start_plant(site: Site) -> Plant:
    """A plant with the tags of site.toml, which is changed to read from it."""
    plant = await Plant.started(site, meters=TAGGED_METERS)
    await plant.set("FT-101.PPL", 32.25)
    await plant.set("FT-102.PPL", 35.25)
    replace_once(site.config, PLANT_IN_CONFIG, plant.url)
    return plant


async def metrics(site: Site) -> Outputs:
    """The totals are the stored ones, since the next commit is ten minutes away."""
    Commands(site).with_state()
    plant = await start_plant(site)
    await plant.set("FT-103.DP", 50.0, status=ua.StatusCodes.BadSensorFailure)
    await plant.set("FT-104.DP", 0.3)
    gateway = await site.run(environment=frozen_clock(PRESENT))
    late = ["server_refusals_total", "certificate_expiry_timestamp_seconds", "source_clock_skew_seconds"]
    await until(lambda: all(gateway.metric(f"wetgas_{name}") is not None for name in late))
    await until(lambda: gateway.metric("wetgas_meters", 'quality="bad"') == 1)
    # Under a frozen clock, the readings' times do not tell one cycle from the next.
    passes = gateway.metric("wetgas_cycle_duration_seconds_count")
    await until(lambda: gateway.metric("wetgas_cycle_duration_seconds_count") > passes + 12)
    return {"metrics.prom": without_version(fetch(f"{gateway.http}/metrics")[1])}


# By the folder of their outputs.
RUNS: dict[str, Callable[[Site], Awaitable[Outputs]]] = {
    run.__name__: run for run in [replay, records, recalc, report, calibration, nodeset, metrics]
}
