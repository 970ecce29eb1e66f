"""Writes decisions as CSV, in which a user's text never becomes a formula."""

import csv
import io
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Any

from cac_controller.formats.facts import field_text
from cac_controller.formats.tables.cells import guarded, labels_cell
from cac_controller.formats.text import write_text
from cac_controller.model.call_fields import Field, Kind, fields_of
from cac_controller.model.calls import Alternative, Call, FlowMatch, PathConstraints, Recurrence
from cac_controller.model.legs import Leg
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.times import format_time
from cac_controller.model.vlans import format_tag

_LEADING_COLUMNS = (
    *("id", "tenant", "state", "alternative", "source", "destination", "bandwidth", "start", "end"),
    *("profit", "path", "dscp", "reason", "legs", "reverse_bandwidth", "backup_path"),
    *("recurrence", "time_zone"),
)
"""Scripts may count on this order, so the other exported fields of a call come after them."""

_EXPORTED = {
    struct: [field for field in fields_of(struct) if field.export]
    for struct in (Call, Alternative, PathConstraints, FlowMatch, Recurrence)
}
COLUMNS = tuple(
    dict.fromkeys([*_LEADING_COLUMNS, *(field.export for field in chain(*_EXPORTED.values()))])
)


def _escape_formula(cell: object) -> object:
    return guarded(cell) if isinstance(cell, str) else cell


def _leg_text(leg: Leg) -> str:
    backup = f" (backup {' > '.join(leg.backup_path)})" if leg.backup_path else ""
    way = (" > ".join(leg.path) or "no path") + backup
    return f"{format_time(leg.start)}/{format_time(leg.end)} {way}"


def _cell(field: Field, value: Any) -> object:
    """Return a field's value as a table of calls would give it."""
    match field.kind:
        case Kind.START | Kind.END:
            return format_time(value)
        case Kind.NAME | Kind.NUMBER | Kind.WHOLE:
            return value
        case Kind.RATE | Kind.DURATION:
            return value or ""
        case Kind.MAP:
            return labels_cell(value)
    return field_text(field, value)


def _cells(record: CallRecord) -> dict[str, object]:
    """Return the cells of a call's row, by column. Those that do not apply are left out."""
    call, booked = record.call, record.reservation
    alternative = call.alternatives[booked.alternative if booked else 0]
    cells = {
        field.export: _cell(field, getattr(part, field.attribute))
        for part in (call, alternative, call.constraints, call.match, call.recurrence)
        if part
        for field in _EXPORTED[type(part)]
    }
    cells["state"], cells["reason"] = str(record.state), str(record.rejection or "")
    if not alternative.open_ended:
        cells["end"] = format_time(alternative.start + alternative.duration)
    if booked:
        cells["alternative"], cells["dscp"] = booked.alternative, booked.dscp
        cells["path"] = " > ".join(booked.path)
        cells["backup_path"] = " > ".join(booked.backup_path)
        cells["legs"] = "; ".join(map(_leg_text, booked.split))
        for column, tag in zip(("ingress_vlan", "egress_vlan"), booked.tags, strict=True):
            if tag is not None:
                cells[column] = format_tag(tag)
    return cells


def write_csv(path: Path, records: Iterable[CallRecord]) -> None:
    """Write a row for each call: its reservation, or else its first alternative and the reason.

    `legs` is empty unless the reservation changes its path or has a gap. The start and the end of
    a series are those of its first occurrence. The tags are those given, or else those asked for.
    """
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(COLUMNS)
    for cells in map(_cells, records):
        writer.writerow([_escape_formula(cells.get(column, "")) for column in COLUMNS])
    content = text.getvalue()
    write_text(path, content if content.isascii() else f"\ufeff{content}")  # Excel needs the mark
