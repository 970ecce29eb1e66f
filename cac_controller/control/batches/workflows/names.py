"""Follows a network's renamings from the time at which a plan for it was drafted."""

from cac_controller.control.batches.planning.inputs import BatchInput
from cac_controller.control.batches.planning.translating import Translation
from cac_controller.control.runtime.api import Runtime
from cac_controller.ledger.database import Ledger
from cac_controller.model.renaming import Renaming


def _renamings_between(
    ledger: Ledger, network: int, after: int, until: int
) -> tuple[Renaming, ...]:
    """Return the renamings of a network from the revision that follows `after` up to `until`.

    They are read from its events, so those of other replicas count too.
    """
    found: list[Renaming] = []
    while after < until:
        with ledger.read() as reader:
            revisions = reader.revisions(network, after)
        events = (event for each in revisions if each.number <= until for event in each.events)
        networks = (event.settings.network for event in events if event.settings)
        found += [each.renamed for each in networks if each.renamed]
        after = revisions[-1].number if revisions else until
    return tuple(found)


class NameFollower:
    """Keeps the translation of a plan's names up to date while the plan is stored."""

    def __init__(self, runtime: Runtime, network: str, taken: BatchInput) -> None:
        self._runtime, self._network, self._revision = runtime, network, taken.revision
        self._translation = Translation(taken.room.topology, taken.room.topology)

    async def translation(self) -> Translation:
        """Return the translation into the names that the network had after the writer's last turn.

        It reads the ledger only if the topology has changed.
        """
        runtime, known = self._runtime, self._translation
        if (status := runtime.status(self._network)) is None:
            return known
        if status.topology is not known.present:
            span = self._revision, status.head.revision
            more = await runtime.in_thread(_renamings_between, runtime.ledger, status.id, *span)
            self._translation = Translation(known.planned, status.topology, known.renamings + more)
        self._revision = status.head.revision
        return self._translation
