"""A random network and calls for each row of the paper's table."""

import math
from typing import NamedTuple

from cac_controller import Call, Hose, Link, Network
from cac_controller.model.network import with_ids
from tests.support.builders import alternative

STAR = ["ha", "hb", "hc", "hd"]
TREE = ["ab", "bc", "bd", "de", "df", "ag"]
RINGS = ["ab", "bc", "ca", "cd", "de", "ef", "fd", "bg", "bg"]  # two rings, a bridge, a double link


class Row(NamedTuple):
    links: list[str]
    at_once: bool
    equal: bool
    shared: bool
    ratio: float | None

    def problem(self, rng, count):
        nodes = sorted({node for pair in self.links for node in pair}) or list("abcd")
        sizes = [24 if self.equal else rng.choice([6, 12, 24, 48, 96]) for _ in range(10)]
        network = Network(
            with_ids(
                Link(*pair, size, self.shared)
                for pair, size in zip(self.links, sizes, strict=False)
            )
        )
        if not self.links:
            network = Network(
                hoses=tuple(Hose(node, sizes[n], sizes[n + 4]) for n, node in enumerate(nodes))
            )

        def drawn():
            start, bandwidth = (
                0 if self.at_once else rng.randrange(8),
                rng.choice([1, 2, 4, 5, 7, 11, 13, 14, 24]),
            )
            return alternative(
                bandwidth,
                start,
                start + rng.randint(1, 5),
                rng.randint(1, 30),
                rng.sample(nodes, 2),
            )

        return network, [
            Call(str(n), tuple(drawn() for _ in range(rng.randint(1, 3)))) for n in range(count)
        ]

    def ratio_on(self, network):
        sizes = [link.capacity for link in network.links] + [
            size for h in network.hoses for size in (h.ingress, h.egress)
        ]
        if max(sizes) == min(sizes) and not self.equal:
            return 5 if self.at_once else 10
        return self.ratio or 7 + 5.5 * (1 + math.log(max(sizes) / min(sizes), 1.5))


PARTITIONED = {
    f"{name}, {kind}": Row(links, at_once, equal, kind == "shared", ratio)
    for name, links, at_once, equal, ratios in [
        ("star unit-BCA", STAR, True, True, (5, 5, 5)),
        ("star BCA", STAR, True, False, (10, 10, 10)),
        ("star unit-GCA", STAR, False, True, (10, 10, 10)),
        ("star GCA", STAR, False, False, (None, None, None)),
        ("tree", TREE, True, True, (10, 10)),
        ("tree of rings", RINGS, True, True, (18, 18)),
    ]
    for kind, ratio in zip(("shared", "duplex", "hoses"), ratios, strict=False)
    for links in [[] if kind == "hoses" else links]
}
KNOWN = {
    "one link at once": Row(["ab"], True, True, True, 1.01),
    "one link over time": Row(["ab"], False, True, True, 5),
    "one duplex link over time": Row(["ab"], False, True, False, 5),
    "line, shared": Row(["ab", "cd", "bc", "de"], True, True, True, 5),
    "line, duplex": Row(["ab", "cd", "bc", "de"], True, True, False, 5),
}
