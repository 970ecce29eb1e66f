"""Builds the `cac` command from its subcommands, and turns errors into exit codes."""

import io
import logging
import os
import sys
from typing import Annotated

import typer

from cac_controller.cli import (
    access,
    availability,
    batch,
    calls,
    clock,
    demo,
    edge,
    hoses,
    ledger,
    network,
    openflow,
    serve,
    solve,
    vlans,
    web,
)
from cac_controller.cli.common import group
from cac_controller.cli.output import warn
from cac_controller.installation import explaining_missing_modules, installed
from cac_controller.model.errors import AlreadyExists, CacError, InvalidInput

app = group("Decide which bandwidth reservations a network accepts.")
app.command()(demo.demo)
app.command()(solve.solve)
app.command()(serve.serve)
app.command()(web.web)
app.command()(openflow.openflow)
app.command()(edge.edge)
app.command()(hoses.check_hoses)
app.command()(ledger.verify)
app.command()(ledger.backup)
app.command()(ledger.copy)
network.app.command()(vlans.vlans)
calls.app.command()(availability.availability)
calls.app.command()(availability.earliest)
app.add_typer(network.app, name="network")
app.add_typer(calls.app, name="calls")
app.add_typer(batch.app, name="batch")
app.add_typer(clock.app, name="clock")
app.add_typer(access.app, name="access")


def _print_version(wanted: bool) -> None:
    if wanted:
        present = installed()
        print(next((each.version for each in present.values()), "unknown: it is not installed"))
        if len(present) > 1:
            both = " and ".join(f"{name} {each.version}" for name, each in present.items())
            warn(f"note: {both} share their files; uninstall both, then install one")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    logging.basicConfig(format="cac: %(message)s")


def main() -> None:
    """Run `cac`. Exit with 2 for bad input, and with 1 for any other failure of known cause."""
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal need not know every character
    try:
        with explaining_missing_modules():
            app(prog_name="cac")
    except UnicodeEncodeError as error:
        warn(f"error: {error.object[:70]!r} is not valid text")
        sys.exit(2)
    except CacError as error:
        warn(f"error: {error}")
        sys.exit(2 if isinstance(error, InvalidInput | AlreadyExists) else 1)
