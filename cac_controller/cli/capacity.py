"""The commands of `cac network` that change one link, hose, class or quota."""

import math
from typing import TYPE_CHECKING, Annotated

import typer

from cac_controller.cli import common
from cac_controller.cli.common import AsJson, DryRun, Force, NetworkName, connected, parsed
from cac_controller.cli.output import print_damage
from cac_controller.formats.problem import parse_pool_model
from cac_controller.model.checks import check_known
from cac_controller.model.errors import InvalidInput
from cac_controller.model.network import Hose, Maintenance, Quota, TrafficClass
from cac_controller.model.times import parse_time
from cac_controller.model.units import parse_rate

if TYPE_CHECKING:
    from cac_controller.client import Client

app = typer.Typer()
Remove = Annotated[bool, typer.Option("--remove", help="Remove it instead.")]
LinkIds = Annotated[list[str], typer.Argument(help="The ids of the links.")]


@app.command()
@connected
def hose(
    client: "Client",
    name: NetworkName,
    node: str,
    ingress: Annotated[
        str | None, typer.Option(help="The most that may enter here, such as 10G.")
    ] = None,
    egress: Annotated[str | None, typer.Option(help="The most that may leave here.")] = None,
    remove: Remove = False,
    force: Force = False,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Set or remove one node's hose."""
    hoses = [] if remove else [Hose(node, _rate("--ingress", ingress), _rate("--egress", egress))]
    damage = client.set_hose_limits(
        name, hoses, remove=[node] * remove, force=force, validate_only=dry_run
    )
    print_damage(damage, "Done.", dry_run=dry_run, as_json=as_json)


def _rate(flag: str, value: str | None) -> int:
    if (rate := parsed(flag, value, parse_rate)) is None:
        raise InvalidInput("is required, unless --remove is given", flag)
    return rate


@app.command()
@connected
def fail(
    client: "Client",
    name: NetworkName,
    links: LinkIds,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Report links as failed. Their reservations move or are displaced."""
    damage = client.set_link_state(name, links, down=True, validate_only=dry_run)
    print_damage(damage, "Marked as down.", dry_run=dry_run, as_json=as_json)


@app.command()
@connected
def restore(client: "Client", name: NetworkName, links: LinkIds, as_json: AsJson = False) -> None:
    """Report links as repaired."""
    print_damage(
        client.set_link_state(name, links, down=False),
        "Marked as up.",
        dry_run=False,
        as_json=as_json,
    )


@app.command()
@connected
def maintain(
    client: "Client",
    name: NetworkName,
    id: Annotated[str, typer.Argument(help="A name for the window.")],
    link: Annotated[str, typer.Option(help="The link's id.")] = "",
    node: Annotated[str, typer.Option(help="The hose's node.")] = "",
    start: common.Start = None,
    end: common.End = None,
    capacity: Annotated[str, typer.Option(help="What is left during the window.")] = "0",
    remove: Remove = False,
    force: Force = False,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Lower a link or a hose for an interval."""
    windows = []
    if not remove:
        first, last = parsed("--start", start, parse_time), parsed("--end", end, parse_time)
        if first is None or last is None:
            raise InvalidInput("give --start and --end, or --remove")
        windows = [
            Maintenance(
                id, math.floor(first), math.ceil(last), _rate("--capacity", capacity), link, node
            )
        ]
    damage = client.set_maintenance(
        name, windows, remove=[id] * remove, force=force, validate_only=dry_run
    )
    print_damage(damage, "Done.", dry_run=dry_run, as_json=as_json)


@app.command()
@connected
def quota(
    client: "Client",
    name: NetworkName,
    tenant: str,
    bandwidth: Annotated[
        str | None, typer.Argument(help="The most at any moment, such as 20G.")
    ] = None,
    remove: Remove = False,
    force: Force = False,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Set or remove a tenant's quota."""
    quotas = [] if remove else [Quota(tenant, _rate("BANDWIDTH", bandwidth))]
    damage = client.set_quotas(
        name, quotas, remove=[tenant] * remove, force=force, validate_only=dry_run
    )
    print_damage(damage, "Done.", dry_run=dry_run, as_json=as_json)


@app.command("class")
@connected
def traffic_class(
    client: "Client",
    name: NetworkName,
    traffic_class: Annotated[str, typer.Argument(metavar="CLASS", help="A new one goes last.")],
    dscp: Annotated[int, typer.Option(help="From 0 to 63.")] = 0,
    share: Annotated[float | None, typer.Option(help="Its pool, as a part of capacity.")] = None,
    limit: Annotated[str | None, typer.Option(help="Its pool, as a rate.")] = None,
    pool_model: Annotated[
        str | None, typer.Option(help="maximum-allocation or russian-dolls.")
    ] = None,
    remove: Remove = False,
    force: Force = False,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Set or remove a traffic class."""
    network = client.get_network(name).network
    classes = {each.name: each for each in network.classes}
    if remove:
        check_known(traffic_class, classes, "class", "CLASS")
        del classes[traffic_class]
    else:
        classes[traffic_class] = TrafficClass(
            traffic_class, dscp, share, parsed("--limit", limit, parse_rate)
        )
    model = parsed("--pool-model", pool_model, parse_pool_model) or network.pool_model
    damage = client.set_traffic_classes(
        name, classes.values(), model, force=force, validate_only=dry_run
    )
    print_damage(damage, "Done.", dry_run=dry_run, as_json=as_json)
