"""Faults beside the meter, which must not stop it: the log, a network thread, and the users file."""

import contextlib
import os
import socket
import subprocess
import time

import pytest
from asyncua import ua
from harness import BINARY, CONSTANT, Gateway, fetch, free_port, meter, source, until, wetgas
from plant import Plant


class Unheard(Gateway):
    """A gateway whose log is a full pipe."""

    def __init__(self, arguments, environment=None):
        self.log, writing = os.pipe()
        os.set_blocking(self.log, False)
        os.set_blocking(writing, False)
        with contextlib.suppress(BlockingIOError):
            while True:
                os.write(writing, b"\n" * 4096)
        os.set_blocking(writing, True)
        self.process = subprocess.Popen(arguments, stderr=writing)
        self.lines = []
        os.close(writing)

    def read_log(self):
        with contextlib.suppress(BlockingIOError):
            self.lines.append(os.read(self.log, 1 << 20).decode())
        return "".join(self.lines)

    def end(self):
        self.lines = []
        super().end()
        os.close(self.log)


def health(gateway):
    with contextlib.suppress(OSError):
        return fetch(gateway.http + "/healthz")[1]


async def run_unheard(site, body):
    address = f"127.0.0.1:{free_port()}"
    site.write(body)
    site.config.write_text(
        site.config.read_text().replace('[http]\nlisten = "127.0.0.1:0"', f'[http]\nlisten = "{address}"')
    )
    gateway = site.spawn([BINARY, "run", site.config], kind=Unheard)
    gateway.http = f"http://{address}"
    await until(lambda: health(gateway))
    return gateway


async def test_with_a_log_that_nobody_reads_a_source_reconnects_and_sigterm_works(site):
    plant = await Plant.started(site)
    gateway = await run_unheard(site, source(plant.url) + meter())
    await gateway.becomes("good")
    await plant.stop()
    await gateway.becomes("bad")
    await plant.start()
    await gateway.becomes("good")
    assert await gateway.stop() == 0


async def test_dropped_log_lines_are_counted_and_the_log_says_so_later(site):
    gateway = await run_unheard(site, meter(more=CONSTANT))
    assert gateway.metric("wetgas_log_dropped_lines_total") == 0
    # Each refusal quotes these keys, so the queue soon fills.
    site.write(meter(more=CONSTANT), more="".join(f"{'x' * 5000}{n} = 1\n" for n in range(10)))
    for _ in range(30):
        await gateway.reload()
    dropped = gateway.metric("wetgas_log_dropped_lines_total")
    assert 0 < dropped < 30
    await until(lambda: f"since the log was not read count={dropped:.0f}" in gateway.read_log())


async def test_a_failed_start_ends_though_nobody_reads_the_log(site):
    site.config.write_text("not a config")
    gateway = site.spawn([BINARY, "run", site.config], kind=Unheard)
    assert await until(gateway.process.poll) == 2


async def test_the_last_log_line_gets_out(site):
    gateway = await site.run(meter(more=CONSTANT))
    await gateway.stop()
    await until(lambda: gateway.logged("the gateway has stopped"))


async def test_one_stuck_network_thread_fails_health_and_starves_the_watchdog(site):
    systemd = site.cleanup.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    systemd.bind(str(site.folder / "notify"))
    systemd.setblocking(False)
    fed = [time.monotonic()]

    def hunger():
        with contextlib.suppress(BlockingIOError):
            while True:
                if b"WATCHDOG=1" in systemd.recv(200):
                    fed.append(time.monotonic())
        return time.monotonic() - fed[-1]

    plant = await Plant.make(site)
    # Reading a named pipe blocks the thread, as a hung disk would.
    password = site.folder / "password"
    os.mkfifo(password)
    site.write(source(plant.url, 'security = "none"\nusername = "a"\npassword_file = "password"') + meter())
    environment = {"NOTIFY_SOCKET": str(site.folder / "notify"), "WATCHDOG_USEC": "30000000"}
    command = ["sh", "-c", 'WATCHDOG_PID=$$ exec "$0" run "$1"', BINARY, site.config]
    gateway = await site.spawn(command, environment, Gateway).ready()
    await plant.start()
    await until(lambda: hunger() > 4 and len(fed) > 1, 60)
    # The stuck thread may have been the one that watched the sockets, and then nothing answers.
    assert health(gateway) in ["a network thread has stalled\n", None]

    with open(password, "w") as pipe:
        password.unlink()
        pipe.write("secret")
    await until(lambda: hunger() < 1 and health(gateway) == "ok\n")
    assert await gateway.stop() == 0


@pytest.mark.parametrize("damage", [b"", b'{"version": 1, "users": {"ann', b"\0\xff"])
async def test_a_damaged_users_file_refuses_logins_and_stops_nothing(site, damage):
    site.write(meter(more=CONSTANT), server='security = ["none"]', more="login = true")
    site.add_user("ann", "operator")
    users = site.state / "users.json"
    users.write_bytes(damage)
    gateway = await site.run()
    (told,) = gateway.logged("every login is refused")
    repair = "delete it and add each user again with `wetgas user add`"
    assert str(users) in told and repair in told
    assert repair in wetgas("check", site.config).stderr
    assert repair in wetgas("user", "list", site.config, expect=1).stderr
    await until(lambda: fetch(gateway.http + "/readyz")[0] == 200)
    with pytest.raises(ua.uaerrors.BadUserAccessDenied):
        await site.historian(gateway, "ann")

    users.unlink()
    site.add_user("ann", "operator")
    historian = await site.historian(gateway, "ann")
    assert (await historian.value("GasMassFlow")).StatusCode.is_good()
