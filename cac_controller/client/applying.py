"""The client's `apply_network`, which sends a network's description as one change."""

import grpc

from cac_controller.client.connection import sendable
from cac_controller.client.networks import NetworkMethods, pool_model_code
from cac_controller.model.checks import each
from cac_controller.model.errors import CacError
from cac_controller.model.network import Network
from cac_controller.model.records import Damage
from cac_controller.v1.network_service_pb2 import ApplyNetworkRequest
from cac_controller.wire import networks as wire


class ApplyMethods(NetworkMethods):
    """Adds `apply_network` to the methods that set one part each."""

    def apply_network(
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

        It is one change, which is previewed, refused or made as a whole. No failure is ended.
        """
        request = ApplyNetworkRequest(
            network=name,
            links=each("links", network.links, sendable(wire.write_link)),
            hoses=each("hoses", network.hoses, sendable(wire.write_hose)),
            classes=each("classes", network.classes, sendable(wire.write_class)),
            pool_model=pool_model_code(network.pool_model),
            quotas=each("quotas", network.quotas, sendable(wire.write_quota)),
            maintenance=each("maintenance", network.maintenance, sendable(wire.write_window)),
            places=each("places", network.places, sendable(wire.write_place)),
            failures=each("failures", network.failures, sendable(wire.write_failure)),
            whole=whole,
            force=force,
            allow_moves=allow_moves,
        )
        try:
            return self._change(self._networks.ApplyNetwork, request, preview_token, validate_only)
        except CacError as error:
            cause = error.__context__
            if isinstance(cause, grpc.RpcError) and cause.code() is grpc.StatusCode.UNIMPLEMENTED:
                raise CacError(
                    f"the controller at {self._address} is older than this client, and cannot "
                    "apply a network as one change; upgrade it, or use its own release's client"
                ) from None
            raise
