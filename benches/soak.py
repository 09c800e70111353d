"""Prints the gateway's memory each minute while encrypted clients subscribe and leave, a third of them cut off."""

import argparse
import asyncio
import contextlib
import logging
import random
import resource
import ssl
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/peers"))

from asyncua import ua
from asyncua.crypto import uacrypto
from asyncua.crypto.security_policies import SecurityPolicy, SecurityPolicyBasic256Sha256
from harness import BINARY, CONSTANT, Gateway, Historian, Site, certificate, meter, quietly

URI = "urn:wetgas:soak"
METERS = [f"M{index}" for index in range(20)]
OUTPUTS = ["GasMassFlow", "LiquidMassFlow", "GasMassTotal", "LiquidMassTotal", "GasStandardTotal", "Quality"]
PUBLISHING_MS = 10_000
STAY_SECONDS = (45, 135)
SETTLED_MINUTE = 5
ALLOWED_MEGABYTES = 5


class Crowd:
    """The clients, and a count of what happened to them."""

    def __init__(self, url: str, policy: Callable[[], SecurityPolicy]) -> None:
        self.url, self.policy = url, policy
        self.counts: Counter[str] = Counter()
        self.random = random.Random(1)

    def datachange_notification(self, *_: object) -> None:
        self.counts["values"] += 1

    async def keep_one_place_filled(self) -> None:
        await asyncio.sleep(self.random.uniform(0, 60))
        while True:
            client = Historian(self.url, timeout=60, watchdog_intervall=3600)
            try:
                await self.visit(client)
            except (ua.UaError, OSError) as error:
                self.counts["failed"] += 1
                print(f"a client failed: {error!r}", file=sys.stderr)
                await asyncio.sleep(10)
            finally:
                await quietly(client.disconnect)

    async def visit(self, client: Historian) -> None:
        client.application_uri, client.security_policy = URI, self.policy()
        client.uaclient.set_security(client.security_policy)
        await client.connect()
        client.meters = await client.get_namespace_index("urn:wetgas:meters")
        name = self.random.choice(METERS)
        subscription = await client.create_subscription(PUBLISHING_MS, self)
        await subscription.subscribe_data_change([client.output(output, name) for output in OUTPUTS], queuesize=10)
        await asyncio.sleep(self.random.uniform(*STAY_SECONDS))
        # This fails if the gateway has dropped the client meanwhile.
        await client.value("Quality", name)
        self.counts["left"] += 1
        if self.counts["left"] % 3 == 0:
            self.counts["cut off"] += 1
            client.uaclient.protocol.transport.abort()


async def start(site: Site, binary: Path, clients: int) -> tuple[Gateway, Crowd]:
    def command(*arguments: str | Path) -> str:
        return subprocess.run([binary, *arguments], capture_output=True, text=True, check=True).stdout

    # The session of a client that was cut off keeps its place until it times out.
    meters = "".join(meter(name, CONSTANT + '\ninterval = "1 s"') for name in METERS)
    site.write(meters, server=f"anonymous = true\nmax_sessions = {min(2 * clients, 1000)}")
    gateway = await site.spawn([binary, "run", site.config], kind=Gateway).ready()
    certificate_path, key_path = await certificate(site.folder, "soak", URI)
    command("cert", "trust", site.config, certificate_path)
    theirs = uacrypto.x509_from_der(ssl.PEM_cert_to_DER_cert(command("cert", "own", site.config)))
    ours, key = await uacrypto.load_certificate(certificate_path), await uacrypto.load_private_key(key_path)
    mode = ua.MessageSecurityMode.SignAndEncrypt
    return gateway, Crowd(gateway.url, lambda: SecurityPolicyBasic256Sha256(theirs, ours, key, mode))


async def watch(gateway: Gateway, crowd: Crowd, minutes: int) -> dict[int, float]:
    started, megabytes = time.monotonic(), {}
    columns = ["left", "cut off", "failed", "values"]
    print("| Minute | Heap and stacks, MB | Sessions | Clients that left | Of those, cut off | Failed | Values |")
    print("|---|---|---|---|---|---|---|")
    for minute in range(1, minutes + 1):
        await asyncio.sleep(started + 60 * minute - time.monotonic())
        megabytes[minute] = gateway.resident_megabytes("RssAnon")
        row = [minute, f"{megabytes[minute]:.1f}", int(gateway.metric("wetgas_server_sessions"))]
        print("|", " | ".join(map(str, row + [crowd.counts[column] for column in columns])), "|", flush=True)
    return megabytes


async def soak(site: Site, binary: Path, minutes: int, clients: int) -> bool:
    gateway, crowd = await start(site, binary, clients)
    async with asyncio.TaskGroup() as group:
        places = [group.create_task(crowd.keep_one_place_filled()) for _ in range(clients)]
        megabytes = await watch(gateway, crowd, minutes)
        for place in places:
            place.cancel()
    settled = min(SETTLED_MINUTE, minutes)
    growth = megabytes[minutes] - megabytes[settled]
    print(f"\nFrom minute {settled} to minute {minutes}: {growth:+.1f} MB")
    passed = growth <= ALLOWED_MEGABYTES and not crowd.counts["failed"]
    if passed:
        # Otherwise the end of the gateway's log is printed.
        gateway.lines.clear()
    return passed


async def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, default=BINARY.parents[1] / "release/wetgas")
    parser.add_argument("--minutes", type=int, default=30)
    parser.add_argument("--clients", type=int, default=500, help="how many are connected at a time")
    options = parser.parse_args()
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    with tempfile.TemporaryDirectory() as folder:
        site = Site(Path(folder))
        async with contextlib.AsyncExitStack() as site.cleanup:
            return 0 if await soak(site, options.binary, options.minutes, options.clients) else 1


if __name__ == "__main__":
    sys.exit(asyncio.run(main()))
