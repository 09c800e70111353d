"""Link faults: Bad within 10 s, back within 15 s of the repair, and other meters untouched."""

import datetime as dt
import glob
import json

import pytest
from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.internal_session import InternalSession
from harness import CONSTANT, VALUES, fetch, meter, source, until
from plant import Plant, Relay


async def follows(gateway, plant, dp, name="FT-101", within=15):
    """The gateway is not just Good, but has the plant's present value."""
    await plant.set(f"{name}.DP", dp)
    await until(
        lambda: (found := gateway.meter(name))["quality"] != "bad" and found["inputs"]["dp"]["value"] == dp, within
    )


async def test_a_server_that_is_down_at_start_and_later_restarts(site):
    plant = await Plant.make(site)
    gateway = await site.run(source(plant.url) + meter())
    await gateway.becomes("bad", flag="dp_no_communication")
    assert (fetch(gateway.http + "/healthz")[0], fetch(gateway.http + "/readyz")[0]) == (200, 503)
    await until(lambda: gateway.api("status")["sources"][0]["retry_seconds"] == 4)
    assert len(gateway.logged("refused")) == 1
    await plant.start()
    await gateway.becomes("good")
    assert json.loads(gateway.logged('"connected"')[0])["failures"] > 5
    assert fetch(gateway.http + "/readyz")[0] == 200

    await plant.stop()
    await gateway.becomes("bad", flag="dp_no_communication", within=10)
    assert gateway.metric("wetgas_gas_mass_flow_grams_per_second") is None
    assert (gateway.metric("wetgas_source_up"), gateway.metric("wetgas_meter_quality")) == (0, 2)
    await plant.start()
    await follows(gateway, plant, 49.0)
    assert gateway.metric("wetgas_source_reconnects_total") == 1
    assert len(gateway.logged('"connected"')) == 2


@pytest.mark.parametrize("fault", [Relay.freeze, Relay.half_open])
async def test_a_silent_link(site, fault):
    plant = await Plant.started(site, meters=["FT-101", "HELD", "SLOW", "OTHER"])
    relay = await Relay.to(site, plant)
    held = "".join(f'inputs.{name}.hold = "1 h"\n' for name in ["dp", "ppl", "pressure", "temperature"])
    meters = (
        meter(more='source = "plc"')
        + meter("HELD", 'source = "plc"\n' + held)
        + meter("SLOW", 'source = "plc"\ninterval = "1 h"')
    )
    gateway = await site.run(
        source(relay.url) + source(plant.url, name="direct") + meters + meter("OTHER", 'source = "direct"')
    )
    for name in ["FT-101", "HELD", "SLOW", "OTHER"]:
        await gateway.becomes("good", name)
    other = await (await site.historian(gateway)).collect("Quality", "OTHER")

    fault(relay)
    await gateway.becomes("bad", flag="dp_no_communication", within=10)
    await gateway.becomes("bad", "SLOW", within=2)
    await gateway.becomes("uncertain", "HELD", "dp_held")
    # The repair comes just as an attempt has been accepted and left hanging.
    before = relay.accepted
    await until(lambda: relay.accepted >= before + 2)
    relay.repair()
    await follows(gateway, plant, 49.0)
    assert [value.Value.Value for value in other] == ["good"]


@pytest.mark.parametrize("death", ["deleted", "silent", "forgets its items"])
async def test_the_session_lives_but_the_subscription_has_died(site, death):
    plant = await Plant.started(site)
    gateway = await site.run(source(plant.url) + meter())
    await gateway.becomes("good")
    ((number, subscription),) = plant.subscriptions().items()
    if death == "deleted":
        await plant.server.iserver.subscription_service.delete_subscriptions([number])
    elif death == "silent":
        subscription._task.cancel()
    else:
        subscription.monitored_item_srv.delete_all_monitored_items()
    await follows(gateway, plant, 49.0, within=10)
    if death != "forgets its items":
        await until(lambda: set(plant.subscriptions()) - {number}, 15)
    await follows(gateway, plant, 48.0)


async def test_a_shifted_namespace_never_gives_another_tags_value(site):
    before = await Plant.started(site)
    after = await Plant.make(site, namespaces=["urn:other", "urn:plant"], port=before.port)
    for tag in VALUES:
        await after.add(f"FT-101.{tag}", 20.0, "urn:other")
    by_index = "".join(
        f'inputs.{name}.node = "ns=2;s=FT-101.{tag}"\n'
        for name, tag in zip(["dp", "ppl", "pressure", "temperature"], VALUES, strict=True)
    )
    gateway = await site.run(source(before.url) + meter() + meter("INDEXED", by_index))
    flow = (await gateway.becomes("good", "INDEXED"))["gas_mass_flow"]
    assert gateway.logged("write `nsu=urn:plant;s=FT-101.DP`")
    historian = await site.historian(gateway)
    seen = [await historian.collect("GasMassFlow", name) for name in ["FT-101", "INDEXED"]]
    await before.stop()
    await until(lambda: all(not values[-1].StatusCode.is_good() for values in seen), 10)
    await after.start()
    await until(lambda: all(values[-1].StatusCode.is_good() for values in seen), 15)
    assert {value.Value.Value for values in seen for value in values} == {flow, None}


async def test_a_tag_that_is_missing_appears_and_is_deleted(site):
    plant = await Plant.started(site, meters=["FT-101"])
    gateway = await site.run(source(plant.url) + meter() + meter("LATE"))
    await gateway.becomes("good")
    steady = await (await site.historian(gateway)).collect("Quality")
    await gateway.becomes("bad", "LATE", "dp_not_found")
    assert gateway.metric("wetgas_source_bad_tags") == 4
    for tag, value in VALUES.items():
        await plant.add(f"LATE.{tag}", value)
    await gateway.becomes("good", "LATE")
    await plant.server.delete_nodes([plant.node("LATE.P")])
    await gateway.becomes("bad", "LATE", "pressure_not_found", within=10)
    await plant.add("LATE.P", 17.0)
    await gateway.becomes("good", "LATE")
    # All this while the other meter's tags never changed.
    assert [value.Value.Value for value in steady] == ["good"]
    assert gateway.metric("wetgas_source_reconnects_total") == 0


async def test_types_statuses_and_timestamps(site):
    plant = await Plant.started(site)
    await plant.node("FT-101.DP").write_attribute(
        ua.AttributeIds.DataType, ua.DataValue(ua.NodeId(ua.ObjectIds.BaseDataType))
    )
    plant.server.iserver.aspace._is_expected_variant_type = lambda *_: True
    gateway = await site.run(source(plant.url) + meter())
    await gateway.becomes("good")
    kinds = ["Float", "SByte", "Byte", "Int16", "UInt16", "Int32", "UInt32", "Int64", "UInt64", "String"]
    for dp, kind in enumerate(kinds, 40):
        await plant.set("FT-101.DP", ua.Variant(f" {dp}.0" if kind == "String" else dp, ua.VariantType[kind]))
        await until(lambda dp=dp: gateway.meter()["inputs"]["dp"]["value"] == dp)
    codes = ua.StatusCodes
    cases = [
        (True, 0, "bad", "dp_wrong_type"),
        (50.0, codes.GoodLocalOverride, "uncertain", "dp_uncertain"),
        (50.0, 0x0480, "good", ""),
        (50.0, 0x0600, "uncertain", "dp_uncertain"),
        ("offline", 0, "bad", "dp_wrong_type"),
        (50.0, codes.UncertainSensorNotAccurate, "uncertain", "dp_uncertain"),
        ([50.0, 51.0], 0, "bad", "dp_wrong_type"),
        (50.0, codes.BadSensorFailure, "bad", "dp_bad"),
        (float("nan"), 0, "bad", "dp_invalid"),
    ]
    for value, status, quality, flag in cases:
        await plant.set("FT-101.DP", value, status)
        await gateway.becomes(quality, flag=flag)
    await plant.set("FT-101.DP", 50.0, SourceTimestamp=dt.datetime(2001, 1, 1, tzinfo=dt.UTC))
    assert (await gateway.becomes("good"))["gas_mass_flow"] == site.calc()["gas_mass_flow"]


async def test_a_server_clock_that_is_hours_off_and_a_unit_that_disagrees(site):
    plant = await Plant.make(site)
    plant.server.iserver.disabled_clock = True
    await plant.server.iserver.current_time_node.write_value(dt.datetime.now(dt.UTC) + dt.timedelta(hours=5))
    for tag, code, name in [("DP", b"MBR", "mbar"), ("P", b"BAR", "bar")]:
        units = ua.EUInformation(UnitId=int.from_bytes(code), DisplayName=ua.LocalizedText(name))
        await plant.node(f"FT-101.{tag}").add_property(ua.NodeId(f"{tag}.EU", 2), "0:EngineeringUnits", units)
    await plant.start()
    gateway = await site.run(source(plant.url) + meter())
    assert (await gateway.becomes("good"))["gas_mass_flow"] == site.calc()["gas_mass_flow"]
    assert gateway.metric("wetgas_source_clock_skew_seconds") == pytest.approx(5 * 3600, abs=120)
    (warning,) = await until(lambda: gateway.logged("EngineeringUnits"))
    assert "mbar" in warning and "FT-101.DP" in warning


@pytest.mark.parametrize("hours", [-2, 2])
async def test_our_own_clock_stepping_neither_stalls_nor_repeats(site, hours):
    plant = await Plant.started(site)
    offset = site.folder / "offset"
    offset.write_text("+0")
    (library,) = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
    environment = {
        "LD_PRELOAD": library,
        "FAKETIME_TIMESTAMP_FILE": str(offset),
        "FAKETIME_NO_CACHE": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
        "FAKETIME_FORCE_MONOTONIC_FIX": "0",
    }
    gateway = await site.run(source(plant.url) + meter(), environment, site='commit_interval = "200 ms"')
    flow = (await gateway.becomes("good"))["gas_mass_flow"]
    flows = await (await site.historian(gateway)).collect("GasMassFlow")
    (site.folder / "next").write_text(f"{hours:+}h")
    (site.folder / "next").replace(offset)
    await until(lambda: gateway.logged("clock has stepped"))
    await gateway.becomes("good")
    await plant.set("FT-101.DP", 49.0)
    await until(lambda: flows[-1].Value.Value == site.calc(dp=49)["gas_mass_flow"])
    before = gateway.meter()["gas_mass_total"]
    await until(lambda: gateway.meter()["gas_mass_total"] > before)
    # No test runs for five minutes, and the step was two hours.
    assert gateway.meter()["gas_mass_total"] < flow / 12
    assert "clock_step" in [entry["event"] for entry in site.records("--kind", "audit")]


async def test_an_advertised_address_that_cannot_be_reached(site):
    plant = await Plant.make(site)
    plant.server.socket_address = ("127.0.0.1", plant.port)
    plant.server.set_endpoint("opc.tcp://plc.invalid:1")
    plant.server.set_match_discovery_endpoint_url(False)
    plant.server.set_match_discovery_client_ip(False)
    await plant.start()
    await (await site.run(source(plant.url) + meter())).becomes("good")


@pytest.mark.parametrize(
    "limit", ["per call", "per subscription", "whole call", "message size", "no subscriptions", "poll"]
)
async def test_a_servers_limits_are_worked_around(site, monkeypatch, limit):
    names = [f"M{index}" for index in range(40)]
    plant = await Plant.started(site, meters=names)
    create, counts = InternalSession.create_monitored_items, {}

    async def limited(session, request):
        wanted, used = request.ItemsToCreate, counts.get(request.SubscriptionId, 0)
        if limit == "per call" and len(wanted) > 7:
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)
        if limit == "whole call" and used + len(wanted) > 50:
            raise ServiceError(ua.StatusCodes.BadTooManyMonitoredItems)
        request.ItemsToCreate = wanted[: 50 - used] if limit == "per subscription" else wanted
        counts[request.SubscriptionId] = used + len(request.ItemsToCreate)
        refused = ua.MonitoredItemCreateResult(ua.StatusCode(ua.StatusCodes.BadTooManyMonitoredItems))
        return await create(session, request) + [refused] * (len(wanted) - len(request.ItemsToCreate))

    async def unsupported(*_, **__):
        raise ServiceError(ua.StatusCodes.BadServiceUnsupported)

    monkeypatch.setattr(InternalSession, "create_monitored_items", limited)
    if limit == "no subscriptions":
        monkeypatch.setattr(InternalSession, "create_subscription", unsupported)
    relay = await Relay.to(site, plant, largest=4000 if limit == "message size" else None)
    mode = 'security = "none"\nmode = "poll"' if limit == "poll" else 'security = "none"'
    gateway = await site.run(source(relay.url, mode) + "".join(meter(name, 'interval = "1 s"') for name in names))
    await until(lambda: gateway.api("status")["counts"]["good"] == 40)
    await follows(gateway, plant, 49.0, "M39")
    if limit != "message size":
        assert len(plant.subscriptions()) == {"per call": 1, "per subscription": 4, "whole call": 4}.get(limit, 0)


async def test_a_backup_endpoint_takes_over(site):
    main, backup = await Plant.make(site), await Plant.make(site)
    await main.start()
    await backup.start()
    gateway = await site.run(source(main.url, f'security = "none"\nbackup_endpoint = "{backup.url}"') + meter())
    await follows(gateway, main, 49.0)
    await main.stop()
    await follows(gateway, backup, 48.0)
    assert gateway.metric("wetgas_source_on_backup") == 1


async def test_a_hundred_reconnects_leave_no_sessions_and_no_growth(site):
    plant = await Plant.started(site)
    relay = await Relay.to(site, plant)
    gateway = await site.run(source(relay.url) + meter() + meter("FIXED", CONSTANT))
    for count in range(110):
        await until(
            lambda count=count: (
                gateway.metric("wetgas_source_up") and gateway.metric("wetgas_source_reconnects_total") >= count
            )
        )
        if count == 10:
            settled = gateway.resident_megabytes()
        relay.cut()
    await follows(gateway, plant, 49.0)
    assert gateway.resident_megabytes() - settled < 3
    assert len(gateway.lines) < 30
    # A session whose connection was cut ends by the timeout that the gateway asked for.
    await until(lambda: plant.sessions() == 1, 60)
    assert await gateway.stop() == 0
    await until(lambda: plant.sessions() == 0, 3)
