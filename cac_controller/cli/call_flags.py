"""The flags that describe one call, read by the same code as a call in a file."""

from typing import Annotated, Any

import typer

from cac_controller.cli import common
from cac_controller.formats.problem import call_from
from cac_controller.formats.reading import Reading
from cac_controller.model.calls import Call
from cac_controller.model.errors import InvalidInput

_FLAG_OF_FIELD = {
    "earliest_start": "start",
    "excluded_nodes": "exclude_node",
    "excluded_links": "exclude_link",
}


def _text(panel: str, help: str) -> Any:
    return typer.Option(help=help, rich_help_panel=panel)


def _call(
    id: Annotated[str, typer.Argument(help="The call's id.")],
    source: str,
    destination: str,
    bandwidth: Annotated[str | None, typer.Option(help="Such as 400M.")] = None,
    duration: Annotated[str | None, typer.Option(help="Such as 90m.")] = None,
    start: Annotated[
        str | None, typer.Option(help="Now by default, or a modified call's own start.")
    ] = None,
    profit: Annotated[str | None, typer.Option(help="1 by default.")] = None,
    tenant: common.Tenant = "",
    traffic_class: Annotated[str, typer.Option(help="One of the network's classes.")] = "",
    latest_start: Annotated[str | None, _text("Flexible", "Start at any time up to this.")] = None,
    deadline: Annotated[str | None, _text("Flexible", "End at any time up to this.")] = None,
    volume: Annotated[
        str | None, _text("Flexible", 'Move this much by the deadline, such as "40 TB".')
    ] = None,
    min_bandwidth: Annotated[
        str | None, _text("Flexible", "The slowest rate for the volume.")
    ] = None,
    max_bandwidth: Annotated[
        str | None, _text("Flexible", "The fastest rate for the volume.")
    ] = None,
    exclude_node: Annotated[
        list[str] | None, _text("Path", "Avoid this node. May be repeated.")
    ] = None,
    exclude_link: Annotated[
        list[str] | None, _text("Path", "Avoid this link. May be repeated.")
    ] = None,
    max_hops: Annotated[int | None, _text("Path", "The most links on the path.")] = None,
    max_latency: Annotated[str | None, _text("Path", "Such as 20ms.")] = None,
    source_prefix: Annotated[str | None, _text("Packets", "Such as 192.0.2.0/24.")] = None,
    destination_prefix: Annotated[str | None, _text("Packets", "Such as 198.51.100.7/32.")] = None,
    protocol: Annotated[str | None, _text("Packets", "tcp, udp or a number.")] = None,
    source_port: Annotated[int | None, _text("Packets", "The transport source port.")] = None,
    destination_port: Annotated[
        int | None, _text("Packets", "The transport destination port.")
    ] = None,
) -> Call:
    alternative = {
        "source": source,
        "destination": destination,
        "bandwidth": bandwidth,
        "duration": duration,
        "profit": profit,
    }
    window = {
        "latest_start": latest_start,
        "deadline": deadline,
        "volume": volume,
        "min_bandwidth": min_bandwidth,
        "max_bandwidth": max_bandwidth,
    }
    path = {
        "excluded_nodes": exclude_node,
        "excluded_links": exclude_link,
        "max_hops": max_hops,
        "max_latency": max_latency,
    }
    match = {
        "source_prefix": source_prefix,
        "destination_prefix": destination_prefix,
        "protocol": protocol,
        "source_port": source_port,
        "destination_port": destination_port,
    }
    document: dict[str, Any] = {"id": id, "tenant": tenant, "traffic_class": traffic_class}
    document |= {
        key: part for key, part in (("constraints", path), ("match", match)) if any(part.values())
    }
    if any(window.values()):
        document["flexible"] = [alternative | window | {"earliest_start": start}]
    else:
        document["alternatives"] = [alternative | {"start": start}]
    try:
        return call_from(document, Reading())
    except InvalidInput as error:
        field = error.field.rpartition(".")[2]
        raise InvalidInput(
            error.cause, f"--{_FLAG_OF_FIELD.get(field, field).replace('_', '-')}"
        ) from None


describes_call = common.with_flags("call", _call)
