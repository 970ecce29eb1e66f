"""A network during one transaction. Commands change it by causing events."""

from typing import Any, TypeVar

from msgspec import msgpack
from msgspec.structs import replace

from cac_controller.capacity.room import Room
from cac_controller.control.state.freed_room import useful_room
from cac_controller.control.state.network_state import NetworkState
from cac_controller.control.state.operator_limits import OperatorLimits
from cac_controller.ledger.values import Answer, Freed, Remembered, RequestKey
from cac_controller.ledger.writing import Changes, Transaction
from cac_controller.model.call_rules import CallRules
from cac_controller.model.calls import Call
from cac_controller.model.elements import Element
from cac_controller.model.errors import NotFound, shown
from cac_controller.model.lifecycle import CallKey, CallRecord, Kind
from cac_controller.model.records import Event
from cac_controller.model.reservation import Reservation
from cac_controller.model.resources import FOREVER
from cac_controller.model.usage import elements_of

A = TypeVar("A", bound=Answer)

MOST_FREED, MOST_ELEMENTS = 32, 64
"""How many notes of freed capacity are kept, and how many elements each may name.

Beyond these a note only says that some room is free, since every write rewrites the network's row.
"""

_EVENT_TOTALS = {kind: f"events:{kind}" for kind in Kind}


class Edit:
    """The view through which commands read and change a network during one transaction.

    If a command raises, its events are undone. `network` is the id under which all is stored.
    `key`, `actor`, `events` and `rewritten_answers` are those of the command that is running.
    """

    def __init__(
        self, state: NetworkState, transaction: Transaction, clock: float, limits: OperatorLimits
    ) -> None:
        self.state, self.transaction, self.limits = state, transaction, limits
        self.network, self.now = state.id, state.now
        self.clock = max(clock, self.now)
        self.changes = Changes()
        self.stored: dict[CallKey, CallRecord] = {}
        self.answers: dict[RequestKey, Remembered] = {}
        self.begin(("", ""), "")

    def begin(self, key: RequestKey, actor: str) -> None:
        """Start a new command, with its request's key and the actor that its events name."""
        self.key, self.actor = key, actor
        self.events: list[Event] = []
        self.rewritten_answers: dict[RequestKey, Answer] = {}

    def rules(self, *, may_have_ended: bool = False, before: Call | None = None) -> CallRules:
        """Return the rules that a new or changed call is checked against."""
        return CallRules(
            self.state.topology.resources,
            self.now,
            self.limits.horizon,
            may_have_ended=may_have_ended,
            before=before,
            tenants=self.state.settings.rules,
        )

    def _renamed(self, record: CallRecord) -> CallRecord:
        renamed = self.state.settings.network.renamed
        return renamed.of_record(record) if renamed else record

    def find(self, key: CallKey) -> CallRecord | None:
        """Return a call that is live, or that the command named among its keys."""
        if (record := self.state.live.get(key)) is not None:
            return self._renamed(record)
        return self.changes.calls[key][0] if key in self.changes.calls else self.stored.get(key)

    def get(self, key: CallKey) -> CallRecord:
        """Return a call as `find` does, or raise NotFound."""
        if (record := self.find(key)) is None:
            raise NotFound(f"there is no call {shown(key[1])}", "id")
        return record

    def owed_answer(self, key: RequestKey, answer: type[A]) -> A:
        """Return an earlier request's answer. Put it in `rewritten_answers` to store a change."""
        if key not in self.answers:
            self.answers |= self.transaction.find_answers(self.network, {key})
        return msgpack.decode(self.answers[key].answer, type=answer)

    def emit(self, event: Event, room: Room | None = None) -> None:
        """Apply an event to the state, and add it to those that the command will log."""
        self.state.apply(event, room)
        self.events.append(event)
        self.count(_EVENT_TOTALS[event.kind])

    def put(self, kind: Kind, record: CallRecord) -> CallRecord:
        """Store a call's latest record by an event of some `kind`, and return it as stored."""
        revision, previous = self.state.head.revision + 1, 0
        if old := self.state.live.get(record.key):
            previous = old.revision if old.revision < revision else old.previous
        record = replace(self._renamed(record), revision=revision, previous=previous)
        self.emit(Event(kind, record))
        return record

    def change(self, record: CallRecord, kind: Kind, **fields: Any) -> CallRecord:
        """Take a call through a transition of the life cycle."""
        return self.put(kind, replace(record, state=record.after(kind), **fields))

    def placed(self, record: CallRecord, plan: Reservation) -> CallRecord:
        """Return a call's record with a new plan, in the state that follows. Nothing is stored."""
        return record.placed(plan, self.now, recovery=self.state.settings.recovery)

    def step(self, record: CallRecord, new: CallRecord) -> CallRecord:
        """Store the `new` record that `placed` returned, by the event that leads to its state."""
        kind = record.kind_of_step(new, self.now)
        assert record.after(kind) is new.state
        if kind is Kind.DISPLACED and record.claim:
            self.count("displaced_again")
        return self.put(kind, new)

    def modified(self, record: CallRecord, new: CallRecord) -> CallRecord:
        """Store a call that its owner has changed. If its state changes too, log a second event."""
        stored = self.put(Kind.MODIFIED, replace(new, state=record.state, claim=record.claim))
        return stored if new.state is record.state else self.step(stored, new)

    def end(self, record: CallRecord, kind: Kind) -> CallRecord:
        """Take a call to a final state, and free its capacity. It no longer waits for recovery."""
        rejection = record.rejection if kind is Kind.LAPSED else None
        ended = self.change(
            record,
            kind,
            rejection=rejection,
            claim=None,
            next_leg=0,
            previous_plans=(),
            unprotected=False,
        )
        self.release(record)
        return ended

    def release(self, record: CallRecord) -> None:
        """Note for recovery that the capacity held by a call's earlier `record` may be free.

        Only room that is of use to a waiting call counts. That cannot be told while a repair or a
        recovery is under way, since those change what is free.
        """
        state, booked, now = self.state, record.reservation, self.now
        if not (state.waiting_calls.waiting and booked and booked.end > now):
            return
        if state.head.repairs or state.head.freed:
            elements = elements_of(state.topology.resources, record.call, booked)
            self.note_freed(max(booked.start, now), booked.end, frozenset(elements))
        elif found := list(useful_room(state.room, state.waiting_calls, record.call, booked, now)):
            start, end = min(span[0] for _, span in found), max(span[1] for _, span in found)
            self.note_freed(start, end, frozenset(element for element, _ in found))

    def note_freed(self, start: int, end: int, elements: frozenset[Element] | None) -> None:
        """Note freed capacity if a waiting call could use it, so that recovery offers it first.

        With no `elements`, it may be anywhere in the network.
        """
        state, revision = self.state, self.state.head.revision + 1
        if state.settings.recovery and start < end and state.waiting_calls.could_use(start, end):
            if elements and len(elements) > MOST_ELEMENTS:
                elements = None
            state.head.freed += (Freed(revision, start, end, elements),)
            if len(state.head.freed) > MOST_FREED:
                state.head.freed = (Freed(revision, 0, FOREVER, None),)

    def count(self, total: str, amount: float = 1) -> None:
        """Add to one of the network's totals, which the metrics report."""
        totals = self.state.head.totals
        totals[total] = totals.get(total, 0.0) + amount
