"""`recalc` gives each hour the settings of its own time. Expected flows come from `calc` on a config that says the same."""

import datetime as dt
import json
import math
import shutil

import pytest
from asyncua import ua
from harness import CONSTANT, QUICK, ROOT, audit, clock_at, meter, query, source, until, wetgas
from past import plant_past
from plant import Plant

GAS, LIQUID = "gas_mass [kg]", "liquid_mass [kg]"
DAY = ["--from", "2026-03-01", "--to", "2026-03-02"]
MIDNIGHT = dt.datetime(2026, 5, 2, tzinfo=dt.UTC)
AROUND_MIDNIGHT = ["--from", "2026-05-01", "--to", "2026-05-03"]
LEAN_GAS = "gas.composition = { methane = 98, nitrogen = 2 }"


def write(site, /, more="", **sections):
    site.write(source("opc.tcp://127.0.0.1:1") + meter("W0", more), **sections)


def recalc(site, *options, period=DAY):
    return wetgas("recalc", site.config, *period, "--reason", "routine", *options).stdout


def change(site, start, *settings):
    wetgas("change", "add", site.config, "--from", start, "--reason", "as found", *settings)


def amounts(site, column=GAS):
    return [float(hour[column]) for hour in site.records("--revised")]


async def recalculated_past(site, hours=4, more=""):
    """The made-up records have nominal quantities, so the first recalculation gives them true ones."""
    await plant_past(site, meters=1, hours=hours, more=more)
    recalc(site, "--keep-settings")
    return amounts(site)


async def as_if_always(site, tmp_path, more, hours=4):
    """The hours of a second site, whose config says so from the start."""
    other = type(site)(tmp_path / "other")
    other.folder.mkdir(exist_ok=True)
    other.cleanup = site.cleanup
    await plant_past(other, meters=1, hours=hours, more=more)
    recalc(other, "--keep-settings")
    return amounts(other)


async def test_a_routine_recalculation_leaves_a_plate_and_an_analysis_at_their_dates(site, tmp_path):
    before = await recalculated_past(site)
    both = await as_if_always(site, tmp_path, f'element.bore = "62 mm"\n{LEAN_GAS}')
    change(site, "2026-03-01 01:30", "element.bore=62 mm")
    change(site, "2026-03-01 03:00", "C1=98", "N2=2")
    write(site, f'element.bore = "62 mm"\n{LEAN_GAS}')

    output = recalc(site)
    assert "3 of 4 hours change" in output and "since they have dated changes: element.bore, gas.composition" in output
    after = amounts(site)
    assert after[0] == before[0] and after[3] == pytest.approx(both[3], rel=1e-9)
    plate_alone = after[2] / before[2]
    assert after[1] / before[1] == pytest.approx((1 + plate_alone) / 2, rel=1e-3) and abs(plate_alone - 1) > 0.01
    assert [len(hour["config"].split("|")) for hour in site.records("--revised")] == [1, 2, 1, 1]
    assert "Nothing changes" in recalc(site) and "Nothing changes" in recalc(site, "--keep-settings")


async def test_plain_recalc_names_and_records_what_it_backdates_and_cites_nothing_else(site):
    before = await recalculated_past(site)
    write(site, 'inputs.dp.range = [0, 100]\ndescription = "new"', site='atmospheric_pressure = "80 kPa"')
    assert "Nothing changes" in recalc(site, "--keep-settings")

    output = recalc(site, period=["--from", "2026-03-01 02:00", "--to", "2026-03-02"])
    assert "site.atmospheric_pressure = 80000 Pa" in output and "inputs were stored: inputs.dp.range" in output
    hours = site.records("--revised")
    assert [float(hour[GAS]) for hour in hours[:2]] == before[:2]
    fall = float(hours[1]["pressure [bar(a)]"]) - float(hours[2]["pressure [bar(a)]"])
    assert fall == pytest.approx(0.21325, abs=0.01)
    # The flow goes as the root of the density.
    assert float(hours[2][GAS]) / before[2] == pytest.approx(math.sqrt(1 - 0.21325 / 18), abs=1e-3)
    cited = {row["setting"]: row["value"] for row in site.records("--settings", hours[2]["config"])}
    assert (cited["inputs.dp.range"], cited["site.atmospheric_pressure"]) == ("[0, 200]", "80000 Pa")
    assert len(audit(site, "settings_backdated")) == 1 and "Nothing changes" in recalc(site, "--keep-settings")


async def test_an_as_found_error_is_corrected_backwards_and_can_be_withdrawn(site):
    before = await recalculated_past(site)
    gains = [f"inputs.{name}.gain={1 / 1.015}" for name in ["dp", "ppl"]]
    change(site, "2026-03-01 01:00", "--to", "2026-03-01 03:00", *gains)
    recalc(site, "--keep-settings")
    ratios = [after / was for after, was in zip(amounts(site), before, strict=True)]
    assert ratios == pytest.approx([1, 1.015**-0.5, 1.015**-0.5, 1], abs=5e-4)
    wetgas("change", "withdraw", site.config, "1", "--reason", "the wrong meter")
    recalc(site, "--keep-settings")
    assert amounts(site) == pytest.approx(before, rel=1e-12)


async def test_a_constant_that_is_entered_late_gives_a_failed_transmitters_time_its_gas(site):
    plant = await Plant.started(site)
    await plant.set("FT-101.T", 30.0, status=ua.StatusCodes.BadSensorFailure)
    gateway = await site.run(source(plant.url) + meter(), clock_at(MIDNIGHT - dt.timedelta(seconds=8)), site=QUICK)
    await until(lambda: gateway.api("meters/FT-101/records")["daily"])
    assert await gateway.stop() == 0 and amounts(site) == [0]

    expected = site.calc(temperature=20)["gas_mass_flow"]
    change(site, "2026-05-01", "--to", "2026-05-02", "inputs.temperature=20 degC")
    recalc(site, "--keep-settings", period=AROUND_MIDNIGHT)
    (hour,) = site.records("--revised")
    seconds = float(hour["flow_time [s]"])
    assert seconds > 1 and float(hour[GAS]) == pytest.approx(expected * seconds / 3600, rel=1e-5)
    assert "temperature_substituted" in hour["flags"] and float(hour["uncertain_time [s]"]) == pytest.approx(seconds)

    wetgas("change", "withdraw", site.config, 1, "--reason", "a guess")
    recalc(site, "--keep-settings", period=AROUND_MIDNIGHT)
    assert amounts(site)[0] == 0
    assert "give no value" in recalc(site, "--keep-settings", period=AROUND_MIDNIGHT)


async def test_another_instruments_export_replaces_measured_time_without_our_corrections(site):
    before = await recalculated_past(site)
    rows = [f"2026-03-01 {at // 60:02}:{at % 60:02},{30 + at % 2 / 1e4},19.2,17,30\n" for at in range(60, 151)]
    export = site.folder / "check-meter.csv"
    export.write_text("time,dp,ppl,pressure,temperature\n" + "".join(rows))
    rate = site.calc("W0", dp=30, ppl=19.2)["gas_mass_flow"]
    assert "Nothing changes" in recalc(site, "--keep-settings", "--file", export)

    recalc(site, "--keep-settings", "--file", export, "--replace")
    hours = site.records("--revised")
    assert amounts(site) == pytest.approx([before[0], rate, (rate + before[2]) / 2, before[3]], rel=5e-3)
    assert [float(hour["filled_time [s]"]) for hour in hours] == [0, 3600, 1800, 0]
    assert all(float(hour["flow_time [s]"]) == pytest.approx(3600) for hour in hours)
    assert "Nothing changes" in recalc(site, "--keep-settings", "--file", export, "--replace")

    change(site, "2026-03-01", "inputs.dp.gain=1.02", "inputs.ppl.gain=1.02")
    recalc(site, "--keep-settings")
    assert amounts(site)[1] == pytest.approx(rate, rel=1e-5)
    wetgas("change", "withdraw", site.config, "1", "--reason", "done")
    recalc(site, "--keep-settings", "--refill")
    assert amounts(site) == pytest.approx(before, rel=1e-9)


async def test_a_test_on_a_new_plate_calibrates_it_though_the_plate_is_entered_after_the_test(site):
    await plant_past(site, meters=1, hours=6, more='chain.liquid = "learned"')
    for start, end in [("00:00", "01:30"), ("03:00", "05:00")]:
        times = ["--start", f"2026-03-01 {start}", "--end", f"2026-03-01 {end}"]
        wetgas("test", "add", site.config, *times, "--gas-flow", "6400 kg/h", "--liquid-flow", "1500 kg/h")

    def statuses():
        return [test["status"] for test in json.loads(wetgas("test", "list", site.config, "--json").stdout)]

    assert statuses() == ["paired", "paired"]
    change(site, "2026-03-01 02:00", "element.bore=60.5 mm")
    assert statuses() == ["old_hardware", "paired"]
    recalc(site, "--keep-settings")
    ratios = [liquid / gas for liquid, gas in zip(amounts(site, LIQUID), amounts(site), strict=True)]
    assert [ratios[0], ratios[3]] == pytest.approx([1500 / 6400] * 2, rel=0.1)


def test_a_migration_keeps_what_an_earlier_recalculation_applied(site):
    shutil.copytree(ROOT / "tests/data/format-2", site.state)
    site.write(meter(more=f'{CONSTANT}\nchain.liquid = "learned"'))
    period = ["--from", "2026-03-01", "--to", "2026-04-01"]
    before = site.records("--revised", "--meter", "FT-101")
    assert "Nothing changes" in recalc(site, "--keep-settings", "--dry-run", period=period)
    assert query(site.state / "wetgas.db", "PRAGMA user_version") == [(2,)]
    assert "Nothing changes" in recalc(site, "--keep-settings", period=period)
    assert query(site.state / "wetgas.db", "PRAGMA user_version") == [(3,)]
    assert site.records("--revised", "--meter", "FT-101") == before
    assert "the plate was 60 mm" in wetgas("change", "list", site.config).stdout


@pytest.mark.parametrize("sample", ["format-2", "format-2-killed"])
async def test_the_first_start_on_format_2_pairs_its_tests_and_blames_no_earlier_release(site, sample):
    shutil.copytree(ROOT / "tests/data" / sample, site.state)
    database = site.state / "wetgas.db"
    query(database, "DELETE FROM test_inputs")
    gateway = await site.run(meter(more=f'{CONSTANT}\nchain.liquid = "learned"'), {"WETGAS_LOG": "wetgas=debug"})
    await until(lambda: query(database, "PRAGMA user_version") == [(3,)])
    assert not gateway.logged("earlier release")
    await until(lambda: query(database, "SELECT test FROM test_inputs") == query(database, "SELECT id FROM tests"))


async def test_a_minute_that_two_records_share_is_filled_once(site):
    alone = source((await Plant.started(site, meters=["A", "B"])).url, 'security = "none"\nfill_gaps = false') + meter(
        "B"
    )
    gateway = await site.run(alone + meter("A"), clock_at(MIDNIGHT + dt.timedelta(minutes=30, seconds=20)), site=QUICK)
    await until(lambda: gateway.meter("A").get("gas_mass_total"))
    site.write(alone, site=QUICK)
    await gateway.reload()
    await until(lambda: query(site.state / "wetgas.db", "SELECT * FROM records"))
    site.write(alone + meter("A"), site=QUICK)
    await gateway.reload()
    await gateway.cycles(3, "A")
    await gateway.stop()
    gateway = await site.run(environment=clock_at(MIDNIGHT + dt.timedelta(minutes=90)))
    await until(lambda: len(site.records("--meter", "A")) == 2)
    await gateway.stop()

    export = site.folder / "export.csv"
    rows = [f"{MIDNIGHT + dt.timedelta(minutes=minute):%FT%TZ},{50 + minute % 2},32,17,30" for minute in range(70)]
    export.write_text("\n".join(["time,dp,ppl,pressure,temperature", *rows]))
    options = ["--keep-settings", "--meter", "A", "--file", export]
    assert "Hours revised: 2" in recalc(site, *options, period=AROUND_MIDNIGHT)
    assert "Nothing changes" in recalc(site, *options, period=AROUND_MIDNIGHT)
