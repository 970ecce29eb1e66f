"""A controller's plugin. It reads lines like "down gva-zrh", and prints what it would program."""

import asyncio
import math
import os
import sys

from cac_controller import AsyncClient, Link

NETWORK = "lab"
LINKS = [Link.of(a, b, "10G") for a, b in [("zrh", "gva"), ("zrh", "bsl"), ("bsl", "gva")]]


async def report_failures(client: AsyncClient) -> None:
    events = asyncio.StreamReader()  # stands in for the controller's own link events
    protocol = asyncio.StreamReaderProtocol(events)
    await asyncio.get_running_loop().connect_read_pipe(lambda: protocol, sys.stdin)
    async for line in events:
        state, link = line.decode().split()
        await client.set_link_state(NETWORK, [link], down=state == "down")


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
