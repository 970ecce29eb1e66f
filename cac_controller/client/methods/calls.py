"""The clients' methods for single calls."""

from collections.abc import Iterable, Mapping
from typing import Any

from google.protobuf.field_mask_pb2 import FieldMask

from cac_controller.client.arguments import (
    names,
    sendable,
    to_duration,
    to_message,
    to_timestamp,
    to_timestamps,
)
from cac_controller.client.listing import AsyncListing
from cac_controller.client.methods.base import MethodGroup
from cac_controller.model.calls import Alternative, Call, PathConstraints
from cac_controller.model.checks import check_range
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.records import History, Overview
from cac_controller.model.reservation import Reservation
from cac_controller.model.times import Moment
from cac_controller.model.units import Span
from cac_controller.v1 import admission_service_pb2 as pb
from cac_controller.v1 import call_pb2
from cac_controller.wire import calls as wire
from cac_controller.wire.events import read_history
from cac_controller.wire.overviews import read_overview


class CallMethods(MethodGroup):
    """The methods that admit, change and read calls, and ask what there is room for."""

    async def _one_call(self, request: Any) -> CallRecord:
        """Send a request whose answer is one call, and return that call."""
        return wire.read_record((await self._connection.send(request)).call)

    async def admit_call(
        self, network: str, call: Call, *, hold: Span | None = None, request_id: str = ""
    ) -> CallRecord:
        """Decide one call at once. A rejection is an answer, not an error."""
        request = pb.AdmitCallRequest(
            network=network,
            call=to_message(call),
            hold=to_duration(hold, "hold"),
            request_id=request_id,
        )
        return await self._one_call(request)

    async def confirm_call(self, network: str, id: str, *, tenant: str = "") -> CallRecord:
        """Confirm a call that was admitted with a `hold`, so that it does not expire."""
        return await self._one_call(pb.ConfirmCallRequest(network=network, id=id, tenant=tenant))

    async def modify_call(
        self, network: str, call: Call, *, only: Iterable[str] = (), expected_revision: int = 0
    ) -> CallRecord:
        """Replace a call, or `only` some fields, named as in the API: "alternatives.bandwidth_bps".

        A path such as "flexible.volume_bytes" changes that field of the call's stored request.
        If the new one does not fit, FailedPrecondition is raised and the old stands.
        """
        paths = list(names(only))
        check_range(expected_revision, "expected_revision", 0)
        request = pb.ModifyCallRequest(
            network=network,
            call=to_message(call, least_bandwidth=0 if paths else 1),
            update_mask=FieldMask(paths=paths) if paths else None,
            expected_revision=expected_revision,
        )
        return await self._one_call(request)

    async def reroute_call(
        self, network: str, id: str, *, avoid_links: Iterable[str] = (), tenant: str = ""
    ) -> CallRecord:
        """Move a call to the path with the least metric that has room for the rest of its time."""
        request = pb.RerouteCallRequest(
            network=network, id=id, tenant=tenant, avoid_links=names(avoid_links)
        )
        return await self._one_call(request)

    async def cancel_call(
        self, network: str, id: str, *, tenant: str = "", occurrence: Moment | None = None
    ) -> CallRecord:
        """Withdraw a call, or only the `occurrence` of a series that starts at some time."""
        request = pb.CancelCallRequest(
            network=network, id=id, tenant=tenant, occurrence=to_timestamp(occurrence)
        )
        return await self._one_call(request)

    async def get_call(self, network: str, id: str, *, tenant: str = "") -> CallRecord:
        """Return a call with its state, and its reservation or rejection."""
        return await self._one_call(pb.GetCallRequest(network=network, id=id, tenant=tenant))

    async def get_call_history(self, network: str, id: str, *, tenant: str = "") -> History:
        """Return a call's latest events, oldest first."""
        request = pb.GetCallHistoryRequest(network=network, id=id, tenant=tenant)
        return read_history(await self._connection.send(request))

    async def get_overview(self, network: str) -> Overview:
        """Return how many calls have not ended, and the first few that lack a path or a backup."""
        request = pb.GetOverviewRequest(network=network)
        return read_overview(await self._connection.send(request))

    async def list_calls(
        self,
        network: str,
        *,
        state: str | None = None,
        batch: int = 0,
        node: str = "",
        start: Moment | None = None,
        end: Moment | None = None,
        tenant: str = "",
        link: str = "",
        id_contains: str = "",
        resource: str = "",
        newest_first: bool = False,
        labels: Mapping[str, str] | None = None,
        port: str = "",
    ) -> AsyncListing[CallRecord]:
        """Return the calls that pass all the filters given, oldest first unless `newest_first`.

        A call must have all the `labels`. A `port` is one of the `node`.
        """
        check_range(batch, "batch", 0)
        request = pb.ListCallsRequest(
            network=network,
            page_size=5000,
            state=wire.STATES.named(state, "state") if state else call_pb2.CALL_STATE_UNSPECIFIED,
            batch=batch,
            node=node,
            link=link,
            start=to_timestamp(start),
            end=to_timestamp(end),
            tenant=tenant,
            id_contains=id_contains,
            resource=resource,
            newest_first=newest_first,
            labels=labels,
            port=port,
        )
        return await self._list(request, lambda page: [wire.read_record(c) for c in page.calls])

    async def get_availability(
        self,
        network: str,
        source: str,
        destination: str,
        start: Moment | None = None,
        end: Moment | None = None,
        *,
        traffic_class: str = "",
        constraints: PathConstraints | None = None,
        tenant: str = "",
        boundaries: Iterable[Moment] = (),
        ingress_port: str = "",
        egress_port: str = "",
    ) -> list[tuple[int, int]]:
        """Return (Unix seconds, bit/s) steps of what one call could get; by default for a day.

        With `boundaries`, each step reaches from one to the next, on one path.
        """
        request = pb.GetAvailabilityRequest(
            network=network,
            source=source,
            destination=destination,
            start=to_timestamp(start),
            end=to_timestamp(end),
            traffic_class=traffic_class,
            constraints=sendable(wire.write_constraints)(constraints),
            tenant=tenant,
            boundaries=to_timestamps(boundaries),
            ingress_port=ingress_port,
            egress_port=egress_port,
        )
        return [
            (step.start.seconds, step.free_bps)
            for step in (await self._connection.send(request)).steps
        ]

    async def find_earliest_start(
        self,
        network: str,
        alternative: Alternative,
        *,
        latest_start: Moment | None = None,
        traffic_class: str = "",
        constraints: PathConstraints | None = None,
        tenant: str = "",
    ) -> Reservation | None:
        """Return what could be booked soonest from the alternative's start on. Books nothing."""
        request = pb.FindEarliestStartRequest(
            network=network,
            alternative=to_message(Call("", (alternative,))).alternatives[0],
            latest_start=to_timestamp(latest_start),
            traffic_class=traffic_class,
            constraints=sendable(wire.write_constraints)(constraints),
            tenant=tenant,
        )
        response = await self._connection.send(request)
        if not response.HasField("reservation"):
            return None
        return wire.read_reservation(response.reservation)
