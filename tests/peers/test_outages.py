"""Outages of more than a week, those of a box with no real-time clock, estimates, and the notes of `records`."""

import datetime as dt
import shutil
from zoneinfo import ZoneInfo

import pytest
from harness import CONSTANT, QUICK, ROOT, clock_at, meter, query, source, until, wetgas
from plant import Plant
from test_fills import NO_FILLS, RETURN, SAVED, START, Field, seconds

GAS, GAP = "gas_mass [kg]", "gap_time [s]"
MINUTE, HOUR, DAY = dt.timedelta(minutes=1), dt.timedelta(hours=1), dt.timedelta(days=1)
OSLO = ZoneInfo("Europe/Oslo")
STOPPED, BACK = dt.datetime(2026, 3, 25, 12, 30, tzinfo=OSLO), dt.datetime(2026, 4, 5, 6, 30, tzinfo=OSLO)
MARCH, APRIL = ["--from", "2026-03-01", "--to", "2026-04-01"], ["--from", "2026-04-01", "--to", "2026-05-01"]


def settings(zone="Europe/Oslo"):
    return f'{QUICK}\ntimezone = "{zone}"\ncontract_hour = 6\ntrust_clock_after = "1 s"'


async def configure(site, zone="Europe/Oslo"):
    plant = await Plant.started(site)
    site.write(source(plant.url, 'security = "none"\nfill_gaps = false') + meter(), site=settings(zone))


async def run_at(site, moment):
    gateway = await site.run(environment=clock_at(moment))
    await until(lambda: (found := gateway.meter()).get("quality") == "good" and "clock" not in found["flags"])
    await gateway.cycles(3)
    return gateway


async def outage(site, back=BACK):
    """Returns the gateway that has come back."""
    await (await run_at(site, STOPPED)).stop()
    gateway = await run_at(site, back)
    await until(lambda: query(site.state / "wetgas.db", "SELECT 1 FROM records WHERE end - start > 2e8"))
    return gateway


def export(site, *stretches):
    """A row a minute for each stretch, which is its start, its hours, and the DP and the temperature in it."""
    rows = ["time,dp,ppl,pressure,temperature\n"]
    for start, hours, dp, temperature in stretches:
        moments = [start.astimezone(dt.UTC) + step * MINUTE for step in range(60 * hours)]
        rows += [f"{moment:%FT%TZ},{dp},{dp * 0.64},17,{temperature}\n" for moment in moments]
        rows.append(f"{moments[-1] + MINUTE:%FT%TZ},,,,\n")
    path = site.folder / "export.csv"
    path.write_text("".join(rows))
    return path


def two_months(site):
    """Six cold hours in March, and three warm ones in April."""
    march, april = dt.datetime(2026, 3, 30, 12, tzinfo=OSLO), dt.datetime(2026, 4, 2, 12, tzinfo=OSLO)
    return export(site, (march, 6, 50, 10), (april, 3, 20, 50))


def true_gas(site):
    march, april = site.calc(temperature=10), site.calc(dp=20, ppl=12.8, temperature=50)
    return [6 * march["gas_mass_flow"], 3 * april["gas_mass_flow"]]


def gas_by_month(site, kind):
    bounds = [("2026-03-26", "2026-04-01"), ("2026-04-01", "2026-04-05")]
    months = [site.records("--revised", "--kind", kind, "--from", start, "--to", end) for start, end in bounds]
    return [sum(float(record[GAS]) for record in month) for month in months]


def recalc(site, period, *options):
    return wetgas("recalc", site.config, *period, "--reason", "test", *options).stdout


async def test_each_hour_and_day_of_a_long_outage_is_read_and_filled_by_itself(site):
    await configure(site)
    gateway = await outage(site)
    days = site.records("--kind", "daily", "--from", "2026-03-27", "--to", "2026-03-30")
    assert [(day["start"], float(day[GAP]) / 3600) for day in days] == [
        ("2026-03-27T06:00:00+01:00", 24),
        ("2026-03-28T06:00:00+01:00", 23),
        ("2026-03-29T06:00:00+02:00", 24),
    ]
    hours = site.records()
    assert [hour["start"] for hour in hours[1:]] == [hour["end"] for hour in hours[:-1]] and len(hours) == 257

    await site.command("recalc", site.config, *MARCH, "--reason", "x", "--file", two_months(site))
    march, april = true_gas(site)
    assert gas_by_month(site, "daily") == pytest.approx([march, 0], rel=1e-5)
    await site.command("recalc", site.config, *APRIL, "--reason", "x", "--file", two_months(site))
    for kind in ["hourly", "daily"]:
        assert gas_by_month(site, kind) == pytest.approx([march, april], rel=1e-5)
    wetgas("report", site.config, *APRIL, "-o", site.folder / "april.html")
    page = (site.folder / "april.html").read_text()
    assert all(f">2026-04-0{day}<" in page for day in range(1, 5)) and ">2026-03-31<" not in page

    shown = gateway.api("meters/FT-101/records")
    assert (len(shown["daily"]), len(shown["hourly"])) == (7, 24)
    assert shown["daily"][2]["gas_mass"] == pytest.approx(april, rel=1e-5)
    historian = await site.historian(gateway)
    assert (await historian.value("Hourly.GasMass")).SourceTimestamp == BACK - 90 * MINUTE
    node, noon = historian.output("Hourly.GasMass"), dt.datetime(2026, 4, 2, 10, tzinfo=dt.UTC)
    for span in [(noon, noon + 3 * HOUR), (noon + 2 * HOUR, noon - HOUR)]:
        values = await node.read_raw_history(*span, return_bounds=False)
        assert [value.Value.Value for value in values] == pytest.approx([april / 3] * 3, rel=1e-5)


async def test_an_outage_is_split_by_the_calendar_that_it_was_recorded_with(site):
    await configure(site, "Asia/Kolkata")
    await (await outage(site)).stop()
    site.write(meter(more=CONSTANT))
    inside = ["--from", "2026-04-01", "--to", "2026-04-02"]
    assert [day["start"] for day in site.records("--kind", "daily", *inside)] == ["2026-04-01T00:30:00+00:00"]
    assert [hour["start"][11:16] for hour in site.records(*inside)] == [f"{hour:02}:30" for hour in range(24)]


async def test_an_outage_of_decades_is_neither_stored_nor_held_hour_by_hour(site):
    await configure(site)
    gateway = await outage(site, BACK.replace(year=2066))
    assert query(site.state / "wetgas.db", "SELECT count(*) FROM records")[0][0] < 30
    assert len(site.records("--from", "2050-01-01", "--to", "2050-01-02")) == 24
    node = (await site.historian(gateway)).output("Hourly.GapTime")
    before, start = gateway.resident_megabytes("VmHWM"), dt.datetime(2050, 1, 1, tzinfo=dt.UTC)
    assert len(await node.read_raw_history(start, start + DAY, return_bounds=False)) == 24
    assert gateway.resident_megabytes("VmHWM") < before + 30


@pytest.mark.parametrize("first, second", [(MARCH, APRIL), (APRIL, MARCH)])
async def test_an_outage_that_format_2_filled_as_one_record_has_its_gas_in_the_right_months(site, first, second):
    shutil.copytree(ROOT / "tests/data/format-2-outage", site.state)
    await configure(site)
    ((stored,),) = query(site.state / "wetgas.db", "SELECT gas_mass FROM revisions WHERE end - start > 2e8")
    truth = true_gas(site)
    for kind in ["hourly", "daily"]:
        shares = gas_by_month(site, kind)
        assert sum(shares) == pytest.approx(stored) and shares == pytest.approx(truth, rel=0.08)
    assert query(site.state / "wetgas.db", "PRAGMA user_version") == [(2,)]

    recalc(site, first)
    assert gas_by_month(site, "daily") == pytest.approx(truth, rel=1e-5)
    assert "Nothing changes" in recalc(site, second)
    recalc(site, second, "--refill")
    kept = [truth[0], 0] if first is MARCH else [0, truth[1]]
    assert gas_by_month(site, "hourly") == pytest.approx(kept, rel=1e-5)


async def test_a_plunger_wells_gap_is_estimated_from_nearby_days_in_any_order(site):
    """It flows from 08:00 to 11:00 each day, and the hours on both sides of the gap are shut in."""
    await configure(site)
    await (await outage(site)).stop()
    stretches = []
    for day, dp in [(0, 48), (1, 52), (3, 49), (4, 51)]:
        morning = dt.datetime(2026, 3, 27, 6, tzinfo=OSLO) + day * DAY
        stretches += [(morning, 2, 0, 30), (morning + 2 * HOUR, 3, dp, 30), (morning + 5 * HOUR, 2, 0, 30)]
    path = export(site, *stretches)
    rows = {row[:20]: row for row in path.read_text().splitlines(keepends=True)}
    path.write_text("".join(rows.values()))
    recalc(site, MARCH, "--file", path)
    gap = ["--from", "2026-03-29T08:00", "--to", "2026-03-29T11:00"]
    recalc(site, gap, "--estimate")
    hours = site.records("--revised", *gap)
    truth = site.calc()["gas_mass_flow"]
    for hour in hours:
        assert float(hour[GAS]) == pytest.approx(truth, rel=0.01) and 3 < float(hour["gas_uncertainty [%]"]) < 15
    recalc(site, ["--from", "2026-03-28", "--to", "2026-03-31"], "--estimate")
    assert site.records("--revised", *gap) == hours and len(hours) == 3
    for period in [gap, MARCH, ["--from", "2026-03-29", "--to", "2026-03-30"]]:
        assert "Nothing changes" in recalc(site, period)


async def test_records_says_when_there_are_revisions_and_when_a_date_means_midnight(site):
    shutil.copytree(ROOT / "tests/data/format-2-outage", site.state)
    site.write(meter(more=CONSTANT), site=settings())

    def notes(*options):
        return wetgas("records", site.config, *options).stderr

    assert "revisions of 10 of them; --revised" in notes("--kind", "daily", "--from", "2026-03-26")
    assert notes("--revised") == notes("--to", "2026-03-25T20:00") == notes("--kind", "audit", *APRIL) == ""
    assert "give `--from 2026-04-01T06:00:00+02:00`" in notes("--revised", *APRIL)
    site.write(meter(more=CONSTANT))
    assert notes("--revised", *APRIL) == ""


async def plate_changed_in_outage(site, settings=""):
    """The box is off, and its file has the new plate. Returns the field, and a check that the outage has the old plate."""
    field = await Field.make(site)
    field.configure(settings=settings)
    await field.run_briefly(START)
    high, low = field.rate(50), field.rate(20)
    field.configure(meter(more='element.bore = "64 mm"'), settings)

    def assert_filled_with_old_plate():
        first, second = field.hours()[:2]
        assert seconds(first, "flow") > 1780
        assert float(first[GAS]) == pytest.approx(low * 1770 + high * (seconds(first, "flow") - 1770), rel=1e-4)
        assert float(second[GAS]) == pytest.approx(low * 2400 + high * 1200, rel=1e-4)

    return field, assert_filled_with_old_plate


@pytest.mark.parametrize("restart", ["none", "before the clock is set", "while the clock is set"])
@pytest.mark.parametrize("clock", [SAVED, START - 400 * DAY], ids=["saved", "untrusted"])
async def test_an_edit_that_is_taken_up_before_the_clock_is_set_counts_from_its_true_time(site, clock, restart):
    field, assert_filled_with_old_plate = await plate_changed_in_outage(site)
    await field.run(RETURN, clock=clock)
    if restart != "none":
        await field.gateway.stop()
        await field.run(RETURN + MINUTE, clock=clock + MINUTE if restart == "before the clock is set" else None)
    await field.set_clock()
    await field.queue_is_done()
    assert_filled_with_old_plate()
    assert "Nothing changes" in (await field.recalc()).stdout


@pytest.mark.parametrize("clock", [SAVED, START - 400 * DAY], ids=["saved", "untrusted"])
async def test_a_restore_keeps_the_true_time_of_such_an_edit(site, clock):
    field, assert_filled_with_old_plate = await plate_changed_in_outage(site, NO_FILLS)
    wetgas("backup", site.config, site.folder / "backup.db")
    await field.run(RETURN, clock=clock)
    await field.set_clock()
    await field.queue_is_done()
    await field.gateway.stop()
    wetgas("restore", site.config, site.folder / "backup.db")
    await field.run_briefly(RETURN + MINUTE)
    await field.recalc("--file", field.export())
    assert_filled_with_old_plate()
