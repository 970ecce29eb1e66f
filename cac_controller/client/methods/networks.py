"""The clients' methods that read networks, and set how they are run."""

from collections.abc import Iterable

from cac_controller.client.arguments import names, sendable, to_timestamp, to_timestamps
from cac_controller.client.listing import AsyncListing
from cac_controller.client.methods.base import MethodGroup
from cac_controller.model.callers import Identity
from cac_controller.model.checks import each
from cac_controller.model.network import Place
from cac_controller.model.records import Damage, Settings, Timeline
from cac_controller.model.schedule import Schedule
from cac_controller.model.tenants import TenantRules
from cac_controller.model.times import Moment
from cac_controller.v1 import network_service_pb2 as pb
from cac_controller.v1.admission_service_pb2 import ListCallsRequest
from cac_controller.v1.call_pb2 import CALL_STATE_HELD
from cac_controller.wire import networks as wire
from cac_controller.wire.damage import read_damage
from cac_controller.wire.overviews import read_identity


class NetworkMethods(MethodGroup):
    """The methods for networks that take no capacity from a call, and `delete_network`."""

    async def rename_node(self, network: str, node: str, new_name: str) -> None:
        """Give a node another name, in the network and in every call that has not ended."""
        request = pb.RenameNodeRequest(network=network, node=node, new_name=new_name)
        await self._connection.send(request)

    async def set_tenant_rules(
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
        await self._write(request, expected_revision)

    async def set_places(
        self, network: str, places: Iterable[Place] = (), *, remove: Iterable[str] = ()
    ) -> None:
        """Set or remove the coordinates of some nodes."""
        request = pb.SetPlacesRequest(
            network=network,
            places=each("places", places, sendable(wire.write_place)),
            remove_nodes=names(remove),
        )
        await self._connection.send(request)

    async def set_admission_policy(
        self, network: str, policy: str, *, price_batches: bool = False, expected_revision: int = 0
    ) -> None:
        """Choose "first-come" or "congestion-pricing", which can also `price_batches`."""
        request = pb.SetAdmissionPolicyRequest(
            network=network,
            policy=wire.POLICIES.named(policy, "policy"),
            price_batches=price_batches,
        )
        await self._write(request, expected_revision)

    async def set_commit_schedule(
        self, network: str, schedule: Schedule, *, expected_revision: int = 0
    ) -> None:
        """Set when the controller commits the pending calls by itself."""
        request = pb.SetCommitScheduleRequest(
            network=network, schedule=sendable(wire.write_schedule)(schedule)
        )
        await self._write(request, expected_revision)

    async def set_recovery(
        self, network: str, *, enabled: bool, expected_revision: int = 0
    ) -> Damage:
        """Choose whether displaced calls and gaps get room back when it returns."""
        request = pb.SetRecoveryRequest(network=network, enabled=enabled)
        answer = await self._write(request, expected_revision)
        return read_damage(answer.damage)

    async def revision(self, network: str) -> int:
        """Return a network's revision. Ask before you read what you mean to change."""
        request = ListCallsRequest(network=network, page_size=1, state=CALL_STATE_HELD)
        return int((await self._connection.send(request)).revision)

    async def get_network(self, network: str) -> Settings:
        """Return a network's settings, with its links, hoses and the rest in `network`."""
        return wire.read_settings(
            (await self._connection.send(pb.GetNetworkRequest(network=network))).network
        )

    async def get_caller(self) -> Identity:
        """Return who the service takes this client for."""
        return read_identity(await self._connection.send(pb.GetCallerRequest()))

    async def list_networks(self) -> list[str]:
        """Return the names of all networks."""
        request = pb.ListNetworksRequest(page_size=1000)
        listing = await self._list(request, lambda page: [n.name for n in page.networks])
        return [name async for name in listing]

    async def delete_network(self, network: str, *, force: bool = False) -> None:
        """Delete a network with its calls, batches and events.

        That needs `force` if calls are pending, held, reserved or active.
        """
        await self._connection.send(pb.DeleteNetworkRequest(network=network, force=force))

    async def list_resources(
        self,
        network: str,
        start: Moment | None = None,
        end: Moment | None = None,
        *,
        resource: str = "",
        names: Iterable[str] = (),
        boundaries: Iterable[Moment] = (),
    ) -> AsyncListing[Timeline]:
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
            start=to_timestamp(start),
            end=to_timestamp(end),
            resource=resource,
            names=[names] if isinstance(names, str) else names,
            boundaries=to_timestamps(boundaries),
            page_size=10_000,
        )
        return await self._list(request, read)
