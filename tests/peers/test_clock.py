"""A box with no real-time clock."""

import datetime as dt
import signal
import time

import pytest
from asyncua import ua
from harness import CONSTANT, QUICK, audit, clock_at, meter, query, source, until
from plant import Plant

START = dt.datetime(2026, 5, 1, 22, 30, tzinfo=dt.UTC)
HISTORY = '[history]\ninterval = "200 ms"'
HOURS = "SELECT * FROM records WHERE kind = 'hourly' UNION ALL SELECT * FROM open_records WHERE kind = 'hourly'"


class SystemClock:
    """A wall clock that can be set under a running process."""

    def __init__(self, site, moment):
        self.file = site.folder / "clock"
        self.environment = clock_at(moment) | {"FAKETIME_TIMESTAMP_FILE": str(self.file), "FAKETIME_NO_CACHE": "1"}
        del self.environment["FAKETIME"]
        self.set(moment)

    def set(self, moment):
        draft = self.file.with_suffix(".new")
        draft.write_text(f"{moment.timestamp() - time.time():+.0f}")
        draft.rename(self.file)


async def first_run(site, settings=""):
    """Returns the total."""
    gateway = await site.run(meter(more=CONSTANT), clock_at(START), site=f"{QUICK}\n{settings}", more=HISTORY)
    await gateway.cycles(5)
    await gateway.stop()
    return query(site.state / "wetgas.db", "SELECT gas_mass FROM totals")[0][0]


def assert_books_balance(site):
    """Records follow each other with no hole or overlap, and hold all the gas."""
    for kind in ["hourly", "daily"]:
        records = site.records("--kind", kind)
        assert [record["start"] for record in records[1:]] == [record["end"] for record in records[:-1]]
        assert records[0]["start"].startswith("2026-05-01")
    ((booked, total),) = query(
        site.state / "wetgas.db", f"SELECT sum(gas_mass), (SELECT gas_mass FROM totals) FROM ({HOURS})"
    )
    assert booked == pytest.approx(total, rel=1e-9)


@pytest.mark.parametrize("year", [1970, 2000, 2025, 2036])
async def test_gas_of_a_wrong_boot_is_booked_when_the_time_is_known(site, year):
    total, wrong = await first_run(site), dt.datetime(year, 1, 2, tzinfo=dt.UTC)
    history = query(site.state / "wetgas.db", "SELECT * FROM history")
    for _ in range(2):
        clock = SystemClock(site, wrong)
        gateway = await site.run(environment=clock.environment)
        await gateway.becomes("good", flag="clock_untrusted")
        await until(lambda gateway=gateway, total=total: gateway.meter()["gas_mass_total"] > total + 2)
        total = gateway.meter()["gas_mass_total"]
        await gateway.stop(signal.SIGKILL)
    gateway = await site.run(environment=clock.environment)
    assert gateway.metric("wetgas_clock_untrusted") == 1 and site.records("--kind", "hourly") == []
    clock.set(START + dt.timedelta(hours=3))
    await until(lambda: gateway.meter()["flags"] == "")
    await gateway.stop()
    assert_books_balance(site)
    assert (len(site.records("--kind", "hourly")), len(site.records("--kind", "daily"))) == (3, 1)
    assert query(site.state / "wetgas.db", "SELECT * FROM history")[: len(history)] == history
    assert audit(site, "clock_untrusted") and audit(site, "clock_trusted")


@pytest.mark.parametrize("days", [200, 900])
async def test_a_box_that_really_was_off_comes_right_by_itself(site, days):
    await first_run(site, 'trust_clock_after = "2 s"')
    later = START + dt.timedelta(days=days)
    for minutes in [0, 5]:
        gateway = await site.run(environment=clock_at(later + dt.timedelta(minutes=minutes)))
        await until(lambda: (found := gateway.meter())["flags"] == "" and found["time"].startswith(f"{later:%F}"))  # noqa: B023
        await gateway.stop()
    assert_books_balance(site)
    assert query(site.state / "wetgas.db", "SELECT min(time) FROM history")[0][0] < (START.timestamp() + 60) * 1e3


async def test_a_leap_of_years_under_a_running_gateway_moves_no_record(site):
    await first_run(site)
    clock = SystemClock(site, START + dt.timedelta(hours=2))
    gateway = await site.run(environment=clock.environment)
    clock.set(START.replace(year=2036))
    assert (await gateway.becomes("good", flag="clock_untrusted"))["time"].startswith("2026-05-02")
    clock.set(START + dt.timedelta(hours=2, minutes=1))
    await until(lambda: gateway.meter()["flags"] == "")
    await gateway.stop()
    assert_books_balance(site)
    assert len(site.records("--kind", "hourly")) == 2


async def test_a_hold_is_not_stretched_by_a_clock_that_went_back(site):
    plant = await Plant.started(site)
    site.write(source(plant.url) + meter(), site=QUICK)
    site.add_user("olga", "operator")
    gateway = await site.run()
    await gateway.becomes("good")
    await (await site.historian(gateway, "olga")).call("HoldInputs", ua.Variant(5.0))
    await gateway.stop(signal.SIGKILL)
    gateway = await site.run(environment=clock_at(dt.datetime.now(dt.UTC) - dt.timedelta(hours=8)))
    await gateway.becomes("good", flag="clock_untrusted")


async def run_at(site, moment):
    """Runs for a while after the clock is believed."""
    gateway = await site.run(environment=clock_at(moment))
    await until(lambda: gateway.meter()["flags"] == "")
    await gateway.cycles(3)
    await gateway.stop()


async def test_a_clock_that_was_believed_ahead_leaves_one_record_for_each_period(site):
    await first_run(site, 'trust_clock_after = "1 s"')
    for hours in [10 * 24, 0.2, 20, 10 * 24, 12 * 24]:
        await run_at(site, START + dt.timedelta(hours=hours))
    assert_books_balance(site)
    ((closed,),) = query(site.state / "wetgas.db", "SELECT sum(gas_mass) FROM records WHERE kind = 'daily'")
    days = site.records("--kind", "daily")
    assert sum(float(day["gas_mass [kg]"]) for day in days) == pytest.approx(closed)
    assert "clock_step" in days[0]["flags"]


async def test_undated_gas_of_two_bases_is_flagged_in_its_own_record(site):
    await first_run(site)
    for degrees in [15, 0]:
        settings = f'{QUICK}\nbase_temperature = "{degrees} degC"'
        gateway = await site.run(meter(more=CONSTANT), clock_at(START.replace(year=2000)), site=settings)
        await gateway.cycles(3)
        await gateway.stop()
    for hours in [2, 3]:
        await run_at(site, START + dt.timedelta(hours=hours))
    assert ["base_changed" in hour["flags"] for hour in site.records("--kind", "hourly")] == [False, False, True]
    assert "base_changed" not in site.records("--kind", "daily")[0]["flags"]
