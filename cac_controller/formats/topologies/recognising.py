"""Recognises the format of a network's text by its content, and calls that format's reader."""

import re
from typing import Any

from cac_controller.formats.documents import is_document, parse_document
from cac_controller.formats.fields import plain_key
from cac_controller.formats.networks import network_from
from cac_controller.formats.reading import Reading
from cac_controller.formats.settings import NetworkFile, wrapped_network_from
from cac_controller.formats.tables.networks import HOSES, LINKS, PORTS, read_table
from cac_controller.formats.tables.sheets import separated_grids
from cac_controller.formats.tables.table import NoHeader, Table
from cac_controller.formats.topologies import (
    containerlab,
    graphs,
    ietf,
    kytos,
    link_lists,
    oscars,
    sdx,
    sndlib,
)
from cac_controller.formats.topologies.markup import parse_xml
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.network import Network

_PROGRAMS = (oscars, ietf, link_lists, sdx, kytos, containerlab)
_FORMATS = (
    'our own JSON or YAML, with "links" from "a" to "b" or with "hoses"; CSV or a workbook; '
    "GraphML, GML or node-link JSON; SNDlib; RFC 8345 JSON; and the topologies of OSCARS, ONOS, "
    "Ryu, AtlanticWave-SDX, Kytos and containerlab"
)


def _unknown(why: str) -> InvalidInput:
    return InvalidInput(f"is in no known format: {why}. The formats are {_FORMATS}")


def read_any(text: str, suffix: str, reading: Reading) -> NetworkFile:
    """Read a network from a text in any known format."""
    if text.lstrip().startswith("<"):
        return NetworkFile(_from_xml(text, reading))
    if re.search(r"^[ \t]*(\?SNDlib|LINKS[ \t]*\()", text, re.MULTILINE):
        return NetworkFile(sndlib.read_native(text, reading))
    if suffix == ".gml" or re.search(r"^[ \t]*graph\s{0,9}\[", text[:4096], re.MULTILINE):
        return NetworkFile(graphs.read_gml(text, reading))
    if not is_document(text, suffix):
        return NetworkFile(_from_table(text, suffix, reading))
    document = parse_document(text, suffix)
    top = document if isinstance(document, dict) else {"links": document}
    for program in _PROGRAMS:
        if program.recognises(top):
            return NetworkFile(program.read(top, reading))
    if graphs.is_node_link(top):
        return NetworkFile(graphs.read_node_link(top, reading))
    plain = {plain_key(key): value for key, value in top.items()}
    if not isinstance(document, dict) or not _is_our_own(plain.get("network", plain)):
        raise _unknown("it has no links, hoses or ports that can be read")
    if "network" in plain:
        return wrapped_network_from(document, reading)
    return NetworkFile(network_from(document, reading))


def _is_our_own(network: Any) -> bool:
    if not isinstance(network, dict):
        return False
    plain = {plain_key(key): value for key, value in network.items()}
    links, ports = plain.get("links"), plain.get("ports")
    return (
        "hoses" in plain or _any_has(links, {"a", "b"}) or (not links and _any_has(ports, {"node"}))
    )


def _any_has(items: Any, keys: set[str]) -> bool:
    """Whether some object in a list has one of some keys."""
    return isinstance(items, list) and any(
        isinstance(item, dict) and keys & set(map(plain_key, item)) for item in items
    )


def _from_xml(text: str, reading: Reading) -> Network:
    root = parse_xml(text)
    if root.tag == "graphml":
        return graphs.read_graphml(root, reading)
    if root.find("networkStructure") is None:
        raise _unknown(f"it is XML with the root {shown(root.tag)}, and neither GraphML nor SNDlib")
    return sndlib.read_xml(root, reading)


def _from_table(text: str, suffix: str, reading: Reading) -> Network:
    try:
        table = Table(separated_grids(text), [LINKS, HOSES, PORTS], reading)
    except NoHeader as error:
        if error.found or suffix in (".csv", ".tsv"):
            raise
        raise _unknown(
            "it has no header of links (a, b), hoses (node, ingress, egress) or ports (node, "
            "name, capacity)"
        ) from None
    return read_table(table, reading)
