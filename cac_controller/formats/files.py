"""Reads problems, networks and calls from files, recognising each file's format."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from cac_controller.formats.calls import call_in_file
from cac_controller.formats.documents import is_document, parse_document
from cac_controller.formats.fields import Fields, plain_key
from cac_controller.formats.networks import network_from
from cac_controller.formats.plausibility import review_calls, review_network
from cac_controller.formats.problem import Problem, checked_network
from cac_controller.formats.reading import Reading
from cac_controller.formats.settings import NetworkFile
from cac_controller.formats.tables.calls import CALLS, CallTable
from cac_controller.formats.tables.networks import merge_networks, read_table
from cac_controller.formats.tables.sheets import separated_grids
from cac_controller.formats.tables.table import Table
from cac_controller.formats.tables.workbooks import Workbook, is_workbook, naming_sheet
from cac_controller.formats.text import MOST_BYTES, naming_file, read_bytes, text_of
from cac_controller.formats.topologies.recognising import read_any
from cac_controller.model.call_rules import CallRules
from cac_controller.model.calls import Call
from cac_controller.model.checks import each
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.memory import collector_paused
from cac_controller.model.network import Network
from cac_controller.model.resources import ResourceMap

T = TypeVar("T")

MOST_NETWORK_BYTES = 64 * 2**20


def _content(path: Path, reading: Reading, most: int = MOST_BYTES) -> Workbook | str:
    """Return a file's content as a workbook, or else as text."""
    content = read_bytes(path, most)
    return Workbook(content, reading) if is_workbook(content) else text_of(content, reading)


def read_problem(path: Path, reading: Reading) -> Problem:
    """Read and check a network and its calls from one file."""
    with naming_file(path), collector_paused():
        content = _content(path, reading)
        if isinstance(content, Workbook):
            network = checked_network(_network_in(content, reading))
            review_network(network, reading)
            rules = CallRules(ResourceMap(network))
            return Problem(network, _calls_in(content, reading, rules.checked_all))
        document = parse_document(content, path.suffix.lower())
        del content
        if not isinstance(document, dict) or "network" not in map(plain_key, document):
            raise InvalidInput(
                'is not a problem, which has "network" and "calls"; for two files use '
                "--network and --calls"
            )
        fields = Fields(document, ("network", "calls"), reading)
        network = fields.need("network", lambda item: network_from(item, reading))
        if not fields.has("calls"):
            raise InvalidInput("is missing", "calls")
        calls = fields.items("calls", lambda item: call_in_file(item, reading))
        problem = Problem.checked(network, calls)
        review_network(problem.network, reading)
        review_calls(calls, reading)
        return problem


def read_network(path: Path, reading: Reading) -> Network:
    return read_network_file(path, reading).network


def read_network_file(path: Path, reading: Reading) -> NetworkFile:
    """Read and check a network, with its settings if the file is an export."""
    with naming_file(path):
        content = _content(path, reading, MOST_NETWORK_BYTES)
        if isinstance(content, Workbook):
            found = NetworkFile(_network_in(content, reading))
        else:
            found = read_any(content, path.suffix.lower(), reading)
        network = checked_network(found.network)
    review_network(network, reading, is_export=found.run is not None)
    return found._replace(network=network)


def _network_in(workbook: Workbook, reading: Reading) -> Network:
    parts = []
    for sheet, table in workbook.tables("links", "hoses", "ports"):
        with naming_sheet(sheet):
            parts.append(read_table(table, reading))
    return merge_networks(parts)


def read_calls(path: Path, reading: Reading, use: Callable[[Sequence[Call]], T]) -> T:
    """Read calls and hand them to `use`, whose errors then name their place in the file."""
    with naming_file(path):
        content = _content(path, reading)
        if isinstance(content, Workbook):
            return _calls_in(content, reading, use)
        if not is_document(content, path.suffix.lower()):
            return _use_table(Table(separated_grids(content), [CALLS], reading), reading, use)
        with collector_paused():
            listed = _listed_calls(parse_document(content, path.suffix.lower()))
            calls = each("calls", listed, lambda item: call_in_file(item, reading))
            review_calls(calls, reading)
        return use(calls)


def _listed_calls(document: Any) -> list[Any]:
    """Return the calls of a document, which is a list, one call, or an object with "calls"."""
    if isinstance(document, dict):
        named = (value for key, value in document.items() if plain_key(key) == "calls")
        document = next(named, [document])
    if not isinstance(document, list):
        raise InvalidInput(f"must be a list, not {shown(document)}", "calls")
    return document


def _calls_in(workbook: Workbook, reading: Reading, use: Callable[[Sequence[Call]], T]) -> T:
    ((sheet, table),) = workbook.tables("calls")
    with naming_sheet(sheet):
        return _use_table(table, reading, use)


def _use_table(table: Table, reading: Reading, use: Callable[[Sequence[Call]], T]) -> T:
    """Read a table's calls and hand them to `use`, whose errors then name the row."""
    with collector_paused():
        found = CallTable(table, reading)
        review_calls(found.calls, reading)
    with found.naming_rows():
        return use(found.calls)
