"""Random lives of circuits, with failures, changes and restarts, against the naive oracle."""

import random
from contextlib import suppress

import pytest
from msgspec.structs import replace

from cac_controller import Maintenance, Movable, State
from cac_controller.client import FailedPrecondition, InvalidInput, NotFound
from tests.control.steps import faults, head
from tests.support import circuits
from tests.support.builders import NET, T0
from tests.support.randomness import seeds
from tests.support.service import eventually

STEPS, SECONDS_AHEAD = 45, 22


class Life:
    def __init__(self, service, seed):
        self.service, self.rng, self.count = service, random.Random(seed), 0
        self.first = self.network = circuits.random_network(self.rng, extra=3)
        self.records = []
        self.client.apply_network(NET, self.network)
        service.at(0)

    client = property(lambda self: self.service.client)
    now = property(lambda self: self.service.now)

    def new_call(self):
        self.count += 1
        call = circuits.random_call(self.rng, self.first, f"c{self.count}", first=self.now - T0)
        return replace(call, movable=self.rng.choice([None, *Movable]))

    def standing(self, but=None):
        holding = (
            r for r in self.records if r.state in (State.RESERVED, State.ACTIVE, State.DISPLACED)
        )
        return [
            (r.call, r.reservation)
            for r in holding
            if r.reservation.end > self.now and r.call != but
        ]

    def some_call(self):
        return self.rng.choice(self.standing() or [(self.new_call(), None)])

    def admit(self):
        call, others = self.new_call(), self.standing()
        places = circuits.placements(self.network, call)
        profits = [
            p.profit
            for p in places
            if circuits.feasible(self.network, [*others, (call, p)], self.now)
        ]
        booked = self.client.admit_call(NET, call).reservation
        assert (booked.profit if booked else 0) >= max(profits, default=0)
        assert not booked or all(
            leg.path and bool(leg.backup_path) == bool(call.protection) for leg in booked.legs
        )

    def commit(self):
        self.client.submit_calls(NET, [self.new_call(), self.new_call()])
        self.client.commit_batch(NET, time_limit=0.1)

    def modify(self):
        old, new = self.some_call()[0], self.new_call()
        only = self.rng.choice(
            [[], ["alternatives.bandwidth_bps"], ["constraints"], ["recurrence"]]
        )
        new = replace(new, id=old.id, tenant=old.tenant, alternatives=new.alternatives[:1])
        with suppress(FailedPrecondition, InvalidInput, NotFound):
            self.client.modify_call(NET, new, only=only)

    def cancel(self):
        call, booked = self.some_call()
        if booked:
            start = self.rng.choice(booked.occurrences)[0] if booked.occurrences else None
            self.client.cancel_call(NET, call.id, tenant=call.tenant, occurrence=start)

    def reroute(self):
        call, link = self.some_call()[0], self.rng.choice(self.network.links)
        with suppress(FailedPrecondition, NotFound):
            self.client.reroute_call(NET, call.id, avoid_links=[link.id], tenant=call.tenant)

    def fail_or_restore(self):
        down = [link for link in self.network.links if link.down]
        if down and self.rng.random() < 0.4 * len(down):
            self.client.set_link_state(NET, self.rng.choice(down).id, down=False)
            return
        report = {"down": True, "expected_duration": self.rng.choice([None, 3, 8])}
        link = self.rng.choice(self.network.links).id
        foreseen = self.client.set_link_state(NET, link, validate_only=True, **report)
        assert self.client.set_link_state(NET, link, **report) == foreseen

    def reconfigure(self):
        link, start = self.rng.choice(self.first.links), self.now + self.rng.randint(0, 5)
        if self.rng.random() < 0.5:
            window = Maintenance("work", start, start + 4, self.rng.randint(0, 4), link.id)
            self.client.set_maintenance(NET, [window], force=True)
        else:
            groups = tuple(self.rng.sample("xy", self.rng.randint(0, 1)))
            other = replace(link, capacity=self.rng.randint(3, 14), risk_groups=groups)
            self.client.set_links(NET, [other], force=True)

    def wait(self):
        self.service.at(self.now - T0 + self.rng.randint(1, 2))

    def step(self):
        weights = {
            self.admit: 7,
            self.commit: 1,
            self.modify: 2,
            self.cancel: 2,
            self.reroute: 1,
            self.fail_or_restore: 4,
            self.reconfigure: 2,
            self.wait: 3,
            self.service.restart: 0.3,
        }
        self.rng.choices(list(weights), list(weights.values()))[0]()
        eventually(lambda: not head(self.service).freed and not head(self.service).repairs)
        self.network, self.records = (
            self.client.get_network(NET).network,
            list(self.client.list_calls(NET)),
        )
        assert circuits.feasible(self.network, self.standing(), self.now)
        assert faults(self.service) == []
        for record in self.records:
            if (record.call, record.reservation) in self.standing():
                self.check(record)

    def check(self, record):
        call, booked, network = record.call, record.reservation, self.network
        asked = call.alternatives[booked.alternative]
        left = [span for span in circuits.spans(call, asked) if span[1] > self.now]
        assert list(booked.occurrences or [(booked.start, booked.end)]) == left
        ahead = [leg for leg in booked.legs if leg.path and leg.end > self.now]
        allowed = set(circuits.paths(network, call, asked))
        for leg in ahead:
            primary, backup = (leg.path, leg.links), (leg.backup_path, leg.backup_links)
            assert primary in allowed
            assert not leg.backup_path or (
                backup in allowed and circuits.are_apart(network, call, primary, backup)
            )
        assert record.unprotected == any(call.protection and not leg.backup_path for leg in ahead)
        if running := circuits.leg_at(booked, self.now):
            assert record.state is (State.ACTIVE if running.path else State.DISPLACED)
        else:
            assert record.state is (State.RESERVED if ahead else State.DISPLACED)
        for time in range(self.now, self.now + SECONDS_AHEAD):
            if (leg := circuits.leg_at(booked, time)) and not leg.path:
                others = self.standing(but=call)
                tries = (
                    replace(booked, path=p, links=k, split=(), backup_path=(), backup_links=())
                    for p, k in allowed
                )
                assert not any(
                    circuits.fits_at(network, [*others, (call, one)], time) for one in tries
                )


@pytest.mark.random
@pytest.mark.parametrize("seed", seeds(3))
def test_nothing_is_overbooked_and_no_gap_could_be_filled(service, seed):
    life = Life(service, seed)
    for _ in range(STEPS):
        life.step()
