"""The built binary, and the parts that tests put around it."""

import asyncio
import contextlib
import csv
import glob
import inspect
import io
import json
import os
import re
import signal
import socket
import sqlite3
import subprocess
import threading
import time
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path

from asyncua import Client, ua
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from cryptography.x509.oid import ExtendedKeyUsageOID

ROOT = Path(__file__).resolve().parents[2]
BINARY = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve() / "debug/wetgas"
OPEN = 'security = ["none"]\nanonymous = true'
PASSWORD = "correct horse"
QUICK = 'commit_interval = "100 ms"'

# The tags' usual values, for which the chain below is Good.
VALUES = {"DP": 50.0, "PPL": 32.0, "P": 17.0, "T": 30.0}
TEMPLATE = """
[template.well]
interval = "200 ms"
element = { type = "orifice", taps = "flange", pipe_diameter = "100 mm", bore = "60 mm" }
gas = { model = "gerg-2008", composition = { methane = 90, ethane = 6, propane = 2, nitrogen = 2 } }
chain = { over_reading = "steven-2011", liquid = "plr-iso-11583" }
[template.well.inputs]
dp = { node = "nsu=urn:plant;s={name}.DP", unit = "kPa", range = [0, 200] }
ppl = { node = "nsu=urn:plant;s={name}.PPL", unit = "kPa" }
pressure = { node = "nsu=urn:plant;s={name}.P", unit = "barg" }
temperature = { node = "nsu=urn:plant;s={name}.T", unit = "degC" }
liquid_density = "800 kg/m3"
water_liquid_ratio = 0.0
"""
CONSTANT = 'inputs.dp = "50 kPa"\ninputs.ppl = "32 kPa"\ninputs.pressure = "17 barg"\ninputs.temperature = "30 degC"'


def meter(name="FT-101", more=""):
    return f'\n[[meter]]\nname = {json.dumps(name)}\ntemplate = "well"\n{more}\n'


def source(url, more='security = "none"', name="plc"):
    return f'\n[[source]]\nname = "{name}"\nendpoint = "{url}"\n{more}\n'


def wetgas(*arguments, expect=0, **options):
    options.setdefault("text", not isinstance(options.get("input"), bytes))
    result = subprocess.run([BINARY, *map(str, arguments)], capture_output=True, timeout=120, check=False, **options)
    assert expect is None or result.returncode == expect, f"{result.stdout}\n{result.stderr}"
    return result


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def query(path, sql):
    with contextlib.closing(sqlite3.connect(path, timeout=20)) as database, database:
        return database.execute(sql).fetchall()


def audit(site, event):
    return [entry for entry in site.records("--kind", "audit") if entry["event"] == event]


def clock_at(moment):
    """The environment of a process whose wall clock starts at this moment."""
    (library,) = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
    return {
        "LD_PRELOAD": library,
        "FAKETIME": f"{moment.timestamp() - time.time():+.0f}",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
        "FAKETIME_FORCE_MONOTONIC_FIX": "0",
    }


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def fetch(url):
    """The status and the body, with no proxy."""
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=20) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


async def until(condition, within=30):
    """Waits for a condition to give something true, and returns that."""
    deadline = time.monotonic() + within
    while True:
        result = condition()
        if result := (await result if inspect.isawaitable(result) else result):
            return result
        assert time.monotonic() < deadline, f"not within {within} s: {inspect.getsource(condition).strip()}"
        await asyncio.sleep(0.03)


async def certificate(folder, name, uri, host="localhost"):
    key, cert = folder / f"{name}.pem", folder / f"{name}.der"
    uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    await setup_self_signed_certificate(key, cert, uri, host, uses, {"organizationName": name})
    return cert, key


class Process:
    """A running command, with its JSON log."""

    def __init__(self, arguments, environment=None):
        environment = {**os.environ, "WETGAS_LOG_FORMAT": "json", **(environment or {})}
        self.process = subprocess.Popen(
            list(map(str, arguments)), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, env=environment
        )
        self.lines = []
        threading.Thread(target=lambda: [self.lines.append(line) for line in self.process.stdout], daemon=True).start()

    def logged(self, text):
        return [line for line in list(self.lines) if text in line]

    async def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        await until(lambda: self.process.poll() is not None)
        return self.process.returncode

    def end(self):
        self.process.kill()
        self.process.wait()
        print("".join(self.lines[-40:]))


class Gateway(Process):
    async def ready(self):
        await until(lambda: self.logged("the gateway is running") or self.process.poll() is not None, 60)
        started = json.loads(self.logged("the gateway is running")[0])
        self.url, self.http = started["opc_ua"], started["http"]
        return self

    def api(self, path):
        return json.loads(fetch(f"{self.http}/api/{path}")[1])

    def meter(self, name="FT-101"):
        return self.api("meters/" + urllib.parse.quote(name, safe=""))

    def metric(self, name, labels=""):
        found = re.search(
            rf"^{name}(\{{[^\n]*{re.escape(labels)}[^\n]*\}})? (\S+)$", fetch(f"{self.http}/metrics")[1], re.MULTILINE
        )
        return found and float(found[2])

    async def becomes(self, quality, name="FT-101", flag="", within=15):
        def reading():
            found = self.meter(name)
            return found.get("quality") == quality and flag in found["flags"] and found

        return await until(reading, within)

    async def cycles(self, count, name="FT-101"):
        """The readings of the next cycles."""
        seen = {}
        await until(lambda: seen.setdefault((found := self.meter(name))["time"], found) and len(seen) > count, 60)
        return list(seen.values())[1:]

    async def reload(self):
        before = self.metric("wetgas_config_reloads_total")
        self.process.send_signal(signal.SIGHUP)
        await until(lambda: self.metric("wetgas_config_reloads_total") > before)

    def resident_megabytes(self, kind="VmRSS"):
        return int(re.search(rf"{kind}:\s+(\d+)", Path(f"/proc/{self.process.pid}/status").read_text())[1]) / 1e3


class Collector:
    """Keeps what a subscription delivers."""

    def __init__(self):
        self.values, self.events = [], []

    def datachange_notification(self, node, value, data):
        self.values.append(data.monitored_item.Value)

    def event_notification(self, event):
        self.events.append(event)


class Historian(Client):
    def output(self, name, meter="FT-101"):
        return self.get_node(ua.NodeId(f"{meter}.{name}" if name else meter, self.meters))

    async def value(self, name, meter="FT-101"):
        return await self.output(name, meter).read_data_value(raise_on_bad_status=False)

    async def call(self, method, *arguments, meter="FT-101"):
        return await self.output("", meter).call_method(self.output(method, meter).nodeid, *arguments)

    async def collect(self, name, meter="FT-101", **options):
        collector = Collector()
        subscription = await self.create_subscription(50, collector)
        await subscription.subscribe_data_change(self.output(name, meter), queuesize=100, **options)
        await until(lambda: collector.values)
        return collector.values


class Site:
    """One test's folder, config and running parts."""

    def __init__(self, folder):
        self.folder, self.config, self.state = folder, folder / "wetgas.toml", folder / "state"
        self.cleanup = None

    def write(self, body, server=OPEN, site="", more=""):
        head = f'[site]\n{site}\n[server]\nlisten = "127.0.0.1:0"\n{server}\n[http]\nlisten = "127.0.0.1:0"\n{more}\n'
        self.config.write_text(head + TEMPLATE + body)

    def spawn(self, arguments, environment=None, kind=Process):
        process = kind(arguments, environment)
        self.cleanup.callback(process.end)
        return process

    async def run(self, body=None, environment=None, **sections):
        if body is not None:
            self.write(body, **sections)
        return await self.spawn([BINARY, "run", self.config], environment, Gateway).ready()

    async def command(self, *arguments, **options):
        """Runs beside the event loop, where the plant lives."""
        return await asyncio.to_thread(wetgas, *arguments, **options)

    def calc(self, name="FT-101", **changes):
        inputs = {
            "dp": VALUES["DP"],
            "ppl": VALUES["PPL"],
            "pressure": VALUES["P"],
            "temperature": VALUES["T"],
        } | changes
        return json.loads(
            wetgas("calc", self.config, "--meter", name, "--json", *(f"{k}={v}" for k, v in inputs.items())).stdout
        )

    def calc_constant(self):
        return json.loads(wetgas("calc", self.config, "--json").stdout)

    def add_user(self, name, role):
        wetgas("user", "add", self.config, name, "--role", role, input=PASSWORD + "\n")

    def records(self, *options):
        return table(wetgas("records", self.config, *options).stdout)

    async def historian(
        self, gateway, user=None, password=PASSWORD, policy=None, mode=ua.MessageSecurityMode.SignAndEncrypt
    ):
        client = Historian(gateway.url, timeout=20)
        if user:
            client.set_user(user)
            client.set_password(password)
        if policy:
            cert, key = await certificate(self.folder, "historian", client.application_uri)
            await client.set_security(policy, cert, key, mode=mode)
        await client.connect()
        self.cleanup.push_async_callback(quietly, client.disconnect)
        client.meters = await client.get_namespace_index("urn:wetgas:meters")
        return client


async def quietly(action):
    with contextlib.suppress(Exception):
        await asyncio.wait_for(action(), 3)
