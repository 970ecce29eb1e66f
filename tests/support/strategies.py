"""Tiny random problems, small enough for brute force.

Building a strategy costs more than drawing from it, so each is built once.
"""

from functools import cache

from hypothesis import strategies as st

from cac_controller import (
    Call,
    Hose,
    Link,
    Maintenance,
    Network,
    PathConstraints,
    Quota,
    TrafficClass,
)
from cac_controller.model.network import with_ids
from tests.support.builders import T0, alternative

NODES = "abcd"
pairs = st.permutations(NODES).map(lambda order: order[0] + order[1])
BUSY_PAIRS = st.sampled_from(["ab", "ab", "ba", "ac", "cb", "ad"])
RULES = st.builds(
    PathConstraints,
    st.sampled_from([(), ("c",)]),
    st.just(()),
    st.integers(0, 2),
    st.integers(0, 4),
)
RULES_OR_NONE = st.none() | st.none() | RULES


@cache
def capacities(unit):
    return st.integers(3, 10).map(lambda size: size * unit)


@cache
def link_lists(unit):
    link = st.builds(
        lambda ends, *rest: Link(*ends, rest[0], rest[1], latency_us=rest[2]),
        pairs,
        capacities(unit),
        st.booleans(),
        st.integers(0, 3),
    )
    return st.lists(link, max_size=5)


@cache
def one_of(*values):
    return st.sampled_from(values)


@cache
def one_or_two(strategy):
    return st.lists(strategy, min_size=1, max_size=2)


@cache
@st.composite
def networks(draw, unit=1):
    sizes, links = capacities(unit), with_ids(draw(link_lists(unit)))
    linked = {end for k in links for end in (k.a, k.b)}
    hoses = tuple(
        Hose(node, draw(sizes), draw(sizes))
        for node in NODES
        if node not in linked or draw(st.integers(0, 3)) == 3
    )
    if draw(st.booleans()):
        return Network(links, hoses)
    target = {"link": links[0].id} if links else {"node": "a"}
    return Network(
        links,
        hoses,
        (Maintenance("work", T0 + 2, T0 + 4, draw(st.integers(0, 5)) * unit, **target),),
        (TrafficClass("outer", 10, 0.8), TrafficClass("inner", 46, limit=4 * unit)),
        draw(one_of("maximum-allocation", "russian-dolls")),
        (Quota("acme", 7 * unit),),
    )


@cache
@st.composite
def alternatives(draw, unit=1, worth=1.0, ends=pairs, at_once=False):
    start = 0 if at_once else draw(st.integers(0, 4))
    bandwidth = draw(st.integers(1, 8)) * unit + (draw(st.integers(-1, 1)) if unit > 1 else 0)
    return alternative(
        bandwidth,
        start,
        start + draw(st.integers(1, 4)),
        draw(st.integers(0, 20)) * worth,
        draw(ends),
    )


@st.composite
def calls(draw, network, id, alternatives):
    return Call(
        id,
        tuple(draw(one_or_two(alternatives))),
        draw(one_of("", "acme")),
        draw(one_of("", *(each.name for each in network.classes))),
        draw(RULES_OR_NONE) if network.links else None,
    )


@st.composite
def problems(draw):
    unit, worth = draw(one_of(1, 10**9, 2**59)), draw(one_of(1.0, 0.1, 1e-6, 1e12, 1 / 3))
    network = draw(networks(unit))
    return network, [
        draw(calls(network, f"c{n}", alternatives(unit, worth, BUSY_PAIRS)))
        for n in range(draw(st.integers(3, 6)))
    ]
