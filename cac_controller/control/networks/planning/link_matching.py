"""Matches newly registered links to a network's existing ones, so that each keeps its state."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from cac_controller.model.errors import FailedPrecondition, shown
from cac_controller.model.network import Link, Network, stem_of

Ports = frozenset[tuple[str, str]]


def ports_of(link: Link) -> Ports | None:
    """Return a link's two (node, port) pairs, or None if it names no port."""
    ports = frozenset({(link.a, link.port_a), (link.b, link.port_b)})
    return ports if link.port_a or link.port_b else None


def ends_of(link: Link) -> frozenset[str]:
    return frozenset((link.a, link.b))


def _traits(link: Link) -> tuple[int, bool, int]:
    """Return what tells parallel links apart when neither ports nor ids do."""
    return link.capacity, link.shared, link.latency_us


def _registered_traits(link: Link) -> tuple[int, bool, int]:
    """Return a link's traits as a file gives them that is silent about what an operator set."""
    own = link.set_by_operator
    return (
        link.capacity,
        link.shared and "shared" not in own,
        0 if "latency_us" in own else link.latency_us,
    )


def kept_id(link: Link, before: Link | None) -> str:
    """Return the id that a link without one keeps, if it keeps any."""
    if before and (
        ports_of(link) or re.fullmatch(re.escape(stem_of(link)) + r"(#\d+)?", before.id)
    ):
        return before.id
    return ""


def matching_links(old: Network, links: Sequence[Link], *, merge: bool) -> dict[int, Link]:
    """Return the old link, present or dormant, that each new link matches, by its position.

    A link is recognised by its ports, or else by its id, or else by its ends. With `merge`, the new
    links are only some of the network's, and one with an unknown id is a further link.
    """
    left, was = {link.id: link for link in old.links + old.dormant.links}, dict[int, Link]()
    by_ports = defaultdict(list)
    for link in left.values():
        by_ports[ports_of(link)].append(link.id)
    dormant = {link.id for link in old.dormant.links}
    for n, link in enumerate(links):
        ids = [id for id in by_ports[ports_of(link)] if id in left] if ports_of(link) else []
        if merge and link.id in left and link.id not in dormant:  # plugged in where another was
            ids = [id for id in ids if id not in dormant]
        if ids:
            was[n] = left.pop(link.id if link.id in ids else ids[0])
    for n, link in enumerate(links):
        if n not in was and link.id in left:
            was[n] = left.pop(link.id)
    olds, news = defaultdict(list), defaultdict[frozenset[str], dict[int, Link]](dict)
    for link in left.values():
        olds[ends_of(link)].append(link)
    for n, link in enumerate(links):
        if n not in was and ends_of(link) in olds and not (merge and link.id):
            news[ends_of(link)][n] = link
    with_outages = {each.link for each in old.maintenance} | {each.link for each in old.failures}
    with_outages.update(*(each.exempt_links for each in old.failures))
    for ends, parallel in news.items():
        candidates = olds[ends]
        if all(map(ports_of, parallel.values())):  # a link on other ports is another link
            candidates = [link for link in candidates if not ports_of(link)]
        present = [link for link in candidates if link.id not in dormant]
        is_enough = len(present) >= len(parallel)
        was |= _match_by_ends(present if is_enough else candidates, parallel, with_outages)
    return was


def _match_by_ends(
    olds: list[Link], news: dict[int, Link], with_outages: set[str]
) -> dict[int, Link]:
    """Pair the links between two nodes that neither ports nor ids have paired."""
    for traits in (_traits, _registered_traits):
        before, after = Counter(map(traits, olds)), Counter(map(_traits, news.values()))
        # Links may have come or gone, but not both, and none that is like one which stays.
        if before.items() <= after.items() or after.items() <= before.items():
            places = sorted(
                (n for n in news if _traits(news[n]) in before), key=lambda n: _traits(news[n])
            )
            staying = sorted((link for link in olds if traits(link) in after), key=traits)
            return dict(zip(places, staying, strict=True))
    at_stake = [link for link in olds if link.id in with_outages]
    if at_stake and len(olds) + len(news) > 2:
        a, b = sorted(ends_of(at_stake[0]))
        cause = (
            f"the links between {shown(a)} and {shown(b)} cannot be told apart, and "
            f"{shown(at_stake[0].id)} is down or has maintenance; give each its present id"
        )
        raise FailedPrecondition(cause, f"links[{next(iter(news))}].id")
    return dict(zip(news, olds, strict=False))
