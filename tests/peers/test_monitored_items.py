"""Monitored items, as OPC UA Part 4 has them."""

import datetime as dt
import itertools

from asyncua import ua
from harness import CONSTANT, meter, source, until
from plant import Plant
from services import CODES, EACH_CYCLE, IDS, MODES, TRIGGERS, Peer

CYCLE = dt.timedelta(milliseconds=200)
OVERFLOW = 0x480  # with the InfoType bit
UNCERTAIN = CODES.UncertainSensorNotAccurate


class Rig:
    """A subscription to a meter whose gas density follows the plant's pressure."""

    @classmethod
    async def make(cls, site):
        rig = cls()
        rig.plant = await Plant.started(site)
        rig.gateway = await site.run(source(rig.plant.url, 'security = "none"\ninterval = "50 ms"') + meter())
        rig.first = (await rig.gateway.becomes("good"))["gas_density"]
        rig.peer = await Peer.connected(site, rig.gateway)
        rig.subscription = await rig.peer.subscribe()
        return rig

    async def watch(self, **options):
        item = await self.subscription.watch("GasDensity", **options)
        item.result.StatusCode.check()
        return item

    async def step(self, pressure, status=CODES.Good):
        """Returns the new density, once the server has had a whole cycle to sample it."""
        before = self.gateway.meter()
        await self.plant.set("FT-101.P", pressure, status)
        await until(lambda: any(self.gateway.meter()[key] != before[key] for key in ["gas_density", "quality"]))
        return (await self.gateway.cycles(2))[-1]["gas_density"]


async def test_values_are_exact_and_a_change_of_status_alone_does_not_wait_for_the_sampling_interval(site):
    rig = await Rig.make(site)
    items = [await rig.watch(SamplingInterval=interval) for interval in [0, -1, 600_000]]
    cycles = await rig.watch(Filter=EACH_CYCLE)
    await rig.step(17.0, CODES.Uncertain)
    await rig.step(17.0)
    await rig.step(17.0, CODES.BadDeviceFailure)
    await rig.plant.stop()
    await rig.subscription.until(
        lambda: all(item.codes[-1:] == [CODES.BadNoCommunication] for item in [*items, cycles])
    )

    changes = [next(run) for _, run in itertools.groupby(cycles, lambda value: value.StatusCode.value)]
    for item in items:
        assert item.codes == [CODES.Good, UNCERTAIN, CODES.Good, CODES.BadSensorFailure, CODES.BadNoCommunication]
        assert item.values == [rig.first] * 3 + [None] * 2
        assert [value.SourceTimestamp for value in item[1:]] == [value.SourceTimestamp for value in changes[1:]]
        assert not any((value.SourceTimestamp - item[0].SourceTimestamp) % CYCLE for value in item)


async def test_sampling_is_never_faster_than_asked_and_keeps_true_timestamps(site):
    peer = await Peer.connected(site, await site.run(meter(more=CONSTANT)))
    subscription = await peer.subscribe(interval=300)
    for asked in [0, 1, 199.5, 250, 1234.5, 60_000]:
        item = await subscription.watch("GasMassFlow", SamplingInterval=asked)
        assert item.result.RevisedSamplingInterval >= asked
    assert (await subscription.watch("GasMassFlow", SamplingInterval=-1)).result.RevisedSamplingInterval == 300

    fast, slow, modified = [
        await subscription.watch("GasMassFlow", SamplingInterval=asked, Filter=EACH_CYCLE) for asked in [0, 700, 0]
    ]
    slower = ua.MonitoringParameters(len(subscription.items) - 1, 700, EACH_CYCLE, 100)
    answer = await subscription.ask(
        "ModifyMonitoredItems",
        TimestampsToReturn=ua.TimestampsToReturn.Both,
        ItemsToModify=[ua.MonitoredItemModifyRequest(modified.id, slower)],
    )
    assert answer.Results[0].RevisedSamplingInterval >= 700
    await subscription.until(lambda: len(slow) > 5 and len(modified) > 5)
    for item in [slow, modified]:
        times = [value.SourceTimestamp for value in item[1:]]
        assert not any((time - fast[-1].SourceTimestamp) % CYCLE for time in times)
        # A sample is of the latest cycle, which may be one cycle old.
        assert times[-1] - times[0] >= (len(times) - 1) * dt.timedelta(milliseconds=700) - 2 * CYCLE


async def test_only_the_timestamps_that_were_asked_for_are_sent(site):
    subscription = await (await Peer.connected(site, await site.run(meter(more=CONSTANT)))).subscribe()
    kinds = [ua.TimestampsToReturn[name] for name in ["Source", "Server", "Both", "Neither"]]
    items = [await subscription.watch("GasMassFlow", kind) for kind in kinds]
    await subscription.until(lambda: all(items))
    sent = [(bool(item[0].SourceTimestamp), bool(item[0].ServerTimestamp)) for item in items]
    assert sent == [(True, False), (False, True), (True, True), (False, False)]


async def test_a_full_queue_discards_as_asked_and_marks_the_gap(site):
    rig = await Rig.make(site)
    shapes = [(5, True), (3, True), (3, False), (1, True), (1, False), (0, True)]
    items = [await rig.watch(QueueSize=size, DiscardOldest=oldest) for size, oldest in shapes]
    assert [item.result.RevisedQueueSize for item in items] == [5, 3, 3, 1, 1, 1]
    values = [rig.first] + [await rig.step(pressure) for pressure in [17.1, 17.2, 17.3, 17.4]]
    await rig.subscription.drain()
    roomy, newest, oldest, *single = items
    assert (roomy.values, roomy.codes) == (values, [0] * 5)
    assert (newest.values, newest.codes) == (values[2:], [OVERFLOW, 0, 0])
    assert (oldest.values, oldest.codes) == (values[:2] + values[4:], [0, 0, OVERFLOW])
    assert [(item.values, item.codes) for item in single] == [(values[4:], [0])] * 3


async def test_deadbands_and_triggers(site):
    rig = await Rig.make(site)
    span = await (await rig.peer.output("GasDensity").get_child("0:EURange")).read_value()
    # Between one step of the pressure below and two.
    band = 1.5 * (site.calc(pressure=17.1)["gas_density"] - rig.first)
    absolute, percent, status, value, timestamp = [
        await rig.watch(Filter=ua.DataChangeFilter(*settings))
        for settings in [
            (TRIGGERS.StatusValue, ua.DeadbandType.Absolute, band),
            (TRIGGERS.StatusValue, ua.DeadbandType.Percent, 100 * band / (span.High - span.Low)),
            (TRIGGERS.Status,),
            (TRIGGERS.StatusValue,),
            (TRIGGERS.StatusValueTimestamp,),
        ]
    ]
    values = [rig.first] + [await rig.step(pressure) for pressure in [17.1, 17.2, 17.3]]
    await rig.step(17.3, CODES.Uncertain)
    await rig.subscription.until(lambda: all(item.codes[-1:] == [UNCERTAIN] for item in rig.subscription.items))
    assert absolute.values == percent.values == [values[0], values[2], values[3]]
    assert status.values == [values[0], values[3]]
    assert value.values == [*values, values[3]]
    assert len(timestamp) > 8 and set(timestamp.values) == set(values)


async def test_a_deadband_that_makes_no_sense_is_refused(site):
    subscription = await (await Peer.connected(site, await site.run(meter(more=CONSTANT)))).subscribe()
    for output, kind, size, code in [
        ("GasMassFlow", ua.DeadbandType.Percent, 101.0, CODES.BadDeadbandFilterInvalid),
        ("GasMassFlow", ua.DeadbandType.Absolute, -1.0, CODES.BadDeadbandFilterInvalid),
        ("Quality", ua.DeadbandType.Absolute, 1.0, CODES.BadFilterNotAllowed),
    ]:
        item = await subscription.watch(output, Filter=ua.DataChangeFilter(TRIGGERS.StatusValue, kind, size))
        assert item.result.StatusCode.value == code, (output, size)


async def test_monitoring_modes(site):
    rig = await Rig.make(site)
    sampling, disabled, paused = [
        await rig.watch(mode=mode) for mode in [MODES.Sampling, MODES.Disabled, MODES.Reporting]
    ]
    await rig.subscription.until(lambda: paused)
    await rig.subscription.set_mode(MODES.Disabled, paused)
    values = [rig.first, await rig.step(17.1), await rig.step(17.0)]
    await rig.subscription.drain()
    assert (sampling, disabled, paused.values) == ([], [], [rig.first])

    await rig.subscription.set_mode(MODES.Reporting, sampling, disabled, paused)
    await rig.subscription.until(lambda: sampling and disabled and len(paused) > 1)
    # An item that is enabled again reports its value, even if that is the last one sent.
    assert (sampling.values, disabled.values, paused.values) == (values, [rig.first], [rig.first] * 2)

    answer = await rig.subscription.ask("DeleteMonitoredItems", MonitoredItemIds=[paused.id, paused.id])
    assert [result.value for result in answer.Results] == [CODES.Good, CODES.BadMonitoredItemIdInvalid]
    last = await rig.step(17.2)
    await rig.subscription.drain()
    assert sampling.values[-1] == last and len(paused) == 2


async def test_a_triggering_item_reports_the_items_linked_to_it(site):
    rig = await Rig.make(site)
    quality = await rig.subscription.watch("Quality")
    await rig.subscription.until(lambda: quality)
    linked, unlinked = [await rig.watch(mode=MODES.Sampling, QueueSize=1) for _ in range(2)]
    link = {"service": "SetTriggering", "TriggeringItemId": quality.id}
    answer = await rig.subscription.ask(**link, LinksToAdd=[linked.id, unlinked.id, 999_999])
    assert [result.value for result in answer.AddResults] == [0, 0, CODES.BadMonitoredItemIdInvalid]
    assert (await rig.subscription.ask(**link, LinksToRemove=[unlinked.id])).RemoveResults[0].is_good()

    density = await rig.step(17.1)
    await rig.subscription.drain()
    assert linked == []
    await rig.step(17.1, CODES.Uncertain)
    await rig.subscription.drain()
    assert (quality.values, linked.values, unlinked) == (["good", "uncertain"], [density], [])
    await rig.step(17.2, CODES.Uncertain)
    await rig.subscription.drain()
    assert len(linked) == 1


async def test_the_servers_clock_and_fixed_attributes_can_be_monitored(site):
    peer = await Peer.connected(site, await site.run(meter(more=CONSTANT)))
    subscription = await peer.subscribe()
    clock = await subscription.watch(peer.get_node(IDS.Server_ServerStatus_CurrentTime), SamplingInterval=100)
    name = await subscription.watch("GasMassFlow", attribute=ua.AttributeIds.BrowseName)
    await subscription.until(lambda: len(clock) > 2)
    assert clock.values == sorted(set(clock.values)) and [value.Name for value in name.values] == ["GasMassFlow"]
