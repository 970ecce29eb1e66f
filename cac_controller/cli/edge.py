"""`cac edge`: enforce one node's reservations on a Linux router."""

import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cac_controller.cli.common import NetworkName, connected, parsed
from cac_controller.cli.output import warn
from cac_controller.edge.port import Excess, Port, check_interface
from cac_controller.model.addresses import split_address
from cac_controller.model.checks import check_known, check_name, check_range
from cac_controller.model.errors import CacError, InvalidInput, NotFound, Unavailable
from cac_controller.model.units import parse_rate

if TYPE_CHECKING:
    from cac_controller.client import Client

SLOWEST_INTERFACE, FASTEST_INTERFACE = 64_000, 16 * 10**11


@connected
def edge(
    client: "Client",
    network: NetworkName,
    node: Annotated[str, typer.Option(help="The node that this router is.")],
    interface: Annotated[str, typer.Option(metavar="NAME", help="The one that leads to the core.")],
    rate: Annotated[
        str | None,
        typer.Option(metavar="RATE", help="What the interface carries. Its speed by default."),
    ] = None,
    excess: Annotated[
        Excess, typer.Option(help="Drop traffic beyond a reservation, or send it as best effort.")
    ] = Excess.DROP,
    trust: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Another one from the core, whose marks stand. May be repeated."
        ),
    ] = None,
    metrics_listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where /metrics is served.")
    ] = "127.0.0.1:9465",
    keep_rules: Annotated[
        bool, typer.Option("--keep-rules", help="At a stop, leave them for the next start.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the rules for now, and change nothing.")
    ] = False,
) -> None:
    """Classify, limit and mark a node's active calls, with nftables and HTB."""
    from cac_controller.edge import app
    from cac_controller.logs import configure_logs

    check_name(network, "NETWORK")
    check_interface(interface)
    for name in (trusted := tuple(dict.fromkeys(trust or ()))):
        check_interface(name, "--trust")
    carried = parsed("--rate", rate, parse_rate)
    port = Port(interface, _speed_of(interface) if carried is None else carried, excess, trusted)
    check_range(port.rate, "--rate", SLOWEST_INTERFACE, FASTEST_INTERFACE)
    split_address(metrics_listen, "--metrics-listen")
    _check_interfaces(interface, trusted, dry_run=dry_run)
    if dry_run:
        _check_node(client, network, node)
        _print_rules(client, network, node, port)
        return
    with suppress(Unavailable, NotFound):  # it waits for a controller, and for the network
        _check_node(client, network, node)
    configure_logs("info")
    app.run(app.Options(client, network, node, port, metrics_listen, keep_rules))


def _check_interfaces(interface: str, trusted: tuple[str, ...], *, dry_run: bool) -> None:
    """Refuse interfaces on which the rules would miss the traffic.

    A dry run only notes them, since it may be meant for another machine.
    """
    from cac_controller.edge.interfaces import find_faults, read_interfaces

    try:
        for fault in find_faults(interface, trusted, read_interfaces()):
            raise fault
    except CacError as error:
        if not dry_run:
            raise
        warn(f"note: {error}")


def _speed_of(interface: str) -> int:
    """Return an interface's speed in bit/s, as the kernel reports it."""
    folder = Path("/sys/class/net", interface)
    with suppress(OSError, ValueError):
        if (megabits := int((folder / "speed").read_text())) > 0:
            return megabits * 10**6
    fault = "does not say its speed" if folder.exists() else "is not an interface here"
    raise InvalidInput(f"is required, since {interface} {fault}", "--rate")


def _check_node(client: "Client", network: str, node: str) -> None:
    """Check that the network has the node, and that the token may see all the calls there."""
    from cac_controller.client.following import check_sees_all_calls

    check_sees_all_calls(client)
    check_known(node, client.get_network(network).network.nodes, "node", "--node")


def _print_rules(client: "Client", network: str, node: str, port: Port) -> None:
    from cac_controller.client.following import view_of
    from cac_controller.edge.reconciling import scripts
    from cac_controller.edge.streams import due_at

    due = due_at(view_of(client, network, node), node, int(time.time()))
    queues, rules = scripts(port, due)
    print(f"# tc -batch -\n{queues}\n# nft --file -\n{rules}", end="")
    if due.unenforced:
        warn(
            f"note: {due.unenforced:,} active calls are not enforced; each needs a match of its own"
        )
