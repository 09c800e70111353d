"""asyncua as the plant and as the historian, around the built binary."""

import asyncio
import datetime as dt
import re

import pytest
from asyncua import Server, ua
from harness import BINARY, CONSTANT, ROOT, Collector, Gateway, meter, source, table, until, wetgas
from plant import Plant, Relay


async def test_every_output_equals_calc(site):
    plant = await Plant.started(site)
    gateway = await site.run(source(plant.url) + meter())
    await gateway.becomes("good")
    historian, expected = await site.historian(gateway), site.calc()
    model = await historian.get_namespace_index("urn:wetgas:model")
    found = await historian.nodes.root.get_child(
        ["0:Objects", f"{historian.meters}:Meters", f"{historian.meters}:FT-101"]
    )
    assert await historian.get_node(await found.read_type_definition()).read_browse_name() == ua.QualifiedName(
        "WetGasMeterType", model
    )
    variables = await found.get_variables()
    assert len(variables) == 33
    for node in variables:
        name = re.sub(r"(?<=.)(?=[A-Z6])", "_", (await node.read_browse_name()).Name).lower()
        if not name.endswith("_total"):
            assert await node.read_value() == expected[name], name
    flow = historian.output("GasMassFlow")
    assert await flow.read_type_definition() == ua.NodeId(ua.ObjectIds.AnalogItemType)
    assert (await (await flow.get_child("0:EngineeringUnits")).read_value()).UnitId == int.from_bytes(b"E93")
    assert (await (await flow.get_child("0:EURange")).read_value()).High > expected["gas_mass_flow"]
    assert (await flow.get_path())[-4] == historian.nodes.objects
    assert gateway.metric("wetgas_gas_mass_flow_grams_per_second") == pytest.approx(expected["gas_mass_flow"] / 3.6)
    assert gateway.metric("wetgas_server_sessions") is not None
    await until(lambda: gateway.metric("wetgas_server_sessions") == 1)


async def test_another_stack_imports_the_nodeset_and_it_matches_the_server(site):
    assert (ROOT / "nodesets/Wetgas.NodeSet2.xml").read_text() == wetgas("generate", "nodeset").stdout
    other = Server()
    await other.init()
    await other.import_xml(ROOT / "nodesets/Wetgas.NodeSet2.xml")
    historian = await site.historian(await site.run(meter(more=CONSTANT)))

    async def tree(node):
        return {(await child.read_browse_name()).Name: await tree(child) for child in await node.get_children()}

    imported, served = [
        await side.nodes.base_object_type.get_child(
            f"{await side.get_namespace_index('urn:wetgas:model')}:WetGasMeterType"
        )
        for side in [other, historian]
    ]
    instance = await other.nodes.objects.add_object(2, "Imported", imported.nodeid)
    assert await tree(imported) == await tree(served) == await tree(historian.output("")) == await tree(instance)
    assert set((await tree(imported))["GasMassFlow"]) == {"EngineeringUnits", "EURange"}


async def test_a_subscriber_with_no_filter_sees_each_change_of_status_with_our_timestamps(site):
    plant = await Plant.started(site)
    gateway = await site.run(source(plant.url) + meter())
    await gateway.becomes("good")
    historian = await site.historian(gateway)
    values = await historian.collect("GasMassFlow", sampling_interval=5000)
    events = Collector()
    await (await historian.create_subscription(50, events)).subscribe_events(historian.output(""))
    codes = ua.StatusCodes
    steps = [
        (50.0, codes.Uncertain, codes.UncertainSensorNotAccurate),
        (50.0, codes.Good, codes.Good),
        (50.0, codes.BadDeviceFailure, codes.BadSensorFailure),
        (5000.0, codes.Good, codes.BadOutOfRange),
        (50.0, codes.Good, codes.Good),
    ]
    for dp, given, published in steps:
        await plant.set("FT-101.DP", dp, given)
        await until(lambda published=published: values[-1].StatusCode.value == published)
        # The gateway dates its cycles exactly one interval apart; a rewritten timestamp would be off that grid, or ahead.
        assert values[-1].SourceTimestamp == values[-1].ServerTimestamp <= dt.datetime.now(dt.UTC)
        assert (values[-1].SourceTimestamp - values[0].SourceTimestamp) % dt.timedelta(
            milliseconds=200
        ) == dt.timedelta(0)
    flow = site.calc()["gas_mass_flow"]
    assert [value.Value.Value for value in values] == [flow, flow, flow, None, None, flow]
    await until(
        lambda: (
            [event.Message.Text.split(":")[0] for event in events.events[:2]]
            == ["dp_uncertain raised", "dp_uncertain cleared"]
        )
    )
    assert events.events[0].SourceName == "FT-101"


async def test_a_client_that_samples_at_its_publishing_interval_gets_no_wrong_timestamp(site):
    historian = await site.historian(await site.run(meter(more=CONSTANT), site='commit_interval = "200 ms"'))
    totals = await historian.collect("GasMassTotal", sampling_interval=-1)
    await until(lambda: len(totals) > 3)
    assert all(total.SourceTimestamp in (None, total.ServerTimestamp) for total in totals)


async def test_nothing_can_be_written_and_unknown_nodes_are_refused(site):
    site.write(
        meter(more=CONSTANT) + "".join(meter(f"M.{index}", CONSTANT + '\ninterval = "1 h"') for index in range(1200))
    )
    site.add_user("olga", "operator")
    historian = await site.historian(await site.run(), "olga")
    for name, value in [("GasMassFlow", 1.0), ("GasMassTotal", 0.0), ("Quality", "good")]:
        with pytest.raises(ua.uaerrors.BadNotWritable):
            await historian.output(name).write_value(value)
    with pytest.raises(ua.uaerrors.BadNodeIdUnknown):
        await historian.collect("GasMassFlow", "nobody")
    folder = await historian.nodes.objects.get_child(f"{historian.meters}:Meters")
    assert len(set(await folder.get_children())) == 1201
    assert (await historian.value("Quality", "M.7")).Value.Value == "good"


async def test_a_reload_disturbs_no_unchanged_meter_and_no_client(site):
    plant = await Plant.started(site, meters=["FT-101", "CHANGED", "REMOVED", "ADDED"])
    before = source(plant.url) + meter() + meter("CHANGED") + meter("REMOVED")
    gateway = await site.run(before, more='[history]\ninterval = "200 ms"')
    flow = (await gateway.becomes("good", "CHANGED"))["gas_mass_flow"]
    historian = await site.historian(gateway)
    quality, removed = await historian.collect("Quality"), await historian.collect("GasMassFlow", "REMOVED")

    site.write(
        source(plant.url) + meter() + meter("CHANGED", 'element.bore = "61 mm"') + meter("ADDED"),
        more='[history]\ninterval = "200 ms"',
    )
    await gateway.reload()
    await gateway.becomes("good", "ADDED")
    await until(lambda: gateway.meter("CHANGED")["gas_mass_flow"] not in (flow, None))
    await until(lambda: removed[-1].StatusCode.value == ua.StatusCodes.BadNodeIdUnknown)
    assert gateway.metric("wetgas_meter_quality", 'meter="REMOVED"') is None

    site.write(before + "bore = 3")
    await gateway.reload()
    assert gateway.metric("wetgas_config_last_reload_successful") == 0 and gateway.logged("unknown key `bore`")
    await gateway.cycles(2, "ADDED")
    site.write(before, more='[history]\ninterval = "200 ms"')
    await gateway.reload()
    await until(lambda: removed[-1].Value.Value == flow)

    samples = await historian.output("GasMassFlow").read_raw_history(
        quality[0].SourceTimestamp, dt.datetime.now(dt.UTC), return_bounds=False
    )
    span = (samples[-1].SourceTimestamp - samples[0].SourceTimestamp) / dt.timedelta(milliseconds=200)
    # A loaded machine may skip a cycle, but then it is counted.
    assert 0 <= span + 1 - len(samples) <= gateway.metric("wetgas_cycle_overruns_total")
    assert {sample.Value.Value for sample in samples} == {flow} and len(quality) == 1
    assert gateway.metric("wetgas_source_reconnects_total") == 0


async def test_a_stalled_greedy_client_does_not_stop_the_calculation_or_other_clients(site):
    names = [f"M{index}" for index in range(50)]
    gateway = await site.run(
        "".join(meter(name, CONSTANT) for name in names),
        site='commit_interval = "100 ms"',
        server='security = ["none"]\nanonymous = true\nmax_sessions = 3',
    )
    gateway.port = int(gateway.url.rsplit(":", 1)[1])
    relay = await Relay.to(site, gateway)
    greedy = await site.historian(relay)
    nodes = [
        greedy.output(output, name)
        for name in names
        for output in ["GasMassTotal", "LiquidMassTotal", "GasStandardTotal"]
    ]
    for _ in range(20):
        await (await greedy.create_subscription(50, Collector())).subscribe_data_change(nodes, queuesize=100)
    with pytest.raises(ua.uaerrors.BadTooManySubscriptions):
        await greedy.create_subscription(50, Collector())
    for link in relay.links:
        link["plant"].transport.pause_reading()
    totals = await (await site.historian(gateway)).collect("GasMassTotal", "M0")
    await until(lambda: len(totals) > 25)
    await site.historian(gateway)
    with pytest.raises(ua.uaerrors.BadTooManySessions):
        await site.historian(gateway)


async def test_replay_of_a_recorded_run_equals_the_live_values(site):
    plant = await Plant.started(site)
    await plant.set("FT-101.DP", 0.0)
    gateway = await site.run(source(plant.url) + meter(more='interval = "1 s"\nthird_tap.averaging = "3 s"'))
    await until(lambda: gateway.meter()["gas_mass_flow"] == 0)
    recording = asyncio.create_task(gateway.cycles(7))
    for dp in [0.0, 50.0, 49.0, 47.5, 50.5]:
        await gateway.cycles(1)
        await plant.set("FT-101.DP", dp)
    live = await recording
    rows = [f"{cycle['time']},{cycle['inputs']['dp']['value']},32,17,30" for cycle in live]
    replayed = table(
        wetgas("replay", site.config, "-", input="time,dp,ppl,pressure,temperature\n" + "\n".join(rows)).stdout
    )
    assert [float(row["gas_mass_flow [kg/h]"]) for row in replayed] == [cycle["gas_mass_flow"] for cycle in live]
    assert len({cycle["pressure_loss_ratio"] for cycle in live}) > 4


async def test_the_demo_and_the_simulator(site):
    demo = await site.spawn([BINARY, "demo", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"], kind=Gateway).ready()
    row = (await until(lambda: [line for line in demo.logged("RIG-20D-B68") if " - " not in line]))[0].split()
    uncorrected, corrected, estimated, reference = map(float, row[1:5])
    assert (
        uncorrected > 430
        and corrected == pytest.approx(360, rel=0.04)
        and estimated == pytest.approx(reference, rel=0.13)
    )
    assert demo.api("status")["sources"][0]["security"] == "sign-and-encrypt"
    await demo.becomes("good", "WELL-1")
    assert (await (await site.historian(demo)).value("GasMassFlow", "WELL-1")).StatusCode.is_good()
    assert await demo.stop() == 0

    plant = site.spawn([BINARY, "simulate", "--listen", "127.0.0.1:0", "--meters", 3, "--write-config", site.config])
    await until(lambda: plant.logged("The simulated plant is at"))
    assert wetgas("check", site.config, "--connect").stdout.count(" Good ") == 12


async def test_a_fit_to_the_rig_points_runs_live_on_the_simulated_plant(site):
    plant = site.spawn([BINARY, "simulate", "--listen", "127.0.0.1:0", "--write-config", site.folder / "plant.toml"])
    await until(lambda: plant.logged("The simulated plant is at"))
    points = [ROOT / "config/rig-points.csv", "--where", "bore_mm=26.28", "--where", "tap_distance_d=20"]
    wetgas("fit", site.folder / "plant.toml", *points, "--meter", "RIG-20D-B50", "--stage", "liquid", "-o", site.config)
    free_ports = '[http]\nlisten = "127.0.0.1:0"\n[server]\nlisten = "127.0.0.1:0"'
    site.config.write_text(site.config.read_text().replace("[server]", free_ports))
    gateway = await site.run()
    reading = await until(lambda: (found := gateway.meter("RIG-20D-B50"))["gas_mass_flow"] and found)
    assert reading["chain"]["liquid"] == "plr-site" and reading["gas_mass_flow"] == pytest.approx(360, rel=0.03)
