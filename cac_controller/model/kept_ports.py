"""Keeps a call's ports and tags through a change that does not mention them.

A client from before there were ports reads a call without them, and writes it back so.
"""

from collections.abc import Collection, Sequence
from operator import attrgetter
from typing import TypeVar

from msgspec.structs import replace

from cac_controller.model.calls import Alternative, Flexible
from cac_controller.model.errors import InvalidInput, shown

Request = Alternative | Flexible
R = TypeVar("R", Alternative, Flexible)

ENDS = (("source", "ingress_port", "ingress_vlan"), ("destination", "egress_port", "egress_vlan"))
"""The attributes of each end: its node, its port and its tag."""

PORT_FIELDS = tuple(name for _, *names in ENDS for name in names)

_ENDS_OF = attrgetter("source", "destination", *PORT_FIELDS)


def with_kept_ports(
    old: Sequence[Request], new: Sequence[R], named: Collection[str], field: str
) -> tuple[R, ...]:
    """Return the new alternatives or requests, each with the ports and tags that it leaves out
    taken from the old one that it replaces. Those that the update mask has `named` stay empty.

    Raises InvalidInput if it cannot be told which ports one is to keep.
    """
    if not any(map(_has_ports, old)):
        return tuple(new)
    sees_ports, kept = any(map(_has_ports, new)), []
    for index, (one, origins) in enumerate(zip(new, _origins(old, new, sees_ports), strict=True)):
        try:
            choices = {_filled(one, was, named, field, sees_ports) for was in origins} or {one}
        except InvalidInput as error:
            raise error.within(f"call.{field}[{index}]") from None
        if len(choices) > 1:
            raise InvalidInput(
                "the call's alternatives differ in their ports or tags, and it cannot be told "
                "which this one is to keep; state them, or change single fields with a mask such "
                f'as "{field}.bandwidth_bps"',
                f"call.{field}[{index}]",
            )
        kept.append(choices.pop())
    return tuple(kept)


def port_left_behind(was: Request, node: str, port: str, field: str) -> InvalidInput:
    """Return the error for an end that goes to another node, with no word about its port."""
    return InvalidInput(
        f"the call is on the port {shown(getattr(was, port))} of {shown(getattr(was, node))}; to "
        f'go to another node, give its {port}, or clear that with the mask "{field}.{port}"',
        node,
    )


def _has_ports(one: Request) -> bool:
    return bool(one.ingress_port or one.egress_port)


def _origins(old: Sequence[Request], new: Sequence[R], sees_ports: bool) -> list[list[Request]]:
    """Return, for each new entry, the old ones that it may stand for.

    One that is as it was stands for itself. Otherwise the most similar count, and of those the one
    in its position, if the list is as long as before. One that is added by a client that
    `sees_ports` stands for none.
    """
    if len(set(map(_ENDS_OF, old))) == 1 and (len(new) <= len(old) or not sees_ports):
        return [[old[0]]] * len(new)
    same = [[n for n, was in enumerate(old) if _is_unchanged(was, one)] for one in new]
    if sees_ports:
        exact = (
            [n for n in some if _ENDS_OF(old[n]) == _ENDS_OF(one)]
            for some, one in zip(same, new, strict=True)
        )
        same = [exactly or some for exactly, some in zip(exact, same, strict=True)]
    in_place = len(old) == len(new)
    same = [[n] if in_place and n in some else some for n, some in enumerate(same)]
    for some in {tuple(some) for some in same}:  # look-alikes that are all there keep their order
        if len(users := [n for n, other in enumerate(same) if tuple(other) == some]) == len(some):
            for user, own in zip(users, some, strict=True):
                same[user] = [own]
    taken = {some[0] for some in same if len(some) == 1}
    rest = [n for n in range(len(old)) if n not in taken] if sees_ports else range(len(old))

    def most_similar(index: int, one: Request) -> list[int]:
        def distance(n: int) -> tuple[int, ...]:
            was = old[n]
            return (
                (was.source != one.source) + (was.destination != one.destination),
                n in taken,
                _differences(was, one),
                isinstance(was, type(one)) and _start(was) != _start(one),
                not (in_place and n == index),
            )

        distances = {n: distance(n) for n in rest}
        least = min(distances.values(), default=None)
        return [n for n in rest if distances[n] == least]

    found = (some or most_similar(index, new[index]) for index, some in enumerate(same))
    return [[old[n] for n in some] for some in found]


def _start(one: Request) -> int:
    return one.start if isinstance(one, Alternative) else one.earliest_start


def _differences(was: Request, one: Request) -> int:
    """Count the ports and tags that a new entry states, and that an old one has otherwise."""
    return sum(getattr(one, name) not in ("", getattr(was, name)) for name in PORT_FIELDS)


def _is_unchanged(was: Request, one: Request) -> bool:
    """Whether a new entry equals an old one, but for the ports and tags that it leaves out."""
    if was.source != one.source or _start(was) != _start(one) or _differences(was, one):
        return False
    blank = dict.fromkeys(PORT_FIELDS, "")
    was = replace(was, occurrences=()) if isinstance(was, Alternative) else was
    return replace(was, **blank) == replace(one, **blank)


def _filled(one: R, was: Request, named: Collection[str], field: str, sees_ports: bool) -> R:
    """Return a new entry with the ports and tags of an old one, where it has none."""
    for node, port, vlan in ENDS:
        if not getattr(one, port) and getattr(was, port) and port not in named:
            if getattr(one, node) == getattr(was, node):
                one = replace(one, **{port: getattr(was, port)})
            elif not sees_ports:
                raise port_left_behind(was, node, port, field)
        if getattr(one, port) and not getattr(one, vlan) and vlan not in named:
            one = replace(one, **{vlan: getattr(was, vlan)})
    return one
