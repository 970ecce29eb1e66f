"""NetworkService: each method turns a message into a change, a command or a query.

A message or an answer that can be large is translated off the event loop.
"""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import chain
from typing import Any, TypeVar

from cac_controller.control.admission.planning import ResourceFilter
from cac_controller.control.admission.workflows.availability import list_timelines
from cac_controller.control.networks.commands.delete import delete_network
from cac_controller.control.networks.commands.settings import (
    set_policy,
    set_recovery,
    set_rules,
    set_schedule,
)
from cac_controller.control.networks.part_revisions import ExpectedRevision
from cac_controller.control.networks.planning.applying import with_parts
from cac_controller.control.networks.planning.edits import (
    NetworkEdit,
    with_classes,
    with_hoses,
    with_node_renamed,
    with_places,
    with_quotas,
)
from cac_controller.control.networks.planning.link_settings import LINK_MASK
from cac_controller.control.networks.planning.links import with_inventory, with_some_links
from cac_controller.control.networks.planning.operator_settings import masked_fields
from cac_controller.control.networks.planning.outages import LinkState, with_maintenance
from cac_controller.control.networks.planning.ports import PORT_MASK, with_some_ports
from cac_controller.control.networks.workflows.change import ChangeOptions, change_network
from cac_controller.control.networks.workflows.link_state import LinkReports
from cac_controller.control.records.queries import get_network, list_networks
from cac_controller.control.runtime.api import Runtime
from cac_controller.control.runtime.command import Request
from cac_controller.ledger.values import ChangeAnswer
from cac_controller.model import limits
from cac_controller.model.callers import ANONYMOUS, Identity, Role
from cac_controller.model.checks import check_count, check_length, check_name, check_unique, each
from cac_controller.model.errors import InvalidInput
from cac_controller.model.network import Network, port_id
from cac_controller.model.records import Policy, Preview, Settings
from cac_controller.model.tenants import TenantRules
from cac_controller.model.visibility import seen_by
from cac_controller.server.paging import Page
from cac_controller.server.requests import read_expected, read_window
from cac_controller.v1 import network_service_pb2 as pb
from cac_controller.wire import networks as wire
from cac_controller.wire.damage import write_damage, write_preview
from cac_controller.wire.overviews import write_identity
from cac_controller.wire.scalars import read_whole

T = TypeVar("T")

NETWORKS_PER_PAGE = 1000


def _change_options(
    message: Any, kind: str, *named: Iterable[str], creates: bool = False
) -> ChangeOptions:
    """Read how a change is to be made, and the revision that it expects, from its message.

    The expected revision covers the entries that are `named`, or else all of the `kind`.
    """
    expectation = ExpectedRevision(
        read_expected(message), kind, list(chain(*named)) if named else None
    )
    return _unconditional_options(message, creates=creates)._replace(expectation=expectation)


def _unconditional_options(message: Any, *, creates: bool) -> ChangeOptions:
    """Read how a change is to be made from a message that expects no revision."""
    return ChangeOptions(
        message.force,
        message.validate_only,
        creates,
        allow_moves=message.allow_moves,
        preview_token=message.preview_token,
    )


def _response_fields(answer: ChangeAnswer) -> dict[str, Any]:
    fields = {"revision": answer.revision, "damage": write_damage(answer.damage)}
    return fields | (write_preview(answer.damage) if isinstance(answer.damage, Preview) else {})


def _as_seen(request: Request, settings: Settings) -> Settings:
    """Return what the sender of a request may see of a network."""
    caller = request.caller
    return seen_by(caller.tenant, settings) if caller.role is Role.BROKER else settings


def _check_tenant(name: str) -> None:
    check_name(name, "")


class NetworkService:
    """Serves the RPCs on a network's topology and settings. The proto file describes each."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime, self._links = runtime, LinkReports(runtime)

    async def _read_list(
        self, message: Any, field: str, read: Callable[[Any], T], most: int = limits.LINKS_OR_HOSES
    ) -> tuple[T, ...]:
        """Check the length of a repeated field, and `read` each of its items off the event loop."""
        check_count(getattr(message, field), field, most)
        return await self._runtime.in_thread(each, field, getattr(message, field), read)

    async def _change(
        self, request: Request, edit_network: NetworkEdit, options: ChangeOptions
    ) -> dict[str, Any]:
        """Apply an edit to the network, and return the fields of the response."""
        return _response_fields(await change_network(self._runtime, request, edit_network, options))

    async def ApplyNetwork(
        self, message: pb.ApplyNetworkRequest, request: Request
    ) -> pb.ApplyNetworkResponse:
        read = partial(self._read_list, message)
        given = Network(
            await read("links", wire.read_link),
            await read("hoses", wire.read_hose),
            await read("maintenance", wire.read_window),
            await read("classes", wire.read_class),
            wire.read_pool_model(message.pool_model),
            await read("quotas", wire.read_quota),
            await read("places", wire.read_place, limits.PLACES),
            failures=await read(
                "failures", wire.read_failure, limits.LINKS_OR_HOSES + limits.PLACES + limits.PORTS
            ),
            ports=await read("ports", wire.read_port, limits.PORTS),
        )
        edit_network = with_parts(given, whole=message.whole)
        creates = bool(given.links or given.hoses or given.ports)
        options = _unconditional_options(message, creates=creates)
        return pb.ApplyNetworkResponse(**await self._change(request, edit_network, options))

    async def RegisterTopology(
        self, message: pb.RegisterTopologyRequest, request: Request
    ) -> pb.RegisterTopologyResponse:
        links = await self._read_list(message, "links", wire.read_link)
        ports = await self._read_list(message, "ports", wire.read_port, limits.PORTS)
        edit_network = with_inventory(links, ports, reset=message.reset)
        expectation = ExpectedRevision(
            read_expected(message), "links", None, ("ports",) if ports else ()
        )
        options = _unconditional_options(message, creates=True)._replace(expectation=expectation)
        return pb.RegisterTopologyResponse(**await self._change(request, edit_network, options))

    async def SetLinks(self, message: pb.SetLinksRequest, request: Request) -> pb.SetLinksResponse:
        links = await self._read_list(message, "links", wire.read_link)
        ids = [link.id for link in links]
        named = [ids, message.remove_ids] if all(ids) else []
        edit_network = with_some_links(
            links, message.remove_ids, masked_fields(message.update_mask.paths, LINK_MASK)
        )
        options = _change_options(message, "links", *named, creates=True)
        return pb.SetLinksResponse(**await self._change(request, edit_network, options))

    async def SetPorts(self, message: pb.SetPortsRequest, request: Request) -> pb.SetPortsResponse:
        ports = await self._read_list(message, "ports", wire.read_port, limits.PORTS)
        removed = await self._read_list(message, "remove_ports", wire.read_port_name, limits.PORTS)
        mask = masked_fields(message.update_mask.paths, PORT_MASK)
        named = (port.id for port in ports), (port_id(*key) for key in removed)
        options = _change_options(message, "ports", *named, creates=True)
        edit_network = with_some_ports(ports, removed, mask)
        return pb.SetPortsResponse(**await self._change(request, edit_network, options))

    async def RenameNode(
        self, message: pb.RenameNodeRequest, request: Request
    ) -> pb.RenameNodeResponse:
        edit_network = with_node_renamed(message.node, message.new_name)
        answer = await change_network(self._runtime, request, edit_network, ChangeOptions())
        return pb.RenameNodeResponse(revision=answer.revision)

    async def SetHoseLimits(
        self, message: pb.SetHoseLimitsRequest, request: Request
    ) -> pb.SetHoseLimitsResponse:
        hoses = await self._read_list(message, "hoses", wire.read_hose)
        edit_network = with_hoses(hoses, message.remove_nodes)
        nodes = (hose.node for hose in hoses)
        options = _change_options(message, "hoses", nodes, message.remove_nodes, creates=True)
        return pb.SetHoseLimitsResponse(**await self._change(request, edit_network, options))

    async def SetPlaces(
        self, message: pb.SetPlacesRequest, request: Request
    ) -> pb.SetPlacesResponse:
        places = await self._read_list(message, "places", wire.read_place, limits.PLACES)
        edit_network = with_places(places, message.remove_nodes)
        answer = await change_network(self._runtime, request, edit_network, ChangeOptions())
        return pb.SetPlacesResponse(revision=answer.revision)

    async def SetLinkState(
        self, message: pb.SetLinkStateRequest, request: Request
    ) -> pb.SetLinkStateResponse:
        seconds = read_whole(message, "expected_duration", up=True)
        ports = await self._read_list(message, "ports", wire.read_port_name, limits.PORTS)
        state = LinkState(message.links, message.nodes, message.down, seconds, ports)
        answer = await self._links.report(
            request, state, dry_run=message.validate_only, preview_token=message.preview_token
        )
        return pb.SetLinkStateResponse(**_response_fields(answer))

    async def SetMaintenance(
        self, message: pb.SetMaintenanceRequest, request: Request
    ) -> pb.SetMaintenanceResponse:
        windows = await self._read_list(message, "windows", wire.read_window)
        edit_network = with_maintenance(windows, message.remove_ids)
        options = _change_options(
            message, "maintenance", (each.id for each in windows), message.remove_ids
        )
        return pb.SetMaintenanceResponse(**await self._change(request, edit_network, options))

    async def SetTrafficClasses(
        self, message: pb.SetTrafficClassesRequest, request: Request
    ) -> pb.SetTrafficClassesResponse:
        classes = await self._read_list(message, "classes", wire.read_class)
        edit_network = with_classes(classes, wire.read_pool_model(message.pool_model))
        options = _change_options(message, "classes")
        return pb.SetTrafficClassesResponse(**await self._change(request, edit_network, options))

    async def SetQuotas(
        self, message: pb.SetQuotasRequest, request: Request
    ) -> pb.SetQuotasResponse:
        quotas = await self._read_list(message, "quotas", wire.read_quota)
        edit_network = with_quotas(quotas, message.remove_tenants)
        options = _change_options(
            message, "quotas", (each.tenant for each in quotas), message.remove_tenants
        )
        return pb.SetQuotasResponse(**await self._change(request, edit_network, options))

    async def SetTenantRules(
        self, message: pb.SetTenantRulesRequest, request: Request
    ) -> pb.SetTenantRulesResponse:
        rules = await self._read_list(message, "rules", wire.read_rules, limits.TENANT_RULES)
        await self._runtime.in_thread(each, "rules", rules, TenantRules.check)
        check_unique("rules", "tenant", [one.tenant for one in rules])
        check_count(message.remove_tenants, "remove_tenants", limits.TENANT_RULES)
        await self._runtime.in_thread(each, "remove_tenants", message.remove_tenants, _check_tenant)
        command = set_rules(rules, message.remove_tenants, read_expected(message))
        answer = await self._runtime.execute(request, command)
        return pb.SetTenantRulesResponse(revision=answer.revision)

    async def SetAdmissionPolicy(
        self, message: pb.SetAdmissionPolicyRequest, request: Request
    ) -> pb.SetAdmissionPolicyResponse:
        policy = wire.POLICIES.read(message.policy, "policy") or Policy.FIRST_COME
        answer = await self._runtime.execute(
            request,
            set_policy(policy, read_expected(message), price_batches=message.price_batches),
        )
        return pb.SetAdmissionPolicyResponse(revision=answer.revision)

    async def SetCommitSchedule(
        self, message: pb.SetCommitScheduleRequest, request: Request
    ) -> pb.SetCommitScheduleResponse:
        try:
            schedule = wire.read_schedule(message.schedule)
        except InvalidInput as error:
            raise error.within("schedule") from None
        command = set_schedule(schedule, read_expected(message))
        answer = await self._runtime.execute(request, command)
        return pb.SetCommitScheduleResponse(revision=answer.revision)

    async def SetRecovery(
        self, message: pb.SetRecoveryRequest, request: Request
    ) -> pb.SetRecoveryResponse:
        runtime = self._runtime
        command = set_recovery(read_expected(message), enabled=message.enabled)
        answer = await runtime.write_once(
            request, ChangeAnswer, lambda own: runtime.execute(own, command)
        )
        return pb.SetRecoveryResponse(**_response_fields(answer))

    async def DeleteNetwork(
        self, message: pb.DeleteNetworkRequest, request: Request
    ) -> pb.DeleteNetworkResponse:
        answer = await self._runtime.execute(request, delete_network(force=message.force))
        return pb.DeleteNetworkResponse(revision=answer.revision)

    async def GetNetwork(self, _: pb.GetNetworkRequest, request: Request) -> pb.GetNetworkResponse:
        def read() -> pb.GetNetworkResponse:
            revision, settings = get_network(self._runtime.ledger, request.network)
            network = wire.write_settings(request.network, revision, _as_seen(request, settings))
            return pb.GetNetworkResponse(revision=revision, network=network)

        return await self._runtime.reads.run(request.lane, read)

    async def ListNetworks(
        self, message: pb.ListNetworksRequest, request: Request
    ) -> pb.ListNetworksResponse:
        page = Page(message, NETWORKS_PER_PAGE)

        def read() -> pb.ListNetworksResponse:
            found = list_networks(self._runtime.ledger, page.name, page.size + 1)
            token = page.token(found[-2][0] if len(found) > page.size else None)
            response = pb.ListNetworksResponse(next_page_token=token)
            for name, revision, settings in found[: page.size]:
                network = _as_seen(request, settings).network
                response.networks.add(
                    name=name,
                    revision=revision,
                    nodes=len(network.nodes),
                    links=len(network.links),
                    hoses=len(network.hoses),
                    ports=len(network.ports),
                )
            return response

        return await self._runtime.reads.run(request.lane, read)

    async def GetCaller(self, _: pb.GetCallerRequest, request: Request) -> pb.GetCallerResponse:
        caller = request.caller
        return write_identity(Identity(caller, caller is not ANONYMOUS, int(self._runtime.clock())))

    async def ListResources(
        self, message: pb.ListResourcesRequest, request: Request
    ) -> pb.ListResourcesResponse:
        page = Page(message)
        check_count(message.names, "names", limits.RESOURCE_NAMES)
        each("names", message.names, lambda name: check_length(name, "", limits.TOKEN_LENGTH))
        wanted = ResourceFilter(message.resource, frozenset(message.names))
        revision, timelines, following = await list_timelines(
            self._runtime, request, read_window(message), wanted, page.number, page.size
        )

        def write() -> pb.ListResourcesResponse:
            token = page.token(following)
            response = pb.ListResourcesResponse(revision=revision, next_page_token=token)
            for line in timelines:
                steps = response.resources.add(name=line.name, capacity_bps=line.capacity).steps
                for start, booked, free in line.steps:
                    steps.add(booked_bps=booked, free_bps=free).start.seconds = start
            return response

        return await self._runtime.reads.run(request.lane, write)
