"""Writes a sequence's requests as Python, for a test that has the `service` fixture."""

from enum import Enum

from msgspec import Struct
from msgspec.structs import fields

from tests.support import oracle
from tests.support.builders import T0


class Transcript:
    """Times are written as if the sequence had begun at T0."""

    def __init__(self, start):
        self._start, self._lines = start, []

    def __str__(self):
        return "\n".join(self._lines)

    def note(self, line):
        self._lines.append(line)

    def request(self, method, arguments, options):
        words = ["NET", *map(self._source, arguments)]
        for name, value in options.items():
            words.append(
                f"{name}={'seen.preview_token' if name == 'preview_token' else self._source(value)}"
            )
        target = "seen = " if options.get("validate_only") else ""
        self.note(f"{target}service.client.{method}({', '.join(words)})")

    def remark(self, text):
        self._lines[-1] += f"  # {text}"

    def plans(self, records):
        """Note what some calls have now."""
        for record in records:
            booked, legs = record.reservation, []
            for leg in oracle.legs(booked):
                times = (
                    time - self._start if time < oracle.END else "" for time in (leg.start, leg.end)
                )
                backup = f" (backup {' '.join(leg.backup_links)})" if leg.backup_links else ""
                way = " ".join(leg.links or leg.path) or "gap"
                legs.append(f"{'..'.join(map(str, times))} {way}{backup}")
            place = f"{record.state} on alternative {booked.alternative}"
            if (tags := (booked.ingress_vlan, booked.egress_vlan)) != (None, None):
                place += f" with the tags {tags}"
            self.note(f"# {record.call.id} is {place}: {', '.join(legs)}")

    def _source(self, value):
        if isinstance(value, Struct):
            words = []
            for field in fields(value):
                if field.required:
                    words.append(self._source(getattr(value, field.name)))
                elif getattr(value, field.name) != field.default:
                    words.append(f"{field.name}={self._source(getattr(value, field.name))}")
            return f"{type(value).__name__}({', '.join(words)})"
        if isinstance(value, list):
            return f"[{', '.join(map(self._source, value))}]"
        if isinstance(value, tuple):
            return f"({', '.join(map(self._source, value))}{',' * (len(value) == 1)})"
        if isinstance(value, int) and T0 // 2 < value < 2 * T0:
            return f"T0 + {value - self._start}"
        return repr(value.value if isinstance(value, Enum) else value)
