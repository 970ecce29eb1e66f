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
"""The network's row holds them, and is rewritten by every write."""

MOST_INFLUENCE = 2.0
"""Two rates have no median. The other then moves a caller's own by at most this factor."""

LEAST_SHARE = 1e-6
"""A call for less than this share of a typical resource says nothing about capacity's worth."""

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
    ordered = sorted(values)
    low, high = ordered[(len(ordered) - 1) // 2], ordered[len(ordered) // 2]
    if low == high:
        return low
    near = low if own <= low else high
    return min(max(math.sqrt(low) * math.sqrt(high), near / MOST_INFLUENCE), near * MOST_INFLUENCE)


class RecentOffers(NamedTuple):
    """Each tenant's latest `offers`. The tenant that was heard last comes last."""

    offers: Offers
    least_bandwidth: float

    @classmethod
    def of(cls, head: Head, topology: Topology) -> "RecentOffers":
        inherited = {"": (head.worth,) * OFFERS_KEPT} if head.worth else {}
        return cls(head.recent_offers or inherited, LEAST_SHARE * topology.typical_capacity)

    def _density(self, call: Call) -> float:
        one = call.alternatives[0]
        is_telling = one.bandwidth >= self.least_bandwidth
        return profit_per_bit_second(one) if is_telling else 0.0

    def with_offers_of(self, calls: Sequence[Call]) -> "RecentOffers":
        """Return the market after more offers. Of many, an even sample is kept."""
        heard: dict[str, list[float]] = {}
        for call in calls:
            if density := self._density(call):
                heard.setdefault(call.tenant, []).append(density)
        offers = {tenant: kept for tenant, kept in self.offers.items() if tenant not in heard}
        for tenant, new in heard.items():
            sample = new[:: max(1, len(new) // OFFERS_KEPT)]
            offers[tenant] = (*self.offers.get(tenant, ()), *sample)[-OFFERS_KEPT:]
        return self._replace(offers=dict(list(offers.items())[-TENANTS_KEPT:]))

    def rate_for(self, tenant: str, offer: float = 0.0) -> float:
        rates = {name: _median(offers, offer) for name, offers in self.offers.items()}
        return _median(rates.values(), rates.get(tenant, 0.0)) if rates else 0.0

    def rate_of(self, call: Call) -> float:
        """Return the rate for a single call, whose own offer counts too. The first one is free."""
        return (
            self.with_offers_of([call]).rate_for(call.tenant, self._density(call))
            if self.offers
            else 0.0
        )
