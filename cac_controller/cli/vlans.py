"""`cac network vlans`: which tags are free on a port."""

from typing import TYPE_CHECKING, Annotated

import typer

from cac_controller.cli import common
from cac_controller.cli.common import AsJson, NetworkName, Tenant, connected
from cac_controller.cli.output import print_json
from cac_controller.cli.ports import port_keys
from cac_controller.cli.times import Clock, takes_times

if TYPE_CHECKING:
    from cac_controller.client import Client


@connected
@takes_times
def vlans(
    client: "Client",
    clock: Clock,
    network: NetworkName,
    id: Annotated[str, typer.Argument(metavar="NODE:PORT", help="Such as zrh:eth1.")],
    start: common.Start = None,
    end: common.End = None,
    tenant: Tenant = "",
    as_json: AsJson = False,
) -> None:
    """Show the VLAN tags that are free on a port for all of some time. The next day by default."""
    first, last = clock.start("--start", start), clock.end("--end", end)
    [key] = port_keys(client.get_network(network).network, [id], "NODE:PORT")
    free = client.get_free_vlans(network, *key, first, last, tenant=tenant)
    if as_json:
        print_json({"vlans": free})
    else:
        print(free)
