"""Packs a link's metric, its one hop and its latency into a single number, its *rank*.

A route's rank is the sum of its links' ranks. It orders routes by their sum of metrics, then by
hops, and then by latency. For any network within the limits the first two are exact. Latency gets
the bits that they leave, and is rounded down to coarser steps if those are too few.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from cac_controller.model.network import Link

RANK_LIMIT = 2**61
"""No route has this rank, so a search may add two ranks and stay below NO_LIMIT. The most links at
the highest metric take 2**60.6 for metrics and hops."""

PLAIN_HOP = 2**46
"""What a hop adds to a rank where all metrics are equal, and so need no bits."""


class Ranking(NamedTuple):
    """Each link's rank by its id, and what one `hop` adds. A route's latency adds less than that,
    so `rank // hop` compares routes by metric and hops alone."""

    ranks: dict[str, int]
    hop: int


def ranking_of(links: Sequence[Link], nodes: int) -> Ranking:
    """Return the ranks of the links of a network with so many nodes."""
    metrics = [link.metric or 1 for link in links]
    if len(set(metrics)) <= 1:
        return Ranking({link.id: PLAIN_HOP + link.latency_us for link in links}, PLAIN_HOP)
    unit = math.gcd(*metrics)
    most_hops = min(len(links), 2 * (nodes - 1))  # of a primary and its backup together
    most_metric = sum(sorted(metrics)[-most_hops:]) // unit
    most_latency = sum(sorted(link.latency_us for link in links)[-most_hops:])
    hop = RANK_LIMIT // ((most_metric + 1) * (most_hops + 1))
    latency_step = most_latency // hop + 1
    ranks = {
        link.id: (metric // unit * (most_hops + 1) + 1) * hop + link.latency_us // latency_step
        for link, metric in zip(links, metrics, strict=True)
    }
    return Ranking(ranks, hop)
