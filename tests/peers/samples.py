"""Stored states that the binary under test writes from a simulated plant, and what it recovers from them."""

import datetime as dt
import math
import shutil
import signal
import socket
from pathlib import Path

from asyncua import ua
from golden import NIGHT, TAGGED_METERS, Commands, Outputs, replace_once, start_plant
from harness import QUICK, Gateway, Site, clock_at, meter, query, source, until, wetgas
from past import plant_past
from plant import Plant

FLEET = [f"W{number:02}" for number in range(1, 17)]
FLEET_START = dt.datetime(2026, 3, 21, 9, 59, 52, tzinfo=dt.UTC)
TOTALS = ["gas_mass", "liquid_mass", "gas_standard", "condensate_mass", "water_mass", "gas_energy"]
TIMELINE_DAY = ["--from", "2026-03-01", "--to", "2026-03-02", "--reason", "routine"]
NO_HISTORY = '[history]\ninterval = "0 s"'


def keep_state(site: Site, folder: Path) -> None:
    """Leaves out keys, users and whatever else a start makes again."""
    folder.mkdir(parents=True)
    for name in ["wetgas.db", "wetgas.db-wal", "totals.mark-a", "totals.mark-b"]:
        if (site.state / name).exists() and (site.state / name).stat().st_size:
            shutil.copyfile(site.state / name, folder / name)


async def vary_flows(gateway: Gateway, plant: Plant, seconds: int) -> None:
    for step in range(seconds // 3):
        for place, name in enumerate(TAGGED_METERS):
            dp = 50 + 6 * math.sin(step / 3 + place)
            await plant.set(f"{name}.DP", dp)
            await plant.set(f"{name}.PPL", dp * (0.705 if name == "FT-102" else 0.645))
        await gateway.cycles(3)


async def write_golden_state(site: Site, folder: Path) -> None:
    """Three short runs in the night of the golden files, with separator tests, an operator and two revisions."""
    commands = Commands(site)
    plant = await start_plant(site)
    site.add_user("operator", "operator")
    commands.now = dt.datetime(2026, 3, 28, 22, tzinfo=dt.UTC)
    rates = ["--gas-flow", "9000 kg/h", "--liquid-flow", "1100 kg/h"]
    commands.run(
        "test", "add", "site.toml", "--meter", "FT-103", "--start", "2026-03-20", "--end", "2026-03-21", *rates
    )

    gateway = await site.run(environment=clock_at(dt.datetime(2026, 3, 28, 23, 58, 50, tzinfo=dt.UTC)))
    await vary_flows(gateway, plant, 60)
    await plant.set("FT-101.T", 30.0, status=ua.StatusCodes.BadSensorFailure)
    await vary_flows(gateway, plant, 24)
    await plant.set("FT-101.T", 31.0)
    await vary_flows(gateway, plant, 21)
    await gateway.stop()

    gateway = await site.run(environment=clock_at(dt.datetime(2026, 3, 29, 3, 59, 30, tzinfo=dt.UTC)))
    await vary_flows(gateway, plant, 21)
    await (await site.historian(gateway, "operator")).call("ResetTotals", meter="FT-102")
    await vary_flows(gateway, plant, 30)
    await gateway.stop()

    replace_once(site.config, 'name = "FT-103"', 'name = "FT-103"\nlow_flow_cutoff = "200 Pa"')
    gateway = await site.run(environment=clock_at(dt.datetime(2026, 3, 29, 5, 59, 45, tzinfo=dt.UTC)))
    await vary_flows(gateway, plant, 21)
    await gateway.stop()

    commands.now = dt.datetime(2026, 3, 30, 8, tzinfo=dt.UTC)
    commands.run("test", "import", "site.toml", "tests.csv")
    commands.run("test", "reject", "site.toml", "1", "--reason", "the tank was <not> gauged")
    revise = ["recalc", "site.toml", *NIGHT, "--meter", "FT-103"]
    commands.run(*revise, "--reason", "late tests")
    commands.run(*revise, "--reason", "=export", "--file", "night.csv")
    keep_state(site, folder)


def fleet_config(plant_url: str, first_name: str = "W01") -> str:
    """Sixteen meters. The first was once OLD, and the last has no water cut, standard volume or energy."""
    meters = [meter(first_name, 'formerly = "OLD"' if first_name != "OLD" else "")]
    meters += [meter(name, f"inputs.water_liquid_ratio = {place / 20}") for place, name in enumerate(FLEET[1:-1], 1)]
    plain = """
[[meter]]
name = "W16"
interval = "200 ms"
element = { type = "orifice", taps = "flange", pipe_diameter = "100 mm", bore = "60 mm" }
chain = {}
inputs.dp = { node = "nsu=urn:plant;s=W16.DP", unit = "kPa" }
inputs.pressure = "17 barg"
inputs.gas_density = "15 kg/m3"
inputs.isentropic_exponent = 1.3
inputs.gas_viscosity = "0.0125 cP"
"""
    return source(plant_url) + "".join(meters) + plain


async def write_killed_fleet(site: Site, folder: Path) -> None:
    """Kills a gateway of more than ten meters before it has put their open hours into the database."""
    plant = await Plant.started(site, meters=["OLD", *FLEET])
    for place, name in enumerate(FLEET):
        await plant.set(f"{name}.DP", 30.0 + 2 * place)
        await plant.set(f"{name}.PPL", (30.0 + 2 * place) * 0.645)
    sections = {"site": QUICK, "more": NO_HISTORY}
    gateway = await site.run(fleet_config(plant.url, "OLD"), clock_at(FLEET_START), **sections)
    await until(lambda: gateway.api("meters/OLD/records")["hourly"])
    await gateway.stop()

    site.add_user("operator", "operator")
    gateway = await site.run(fleet_config(plant.url), clock_at(FLEET_START + dt.timedelta(minutes=10)), **sections)
    await gateway.cycles(10, "W02")
    await (await site.historian(gateway, "operator")).call("ResetTotals", meter="W02")
    await plant.set("W03.DP", 34.0, status=ua.StatusCodes.UncertainSensorNotAccurate)
    await plant.set("W04.DP", 0.0)
    await plant.set("W04.PPL", 0.0)
    await gateway.cycles(20, "W02")
    await plant.set("W05.DP", 38.0, status=ua.StatusCodes.BadSensorFailure)
    await gateway.cycles(20, "W02")
    await gateway.stop(signal.SIGKILL)
    keep_state(site, folder)


async def recover_fleet(site: Site) -> Outputs:
    """Starts on the site's state in the next hour. With the plant silent, nothing is added to what was recovered."""
    silent_plant = site.cleanup.enter_context(socket.socket())
    silent_plant.bind(("127.0.0.1", 0))
    config = fleet_config(f"opc.tcp://127.0.0.1:{silent_plant.getsockname()[1]}")
    gateway = await site.run(config, clock_at(FLEET_START + dt.timedelta(minutes=90)), site=QUICK, more=NO_HISTORY)
    await until(lambda: gateway.metric("wetgas_storage_commits_total"))
    open_hour = ["--from", "2026-03-21 10:00", "--to", "2026-03-21 11:00"]
    await until(lambda: len(site.records(*open_hour)) == len(FLEET))
    readings = {name: gateway.meter(name) for name in FLEET}
    assert await gateway.stop() == 0

    resets = dict(query(site.state / "wetgas.db", "SELECT name, resets FROM totals JOIN meters ON id = meter"))
    rows = [["meter", *TOTALS, "resets", "totals_recovered"]]
    for name, reading in readings.items():
        totals = [reading[f"{total}_total"] for total in TOTALS]
        rows.append([name, *totals, resets[name], "totals_recovered" in reading["flags"]])
    return {
        "totals.csv": "".join(",".join("" if cell is None else str(cell) for cell in row) + "\n" for row in rows),
        "open-hour.csv": wetgas("records", site.config, *open_hour).stdout,
    }


def timeline_config() -> str:
    """The file as last edited."""
    return source("opc.tcp://127.0.0.1:1") + meter("W0", 'element.pipe_diameter = "101 mm"')


async def write_timeline(site: Site, folder: Path) -> None:
    """Four made-up hours, with each kind of change, a withdrawal and a backdated edit of the file."""
    await plant_past(site, meters=1, hours=4)
    for start, *settings in [
        ("01:30", "element.bore=62 mm"),
        ("02:00", "inputs.dp.gain=0.985", "--to", "2026-03-01 03:00"),
        ("03:00", "C1=98", "N2=2"),
        ("03:15", "inputs.temperature=20 degC"),
        ("00:30", "element.bore=26 mm"),
    ]:
        wetgas("change", "add", site.config, "--from", f"2026-03-01 {start}", "--reason", "as found", *settings)
    wetgas("change", "withdraw", site.config, 5, "--reason", "a slip")
    site.write(timeline_config())
    wetgas("recalc", site.config, *TIMELINE_DAY)
    keep_state(site, folder)


def read_timeline(site: Site) -> Outputs:
    site.write(timeline_config())
    return {
        "changes.json": wetgas("change", "list", site.config, "--json").stdout,
        "revised.csv": wetgas("records", site.config, "--revised").stdout,
    }
