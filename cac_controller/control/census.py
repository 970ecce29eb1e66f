"""Counts a network's live calls by what they cost, and holds them to the operator's limits."""

from collections import Counter
from collections.abc import Iterable, Mapping
from copy import copy
from typing import NamedTuple

from cac_controller.model.errors import Exhausted
from cac_controller.model.lifecycle import CallRecord, State
from cac_controller.model.limits import OCCURRENCES_PER_CALL


class OperatorLimits(NamedTuple):
    """Times are in seconds. With no `keep_ended`, calls that have ended are kept for good.

    `recovery` is the setting that a new network begins with.
    """

    horizon: int = 7305 * 86_400
    retention: int = 7 * 86_400
    keep_ended: int | None = None
    pending: int = 2_000_000
    pending_per_tenant: int = 1_000_000
    standing: int = 10_000_000
    standing_per_tenant: int = 3_000_000
    alternatives: int = 30_000_000
    alternatives_per_tenant: int = 5_000_000
    recovery: bool = True


class Load(NamedTuple):
    """Calls that are pending, those and the ones that hold capacity, and all their alternatives."""

    pending: int = 0
    standing: int = 0
    alternatives: int = 0

    def plus(self, other: "Load") -> "Load":
        return Load(self[0] + other[0], self[1] + other[1], self[2] + other[2])


NOTHING = Load()
_PENDING = State.PENDING
_WORDS = (
    "pending calls; commit first",
    "calls that are pending or reserved",
    "alternatives in the calls that are pending or reserved",
)


class Census:
    """Forgets a tenant or a batch as soon as it has no live call."""

    def __init__(self) -> None:
        self.by_state: Counter[State] = Counter()
        self.pending_by_batch: dict[int, int] = {}
        self._alternatives = 0
        self._tenants: dict[str, Load] = {}
        self._tenants_states: dict[tuple[str, State], int] = {}

    def copy(self) -> "Census":
        twin = Census()
        vars(twin).update({name: copy(value) for name, value in vars(self).items()})
        return twin

    def count_all(self, records: Iterable[CallRecord]) -> None:
        kinds = [(r.call.tenant, r.state, r.batch, r.call.size) for r in records]
        for kind, count in Counter(kinds).items():
            self._add(*kind, count)

    def count(self, record: CallRecord, sign: int) -> None:
        self._add(record.call.tenant, record.state, record.batch, record.call.size, sign)

    def _add(self, tenant: str, state: State, batch: int, alternatives: int, count: int) -> None:
        is_pending = state is _PENDING
        self.by_state[state] += count
        self._alternatives += count * alternatives
        if is_pending and (left := self.pending_by_batch.pop(batch, 0) + count):
            self.pending_by_batch[batch] = left
        if tenant:
            change = Load(count * is_pending, count, count * alternatives)
            if (load := self._tenants.pop(tenant, NOTHING).plus(change)).standing:
                self._tenants[tenant] = load
            if left := self._tenants_states.pop((tenant, state), 0) + count:
                self._tenants_states[tenant, state] = left

    def in_state(self, state: State, tenant: str) -> int:
        """Count one tenant's calls, or with an empty name everyone's."""
        return self._tenants_states.get((tenant, state), 0) if tenant else self.by_state[state]

    def is_far_from(self, limits: OperatorLimits) -> bool:
        """Whether one more call of any size would pass `check`, whoever's it is."""
        most = min(limits.alternatives, limits.alternatives_per_tenant)
        calls = min(limits.standing, limits.standing_per_tenant)
        return self._alternatives + OCCURRENCES_PER_CALL <= most and self.by_state.total() < calls

    def check(
        self,
        added: Mapping[str, Load],
        limits: OperatorLimits,
        field: str,
        promised: Mapping[str, Load] | None = None,
    ) -> None:
        """Refuse a load, by tenant, that would raise a count past its limit.

        What is `promised` is on its way in, and counts as there already.
        """
        promised, more = promised or {}, NOTHING
        for tenant, load in added.items():
            more = more.plus(load)
            if tenant:
                held = self._tenants.get(tenant, NOTHING).plus(promised.get(tenant, NOTHING))
                most = Load(
                    limits.pending_per_tenant,
                    limits.standing_per_tenant,
                    limits.alternatives_per_tenant,
                )
                _check("tenant", held, load, most, field)
        held = Load(self.by_state[State.PENDING], self.by_state.total(), self._alternatives)
        for load in promised.values():
            held = held.plus(load)
        most = Load(limits.pending, limits.standing, limits.alternatives)
        _check("network", held, more, most, field)


def _check(holder: str, held: Load, added: Load, most: Load, field: str) -> None:
    for count, more, limit, words in zip(held, added, most, _WORDS, strict=True):
        if more > 0 and count + more > limit:
            raise Exhausted(f"a {holder} may have {limit:,} {words}", field)
