"""A relay that understands a plant's unsecured responses, and can hold, repeat, drop or edit each."""

import asyncio
import contextlib
import struct
from dataclasses import dataclass

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import struct_from_binary, struct_to_binary
from plant import Relay

HEADERS, LARGEST_PART = 24, 60_000


@dataclass
class Response:
    """One whole message."""

    ids: bytes
    request_id: bytes
    body: bytes

    def is_a(self, service):
        number = getattr(ua.ObjectIds, f"{service}Response_Encoding_DefaultBinary")
        return self.body[:4] == struct.pack("<BBH", 1, 0, number)

    def decoded(self, service):
        return struct_from_binary(getattr(ua, f"{service}Response"), Buffer(self.body))

    def replace(self, decoded):
        self.body = struct_to_binary(decoded)

    def notification(self):
        """That of a Publish or a Republish, if it has values."""
        message = None
        if self.is_a("Publish"):
            message = self.decoded("Publish").Parameters.NotificationMessage
        elif self.is_a("Republish"):
            message = self.decoded("Republish").NotificationMessage
        return message if message and message.NotificationData else None


class Downstream:
    """Numbers the chunks again, so that only the order of the responses changes."""

    def __init__(self, writer):
        self.writer, self.number = writer, 1

    def send(self, response):
        for start in range(0, len(response.body), LARGEST_PART):
            part = response.body[start : start + LARGEST_PART]
            kind = b"MSGC" if start + LARGEST_PART < len(response.body) else b"MSGF"
            self.number += 1
            size, number = (struct.pack("<I", value) for value in [HEADERS + len(part), self.number])
            if not self.writer.is_closing():
                self.writer.write(kind + size + response.ids + number + response.request_id + part)

    def send_after(self, seconds, response):
        asyncio.get_running_loop().call_later(seconds, self.send, response)


class Meddler(Relay):
    """`meddle(response, downstream)` is given each response, and sends what it likes."""

    @classmethod
    async def between(cls, site, plant, meddle):
        relay = await cls.to(site, plant)
        relay.meddle = meddle
        return relay

    async def pipe(self, link, reader, writer, largest=None):
        if writer is not link["gateway"]:
            return await super().pipe(link, reader, writer)
        downstream, body = Downstream(writer), b""
        with contextlib.suppress(asyncio.IncompleteReadError):
            while True:
                frame = await reader.readexactly(8)
                frame += await reader.readexactly(int.from_bytes(frame[4:], "little") - 8)
                if not frame.startswith(b"MSG"):
                    writer.write(frame)
                    continue
                body += frame[HEADERS:]
                if frame.startswith(b"MSGF"):
                    self.meddle(Response(frame[8:16], frame[20:24], body), downstream)
                    body = b""
        return writer.close()
