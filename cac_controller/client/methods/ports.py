"""The clients' methods that change a network's ports, and report their failures."""

from collections.abc import Iterable

from google.protobuf.field_mask_pb2 import FieldMask

from cac_controller.client.arguments import names, sendable, to_duration
from cac_controller.client.methods.capacity import CapacityMethods
from cac_controller.model.checks import each
from cac_controller.model.network import Port, PortKey
from cac_controller.model.records import Damage
from cac_controller.model.units import Span
from cac_controller.v1 import network_service_pb2 as pb
from cac_controller.wire import networks as wire


class PortMethods(CapacityMethods):
    """Adds ports to the methods that change a network's capacity."""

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
