"""The client's `apply_network`, which sends a network's description part by part."""

import time
from functools import reduce
from typing import Any

from cac_controller.client.networks import NetworkMethods
from cac_controller.model.network import Maintenance, Network
from cac_controller.model.records import Damage

_KEYS = {
    "links": "id",
    "hoses": "node",
    "classes": "name",
    "quotas": "tenant",
    "maintenance": "id",
    "places": "node",
}
"""For each list in a `Network`, the field that identifies an entry."""


class ApplyMethods(NetworkMethods):
    """Adds `apply_network`, which is built on the methods that set one part each."""

    def apply_network(
        self,
        name: str,
        network: Network,
        *,
        force: bool = False,
        validate_only: bool = False,
        whole: bool = False,
    ) -> Damage:
        """Send each part that a network has. With `whole`, also remove what it does not have.

        Each part is a write of its own. On a network that exists they are all previewed first,
        so that a refusal leaves it as it was.
        """
        return _Update(self, name, network, whole).run(force, validate_only)


def removed_keys(present: Network, new: Network, part: str) -> list[str]:
    """Return the keys of the entries in one part, such as "links", that `new` no longer has."""
    key = _KEYS[part]
    kept = {getattr(entry, key) for entry in getattr(new, part)}
    found = (getattr(entry, key) for entry in getattr(present, part))
    return [name for name in found if name not in kept]


class _Update:
    """One run of `apply_network`. Each `_send_` method returns None if it has nothing to send."""

    def __init__(self, client: NetworkMethods, name: str, new: Network, whole: bool) -> None:
        self._client, self._name, self._new, self._whole = client, name, new, whole
        self._exists = name in client.list_networks()

    def run(self, force: bool, validate_only: bool) -> Damage:
        parts = [
            self._send_links,
            self._send_hoses,
            self._send_classes,
            self._send_quotas,
            self._send_windows,
        ]
        if not self._new.links:  # the hoses must be there before the last link can go
            parts[:2] = self._send_hoses, self._send_links
        previews = [part(validate_only=True) for part in (parts if self._exists else parts[:1])]
        if validate_only:
            return _total(previews)
        if not force:  # let a part that will be refused go first
            harmed = [part for part, did in zip(parts, previews, strict=False) if did and did.calls]
            parts = harmed + [part for part in parts if part not in harmed]
        damage = _total([part(force=force) for part in parts])
        places = self._new.places
        if (gone := self._to_remove("places")) or places:
            self._client.set_places(self._name, places, remove=gone)
        return damage

    def _present(self) -> Network:
        return self._client.get_network(self._name).network if self._exists else Network()

    def _to_remove(self, part: str) -> list[str]:
        return removed_keys(self._present(), self._new, part) if self._whole else []

    def _send_links(self, **mode: Any) -> Damage | None:
        if self._new.links:
            return self._client.register_topology(self._name, self._new.links, **mode)
        gone = self._to_remove("links")
        return self._client.set_links(self._name, remove=gone, **mode) if gone else None

    def _send_hoses(self, **mode: Any) -> Damage | None:
        if (gone := self._to_remove("hoses")) or self._new.hoses:
            return self._client.set_hose_limits(self._name, self._new.hoses, remove=gone, **mode)
        return None

    def _send_classes(self, **mode: Any) -> Damage | None:
        classes, model = self._new.classes, self._new.pool_model
        if classes or self._whole:
            return self._client.set_traffic_classes(self._name, classes, model, **mode)
        return None

    def _send_quotas(self, **mode: Any) -> Damage | None:
        if (gone := self._to_remove("quotas")) or self._new.quotas:
            return self._client.set_quotas(self._name, self._new.quotas, remove=gone, **mode)
        return None

    def _send_windows(self, **mode: Any) -> Damage | None:
        """Send the maintenance windows that are not over.

        A preview skips those on a link or a node that is not there yet, since they do no harm.
        """
        gone = self._to_remove("maintenance")
        windows = [window for window in self._new.maintenance if window.end > time.time()]
        if windows and mode.get("validate_only"):
            windows = _with_a_target(windows, self._present())
        if windows or gone:
            return self._client.set_maintenance(self._name, windows, remove=gone, **mode)
        return None


def _with_a_target(windows: list[Maintenance], network: Network) -> list[Maintenance]:
    """Return the windows whose link, node or hose the network has."""
    links, nodes = {link.id for link in network.links}, set(network.nodes)
    hoses = {hose.node for hose in network.hoses}
    return [w for w in windows if w.link in links or w.node in (nodes if w.whole_node else hoses)]


def _total(damages: list[Damage | None]) -> Damage:
    return reduce(Damage.plus, [damage for damage in damages if damage is not None], Damage())
