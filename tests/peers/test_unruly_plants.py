"""Servers as they are: responses out of order or lost, dead devices, broken subscriptions and loose encoding."""

import asyncio
import itertools
import random
import re
import struct

import pytest
from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.internal_session import InternalSession
from asyncua.server.internal_subscription import InternalSubscription
from harness import VALUES, meter, source, until
from meddling import Meddler
from plant import Plant

POLL = 'security = "none"\nmode = "poll"'
MODES = {"subscribe": 'security = "none"', "poll": POLL}


def keep_changing(site, plant, names, period=0.1):
    """Each meter's DP only ever rises, so an old value shows."""

    async def change():
        for step in itertools.count():
            for name in names:
                for tag, value in VALUES.items():
                    await plant.set(f"{name}.{tag}", value * (1 + step / 1e5))
            await asyncio.sleep(period)

    site.cleanup.callback(asyncio.create_task(change()).cancel)


class Watch:
    """Every quality and gas flow that the gateway publishes for a meter."""

    @classmethod
    async def of(cls, site, gateway, name="FT-101"):
        watch, historian = cls(), await site.historian(gateway)
        await gateway.becomes("good", name, within=40)
        watch.qualities = await historian.collect("Quality", name)
        watch.flows = await historian.collect("GasMassFlow", name)
        return watch

    async def sees_changes(self, count, within=90):
        before = len(self.flows)
        await until(lambda: len(self.flows) >= before + count, within)

    def assert_always_good_and_in_order(self):
        assert [quality.Value.Value for quality in self.qualities] == ["good"]
        flows = [flow.Value.Value for flow in self.flows]
        assert flows == sorted(flows)


async def test_publish_responses_that_swap_places_are_applied_in_order(site):
    names = ["FT-101", *(f"M{number}" for number in range(29))]
    plant, held, swaps = await Plant.started(site, meters=names), [], []

    def swap(response, downstream):
        if not response.notification():
            downstream.send(response)
        elif held:
            downstream.send(response)
            downstream.send(held.pop())
            swaps.append(response)
        else:
            held.append(response)

    relay = await Meddler.between(site, plant, swap)
    keep_changing(site, plant, names)
    gateway = await site.run(source(relay.url) + "".join(meter(name) for name in names))
    watch = await Watch.of(site, gateway)
    await watch.sees_changes(15)
    watch.assert_always_good_and_in_order()
    assert len(swaps) > 10 and gateway.metric("wetgas_source_reconnects_total") == 0
    assert not gateway.logged("subscription")


@pytest.mark.parametrize(("mode", "seed"), [("subscribe", 1), ("subscribe", 2), ("poll", 3)])
async def test_responses_that_are_reordered_repeated_delayed_or_dropped_spoil_and_lose_nothing(
    site, monkeypatch, mode, seed
):
    def republish(subscription, number):
        """asyncua's own forgets a message once it has sent it again, though nobody has acknowledged it."""
        kept = subscription._not_acknowledged_results.get(number)
        return kept.NotificationMessage if kept else ua.NotificationMessage()

    monkeypatch.setattr(InternalSubscription, "republish", republish)
    plant, chance = await Plant.started(site), random.Random(seed)
    made, passed, faults = set(), set(), []
    is_meddling, spared_until = False, 0

    def meddle(response, downstream):
        nonlocal spared_until
        is_spared = not is_meddling or len(watch.flows) < spared_until
        fault = None if is_spared else chance.choice(["drop", "repeat", "delay", "overtake", *[None] * 8])
        # Two lost answers in a row leave a value unconfirmed for longer than it may be used.
        if fault == "drop" and (mode == "poll" or response.is_a("Republish")):
            spared_until = len(watch.flows) + 2
        faults.extend(filter(None, [fault]))
        if notification := response.notification():
            made.add(notification.SequenceNumber)
            passed.update([notification.SequenceNumber] * (fault != "drop"))
        if fault == "repeat":
            downstream.send_after(chance.uniform(0, 1), response)
        if fault in ["delay", "overtake"]:
            downstream.send_after(chance.uniform(0.5, 1.5) if fault == "delay" else 0.3, response)
        elif fault != "drop":
            downstream.send(response)

    relay = await Meddler.between(site, plant, meddle)
    keep_changing(site, plant, ["FT-101"])
    gateway = await site.run(source(relay.url, MODES[mode]) + meter())
    watch = await Watch.of(site, gateway)
    subscriptions, is_meddling = set(plant.subscriptions()), True
    await until(lambda: len(faults) >= 16 and faults.count("drop") >= 4, 120)
    is_meddling = False
    await watch.sees_changes(5)
    # Whatever was dropped has been asked for again.
    await until(lambda: made == passed, 10)
    watch.assert_always_good_and_in_order()
    assert set(plant.subscriptions()) == subscriptions and bool(made) == (mode == "subscribe")
    assert gateway.metric("wetgas_source_reconnects_total") == 0


async def test_a_message_that_the_server_no_longer_has_costs_a_subscription_and_not_the_link(site):
    plant, to_drop = await Plant.started(site), []

    def drop(response, downstream):
        if to_drop and response.notification():
            to_drop.pop()
            for subscription in plant.subscriptions().values():
                subscription._not_acknowledged_results.clear()
        else:
            downstream.send(response)

    keep_changing(site, plant, ["FT-101"])
    gateway = await site.run(source((await Meddler.between(site, plant, drop)).url) + meter())
    watch = await Watch.of(site, gateway)
    before = set(plant.subscriptions())
    to_drop.append(1)
    await until(lambda: set(plant.subscriptions()) - before and not set(plant.subscriptions()) & before)
    await watch.sees_changes(5)
    watch.assert_always_good_and_in_order()
    assert gateway.logged("lost on the way") and gateway.metric("wetgas_source_reconnects_total") == 0


def slow_reads(monkeypatch, seconds_for):
    """asyncua works on one of a session's requests at a time. Returns a list of the seconds of each slow read."""
    read, slow = InternalSession.read, []

    async def reading(session, request):
        seconds = [seconds_for(node.NodeId.Identifier) if session.external else 0 for node in request.NodesToRead]
        await asyncio.sleep(sum(seconds))
        slow.extend([sum(seconds)] * any(seconds))
        return await read(session, request)

    monkeypatch.setattr(InternalSession, "read", reading)
    return slow


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("dies", ["before the start", "later"])
async def test_a_dead_rtu_spoils_only_its_own_meter(site, monkeypatch, mode, dies):
    plant, dead = await Plant.started(site, meters=["DEAD", "FT-101"]), set()
    slow = slow_reads(monkeypatch, lambda tag: int(tag in dead))

    async def set_rtu(status):
        for tag, value in VALUES.items():
            (dead.add if status else dead.discard)(f"DEAD.{tag}")
            await plant.set(f"DEAD.{tag}", value, status)

    if dies == "before the start":
        await set_rtu(ua.StatusCodes.BadNoCommunication)
    keep_changing(site, plant, ["FT-101"])
    gateway = await site.run(source(plant.url, MODES[mode]) + meter("DEAD") + meter())
    watch = await Watch.of(site, gateway)
    await set_rtu(ua.StatusCodes.BadNoCommunication)
    await gateway.becomes("bad", "DEAD")
    await until(lambda: len(slow) >= 5, 60)
    assert gateway.logged("slow to read") and max(slow[1:]) <= 4
    await set_rtu(0)
    await gateway.becomes("good", "DEAD")
    watch.assert_always_good_and_in_order()
    assert gateway.metric("wetgas_source_reconnects_total") == 0


@pytest.mark.parametrize("server", ["one request at a time", "in parallel"])
async def test_a_server_whose_every_read_takes_five_seconds_keeps_its_link(site, monkeypatch, server):
    plant, slow = await Plant.started(site), []

    def delay(response, downstream):
        slow.extend([5] * response.is_a("Read"))
        downstream.send_after(5 * response.is_a("Read"), response)

    if server == "in parallel":
        url = (await Meddler.between(site, plant, delay)).url
    else:
        url, read = plant.url, InternalSession.read

        async def reading(session, request):
            slow.extend([5] * session.external)
            await asyncio.sleep(5 * session.external)
            return await read(session, request)

        monkeypatch.setattr(InternalSession, "read", reading)
    keep_changing(site, plant, ["FT-101"])
    gateway = await site.run(source(url) + meter())
    watch = await Watch.of(site, gateway)
    before = len(slow)
    await until(lambda: len(slow) > before, 60)
    await watch.sees_changes(25)
    watch.assert_always_good_and_in_order()
    assert gateway.metric("wetgas_source_reconnects_total") == 0
    assert abs(gateway.metric("wetgas_source_clock_skew_seconds")) < 2


async def test_a_subscribed_tag_whose_reads_hang_does_not_stay_good(site):
    plant = await Plant.started(site, meters=["FT-101", "MUTE"])
    await plant.set("MUTE.DP", 49.0)
    is_dead = False

    def swallow(response, downstream):
        values = [it.Value.Value for it in response.decoded("Read").Results] if response.is_a("Read") else []
        if not (is_dead and 49.0 in values):
            downstream.send(response)

    relay = await Meddler.between(site, plant, swallow)
    gateway = await site.run(source(relay.url) + meter() + meter("MUTE"))
    watch = await Watch.of(site, gateway)
    await gateway.becomes("good", "MUTE")
    is_dead = True
    await gateway.becomes("bad", "MUTE", "dp_no_communication", within=25)
    is_dead = False
    await gateway.becomes("good", "MUTE", within=25)
    watch.assert_always_good_and_in_order()


async def test_a_subscription_that_cannot_be_decoded_gives_way_to_polling_until_it_works(site):
    plant, is_broken = await Plant.started(site), True
    start = struct.pack("<BBHB", 1, 0, ua.ObjectIds.DataChangeNotification_Encoding_DefaultBinary, 1)

    def no_length(response, downstream):
        if is_broken and response.notification():
            place = response.body.index(start) + len(start)
            response.body = response.body[:place] + struct.pack("<i", -1) + response.body[place + 4 :]
        downstream.send(response)

    keep_changing(site, plant, ["FT-101"])
    site.write(source((await Meddler.between(site, plant, no_length)).url) + meter())
    checked = (await site.command("check", site.config, "--connect")).stdout
    assert re.search("its subscription does not work .*cannot be decoded.*would poll", checked)
    gateway = await site.run()
    watch = await Watch.of(site, gateway)
    await until(lambda: gateway.metric("wetgas_source_subscription_failing"))
    assert "cannot be decoded" in gateway.api("status")["sources"][0]["polled_because"]
    await watch.sees_changes(10)
    is_broken = False
    await until(lambda: gateway.logged("the subscription works again"), 90)
    watch.assert_always_good_and_in_order()
    assert len(gateway.logged("so the tags are polled")) == 1
    assert gateway.metric("wetgas_source_subscription_failing") == gateway.metric("wetgas_source_reconnects_total") == 0
    assert "Warning" not in (await site.command("check", site.config, "--connect")).stdout


async def test_a_server_that_is_full_is_polled_until_it_has_room(site, monkeypatch):
    async def full(*_, **__):
        raise ServiceError(ua.StatusCodes.BadTooManySubscriptions)

    plant = await Plant.started(site)
    keep_changing(site, plant, ["FT-101"])
    with monkeypatch.context() as while_full:
        while_full.setattr(InternalSession, "create_subscription", full)
        gateway = await site.run(source(plant.url) + meter())
        watch = await Watch.of(site, gateway)
        await until(lambda: gateway.metric("wetgas_source_subscription_failing"))
        assert "BadTooManySubscriptions" in gateway.api("status")["sources"][0]["polled_because"]
    await until(plant.subscriptions, 60)
    await watch.sees_changes(10)
    watch.assert_always_good_and_in_order()


@pytest.mark.parametrize("array", [[], None, ["http://opcfoundation.org/UA/"], ["", "", ""]], ids=str)
async def test_tags_are_read_by_index_where_the_namespace_array_does_not_name_it(site, array):
    plant = await Plant.started(site)
    value = ua.DataValue(ua.Variant(array, ua.VariantType.String, is_array=True))
    await plant.server.write_attribute_value(ua.NodeId(ua.ObjectIds.Server_NamespaceArray), value)
    inputs = zip(["dp", "ppl", "pressure", "temperature"], VALUES, strict=True)
    by_index = "".join(f'inputs.{name}.node = "ns=2;s=FT-101.{tag}"\n' for name, tag in inputs)
    site.write(source(plant.url) + meter(more=by_index))
    assert "Warning" not in (await site.command("check", site.config, "--connect")).stdout
    assert '"ns=2;s=FT-101.DP"' in (await site.command("browse", site.config)).stdout
    gateway = await site.run(source(plant.url) + meter(more=by_index) + meter("BY-URI"))
    assert (await gateway.becomes("good"))["gas_mass_flow"] == site.calc()["gas_mass_flow"]
    await gateway.becomes("bad", "BY-URI", "dp_not_found")


async def test_latin_1_names_and_values_do_not_abort_browse(site):
    plant = await Plant.started(site)
    for number in range(400):
        await plant.server.nodes.objects.add_variable(f"ns=2;s=T{number}", f"2:K~hler {number}", "5 bar K~hler")

    def latin_1(response, downstream):
        response.body = response.body.replace(b"K~hler", "Kühler".encode("latin-1"))
        downstream.send(response)

    relay = await Meddler.between(site, plant, latin_1)
    listing = (await site.command("browse", relay.url, "--security", "none")).stdout
    assert len(re.findall(r"5 bar Kühler .*Kühler \d+", listing)) == 400 and "FT-101.DP" in listing


async def test_a_number_in_a_string_may_be_padded_with_nuls(site):
    plant = await Plant.started(site)
    await plant.add("Text", "49.5\0\0\0\0")
    gateway = await site.run(source(plant.url) + meter(more='inputs.dp.node = "nsu=urn:plant;s=Text"'))
    assert (await gateway.becomes("good"))["gas_mass_flow"] == site.calc(dp=49.5)["gas_mass_flow"]
    await plant.set("Text", "4\0009.5")
    await gateway.becomes("bad", flag="dp_wrong_type")
