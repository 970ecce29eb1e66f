"""Counts a network's live calls, and checks those counts against the operator's limits."""

from collections import Counter
from collections.abc import Iterable, Mapping
from copy import copy
from typing import NamedTuple, TypeVar

from cac_controller.control.state.operator_limits import OperatorLimits
from cac_controller.model.errors import Exhausted
from cac_controller.model.lifecycle import CallRecord, State
from cac_controller.model.limits import OCCURRENCES_PER_CALL

Key = TypeVar("Key")


class CallTotals(NamedTuple):
    """The three counts that the operator limits."""

    pending: int = 0
    """Calls that wait for a commit."""
    standing: int = 0
    """All live calls, whether pending or booked."""
    alternatives: int = 0
    """The alternatives of all live calls."""

    def plus(self, other: "CallTotals") -> "CallTotals":
        return CallTotals(self[0] + other[0], self[1] + other[1], self[2] + other[2])


NO_CALLS = CallTotals()
_PENDING = State.PENDING
_LIMIT_DESCRIPTIONS = (
    "pending calls; commit first",
    "calls that are pending or reserved",
    "alternatives in the calls that are pending or reserved",
)


class CallCounts:
    """Counts a network's live calls by state, tenant and batch.

    A tenant or a batch is forgotten as soon as it has no live call.
    """

    def __init__(self) -> None:
        self.by_state: Counter[State] = Counter()
        self.pending_by_batch: dict[int, int] = {}
        self._alternatives = 0
        self._tenants_alternatives: dict[str, int] = {}
        self._tenants_states: dict[tuple[str, State], int] = {}

    def copy(self) -> "CallCounts":
        twin = CallCounts()
        vars(twin).update({name: copy(value) for name, value in vars(self).items()})
        return twin

    def count_all(self, records: Iterable[CallRecord]) -> None:
        kinds = [(r.call.tenant, r.state, r.batch, r.call.size) for r in records]
        for kind, count in Counter(kinds).items():
            self._add(*kind, count)

    def count(self, record: CallRecord, sign: int) -> None:
        """Add a call to the counts, or with a sign of -1 take it out."""
        self._add(record.call.tenant, record.state, record.batch, record.call.size, sign)

    def _add(self, tenant: str, state: State, batch: int, alternatives: int, count: int) -> None:
        self.by_state[state] += count
        self._alternatives += count * alternatives
        if state is _PENDING:
            _add_to(self.pending_by_batch, batch, count)
        if tenant:
            _add_to(self._tenants_states, (tenant, state), count)
            _add_to(self._tenants_alternatives, tenant, count * alternatives)

    def _totals_of(self, tenant: str) -> CallTotals:
        """Return one tenant's totals, or with an empty name everyone's."""
        standing = sum(self.in_state(state, tenant) for state in self.by_state)
        alternatives = self._tenants_alternatives.get(tenant, 0) if tenant else self._alternatives
        return CallTotals(self.in_state(_PENDING, tenant), standing, alternatives)

    def in_state(self, state: State, tenant: str) -> int:
        """Return how many of a tenant's calls are in a state, or with an empty name everyone's."""
        return self._tenants_states.get((tenant, state), 0) if tenant else self.by_state[state]

    def is_far_from(self, limits: OperatorLimits) -> bool:
        """Whether one more call of any size would pass `check`, whoever's it is."""
        most = min(limits.alternatives, limits.alternatives_per_tenant)
        calls = min(limits.standing, limits.standing_per_tenant)
        return self._alternatives + OCCURRENCES_PER_CALL <= most and self.by_state.total() < calls

    def check(
        self,
        added: Mapping[str, CallTotals],
        limits: OperatorLimits,
        field: str,
        promised: Mapping[str, CallTotals] | None = None,
    ) -> None:
        """Raise Exhausted if the calls `added` for each tenant would take a count past its limit.

        The `promised` calls are accepted but not yet stored, and count as there already.
        """
        promised, more = promised or {}, NO_CALLS
        for tenant, load in added.items():
            more = more.plus(load)
            if tenant:
                held = self._totals_of(tenant).plus(promised.get(tenant, NO_CALLS))
                most = CallTotals(
                    limits.pending_per_tenant,
                    limits.standing_per_tenant,
                    limits.alternatives_per_tenant,
                )
                _check("tenant", held, load, most, field)
        held = self._totals_of("")
        for load in promised.values():
            held = held.plus(load)
        most = CallTotals(limits.pending, limits.standing, limits.alternatives)
        _check("network", held, more, most, field)


def _add_to(counts: dict[Key, int], key: Key, change: int) -> None:
    """Change a count, and drop it once it is zero."""
    if left := counts.pop(key, 0) + change:
        counts[key] = left


def _check(holder: str, held: CallTotals, added: CallTotals, most: CallTotals, field: str) -> None:
    """Raise Exhausted if a tenant's or a network's count would grow past its limit."""
    for count, more, limit, words in zip(held, added, most, _LIMIT_DESCRIPTIONS, strict=True):
        if more > 0 and count + more > limit:
            raise Exhausted(f"a {holder} may have {limit:,} {words}", field)
