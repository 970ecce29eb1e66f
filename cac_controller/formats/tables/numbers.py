"""Reads numbers as people and spreadsheets write them: 1,234.5 or 1.234,5 or 1'234.5."""

import re
from collections.abc import Callable, Iterable

from cac_controller.formats.tables.sheets import TypedNumber
from cac_controller.model.errors import InvalidInput, shown

_NUMBER = re.compile(r"([+-]?)(\d[\d.,'’ \u00a0\u202f]*\d|\d)(.*)", re.DOTALL)
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:(\D)\d{3})(?:\1\d{3})*")
_MONEY = re.compile(r"^(?:[$€£¥]|CHF|EUR|USD|GBP)\s*|\s*(?:[$€£¥]|CHF|EUR|USD|GBP)$")


def without_currency(cell: str) -> str:
    return cell if cell.isdigit() or isinstance(cell, TypedNumber) else _MONEY.sub("", cell)


def plain_number(cell: str, usual_mark: Callable[[], str | None], separator: str) -> str:
    """Respell a cell's leading number with a decimal point and no other mark.

    Only for a number such as 1,234 is the table's `usual_mark` asked for.
    """
    if cell.isdigit() or isinstance(cell, TypedNumber):
        return cell
    if not (match := _NUMBER.fullmatch(cell)) or match[2].isdigit():
        return cell
    sign, digits, rest = match.groups()
    mark = _decimal_mark(digits)
    if mark is None:
        mark = usual_mark()
        if mark is None and ("," in digits or separator == ";"):
            raise InvalidInput(
                f"{shown(cell)} may hold a decimal mark or a thousands mark; pass "
                "--decimal point or comma"
            )
    whole, _, fraction = digits.partition(mark or ".") if mark != "" else (digits, "", "")
    if not (whole.isdigit() or _GROUPED.fullmatch(whole)) or not (fraction or "0").isdigit():
        raise InvalidInput(f"{shown(cell)} is not a number")
    return sign + re.sub(r"\D", "", whole) + (f".{fraction}" if fraction else "") + rest


def agreed_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that the unambiguous numbers among some cells agree on."""
    written = (_NUMBER.search(cell) for cell in cells if not isinstance(cell, TypedNumber))
    marks = {_implied_mark(match[2]) for match in written if match} - {None}
    return marks.pop() if len(marks) == 1 else None


def _implied_mark(digits: str) -> str | None:
    """Return the decimal mark that a number shows, if only by grouping with the other one."""
    if (mark := _decimal_mark(digits)) != "":
        return mark
    if "." in digits:
        return ","
    return "." if "," in digits else None


def _decimal_mark(digits: str) -> str | None:
    """Return a number's decimal mark, "" if it has none, or None if 1,234 could be either."""
    marks = re.findall(r"[.,]", digits)
    if not marks or (len(marks) > 1 and len(set(marks)) == 1):
        return ""
    return None if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits) else str(marks[-1])
