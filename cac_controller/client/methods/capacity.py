"""The clients' methods that change a network's capacity, and so may affect its calls."""

from collections.abc import Iterable
from typing import Any

from google.protobuf.field_mask_pb2 import FieldMask

from cac_controller.client.arguments import names, sendable, to_duration
from cac_controller.client.methods.base import MethodGroup
from cac_controller.model.checks import each
from cac_controller.model.network import (
    Hose,
    Link,
    Maintenance,
    PoolModel,
    Port,
    PortKey,
    Quota,
    TrafficClass,
)
from cac_controller.model.records import Damage
from cac_controller.model.tokens import token_bytes
from cac_controller.model.units import Span
from cac_controller.v1 import network_service_pb2 as pb
from cac_controller.wire import networks as wire
from cac_controller.wire.damage import read_damage, read_preview


class CapacityMethods(MethodGroup):
    """The methods that set links, ports, hoses, outages, classes and quotas.

    A change under which reservations no longer fit raises FailedPrecondition, unless it has one of:

    - `allow_moves`: it is made if no call loses time or a backup.
    - `preview_token`: it is made if it harms no call more than the dry run showed that gave this.
    - `force`: it is made in any case, unless one of those two forbids it.

    With `validate_only` it is a dry run, which returns the damage that it would do. That result
    also has a `preview_token`, and the `changes` to the network.

    With an `expected_revision`, which `revision` gives, it raises Aborted if what it would replace
    has changed since.
    """

    async def _change(
        self, request: Any, token: str, validate_only: bool, expected_revision: int = 0
    ) -> Damage:
        """Send a change that can harm reservations, and return its damage."""
        request.validate_only, request.preview_token = validate_only, token_bytes(token)
        response = await self._write(request, expected_revision)
        return read_preview(response) if validate_only else read_damage(response.damage)

    async def register_topology(
        self,
        network: str,
        links: Iterable[Link],
        *,
        ports: Iterable[Port] = (),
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
        If any `ports` are given, they replace the network's in the same way.
        """
        request = pb.RegisterTopologyRequest(
            network=network,
            links=each("links", links, sendable(wire.write_link)),
            ports=each("ports", ports, sendable(wire.write_port)),
            reset=reset,
            force=force,
            allow_moves=allow_moves,
        )
        return await self._change(request, preview_token, validate_only, expected_revision)

    async def set_links(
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
        with the same ids. Nothing else clears a link's metric, draining or labels.
        """
        request = pb.SetLinksRequest(
            network=network,
            links=each("links", links, sendable(wire.write_link)),
            update_mask=FieldMask(paths=paths) if (paths := list(names(only))) else None,
            remove_ids=names(remove),
            force=force,
            allow_moves=allow_moves,
        )
        return await self._change(request, preview_token, validate_only, expected_revision)

    async def set_ports(
        self,
        network: str,
        ports: Iterable[Port] = (),
        *,
        only: Iterable[str] = (),
        remove: Iterable[PortKey] = (),
        force: bool = False,
        allow_moves: bool = False,
        preview_token: str = "",
        validate_only: bool = False,
        expected_revision: int = 0,
    ) -> Damage:
        """Add or replace some ports, or remove them by (node, name), creating the network if need
        be.

        With `only`, such as ["vlans", "tenants"], just those fields are set, on ports that exist.
        """
        request = pb.SetPortsRequest(
            network=network,
            ports=each("ports", ports, sendable(wire.write_port)),
            update_mask=FieldMask(paths=paths) if (paths := list(names(only))) else None,
            remove_ports=each("remove", remove, sendable(wire.write_port_name)),
            force=force,
            allow_moves=allow_moves,
        )
        return await self._change(request, preview_token, validate_only, expected_revision)

    async def set_hose_limits(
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
        return await self._change(request, preview_token, validate_only, expected_revision)

    async def set_link_state(
        self,
        network: str,
        links: Iterable[str] = (),
        *,
        down: bool,
        nodes: Iterable[str] = (),
        ports: Iterable[PortKey] = (),
        expected_duration: Span | None = None,
        preview_token: str = "",
        validate_only: bool = False,
    ) -> Damage:
        """Report links by id, nodes, and ports by (node, name) as failed or repaired.

        A link or a port is down while its own failure lasts, or that of one of its nodes. Restoring
        it by name exempts it from those.
        """
        request = pb.SetLinkStateRequest(
            network=network,
            links=names(links),
            nodes=names(nodes),
            ports=each("ports", ports, sendable(wire.write_port_name)),
            down=down,
            expected_duration=to_duration(expected_duration, "expected_duration"),
        )
        return await self._change(request, preview_token, validate_only)

    async def set_maintenance(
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
        return await self._change(request, preview_token, validate_only, expected_revision)

    async def set_traffic_classes(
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
            pool_model=wire.write_pool_model(pool_model),
            force=force,
            allow_moves=allow_moves,
        )
        return await self._change(request, preview_token, validate_only, expected_revision)

    async def set_quotas(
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
        return await self._change(request, preview_token, validate_only, expected_revision)
