"""Reads the HOST:PORT addresses on which commands listen."""

import ipaddress

from cac_controller.model.errors import InvalidInput, shown


def split_address(address: str, flag: str = "") -> tuple[str, int]:
    """Return the host, without an IPv6 address's brackets, and the port. Errors name `flag`."""
    host, _, port = address.rpartition(":")
    if not host or not port.isdecimal() or int(port) > 65_535:
        raise InvalidInput(f"{shown(address)} is not HOST:PORT, such as 127.0.0.1:50051", flag)
    return host.strip("[]"), int(port)


def is_loopback(address: str) -> bool:
    host = split_address(address)[0]
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
