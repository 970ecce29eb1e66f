"""`cac network rules`: what a tenant may ask for."""

from typing import TYPE_CHECKING, Annotated

import typer

from cac_controller.cli import common
from cac_controller.cli.common import AsJson, NetworkName, connected
from cac_controller.cli.output import print_damage
from cac_controller.formats.reading import Reading
from cac_controller.formats.settings import rules_from
from cac_controller.model.checks import check_known
from cac_controller.model.errors import InvalidInput
from cac_controller.model.records import Damage
from cac_controller.model.tenants import TenantRules
from cac_controller.model.units import format_duration, format_profit

if TYPE_CHECKING:
    from cac_controller.client import Client

COLUMNS = ("Rules for", "Classes", "Most profit>", "Longest call>", "Longest hold>", "")

app = common.Commands()


def row_of(rules: TenantRules) -> tuple[object, ...]:
    """Return a tenant's rules as a row under COLUMNS."""
    return (
        rules.tenant,
        "all" if rules.classes is None else ", ".join(rules.classes) or "none",
        "" if rules.max_profit is None else format_profit(rules.max_profit),
        *(format_duration(most) if most else "" for most in (rules.max_duration, rules.max_hold)),
        "batches only" * rules.batches_only,
    )


@app.command()
@connected
def rules(
    client: "Client",
    name: NetworkName,
    tenant: str,
    allow_class: Annotated[
        list[str] | None, typer.Option(help="Allow only this class. May be repeated.")
    ] = None,
    no_class: Annotated[bool, typer.Option("--no-class", help="Allow no class at all.")] = False,
    max_profit: Annotated[str | None, typer.Option(help="The highest profit.")] = None,
    max_duration: Annotated[str | None, typer.Option(help="The longest call, such as 30d.")] = None,
    max_hold: Annotated[str | None, typer.Option(help="The longest hold, such as 10m.")] = None,
    batches_only: Annotated[
        bool, typer.Option("--batches-only", help="Allow no instant answers.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Replace what a tenant may ask for. With no option, lift its rules."""
    if no_class and allow_class:
        raise InvalidInput("cannot go with --allow-class", "--no-class")
    known = [each.name for each in client.get_network(name).network.classes]
    for allowed in allow_class or ():
        check_known(allowed, known, "class", "--allow-class")
    given = {
        "tenant": tenant,
        "classes": [] if no_class else allow_class or None,
        "max_profit": max_profit,
        "max_duration": max_duration,
        "max_hold": max_hold,
        "batches_only": batches_only,
    }
    try:
        new = rules_from(given, Reading())
    except InvalidInput as error:
        flag = "TENANT" if error.field == "tenant" else f"--{error.field.replace('_', '-')}"
        raise InvalidInput(error.cause, flag) from None
    client.set_tenant_rules(name, [new] * (new != TenantRules(new.tenant)), remove=[new.tenant])
    print_damage(Damage(), "Done.", dry_run=False, as_json=as_json)
