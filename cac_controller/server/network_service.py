"""NetworkService: each method turns a request into a command or a query."""

from typing import Any

from msgspec.structs import replace

from cac_controller.control import queries
from cac_controller.control.commands import availability, networks
from cac_controller.control.edit import Command
from cac_controller.ledger.values import ChangeAnswer
from cac_controller.model import limits
from cac_controller.model.callers import Caller, Role
from cac_controller.model.checks import check_count, each
from cac_controller.model.errors import InvalidInput
from cac_controller.model.records import Policy
from cac_controller.server.bridge import Bridge
from cac_controller.server.paging import Page
from cac_controller.v1 import network_service_pb2 as pb
from cac_controller.wire import networks as wire
from cac_controller.wire.scalars import read_whole, timestamp


def _mode(request: Any) -> networks.Mode:
    return networks.Mode(request.force, request.validate_only)


def _read(request: Any, field: str, reader: Any) -> tuple[Any, ...]:
    check_count(getattr(request, field), field, limits.LINKS_OR_HOSES)
    return each(field, getattr(request, field), reader)


class NetworkService:
    def __init__(self, bridge: Bridge) -> None:
        self._bridge = bridge

    async def _change(
        self, request: Any, command: Command[ChangeAnswer], caller: Caller
    ) -> dict[str, Any]:
        answer = await self._bridge.order(request, command, caller)
        return {"revision": answer.revision, "damage": wire.write_damage(answer.damage)}

    async def RegisterTopology(
        self, request: pb.RegisterTopologyRequest, caller: Caller
    ) -> pb.RegisterTopologyResponse:
        command = networks.register_topology(
            _read(request, "links", wire.read_link), _mode(request)
        )
        return pb.RegisterTopologyResponse(**await self._change(request, command, caller))

    async def SetHoseLimits(
        self, request: pb.SetHoseLimitsRequest, caller: Caller
    ) -> pb.SetHoseLimitsResponse:
        command = networks.set_hoses(
            _read(request, "hoses", wire.read_hose), request.remove_nodes, _mode(request)
        )
        return pb.SetHoseLimitsResponse(**await self._change(request, command, caller))

    async def SetLinkState(
        self, request: pb.SetLinkStateRequest, caller: Caller
    ) -> pb.SetLinkStateResponse:
        command = networks.set_link_state(
            request.links, down=request.down, dry_run=request.validate_only
        )
        return pb.SetLinkStateResponse(**await self._change(request, command, caller))

    async def SetMaintenance(
        self, request: pb.SetMaintenanceRequest, caller: Caller
    ) -> pb.SetMaintenanceResponse:
        command = networks.set_maintenance(
            _read(request, "windows", wire.read_window), request.remove_ids, _mode(request)
        )
        return pb.SetMaintenanceResponse(**await self._change(request, command, caller))

    async def SetTrafficClasses(
        self, request: pb.SetTrafficClassesRequest, caller: Caller
    ) -> pb.SetTrafficClassesResponse:
        classes, model = (
            _read(request, "classes", wire.read_class),
            wire.read_pool_model(request.pool_model),
        )
        command = networks.set_classes(classes, model, _mode(request))
        return pb.SetTrafficClassesResponse(**await self._change(request, command, caller))

    async def SetQuotas(self, request: pb.SetQuotasRequest, caller: Caller) -> pb.SetQuotasResponse:
        command = networks.set_quotas(
            _read(request, "quotas", wire.read_quota), request.remove_tenants, _mode(request)
        )
        return pb.SetQuotasResponse(**await self._change(request, command, caller))

    async def SetAdmissionPolicy(
        self, request: pb.SetAdmissionPolicyRequest, caller: Caller
    ) -> pb.SetAdmissionPolicyResponse:
        command = networks.set_policy(
            wire.POLICIES.read(request.policy, "policy") or Policy.FIRST_COME
        )
        answer = await self._bridge.order(request, command, caller)
        return pb.SetAdmissionPolicyResponse(revision=answer.revision)

    async def SetCommitSchedule(
        self, request: pb.SetCommitScheduleRequest, caller: Caller
    ) -> pb.SetCommitScheduleResponse:
        try:
            command = networks.set_schedule(wire.read_schedule(request.schedule))
        except InvalidInput as error:
            raise error.within("schedule") from None
        answer = await self._bridge.order(request, command, caller)
        return pb.SetCommitScheduleResponse(revision=answer.revision)

    async def DeleteNetwork(
        self, request: pb.DeleteNetworkRequest, caller: Caller
    ) -> pb.DeleteNetworkResponse:
        answer = await self._bridge.order(request, networks.delete(force=request.force), caller)
        return pb.DeleteNetworkResponse(revision=answer.revision)

    async def GetNetwork(
        self, request: pb.GetNetworkRequest, caller: Caller
    ) -> pb.GetNetworkResponse:
        revision, settings = await self._bridge.read(
            queries.get_network, self._bridge.ledger, request.network
        )
        if caller.role is Role.BROKER:
            own = tuple(quota for quota in settings.network.quotas if quota.tenant == caller.tenant)
            settings = replace(settings, network=replace(settings.network, quotas=own))
        return pb.GetNetworkResponse(
            revision=revision, network=wire.write_settings(request.network, revision, settings)
        )

    async def ListNetworks(
        self, request: pb.ListNetworksRequest, caller: Caller
    ) -> pb.ListNetworksResponse:
        page = Page(request, 1000)
        found = await self._bridge.read(
            queries.list_networks, self._bridge.ledger, page.name, page.size + 1
        )
        response = pb.ListNetworksResponse(
            next_page_token=page.token(found[-2][0] if len(found) > page.size else None)
        )
        for name, revision, settings in found[: page.size]:
            network = settings.network
            response.networks.add(
                name=name,
                revision=revision,
                nodes=len(network.nodes),
                links=len(network.links),
                hoses=len(network.hoses),
            )
        return response

    async def ListResources(
        self, request: pb.ListResourcesRequest, caller: Caller
    ) -> pb.ListResourcesResponse:
        page, window = (
            Page(request),
            (read_whole(request, "start"), read_whole(request, "end", up=True)),
        )
        command = availability.timelines(*window, request.resource, page.number, page.size)
        revision, timelines, following = await self._bridge.order(request, command, caller)
        response = pb.ListResourcesResponse(
            revision=revision, next_page_token=page.token(following)
        )
        for timeline in timelines:
            steps = response.resources.add(name=timeline.name, capacity_bps=timeline.capacity).steps
            for start, booked, free in timeline.steps:
                steps.add(start=timestamp(start), booked_bps=booked, free_bps=free)
        return response
