"""Drives every operation, with restarts and a moving clock, against the naive oracle."""

from contextlib import suppress
from functools import partial
from itertools import pairwise

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from msgspec.structs import replace

from cac_controller import Hose, Maintenance, Network, Quota, Schedule, State, TrafficClass
from cac_controller.capacity import placing
from cac_controller.client import FailedPrecondition
from cac_controller.control.runtime import slices
from cac_controller.control.verify import verify
from cac_controller.model.lifecycle import BOOKED, TRANSITIONS
from cac_controller.model.records import BatchState
from tests.control.steps import head
from tests.support import oracle, strategies
from tests.support.builders import NET, T0, hoses, links
from tests.support.randomness import examples
from tests.support.service import eventually

START = Network(
    links("ab", "bc", "cd", "da", "ac", capacity=10),
    hoses("abcd", 14),
    classes=(TrafficClass("gold", 46, 0.6),),
)
LINK_IDS = st.sampled_from([link.id for link in START.links])
CALLS = strategies.calls(
    START, "", strategies.alternatives(ends=st.sampled_from(["ab", "ac", "bd"]))
)


class Life(RuleBasedStateMachine):
    def __init__(self, service):
        super().__init__()
        self.service, self.count, self.replayed, self.seen, self.policy = (
            service,
            0,
            {},
            0,
            "first-come",
        )

    client = property(lambda self: self.service.client)
    network = property(lambda self: self.client.get_network(NET).network)

    @initialize()
    def register(self):
        self.client.apply_network(NET, START)

    def teardown(self):
        if self.client.list_networks():
            assert verify(self.service.running.controller.ledger).faults == []
            self.client.delete_network(NET, force=True)

    def booked(self, but=None):
        return [
            (r.call, piece)
            for key, r in self.replayed.items()
            if is_standing(r) and key != but
            for piece in oracle.pieces(r.reservation, self.service.now)
        ]

    def carried(self):
        """Return each (call, alternative, second) from now on that has a path."""
        now = self.service.now
        return {
            (call.id, piece.alternative, second)
            for call, piece in self.booked()
            for second in range(max(piece.start, now), piece.end)
        }

    def fresh(self, call):
        self.count += 1
        alternatives = tuple(
            replace(w, start=w.start - T0 + self.service.now) for w in call.alternatives
        )
        return replace(call, id=f"c{self.count}", alternatives=alternatives)

    def fitting(self, call, but=None):
        network, others = self.network, self.booked(but)
        return [
            p
            for p in oracle.placements(network, call)
            if oracle.feasible(network, [*others, (call, p)], self.service.now)
        ]

    def fits_between(self, call, alternative, times, but=None):
        """Whether each stretch from one of some times to the next has a path with room."""
        stretches = (replace(alternative, start=a, duration=b - a) for a, b in pairwise(times))
        return all(self.fitting(replace(call, alternatives=(one,)), but) for one in stretches)

    def fits(self, call, alternative, but=None):
        """Whether it fits, if it may change its path where some link's capacity changes."""
        network = self.network

        def capacities(time):
            return [
                min([k.capacity, *oracle.lowered(network, "link", k.id, time)])
                for k in network.links
            ]

        inner = range(alternative.start + 1, alternative.end)
        changes = [time for time in inner if capacities(time) != capacities(time - 1)]
        return self.fits_between(
            call, alternative, [alternative.start, *changes, alternative.end], but
        )

    def some(self, data):
        return self.replayed[data.draw(st.sampled_from(sorted(self.replayed)))]

    @rule(calls=st.lists(CALLS, min_size=1, max_size=4), hold=st.none() | st.integers(1, 3))
    def admit(self, calls, hold):
        for call in map(self.fresh, calls):
            best = max(
                (one.profit for one in call.alternatives if self.fits(call, one)), default=-1
            )
            booked = self.client.admit_call(NET, call, hold=hold).reservation
            assert not booked or all(leg.path for leg in booked.legs)
            if self.policy == "first-come":
                assert (booked.profit if booked else -1) >= best
            self.replay()

    @rule(calls=st.lists(CALLS, min_size=1, max_size=3), commit=st.booleans())
    def submit(self, calls, commit):
        self.client.submit_calls(NET, map(self.fresh, calls))
        self.replay()
        if commit:
            now, before = self.service.now, self.booked()
            pending = [r.call for r in self.replayed.values() if r.state is State.PENDING]
            summary = self.client.commit_batch(NET).summary
            timely = [
                replace(c, alternatives=tuple(w for w in c.alternatives if w.start >= now))
                for c in pending
            ]
            if 0 < len(timely) <= 3:
                clipped = [(c, replace(r, start=max(r.start, now))) for c, r in before]
                assert (
                    summary.profit
                    == oracle.optimum(self.network, timely, clipped)
                    <= summary.upper_bound
                )

    @precondition(lambda self: self.replayed)
    @rule(data=st.data(), action=st.sampled_from(["cancel", "confirm"]))
    def cancel_or_confirm(self, data, action):
        record = self.some(data)
        try:
            getattr(self.client, f"{action}_call")(NET, record.call.id, tenant=record.call.tenant)
        except FailedPrecondition:
            assert not (record.is_live if action == "cancel" else record.state is State.HELD)

    @precondition(lambda self: self.replayed)
    @rule(data=st.data(), call=CALLS)
    def modify(self, data, call):
        record = self.some(data)
        call = replace(self.fresh(call), id=record.call.id, tenant=record.call.tenant)
        room = [
            one
            for one in call.alternatives
            if record.state is not State.ACTIVE or one.start <= self.service.now
            if self.fits(call, one, record.key)
        ]
        try:
            assert self.client.modify_call(NET, call).call == call
        except FailedPrecondition:
            assert not record.is_live or not room
            assert self.client.get_call(NET, call.id, tenant=call.tenant) == record

    @rule(link=LINK_IDS, seconds=st.none() | st.integers(1, 4))
    def fail(self, link, seconds):
        before, until = dict(self.replayed), self.service.now + (seconds or 10**6)
        was_down = any(each.down for each in self.network.links if each.id == link)
        report = partial(
            self.client.set_link_state, NET, [link], down=True, expected_duration=seconds
        )
        assert report(validate_only=True) == report()
        self.replay()
        for key, record in before.items():
            if is_standing(record) and not (was_down or record.previous_plans):
                legs = oracle.pieces(record.reservation, self.service.now)
                is_hit = any(link in leg.links and leg.start < until for leg in legs)
                assert is_hit or self.replayed[key] == record

    @precondition(lambda self: any(link.down for link in self.network.links))
    @rule(data=st.data())
    def restore(self, data):
        down = [link.id for link in self.network.links if link.down]
        self.client.set_link_state(NET, data.draw(st.sampled_from(down)), down=False)

    @rule(
        links=st.sets(LINK_IDS, min_size=1),
        seconds=st.none() | st.integers(1, 4),
        at_once=st.booleans(),
    )
    def flap(self, links, seconds, at_once):
        up = [link.id for link in self.network.links if link.id in links and not link.down]
        before, reports = self.carried(), [up] if at_once and up else [[id] for id in up]
        for ids in reports:
            self.client.set_link_state(NET, ids, down=True, expected_duration=seconds)
        for ids in reports:
            self.client.set_link_state(NET, ids, down=False)
        self.replay()
        assert before <= self.carried()

    @precondition(lambda self: self.network.maintenance)
    @rule()
    def end_maintenance(self):
        self.client.set_maintenance(NET, remove=[self.network.maintenance[0].id])

    @precondition(lambda self: self.replayed)
    @rule(data=st.data(), link=LINK_IDS)
    def reroute(self, data, link):
        call, before = self.some(data).call, self.carried()
        with suppress(FailedPrecondition):
            moved = self.client.reroute_call(NET, call.id, avoid_links=[link], tenant=call.tenant)
            legs = oracle.pieces(moved.reservation, self.service.now)
            assert not any(link in leg.links for leg in legs)
        self.replay()
        assert {each for each in before if each[0] == call.id} <= self.carried()

    @rule(kind=st.integers(0, 5), link=LINK_IDS, size=st.integers(1, 12), force=st.booleans())
    def reconfigure(self, kind, link, size, force):
        client, now = self.client, self.service.now
        method, items = [
            (client.set_maintenance, [Maintenance(link, now + 1, now + 4, size - 1, link)]),
            (
                client.set_maintenance,
                [Maintenance("c", now + 2, now + 3, node="c", whole_node=True)],
            ),
            (client.set_hose_limits, [Hose("a", size, size)]),
            (client.set_quotas, [Quota("acme", size)]),
            (client.set_traffic_classes, [TrafficClass("gold", size, limit=size)]),
            (
                client.register_topology,
                [replace(k, capacity=size, shared=k.id == link) for k in START.links],
            ),
        ][kind]
        with suppress(FailedPrecondition):
            damage = method(NET, items, force=force)
            assert force or not (damage.displaced or damage.interrupted)

    @rule(policy=st.sampled_from(["first-come", "congestion-pricing"]))
    def choose_policy(self, policy):
        self.client.set_admission_policy(NET, policy)
        self.policy = policy

    @rule()
    def commit_by_schedule(self):
        self.client.set_commit_schedule(NET, Schedule(every=1))
        self.wait(1)
        eventually(
            lambda: all(
                batch.state is BatchState.COMMITTED for batch in self.client.list_batches(NET)
            )
        )
        self.client.set_commit_schedule(NET, Schedule())
        assert not list(self.client.list_calls(NET, state="pending"))

    @rule(call=CALLS)
    def ask(self, call):
        alternative = self.fresh(call).alternatives[0]
        asker = {
            "traffic_class": call.traffic_class,
            "constraints": call.constraints,
            "tenant": call.tenant,
        }
        ((_, free),) = self.client.get_availability(
            NET,
            alternative.source,
            alternative.destination,
            alternative.start,
            alternative.start + 1,
            **asker,
        )
        for bandwidth in {max(free, 1), free + 1}:
            probe = replace(
                call, alternatives=(replace(alternative, bandwidth=bandwidth, duration=1),)
            )
            assert bool(self.fitting(probe)) == (bandwidth <= free)
        found = self.client.find_earliest_start(NET, alternative, **asker)
        starts = range(alternative.start, alternative.start + 100)
        if self.fitting(replace(call, alternatives=(replace(alternative, start=starts.stop),))):
            first = next(s for s in starts if self.fits(call, replace(alternative, start=s)))
            assert alternative.start <= found.start <= first
        if found:
            pieces = [(call, piece) for piece in oracle.pieces(found, 0)]
            assert oracle.feasible(self.network, self.booked() + pieces, self.service.now)

    @rule(seconds=st.integers(1, 3))
    def wait(self, seconds):
        self.service.at(self.service.now + seconds - T0)

    @precondition(lambda self: self.count % 3 == 1)
    @rule()
    def restart(self):
        self.service.restart()

    def replay(self):
        eventually(lambda: not head(self.service).freed and not head(self.service).repairs)
        for revision in self.service.revisions(self.seen):
            assert not self.seen or revision.number == self.seen + 1
            self.seen = revision.number
            for event in revision.events:
                if record := event.record:
                    old = self.replayed.get(record.key)
                    assert TRANSITIONS[old and old.state][event.kind] is record.state
                    self.replayed[record.key] = record

    @invariant()
    def events_give_the_listed_state_and_nothing_is_overbooked(self):
        self.replay()
        assert {record.key: record for record in self.client.list_calls(NET)} == self.replayed
        network, now = self.network, self.service.now
        assert oracle.feasible(network, self.booked(), now)
        for record in filter(is_standing, self.replayed.values()):
            check_legs(network, record, now)
            check_state(record, now)
            asked = record.call.alternatives[record.reservation.alternative]
            for gap in (leg for leg in record.reservation.legs if not leg.path):
                for time in range(max(gap.start, now), gap.end):
                    assert not self.fits_between(record.call, asked, [time, time + 1])


def is_standing(record):
    return record.state in BOOKED or (record.state is State.DISPLACED and record.claim)


def check_legs(network, record, now):
    booked, legs = record.reservation, record.reservation.legs
    asked = record.call.alternatives[booked.alternative]
    assert (booked.bandwidth, booked.profit) == (asked.bandwidth, asked.profit)
    assert [asked.start, *(leg.end for leg in legs)] == [*(leg.start for leg in legs), asked.end]
    ahead, routes = oracle.pieces(booked, now), set(oracle.routes(network, record.call, asked))
    assert {(leg.path, leg.links) for leg in ahead} <= routes
    assert not ahead or booked.path == ahead[0].path


def check_state(record, now):
    booked, is_held = record.reservation, State.HELD in (record.state, record.claim)
    assert now < (min(booked.end, record.hold_until) if is_held else booked.end)
    ahead = oracle.pieces(booked, now)
    if booked.start <= now and not is_held:
        expected = State.ACTIVE if ahead and ahead[0].start <= now else State.DISPLACED
    else:
        expected = (State.HELD if is_held else State.RESERVED) if ahead else State.DISPLACED
    assert record.state is expected


@pytest.mark.parametrize(
    "hard",
    [
        pytest.param(False, id="placed by the writer"),
        pytest.param(True, id="planned", marks=pytest.mark.postgres),
    ],
)
@pytest.mark.random
@pytest.mark.slow
def test_any_history_keeps_the_promises(service, monkeypatch, hard):
    if hard:  # and every slice holds one call
        monkeypatch.setattr(placing, "QUICK_WORK", -1)
        monkeypatch.setattr(slices, "SLICE_WEIGHT", 1)
    # Shrinking would replay hundreds of histories against a real server.
    quick = settings(
        max_examples=examples(20),
        stateful_step_count=30,
        phases=[Phase.generate],
    )
    run_state_machine_as_test(lambda: Life(service), settings=quick)
