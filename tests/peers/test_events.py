"""Flags as events: bursts and filters."""

from asyncua import ua
from harness import CONSTANT, meter, source, until
from plant import Plant
from services import CODES, IDS, Peer

# Every meter with these inputs has its DP from one tag.
SHARED_DP = CONSTANT.replace('inputs.dp = "50 kPa"', 'inputs.dp.node = "nsu=urn:plant;s=FT-101.DP"')


def field(name):
    return ua.SimpleAttributeOperand(ua.NodeId(IDS.BaseEventType), [ua.QualifiedName(name)], ua.AttributeIds.Value)


def literal(*value):
    return ua.LiteralOperand(ua.Variant(*value))


def clause(operator, *operands):
    return ua.ContentFilterElement(ua.FilterOperator[operator], list(operands))


async def watch_events(subscription, node, *where, size=0):
    wanted = ua.EventFilter([field("SourceName"), field("Message"), field("EventId")], ua.ContentFilter(list(where)))
    item = await subscription.watch(node, attribute=ua.AttributeIds.EventNotifier, Filter=wanted, QueueSize=size)
    item.result.StatusCode.check()
    return item


def told(item):
    return sorted((name, message.Text.split(":")[0]) for name, message, _ in item if "dp_uncertain" in message.Text)


async def flicker(plant, gateway, names):
    """Raises a flag on every meter and clears it, with nobody publishing."""
    for status, quality in [(CODES.Uncertain, "uncertain"), (CODES.Good, "good")]:
        await plant.set("FT-101.DP", 50.0, status)
        await gateway.becomes(quality, names[-1])
        await gateway.cycles(1, names[-1])


async def test_no_event_of_a_burst_is_lost_at_a_clients_default_queue_size(site):
    plant, names = await Plant.started(site), [f"M{index:03}" for index in range(200)]
    gateway = await site.run(
        source(plant.url) + "".join(meter(name, SHARED_DP + '\ninterval = "1 s"') for name in names)
    )
    await until(lambda: all(found["quality"] == "good" for found in gateway.api("status")["meters"]))
    peer = await Peer.connected(site, gateway)
    subscription = await peer.subscribe()
    items = [await watch_events(subscription, peer.nodes.server, size=size) for size in [0, 1]]
    await flicker(plant, gateway, names)
    await subscription.drain()
    for item in items:
        assert told(item) == [(name, f"dp_uncertain {what}") for name in names for what in ["cleared", "raised"]]
        assert len({event_id for *_, event_id in item}) == len(item)


async def test_where_clauses_choose_the_events(site):
    plant = await Plant.started(site)
    gateway = await site.run(source(plant.url) + meter("A", SHARED_DP) + meter("B", SHARED_DP))
    await gateway.becomes("good", "B")
    peer = await Peer.connected(site, gateway)
    subscription, server = await peer.subscribe(), peer.nodes.server
    model = await peer.get_namespace_index("urn:wetgas:model")
    flag_type = (await peer.nodes.base_event_type.get_child(f"{model}:FlagEventType")).nodeid
    from_a = clause("Equals", field("SourceName"), literal("A"))
    raised = clause("GreaterThan", field("Severity"), literal(100, ua.VariantType.UInt16))
    both = [ua.ElementOperand(1), ua.ElementOperand(2)]
    every = [(name, f"dp_uncertain {what}") for name in "AB" for what in ["cleared", "raised"]]
    cases = [
        ([], every),
        ([from_a], every[:2]),
        ([raised], every[1::2]),
        ([clause("LessThanOrEqual", field("Severity"), literal(100, ua.VariantType.Int32))], every[::2]),
        ([clause("Between", field("Severity"), literal(101), literal(1000))], every[1::2]),
        ([clause("And", *both), from_a, raised], every[1:2]),
        ([clause("Or", *both), from_a, raised], every[:2] + every[3:]),
        ([clause("Not", both[0]), from_a], every[2:]),
        ([clause("InList", field("EventType"), literal(ua.NodeId(IDS.AuditEventType)), literal(flag_type))], every),
        ([clause("OfType", literal(ua.NodeId(IDS.BaseEventType)))], every),
        ([clause("OfType", literal(flag_type))], every),
        ([clause("OfType", literal(ua.NodeId(IDS.AuditEventType)))], []),
    ]
    items = [await watch_events(subscription, server, *where) for where, _ in cases]
    of_one_meter = await watch_events(subscription, peer.output("", "B"))
    await flicker(plant, gateway, "AB")
    await subscription.drain()
    assert [told(item) for item in items] == [expected for _, expected in cases]
    assert told(of_one_meter) == every[2:]
