"""Reads problems, networks and calls from files, recognising each file's format."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from cac_controller.formats.call_table import CallTable
from cac_controller.formats.documents import is_document, parse_document, read_document
from cac_controller.formats.fields import Fields, spelled
from cac_controller.formats.problem import Problem, call_from, checked_network, network_from
from cac_controller.formats.reading import Reading
from cac_controller.formats.text import naming, read_text
from cac_controller.formats.topologies import controllers, graphs, sndlib
from cac_controller.formats.topologies.link_table import read_link_table
from cac_controller.formats.topologies.markup import parse_xml
from cac_controller.model.calls import Call
from cac_controller.model.checks import each
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.memory import collector_paused
from cac_controller.model.network import Network

T = TypeVar("T")

MOST_NETWORK_BYTES = 64 * 2**20


def read_problem(path: Path, reading: Reading) -> Problem:
    with naming(path), collector_paused():
        document = read_document(path, reading)
        if not isinstance(document, dict) or "network" not in map(spelled, document):
            raise InvalidInput(
                'is not a problem, which has "network" and "calls"; for two files use '
                "--network and --calls"
            )
        fields = Fields(document, ("network", "calls"), reading)
        network = fields.need("network", lambda item: network_from(item, reading))
        if not fields.has("calls"):
            raise InvalidInput("is missing", "calls")
        return Problem.checked(
            network, fields.items("calls", lambda item: call_from(item, reading))
        )


def read_network(path: Path, reading: Reading) -> Network:
    with naming(path):
        return checked_network(
            _network(read_text(path, reading, MOST_NETWORK_BYTES), path.suffix.lower(), reading)
        )


def _network(text: str, suffix: str, reading: Reading) -> Network:
    if text.lstrip().startswith("<"):
        root = parse_xml(text)
        if root.tag not in ("graphml", "network"):
            raise InvalidInput(
                f"is XML but neither GraphML nor SNDlib: its root is {shown(root.tag)}"
            )
        return (graphs.read_graphml if root.tag == "graphml" else sndlib.read_xml)(root, reading)
    if re.search(r"^[ \t]*(\?SNDlib|LINKS[ \t]*\()", text, re.MULTILINE):
        return sndlib.read_native(text, reading)
    if suffix == ".gml" or re.search(r"^[ \t]*graph\s{0,9}\[", text[:4096], re.MULTILINE):
        return graphs.read_gml(text, reading)
    if not is_document(text, suffix):
        return read_link_table(text, reading)
    document = parse_document(text, suffix)
    if (network := controllers.read_known(document, reading)) is not None:
        return network
    if isinstance(document, dict) and graphs.is_node_link(document):
        return graphs.read_node_link(document, reading)
    return network_from(
        document.get("network", document) if isinstance(document, dict) else document, reading
    )


def read_calls(path: Path, reading: Reading, use: Callable[[Sequence[Call]], T]) -> T:
    """Read calls and hand them to `use`, whose errors then name their place in the file."""
    with naming(path):
        text = read_text(path, reading)
        if not is_document(text, path.suffix.lower()):
            with collector_paused():
                table = CallTable(text, reading)
            with table.naming_rows():
                return use(table.calls)
        with collector_paused():
            document = parse_document(text, path.suffix.lower())
            if isinstance(document, dict):
                document = next(
                    (value for key, value in document.items() if spelled(key) == "calls"),
                    [document],
                )
            if not isinstance(document, list):
                raise InvalidInput(f"must be a list, not {shown(document)}", "calls")
            calls = each("calls", document, lambda item: call_from(item, reading))
        return use(calls)
