"""The flags that describe one call. They are read by the same code as a call in a file."""

import math
from inspect import Parameter, Signature
from typing import Annotated, Any, NamedTuple

import typer

from cac_controller.cli import common
from cac_controller.cli.output import warn
from cac_controller.cli.times import Clock
from cac_controller.formats.calls import call_from
from cac_controller.formats.plausibility import review_calls
from cac_controller.formats.reading import Reading
from cac_controller.model.call_fields import (
    FIELDS,
    FLAT_CALL,
    FLAT_PARTS,
    FLEXIBLE_ONLY,
    Field,
    Kind,
    fields_of,
    names_of,
    names_with,
)
from cac_controller.model.calls import Alternative, Call, Flexible
from cac_controller.model.errors import InvalidInput
from cac_controller.model.kept_ports import ENDS, PORT_FIELDS
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.stored_requests import fixed_alternatives

Values = dict[str, Any]
"""Values by the names that their fields have in files."""

_ENDS = ("source", "destination")
_SHAPE = ("bandwidth", "duration")
_FLAGGED = [field for field in FIELDS.values() if field.help]
_TIMES = names_with(Kind.START, Kind.END)
_REPEATED = names_with(Kind.NAMES, Kind.MAP)
_FLAG_FOR = {"earliest_start": "start", "rule": "recurrence"}
"""The fields that are given through another field's flag."""
_OTHER_VOLUME = (
    "this changes how much the call moves; --max-bandwidth and --deadline keep its volume"
)


class CallFlags(NamedTuple):
    """A call's id and tenant, and the other arguments and flags that were given for it."""

    id: str
    tenant: str
    given: Values

    def new_call(self, clock: Clock) -> Call:
        """Return the call that the flags describe."""
        values = _with_times_read(self.given, clock)
        if "end" in values:
            values.setdefault("start", clock.now)
        elif values.get("start") == clock.now:
            del values["start"]  # the controller's clock knows better when now is
        return self._call(values, is_flexible=_is_flexible(values))

    def change_of(self, record: CallRecord, clock: Clock) -> tuple[Call, list[str]]:
        """Return a call, and the update mask that takes from it only what was given."""
        values = _with_times_read(self.given, clock)
        if (again := values.get("recurrence")) and (before := record.call.recurrence):
            again["time_zone"] = again["time_zone"] or before.time_zone
        if values.get("end", math.inf) <= clock.now:
            raise InvalidInput("must lie ahead; `cac calls cancel` ends a call now", "--end")
        if not values:
            raise InvalidInput("name something to change, such as --bandwidth")
        for _, port, vlan in ENDS:
            if values.get(port) == "":
                values.setdefault(vlan, "")
        old = record.call.alternatives[record.reservation.alternative if record.reservation else 0]
        if _changes_stored_request(record.call, values):
            if record.call.requests[0].volume and not values.keys().isdisjoint(_SHAPE):
                values = {name: getattr(old, name) for name in _SHAPE} | values
            ends = {name: getattr(old, name) for name in _ENDS}
            return self._call(ends | values, is_flexible=True), _mask_paths(values, "flexible")
        has_volume = any(request.volume for request in record.call.requests)
        if has_volume and not values.keys().isdisjoint((*_SHAPE, "end")):
            warn(f"note: {_OTHER_VOLUME}")
        whole = self._call(_kept(old, values) | values, is_flexible=_is_flexible(values))
        return whole, _mask_paths(values, None if _is_flexible(values) else "alternatives")

    def _call(self, values: Values, *, is_flexible: bool) -> Call:
        """Arrange the values as a file would, and read that. An error names the flag."""
        document = {"id": self.id, "tenant": self.tenant} | _among(values, FLAT_CALL)
        for part, names in FLAT_PARTS.items():
            document[part] = _among(values, names) or None
        request = _among(values, (*names_of(Alternative), *FLEXIBLE_ONLY))
        if is_flexible:
            request["earliest_start"] = request.pop("start", None)
            document["flexible"] = [request]
        else:
            document["alternatives"] = [request]
        reading = Reading(has_flags=False)
        try:
            call = call_from(document, reading)
        except InvalidInput as error:
            raise InvalidInput(error.cause, _flag_name(error.field.rpartition(".")[2])) from None
        review_calls([call], reading)
        common.show_notes(reading)
        return call


def _among(values: Values, names: tuple[str, ...]) -> Values:
    return {name: values[name] for name in names if name in values}


def _is_flexible(values: Values) -> bool:
    return not values.keys().isdisjoint(FLEXIBLE_ONLY)


def _changes_stored_request(call: Call, changes: Values) -> bool:
    """Whether some changes are meant for a call's flexible requests, and not its alternatives.

    A duration is too, if that is all the call has, since a longer one must still meet a deadline.
    """
    if not call.requested or _is_flexible(changes):
        return bool(call.requested)
    has_window = not fixed_alternatives(call) and not any(each.volume for each in call.requests)
    return has_window and "duration" in changes and changes.keys().isdisjoint(("start", "end"))


def _flag_name(name: str) -> str:
    """Return the flag or the argument that gives a field, as --help spells it."""
    field = FIELDS.get(_FLAG_FOR.get(name, name))
    return name.upper() if name in _ENDS else f"--{field.flag if field else name}".replace("_", "-")


def _with_times_read(given: Values, clock: Clock) -> Values:
    """Return a copy with times as Unix seconds, and a recurrence in the clock's zone."""
    if "end" in given and _is_flexible(given):
        raise InvalidInput("is for a fixed call; a flexible one has a --deadline", "--end")
    values = {
        name: common.parsed(_flag_name(name), value, clock.read) if name in _TIMES else value
        for name, value in given.items()
    }
    if rule := values.get("recurrence"):
        zone = clock.zone.key if clock.zone else ""
        values["recurrence"] = None if rule == "no" else {"rule": rule, "time_zone": zone}
    return values


def _kept(old: Alternative, changes: Values) -> Values:
    """Return the values of the old alternative that make some changes a complete request."""
    shared = (field for field in fields_of(Alternative) if field in fields_of(Flexible))
    kept = {field.name: getattr(old, field.attribute) for field in shared}
    if "volume" in changes:
        del kept["bandwidth"], kept["duration"]
    if "end" in changes or _is_flexible(changes):
        kept["start"] = old.start
    if "end" in changes or "open_ended" in changes:
        kept.pop("duration", None)
    elif old.open_ended and "duration" not in changes:
        kept |= {"duration": None, "open_ended": True}
    return kept


def _mask_paths(changes: Values, inside: str | None) -> list[str]:
    """Return the paths of the update mask that names the changed fields.

    Those of a request lie `inside` the alternatives or the flexible requests. With None, a whole
    flexible request takes the place of both.
    """
    parts, paths = dict(FLAT_PARTS), []
    if inside is None:
        paths += ["flexible", *(f"flexible.{name}" for name in _among(changes, PORT_FIELDS))]
    else:
        parts[inside] = names_of(FIELDS[inside].of)
    if inside == "flexible" and "start" in changes:
        paths.append("flexible.earliest_start")
    for part, names in parts.items():
        paths += [f"{part}.{FIELDS[name].api}" for name in _among(changes, names)]
    paths += [FIELDS[name].api for name in _among(changes, FLAT_CALL)]
    if changes.get("recurrence"):  # what is cancelled stays so
        paths.remove("recurrence")
        paths += ["recurrence.rule", "recurrence.time_zone"]
    return paths


def _collect(**parameters: Any) -> CallFlags:
    """Keep the values of the parameters that were given."""
    given = {name: parameters[name] for name in _ENDS if parameters[name] is not None}
    for field in _FLAGGED:
        value = parameters[field.flag]
        if value is not None and value is not False and value not in ([], ()):
            given[field.name] = list(filter(None, value)) if field.empty_clears else value
    return CallFlags(parameters["id"], given.pop("tenant", ""), given)


def _parameter(name: str, annotation: Any, default: Any = Parameter.empty) -> Parameter:
    return Parameter(name, Parameter.KEYWORD_ONLY, annotation=annotation, default=default)


def _flag_parameter(field: Field) -> Parameter:
    """Return the parameter from which typer makes a field's flag."""
    option = typer.Option(_flag_name(field.name), help=field.help, rich_help_panel=field.panel)
    if field.kind is Kind.SWITCH:
        return _parameter(field.flag, Annotated[bool, option], False)
    given: Any = list[str] if field.name in _REPEATED else int if field.kind is Kind.WHOLE else str
    return _parameter(field.flag, Annotated[given | None, option], None)


def _signature(end: Any, default: Any = Parameter.empty) -> Signature:
    """Return all the parameters, with this annotation and default for each of the call's ends."""
    id = _parameter("id", Annotated[str, typer.Argument(help="The call's id.")])
    ends = (_parameter(name, end, default) for name in _ENDS)
    return Signature([id, *ends, *map(_flag_parameter, _FLAGGED)])


_OptionalEnd = Annotated[str | None, typer.Argument(help="Only if it changes.")]
describes_call = common.with_flags("flags", _collect, _signature(str))
describes_change = common.with_flags("flags", _collect, _signature(_OptionalEnd, None))
