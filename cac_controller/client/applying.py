"""Sends a network's description to a controller, part by part."""

import time
from collections.abc import Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any

from cac_controller.model.network import Maintenance, Network
from cac_controller.model.records import Damage

if TYPE_CHECKING:
    from cac_controller.client.networks import NetworkMethods


class Application:
    """Each part that has nothing to send returns None."""

    def __init__(self, client: "NetworkMethods", name: str, new: Network, whole: bool) -> None:
        self._client, self._name, self._new, self._whole = client, name, new, whole
        self._exists = name in client.list_networks()

    def run(self, force: bool, validate_only: bool) -> Damage:
        parts = [self._links, self._hoses, self._classes, self._quotas, self._windows]
        if not self._new.links:  # the hoses must be there before the last link can go
            parts[:2] = self._hoses, self._links
        previews = [part(validate_only=True) for part in (parts if self._exists else parts[:1])]
        if validate_only:
            return _together(previews)
        if not force:  # let a part that will be refused go first
            harmed = [part for part, did in zip(parts, previews, strict=False) if did and did.calls]
            parts = harmed + [part for part in parts if part not in harmed]
        damage = _together([part(force=force) for part in parts])
        places = self._new.places
        if (gone := self._surplus("places", "node", places)) or places:
            self._client.set_places(self._name, places, remove=gone)
        return damage

    def _present(self) -> Network:
        return self._client.get_network(self._name).network if self._exists else Network()

    def _surplus(self, kind: str, key: str, kept: Sequence[object]) -> list[str]:
        """Return the keys of the entries that must go."""
        present = getattr(self._present(), kind) if self._whole else ()
        keys = {getattr(entry, key) for entry in kept}
        return [getattr(entry, key) for entry in present if getattr(entry, key) not in keys]

    def _links(self, **mode: Any) -> Damage | None:
        if self._new.links:
            return self._client.register_topology(self._name, self._new.links, **mode)
        gone = self._surplus("links", "id", ())
        return self._client.set_links(self._name, remove=gone, **mode) if gone else None

    def _hoses(self, **mode: Any) -> Damage | None:
        if (gone := self._surplus("hoses", "node", self._new.hoses)) or self._new.hoses:
            return self._client.set_hose_limits(self._name, self._new.hoses, remove=gone, **mode)
        return None

    def _classes(self, **mode: Any) -> Damage | None:
        classes, model = self._new.classes, self._new.pool_model
        if classes or self._whole:
            return self._client.set_traffic_classes(self._name, classes, model, **mode)
        return None

    def _quotas(self, **mode: Any) -> Damage | None:
        if (gone := self._surplus("quotas", "tenant", self._new.quotas)) or self._new.quotas:
            return self._client.set_quotas(self._name, self._new.quotas, remove=gone, **mode)
        return None

    def _windows(self, **mode: Any) -> Damage | None:
        """A window on a link or a node that is not there yet has no preview, and does no harm."""
        gone = self._surplus("maintenance", "id", self._new.maintenance)
        windows = [window for window in self._new.maintenance if window.end > time.time()]
        if windows and mode.get("validate_only"):
            windows = _with_a_target(windows, self._present())
        if windows or gone:
            return self._client.set_maintenance(self._name, windows, remove=gone, **mode)
        return None


def _with_a_target(windows: list[Maintenance], network: Network) -> list[Maintenance]:
    links, nodes = {link.id for link in network.links}, set(network.nodes)
    hoses = {hose.node for hose in network.hoses}
    return [w for w in windows if w.link in links or w.node in (nodes if w.whole_node else hoses)]


def _together(damages: list[Damage | None]) -> Damage:
    return reduce(Damage.plus, [damage for damage in damages if damage is not None], Damage())
