"""The commands of `cac network` that list ports and change one, and how commands name a port."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any

import typer
from msgspec.structs import replace

from cac_controller.cli import common
from cac_controller.cli.change_flags import ChangeFlags, Remove, changes_network, optional_rate
from cac_controller.cli.common import AsJson, NetworkName, connected, parsed
from cac_controller.cli.label_edits import RemoveLabels, SetLabels, edited_labels, parse_labels
from cac_controller.cli.network_tables import port_table
from cac_controller.cli.output import print_json, print_table
from cac_controller.cli.times import prints_times
from cac_controller.model.checks import check_known
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.network import Network, Port, PortKey
from cac_controller.model.vlans import format_vlans, parse_vlans

if TYPE_CHECKING:
    from cac_controller.client import Client

app = common.Commands()


def port_keys(network: Network, ids: Iterable[str], flag: str) -> list[PortKey]:
    """Split each NODE:PORT in two. Either name may hold colons, so the network decides where."""
    known, nodes = {port.id: port.key for port in network.ports}, set(network.nodes)

    def split(id: str) -> PortKey:
        splits = [(id[:at], id[at + 1 :]) for at, letter in enumerate(id[:-1]) if letter == ":"]
        if not splits:
            raise InvalidInput(f"{shown(id)} is not NODE:PORT, such as zrh:eth1", flag)
        return next((key for key in reversed(splits) if key[0] in nodes), splits[0])

    return [known.get(id) or split(id) for id in ids]


def _normal_vlans(text: str) -> str:
    return format_vlans(parse_vlans(text)) if text else ""


@app.command()
@connected
@changes_network
def port(
    client: "Client",
    flags: ChangeFlags,
    name: NetworkName,
    id: Annotated[str, typer.Argument(metavar="NODE:PORT", help="Such as zrh:eth1.")],
    capacity: Annotated[
        str | None, typer.Option(help="In each direction, such as 10G. A new port needs it.")
    ] = None,
    vlans: Annotated[
        str | None,
        typer.Option(help='The tags that it offers, such as 2-99,300,untagged. "" means all.'),
    ] = None,
    tenant: Annotated[
        list[str] | None,
        typer.Option(help='All who may use it, by repeating this. "" means everyone.'),
    ] = None,
    label: SetLabels = None,
    remove_label: RemoveLabels = None,
    remove: Remove = False,
) -> None:
    """Add or remove one port, or change what is named about it."""
    revision, network = client.revision(name), client.get_network(name).network
    [key] = port_keys(network, [id], "NODE:PORT")
    old, changed, mask = next((p for p in network.ports if p.key == key), None), [], []
    if not remove:
        if not old and not capacity:
            raise InvalidInput(f"there is no port {shown(id)}; to add it, give --capacity")
        given = {
            "capacity": optional_rate("--capacity", capacity),
            "vlans": parsed("--vlans", vlans, _normal_vlans),
            "tenants": tuple(filter(None, tenant)) if tenant else None,
            "labels": edited_labels(old.labels if old else (), label, remove_label),
        }
        changes: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
        changed = [replace(old or Port(*key, 0), **changes)]
        mask = ["capacity_bps" if field == "capacity" else field for field in changes if old]
    damage = client.set_ports(
        name, changed, only=mask, remove=[key] * remove, expected_revision=revision, **flags.mode
    )
    flags.report(damage)


@app.command("ports")
@connected
@prints_times
def list_ports(
    client: "Client",
    name: NetworkName,
    node: Annotated[str, typer.Option(help="Only those of this node.")] = "",
    tenant: Annotated[str, typer.Option(help="Only those that this tenant may use.")] = "",
    label: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="Only those with this label. May be repeated."),
    ] = None,
    down: Annotated[bool, typer.Option("--down", help="Only those that are down.")] = False,
    as_json: AsJson = False,
) -> None:
    """List a network's ports."""
    network, labels = client.get_network(name).network, set(parse_labels(label).items())
    if node:
        check_known(node, network.nodes, "node", "--node")
    found = [
        each
        for each in network.ports
        if node in ("", each.node) and (not tenant or each.is_open_to(tenant))
        if labels.issubset(each.labels) and (each.down or not down)
    ]
    if as_json:
        print_json({"ports": list(map(_port_json, found))})
    else:
        print_table(*port_table(found, in_full=True))


def _port_json(port: Port) -> dict[str, object]:
    fields = ("node", "name", "capacity", "vlans", "tenants", "down", "down_until")
    return {field: getattr(port, field) for field in fields} | {"labels": dict(port.labels)}
