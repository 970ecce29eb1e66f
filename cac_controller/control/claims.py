"""The calls that wait for room to return, and the parts of a network that they could use.

A *subject* names a link, a side of a hose or a quota, whatever the topology's numbering.
"""

from collections import Counter
from collections.abc import Iterable

from cac_controller.model.calls import Call
from cac_controller.model.intervals import Interval
from cac_controller.model.lifecycle import CallKey, CallRecord, Former
from cac_controller.model.network import Network
from cac_controller.model.outcomes import Reservation
from cac_controller.model.resources import FOREVER, ResourceMap

SECOND_THOUGHTS = 10
"""A call that was given another alternative can go back until this many seconds after either of
the two has begun. Any later, and it would lose more than it gains."""

MOST_COMPARED = 1000
"""With more calls waiting, any room that comes free is taken to be of use to one of them."""


def may_return(former: Former, plan: Reservation, now: int) -> bool:
    """Whether a call can still go back from a plan to a former one."""
    begun = max(former.time, min(former.plan.start, plan.start))
    is_soon = now <= begun + SECOND_THOUGHTS and now < former.plan.end
    return former.plan.alternative == plan.alternative or is_soon


def home_of(record: CallRecord, plan: Reservation, now: int) -> Former | None:
    """Return a call's first plan, if that has another alternative, to which it may still return."""
    first = record.formers[0] if record.formers else None
    if first and first.plan.alternative != plan.alternative and may_return(first, plan, now):
        return first
    return None


def _ends_of(call: Call, booked: Reservation) -> list[tuple[str, str]]:
    source, destination = booked.path[0], booked.path[-1]
    back = [("ingress", destination), ("egress", source)] if booked.reverse_bandwidth else []
    return [("ingress", source), ("egress", destination), *back, ("quota", call.tenant)]


def subjects_of(call: Call, booked: Reservation) -> set[str]:
    ends = {f"{kind} {name}" for kind, name in _ends_of(call, booked)}
    return ends.union(f"link {id}" for id in booked.all_links)


def limiting(resources: ResourceMap, call: Call, booked: Reservation) -> set[str]:
    """Return the subjects of a reservation that the network puts a limit on."""
    limited = {"ingress": resources.ingress, "egress": resources.egress, "quota": resources.quota}
    ends = {f"{kind} {name}" for kind, name in _ends_of(call, booked) if name in limited[kind]}
    return ends.union(f"link {id}" for id in booked.all_links)


def grown(old: ResourceMap, new: ResourceMap, now: int) -> frozenset[str] | None:
    """Return the subjects on which a change of the network may make room. None stands for all."""
    before, after = old.network, new.network
    if (before.classes, before.pool_model) != (after.classes, after.pool_model):
        return None
    found = _raised_limits(before, after)
    for link in after.links:
        was = old.links.get(link.id)
        if (
            was is None
            or (was.a, was.b, was.shared) != (link.a, link.b, link.shared)
            or was.capacity < link.capacity
            or was.risk_groups != link.risk_groups
            or was.latency_us > link.latency_us
            or old.down.get(link.id, 0) > new.down.get(link.id, 0)
        ):
            found.add(f"link {link.id}")
    lifted = [each for each in set(before.maintenance) - set(after.maintenance) if each.end > now]
    nodes = {window.node for window in lifted if window.whole_node}
    found.update(f"link {link.id}" for link in after.links if nodes & {link.a, link.b})
    for window in lifted:
        sides = [f"ingress {window.node}", f"egress {window.node}"]
        found.update([f"link {window.link}"] if window.link else sides)
    return frozenset(found)


def _raised_limits(before: Network, after: Network) -> set[str]:
    def limits_of(network: Network) -> dict[str, int]:
        return (
            {f"ingress {hose.node}": hose.ingress for hose in network.hoses}
            | {f"egress {hose.node}": hose.egress for hose in network.hoses}
            | {f"quota {quota.tenant}": quota.bandwidth for quota in network.quotas}
        )

    old, new = limits_of(before), limits_of(after)
    return {subject for subject, size in old.items() if subject not in new or new[subject] > size}


class Claims:
    """`unsettled` are the live calls that a repair has touched. Of those, some are `waiting`: for
    room in a gap, a backup, or their first alternative. `wanted` counts the subjects that they had.
    """

    def __init__(self) -> None:
        self.unsettled: dict[CallKey, CallRecord] = {}
        self.waiting: dict[CallKey, tuple[Interval, set[str]]] = {}
        self.wanted: Counter[str] = Counter()
        self.with_gaps: set[CallKey] = set()
        self.unprotected: set[CallKey] = set()

    def note_all(self, records: Iterable[CallRecord], now: int) -> None:
        for record in [
            each for each in records if each.formers or each.rejection or each.unprotected
        ]:
            self.note(record.key, record, now)

    def note(self, key: CallKey, record: CallRecord | None, now: int) -> None:
        """Follow a live call's change, or with None its end. A call with a gap has a rejection."""
        if self.unsettled.pop(key, None) and key in self.waiting:
            self.with_gaps.discard(key)
            self.unprotected.discard(key)
            for subject in self.waiting.pop(key)[1]:
                self.wanted[subject] -= 1
                if not self.wanted[subject]:
                    del self.wanted[subject]
        if not record or not record.reservation:
            return
        if not (record.formers or record.rejection or record.unprotected):
            return
        self.unsettled[key], booked = record, record.reservation
        if record.unprotected:
            self.unprotected.add(key)
        if gaps := booked.gaps(now):
            self.with_gaps.add(key)
        elif not record.unprotected and not home_of(record, booked, now):
            return
        may_want_any = len(record.call.alternatives) > 1 or record.unprotected
        span = (now, FOREVER) if may_want_any else (gaps[0][0], gaps[-1][1])
        self.waiting[key] = span, (subjects := subjects_of(record.call, booked))
        self.wanted.update(subjects)

    def could_use(self, start: int, end: int) -> bool:
        """Whether room during [start, end) may be of use to a waiting call."""
        if len(self.waiting) > MOST_COMPARED:
            return True
        return any(span[0] < end and start < span[1] for span, _ in self.waiting.values())
