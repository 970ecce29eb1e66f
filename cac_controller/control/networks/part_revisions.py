"""Tracks when each part of a network last changed, for writes with an expected revision.

A part is a kind, such as "links", or one entry of a kind, such as "links/a-b". Under "links/" is
the last change of any entry that has no revision of its own: one that was removed, or one of many.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from cac_controller.model.errors import outdated, shown
from cac_controller.model.network import Network

MOST_ENTRIES_TRACKED = 1000
"""A change of more entries of one kind counts as a change of them all."""

_KEYS = {"links": "id", "ports": "id", "hoses": "node", "maintenance": "id", "quotas": "tenant"}


class ExpectedRevision(NamedTuple):
    """A write's condition that a `kind`, or some `entries` of it, is as it was at a `revision`.

    A revision of zero sets no condition.
    """

    revision: int = 0
    kind: str = ""
    entries: Iterable[str] | None = None
    other_kinds: tuple[str, ...] = ()
    """Further kinds that must be as they were, each as a whole."""

    def check(self, changed: Mapping[str, int]) -> None:
        """Raise an error if one of the parts has changed since the expected revision."""
        if not self.revision:
            return
        for kind in (self.kind, *self.other_kinds) if self.entries is None else self.other_kinds:
            if (last := changed.get(kind, 0)) > self.revision:
                raise outdated(f"the network's {kind}", last, self.revision)
        for entry in self.entries or ():
            last = changed.get(f"{self.kind}/{entry}") or changed.get(f"{self.kind}/", 0)
            if last > self.revision:
                raise outdated(f"{shown(entry)} in {self.kind}", last, self.revision)


class PartRevisions(NamedTuple):
    """The revisions of the parts that a change leaves alone, and the parts that it changes."""

    kept: dict[str, int]
    changed_parts: list[str]

    def at(self, revision: int) -> dict[str, int]:
        """Return every part's last revision, once the change is stored at `revision`."""
        return self.kept | dict.fromkeys(self.changed_parts, revision)


def part_revisions_after(changed: Mapping[str, int], old: Network, new: Network) -> PartRevisions:
    """Work out which parts differ between the old network and the new.

    A link's or a port's going down or up does not count, since no write with an expected revision
    replaces that state.
    """
    kept, changed_parts = dict(changed), list[str]()
    if (old.classes, old.pool_model) != (new.classes, new.pool_model):
        changed_parts.append("classes")
    for kind, naming in _KEYS.items():
        lists = _entries(old, kind), _entries(new, kind)
        if lists[0] == lists[1]:
            continue
        before, after = ({getattr(entry, naming): entry for entry in each} for each in lists)
        differing = [key for key, entry in after.items() if before.get(key) != entry]
        gone = before.keys() - after.keys()
        if len(differing) > MOST_ENTRIES_TRACKED:
            kept = {part: at for part, at in kept.items() if not part.startswith(f"{kind}/")}
            changed_parts += [kind, f"{kind}/"]
        elif differing or gone:
            changed_parts += [kind, *(f"{kind}/{key}" for key in differing)]
            if gone:
                _track_each_entry(kept, kind, after)
                changed_parts.append(f"{kind}/")
            for key in gone:
                kept.pop(f"{kind}/{key}", None)
    return PartRevisions(kept, changed_parts)


def _track_each_entry(revisions: dict[str, int], kind: str, keys: Iterable[str]) -> None:
    """Give entries a revision of their own, before the one that they share is raised."""
    shared = revisions.get(f"{kind}/") or 1
    for key in keys:
        revisions.setdefault(f"{kind}/{key}", shared)


def _entries(network: Network, kind: str) -> Sequence[object]:
    """Return a network's entries of one kind, with every link and port shown as up."""
    entries = getattr(network, kind)
    return [entry.as_up() for entry in entries] if kind in ("links", "ports") else list(entries)
