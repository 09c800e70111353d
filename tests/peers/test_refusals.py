"""Sessions that are refused or ended, and the trace that each refusal leaves."""

import hashlib
import re

import pytest
from asyncua import ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256 as Policy
from harness import CONSTANT, PASSWORD, audit, fetch, meter, until, wetgas
from services import ERRORS, Peer, trusted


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
