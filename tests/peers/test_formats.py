"""What each released format stored opens whole."""

import csv
import datetime as dt
import fcntl
import json
import os
import shutil

import pytest
from golden_compare import differences
from harness import CONSTANT, ROOT, meter, query, table, until, wetgas
from samples import FLEET, TIMELINE_DAY, read_timeline, recover_fleet

KEEP = '[history]\nmax_age = "3660 d"\ninputs_max_age = "3660 d"'
TEST = ["--start", "2026-03-20 06:00", "--end", "2026-03-20 18:00", "--gas-flow", "5 t/h", "--liquid-flow", "1 t/h"]
KILLED = ROOT / "tests/data/format-2-killed"


def copy_sample(site, version, liquid):
    kept = ROOT / f"tests/data/format-{version}"
    shutil.copytree(kept, site.state)
    site.write(meter(more=f'{CONSTANT}\nchain.liquid = "{liquid}"'), more=KEEP)
    return kept


def assert_exports_hold(site, kept):
    """Every stored row is there, with any later columns after it."""
    for kind in ["hourly", "daily", "audit"]:
        stored = (kept / f"{kind}.csv").read_text().splitlines()
        now = wetgas("records", site.config, "--kind", kind).stdout.splitlines()
        columns = len(table("\n".join(stored))[0])
        cut_short = [row[:columns] for row in csv.reader(now)]
        assert len(stored) > 1 and all(row in cut_short for row in csv.reader(stored))


async def test_a_format_1_database_opens_whole(site):
    kept, database = copy_sample(site, 1, "well-test"), site.state / "wetgas.db"
    assert_exports_hold(site, kept)
    assert wetgas("test", "list", site.config, "--json").stdout == "[]\n"
    assert query(database, "PRAGMA user_version") == [(1,)]
    ((total,),) = query(database, "SELECT gas_mass FROM totals WHERE meter = 1")
    history = query(database, "SELECT * FROM history")

    gateway = await site.run()
    reading = await until(lambda: (found := gateway.meter())["gas_mass_flow"] and found)
    assert reading["gas_mass_total"] >= total > 0
    assert reading["liquid_mass_flow"] / reading["gas_mass_flow"] == pytest.approx(0.25)
    span = [dt.datetime(2026, 3, day, tzinfo=dt.UTC) for day in (1, 31)]
    historian = await site.historian(gateway, "olga")
    samples = await historian.output("GasMassFlow").read_raw_history(*span, return_bounds=False)
    assert len(samples) == sum(row[1] == 1 for row in history) > 0

    assert await gateway.stop() == 0 and query(database, "PRAGMA user_version") == [(3,)]
    assert [row[:14] for row in query(database, "SELECT * FROM history")][: len(history)] == history
    assert_exports_hold(site, kept)


async def test_a_format_2_database_opens_whole(site):
    kept = copy_sample(site, 2, "learned")
    assert_exports_hold(site, kept)
    stored, now = table((kept / "revised.csv").read_text()), site.records("--revised")
    assert [{column: row[column] for column in stored[0]} for row in now] == stored
    assert "the plate was 60 mm" in {row["reason"] for row in now}
    ((total,),) = query(site.state / "wetgas.db", "SELECT gas_mass FROM totals WHERE meter = 1")

    gateway = await site.run()
    reading = await until(lambda: (found := gateway.meter())["gas_mass_flow"] and found)
    assert reading["gas_mass_total"] >= total > 0 and "totals_recovered" not in str(reading["flags"])
    assert "8000" in wetgas("test", "list", site.config).stdout
    span = [dt.datetime(2026, 3, day, tzinfo=dt.UTC) for day in (1, 31)]
    historian = await site.historian(gateway, "olga")
    assert len(await historian.output("GasMassFlow").read_raw_history(*span, return_bounds=False)) >= 8


def test_a_format_3_database_opens_whole(site):
    kept = ROOT / "tests/data/format-3"
    shutil.copytree(kept, site.state)
    read = read_timeline(site)
    assert differences("revised.csv", (kept / "revised.csv").read_text(), read["revised.csv"]) == []
    changes = zip(json.loads((kept / "changes.json").read_text()), json.loads(read["changes.json"]), strict=True)
    assert all(then.items() <= now.items() for then, now in changes)
    assert "Nothing changes" in wetgas("recalc", site.config, *TIMELINE_DAY, "--keep-settings").stdout


@pytest.mark.parametrize("version", [2, 3])
async def test_a_killed_gateways_totals_and_open_hours_come_back_from_its_marks(site, version):
    kept = ROOT / f"tests/data/format-{version}-killed"
    shutil.copytree(kept, site.state)
    for name, recovered in (await recover_fleet(site)).items():
        assert differences(name, (kept / name).read_text(), recovered) == []


async def test_without_its_marks_every_meter_of_that_sample_falls_short(site):
    shutil.copytree(KILLED, site.state)
    for mark in ["totals.mark-a", "totals.mark-b"]:
        (site.state / mark).write_bytes(b"junk" * 400)
    recovered = await recover_fleet(site)
    for name, gas in [("totals.csv", "gas_mass"), ("open-hour.csv", "gas_mass [kg]")]:
        released = (KILLED / name).read_text()
        assert differences(name, released, recovered[name])
        pairs = zip(table(released), table(recovered[name]), strict=True)
        assert [now["meter"] for then, now in pairs if float(now[gas]) < 0.9 * float(then[gas])] == FLEET


async def test_the_marks_of_that_sample_carry_its_totals_without_the_database(site):
    shutil.copytree(KILLED, site.state, ignore=shutil.ignore_patterns("wetgas.db*"))
    released = (KILLED / "totals.csv").read_text().replace("False", "True")
    assert differences("totals.csv", released, (await recover_fleet(site))["totals.csv"]) == []


def test_a_command_migrates_only_when_no_earlier_release_runs(site):
    kept, database = copy_sample(site, 1, "learned"), site.state / "wetgas.db"
    folder = os.open(site.state, os.O_RDONLY)
    fcntl.flock(folder, fcntl.LOCK_EX)
    assert "restart it first" in wetgas("test", "add", site.config, *TEST, expect=1).stderr
    assert query(database, "PRAGMA user_version") == [(1,)]
    os.close(folder)
    wetgas("test", "add", site.config, *TEST)
    assert query(database, "PRAGMA user_version") == [(3,)]
    assert_exports_hold(site, kept)


def test_a_migration_that_fails_changes_nothing(site):
    copy_sample(site, 1, "learned")
    query(site.state / "wetgas.db", "CREATE TABLE test_inputs (in_the_way)")
    schema = query(site.state / "wetgas.db", "SELECT sql FROM sqlite_schema")
    wetgas("test", "add", site.config, *TEST, expect=1)
    assert query(site.state / "wetgas.db", "SELECT sql FROM sqlite_schema") == schema
