"""Plants that are unusual or broken, played by asyncua."""

import datetime as dt
import random

import pytest
from asyncua import ua
from asyncua.crypto import security_policies
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.internal_session import InternalSession
from cryptography.hazmat.primitives.asymmetric import rsa
from harness import BINARY, PASSWORD, VALUES, clock_at, meter, source, until
from issuing import issue
from plant import Plant, Relay

ENCRYPTED = [ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt]
LOGIN = 'security = "none"\nusername = "gateway"\npassword_file = "secret"'


async def checked(site, body, expect):
    (site.folder / "secret").write_text(PASSWORD)
    site.write(body)
    return (await site.command("check", site.config, "--connect", expect=expect)).stdout


class Door:
    """Lets in one password, or one certificate."""

    def __init__(self, der=b""):
        self.der = der

    def get_user(self, iserver, username=None, password=None, certificate=None):
        return User(role=UserRole.User) if password == PASSWORD or certificate == self.der else None


def offer_passwords(plant, *uris):
    for endpoint in plant.server.iserver.endpoints:
        kind = ua.UserTokenType.UserName
        endpoint.UserIdentityTokens = [ua.UserTokenPolicy(uri, kind, SecurityPolicyUri=uri) for uri in uris]


async def test_a_token_policy_that_we_can_use_is_picked(site):
    plant = await Plant.started(site, user_manager=Door())
    unknown = "http://opcfoundation.org/UA/SecurityPolicy#ECC_nistP256"
    offer_passwords(plant, unknown, security_policies.SecurityPolicyBasic256Sha256.URI)
    assert "Good" in await checked(site, source(plant.url, LOGIN) + meter(), 0)
    offer_passwords(plant, unknown)
    assert "(ECC_nistP256) are unknown" in await checked(site, source(plant.url, LOGIN) + meter(), 1)


async def test_a_plant_that_wants_an_encrypted_password_and_has_no_certificate(site):
    plant = await Plant.make(site, user_manager=Door())
    plant.server.iserver.certificate = None
    await plant.start()
    offer_passwords(plant, security_policies.SecurityPolicyBasic256Sha256.URI)
    assert "sends no certificate" in await checked(site, source(plant.url, LOGIN) + meter(), 1)


async def test_a_login_by_certificate(site):
    user, other = issue(site, "gateway"), issue(site, "other")
    plant = await Plant.started(site, policies=ENCRYPTED, user_manager=Door(user.der))
    site.write(meter() + source(plant.url, ""))
    await site.command("cert", "trust", site.config, plant.certificate)

    def body(certificate, key):
        return source(plant.url, f'user_certificate = "{certificate.file}"\nuser_key = "{key.key_file}"') + meter()

    assert "Good" in await checked(site, body(user, user), 0)
    assert "Let it trust `user_certificate`" in await checked(site, body(other, other), 1)
    assert "does not match the certificate" in await checked(site, body(user, other), 1)


async def test_old_policies_and_short_keys_are_named(site):
    plant = await Plant.started(site, policies=ENCRYPTED)
    (endpoint,) = plant.server.iserver.endpoints
    endpoint.ServerCertificate = issue(site, "plc", key=rsa.generate_private_key(65537, 1024)).der
    assert "key has 1024 bits" in await checked(site, source(plant.url, "") + meter(), 1)
    endpoint.SecurityPolicyUri = security_policies.SecurityPolicyBasic128Rsa15.URI
    assert "Basic128Rsa15 and Basic256 are outdated" in await checked(site, source(plant.url, "") + meter(), 1)


class Eavesdropper(Relay):
    """Keeps the URL of each greeting."""

    async def pipe(self, link, reader, writer, largest=None):
        first = await reader.read(1 << 16)
        if first.startswith(b"HEL"):
            self.urls.append(first[32:].decode())
        writer.write(first)
        await super().pipe(link, reader, writer)


async def test_the_endpoints_own_path_is_followed_at_the_dialled_address(site):
    plant = await Plant.make(site)
    plant.server.socket_address = ("127.0.0.1", plant.port)
    plant.server.set_endpoint("opc.tcp://plc.invalid:1/UA/Line1")
    plant.server.set_match_discovery_endpoint_url(False)
    await plant.start()
    relay = await Eavesdropper.to(site, plant)
    relay.urls = []
    assert "Good" in await checked(site, source(relay.url + "/discovery") + meter(), 0)
    assert relay.urls == [relay.url + "/discovery", relay.url + "/UA/Line1"]


async def test_a_communication_fault_spoils_only_the_tags_that_say_so(site):
    plant = await Plant.started(site, meters=["FT-101", "FT-102"])
    state = plant.server.get_node(ua.ObjectIds.Server_ServerStatus_State)
    await state.write_value(ua.ServerState.CommunicationFault.value, ua.VariantType.Int32)
    await plant.set("FT-102.DP", 50.0, ua.StatusCodes.BadNoCommunication)
    gateway = await site.run(source(plant.url) + meter() + meter("FT-102"))
    await gateway.becomes("good")
    assert gateway.meter("FT-102")["quality"] == "bad"
    await state.write_value(ua.ServerState.Suspended.value, ua.VariantType.Int32)
    await gateway.becomes("bad", flag="dp_no_communication")


async def test_reading_back_forces_no_device_read(site, monkeypatch):
    ages, read = [], InternalSession.read

    async def noting(session, request):
        if session.external and any(node.NodeId.Identifier == "FT-101.P" for node in request.NodesToRead):
            ages.append(request.MaxAge)
        return await read(session, request)

    monkeypatch.setattr(InternalSession, "read", noting)
    await site.run(source((await Plant.started(site)).url) + meter())
    await until(lambda: len(ages) >= 2)
    assert min(ages) >= 2000


async def test_the_skew_is_true_when_the_whole_of_one_clock_is_off(site):
    plant = await Plant.started(site)
    gateway = await site.run(source(plant.url) + meter(), clock_at(dt.datetime.now(dt.UTC) + dt.timedelta(hours=2)))
    await gateway.becomes("good")
    assert gateway.metric("wetgas_source_clock_skew_seconds") == pytest.approx(-7200, abs=10)


def elements(**indexes):
    return "".join(
        f'inputs.{name}.node = "nsu=urn:plant;s=Values"\ninputs.{name}.index = {index}\n'
        for name, index in indexes.items()
    )


@pytest.mark.parametrize("mode", ["subscribe", "poll"])
async def test_a_tag_can_be_an_element_of_an_array(site, mode):
    plant = await Plant.started(site)
    await plant.add("Values", [VALUES["T"], VALUES["DP"], 0.0, VALUES["PPL"]])
    settings = f'security = "none"\nmode = "{mode}"'
    gateway = await site.run(source(plant.url, settings) + meter(more=elements(temperature=0, dp=1, ppl=3)))
    assert (await gateway.becomes("good"))["gas_mass_flow"] == site.calc()["gas_mass_flow"]
    await plant.set("Values", [31.0, 49.0, 0.0, 31.5])
    flow = site.calc(temperature=31, dp=49, ppl=31.5)["gas_mass_flow"]
    await until(lambda: gateway.meter()["gas_mass_flow"] == flow)
    await plant.set("Values", [31.0, 49.0])
    await until(lambda: "ppl_wrong_type" in gateway.meter()["flags"])


async def test_a_value_of_the_wrong_shape_is_explained(site):
    plant = await Plant.started(site)
    await plant.add("Values", [1.0, 2.0])
    await plant.add("Block", ua.Range(0, 1))
    await plant.add("Grid", [[1.0, 2.0], [3.0, 4.0]])
    for node, index, message in [
        ("Values", "", "array of 2 values. Choose one with `index`"),
        ("Values", "inputs.dp.index = 2", "beyond the end"),
        ("FT-101.DP", "inputs.dp.index = 0", "no array"),
        ("Block", "", "It is a structure"),
        ("Grid", "inputs.dp.index = 0", "several dimensions"),
    ]:
        inputs = f'inputs.dp.node = "nsu=urn:plant;s={node}"\n{index}'
        assert message in await checked(site, source(plant.url) + meter(more=inputs), 1)


class Spoiler(Relay):
    """Damages one answer in eight, from a seed."""

    async def pipe(self, link, reader, writer, largest=None):
        while data := bytearray(await reader.read(1 << 20)):
            if writer is link["gateway"] and self.random.random() < 1 / 8:
                place = self.random.randrange(4, len(data) - 4)
                data[place : place + 4] = self.random.choice([b"\xff\xff\xff\x7f", b"\0\0\0\0", b"\x96\x01\x02\x03"])
                self.spoilt += 1
            writer.write(data)
        writer.close()


async def test_a_plant_that_sends_rubbish_disturbs_no_other(site):
    plant = await Plant.started(site, meters=["FT-101", "ODD"])
    relay = await Spoiler.to(site, plant)
    relay.random, relay.spoilt = random.Random(1), 0
    odd = "".join(source(relay.url, 'security = "none"\ntimeout = "1 s"', f"odd{number}") for number in range(12))
    meters = "".join(meter(f"ODD{number}", f'source = "odd{number}"') for number in range(12))
    for number in range(12):
        for tag, value in VALUES.items():
            await plant.add(f"ODD{number}.{tag}", value)
    gateway = await site.run(source(plant.url) + odd + meter(more='source = "plc"') + meters)
    await gateway.becomes("good")
    qualities = await (await site.historian(gateway)).collect("Quality")
    before = gateway.resident_megabytes()
    await until(lambda: relay.spoilt > 60, 120)
    assert [quality.Value.Value for quality in qualities] == ["good"]
    assert gateway.process.poll() is None and gateway.resident_megabytes() < before + 30


async def test_values_that_come_in_a_burst_of_messages_are_taken_in_order(site):
    config = site.folder / "plant.toml"
    options = ["--listen", "127.0.0.1:0", "--meters", 800, "--state-dir", site.folder / "plant"]
    site.spawn([BINARY, "simulate", *options, "--write-config", config])
    await until(config.exists, 60)
    ports = "[http]\nlisten = '127.0.0.1:0'\n[server]\nlisten = '127.0.0.1:0'"
    slow = "[template.well]\ninterval = '5 s'"
    site.config.write_text(config.read_text().replace("[server]", ports).replace("[template.well]", slow))
    gateway = await site.run()
    await until(lambda: gateway.api("status?limit=0")["counts"]["bad"] == 0, 60)
    await gateway.cycles(1, "WELL-800")
    assert not gateway.logged("lost on the way")
