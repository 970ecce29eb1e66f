"""Small checks whose errors name the field, as a problem file spells it."""

import re
from bisect import bisect
from collections.abc import Callable, Iterable, Sized
from difflib import get_close_matches
from typing import TypeVar

from cac_controller.model import limits
from cac_controller.model.errors import CacError, InvalidInput, shown

T = TypeVar("T")
R = TypeVar("R")

ARROW = re.compile(r" ?(?:→|-?>) ?")
MOST_COMPARED = 300
"""A mistyped name is compared with so many others, its neighbours in alphabetical order."""

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def each(field: str, items: Iterable[T], function: Callable[[T], R]) -> tuple[R, ...]:
    """Apply a function to every item, and have its errors name the item's place."""
    results: list[R] = []
    try:
        for item in items:
            results.append(function(item))
    except CacError as error:
        raise error.within(f"{field}[{len(results)}]") from None
    return tuple(results)


def check_length(text: str, field: str, most: int = limits.NAME_LENGTH) -> None:
    if len(text) > most:
        raise InvalidInput(f"is longer than {most} characters", field)


def check_name(name: str, field: str) -> None:
    if not isinstance(name, str) or not name.strip():
        raise InvalidInput("must be a text that is not empty", field)
    check_text(name, field)


def check_text(text: str, field: str, most: int = limits.NAME_LENGTH) -> None:
    """Refuse what is no text, is too long, or holds a control character. It may be empty."""
    if not isinstance(text, str):
        raise InvalidInput(f"must be a text, not {shown(text)}", field)
    check_length(text, field, most)
    if _UNPRINTABLE.search(text):
        raise InvalidInput(f"{shown(text)} holds a control character", field)


def check_range(value: int, field: str, low: int = 1, high: int = limits.BANDWIDTH) -> None:
    if type(value) is not int:
        raise InvalidInput(f"must be a whole number, not {shown(value)}", field)
    if value < low:
        rule = "be above zero" if low == 1 else f"be at least {low}"
        raise InvalidInput(f"must {rule}, not {shown(value)}", field)
    if value > high:
        raise InvalidInput(f"must be at most {high}, not {shown(value)}", field)


def check_count(items: Sized, field: str, most: int) -> None:
    if len(items) > most:
        raise InvalidInput(f"has {len(items):,} entries; the limit is {most:,}", field)


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """Return the end of a message that suggests a known name, or nothing if none is close."""
    folded, wanted = {each.casefold(): each for each in known if each}, name.casefold()
    close = [wanted]
    if wanted not in folded:
        neighbours = list(folded)
        if len(neighbours) > MOST_COMPARED:
            middle, half = bisect(neighbours := sorted(neighbours), wanted), MOST_COMPARED // 2
            neighbours = neighbours[max(0, middle - half) : middle + half]
        close = get_close_matches(wanted, neighbours, n=1)
    return f"; did you mean {shown(folded[close[0]])}?" if close else ""


def did_you_mean_link(name: str, known: Iterable[str]) -> str:
    """Suggest a link or a resource, whose ends may be joined by an arrow, or in the other order."""
    known = list(known)
    folded, dashed = {each.casefold() for each in known}, ARROW.sub("-", name)
    spellings = name, dashed, "-".join(reversed(dashed.split("-", 1)))
    return did_you_mean(next((s for s in spellings if s.casefold() in folded), dashed), known)


def check_known(name: str, known: Iterable[str], what: str, field: str) -> None:
    """Refuse a name that the network lacks, and suggest one. `what` is such as "node" or "link"."""
    if name not in known:
        check_name(name, field)
        hint = (did_you_mean_link if what == "link" else did_you_mean)(name, known)
        raise InvalidInput(f"the network has no {what} {shown(name)}{hint}", field)


def check_unique(field: str, key: str, names: Iterable[object]) -> None:
    seen: dict[object, int] = {}
    for index, name in enumerate(names):
        if seen.setdefault(name, index) != index:
            raise InvalidInput(
                f"{shown(name)} is also the {key} of {field}[{seen[name]}]",
                f"{field}[{index}].{key}",
            )
