"""`cac calls availability` and `cac calls earliest`: ask what would fit."""

from typing import TYPE_CHECKING, Annotated

import typer

from cac_controller.cli import common
from cac_controller.cli.common import AsJson, NetworkName, Tenant, connected
from cac_controller.cli.output import print_json, print_table
from cac_controller.cli.times import Clock, takes_times
from cac_controller.formats.decisions import reservation_json
from cac_controller.model.calls import Alternative
from cac_controller.model.times import format_time
from cac_controller.model.units import format_rate

if TYPE_CHECKING:
    from cac_controller.client import Client

ClassName = Annotated[str, typer.Option(help="The class whose pools count.")]
PortName = Annotated[str, typer.Option(help="A port of that end's node.")]
Vlan = Annotated[str, typer.Option(help="Its tag: 3001, 3000-3099, any or untagged.")]


@connected
@takes_times
def availability(
    client: "Client",
    clock: Clock,
    network: NetworkName,
    source: str,
    destination: str,
    start: common.Start = None,
    end: common.End = None,
    ingress_port: PortName = "",
    egress_port: PortName = "",
    traffic_class: ClassName = "",
    tenant: Tenant = "",
    as_json: AsJson = False,
) -> None:
    """Show the free bandwidth between two nodes over time. The next day by default."""
    first, last = clock.start("--start", start), clock.end("--end", end)
    steps = client.get_availability(
        network,
        source,
        destination,
        first,
        last,
        traffic_class=traffic_class,
        tenant=tenant,
        ingress_port=ingress_port,
        egress_port=egress_port,
    )
    if as_json:
        print_json({"steps": [{"start": time, "free": free} for time, free in steps]})
    else:
        print_table(
            ["From", "Free>"], ((format_time(time), format_rate(free)) for time, free in steps)
        )


@connected
@takes_times
def earliest(
    client: "Client",
    clock: Clock,
    network: NetworkName,
    source: str,
    destination: str,
    bandwidth: Annotated[str, typer.Option(help="Such as 400M.")],
    duration: Annotated[str, typer.Option(help="Such as 90m.")],
    start: common.Start = None,
    ingress_port: PortName = "",
    ingress_vlan: Vlan = "",
    egress_port: PortName = "",
    egress_vlan: Vlan = "",
    traffic_class: ClassName = "",
    tenant: Tenant = "",
    as_json: AsJson = False,
) -> None:
    """Find the earliest start at which a request fits. Books nothing."""
    first = clock.start("--start", start)
    alternative = Alternative.of(
        source,
        destination,
        bandwidth,
        None if first == clock.now else first,
        duration,
        ingress_port=ingress_port,
        egress_port=egress_port,
        ingress_vlan=ingress_vlan,
        egress_vlan=egress_vlan,
    )
    found = client.find_earliest_start(
        network, alternative, traffic_class=traffic_class, tenant=tenant
    )
    if as_json:
        print_json({"reservation": found and reservation_json(found)})
    else:
        print(found or "It never fits.")
