"""Timers are worked off by weight, and keep a held call's legs up to date."""

import pytest

from cac_controller import Maintenance, PathConstraints, State
from cac_controller.control.runtime.command import Command
from cac_controller.control.runtime.slices import SLICE_WEIGHT, sliced
from cac_controller.model.calls import Recurrence
from cac_controller.model.lifecycle import Kind
from tests.control.steps import faults, order, stop_owed_work
from tests.support.builders import NET, T0, call, links

PROTECTED = PathConstraints(protection="link")


def started_in_one_step(service):
    stop_owed_work(service)
    service.now = T0
    return order(service, Command(lambda edit: edit.state.call_counts.by_state[State.ACTIVE]))


def close(client, link, *spans):
    windows = [Maintenance(f"{link} {a}", T0 + a, T0 + b, link=link) for a, b in spans]
    client.set_maintenance(NET, windows, force=True)


def test_plain_calls_start_in_one_step(service, client):
    client.register_topology(NET, links("ab"))
    for number in range(30):
        client.admit_call(NET, call(str(number), 1))
    assert started_in_one_step(service) == 30


def test_calls_with_many_occurrences_start_in_several(service, client):
    client.register_topology(NET, links("ab"))
    for number in range(70):
        client.admit_call(NET, call(str(number), 1, recurrence=Recurrence("FREQ=DAILY;COUNT=1000")))
    assert 0 < started_in_one_step(service) < 70


@pytest.mark.slow
def test_calls_with_many_legs_start_in_several(service, client):
    client.register_topology(NET, links("ab"))
    for number in range(30):
        client.admit_call(NET, call(str(number), 1, 0, 10_000))
    close(client, "a-b", *((start, start + 10) for start in range(10, 4000, 20)))
    assert 0 < started_in_one_step(service) < 30


def test_a_slice_is_never_heavier_than_it_must_be():
    half = SLICE_WEIGHT // 2
    weights = [half, half, 1, SLICE_WEIGHT + 1, half, half + 1]
    assert list(sliced(weights, int)) == [[half, half], [1], [SLICE_WEIGHT + 1], [half], [half + 1]]


def test_a_held_call_is_protected_again_once_its_leg_without_a_backup_is_over(service, client):
    client.register_topology(NET, links("ab", "ac", "cb"))
    client.admit_call(NET, call("x", 1, 0, 100, constraints=PROTECTED), hold=5000)
    close(client, "a-b", (10, 20))
    service.at(19)
    assert client.get_call(NET, "x").unprotected and client.get_overview(NET).unprotected == 1
    client = service.restart()
    service.at(20)
    record = client.get_call(NET, "x")
    assert (record.state, record.unprotected) == (State.HELD, False)
    assert record.reservation.backup_path and client.get_overview(NET).unprotected == 0
    assert client.confirm_call(NET, "x").state is State.ACTIVE
    service.at(100)
    assert client.get_call(NET, "x").state is State.COMPLETED and faults(service) == []


def test_a_held_call_that_has_only_a_gap_left_is_displaced_and_then_expires(service, client):
    client.register_topology(NET, links("ab"))
    client.admit_call(NET, call("x", 1, 0, 100), hold=5000)
    close(client, "a-b", (10, 20), (50, 100))
    for time, state in [(15, State.HELD), (50, State.DISPLACED), (100, State.EXPIRED)]:
        service.at(time)
        assert client.get_call(NET, "x").state is state


def test_a_hold_that_ran_out_during_a_stop_only_expires(service, client):
    client.register_topology(NET, links("ab"))
    client.admit_call(NET, call("x", 1, 0, 100), hold=5000)
    close(client, "a-b", (10, 20))
    seen = client.revision(NET)
    service.at(200)
    assert service.story(seen) == [(Kind.EXPIRED, "x")]
