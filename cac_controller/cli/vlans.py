"""`cac network vlans`: which tags are free on a port."""

from typing import TYPE_CHECKING, Annotated

import typer

from cac_controller.cli import common
from cac_controller.cli.common import AsJson, NetworkName, Tenant, connected
from cac_controller.cli.output import print_json
from cac_controller.cli.times import Clock, takes_times

if TYPE_CHECKING:
    from cac_controller.client import Client


@connected
@takes_times
def vlans(
    client: "Client",
    clock: Clock,
    network: NetworkName,
    node: Annotated[str, typer.Argument(help="The port's node.")],
    port: Annotated[str, typer.Argument(help="The port's name.")],
    start: common.Start = None,
    end: common.End = None,
    tenant: Tenant = "",
    as_json: AsJson = False,
) -> None:
    """Show the VLAN tags that are free on a port for all of some time. The next day by default."""
    first, last = clock.start("--start", start), clock.end("--end", end)
    free = client.get_free_vlans(network, node, port, first, last, tenant=tenant)
    if as_json:
        print_json({"vlans": free})
    else:
        print(free)
