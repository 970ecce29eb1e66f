"""Lays out a network's links, ports, outages, classes and quotas as tables for people."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from cac_controller.cli.output import ROWS
from cac_controller.model.network import Failure, Link, Maintenance, Network, Port, port_id
from cac_controller.model.times import format_interval, format_time
from cac_controller.model.units import format_rate

MOST_ROWS = 3 * ROWS
"""How many rows `cac network show` prints of one table."""

CELL_WIDTH = 60
"""Where it cuts a list of tags, tenants or labels."""


class Table(NamedTuple):
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]


def tables_of(network: Network) -> list[Table]:
    """Return a table for each part of a network. Many ports are summed up by node."""
    ports = network.ports
    hoses = [(h.node, format_rate(h.ingress), format_rate(h.egress)) for h in network.hoses]
    classes = [
        (
            c.name,
            c.dscp,
            f"{c.share:.0%}" if c.share else "",
            format_rate(c.limit) if c.limit else "",
        )
        for c in network.classes
    ]
    return [
        _link_table(network.links),
        port_table(ports) if len(ports) <= MOST_ROWS else _ports_by_node(ports),
        Table(("Failure", "Since", "Expected until", ""), [*map(_failure_row, network.failures)]),
        Table(("Hose", "Ingress>", "Egress>"), hoses),
        Table(("Maintenance", "On", "When", "Leaves>"), [*map(_window_row, network.maintenance)]),
        Table((f"Class ({network.pool_model})", "DSCP>", "Share>", "Limit>"), classes),
        Table(("Tenant", "Quota>"), [(q.tenant, format_rate(q.bandwidth)) for q in network.quotas]),
    ]


def _link_table(links: Sequence[Link]) -> Table:
    """Return the links, with metrics if any has one. Of too many, those out of use come first."""
    has_metrics = any(link.metric for link in links)
    if len(links) > MOST_ROWS:
        links = sorted(links, key=lambda link: not (link.down or link.drained))

    def row(link: Link) -> tuple[object, ...]:
        ends = _end(link.a, link.port_a), _end(link.b, link.port_b)
        latency = f"{link.latency_us / 1000:g} ms" if link.latency_us else ""
        remarks = (
            _state(link) or "shared" * link.shared,
            "drained" * link.drained,
            f"risk groups {', '.join(link.risk_groups)}" if link.risk_groups else "",
            _cut(_labels(link)),
        )
        numbers = format_rate(link.capacity), latency, *[link.metric or 1] * has_metrics
        return link.id, *ends, *numbers, "; ".join(filter(None, remarks))

    columns = "Link", "A", "B", "Capacity>", "Latency>", *["Metric>"] * has_metrics, ""
    return Table(columns, list(map(row, links)))


def port_table(ports: Sequence[Port], *, in_full: bool = False) -> Table:
    """Return a row for each port. Long lists in it are cut, unless it is wanted `in_full`."""
    cut = str if in_full else _cut

    def row(port: Port) -> tuple[object, ...]:
        offered = cut(port.vlans or "all"), cut(", ".join(port.tenants) or "all")
        remarks = "; ".join(filter(None, (_state(port), cut(_labels(port)))))
        return port.id, format_rate(port.capacity), *offered, remarks

    return Table(("Port", "Capacity>", "VLANs", "Tenants", ""), list(map(row, ports)))


def _ports_by_node(ports: Sequence[Port]) -> Table:
    """Return each node's ports in sum. The nodes with most ports down come first."""
    at_node = defaultdict[str, list[Port]](list)
    for port in ports:
        at_node[port.node].append(port)
    down = {node: sum(port.down for port in own) for node, own in at_node.items()}
    rows = [
        (node, f"{len(own):,}", format_rate(sum(port.capacity for port in own)), down[node] or "")
        for node, own in sorted(at_node.items(), key=lambda entry: -down[entry[0]])
    ]
    return Table(("Node", "Ports>", "Together>", "Down>"), rows)


def _end(node: str, port: str) -> str:
    return f"{node} ({port})" if port else node


def _state(entry: Link | Port) -> str:
    if entry.down_until:
        return f"down, expected until {format_time(entry.down_until)}"
    return "down" if entry.down else ""


def _labels(entry: Link | Port) -> str:
    return ", ".join(f"{key}={value}" for key, value in entry.labels)


def _cut(text: str) -> str:
    return text if len(text) <= CELL_WIDTH else f"{text[: CELL_WIDTH - 3]}..."


def _failure_row(failure: Failure) -> tuple[object, ...]:
    kind = "link" if failure.link else "port" if failure.port else "node"
    since, until = (format_time(t) if t else "not known" for t in (failure.since, failure.until))
    spared = [*failure.exempt_links, *(port_id(failure.node, p) for p in failure.exempt_ports)]
    exempt = f"except {', '.join(spared)}" if spared else ""
    return f"{kind} {failure.name}", since, until, "marked as down" if failure.legacy else exempt


def _window_row(window: Maintenance) -> tuple[object, ...]:
    if window.port:
        target = f"port {port_id(window.node, window.port)}"
    else:
        target = f"all of {window.node}" if window.whole_node else window.link or window.node
    return (
        window.id,
        target,
        format_interval(window.start, window.end),
        format_rate(window.capacity),
    )
