"""Reads and changes our table and our queue, through `nft` and `tc`. Nothing else is touched."""

import fcntl
import json
import os
import shutil
import socket
import struct
import subprocess
from contextlib import suppress
from typing import Any, NamedTuple

from cac_controller.edge.port import HANDLE, WHOLE, Port
from cac_controller.model.errors import FailedPrecondition

COMMAND_SECONDS = 120
_PACKAGES = {"nft": "nftables", "tc": "iproute2"}
_SIOCGIFMTU, _IFREQ = 0x8921, struct.Struct("16si20x")


class Count(NamedTuple):
    """What an nftables counter holds."""

    bytes: int = 0
    packets: int = 0


class Queued(NamedTuple):
    """The statistics of an HTB class's queue."""

    sent_bytes: int = 0
    dropped_packets: int = 0


class Table(NamedTuple):
    """The rules' comments in order, the objects by kind and name, and what the counters hold."""

    comments: list[str]
    objects: set[tuple[str, str]]
    counts: dict[str, Count]


def _run(program: str, *arguments: str, script: str | None = None) -> str:
    """Run `nft` or `tc` and return its output, or raise an error that says what to do."""
    path = shutil.which(program, path=f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin")
    if path is None:
        raise FailedPrecondition(f"this needs `{program}`; install {_PACKAGES[program]}")
    try:
        done = subprocess.run(
            [path, *arguments],
            input=script,
            capture_output=True,
            text=True,
            timeout=COMMAND_SECONDS,
            start_new_session=True,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise FailedPrecondition(f"`{program}` failed: {error}") from None
    if done.returncode:
        cause = done.stderr.strip().partition("\n")[0]
        hint = "; it needs root, or CAP_NET_ADMIN" * ("not permitted" in done.stderr)
        raise FailedPrecondition(f"`{program}` failed: {cause}{hint}")
    return done.stdout


def run_nft(script: str) -> None:
    """Run an nftables script. All of it takes effect at once, or none."""
    _run("nft", "--file", "-", script=script)


def run_tc(script: str) -> None:
    if script:
        _run("tc", "-batch", "-", script=script)


def _listed(*what: str) -> list[dict[str, Any]]:
    """Return the items that `nft list` prints."""
    items: list[dict[str, Any]] = json.loads(_run("nft", "--json", "list", *what))["nftables"]
    return items


def read_table(port: Port) -> Table:
    """Return what our nftables table holds, which is nothing if it does not exist."""
    found, (family, name) = Table([], set(), {}), port.table.split()
    tables = (item["table"]["name"] for item in _listed("tables", family) if "table" in item)
    for item in _listed("table", family, name) if name in tables else ():
        ((kind, value),) = item.items()
        if kind == "rule":
            found.comments.append(value.get("comment", ""))
        elif kind in ("counter", "limit"):
            found.objects.add((kind, value["name"]))
        if kind == "counter":
            found.counts[value["name"]] = Count(value["bytes"], value["packets"])
    return found


def has_our_queue(port: Port) -> bool:
    """Return whether the interface has our HTB queue, and raise if it has someone else's.

    The queues that the kernel makes by itself have no handle, and do not count.
    """
    queues = json.loads(_run("tc", "-json", "qdisc", "show", "dev", port.interface))
    made = [
        each
        for each in queues
        if each["handle"] != "0:" and each["kind"] not in ("ingress", "clsact")
    ]
    if any(
        each.get("root") and (each["kind"], each["handle"]) == ("htb", f"{HANDLE}:")
        for each in made
    ):
        return True
    if made:
        raise FailedPrecondition(
            f"{port.interface} has a queue that `cac edge` did not make, {made[0]['kind']} "
            f"{made[0]['handle']}; if it may go, run: tc qdisc delete dev {port.interface} root"
        )
    return False


def read_classes(port: Port) -> dict[int, Queued]:
    """Return the statistics of each of our HTB classes, by its number.

    They are those of its queue, since the class does not see the loss of a part of an offloaded
    packet. A class that has lost its queue counts as missing.
    """
    found = {}
    for each in json.loads(_run("tc", "-json", "-stats", "qdisc", "show", "dev", port.interface)):
        handle, _, number = each.get("parent", "").partition(":")
        if handle == HANDLE and each["handle"] != "0:":
            found[int(number, 16)] = Queued(each["bytes"], each["drops"])
    return found and {WHOLE: Queued()} | found


def with_mtu(port: Port) -> Port:
    """Return the port with its interface's present MTU, or unchanged if that is missing."""
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as handle:
        answer = fcntl.ioctl(handle, _SIOCGIFMTU, _IFREQ.pack(port.interface.encode(), 0))
        return port._replace(mtu=_IFREQ.unpack(answer)[1])
    return port


def remove_all(port: Port) -> None:
    """Remove our table and our queue."""
    run_nft(f"add table {port.table}\ndelete table {port.table}\n")
    with suppress(FailedPrecondition):  # the interface may be gone, or have another's queue by now
        if has_our_queue(port):
            run_tc(f"qdisc delete dev {port.interface} root handle {HANDLE}:\n")
