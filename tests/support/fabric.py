"""Mock OpenFlow 1.3 switches, written from the specification, for what real ones will not do."""

import socket
import struct
import threading
from contextlib import suppress
from typing import NamedTuple

HELLO, ERROR, FEATURES, PACKET_IN, PACKET_OUT, FLOW_MOD = 0, 1, 5, 10, 13, 14
MULTIPART, BARRIER, METER_MOD = 18, 20, 29
FLOW_STATS, METER_CONFIG, PORT_DESC = 1, 10, 13
ADD, METER_INSTRUCTION, APPLY_ACTIONS, OUTPUT = 0, 6, 4, 0
VLAN_VID = bytes.fromhex("80000c02")
NORMAL = 0xFFFFFFFA


class Flow(NamedTuple):
    cookie: int
    in_port: int
    out_port: int
    meter: int
    raw: bytes
    priority: int
    tag: int | None


def parts(data):
    """Yield the (type, body) of each instruction or action."""
    while data:
        kind, size = struct.unpack_from("!HH", data)
        yield kind, data[4:size]
        data = data[size:]


class Fabric:
    """`cables` carry probes between (switch, port) pairs. `history` has the tables over time."""

    def __init__(self, address):
        self.address, self.switches, self.cables = address, {}, {}
        self.history, self.lock = [], threading.Lock()

    def add(self, id, ports=4, refuses=()):
        self.switches[id] = MockSwitch(self, id, ports, refuses)
        return self.switches[id]

    def join(self, one, other):
        self.cables |= {one: other, other: one}

    def tables(self):
        return {id: list(switch.flows.values()) for id, switch in self.switches.items()}

    def walk(self, switch, port, tables=None):
        """Return the switches that a packet crosses, or None if it is lost."""
        tables, path = tables or self.tables(), []
        while flow := next((f for f in tables[switch] if f.in_port == port), None):
            path.append(switch)
            if flow.out_port == NORMAL:
                return path
            switch, port = self.cables[switch, flow.out_port]
        return None

    def close(self):
        for switch in self.switches.values():
            switch.hang_up()


class MockSwitch:
    """It answers what it `refuses` with an error, and reads nothing while it is not `awake`."""

    def __init__(self, fabric, id, ports, refuses):
        self.fabric, self.id, self.ports, self.refuses = fabric, id, ports, set(refuses)
        self.flows, self.meters, self.rounds = {}, set(), 0
        self.awake, self.sending, self.socket = threading.Event(), threading.Lock(), None
        self.awake.set()

    def connect(self):
        self.socket = socket.create_connection(self.fabric.address)
        self.send(HELLO, 0)
        threading.Thread(target=self.serve, args=[self.socket.makefile("rb")], daemon=True).start()

    def hang_up(self):
        if self.socket:
            with suppress(OSError):
                self.socket.shutdown(socket.SHUT_RDWR)
            self.socket.close()
        self.awake.set()

    def send(self, kind, xid, body=b""):
        with self.sending, suppress(OSError, AttributeError):
            self.socket.sendall(struct.pack("!BBHI", 4, kind, 8 + len(body), xid) + body)

    def serve(self, stream):
        with stream, suppress(OSError, struct.error):
            while True:
                _, kind, size, xid = struct.unpack("!BBHI", stream.read(8))
                body = stream.read(size - 8)
                self.awake.wait()
                self.take(kind, xid, body)

    def take(self, kind, xid, body):
        (subject,) = struct.unpack_from("!H", body) if kind == MULTIPART else (None,)
        if kind in self.refuses or (kind, subject) in self.refuses:
            self.send(ERROR, xid, struct.pack("!HH", 1, 1) + body[:64])
        elif kind == FEATURES:
            self.send(kind + 1, xid, struct.pack("!QIBB2xII", self.id, 0, 1, 0, 0, 0))
        elif kind == BARRIER:
            self.send(kind + 1, xid)
        elif kind == MULTIPART:
            self.send(kind + 1, xid, struct.pack("!HH4x", subject, 0) + self.listing(subject))
        elif kind == METER_MOD:
            command, _, id = struct.unpack_from("!HHI", body)
            (self.meters.add if command == ADD else self.meters.discard)(id)
        elif kind == FLOW_MOD:
            self.change_flow(body)
        elif kind == PACKET_OUT:
            (port,) = struct.unpack_from("!I", body, 20)
            self.rounds += port == 1
            if far := self.fabric.cables.get((self.id, port)):
                self.fabric.switches[far[0]].receive(far[1], body[32:])

    def receive(self, port, frame):
        head = struct.pack("!IHBBQ", 2**32 - 1, len(frame), 1, 0, 0)
        match = struct.pack("!HHII4x2x", 1, 12, 0x80000004, port)
        if self.awake.is_set():
            self.send(PACKET_IN, 0, head + match + frame)

    def listing(self, subject):
        if subject == PORT_DESC:
            layout, megabits = "!I4x6s2x16s24xII", 100
            numbers = range(1, self.ports + 1)
            return b"".join(
                struct.pack(layout, n, b"\2mock!", b"p", megabits * 1000, 0) for n in numbers
            )
        if subject == METER_CONFIG:
            return b"".join(struct.pack("!HHI", 8, 0, id) for id in self.meters)
        return b"".join(
            struct.pack("!H10xH10xQ16x", 48 + len(flow.raw), flow.priority, flow.cookie) + flow.raw
            for flow in self.flows.values()
        )

    def change_flow(self, body):
        cookie, command, raw = int.from_bytes(body[:8]), body[17], body[40:]
        size = -(-int.from_bytes(raw[2:4]) // 8) * 8
        with self.fabric.lock:
            if command != ADD:
                self.flows = {k: flow for k, flow in self.flows.items() if flow.cookie != cookie}
            elif cookie:
                instructions = dict(parts(raw[size:]))
                actions = dict(parts(instructions.get(APPLY_ACTIONS, b"")[4:]))
                out_port = int.from_bytes(actions.get(OUTPUT, b"")[:4])
                meter = int.from_bytes(instructions.get(METER_INSTRUCTION, b""))
                in_port, priority = int.from_bytes(raw[8:12]), int.from_bytes(body[22:24])
                tag = int.from_bytes(raw[16:18]) & 0xFFF if raw[12:16] == VLAN_VID else None
                flow = Flow(cookie, in_port, out_port, meter, raw, priority, tag)
                self.flows = self.flows | {raw[:size]: flow}
            self.fabric.history.append(self.fabric.tables())
