"""Reads the fields of one object or row, so that a mistake is named and never passed over."""

import json
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from difflib import get_close_matches
from functools import lru_cache
from typing import Any, TypeVar

from cac_controller.formats.reading import Reading
from cac_controller.model.checks import each
from cac_controller.model.errors import CacError, InvalidInput, shown
from cac_controller.model.times import parse_time
from cac_controller.model.units import Exact, exact_number

T = TypeVar("T")
D = TypeVar("D")

_TRUTH = dict.fromkeys(["true", "yes", "y", "1", "on"], True) | dict.fromkeys(
    ["false", "no", "n", "0", "off"], False
)


OWN_DATA = ("description", "labels")
"""The fields that bear on no decision, so that a doubt about one never refuses a file."""

SKIPPABLE = (*OWN_DATA, "metric", "te_metric", "drained")
"""The fields that are skipped with a note when in doubt. None can overbook, and files have long had
them for their owners' eyes only."""

_DATE = re.compile(
    r"(?i)\d{1,4}([-/.])\d\d?\1\d{1,4}(?:[ T][\d:]+)?|(?:\d\d?[-/. ]+)?"
    r"(?:jan|feb|m[aä]r|apr|ma[iy]|ju[nl]|aug|sep|o[ck]t|nov|de[cz])[a-z]*(?:[-/. ]+\d{1,4})?"
)
_TITLE = re.compile(
    r"(.+?)[\s_]*(?:[(\[](.+)[)\]]|[\s_]((?i:[kmgt]?(?:bps|bit/s|b/s)|us|µs|ms|s|seconds|min"
    r"|minutes|h|hours|utc|gmt)|[A-Z]{1,2}[SDE]T|[GT]B))"
)
_ODD_SPACES = {ord(c): " " for c in "\u00a0\u2007\u2009\u202f"} | dict.fromkeys([0x200B, 0xFEFF])


def plain_key(key: object) -> str:
    """Return a key or a column's name in its plain spelling: "Max Hops" as max_hops."""
    return re.sub(r"[\s-]+", "_", trimmed(str(key)).lower())


def split_title(title: str) -> tuple[str, str]:
    """Split a title into a name and what it adds: "Rate (Mbit/s)", "delay_ms" or "Start EST"."""
    match = _TITLE.fullmatch(title)
    return (
        (plain_key(match[1]), (match[2] or match[3]).strip()) if match else (plain_key(title), "")
    )


def trimmed(text: str) -> str:
    """Strip white space, and the invisible characters that pasting leaves behind."""
    return (
        text.strip() if text.isascii() else text.strip().strip("\u200b\u200e\u200f\ufeff").strip()
    )


@lru_cache(maxsize=1024)
def _resembled(key: str, known: tuple[str, ...]) -> str | None:
    """Return the known key that an unknown one may be a misspelling of."""
    close = get_close_matches(key, known, n=1, cutoff=0.78)
    return close[0] if close else next((name for name in known if key.startswith(f"{name}_")), None)


class Fields:
    """The fields of one object or row, which are parsed on demand and named in errors.

    An unknown key that resembles a missing one is an error. Any other unknown key gets a note,
    unless it has a value and `refusal` gives a reason why it must not be passed over.
    """

    def __init__(
        self,
        given: Any,
        known: Collection[str],
        reading: Reading,
        refusal: Callable[[str], str | None] | None = None,
    ) -> None:
        if not isinstance(given, Mapping):
            raise InvalidInput(f"must be an object, not {shown(given)}")
        self._reading = reading
        self._values: dict[str, Any] = {}
        for key, value in given.items():
            name = key if key in known else plain_key(key)
            if name in self._values:
                raise InvalidInput("is given twice", name)
            self._values[name] = None if isinstance(value, str) and not trimmed(value) else value
        for name in sorted(self._values.keys() - known):
            meant = _resembled(name[:100], tuple(k for k in known if k not in self._values))
            hint = f"; did you mean {meant!r}?" if meant else ""
            if meant and meant not in SKIPPABLE:
                raise InvalidInput(f"has an unknown field {shown(name)}{hint}")
            if refusal and self.has(name) and (cause := refusal(name)):
                raise InvalidInput(cause, name[:100])
            reading.note(f"ignored the unknown field {shown(name)}{hint}")

    def has(self, name: str) -> bool:
        return self._values.get(name) is not None

    def need(self, name: str, parse: Callable[[Any], T]) -> T:
        """Parse a field that is required."""
        if not self.has(name):
            raise InvalidInput("is missing", name)
        try:
            return parse(self._values[name])
        except CacError as error:
            raise error.within(name) from None

    def get(self, name: str, parse: Callable[[Any], T], default: D) -> T | D:
        """Parse a field, or return the default if it is missing or blank."""
        return self.need(name, parse) if self.has(name) else default

    def time(self, name: str) -> Exact:
        """Parse a required time into Unix seconds, by the reading's zone and order of dates."""
        how = self._reading
        return self.need(
            name, lambda at: parse_time(at, how.timezone, how.date_order, has_flags=how.has_flags)
        )

    def items(self, name: str, parse: Callable[[Any], T]) -> tuple[T, ...]:
        """Parse each item of a list. A missing list is empty."""
        values = self._values.get(name)
        if values is not None and not isinstance(values, list | tuple):
            raise InvalidInput(f"must be a list, not {shown(values)}", name)
        return each(name, values or (), parse)


def parse_name(value: Any) -> str:
    """Return a text without the odd spaces that pasting leaves. A whole number becomes text."""
    if type(value) is int:
        return str(value)
    if not isinstance(value, str):
        raise InvalidInput(f"must be a text, not {shown(value)}")
    if value.isascii():
        return value.strip()
    return unicodedata.normalize("NFC", trimmed(value.translate(_ODD_SPACES)))


def parse_text(value: Any) -> str:
    """Return a text exactly as it is. A number or a truth value is spelled as in JSON."""
    if isinstance(value, int | float):
        return json.dumps(value)
    if not isinstance(value, str):
        raise InvalidInput(f"must be a text, not {shown(value)}")
    return value


def parse_map(value: Any) -> tuple[tuple[str, str], ...]:
    """Return the sorted pairs of an object, or of a list of texts such as "team=physics"."""
    if isinstance(value, Mapping):
        given = list(value.items())
    elif isinstance(value, list) and all(isinstance(one, str) and "=" in one for one in value):
        given = [(key, text.strip()) for key, text in (one.split("=", 1) for one in value)]
    else:
        raise InvalidInput(f"must be an object, or a list of KEY=VALUE, not {shown(value)}")
    pairs: dict[str, str] = {}
    for key, text in given:
        if (name := parse_name(key)) in pairs:
            raise InvalidInput(f"has the key {shown(name)} twice")
        pairs[name] = "" if text is None else parse_text(text)
    return tuple(sorted(pairs.items()))


def parse_tags(value: Any) -> str:
    """Return VLAN tags as the text that `parse_vlans` reads, from a number, a text or a list."""
    if isinstance(value, list | tuple):
        return ",".join(map(_tags_text, value)) or "none"
    return _tags_text(value)


def _tags_text(value: Any) -> str:
    text = parse_name(str(value) if isinstance(value, float) else value)
    if _DATE.fullmatch(text):
        raise InvalidInput(
            f"{shown(text)} looks like a range that a spreadsheet turned into a date; format the "
            "column as text, and type it again"
        )
    text = re.sub(r"^(\d+)\.00?$", r"\1", text)  # 3.000 may be three thousand
    return re.sub("[;|\n]", ",", re.sub("[\u2010-\u2014\u2212]", "-", text))


def parse_flag(value: Any) -> bool:
    if not isinstance(value, str | int) or (flag := _TRUTH.get(str(value).strip().lower())) is None:
        raise InvalidInput(f"must be true or false, not {shown(value)}")
    return flag


def parse_whole(value: Any) -> int:
    number = exact_number(value)
    if number is None or number.denominator != 1:
        raise InvalidInput(f"must be a whole number, not {shown(value)}")
    return int(number)
