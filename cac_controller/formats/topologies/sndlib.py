"""Reads SNDlib networks, native and XML. Only installed capacity counts, not modules for sale."""

import re
from xml.etree.ElementTree import Element

from cac_controller.formats.networks import UNKNOWN
from cac_controller.formats.reading import Reading
from cac_controller.formats.topologies.assembling import Node, network_of
from cac_controller.formats.topologies.attributes import SNDLIB_UNIT
from cac_controller.formats.topologies.directions import join_opposites
from cac_controller.model.errors import InvalidInput, shown
from cac_controller.model.network import Link, Network
from cac_controller.model.units import parse_rate

_UNIT = re.compile(r"(?i)([KMGT]?)BITS?PERSEC")
_NODE = re.compile(r"([^\s(]*)\s*(?:\(\s*(\S+)\s+([^\s)]+)\s*\))?")
_LINK = re.compile(r"([^\s(]+)\s*\(\s*(\S+)\s+([^\s)]+)\s*\)\s*(\S+)([^(]*\(\s*\d)?.*")
_MODULES = "ignored the modules that are for sale; only installed capacity counts"


def _link(id: str, a: str, b: str, capacity: str, unit: str | None) -> Link:
    """Return a link, with its capacity in the file's unit."""
    prefix = SNDLIB_UNIT
    if unit:
        if not (named := _UNIT.fullmatch(unit)):
            raise InvalidInput(f"{shown(unit)} is not a unit such as MBITPERSEC", "unit")
        prefix = named[1]
    try:
        return Link(a, b, parse_rate(capacity + prefix) or UNKNOWN, id=id)
    except InvalidInput as error:
        raise error.within(f"link {id}") from None


def read_native(text: str, reading: Reading) -> Network:
    """Read a network in SNDlib's native text form."""
    section, unit, nodes, links = "", None, {}, []
    for number, whole in enumerate(text.splitlines(), 1):
        line = whole.partition("#")[0].strip()
        if not section:
            section = opening[1] if (opening := re.fullmatch(r"(\w+)\s*\(", line)) else ""
        elif line == ")":
            section = ""
        elif section == "META" and (given := re.fullmatch(r"unit\s*=\s*(\S+)", line)):
            unit = given[1]
        elif section == "NODES" and line and (node := _NODE.match(line)):
            nodes[node[1]] = Node(longitude=node[2], latitude=node[3])
        elif section == "LINKS" and line:
            if not (link := _LINK.fullmatch(line)):
                raise InvalidInput(
                    "is not a link: ID ( SOURCE TARGET ) CAPACITY ...", f"line {number}"
                )
            links.append(link)
    if section in ("NODES", "LINKS"):
        raise InvalidInput(f"ends inside its {section} section; is it cut short?")
    if any(link[5] for link in links):
        reading.note(_MODULES)
    listed = [_link(link[1], link[2], link[3], link[4], unit) for link in links]
    return network_of(nodes, join_opposites(listed, reading), reading)


def read_xml(root: Element, reading: Reading) -> Network:
    """Read a network in SNDlib's XML form."""
    unit, nodes, links = root.findtext("meta/unit", "").strip(), {}, []
    is_drawn = root.find("networkStructure/nodes[@coordinatesType='pixel']") is not None
    for node in root.iterfind("networkStructure/nodes/node"):
        north, east = (node.findtext(f"coordinates/{axis}") for axis in "yx")
        nodes[node.get("id", "")] = Node() if is_drawn else Node("", north, east)
    for link in root.iterfind("networkStructure/links/link"):
        a, b, capacity = (
            link.findtext(part, "0").strip()
            for part in ("source", "target", "preInstalledModule/capacity")
        )
        links.append(_link(link.get("id", ""), a, b, capacity, unit))
    if root.find("networkStructure/links/link/additionalModules/addModule") is not None:
        reading.note(_MODULES)
    return network_of(nodes, join_opposites(links, reading), reading)
