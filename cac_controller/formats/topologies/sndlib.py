"""SNDlib networks, native and XML. Only installed capacity counts, not modules for sale."""

import re
from xml.etree.ElementTree import Element

from cac_controller.formats.problem import UNKNOWN
from cac_controller.formats.reading import Reading
from cac_controller.formats.topologies.sketch import Edge, network_of
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.network import Network
from cac_controller.model.units import parse_rate

_UNITS = {"KBITPERSEC": "k", "MBITPERSEC": "M", "GBITPERSEC": "G"}
_LINK = re.compile(r"([^\s(]+)\s*\(\s*(\S+)\s+([^\s)]+)\s*\)\s*(\S+).*")


def _edge(id: str, a: str, b: str, capacity: str, unit: str) -> Edge:
    if unit not in _UNITS:
        raise InvalidInput(f"{shown(unit)} is not one of {', '.join(_UNITS)}", "unit")
    try:
        return Edge(a, b, parse_rate(capacity + _UNITS[unit]) or UNKNOWN, id)
    except InvalidInput as error:
        raise error.within(f"link {id}") from None


def read_native(text: str, reading: Reading) -> Network:
    section, unit, labels, edges = "", "MBITPERSEC", {}, []
    for number, whole in enumerate(text.splitlines(), 1):
        line = whole.partition("#")[0].strip()
        if not section:
            section = opening[1] if (opening := re.fullmatch(r"(\w+)\s*\(", line)) else ""
        elif line == ")":
            section = ""
        elif section == "META" and (given := re.fullmatch(r"unit\s*=\s*(\S+)", line)):
            unit = given[1]
        elif section == "NODES" and line:
            labels[re.split(r"[\s(]", line)[0]] = ""
        elif section == "LINKS" and line:
            if not (link := _LINK.fullmatch(line)):
                raise InvalidInput(
                    "is not a link: ID ( SOURCE TARGET ) CAPACITY ...", f"line {number}"
                )
            edges.append(_edge(link[1], link[2], link[3], link[4], unit))
    if section in ("NODES", "LINKS"):
        raise InvalidInput(f"ends inside its {section} section; is it cut short?")
    return network_of(labels, edges, reading)


def read_xml(root: Element, reading: Reading) -> Network:
    unit = root.findtext("meta/unit", "MBITPERSEC").strip()
    labels = {node.get("id", ""): "" for node in root.iterfind("networkStructure/nodes/node")}
    edges = []
    for link in root.iterfind("networkStructure/links/link"):
        a, b, capacity = (
            link.findtext(part, "0").strip()
            for part in ("source", "target", "preInstalledModule/capacity")
        )
        edges.append(_edge(link.get("id", ""), a, b, capacity, unit))
    return network_of(labels, edges, reading)
