"""The commands of `cac network` that change one link, node, hose, class or quota."""

from typing import TYPE_CHECKING, Annotated, Any

import typer
from msgspec.structs import replace

from cac_controller.cli import common
from cac_controller.cli.change_flags import (
    ChangeFlags,
    Remove,
    changes_network,
    optional_rate,
    reports_links,
)
from cac_controller.cli.common import AsJson, NetworkName, connected, parsed
from cac_controller.cli.label_edits import RemoveLabels, SetLabels, edited_labels
from cac_controller.cli.output import print_damage, warn
from cac_controller.cli.ports import port_keys
from cac_controller.cli.times import Clock, takes_times
from cac_controller.formats.networks import parse_latency, parse_pool_model
from cac_controller.formats.reading import some
from cac_controller.model import limits
from cac_controller.model.checks import check_known
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.network import Hose, Link, Maintenance, PortKey, Quota, TrafficClass
from cac_controller.model.records import Damage

if TYPE_CHECKING:
    from cac_controller.client import Client

app = common.Commands()
LinkIds = Annotated[list[str] | None, typer.Argument(help="The ids of the links.")]
Nodes = Annotated[
    list[str] | None, typer.Option(help="A node, with its links and ports. May be repeated.")
]
Ports = Annotated[
    list[str] | None, typer.Option(metavar="NODE:PORT", help="A port. May be repeated.")
]
LinksAt = Annotated[
    list[str] | None, typer.Option(help="All the links of a node. May be repeated.")
]

_PATHS = {"capacity": "capacity_bps", "latency_us": "latency"}
"""The fields of a link that the API calls otherwise."""


@app.command()
@connected
@changes_network
def hose(
    client: "Client",
    flags: ChangeFlags,
    name: NetworkName,
    node: str,
    ingress: Annotated[
        str | None, typer.Option(help="The most that may enter here, such as 10G.")
    ] = None,
    egress: Annotated[str | None, typer.Option(help="The most that may leave here.")] = None,
    remove: Remove = False,
) -> None:
    """Set or remove one node's hose."""
    hoses = [] if remove else [Hose(node, _rate("--ingress", ingress), _rate("--egress", egress))]
    damage = client.set_hose_limits(name, hoses, remove=[node] * remove, **flags.mode)
    flags.report(damage)


def _rate(flag: str, value: str | None) -> int:
    if (rate := optional_rate(flag, value)) is None:
        raise InvalidInput("is required, unless --remove is given", flag)
    return rate


@app.command()
@connected
@changes_network
def link(
    client: "Client",
    flags: ChangeFlags,
    name: NetworkName,
    id: Annotated[str, typer.Argument(help="The link's id.")],
    between: Annotated[
        tuple[str, str] | None, typer.Option(metavar="A B", help="Its ends. A new link needs them.")
    ] = None,
    capacity: Annotated[str | None, typer.Option(help="Such as 100G. A new link needs it.")] = None,
    latency: Annotated[str | None, typer.Option(help="Such as 4ms.")] = None,
    ports: Annotated[
        tuple[str, str] | None, typer.Option(metavar="AT_A AT_B", help="Its port at each end.")
    ] = None,
    shared: Annotated[
        bool | None, typer.Option("--shared/--duplex", help="Whether both ways share the capacity.")
    ] = None,
    risk_group: Annotated[
        list[str] | None,
        typer.Option(help='All its risk groups, by repeating this. "" means none.'),
    ] = None,
    metric: Annotated[
        int | None,
        typer.Option(
            min=0, max=limits.METRIC, help="Calls take the least sum of these. 0 unsets it."
        ),
    ] = None,
    label: SetLabels = None,
    remove_label: RemoveLabels = None,
    remove: Remove = False,
) -> None:
    """Add or remove one link, or change what is named about it."""
    revision, links, mask = client.revision(name), [], []
    if not remove:
        known = {each.id: each for each in client.get_network(name).network.links}
        old = known.get(id, Link("", "", 0, id=id))
        given = {
            "capacity": optional_rate("--capacity", capacity),
            "latency_us": parsed("--latency", latency, parse_latency),
            "shared": shared,
            "risk_groups": tuple(filter(None, risk_group)) if risk_group else None,
            "metric": metric,
            "labels": edited_labels(old.labels, label, remove_label),
            **dict(zip(("a", "b"), between or (), strict=False)),
            **dict(zip(("port_a", "port_b"), ports or (), strict=False)),
        }
        if id not in known and not (between and capacity):
            raise InvalidInput(
                f"there is no link {shown(id)}; to add it, give --between and --capacity"
            )
        changes: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
        links = [replace(old, **changes)]
        mask = [_PATHS.get(key, key) for key in changes if id in known]
    damage = client.set_links(
        name,
        links,
        only=mask,
        remove=[id] * remove,
        expected_revision=revision,
        **flags.mode,
    )
    flags.report(damage)


@app.command()
@connected
@reports_links
def drain(
    client: "Client",
    flags: ChangeFlags,
    name: NetworkName,
    links: LinkIds = None,
    node: LinksAt = None,
) -> None:
    """Book no more calls on some links. Those that are on them stay."""
    changed = [replace(each, drained=True) for each in _links_named(client, name, links, node)]
    flags.report(
        client.set_links(name, changed, only=["drained"], **flags.mode),
        "Drained. Booked calls stay where they are.",
    )


@app.command()
@connected
@reports_links
def undrain(
    client: "Client",
    flags: ChangeFlags,
    name: NetworkName,
    links: LinkIds = None,
    node: LinksAt = None,
) -> None:
    """Book calls on some drained links again."""
    changed = [replace(each, drained=False) for each in _links_named(client, name, links, node)]
    flags.report(client.set_links(name, changed, only=["drained"], **flags.mode))


def _links_named(
    client: "Client", name: str, ids: list[str] | None, nodes: list[str] | None
) -> list[Link]:
    """Return the links that have one of some ids, or an end at one of some nodes."""
    if not ids and not nodes:
        raise InvalidInput("name at least one link, or give --node")
    links = {link.id: link for link in client.get_network(name).network.links}
    ends, at = {end for link in links.values() for end in (link.a, link.b)}, set(nodes or ())
    for id in ids or ():
        check_known(id, links, "link", "LINKS")
    for node in nodes or ():
        check_known(node, ends, "links at", "--node")
    named = set(ids or ())
    return [link for link in links.values() if link.id in named or at & {link.a, link.b}]


def _ports_named(client: "Client", name: str, ids: list[str] | None) -> list[PortKey]:
    return port_keys(client.get_network(name).network, ids, "--port") if ids else []


@app.command("rename-node")
@connected
def rename_node(
    client: "Client", name: NetworkName, node: str, new_name: str, as_json: AsJson = False
) -> None:
    """Give a node another name. Its calls follow, and its links keep their ids."""
    client.rename_node(name, node, new_name)
    print_damage(Damage(), "Done.", dry_run=False, as_json=as_json)


@app.command()
@connected
@reports_links
def fail(
    client: "Client",
    flags: ChangeFlags,
    name: NetworkName,
    links: LinkIds = None,
    node: Nodes = None,
    port: Ports = None,
    expected_duration: Annotated[
        str | None,
        typer.Option(
            help="Touch only the calls within this time, such as 10m. It doubles if need be."
        ),
    ] = None,
) -> None:
    """Report links, nodes or ports as failed. Calls move, or lose the time that has no room."""
    damage = client.set_link_state(
        name,
        links or (),
        down=True,
        ports=_ports_named(client, name, port),
        nodes=node or (),
        expected_duration=common.seconds("--expected-duration", expected_duration),
        preview_token=flags.preview_token,
        validate_only=flags.dry_run,
    )
    flags.report(damage, "Marked as down.")


@app.command()
@connected
@reports_links
def restore(
    client: "Client",
    flags: ChangeFlags,
    name: NetworkName,
    links: LinkIds = None,
    node: Nodes = None,
    port: Ports = None,
) -> None:
    """Report links, nodes or ports as repaired. With recovery on, calls get back what they lost."""
    damage = client.set_link_state(
        name,
        links or (),
        down=False,
        ports=_ports_named(client, name, port),
        nodes=node or (),
        preview_token=flags.preview_token,
        validate_only=flags.dry_run,
    )
    flags.report(damage, "Marked as up.")
    if node and not flags.dry_run:
        present = client.get_network(name).network
        if down := [k.id for k in present.links if k.down and (k.a in node or k.b in node)]:
            warn(f"note: other failures keep these links down: {some(down)}")
        if down := [each.id for each in present.ports if each.down and each.node in node]:
            warn(f"note: their own failures keep these ports down: {some(down)}")


@app.command()
@connected
@takes_times
@changes_network
def maintain(
    client: "Client",
    flags: ChangeFlags,
    clock: Clock,
    name: NetworkName,
    id: Annotated[str, typer.Argument(help="A name for the window.")],
    link: Annotated[str, typer.Option(help="The link's id.")] = "",
    node: Annotated[str, typer.Option(help="The hose's node.")] = "",
    whole_node: Annotated[
        bool, typer.Option("--whole-node", help="With --node: its links and ports too.")
    ] = False,
    port: Annotated[str, typer.Option(help="NODE:PORT, or with --node the port's name.")] = "",
    start: common.Start = None,
    end: common.End = None,
    capacity: Annotated[str, typer.Option(help="What is left during the window.")] = "0",
    remove: Remove = False,
) -> None:
    """Lower a link, a port, a hose or a whole node for an interval."""
    windows = []
    if not remove:
        first, last = clock.start("--start", start), clock.end("--end", end)
        if first is None or last is None:
            raise InvalidInput("give --start and --end, or --remove")
        left = _rate("--capacity", capacity)
        if port and not node:
            [(node, port)] = _ports_named(client, name, [port])
        windows = [Maintenance(id, first, last, left, link, node, whole_node, port)]
    damage = client.set_maintenance(name, windows, remove=[id] * remove, **flags.mode)
    flags.report(damage)


@app.command()
@connected
@changes_network
def quota(
    client: "Client",
    flags: ChangeFlags,
    name: NetworkName,
    tenant: str,
    bandwidth: Annotated[
        str | None, typer.Argument(help="The most at any moment, such as 20G.")
    ] = None,
    remove: Remove = False,
) -> None:
    """Set or remove a tenant's quota."""
    quotas = [] if remove else [Quota(tenant, _rate("BANDWIDTH", bandwidth))]
    damage = client.set_quotas(name, quotas, remove=[tenant] * remove, **flags.mode)
    flags.report(damage)


@app.command("class")
@connected
@changes_network
def traffic_class(
    client: "Client",
    flags: ChangeFlags,
    name: NetworkName,
    traffic_class: Annotated[str, typer.Argument(metavar="CLASS", help="A new one goes last.")],
    dscp: Annotated[int, typer.Option(help="From 0 to 63.")] = 0,
    share: Annotated[float | None, typer.Option(help="Its pool, as a part of capacity.")] = None,
    limit: Annotated[str | None, typer.Option(help="Its pool, as a rate.")] = None,
    pool_model: Annotated[
        str | None, typer.Option(help="maximum-allocation or russian-dolls.")
    ] = None,
    remove: Remove = False,
) -> None:
    """Set or remove a traffic class."""
    revision = client.revision(name)
    network = client.get_network(name).network
    classes = {each.name: each for each in network.classes}
    if remove:
        check_known(traffic_class, classes, "class", "CLASS")
        del classes[traffic_class]
    else:
        classes[traffic_class] = TrafficClass(
            traffic_class, dscp, share, optional_rate("--limit", limit)
        )
    model = parsed("--pool-model", pool_model, parse_pool_model) or network.pool_model
    damage = client.set_traffic_classes(
        name,
        classes.values(),
        model,
        expected_revision=revision,
        **flags.mode,
    )
    flags.report(damage)
