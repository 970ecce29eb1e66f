"""The flags that describe one call, read by the same code as a call in a file."""

import inspect
import math
from functools import wraps
from typing import Annotated, Any, NamedTuple

import typer

from cac_controller.cli import common
from cac_controller.cli.times import Clock
from cac_controller.formats.calls import call_from
from cac_controller.formats.plausibility import review_calls
from cac_controller.formats.reading import Reading
from cac_controller.model.calls import Call
from cac_controller.model.errors import InvalidInput
from cac_controller.model.lifecycle import CallRecord

_FLAG_OF_FIELD = {
    "earliest_start": "start",
    "excluded_nodes": "exclude_node",
    "excluded_links": "exclude_link",
    "via_nodes": "via",
    "pinned_links": "pin",
    "rule": "repeat",
}
_PATH_OF_FLAG = {
    "bandwidth": "bandwidth_bps",
    "reverse_bandwidth": "reverse_bandwidth_bps",
    "end": "duration",
}
_TIMES = ("start", "end", "latest_start", "deadline")

Flags = dict[str, Any]


def _given(flags: Flags) -> Flags:
    return {name: value for name, value in flags.items() if value is not None}


class Described(NamedTuple):
    """The flags that were given, by the part of a call that they describe."""

    id: str
    tenant: str
    own: Flags
    alternative: Flags
    window: Flags
    constraints: Flags
    match: Flags

    def _timed(self, clock: Clock) -> "Described":
        """Return this with its times read."""
        if "end" in self.alternative and self.window:
            raise InvalidInput("is for a fixed call; a flexible one has a --deadline", "--end")
        alternative, window = dict(self.alternative), dict(self.window)
        for flags in (alternative, window):
            for name in flags.keys() & _TIMES:
                flags[name] = common.parsed(f"--{name.replace('_', '-')}", flags[name], clock.read)
        own = dict(self.own)
        if rule := own.get("recurrence"):
            zone = clock.zone.key if clock.zone else ""
            own["recurrence"] = None if rule == "no" else {"rule": rule, "time_zone": zone}
        return self._replace(own=own, alternative=alternative, window=window)

    def new_call(self, clock: Clock) -> Call:
        timed = self._timed(clock)
        if "end" in timed.alternative:
            timed.alternative.setdefault("start", clock.now)
        elif timed.alternative.get("start") == clock.now:
            del timed.alternative["start"]  # the controller's clock knows better when now is
        return timed._call()

    def _call(self) -> Call:
        document: Flags = {"id": self.id, "tenant": self.tenant} | self.own
        document |= {key: part for key in ("constraints", "match") if (part := getattr(self, key))}
        if self.window:
            request = self.alternative | self.window
            request["earliest_start"] = request.pop("start", None)
            document["flexible"] = [request]
        else:
            document["alternatives"] = [self.alternative]
        reading = Reading()
        try:
            call = call_from(document, reading)
        except InvalidInput as error:
            field = error.field.rpartition(".")[2]
            if field in ("source", "destination"):
                raise InvalidInput(error.cause, field.upper()) from None
            flag = _FLAG_OF_FIELD.get(field, field).replace("_", "-")
            raise InvalidInput(error.cause, f"--{flag}") from None
        review_calls([call], reading)
        common.show_notes(reading)
        return call

    def change_of(self, record: CallRecord, clock: Clock) -> tuple[Call, list[str]]:
        """Return a call, and the update mask that takes from it only what was given."""
        timed = self._timed(clock)
        if (again := timed.own.get("recurrence")) and (before := record.call.recurrence):
            again["time_zone"] = again["time_zone"] or before.time_zone
        if timed.alternative.get("end", math.inf) <= clock.now:
            raise InvalidInput("must lie ahead; `cac calls cancel` ends a call now", "--end")
        return timed._change_of(record)

    def _change_of(self, record: CallRecord) -> tuple[Call, list[str]]:
        one = record.call.alternatives[record.reservation.alternative if record.reservation else 0]
        kept: Flags = {"source": one.source, "destination": one.destination, "profit": one.profit}
        if "volume" not in self.window:
            kept |= {"bandwidth": one.bandwidth, "duration": one.duration}
        if "end" in self.alternative:
            kept["start"] = one.start
        if self.alternative.keys() & {"end", "open_ended"}:
            kept.pop("duration", None)
        elif one.open_ended and "duration" not in self.alternative:
            kept |= {"duration": None, "open_ended": True}
        kept["reverse_bandwidth"] = one.reverse_bandwidth
        if self.window:
            paths, kept["start"] = ["flexible"], one.start
        else:
            paths = [f"alternatives.{_PATH_OF_FLAG.get(name, name)}" for name in self.alternative]
        paths += [
            f"{key}.{name}" for key in ("constraints", "match") for name in getattr(self, key)
        ]
        paths += self.own
        if self.own.get("recurrence"):  # what is cancelled stays so
            paths.remove("recurrence")
            paths += ["recurrence.rule", "recurrence.time_zone"]
        if not paths:
            raise InvalidInput("name something to change, such as --bandwidth")
        return self._replace(alternative=kept | self.alternative)._call(), paths


def _text(panel: str, help: str) -> Any:
    return typer.Option(help=help, rich_help_panel=panel)


def _described(
    id: Annotated[str, typer.Argument(help="The call's id.")],
    source: str,
    destination: str,
    bandwidth: Annotated[str | None, typer.Option(help="Such as 400M.")] = None,
    duration: Annotated[str | None, typer.Option(help="Such as 90m.")] = None,
    start: Annotated[
        str | None,
        typer.Option(help='Such as +2h or "tomorrow 09:00". A new call starts now by default.'),
    ] = None,
    end: Annotated[str | None, typer.Option(help="A later time, in place of --duration.")] = None,
    profit: Annotated[str | None, typer.Option(help="1 by default.")] = None,
    tenant: common.Tenant = "",
    traffic_class: Annotated[str | None, typer.Option(help="One of the network's classes.")] = None,
    reverse_bandwidth: Annotated[
        str | None, _text("Circuit", "The rate back, on the same links.")
    ] = None,
    open_ended: Annotated[
        bool,
        typer.Option("--open-ended", help="Run until it is cancelled.", rich_help_panel="Circuit"),
    ] = False,
    repeat: Annotated[
        str | None,
        _text("Circuit", 'A rule such as "FREQ=DAILY;COUNT=30", in --timezone; or no.'),
    ] = None,
    protection: Annotated[
        str | None, _text("Circuit", "A backup that shares no link, node or risk; or no.")
    ] = None,
    movable: Annotated[
        str | None, _text("Moving", "What commits may change: path, alternative or no.")
    ] = None,
    notice: Annotated[str | None, _text("Moving", "Until this long before the start.")] = None,
    latest_start: Annotated[str | None, _text("Flexible", "Start at any time up to this.")] = None,
    deadline: Annotated[str | None, _text("Flexible", "End at any time up to this.")] = None,
    volume: Annotated[
        str | None, _text("Flexible", 'Move this much by the deadline, such as "40 TB".')
    ] = None,
    min_bandwidth: Annotated[
        str | None, _text("Flexible", "The slowest rate for the volume.")
    ] = None,
    max_bandwidth: Annotated[
        str | None, _text("Flexible", "The fastest rate for the volume.")
    ] = None,
    exclude_node: Annotated[
        list[str] | None, _text("Path", "Avoid this node. May be repeated.")
    ] = None,
    exclude_link: Annotated[
        list[str] | None, _text("Path", "Avoid this link. May be repeated.")
    ] = None,
    via: Annotated[
        list[str] | None, _text("Path", 'Pass this node. May be repeated, in order. "" means none.')
    ] = None,
    pin: Annotated[
        list[str] | None, _text("Path", 'Each link of the whole path, in order. "" means none.')
    ] = None,
    max_hops: Annotated[int | None, _text("Path", "The most links on the path.")] = None,
    max_latency: Annotated[str | None, _text("Path", "Such as 20ms.")] = None,
    source_prefix: Annotated[str | None, _text("Packets", "Such as 192.0.2.0/24.")] = None,
    destination_prefix: Annotated[str | None, _text("Packets", "Such as 198.51.100.7/32.")] = None,
    protocol: Annotated[str | None, _text("Packets", "tcp, udp or a number.")] = None,
    source_port: Annotated[int | None, _text("Packets", "The transport source port.")] = None,
    destination_port: Annotated[
        int | None, _text("Packets", "The transport destination port.")
    ] = None,
) -> Described:
    alternative: Flags = {
        "source": source,
        "destination": destination,
        "bandwidth": bandwidth,
        "start": start,
        "duration": duration,
        "end": end,
        "profit": profit,
        "reverse_bandwidth": reverse_bandwidth,
        "open_ended": open_ended or None,
    }
    window: Flags = {
        "latest_start": latest_start,
        "deadline": deadline,
        "volume": volume,
        "min_bandwidth": min_bandwidth,
        "max_bandwidth": max_bandwidth,
    }
    path: Flags = {
        "excluded_nodes": exclude_node or None,
        "excluded_links": exclude_link or None,
        "max_hops": max_hops,
        "max_latency": max_latency,
        "protection": protection,
        "via_nodes": list(filter(None, via)) if via else None,
        "pinned_links": list(filter(None, pin)) if pin else None,
    }
    match: Flags = {
        "source_prefix": source_prefix,
        "destination_prefix": destination_prefix,
        "protocol": protocol,
        "source_port": source_port,
        "destination_port": destination_port,
    }
    own: Flags = {
        "traffic_class": traffic_class,
        "movable": movable,
        "notice": notice,
        "recurrence": repeat,
    }
    return Described(id, tenant, *map(_given, (own, alternative, window, path, match)))


@wraps(_described)
def _described_in_part(**flags: Any) -> Described:
    return _described(**flags)


def _optional(parameter: inspect.Parameter) -> inspect.Parameter:
    if parameter.name not in ("source", "destination"):
        return parameter
    argument = typer.Argument(help="Only if it changes.")
    return parameter.replace(annotation=Annotated[str | None, argument], default=None)


vars(_described_in_part)["__signature__"] = inspect.Signature(
    [_optional(each) for each in inspect.signature(_described).parameters.values()]
)
describes_call = common.with_flags("described", _described)
describes_change = common.with_flags("described", _described_in_part)
