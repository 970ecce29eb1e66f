"""Carries a call's stored flexible requests through a change of its alternatives."""

from msgspec.structs import replace

from cac_controller.model.calls import Alternative, Call, Ends, Flexible, StoredRequest
from cac_controller.model.kept_ports import PORT_FIELDS

_SHARED = ("source", "destination", "profit", "reverse_bandwidth", *PORT_FIELDS)
"""The fields that a request hands to all its alternatives."""

_FIXED_SHAPE = ("bandwidth", "duration")
"""Those that it hands to them too, unless it is for a volume."""


def with_requests_of(old: Call, new: Call) -> Call:
    """Return a new call with those of the old one's requests that its alternatives still stand for.

    A client need not know of them, so a request stays as long as most of its alternatives do. One
    that has become open-ended stands for no request.
    """
    requested, taken = [], set[int]()
    for request, stored in zip(old.requests, old.requested, strict=True):
        members = [index for index in _survivors(old, stored, new) if index not in taken]
        members = [index for index in members if not new.alternatives[index].open_ended]
        members = members[: len(stored.alternatives)]
        if 2 * len(members) > len(stored.alternatives):
            taken.update(members)
            request = _following(request, [new.alternatives[index] for index in members])
            requested.append(StoredRequest(request, tuple(members)))
    return replace(new, requested=tuple(requested))


def fixed_alternatives(call: Call) -> tuple[Alternative, ...]:
    """Return the alternatives of a call that no flexible request stands behind."""
    expanded = {index for stored in call.requested for index in stored.alternatives}
    return tuple(one for index, one in enumerate(call.alternatives) if index not in expanded)


def _survivors(old: Call, stored: StoredRequest, new: Call) -> list[int]:
    """Return the indices of the new alternatives that go on from those of a stored request.

    They are in the same places if most starts there are unchanged, or all have only moved within
    the request's window. Otherwise they are known by their starts and ends.
    """
    if len(old.alternatives) == len(new.alternatives):
        pairs = [(old.alternatives[n], new.alternatives[n]) for n in stored.alternatives]
        unmoved = sum(was.start == one.start for was, one in pairs)
        if 2 * unmoved > len(pairs) or all(_is_in_window(stored.flexible, *pair) for pair in pairs):
            return list(stored.alternatives)
    marks = {_mark(old.alternatives[index]) for index in stored.alternatives}
    fixed = {replace(one, occurrences=()) for one in fixed_alternatives(old)}
    return [n for n, one in enumerate(new.alternatives) if _mark(one) in marks and one not in fixed]


def _is_in_window(request: Flexible, was: Alternative, one: Alternative) -> bool:
    """Whether an alternative has the old one's size, and starts in the request's window."""
    is_same_size = (was.bandwidth, was.duration) == (one.bandwidth, one.duration)
    last = request.latest_start or request.deadline - 1
    return is_same_size and request.earliest_start <= one.start <= last


def _mark(one: Alternative) -> tuple[Ends, int]:
    return one.ends, one.start


def _following(request: Flexible, members: list[Alternative]) -> Flexible:
    """Return a request with each of its fields on which all its alternatives now agree."""
    names = _SHARED if request.volume else _SHARED + _FIXED_SHAPE
    values = {name: {getattr(one, name) for one in members} for name in names}
    return replace(request, **{name: each.pop() for name, each in values.items() if len(each) == 1})
