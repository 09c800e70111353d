"""Sessions that are refused or ended, and the trace that each refusal leaves."""

import datetime as dt
import hashlib
import re

import pytest
from asyncua import ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256 as Policy
from harness import CONSTANT, PASSWORD, audit, fetch, meter, until, wetgas
from services import CODES, ERRORS, IDS, Peer, trusted


def refusals(gateway):
    counts = re.findall(
        r'^wetgas_server_refusals_total\{cause="(.+)"\} (\d+)', fetch(gateway.http + "/metrics")[1], re.MULTILINE
    )
    return {cause: int(count) for cause, count in counts if int(count)}


@pytest.mark.parametrize("change", ["certificate", "removal", "password", "role"])
async def test_withdrawing_access_ends_those_sessions_and_no_others(site, change):
    gateway = await site.run(meter(more=CONSTANT), server="")
    site.add_user("olga", "operator")
    site.add_user("vera", "viewer")
    (certificate, _), _ = await trusted(site, "peer"), await trusted(site, "other")
    reader, listener = [await Peer.connected(site, gateway, "olga", Policy) for _ in range(2)]
    bystander = await Peer.connected(site, gateway, "vera", Policy, "other")
    subscription = await listener.subscribe()
    await until(lambda: gateway.metric("wetgas_server_sessions") == 3)

    arguments, password = {
        "certificate": (["cert", "reject", site.config, hashlib.sha1(certificate.read_bytes()).hexdigest()], ""),
        "removal": (["user", "remove", site.config, "olga"], ""),
        "password": (["user", "add", site.config, "olga", "--role", "operator"], "another password"),
        "role": (["user", "add", site.config, "olga", "--role", "viewer"], PASSWORD),
    }[change]
    wetgas(*arguments, input=password + "\n")
    # The sessions end by themselves, and not at their next request.
    await until(lambda: gateway.metric("wetgas_server_sessions") == 1, within=5)
    assert await reader.has_ended() and await bystander.is_served()
    with pytest.raises((ua.UaError, ConnectionError)):
        await subscription.publish()
    if change == "role":
        heir = await Peer.connected(site, gateway, "olga", Policy)
        answer = await heir.ask("TransferSubscriptions", SubscriptionIds=[subscription.id])
        assert answer.Results[0].StatusCode.is_bad()


async def test_each_refusal_is_logged_once_and_counted_by_its_cause(site):
    gateway = await site.run(meter(more=CONSTANT), server="max_sessions = 1")
    site.add_user("vera", "viewer")
    await trusted(site, "peer")
    stranger = await Peer.make(site, gateway, "vera", Policy, "stranger")
    impostor, guesser, late, welcome = [await Peer.make(site, gateway, "vera", Policy) for _ in range(4)]
    impostor.application_uri = "urn:test:someone-else"
    guesser.set_password("hunter2")
    anonymous = await Peer.make(site, gateway, None, Policy)
    unencrypted = await Peer.make(site, gateway, "vera")
    assert refusals(gateway) == {}

    async def refused(peer, cause, error):
        before, lines = refusals(gateway), len(gateway.lines)
        with pytest.raises(error):
            await peer.connect()
        await until(lambda: refusals(gateway) != before and gateway.lines[lines:])
        await gateway.cycles(2)
        assert refusals(gateway) == before | {cause: before.get(cause, 0) + 1}
        (line,) = gateway.lines[lines:]
        assert cause in line and "127.0.0.1" in line and "hunter2" not in line

    await refused(stranger, "certificate", (ERRORS.BadSecurityChecksFailed, ERRORS.BadCertificateUntrusted))
    await refused(impostor, "uri", ERRORS.BadCertificateUriInvalid)
    await refused(guesser, "login", ERRORS.BadUserAccessDenied)
    await refused(anonymous, "login", (ERRORS.BadIdentityTokenRejected, ERRORS.BadIdentityTokenInvalid))
    await refused(unencrypted, "security", ua.UaStatusCodeError)
    await welcome.start()
    await refused(late, "limit", ERRORS.BadTooManySessions)


async def test_a_denied_method_call_is_audited(site):
    gateway = await site.run(meter(more=CONSTANT), site='commit_interval = "100 ms"')
    site.add_user("vera", "viewer")
    for user in ["vera", None]:
        with pytest.raises(ERRORS.BadUserAccessDenied):
            await (await Peer.connected(site, gateway, user)).call("ResetTotals")
    by_viewer, by_anonymous = await until(lambda: len(found := audit(site, "operator_refused")) == 2 and found)
    assert by_viewer["user"] == "vera" != by_anonymous["user"]
    assert by_viewer["meter"] == "FT-101" and "ResetTotals" in str(by_viewer)
    assert not audit(site, "operator_action")
    await until(lambda: refusals(gateway) == {"access": 2})


async def test_a_refused_method_says_which_argument_and_why(site):
    gateway = await site.run(meter(more=CONSTANT + '\nchain.liquid = "learned"'), site='commit_interval = "100 ms"')
    site.add_user("olga", "operator")
    peer = await Peer.connected(site, gateway, "olga")
    start, end = (dt.datetime(2026, 3, 1, hour, tzinfo=dt.UTC) for hour in [6, 18])
    for method, arguments, place, status, cause in [
        ("HoldInputs", ["ten"], 0, CODES.BadTypeMismatch, "Seconds must be a number"),
        ("HoldInputs", [1e6], 0, CODES.BadOutOfRange, "from 1 s to 8 h"),
        ("EnterWellTest", [5000.0, -1.0, end], 1, CODES.BadOutOfRange, "zero or more"),
        ("AddWellTest", [end, start, "5 t/h", "1 t/h", *[""] * 4], 1, CODES.BadOutOfRange, "not after its start"),
        ("AddWellTest", [start, end, "5 t/h", "", "1 t/h", "3 psi", "", ""], 5, CODES.BadOutOfRange, "`psi` is not"),
        ("AddWellTest", [start, end, "5 t/h", "1 t/h", "", "", "", "500 %"], 7, CODES.BadOutOfRange, "to 100 %"),
        ("RejectWellTest", [99, "a slip"], 0, CODES.BadOutOfRange, "there is no test 99"),
        ("ReleaseInputs", [], None, CODES.BadInvalidState, "not held"),
        ("HoldInputs", [], None, CODES.BadArgumentsMissing, "takes (Seconds)"),
    ]:
        call = ua.CallMethodRequest(peer.output("").nodeid, peer.output(method).nodeid, [*map(ua.Variant, arguments)])
        response = await peer.ask("Call", MethodsToCall=[call])
        (result,), (diagnostic,) = response.Results, response.DiagnosticInfos
        assert cause in diagnostic.AdditionalInfo
        if place is None:
            assert result.StatusCode.value == status
            continue
        assert result.StatusCode.value == CODES.BadInvalidArgument
        expected = [status * (index == place) for index in range(len(arguments))]
        assert [code.value for code in result.InputArgumentResults] == expected
        assert cause in result.InputArgumentDiagnosticInfos[place].AdditionalInfo


async def test_a_malformed_index_range_fails_only_its_own_item(site):
    gateway = await site.run(meter(more=CONSTANT))
    peer = await Peer.connected(site, gateway)
    node = ua.NodeId(IDS.Server_NamespaceArray)
    items = [ua.ReadValueId(node, ua.AttributeIds.Value, text) for text in ["2:1", "0", "first", "-1", "99"]]
    codes = [CODES.BadIndexRangeInvalid, CODES.Good, *[CODES.BadIndexRangeInvalid] * 2, CODES.BadIndexRangeNoData]
    assert [value.StatusCode.value for value in (await peer.ask("Read", NodesToRead=items)).Results] == codes
    requests = [ua.MonitoredItemCreateRequest(item, ua.MonitoringMode.Reporting) for item in items[:2]]
    subscription = await peer.subscribe()
    created = await peer.ask("CreateMonitoredItems", SubscriptionId=subscription.id, ItemsToCreate=requests)
    assert [result.StatusCode.value for result in created.Results] == codes[:2]
    assert refusals(gateway) == {}


async def test_no_variable_of_the_server_object_is_good_and_null(site):
    peer = await Peer.connected(site, await site.run(meter(more=CONSTANT)))
    nodes, statuses = [peer.nodes.server], set()
    for node in nodes:
        nodes.extend(await node.get_children(IDS.Aggregates, ua.NodeClass.Object | ua.NodeClass.Variable))
        if await node.read_node_class() == ua.NodeClass.Variable:
            value = await node.read_data_value(raise_on_bad_status=False)
            assert value.StatusCode.is_bad() or value.Value.VariantType != ua.VariantType.Null, node
            statuses.add(value.StatusCode.value)
    assert statuses == {CODES.Good, CODES.BadNotReadable}
