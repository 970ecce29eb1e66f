"""The table of a call's fields, with one row for each field of the Structs in `calls`.

Files, tables, flags, update masks, exports and the API's messages all read it. A row belongs to
every Struct that has its attribute, so an alternative and a flexible request share theirs. The
Struct gives the default, and a field without one is required. Flags are listed in the rows' order.
"""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cache
from typing import Any

from cac_controller.model.calls import (
    Alternative,
    Call,
    Flexible,
    FlowMatch,
    Movable,
    PathConstraints,
    Protection,
    Recurrence,
    Value,
)


class Kind(Enum):
    """What a field holds, which decides how it is read and written everywhere."""

    NAME = auto()  # a text
    NAMES = auto()  # a tuple of texts
    MAP = auto()  # a tuple of (key, text) pairs, sorted by key
    WHOLE = auto()  # an integer
    WHOLES = auto()  # a tuple of integers
    NUMBER = auto()  # a float
    SWITCH = auto()  # a bool
    PROTOCOL = auto()  # an IP protocol's number, which may be given by name
    RATE = auto()  # bits per second
    VOLUME = auto()  # bits; bytes in the API
    START = auto()  # Unix seconds at which an interval opens, or NOW
    END = auto()  # Unix seconds at which an interval closes
    DURATION = auto()  # seconds
    LATENCY = auto()  # microseconds
    CHOICE = auto()  # a member of the enumeration `of`, or None
    PART = auto()  # the Struct `of`, or None
    REQUESTS = auto()  # a tuple of the Struct `of`


@dataclass(eq=False)
class Field:
    """One row of the table."""

    attribute: str
    kind: Kind
    of: Any = None
    name: str = ""  # in files, and as a column's heading; the attribute by default
    api: str = ""  # in the .proto and in update masks; by default the name, with _bps for a rate
    aliases: tuple[str, ...] = ()  # other headings of its column
    help: str = ""  # of its flag; without help it has no flag
    flag: str = ""  # with underscores for dashes; the name by default
    panel: str | None = None  # the flag's section in --help
    empty_clears: bool = False  # whether "" as the flag's value stands for an empty list
    label: str = ""  # its heading in `cac calls show` and the console, if they list it plainly
    export: str = ""  # its column's heading in the CSV export, if it has one

    def __post_init__(self) -> None:
        self.name = self.name or self.attribute
        self.api = self.api or self.name + "_bps" * (self.kind is Kind.RATE)
        self.flag = self.flag or self.name


# fmt: off
_ROWS = (
    Field("id", Kind.NAME, aliases=("call", "call_id"), export="id"),
    Field("alternatives", Kind.REQUESTS, Alternative),
    Field("flexible", Kind.REQUESTS, Flexible),
    Field("constraints", Kind.PART, PathConstraints),
    Field("match", Kind.PART, FlowMatch),

    Field("source", Kind.NAME, aliases=("from", "src"), export="source"),
    Field("destination", Kind.NAME, aliases=("to", "dst", "dest", "target"), export="destination"),
    Field("bandwidth", Kind.RATE, aliases=("rate",), export="bandwidth", help="Such as 400M."),
    Field("duration", Kind.DURATION, help="Such as 90m."),
    Field("start", Kind.START, aliases=("start_time", "earliest_start"), export="start",
          help='Such as +2h or "tomorrow 09:00". A new call starts now by default.'),
    # No Struct stores an end. It is another way to give an alternative's duration.
    Field("end", Kind.END, api="duration", aliases=("end_time",),
          help="A later time, in place of --duration."),
    Field("profit", Kind.NUMBER, export="profit", help="1 by default."),
    Field("tenant", Kind.NAME, export="tenant",
          help="Whose call it is. A broker's own by default."),
    Field("traffic_class", Kind.NAME, aliases=("class",), label="Class",
          help="One of the network's classes."),

    Field("ingress_port", Kind.NAME, label="Ingress port", export="ingress_port",
          panel="Ports", help="A port of the source."),
    Field("ingress_vlan", Kind.NAME, label="Ingress VLAN asked for", export="ingress_vlan",
          panel="Ports", help="Its tag: 3001, 3000-3099, any or untagged."),
    Field("egress_port", Kind.NAME, label="Egress port", export="egress_port",
          panel="Ports", help="A port of the destination."),
    Field("egress_vlan", Kind.NAME, label="Egress VLAN asked for", export="egress_vlan",
          panel="Ports", help="Its tag, in the same way."),

    Field("description", Kind.NAME, label="Description", export="description",
          panel="Your own data", help="Any text."),
    Field("labels", Kind.MAP, label="Labels", export="labels", flag="label", empty_clears=True,
          panel="Your own data", help='KEY=VALUE. May be repeated. "" means none.'),

    Field("reverse_bandwidth", Kind.RATE, aliases=("reverse_rate", "return_bandwidth"),
          export="reverse_bandwidth", panel="Circuit", help="The rate back, on the same links."),
    Field("open_ended", Kind.SWITCH, panel="Circuit", help="Run until it is cancelled."),
    Field("recurrence", Kind.PART, Recurrence, aliases=("rrule", "repeat"), flag="repeat",
          panel="Circuit", help='A rule such as "FREQ=DAILY;COUNT=30", in --timezone; or no.'),
    Field("rule", Kind.NAME, export="recurrence"),
    Field("time_zone", Kind.NAME, export="time_zone"),
    Field("cancelled", Kind.WHOLES, label="Cancelled occurrences"),
    Field("protection", Kind.CHOICE, Protection, label="Protection",
          panel="Circuit", help="A backup that shares no link, node or risk; or no."),

    Field("movable", Kind.CHOICE, Movable,
          panel="Moving", help="What commits may change: path, alternative or no."),
    Field("notice", Kind.DURATION, panel="Moving", help="Until this long before the start."),

    # Tables and flags give the earliest start as the start.
    Field("earliest_start", Kind.START),
    Field("latest_start", Kind.END, panel="Flexible", help="Start at any time up to this."),
    Field("deadline", Kind.END, panel="Flexible", help="End at any time up to this."),
    Field("volume", Kind.VOLUME, api="volume_bytes",
          panel="Flexible", help='Move this much by the deadline, such as "40 TB".'),
    Field("min_bandwidth", Kind.RATE, panel="Flexible", help="The slowest rate for the volume."),
    Field("max_bandwidth", Kind.RATE, panel="Flexible", help="The fastest rate for the volume."),
    Field("step", Kind.DURATION),

    Field("excluded_nodes", Kind.NAMES, aliases=("exclude_node", "exclude_nodes", "avoid_nodes"),
          label="Avoids nodes", flag="exclude_node",
          panel="Path", help="Avoid this node. May be repeated."),
    Field("excluded_links", Kind.NAMES, aliases=("exclude_link", "exclude_links", "avoid_links"),
          label="Avoids links", flag="exclude_link",
          panel="Path", help="Avoid this link. May be repeated."),
    Field("via_nodes", Kind.NAMES, aliases=("via", "waypoints"), label="Waypoints",
          flag="via", empty_clears=True,
          panel="Path", help='Pass this node. May be repeated, in order. "" means none.'),
    Field("pinned_links", Kind.NAMES, label="Pinned to", flag="pin", empty_clears=True,
          panel="Path", help='Each link of the whole path, in order. "" means none.'),
    Field("max_hops", Kind.WHOLE, label="Most hops",
          panel="Path", help="The most links on the path."),
    Field("max_latency_us", Kind.LATENCY, name="max_latency", label="Most latency",
          panel="Path", help="Such as 20ms."),

    Field("source_prefix", Kind.NAME, label="Source prefix",
          panel="Packets", help="Such as 192.0.2.0/24."),
    Field("destination_prefix", Kind.NAME, label="Destination prefix",
          panel="Packets", help="Such as 198.51.100.7/32."),
    Field("protocol", Kind.PROTOCOL, label="Protocol",
          panel="Packets", help="tcp, udp or a number."),
    Field("source_port", Kind.WHOLE, label="Source port",
          panel="Packets", help="The transport source port."),
    Field("destination_port", Kind.WHOLE, label="Destination port",
          panel="Packets", help="The transport destination port."),
)
# fmt: on

FIELDS = {field.name: field for field in _ROWS}
"""Every row, by its name in files."""

DERIVED = ("occurrences", "requested", "unknown_fields")
"""The attributes without a row, because checking a call or reading its message works them out."""

OUTPUT_ONLY = (
    "state",
    "reservation",
    "rejection",
    "batch",
    "hold_until",
    "unprotected",
    "requested",
)
"""The fields of the API's Call without a row, because only the server sets them."""


@cache
def fields_of(struct: type[Value]) -> tuple[Field, ...]:
    """Return the rows of a Struct, in the order of its attributes."""
    rows = {field.attribute: field for field in _ROWS}
    return tuple(rows[name] for name in struct.__struct_fields__ if name in rows)


@cache
def names_of(struct: type[Value]) -> tuple[str, ...]:
    """Return the names that a file may use in an object for this Struct."""
    names = tuple(field.name for field in fields_of(struct))
    return (*names, "end") if struct is Alternative else names


def names_with(*kinds: Kind) -> frozenset[str]:
    """Return the names of all fields of some kinds."""
    return frozenset(field.name for field in _ROWS if field.kind in kinds)


# A table's row and a command's flags are flat: they name the fields of all Structs side by side.

FLAT_PARTS = {name: names_of(FIELDS[name].of) for name in ("constraints", "match")}
"""The parts of a call whose fields each have a column and a flag. A recurrence has one in all."""

FLAT_CALL = tuple(
    field.name
    for field in fields_of(Call)
    if field.kind is not Kind.REQUESTS and field.name not in FLAT_PARTS
)
"""The call's own fields that have a column."""

FLEXIBLE_ONLY = tuple(
    name for name in names_of(Flexible) if name not in (*names_of(Alternative), "earliest_start")
)
"""The columns and flags that make a request flexible."""
