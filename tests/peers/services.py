"""asyncua one request at a time, so that a test decides when to publish, acknowledge or vanish."""

import dataclasses
import time

from asyncua import ua
from asyncua.ua.ua_binary import struct_from_binary
from harness import PASSWORD, Historian, certificate, quietly, wetgas

CODES, ERRORS, IDS = ua.StatusCodes, ua.uaerrors, ua.ObjectIds
MODES, TRIGGERS = ua.MonitoringMode, ua.DataChangeTrigger
NO_VIEW = ua.ViewDescription(Timestamp=ua.get_win_epoch())
EACH_CYCLE = ua.DataChangeFilter(TRIGGERS.StatusValueTimestamp)


async def trusted(site, name):
    """A certificate for `urn:test:NAME` that the gateway trusts, and its key."""
    files = await certificate(site.folder, name, f"urn:test:{name}", "127.0.0.1")
    wetgas("cert", "trust", site.config, files[0])
    return files


class Peer(Historian):
    """A client that sends nothing unasked."""

    @classmethod
    async def make(cls, site, gateway, user=None, policy=None, name="peer", mode=ua.MessageSecurityMode.SignAndEncrypt):
        peer = cls(gateway.url, timeout=20, watchdog_intervall=3600)
        peer.application_uri = f"urn:test:{name}"
        if user:
            peer.set_user(user)
            peer.set_password(PASSWORD)
        if policy:
            files = await certificate(site.folder, name, peer.application_uri, "127.0.0.1")
            await peer.set_security(policy, *files, mode=mode)
        site.cleanup.push_async_callback(quietly, peer.disconnect)
        return peer

    @classmethod
    async def connected(cls, *arguments, **options):
        return await (await cls.make(*arguments, **options)).start()

    async def start(self):
        await self.connect()
        self.meters = await self.get_namespace_index("urn:wetgas:meters")
        return self

    async def ask(self, service, **parameters):
        request = getattr(ua, f"{service}Request")()
        request.Parameters = dataclasses.replace(request.Parameters, **parameters)
        response = struct_from_binary(getattr(ua, f"{service}Response"), await self.uaclient._send_request(request))
        response.ResponseHeader.ServiceResult.check()
        return getattr(response, "Parameters", response)

    async def is_served(self):
        try:
            await self.nodes.server_state.read_value()
        except (ua.UaError, ConnectionError):
            return False
        return True

    async def has_ended(self):
        return not await self.is_served()

    def vanish(self):
        self.uaclient.protocol.transport.abort()

    async def subscribe(self, interval=50, keep_alive=2, lifetime=2000, **more):
        revised = await self.ask(
            "CreateSubscription",
            RequestedPublishingInterval=interval,
            RequestedMaxKeepAliveCount=keep_alive,
            RequestedLifetimeCount=lifetime,
            **{"PublishingEnabled": True} | more,
        )
        return Subscription(self, revised)


class Item(list):
    """What has been delivered for a monitored item. `result` is the answer to its creation."""

    @property
    def id(self):
        return self.result.MonitoredItemId

    @property
    def values(self):
        return [value.Value.Value for value in self]

    @property
    def codes(self):
        return [value.StatusCode.value for value in self]


def monitoring(node, handle=0, attribute=ua.AttributeIds.Value, mode=MODES.Reporting, **parameters):
    parameters = ua.MonitoringParameters(handle, **{"SamplingInterval": 0, "QueueSize": 100} | parameters)
    return ua.MonitoredItemCreateRequest(ua.ReadValueId(node.nodeid, attribute), mode, parameters)


class Subscription:
    def __init__(self, peer, revised):
        self.peer, self.revised, self.id, self.items = peer, revised, revised.SubscriptionId, []

    async def ask(self, service, **parameters):
        return await self.peer.ask(service, SubscriptionId=self.id, **parameters)

    async def create(self, requests, timestamps=ua.TimestampsToReturn.Both):
        return (await self.ask("CreateMonitoredItems", TimestampsToReturn=timestamps, ItemsToCreate=requests)).Results

    async def watch(self, node, timestamps=ua.TimestampsToReturn.Both, **options):
        """`node` may be the name of an output."""
        node, item = self.peer.output(node) if isinstance(node, str) else node, Item()
        (item.result,) = await self.create([monitoring(node, len(self.items), **options)], timestamps)
        self.items.append(item)
        return item

    async def set_mode(self, mode, *items):
        answer = await self.ask("SetMonitoringMode", MonitoringMode=mode, MonitoredItemIds=[item.id for item in items])
        assert all(result.is_good() for result in answer.Results)

    async def publish(self, *acknowledged):
        acknowledgements = [ua.SubscriptionAcknowledgement(self.id, number) for number in acknowledged]
        answer = await self.peer.ask("Publish", SubscriptionAcknowledgements=acknowledgements)
        for data in answer.NotificationMessage.NotificationData or []:
            for change in getattr(data, "MonitoredItems", []):
                self.items[change.ClientHandle].append(change.Value)
            for event in getattr(data, "Events", []):
                self.items[event.ClientHandle].append([field.Value for field in event.EventFields])
        return answer

    async def until(self, condition, within=30):
        """Publishes until the condition holds."""
        deadline = time.monotonic() + within
        while not condition():
            assert time.monotonic() < deadline, f"not within {within} s: {[item[-5:] for item in self.items]}"
            await self.publish()

    async def drain(self):
        """Publishes until a keep-alive says that nothing is left."""
        while (await self.publish()).NotificationMessage.NotificationData:
            pass
