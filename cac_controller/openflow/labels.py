"""Gives each circuit a core label on each of its links. No I/O.

A label is the outer VLAN tag of a circuit's frames on one link, in both directions. The switches'
flows are the only record of the labels, so a restart reads them back from there.
"""

from collections import defaultdict
from collections.abc import Mapping
from itertools import chain
from typing import NamedTuple

from cac_controller.model.lifecycle import CallKey
from cac_controller.openflow.entries import Sides, owner_for, owner_of, stable_hash
from cac_controller.openflow.wiring import Cable, Port, cable_of

LABELS = range(2, 4095)
"""The VLAN ids but 1, which many switches keep for themselves."""


class Crossing(NamedTuple):
    """A call on one link, which it crosses from `tail` to `head` on the way to its destination."""

    call: CallKey
    tail: Port
    head: Port

    @property
    def cable(self) -> Cable:
        return cable_of(self.tail, self.head)


class Labels:
    """The labels of one set of rules. A crossing keeps the label that it had `before`.

    `found` has, for each switch that has been read, the circuits' flows that it may hold, by
    cookie. A label is given out only if both ends of its link have been read, and neither may still
    use it. So a flow that is left over never feeds another circuit.

    `full` has the links on which a crossing found no label free.
    """

    def __init__(
        self, found: Mapping[int, Mapping[int, Sides]], before: Mapping[Crossing, int]
    ) -> None:
        self.given: dict[Crossing, int] = {}
        self.full: set[Cable] = set()
        self._found, self._before = found, before
        self._held: dict[Cable, set[int]] = defaultdict(set)
        for crossing, label in before.items():
            self._held[crossing.cable].add(label)
        self._in_use: dict[Cable, set[int]] = {}
        self._flows: dict[int, dict[int, list[tuple[int, Sides]]]] = {}

    def get(self, crossing: Crossing) -> int | None:
        """Return the label that a crossing has already, if any."""
        return self.given.get(crossing) or self._before.get(crossing)

    def flows_of(self, call: CallKey, switch: int) -> list[tuple[int, Sides]]:
        """Return the cookie and the sides of each flow on a switch that may be a call's."""
        if switch not in self._flows:
            self._flows[switch] = defaultdict(list)
            for cookie, sides in self._found.get(switch, {}).items():
                self._flows[switch][owner_of(cookie)].append((cookie, sides))
        return self._flows[switch].get(owner_for(call), [])

    def adopt(self, crossing: Crossing, label: int) -> None:
        """Give a crossing the label that its flow has on a switch, unless either is taken."""
        held = self._held[crossing.cable]
        if not self.get(crossing) and label in LABELS and label not in held:
            held.add(label)
            self.given[crossing] = label

    def assign(self, crossing: Crossing) -> int | None:
        """Return a crossing's label, choosing one if need be, or None if it must wait."""
        if label := self.get(crossing) or self._choose(crossing):
            self.given[crossing] = label
        return label

    def _choose(self, crossing: Crossing) -> int | None:
        """Take the first free label from the call's hash on, which is mostly one for all links."""
        if any(switch not in self._found for switch, _ in crossing.cable):
            return None
        in_use = self._labels_in_use(cable := crossing.cable)
        if len(in_use) == len(LABELS):
            self.full.add(cable)
            return None
        first = stable_hash(crossing.call, 4) % len(LABELS)
        label = next(each for each in chain(LABELS[first:], LABELS) if each not in in_use)
        in_use.add(label)
        self._held[cable].add(label)
        return label

    def _labels_in_use(self, cable: Cable) -> set[int]:
        """Return the labels on a link that a crossing holds, or that a flow at either end has."""
        if cable not in self._in_use:
            self._in_use[cable] = self._held[cable] | {
                tag
                for switch, number in cable
                for port, tag in chain.from_iterable(self._found[switch].values())
                if port == number and tag in LABELS
            }
        return self._in_use[cable]
