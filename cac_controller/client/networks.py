"""The client's methods for networks."""

from collections.abc import Iterable
from typing import Any

from google.protobuf.field_mask_pb2 import FieldMask

from cac_controller.client.connection import (
    Connection,
    Listing,
    moment,
    moments,
    names,
    sendable,
    span,
)
from cac_controller.model.callers import Identity
from cac_controller.model.checks import check_range, each
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.network import (
    Hose,
    Link,
    Maintenance,
    Place,
    PoolModel,
    Quota,
    TrafficClass,
)
from cac_controller.model.records import Damage, Settings, Timeline
from cac_controller.model.schedule import Schedule
from cac_controller.model.tenants import TenantRules
from cac_controller.model.times import Moment
from cac_controller.model.tokens import token_bytes
from cac_controller.model.units import Span
from cac_controller.v1 import network_service_pb2 as pb
from cac_controller.v1.admission_service_pb2 import ListCallsRequest
from cac_controller.v1.call_pb2 import CALL_STATE_HELD
from cac_controller.wire import networks as wire
from cac_controller.wire.overviews import read_identity


def pool_model_code(model: PoolModel) -> Any:
    """Return a pool model as the API numbers it."""
    if model not in wire.POOL_MODELS:
        cause = f"{shown(model)} is not one of {', '.join(wire.POOL_MODELS)}"
        raise InvalidInput(cause, "pool_model")
    return wire.POOL_MODELS[model]


class NetworkMethods(Connection):
    """The methods that read and change networks.

    A change under which reservations no longer fit raises FailedPrecondition, unless it has one of:

    - `allow_moves`: it is made if no call loses time or a backup.
    - `preview_token`: it is made if it harms no call more than the dry run showed that gave this.
    - `force`: it is made in any case, unless one of those two forbids it.

    With `validate_only` it is a dry run, which returns the damage that it would do. That result
    also has a `preview_token`, and the `changes` to the network.

    With an `expected_revision`, which `revision` gives, it raises Aborted if what it would replace
    has changed since.
    """

    def _write(self, method: Any, request: Any, expected_revision: int) -> Any:
        """Send a change, with the revision that it expects if there is one."""
        if expected_revision:
            check_range(expected_revision, "expected_revision")
            request.expected_revision = expected_revision
        return self._send(method, request)

    def _change(
        self, method: Any, request: Any, token: str, validate_only: bool, expected_revision: int = 0
    ) -> Damage:
        """Send a change that can harm reservations, and return its damage."""
        request.validate_only, request.preview_token = validate_only, token_bytes(token)
        response = self._write(method, request, expected_revision)
        return wire.read_preview(response) if validate_only else wire.read_damage(response.damage)

    def register_topology(
        self,
        network: str,
        links: Iterable[Link],
        *,
        reset: bool = False,
        force: bool = False,
        allow_moves: bool = False,
        preview_token: str = "",
        validate_only: bool = False,
        expected_revision: int = 0,
    ) -> Damage:
        """Replace a network's links, creating the network if need be.

        What `set_links` set stays unless the links state it, and a link that is left out gets its
        windows, settings and failure again if it returns. With `reset`, all that is discarded.
        """
        request = pb.RegisterTopologyRequest(
            network=network,
            links=each("links", links, sendable(wire.write_link)),
            reset=reset,
            force=force,
            allow_moves=allow_moves,
        )
        return self._change(
            self._networks.RegisterTopology,
            request,
            preview_token,
            validate_only,
            expected_revision,
        )

    def set_links(
        self,
        network: str,
        links: Iterable[Link] = (),
        *,
        only: Iterable[str] = (),
        remove: Iterable[str] = (),
        force: bool = False,
        allow_moves: bool = False,
        preview_token: str = "",
        validate_only: bool = False,
        expected_revision: int = 0,
    ) -> Damage:
        """Add, replace or remove some links, creating the network if need be.

        With `only`, such as ["latency", "risk_groups"], just those fields are set, on the links
        with the same ids.
        """
        request = pb.SetLinksRequest(
            network=network,
            links=each("links", links, sendable(wire.write_link)),
            update_mask=FieldMask(paths=paths) if (paths := list(names(only))) else None,
            remove_ids=names(remove),
            force=force,
            allow_moves=allow_moves,
        )
        return self._change(
            self._networks.SetLinks, request, preview_token, validate_only, expected_revision
        )

    def rename_node(self, network: str, node: str, new_name: str) -> None:
        """Give a node another name, in the network and in every call that has not ended."""
        request = pb.RenameNodeRequest(network=network, node=node, new_name=new_name)
        self._send(self._networks.RenameNode, request)

    def set_hose_limits(
        self,
        network: str,
        hoses: Iterable[Hose] = (),
        *,
        remove: Iterable[str] = (),
        force: bool = False,
        allow_moves: bool = False,
        preview_token: str = "",
        validate_only: bool = False,
        expected_revision: int = 0,
    ) -> Damage:
        """Set or remove the hoses of some nodes, creating the network if need be."""
        request = pb.SetHoseLimitsRequest(
            network=network,
            hoses=each("hoses", hoses, sendable(wire.write_hose)),
            remove_nodes=names(remove),
            force=force,
            allow_moves=allow_moves,
        )
        return self._change(
            self._networks.SetHoseLimits, request, preview_token, validate_only, expected_revision
        )

    def set_link_state(
        self,
        network: str,
        links: Iterable[str] = (),
        *,
        down: bool,
        nodes: Iterable[str] = (),
        expected_duration: Span | None = None,
        preview_token: str = "",
        validate_only: bool = False,
    ) -> Damage:
        """Report links, by id, and nodes as failed or repaired.

        A link is down while its own failure lasts, or one of its nodes'. Restoring it by name
        exempts it from those.
        """
        request = pb.SetLinkStateRequest(
            network=network,
            links=names(links),
            nodes=names(nodes),
            down=down,
            expected_duration=span(expected_duration, "expected_duration"),
        )
        return self._change(self._networks.SetLinkState, request, preview_token, validate_only)

    def set_maintenance(
        self,
        network: str,
        windows: Iterable[Maintenance] = (),
        *,
        remove: Iterable[str] = (),
        force: bool = False,
        allow_moves: bool = False,
        preview_token: str = "",
        validate_only: bool = False,
        expected_revision: int = 0,
    ) -> Damage:
        """Add, replace or remove maintenance windows by id."""
        request = pb.SetMaintenanceRequest(
            network=network,
            windows=each("windows", windows, sendable(wire.write_window)),
            remove_ids=names(remove),
            force=force,
            allow_moves=allow_moves,
        )
        return self._change(
            self._networks.SetMaintenance, request, preview_token, validate_only, expected_revision
        )

    def set_traffic_classes(
        self,
        network: str,
        classes: Iterable[TrafficClass],
        pool_model: PoolModel = "maximum-allocation",
        *,
        force: bool = False,
        allow_moves: bool = False,
        preview_token: str = "",
        validate_only: bool = False,
        expected_revision: int = 0,
    ) -> Damage:
        """Replace the traffic classes."""
        written = each("classes", classes, sendable(wire.write_class))
        request = pb.SetTrafficClassesRequest(
            network=network,
            classes=written,
            pool_model=pool_model_code(pool_model),
            force=force,
            allow_moves=allow_moves,
        )
        return self._change(
            self._networks.SetTrafficClasses,
            request,
            preview_token,
            validate_only,
            expected_revision,
        )

    def set_quotas(
        self,
        network: str,
        quotas: Iterable[Quota] = (),
        *,
        remove: Iterable[str] = (),
        force: bool = False,
        allow_moves: bool = False,
        preview_token: str = "",
        validate_only: bool = False,
        expected_revision: int = 0,
    ) -> Damage:
        """Set or remove the quotas of some tenants."""
        request = pb.SetQuotasRequest(
            network=network,
            quotas=each("quotas", quotas, sendable(wire.write_quota)),
            remove_tenants=names(remove),
            force=force,
            allow_moves=allow_moves,
        )
        return self._change(
            self._networks.SetQuotas, request, preview_token, validate_only, expected_revision
        )

    def set_tenant_rules(
        self,
        network: str,
        rules: Iterable[TenantRules] = (),
        *,
        remove: Iterable[str] = (),
        expected_revision: int = 0,
    ) -> None:
        """Set or remove what some tenants may ask for. Calls that are there already stay."""
        request = pb.SetTenantRulesRequest(
            network=network,
            rules=each("rules", rules, sendable(wire.write_rules)),
            remove_tenants=names(remove),
        )
        self._write(self._networks.SetTenantRules, request, expected_revision)

    def set_places(
        self, network: str, places: Iterable[Place] = (), *, remove: Iterable[str] = ()
    ) -> None:
        """Set or remove the coordinates of some nodes."""
        request = pb.SetPlacesRequest(
            network=network,
            places=each("places", places, sendable(wire.write_place)),
            remove_nodes=names(remove),
        )
        self._send(self._networks.SetPlaces, request)

    def set_admission_policy(
        self, network: str, policy: str, *, price_batches: bool = False, expected_revision: int = 0
    ) -> None:
        """Choose "first-come" or "congestion-pricing", which can also `price_batches`."""
        request = pb.SetAdmissionPolicyRequest(
            network=network,
            policy=wire.POLICIES.named(policy, "policy"),
            price_batches=price_batches,
        )
        self._write(self._networks.SetAdmissionPolicy, request, expected_revision)

    def set_commit_schedule(
        self, network: str, schedule: Schedule, *, expected_revision: int = 0
    ) -> None:
        """Set when the controller commits the pending calls by itself."""
        request = pb.SetCommitScheduleRequest(
            network=network, schedule=sendable(wire.write_schedule)(schedule)
        )
        self._write(self._networks.SetCommitSchedule, request, expected_revision)

    def set_recovery(self, network: str, *, enabled: bool, expected_revision: int = 0) -> Damage:
        """Choose whether displaced calls and gaps get room back when it returns."""
        request = pb.SetRecoveryRequest(network=network, enabled=enabled)
        answer = self._write(self._networks.SetRecovery, request, expected_revision)
        return wire.read_damage(answer.damage)

    def revision(self, network: str) -> int:
        """Return a network's revision. Ask before you read what you mean to change."""
        request = ListCallsRequest(network=network, page_size=1, state=CALL_STATE_HELD)
        return int(self._send(self._admission.ListCalls, request).revision)

    def get_network(self, network: str) -> Settings:
        """Return a network's settings, with its links, hoses and the rest in `network`."""
        return wire.read_settings(
            self._send(self._networks.GetNetwork, pb.GetNetworkRequest(network=network)).network
        )

    def get_caller(self) -> Identity:
        """Return who the service takes this client for."""
        return read_identity(self._send(self._networks.GetCaller, pb.GetCallerRequest()))

    def list_networks(self) -> list[str]:
        """Return the names of all networks."""
        request = pb.ListNetworksRequest(page_size=1000)
        return list(
            self._pages(
                self._networks.ListNetworks, request, lambda page: [n.name for n in page.networks]
            )
        )

    def delete_network(self, network: str, *, force: bool = False) -> None:
        """Delete a network with its calls, batches and events.

        That needs `force` if calls are pending, held, reserved or active.
        """
        self._send(
            self._networks.DeleteNetwork, pb.DeleteNetworkRequest(network=network, force=force)
        )

    def list_resources(
        self,
        network: str,
        start: Moment | None = None,
        end: Moment | None = None,
        *,
        resource: str = "",
        names: Iterable[str] = (),
        boundaries: Iterable[Moment] = (),
    ) -> Listing[Timeline]:
        """Return what is booked and free on each resource over time; by default for a day.

        With `boundaries`, each step is the worst moment from one to the next.
        """

        def read(page: pb.ListResourcesResponse) -> list[Timeline]:
            return [
                Timeline(
                    line.name,
                    line.capacity_bps,
                    [(s.start.seconds, s.booked_bps, s.free_bps) for s in line.steps],
                )
                for line in page.resources
            ]

        request = pb.ListResourcesRequest(
            network=network,
            start=moment(start),
            end=moment(end),
            resource=resource,
            names=[names] if isinstance(names, str) else names,
            boundaries=moments(boundaries),
            page_size=10_000,
        )
        return self._pages(self._networks.ListResources, request, read)
