"""The going rate of congestion pricing: what calls have lately offered for a bit-second.

It is the median of each tenant's median. So no single offer sets a tenant's rate, and no single
tenant the network's.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from cac_controller.capacity.topology import Topology
from cac_controller.ledger.values import Head, Offers
from cac_controller.model.calls import Alternative, Call
from cac_controller.model.intervals import counted_length

OFFERS_KEPT, TENANTS_KEPT = 15, 15
"""How many offers are kept for each tenant, and for how many tenants.

They are few because the network's row holds them, and every write rewrites it.
"""

MOST_INFLUENCE = 2.0
"""The largest factor by which a median of two values may differ from the caller's own."""

LEAST_SHARE = 1e-6
"""The share of a typical resource that a call must ask for if its offer is to count."""

BATCH_MARKUP = 1.6
"""In a batch, a typical path that is full from end to end costs at most this many going rates."""


def batch_share(topology: Topology) -> float:
    """Return the share of the going rate that a batch pays on each resource.

    An offer is for a whole path. A batch already drops its poorest calls, so the whole rate on
    every hop of a long path would turn away more profit than it keeps room for.
    """
    return BATCH_MARKUP / max(BATCH_MARKUP, topology.typical_span)


def profit_per_bit_second(one: Alternative) -> float:
    """Return what is offered for a bit-second."""
    return one.profit / ((one.bandwidth + one.reverse_bandwidth) * counted_length(one.spans))


def _median(values: Iterable[float], own: float) -> float:
    """Return the median of some rates, as it applies to a caller whose rate is `own`.

    Two middle values give their geometric mean, kept within `MOST_INFLUENCE` of the one on the
    caller's side.
    """
    ordered = sorted(values)
    low, high = ordered[(len(ordered) - 1) // 2], ordered[len(ordered) // 2]
    if low == high:
        return low
    near = low if own <= low else high
    return min(max(math.sqrt(low) * math.sqrt(high), near / MOST_INFLUENCE), near * MOST_INFLUENCE)


def _typical_capacity(topology: Topology) -> float:
    """Return the capacity of a typical link or hose, or of a port if the network has only those."""
    if topology.network.ports and not topology.resources.physical:
        return float(topology.capacities.mean())
    return topology.typical_capacity


class RecentOffers(NamedTuple):
    """Each tenant's latest offers for a bit-second, from which the going rate follows.

    The tenant that offered last comes last. Calls below `least_bandwidth` do not count.
    """

    offers: Offers
    least_bandwidth: float

    @classmethod
    def of(cls, head: Head, topology: Topology) -> "RecentOffers":
        """Return a network's offers.

        The one rate that ledger format 1 stored stands in for none.
        """
        inherited = {"": (head.worth,) * OFFERS_KEPT} if head.worth else {}
        return cls(head.recent_offers or inherited, LEAST_SHARE * _typical_capacity(topology))

    def _offer_of(self, call: Call) -> float:
        """Return what a call's first alternative offers, or zero if it is too small to count."""
        one = call.alternatives[0]
        is_large_enough = one.bandwidth >= self.least_bandwidth
        return profit_per_bit_second(one) if is_large_enough else 0.0

    def with_offers_of(self, calls: Sequence[Call]) -> "RecentOffers":
        """Return these offers with those of more calls. Of many, an even sample is kept."""
        by_tenant: dict[str, list[float]] = {}
        for call in calls:
            if offered := self._offer_of(call):
                by_tenant.setdefault(call.tenant, []).append(offered)
        offers = {tenant: kept for tenant, kept in self.offers.items() if tenant not in by_tenant}
        for tenant, new in by_tenant.items():
            sample = new[:: max(1, len(new) // OFFERS_KEPT)]
            offers[tenant] = (*self.offers.get(tenant, ()), *sample)[-OFFERS_KEPT:]
        return self._replace(offers=dict(list(offers.items())[-TENANTS_KEPT:]))

    def rate_for(self, tenant: str, offer: float = 0.0) -> float:
        """Return the going rate for a tenant that makes some `offer`, or zero if none is known."""
        rates = {name: _median(offers, offer) for name, offers in self.offers.items()}
        return _median(rates.values(), rates.get(tenant, 0.0)) if rates else 0.0

    def rate_of(self, call: Call) -> float:
        """Return the rate for a single call, whose own offer counts too. The first one is free."""
        return (
            self.with_offers_of([call]).rate_for(call.tenant, self._offer_of(call))
            if self.offers
            else 0.0
        )
