"""`cac access`: keep the file that says who may call."""

from pathlib import Path
from typing import Annotated

import typer

from cac_controller.cli import common
from cac_controller.cli.output import print_table
from cac_controller.model.callers import Role

app = common.group("Say who may call a controller. A running one follows the file within a second.")
File = Annotated[
    Path, typer.Option("--access-file", envvar="CAC_ACCESS_FILE", help="The file of callers.")
]


@app.command()
def grant(
    name: Annotated[str, typer.Argument(help="The name that events will record.")],
    role: Role,
    file: File,
    tenant: Annotated[str, typer.Option(help="A broker's tenant. Its name by default.")] = "",
    certificate: Annotated[
        str, typer.Option(help="Know the caller by this name in its certificate.")
    ] = "",
) -> None:
    """Add or replace a caller. Prints its new token, which is not stored and cannot be shown
    again."""
    from cac_controller.server import callers

    if token := callers.grant(
        file, name, role, tenant or (name if role is Role.BROKER else ""), certificate
    ):
        print(token)


@app.command()
def revoke(name: str, file: File) -> None:
    """Remove a caller."""
    from cac_controller.server import callers

    callers.revoke(file, name)


@app.command("list")
def list_callers(file: File) -> None:
    """List the callers."""
    from cac_controller.server import callers

    rows = (
        (e.name, e.role, e.tenant, e.certificate or "token") for e in callers.read_entries(file)
    )
    print_table(["Caller", "Role", "Tenant", "Known by"], rows)
