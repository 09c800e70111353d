"""Entering separator tests, and a running gateway's use of them."""

import datetime as dt
import json

import openpyxl
import pytest
from asyncua import ua
from harness import CONSTANT, QUICK, audit, clock_at, meter, query, source, table, until, wetgas
from plant import Plant

LEARNED = 'chain.liquid = "learned"\n'
POINT = {"dp": "50 kPa", "ppl": "32 kPa", "pressure": "17 barg", "temperature": "30 degC"}
DAY = ["--start", "2026-03-14 06:00", "--end", "2026-03-14 18:00"]
RATES = ["--gas-flow", "7000 kg/h", "--liquid-flow", "900 kg/h"]
CLEAN = """start,end,gas_flow [kg/h],condensate_flow [kg/h],water_flow [kg/h],liquid_uncertainty [%]
2026-01-14T06:00,2026-01-14T18:00,7000.5,600,300,8
2026-02-03T06:00,2026-02-03T18:00,6900,650.25,310,
"""


def listed(site):
    return json.loads(wetgas("test", "list", site.config, "--json").stdout)


def add(site, *arguments, expect=0):
    return wetgas("test", "add", site.config, *arguments, expect=expect)


def imported(site, content, *options, expect=0):
    path = site.folder / "tests.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return wetgas("test", "import", site.config, path, *options, expect=expect)


def ratio(reading):
    return (reading["liquid_mass_flow"] or 0) / (reading["gas_mass_flow"] or 1)


def test_a_test_is_kept_audited_used_and_rejected(site):
    site.write(meter(more=LEARNED + CONSTANT), site='timezone = "Europe/Oslo"')
    assert "liquid_untested" in site.calc(**POINT)["flags"]
    assert "no stored inputs" in add(site, *DAY, *RATES).stderr
    assert "stored already" in add(site, *DAY, "--gas-flow", "7 t/h", "--liquid-flow", "0.9 t/h").stdout
    (test,) = listed(site)
    assert (test["id"], test["status"], test["start"]) == (1, "plain", "2026-03-14T06:00:00+01:00")
    assert ratio(site.calc(**POINT)) == pytest.approx(900 / 7000)

    assert "overlaps that of test 1" in add(site, *DAY, *RATES[:3], "950 kg/h", expect=2).stderr
    wetgas("test", "reject", site.config, 1, "--reason", "=tank was not gauged")
    assert "liquid_untested" in site.calc(**POINT)["flags"]
    assert "stored already" in add(site, *DAY, *RATES).stdout
    add(site, *DAY, *RATES[:3], "950 kg/h")
    assert [test["status"] for test in listed(site)] == ["rejected", "plain"]
    assert "overlaps" in wetgas("test", "confirm", site.config, 1, "--reason", "after all", expect=2).stderr
    assert "no test 9" in wetgas("test", "reject", site.config, 9, "--reason", "none", expect=2).stderr
    assert "liquid 950 kg/h" in audit(site, "test_added")[1]["new"]
    assert audit(site, "test_rejected")[0]["new"] == "'=tank was not gauged"


@pytest.mark.parametrize(
    "arguments, cause",
    [
        (["--start", "2099-01-01", "--end", "2099-01-02", *RATES], "in the future"),
        (["--start", "2026-03-14", "--end", "2026-03-14", *RATES], "not after its start"),
        (["--start", "2025-03-14", "--end", "2026-03-14", *RATES], "longer than 31 days"),
        (["--start", "03/04/2026", "--end", "2026-04-04", *RATES], "day first or month first"),
        ([*DAY, "--gas-flow", "0 kg/h", *RATES[2:]], "above zero"),
        ([*DAY, *RATES[:3], "-1 kg/h"], "zero or more"),
        ([*DAY, *RATES[:3], "900"], "needs a unit"),
        ([*DAY, "--gas-flow", "400 m3/h", *RATES[2:]], "standard volume"),
        ([*DAY, *RATES[:2], "--water-flow", "5 kg/h"], "both `condensate_flow` and `water_flow`"),
        ([*DAY, *RATES, "--gas-uncertainty", "0.5"], "write it with %"),
    ],
)
def test_a_wrong_test_is_refused_and_nothing_is_stored(site, arguments, cause):
    site.write(meter(more=LEARNED))
    assert cause in add(site, *arguments, expect=2).stderr and listed(site) == []


def test_volumes_become_masses_and_give_the_water_cut(site):
    fluids = 'inputs.water_density = "1030 kg/m3"\ninputs.standard_density = "0.8 kg/m3"\n'
    site.write(meter(more=fluids + 'chain.liquid = { model = "learned", shrinkage = 0.8 }\n' + CONSTANT))
    add(site, *DAY, "--gas-flow", "240000 Sm3/d", "--condensate-flow", "24 m3/d", "--water-flow", "500 l/h")
    # 1 m3/h in the tank was 1.25 m3/h at the meter, where it has 800 kg/m3.
    (test,), reading = listed(site), site.calc(**POINT)
    assert [test["gas_flow"], test["liquid_flow"]] == pytest.approx([8000, 1000 + 515])
    parts = [reading[f"{part}_mass_flow"] / reading["gas_mass_flow"] for part in ("condensate", "water")]
    assert parts == pytest.approx([1000 / 8000, 515 / 8000])


@pytest.mark.parametrize(
    "settings, liquids, warns",
    [
        (LEARNED, ["--condensate-flow", "24 m3/d", "--water-flow", "5 kg/h"], True),
        (LEARNED, ["--liquid-flow", "24 m3/d"], True),
        (LEARNED, ["--condensate-flow", "800 kg/h", "--water-flow", "1 m3/d"], False),
        (LEARNED + "inputs.water_liquid_ratio = 1\n", ["--liquid-flow", "24 m3/d"], False),
        ('chain.liquid = { model = "learned", shrinkage = 1 }\n', ["--liquid-flow", "24 m3/d"], False),
    ],
)
def test_a_volume_of_condensate_without_a_shrinkage_gets_a_warning(site, settings, liquids, warns):
    site.write(meter(more=settings + CONSTANT))
    assert ("no `shrinkage`" in add(site, *DAY, *RATES[:2], *liquids).stderr) == warns


def test_each_entry_names_the_test_in_doubt_and_the_command(site):
    site.write(meter(more=LEARNED + CONSTANT))

    def enter(day, liquid):
        times = ["--start", f"2026-03-{day} 06:00", "--end", f"2026-03-{day} 18:00"]
        return add(site, *times, *RATES[:3], f"{liquid} kg/h").stderr

    assert "suspect" not in enter(14, 900)
    # The last is entered late, and the suspect one is still the meter's latest.
    for warnings in [enter(20, 9000), enter(17, 910)]:
        assert "test 2 of FT-101: it is suspect: its liquid" in warnings and "test reject CONFIG 2 " in warnings
    wetgas("test", "reject", site.config, 2, "--reason", "slipped")
    assert "suspect" not in enter(23, 890)


def test_a_file_as_people_save_it_imports_alike_and_only_once(site):
    site.write(meter(more=LEARNED))
    assert imported(site, CLEAN).stdout == "2 added, 0 stored already\n"
    assert [test["liquid_uncertainty"] for test in listed(site)] == [8, 6]
    european = (
        "Well tests\r\nWell;Start;End;Gas flow;Condensate flow;Water flow;Liquid uncertainty;Remark\r\n"
        ";;;t/h;kg/h;kg/h;;\r\n"
        "A-7;03.02.2026 06:00;03.02.2026 18:00;6,9;650,25;310;;på tank\r\n;;;;;;;\r\n"
        "A-7;14.01.2026 06:00;14.01.2026 18:00;7,0005;600;300;8 %;\r\n"
    )
    book = openpyxl.Workbook()
    book.active.append(CLEAN.splitlines()[0].replace(" [%]", "").split(","))
    book.active.append([dt.datetime(2026, 1, 14, 6), dt.datetime(2026, 1, 14, 18), 7000.5, 600, 300, 0.08])
    book.active.append([dt.datetime(2026, 2, 3, 6), dt.datetime(2026, 2, 3, 18), 6900, 650.25, 310])
    book.save(site.folder / "tests.xlsx")
    american = CLEAN.replace("2026-01-14T", "1/14/2026 ").replace("2026-02-03T", "2/3/2026 ")
    shifted = CLEAN.replace("start,", "start [UTC+02:00],").replace("T06", "T08")
    saved = [CLEAN.encode("utf-16"), european.encode("cp1252"), (site.folder / "tests.xlsx").read_bytes()]
    for content in [*saved, american, shifted]:
        assert imported(site, content).stdout == "0 added, 2 stored already\n"


@pytest.mark.parametrize(
    "row, cause",
    [
        ("2026-03-01,2026-03-02,n/a,1,1,", "line 4: `gas_flow`: `n/a` is not a number"),
        ("2026-03-01,2026-03-02,7000,1,,", "line 4: give `liquid_flow`, or both"),
        ("2026-02-03,2026-02-04,7000,1,1,", "line 4: its time overlaps that of line 3"),
        ("2026-03-01,2099-03-02,7000,1,1,", "line 4: it is longer"),
        ("2026-03-01,2026-03-02,7,000,1,1,6", "line 4 has more cells"),
    ],
)
def test_one_wrong_row_stops_the_whole_import(site, row, cause):
    site.write(meter(more=LEARNED))
    assert cause in imported(site, CLEAN + row, expect=1).stderr and listed(site) == []


def test_a_first_row_is_kept_whatever_its_meter_is_called(site):
    site.write(meter("Low Pad", LEARNED))
    header, *rows = CLEAN.splitlines()
    content = "\n".join([f"meter,{header}", *(f"Low Pad,{row}" for row in rows)])
    assert imported(site, content).stdout == "2 added, 0 stored already\n"


def test_a_file_of_tests_is_read_by_the_rules_of_an_export(site):
    site.write(meter(more=LEARNED), site='timezone = "America/Chicago"')
    header = "start [CST];end;gas_flow [t/h];liquid_flow [t/h]\n"
    rows = "14/01/26 06:00;14/01/26 19:00 CET;7,5;0.9\n03/02/26 06:00;03/02/26 18:00;7,125;1.250\n"
    assert "is not at" in imported(site, header + rows.replace("/02/", "/06/"), expect=1).stderr
    assert "is not a date" in imported(site, header + rows.replace("03/02/", "02/13/"), expect=1).stderr
    imported(site, header + rows)
    first, second = listed(site)
    assert (first["end"], second["start"]) == ("2026-01-14T12:00:00-06:00", "2026-02-03T06:00:00-06:00")
    assert [second["gas_flow"], second["liquid_flow"]] == pytest.approx([7125, 1250])


def test_each_row_goes_to_its_meter(site):
    site.write(meter("A", LEARNED) + meter("B", LEARNED))
    assert "choose one with --meter" in imported(site, CLEAN, expect=1).stderr
    named = "".join(f"{name},{line}\n" for name, line in zip(["meter", "B", "C"], CLEAN.splitlines(), strict=True))
    assert "no meter `C`" in imported(site, named, expect=1).stderr
    imported(site, named, "--meter", "B")
    assert [test["meter"] for test in listed(site)] == ["B"]


async def test_late_tests_and_restarts_equal_the_replay(site):
    plant = await Plant.started(site)
    site.write(source(plant.url) + meter(more=LEARNED), site=QUICK)
    states = [(50.0, 33.0, 60.0), (40.0, 27.2, 57.0), (44.0, 29.4, 58.0)]
    inputs, tests = "time,dp,ppl,pressure,temperature\n", "start,end,gas_flow [kg/h],liquid_flow [kg/h]\n"
    for month, (dp, ppl, pressure) in enumerate(states, 1):
        for tag, value in [("DP", dp), ("PPL", ppl), ("P", pressure)]:
            await plant.set(f"FT-101.{tag}", value)
        gateway = await site.run(environment=clock_at(dt.datetime(2026, month, 9, 12, tzinfo=dt.UTC)))
        await gateway.becomes("uncertain", flag="liquid_untested")
        first, *_, last = await gateway.cycles(6)
        inputs += f"{first['time']},{dp},{ppl},{pressure},30\n"
        if month < 3:
            gas = first["apparent_gas_mass_flow"] / (1.03 + 0.04 * month)
            tests += f"{first['time']},{last['time']},{gas},{gas * (0.1 + 0.13 * month)}\n"
            assert await gateway.stop() == 0

    assert "warning" not in imported(site, tests).stderr
    live = await gateway.becomes("good", within=10)
    assert [test["status"] for test in live["learning"]["tests"]] == ["paired", "paired"]
    inputs += f"{live['time']},{dp},{ppl},{pressure},30\n"
    (site.folder / "inputs.csv").write_text(inputs)
    files = [site.folder / "inputs.csv", "--tests", site.folder / "tests.csv", "--max-gap", "1 min"]
    replay = await site.command("replay", site.config, *files)
    assert await gateway.stop() == 0
    # A test keeps its pairing when the inputs have aged away.
    query(site.state / "wetgas.db", "DELETE FROM inputs")
    restarted = await site.run(environment=clock_at(dt.datetime.fromisoformat(live["time"])))
    again = await restarted.becomes("good")
    for name, column in [("gas_mass_flow", "[kg/h]"), ("liquid_mass_flow", "[kg/h]"), ("liquid_uncertainty", "[%]")]:
        replayed = float(table(replay.stdout)[-1][f"{name} {column}"])
        assert live[name] == pytest.approx(replayed, rel=1e-6) and again[name] == pytest.approx(replayed, rel=1e-4)


async def test_a_test_that_has_just_ended_is_paired_and_a_new_plate_starts_afresh(site):
    gateway = await site.run(meter(more=LEARNED + CONSTANT), site=QUICK, more='[history]\ninterval = "200 ms"')
    first, *_, last = await gateway.cycles(6)
    gas = first["apparent_gas_mass_flow"] / 1.03
    rates = [
        "--gas-flow",
        f"{gas} kg/h",
        "--condensate-flow",
        f"{0.09 * gas} kg/h",
        "--water-flow",
        f"{0.03 * gas} kg/h",
    ]
    result = await site.command("test", "add", site.config, "--start", first["time"], "--end", last["time"], *rates)
    assert result.stdout == "test 1 added: it calibrates the third tap\n" and result.stderr == ""
    reading = await gateway.becomes("good", within=10)
    assert ratio(reading) == pytest.approx(0.12, rel=0.01)
    assert reading["water_mass_flow"] == pytest.approx(reading["liquid_mass_flow"] / 4)
    assert gateway.metric("wetgas_meter_test_gas_difference_ratio") == pytest.approx(0, abs=0.02)

    # On the date that it names, the uncertainty is at its limit.
    due = dt.datetime.fromtimestamp(gateway.metric("wetgas_meter_next_test_due_timestamp_seconds"), dt.UTC)
    later = json.loads(wetgas("calc", site.config, "--json", env=clock_at(due + dt.timedelta(days=1))).stdout)
    assert later["uncertainty"] == pytest.approx(5, abs=0.05) and "well_test_due" in later["flags"]

    historian = await site.historian(gateway)
    water = await until(lambda: gateway.meter()["water_mass_total"])
    for name, least in [("WaterMassTotal", water), ("WaterMassFlow", 0.029 * gas)]:
        (sample,) = await historian.output(name).read_raw_history(None, dt.datetime.now(dt.UTC), 1, False)
        assert sample.Value.Value >= least

    site.write(meter(more=LEARNED + CONSTANT + '\nelement.bore = "58 mm"'), site=QUICK)
    await gateway.reload()
    await gateway.becomes("uncertain", flag="liquid_untested")
    (entry,) = await until(lambda: audit(site, "learning_restarted"))
    assert "60.00 mm" in entry["old"] and "58.00 mm" in entry["new"] and listed(site)[0]["status"] == "old_hardware"
    assert await gateway.stop() == 0
    assert (await site.run()).meter()["water_mass_total"] >= water


async def test_operators_enter_reject_and_confirm_tests(site):
    site.write(meter(more=LEARNED + CONSTANT) + meter("HELD", 'chain.liquid = "well-test"\n' + CONSTANT))
    site.add_user("olga", "operator")
    gateway = await site.run()
    operator, now = await site.historian(gateway, "olga"), dt.datetime.now(dt.UTC)

    async def enter(days_ago, liquid, meter="FT-101", client=operator):
        times = [now - dt.timedelta(days=days_ago, hours=hours) for hours in (12, 0)]
        return await client.call("AddWellTest", *times, "7 t/h", liquid, "", "", "", "", meter=meter)

    with pytest.raises(ua.uaerrors.BadUserAccessDenied):
        await enter(9, "700 kg/h", client=await site.historian(gateway))
    with pytest.raises(ua.uaerrors.BadInvalidArgument):
        await enter(-1, "700 kg/h")
    assert "in the future" in audit(site, "operator_refused")[-1]["new"]
    assert [await enter(9, "700 kg/h"), await enter(8, "7000 kg/h"), await enter(8, "350 kg/h", "HELD")] == [1, 2, 3]
    assert ratio(await gateway.becomes("uncertain", flag="well_test_suspect", within=10)) == pytest.approx(0.1)
    assert ratio(await gateway.becomes("good", "HELD", within=10)) == pytest.approx(0.05)

    await operator.call("ConfirmWellTest", 2, "water broke through")
    await until(lambda: ratio(gateway.meter()) == pytest.approx(1), 10)
    with pytest.raises(ua.uaerrors.BadInvalidArgument):
        await operator.call("RejectWellTest", 3, "another meter's")
    await operator.call("RejectWellTest", 2, "no, it slipped")
    assert ratio(await gateway.becomes("good", within=10)) == pytest.approx(0.1)

    for liquid in (770.0, 840.0):
        await operator.call("EnterWellTest", 7000.0, liquid, now - dt.timedelta(hours=2))
    await until(lambda: ratio(gateway.meter()) == pytest.approx(0.12), 10)
    assert {entry["user"] for entry in audit(site, "test_added")} == {"olga"}


async def test_records_split_the_liquid_and_old_inputs_are_dropped(site):
    site.write(meter(more=CONSTANT + "\ninputs.water_liquid_ratio = 0.25"), site=QUICK)
    wetgas("cert", "list", site.config)
    gateway = await site.run(environment=clock_at(dt.datetime(2026, 3, 14, 23, 59, 55, tzinfo=dt.UTC)))
    await until(lambda: gateway.metric("wetgas_storage_commits_total"))
    for (record,) in [await until(lambda: site.records("--kind", "daily")), site.records()]:
        parts = [
            float(record[f"{part}_mass [kg]"]) / float(record["liquid_mass [kg]"]) for part in ("condensate", "water")
        ]
        assert parts == pytest.approx([0.75, 0.25])
    assert await gateway.stop() == 0

    def oldest():
        return query(site.state / "wetgas.db", "SELECT datetime(min(id) / 65536 * 60, 'unixepoch') FROM inputs")[0][0]

    site.write(meter(more=CONSTANT), site=QUICK, more='[history]\ninputs_max_age = "1 d"')
    for hours, is_kept in [(20, True), (40, False)]:
        later = dt.datetime(2026, 3, 15, tzinfo=dt.UTC) + dt.timedelta(hours=hours)
        gateway = await site.run(environment=clock_at(later))
        assert await gateway.stop() == 0 and (oldest() == "2026-03-14 23:59:00") == is_kept
