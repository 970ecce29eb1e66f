"""Calls in CSV: one alternative a row, and rows that share an id are one call."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from msgspec.structs import replace

from cac_controller.formats.problem import ALTERNATIVE, alternative_from, call_from
from cac_controller.formats.reading import Reading
from cac_controller.formats.table import Table
from cac_controller.model.calls import Alternative, Call
from cac_controller.model.errors import CacError, InvalidInput

_REQUIRED = ("id", "source", "destination", "bandwidth", "start")
_OF_CALL = ("tenant", "traffic_class", "movable", "notice")
_ALIASES = {
    **dict.fromkeys(("call", "call_id"), "id"),
    **dict.fromkeys(("from", "src"), "source"),
    **dict.fromkeys(("to", "dst", "dest", "target"), "destination"),
    "start_time": "start",
    "end_time": "end",
    "rate": "bandwidth",
    "class": "traffic_class",
}


class CallTable:
    def __init__(self, text: str, reading: Reading) -> None:
        table = Table(text, [(*_REQUIRED, "duration"), (*_REQUIRED, "end")], _ALIASES, reading)
        found: dict[tuple[str, str], tuple[Call, list[Alternative], list[int]]] = {}
        for number, row in table.rows(("id", *ALTERNATIVE, *_OF_CALL)):
            try:
                if "id" not in row:
                    raise InvalidInput("is missing; repeat it on each of a call's rows", "id")
                given = {name: row.pop(name) for name in ("id", *_OF_CALL) if name in row}
                own = call_from(given, reading) if len(given) > 1 else Call(given["id"])
                call, alternatives, rows = found.setdefault((own.tenant, own.id), (own, [], []))
                for name in given:
                    if getattr(own, name) != getattr(call, name):
                        raise InvalidInput(f"differs from row {rows[0]} of the same call", name)
                alternatives.append(alternative_from(row, reading))
                rows.append(number)
            except InvalidInput as error:
                raise error.within(f"row {number}", ", ") from None
        self.calls = [
            replace(call, alternatives=tuple(alternatives))
            for call, alternatives, _ in found.values()
        ]
        self._rows = [rows for _, _, rows in found.values()]

    @contextmanager
    def naming_rows(self) -> Iterator[None]:
        """Have errors about calls[i].alternatives[j] name the row instead."""
        try:
            yield
        except CacError as error:
            if not (
                match := re.match(r"calls\[(\d+)\](?:\.alternatives\[(\d+)\])?\.?", error.field)
            ):
                raise
            row = self._rows[int(match[1])][int(match[2] or 0)]
            raise type(error)(error.cause, error.field[match.end() :]).within(
                f"row {row}", ", "
            ) from None
