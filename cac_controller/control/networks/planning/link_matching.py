"""Matches newly registered links to a network's existing ones, so that each keeps its state."""

import re
from collections import defaultdict
from collections.abc import Sequence

from msgspec.structs import replace

from cac_controller.model.errors import FailedPrecondition, shown
from cac_controller.model.network import Link, Network, stem_of, with_ids
from cac_controller.model.renaming import Renaming

Ports = frozenset[tuple[str, str]]


def _ports(link: Link) -> Ports | None:
    """Return a link's two (node, port) pairs, or None if it names no port."""
    ports = frozenset({(link.a, link.port_a), (link.b, link.port_b)})
    return ports if link.port_a or link.port_b else None


def _ends(link: Link) -> frozenset[str]:
    return frozenset((link.a, link.b))


def _traits(link: Link) -> tuple[int, bool, int]:
    """Return what tells parallel links apart when neither ports nor ids do."""
    return link.capacity, link.shared, link.latency_us


def _is_generated_id(id: str, link: Link) -> bool:
    return re.fullmatch(re.escape(stem_of(link)) + r"(#\d+)?", id) is not None


def with_registered_links(
    old: Network, links: Sequence[Link], revision: int, *, merge: bool
) -> Network:
    """Return a network whose links are replaced by `links`, or with `merge` updated by them.

    A link is recognised by its ports, or else by its id, or else by its ends. It keeps its
    maintenance windows and its failure, and calls follow it to a new id.
    """
    was = _matching_links(old, links, merge=merge)
    named = [
        replace(link, id=link.id or _kept_id(link, was.get(n))) for n, link in enumerate(links)
    ]
    recognised = {link.id for link in was.values()}
    others = {link.id for link in old.links if merge and link.id not in recognised}
    new = [
        _with_inherited_state(link, was.get(n), revision)
        for n, link in enumerate(with_ids(named, recognised | others))
    ]
    ids = {link.id: new[n].id for n, link in was.items()}
    renamed = {before: after for before, after in ids.items() if before != after}
    for n, link in enumerate(new):
        if link.id in renamed or link.id in others:
            cause = f"{shown(link.id)} is the id of another link; give that one a new id first"
            raise FailedPrecondition(cause, f"links[{n}].id")
    if merge:
        changed = {link.id: new[n] for n, link in was.items()}
        added = [link for n, link in enumerate(new) if n not in was]
        new = [changed.get(link.id, link) for link in old.links] + added
        ids |= {id: id for id in others}
    windows = (
        replace(each, link=ids[each.link]) if each.link else each
        for each in old.maintenance
        if not each.link or each.link in ids
    )
    renaming = Renaming(links=renamed) if renamed else None
    return replace(old, links=tuple(new), maintenance=tuple(windows), renamed=renaming)


def _kept_id(link: Link, before: Link | None) -> str:
    """Return the id that a link without one keeps, if it keeps any."""
    if before and (_is_generated_id(before.id, link) or _ports(link)):
        return before.id
    return ""


def _with_inherited_state(link: Link, before: Link | None, revision: int) -> Link:
    """Return a link with the failure, and any unstated ports, of the link that it replaces.

    A registration can take a link down, but only SetLinkState brings one back up.
    """
    if before and not _ports(link) and _ends(link) == _ends(before):
        ports = dict(_ports(before) or ())
        link = replace(link, port_a=ports.get(link.a, ""), port_b=ports.get(link.b, ""))
    if before and before.down:
        return link.in_state_of(before)
    up = link.in_state_of(None)
    return replace(up, down=True, down_revision=revision) if link.down else up


def _matching_links(old: Network, links: Sequence[Link], *, merge: bool) -> dict[int, Link]:
    """Return the old link that each new link matches, by the new link's position."""
    left, was = {link.id: link for link in old.links}, dict[int, Link]()
    by_ports = defaultdict(list)
    for link in old.links:
        by_ports[_ports(link)].append(link.id)
    for n, link in enumerate(links):
        ids = [id for id in by_ports[_ports(link)] if id in left] if _ports(link) else []
        if ids:
            was[n] = left.pop(link.id if link.id in ids else ids[0])
    for n, link in enumerate(links):
        if n not in was and link.id in left:
            was[n] = left.pop(link.id)
    olds, news = defaultdict(list), defaultdict(list)
    for link in left.values():
        olds[_ends(link)].append(link)
    for n, link in enumerate(links):
        if n not in was and _ends(link) in olds and not (merge and link.id):
            news[_ends(link)].append(n)
    with_outages = {each.link for each in old.maintenance} | {k.id for k in old.links if k.down}
    for ends, places in news.items():
        was |= _match_by_ends(olds[ends], {n: links[n] for n in places}, with_outages)
    return was


def _match_by_ends(
    olds: list[Link], news: dict[int, Link], with_outages: set[str]
) -> dict[int, Link]:
    """Pair the links between two nodes that neither ports nor ids have paired."""
    if all(map(_ports, news.values())):  # a link on other ports is another link
        olds = [link for link in olds if not _ports(link)]
    if sorted(map(_traits, olds)) == sorted(map(_traits, news.values())):
        places = sorted(news, key=lambda n: _traits(news[n]))
        return dict(zip(places, sorted(olds, key=_traits), strict=True))
    at_stake = [link for link in olds if link.id in with_outages]
    if at_stake and len(olds) + len(news) > 2:
        a, b = sorted(_ends(at_stake[0]))
        cause = (
            f"the links between {shown(a)} and {shown(b)} cannot be told apart, and "
            f"{shown(at_stake[0].id)} is down or has maintenance; give each its present id"
        )
        raise FailedPrecondition(cause, f"links[{next(iter(news))}].id")
    return dict(zip(news, olds, strict=False))
