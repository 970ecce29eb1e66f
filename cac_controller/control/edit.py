"""What a use case is: a command that edits one network, by causing events."""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

from msgspec.structs import replace

from cac_controller.control.state import NetworkState
from cac_controller.ledger.writing import Changes, Transaction
from cac_controller.model.call_rules import CallRules
from cac_controller.model.errors import NotFound, shown
from cac_controller.model.lifecycle import CallKey, CallRecord, Kind
from cac_controller.model.records import Event

R = TypeVar("R")

_EVENT_TOTALS = {kind: f"events:{kind}" for kind in Kind}


class OperatorLimits(NamedTuple):
    """The limits that an operator sets. `horizon` and `retention` are in seconds."""

    horizon: int = 7305 * 86_400
    retention: int = 7 * 86_400
    pending: int = 2_000_000
    pending_per_tenant: int = 1_000_000


class Edit:
    """A network during one transaction. If a command raises, its events are undone."""

    def __init__(
        self,
        state: NetworkState,
        transaction: Transaction,
        stored: dict[CallKey, CallRecord],
        clock: float,
        limits: OperatorLimits,
    ) -> None:
        self.state, self.transaction, self.limits = state, transaction, limits
        self.now = state.now
        self.clock = max(clock, self.now)
        self.changes = Changes()
        self.actor = ""
        self.events: list[Event] = []
        self._stored = stored

    def rules(self, *, may_have_ended: bool = False) -> CallRules:
        return CallRules(
            self.state.topology.resources,
            self.now,
            self.limits.horizon,
            may_have_ended=may_have_ended,
        )

    def find(self, key: CallKey) -> CallRecord | None:
        """Return a call that is live, or that the command named among its keys."""
        if (record := self.state.live.get(key)) is not None:
            return record
        return self.changes.calls[key][0] if key in self.changes.calls else self._stored.get(key)

    def get(self, key: CallKey) -> CallRecord:
        if (record := self.find(key)) is None:
            raise NotFound(f"there is no call {shown(key[1])}", "id")
        return record

    def emit(self, event: Event) -> None:
        self.state.apply(event)
        self.events.append(event)
        self.count(_EVENT_TOTALS[event.kind])

    def change(self, record: CallRecord, kind: Kind, **fields: Any) -> CallRecord:
        """Take a call through a transition of the life cycle."""
        record = replace(record, state=record.after(kind), **fields)
        self.emit(Event(kind, record))
        return record

    def count(self, total: str, amount: float = 1) -> None:
        totals = self.state.head.totals
        totals[total] = totals.get(total, 0.0) + amount

    def run_timers(self, most: int) -> None:
        """Start, end and expire what is due."""
        while most and (due := self.state.pop_due()):
            self.change(*due)
            most -= 1


class Command(NamedTuple, Generic[R]):
    """`run` may look up the calls in `keys`. A command that names the type of its `answer` has
    it remembered for a retry.

    A command that `creates` may name a network that does not exist. One that is `alone` gets a
    transaction to itself. After a `dry_run`, its events are undone.
    """

    run: Callable[[Edit], R]
    answer: type[R] | None = None
    keys: tuple[CallKey, ...] = ()
    creates: bool = False
    alone: bool = False
    dry_run: bool = False
