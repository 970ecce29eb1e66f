"""Sends TCP flows and UDP streams between network namespaces at once, and measures them.

Run as a script, with JSON of [seconds, warm-up, flows]. It prints a result for each flow. One
process holds both ends, so they share a clock.
"""

import ctypes
import json
import os
import socket
import statistics
import struct
import sys
import threading
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

SO_RCVBUFFORCE, SO_TIMESTAMPNS, UDP_SEGMENT = 33, 35, 103
RTT_AT, RECEIVED_AT = 68, 128  # in struct tcp_info
CONNECTING = threading.Lock()


def socket_in(space, address, kind, protocol=0):
    with open(f"/run/netns/{space}") as file:  # it moves this thread alone
        assert ctypes.CDLL(None).setns(file.fileno(), 0) == 0
    return socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, kind, protocol)


def set_tos(end, tos):
    if end.family == socket.AF_INET6:
        end.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, tos)
    end.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, tos)


def report_tos(end):
    if end.family == socket.AF_INET6:
        end.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVTCLASS, 1)
    end.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)


def tcp_info(end, layout, offset):
    info = end.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 256)
    return struct.unpack_from(layout, info, offset)[0]


def connection(source, sink, address, port):
    """Return both ends of a new connection. Several may share a port."""
    listener, caller = (socket_in(each, address, socket.SOCK_STREAM) for each in (sink, source))
    with CONNECTING, listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((address, port))
        listener.listen()
        caller.settimeout(10)
        caller.connect((address, port))
        return caller, listener.accept()[0]


def tcp(begin, end, control, back, **ends):
    """Return the Mbit/s of payload that arrive, and the median of the sender's round trip in ms."""
    sender, receiver = connection(**ends)[:: -1 if back else 1]
    sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, control.encode())
    sender.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    data, samples = bytearray(2**20), []
    sender.setblocking(False), receiver.setblocking(False)
    while (now := time.time()) < end:
        with suppress(BlockingIOError):
            sender.send(data)
        with suppress(BlockingIOError):
            receiver.recv_into(data)
        if now >= begin:
            received = tcp_info(receiver, "Q", RECEIVED_AT)
            samples.append((time.time(), received, tcp_info(sender, "I", RTT_AT)))
        time.sleep(0.004)
    sender.close()
    times, received, trips = zip(*samples, strict=True)
    megabits = (received[-1] - received[0]) * 8e-6 / (times[-1] - times[0])
    return {"megabits": megabits, "round_trip": statistics.median(trips) / 1000}


def udp(begin, end, source, sink, address, port, megabits, size, tos=0, batch=1):
    """Send IP packets of a size, `batch` at a time as one offloaded packet.

    Return the Mbit/s of frames that arrive with each TOS byte, the share that is lost, and the
    delays in ms. Loss and delay include the warm-up.
    """
    inlet, out = (socket_in(each, address, socket.SOCK_DGRAM) for each in (sink, source))
    headers = 48 if ":" in address else 28
    set_tos(out, tos), report_tos(inlet)
    out.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, size - headers)
    inlet.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 2**28)  # it is read afterwards
    inlet.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
    inlet.bind((address, port))
    due, sent = time.time(), 0
    while due < end:
        time.sleep(max(due - time.time(), 0))
        payload = struct.pack("d", time.time()).ljust(size - headers)
        out.sendto(payload * batch, (address, port))
        due, sent = due + batch * size * 8e-6 / megabits, sent + batch
    time.sleep(0.2)
    rates, delays = defaultdict(float), []
    with suppress(BlockingIOError):
        while True:
            payload, notes, *_ = inlet.recvmsg(8, 200, socket.MSG_DONTWAIT)
            parts = {kind == socket.SOL_SOCKET: data for kind, _, data in notes}
            seconds, nanos = struct.unpack("qq", parts[True])
            came = seconds + nanos / 1e9
            delays.append(1000 * (came - struct.unpack("d", payload)[0]))
            rates[parts[False][0]] += (begin <= came < end) * (size + 14) * 8e-6 / (end - begin)
    return {
        "megabits": list(rates.items()),
        "lost": 1 - len(delays) / sent,
        "median_delay": statistics.median(delays),
        "longest_delay": max(delays),
    }


def marks(begin, end, source, sink, address, port):
    """Send a packet with each TOS byte in turn, and return the bytes with which they arrive."""
    inlet, out = (socket_in(each, address, socket.SOCK_DGRAM) for each in (sink, source))
    report_tos(inlet), inlet.settimeout(5), inlet.bind((address, port))
    found = []
    for tos in range(256):
        set_tos(out, tos), out.sendto(b"", (address, port))
        found.append(inlet.recvmsg(8, 200)[1][0][2][0])
    return found


def ping(begin, end, source, sink, address, tos):
    """Send an echo request with a TOS byte, and return that of the reply."""
    protocol, request = (socket.IPPROTO_ICMPV6, 128) if ":" in address else (socket.IPPROTO_ICMP, 8)
    out = socket_in(source, address, socket.SOCK_DGRAM, protocol)
    set_tos(out, tos), report_tos(out), out.settimeout(5)
    out.sendto(bytes([request]) + bytes(7), (address, 0))
    return out.recvmsg(8, 200)[1][0][2][0]


if __name__ == "__main__":
    seconds, warm_up, flows = json.loads(sys.argv[1])
    with suppress(PermissionError):
        os.nice(-10)
    sys.setswitchinterval(0.0005)
    window = time.time() + warm_up, time.time() + seconds

    def carry(flow):
        return {"tcp": tcp, "udp": udp, "marks": marks, "ping": ping}[flow.pop("kind")](
            *window, **flow
        )

    with ThreadPoolExecutor(len(flows)) as threads:
        print(json.dumps(list(threads.map(carry, flows))))
