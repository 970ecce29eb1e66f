"""`cac verify`, `cac backup` and `cac copy`: work on a ledger directly, even while it is served."""

from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from cac_controller.cli.common import AsJson
from cac_controller.cli.output import print_json, progress_bar

Database = Annotated[
    str, typer.Option(envvar="CAC_DATABASE", metavar="PATH_OR_URL", help="The ledger.")
]


def verify(database: Database = "cac.db", as_json: AsJson = False) -> None:
    """Recheck a whole ledger against capacity. Exits 1 if anything is wrong."""
    from cac_controller.control.verify import verify as check
    from cac_controller.ledger.database import Ledger

    with closing(Ledger(database, writable=False)) as ledger, progress_bar("checking", None):
        verdict = check(ledger)
    if as_json:
        print_json(asdict(verdict))
    else:
        counts = (
            f"{verdict.networks:,} networks, {verdict.calls:,} calls, {verdict.reservations:,} "
            "standing reservations"
        )
        print(*verdict.faults[:100], f"{counts}: {len(verdict.faults) or 'no'} faults.", sep="\n")
    raise typer.Exit(1 if verdict.faults else 0)


def backup(
    file: Annotated[Path, typer.Argument(help="A new file.")], database: Database = "cac.db"
) -> None:
    """Save a snapshot of a live ledger as a SQLite file, which `cac serve` can open."""
    from cac_controller.ledger.copying import back_up
    from cac_controller.ledger.database import Ledger

    with closing(Ledger(database, writable=False)) as ledger, progress_bar("copying", None):
        back_up(ledger, file)
    print(f"Saved {file}.")


def copy(
    target: Annotated[str, typer.Argument(help="An empty ledger, such as postgresql://host/cac.")],
    database: Database = "cac.db",
) -> None:
    """Copy a ledger into an empty one: to move to PostgreSQL, or to restore a backup there."""
    from cac_controller.ledger.copying import copy_ledger
    from cac_controller.ledger.database import Ledger

    with (
        closing(Ledger(database, writable=False)) as source,
        closing(Ledger(target)) as empty,
        progress_bar("copying", None),
    ):
        copy_ledger(source, empty)
    print(f"Copied to {empty.name}.")
