"""The flows and meters that the active reservations call for. No I/O."""

from collections.abc import Collection, Iterable, Iterator, Mapping

from cac_controller.model import limits
from cac_controller.model.enforcing import leg_in_force
from cac_controller.model.legs import Leg
from cac_controller.model.lifecycle import CallKey, CallRecord
from cac_controller.openflow.endpoints import UNTAGGED, Endpoint, EndpointTable, claim_endpoints
from cac_controller.openflow.entries import (
    DROP,
    VLAN_PRESENT,
    Fields,
    Priority,
    Rule,
    Rules,
    Wanted,
)
from cac_controller.openflow.labels import Crossing, Labels
from cac_controller.openflow.streams import Stream, streams_of
from cac_controller.openflow.wiring import Wiring, link_id

_ANY_TAG: Fields = (("vlan_vid", (VLAN_PRESENT, VLAN_PRESENT)),)
_DROP_STRAY_TAGS = Rule(("", ""), _ANY_TAG, DROP, None, 0, limits.LAST_SECOND, Priority.STRAY_TAGS)
"""Keeps other applications from carrying a customer's tag onto a link, or a label off one."""

_NO_LABEL, _NO_FLOW = 0xFFF, (0, 0)
"""A rule that lacks a label gets this reserved tag, and waits for this flow, which never comes.

So its call counts as unfinished: nothing sends packets to it, and its old path stays."""


def rules_for(
    active: Iterable[CallRecord],
    wiring: Wiring,
    edge_ports: Mapping[int, Collection[int]],
    now: int,
    labels: Labels | None = None,
    problems: dict[CallKey, str] | None = None,
) -> Rules:
    """Return the rules that each switch needs for the active calls.

    Where two calls match the same packets, the first keeps them. An ingress rule matches edge ports
    only, so a packet is metered once and cannot loop. Circuits take their core labels from
    `labels`. For each call that cannot be installed in full, `problems` gets the cause.
    """
    problems = {} if problems is None else problems
    running, table = list(_running(active, now)), EndpointTable(wiring)
    claimed = claim_endpoints(table, running, problems)
    open_ports = {
        switch: [n for n in numbers if not table.is_reserved(Endpoint((switch, n), UNTAGGED))]
        for switch, numbers in edge_ports.items()
    }
    tables = _FlowTables(open_ports, labels or Labels({}, {}), problems, wiring.has_ports)
    for record, leg in running:
        has_ports = leg.ingress_port or leg.egress_port
        if record.key in claimed if has_ports else record.call.match:
            ends = claimed.get(record.key, (None, None))
            tables.add_call(list(streams_of(record, leg, ends, wiring, problems)))
    return tables.rules


def _running(active: Iterable[CallRecord], now: int) -> Iterator[tuple[CallRecord, Leg]]:
    """Yield the calls that have a path now, each with its leg."""
    for record in active:
        if record.reservation and (leg := leg_in_force(record.reservation, now)) and leg.path:
            yield record, leg


class _FlowTables:
    """Collects the rules of all switches.

    In a network that `has_ports`, a tag on a link is a circuit's label. So a call without ports
    takes untagged packets only, and tagged frames that belong to no circuit are dropped.
    """

    def __init__(
        self,
        edge_ports: Mapping[int, Collection[int]],
        labels: Labels,
        problems: dict[CallKey, str],
        has_ports: bool,
    ) -> None:
        self.rules: Rules = {}
        self._edge_ports, self._labels, self._problems = edge_ports, labels, problems
        self._taken: set[tuple[int, Fields]] = set()
        self._ip_tag: Fields = (("vlan_vid", UNTAGGED),) if has_ports else ()
        for switch in edge_ports if has_ports else ():
            self._put(switch, [_DROP_STRAY_TAGS], [])

    def add_call(self, streams: list[Stream]) -> None:
        """Add the rules of one call, each to wait for those further along its path."""
        for stream in streams:
            if stream.is_circuit:
                self._adopt_labels(stream)
        for stream in streams:
            (self._add_circuit if stream.is_circuit else self._add_ip)(stream)

    def _put(self, switch: int, rules: list[Rule], onward: list[tuple[int, int]]) -> None:
        """Add some rules that wait for the flows `onward`, and append them to those."""
        after = tuple(onward)
        for rule in rules:
            if (switch, rule.fields) not in self._taken:
                self._taken.add((switch, rule.fields))
                self.rules.setdefault(switch, {})[cookie := rule.cookie] = Wanted(rule, after)
                onward.append((switch, cookie))

    def _add_ip(self, stream: Stream) -> None:
        onward: list[tuple[int, int]] = []
        for hop in reversed(stream.hops):
            edges = self._edge_ports.get(hop.switch, ())
            self._put(hop.switch, stream.ip_rules(hop, edges, self._ip_tag), onward)

    def _add_circuit(self, stream: Stream) -> None:
        onward: list[tuple[int, int]] = []
        for hop in reversed(stream.hops):
            labels = self._label(hop.behind), self._label(hop.ahead)
            if _NO_LABEL in labels:
                onward.append(_NO_FLOW)
            rules = stream.circuit_rules(hop, self._edge_ports.get(hop.switch, ()), *labels)
            if rules and hop.ahead is None:
                self._put(hop.switch, stream.inner_tag_filters(rules[0]), onward)
            self._put(hop.switch, rules, onward)

    def _label(self, crossing: Crossing | None) -> int:
        """Return a circuit's label on a link, or zero at an end of its path."""
        if crossing is None:
            return 0
        label = self._labels.assign(crossing)
        if not label and crossing.cable in self._labels.full:
            self._problems[crossing.call] = f"the link {link_id(crossing.cable)} has no free label"
        return label or _NO_LABEL

    def _adopt_labels(self, stream: Stream) -> None:
        """Take over the labels of the flows that the switches have for a stream already.

        A flow is the stream's if its labels, put into the stream's rule, give its cookie.
        """
        for hop in stream.hops:
            if all(self._labels.get(each) for each in (hop.behind, hop.ahead) if each):
                continue
            edges = self._edge_ports.get(hop.switch, ())
            for cookie, sides in self._labels.flows_of(stream.call, hop.switch):
                labels = sides[0][1], sides[-1][1]
                if any(r.cookie == cookie for r in stream.circuit_rules(hop, edges, *labels)):
                    for crossing, label in zip((hop.behind, hop.ahead), labels, strict=True):
                        if crossing:
                            self._labels.adopt(crossing, label)
