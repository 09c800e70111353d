"""Dated changes: entering them, and what check, calc, replay, the report and a running gateway make of them.

The expected values come from a config file that has the same settings written in it, or from arithmetic.
"""

import datetime as dt
import fcntl
import html
import json
import os
import re
import shutil
import subprocess
import threading
import time

import pytest
from harness import BINARY, CONSTANT, QUICK, audit, clock_at, meter, query, source, table, until, wetgas
from past import plant_past
from plant import Plant

PLATE = "element.bore=50 mm"
PLATE_IN_FILE = 'element.bore = "50 mm"'
STACK = 'inputs.dp = [{ unit = "kPa", range = [0, 20] }, { unit = "kPa", range = [0, 200] }]'
CHICAGO = 'timezone = "America/Chicago"\ncontract_hour = 9'


def add(site, *arguments, start="2026-03-01 06:00", expect=0):
    return wetgas("change", "add", site.config, "--from", start, "--reason", "why", *arguments, expect=expect)


def withdraw(site, number, expect=0):
    return wetgas("change", "withdraw", site.config, number, "--reason", "a slip", expect=expect)


def listed(site, *options):
    return json.loads(wetgas("change", "list", site.config, "--json", *options).stdout)


def file_of(site, text, name="changes.csv"):
    (site.folder / name).write_text(text)
    return site.folder / name


def import_(site, text, *options, expect=0):
    return wetgas("change", "import", site.config, file_of(site, text), "--reason", "lab", *options, expect=expect)


def soon(seconds):
    return (dt.datetime.now(dt.UTC) + dt.timedelta(seconds=seconds)).isoformat(timespec="seconds")


def gas_with(site, more="", **inputs):
    """The gas flow by another config, which has no database."""
    folder = site.folder / "reference"
    folder.mkdir(exist_ok=True)
    reference = type(site)(folder)
    reference.write(meter(more=more))
    return reference.calc(**inputs)["gas_mass_flow"]


def test_a_change_is_stored_once_audited_and_never_deleted(site):
    site.write(meter(), site=CHICAGO)
    assert listed(site) == []
    assert "change 1 added" in add(site, PLATE, "inputs.dp.gain=0.99", start="2026-03-14").stdout
    assert "change 1 was stored already" in add(site, "inputs.dp.gain=0.99", PLATE, start="2026-03-14T14:00Z").stdout
    add(site, "minimum_dp=1 kPa", "--to", "2026-03-02 00:00")
    add(site, "element.bore=55 mm", start="2999-01-01")
    assert [(it["from"], it["to"], it["status"]) for it in listed(site)] == [
        ("2026-03-01T06:00:00-06:00", "2026-03-02T00:00:00-06:00", "ended"),
        ("2026-03-14T09:00:00-05:00", None, "in force"),
        ("2999-01-01T09:00:00-06:00", None, "coming"),
    ]
    assert "is withdrawn" in withdraw(site, 1).stdout and "already" in withdraw(site, 1).stdout
    assert "no change 9" in withdraw(site, 9, expect=2).stderr
    assert listed(site)[1]["settings"] == {"element.bore": "50 mm", "inputs.dp.gain": "0.99"}
    assert listed(site)[1]["withdrawn"]["reason"] == "a slip"
    assert "withdrawn" in wetgas("change", "list", site.config).stdout
    (entry,) = audit(site, "change_withdrawn")
    assert entry["user"] and entry["subject"] == "change 1: a slip" and "element.bore = 50 mm" in entry["old"]
    assert len(audit(site, "change_added")) == 3
    assert "change 4 added" in add(site, PLATE, "inputs.dp.gain=0.99", start="2026-03-14").stdout


def test_a_wrong_change_names_its_cause_and_stores_nothing(site):
    site.write(meter() + meter("S", STACK))
    for arguments, cause in [
        (["element.bore=120 mm"], "bore"),
        (["element.bor=2 in"], "did you mean `bore`"),
        (["element.bor="], "`element.bor` is not set"),
        (["inputs.ppl="], "needs the input `ppl`"),
        (["element.bore=2", "in"], "needs quotes"),
        (["methane=50", "ethane=5"], "adds up"),
        (["methane=98.5"], "always whole"),
        (["inputs.dp.gain=98.5"], "50"),
        (["inputs.dp.range=[0, 100]"], "cannot be dated"),
        (["inputs.recovered_dp.gain=1.01"], "the config has none for `inputs.recovered_dp`"),
        (["inputs.gas_mass_fraction.gain=1.01"], "the config has none"),
        (["inputs.presure.gain=1.01"], "did you mean `pressure`"),
        (["inputs.dp.1.gain=1.01"], "write `inputs.dp.gain`"),
        (["gas.composition={ methane = {} }"], "needs a tag"),
        ([PLATE, "--to", "2026-02-01"], "later than"),
        ([PLATE, "--to", "soon"], "--to"),
    ]:
        assert cause in add(site, "--meter", "FT-101", *arguments, expect=2).stderr, arguments
    for key in ["inputs.dp.gain", "inputs.dp.3.gain"]:
        assert "`inputs.dp.1.gain`" in add(site, "--meter", "S", f"{key}=1.01", expect=2).stderr
    assert "--meter" in add(site, PLATE, expect=2).stderr
    assert listed(site) == []
    add(site, "--meter", "S", "inputs.dp.2.gain=1.01")
    assert listed(site, "--meter", "FT-101") == [] and len(listed(site, "--meter", "S")) == 1


def test_changes_must_fit_each_other_also_after_a_withdrawal(site):
    site.write(meter())
    add(site, "element.pipe_diameter=200 mm")
    add(site, "element.bore=120 mm", start="2026-04-01")
    assert "from 2026-04-01" in add(site, "element.pipe_diameter=90 mm", start="2026-03-15", expect=2).stderr
    assert "without change 1" in withdraw(site, 1, expect=2).stderr
    warning = add(site, PLATE, start="2026-03-20").stderr
    assert "change 2 overrides `element.bore` of change 3 from 2026-04-01" in warning
    assert [it["status"] for it in listed(site)] == ["in force", "superseded", "in force"]


def test_changes_that_no_longer_fit_the_file_fail_check_and_can_be_withdrawn(site):
    site.write(meter())
    add(site, "element.bore=70 mm", start="2998-01-01")
    add(site, "element.bore=72 mm", start="2999-01-01")
    assert re.search(r"Coming changes.*element.bore = 70 mm", wetgas("check", site.config).stdout, re.DOTALL)
    site.write(meter(more='element.pipe_diameter = "68 mm"\nelement.bore = "40 mm"'))
    assert "FT-101, from 2998-01-01" in wetgas("check", site.config, expect=2).stderr
    withdraw(site, 2)
    withdraw(site, 1)
    assert "Coming" not in wetgas("check", site.config).stdout


def test_calls_at_the_same_time_store_a_change_once(site):
    site.write(meter())
    add(site, "minimum_dp=1 kPa")
    command = [BINARY, "change", "add", site.config, "--from", "2026-03-02", "--reason", "why", PLATE]
    calls = [subprocess.Popen(command) for _ in range(4)]
    assert [call.wait(60) for call in calls] == [0] * 4
    assert len(listed(site)) == 2


LABORATORY = """Analyses, March
Meter;From;Sample;Methane (mol %);C2 mol %;Carbon Dioxide [mol%];H2S [ppm];N2 [mole %];Total;element.bore [in]
FT-101;14.03.2026;a1;88,5;8,25;3,05;2000;<0,01;100,0;
FT-102;15.03.2026 10:30;a2;;;;;;;1,875
FT-102;16.03.2026;a3;;;;;;;
"""


def test_a_laboratorys_file_is_imported_once_and_a_withdrawn_change_stays_so(site):
    site.write(meter() + meter("FT-102"), site=CHICAGO)
    assert "`Sample`" in import_(site, LABORATORY, expect=1).stderr
    assert "2 added, 0 stored" in import_(site, LABORATORY, "--ignore", "sample").stdout
    analysis, plate = listed(site)
    assert (analysis["from"], plate["from"]) == ("2026-03-14T09:00:00-05:00", "2026-03-15T10:30:00-05:00")
    assert plate["settings"] == {"element.bore": "1.875 in"}
    same = 'gas = { model = "gerg-2008", composition = { C1 = 88.5, C2 = 8.25, CO2 = 3.05, H2S = 0.2 } }'
    assert site.calc()["gas_mass_flow"] == pytest.approx(gas_with(site, same), rel=1e-9)
    withdraw(site, plate["id"])
    again = import_(site, LABORATORY, "--ignore", "sample")
    assert "0 added, 2 stored" in again.stdout and "withdrawn" in again.stderr
    assert [it["status"] for it in listed(site)] == ["in force", "withdrawn"]


def test_a_file_with_any_fault_stores_nothing(site):
    site.write(meter())
    bores = "meter,from,element.bore [mm]\nFT-101,2026-03-01,50\n"
    for text, cause in [
        (bores + "FT-101,2026-03-02,150\n", "line 3"),
        (bores + "FT-101,2026-03-01,55\n", "two values"),
        (bores + "FT-1O1,2026-03-02,55\n", "no meter `FT-1O1`"),
        (bores + "FT-101,,55\n", "`from` is empty"),
        ("from,C1 [wt %],C2 [wt %]\n2026-03-01,90,10\n", "mol %"),
        ("from,C1,C2,total\n2026-03-01,90,9,100\n", "add up to 99"),
        ("from,C1,methane\n2026-03-01,50,50\n", "two columns"),
        ("meter,from,chain.over_reading\nFT-101,soon,murdock\nFT-101,2026-03-01,chisholm\n", "line 2"),
        ("from,minimum_dp [Pa]\n" + "".join(f"{3000 + n // 9}-0{1 + n % 9}-01,5\n" for n in range(10_001)), "split"),
    ]:
        assert cause in import_(site, text, expect=1).stderr, cause
    assert listed(site) == []


def test_a_first_row_that_reads_like_a_description_is_a_change(site):
    site.write(meter())
    import_(site, "reason,from,inputs.dp.gain\nas found,2026-03-01,0.99\n,2026-03-02,1\n")
    assert [it["reason"] for it in listed(site)] == ["as found", "lab"]


def test_calc_and_check_use_what_is_in_force(site):
    site.write(meter())
    add(site, PLATE)
    add(site, "inputs.dp.gain=0.9", "inputs.pressure.offset=0.5 bar", "--to", "2026-03-05", start="2026-03-03")
    add(site, "inputs.temperature=40 degC", "--to", "2026-03-08", start="2026-03-07")

    def at(moment, *inputs):
        arguments = ["--at", moment, "--json", "dp=500mbar", "ppl=32", "pressure=17", *inputs]
        return json.loads(wetgas("calc", site.config, *arguments).stdout)

    before = at("2026-03-01 05:59", "temperature=30")
    assert before["gas_mass_flow"] == pytest.approx(gas_with(site)) and "differs_from_file" not in before
    corrected = gas_with(site, PLATE_IN_FILE, dp=45, pressure=17.5)
    assert at("2026-03-04", "temperature=30")["gas_mass_flow"] == pytest.approx(corrected)
    for given in [[], ["temperature=30"]]:
        failed = at("2026-03-07", *given)
        assert failed["gas_mass_flow"] == pytest.approx(gas_with(site, PLATE_IN_FILE, temperature=40))
        assert "temperature_substituted" in failed["flags"]
    assert site.calc()["differs_from_file"] == {"element.bore": {"in_force": "50 mm", "in_file": "60 mm"}}
    assert re.search(r"FT-101 +element.bore +50 mm +60 mm", wetgas("check", site.config).stdout)


def test_calc_uses_the_tests_that_had_ended_by_its_time(site):
    site.write(meter(more=CONSTANT + '\nchain.liquid = "well-test"'))
    for day, liquid in [(2, 100), (10, 120)]:
        times = ["--start", f"2026-03-{day:02} 00:00", "--end", f"2026-03-{day:02} 06:00"]
        wetgas("test", "add", site.config, *times, "--gas-flow", "1000 kg/h", "--liquid-flow", f"{liquid} kg/h")
    for moment, ratio in [("2026-03-05", 0.1), ("2026-03-11", 0.12)]:
        point = json.loads(wetgas("calc", site.config, "--json", "--at", moment).stdout)
        assert point["liquid_mass_flow"] / point["gas_mass_flow"] == pytest.approx(ratio)


def export(site, minutes, more="", heading=""):
    rows = "".join(f"2026-03-01 {minute // 60:02}:{minute % 60:02}:00,50,32,17,30{more}\n" for minute in minutes)
    return file_of(site, f"time,dp,ppl,pressure,temperature{heading}\n{rows}", "export.csv")


def test_the_offline_commands_work_with_a_database_that_cannot_be_read(site):
    site.write(meter(more=CONSTANT))
    site.state.mkdir()
    (site.state / "wetgas.db").touch()
    assert "dated changes" in wetgas("check", site.config).stderr
    assert "dated changes" in wetgas("calc", site.config).stderr
    site.write(meter())
    assert "dated changes" in wetgas("replay", site.config, export(site, [0, 1])).stderr


@pytest.mark.parametrize(
    "minutes, flow_minutes, old, new",
    [
        ([0, 10, 20, 30], None, 14, 16),
        ([0, 10, 20, 30], 7, 7 + 4, 3 + 7),
        ([0, 10, 20, 30], 3, 3 + 3, 3),
        # The change falls in a gap, which it does not shorten.
        ([0, 10, 28, 38], None, 10, 10),
    ],
)
def test_a_replay_takes_a_change_up_between_two_rows(site, minutes, flow_minutes, old, new):
    site.write(meter())
    rows = export(site, minutes, *([f",{flow_minutes}", ",flow_time [min]"] if flow_minutes else []))
    changes = file_of(site, "from,element.bore [mm]\n2026-03-01 00:14,50\n2026-04-01,55\n")
    result = wetgas("replay", site.config, rows, "--changes", changes, "--max-gap", "15min")
    expected = (old * gas_with(site) + new * gas_with(site, PLATE_IN_FILE)) / 60
    assert float(table(result.stdout)[-1]["gas_mass_total [kg]"]) == pytest.approx(expected)
    assert "line 2" in result.stderr and "line 3" not in result.stderr
    assert len(table(result.stdout)) == len(minutes) and not site.state.exists()


async def test_a_replay_takes_the_stored_changes_and_the_present_file_for_other_keys(site):
    await (await site.run(source("opc.tcp://127.0.0.1:1") + meter())).stop()
    add(site, PLATE, start="2026-03-01 00:02")
    add(site, "C1=95", "N2=5", start="2026-02-01")
    add(site, "element.bore=55 mm", start="2026-03-01 00:03")
    withdraw(site, 3)
    edited = 'inputs.liquid_density = "700 kg/m3"\ninputs.pressure = { unit = "bara" }\n'
    site.write(meter(more=edited))
    result = wetgas("replay", site.config, export(site, range(4)))
    edited += 'gas = { model = "gerg-2008", composition = { C1 = 95, N2 = 5 } }\n'
    expected = [gas_with(site, edited)] * 2 + [gas_with(site, edited + PLATE_IN_FILE)] * 2
    assert [float(row["gas_mass_flow [kg/h]"]) for row in table(result.stdout)] == pytest.approx(expected)
    assert re.findall(r"with change (\d)", result.stderr) == ["2", "1"]
    # With no change among its rows, it is calculated in parallel.
    later = table(wetgas("replay", site.config, export(site, range(10, 14))).stdout)
    assert [float(row["gas_mass_flow [kg/h]"]) for row in later] == pytest.approx(expected[-1:] * 4)


@pytest.mark.parametrize("is_stored", [False, True])
def test_in_a_replay_a_test_calibrates_its_own_plate_only(site, is_stored):
    steady = 'inputs.dp.frozen_after = "0 s"\ninputs.ppl.frozen_after = "0 s"'
    site.write(meter(more=f'chain.liquid = "learned"\n{steady}'))
    gas = [gas_with(site), gas_with(site, 'element.bore = "61 mm"')]
    tests = "start,end,gas_flow [kg/h],liquid_flow [kg/h]\n"
    tests += f"2026-03-01 00:00,2026-03-01 02:00,{gas[0]},{0.2 * gas[0]}\n"
    tests += f"2026-03-01 06:00,2026-03-01 08:00,{gas[1]},{0.2 * gas[1]}\n"
    changes = "from,element.bore [mm],minimum_dp [Pa]\n2026-03-01 03:00,,600\n2026-03-01 04:00,61,\n"
    options = ["--tests", file_of(site, tests, "tests.csv"), "--changes", file_of(site, changes)]
    if is_stored:
        wetgas("test", "import", site.config, options[1])
        import_(site, changes)
    result = wetgas("replay", site.config, export(site, range(0, 600, 10)), *([] if is_stored else options))
    hourly = table(result.stdout)[::6]
    untested = [hour for hour, row in enumerate(hourly) if "liquid_untested" in row["flags"]]
    assert untested == [0, 1, 4, 5, 6, 7]
    before, after = (float(row["liquid_mass_flow [kg/h]"]) for row in hourly[2:4])
    assert after == pytest.approx(before, rel=1e-4)
    assert re.findall(r"(old_hardware|paired)$", result.stderr, re.MULTILINE) == ["old_hardware", "paired"]


def test_a_replay_pairs_a_test_only_with_the_rows_of_the_plate_that_it_ended_on(site):
    steady = 'inputs.dp.frozen_after = "0 s"\ninputs.ppl.frozen_after = "0 s"'
    site.write(meter(more=f'chain.liquid = "learned"\n{steady}'))
    gas = gas_with(site, 'element.bore = "61 mm"')
    tests = f"start,end,gas_flow [kg/h],liquid_flow [kg/h]\n2026-03-01 00:00,2026-03-01 04:00,{gas},{0.2 * gas}\n"
    changes = file_of(site, "from,element.bore [mm]\n2026-03-01 01:00,61\n")
    options = ["--tests", file_of(site, tests, "tests.csv"), "--changes", changes]
    rows = export(site, range(0, 300, 10))
    usual = table(wetgas("replay", site.config, rows, *options).stdout)[-1]
    rows.write_text(re.sub(r"( 00:\d0:00),50,32", r"\1,20,14", rows.read_text()))
    other = table(wetgas("replay", site.config, rows, *options).stdout)[-1]
    assert float(other["gas_mass_total [kg]"]) < 0.95 * float(usual["gas_mass_total [kg]"])
    assert other["liquid_mass_flow [kg/h]"] == usual["liquid_mass_flow [kg/h]"]


def report_of(site, start, end):
    wetgas("report", site.config, "--from", start, "--to", end, "-o", site.folder / "report.html")
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", (site.folder / "report.html").read_text())).split())


async def test_the_report_lists_the_changes_and_the_hours_of_each_config(site):
    await plant_past(site, meters=1, hours=5)
    add(site, "element.bore=45 mm", start="2026-01-01")
    add(site, "element.bore=60 mm", start="2026-02-01")
    add(site, PLATE, "--to", "2026-03-01 03:00", start="2026-03-01 01:30")
    add(site, "element.bore=55 mm", start="2026-03-01 04:00")
    add(site, "element.bore=65 mm", start="2026-04-01")
    wetgas("recalc", site.config, "--from", "2026-03-01", "--to", "2026-03-02", "--keep-settings", "--reason", "plates")
    page = report_of(site, "2026-03-01", "2026-03-02")
    assert "3 2026-03-01 01:30 2026-03-01 03:00 element.bore = 50 mm" in page
    assert "45 mm" not in page and "65 mm" not in page and "element.bore 55 mm 60 mm" in page
    short = page.replace("2026-03-01 ", "")
    assert ": 00:00 to 01:00 and part of 01:00 to 02:00 and 03:00 to 04:00, as revised" in short
    assert ": part of 01:00 to 02:00 and 02:00 to 03:00, as revised Setting Value element.bore 50 mm" in short


async def test_a_late_change_names_the_recalc_that_applies_it(site):
    site.write(meter(more=CONSTANT), site=QUICK)
    for minute in [58, 62]:
        moment = dt.datetime(2026, 3, 1, tzinfo=dt.UTC) + dt.timedelta(minutes=minute)
        gateway = await site.run(environment=clock_at(moment))
        await gateway.cycles(5)
        await gateway.stop()
    advice = add(site, PLATE, "--to", "2026-03-01 00:59", start="2026-03-01 00:30").stderr
    wetgas(*re.search(r"wetgas (recalc .*)", advice)[1].split())
    original, revised = (site.records(*more)[0]["gas_mass [kg]"] for more in [[], ["--revised"]])
    assert float(revised) / float(original) == pytest.approx(gas_with(site, PLATE_IN_FILE) / gas_with(site), rel=1e-3)
    assert "recalc" not in add(site, PLATE, start="2999-01-01").stderr


async def test_a_change_that_alters_a_test_is_advised_from_the_hours_that_lead_up_to_it(site):
    site.write(meter(more=CONSTANT + '\nchain.liquid = "learned"'), site=QUICK)
    for hour in [0, 9]:
        gateway = await site.run(environment=clock_at(dt.datetime(2026, 3, 1, hour, 30, tzinfo=dt.UTC)))
        await gateway.cycles(3)
        await gateway.stop()
    for start, end in [("02:00", "03:00"), ("06:00", "07:00")]:
        times = ["--start", f"2026-03-01 {start}", "--end", f"2026-03-01 {end}"]
        wetgas("test", "add", site.config, *times, "--gas-flow", "7000 kg/h", "--liquid-flow", "2400 kg/h")
    for start, end, advised in [("04:00", "05:00", "04:00"), ("05:00", "08:00", "02:00"), ("01:00", "02:30", "00:00")]:
        period = ["--to", f"2026-03-01 {end}"]
        advice = add(site, "inputs.liquid_density=790 kg/m3", *period, start=f"2026-03-01 {start}").stderr
        assert f"--from 2026-03-01T{advised}" in advice


async def flows_at(gateway, expected, name="FT-101", within=10):
    await until(lambda: gateway.meter(name).get("gas_mass_flow") == pytest.approx(expected), within)


async def test_a_running_gateway_takes_changes_up_and_keeps_them(site):
    old, new, corrected = gas_with(site), gas_with(site, PLATE_IN_FILE), gas_with(site, PLATE_IN_FILE, dp=45)
    plant = await Plant.started(site, meters=["FT-101", "FT-201"])
    gateway = await site.run(source(plant.url) + meter(), site=QUICK)
    await flows_at(gateway, old, within=30)
    await site.command("change", "add", site.config, "--from", "2026-03-01", "--reason", "late", PLATE)
    await flows_at(gateway, new)
    checked = (await site.command("check", site.config, "--connect")).stdout
    assert float(re.search(r"Flows from.*\n.*\nFT-101 +(\S+)", checked)[1]) == pytest.approx(new, rel=1e-4)

    start = soon(6)
    await site.command("change", "add", site.config, "--from", start, "--reason", "ahead", "inputs.dp.gain=0.9")
    await flows_at(gateway, corrected, within=20)
    entry = await until(lambda: audit(site, "change_in_force")[1:])
    late_by = dt.datetime.fromisoformat(entry[0]["time"]) - dt.datetime.fromisoformat(start)
    assert 0 <= late_by.total_seconds() <= 2 and time.time() >= dt.datetime.fromisoformat(start).timestamp()

    await gateway.stop()
    site.write(source(plant.url) + meter("FT-201", 'formerly = "FT-101"'), site=QUICK)
    assert len(listed(site, "--meter", "FT-201")) == 2
    gateway = await site.run()
    await flows_at(gateway, corrected, "FT-201", within=30)
    await site.command("change", "withdraw", site.config, 2, "--reason", "a slip")
    await flows_at(gateway, new, "FT-201")


async def test_a_reload_keeps_the_changes_unless_it_edits_their_keys_and_must_fit_them(site):
    site.write(meter(more=CONSTANT), site=QUICK)
    add(site, "element.bore=70 mm")
    gateway = await site.run()
    dated = gas_with(site, 'element.bore = "70 mm"')
    await flows_at(gateway, dated)

    site.write(meter(more=CONSTANT + '\ndescription = "north pad"'), site=QUICK)
    await gateway.reload()
    assert [it["gas_mass_flow"] for it in await gateway.cycles(5)] == pytest.approx([dated] * 5)
    assert listed(site)[0]["status"] == "in force"

    site.write(meter(more=CONSTANT + '\nelement.pipe_diameter = "68 mm"'), site=QUICK)
    await gateway.reload()
    await until(lambda: gateway.logged("the new config is refused"))
    assert [it["gas_mass_flow"] for it in await gateway.cycles(3)] == pytest.approx([dated] * 3)

    site.write(meter(more=CONSTANT + '\nelement.pipe_diameter = "200 mm"'), site=QUICK)
    assert "last took up" in add(site, "element.bore=120 mm", start="2999-01-01", expect=2).stderr

    site.write(meter(more=f"{CONSTANT}\n{PLATE_IN_FILE}"), site=QUICK)
    await gateway.reload()
    await flows_at(gateway, gas_with(site, PLATE_IN_FILE))
    await until(lambda: query(site.state / "wetgas.db", "SELECT count(*) FROM versions") == [(3,)])
    assert listed(site)[0]["status"] == "superseded"
    assert "an edit of the config file overrides" in add(site, "element.bore=55 mm", start="2026-03-02").stderr


def test_a_value_can_be_corrected_back(site):
    site.write(meter(more=CONSTANT))
    for bore in [62, 63, 62, 62]:
        add(site, f"element.bore={bore} mm")
    assert [change["status"] for change in listed(site)] == ["superseded", "superseded", "in force"]


async def test_an_edit_that_ends_a_change_is_warned_of_and_a_new_spelling_is_none(site):
    gateway = await site.run(meter(more=CONSTANT), site=QUICK)
    await until(lambda: gateway.metric("wetgas_storage_commits_total"))
    add(site, PLATE)
    await gateway.stop()
    site.write(meter(more=f'{CONSTANT}\nelement.bore = "6 cm"'), site=QUICK)
    assert "takes the place of" not in wetgas("check", site.config).stderr and listed(site)[0]["status"] == "in force"
    site.write(meter(more=f'{CONSTANT}\nelement.bore = "6.1 cm"'), site=QUICK)
    warning = "`element.bore` takes the place of change 1"
    assert warning in wetgas("check", site.config).stderr
    gateway = await site.run()
    await until(lambda: gateway.logged(warning))


async def test_a_restore_keeps_later_changes_and_edits_or_says_that_they_are_lost(site):
    database, backup = site.state / "wetgas.db", site.folder / "old.db"

    def timeline():
        versions = "SELECT meter, since, settings FROM versions JOIN configs ON configs.id = config WHERE meter = 1"
        return [query(database, sql) for sql in [versions, "SELECT * FROM changes", "SELECT * FROM withdrawals"]]

    async def run(body):
        gateway = await site.run(body, site=QUICK)
        await until(lambda: gateway.metric("wetgas_storage_commits_total"))
        await gateway.stop()

    await run(meter(more=CONSTANT))
    add(site, "element.bore=55 mm")
    wetgas("backup", site.config, backup)
    withdraw(site, 1)
    add(site, "minimum_dp=1 kPa")
    renamed = meter("OLD", f'{CONSTANT}\n{PLATE_IN_FILE}\nformerly = "FT-101"')
    await run(renamed)
    await run(meter("OLD", f"{CONSTANT}\n{PLATE_IN_FILE}") + meter(more=CONSTANT))
    before = timeline()
    assert [len(rows) for rows in before] == [2, 2, 1]
    add(site, "--meter", "FT-101", "element.bore=40 mm")
    for is_first in [True, False]:
        told = wetgas("restore", site.config, backup).stderr
        assert "1 dated change(s), 1 withdrawal(s) and 1 version(s)" in told and "after a loss" not in told
        assert timeline() == before and len(audit(site, "settings_carried_over")) == 3
        assert ("are lost: FT-101" in told) == is_first

    # Going back to the backup's file is an edit too.
    await run(meter("OLD", CONSTANT))
    assert len(timeline()[0]) == 3

    for path in site.state.glob("wetgas.db-*"):
        path.unlink()
    database.write_bytes(b"damaged" * 1000)
    assert "since the backup's time are lost" in wetgas("restore", site.config, backup).stderr
    for path in [database, *site.state.glob("wetgas.db-*")]:
        path.unlink()
    await run(meter("OLD", CONSTANT))
    assert "began after a loss" in wetgas("restore", site.config, backup).stderr


def add_test(site, day):
    times = ["--start", f"2026-03-{day:02} 00:00", "--end", f"2026-03-{day:02} 06:00"]
    wetgas("test", "add", site.config, *times, "--gas-flow", "1000 kg/h", "--liquid-flow", f"{100 + day} kg/h")


async def committed(gateway):
    commits = gateway.metric("wetgas_storage_commits_total") or 0
    await until(lambda: (gateway.metric("wetgas_storage_commits_total") or 0) > commits + 1)


@pytest.mark.parametrize("harm", ["backup copied over", "rubbish copied over", "restored"])
async def test_later_changes_tests_and_edits_outlast_the_database(site, harm):
    database, backup = site.state / "wetgas.db", site.folder / "old.db"

    def entries():
        tables = ["versions", "changes", "withdrawals", "tests", "test_decisions"]
        return [query(database, f"SELECT * FROM {name}") for name in tables]

    more = CONSTANT + '\nchain.liquid = "well-test"'
    gateway = await site.run(meter(more=more), site=QUICK)
    add(site, "element.bore=55 mm")
    add_test(site, 2)
    wetgas("test", "reject", site.config, 1, "--reason", "a leak")
    wetgas("backup", site.config, backup)
    withdraw(site, 1)
    add(site, PLATE)
    add_test(site, 3)
    wetgas("test", "confirm", site.config, 1, "--reason", "no leak")
    site.write(meter(more=more + '\nminimum_dp = "1 kPa"'), site=QUICK)
    await gateway.reload()
    await committed(gateway)
    before, flow = entries(), (await gateway.cycles(2))[-1]["gas_mass_flow"]
    assert [len(rows) for rows in before] == [2, 2, 1, 2, 2]

    carried = "1 separator test(s), 1 decision(s) on a test, 1 dated change(s), 1 withdrawal(s) and 1 version(s)"
    if harm == "restored":
        await gateway.stop()
        assert carried in wetgas("restore", site.config, backup).stderr
    else:
        if harm == "backup copied over":
            shutil.copyfile(backup, database)
        else:
            database.write_bytes(b"rubbish" * 1000)
            carried = (
                "2 separator test(s), 2 decision(s) on a test, 2 dated change(s), 1 withdrawal(s) and 2 version(s)"
            )
        await until(lambda: gateway.logged("the totals and the open records go into"))
        await committed(gateway)
        await gateway.stop()
        assert gateway.logged(carried) and carried in audit(site, "database_rescued")[-1]["subject"]
    assert entries() == before
    await flows_at(await site.run(), flow)


async def test_a_loss_of_changes_that_were_too_many_to_keep_is_logged_and_audited(site):
    database = site.state / "wetgas.db"
    gateway = await site.run(meter(more=CONSTANT), site=QUICK)
    await committed(gateway)
    wetgas("backup", site.config, site.folder / "old.db")
    query(database, "INSERT INTO changes VALUES (1, 1, 0, 1, '[]', 0, hex(zeroblob(8500000)), 0, '')")
    await committed(gateway)
    shutil.copyfile(site.folder / "old.db", database)
    await until(lambda: gateway.logged("too many to keep"))
    await committed(gateway)
    await gateway.stop()
    assert "Enter them again" in audit(site, "database_rescued")[-1]["subject"]


def test_an_offset_or_a_constant_needs_its_own_unit(site):
    site.write(meter())
    for setting in [
        "inputs.dp.offset=0.4",
        "inputs.dp={ offset = 1 }",
        "inputs.temperature=31",
        "inputs.ppl.substitute=3",
    ]:
        assert "needs a unit" in add(site, setting, expect=2).stderr
    assert "needs a unit" in import_(site, "from,inputs.dp.offset\n2026-03-01,0.4\n", expect=1).stderr
    import_(site, "from,inputs.dp.offset [kPa]\n2026-03-01,0.4\n")
    site.write(meter(more='inputs.dp.unit = "mbar"'))
    point = json.loads(
        wetgas("calc", site.config, "--json", "dp=50kPa", "ppl=32", "pressure=17", "temperature=30").stdout
    )
    assert point["gas_mass_flow"] == pytest.approx(gas_with(site, dp=50.4))


async def test_a_new_unit_is_warned_of_where_a_change_depends_on_it(site):
    def ratio_in(unit):
        return f'inputs.water_liquid_ratio = {{ node = "nsu=urn:plant;s=WLR", unit = "{unit}" }}\n'

    plant = await Plant.started(site)
    gateway = await site.run(source(plant.url) + meter(more=ratio_in("%")), site=QUICK)
    add(site, "inputs.dp.gain=0.99", "inputs.dp.offset=0.4 kPa", "inputs.pressure.gain=0.98")
    add(site, "inputs.water_liquid_ratio=0.5", start="2999-01-01")
    await gateway.stop()
    assert "new unit" not in wetgas("check", site.config).stderr
    edits = ratio_in("kg/kg") + 'inputs.dp.unit = "mbar"\ninputs.pressure.unit = "bara"'
    site.write(source(plant.url) + meter(more=edits), site=QUICK)
    warned = re.findall(r"`(\S+)` of change \d applies in the new unit", wetgas("check", site.config).stderr)
    assert warned == ["inputs.pressure.gain=0.98", "inputs.water_liquid_ratio=0.5"]
    gateway = await site.run()
    await until(lambda: gateway.logged("applies in the new unit"))


def test_a_test_waits_for_a_new_gateways_database(site):
    site.write(meter(more=CONSTANT))
    site.state.mkdir(exist_ok=True)
    folder = os.open(site.state, os.O_RDONLY)
    fcntl.flock(folder, fcntl.LOCK_EX)
    threading.Timer(1, os.close, [folder]).start()
    add_test(site, 2)
