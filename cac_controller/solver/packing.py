"""States the choice among columns as a packing problem, without building its matrix.

A column is one alternative of a call on one path. A slot is a moment at which one resource could
overflow. A column covers one run of slots on each of its resources, and each such run is an entry.
A sum over an entry's slots is a difference of two prefix sums.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cac_controller.capacity.calendar import Calendar
from cac_controller.capacity.columns import Columns, Cover, cover
from cac_controller.capacity.graph import Demand
from cac_controller.kernels.arrays import (
    END_OF_TIME,
    TIME_BITS,
    distinct,
    offsets,
    owners,
    ranges,
    stamp,
)
from cac_controller.kernels.jit import (
    Flags,
    Floats,
    Indices,
    Ints,
    kernel,
    kernel_inline,
    kernel_part,
    signed,
    unsigned,
)


class Packing(NamedTuple):
    """The problem of choosing at most one column for each call, so that no slot overflows."""

    first: Ints
    """Call c has the columns from `first[c]` up to `first[c + 1]`."""
    call: Ints
    """Each column's call. `profit` and `bandwidth` are by column too."""
    profit: Floats
    bandwidth: Ints
    at: Ints
    """Column j has the entries from `at[j]` up to `at[j + 1]`."""
    low: Indices
    """Entry e covers the slots from `low[e]` up to `high[e]`."""
    high: Indices
    capacity: Ints
    """What is free in each slot."""
    stamps: Ints
    """Each slot's resource and start time, packed into one number."""
    until: Ints
    """Each slot's end time."""
    home: Ints
    """For a call that must be served, a column to fall back on; else -1. The homes fit together."""
    amount: Ints = np.zeros(0, np.int64)
    """The bit/s that each entry takes. If empty, each takes its column's `bandwidth`."""
    has_ports: bool = False
    """Whether some resources are ports or pools of tags, which few columns share."""

    @property
    def homes(self) -> Ints:
        """The home columns of the calls that must be served."""
        return self.home[self.home >= 0]

    @property
    def amounts(self) -> Ints:
        """The bit/s that each entry takes, whether or not `amount` is empty."""
        return self.amount if len(self.amount) else np.repeat(self.bandwidth, np.diff(self.at))

    @property
    def unit(self) -> int:
        """The greatest common divisor of the amounts."""
        return int(np.gcd.reduce(self.amount if len(self.amount) else self.bandwidth))

    def by_call(self, columns: Ints) -> Ints:
        """Return, for each call, its column among the given ones, or -1."""
        chosen = np.full(len(self.home), -1)
        chosen[self.call[columns]] = columns
        return chosen

    def with_homes_at(self, solution: Ints) -> "Packing":
        """Return the same problem with each home moved to its call's column in a solution."""
        return self._replace(home=np.where(self.home >= 0, self.by_call(solution), -1))

    def take(self, columns: Ints) -> "Packing":
        """Return the problem of some columns, given in order, on the same slots."""
        counts = self.at[columns + 1] - self.at[columns]
        entries, call = ranges(self.at[columns], counts), self.call[columns]
        home, kept = np.full(len(self.home), -1), np.flatnonzero(self.home[call] == columns)
        home[call[kept]] = kept
        return self._replace(
            home=home,
            first=offsets(np.bincount(call, minlength=len(self.first) - 1)),
            call=call,
            profit=self.profit[columns],
            bandwidth=self.bandwidth[columns],
            at=offsets(counts),
            low=self.low[entries],
            high=self.high[entries],
            amount=self.amount[entries] if len(self.amount) else self.amount,
        )

    def contested(self) -> "Packing":
        """Return the same problem without the slots that all columns together cannot overflow."""
        load = np.zeros(len(self.capacity) + 1, np.int64)
        over = np.zeros(len(self.capacity), np.bool_)
        _mark_contested(self, load, np.zeros_like(load), over)
        rank = offsets(over).astype(np.int32)
        low, high = rank[self.low], rank[self.high]
        keep = low < high
        return self._replace(
            at=offsets(keep)[self.at],
            low=low[keep],
            high=high[keep],
            amount=self.amount[keep] if len(self.amount) else self.amount,
            capacity=self.capacity[over],
            stamps=self.stamps[over],
            until=self.until[over],
        )

    def load(self, weights: Floats) -> Floats:
        """Given a weight for each column, return each slot's sum over the columns that cover it."""
        return self.stacked(np.repeat(weights, np.diff(self.at)))

    def stacked(self, weights: NDArray[Any]) -> Floats:
        """Given a weight for each entry, return each slot's sum over the entries that cover it."""
        size = len(self.capacity) + 1
        jumps = np.bincount(self.low, weights, size) - np.bincount(self.high, weights, size)
        return np.cumsum(jumps, dtype=np.float64)[:-1]

    def summed(self, values: Floats, weights: Ints | None = None) -> Floats:
        """Given a value for each slot, return each column's sum over the slots that it covers.

        `weights`, if given, multiplies each entry's part of the sum.
        """
        running = np.append(0.0, np.cumsum(values))
        spans = running[self.high] - running[self.low]
        spans = spans if weights is None else spans * weights
        return np.bincount(owners(self.at), spans, len(self.call)).astype(np.float64)

    def paid(self, prices: Floats) -> Floats:
        """Return what each column pays at a price per bit/s for each slot."""
        if len(self.amount):
            return self.summed(prices, self.amount)
        return self.bandwidth * self.summed(prices)

    def best_per_call(self, values: Floats) -> Floats:
        """Return each call's largest value among its columns, and at least 0."""
        best = np.zeros(len(self.first) - 1)
        np.maximum.at(best, self.call, values)
        return best

    def best_surplus(self, values: Floats) -> Floats:
        """Return each call's largest value among its columns, or 0 if rejecting it is better.

        A call that must be served cannot be rejected, so its value may be negative.
        """
        best = np.where(self.home >= 0, -np.inf, 0.0)
        np.maximum.at(best, self.call, values)
        return best

    def uncontested(self) -> Flags:
        """Say for each call whether it has a most profitable column that covers no slot."""
        is_best = self.profit == self.best_per_call(self.profit)[self.call]
        return (
            np.bincount(self.call[is_best & (np.diff(self.at) == 0)], minlength=len(self.home)) > 0
        )

    def typical_profit(self) -> float:
        """Return the mean of the best profits of the calls that compete."""
        best = self.best_per_call(self.profit)[(np.diff(self.first) > 0) & ~self.uncontested()]
        return float(best.mean()) if best.any() else 1.0

    def rows(self) -> tuple[Ints, Ints, Ints]:
        """Build the sparse matrix, with one row for each slot.

        Return where each row begins, the columns in the rows, and the amount that each takes.
        """
        counts, column = self.high - self.low, owners(self.at)
        slot = ranges(self.low, counts)
        entry = np.sort((slot << 32) | np.repeat(np.arange(len(counts)), counts)) & (2**32 - 1)
        at = offsets(np.bincount(slot, minlength=len(self.capacity)))
        return at, column[entry], self.amounts[entry]

    @property
    def nonzeros(self) -> int:
        """The number of nonzeros that the matrix would have."""
        return int((self.high - self.low).sum(dtype=np.int64))

    def greedy(self, order: Ints) -> Ints:
        """Take each column of `order` that still fits, in exact integers, and return those taken.

        Calls that must be served go first. Those that find no room take their home column, and any
        that are in their way go elsewhere, or else home too.
        """
        chosen, free = np.full(len(self.home), -1), self.capacity.copy()
        if len(self.homes):
            _take_in_turn(self, order[self.home[self.call[order]] >= 0], free, chosen)
            bring_home(self, free, chosen, np.empty_like(chosen))
        _take_in_turn(self, order, free, chosen)
        return chosen[chosen >= 0]

    def left_by(self, columns: Ints) -> Ints:
        """Return what a feasible set of columns leaves free in each slot."""
        free = self.capacity.copy()
        _take_in_turn(self, columns, free, np.full(len(self.first) - 1, -1))
        return free

    def fitting(self) -> Flags:
        """Say for each column whether it would fit alone."""
        fitting = np.zeros(len(self.call), np.bool_)
        _mark_fitting(self, fitting)
        return fitting


def pack(demand: Demand, calendar: Calendar, columns: Columns) -> Packing:
    """Build the packing problem of some columns, which must be in order of call."""
    return pack_cover(demand, calendar, columns.alternative, cover(demand, columns))


class Edges(NamedTuple):
    """The points at which entries start, or at which they end, as (resource, time) `stamps`.

    If many entries share each point, entry e has `stamps[shared[e]]`.
    """

    stamps: Ints
    shared: Indices | None = None

    def located(self, slots: Ints, first_slot: Ints) -> Indices:
        """Return, for each entry, the first slot at or after its point."""
        places = np.empty(len(self.stamps), np.int32)
        _locate(slots, first_slot, self.stamps, places)
        return places if self.shared is None else places[self.shared]


def _edges(times: Ints, counts: Ints, used: Ints, resources: int) -> Edges:
    """Pair each entry's resource with its start or end time. `counts` entries share each time.

    Where there are few distinct times, marking cells in a table takes the place of sorting.
    """
    instants = distinct(times)
    if len(instants) * resources > 4 * len(used):
        return Edges(stamp(used, np.repeat(times, counts)))
    cell = used * len(instants) + np.repeat(np.searchsorted(instants, times), counts)
    is_used = np.zeros(len(instants) * resources, np.bool_)
    is_used[cell] = True
    resource, instant = np.divmod(np.flatnonzero(is_used), max(1, len(instants)))
    return Edges(stamp(resource, instants[instant]), (np.cumsum(is_used, dtype=np.int32) - 1)[cell])


def _steps_for(
    demand: Demand, calendar: Calendar, alternative: Ints, taken: Cover
) -> tuple[Ints, Ints]:
    """Return the calendar's steps, at least wherever they could stand in the way of some columns.

    Picking those out pays only under outages, each of which may lower hundreds of resources.
    """
    if not len(calendar.outages.layers):
        return calendar.flat()
    return calendar.flat_where(taken.bookings(demand.alternatives["bandwidth"][alternative]))


def pack_cover(demand: Demand, calendar: Calendar, alternative: Ints, taken: Cover) -> Packing:
    """Build the packing problem of columns from the resources and times that they take.

    It keeps one slot for each maximal overlap, which is the last start before an end. A fall in
    what is free counts as a start, and a rise as an end.
    """
    table, (steps, free) = demand.alternatives, _steps_for(demand, calendar, alternative, taken)
    (at, used, amount, counts, begins, ends), resources = taken, len(calendar.steps.size)
    falls = (np.diff(free, prepend=0) < 0) | (steps & END_OF_TIME == 0)
    starts, stops = (_edges(times, counts, used, resources) for times in (begins, ends))
    opening = distinct(np.concatenate([starts.stamps, steps[falls]]))
    closing = distinct(np.concatenate([stops.stamps, steps[~falls]]))
    last, earliest = np.unique(np.searchsorted(opening, closing) - 1, return_index=True)
    stamps = opening[last]
    call = table["call"][alternative].astype(np.int64)
    first_slot = np.searchsorted(stamps >> TIME_BITS, np.arange(resources + 1))
    low, high = (edges.located(stamps, first_slot) for edges in (starts, stops))
    return Packing(
        first=offsets(np.bincount(call, minlength=len(demand.first) - 1)),
        call=call,
        profit=table["profit"][alternative],
        bandwidth=table["bandwidth"][alternative],
        at=at,
        low=low,
        high=high,
        capacity=np.maximum(free[np.searchsorted(steps, stamps, "right") - 1], 0),
        stamps=stamps,
        until=closing[earliest] & END_OF_TIME,
        home=np.full(len(demand.first) - 1, -1),
        amount=amount,
    ).contested()


@kernel
def _locate(stamps: Ints, first_slot: Ints, wanted: Ints, places: Indices) -> None:
    """Write to `places` the first slot at or after each wanted stamp.

    This is np.searchsorted, but within each resource's own slots and without branches.
    """
    for index in range(len(wanted)):
        resource = wanted[index] >> TIME_BITS
        low = first_slot[resource]
        size = first_slot[resource + 1] - low
        while size > 1:
            half = size >> 1
            low += half * (stamps[low + half - 1] < wanted[index])
            size -= half
        places[index] = low + (size == 1 and stamps[low] < wanted[index])


@kernel_inline
def amount_at(packing: Packing, column: int, entry: int) -> int:
    """Return the bit/s that one of a column's entries takes."""
    return int(packing.amount[entry] if len(packing.amount) else packing.bandwidth[column])


@kernel
def _mark_contested(packing: Packing, upper: Ints, lower: Ints, over: Flags) -> None:
    """Set `over` for each slot that all columns together would overflow.

    The demand is summed in two halves of 32 bits, `upper` and `lower`, which cannot overflow.
    """
    for column in range(len(packing.call)):
        for entry in range(packing.at[column], packing.at[column + 1]):
            amount = amount_at(packing, column, entry)
            high, low = amount >> 32, amount & 0xFFFFFFFF
            upper[packing.low[entry]] += high
            upper[packing.high[entry]] -= high
            lower[packing.low[entry]] += low
            lower[packing.high[entry]] -= low
    high = low = 0
    for slot in range(len(over)):
        high, low = high + upper[slot], low + lower[slot]
        carried = high + (low >> 32)
        over[slot] = carried >= 2**31 or (carried << 32 | low & 0xFFFFFFFF) > packing.capacity[slot]


@kernel_inline
def fits(packing: Packing, free: Ints, column: int) -> bool:
    for entry in range(packing.at[column], packing.at[column + 1]):
        least = bandwidth = amount_at(packing, column, entry)
        for slot in range(unsigned(packing.low[entry]), unsigned(packing.high[entry])):
            least = min(least, free[slot])
        if least < bandwidth:
            return False
    return True


@kernel
def _mark_fitting(packing: Packing, fitting: Flags) -> None:
    for column in range(len(fitting)):
        fitting[column] = fits(packing, packing.capacity, column)


@kernel_inline
def occupy(packing: Packing, free: Ints, column: int, sign: int) -> None:
    """Take a column's bandwidth from its slots, or with a sign of -1 give it back."""
    for entry in range(packing.at[column], packing.at[column + 1]):
        bandwidth = sign * amount_at(packing, column, entry)
        for slot in range(unsigned(packing.low[entry]), unsigned(packing.high[entry])):
            free[slot] -= bandwidth


@kernel
def _take_in_turn(packing: Packing, order: Ints, free: Ints, chosen: Ints) -> None:
    """Choose each column of `order` that fits and whose call has none yet, and update `free`."""
    for column in order:
        if chosen[packing.call[column]] < 0 and fits(packing, free, column):
            chosen[packing.call[column]] = column
            occupy(packing, free, column, signed(1))


@kernel_inline
def covers(packing: Packing, column: int, slot: int) -> bool:
    for entry in range(packing.at[column], packing.at[column + 1]):
        if packing.low[entry] <= slot < packing.high[entry]:
            return True
    return False


@kernel_inline
def overloaded_slot(packing: Packing, free: Ints, column: int) -> int:
    """Return one of a column's slots that is overloaded, or -1."""
    for entry in range(packing.at[column], packing.at[column + 1]):
        for slot in range(packing.low[entry], packing.high[entry]):
            if free[slot] < 0:
                return slot
    return -1


@kernel_inline
def _other_place(packing: Packing, free: Ints, call: int) -> int:
    """Return a call's most profitable column that fits, or -1."""
    best = signed(-1)
    for column in range(packing.first[call], packing.first[call + 1]):
        is_better = best < 0 or packing.profit[column] > packing.profit[best]
        if is_better and fits(packing, free, column):
            best = column
    return best


@kernel_part
def _make_way(packing: Packing, free: Ints, chosen: Ints, slot: int) -> int:
    """Move one call out of an overloaded slot, to a column that fits, and return -1.

    If no call can move so, send the smallest one that is not at home to its home, and return it.
    """
    home, smallest, least = packing.home, signed(-1), signed(0)
    for call in range(len(home)):
        column = chosen[call]
        if column < 0 or column == home[call] or not covers(packing, column, slot):
            continue
        occupy(packing, free, column, signed(-1))
        other = _other_place(packing, free, call)
        if other >= 0:
            occupy(packing, free, other, signed(1))
            chosen[call] = other
            return signed(-1)
        occupy(packing, free, column, signed(1))
        if smallest < 0 or packing.bandwidth[column] < least:
            smallest, least = call, packing.bandwidth[column]
    occupy(packing, free, chosen[smallest], signed(-1))
    occupy(packing, free, home[smallest], signed(1))
    chosen[smallest] = home[smallest]
    return smallest


@kernel
def bring_home(packing: Packing, free: Ints, chosen: Ints, stack: Ints) -> None:
    """Give each call that must be served, and has no column yet, its home column.

    Calls in its way are moved. Only calls that must be served may be `chosen` so far. The homes fit
    together, so this always ends.
    """
    home = packing.home
    for call in range(len(home)):
        if home[call] >= 0 and chosen[call] < 0:
            occupy(packing, free, home[call], signed(1))
            chosen[call], stack[0], size = home[call], call, 1
            while size:
                slot = overloaded_slot(packing, free, home[stack[size - 1]])
                if slot < 0:
                    size -= 1
                    continue
                sent = _make_way(packing, free, chosen, slot)
                if sent >= 0:
                    stack[size], size = sent, size + 1
