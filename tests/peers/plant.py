"""asyncua as the plant, and a TCP relay that makes network faults."""

import asyncio
import contextlib

from asyncua import Server, ua
from harness import VALUES, certificate, free_port, quietly

PLAIN = [ua.SecurityPolicyType.NoSecurity]


class Plant:
    @classmethod
    async def make(
        cls, site, meters=("FT-101",), namespaces=("urn:plant",), policies=PLAIN, port=None, host="127.0.0.1", **options
    ):
        plant = cls()
        plant.server, plant.port, plant.running = Server(**options), port or free_port(), False
        plant.url = f"opc.tcp://127.0.0.1:{plant.port}"
        await plant.server.init()
        await plant.server.set_application_uri("urn:test:plc")
        plant.server.set_endpoint(plant.url)
        plant.server.set_security_policy(policies)
        plant.certificate, key = await certificate(site.folder, "plc", "urn:test:plc", host)
        await plant.server.load_certificate(plant.certificate)
        await plant.server.load_private_key(key)
        plant.indexes = {uri: await plant.server.register_namespace(uri) for uri in namespaces}
        for name in meters:
            for tag, value in VALUES.items():
                await plant.add(f"{name}.{tag}", value)
        site.cleanup.push_async_callback(quietly, plant.stop)
        return plant

    @classmethod
    async def started(cls, site, **options):
        plant = await cls.make(site, **options)
        await plant.start()
        return plant

    async def start(self):
        await self.server.start()
        self.running = True

    async def stop(self):
        if self.running:
            self.running = False
            await self.server.stop()

    def node(self, tag, uri="urn:plant"):
        return self.server.get_node(ua.NodeId(tag, self.indexes[uri]))

    async def add(self, tag, value, uri="urn:plant"):
        await self.server.nodes.objects.add_variable(self.node(tag, uri).nodeid, f"{self.indexes[uri]}:{tag}", value)

    async def set(self, tag, value, status=0, **timestamps):
        data = ua.DataValue(
            value if isinstance(value, ua.Variant) else ua.Variant(value), ua.StatusCode(status), **timestamps
        )
        await self.server.write_attribute_value(self.node(tag).nodeid, data)

    def sessions(self):
        return len(self.server.iserver._external_sessions)

    def subscriptions(self):
        return self.server.iserver.subscription_service.subscriptions


class Relay:
    """Passes traffic to a plant, or spoils it. A connection that was spoilt never recovers by itself."""

    @classmethod
    async def to(cls, site, plant, largest=None):
        relay = cls()
        relay.plant, relay.largest, relay.answering, relay.links, relay.accepted = plant, largest, True, [], 0
        server = await asyncio.start_server(relay.serve, "127.0.0.1", 0)
        relay.url = f"opc.tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        site.cleanup.callback(server.close)
        site.cleanup.callback(relay.cut)
        return relay

    async def serve(self, reader, writer):
        link = {"gateway": writer, "plant": None, "frozen": not self.answering}
        self.links.append(link)
        self.accepted += 1
        with contextlib.suppress(OSError, asyncio.CancelledError):
            if link["frozen"]:
                await reader.read()
            else:
                answers, link["plant"] = await asyncio.open_connection("127.0.0.1", self.plant.port)
                await asyncio.gather(
                    self.pipe(link, reader, link["plant"], self.largest), self.pipe(link, answers, writer)
                )
        writer.close()
        self.links.remove(link)

    async def pipe(self, link, reader, writer, largest=None):
        while (data := await reader.read(1 << 20)) and len(data) <= (largest or len(data)):
            if not link["frozen"]:
                writer.write(data)
        if not link["frozen"]:
            writer.close()

    def freeze(self):
        """Nothing passes, and new connections are accepted and never answered."""
        self.answering = False
        for link in self.links:
            link["frozen"] = True

    def half_open(self):
        """The plant's side closes, and the gateway is never told."""
        self.freeze()
        for link in self.links:
            if link["plant"]:
                link["plant"].close()

    def cut(self):
        for link in self.links:
            for side in filter(None, [link["gateway"], link["plant"]]):
                side.transport.abort()

    def repair(self):
        self.answering = True
