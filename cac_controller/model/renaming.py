"""Applies new names of nodes and links to the calls and reservations that use the old ones."""

from collections.abc import Mapping
from typing import TypeVar

from msgspec import Struct
from msgspec.structs import replace

from cac_controller.model.calls import Call
from cac_controller.model.legs import Leg
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.reservation import Reservation

Routed = TypeVar("Routed", Leg, Reservation)


def _mapped(names: tuple[str, ...], new: Mapping[str, str]) -> tuple[str, ...]:
    return tuple([new.get(name, name) for name in names])


class Renaming(Struct, frozen=True, omit_defaults=True):
    """Maps old names of nodes and links to new ones. Each `of_` method returns its argument with
    the new names.

    No old name is still in use, so applying a renaming twice does no harm.
    """

    nodes: dict[str, str] = {}
    links: dict[str, str] = {}

    def of_route(self, routed: Routed) -> Routed:
        return replace(
            routed,
            path=_mapped(routed.path, self.nodes),
            links=_mapped(routed.links, self.links),
            backup_path=_mapped(routed.backup_path, self.nodes),
            backup_links=_mapped(routed.backup_links, self.links),
        )

    def of_reservation(self, booked: Reservation) -> Reservation:
        return replace(self.of_route(booked), split=tuple(map(self.of_route, booked.split)))

    def of_call(self, call: Call) -> Call:
        alternatives = []
        for one in call.alternatives:
            source, destination = _mapped((one.source, one.destination), self.nodes)
            alternatives.append(replace(one, source=source, destination=destination))
        if constraints := call.constraints:
            constraints = replace(
                constraints,
                excluded_nodes=_mapped(constraints.excluded_nodes, self.nodes),
                excluded_links=_mapped(constraints.excluded_links, self.links),
                via_nodes=_mapped(constraints.via_nodes, self.nodes),
                pinned_links=_mapped(constraints.pinned_links, self.links),
            )
        return replace(call, alternatives=tuple(alternatives), constraints=constraints)

    def of_record(self, record: CallRecord) -> CallRecord:
        previous_plans = (
            replace(f, plan=self.of_reservation(f.plan)) for f in record.previous_plans
        )
        return replace(
            record,
            call=self.of_call(record.call),
            reservation=record.reservation and self.of_reservation(record.reservation),
            previous_plans=tuple(previous_plans),
        )
