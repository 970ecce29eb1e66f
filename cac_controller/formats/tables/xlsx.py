"""Reads from an .xlsx file's XML what the workbook library leaves out.

That is errors, formulas that were never calculated, number formats and hidden rows.
"""

import posixpath
import re
from collections.abc import Mapping
from functools import cache
from typing import IO, NamedTuple
from xml.etree.ElementTree import Element
from xml.parsers import expat
from zipfile import ZipFile

from defusedxml.ElementTree import fromstring

Position = tuple[int, int]
"""A row and a column, counted from 0."""

_TRUE = ("1", "true")
_FORMAT_WITH_UNIT = re.compile(
    r"(?i)[#0,.]*[#0] *([kmgt]?(?:bps|bit/s|b/s)|[kmgt]b?|[muµ]?s|secs?|seconds|mins?|minutes|h"
    r"|hours|d|days)"
)
"""A format that ends in a comma shows thousands, so its unit is not that of the stored number."""


class NumberFormat(NamedTuple):
    """What a format adds to a number: a unit, as 0 "min" does, or leading zeros, as 0000 does."""

    unit: str = ""
    digits: int = 0


class SheetMarkup:
    """What one sheet's XML says about its cells. It is parsed as a stream, and no tree is built.

    `faults` has the text of each error, and None for a formula without a value. With
    `is_uncalculated`, a formula's 0 is taken for a placeholder and not for its value.
    """

    def __init__(self, styles: Mapping[str, NumberFormat], *, is_uncalculated: bool) -> None:
        self.faults: dict[Position, str | None] = {}
        self.formats: dict[Position, NumberFormat] = {}
        self.hidden_rows = 0
        self._styles, self._is_uncalculated = styles, is_uncalculated
        self._row = self._column = -1
        self._type = ""
        self._value: list[str] = []
        self._parser = expat.ParserCreate(namespace_separator=" ")

    def parse(self, source: IO[bytes]) -> None:
        self._parser.StartDoctypeDeclHandler = _refuse_doctype
        self._parser.StartElementHandler = self._start
        self._parser.ParseFile(source)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        """Follow the position, since a row or a cell need not state its own."""
        match tag.rpartition(" ")[2]:
            case "c":
                letters = attributes.get("r", "").rstrip("0123456789")
                self._column = _column_of(letters) if letters else self._column + 1
                self._type = attributes.get("t", "n")
                if style := self._styles.get(attributes.get("s", "0")):
                    self.formats[self._row, self._column] = style
                if self._type == "e":
                    self._collect_value()
            case "f" if self._column >= 0:
                self._collect_value()
            case "v" if self._parser.EndElementHandler:
                self._parser.CharacterDataHandler = self._value.append
            case "row":
                self._row, self._column = int(attributes.get("r", self._row + 2)) - 1, -1
                self.hidden_rows += attributes.get("hidden") in _TRUE

    def _collect_value(self) -> None:
        """Listen for the present cell's value and end, which matter for few cells."""
        self._value = []
        self._parser.EndElementHandler = self._end

    def _end(self, tag: str) -> None:
        self._parser.CharacterDataHandler = None
        if tag.rpartition(" ")[2] != "c":
            return
        self._parser.EndElementHandler = None
        value = "".join(self._value).strip()
        is_placeholder = self._is_uncalculated and value == "0"
        if self._type == "e":
            self.faults[self._row, self._column] = value or None
        elif self._type == "n" and (is_placeholder or not value):
            self.faults[self._row, self._column] = None


def _refuse_doctype(*_: object) -> None:
    raise ValueError("it declares a document type")


@cache
def _column_of(letters: str) -> int:
    """Return the number of a column such as AB, counted from 0."""
    column = 0
    for letter in letters[:3].upper():
        column = column * 26 + ord(letter) - ord("A") + 1
    return column - 1


class Package:
    """The parts of an .xlsx file. Another kind of archive has no `sheets`."""

    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        self._names = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
        main = next(iter(self._related("", "officeDocument").values()), "xl/workbook.xml")
        book = self._tree(main if main.endswith(".xml") else "")
        parts = self._related(main, "worksheet")
        self.sheets = {
            sheet.get("name", ""): parts[value]
            for sheet in book.iterfind("{*}sheets/{*}sheet")
            for key, value in sheet.items()
            if key.endswith("}id") and value in parts
        }
        styles = next(iter(self._related(main, "styles").values()), "xl/styles.xml")
        self._styles = _number_formats(self._tree(styles if self.sheets else ""))
        self._is_uncalculated = any(
            each.get("fullCalcOnLoad") in _TRUE or each.get("calcOnSave", "1") not in _TRUE
            for each in book.iterfind("{*}calcPr")
        )

    def markup(self, sheet: str) -> SheetMarkup:
        found = SheetMarkup(self._styles, is_uncalculated=self._is_uncalculated)
        if sheet in self.sheets:
            with self._archive.open(self._names[self.sheets[sheet]]) as source:
                found.parse(source)
        return found

    def _tree(self, path: str) -> Element:
        """Return the root of a small part, or an empty element if there is no such part."""
        name = self._names.get(path)
        return fromstring(self._archive.read(name)) if name else Element("")

    def _related(self, path: str, kind: str) -> dict[str, str]:
        """Return the paths of the parts of some kind that a part refers to, by their ids."""
        folder, name = posixpath.split(path)
        found = {}
        for each in self._tree(posixpath.join(folder, "_rels", f"{name}.rels")):
            if each.get("Type", "").endswith(f"/{kind}"):
                target = each.get("Target", "").lower()
                within = posixpath.normpath(posixpath.join(folder, target)).lstrip("/")
                found[each.get("Id", "")] = within if within in self._names else target
        return found


def _number_formats(styles: Element) -> dict[str, NumberFormat]:
    """Return the formats that add something to a number, by the index of their style."""
    formats = {}
    for each in styles.iterfind("{*}numFmts/{*}numFmt"):
        positive = re.sub(r'["\\]', "", each.get("formatCode", "").partition(";")[0]).strip()
        if match := _FORMAT_WITH_UNIT.fullmatch(positive):
            formats[each.get("numFmtId")] = NumberFormat(unit=match[1])
        elif re.fullmatch("0{2,20}", positive):
            formats[each.get("numFmtId")] = NumberFormat(digits=len(positive))
    used = enumerate(each.get("numFmtId") for each in styles.iterfind("{*}cellXfs/{*}xf"))
    return {str(style): formats[id] for style, id in used if id in formats}
