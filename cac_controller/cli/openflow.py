"""`cac openflow`: run the OpenFlow application."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cac_controller.cli.common import NetworkName, connected, parsed
from cac_controller.model import limits
from cac_controller.model.addresses import is_loopback, split_address
from cac_controller.model.checks import check_name, check_range
from cac_controller.model.errors import InvalidInput
from cac_controller.model.units import parse_duration, parse_rate

if TYPE_CHECKING:
    from cac_controller.client import Client


@connected
def openflow(
    client: "Client",
    network: NetworkName,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where switches connect.")
    ] = "127.0.0.1:6653",
    capacity: Annotated[
        str | None,
        typer.Option(metavar="RATE", help="Of each new link. Its ports' speed by default."),
    ] = None,
    next_table: Annotated[
        int | None,
        typer.Option(min=1, max=254, help="Hand arrived packets to this table, not to NORMAL."),
    ] = None,
    switch_tls: Annotated[
        tuple[Path, Path, Path] | None,
        typer.Option(
            exists=True, metavar="CERT KEY CA", help="Speak TLS to switches that this CA signed."
        ),
    ] = None,
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Listen beyond loopback without TLS.")
    ] = False,
    grace: Annotated[
        str,
        typer.Option(
            metavar="DURATION", help="How long a switch may be away before its links fail."
        ),
    ] = "30s",
    expected_outage: Annotated[
        str,
        typer.Option(
            metavar="DURATION", help="How long a failed link is at first expected to be down."
        ),
    ] = "1m",
) -> None:
    """Discover OpenFlow 1.3 switches, register their links, and enforce active reservations."""
    from cac_controller.logs import configure_logs
    from cac_controller.openflow import app, launch

    check_name(network, "NETWORK")
    if (rate := parsed("--capacity", capacity, parse_rate)) is not None:
        check_range(rate, "--capacity")
    split_address(listen, "--listen")
    if not (switch_tls or insecure or is_loopback(listen)):
        raise InvalidInput("beyond loopback it needs --switch-tls, or else --insecure", "--listen")
    periods = _seconds("--grace", grace), _seconds("--expected-outage", expected_outage)
    tls = launch.tls_context(*switch_tls) if switch_tls else None
    configure_logs("info")
    launch.run(listen, app.Options(client, network, rate, next_table, *periods, tls))


def _seconds(option: str, text: str) -> int:
    seconds = math.ceil(parsed(option, text, parse_duration) or 0)
    check_range(seconds, option, 1, limits.TIME_LIMIT_SECONDS)
    return seconds
