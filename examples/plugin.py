"""A controller's plugin. It reads lines like "down gva-zrh", and prints what it would program."""

import asyncio
import math
import os

from link_events import link_events

from cac_controller import AsyncClient, Link
from cac_controller.client import InvalidInput, NotFound

NETWORK = "lab"
LINKS = [Link.of(a, b, "10G") for a, b in [("zrh", "gva"), ("zrh", "bsl"), ("bsl", "gva")]]


async def report_failures(client: AsyncClient) -> None:
    async for state, link in link_events():
        try:
            await client.set_link_state(NETWORK, [link], down=state == "down")
        except (InvalidInput, NotFound) as error:  # such as a link that is not registered
            print("not reported:", error)


async def program_switches(client: AsyncClient) -> None:
    async for changes in client.follow_calls(NETWORK):
        if not changes.in_step:
            print("out of step:", changes.error)
        for record in changes.ended:
            print("remove", record.call.id, record.reservation.path)
        for before, after in changes.moved:
            print("move", after.call.id, before.reservation.path, "to", after.reservation.path)
        for record in changes.started:
            print("install", record.call.id, record.reservation.path, record.reservation.bandwidth)


async def main() -> None:
    address, token = os.getenv("CAC_SERVER", "127.0.0.1:50051"), os.getenv("CAC_TOKEN")
    async with AsyncClient(address, token=token, retry_for=math.inf) as client:
        await client.register_topology(NETWORK, LINKS, allow_moves=True)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(report_failures(client))
            tasks.create_task(program_switches(client))


if __name__ == "__main__":
    asyncio.run(main())
