"""Works out a link's fields from what registrations state and what an operator sets."""

from collections.abc import Collection, Sequence

from msgspec.structs import replace

from cac_controller.control.networks.planning.link_matching import ends_of, ports_of
from cac_controller.model import limits
from cac_controller.model.checks import check_count, each
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.network import Link

SETTINGS = ("shared", "latency_us", "risk_groups")
"""The fields that a registration may be silent about, by leaving them empty or zero."""

_ATTRIBUTES = {
    "a": "a",
    "b": "b",
    "capacity_bps": "capacity",
    "shared": "shared",
    "latency": "latency_us",
    "port_a": "port_a",
    "port_b": "port_b",
    "risk_groups": "risk_groups",
}
"""The attribute for each path that an update mask may have."""


def masked_fields(paths: Sequence[str]) -> frozenset[str]:
    """Return the attributes of a link that an update mask names."""

    def attribute(path: str) -> str:
        if path not in _ATTRIBUTES:
            raise InvalidInput(f"{shown(path)} is not one of {', '.join(_ATTRIBUTES)}")
        return _ATTRIBUTES[path]

    check_count(paths, "update_mask.paths", limits.MASK_PATHS)
    return frozenset(each("update_mask.paths", paths, attribute))


def as_registered(link: Link, before: Link | None, *, reset: bool = False) -> Link:
    """Return a registered link, with those of an operator's settings that it does not state.

    A setting that it only repeats stays the operator's, so reading a network and writing it back
    changes nothing. With `reset`, only those stay.
    """
    if before is None:
        return link
    kept = {
        name: getattr(before, name)
        for name in before.set_by_operator
        if getattr(link, name) == getattr(before, name) or not (reset or getattr(link, name))
    }
    link = _with_ports_of(link, before)
    return replace(link, set_by_operator=tuple(kept), **kept) if kept else link


def as_set(link: Link, before: Link | None) -> Link:
    """Return a link that an operator gave whole. The fields that differ become settings."""
    if before is None:
        return _with_settings(link, SETTINGS)
    differing = (name for name in SETTINGS if getattr(link, name) != getattr(before, name))
    return _with_settings(_with_ports_of(link, before), {*before.set_by_operator, *differing})


def as_returned(link: Link, before: Link) -> Link:
    """Return a dormant link that an operator added again, with the settings that it had too."""
    stated = (name for name in SETTINGS if getattr(link, name))
    return _with_settings(as_registered(link, before), {*before.set_by_operator, *stated})


def as_masked(link: Link, before: Link, fields: Collection[str]) -> Link:
    """Return a link with only some `fields` set to those that an operator gave."""
    changed = replace(before.as_up(), **{name: getattr(link, name) for name in fields})
    return _with_settings(changed, {*before.set_by_operator, *fields})


def _with_settings(link: Link, names: Collection[str]) -> Link:
    """Mark some fields as an operator's. An empty one needs no mark, since silence keeps it so."""
    own = tuple(name for name in SETTINGS if name in names and getattr(link, name))
    return replace(link, set_by_operator=own)


def _with_ports_of(link: Link, before: Link) -> Link:
    """Give a link that names no ports those that it had, if its ends are the same."""
    if ports_of(link) or not (had := ports_of(before)) or ends_of(link) != ends_of(before):
        return link
    return replace(link, port_a=dict(had)[link.a], port_b=dict(had)[link.b])
