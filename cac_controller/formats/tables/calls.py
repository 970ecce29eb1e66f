"""Reads calls from a table. A row is one alternative, and rows that share an id are one call."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any, NamedTuple

from msgspec.structs import replace

from cac_controller.formats.calls import (
    alternative_from,
    call_in_file,
    flexible_from,
    refusal_of_tag,
)
from cac_controller.formats.fields import OWN_DATA, parse_name
from cac_controller.formats.reading import Reading
from cac_controller.formats.tables.table import Row, Table, TableKind, split_list
from cac_controller.formats.tables.times import zone_key
from cac_controller.model.call_fields import (
    FIELDS,
    FLAT_CALL,
    FLAT_PARTS,
    FLEXIBLE_ONLY,
    Kind,
    names_of,
    names_with,
)
from cac_controller.model.calls import Alternative, Call, Flexible
from cac_controller.model.errors import CacError, InvalidInput, shown

_ENDS = ("id", "source", "destination")
_DATE_AND_ZONE = ("date", "end_date", "timezone")
_LISTS = names_with(Kind.NAMES, Kind.WHOLES)
_PLAIN = frozenset(("id", *names_of(Alternative)))
_PLACE = re.compile(
    r"calls\[(\d+)\](?:\.(alternatives|flexible)\[(\d+)\])?(?:\.constraints|\.match)?\.?"
)
_COLUMNS = (*names_of(Alternative), *FLAT_CALL, *chain(*FLAT_PARTS.values()), *FLEXIBLE_ONLY)

CALLS = TableKind(
    layouts=[
        (*_ENDS, "bandwidth", "start", "duration"),
        (*_ENDS, "bandwidth", "start", "end"),
        (*_ENDS, "bandwidth", "start", "open_ended"),
        (*_ENDS, "volume", "deadline"),
    ],
    known=(*_COLUMNS, *_DATE_AND_ZONE),
    aliases={alias: name for name in _COLUMNS for alias in FIELDS[name].aliases}
    | {"time_zone": "timezone", "tz": "timezone", "start_date": "date"},
    refusal=refusal_of_tag,
)


class _CallRows(NamedTuple):
    """One call as it is gathered: its own fields, its requests, and the row that each is on."""

    call: Call
    first_row: int
    alternatives: list[Alternative]
    flexible: list[Flexible]
    rows: dict[str, list[int]]


class CallTable:
    """Reads a table's `calls`, and remembers their rows for later errors."""

    def __init__(self, table: Table, reading: Reading) -> None:
        self._reading, self._zone = reading, table.unit_of("start")
        found: dict[tuple[str, str], _CallRows] = {}
        for number, row in table.rows():
            try:
                self._add(found, number, row)
            except InvalidInput as error:
                field = error.field.rpartition(".")[2].replace("earliest_start", "start")
                raise InvalidInput(error.cause, field).within(f"row {number}", ", ") from None
        self.calls = [
            replace(one.call, alternatives=tuple(one.alternatives), flexible=tuple(one.flexible))
            for one in found.values()
        ]
        self._rows = [(one.first_row, one.rows) for one in found.values()]

    def _add(self, found: dict[tuple[str, str], _CallRows], number: int, row: Row) -> None:
        """Add a row's request to its call, whose own fields must agree with earlier rows."""
        if "id" not in row:
            raise InvalidInput("is missing; repeat it on each of a call's rows", "id")
        if len(row) == 1:
            raise InvalidInput(f"holds only {shown(row['id'])}; complete the row, or delete it")
        is_plain = _PLAIN.issuperset(row)
        if "recurrence" in row:
            zone = zone_key(row.get("timezone") or self._zone, self._reading.timezone)
            row["recurrence"] = {"rule": row["recurrence"], "time_zone": zone}
        given = {"id": row.pop("id")} if is_plain else _take_call_cells(row)
        own = (
            call_in_file(given, self._reading) if len(given) > 1 else Call(parse_name(given["id"]))
        )
        key = own.tenant, own.id
        one = found.setdefault(key, _CallRows(own, number, [], [], {}))
        for name in given:
            attribute = FIELDS[name].attribute
            if (value := getattr(own, attribute)) == (earlier := getattr(one.call, attribute)):
                continue
            if name not in OWN_DATA:
                raise InvalidInput(f"differs from row {one.first_row} of the same call", name)
            if not earlier:
                one = found[key] = one._replace(call=replace(one.call, **{attribute: value}))
            elif value:
                self._reading.note(
                    f"ignored the {name} in row {number}: an earlier row of the call has another"
                )
        if is_plain or row.keys().isdisjoint(FLEXIBLE_ONLY):
            one.alternatives.append(alternative_from(row, self._reading))
            one.rows.setdefault("alternatives", []).append(number)
            return
        if "end" in row:
            raise InvalidInput("must be empty in a flexible row, which has a deadline", "end")
        row["earliest_start"] = row.pop("start", None)
        one.flexible.append(flexible_from(row, self._reading))
        one.rows.setdefault("flexible", []).append(number)

    @contextmanager
    def naming_rows(self) -> Iterator[None]:
        """Have errors about calls[i].alternatives[j] name the row instead."""
        try:
            yield
        except CacError as error:
            if not (match := _PLACE.match(error.field)):
                raise
            first, rows = self._rows[int(match[1])]
            row = rows[match[2]][int(match[3])] if match[2] else first
            column = error.field[match.end() :].replace("earliest_start", "start")
            raise type(error)(error.cause, column).within(f"row {row}", ", ") from None


def _take_call_cells(row: Row) -> dict[str, Any]:
    """Take from a row all that describes the whole call, and not one request of it."""
    for name in _DATE_AND_ZONE:
        row.pop(name, None)
    for name in row.keys() & _LISTS:
        row[name] = split_list(row[name])
    given = {name: row.pop(name) for name in FLAT_CALL if name in row}
    for part, names in FLAT_PARTS.items():
        if values := {name: row.pop(name) for name in names if name in row}:
            given[part] = values
    return given
