"""Totals, records, the audit log, history and operator methods."""

import datetime as dt
import json
import random
import resource
import shutil
import signal
import sqlite3
import time

import pytest
from asyncua import ua
from harness import CONSTANT, QUICK, audit, clock_at, fetch, meter, query, source, until, wetgas
from plant import Plant

EVERY_CYCLE = '[history]\ninterval = "200 ms"'
NEVER = ua.get_win_epoch()
STEP = dt.timedelta(milliseconds=200)


async def test_thirty_kills_leave_totals_monotonic_and_the_database_sound(site):
    site.write(meter(more=CONSTANT + '\ninterval = "50 ms"'), site=QUICK, more='[history]\ninterval = "50 ms"')
    chance, seen, running = random.Random(2026), [0.0], 0.0
    for _ in range(30):
        started = time.monotonic()
        gateway = await site.run()
        moment = time.monotonic() + chance.uniform(0, 0.7)
        await until(
            lambda gateway=gateway, moment=moment: (
                seen.append(gateway.meter()["gas_mass_total"]) or time.monotonic() > moment
            )
        )
        await gateway.stop(signal.SIGKILL)
        running += time.monotonic() - started
    assert seen == sorted(seen)
    rate = site.calc(dp="50 kPa", ppl="32 kPa", pressure="17 barg", temperature="30 degC")["gas_mass_flow"] / 3600
    assert 0 < seen[-1] < rate * running
    database = site.state / "wetgas.db"
    assert query(database, "PRAGMA integrity_check") == [("ok",)]
    hours = "SELECT * FROM records UNION ALL SELECT * FROM open_records"
    ((booked, flowing, covered, span),) = query(
        database,
        f"SELECT sum(gas_mass), sum(flow_time), sum(measured_time + gap_time), (SELECT accounted_until FROM totals) - min(start) FROM ({hours}) WHERE kind = 'hourly'",
    )
    ((total,),) = query(database, "SELECT gas_mass FROM totals")
    assert total >= seen[-1] and total == pytest.approx(booked, rel=1e-9) == pytest.approx(rate * flowing, rel=1e-9)
    assert covered == pytest.approx(span / 1e3, abs=0.5)


async def test_a_slow_meters_total_is_stored_between_its_cycles(site):
    gateway = await site.run(meter(more=CONSTANT + '\ninterval = "1 h"'), site=QUICK)
    assert await until(lambda: gateway.meter()["gas_mass_total"]) < gateway.meter()["gas_mass_flow"] / 60


async def test_records_close_at_the_contract_hour_and_trace_to_their_config(site):
    # The Oslo day that ends at 06:00 on 25 October 2026 has 25 hours.
    clock = clock_at(dt.datetime(2026, 10, 25, 4, 59, 52, tzinfo=dt.UTC))
    settings = QUICK + '\ntimezone = "Europe/Oslo"\ncontract_hour = 6'
    site.write(meter("=1+1", CONSTANT), site=settings)
    wetgas("cert", "list", site.config)
    gateway = await site.run(environment=clock)
    await until(lambda: gateway.metric("wetgas_storage_commits_total"))
    (day,) = await until(lambda: site.records("--kind", "daily"))
    assert (day["meter"], day["start"], day["end"]) == (
        "'=1+1",
        "2026-10-24T06:00:00+02:00",
        "2026-10-25T06:00:00+01:00",
    )
    assert float(day["flow_time [s]"]) + float(day["gap_time [s]"]) == pytest.approx(25 * 3600)
    assert float(day["gas_mass [kg]"]) == pytest.approx(
        gateway.meter("=1+1")["gas_mass_flow"] * float(day["flow_time [s]"]) / 3600, rel=1e-9
    )
    assert float(day["dp [kPa]"]) == pytest.approx(50)
    assert {"setting": "element.bore", "value": "60 mm"} in site.records("--settings", day["config"])
    assert json.loads(wetgas("records", site.config, "--json", "--from", "2026-10-25").stdout)[0]["meter"] == "=1+1"
    assert site.records("--to", "2026-10-25") == []
    with pytest.raises(sqlite3.IntegrityError, match="never change"):
        query(site.state / "wetgas.db", "UPDATE records SET gas_mass = 0")


async def test_the_audit_log_has_changes_made_while_stopped_and_a_removed_meter_keeps_its_data(site):
    gateway = await site.run(meter(more=CONSTANT) + meter("OLD", CONSTANT), site=QUICK)
    total = await until(lambda: gateway.meter("OLD")["gas_mass_total"])
    assert "another wetgas process" in wetgas("run", site.config, expect=1).stderr
    assert await gateway.stop() == 0
    gateway = await site.run(meter(more=CONSTANT + '\nelement.bore = "61 mm"'), site=QUICK)
    await gateway.stop()
    (change,) = audit(site, "setting_changed")
    assert (change["meter"], change["subject"], change["old"], change["new"]) == (
        "FT-101",
        "element.bore",
        "60 mm",
        "61 mm",
    )
    assert [entry["meter"] for entry in audit(site, "meter_removed")] == ["OLD"]
    version = wetgas("--version").stdout.split()[1]
    assert [entry["new"] for entry in audit(site, "start") + audit(site, "stop")] == [version] * 4
    assert (await site.run(meter("OLD", CONSTANT))).meter("OLD")["gas_mass_total"] >= total


async def test_a_chattering_flag_is_limited_in_the_audit_log(site):
    plant = await Plant.started(site)
    gateway = await site.run(
        source(plant.url, 'security = "none"\ninterval = "50 ms"') + meter(more='interval = "50 ms"')
    )
    for _ in range(20):
        for status, quality in [(0, "good"), (ua.StatusCodes.Uncertain, "uncertain")]:
            await plant.set("FT-101.DP", 50.0, status)
            await gateway.becomes(quality)
    await gateway.stop()
    assert [entry["subject"] for entry in audit(site, "flag_raised") + audit(site, "flag_cleared")] == [
        "dp_uncertain"
    ] * 21
    assert [entry["new"] for entry in audit(site, "flags_chattered")] == ["19"]


async def test_a_historian_that_was_away_reads_back_every_sample(site):
    plant = await Plant.started(site)
    gateway = await site.run(source(plant.url) + meter(), more=EVERY_CYCLE)
    await gateway.becomes("good")
    present = await (await site.historian(gateway)).collect("GasMassFlow")
    away = await site.historian(gateway)
    left = (await away.value("GasMassFlow")).SourceTimestamp
    await away.disconnect()
    for dp, status in [(49.0, 0), (48.0, ua.StatusCodes.Uncertain), (48.0, ua.StatusCodes.Bad), (47.0, 0)]:
        count = len(present)
        await plant.set("FT-101.DP", dp, status)
        await until(lambda count=count: len(present) > count)

    away = await site.historian(gateway)
    assert await away.get_node(ua.ObjectIds.HistoryServerCapabilities_AccessHistoryDataCapability).read_value()
    end = present[-1].SourceTimestamp + STEP
    read = lambda name: away.output(name).read_raw_history(left, end, return_bounds=False)
    samples = {sample.SourceTimestamp: sample for sample in await read("GasMassFlow")}
    assert 0 <= (end - left) / STEP - len(samples) <= gateway.metric("wetgas_cycle_overruns_total")
    for live in present[1:]:
        stored = samples[live.SourceTimestamp]
        assert stored.StatusCode == live.StatusCode and stored.Value.Value == live.Value.Value
    assert {sample.Value.Value for sample in await read("Quality")} == {"good", "uncertain", "bad"}
    totals = [sample.Value.Value for sample in await read("GasMassTotal")]
    assert totals == sorted(totals) and totals[-1] > totals[0]


async def test_history_ranges_bounds_limits_and_continuation_points(site):
    gateway = await site.run(meter(more=CONSTANT), more=EVERY_CYCLE)
    await gateway.cycles(8)
    await gateway.stop()
    historian = await site.historian(await site.run(meter(more=CONSTANT), more='[history]\ninterval = "0 s"'))
    stored = query(site.state / "wetgas.db", "SELECT time FROM history")
    t = [dt.datetime(1970, 1, 1, tzinfo=dt.UTC) + dt.timedelta(milliseconds=millis) for (millis,) in stored]
    little = dt.timedelta(microseconds=500)

    async def pages(start, end, count=0, bounds=False, name="GasMassFlow"):
        found, point = [], None
        while point or not found:
            result = await historian.output(name).history_read(
                ua.ReadRawModifiedDetails(False, start, end, count, bounds), point
            )
            result.StatusCode.check()
            missing = ua.StatusCodes.BadBoundNotFound
            found.append(
                [
                    "none" if value.StatusCode.value == missing else t.index(value.SourceTimestamp)
                    for value in result.HistoryData.DataValues
                ]
            )
            point = result.ContinuationPoint
        return found

    last = len(t) - 1
    cases = [
        ((t[1], t[4]), [[1, 2, 3]]),
        ((t[4], t[1]), [[4, 3, 2]]),
        ((t[1] + little, t[4] + little), [[2, 3, 4]]),
        ((t[2], t[2]), [[2]]),
        ((t[1], t[4], 0, True), [[1, 2, 3, 4]]),
        ((t[1] + little, t[3] + little, 0, True), [[1, 2, 3, 4]]),
        ((t[3] + little, t[1] + little, 0, True), [[4, 3, 2, 1]]),
        ((t[1] + little, t[1] + 2 * little, 0, True), [[1, 2]]),
        ((t[1] + little, t[1] + 2 * little), [[]]),
        ((t[0] - STEP, t[1], 0, True), [["none", 0, 1]]),
        ((t[last], t[last] + STEP, 0, True), [[last, "none"]]),
        ((t[0], t[5], 2), [[0, 1], [2, 3], [4]]),
        ((t[5], t[1], 2), [[5, 4], [3, 2]]),
        ((t[1] + little, t[3], 1, True), [[1], [2], [3]]),
        ((t[2], NEVER, 3), [[2, 3, 4]]),
        ((NEVER, t[4], 3), [[4, 3, 2]]),
    ]
    for arguments, expected in cases:
        assert await pages(*arguments) == expected, arguments
    with pytest.raises(ua.uaerrors.BadInvalidTimestampArgument):
        await pages(t[0], NEVER)
    with pytest.raises(ua.uaerrors.BadHistoryOperationUnsupported):
        await pages(t[0], t[1], name="Reynolds")


@pytest.mark.parametrize(("limit", "most"), [('max_age = "1 s"', 6), ('max_size = "1.6 kB"', 10)])
async def test_history_keeps_to_its_age_and_size_and_spares_the_audit_log(site, limit, most):
    gateway = await site.run(meter(more=CONSTANT), site=QUICK, more=f"{EVERY_CYCLE}\n{limit}")
    newest = dt.datetime.fromisoformat((await gateway.cycles(15))[-1]["time"])
    await gateway.stop()
    ((count, latest),) = query(site.state / "wetgas.db", "SELECT count(*), max(time) FROM history")
    assert 0 < count <= most and latest >= round(newest.timestamp() * 1e3) and audit(site, "start")


async def test_operator_methods_are_guarded_audited_and_kept(site):
    plant = await Plant.started(site, meters=["FT-101", "TESTED"])
    site.write(source(plant.url) + meter() + meter("TESTED", 'chain.liquid = "well-test"'), site=QUICK)
    site.add_user("olga", "operator")
    site.add_user("vera", "viewer")
    gateway = await site.run()
    await gateway.becomes("bad", "TESTED", "well_test_missing")
    for user in [None, "vera"]:
        with pytest.raises(ua.uaerrors.BadUserAccessDenied):
            await (await site.historian(gateway, user)).call("ResetTotals")
    olga, now = await site.historian(gateway, "olga"), dt.datetime.now(dt.UTC)
    for arguments in [
        (-1.0, 1.0, now),
        (1.0, float("nan"), now),
        (1.0, 1.0, now + dt.timedelta(days=2)),
        ("1", 1.0, now),
    ]:
        with pytest.raises(ua.uaerrors.BadInvalidArgument):
            await olga.call("EnterWellTest", *arguments, meter="TESTED")
    await olga.call("EnterWellTest", 8000.0, 2000.0, now, meter="TESTED")

    await plant.set("FT-101.PPL", 40.0)
    await gateway.cycles(15)
    with pytest.raises(ua.uaerrors.BadInvalidState):
        await olga.call("TakeDryBaseline")
    await plant.set("FT-101.PPL", 31.75)
    await until(lambda: gateway.meter()["pressure_loss_ratio"] == 0.635)
    with pytest.raises(ua.uaerrors.BadInvalidState):
        await olga.call("TakeDryBaseline")
    await gateway.cycles(11)
    assert await olga.call("TakeDryBaseline") == pytest.approx(0.635)
    await until(lambda: gateway.meter()["lockhart_martinelli"] < 1e-9)

    total = gateway.meter()["gas_mass_total"]
    await olga.call("ResetTotals")
    assert gateway.meter()["gas_mass_total"] < total
    with pytest.raises(ua.uaerrors.BadInvalidArgument):
        await olga.call("HoldInputs", 1e6)
    await olga.call("HoldInputs", 600.0)
    await plant.set("FT-101.DP", 0.0)
    await plant.set("FT-101.PPL", 0.0)
    await gateway.stop(signal.SIGKILL)

    gateway = await site.run()
    held = await gateway.becomes("uncertain", flag="function_check")
    assert (held["health"], held["inputs"]["dp"]["value"], held["intermediate"]["dry_plr"]) == (
        2,
        50,
        pytest.approx(0.635),
    )
    tested = await gateway.becomes("good", "TESTED")
    assert tested["liquid_mass_flow"] / tested["gas_mass_flow"] == pytest.approx(0.25)
    olga = await site.historian(gateway, "olga")
    await olga.call("ReleaseInputs")
    await until(lambda: gateway.meter()["gas_mass_flow"] == 0)
    await olga.call("HoldInputs", 1.0)
    await gateway.becomes("uncertain", flag="function_check")
    await gateway.becomes("good")
    actions = ["EnterWellTest", "TakeDryBaseline", "ResetTotals", "HoldInputs", "ReleaseInputs", "HoldInputs"]
    assert [(entry["user"], entry["subject"]) for entry in audit(site, "operator_action")] == [
        ("olga", action) for action in actions
    ]
    assert [
        "the gas is wet" in entry["new"]
        for entry in audit(site, "operator_refused")
        if entry["subject"] == "TakeDryBaseline"
    ] == [True, False]


async def test_with_a_full_disk_live_values_flow_and_totals_catch_up(site):
    gateway = await site.run(meter(more=CONSTANT), site=QUICK)
    await until(lambda: gateway.meter()["gas_mass_total"])
    historian = await site.historian(gateway)
    first = await historian.value("GasMassTotal")
    resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
    stuck = await gateway.becomes("good", flag="storage_fault")
    assert (stuck["health"], gateway.metric("wetgas_storage_fault")) == (4, 1)
    assert "storage fault" in fetch(gateway.http + "/healthz")[1]
    assert {(cycle["gas_mass_flow"], cycle["gas_mass_total"]) for cycle in await gateway.cycles(8)} == {
        (stuck["gas_mass_flow"], stuck["gas_mass_total"])
    }
    resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    await until(lambda: gateway.meter()["flags"] == "" and gateway.meter()["gas_mass_total"] > stuck["gas_mass_total"])
    last = await historian.value("GasMassTotal")
    hours = (last.SourceTimestamp - first.SourceTimestamp) / dt.timedelta(hours=1)
    assert last.Value.Value - first.Value.Value == pytest.approx(stuck["gas_mass_flow"] * hours, rel=1e-9)
    assert await until(lambda: audit(site, "storage_failed") and audit(site, "storage_recovered"))


async def test_a_start_on_a_full_disk_keeps_the_stored_totals(site):
    gateway = await site.run(meter(more=CONSTANT), site=QUICK)
    total = await until(lambda: gateway.meter()["gas_mass_total"])
    await gateway.stop()
    gateway = await site.spawn(["prlimit", "--fsize=0:unlimited", *gateway.process.args], kind=type(gateway)).ready()
    stuck = await gateway.becomes("good", flag="storage_fault")
    assert stuck["gas_mass_total"] >= total
    resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    await until(lambda: gateway.meter()["gas_mass_total"] > stuck["gas_mass_total"])


@pytest.mark.parametrize(
    ("harm", "message"),
    [("newer", "format version 99"), ("overwritten", "damaged"), ("truncated", "damaged"), ("emptied", "damaged")],
)
async def test_a_database_that_we_do_not_understand_is_never_touched(site, harm, message):
    await (await site.run(meter(more=CONSTANT))).stop()
    path = site.state / "wetgas.db"
    whole = path.read_bytes()
    if harm == "newer":
        query(path, "PRAGMA user_version = 99")
    else:
        path.write_bytes(
            {"overwritten": whole[:4096] + b"\xff" * (len(whole) - 4096), "truncated": whole[:9000], "emptied": b""}[
                harm
            ]
        )
    before = path.read_bytes()
    error = wetgas("run", site.config, expect=1).stderr
    assert message in error and "It was not changed" in error and path.read_bytes() == before


async def test_an_online_backup_can_be_run_from(site):
    gateway = await site.run(meter(more=CONSTANT), site=QUICK)
    total = await until(lambda: gateway.meter()["gas_mass_total"])
    wetgas("backup", site.config, site.folder / "copy.db")
    assert "already exists" in wetgas("backup", site.config, site.folder / "copy.db", expect=1).stderr
    await gateway.stop()
    shutil.rmtree(site.state)
    site.state.mkdir()
    shutil.copy(site.folder / "copy.db", site.state / "wetgas.db")
    assert (await site.run()).meter()["gas_mass_total"] >= total
