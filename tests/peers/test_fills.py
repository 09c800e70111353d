"""A gap is filled only with gas that flowed in it, once, and with the settings of its time. The plant is simulated."""

import asyncio
import datetime as dt
import json

import pytest
from asyncua import ua
from harness import QUICK, VALUES, audit, meter, query, source, until
from plant import Plant
from test_clock import SystemClock

SECOND, MINUTE, HOUR, DAY = (dt.timedelta(seconds=count) for count in [1, 60, 3600, 86400])
MIDNIGHT = dt.datetime(2026, 5, 2, tzinfo=dt.UTC)
START, RETURN = MIDNIGHT - 30 * MINUTE, MIDNIGHT + 70 * MINUTE
# The well flows less for most of the outage.
LOW = (START + 30 * SECOND, MIDNIGHT + 40 * MINUTE)
SAVED = START + 40 * SECOND
PERIOD = ["--from", "2026-05-01", "--to", "2026-05-03", "--reason", "test", "--keep-settings"]
GAS = "gas_mass [kg]"
NO_FILLS = "fill_gaps = false"


def values_at(moment):
    """The last digit moves, so that no tag is frozen."""
    dp = (20 if LOW[0] <= moment < LOW[1] else 50) + 1e-6 * (moment.second % 20)
    return {"DP": dp, "PPL": 0.64 * dp}


def times(start, end):
    return [start + 10 * SECOND * step for step in range((end - start) // (10 * SECOND))]


class Field:
    """A plant that keeps the true time and a history, and a gateway's box with a clock of its own."""

    @classmethod
    async def make(cls, site, stopped=None, spans=((START - 20 * MINUTE, RETURN + 10 * MINUTE),), edit=None):
        """`stopped` has, for some tags, the time and the value at which their history ends. `edit` sees every history."""
        field, stopped = cls(), stopped or {}
        field.site, field.plant, field.offset = site, await Plant.make(site), 0 * HOUR
        server = field.plant.server.iserver
        server.disabled_clock = True
        await field.plant.start()
        history = {tag: [(START - 21 * DAY, VALUES[tag])] if tag in "PT" else [] for tag in VALUES}
        for moment in (moment for span in spans for moment in times(*span)):
            for tag, value in values_at(moment).items():
                history[tag].append((moment, value))
        if edit:
            edit(history)
        for tag, values in history.items():
            if tag in stopped:
                values = [value for value in values if value[0] < stopped[tag][0]] + [stopped[tag]]
            node = field.plant.node(f"FT-101.{tag}").nodeid
            await server.history_manager.storage.new_historized_node(node, None)
            for moment, value in values:
                data = ua.DataValue(value, SourceTimestamp=moment, ServerTimestamp=moment)
                await server.history_manager.storage.save_node_value(node, data)

        async def tick():
            while True:
                await field.show_time()
                await asyncio.sleep(0.1)

        site.cleanup.callback(asyncio.create_task(tick()).cancel)
        field.configure()
        return field

    async def show_time(self):
        await self.plant.server.iserver.current_time_node.write_value(dt.datetime.now(dt.UTC) + self.offset)

    def configure(self, meters=None, settings="", name="plc"):
        plc = source(self.plant.url, f'security = "none"\n{settings}', name)
        self.site.write(plc + (meters or meter()), site=QUICK)

    async def run(self, moment, clock=None, name="FT-101"):
        """Starts the gateway at a true time. `clock` is what its box then believes."""
        self.offset = moment - dt.datetime.now(dt.UTC)
        await self.show_time()
        self.clock = SystemClock(self.site, clock or moment)
        self.gateway = await self.site.run(environment=self.clock.environment)
        await until(lambda: self.gateway.meter(name).get("quality") in ["good", "uncertain"])
        await self.gateway.cycles(3, name)
        return self.gateway

    async def run_briefly(self, moment, **options):
        await (await self.run(moment, **options)).stop()

    async def set_clock(self, error=0 * HOUR):
        """To the true time, or so far ahead of it."""
        moment = dt.datetime.now(dt.UTC) + self.offset + error
        self.clock.set(moment)
        read = lambda: dt.datetime.fromisoformat(self.gateway.meter()["time"])
        await until(lambda: abs(read() - moment) < 20 * SECOND)

    async def queue_is_done(self, hours=2):
        database = self.site.state / "wetgas.db"
        await until(lambda: query(database, "SELECT count(*) FROM records WHERE kind = 'hourly'")[0][0] >= hours)
        await until(lambda: query(database, "SELECT * FROM open_gaps") == [], 120)

    def hours(self, name="FT-101"):
        return self.site.records("--revised", "--meter", name)

    def rate(self, dp, name="FT-101"):
        """In kg/s, with the config file as it is."""
        return self.site.calc(name, dp=dp, ppl=0.64 * dp)["gas_mass_flow"] / 3600

    async def recalc(self, *options):
        return await self.site.command("recalc", self.site.config, *PERIOD, *options)

    def export(self, pressure=VALUES["P"]):
        rows = ["time,dp,ppl,pressure,temperature"]
        for moment in times(START - HOUR, RETURN + HOUR):
            values = values_at(moment)
            rows.append(f"{moment:%FT%TZ},{values['DP']},{values['PPL']},{pressure},30")
        path = self.site.folder / "export.csv"
        path.write_text("\n".join(rows))
        return path

    def assert_outage_is_filled(self):
        first, second = self.hours()[:2]
        high, low = self.rate(50), self.rate(20)
        assert float(first[GAS]) == pytest.approx(low * 1770 + high * (seconds(first, "flow") - 1770), rel=1e-4)
        assert float(second[GAS]) == pytest.approx(low * 2400 + high * 1200, rel=1e-4)
        assert good_seconds(first) > 1780 and good_seconds(second) == pytest.approx(3600, abs=0.01)


def seconds(record, kind):
    return float(record[f"{kind}_time [s]"] or 0)


def good_seconds(record):
    return seconds(record, "flow") - seconds(record, "uncertain")


def doubted(gateway, text):
    return {json.loads(line)["input"] for line in gateway.logged(text)}


async def outage(field):
    await field.run_briefly(START)
    await field.run(RETURN)
    await field.queue_is_done()


async def test_values_that_stand_and_agree_with_ours_fill_a_gap_as_good(site):
    field = await Field.make(site)
    await outage(field)
    field.assert_outage_is_filled()
    assert not field.gateway.logged("disagrees with")


@pytest.mark.parametrize(("tag", "name", "value"), [("DP", "dp", 55.0), ("P", "pressure", 22.0), ("PPL", "ppl", 12.9)])
async def test_a_history_that_stopped_long_ago_is_not_good(site, tag, name, value):
    field = await Field.make(site, stopped={tag: (START - 20 * DAY, value)})
    await outage(field)
    assert good_seconds(field.hours()[1]) == 0
    assert doubted(field.gateway, "disagrees with our own reading") == {name}


async def test_a_history_that_stopped_in_the_gap_is_used_up_to_there(site):
    field = await Field.make(site, stopped={"P": (MIDNIGHT + 15 * MINUTE, 25.0)})
    await outage(field)
    hour = field.hours()[1]
    assert good_seconds(hour) == pytest.approx(900, abs=1) and seconds(hour, "gap") > 2600


def stop_pressure_long_ago(history):
    """Its last value is the one that we read on both sides of the gap."""
    end = START - 20 * DAY
    history["P"] = [(moment, VALUES["P"] + 1e-3 * moment.second) for moment in times(end - HOUR, end)]


def pause_dps(history):
    """They miss all of the low flow."""
    for tag in ["DP", "PPL"]:
        history[tag] = [value for value in history[tag] if not LOW[0] <= value[0] < LOW[1]]
    history["T"] = [(moment, VALUES["T"] + 1e-3 * moment.second) for moment in times(START - HOUR, RETURN + HOUR)]


def pause_dp_across_the_hour(history):
    """The first hour has only two minutes of the pause."""
    history["DP"] = [value for value in history["DP"] if not MIDNIGHT - 2 * MINUTE < value[0] < LOW[1]]


@pytest.mark.parametrize(
    ("edit", "names", "good"),
    [
        (stop_pressure_long_ago, {"pressure"}, [0, 0]),
        (pause_dps, {"dp", "ppl"}, [0, 1200]),
        (pause_dp_across_the_hour, {"dp"}, [1680, 1200]),
    ],
)
async def test_a_stale_value_that_agrees_on_both_sides_is_not_good(site, edit, names, good):
    field = await Field.make(site, edit=edit)
    await outage(field)
    assert [good_seconds(hour) for hour in field.hours()[:2]] == pytest.approx(good, abs=25)
    assert doubted(field.gateway, "far longer than is usual") == names


async def test_a_well_that_is_shut_in_within_the_gap_fills_it_as_good(site):
    def shut_in(history):
        pause_dps(history)
        for tag in ["DP", "PPL"]:
            history[tag] = sorted([*history[tag], (LOW[0], 0.0)])

    field = await Field.make(site, edit=shut_in)
    await outage(field)
    hour = field.hours()[1]
    assert [seconds(hour, kind) for kind in ["filled", "flow", "uncertain"]] == pytest.approx([3600, 1200, 0])


async def test_a_standing_value_with_no_reading_of_ours_before_the_gap_is_uncertain(site):
    field = await Field.make(site)
    await field.run_briefly(START)
    query(site.state / "wetgas.db", "DELETE FROM inputs")
    await field.run(RETURN)
    await field.queue_is_done()
    assert seconds(field.hours()[1], "uncertain") == pytest.approx(3600)
    assert doubted(field.gateway, "confirms it") == {"pressure", "temperature"}


async def test_an_export_that_disagrees_with_our_readings_is_warned_of(site):
    field = await Field.make(site)
    field.configure(settings=NO_FILLS)
    await outage(field)
    await until(lambda: field.gateway.logged("fill_gaps = false"))
    await field.gateway.stop()
    warning = "FT-101: the file disagrees with our own readings of pressure beside a gap"
    assert "file disagrees" not in (await field.recalc("--dry-run", "--file", field.export())).stderr
    assert warning in (await field.recalc("--dry-run", "--file", field.export(30))).stderr
    assert "file disagrees" not in (await field.recalc("--dry-run", "--replace", "--file", field.export(30))).stderr


def successor():
    """It reads the tags of FT-101."""
    inputs = {"dp": "DP", "ppl": "PPL", "pressure": "P", "temperature": "T"}
    return meter("B", "\n".join(f'inputs.{key}.node = "nsu=urn:plant;s=FT-101.{tag}"' for key, tag in inputs.items()))


@pytest.mark.parametrize("is_stopped", [False, True])
async def test_two_meters_never_get_the_same_gas(site, is_stopped):
    field = await Field.make(site)
    gateway = await field.run(START)
    field.configure(successor())
    if not is_stopped:
        await gateway.reload()
        await gateway.becomes("good", "B")
    await gateway.stop()
    await field.run_briefly(MIDNIGHT + 20 * MINUTE, name="B")
    await field.run(MIDNIGHT + 61 * MINUTE, name="B")
    await field.queue_is_done()
    field.configure()
    await field.gateway.reload()
    await field.gateway.cycles(3)
    await field.queue_is_done(hours=5)
    await field.gateway.stop()
    assert sum(seconds(hour, "flow") for hour in field.hours()) < 30

    await field.recalc("--file", field.export())
    assert sum(seconds(hour, "filled") for hour in field.hours()[1:]) == 0
    field.configure(successor())
    await field.recalc("--file", field.export())
    since = MIDNIGHT + 20 * MINUTE if is_stopped else START
    until_one = sum(seconds(hour, "flow") for hour in field.hours("B")[:-1])
    assert until_one == pytest.approx((MIDNIGHT + HOUR - since) / SECOND, abs=30)


async def boot_on_saved_time(field, saved=SAVED):
    await field.run_briefly(START)
    await field.run(RETURN, clock=saved)
    await field.set_clock()
    await field.queue_is_done()


@pytest.mark.parametrize("saved", [SAVED, START - HOUR])
async def test_the_outage_of_a_box_that_boots_on_its_saved_time_is_filled(site, saved):
    field = await Field.make(site)
    await boot_on_saved_time(field, saved)
    field.assert_outage_is_filled()
    await field.gateway.stop()
    await field.run(RETURN + HOUR)
    await field.queue_is_done(hours=3)
    # The history ends ten minutes after the return.
    last = field.hours()[2]
    assert seconds(last, "flow") == pytest.approx(1200, abs=15)
    assert float(last[GAS]) == pytest.approx(field.rate(50) * seconds(last, "flow"), rel=1e-4)
    assert "Nothing changes" in (await field.recalc()).stdout


@pytest.mark.parametrize("is_exported", [False, True])
async def test_an_edit_that_is_taken_up_on_the_saved_time_counts_from_its_true_time(site, is_exported):
    field = await Field.make(site)
    settings = NO_FILLS if is_exported else ""
    field.configure(settings=settings)
    await field.run_briefly(START)
    old_high, old_low = field.rate(50), field.rate(20)
    field.configure(meter(more='element.bore = "64 mm"') + successor(), settings)
    await field.run(RETURN, clock=SAVED)
    await field.set_clock()
    await field.queue_is_done(hours=4)
    await field.gateway.stop()
    # What was measured before the step had the new plate.
    assert "Nothing changes" in (await field.recalc()).stdout
    if is_exported:
        await field.recalc("--file", field.export(), "--meter", "FT-101")
    first, second = field.hours()[:2]
    assert float(first[GAS]) == pytest.approx(old_low * 1770 + old_high * (seconds(first, "flow") - 1770), rel=1e-4)
    assert float(second[GAS]) == pytest.approx(old_low * 2400 + old_high * 1200, rel=1e-4)
    assert sum(seconds(hour, "flow") for hour in field.hours("B")) < 60


async def test_an_export_fills_that_outage(site):
    field = await Field.make(site)
    field.configure(settings=NO_FILLS)
    await boot_on_saved_time(field)
    for verdict in ["Hours revised: 2", "Nothing changes"]:
        assert verdict in (await field.recalc("--file", field.export())).stdout
    field.assert_outage_is_filled()


async def test_that_outage_can_be_estimated(site):
    field = await Field.make(site)
    field.configure(settings=NO_FILLS)
    await boot_on_saved_time(field)
    await field.gateway.stop()
    await field.run_briefly(RETURN + HOUR)
    # The file gives the hours on either side, and lacks the one between.
    export = field.export()
    export.write_text("\n".join(row for row in export.read_text().splitlines() if "T00:" not in row))
    await field.recalc("--file", export, "--estimate")
    assert seconds(field.hours()[1], "estimated") == pytest.approx(3600, abs=1)


@pytest.mark.parametrize("comes_back", [False, True])
async def test_a_clock_that_is_wrongly_stepped_forward_gets_no_fill(site, comes_back):
    field = await Field.make(site, spans=[(START - 2 * HOUR, RETURN)])
    await field.run_briefly(START)
    gateway = await field.run(SAVED)
    await field.set_clock(100 * MINUTE)
    if comes_back:
        await field.set_clock()
    await field.queue_is_done()
    await until(lambda: gateway.logged("a gap is not filled"))
    if not comes_back:
        await until(lambda: gateway.metric("wetgas_source_clock_skew_seconds") < -5000)
    await gateway.stop()
    await field.recalc("--file", field.export(), "--estimate")
    assert sum(seconds(hour, "flow") for hour in field.hours()) < 60


async def test_a_box_that_boots_ahead_gets_no_fill(site):
    field = await Field.make(site, spans=[(START - 2 * HOUR, RETURN)])
    await field.run_briefly(START)
    await field.run(SAVED, clock=RETURN)
    await field.queue_is_done()
    assert field.gateway.logged("has moved against ours") and not audit(site, "gap_filled")


async def test_gaps_are_filled_after_the_only_source_is_renamed(site):
    field = await Field.make(site)
    await field.run_briefly(START)
    for tag, value in values_at(MIDNIGHT).items():
        await field.plant.set(f"FT-101.{tag}", value)
    gateway = await field.run(MIDNIGHT - 12 * SECOND)
    field.configure(name="dcs")
    await gateway.reload()
    await field.queue_is_done(hours=1)
    assert seconds(field.hours()[0], "filled") > 1750


async def test_a_gap_has_the_plate_and_the_gain_of_its_own_time(site):
    field = await Field.make(site)
    await field.run_briefly(START)
    old = field.rate(20)
    for start, setting in [("00:10", "element.bore=50 mm"), ("00:20", "inputs.pressure.gain=1.1")]:
        span = ["--from", f"2026-05-02 {start}", "--to", "2026-05-02 00:30"]
        await site.command("change", "add", site.config, *span, "--reason", "test", setting)
    high = field.rate(50)
    field.configure(meter(more='element.bore = "50 mm"'))
    dated = field.rate(20)
    gained = site.calc(dp=20, ppl=12.8, pressure=17 * 1.1)["gas_mass_flow"] / 3600
    field.configure(meter(more='element.bore = "64 mm"'))
    await field.run(RETURN)
    await field.queue_is_done()
    hour = field.hours()[1]
    assert float(hour[GAS]) == pytest.approx(600 * (2 * old + dated + gained) + 1200 * high, rel=1e-4)
    assert not field.gateway.logged("disagrees with")


# The tag reads 30 degC, so that constant changes nothing but the quality.
@pytest.mark.parametrize("constant", ["31 degC", "30 degC"])
async def test_time_that_ran_on_a_withdrawn_constant_is_good_again(site, constant):
    field = await Field.make(site)
    field.configure(settings=NO_FILLS)
    await site.command(
        "change", "add", site.config, "--from", "2026-05-01", "--reason", "x", f"inputs.temperature={constant}"
    )
    await field.run_briefly(START)
    await field.run_briefly(RETURN)
    hour = field.hours()[0]
    assert seconds(hour, "uncertain") == seconds(hour, "flow") > 0
    await site.command("change", "withdraw", site.config, "1", "--reason", "the wrong meter")
    await field.recalc()
    hour = field.hours()[0]
    assert seconds(hour, "uncertain") == 0 and "substituted" not in hour["flags"]
    assert float(hour[GAS]) == pytest.approx(field.rate(50) * seconds(hour, "flow"), rel=1e-5)


async def test_each_hour_of_a_long_outage_is_filled_by_itself(site):
    middle = MIDNIGHT + 4 * DAY
    end = RETURN + 8 * DAY
    spans = [(START - MINUTE, START + MINUTE), (middle, middle + 2 * HOUR), (end - MINUTE, end + 5 * MINUTE)]
    field = await Field.make(site, spans=spans)
    await field.run_briefly(START)
    await field.run(end)
    database, first = site.state / "wetgas.db", middle.timestamp() * 1000
    await until(lambda: len(query(database, "SELECT * FROM open_gaps")) > 7 * 24)
    # Asking for all the others would only take time.
    query(database, f"DELETE FROM open_gaps WHERE start NOT BETWEEN {first} AND {first + 3_600_000}")
    await field.queue_is_done()
    filled = [hour for hour in field.hours() if hour["start"].startswith(f"{middle:%F}") and float(hour[GAS])]
    assert [float(hour[GAS]) for hour in filled] == pytest.approx([field.rate(50) * 3600] * 2, rel=4e-3)
