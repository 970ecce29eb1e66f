"""The clients' method that asks about VLAN tags."""

from cac_controller.client.arguments import to_timestamp
from cac_controller.client.methods.base import MethodGroup
from cac_controller.model.times import Moment
from cac_controller.v1 import admission_service_pb2 as pb


class VlanMethods(MethodGroup):
    """The method that asks which tags are free."""

    async def get_free_vlans(
        self,
        network: str,
        node: str,
        port: str,
        start: Moment | None = None,
        end: Moment | None = None,
        *,
        tenant: str = "",
    ) -> str:
        """Return the tags that are free on a port for all of some time, by default the next day.

        The answer is a list such as "2-99,300,untagged", or "none".
        """
        request = pb.GetFreeVlansRequest(
            network=network,
            node=node,
            port=port,
            start=to_timestamp(start),
            end=to_timestamp(end),
            tenant=tenant,
        )
        return str((await self._connection.send(request)).vlans)
