"""One switch's connection. os-ken writes and reads the messages, and asyncio carries them.

os-ken's own server is not used: it reads and writes one TLS socket from two threads, and its
timed waits never time out.
"""

import asyncio
import itertools
import logging
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self

from os_ken.ofproto import ofproto_parser
from os_ken.ofproto import ofproto_v1_3 as of
from os_ken.ofproto import ofproto_v1_3_parser as messages
from os_ken.ofproto.ofproto_protocol import ProtocolDesc

from cac_controller.openflow.wiring import node_name

log = logging.getLogger(__name__)

PROTOCOL = ProtocolDesc(of.OFP_VERSION)
"""What os-ken's messages take in place of a datapath."""


class Refused(Exception):
    """A switch has answered a message with an error."""


class PortState(NamedTuple):
    """A port's MAC address, speed and state. `speed` is in bit/s, or zero if it reports none."""

    address: str
    speed: int
    is_live: bool

    @classmethod
    def of(cls, port: Any) -> Self:
        is_down = port.state & of.OFPPS_LINK_DOWN or port.config & of.OFPPC_PORT_DOWN
        return cls(port.hw_addr, 1000 * port.curr_speed, not is_down)


class Session:
    """Exchanges OpenFlow messages with one switch.

    Replies and errors are matched to messages by xid. Nothing here times out.
    """

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer, self._xids = reader, writer, itertools.count(1)
        self._asked: dict[int, tuple[asyncio.Future[list[Any]], list[Any]]] = {}
        self._errors: dict[int, Refused | None] = {}
        self.id = 0
        self.ports: dict[int, PortState] = {}
        self.ports_changed: Callable[[], None] = lambda: None
        self.packet_came: Callable[[int, bytes], None] = lambda *_: None

    def send(self, message: Any, xid: int | None = None) -> int:
        """Send a message without waiting for an answer, and return its xid."""
        message.set_xid(next(self._xids) % 2**32 if xid is None else xid)
        message.serialize()
        if not self._writer.is_closing():
            self._writer.write(message.buf)
        return int(message.xid)

    async def ask(self, request: Any) -> list[Any]:
        """Send a request, and return the reply, or the entries of one that has many parts."""
        xid, future = self.send(request), asyncio.get_running_loop().create_future()
        self._asked[xid] = future, []
        try:
            return list(await future)
        finally:
            del self._asked[xid]

    async def barrier(self) -> None:
        """Wait until the switch has dealt with all that was sent before."""
        await self.ask(messages.OFPBarrierRequest(PROTOCOL))

    async def carry_out(self, changes: Iterable[Any]) -> list[Refused | None]:
        """Send changes, wait until they are made, and return the error that each one met."""
        xids = [self.send(change) for change in changes]
        self._errors |= dict.fromkeys(xids)
        if xids:
            await self.barrier()
        return [self._errors.pop(xid) for xid in xids]

    async def greet(self) -> None:
        """Learn the switch's id and ports. `listen` must be running."""
        self.send(messages.OFPHello(PROTOCOL))
        (features,) = await self.ask(messages.OFPFeaturesRequest(PROTOCOL))
        self.id = features.datapath_id
        await self.ask(messages.OFPPortDescStatsRequest(PROTOCOL, 0))

    def close(self) -> None:
        self._writer.transport.abort()

    async def listen(self) -> None:
        """Take in messages until the connection ends, which raises OSError or EOFError."""
        while True:
            header = await self._reader.readexactly(of.OFP_HEADER_SIZE)
            version, kind, size, xid = ofproto_parser.header(header)
            agrees = version == of.OFP_VERSION or (version > of.OFP_VERSION and not kind)
            if not agrees or size < len(header):
                raise ConnectionError("it does not speak OpenFlow 1.3")
            whole = bytearray(header + await self._reader.readexactly(size - len(header)))
            if kind != of.OFPT_HELLO:
                self._take(ofproto_parser.msg(PROTOCOL, version, kind, size, xid, whole), xid)

    def _take(self, message: Any, xid: int) -> None:
        """Handle one message from the switch. None stands for one that could not be parsed."""
        if isinstance(message, messages.OFPEchoRequest):
            self.send(messages.OFPEchoReply(PROTOCOL, message.data), xid)
        elif isinstance(message, messages.OFPPacketIn):
            self.packet_came(message.match.get("in_port", 0), bytes(message.data))
        elif isinstance(message, messages.OFPPortStatus):
            self._note_ports([message.desc], are_gone=message.reason == of.OFPPR_DELETE)
        elif message is None:
            self._refuse(xid, Refused("its answer is malformed"))
        elif isinstance(message, messages.OFPErrorMsg):
            code = message.code if message.type != of.OFPET_EXPERIMENTER else message.exp_type
            self._refuse(xid, Refused(of.ofp_error_code_to_str(message.type, code)))
        elif xid in self._asked:
            self._answer(message, *self._asked[xid])

    def _note_ports(self, ports: list[Any], *, are_gone: bool = False) -> None:
        for port in (port for port in ports if port.port_no <= of.OFPP_MAX):
            self.ports[port.port_no] = PortState.of(port)
            if are_gone:
                del self.ports[port.port_no]
        self.ports_changed()

    def _answer(self, reply: Any, future: asyncio.Future[list[Any]], parts: list[Any]) -> None:
        """Collect a part of a reply, and wake the asker once the last has come."""
        is_multipart = isinstance(reply, messages.OFPMultipartReply)
        if isinstance(reply, messages.OFPPortDescStatsReply):  # before any later port status
            self._note_ports(reply.body)
        parts += reply.body if is_multipart else [reply]
        if not future.done() and not (is_multipart and reply.flags & of.OFPMPF_REPLY_MORE):
            future.set_result(parts)

    def _refuse(self, xid: int, error: Refused) -> None:
        """Pass an error to whoever waits for that xid, or else log it."""
        if xid in self._errors:
            self._errors[xid] = error
        elif xid in self._asked and not (future := self._asked[xid][0]).done():
            future.set_exception(error)
        else:
            context = {"switch": node_name(self.id), "cause": str(error)}
            log.error("a switch refused a message", extra=context)
