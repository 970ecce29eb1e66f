"""Finds the kinds of moment whose capacity limits follow from those of other kinds.

A kind is *dominated* if, on each resource, some kind in which more alternatives run has no more
capacity free. That holds for most days on which some series have not begun, have ended, or have a
cancelled occurrence. The search looks only where such kinds are likely. One that it misses stays in
the problem, which costs time but changes no answer.
"""

from typing import NamedTuple

import numpy as np

from cac_controller.capacity.calendar import Calendar
from cac_controller.kernels.arrays import offsets
from cac_controller.kernels.jit import Flags, Ints, kernel, kernel_inline
from cac_controller.solver.parameters import COMPRESSING
from cac_controller.solver.problem.segments import Kinds, Segments, least_free

WORD_BITS = 64


class Running(NamedTuple):
    """The alternatives that run in each kind of segment.

    kind: each segment's kind.
    size: how many alternatives run.
    plain: a hash of those that have one span, which is zero if none does.
    bits: for each kind, so many `words` with a bit for each series.
    """

    kind: Ints
    size: Ints
    plain: Ints
    bits: Ints
    words: int


class Witnesses(NamedTuple):
    """For each kind, a `segment` that runs all its alternatives, and the range of segments around
    that one which do so too."""

    segment: Ints
    low: Ints
    high: Ints


def undominated(segments: Segments, kinds: Kinds, calendar: Calendar) -> Flags:
    """Say for each kind whether its limits must be kept."""
    spans, count = segments.spans, len(kinds.example)
    words = -(-int(spans.is_series.sum()) // WORD_BITS)
    if count * words > COMPRESSING.most_words:
        return kinds.size > 0
    running = Running(kinds.of, kinds.size, kinds.plain, _bits(segments, kinds, words), words)
    witnesses = Witnesses(kinds.example.copy(), *np.empty((2, count), np.int64))
    leaders = np.empty(COMPRESSING.leaders, np.int64)
    _find_witnesses(running, *_like_moments(segments, kinds), leaders, witnesses.segment)
    is_needed = np.zeros(count, np.bool_)
    _widen(running, witnesses, COMPRESSING.reach, is_needed)
    for _, least in least_free(segments, kinds, calendar):
        _mark_tighter(running, witnesses, least, is_needed)
    return is_needed & (kinds.size > 0)


def _bits(segments: Segments, kinds: Kinds, words: int) -> Ints:
    """Return the `bits` of `Running`. Sums may wrap, since each bit is added and taken once."""
    spans = segments.spans
    own = spans.is_series[spans.alternative]
    word, place = np.divmod(offsets(spans.is_series)[spans.alternative[own]], WORD_BITS)
    jumps = np.zeros((len(kinds.example) + 1, words), np.int64)
    before = segments.count_before(kinds.example)
    np.add.at(jumps.ravel(), before[segments.low[own]] * words + word, 1 << place)
    np.subtract.at(jumps.ravel(), before[segments.high[own]] * words + word, 1 << place)
    return np.cumsum(jumps, axis=0, out=jumps).ravel()


def _like_moments(segments: Segments, kinds: Kinds) -> tuple[Ints, Ints]:
    """Group the segments that begin at one series' starts, and those that begin at its ends.

    Return where each group begins, and the groups' segments, with the fullest of each first.
    """
    spans = segments.spans
    own = spans.is_series[spans.alternative]
    group = np.concatenate([2 * spans.alternative[own], 2 * spans.alternative[own] + 1])
    members = np.concatenate([segments.low[own], segments.high[own]])
    order = np.argsort((group << 32) - kinds.size[kinds.of[members]], kind="stable")
    return offsets(np.bincount(group)), members[order]


@kernel_inline
def _is_within(running: Running, inner: int, outer: int) -> bool:
    """Whether every alternative of one kind is known to run in another kind too."""
    if running.plain[inner] and running.plain[inner] != running.plain[outer]:
        return False
    for word in range(running.words):
        ours = running.bits[inner * running.words + word]
        if ours & ~running.bits[outer * running.words + word]:
            return False
    return True


@kernel
def _find_witnesses(
    running: Running, at: Ints, members: Ints, leaders: Ints, witness: Ints
) -> None:
    """Move each kind's `witness` to the fullest segment in its groups that runs all of that kind.

    A segment is compared with its group's `leaders`: the fullest that are within no other.
    """
    for group in range(len(at) - 1):
        count = 0
        for segment in members[at[group] : at[group + 1]]:
            kind, place = running.kind[segment], 0
            while place < count and not _is_within(running, kind, running.kind[leaders[place]]):
                place += 1
            if place < count:
                known = running.size[running.kind[witness[kind]]]
                if running.size[running.kind[leaders[place]]] > known:
                    witness[kind] = leaders[place]
            elif count < len(leaders):
                leaders[count], count = segment, count + 1


@kernel
def _widen(running: Running, witnesses: Witnesses, reach: int, is_needed: Flags) -> None:
    """Write the range around each kind's witness. Mark the kinds with nothing fuller in it."""
    for kind in range(len(is_needed)):
        middle = witnesses.segment[kind]
        low, high, last = middle, middle + 1, min(len(running.kind), middle + reach)
        while low > max(0, middle - reach) and _is_within(running, kind, running.kind[low - 1]):
            low -= 1
        while high < last and _is_within(running, kind, running.kind[high]):
            high += 1
        witnesses.low[kind], witnesses.high[kind], fullest = low, high, 0
        for other in running.kind[low:high]:
            fullest = max(fullest, running.size[other])
        is_needed[kind] = fullest == running.size[kind]


@kernel_inline
def _dominates(running: Running, least: Ints, segment: int, kind: int) -> bool:
    """Whether a segment that runs all of a kind runs more, and has no more free on one resource."""
    other = running.kind[segment]
    return bool(least[other] <= least[kind] and running.size[other] > running.size[kind])


@kernel
def _mark_tighter(running: Running, witnesses: Witnesses, least: Ints, is_needed: Flags) -> None:
    """Mark the kinds that have less free on one resource than each fuller one in their range."""
    for kind in range(len(is_needed)):
        if not (is_needed[kind] or _dominates(running, least, witnesses.segment[kind], kind)):
            segment, high = witnesses.low[kind], witnesses.high[kind]
            while segment < high and not _dominates(running, least, segment, kind):
                segment += 1
            is_needed[kind] = segment == high
