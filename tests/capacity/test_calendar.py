"""A calendar agrees with a plain array that has one number for each resource and second."""

import itertools
import pickle

import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from cac_controller import Hose, Link, Maintenance, Network, Quota, TrafficClass
from cac_controller.capacity.calendar import (
    ALWAYS,
    UNDERFLOW,
    Amounts,
    Bookings,
    Calendar,
    Outages,
    next_free_time,
    tightest_stretch,
)
from cac_controller.kernels.arrays import END_OF_TIME, TIME_BITS, stamp
from cac_controller.model.resources import ResourceMap

SECONDS = 90
"""The arrays' length. Nothing changes in the last second."""

LINKS = (
    Link("a", "b", 9, id="ab"),
    Link("b", "c", 6, shared=True, id="bc"),
    Link("a", "c", 4, shared=True, id="ac"),
)
NETWORK = Network(LINKS, (Hose("a", 8, 5),), quotas=(Quota("acme", 7),))
RESOURCES = range(len(ResourceMap(NETWORK).resources))
TARGETS = [
    *({"link": link.id} for link in LINKS),
    *({"node": node, "whole_node": True} for node in "abc"),
    {"node": "a"},
]

moments = st.integers(0, SECONDS - 1)
intervals = st.lists(moments, min_size=2, max_size=2, unique=True).map(sorted)
rows = st.lists(st.tuples(st.sampled_from(RESOURCES), intervals, st.integers(-2, 6)), max_size=12)
footprints = st.dictionaries(st.sampled_from(RESOURCES), st.integers(1, 6), min_size=1, max_size=3)
spans = st.one_of(
    st.just(ALWAYS),
    st.lists(moments, min_size=2, max_size=12).map(lambda t: np.sort(t[len(t) % 2 :])),
    st.integers(0, 9).map(lambda first: np.arange(first, first + 80)),
)


@st.composite
def networks(draw):
    windows = st.lists(st.tuples(intervals, st.integers(0, 10), st.sampled_from(TARGETS)))
    returns = [draw(st.sampled_from([0, 0, 0, 5, 40])) for _ in LINKS]
    return replace(
        NETWORK,
        links=tuple(
            replace(k, down=t > 0, down_until=t) for k, t in zip(LINKS, returns, strict=True)
        ),
        maintenance=tuple(Maintenance("", *when, left, **on) for when, left, on in draw(windows)),
    )


def working(network):
    """Return each resource's capacity less its outages, second by second."""
    resources = ResourceMap(network).resources
    seconds = np.array([[each.capacity] * SECONDS for each in resources])
    for each, own in zip(resources, seconds, strict=True):
        link = next((k for k in network.links if k.id == each.subject), None)
        if each.traffic_class:
            continue
        own[: link.down_until if link else 0] = 0
        for w in network.maintenance:
            at_an_end = link and w.whole_node and w.node in (link.a, link.b)
            if at_an_end or each.subject in (w.link, w.node):
                own[w.start : w.end] = own[w.start : w.end].clip(max=w.capacity)
    return seconds


def bookings_of(rows):
    table = np.array([(r, *when, rate) for r, when, rate in rows], np.int64)
    return Bookings(*table.reshape(-1, 4).T)


def load_of(rows):
    load = np.zeros((len(RESOURCES), SECONDS), np.int64)
    for resource, (start, end), rate in rows:
        load[resource, start:end] += rate
    return load


def booked(network, rows):
    """Return a calendar, and what it should have free."""
    calendar = Calendar.of(ResourceMap(network)).less(bookings_of(rows))
    return calendar, working(network) - load_of(rows)


def running(times, start, end):
    """Return for each second whether it is in one of some spans, and in [start, end)."""
    second = np.arange(SECONDS)
    return (times.searchsorted(second, "right") % 2 == 1) & (start <= second) & (second < end)


def amounts_of(footprint, sign=1):
    return Amounts(np.array(list(footprint)), sign * np.array(list(footprint.values())))


def steps_of(seconds, start=0, end=SECONDS):
    """Return one resource's (time, free) at the start, and at each change."""
    return [
        (t, seconds[t]) for t in range(start, end) if t == start or seconds[t] != seconds[t - 1]
    ]


def by_second(stamps, free):
    wanted = stamp(np.unique(stamps >> TIME_BITS)[:, None], np.arange(SECONDS))
    return free[stamps.searchsorted(wanted, "right") - 1]


@given(networks(), rows)
def test_the_steps_are_capacity_less_the_lowest_window_less_the_bookings(network, rows):
    calendar, free = booked(network, rows)
    stamps, found = calendar.flat()
    expected = [(r, *step) for r in RESOURCES for step in steps_of(free[r])]
    assert list(zip(stamps >> TIME_BITS, stamps & END_OF_TIME, found, strict=True)) == expected
    assert {time for _, time, _ in expected} <= set(calendar.moments())
    assert (by_second(*calendar.clamped().flat()) == free.clip(min=0)).all()


@given(networks())
def test_a_class_pool_has_no_outages_of_its_own(network):
    network = replace(network, classes=(TrafficClass("gold", 46, 0.5),))
    expected = working(network)
    assert (by_second(*Calendar.of(ResourceMap(network)).flat()) == expected).all()


@given(networks(), rows, intervals, st.booleans())
def test_it_reads_right_within_an_interval_even_when_cut_to_it(network, rows, interval, is_cut):
    (calendar, free), (start, end) = booked(network, rows), interval
    calendar = calendar.during(start, end) if is_cut else calendar
    for r in RESOURCES:
        expected = steps_of(free[r], start, end)
        assert list(zip(*calendar.timeline(r, start, end), strict=True)) == expected
        assert calendar.least_free(r, start, end) == free[r, start:end].min()
        assert calendar.varies(start, end)[r] == (len(expected) > 1)


@given(networks(), rows, moments)
def test_it_finds_the_overloads_and_the_least_that_is_free_from_now_on(network, rows, now):
    calendar, free = booked(network, rows)
    assert calendar.overloads(now) == [
        (r, start, end)
        for r in RESOURCES
        for (start, left), (end, _) in itertools.pairwise(steps_of(free[r], now))
        if left < 0
    ]
    present, least = calendar.free_from(now)
    assert (present == free[:, now]).all() and (least == free[:, now:].min(axis=1)).all()


@given(networks(), rows, st.sets(moments, min_size=1), st.sampled_from(RESOURCES))
def test_usage_and_peaks_tell_bookings_from_outages(network, rows, starts, r):
    (calendar, free), load = booked(network, rows), load_of(rows)
    unbooked, starts = Calendar.of(ResourceMap(network)), np.array(sorted(starts))
    least, most = calendar.peaks(unbooked, r, starts, SECONDS)
    assert (least == np.minimum.reduceat(free[r], starts).clip(min=0)).all()
    assert (most == np.maximum.reduceat(load[r], starts)).all()
    times, left, taken = calendar.usage(unbooked, r, 0, SECONDS)
    step = times.searchsorted(np.arange(SECONDS), "right") - 1
    assert (left[step] == free[r].clip(min=0)).all() and (taken[step] == load[r]).all()


@given(networks(), rows, footprints, spans, intervals)
def test_it_finds_the_first_second_that_does_not_fit(network, rows, footprint, times, interval):
    calendar, free = booked(network, rows)
    is_short = np.any([free[r] < rate for r, rate in footprint.items()], axis=0)
    expected = min(np.flatnonzero(is_short & running(times, *interval)), default=interval[1])
    assert calendar.fits_until(amounts_of(footprint), *interval, times) == expected


def test_it_finds_a_shortage_in_any_span_of_a_long_series():
    times, amounts = np.arange(400), Amounts(np.array([0, 1]), np.array([5, 5]))
    for second in range(0, 400, 2):
        calendar = Calendar.constant([5, 5])
        calendar.book(Amounts.on(0, 1), second + 2, second + 3, 0)
        calendar.book(Amounts.on(1, 1), max(second - 1, 0), second + 1, 0)
        assert calendar.fits_until(amounts, 0, 400, times) == second


@numba.njit
def searched(steps, resource, amount, start, end):
    free_at = next_free_time(steps, resource, amount, start, end)
    return free_at, tightest_stretch(steps, resource, start, end)


@given(networks(), rows, intervals, st.integers(1, 9))
def test_it_finds_when_room_returns_and_when_there_is_least(network, rows, interval, amount):
    (calendar, free), (start, end) = booked(network, rows), interval
    for r in RESOURCES:
        free_at = next((t for t in range(start, end) if free[r, t] >= amount), end)
        steps = itertools.pairwise([*steps_of(free[r], start, end), (end, 0)])
        tightest = min((left, since, until) for (since, left), (until, _) in steps)
        assert searched(calendar.steps, r, amount, start, end) == (free_at, tightest)


@given(networks(), rows, rows)
def test_only_steps_that_are_in_nobodys_way_are_left_out(network, rows, asked):
    asked = [(r, when, abs(rate) + 1) for r, when, rate in asked]
    (calendar, free), load = booked(network, rows), load_of(asked)
    stamps, left = calendar.flat_where(bookings_of(asked))
    found = by_second(stamps, left)
    assert (np.diff(stamps) > 0).all()
    assert (np.minimum(found, load) == np.minimum(free, load))[load > 0].all()
    assert len(calendar.flat_where(bookings_of([]))[0]) == len(RESOURCES)


ACTIONS = st.one_of(
    st.tuples(st.just("book"), footprints, spans, intervals, st.sampled_from([1, -1])),
    st.tuples(st.just("less"), rows),
    st.tuples(st.just("under"), networks()),
    st.tuples(st.sampled_from(["copy", "pickle", "grow"])),
)


@given(networks(), st.lists(st.tuples(st.integers(0, 9), ACTIONS), min_size=5, max_size=25))
def test_calendars_that_come_from_each_other_never_see_each_others_changes(network, actions):
    family = [(Calendar.of(ResourceMap(network)), working(network), load_of([]))]
    for now, (which, action) in enumerate(actions):
        calendar, whole, load = family[which % len(family)]
        match action:
            case "book", footprint, times, interval, sign:
                calendar.book(amounts_of(footprint, sign), *interval, now, times)
                for r, rate in footprint.items():
                    load[r, running(times, *interval)] += sign * rate
            case "less", rows:
                family.append((calendar.less(bookings_of(rows)), whole, load + load_of(rows)))
            case "under", other:
                outages = Outages.of(ResourceMap(other))
                family.append((calendar.under(outages), working(other), load.copy()))
            case ("copy",):
                family.append((calendar.copy(), whole, load.copy()))
            case ("pickle",):
                family.append((pickle.loads(pickle.dumps(calendar)), whole, load.copy()))
            case _:
                calendar.grow()
    for calendar, whole, load in family:
        assert (by_second(*calendar.flat()) == whole - load)[:, len(actions) :].all()


@given(st.lists(st.tuples(spans, intervals, st.integers(1, 3)), max_size=8), st.randoms())
def test_bookings_that_are_taken_out_again_leave_no_steps_behind(series, random):
    calendar = Calendar.constant([500])
    for sign in (1, -1):
        random.shuffle(series)
        for times, interval, rate in series:
            calendar.book(Amounts.on(0, sign * rate), *interval, 0, times)
    assert calendar.steps.size.tolist() == [1] and calendar.least_free(0, 0, 1) == 500


def test_an_overload_beyond_64_bits_still_reads_as_one():
    calendar = Calendar.constant([2**63 - 1]).less(bookings_of([(0, (5, 9), 2**62)] * 4))
    assert calendar.overloads() == [(0, 5, 9)]
    assert calendar.timeline(0, 0, 10)[1].tolist() == [2**63 - 1, UNDERFLOW, 2**63 - 1]


def test_a_window_cannot_wrap_an_overload_around():
    links = (Link("a", "b", 2**63 - 1, shared=True, id="ab"),)
    network = Network(links, maintenance=(Maintenance("w", 6, 8, link="ab"),))
    calendar = Calendar.of(ResourceMap(network)).less(bookings_of([(0, (5, 9), 2**62)] * 3))
    assert calendar.timeline(0, 5, 9)[1].tolist() == [-(2**62) - 1, UNDERFLOW, -(2**62) - 1]
    assert calendar.least_free(0, 0, 10) == UNDERFLOW
    assert calendar.clamped().timeline(0, 0, 10)[1].tolist() == [2**63 - 1, 0, 2**63 - 1]


def test_years_of_bookings_and_copies_leave_a_calendar_small():
    calendar = Calendar.constant([500])
    for now in range(5000):
        calendar.copy()
        calendar.book(Amounts.on(0, 1 + now % 7), now + 1, now + 3, now)
    assert len(calendar.steps.time) < 200


def test_a_nodes_windows_are_stored_once_whatever_its_links_carry():
    links = tuple(Link("hub", f"n{n}", 1000 + n, id=str(n)) for n in range(300))
    windows = tuple(
        Maintenance("", 10 * n + 1, 10 * n + 5, n, node="hub", whole_node=True) for n in range(1000)
    )
    calendar = Calendar.of(ResourceMap(Network(links, maintenance=windows)))
    calendar.book(Amounts(np.arange(600), np.arange(600)), 0, 10**6, 0)
    assert calendar.least_free(599, 9991, 9992) == 999 - 599
    assert len(pickle.dumps(calendar)) < 100 * (len(windows) + 600)


@given(networks())
def test_a_path_may_change_wherever_a_links_capacity_does_and_only_at_an_outages_edge(network):
    links = [each.number for each in ResourceMap(network).resources if each.kind == "link"]
    changes = {time for own in working(network)[links] for time, _ in steps_of(own)[1:]}
    edges = {t for w in network.maintenance if w.link or w.whole_node for t in (w.start, w.end)}
    edges |= {t for link in network.links if link.down for t in (0, link.down_until)}
    found = Outages.of(ResourceMap(network)).boundaries(links)
    assert found == sorted(set(found)) and changes <= set(found) <= edges
