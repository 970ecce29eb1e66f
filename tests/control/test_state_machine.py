"""Drives every operation, with restarts and a moving clock, against the naive oracle."""

from contextlib import suppress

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
from cac_controller.control import slices
from cac_controller.control.verify import verify
from cac_controller.model.lifecycle import BOOKED, LIVE, TRANSITIONS
from cac_controller.model.records import BatchState
from tests.support import oracle, strategies
from tests.support.builders import NET, T0, hoses, links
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
            (r.call, r.reservation)
            for key, r in self.replayed.items()
            if r.state in BOOKED and key != but
        ]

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

    def some(self, data):
        return self.replayed[data.draw(st.sampled_from(sorted(self.replayed)))]

    @rule(calls=st.lists(CALLS, min_size=1, max_size=4), hold=st.none() | st.integers(1, 3))
    def admit(self, calls, hold):
        for call in map(self.fresh, calls):
            room, record = self.fitting(call), self.client.admit_call(NET, call, hold=hold)
            if self.policy == "first-come":
                assert (record.reservation and record.reservation.profit) == max(
                    (p.profit for p in room), default=None
                )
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
            assert record.state not in (LIVE if action == "cancel" else {State.HELD})

    @precondition(lambda self: self.replayed)
    @rule(data=st.data(), call=CALLS)
    def modify(self, data, call):
        record = self.some(data)
        call = replace(self.fresh(call), id=record.call.id, tenant=record.call.tenant)
        room = [
            p
            for p in self.fitting(call, record.key)
            if record.state is not State.ACTIVE or p.start <= self.service.now
        ]
        try:
            assert self.client.modify_call(NET, call).call == call
        except FailedPrecondition:
            assert record.state not in LIVE or not room
            assert self.client.get_call(NET, call.id, tenant=call.tenant) == record

    @rule(link=LINK_IDS, down=st.booleans())
    def fail_or_repair(self, link, down):
        before = dict(self.replayed)
        self.client.set_link_state(NET, [link], down=down)
        self.replay()
        assert all(
            self.replayed[key] == r
            for key, r in before.items()
            if not (r.reservation and link in r.reservation.links)
        )

    @rule(kind=st.integers(0, 4), link=LINK_IDS, size=st.integers(1, 12), force=st.booleans())
    def reconfigure(self, kind, link, size, force):
        client, now = self.client, self.service.now
        method, items = [
            (client.set_maintenance, [Maintenance(link, now + 1, now + 4, size - 1, link)]),
            (client.set_hose_limits, [Hose("a", size, size)]),
            (client.set_quotas, [Quota("acme", size)]),
            (client.set_traffic_classes, [TrafficClass("gold", size, limit=size)]),
            (
                client.register_topology,
                [replace(k, capacity=size, shared=k.id == link) for k in START.links],
            ),
        ][kind]
        with suppress(FailedPrecondition):
            assert not method(NET, items, force=force).calls or force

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
        starts = (
            s
            for s in range(alternative.start, alternative.start + 12)
            if self.fitting(replace(call, alternatives=(replace(alternative, start=s),)))
        )
        assert (found and found.start) == next(starts, None)

    @rule(seconds=st.integers(1, 3))
    def wait(self, seconds):
        self.service.at(self.service.now + seconds - T0)

    @precondition(lambda self: self.count % 3 == 1)
    @rule()
    def restart(self):
        self.service.restart()

    def replay(self):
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
        assert all(oracle.is_placement(network, *pair) for pair in self.booked())
        assert oracle.feasible(network, self.booked(), now)
        for record in self.replayed.values():
            if record.state in BOOKED:
                assert now < record.reservation.end
                held = record.state is State.HELD
                assert (
                    now < record.hold_until
                    if held
                    else (record.state is State.ACTIVE) == (record.reservation.start <= now)
                )


@pytest.mark.parametrize("hard", [False, True], ids=["placed by the writer", "planned"])
def test_any_history_keeps_the_promises(service, monkeypatch, hard):
    if hard:  # and every slice holds one call
        monkeypatch.setattr(placing, "QUICK_FUEL", -1)
        monkeypatch.setattr(slices, "SLICE_WEIGHT", 1)
    # Shrinking would replay hundreds of histories against a real server.
    quick = settings(max_examples=12, stateful_step_count=30, phases=[Phase.generate])
    run_state_machine_as_test(lambda: Life(service), settings=quick)
