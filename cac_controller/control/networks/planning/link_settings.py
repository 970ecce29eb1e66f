"""Works out a link's fields from what registrations state and what an operator sets."""

from collections.abc import Collection

from msgspec.structs import replace

from cac_controller.control.networks.planning.link_matching import ends_of, ports_of
from cac_controller.control.networks.planning.operator_settings import kept_settings, with_marks
from cac_controller.model.network import Link

_KEPT_IF_ABSENT = ("metric", "drained", "labels")
"""The fields that only a mask or a reset clears, whoever set them."""

SETTINGS = ("shared", "latency_us", "risk_groups", *_KEPT_IF_ABSENT)
"""The fields that a registration may be silent about, by leaving them empty or zero."""

LINK_MASK = {
    "a": "a",
    "b": "b",
    "capacity_bps": "capacity",
    "shared": "shared",
    "latency": "latency_us",
    "port_a": "port_a",
    "port_b": "port_b",
    "risk_groups": "risk_groups",
    "metric": "metric",
    "drained": "drained",
    "labels": "labels",
}
"""The attribute for each path that an update mask may have."""


def has_settings(link: Link) -> bool:
    """Whether a link has anything that is to outlast a registration which is silent about it."""
    return bool(link.set_by_operator) or any(getattr(link, name) for name in _KEPT_IF_ABSENT)


def as_registered(link: Link, before: Link | None, *, reset: bool = False) -> Link:
    """Return a registered link, with those of an operator's settings that it does not state."""
    if before is None:
        return link
    kept = kept_settings(link, before, reset=reset)
    link = _with_ports_of(link if reset else _with_absent_kept(link, before), before)
    return replace(link, set_by_operator=tuple(kept), **kept) if kept else link


def as_set(link: Link, before: Link | None) -> Link:
    """Return a link that an operator gave whole. The fields that differ become settings."""
    if before is None:
        return _with_settings(link, SETTINGS)
    link = _with_absent_kept(link, before)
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
    return with_marks(link, SETTINGS, names)


def _with_absent_kept(link: Link, before: Link) -> Link:
    """Give a link the fields that it had and leaves empty, where a released client cannot see."""
    kept = {
        name: value
        for name in _KEPT_IF_ABSENT
        if (value := getattr(before, name)) and not getattr(link, name)
    }
    return replace(link, **kept) if kept else link


def _with_ports_of(link: Link, before: Link) -> Link:
    """Give a link that names no ports those that it had, if its ends are the same."""
    if ports_of(link) or not (had := ports_of(before)) or ends_of(link) != ends_of(before):
        return link
    return replace(link, port_a=dict(had)[link.a], port_b=dict(had)[link.b])
