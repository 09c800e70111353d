"""Three stacks that we did not write, each through many renewals of its secure channel's token."""

import asyncio
import hashlib
import itertools
import ssl

import pytest
from asyncua import ua
from asyncua.crypto import security_policies as policies
from harness import BINARY, CONSTANT, PASSWORD, ROOT, certificate, free_port, meter, source, until, wetgas
from services import EACH_CYCLE, Peer, trusted

OPEN62541 = BINARY.parents[1] / "open62541"
BASIC256 = policies.SecurityPolicyBasic256Sha256
AES128 = policies.SecurityPolicyAes128Sha256RsaOaep
AES256 = policies.SecurityPolicyAes256Sha256RsaPss
SIGN, ENCRYPT = ua.MessageSecurityMode.Sign, ua.MessageSecurityMode.SignAndEncrypt
RENEWALS, CYCLE_MS = 50, 200


async def secure_gateway(site):
    gateway = await site.run(meter(more=CONSTANT), server='security = ["sign", "sign-and-encrypt"]')
    site.add_user("vera", "viewer")
    await gateway.becomes("good")
    return gateway


def own_certificate(site):
    path = site.folder / "gateway.der"
    path.write_bytes(ssl.PEM_cert_to_DER_cert(wetgas("cert", "own", site.config).stdout))
    return path


def assert_no_cycle_is_missing(gateway, milliseconds):
    steps = [(later - earlier) / CYCLE_MS for earlier, later in itertools.pairwise(milliseconds)]
    assert len(steps) > 25 and all(step >= 1 and step.is_integer() for step in steps), steps
    # A loaded machine may skip a cycle, but then it is counted.
    assert sum(steps) - len(steps) <= gateway.metric("wetgas_cycle_overruns_total"), steps


async def reaches(process, text, count):
    await until(lambda: len(process.logged(text)) >= count or process.process.poll() is not None, 120)
    assert process.process.poll() is None, f"after {len(process.logged('renewed'))} renewals: {process.lines[-5:]}"


async def assert_it_holds(gateway, client):
    await reaches(client, "renewed", RENEWALS)
    await reaches(client, "VALUE", len(client.logged("VALUE")) + 2)
    assert len(client.logged("READ")) > RENEWALS
    assert_no_cycle_is_missing(gateway, [int(line.split()[1]) for line in client.logged("VALUE")])


@pytest.mark.parametrize(("policy", "mode"), [(AES128, ENCRYPT), (AES256, SIGN)])
async def test_asyncua_misses_nothing_through_50_renewals(site, policy, mode):
    gateway = await secure_gateway(site)
    await trusted(site, "peer")
    peer = await Peer.make(site, gateway, "vera", policy, mode=mode)
    peer.secure_channel_timeout = 3000
    await peer.start()
    assert peer.secure_channel_timeout == 3000
    # The test renews sooner than the library would, and two renewals must not overlap.
    peer._renew_channel_task.cancel()
    flow = await peer.output("GasMassFlow").read_value()
    subscription = await peer.subscribe()
    item = await subscription.watch("GasMassFlow", Filter=EACH_CYCLE)
    channel, tokens = peer.uaclient.protocol._connection, set()

    for _ in range(RENEWALS):
        reads = [peer.output("GasMassFlow").read_value() for _ in range(6)]
        count = len(item)
        next_value = subscription.until(lambda count=count: len(item) > count)
        answers = await asyncio.gather(next_value, *reads[:3], peer.open_secure_channel(renew=True), *reads[3:])
        assert answers.count(flow) == len(reads) and await peer.is_served()
        tokens.add(channel.security_token.TokenId)
    assert len(tokens) == RENEWALS and set(item.values) == {flow} and set(item.codes) == {0}
    assert_no_cycle_is_missing(gateway, [round(value.SourceTimestamp.timestamp() * 1000) for value in item])


async def test_node_opcua_misses_nothing_through_50_renewals(site):
    gateway = await secure_gateway(site)
    security = [AES256.URI, ENCRYPT.value, *await trusted(site, "node-opcua"), site.folder / "node-pki"]
    command = ["node", ROOT / "tests/node/renewals.js", gateway.url, *security, "vera", PASSWORD]
    await assert_it_holds(gateway, site.spawn(command, {"HOME": str(site.folder)}))


async def test_open62541_misses_nothing_through_50_renewals(site):
    gateway = await secure_gateway(site)
    security = [BASIC256.URI, ENCRYPT.value, *await trusted(site, "open62541"), own_certificate(site)]
    command = [OPEN62541 / "client", gateway.url, *security, "vera", PASSWORD, 1000]
    await assert_it_holds(gateway, site.spawn(command))


@pytest.mark.parametrize("policy", [BASIC256, AES128, AES256])
async def test_open62541_plays_an_encrypted_plant_through_renewals(site, policy):
    port, files = free_port(), await certificate(site.folder, "plc", "urn:test:open62541", "127.0.0.1")
    pin = hashlib.sha256(files[0].read_bytes()).hexdigest()
    site.write(source(f"opc.tcp://127.0.0.1:{port}", f'fingerprint = "{pin}"') + meter())
    plant = site.spawn([OPEN62541 / "plant", port, policy.URI, *files, own_certificate(site), 2000])
    await reaches(plant, "LISTENING", 1)
    gateway = await site.run()
    await gateway.becomes("good")
    qualities = await (await site.historian(gateway)).collect("Quality")

    await reaches(plant, "renewed", 5)
    dp = gateway.meter()["inputs"]["dp"]["value"]
    await until(lambda: gateway.meter()["inputs"]["dp"]["value"] > dp)
    assert [quality.Value.Value for quality in qualities] == ["good"]
    assert gateway.api("status")["sources"][0]["security"] == "sign-and-encrypt"
    assert gateway.metric("wetgas_source_reconnects_total") == 0
