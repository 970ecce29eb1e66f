"""The parts of a network that have a capacity, by kind and name."""

from enum import StrEnum
from typing import NamedTuple

from cac_controller.model.network import port_id


class ResourceKind(StrEnum):
    """What a capacity belongs to: one side of a hose, a link, a port, or a tenant's quota."""

    INGRESS = "ingress"
    EGRESS = "egress"
    LINK = "link"
    QUOTA = "quota"
    PORT = "port"


class Element(NamedTuple):
    """A link, a port, one side of a node's hose, or a tenant's quota, by name.

    Unlike a resource, it stays the same when the network changes.
    """

    kind: ResourceKind
    name: str


def port_element(node: str, name: str) -> Element:
    return Element(ResourceKind.PORT, port_id(node, name))
