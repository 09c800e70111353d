"""Certificates, users and commissioning."""

import asyncio
import hashlib
import json
import os
import re
import stat
import subprocess
import time

import pytest
from asyncua import Client, ua
from asyncua.crypto import security_policies as policies
from asyncua.crypto.permission_rules import User, UserRole
from cryptography import x509
from harness import CONSTANT, PASSWORD, ROOT, fetch, free_port, meter, source, until, wetgas
from plant import Plant, Relay
from services import Peer

KINDS = ua.SecurityPolicyType
SECURE = [KINDS.Basic256Sha256_SignAndEncrypt]


def trust_rejected(site):
    (fingerprint,) = re.findall(r"^rejected +(\w+)", wetgas("cert", "list", site.config).stdout, re.MULTILINE)
    assert fingerprint in wetgas("cert", "show", site.config, fingerprint[:10]).stdout
    wetgas("cert", "trust", site.config, fingerprint)
    return fingerprint


@pytest.mark.parametrize(
    ("at_plant", "at_historian"),
    [
        (KINDS.Basic256Sha256_SignAndEncrypt, policies.SecurityPolicyBasic256Sha256),
        (KINDS.Aes128Sha256RsaOaep_SignAndEncrypt, policies.SecurityPolicyAes128Sha256RsaOaep),
        (KINDS.Aes256Sha256RsaPss_SignAndEncrypt, policies.SecurityPolicyAes256Sha256RsaPss),
    ],
)
async def test_both_sides_are_encrypted_by_default_and_trust_needs_no_restart(site, at_plant, at_historian):
    plant = await Plant.started(site, policies=[at_plant], host="localhost")
    gateway = await site.run(source(plant.url.replace("127.0.0.1", "localhost"), "") + meter(), server="")
    await until(lambda: gateway.logged("is not trusted"))
    assert gateway.meter()["quality"] == "bad"
    assert trust_rejected(site) == hashlib.sha1(plant.certificate.read_bytes()).hexdigest()
    await gateway.becomes("good")

    site.add_user("vera", "viewer")
    with pytest.raises(ua.UaError):
        await site.historian(gateway, "vera")
    with pytest.raises(ua.UaError):
        await site.historian(gateway, "vera", policy=at_historian)
    fingerprint = trust_rejected(site)
    with pytest.raises(ua.UaError):
        await site.historian(gateway, policy=at_historian)
    historian = await site.historian(gateway, "vera", policy=at_historian)
    assert await historian.output("GasMassFlow").read_value() == site.calc()["gas_mass_flow"]
    await until(lambda: gateway.metric("wetgas_certificate_expiry_timestamp_seconds", fingerprint))
    wetgas("cert", "reject", site.config, fingerprint)
    with pytest.raises(ua.UaError):
        await site.historian(gateway, "vera", policy=at_historian)


async def test_our_certificate_is_made_once_and_its_key_is_private(site):
    gateway = await site.run(meter(more=CONSTANT), server='advertised_host = "edge.example.net"')
    port = gateway.url.rsplit(":", 1)[1]
    endpoints = await Client(f"opc.tcp://127.0.0.1:{port}").connect_and_get_server_endpoints()
    assert {(endpoint.EndpointUrl.rstrip("/"), endpoint.SecurityMode) for endpoint in endpoints} == {
        (f"opc.tcp://edge.example.net:{port}", 3)
    }
    printed = x509.load_pem_x509_certificate(wetgas("cert", "own", site.config).stdout.encode())
    assert printed == x509.load_der_x509_certificate(endpoints[0].ServerCertificate)
    assert "edge.example.net" in printed.extensions.get_extension_for_class(
        x509.SubjectAlternativeName
    ).value.get_values_for_type(x509.DNSName)
    await gateway.stop()
    gateway = await site.run()
    assert (
        gateway.metric("wetgas_certificate_expiry_timestamp_seconds", 'kind="own"')
        == printed.not_valid_after_utc.timestamp()
    )
    site.add_user("vera", "viewer")
    for secret in ["pki/private/private.pem", "users.json"]:
        assert stat.S_IMODE((site.state / secret).stat().st_mode) == 0o600
    assert "$argon2id$" in (site.state / "users.json").read_text()


async def test_endpoints_have_the_dialled_host_if_our_certificate_names_it(site):
    gateway = await site.run(meter(more=CONSTANT))
    port = gateway.url.rsplit(":", 1)[1]
    peer = await Peer.connected(site, gateway)
    for dialled, given in [("LocalHost", "LocalHost"), ("127.0.0.1", "127.0.0.1"), ("other.example.net", "127.0.0.1")]:
        (endpoint,) = (await peer.ask("GetEndpoints", EndpointUrl=f"opc.tcp://{dialled}:{port}/")).Endpoints
        (server,) = (await peer.ask("FindServers", EndpointUrl=f"opc.tcp://{dialled}:{port}")).Servers
        assert [endpoint.EndpointUrl.rstrip("/")] == server.DiscoveryUrls == [f"opc.tcp://{given}:{port}"]

    own = x509.load_pem_x509_certificate(wetgas("cert", "own", site.config).stdout.encode())
    names = own.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    addresses = subprocess.run(["hostname", "-I"], capture_output=True, text=True, check=True).stdout.split()
    assert {"127.0.0.1", *addresses[:20]} <= set(map(str, names.get_values_for_type(x509.IPAddress)))


async def test_pins_and_host_names(site):
    plant = await Plant.started(site, policies=SECURE, host="plc.example.net")

    async def check(settings, expect):
        site.write(source(plant.url, settings) + meter())
        return (await site.command("check", site.config, "--connect", expect=expect)).stdout

    pin = hashlib.sha256(plant.certificate.read_bytes()).hexdigest()
    assert "not the pinned one" in await check(f'fingerprint = "{pin[::-1]}"', 1)
    assert "Good" in await check(f'fingerprint = "{pin.upper()}"', 0)
    assert "is not trusted" in await check("allow_host_mismatch = true", 1)
    wetgas("cert", "trust", site.config, plant.certificate)
    assert "is for plc.example.net, and not for 127.0.0.1" in await check("", 1)
    assert "Good" in await check("allow_host_mismatch = true", 0)
    assert "It offers: SignAndEncrypt with Basic256Sha256" in await check('security = "none"', 1)
    for endpoint in plant.server.iserver.endpoints:
        endpoint.Server.ApplicationUri = "urn:someone:else"
    assert "not the URI in its certificate" in await check("allow_host_mismatch = true", 1)


@pytest.mark.parametrize("kept_in", ["file", "environment"])
async def test_a_sources_password_is_used_and_never_shown(site, kept_in):
    class Users:
        password = "not yet"

        def get_user(self, iserver, username=None, password=None, certificate=None):
            return User(role=UserRole.User) if (username, password) == ("gateway", self.password) else None

    users = Users()
    plant = await Plant.started(site, policies=SECURE, user_manager=users)
    (site.folder / "secret").write_bytes(b"\xef\xbb\xbfhunter2-secret\r\n")
    login = 'password_file = "secret"' if kept_in == "file" else 'password_env = "PLC_PASSWORD"'
    pin = hashlib.sha1(plant.certificate.read_bytes()).hexdigest()
    settings = f'fingerprint = "{pin}"\nusername = "gateway"\n{login}'
    gateway = await site.run(
        source(plant.url, settings) + meter(), {"PLC_PASSWORD": "hunter2-secret", "WETGAS_LOG": "trace"}
    )
    await until(lambda: gateway.logged("did not accept the login"))
    shown = fetch(gateway.http + "/api/status")[1] + fetch(gateway.http + "/metrics")[1]
    users.password = "hunter2-secret"
    await gateway.becomes("good")
    assert "hunter2" not in shown + "".join(gateway.lines)


async def test_failed_logins_are_slowed_and_counted(site):
    gateway = await site.run(meter(more=CONSTANT), server='security = ["none"]')
    site.add_user("vera", "viewer")
    started = time.monotonic()
    for user in ["vera", "nobody"]:
        with pytest.raises(ua.uaerrors.BadUserAccessDenied):
            await site.historian(gateway, user, "wrong password")
    assert time.monotonic() - started >= 1.5
    assert gateway.metric("wetgas_server_failed_logins_total") == 2
    await site.historian(gateway, "vera")
    wetgas("user", "remove", site.config, "vera")
    with pytest.raises(ua.uaerrors.BadUserAccessDenied):
        await site.historian(gateway, "vera")
    assert "8 to 256" in wetgas("user", "add", site.config, "x", input="short\n", expect=2).stderr


async def test_node_opcua_browses_reads_and_subscribes(site):
    gateway = await site.run(meter(more=CONSTANT), server="")
    site.add_user("vera", "viewer")
    command = ["node", ROOT / "tests/node/client.js", gateway.url, site.folder / "node-pki", "vera", PASSWORD]
    options = {
        "capture_output": True,
        "text": True,
        "timeout": 120,
        "env": {"HOME": str(site.folder), "PATH": os.environ["PATH"]},
    }
    assert (await asyncio.to_thread(subprocess.run, command, **options)).returncode == 1
    trust_rejected(site)
    result = await asyncio.to_thread(subprocess.run, command, **options)
    assert "RESULT" in result.stdout, result.stdout + result.stderr
    flow = gateway.meter()["gas_mass_flow"]
    assert json.loads(result.stdout.split("RESULT ")[1].splitlines()[0]) == {
        "read": flow,
        "notified": flow,
        "unit": "kg/h",
    }


async def test_browse_prints_ids_that_work_when_pasted(site):
    plant = await Plant.started(site)
    await plant.add('"DB1"."Flow DP"', 49.5)
    listing = (await site.command("browse", plant.url, "--security", "none", "--search", "db1")).stdout.splitlines()
    assert len(listing) == 2
    site.write(source(plant.url) + meter(more=f"inputs.dp.node = {listing[1].split('  ')[0]}") + meter("GONE"))
    assert len((await site.command("browse", site.config)).stdout.splitlines()) == 6
    report = (await site.command("check", site.config, "--connect", expect=1)).stdout
    assert re.search(r"FT-101 +dp +49.5 +Double +kPa +Good", report) and re.search(r"GONE +dp .*no such tag", report)


async def test_check_says_why_a_connection_failed(site):
    relay = await Relay.to(site, None)
    relay.freeze()
    gateway = await site.run(meter(more=CONSTANT))
    cases = [
        (f"opc.tcp://127.0.0.1:{free_port()}", "nothing listens there"),
        (relay.url, "no answer"),
        (gateway.http.replace("http", "opc.tcp"), "does not answer as an OPC UA server"),
    ]
    for url, advice in cases:
        site.write(source(url, 'security = "none"\ntimeout = "2 s"') + meter())
        assert advice in (await site.command("check", site.config, "--connect", expect=1)).stdout
