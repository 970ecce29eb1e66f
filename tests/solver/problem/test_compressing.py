"""A compressed time axis is short, and keeps what fits, what congestion costs, and the reasons."""

import math
import random

import numpy as np
import pytest
from msgspec.structs import replace

from cac_controller import Call, Network, Recurrence, Rejection, Reservation, solve
from cac_controller.capacity.calendar import Amounts
from cac_controller.capacity.columns import cheapest_routes
from cac_controller.capacity.room import Room
from cac_controller.capacity.routing.costs import congestion_costs
from cac_controller.capacity.topology import Topology
from cac_controller.model.options import SolveOptions
from cac_controller.solver.api import Asked, replan
from cac_controller.solver.problem import posing
from cac_controller.solver.problem.compressing import Compressed, compressed
from cac_controller.solver.problem.segments import Spans
from tests.support.builders import T0, alternative, call, grid, hoses, links, one_link

DAY, HOUR = 86_400, 3600
HORIZON = 400


def series(id, spans, bandwidth=1, profit=1, ends="ab"):
    """A call that runs in some spans, as it is once its recurrence has been expanded."""
    one = alternative(bandwidth, *spans[0], profit, ends)
    occurrences = tuple((T0 + start, T0 + end) for start, end in spans)
    return Call(id, (replace(one, occurrences=occurrences if len(spans) > 1 else ()),))


def random_spans(rng):
    """The times of a plain call, or of a series that may begin late, shift, and skip some."""
    period, first = rng.choice([12, 12, 12, 24, 7]), rng.randrange(60)
    if rng.random() < 0.2:
        return [(start := rng.randrange(300), start + rng.choice([2, 9, 90]))]
    length, shift = rng.randint(1, period - 1), rng.choice([100, HORIZON])
    starts = [first + n * period for n in range(rng.randint(6, 300 // period))]
    starts = [start + (start > shift) for start in starts if rng.random() < 0.9]
    return [(start, start + length) for start in starts]


def random_room(rng, network):
    """A room with standing calls and series on single resources. Some of them overload it."""
    room = Room(topology := Topology(network), topology.unbooked.copy())
    for _ in range(rng.choice([0, 1, 3, 12])):
        amounts = Amounts.on(rng.randrange(len(topology.capacities)), rng.randint(1, 45))
        for start, end in random_spans(rng):
            room.calendar.book(amounts, T0 + start, T0 + end, 0)
    return room


def least_free_by_set(all_spans, calendar, first):
    """Return, for each set of alternatives and each resource, the least free while all of it runs.

    The same columns fit on two time axes if they agree in this. It goes second by second.
    """
    running = np.zeros(HORIZON, np.int64)
    for number, start, end in all_spans:
        running[start - first : end - first] |= 1 << number
    resources, seconds = range(len(calendar.steps.size)), range(first, first + HORIZON)
    lines = [calendar.timeline(r, first, first + HORIZON) for r in resources]
    free = np.array([values[times.searchsorted(seconds, "right") - 1] for times, values in lines])
    free = np.maximum(free, 0)
    sets = range(1, 2 << max(number for number, _, _ in all_spans))
    return [free[:, running & each == each].min(axis=1, initial=999).tolist() for each in sets]


@pytest.mark.parametrize("keep_congestion", [False, True])
def test_the_same_sets_of_alternatives_fit(keep_congestion):
    rng = random.Random(0)
    for _ in range(150):
        topology, calendar = random_room(rng, Network(hoses=hoses()))
        times = [random_spans(rng) for _ in range(rng.randint(1, 6))]
        times.append([(n, n + 3) for n in range(0, 300, 12)])
        demand = topology.demand([series(str(n), spans) for n, spans in enumerate(times)])
        short = compressed(demand, calendar, keep_congestion=keep_congestion)
        real = [(n, T0 + start, T0 + end) for n, spans in enumerate(times) for start, end in spans]
        own = list(zip(*Spans.of(short.demand)[:3], strict=True))
        assert short.axis is not None
        assert least_free_by_set(own, short.calendar, 0) == least_free_by_set(real, calendar, T0)


def test_congestion_costs_the_same():
    rng = random.Random(1)
    for _ in range(30):
        topology, calendar = random_room(rng, Network(links("ab", "ac", "cb")))
        demand = topology.demand([series(str(n), random_spans(rng), 9) for n in range(8)])
        short = compressed(demand, calendar, keep_congestion=True)
        costs, wanted = congestion_costs(topology.capacities, np.ones(8)), np.arange(8)
        _, expected = cheapest_routes(demand, calendar, wanted, costs)
        assert cheapest_routes(*short[:2], wanted, costs)[1] == pytest.approx(expected)


@pytest.mark.parametrize("days", [100, 1000])
def test_like_days_become_one_whenever_each_series_begins_and_whatever_it_skips(days):
    rng, calls = random.Random(2), []
    for n in range(70):
        start, length = rng.randrange(12 * HOUR), rng.randrange(1, 6 * HOUR)
        own = [d for d in range(n % 20, n % 20 + days) if d == 19 or rng.random() > 0.02]
        calls.append(series(str(n), [(d * DAY + start, d * DAY + start + length) for d in own]))
    topology = Topology(one_link())
    short = compressed(topology.demand(calls), topology.unbooked, keep_congestion=False)
    assert len(short.axis.edges) <= len(calls)
    assert len(Spans.of(short.demand).start) < 2 * len(calls)


@pytest.mark.parametrize("kind", ["plain", "movable", "priced", "begun"])
def test_a_batch_earns_what_it_would_by_the_real_clock(kind, monkeypatch):
    rng = random.Random(kind)
    for _ in range(6):
        room = random_room(rng, Network(links("ab", "ac", "cb", capacity=200)))
        room = Room(room.topology, room.calendar.clamped())
        calls = [
            series(str(n), random_spans(rng), rng.randint(60, 150), rng.randint(1, 30))
            for n in range(9)
        ]
        options, standing = SolveOptions(work=20, time_limit=60), []
        if kind == "movable":
            outcomes = replan(*room, Asked(calls[:3]), options).decision.outcomes
            standing = [
                p for p in zip(calls, outcomes, strict=False) if isinstance(p[1], Reservation)
            ]
            for pair in standing:
                room.book(*pair, 0)
        rates = [2e-3] * 6 if kind == "priced" else []
        asked = Asked(calls[3:], standing, rates, T0 + 20 if kind == "begun" else 0)
        options = replace(options, method="first-come") if rates else options
        short = replan(*room, asked, options).decision
        with monkeypatch.context() as patch:
            patch.setattr(posing, "compressed", lambda *both, **_: Compressed(*both, None))
            real = replan(*room, asked, options).decision
        assert short.profit == real.profit <= short.upper_bound
        for ours, theirs in zip(short.outcomes, real.outcomes, strict=True):
            if isinstance(ours, Rejection) and isinstance(theirs, Rejection):
                assert ours.reason is theirs.reason


def test_reasons_and_bottlenecks_are_told_by_the_real_clock():
    daily = Recurrence("FREQ=DAILY;COUNT=100")
    offers = {"rich": (60, 12), "fair": (40, 7), "poor": (50, 5)}
    calls = [call(id, rate, 0, HOUR, p, recurrence=daily) for id, (rate, p) in offers.items()]
    decision = solve(one_link(), calls, work=1)
    rejection, (bottleneck,) = decision.outcomes[2], decision.summary.bottlenecks
    (obstacle,) = rejection.obstacles
    assert (obstacle.occurrence, obstacle.start, obstacle.end) == (T0, T0, T0 + HOUR)
    assert 5 * 0.99 <= rejection.price <= 7 * 50 / 40 * 1.01
    assert (bottleneck.start, bottleneck.end) == (T0, T0 + 99 * DAY + HOUR)


def test_long_series_in_several_zones_beat_first_come_on_little_work():
    rng, nodes = random.Random(3), [f"{x}.{y}" for x in range(3) for y in range(3)]
    calls = []
    for n in range(80):
        start = rng.randrange(10 * DAY)
        rule = Recurrence("FREQ=DAILY;COUNT=400", rng.choice(["", "Europe/Zurich"]))
        times, ends = (start, start + 8 * HOUR), rng.sample(nodes, 2)
        calls.append(call(str(n), rng.randint(30, 90), *times, n + 1, ends, recurrence=rule))
    summary = solve(Network(grid(3)), calls, work=0.1, time_limit=60).summary
    assert 1.2 * summary.first_come_profit < summary.profit <= summary.upper_bound < math.inf
