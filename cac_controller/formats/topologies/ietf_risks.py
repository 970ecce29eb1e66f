"""Finds the risks that links of an RFC 8345 topology share, in their own layer and below it."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from cac_controller.formats.topologies.routing import risk_groups_of
from cac_controller.formats.topologies.yang import anywhere, at, entries
from cac_controller.model import limits
from cac_controller.model.network import PortKey

LinkRef = tuple[str, str]
"""The ids of a network and of one of its links."""


class Risks:
    """The risk groups of the links in some networks, which are given by their ids."""

    def __init__(self, layers: Mapping[str, Sequence[Any]]) -> None:
        every = [(id, link) for id, links in layers.items() for link in links]
        self._links = {(id, str(at(link, "link-id"))): link for id, link in every}
        self._riders = Counter(below for _, link in every for below in set(_supports(link)))

    def groups_of(self, link: Any, points: Mapping[PortKey, Any]) -> tuple[str, ...]:
        """Return the groups of a link, of the links that carry it, and of the cards at its ends.

        A supporting link that carries several links is a risk group itself.
        """
        groups, waiting, seen = list(_stated(link)), list(_supports(link)), set[LinkRef]()
        while waiting:
            if (below := waiting.pop()) not in seen:
                seen.add(below)
                groups += _stated(self._links.get(below))
                waiting += _supports(self._links.get(below))
                if self._riders[below] > 1:
                    groups.append("/".join(below)[-limits.NAME_LENGTH :])
        for (node, _), point in points.items():
            cards = risk_groups_of(entries(point, "eqpt-srg-id"))
            groups += (f"{node}/{card}"[-limits.NAME_LENGTH :] for card in cards)
        return tuple(dict.fromkeys(groups))


def _stated(link: Any) -> Iterator[str]:
    """Yield the risk groups that RFC 8795 or OpenROADM give a link or any of its spans."""
    for listed in anywhere(link, "te-srlgs"):
        yield from risk_groups_of(entries(listed, "value") if isinstance(listed, dict) else listed)
    yield from risk_groups_of(list(anywhere(link, "SRLG-Id")))


def _supports(link: Any) -> Iterator[LinkRef]:
    for below in entries(link, "supporting-link"):
        yield str(at(below, "network-ref")), str(at(below, "link-ref"))
