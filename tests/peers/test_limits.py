"""The server's stated limits, and who makes way at them."""

import datetime as dt

import pytest
from asyncua import ua
from harness import CONSTANT, OPEN, meter, until
from services import CODES, ERRORS, MODES, NO_VIEW, Peer, monitoring


async def test_requests_are_revised_to_the_limits(site):
    peer = await Peer.connected(site, await site.run(meter(more=CONSTANT)))
    assert peer.session_timeout == 120_000
    subscriptions = [await peer.subscribe(interval=1) for _ in range(20)]
    assert subscriptions[0].revised.RevisedPublishingInterval == 50
    assert (await subscriptions[0].watch("GasMassFlow", QueueSize=101)).result.RevisedQueueSize == 100
    with pytest.raises(ERRORS.BadTooManySubscriptions):
        await peer.subscribe()


async def test_the_nodes_in_a_request_are_limited(site):
    peer = await Peer.connected(site, await site.run(meter(more=CONSTANT)))
    node, now = peer.output("GasMassFlow").nodeid, dt.datetime.now(dt.UTC)
    raw = {"HistoryReadDetails": ua.ReadRawModifiedDetails(False, now - dt.timedelta(hours=1), now, 1, False)}
    for service, key, operation, most, more in [
        ("Read", "NodesToRead", ua.ReadValueId(node, ua.AttributeIds.Value), 10_000, {}),
        ("Browse", "NodesToBrowse", ua.BrowseDescription(node), 1000, {"View": NO_VIEW}),
        ("HistoryRead", "NodesToRead", ua.HistoryReadValueId(node), 100, raw),
    ]:
        assert len((await peer.ask(service, **{key: [operation] * most}, **more)).Results) == most
        with pytest.raises(ERRORS.BadTooManyOperations):
            await peer.ask(service, **{key: [operation] * (most + 1)}, **more)
        with pytest.raises(ERRORS.BadNothingToDo):
            await peer.ask(service, **more)


async def test_monitored_items_and_the_notifications_in_a_message_are_limited(site):
    peer = await Peer.connected(site, await site.run(meter(more=CONSTANT + '\ninterval = "1 h"')))
    subscription = await peer.subscribe()
    item = await subscription.watch("Quality")
    reporting, disabled = [monitoring(peer.output("Quality"), mode=mode) for mode in [MODES.Reporting, MODES.Disabled]]
    with pytest.raises(ERRORS.BadTooManyOperations):
        await subscription.create([disabled] * 10_001)
    await subscription.create([reporting] * 5999)
    await subscription.until(lambda: item)
    assert len(item) == 5000
    await subscription.drain()
    assert len(item) == 6000

    for count in [10_000] * 4 + [4001]:
        results = await subscription.create([disabled] * count)
    assert [result.StatusCode.value for result in results[-2:]] == [CODES.Good, CODES.BadTooManyMonitoredItems]


async def test_a_message_over_8_mib_is_refused(site):
    gateway = await site.run(meter(more=CONSTANT))
    peer, bystander = [await Peer.connected(site, gateway) for _ in range(2)]
    limits = peer.uaclient.protocol._connection._limits
    assert limits.max_message_size == 8 << 20
    limits.max_message_size = limits.max_chunk_count = 0
    kilobyte = ua.ReadValueId(ua.NodeId("x" * 1000, peer.meters), ua.AttributeIds.Value)
    assert len((await peer.ask("Read", NodesToRead=[kilobyte] * 8000)).Results) == 8000
    with pytest.raises((ERRORS.BadRequestTooLarge, ERRORS.BadTcpMessageTooLarge, ConnectionError)):
        await peer.ask("Read", NodesToRead=[kilobyte] * 8400)
    assert await bystander.is_served()


async def test_the_oldest_session_that_never_activated_makes_way(site):
    gateway = await site.run(meter(more=CONSTANT), server=OPEN + "\nmax_sessions = 3")
    historian = await Peer.connected(site, gateway)
    older, newer = [await Peer.make(site, gateway) for _ in range(2)]
    for peer in [older, newer]:
        await peer.connect_sessionless()
        await peer.create_session()
    latecomer = await Peer.connected(site, gateway)
    with pytest.raises((ERRORS.BadSessionIdInvalid, ConnectionError)):
        await older.activate_session()
    await newer.activate_session()
    with pytest.raises(ERRORS.BadTooManySessions):
        await Peer.connected(site, gateway)
    assert all([await peer.is_served() for peer in [historian, newer, latecomer]])


@pytest.mark.parametrize("idler", ["silent", "with a channel"])
async def test_idle_connections_make_way(site, idler):
    gateway = await site.run(meter(more=CONSTANT), server=OPEN + "\nmax_sessions = 2")
    historian, most = await Peer.connected(site, gateway), 2 * 2 + 20
    idlers = [await Peer.make(site, gateway) for _ in range(most + 10)]
    for peer in idlers:
        await (peer.connect_socket() if idler == "silent" else peer.connect_sessionless())
    latecomer = await Peer.connected(site, gateway)

    def still_open():
        return [peer for peer in idlers if not peer.uaclient.protocol.is_closed]

    await until(lambda: len(still_open()) <= most - 2)
    assert still_open() == idlers[-(most - 2) :]
    assert await historian.is_served() and await latecomer.is_served()


async def test_an_idle_session_ends_and_frees_its_place(site):
    gateway = await site.run(meter(more=CONSTANT), server=OPEN + "\nmax_sessions = 1")
    peer = await Peer.make(site, gateway)
    peer.session_timeout = 2000
    await peer.start()
    await until(lambda: gateway.metric("wetgas_server_sessions") == 1)
    peer.vanish()
    await until(lambda: gateway.metric("wetgas_server_sessions") == 0)
    await Peer.connected(site, gateway)
