"""What customers send, as a script to run in a namespace. It prints JSON.

`frames` sends tagged frames from raw sockets, since a kernel may lack VLAN interfaces. `arp` asks
for addresses, and `tcp` measures one connection between two namespaces.
"""

import json
import os
import select
import socket
import struct
import subprocess
import sys
import time
from contextlib import suppress

ALL_PROTOCOLS, SOL_PACKET, AUXDATA, VLAN_VALID = 3, 263, 8, 1 << 4
LAST_WORD_SECONDS, PATIENCE_SECONDS = 0.3, 10


def raw_socket(interface):
    end = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ALL_PROTOCOLS))
    end.setsockopt(SOL_PACKET, AUXDATA, 1)
    end.bind((interface, ALL_PROTOCOLS))
    return end


def udp_frame(tags, payload):
    """Return a broadcast frame with a datagram for 192.0.2.9, under some tags."""
    addresses = socket.inet_aton("192.0.2.8") + socket.inet_aton("192.0.2.9")
    ip = struct.pack("!BBHIBBH", 0x45, 0, 28 + len(payload), 0, 64, 17, 0) + addresses
    udp = struct.pack("!HHHH", 9, 9, 8 + len(payload), 0)
    stack = b"".join(struct.pack("!HH", 0x8100, tag) for tag in tags)
    return b"\xff" * 6 + b"\2\0\0\0\0\x08" + stack + b"\x08\0" + ip + udp + payload


def receive(end):
    """Return the tags and the bytes of a frame, which are none if it is on its way out."""
    frame, notes, _, (_, _, kind, *_) = end.recvmsg(2000, 100)
    status, *_, outer, _ = struct.unpack("IIIHHHH", notes[0][2])
    tags, rest = [outer & 0xFFF] if status & VLAN_VALID else [], frame[12:]
    while rest[:2] == b"\x81\0":
        tags, rest = [*tags, int.from_bytes(rest[2:4]) & 0xFFF], rest[4:]
    return tags, b"" if kind == socket.PACKET_OUTGOING else rest


def frames(interfaces, sent, expected):
    """Send a frame for each (interface, tags), and return for each where it arrives, and how.

    It waits until the `expected` number have arrived, and then a little longer for any others.
    """
    ends, mark = {name: raw_socket(name) for name in interfaces}, os.urandom(16)
    for index, (interface, tags) in enumerate(sent):
        ends[interface].send(udp_frame(tags, mark + index.to_bytes(2)))
    arrived, deadline = [[] for _ in sent], time.monotonic() + PATIENCE_SECONDS
    while (now := time.monotonic()) < deadline:
        if sum(map(len, arrived)) >= expected:
            deadline = min(deadline, now + LAST_WORD_SECONDS)
        for end in select.select(ends.values(), [], [], deadline - now)[0]:
            tags, rest = receive(end)
            if rest[-18:-2] == mark:
                arrived[int.from_bytes(rest[-2:])].append([end.getsockname()[0], tags])
    return arrived


def arp(addresses, seconds):
    """Have the kernel ask for some addresses, and return those that answer in time."""
    out, deadline = socket.socket(type=socket.SOCK_DGRAM), time.monotonic() + seconds
    subprocess.run(["ip", "neighbour", "flush", "all"], check=True)
    found = []
    while len(found) < len(addresses) and time.monotonic() < deadline:
        for address in addresses:
            out.sendto(b"", (address, 9))
        time.sleep(0.05)
        with open("/proc/net/arp") as table:
            found = [row[0] for row in map(str.split, table) if row[2] == "0x2"]
    return sorted(found)


def tcp(source, sink, address, seconds, midway):
    """Send over one connection, run the command `midway`, and send on.

    Return the Mbit/s of frames that arrive before and after, each over some seconds in which the
    data has begun to flow.
    """
    from flows import connection

    home = f"/proc/{os.getpid()}/fd/{os.open('/proc/self/ns/net', os.O_RDONLY)}"
    sender, receiver = connection(source, sink, address, 5002)
    sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"reno")
    sender.setblocking(False), receiver.settimeout(0.005)
    data = bytearray(2**16)

    def carry(is_done):
        count, began = 0, time.monotonic()
        while not is_done(count, took := time.monotonic() - began):
            assert took < 30, "nothing arrives"
            with suppress(BlockingIOError):
                sender.send(data)
            with suppress(TimeoutError):
                count += receiver.recv_into(data)
        return count * 1514 / 1448 * 8e-6 / took

    def rate():
        carry(lambda count, _: count > 500_000)  # more than a meter's burst, or a buffer, holds
        return carry(lambda _, took: took > seconds)

    before = rate()
    subprocess.run(["nsenter", f"--net={home}", *midway.split()], check=True)
    return before, rate()


if __name__ == "__main__":
    with suppress(PermissionError):
        os.nice(-10)
    task = {"frames": frames, "arp": arp, "tcp": tcp}[sys.argv[1]]
    print(json.dumps(task(*json.loads(sys.argv[2]))))
