"""Occurrences and legs come back as they were, take little room, and count as they are sent."""

import random
from itertools import accumulate, pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import DecodeError
from msgspec.structs import replace

from cac_controller import State
from cac_controller.ledger import packing, values
from cac_controller.ledger.call_codec import RecordEncoder, decode_record, decode_records
from cac_controller.model.calls import Recurrence
from cac_controller.model.legs import Leg
from cac_controller.model.lifecycle import CallRecord, PreviousPlan
from cac_controller.model.limits import LAST_SECOND
from cac_controller.model.reservation import Reservation
from cac_controller.model.series import with_occurrences
from cac_controller.v1 import call_pb2
from cac_controller.wire.calls import write_record
from tests.support.builders import T0, call

LONG = tuple(letter * 200 for letter in "acdb")
ROUTES = [
    Leg(0, 0),
    Leg(0, 0, ("a", "b"), ("a-b",), bandwidth=1),
    Leg(0, 0, LONG, LONG[1:], ("a", "b"), ("a-b",), 2**63 - 1, 5),
]


def record_of(occurrences=(), legs=(), asked=None):
    plain = call("x", 1)
    if occurrences:
        one = replace(plain.alternatives[0], occurrences=asked or occurrences)
        plain = replace(plain, alternatives=(one,), recurrence=Recurrence("FREQ=DAILY"))
    plan = Reservation(
        0, ("a", "b"), ("a-b",), 1, T0, T0 + 10, 1.0, 0, legs, occurrences=occurrences
    )
    return CallRecord(plain, State.RESERVED, reservation=plan)


def legs_between(times, routes):
    return tuple(r.during(*span) for span, r in zip(pairwise(times), routes, strict=False))


def nightly_legs(nights):
    times = accumulate([3600, 82_800] * nights, initial=T0)
    return legs_between(times, ROUTES[1:] * nights)


times = st.lists(st.integers(0, LAST_SECOND), min_size=2, max_size=40, unique=True).map(sorted)
series = times.map(lambda each: tuple(zip(each[::2], each[1::2], strict=False)))
splits = st.builds(legs_between, times, st.lists(st.sampled_from(ROUTES), min_size=40, max_size=40))


@st.composite
def lives(draw):
    """Draw a call's records. Each loses some items of the last one's lists, or has new lists."""
    asked, legs = draw(st.just(()) | series), draw(splits)
    records, occurrences = [], asked
    for _ in range(draw(st.integers(1, 6))):
        if len(occurrences) > 1:
            gone = draw(st.just(0) | st.integers(0, len(occurrences)))
            occurrences = occurrences[:gone] + occurrences[gone + 1 :]
        first, *rest = draw(st.just(legs) | splits)[draw(st.integers(0, 1)) :] or legs
        first = draw(st.sampled_from([first, *ROUTES])).during(first.start, first.end)
        legs = (replace(first, start=draw(st.integers(first.start, first.end - 1))), *rest)
        previous = tuple(PreviousPlan(each.reservation, 1, 2) for each in records[-2:])
        previous = draw(st.sampled_from([(), previous]))
        records.append(replace(record_of(occurrences, legs, asked), previous_plans=previous))
    return records


@given(lives())
def test_every_record_of_a_call_is_decoded_as_it_was(records):
    encoder = RecordEncoder()
    encoded = [encoder.encode(record) for record in records]
    assert decode_records([stored for stored, _ in encoded]) == records
    for record, (stored, size) in zip(records, encoded, strict=True):
        assert decode_record(stored) == (record, size)


@pytest.mark.parametrize(
    "record",
    [
        record_of(
            tuple((LAST_SECOND - 9 * n, LAST_SECOND - 9 * n + 5) for n in range(1000, 0, -1))
        ),
        record_of(legs=nightly_legs(500)),
        record_of(legs=legs_between(range(T0, T0 + 1000), ROUTES[2:] * 1000)),
    ],
    ids=["occurrences", "legs", "long names"],
)
def test_a_size_is_at_least_that_of_the_message(record):
    write_record(record, message := call_pb2.Call())
    assert message.ByteSize() <= RecordEncoder().encode(record)[1] < 2.5 * message.ByteSize()


def test_a_plain_call_is_stored_as_it_is_and_so_may_an_old_series_be():
    plain, old = record_of(), record_of(((1, 2), (3, 4)), nightly_legs(20))
    assert RecordEncoder().encode(plain)[0] == values.encode(plain)
    assert decode_records([values.encode(plain), values.encode(old)]) == [plain, old]


@pytest.mark.parametrize(
    "recurrence",
    [
        Recurrence("FREQ=DAILY;COUNT=1000", "Europe/Zurich"),
        Recurrence("FREQ=WEEKLY;BYDAY=SU,TH,FR;COUNT=1000", "America/New_York"),
        Recurrence("FREQ=MONTHLY;BYDAY=1MO;COUNT=1000", "Australia/Lord_Howe"),
        Recurrence("FREQ=DAILY;COUNT=1000", "", tuple(random.Random(1).sample(range(2, 999), 50))),
    ],
    ids=["daylight saving", "weekdays", "monthly", "cancelled"],
)
def test_a_series_takes_under_a_tenth_of_the_room(recurrence):
    expanded = with_occurrences(call("x", 1), recurrence)
    record = replace(record_of(expanded.alternatives[0].occurrences), call=expanded)
    assert len(RecordEncoder().encode(record)[0]) < len(values.encode(record)) / 10


def test_twenty_thousand_legs_take_a_few_kilobytes():
    assert len(RecordEncoder().encode(record_of(legs=nightly_legs(10_000)))[0]) < 3000


def test_lists_that_lose_their_first_items_are_packed_once(monkeypatch):
    packed, pack = [], packing._pack_intervals
    monkeypatch.setattr(packing, "_pack_intervals", lambda some: packed.append(1) or pack(some))
    asked, legs = tuple((n, n + 1) for n in range(0, 100, 2)), nightly_legs(30)
    encoder = RecordEncoder()
    for gone in range(20):
        first = replace(legs[gone], start=legs[gone].start + 5)
        encoder.encode(record_of(asked[gone:], (first, *legs[gone + 1 :]), asked))
    assert len(packed) == 2


def test_damaged_times_are_a_decoding_error():
    record = record_of(((1, 2), (3, 4)))
    times = packing.PackedOccurrences.of(record.reservation.occurrences).times
    with pytest.raises(DecodeError, match="damaged"):
        decode_record(RecordEncoder().encode(record)[0].replace(times, bytes(len(times))))
