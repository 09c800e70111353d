"""What someone who holds no trusted key can make either side do, and what they are told."""

import asyncio
import contextlib
import hashlib
import random
import ssl
import struct

import pytest
from asyncua import ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.crypto.security_policies import SecurityPolicyBasic128Rsa15, SecurityPolicyBasic256Sha256
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding
from harness import CONSTANT, PASSWORD, fetch, meter, source, until, wetgas
from issuing import issue
from meddling import Meddler
from plant import Plant, Relay
from services import CODES, Peer, trusted

POLICY, KINDS = SecurityPolicyBasic256Sha256, ua.SecurityPolicyType
FLOODERS, HANDSHAKES = 16, 128


def frame(kind, body):
    return kind + struct.pack("<I", 8 + len(body)) + body


def string(data):
    return struct.pack("<i", len(data)) + data


def opening(site, certificate):
    """A request for a channel that takes all the decrypting there is, and then has no signature."""
    ours = ssl.PEM_cert_to_DER_cert(wetgas("cert", "own", site.config).stdout)
    oaep = padding.OAEP(padding.MGF1(hashes.SHA1()), hashes.SHA1(), None)
    block = x509.load_der_x509_certificate(ours).public_key().encrypt(random.Random(1).randbytes(200), oaep)
    header = string(POLICY.URI.encode()) + string(certificate) + string(hashlib.sha1(ours).digest())
    return frame(b"OPNF", bytes(4) + header + 8 * block)


async def answer_to(gateway, request):
    """The status and the reason with which the gateway ends the connection."""
    reader, writer = await asyncio.open_connection("127.0.0.1", int(gateway.url.rsplit(":", 1)[1]))
    with contextlib.closing(writer):
        writer.write(frame(b"HELF", struct.pack("<5I", 0, 65535, 65535, 0, 0) + string(gateway.url.encode())) + request)
        answer = (await reader.read())[28:]
    assert answer.startswith(b"ERRF")
    return int.from_bytes(answer[8:12], "little"), answer[16:]


async def test_a_stranger_gets_no_channel_and_learns_nothing_and_is_kept_for_review(site):
    gateway = await site.run(meter(more=CONSTANT), server="anonymous = true")
    unknown, barred, expired = (issue(site, "peer", uri="urn:test:peer", start=-9, end=end) for end in [9, 9, -2])
    wetgas("cert", "reject", site.config, barred.file)
    wetgas("cert", "trust", site.config, expired.file)
    for certificate in [unknown.der, barred.der, expired.der, b"rubbish"]:
        assert await answer_to(gateway, opening(site, certificate)) == (CODES.BadSecurityChecksFailed, b"")
    await until(lambda: gateway.metric("wetgas_server_refusals_total", 'cause="certificate"') == 4)
    for cause in [f"cert trust CONFIG {unknown.sha1}", "an operator rejected it", "expired on"]:
        await until(lambda cause=cause: gateway.logged(cause))
    assert unknown.sha1 in wetgas("cert", "list", site.config).stdout


async def test_a_flood_of_handshakes_with_a_trusted_certificate_disturbs_no_meter_and_no_client(site):
    plant = await Plant.started(site, policies=[KINDS.Basic256Sha256_SignAndEncrypt])
    site.write(source(plant.url, "") + meter(), server="anonymous = true")
    wetgas("cert", "trust", site.config, plant.certificate)
    certificate, _ = await trusted(site, "peer")
    gateway = await site.run()
    await gateway.becomes("good")
    peer = await Peer.connected(site, gateway, policy=POLICY)
    qualities = await peer.collect("Quality")
    request, answers = opening(site, certificate.read_bytes()), []

    async def flood():
        for _ in range(HANDSHAKES // FLOODERS):
            answers.append(await answer_to(gateway, request))

    flooding = asyncio.gather(*(flood() for _ in range(FLOODERS)))
    await until(lambda: answers)
    # A handshake waits behind all the others. So these are quick if a round of the flood takes longer.
    waits = []
    while not flooding.done():
        before = len(answers)
        assert (await asyncio.to_thread(fetch, gateway.http + "/healthz"))[0] == 200
        assert await peer.is_served()
        waits.append(len(answers) - before)
        if len(waits) == 2:
            await peer.open_secure_channel(renew=True)
    await flooding
    assert sorted(waits)[len(waits) // 2] < FLOODERS / 2
    assert set(answers) == {(CODES.BadSecurityChecksFailed, b"")}
    assert [quality.Value.Value for quality in qualities] == ["good"]
    assert gateway.metric("wetgas_source_reconnects_total") == 0
    await until(lambda: gateway.metric("wetgas_server_refusals_total", 'cause="security"') == HANDSHAKES)
    assert len(gateway.logged("client was refused")) == 1


@pytest.mark.parametrize("edit", ["none", "password", "channel"])
async def test_a_relay_cannot_weaken_a_login_by_editing_the_list_of_endpoints(site, edit):
    logins = []

    class Door:
        def get_user(self, iserver, username=None, password=None, certificate=None):
            logins.extend([password] * bool(username))
            return User(role=UserRole.User)

    policies = [KINDS.Basic256Sha256_Sign, KINDS.Aes256Sha256RsaPss_Sign]
    plant = await Plant.started(site, policies=policies, user_manager=Door())

    def weaken(response, downstream):
        if response.is_a("GetEndpoints"):
            decoded = response.decoded("GetEndpoints")
            if edit == "channel":
                decoded.Endpoints = [it for it in decoded.Endpoints if it.SecurityPolicyUri == POLICY.URI]
            for endpoint in decoded.Endpoints * (edit == "password"):
                for token in endpoint.UserIdentityTokens:
                    token.SecurityPolicyUri = SecurityPolicyBasic128Rsa15.URI
            response.replace(decoded)
        downstream.send(response)

    class OfDiscovery(Meddler):
        """The session's connection is signed, so it passes as it is."""

        async def pipe(self, link, reader, writer, largest=None):
            await (Meddler if self.accepted == 1 else Relay).pipe(self, link, reader, writer)

    relay = await OfDiscovery.between(site, plant, weaken)
    (site.folder / "secret").write_text(PASSWORD)
    site.write(source(relay.url, 'security = "sign"\nusername = "gateway"\npassword_file = "secret"') + meter())
    wetgas("cert", "trust", site.config, plant.certificate)
    checked = await site.command("check", site.config, "--connect", expect=int(edit != "none"))
    assert ("may have edited that list" in checked.stdout) == (edit != "none")
    assert logins == [PASSWORD] * (edit == "none")
