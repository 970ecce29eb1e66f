"""Encodes and decodes calls' records, and the events and answers that hold them.

Most records are stored as they are, as an array. One with occurrences or many legs is stored as a
map, the `PackedRecord`, since each of its events would otherwise repeat those lists.

A record's *size* is its stored length plus the bytes that its packed lists take in a gRPC message.
Revisions and pages are cut by size, which bounds both the message and the work of unpacking.
"""

from dataclasses import dataclass
from typing import TypeVar

from msgspec import Raw, msgpack
from msgspec.structs import replace

from cac_controller.ledger.packing import PackedLegs, PackedOccurrences
from cac_controller.ledger.values import Answer, CallAnswer, encode
from cac_controller.model.calls import Value
from cac_controller.model.intervals import Interval
from cac_controller.model.legs import Leg
from cac_controller.model.lifecycle import CallKey, CallRecord, Kind
from cac_controller.model.records import Batch, Event, Settings
from cac_controller.model.reservation import Reservation

A = TypeVar("A")

FEW_LEGS = 8
"""A reservation with up to this many legs keeps them as they are. Packing would gain little."""


class PackedPlan(Value, frozen=True):
    """The lists that were taken out of a reservation."""

    occurrences: PackedOccurrences | None
    legs: PackedLegs | None

    @property
    def size(self) -> int:
        series, legs = self.occurrences, self.legs
        return (series.size if series else 0) + (legs.size if legs else 0)

    def put_into(self, plan: Reservation) -> Reservation:
        occurrences = self.occurrences.unpacked() if self.occurrences else ()
        legs = self.legs.unpacked() if self.legs else plan.split
        return replace(plan, occurrences=occurrences, split=legs)


@dataclass(slots=True)
class PackedRecord:
    """A record that is `bare` of its long lists, and those lists for each part that has them.

    It is a dataclass, since msgspec tells two Structs apart only by a tag in both.
    """

    bare: CallRecord
    alternatives: tuple[PackedOccurrences, ...]
    reservation: PackedPlan | None
    previous: tuple[PackedPlan, ...]

    @property
    def size(self) -> int:
        """The size of its lists.

        Only a reservation's occurrences are sent, and they share memory with its alternative's. So
        the two count once.
        """
        asked = sum(each.size for each in self.alternatives)
        size = sum(each.size for each in self.previous)
        if not (plan := self.reservation):
            return size + asked
        return size + plan.size + max(0, asked - (plan.occurrences.size if plan.occurrences else 0))

    def unpacked(self) -> CallRecord:
        call, booked = self.bare.call, self.bare.reservation
        if self.alternatives:
            asked = zip(call.alternatives, self.alternatives, strict=True)
            whole = [replace(one, occurrences=packed.unpacked()) for one, packed in asked]
            call = replace(call, alternatives=tuple(whole))
        if booked and self.reservation:
            booked = self.reservation.put_into(booked)
        plans = zip(self.bare.previous_plans, self.previous, strict=True)
        previous = tuple([replace(each, plan=packed.put_into(each.plan)) for each, packed in plans])
        return replace(self.bare, call=call, reservation=booked, previous_plans=previous)


StoredRecord = CallRecord | PackedRecord


class _Packer:
    """Packs a call's records, one after another, without packing any list a second time.

    It keeps the last record's lists. A new list is mostly one of those, or the end of one.
    """

    def __init__(self) -> None:
        self._occurrences: list[tuple[tuple[Interval, ...], PackedOccurrences]] = []
        self._legs: list[tuple[tuple[Leg, ...], PackedLegs]] = []

    def pack(self, record: CallRecord) -> PackedRecord:
        stale_occurrences, stale_legs = len(self._occurrences), len(self._legs)
        call, booked, previous = record.call, record.reservation, record.previous_plans
        asked = call.alternatives if call.recurrence else ()
        alternatives = tuple([self._pack_occurrences(one.occurrences) for one in asked])
        reservation = self._pack_plan(booked) if booked else None
        plans = tuple([self._pack_plan(each.plan) for each in previous])
        del self._occurrences[:stale_occurrences], self._legs[:stale_legs]
        if asked:
            call = replace(call, alternatives=tuple([replace(a, occurrences=()) for a in asked]))
        bare = replace(
            record,
            call=call,
            reservation=booked and _bare(booked),
            previous_plans=tuple([replace(each, plan=_bare(each.plan)) for each in previous]),
        )
        return PackedRecord(bare, alternatives, reservation, plans)

    def _pack_plan(self, plan: Reservation) -> PackedPlan:
        return PackedPlan(
            self._pack_occurrences(plan.occurrences) if plan.occurrences else None,
            self._pack_legs(plan.split) if len(plan.split) > FEW_LEGS else None,
        )

    def _pack_occurrences(self, spans: tuple[Interval, ...]) -> PackedOccurrences:
        ends = (
            packed.last(len(spans))
            for known, packed in self._occurrences
            if known is spans or (known[-1:] == spans[-1:] and known[-len(spans) :] == spans)
        )
        found = next(ends, None) or PackedOccurrences.of(spans)
        self._occurrences.append((spans, found))
        return found

    def _pack_legs(self, legs: tuple[Leg, ...]) -> PackedLegs:
        ends = (
            packed.last(len(legs), legs[0].start)
            for known, packed in self._legs
            if known is legs or _ends_with(known, legs)
        )
        found = next(ends, None) or PackedLegs.of(legs)
        self._legs.append((legs, found))
        return found


def _ends_with(known: tuple[Leg, ...], legs: tuple[Leg, ...]) -> bool:
    """Whether some legs are the last of the `known` ones, apart from the start of the first."""
    if (skipped := len(known) - len(legs)) < 0:
        return False
    is_first = replace(known[skipped], start=legs[0].start) == legs[0]
    return is_first and known[skipped + 1 :] == legs[1:]


def _bare(plan: Reservation) -> Reservation:
    return replace(plan, occurrences=(), split=() if len(plan.split) > FEW_LEGS else plan.split)


def _needs_packing(record: CallRecord) -> bool:
    if record.call.recurrence or (record.reservation and len(record.reservation.split) > FEW_LEGS):
        return True
    previous = record.previous_plans
    return bool(previous) and any(len(each.plan.split) > FEW_LEGS for each in previous)


class RecordEncoder:
    """Encodes the records of one network's calls. It keeps what it has packed for each live one."""

    def __init__(self) -> None:
        self._packers: dict[CallKey, _Packer] = {}

    def encode(self, record: CallRecord) -> tuple[bytes, int]:
        """Return a record's stored value and its size."""
        if not _needs_packing(record):
            if self._packers:
                self.forget(record.key)
            stored = encode(record)
            return stored, len(stored)
        packer = self._packers.pop(record.key, None) or _Packer()
        packed = packer.pack(record)
        if record.is_live:
            self._packers[record.key] = packer
        stored = encode(packed)
        return stored, len(stored) + packed.size

    def encode_answer(self, answer: Answer) -> bytes:
        if isinstance(answer, CallAnswer) and _needs_packing(answer.record):
            answer = replace(answer, record=Raw(self.encode(answer.record)[0]))
        return encode(answer)

    def forget(self, key: CallKey) -> None:
        """Drop what is kept for a call."""
        self._packers.pop(key, None)

    def clear(self) -> None:
        """Forget the calls one by one, so that other threads can have the GIL meanwhile."""
        while self._packers:
            self._packers.popitem()


def size_of(record: CallRecord) -> int:
    """Return the size of a record that is in memory, without the plans that are never sent."""
    return RecordEncoder().encode(replace(record, previous_plans=()))[1]


class StoredEvent(Value, frozen=True):
    """An event whose record may still be packed."""

    kind: Kind
    record: StoredRecord | None = None
    batch: Batch | None = None
    settings: Settings | None = None

    @property
    def bare(self) -> CallRecord | None:
        """Its record, which may lack occurrences and legs."""
        return self.record.bare if isinstance(self.record, PackedRecord) else self.record

    @property
    def packed_size(self) -> int:
        """What its size has beyond its stored length."""
        return self.record.size if isinstance(self.record, PackedRecord) else 0

    def unpacked(self) -> Event:
        record = self.record.unpacked() if isinstance(self.record, PackedRecord) else self.record
        return Event(self.kind, record, self.batch, self.settings)


decode_events = msgpack.Decoder(list[StoredEvent]).decode
_decode_record = msgpack.Decoder(StoredRecord).decode
_decode_records = msgpack.Decoder(list[StoredRecord]).decode
_decode_fields = msgpack.Decoder(dict[str, Raw]).decode


def decode_record(stored: bytes) -> tuple[CallRecord, int]:
    """Return a record and its size."""
    record = _decode_record(stored)
    if isinstance(record, PackedRecord):
        return record.unpacked(), len(stored) + record.size
    return record, len(stored)


def decode_records(stored: list[bytes]) -> list[CallRecord]:
    """Decode many records at once, as the MessagePack array that they make after a header."""
    records = _decode_records(b"".join([b"\xdd", len(stored).to_bytes(4), *stored]))
    return [each.unpacked() if type(each) is PackedRecord else each for each in records]  # type: ignore[misc]


def decode_answer(stored: bytes, kind: type[A]) -> A:
    """Decode an answer of some kind. One that holds a call may hold it packed."""
    if not issubclass(kind, CallAnswer):
        return msgpack.decode(stored, type=kind)
    fields = _decode_fields(stored)
    record, _ = decode_record(bytes(fields["record"]))
    return msgpack.decode(encode({**fields, "record": record}), type=kind)
