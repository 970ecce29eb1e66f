"""The worst traffic for one resource: a transportation problem, from ingress to egress limits."""

import hashlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cac_controller.hoses.backbone import Floats, Shares
from cac_controller.hoses.programs import minimised
from cac_controller.model.network import Hose

DIGITS = 12
"""Shares that agree to so many decimals are the same."""

_EXACTLY = {
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}

Traffic = dict[tuple[int, int], int]
"""Bit/s, by source and destination."""


class Worst(NamedTuple):
    """`traffic` keeps to the hoses exactly, and puts `load` bit/s on the resource."""

    load: float
    traffic: Traffic


class Adversary:
    """Remembers its answers, since a failure leaves most resources' shares as they were."""

    def __init__(self, hoses: Sequence[Hose]) -> None:
        self._ingress, self._egress = [h.ingress for h in hoses], [h.egress for h in hoses]
        self._limits = np.array([self._ingress, self._egress], np.float64)
        self._known: dict[bytes, Worst] = {}

    def at_most(self, on: Shares) -> float:
        """Return a quick bound: each source, or each destination, at its largest share."""
        largest = np.zeros(self._limits.shape)
        np.maximum.at(largest[0], on.sources, on.shares)
        np.maximum.at(largest[1], on.destinations, on.shares)
        return float((largest * self._limits).sum(axis=1).min())

    def worst(self, on: Shares) -> Worst:
        key = hashlib.blake2b(b"".join(part.tobytes() for part in on), digest_size=16).digest()
        if key not in self._known:
            self._known[key] = self._solved(on)
        return self._known[key]

    def _solved(self, on: Shares) -> Worst:
        """Sites that the resource cannot tell apart are merged. On a tree that leaves one pair."""
        shares = np.zeros((len(self._ingress),) * 2)
        shares[on.sources, on.destinations] = on.shares
        senders, receivers = _alike(shares), _alike(shares.T)
        left_in, left_out = list(self._ingress), list(self._egress)
        amounts = _transported(
            shares[np.ix_([group[0] for group in senders], [group[0] for group in receivers])],
            np.array([float(sum(left_in[site] for site in group)) for group in senders]),
            np.array([float(sum(left_out[site] for site in group)) for group in receivers]),
        )
        traffic: Traffic = {}
        for row, column in np.argwhere(amounts >= 0.5).tolist():
            wanted, sources, destinations = (
                round(amounts[row, column]),
                senders[row],
                receivers[column],
            )
            while wanted and sources and destinations:
                source, destination = sources[-1], destinations[-1]
                traffic[source, destination] = rate = min(
                    wanted, left_in[source], left_out[destination]
                )
                wanted -= rate
                for left, group in ((left_in, sources), (left_out, destinations)):
                    left[group[-1]] -= rate
                    if not left[group[-1]]:
                        group.pop()
        return Worst(math.fsum(shares[pair] * rate for pair, rate in traffic.items()), traffic)


def _alike(shares: Floats) -> list[list[int]]:
    """Group the rows that are equal, and leave out those of zeros."""
    groups: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(shares.any(axis=1)).tolist():
        groups.setdefault(shares[row].round(DIGITS).tobytes(), []).append(row)
    return list(groups.values())


def _transported(shares: Floats, supply: Floats, demand: Floats) -> Floats:
    """Return the amounts within each row's supply and each column's demand that weigh the most."""
    if shares.size == 1:
        return np.minimum(supply, demand).reshape(1, 1)
    (rows, columns), most = np.nonzero(shares), min(supply.sum(), demand.sum())
    pairs, limits = np.arange(len(rows)), np.minimum(np.append(supply, demand) / most, 1)
    entries = np.append(rows, len(supply) + columns), np.tile(pairs, 2), np.ones(2 * len(pairs))
    amounts = np.zeros(shares.shape)
    worth, nothing = shares[rows, columns] / shares.max(), np.zeros(len(limits))
    amounts[rows, columns] = most * minimised(
        -worth, entries, nothing, limits, np.ones(len(pairs)), **_EXACTLY
    )
    return amounts
