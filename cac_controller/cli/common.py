"""The options that several commands share, and the decorators that add them to a command."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from enum import StrEnum
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer
from typer.core import TyperCommand, TyperGroup

from cac_controller.cli import hints
from cac_controller.cli.output import warn
from cac_controller.formats.reading import Reading, parse_rate_unit
from cac_controller.model.call_fields import FIELDS
from cac_controller.model.errors import InvalidInput
from cac_controller.model.options import Method
from cac_controller.model.times import DateOrder, parse_zone, times_in
from cac_controller.model.units import parse_duration, parse_rate

if TYPE_CHECKING:
    from cac_controller.client import Client

T = TypeVar("T")
Command = TypeVar("Command", bound=Callable[..., Any])
Function = Callable[..., None]

NetworkName = Annotated[str, typer.Argument(metavar="NETWORK", help="The network's name.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]
Force = Annotated[
    bool, typer.Option("--force", help="Move or displace reservations that no longer fit.")
]
DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Show what would happen, and change nothing.")
]
Tenant = Annotated[str, typer.Option(help=FIELDS["tenant"].help)]
Start = Annotated[
    str | None, typer.Option(help='Such as now, +2h, "tomorrow 09:00" or 2035-01-01T02:00Z.')
]
End = Annotated[str | None, typer.Option(help="A later time.")]
MethodFlag = Annotated[Method, typer.Option(help="How to solve.")]
TimeLimit = Annotated[
    str | None,
    typer.Option(
        metavar="SECONDS", help="10 by default; 60 for paper, exact and up to 200 calls on hoses."
    ),
]
Seed = Annotated[int, typer.Option(help="For the random choices.")]
TargetGap = Annotated[
    float, typer.Option(help="Stop once proved this close to the optimum: 0.02 is 2%.")
]
Epsilon = Annotated[float, typer.Option(help="The accuracy of the paper's scheme for one link.")]


class DateOrderFlag(StrEnum):
    DMY = "dmy"
    MDY = "mdy"


class DecimalFlag(StrEnum):
    POINT = "point"
    COMMA = "comma"


class _PlainHelp:
    """Keeps --help from showing a type beside a switch."""

    def get_params(self, context: Any) -> Any:
        parameters = super().get_params(context)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


class _Command(_PlainHelp, TyperCommand):
    pass


class _Group(_PlainHelp, TyperGroup):
    pass


class Commands(typer.Typer):
    """A set of commands whose --help shows no type beside a switch."""

    def command(self, name: str | None = None, **options: Any) -> Callable[[Command], Command]:
        return super().command(name, cls=_Command, **options)


def group(help: str) -> typer.Typer:
    """Return a new group of commands, such as `cac calls`."""
    return Commands(
        cls=_Group,
        help=help,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )


def parsed(option: str, value: Any, parse: Callable[[Any], T]) -> T | None:
    """Parse a flag's value if it was given, and have an error name the flag."""
    try:
        return None if value is None else parse(value)
    except InvalidInput as error:
        raise error.within(option) from None


def seconds(option: str, value: str | None) -> float | None:
    """Parse a flag's duration into seconds, if it was given."""
    return parsed(option, value, lambda text: float(min(parse_duration(text), 2**62)))


def flag(panel: str, help: str, **more: Any) -> Any:
    """Return an option that --help lists in a panel."""
    return typer.Option(help=help, rich_help_panel=panel, **more)


@contextmanager
def _connect(
    server: Annotated[
        str, flag("Connection", "The controller's HOST:PORT.", envvar="CAC_SERVER")
    ] = "127.0.0.1:50051",
    token: Annotated[str | None, flag("Connection", "A bearer token.", envvar="CAC_TOKEN")] = None,
    tls: Annotated[
        bool, flag("Connection", "Use TLS with the system's roots.", envvar="CAC_TLS")
    ] = False,
    ca: Annotated[
        Path | None, flag("Connection", "Use TLS, trusting this file.", envvar="CAC_CA")
    ] = None,
    cert: Annotated[
        Path | None, flag("Connection", "A client certificate.", envvar="CAC_CERT")
    ] = None,
    key: Annotated[Path | None, flag("Connection", "Its private key.", envvar="CAC_KEY")] = None,
) -> Iterator["Client"]:
    """Open a client from the connection flags, and add hints to the errors that it raises."""
    from cac_controller.client import Client

    with (
        Client(server, token=token, tls=tls, ca=ca, cert=cert, key=key, retry_for=3) as client,
        hints.for_connection(server, uses_tls=bool(tls or ca or cert)),
        hints.for_network(client),
    ):
        yield client


def date_order_of(given: DateOrderFlag | None) -> DateOrder | None:
    return None if given is None else "dmy" if given is DateOrderFlag.DMY else "mdy"


@contextmanager
def _reading(
    default_capacity: Annotated[
        str | None, flag("Files", "For links that have none.", metavar="RATE")
    ] = None,
    rate_unit: Annotated[
        str | None, flag("Files", "For rates that are bare numbers: Mbit/s.", metavar="UNIT")
    ] = None,
    timezone: Annotated[
        str | None, flag("Files", "For times without one, and to print in: Europe/Zurich.")
    ] = None,
    date_order: Annotated[DateOrderFlag | None, flag("Files", "How to read 03/04/2035.")] = None,
    decimal: Annotated[DecimalFlag | None, flag("Files", "How to read 1,234 in CSV.")] = None,
    encoding: Annotated[
        str | None, flag("Files", "For files that are not Unicode, such as cp1251.")
    ] = None,
    parallel_links: Annotated[
        bool,
        typer.Option(
            "--parallel-links",
            help="Take a,b and b,a for two links, not the directions of one.",
            rich_help_panel="Files",
        ),
    ] = False,
    sheet: Annotated[
        list[str] | None, flag("Files", "Read only this sheet of a workbook. May be repeated.")
    ] = None,
) -> Iterator[Reading]:
    """Make the options for reading files from their flags, and print the notes at the end."""
    reading = Reading(
        parsed("--timezone", timezone, parse_zone),
        date_order_of(date_order),
        None if decimal is None else "," if decimal is DecimalFlag.COMMA else ".",
        encoding,
        parsed("--default-capacity", default_capacity, parse_rate),
        parallel_links,
        sheet or (),
        rate_unit=parsed("--rate-unit", rate_unit, parse_rate_unit) or 1,
    )
    with times_in(reading.timezone):
        try:
            yield reading
        finally:
            show_notes(reading)  # they may explain an error


def with_flags(
    name: str | None, make: Callable[..., Any], signature: inspect.Signature | None = None
) -> Callable[[Function], Function]:
    """Give a command the flags of `make`, and pass it what they make as its parameter `name`.

    If that is a context manager, the command runs inside it. The flags are the parameters of
    `signature`, or else those of `make` itself.
    """
    extra = (signature or inspect.signature(make)).parameters

    def decorate(function: Function) -> Function:
        @wraps(function)
        def command(**values: Any) -> None:
            made = make(**{key: values.pop(key) for key in extra})
            with made if isinstance(made, AbstractContextManager) else nullcontext(made) as value:
                function(**values, **({name: value} if name else {}))

        own = [p for p in inspect.signature(function).parameters.values() if p.name != name]
        parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *extra.values())]
        vars(command)["__signature__"] = inspect.Signature(parameters)
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return command

    return decorate


connected = with_flags("client", _connect)
reads_files = with_flags("reading", _reading)


def show_notes(reading: Reading) -> None:
    """Print the notes that have gathered while reading, and forget them."""
    for note in reading.notes:
        warn(f"note: {note}")
    reading.notes.clear()
