"""Two-way, open-ended, recurring, protected and steered calls on a live controller."""

import pytest
from msgspec.structs import replace

from cac_controller import Hose, Maintenance, Network, PathConstraints, Quota, Recurrence, State
from cac_controller.client import FailedPrecondition, InvalidInput, NotFound
from cac_controller.model.lifecycle import Kind
from tests.control.steps import faults, legs, states
from tests.support.builders import NET, T0, call, links

DAY = 86_400
DAILY = Recurrence("FREQ=DAILY;COUNT=4")
PROTECTED = PathConstraints(protection="link")
THREE_WAYS = links("ab", "ac", "cb", "ad", "de", "eb")


def changed(plain, **fields):
    return replace(plain, alternatives=(replace(plain.alternatives[0], **fields),))


def ways(record):
    return "".join(record.reservation.path), "".join(record.reservation.backup_path)


def free(client, ends, time=0):
    return client.get_availability(NET, *ends, T0 + time, T0 + time + 1)[0][1]


def test_a_two_way_call_takes_both_ways_or_neither(service, client):
    hoses = Hose("a", 100, 25), Hose("b", 100, 100)
    client.apply_network(NET, Network(links("ab"), hoses, quotas=(Quota("acme", 50),)))
    assert client.admit_call(NET, changed(call("x", 60), reverse_bandwidth=20)).reservation
    assert (free(client, "ab"), free(client, "ba")) == (40, 5)
    refused = client.admit_call(NET, changed(call("y", 1), reverse_bandwidth=6)).rejection
    assert (refused.obstacles[0].resource, free(client, "ab")) == ("egress a", 40)
    over = changed(call("z", 30, 20, 30, tenant="acme"), reverse_bandwidth=21)
    assert client.admit_call(NET, over).rejection.obstacles[0].resource == "quota acme"
    thinner = changed(call("x", 0), reverse_bandwidth=1)
    client.modify_call(NET, thinner, only=["alternatives.reverse_bandwidth_bps"])
    client = service.restart()
    assert (free(client, "ab"), free(client, "ba"), faults(service)) == (40, 24, [])


def test_an_open_ended_call_runs_until_it_is_cancelled_and_pays_a_finite_price(service, client):
    client.register_topology(NET, links("ab"))
    client.set_admission_policy(NET, "congestion-pricing")
    client.admit_call(NET, call("sets the rate", 10, 0, 10, profit=100))
    endless = changed(call("x", 50, profit=50 * 30 * DAY), duration=0, open_ended=True)
    assert client.admit_call(NET, endless).call == endless
    service.at(15 * 365 * DAY)
    assert (states(client)["x"], free(client, "ab", 16 * 365 * DAY)) == (State.ACTIVE, 50)
    assert client.set_link_state(NET, "a-b", down=True).seconds_lost == 30 * DAY
    assert client.set_link_state(NET, "a-b", down=False).restored == 1
    client.cancel_call(NET, "x")
    assert free(client, "ab", 16 * 365 * DAY) == 100


def test_each_occurrence_starts_and_ends_and_holds_nothing_between(service, client):
    client.register_topology(NET, links("ab"))
    client.admit_call(NET, call("x", 70, recurrence=DAILY))
    assert [free(client, "ab", time) for time in (9, 10, 3 * DAY, 4 * DAY)] == [30, 100, 30, 100]
    seen = client.revision(NET)
    service.at(0), service.at(10)
    record = client.get_call(NET, "x")
    assert (record.state, record.reservation.start) == (State.RESERVED, T0 + DAY)
    assert [r.call.id for r in client.list_calls(NET, start=T0 + DAY + 10, end=T0 + 2 * DAY)] == []
    client = service.restart()
    service.at(5 * DAY)
    assert service.story(seen) == [(Kind.STARTED, "x"), (Kind.ENDED, "x")] * 4
    assert states(client) == {"x": State.COMPLETED}


def test_one_occurrence_is_cancelled_and_stays_so_through_a_change(service, client):
    client.register_topology(NET, links("ab"))
    client.admit_call(NET, call("x", 70, recurrence=DAILY))
    assert client.cancel_call(NET, "x", occurrence=T0 + 2 * DAY).call.recurrence.cancelled == (3,)
    with pytest.raises(NotFound, match="nearest starts at 2035-01-02T00:00:00Z"):
        client.cancel_call(NET, "x", occurrence=T0 + DAY + 5)
    service.at(1)
    seen = client.revision(NET)
    assert client.cancel_call(NET, "x", occurrence=T0).state is State.RESERVED
    assert service.story(seen) == [(Kind.ENDED, "x")]
    service.at(DAY + 20)
    client.modify_call(NET, call("x", 80), only=["alternatives.bandwidth_bps"])
    assert [free(client, "ab", day * DAY) for day in (2, 3)] == [100, 20]
    assert faults(service) == []
    assert client.cancel_call(NET, "x", occurrence=T0 + 3 * DAY).state is State.CANCELLED


def test_a_cancelled_occurrence_keeps_its_number_when_the_series_is_shifted(client):
    client.register_topology(NET, links("ab"))
    client.admit_call(NET, call("x", 70, recurrence=DAILY))
    client.cancel_call(NET, "x", occurrence=T0 + 2 * DAY)
    later = client.modify_call(NET, call("x", 0, DAY + 60, DAY + 70), only=["alternatives.start"])
    assert [(start - T0) // DAY for start, _ in later.reservation.occurrences] == [1, 2, 4]
    assert later.call.recurrence.cancelled == (3,)


def test_a_series_loses_only_the_occurrence_that_has_no_room(service, client):
    client.register_topology(NET, links("ab"))
    client.submit_calls(NET, [call("x", 70, recurrence=DAILY)])
    client.commit_batch(NET)
    idle, busy = (Maintenance(f"{n}", T0 + n, T0 + n + 3600, link="a-b") for n in (20, DAY - 5))
    assert not client.set_maintenance(NET, [idle]).calls
    assert client.set_maintenance(NET, [busy], force=True).seconds_lost == 10
    seen = client.revision(NET)
    for time in (0, 10, DAY, DAY + 10, 2 * DAY):
        service.at(time)
    kinds = [Kind.STARTED, Kind.ENDED, Kind.DISPLACED, Kind.RESERVED, Kind.STARTED]
    assert ([kind for kind, _ in service.story(seen)], faults(service)) == (kinds, [])


def test_the_backup_takes_over_and_a_new_one_is_found_while_there_is_room(service, client):
    client.register_topology(NET, THREE_WAYS)
    assert ways(client.admit_call(NET, call("x", 100, 0, 1000, constraints=PROTECTED))) == (
        "ab",
        "acb",
    )
    assert ways(client.admit_call(NET, call("other", 1, 0, 5))) == ("adeb", "")
    service.at(5)
    seen, damage = client.revision(NET), client.set_link_state(NET, "a-b", down=True)
    moves = [e.record for r in service.revisions(seen) for e in r.events if e.record]
    assert [(*ways(r), r.unprotected) for r in moves] == [("acb", "", True), ("acb", "adeb", False)]
    assert (damage.moved, damage.unprotected, damage.seconds_lost) == (1, 0, 0)

    assert client.set_link_state(NET, "d-e", down=True).unprotected == 1
    client = service.restart()
    record = client.get_call(NET, "x")
    assert (*ways(record), record.unprotected, record.state) == ("acb", "", True, State.ACTIVE)
    assert service.metrics()["cac_calls_unprotected", NET] == 1
    client.set_link_state(NET, "a-b", down=False)
    assert (ways(client.get_call(NET, "x")), faults(service)) == (("acb", "ab"), [])
    assert service.metrics()["cac_calls_unprotected", NET] == 0


def test_a_backup_keeps_its_room_against_a_richer_call_that_the_same_failure_hits(service, client):
    client.register_topology(NET, links("ac", "cb", ab=200))
    client.admit_call(NET, call("x", 100, constraints=PROTECTED))
    client.admit_call(NET, call("rich", 100, profit=99))
    service.at(1)
    client.set_link_state(NET, "a-b", down=True)
    assert states(client) == {"x": State.ACTIVE, "rich": State.DISPLACED}


def test_a_change_of_risk_groups_that_would_join_a_pair_needs_force(service, client):
    client.register_topology(NET, THREE_WAYS)
    client.admit_call(NET, call("x", 1, constraints=PathConstraints(protection="risk")))
    one_duct = [replace(link, risk_groups=("duct",)) for link in THREE_WAYS[:2]]
    with pytest.raises(FailedPrecondition):
        client.set_links(NET, one_duct)
    client.set_links(NET, one_duct, force=True)
    assert (ways(client.get_call(NET, "x")), faults(service)) == (("ab", "adeb"), [])


def test_a_change_adds_protection_only_if_there_is_room_for_it(client):
    client.register_topology(NET, links("ab", ac=50, cb=50))
    client.admit_call(NET, call("x", 60))
    with pytest.raises(FailedPrecondition):
        client.modify_call(NET, call("x", 60, constraints=PROTECTED))
    assert ways(client.modify_call(NET, call("x", 50, constraints=PROTECTED))) == ("ab", "acb")
    assert ways(client.modify_call(NET, call("x", 50))) == ("ab", "")


def test_steered_calls_keep_to_their_way_through_a_failure_and_a_renaming(service, client):
    client.register_topology(NET, (*THREE_WAYS, *links("ce")))
    client.admit_call(NET, call("via", 1, constraints=PathConstraints(via_nodes=("c",))))
    client.admit_call(
        NET, call("pinned", 1, constraints=PathConstraints(pinned_links=("a-c", "b-c")))
    )
    client.set_link_state(NET, "b-c", down=True)
    assert (legs(client, "via"), legs(client, "pinned")) == ([(0, 10, "aceb")], [(0, 10, "")])
    client.rename_node(NET, "c", "z")
    client.set_link_state(NET, "b-c", down=False)
    assert client.get_call(NET, "via").call.constraints.via_nodes == ("z",)
    assert (legs(client, "pinned"), faults(service)) == ([(0, 10, "azb")], [])


def test_what_cannot_be_meant_is_refused_with_its_field(client):
    client.register_topology(NET, THREE_WAYS)

    def steered(**rules):
        return call("x", 1, constraints=PathConstraints(**rules))

    endless = changed(call("x", 1), duration=0, open_ended=True)
    for field, wrong in (
        ("alternatives[0].duration", changed(call("x", 1), open_ended=True)),
        ("alternatives[0].reverse_bandwidth", changed(call("x", 1), reverse_bandwidth=-1)),
        ("alternatives[0].reverse_bandwidth", changed(call("x", 2**62), reverse_bandwidth=2**62)),
        ("recurrence", replace(endless, recurrence=DAILY)),
        ("recurrence.rule", call("x", 1, recurrence=Recurrence("FREQ=DAILY"))),
        ("constraints.via_nodes[0]", steered(via_nodes=("b",))),
        ("constraints.via_nodes", steered(via_nodes=("c",), protection="link")),
        ("constraints.pinned_links[1]", steered(pinned_links=("a-c", "b-e"))),
        ("constraints.pinned_links", steered(pinned_links=("a-c",))),
    ):
        with pytest.raises(InvalidInput) as refusal:
            client.admit_call(NET, wrong)
        assert refusal.value.field.removesuffix("_bps") == f"call.{field}"
    assert states(client) == {}
