"""The clients' `apply_network`, which sends a network's description as one change."""

from collections import defaultdict

import grpc
from msgspec.structs import replace

from cac_controller.client.arguments import sendable
from cac_controller.client.methods.capacity import CapacityMethods
from cac_controller.model.checks import each
from cac_controller.model.errors import CacError
from cac_controller.model.network import Failure, Network, with_ids
from cac_controller.model.records import Damage
from cac_controller.v1.network_service_pb2 import ApplyNetworkRequest
from cac_controller.wire import networks as wire


class ApplyMethods(CapacityMethods):
    """Adds `apply_network` to the methods that set one part each."""

    async def apply_network(
        self,
        name: str,
        network: Network,
        *,
        force: bool = False,
        allow_moves: bool = False,
        preview_token: str = "",
        validate_only: bool = False,
        whole: bool = False,
    ) -> Damage:
        """Set each part that a network has. With `whole`, also remove what it does not have.

        It is one change, which is previewed, refused or made as a whole. It ends no failure.
        The network's `failures` count as far as its links are `down`, and as it has their ports.
        """
        request = ApplyNetworkRequest(
            network=name,
            links=each("links", network.links, sendable(wire.write_link)),
            ports=each("ports", network.ports, sendable(wire.write_port)),
            hoses=each("hoses", network.hoses, sendable(wire.write_hose)),
            classes=each("classes", network.classes, sendable(wire.write_class)),
            pool_model=wire.write_pool_model(network.pool_model),
            quotas=each("quotas", network.quotas, sendable(wire.write_quota)),
            maintenance=each("maintenance", network.maintenance, sendable(wire.write_window)),
            places=each("places", network.places, sendable(wire.write_place)),
            failures=each("failures", _failures_of(network), sendable(wire.write_failure)),
            whole=whole,
            force=force,
            allow_moves=allow_moves,
        )
        try:
            return await self._change(request, preview_token, validate_only)
        except CacError as error:
            cause = error.__context__
            if isinstance(cause, grpc.RpcError) and cause.code() is grpc.StatusCode.UNIMPLEMENTED:
                raise CacError(
                    f"the controller at {self._connection.address} is older than this client, and "
                    "cannot apply a network as one change; upgrade it, or use its own release's "
                    "client"
                ) from None
            raise


def _failures_of(network: Network) -> list[Failure]:
    """Return a network's failures, without what its links no longer bear out.

    Whoever reads a network, and removes a link or marks it as up, need not know of its failures.
    """
    links = with_ids(network.links)
    down, at_node = {link.id for link in links if link.down}, defaultdict(list)
    for link in links:
        at_node[link.a].append(link.id)
        at_node[link.b].append(link.id)

    def exempting(failure: Failure) -> Failure:
        own = dict.fromkeys(at_node[failure.node])
        exempt = [id for id in failure.exempt_links if id in own] + [
            k for k in own if k not in down
        ]
        spared = tuple(name for name in failure.exempt_ports if (failure.node, name) in ports)
        return replace(failure, exempt_links=tuple(dict.fromkeys(exempt)), exempt_ports=spared)

    nodes, ports = set(network.nodes), {port.key for port in network.ports}
    return [
        one if one.port else exempting(one)
        for one in network.failures
        if ((one.node, one.port) in ports if one.port else one.link in down or one.node in nodes)
    ]
