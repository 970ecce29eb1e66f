"""Parses and formats rates, volumes, durations and profits."""

import math
import re
from contextlib import suppress
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Real

from cac_controller.model.errors import InvalidInput, shown

Rate = int | float | str
Span = int | float | str | timedelta
Exact = int | Fraction

_NUMBER = r"[+-]?(?:\d{1,40}(?:\.\d{0,40})?|\.\d{1,40})(?:[eE][+-]?\d{1,3})?"
_QUANTITY = re.compile(
    rf"(?P<number>{_NUMBER})\s*(?P<prefix>(?i:[kmgtp]i?))?"
    r"(?P<unit>(?i:bits?|bytes?|b))?(?P<per>(?i:ps|/s|/sec))?"
)
_LINE_RATES = {
    "t1": 1_544_000,
    "ds1": 1_544_000,
    "e1": 2_048_000,
    "e3": 34_368_000,
    "t3": 44_736_000,
    "ds3": 44_736_000,
    "fe": 10**8,
    "100fe": 10**8,
    "fastethernet": 10**8,
    "gigabitethernet": 10**9,
}
"""The plesiochronous rates of ITU-T G.703, and Ethernet by its names."""

SONET_STEP = 51_840_000
"""OC-n has n times this line rate, and STM-n three times that (ITU-T G.707)."""

NAME_TOLERANCE = Fraction(1, 10)
"""How far a rate may be from that of the line which is named beside it, as in "45 Mbps DS-3"."""

_LINE = re.compile(
    r"(?i)(?<![\w.])(?:(?P<sonet>oc|sts|stm)[- ]?(?P<level>\d{1,4})c?"
    r"|(?P<gigabits>\d{1,4}(?:\.\d)?)? ?(?:ge|gbe|gige|gbase-?\w{1,5})"
    r"|(?P<name>(?:t|e|ds)-?[13]|(?:100)?fe|(?:fast|gigabit) ?ethernet))(?![\w.])"
)
_PART = re.compile(r"(\d{1,40}(?:\.\d{1,40})?|\.\d{1,40})\s*([a-z]+)\s*")
_CLOCK = re.compile(r"(\d{1,9}):([0-5]\d):([0-5]\d(?:\.\d{1,9})?)")
_ISO_DURATION = re.compile(r"p(?P<days>[\d.wd]*)(?:t(?P<time>[\d.hms]+))?")
_SECONDS = {
    name: Fraction(str(seconds))
    for names, seconds in {
        "us µs": Fraction(1, 10**6),
        "ms": Fraction(1, 1000),
        "s sec secs second seconds": 1,
        "m min mins minute minutes": 60,
        "h hr hrs hour hours": 3600,
        "d day days": 86_400,
        "w week weeks": 604_800,
    }.items()
    for name in names.split()
}


def exact_number(value: object) -> Exact | None:
    """Return a finite number, or a text that spells one, without rounding. Else None."""
    if isinstance(value, bool):
        return None
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real | Decimal):
        return Fraction(Decimal(repr(float(value)))) if math.isfinite(value) else None
    if isinstance(value, str) and re.fullmatch(_NUMBER, value.strip()):
        return Fraction(Decimal(value.strip()))
    return None


def parse_rate(value: object) -> int:
    """Return bits per second for 400000000, "400M", "400 Mbit/s", "50 MB/s", "10GE" or "OC-192"."""
    if type(value) is int:
        return value
    is_named = isinstance(value, str) and len(value) < 100 and not _QUANTITY.fullmatch(value)
    if is_named and (line := _LINE.search(str(value))):
        return _line_rate(line)
    return _bits(value, per_second=True)


def _line_rate(line: re.Match[str]) -> int:
    """Return the rate of a named line, or the one that stands beside its name."""
    if line["sonet"]:
        rate = int(line["level"]) * SONET_STEP * (3 if line["sonet"].lower() == "stm" else 1)
    elif line["name"]:
        rate = _LINE_RATES[re.sub("[- ]", "", line["name"].lower())]
    else:
        rate = int(Fraction(line["gigabits"] or 1) * 10**9)
    beside = (line.string[: line.start()] + line.string[line.end() :]).strip(" (),")
    if not beside:
        return rate
    with suppress(InvalidInput):
        if abs((stated := _bits(beside, per_second=True)) - rate) <= NAME_TOLERANCE * rate:
            return stated
    raise InvalidInput(f'{shown(line.string)} is not one rate; write it as "10 Gbit/s"')


def parse_volume(value: object) -> int:
    """Return bits for "40 TB" or "320 Tbit". A bare number counts bytes."""
    return _bits(value, per_second=False)


def _bits(value: object, *, per_second: bool) -> int:
    """Parse a rate into bit/s, or a volume into bits, and refuse a fraction of a bit."""
    amount = exact_number(value)
    if amount is None:
        amount = _spelled_bits(value, per_second=per_second)
    elif not per_second:
        amount *= 8
    if amount.denominator != 1:
        raise InvalidInput(f"{shown(value)} is not a whole number of bits; is its unit missing?")
    return int(amount)


def _spelled_bits(value: object, *, per_second: bool) -> Fraction:
    """Parse a number with a prefix or a unit into bits. Refuse one that could be bits or bytes."""
    wanted = 'a rate such as "400M" or "10 Gbit/s"' if per_second else 'a volume such as "40 TB"'
    match = _QUANTITY.fullmatch(value.strip()) if isinstance(value, str) else None
    if not match:
        raise InvalidInput(f"{shown(value)} is not {wanted}")
    prefix, unit, per = (match[part] or "" for part in ("prefix", "unit", "per"))
    in_bytes = unit == "B" or unit.lower().startswith("byte")
    if unit == "B" and per.isupper():
        raise InvalidInput(f"{shown(value)} may be bits or bytes; write Mbit/s or MB/s")
    if (per and not (unit and per_second)) or (in_bytes and per_second and not per):
        raise InvalidInput(f"{shown(value)} is not {wanted}")
    if not per_second and not in_bytes and len(unit) < 3:
        raise InvalidInput(f"{shown(value)} may be bits or bytes; write TB or Tbit")
    power = "kmgtp".index(prefix[0].lower()) + 1 if prefix else 0
    factor: int = (1024 if len(prefix) == 2 else 1000) ** power
    return Fraction(Decimal(match["number"])) * factor * (8 if in_bytes else 1)


def parse_duration(value: object) -> Exact:
    """Return seconds for 5400, a timedelta, "90m", "1h30m", "PT1H30M" or "01:30:00"."""
    if type(value) is int:
        return value
    if isinstance(value, timedelta):
        return Fraction(value // timedelta(microseconds=1), 10**6)
    if (number := exact_number(value)) is not None:
        return number
    text = value.strip().lower() if isinstance(value, str) and len(value) < 100 else ""
    if clock := _CLOCK.fullmatch(text):
        return int(clock[1]) * 3600 + int(clock[2]) * 60 + Fraction(clock[3])
    if re.fullmatch(r"\d+:\d\d", text):
        raise InvalidInput(f"{shown(value)} may be hours or minutes; write 01:30:00 or 90m")
    if iso := _ISO_DURATION.fullmatch(text):
        text = iso["days"] + (iso["time"] or "")
    parts = _PART.findall(text)
    if not parts or _PART.sub("", text) or any(unit not in _SECONDS for _, unit in parts):
        raise InvalidInput(f'{shown(value)} is not a duration such as 5400, "90m" or "1h30m"')
    return sum((Fraction(number) * _SECONDS[unit] for number, unit in parts), Fraction())


def parse_number(value: object) -> float:
    """Return a plain number, such as a profit."""
    number = value if type(value) in (int, float) else exact_number(value)
    if not isinstance(number, int | float | Fraction):
        raise InvalidInput(f"{shown(value)} is not a finite number")
    try:
        return float(number)
    except OverflowError:
        raise InvalidInput(f"{shown(value)} is too large") from None


def format_rate(bits_per_second: float) -> str:
    """Return "400 Mbit/s" for 400000000, to four digits."""
    for prefix, size in zip("PTGMk", (10**15, 10**12, 10**9, 10**6, 10**3), strict=True):
        if abs(bits_per_second) >= size:
            return f"{bits_per_second / size:.4g} {prefix}bit/s"
    return f"{bits_per_second:.0f} bit/s"


def format_duration(seconds: int) -> str:
    """Return "1h30m" for 5400."""
    text = ""
    for unit, size in (("d", 86_400), ("h", 3600), ("m", 60), ("s", 1)):
        count, seconds = divmod(seconds, size)
        text += f"{count}{unit}" if count else ""
    return text or "0s"


def format_profit(profit: float) -> str:
    """Return a profit with thousands marked and no needless decimals."""
    if profit and not 0.1 <= abs(profit) < 1e15:
        return f"{profit:.4g}"
    return f"{profit:,.2f}".removesuffix(".00")
