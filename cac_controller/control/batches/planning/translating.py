"""Translates a batch's plans into the names that nodes and links have got since they were made."""

from functools import cached_property

from msgspec.structs import replace

from cac_controller.capacity.topology import Topology
from cac_controller.control.batches.planning.inputs import Outcomes
from cac_controller.control.repair.moves import Move, Step
from cac_controller.model.outcomes import Outcome, Summary
from cac_controller.model.renaming import Renaming
from cac_controller.model.reservation import Reservation
from cac_controller.model.resources import ResourceMap


class Translation:
    """Leads from the names of the topology that was `planned` on to those of the `present` one.

    The `renamings` between the two are applied in order, since one may reuse a name that an earlier
    one has freed.
    """

    def __init__(
        self, planned: Topology, present: Topology, renamings: tuple[Renaming, ...] = ()
    ) -> None:
        self.planned, self.present, self.renamings = planned, present, renamings

    def of_outcomes(self, outcomes: Outcomes) -> Outcomes:
        """Return the same calls, each with its outcome in the present names."""
        if not self.renamings:
            return outcomes
        return [(record, self._of_outcome(outcome)) for record, outcome in outcomes]

    def of_steps(self, steps: list[Step]) -> list[Step]:
        return [[self._of_move(move) for move in step] for step in steps]

    def of_summary(self, summary: Summary) -> Summary:
        if not self.renamings:
            return summary
        names = self._resource_names
        bottlenecks = (
            replace(each, resource=names.get(each.resource, each.resource))
            for each in summary.bottlenecks
        )
        return replace(summary, bottlenecks=tuple(bottlenecks))

    def _of_outcome(self, outcome: Outcome) -> Outcome:
        if isinstance(outcome, Reservation):
            for renaming in self.renamings:
                outcome = renaming.of_reservation(outcome)
            return outcome
        names = self._resource_names
        obstacles = (
            replace(each, resource=names.get(each.resource, each.resource))
            for each in outcome.obstacles
        )
        return replace(outcome, obstacles=tuple(obstacles))

    def _of_move(self, move: Move) -> Move:
        for renaming in self.renamings:
            old, new = map(renaming.of_reservation, (move.old, move.new))
            move = replace(move, record=renaming.of_record(move.record), old=old, new=new)
        return move

    @cached_property
    def _resource_names(self) -> dict[str, str]:
        """The present name of each planned resource, and of each port as an obstacle names it.

        A renaming keeps the resources' order.
        """
        network = self.planned.network
        links, hoses, ports = network.links, network.hoses, network.ports
        for renaming in self.renamings:
            node, link = renaming.nodes.get, renaming.links.get
            links = tuple(
                replace(k, a=node(k.a, k.a), b=node(k.b, k.b), id=link(k.id, k.id)) for k in links
            )
            hoses = tuple(replace(hose, node=node(hose.node, hose.node)) for hose in hoses)
            ports = tuple(replace(port, node=node(port.node, port.node)) for port in ports)
        renamed = ResourceMap(replace(network, links=links, hoses=hoses, ports=ports))
        pairs = zip(self.planned.resources.resources, renamed.resources, strict=True)
        names = {old.name: new.name for old, new in pairs}
        both = zip(network.ports, ports, strict=True)
        return {f"port {old.id}": f"port {new.id}" for old, new in both} | names
