"""Decisions as CSV, in which a user's text never becomes a formula."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path

from cac_controller.formats.text import write_text
from cac_controller.model.legs import Leg
from cac_controller.model.lifecycle import CallRecord
from cac_controller.model.times import format_time

COLUMNS = (
    "id",
    "tenant",
    "state",
    "alternative",
    "source",
    "destination",
    "bandwidth",
    "start",
    "end",
    "profit",
    "path",
    "dscp",
    "reason",
    "legs",
    "reverse_bandwidth",
    "backup_path",
    "recurrence",
    "time_zone",
)


def _inert(cell: object) -> object:
    """A leading apostrophe makes a spreadsheet show the rest as text."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@＝＋－＠"))
    return f"'{cell}" if is_formula else cell


def _leg_text(leg: Leg) -> str:
    backup = f" (backup {' > '.join(leg.backup_path)})" if leg.backup_path else ""
    way = (" > ".join(leg.path) or "no path") + backup
    return f"{format_time(leg.start)}/{format_time(leg.end)} {way}"


def write_csv(path: Path, records: Iterable[CallRecord]) -> None:
    """Write a row for each call: its reservation, or else its first alternative and the reason.

    `legs` is empty unless the reservation changes its path or has a gap. The start and the end of
    a series are those of its first occurrence.
    """
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(COLUMNS)
    for record in records:
        call, booked = record.call, record.reservation
        alternative = call.alternatives[booked.alternative if booked else 0]
        asked = (
            alternative.source,
            alternative.destination,
            alternative.bandwidth,
            format_time(alternative.start),
            "" if alternative.open_ended else format_time(alternative.start + alternative.duration),
            alternative.profit,
        )
        given = (" > ".join(booked.path), booked.dscp) if booked else ("", "")
        row = (
            call.id,
            call.tenant,
            str(record.state),
            booked.alternative if booked else "",
            *asked,
            *given,
            str(record.rejection or ""),
            "; ".join(map(_leg_text, booked.split)) if booked else "",
            alternative.reverse_bandwidth or "",
            " > ".join(booked.backup_path) if booked else "",
            *((again.rule, again.time_zone) if (again := call.recurrence) else ("", "")),
        )
        writer.writerow(map(_inert, row))
    content = text.getvalue()
    write_text(path, content if content.isascii() else f"\ufeff{content}")  # Excel needs the mark
