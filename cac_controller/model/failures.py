"""Derives the state of links and ports from their failures, and extends short outages."""

from collections.abc import Iterable

from msgspec.structs import replace

from cac_controller.model import limits
from cac_controller.model.network import Failure, Link, Network, Port
from cac_controller.model.resources import FOREVER

LEAD_SECONDS, LEAD_SHARE = 2, 10
"""An outage is extended this long before it runs out, so that the repair is done by then.

The lead is a tenth of the outage's length if that is less.
"""


def end_of(failure: Failure) -> int:
    """Return when a failure is expected to end, which is FOREVER if that is not known."""
    return failure.until or FOREVER


def with_state_from_failures(network: Network) -> Network:
    """Return a network whose links and ports are down as far as its failures cover them."""
    return replace(
        network,
        links=under_failures(network.links, network.failures),
        ports=_ports_under_failures(network.ports, network.failures),
    )


def under_failures(links: Iterable[Link], failures: Iterable[Failure]) -> tuple[Link, ...]:
    """Return the links, each down until the last of the failures that cover it is to end."""
    of_links, of_nodes, exempt = dict[str, int](), dict[str, int](), set[tuple[str, str]]()
    for failure in (each for each in failures if not each.port):
        (of_links if failure.link else of_nodes)[failure.link or failure.node] = end_of(failure)
        exempt.update((failure.node, id) for id in failure.exempt_links)

    def derived(link: Link) -> Link:
        until = of_links.get(link.id, 0)
        for node in (link.a, link.b):
            if node in of_nodes and (node, link.id) not in exempt:
                until = max(until, of_nodes[node])
        if not until:
            return link.as_up()
        return replace(link, down=True, down_until=0 if until == FOREVER else until)

    return tuple(map(derived, links))


def _ports_under_failures(ports: Iterable[Port], failures: Iterable[Failure]) -> tuple[Port, ...]:
    """Return the ports, each down until its own failure and that of its node are to end."""
    ends, exempt = dict[tuple[str, str], int](), set[tuple[str, str]]()
    for failure in failures:
        ends[failure.node, failure.port] = end_of(failure)
        exempt.update((failure.node, name) for name in failure.exempt_ports)

    def derived(port: Port) -> Port:
        of_node = 0 if port.key in exempt else ends.get((port.node, ""), 0)
        if not (until := max(of_node, ends.get(port.key, 0))):
            return port.as_up()
        return replace(port, down=True, down_until=0 if until == FOREVER else until)

    return tuple(map(derived if ends else Port.as_up, ports))


def extension_time(failure: Failure) -> int:
    """Return when a short outage is to be extended, unless it has ended by then."""
    if not 0 < failure.until < limits.LAST_SECOND:
        return FOREVER
    return failure.until - min(LEAD_SECONDS, (failure.until - failure.since) // LEAD_SHARE)


def extended(failure: Failure, now: int) -> Failure:
    """Return a failure with its length doubled if it is running out, as often as it takes."""
    while extension_time(failure) <= now:
        until = min(2 * failure.until - failure.since, limits.LAST_SECOND)
        failure = replace(failure, until=until, doublings=failure.doublings + 1)
    return failure


def with_failures_redated(network: Network, now: int) -> Network:
    """Return a network whose time is set back to `now`, with its failures dated to match.

    One that was reported later counts as reported now. A short outage gets the length that it was
    reported with, doubled only as often as is due by now.
    """

    def redated(failure: Failure) -> Failure:
        since = min(failure.since, now)
        if not 0 < failure.until < limits.LAST_SECOND:
            return replace(failure, since=since)
        length = (failure.until - failure.since) >> failure.doublings
        return extended(replace(failure, since=since, until=since + length, doublings=0), now)

    failures = tuple(map(redated, network.failures))
    dormant = replace(network.dormant, failures=tuple(map(redated, network.dormant.failures)))
    return with_state_from_failures(replace(network, failures=failures, dormant=dormant))
