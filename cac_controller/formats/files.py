"""Reads problems, networks and calls from files, recognising each file's format."""

from pathlib import Path

from cac_controller.formats.documents import read_document
from cac_controller.formats.fields import Fields
from cac_controller.formats.problem import Problem, call_from, checked_network, network_from
from cac_controller.formats.reading import Reading
from cac_controller.formats.text import naming
from cac_controller.model.call_rules import CallRules
from cac_controller.model.calls import Call
from cac_controller.model.checks import each
from cac_controller.model.errors import InvalidInput
from cac_controller.model.memory import collector_paused
from cac_controller.model.network import Network
from cac_controller.model.resources import ResourceMap


def read_problem(path: Path, reading: Reading) -> Problem:
    with naming(path), collector_paused():
        fields = Fields(read_document(path, reading), ("network", "calls"), reading)
        network = fields.need("network", lambda item: network_from(item, reading))
        if not fields.has("calls"):
            raise InvalidInput("is missing", "calls")
        return Problem.checked(
            network, fields.items("calls", lambda item: call_from(item, reading))
        )


def read_network(path: Path, reading: Reading) -> Network:
    with naming(path):
        document = read_document(path, reading)
        inner = document.get("network", document) if isinstance(document, dict) else document
        return checked_network(network_from(inner, reading))


def read_calls(path: Path, reading: Reading, network: Network) -> tuple[Call, ...]:
    with naming(path), collector_paused():
        document = read_document(path, reading)
        items = document.get("calls", [document]) if isinstance(document, dict) else document
        calls = each("calls", items, lambda item: call_from(item, reading))
        return CallRules(ResourceMap(network)).checked_all(calls)
