"""The HTTP port: its limits, its login and TLS."""

import asyncio
import base64
import contextlib
import http.client
import os
import resource
import socket
import ssl
import subprocess
import time
import urllib.parse
from pathlib import Path

import pytest
from harness import BINARY, CONSTANT, PASSWORD, Gateway, fetch, meter, source, until, wetgas
from plant import Plant

TLS = 'tls_certificate = "http.crt"\ntls_key = "http.key"'
GUARDED = ["/", "/page.js", "/metrics", "/api/status", "/api/meters/FT-101"]


def address(gateway):
    return "127.0.0.1", urllib.parse.urlsplit(gateway.http).port


def basic(user, password):
    return "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()


def get(gateway, path, login=None, trust=None, origin="127.0.0.1"):
    options = {"timeout": 20, "source_address": (origin, 0)}
    if trust:
        client = http.client.HTTPSConnection(*address(gateway), context=trust, **options)
    else:
        client = http.client.HTTPConnection(*address(gateway), **options)
    with contextlib.closing(client):
        client.request("GET", path, headers={"Authorization": login} if login else {})
        response = client.getresponse()
        response.text = response.read().decode()
        return response


def make_certificate(folder):
    """Returns a client's context that trusts only the new certificate."""
    command = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=wetgas -addext subjectAltName=IP:127.0.0.1"
    files = ["-keyout", "http.key", "-out", "http.crt"]
    subprocess.run(command.split() + files, cwd=folder, check=True, capture_output=True)
    return ssl.create_default_context(cafile=folder / "http.crt")


def answers(gateway, trust):
    with contextlib.suppress(OSError):
        return get(gateway, "/healthz", trust=trust).status == 200


def is_closed(connection):
    connection.setblocking(False)
    try:
        return connection.recv(1 << 16) == b""
    except BlockingIOError:
        return False
    except ConnectionError:
        return True


def cpu_seconds(gateway):
    fields = Path(f"/proc/{gateway.process.pid}/stat").read_text().split()
    return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")


async def test_idle_connections_leave_files_for_the_source_and_room_for_a_probe(site):
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    plant = await Plant.make(site)
    site.write(source(plant.url) + meter())
    command = ["sh", "-c", 'ulimit -n 1024; exec "$0" run "$1"', BINARY, site.config]
    gateway = await site.spawn(command, kind=Gateway).ready()
    for _ in range(1100):
        site.cleanup.enter_context(socket.create_connection(address(gateway), 20))
    started = time.monotonic()
    assert fetch(gateway.http + "/healthz") == (200, "ok\n")
    assert gateway.metric("process_open_fds") < 200
    assert time.monotonic() - started < 5
    await plant.start()
    await gateway.becomes("good")


async def test_silent_slow_and_idle_clients_are_closed(site):
    gateway = await site.run(meter(more=CONSTANT))
    silent, slow, idle = (site.cleanup.enter_context(socket.create_connection(address(gateway))) for _ in range(3))
    idle.sendall(b"GET /healthz HTTP/1.1\r\nHost: a\r\n\r\n")
    assert b"200 OK" in idle.recv(1000)
    slow.sendall(b"GET /healthz HTTP/1.1\r\nSlow: ")

    def dribble():
        with contextlib.suppress(ConnectionError):
            slow.send(b"x")
        return is_closed(slow)

    assert not any(map(is_closed, [silent, slow, idle]))
    await until(dribble, 20)
    await until(lambda: is_closed(silent) and is_closed(idle), 5)


async def test_a_login_guards_all_but_the_probes_and_follows_the_users_file(site):
    gateway = await site.run(meter(more=CONSTANT), more="login = true")
    assert gateway.logged("nobody can log in to the HTTP port")
    site.add_user("ann", "viewer")
    ann = basic("ann", PASSWORD)
    await until(lambda: get(gateway, "/readyz").status == 200)
    assert get(gateway, "/healthz").status == 200
    for path in GUARDED:
        refusal = get(gateway, path)
        assert refusal.status == 401 and refusal.headers["WWW-Authenticate"].startswith("Basic")
        assert get(gateway, path, ann).status == 200
    for wrong in [basic("ann", "wrong"), basic("bob", PASSWORD), "Basic !", "Basic /w==", "Bearer x", "Basic"]:
        assert get(gateway, "/metrics", wrong).status == 401
    assert "wetgas_server_failed_logins_total 2\n" in get(gateway, "/metrics", ann).text

    wetgas("user", "add", site.config, "ann", input="new: pässword\n")
    assert get(gateway, "/metrics", ann).status == 401
    ann = basic("ann", "new: pässword")
    assert get(gateway, "/metrics", ann).status == 200
    users = site.state / "users.json"
    sound = users.read_text()
    users.write_text(sound[:30])
    assert get(gateway, "/metrics", ann).status == 401
    users.write_text(sound)
    assert get(gateway, "/metrics", ann).status == 200
    wetgas("user", "remove", site.config, "ann")
    assert get(gateway, "/metrics", ann).status == 401
    assert not gateway.logged(PASSWORD)


async def test_failed_logins_cost_little_and_do_not_hold_up_a_scraper(site):
    site.write(meter(more=CONSTANT), more="login = true")
    site.add_user("ann", "viewer")
    gateway, ann = await site.run(), basic("ann", PASSWORD)
    assert get(gateway, "/metrics", ann, origin="127.0.0.2").status == 200
    request = f"GET / HTTP/1.1\r\nHost: a\r\nAuthorization: {basic('ann', 'wrong')}\r\n\r\n".encode()

    async def fail_to_log_in(patience):
        reader, writer = await asyncio.open_connection(*address(gateway))
        writer.write(request)
        with contextlib.closing(writer), contextlib.suppress(TimeoutError):
            return (await asyncio.wait_for(reader.readline(), patience)).split()[1]

    started, cpu_before = time.monotonic(), cpu_seconds(gateway)
    # Hanging up must not earn a quicker turn.
    for _ in range(50):
        await fail_to_log_in(0.02)
    crowd = asyncio.gather(*(fail_to_log_in(60) for _ in range(50)))
    scrape = await asyncio.to_thread(get, gateway, "/metrics", ann, origin="127.0.0.2")
    assert scrape.status == 200 and not crowd.done()
    assert set(await crowd) == {b"401", b"429"}
    seconds, cpu = time.monotonic() - started, cpu_seconds(gateway) - cpu_before
    lines = get(gateway, "/metrics", ann, origin="127.0.0.2").text.splitlines()
    (hashes,) = [int(line.split()[1]) for line in lines if line.startswith("wetgas_server_failed_logins_total")]
    print(f"{hashes} hashes and {cpu:.2f} s of CPU in {seconds:.1f} s")
    assert hashes <= 4 * seconds + 1 and cpu < seconds / 2
    assert len(gateway.logged("an HTTP login failed")) == 1


async def test_tls_with_a_login_and_a_renewal(site):
    first = make_certificate(site.folder)
    site.write(meter(more=CONSTANT), more=f"login = true\n{TLS}")
    site.add_user("ann", "viewer")
    gateway = await site.run()
    assert gateway.http.startswith("https://")
    no_handshake = site.cleanup.enter_context(socket.create_connection(address(gateway)))
    assert answers(gateway, first) and get(gateway, "/metrics", trust=first).status == 401
    assert "wetgas_build_info" in get(gateway, "/metrics", basic("ann", PASSWORD), first).text
    with pytest.raises((OSError, http.client.HTTPException)):
        get(gateway, "/healthz")

    (site.folder / "http.key").write_text("half copied")
    await until(lambda: answers(gateway, first) and gateway.logged("keeps its old certificate"))
    second = make_certificate(site.folder)
    await until(lambda: answers(gateway, second))
    await until(lambda: is_closed(no_handshake), 20)


async def test_a_missing_certificate_closes_the_port_and_not_the_gateway(site):
    gateway = await site.run(meter(more=CONSTANT), more=TLS)
    await until(lambda: gateway.logged("the HTTP port refuses every client"))
    assert "cannot read `tls_certificate`" in wetgas("check", site.config).stderr
    with pytest.raises(OSError):
        get(gateway, "/healthz")
    historian = await site.historian(gateway)
    assert (await historian.value("GasMassFlow")).StatusCode.is_good()
    trust = make_certificate(site.folder)
    await until(lambda: answers(gateway, trust))


def test_half_of_tls_is_refused_and_a_login_in_the_clear_is_warned_of(site):
    site.write(meter(more=CONSTANT), more='tls_key = "http.key"')
    assert "needs both" in wetgas("check", site.config, expect=2).stderr
    site.write(meter(more=CONSTANT), more="login = true")
    assert "in the clear" not in wetgas("check", site.config).stderr
    site.config.write_text(site.config.read_text().replace("127.0.0.1:0", "0.0.0.0:9464"))
    assert "in the clear" in wetgas("check", site.config).stderr
