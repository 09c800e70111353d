"""Putting closed records right: `recalc`, filled gaps, the record nodes and the report."""

import asyncio
import datetime as dt
import math
import random
import re
import shutil
import signal
import sqlite3
import subprocess
import time

import pytest
from asyncua import ua
from harness import BINARY, CONSTANT, QUICK, VALUES, audit, clock_at, meter, query, source, table, until, wetgas
from past import plant_past
from plant import Plant

MIDNIGHT = dt.datetime(2026, 5, 2, tzinfo=dt.UTC)
PERIOD = ["--from", "2026-05-01", "--to", "2026-05-03"]
GAS = "gas_mass [kg]"
SECOND, MINUTE, HOUR = dt.timedelta(seconds=1), dt.timedelta(minutes=1), dt.timedelta(hours=1)


def bore(millimetres, more=CONSTANT):
    return meter(more=f'{more}\nelement.bore = "{millimetres} mm"')


async def over_midnight(site, body):
    """A gateway that has measured the last seconds of a day."""
    gateway = await site.run(body, clock_at(MIDNIGHT - 7 * SECOND), site=QUICK)
    await until(lambda: gateway.api("meters/FT-101/records")["daily"])
    return gateway


def seconds(record):
    return float(record["flow_time [s]"])


async def test_a_corrected_bore_revises_the_hour_and_the_day_while_the_gateway_runs(site):
    gateway = await over_midnight(site, bore(58))
    historian = await site.historian(gateway)
    published = await historian.collect("Daily.GasMass")
    (original,) = site.records()
    assert "Nothing changes" in wetgas("recalc", site.config, *PERIOD, "--reason", "none").stdout

    site.write(bore(60), site=QUICK)
    dry = wetgas("recalc", site.config, *PERIOD, "--dry-run")
    assert "FT-101: 1 of 1 hours change" in dry.stdout and "1 of 1 meters" in dry.stderr
    assert "restriction 58.00 mm" in dry.stderr and query(site.state / "wetgas.db", "SELECT * FROM runs") == []
    reason = "=plate <b>changed</b>"
    wetgas("recalc", site.config, *PERIOD, "--reason", reason)
    assert "Nothing changes" in wetgas("recalc", site.config, *PERIOD, "--reason", "again").stdout

    right = site.calc_constant()
    for kind in ["hourly", "daily"]:
        (revised,) = site.records("--revised", "--kind", kind)
        assert list(revised) == [*original, "revision", "reason"]
        assert (revised["revision"], revised["reason"]) == ("1", "'" + reason)
        assert float(revised[GAS]) == pytest.approx(right["gas_mass_flow"] * seconds(original) / 3600, rel=1e-6)
        assert float(revised["gap_time [s]"]) == pytest.approx(float(site.records("--kind", kind)[0]["gap_time [s]"]))
    assert site.records() == [original]
    assert {"setting": "element.bore", "value": "60 mm"} in site.records("--settings", revised["config"])
    (entry,) = audit(site, "recalculated")
    assert entry["subject"] == "'" + reason and entry["user"] and revised["config"] in entry["new"]

    await until(lambda: published[-1].Value.Value == float(revised[GAS]))
    assert published[-1].SourceTimestamp == MIDNIGHT - 24 * HOUR and published[-1].StatusCode.is_uncertain()
    assert (await historian.value("Hourly.Revision")).Value.Value == 1
    (past,) = await historian.output("Hourly.GasMass").read_raw_history(MIDNIGHT - HOUR, MIDNIGHT, return_bounds=False)
    assert past.Value.Value == float(revised[GAS])
    assert gateway.api("meters/FT-101/records")["daily"][0]["reason"] == reason
    with pytest.raises(sqlite3.IntegrityError):
        query(site.state / "wetgas.db", "DELETE FROM revisions")

    page = site.folder / "report.html"
    wetgas("report", site.config, *PERIOD, "-o", page)
    text = page.read_text()
    assert "=plate &lt;b&gt;changed" in text and "<b>" not in text and not re.search(r"<script|src=|https?:", text)
    assert all(f">{float(record[GAS]):.1f}<" in text for record in [original, revised])
    assert "58 mm" in text and "60 mm" in text and "<svg" in text
    site.write(bore(58), site=QUICK)
    assert "last revised with another config" in wetgas("recalc", site.config, *PERIOD, "--dry-run").stdout


async def test_a_late_test_gives_a_number_to_time_that_had_none(site):
    await (await over_midnight(site, bore(60, CONSTANT + '\nchain.liquid = "well-test"'))).stop()
    assert float(site.records()[0][GAS]) == 0
    rates = ["--gas-flow", "8000 kg/h", "--liquid-flow", "400 kg/h"]
    wetgas("test", "add", site.config, "--meter", "FT-101", "--start", "2026-05-03", "--end", "2026-05-04", *rates)
    wetgas("recalc", site.config, *PERIOD, "--reason", "late test")
    (revised,) = site.records("--revised")
    assert float(revised["liquid_mass [kg]"]) / float(revised[GAS]) == pytest.approx(0.05) and seconds(revised) > 1
    assert "well_test_missing" not in revised["flags"]


def dp_at(moment):
    """Ten minutes high and ten low. It is high at both ends of the outage."""
    return VALUES["DP"] if (moment - MIDNIGHT) // (10 * MINUTE) % 2 else 30.0


async def plant_with_history(site, skew, silence=(), dp_at=dp_at):
    """Its history is of the time round midnight, by a clock that is `skew` ahead of the gateway's."""
    plant = await Plant.make(site)
    plant.server.iserver.disabled_clock = True
    await plant.start()
    storage = plant.server.iserver.history_manager.storage
    for tag in VALUES:
        await storage.new_historized_node(plant.node(f"FT-101.{tag}").nodeid, None)

    async def store(tag, value, moment):
        data = ua.DataValue(value, SourceTimestamp=moment + skew, ServerTimestamp=moment + skew)
        await storage.save_node_value(plant.node(f"FT-101.{tag}").nodeid, data)

    for tag in ["P", "T"]:
        await store(tag, VALUES[tag], MIDNIGHT - 48 * HOUR)
    for step in range(-1500, 2500):
        moment = MIDNIGHT + 2 * step * SECOND
        if not (silence and silence[0] <= moment < silence[1]):
            await store("DP", dp_at(moment), moment)
            await store("PPL", dp_at(moment) * VALUES["PPL"] / VALUES["DP"], moment)
    return plant


async def run_at(site, plant, moment, skew):
    offset = moment - dt.datetime.now(dt.UTC)

    async def tick():
        while True:
            await plant.server.iserver.current_time_node.write_value(dt.datetime.now(dt.UTC) + offset + skew)
            await asyncio.sleep(0.1)

    plant.clock = asyncio.create_task(tick())
    gateway = await site.run(environment=clock_at(moment))
    await gateway.becomes("good")
    return gateway


async def crash_and_return(site, plant, skew, settings=""):
    """The gateway is down from 23:30 to 01:10. Returns the gas in a high and a low second."""
    site.write(source(plant.url, f'security = "none"\n{settings}') + meter(), site=QUICK)
    gateway = await run_at(site, plant, MIDNIGHT - 30 * MINUTE + 5 * SECOND, skew)
    await gateway.cycles(15)
    await gateway.stop(signal.SIGKILL)
    plant.clock.cancel()
    await run_at(site, plant, MIDNIGHT + 70 * MINUTE + 5 * SECOND, skew)
    await until(lambda: len(site.records()) == 2)
    return [site.calc(dp=dp, ppl=dp * 0.64)["gas_mass_flow"] / 3600 for dp in (50, 30)]


@pytest.mark.parametrize("skew", [0 * HOUR, -2 * HOUR])
async def test_an_outage_is_filled_from_the_plants_history(site, skew):
    high, low = await crash_and_return(site, await plant_with_history(site, skew), skew)
    await until(lambda: len(audit(site, "gap_filled")) == 2, 60)
    (first, second), originals = site.records("--revised"), site.records()
    # The gateway first ran in the middle of the first hour, and nothing before that is filled.
    assert 1780 < seconds(first) < 1800 and seconds(second) == pytest.approx(3600, abs=0.01)
    assert float(first[GAS]) == pytest.approx(high * (seconds(first) - 600) + low * 600, rel=1e-3)
    assert float(second[GAS]) == pytest.approx((high + low) * 1800, rel=1e-3)
    assert float(first["filled_time [s]"]) + seconds(originals[0]) == pytest.approx(seconds(first), abs=0.01)
    assert "filled" in second["flags"] and float(originals[1][GAS]) == 0
    assert site.records("--revised", "--kind", "daily")[0][GAS] == first[GAS]
    assert "Nothing changes" in (await site.command("recalc", site.config, *PERIOD, "--reason", "again")).stdout


async def test_time_in_which_the_plant_stored_nothing_stays_a_gap(site):
    plant = await plant_with_history(site, 0 * HOUR, silence=(MIDNIGHT + 20 * MINUTE, MIDNIGHT + 25 * MINUTE))
    await crash_and_return(site, plant, 0 * HOUR)
    await until(lambda: len(audit(site, "gap_filled")) == 2, 60)
    assert float(site.records("--revised")[1]["gap_time [s]"]) == pytest.approx(300, abs=3)


async def test_an_export_fills_a_gap_once(site):
    high, low = await crash_and_return(site, await plant_with_history(site, 0 * HOUR), 0 * HOUR, "fill_gaps = false")
    await until(lambda: query(site.state / "wetgas.db", "SELECT * FROM open_gaps") == [])
    assert {record["revision"] for record in site.records("--revised")} == {"0"}
    moments = [MIDNIGHT + step * MINUTE for step in range(41)]
    rows = [f"{moment:%FT%TZ},{dp_at(moment)},{dp_at(moment) * 0.64},17,30\n" for moment in moments]
    export = site.folder / "export.csv"
    export.write_text("time,dp,ppl,pressure,temperature\n" + "".join(rows))
    for verdict in ["Hours revised: 1", "Nothing changes"]:
        assert verdict in wetgas("recalc", site.config, *PERIOD, "--reason", "export", "--file", export).stdout
    revised = site.records("--revised")[1]
    assert float(revised[GAS]) == pytest.approx((high + low) * 1200, rel=1e-6)
    assert [float(revised[f"{name}_time [s]"]) for name in ["filled", "gap"]] == [2400, 1200]

    export.write_text("time,dp,ppl,pressure,temperature\n" + "".join(rows[:11]))
    again = ["recalc", site.config, *PERIOD, "--reason", "the right export", "--file", export]
    assert "--refill" in wetgas(*again).stderr
    assert "Hours revised: 1" in wetgas(*again, "--refill").stdout
    assert "Nothing changes" in wetgas(*again).stdout
    assert float(site.records("--revised")[1][GAS]) == pytest.approx(low * 600, rel=1e-6)
    assert "Hours revised: 1" in wetgas(*again[:-2], "--refill").stdout
    assert float(site.records("--revised")[1]["gap_time [s]"]) == 3600


def export_of(site, minutes, dp_at=lambda minute: 50 + minute % 7, quality="Good"):
    """Rows at some minutes of the first day that `plant_past` makes."""
    rows = [f"2026-03-01 {at // 60:02}:{at % 60:02},{dp_at(at)},{dp_at(at) * 0.64},17,30,{quality}\n" for at in minutes]
    path = site.folder / "export.csv"
    path.write_text("time,dp,ppl,pressure,temperature,quality\n" + "".join(rows))
    return path


def refill(site, export, start="2026-03-01", end="2026-03-02"):
    output = wetgas("recalc", site.config, "--from", start, "--to", end, "--reason", "x", "--refill", "--file", export)
    return output.stdout


async def test_an_export_shows_a_dp_that_froze_before_the_gap(site):
    await plant_past(site, meters=1, hours=3, gaps={2})
    export = export_of(site, range(181), lambda minute: 90 if 80 <= minute < 130 else 50 + minute % 7)
    assert "dp_frozen" in refill(site, export, start="2026-03-01 02:00")
    assert float(site.records("--revised")[2]["uncertain_time [s]"]) == 600


async def test_a_refill_changes_the_quality_too_and_only_where_the_file_reaches(site):
    await plant_past(site, meters=1, hours=4, gaps={1, 3})
    refill(site, export_of(site, range(241)))
    good = site.records("--revised")
    for quality, uncertain, change in [("Uncertain", 3600, "gained"), ("Good", 0, "lost")]:
        export = export_of(site, range(60, 121), quality=quality)
        assert re.search(f"flags {change}: .*dp_uncertain", refill(site, export))
        assert "Nothing changes" in refill(site, export)
        hours = site.records("--revised")
        assert float(hours[1]["uncertain_time [s]"]) == uncertain and hours[1][GAS] == good[1][GAS]
        assert hours[3] == good[3] and float(hours[3]["filled_time [s]"]) == 3600


async def test_a_date_alone_means_the_start_of_its_contract_day(site):
    await plant_past(site, meters=1, hours=9)
    site.write(source("opc.tcp://127.0.0.1:1") + meter("W0"), site="contract_hour = 6")
    for start, hours in [("2026-03-01", 3), ("2026-03-01 00:00", 9)]:
        output = wetgas("recalc", site.config, "--from", start, "--to", "2026-03-02", "--dry-run").stdout
        assert f"of {hours} hours change" in output


async def test_one_wells_export_does_not_fill_every_meter(site):
    await plant_past(site, meters=2, hours=3, gaps={1})
    export = site.folder / "export.csv"
    export.write_text("time,dp,ppl,pressure,temperature\n2026-03-01 01:00,50,32,17,30\n2026-03-01 01:01,50,32,17,30\n")
    period = ["--from", "2026-03-01", "--to", "2026-03-02", "--dry-run"]
    assert "--meter" in wetgas("recalc", site.config, *period, "--file", export, expect=1).stderr


async def test_a_dp_that_froze_in_the_hour_before_is_not_filled_as_good(site):
    plant = await plant_with_history(site, 0 * HOUR, dp_at=lambda _: VALUES["DP"])
    await crash_and_return(site, plant, 0 * HOUR)
    await until(lambda: len(audit(site, "gap_filled")) == 2, 60)
    revised = site.records("--revised")[1]
    assert float(revised["uncertain_time [s]"]) == pytest.approx(3600, abs=0.01)
    assert {"dp_frozen", "filled"} <= set(revised["flags"].split("|"))
    assert "Nothing changes" in wetgas("recalc", site.config, *PERIOD, "--dry-run").stdout


async def test_an_estimate_is_marked_and_hours_with_no_inputs_are_named(site):
    await plant_past(site, meters=1, hours=6, without_inputs={0}, gaps={3})
    period = ["--from", "2026-03-01", "--to", "2026-03-02", "--reason", "guess"]
    output = wetgas("recalc", site.config, *period, "--estimate").stdout
    assert "left alone from 2026-03-01T00:00:00+00:00 to 2026-03-01T01:00:00+00:00: no stored inputs" in output
    hours = site.records("--revised")
    assert float(hours[3][GAS]) == pytest.approx((float(hours[2][GAS]) + float(hours[4][GAS])) / 2)
    assert (hours[3]["flags"], float(hours[3]["estimated_time [s]"]), hours[0]["revision"]) == ("estimated", 3600, "0")
    assert "Nothing changes" in wetgas("recalc", site.config, *period).stdout


async def test_a_recalculation_that_is_killed_leaves_all_its_revisions_or_none(site):
    await plant_past(site, meters=24, hours=4)
    database, counts = site.state / "wetgas.db", set()
    command = [BINARY, "recalc", site.config, "--from", "2026-03-01", "--to", "2026-03-02", "--reason", "killed"]
    for written in [*random.Random(1).sample(range(4, 60, 4), 4), 96]:
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        latest = "SELECT count(*) FROM revisions JOIN runs ON run = id WHERE time >= "
        started = round(time.time() * 1000) - 50
        while process.poll() is None and query(database, f"{latest} {started}")[0][0] < written:
            await asyncio.sleep(0.002)
        process.kill()
        process.wait()
        counts.add(sum(record["revision"] != "0" for record in site.records("--revised")))
    assert 0 in counts and counts <= {0, 96}
    wetgas(*command[1:])
    assert {record["revision"] for record in site.records("--revised")} == {"1"}
    assert query(database, "SELECT count(*) FROM revisions") == [(96,)] and len(audit(site, "recalculated")) == 24


def test_replay_writes_records_with_their_integral_energy_and_uncertainty(site):
    site.write(meter(more="inputs.water_liquid_ratio = 0.25"))
    export = site.folder / "export.csv"
    rows = [f"{MIDNIGHT + step * MINUTE:%FT%TZ},50,32,17,30\n" for step in range(-60, 91)]
    export.write_text("time,dp,ppl,pressure,temperature\n" + "".join(rows))
    hours, days = (
        table(wetgas("replay", site.config, export, "--records", kind).stdout) for kind in ["hourly", "daily"]
    )
    assert [[seconds(record) for record in records] for records in (hours, days)] == [[3600, 3600, 1800], [3600, 5400]]
    point = site.calc()
    expected = {
        GAS: point["gas_mass_flow"],
        "water_mass [kg]": point["liquid_mass_flow"] / 4,
        "gas_energy [MJ]": point["gas_energy_flow"],
        "integral_value [kPa.h]": math.sqrt(50 * 1801.325),
        "gas_uncertainty [%]": point["uncertainty"],
        "liquid_uncertainty [%]": point["liquid_uncertainty"],
    }
    assert {name: float(hours[0][name]) for name in expected} == pytest.approx(expected)
    assert point["gas_energy_flow"] == pytest.approx(point["heating_value"] * point["gas_standard_flow"], rel=2e-4)


def test_check_says_how_long_history_and_inputs_last(site):
    def said(count, more=""):
        site.write("".join(meter(f"M{number}", CONSTANT) for number in range(count)), more=more)
        return wetgas("check", site.config).stdout

    if shutil.disk_usage(site.folder).free > 5e9:
        assert re.search(r"History: 35 days in about 1\.\d GB\. Inputs: 400 days", said(100))
    assert "in about 1 MB, which is `max_size`. Inputs: none." in said(
        1, '[history]\nmax_size = "1 MB"\ninputs_max_age = "0 s"'
    )
