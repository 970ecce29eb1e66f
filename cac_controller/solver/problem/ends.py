"""The ends of a batch's alternatives that ask for a VLAN tag, and the tags that they are given."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cac_controller.capacity.calendar import HeldTags, tag_flags
from cac_controller.capacity.graph import PORT_FIELDS, Demand
from cac_controller.capacity.tagging import Tags, best_tags, tag_interval
from cac_controller.kernels.arrays import END_OF_TIME, stamp
from cac_controller.kernels.jit import Flags, Ints
from cac_controller.model.calls import Call
from cac_controller.model.resources import ResourceMap
from cac_controller.model.vlans import LAST_TAG, TagSet, lowest_tag, parse_vlans
from cac_controller.solver.problem.rivals import CONTESTED, END, NO_TAG, mark_taken, peel

NO_END = -1


class Ends(NamedTuple):
    """The ends that ask for a tag, in order of port and then of start.

    table: an array of END.
    offered: the tags that each end asks for and its port offers.
    free: those of them that no other booked call holds during the end's life.
    of: the two ends of each alternative, or NO_END.
    held: the holds of the booked calls that stay where they are.
    firm: those of them whose holder is not in the batch.
    """

    table: NDArray[Any]
    offered: list[TagSet]
    free: list[TagSet]
    of: Ints
    held: HeldTags
    firm: HeldTags

    def can_be_tagged(self) -> Flags:
        """Say for each alternative whether each of its ends could have a tag, if it came alone."""
        return np.asarray(np.append(self.table["size"], 1)[self.of].all(axis=1))

    def among(self, alternatives: Ints) -> Ints:
        """Return the ends of some alternatives."""
        ends = self.of[alternatives].ravel()
        return ends.compress(ends != NO_END)

    def peeled(self, wanted: Ints, most_rounds: int) -> Ints:
        """Take away those of the `wanted` ends that have more tags than rivals, round after round.

        Return each end's round: CONTESTED if it is left, and -1 if it is not wanted. Whatever the
        later rounds are given, an end still finds a tag. This is Chaitin's simplification.
        """
        rounds = np.full(len(self.table), -1)
        rounds[wanted] = CONTESTED
        for number in range(most_rounds):
            if not peel(self.table, rounds, number):
                break
        return rounds


def tagged_ends(
    resources: ResourceMap,
    demand: Demand,
    calls: Sequence[Call],
    held: HeldTags,
    homes: dict[int, Tags],
    now: int,
) -> Ends | None:
    """Return the ends of some calls that ask for a tag, or None if there are none.

    `homes` has the tags of the alternatives on which movable calls are booked.
    """
    table, first = demand.alternatives, demand.first.tolist()
    ports = np.stack([table[field] for field in PORT_FIELDS], axis=1)
    offers = {resources.inward[key]: port.offered_tags for key, port in resources.ports.items()}
    on_ports = np.flatnonzero((ports >= 0).any(axis=1))
    found: list[tuple[int, int, int, int, int, int, TagSet]] = []
    for index, number, pair in zip(
        *(each[on_ports].tolist() for each in (np.arange(len(table)), table["call"], ports)),
        strict=True,
    ):
        one = calls[number].alternatives[index - first[number]]
        start, end = tag_interval(one, now)
        for side, asked in enumerate((one.ingress_vlan, one.egress_vlan)):
            if asked:
                own = homes[index][side] if index in homes else None
                tags = parse_vlans(asked) & offers[pair[side]] if own is None else 1 << own
                found.append((pair[side], start, max(start, end), index, side, number, tags))
    if not found:
        return None
    found.sort()
    held = held.during(now, END_OF_TIME)
    free = [
        tags & ~held.taken(port, start, end, calls[call]) if index not in homes else tags
        for port, start, end, index, _, call, tags in found
    ]
    ends = _table_of(np.array([row[:-1] for row in found], np.int64), free)
    of = np.full((len(table), 2), NO_END)
    of[ends["alternative"], ends["side"]] = np.arange(len(ends))
    return Ends(ends, [row[-1] for row in found], free, of, held, held.without(calls))


def _table_of(rows: Ints, free: list[TagSet]) -> NDArray[Any]:
    """Return the array of END for some sorted rows, given the tags that each could have."""
    table = np.empty(len(rows), END)
    for name, column in zip(
        ("port", "start", "end", "alternative", "side", "call"), rows.T, strict=True
    ):
        table[name] = column
    shapes = {tags: (tags.bit_count(), lowest_tag(tags), tags.bit_length() - 1) for tags in {*free}}
    table["size"], table["lowest"], table["highest"] = np.array([shapes[t] for t in free]).T
    starts, ends = (stamp(table["port"], table[edge]) for edge in ("start", "end"))
    table["first"] = np.searchsorted(np.maximum.accumulate(ends), starts, "right")
    table["stop"] = np.searchsorted(starts, ends)
    return table


class Assignment:
    """The tags that some of the ends have been given. The others have NO_TAG."""

    def __init__(self, ends: Ends) -> None:
        self.ends, self.tag = ends, np.full(len(ends.table), NO_TAG)
        self._rows = np.stack([ends.table[name] for name in ("start", "end", "first", "stop")], 1)
        self._words = np.zeros(LAST_TAG // 64 + 1, "<u8")

    @classmethod
    def of(cls, ends: Ends, given: dict[int, Tags]) -> Self:
        """Return the assignment in which some alternatives have their tags."""
        assignment = cls(ends)
        for alternative, tags in given.items():
            assignment.give(alternative, tags)
        return assignment

    def give(self, alternative: int, tags: Tags) -> None:
        for end, tag in zip(self.ends.of[alternative].tolist(), tags, strict=True):
            if end != NO_END and tag is not None:
                self.tag[end] = tag

    def tags_of(self, alternatives: Ints) -> list[Tags]:
        """Return the tags that each of some alternatives has been given."""
        pairs = np.append(self.tag, NO_TAG)[self.ends.of[alternatives]].tolist()
        return [(None if a == NO_TAG else a, None if b == NO_TAG else b) for a, b in pairs]

    def free(self, end: int) -> TagSet:
        """Return the tags that an end could have while all the others keep theirs."""
        if not mark_taken(self._rows, self.tag, end, self._words):
            return self.ends.free[end]
        return self.ends.free[end] & ~int.from_bytes(self._words.tobytes(), "little")

    def holders(self, end: int) -> Ints:
        """Return the other ends that have one of an end's tags during its life."""
        start, _, first, stop = self._rows[end].tolist()
        is_held = tag_flags(self.ends.free[end])[self.tag[first:stop]]
        near = first + np.flatnonzero(is_held & (self._rows[first:stop, 1] > start))
        return np.compress(near != end, near)

    def offers(self, order: Ints, served: Flags, calls: Ints) -> Iterator[dict[int, Tags]]:
        """Yield the alternatives of `order` that can have tags, with the tags of a single
        admission, in runs in which no two calls share a port.

        The caller books a run, and `give`s the winners their tags, before it takes the next.
        """
        run: dict[int, Tags] = {}
        users: dict[int, int] = {}
        pairs = self.ends.of[order]
        ports = np.append(self.ends.table["port"], -1)[pairs].tolist()
        for index, call, (a, b), (near, far) in zip(
            order.tolist(), calls.tolist(), pairs.tolist(), ports, strict=True
        ):
            if users.get(near, call) != call or users.get(far, call) != call:
                yield run
                run, users = {}, {}
            if served[call]:
                continue
            free = None if a == NO_END else self.free(a), None if b == NO_END else self.free(b)
            if 0 not in free:
                run[index] = best_tags(*free)
                users.update({port: call for port in (near, far) if port >= 0})
        yield run
