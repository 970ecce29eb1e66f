"""The flags that say how a change of a network is made, and the printing of its result."""

from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from cac_controller.cli.common import AsJson, DryRun, Force, parsed, with_flags
from cac_controller.cli.output import print_damage, warn
from cac_controller.formats.plausibility import LOWEST_CAPACITY
from cac_controller.model.errors import InvalidInput
from cac_controller.model.records import Damage
from cac_controller.model.units import exact_number, format_rate, parse_rate

if TYPE_CHECKING:
    from cac_controller.client.registering import ChangeMode

Remove = Annotated[bool, typer.Option("--remove", help="Remove it instead.")]
AllowMoves = Annotated[
    bool,
    typer.Option("--allow-moves", help="Move reservations, if none loses time or a backup."),
]
PreviewToken = Annotated[
    str | None,
    typer.Option(metavar="TOKEN", help="From --dry-run: accept the harm that it showed, no more."),
]


class ChangeFlags(NamedTuple):
    """How a command makes its change, and how it reports that."""

    force: bool
    allow_moves: bool
    preview_token: str
    dry_run: bool
    as_json: bool

    @property
    def mode(self) -> "ChangeMode":
        """The keywords for the client's method."""
        return {
            "force": self.force,
            "allow_moves": self.allow_moves,
            "preview_token": self.preview_token,
            "validate_only": self.dry_run,
        }

    def report(self, damage: Damage, done: str = "Done.") -> None:
        print_damage(damage, done, dry_run=self.dry_run, as_json=self.as_json)


def optional_rate(flag: str, value: str | None) -> int | None:
    """Parse a flag's rate if it was given, and warn if it seems to lack a unit."""
    rate = parsed(flag, value, parse_rate)
    if rate and rate < LOWEST_CAPACITY and exact_number(value):
        warn(f"note: {flag} is {format_rate(rate)}; a bare number counts bits per second")
    return rate


def _change_flags(
    force: Force = False,
    allow_moves: AllowMoves = False,
    preview_token: PreviewToken = None,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> ChangeFlags:
    if preview_token == "":  # a script's unset variable must not lift the condition
        raise InvalidInput("is empty", "--preview-token")
    return ChangeFlags(force, allow_moves, preview_token or "", dry_run, as_json)


def _report_flags(
    preview_token: PreviewToken = None, dry_run: DryRun = False, as_json: AsJson = False
) -> ChangeFlags:
    return _change_flags(preview_token=preview_token, dry_run=dry_run, as_json=as_json)


changes_network = with_flags("flags", _change_flags)
reports_links = with_flags("flags", _report_flags)
