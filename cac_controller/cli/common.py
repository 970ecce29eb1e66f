"""Options that several commands share."""

import inspect
from collections.abc import Callable
from enum import StrEnum
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from cac_controller.cli.output import warn
from cac_controller.formats.reading import Reading
from cac_controller.model.errors import InvalidInput
from cac_controller.model.options import Method
from cac_controller.model.times import parse_zone
from cac_controller.model.units import parse_duration, parse_rate

if TYPE_CHECKING:
    from cac_controller.client import Client

T = TypeVar("T")
Function = Callable[..., None]

NetworkName = Annotated[str, typer.Argument(metavar="NETWORK", help="The network's name.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]
Force = Annotated[
    bool, typer.Option("--force", help="Move or displace reservations that no longer fit.")
]
DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Show what would happen, and change nothing.")
]
Tenant = Annotated[str, typer.Option(help="Whose call it is. A broker's own by default.")]
Start = Annotated[str | None, typer.Option(help="A time with its zone, such as 2035-01-01T02:00Z.")]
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


def group(help: str) -> typer.Typer:
    return typer.Typer(
        help=help, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )


def parsed(flag: str, value: Any, parse: Callable[[Any], T]) -> T | None:
    """Parse a flag's value if it was given, and have an error name the flag."""
    try:
        return None if value is None else parse(value)
    except InvalidInput as error:
        raise error.within(flag) from None


def seconds(flag: str, value: str | None) -> float | None:
    return parsed(flag, value, lambda text: float(min(parse_duration(text), 2**62)))


def _flag(panel: str, help: str, **more: Any) -> Any:
    return typer.Option(help=help, rich_help_panel=panel, **more)


def _connect(
    server: Annotated[
        str, _flag("Connection", "The controller's HOST:PORT.", envvar="CAC_SERVER")
    ] = "127.0.0.1:50051",
    token: Annotated[str | None, _flag("Connection", "A bearer token.", envvar="CAC_TOKEN")] = None,
    tls: Annotated[
        bool, _flag("Connection", "Use TLS with the system's roots.", envvar="CAC_TLS")
    ] = False,
    ca: Annotated[
        Path | None, _flag("Connection", "Use TLS, trusting this file.", envvar="CAC_CA")
    ] = None,
    cert: Annotated[
        Path | None, _flag("Connection", "A client certificate.", envvar="CAC_CERT")
    ] = None,
    key: Annotated[Path | None, _flag("Connection", "Its private key.", envvar="CAC_KEY")] = None,
) -> "Client":
    from cac_controller.client import Client

    return Client(server, token=token, tls=tls, ca=ca, cert=cert, key=key, retry_for=3)


def _reading(
    default_capacity: Annotated[
        str | None, _flag("Files", "For links that have none.", metavar="RATE")
    ] = None,
    timezone: Annotated[
        str | None, _flag("Files", "For times without one, such as Europe/Zurich.")
    ] = None,
    date_order: Annotated[DateOrderFlag | None, _flag("Files", "How to read 03/04/2035.")] = None,
    decimal: Annotated[DecimalFlag | None, _flag("Files", "How to read 1,234 in CSV.")] = None,
    encoding: Annotated[
        str | None, _flag("Files", "For files that are not Unicode, such as cp1251.")
    ] = None,
) -> Reading:
    return Reading(
        parsed("--timezone", timezone, parse_zone),
        None if date_order is None else "dmy" if date_order is DateOrderFlag.DMY else "mdy",
        None if decimal is None else "," if decimal is DecimalFlag.COMMA else ".",
        encoding,
        parsed("--default-capacity", default_capacity, parse_rate),
    )


def with_flags(name: str, make: Callable[..., Any]) -> Callable[[Function], Function]:
    """Give a command the flags of `make`, and pass it what they make as its parameter `name`."""
    extra = inspect.signature(make).parameters

    def decorate(function: Function) -> Function:
        @wraps(function)
        def command(**values: Any) -> None:
            function(**{name: make(**{flag: values.pop(flag) for flag in extra})}, **values)

        own = [p for p in inspect.signature(function).parameters.values() if p.name != name]
        parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *extra.values())]
        vars(command)["__signature__"] = inspect.Signature(parameters)
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return command

    return decorate


connected = with_flags("client", _connect)
reads_files = with_flags("reading", _reading)


def show_notes(reading: Reading) -> None:
    for note in reading.notes:
        warn(f"note: {note}")
    reading.notes.clear()
