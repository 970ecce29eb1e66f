"""The VLAN tags that calls hold on ports over time. Only those that are held are stored."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cac_controller.kernels.jit import Flags, Ints
from cac_controller.model.calls import Call
from cac_controller.model.reservation import Reservation
from cac_controller.model.resources import ResourceMap
from cac_controller.model.usage import TagHold, tags_held
from cac_controller.model.vlans import LAST_TAG, TagSet


def tag_flags(tags: TagSet) -> Flags:
    """Say for each tag whether it is in a set. A last flag, which -1 indexes, is never set."""
    octets = np.frombuffer(tags.to_bytes(LAST_TAG // 8 + 1, "little"), np.uint8)
    return np.unpackbits(octets, bitorder="little").view(np.bool_)


class PortHolds(NamedTuple):
    """The holds on one port, one row each. The arrays never change, so copies can share them."""

    tag: Ints
    start: Ints
    end: Ints
    holder: NDArray[Any]

    @classmethod
    def of(cls, rows: list[tuple[TagHold, str]]) -> "PortHolds":
        """Return the arrays for some holds, each with its holder."""
        _, tag, start, end = np.array([hold for hold, _ in rows], np.int64).T.copy()
        return cls(tag, start, end, np.array([holder for _, holder in rows], object))

    def where(self, kept: Flags | Ints) -> "PortHolds":
        return PortHolds(*(column[kept] for column in self))

    def of_tags(self, tags: TagSet) -> "PortHolds":
        """Return the holds of the tags in a set."""
        return self.where(tag_flags(tags)[self.tag])

    def during(self, start: int, end: int) -> "PortHolds":
        """Return the holds that overlap [start, end)."""
        return self.where(np.flatnonzero((self.start < end) & (self.end > start)))


def holder_of(call: Call) -> str:
    """Return a text that stands for a call, and for no other in its network."""
    return f"{call.tenant}\0{call.id}"


class HeldTags:
    """The holds on each port, by the number of the port's inward resource.

    A call holds at most one tag on a port, and its own hold is never in its way.
    """

    __slots__ = ("ports",)

    def __init__(self, ports: dict[int, PortHolds] | None = None) -> None:
        self.ports = ports or {}

    @classmethod
    def of(cls, resources: ResourceMap, reserved: Iterable[tuple[Call, Reservation]]) -> "HeldTags":
        """Return the tags that some reservations hold."""
        rows: dict[int, list[tuple[TagHold, str]]] = {}
        for call, booked in reserved:
            for hold in tags_held(resources, call, booked):
                rows.setdefault(hold.inward, []).append((hold, holder_of(call)))
        return cls({port: PortHolds.of(some) for port, some in rows.items()})

    def copy(self) -> "HeldTags":
        return HeldTags(self.ports.copy())

    def during(self, start: int, end: int) -> "HeldTags":
        """Return only the holds that overlap [start, end)."""
        return HeldTags({port: holds.during(start, end) for port, holds in self.ports.items()})

    def without(self, calls: Iterable[Call]) -> "HeldTags":
        """Return only the holds of other calls than some."""
        gone = set(map(holder_of, calls)) if self.ports else set()
        return HeldTags(
            {
                port: holds.where(np.flatnonzero([each not in gone for each in holds.holder]))
                for port, holds in self.ports.items()
            }
        )

    def add(self, call: Call, hold: TagHold) -> None:
        """Enter a hold. It does not check that the tag is free."""
        new = PortHolds.of([(hold, holder_of(call))])
        if old := self.ports.get(hold.inward):
            new = PortHolds(*map(np.concatenate, zip(old, new, strict=True)))
        self.ports[hold.inward] = new

    def remove(self, call: Call, hold: TagHold) -> None:
        """Take out a call's hold of a tag on a port, whatever its times."""
        if holds := self.ports.get(hold.inward):
            same = np.flatnonzero(holds.tag == hold.tag)
            kept = np.ones(len(holds.tag), np.bool_)
            kept[same[holds.holder[same] == _scalar(holder_of(call))]] = False
            self.ports[hold.inward] = holds.where(kept)

    def taken(self, inward: int, start: int, end: int, asker: Call | None = None) -> TagSet:
        """Return the tags on a port that are held at any time in [start, end), but not by the
        `asker`."""
        if not (holds := self.ports.get(inward)):
            return 0
        rows = np.flatnonzero((holds.start < end) & (holds.end > start))
        if asker is not None:
            rows = rows[holds.holder[rows] != _scalar(holder_of(asker))]
        flags = np.zeros(LAST_TAG + 1, np.bool_)
        flags[holds.tag[rows]] = True
        return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")


def _scalar(holder: str) -> NDArray[Any]:
    """Return a holder as a Python object to compare with. NumPy's own strings lose final zeros."""
    return np.array(holder, object)
