"""HistoryRead at given times and of aggregates, against values worked out here."""

import contextlib
import datetime as dt
import itertools
import signal
import sqlite3
import statistics
import time

import pytest
from asyncua import ua
from harness import CONSTANT, QUICK, meter, query, until

CODES = ua.StatusCodes
GOOD, DOUBTFUL, NO_DATA = CODES.Good, CODES.UncertainDataSubNormal, CODES.BadNoData
CALCULATED, INTERPOLATED, PARTIAL = 0x401, 0x402, 0x404
EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
DAY = 86_400_000


def moment(millis):
    return EPOCH + dt.timedelta(milliseconds=millis)


def every(interval):
    return f'[history]\ninterval = "{interval}"'


def shown(values):
    return [(value.Value.Value, value.StatusCode.value) for value in values]


def near(value, status):
    return (pytest.approx(value, rel=1e-9), status)


def processed(aggregates, start, end, interval=0, **rules):
    return ua.ReadProcessedDetails(
        moment(start),
        moment(end),
        interval,
        [ua.NodeId(getattr(ua.ObjectIds, f"AggregateFunction_{name}")) for name in aggregates],
        ua.AggregateConfiguration(UseServerCapabilitiesDefaults=not rules, **rules),
    )


class History:
    """A client's reads. Times are milliseconds since 1970."""

    def __init__(self, client):
        self.client = client

    async def request(self, details, names, point=None):
        nodes = [
            ua.HistoryReadValueId(NodeId=self.client.output(name).nodeid, ContinuationPoint=point) for name in names
        ]
        parameters = ua.HistoryReadParameters(details, ua.TimestampsToReturn.Source, False, nodes)
        return await self.client.uaclient.history_read(parameters)

    async def read(self, details, name):
        values, point = [], None
        while True:
            (result,) = await self.request(details, [name], point)
            result.StatusCode.check()
            values += result.HistoryData.DataValues
            if not (point := result.ContinuationPoint):
                return values

    async def at(self, name, times, simple=False):
        values = await self.read(ua.ReadAtTimeDetails([moment(millis) for millis in times], simple), name)
        assert [value.SourceTimestamp for value in values] == [moment(millis) for millis in times]
        return shown(values)

    async def of(self, aggregate, name, *span, **rules):
        return shown(await self.read(processed([aggregate], *span, **rules), name))


def stored(site, columns="time"):
    database = site.state / "wetgas.db"
    return query(database, f"SELECT {columns} FROM history ORDER BY time") if database.exists() else []


async def more_samples(site, count=3):
    before = len(stored(site))
    await until(lambda: len(stored(site)) >= before + count)


def flow(place):
    """In kg/h. It follows no straight line."""
    return 1000.0 + place * place * place % 1013


async def planted(site, count, statuses=None, missing=()):
    """A gateway with made-up samples from ten days ago, at the default interval of 10 s."""
    await (await site.run(meter(more=CONSTANT))).stop()
    start = (int(time.time() * 1000) // DAY - 10) * DAY
    rows = [
        (start + 10_000 * place, (statuses or {}).get(place, GOOD), flow(place) / 3600, float(place * place))
        for place in range(count)
        if place not in missing
    ]
    with contextlib.closing(sqlite3.connect(site.state / "wetgas.db")) as database, database:
        columns = "time, meter, status, gas_mass_flow, gas_mass_total"
        database.executemany(f"INSERT INTO history ({columns}) VALUES (?, 1, ?, ?, ?)", rows)
        database.executemany("INSERT INTO history_times (time, samples) VALUES (?, 1)", [row[:1] for row in rows])
    gateway = await site.run()
    return History(await site.historian(gateway)), lambda place: start + round(10_000 * place), gateway


async def test_each_aggregate_of_a_flow_forwards_and_backwards(site):
    history, t, _ = await planted(site, 40)
    span = (t(0.5), t(30.5), 100_000)
    inside = [[flow(place) for place in range(first, first + 10)] for first in (1, 11, 21)]

    def time_average(first):
        # Halfway between samples the line's value is their mean, so half steps are exact trapezoids.
        line = [(flow(half // 2) + flow((half + 1) // 2)) / 2 for half in range(2 * first - 1, 2 * first + 20)]
        return statistics.mean((a + b) / 2 for a, b in itertools.pairwise(line))

    expected = {
        "Average": [near(statistics.mean(values), CALCULATED) for values in inside],
        "TimeAverage": [near(time_average(first), CALCULATED) for first in (1, 11, 21)],
        "Minimum": [near(min(values), CALCULATED) for values in inside],
        "Maximum": [near(max(values), CALCULATED) for values in inside],
        "Count": [(10, CALCULATED)] * 3,
        "Start": [near(values[0], GOOD) for values in inside],
        "End": [near(values[-1], GOOD) for values in inside],
        "Delta": [near(values[-1] - values[0], CALCULATED) for values in inside],
    }
    for name, values in expected.items():
        assert await history.of(name, "GasMassFlow", *span) == values, name
        assert await history.of(name, "GasMassFlow", t(30.5), t(0.5), 100_000) == values[::-1], name
    held = [near(flow(place), INTERPOLATED) for place in (0, 10, 20)]
    assert await history.of("Interpolative", "GasMassFlow", *span) == held
    assert await history.of("Count", "GasMassFlow", t(0), t(25), 200_000) == [
        (20, CALCULATED),
        (5, CALCULATED | PARTIAL),
    ]

    both = await history.request(processed(["Count", "End"], t(0), t(5)), ["GasMassFlow", "GasMassTotal"])
    (count,), (end,) = (result.HistoryData.DataValues for result in both)
    assert (count.Value, count.SourceTimestamp) == (ua.Variant(5, ua.VariantType.Int32), moment(t(0)))
    assert (end.Value.Value, end.SourceTimestamp) == (16, moment(t(4)))


async def test_flows_are_stepped_totals_are_sloped_and_quality_is_text(site):
    history, t, _ = await planted(site, 12, {4: CODES.BadNoCommunication, 8: CODES.UncertainSubNormal})
    times = [t(2.25), t(-1), t(2), t(4.5), t(8.5)]
    good = [near(flow(2), INTERPOLATED), (None, NO_DATA), near(flow(2), GOOD)]
    uncertain = near(flow(8), DOUBTFUL | INTERPOLATED)
    assert await history.at("GasMassFlow", times) == [*good, near(flow(3), DOUBTFUL | INTERPOLATED), uncertain]
    assert await history.at("GasMassFlow", times, simple=True) == [*good, (None, NO_DATA), uncertain]
    for simple in [False, True]:
        totals = await history.at("GasMassTotal", [t(2.25), t(4.5)], simple)
        assert totals == [near(5.25, INTERPOLATED), near(20.5, INTERPOLATED)]
        qualities = await history.at("Quality", [t(2), t(4.5), t(8.5)], simple)
        assert qualities == [("good", GOOD), ("bad", INTERPOLATED), ("uncertain", INTERPOLATED)]
    assert await history.of("End", "Quality", t(0), t(5)) == [("bad", GOOD)]
    assert await history.of("Count", "Quality", t(0), t(5)) == [(5, CALCULATED)]

    async def count(**rules):
        return await history.of("Count", "GasMassFlow", t(0), t(10), **rules)

    assert await count() == [(8, DOUBTFUL | CALCULATED)]
    assert await count(TreatUncertainAsBad=False, PercentDataGood=80, PercentDataBad=20) == [(8, CALCULATED)]
    assert await count(TreatUncertainAsBad=False, PercentDataGood=90, PercentDataBad=20) == await count()
    assert await count(TreatUncertainAsBad=True, PercentDataGood=90, PercentDataBad=20) == [(None, CODES.Bad)]


async def test_lost_samples_are_a_gap(site):
    history, t, _ = await planted(site, 30, missing=[11, 21, 22, 23])
    assert await history.at("GasMassFlow", [t(11)]) == [near(flow(10), DOUBTFUL | INTERPOLATED)]
    assert await history.at("GasMassFlow", [t(11)], simple=True) == [(None, NO_DATA)]
    for name in ["Average", "TimeAverage", "Minimum", "Maximum", "Count", "Delta"]:
        for start, end in [(-1, 5), (5, 15), (11, 15), (15, 21), (25, 40)]:
            ((_, status),) = await history.of(name, "GasMassFlow", t(start), t(end))
            assert status >> 16 == DOUBTFUL >> 16, (name, start)
        assert await history.of(name, "GasMassFlow", t(21), t(23)) == [(None, NO_DATA)]


async def test_a_restart_is_a_gap_though_no_sample_is_overdue(site):
    gateway = await site.run(meter(more=CONSTANT), site=QUICK, more=every("1 d"))
    await until(lambda: stored(site))
    await gateway.stop(signal.SIGKILL)
    history = History(await site.historian(await site.run()))
    await until(lambda: len(stored(site)) >= 2)
    (before,), (after,) = stored(site)[:2]
    assert await history.at("GasMassFlow", [after - 1], simple=True) == [(None, NO_DATA)]
    rate = site.calc_constant()["gas_mass_flow"]
    assert await history.of("TimeAverage", "GasMassFlow", before, after) == [
        near(rate, DOUBTFUL | CALCULATED | PARTIAL)
    ]


async def test_history_that_was_off_is_a_gap_and_older_samples_keep_their_interval(site):
    history, t, gateway = await planted(site, 5)

    async def change(interval):
        site.write(meter(more=CONSTANT), site=QUICK, more=every(interval))
        await gateway.reload()
        await until(lambda: query(site.state / "wetgas.db", f"SELECT 1 FROM audit WHERE new = '{interval}'"))

    await change("200 ms")
    await more_samples(site)
    await change("0 s")
    (last,) = stored(site)[-1]
    assert await history.at("GasMassFlow", [last + 1000], simple=True) == [(None, NO_DATA)]
    ((_, status),) = await history.of("Average", "GasMassFlow", last, last + DAY)
    assert status == DOUBTFUL | CALCULATED
    await change("400 ms")
    await more_samples(site)
    assert await history.at("GasMassFlow", [last + 1], simple=True) == [(None, NO_DATA)]
    assert await history.at("GasMassFlow", [t(2.5)], simple=True) == [near(flow(2), INTERPOLATED)]
    ((_, status),) = await history.at("GasMassFlow", [stored(site)[-1][0] + DAY])
    assert status == DOUBTFUL | INTERPOLATED


async def test_a_reset_is_no_negative_flow(site):
    site.write(meter(more=CONSTANT), site=QUICK, more=every("200 ms"))
    site.add_user("olga", "operator")
    olga = await site.historian(await site.run(), "olga")
    await more_samples(site, 6)
    await olga.call("ResetTotals")
    await more_samples(site)
    rows = stored(site, "time, gas_mass_total")
    steps = list(itertools.pairwise(rows))
    ((before, _),) = [(a, b) for a, b in steps if b[1] < a[1]]
    history = History(olga)
    for simple in [False, True]:
        assert await history.at("GasMassTotal", [before[0] + 1], simple) == [near(before[1], DOUBTFUL | INTERPOLATED)]
    ((delta, status),) = await history.of("Delta", "GasMassTotal", rows[0][0], rows[-1][0] + 1)
    assert 0 < delta <= sum(max(b[1] - a[1], 0) for a, b in steps) + 1e-9
    assert status >> 16 == DOUBTFUL >> 16


async def test_a_request_that_makes_no_sense_is_refused_by_name(site):
    history, t, _ = await planted(site, 3)
    cases = [
        (processed(["Count"], t(1), t(1)), "GasMassFlow", CODES.BadInvalidArgument),
        (processed(["Count"], t(0), t(1), -1), "GasMassFlow", CODES.BadInvalidArgument),
        (processed([], t(0), t(1)), "GasMassFlow", CODES.BadAggregateListMismatch),
        (processed(["Count", "End"], t(0), t(1)), "GasMassFlow", CODES.BadAggregateListMismatch),
        (processed(["Range"], t(0), t(1)), "GasMassFlow", CODES.BadAggregateNotSupported),
        (processed(["Average"], t(0), t(1)), "Quality", CODES.BadAggregateNotSupported),
        (processed(["Count"], t(0), t(1)), "Reynolds", CODES.BadHistoryOperationUnsupported),
        (processed(["Count"], t(0), t(1)), "Nothing", CODES.BadNodeIdUnknown),
        (
            processed(["Count"], t(0), t(1), PercentDataGood=0, PercentDataBad=80),
            "GasMassFlow",
            CODES.BadAggregateInvalidInputs,
        ),
    ]
    for details, name, expected in cases:
        (result,) = await history.request(details, [name])
        assert result.StatusCode.value == expected, (details, name)


async def test_large_reads_come_in_pages(site):
    count = 80_000
    history, t, gateway = await planted(site, count)
    before = gateway.resident_megabytes()
    mean = statistics.fmean(map(flow, range(count - 1)))
    assert await history.of("Average", "GasMassFlow", t(0), t(count - 1)) == [near(mean, CALCULATED)]

    places = [place * 7919 % (count - 1) for place in range(12_000)]
    expected = [(pytest.approx(flow(place)), INTERPOLATED) for place in places]
    assert await history.at("GasMassFlow", [t(place + 0.5) for place in places]) == expected
    backwards = await history.of("Maximum", "GasMassFlow", t(12_000), t(0), 10_000)
    assert backwards == [near(flow(place), GOOD) for place in range(12_000, 0, -1)]

    year = processed(["TimeAverage"], t(0), t(0) + 365 * DAY, 1)
    (first,) = await history.request(year, ["GasMassFlow"])
    (second,) = await history.request(year, ["GasMassFlow"], first.ContinuationPoint)
    sent = len(first.HistoryData.DataValues)
    assert 0 < sent <= 10_000
    assert second.HistoryData.DataValues[0].SourceTimestamp == moment(t(0) + sent)
    (other,) = await history.request(year, ["GasMassTotal"], second.ContinuationPoint)
    assert other.StatusCode.value == CODES.BadContinuationPointInvalid
    assert gateway.resident_megabytes() < before + 30


async def test_us_units_have_their_unece_codes(site):
    historian = await site.historian(await site.run(meter(more=CONSTANT), site='units = "us"'))
    for name, code in [
        ("GasMassFlow", b"4U"),
        ("GasVolumeFlow", b"2K"),
        ("GasDensity", b"87"),
        ("GasMassTotal", b"LBR"),
    ]:
        units = await historian.output(name).get_child("0:EngineeringUnits")
        assert (await units.read_value()).UnitId == int.from_bytes(code), name
