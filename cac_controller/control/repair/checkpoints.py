"""Notes each state that a network leaves, so that recovery can restore it if it comes again.

A state is the network's capacities and outages. The plans that calls had in it fitted together, so
they fit again when it returns, by whatever changes that happens.
"""

from hashlib import blake2b
from typing import NamedTuple, Self

from msgspec import msgpack
from msgspec.structs import astuple, replace

from cac_controller.ledger.values import Head
from cac_controller.model.network import Network, capacities_of
from cac_controller.model.records import Checkpoint, Settings
from cac_controller.model.resources import ResourceMap

CHECKPOINT_SECONDS = 600
"""How long a checkpoint holds. After that, other requests have made it a poor guide."""

MOST_CHECKPOINTS = 256
"""How many states are remembered within that time. The oldest and the latest ones are kept."""


class WayBack(NamedTuple):
    """The revisions to whose plans a change may let calls return."""

    before_failure: int | None = None
    """If links came back, the last revision at which none was down."""
    checkpoint: int | None = None
    """The last revision at which the network was as it is now, if that was lately."""
    keeps_gains: bool = False
    """Whether no call may lose by going back, since the change is not just of failures."""


class Transition(NamedTuple):
    """A change of a network as recovery sees it, from the state `left` to the one `reached`."""

    left: int = 0
    reached: int = 0
    was_intact: bool = True
    links_return: bool = False
    only_failures: bool = False

    @classmethod
    def between(cls, old: ResourceMap, new: ResourceMap, now: int) -> Self:
        """Describe a change. It takes time in proportion to the network, so planning does it."""
        before, after = (capacities_of(each.network, now) for each in (old, new))
        states = _fingerprint(before, old), _fingerprint(after, new)
        links_return = any(until > new.down.get(id, 0) for id, until in old.down.items())
        return cls(*states, not old.down, links_return, before == after)

    def noted(self, settings: Settings, head: Head, now: int) -> Settings:
        """Return the settings with a checkpoint of the state that is left at `head`.

        A state whose repair is still owed gets none, and keeps any that it has.
        """
        kept = [each for each in settings.checkpoints if now - each.time < CHECKPOINT_SECONDS]
        if head.exists and not head.repairs:
            kept = [each for each in kept if each.fingerprint != self.left]
            kept.append(Checkpoint(self.left, head.revision, now))
        if len(kept) > MOST_CHECKPOINTS:
            del kept[MOST_CHECKPOINTS // 2]
        intact = head.revision if self.was_intact and not head.repairs else settings.intact
        return replace(settings, checkpoints=tuple(kept), intact=intact)

    def way_back(self, noted: Settings) -> WayBack:
        """Return where calls may go back to, given the settings in which this change is `noted`."""
        same = (each.revision for each in noted.checkpoints if each.fingerprint == self.reached)
        intact = noted.intact if self.links_return else None
        return WayBack(intact, next(same, None), not self.only_failures)


def revisions_to_keep(settings: Settings) -> tuple[int, ...]:
    """Return the revisions at which each call's plan must be remembered."""
    return settings.intact, *(each.revision for each in settings.checkpoints)


def _fingerprint(capacities: Network, resources: ResourceMap) -> int:
    """Return a number that is equal for networks with equal capacities, failures and draining.

    It hashes plain tuples, since equal structs may differ in which defaults their encoding omits.
    """
    network = resources.network
    down = sorted((link.id, link.down_until) for link in network.links if link.down)
    down_ports = sorted((port.key, port.down_until) for port in network.ports if port.down)
    drained = sorted(link.id for link in network.links if link.drained)
    parts = [
        list(map(astuple, part)) if isinstance(part, tuple) else part
        for part in astuple(capacities)
    ]
    state = msgpack.encode([parts, down, down_ports, drained])
    return int.from_bytes(blake2b(state, digest_size=8).digest(), signed=True)
