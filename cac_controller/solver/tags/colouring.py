"""Gives the winners of a batch their tags. That is list colouring of interval graphs.

The contested ends come first: those with a single tag, and then the others in order of start. The
ends that were peeled follow in reverse, and always find a tag.
"""

from collections.abc import Iterable
from itertools import islice

import numpy as np

from cac_controller.kernels.jit import Flags, Floats, Ints
from cac_controller.model.vlans import TagSet, lowest_tag, tags_in
from cac_controller.solver.parameters import TAGGING
from cac_controller.solver.problem.ends import NO_END, Assignment, Ends
from cac_controller.solver.problem.rivals import CONTESTED, NO_TAG


class Colouring:
    """Finds `tags` for the ends of some winning alternatives, and drops those that can have none.

    `worth` is what dropping each winner loses, and is infinite for a movable call's home. `failed`
    lists the ends that found no tag without a drop.
    """

    def __init__(self, ends: Ends, winners: Ints, worth: Floats) -> None:
        self.tags, self.failed = Assignment(ends), list[int]()
        self._ends, self._winners = ends, winners
        by_alternative = np.zeros(len(ends.of))
        by_alternative[winners] = worth
        self._worth = by_alternative[ends.table["alternative"]]
        self._is_fixed = ends.table["size"] == 1
        self._alternative = ends.table["alternative"].tolist()
        self._partner = ends.of[ends.table["alternative"], 1 - ends.table["side"]].tolist()
        self._dropped: set[int] = set()
        self._trail: list[tuple[int, int]] = []
        self._tries = 0

    @property
    def kept(self) -> Flags:
        """Whether each winner has its tags."""
        return ~np.isin(self._winners, list(self._dropped))

    def run(self, rounds: Ints, planned: dict[int, TagSet]) -> None:
        """Colour the ends, given the round in which each was peeled, and any tags that were
        planned for it, such as its atom."""
        spare_tries = TAGGING.tries_in_all
        for end in self._in_order(rounds):
            if self._alternative[end] in self._dropped:
                continue
            self._trail.clear()
            self._tries = tries = min(TAGGING.tries_per_end, spare_tries)
            is_placed = end in planned and self._take_free(end, planned[end])
            is_placed = is_placed or self._take_free(end) or self._make_way(end, ())
            spare_tries -= tries - self._tries
            if not is_placed:
                self._drop_for(end)
        self._match_ends()

    def _in_order(self, rounds: Ints) -> list[int]:
        """Return the winners' ends in the order in which they are coloured.

        Within a round of peeling, a call's two ends are neighbours, and narrow calls come first.
        """
        some = self._ends.among(self._winners)
        rows, is_contested = self._ends.table[some], rounds[some] == CONTESTED
        sizes = np.append(self._ends.table["size"], CONTESTED)[self._ends.of[rows["alternative"]]]
        narrowness = np.where(is_contested, rows["size"] > 1, sizes.min(axis=1))
        keys = rows["size"], rows["alternative"], rows["start"], narrowness, -rounds[some]
        return list(some[np.lexsort(keys)].tolist())

    def _set(self, end: int, tag: int) -> None:
        self._trail.append((end, int(self.tags.tag[end])))
        self.tags.tag[end] = tag

    def _undo(self, mark: int) -> None:
        """Take back the changes that were made since the trail had some length."""
        while len(self._trail) > mark:
            end, tag = self._trail.pop()
            self.tags.tag[end] = tag

    def _take_free(self, end: int, among: TagSet = -1) -> bool:
        """Give an end its lowest free tag, or rather one that its other end has or could have."""
        if not (free := self.tags.free(end) & among):
            return False
        if free & free - 1 and (partner := self._partner[end]) != NO_END:
            tag = int(self.tags.tag[partner])
            free = free & (self.tags.free(partner) if tag == NO_TAG else 1 << tag) or free
        self._set(end, lowest_tag(free))
        return True

    def _make_way(self, end: int, waiting: tuple[int, ...]) -> bool:
        """Give an end a tag whose holders can take others, or can make way for those in turn.

        The `waiting` ends have just made way in this manner, and stay as they are.
        """
        if len(waiting) == TAGGING.longest_chain or not self._tries:
            return False
        holders, mark = self.tags.holders(end), len(self._trail)
        held, counts = self.tags.tag[holders], np.bincount(self.tags.tag[holders])
        counts[held[self._is_fixed[holders]]] = 0
        tags = np.flatnonzero(counts)
        for tag in tags[np.argsort(counts[tags], kind="stable")].tolist():
            if not self._tries:
                break
            if not set(waiting).isdisjoint(others := holders[held == tag].tolist()):
                continue
            self._tries -= 1
            self._seize(end, tag, others)
            chain = (*waiting, end)
            if all(self._take_free(other) or self._make_way(other, chain) for other in others):
                return True
            self._undo(mark)
        return False

    def _seize(self, end: int, tag: int, holders: Iterable[int]) -> None:
        for other in holders:
            self._set(other, NO_TAG)
        self._set(end, tag)

    def _drop_for(self, end: int) -> None:
        """Drop an end's own call, or else the holders of one of its tags, whichever loses least."""
        self.failed.append(end)
        holders, tag, losers = self.tags.holders(end), NO_TAG, [end]
        losses = np.bincount(held := self.tags.tag[holders], self._worth[holders])
        if losses[cheapest := int(held[np.argmin(losses[held])])] < self._worth[end]:
            tag, losers = cheapest, holders[held == cheapest].tolist()
        self._dropped.update(self._alternative[loser] for loser in losers)
        partners = [self._partner[loser] for loser in losers if self._partner[loser] != NO_END]
        self._seize(end, tag, losers + partners)

    def _match_ends(self) -> None:
        """Give calls one tag at both ends, until no further call can have that."""
        pairs, free = self._ends.of[self._winners[self.kept]], self._ends.free
        pairs = pairs[(pairs != NO_END).all(axis=1)]
        self._tries = TAGGING.tries_to_match
        while True:
            apart = pairs[self.tags.tag[pairs[:, 0]] != self.tags.tag[pairs[:, 1]]].tolist()
            wanted = [(a, b) for a, b in apart if free[a] & free[b]]
            if not sum(self._match(a, b) or self._match_by_force(a, b) for a, b in wanted):
                return

    def _match(self, a: int, b: int) -> bool:
        """Give two ends the lowest tag that is free at both, if there is one."""
        if common := self.tags.free(a) & self.tags.free(b):
            self._set(a, lowest_tag(common))
            self._set(b, lowest_tag(common))
        return bool(common)

    def _match_by_force(self, a: int, b: int) -> bool:
        """Give two ends a tag that others hold, if those can take other tags, and more calls then
        have the same at both ends."""
        holders = [self.tags.holders(end) for end in (a, b) if self._tries]
        for tag in islice(tags_in(self._ends.free[a] & self._ends.free[b]), TAGGING.tags_to_match):
            if not self._tries:
                break
            self._trail.clear()
            self._tries -= 1
            at_a, at_b = (some[self.tags.tag[some] == tag].tolist() for some in holders)
            others = at_a + at_b
            paired = {min(e, self._partner[e]) for e in (a, *others) if self._partner[e] != NO_END}
            before = self._matches(paired)
            self._seize(a, tag, at_a)
            self._seize(b, tag, at_b)
            if all(map(self._take_free, others)):
                for end in sorted(paired - {a, b}):
                    self._match(end, self._partner[end])
                if self._matches(paired) > before:
                    return True
            self._undo(0)
        return False

    def _matches(self, some: set[int]) -> int:
        """Return how many of some ends have the same tag as their partners."""
        return sum(bool(self.tags.tag[end] == self.tags.tag[self._partner[end]]) for end in some)
