"""A clock that jumps a year ahead: before it is confirmed, after, and on the way back."""

import pytest

from cac_controller import Alternative, Call, Recurrence, Schedule, State
from cac_controller.client import FailedPrecondition, HistoryGone, InvalidInput
from cac_controller.control import controller
from cac_controller.control.networks.commands.set_back import set_back
from cac_controller.model.outcomes import Reason
from cac_controller.model.records import BatchState
from tests.control.steps import faults, legs, order, states, stop_owed_work
from tests.support.builders import NET, T0, call, hoses, links
from tests.support.service import Service, eventually

pytestmark = pytest.mark.postgres

DAY, YEAR = 86_400, 365 * 86_400
JUMP, AHEAD = ("cac_clock_jump_seconds",), ("cac_network_time_ahead_seconds", NET)


@pytest.fixture
def service(database):
    with Service(database, max_clock_jump="180d", keep_ended="30d") as service:
        service.at(0)
        service.client.register_topology(NET, links("ab", "bc", "ac"))
        yield service
        assert faults(service) == []


def jump(service):
    service.at(YEAR)
    service.client.confirm_clock(T0 + YEAR)
    service.at(YEAR)


def go_back(service):
    service.at(10)
    return service.client.set_time_back(T0 + 10)


def tomorrow(client, bandwidth=1):
    return client.admit_call(NET, call("new", bandwidth, DAY, DAY + 10))


@pytest.mark.parametrize("restarts", [False, True])
def test_a_jump_ends_and_deletes_nothing_and_its_correction_leaves_no_trace(service, restarts):
    client = service.client
    client.admit_call(NET, call("running", 1, 0, DAY))
    client.admit_call(NET, call("held", 1, DAY, 2 * DAY), hold=3600)
    client.admit_call(NET, call("refused", 1000))
    before = states(client), service.revisions()
    service.now = T0 + YEAR
    client = service.restart() if restarts else client
    service.at(YEAR)
    assert (states(client), service.revisions()) == before
    assert tomorrow(client).state is State.RESERVED
    status = client.get_clock()
    assert (status.jumped, status.system_time) == (True, T0 + YEAR)
    assert status.time == pytest.approx(T0, abs=600)
    assert service.metrics()[JUMP] == pytest.approx(YEAR, abs=600)
    service.at(DAY)
    assert not client.get_clock().jumped and service.metrics()[JUMP] == 0
    assert states(client, state="active") == {"new": State.ACTIVE}


def test_a_quiet_year_is_no_jump_at_a_restart(service):
    for days in (120, 240, 360):
        service.at(days * DAY)
    assert not service.restart().get_clock().jumped


def test_a_ledger_without_a_heartbeat_is_judged_by_its_last_write(new_database):
    with Service(database := new_database()) as unguarded:
        unguarded.client.set_hose_limits(NET, hoses())
    later = Service(database, max_clock_jump="180d")
    later.now += YEAR
    with later:
        assert later.client.get_clock().jumped


def test_a_confirmed_jump_takes_effect_and_outlasts_a_restart(service, client):
    client.admit_call(NET, call("running", 1, 0, YEAR - DAY))
    service.at(YEAR)
    with pytest.raises(FailedPrecondition, match="system clock reads 2036-01-01"):
        client.confirm_clock(T0)
    with pytest.raises(FailedPrecondition, match="correct it first"):
        client.set_time_back(T0 + YEAR)
    assert states(client) == {"running": State.ACTIVE}
    jump(service)
    assert states(client) == {"running": State.COMPLETED}
    assert not service.restart().get_clock().jumped


def test_the_way_back_accepts_tomorrow_again_and_revives_nothing(service, client):
    client.admit_call(NET, call("ended", 100, 0, 2 * DAY))
    client.admit_call(NET, call("early", 100, 5 * DAY, 2 * YEAR))
    daily = Recurrence("FREQ=DAILY;COUNT=400")
    client.admit_call(NET, call("series", 1, 0, 60, ends="ba", recurrence=daily))
    jump(service)
    assert client.get_call(NET, "series").reservation.start == T0 + YEAR
    service.at(10)
    with pytest.raises(InvalidInput, match="in the past"):
        tomorrow(client)
    assert [(n.network, n.time) for n in client.get_clock().networks_ahead] == [(NET, T0 + YEAR)]
    assert service.metrics()[AHEAD] == YEAR - 10
    assert [(n.network, n.damage.calls) for n in go_back(service)] == [(NET, ())]
    assert go_back(service) == [] and service.metrics()[AHEAD] == 0
    assert states(client) == {
        "ended": State.COMPLETED,
        "early": State.RESERVED,
        "series": State.RESERVED,
    }
    assert tomorrow(client, bandwidth=100).reservation.path == ("a", "b")
    beside = client.admit_call(NET, call("beside", 100, 6 * DAY, 7 * DAY))
    assert beside.reservation.path == ("a", "c", "b")  # the calendar knows of "early" again
    service.at(5 * DAY)
    assert states(client, state="active") == {"early": State.ACTIVE}
    service.at(YEAR)
    assert client.get_clock().jumped


def test_the_time_that_returns_is_repaired_where_capacity_has_shrunk(service, client):
    client.register_topology(NET, links("ab"))
    client.admit_call(NET, call("rich", 50, 0, 2 * YEAR, profit=9))
    client.admit_call(NET, call("poor", 50, 0, 2 * YEAR))
    jump(service)
    client.register_topology(NET, links("ab", capacity=50), force=True)
    (network,) = go_back(service)
    assert network.damage.seconds_lost == YEAR - 10
    assert legs(client, "poor") == [(0, 10, "ab"), (10, 2 * YEAR, "")]
    assert states(client) == {"rich": State.ACTIVE, "poor": State.DISPLACED}


def test_a_call_does_not_go_back_to_a_link_that_failed_under_the_wrong_clock(service, client):
    client.admit_call(NET, call("x", 100, 0, 2 * YEAR))
    jump(service)
    client.set_link_state(NET, "a-b", down=True)
    go_back(service)
    assert legs(client, "x") == [(0, 10, "ab"), (10, 2 * YEAR, "acb")]


def test_an_outage_under_the_wrong_clock_leaves_no_gap_in_the_future(service, client):
    client.register_topology(NET, links("ab"))
    client.admit_call(NET, call("x", 100, 0, 2 * YEAR))
    jump(service)
    client.set_link_state(NET, "a-b", down=True)
    service.at(YEAR + 100)
    client.set_link_state(NET, "a-b", down=False)
    assert (YEAR, YEAR + 100, "") in legs(client, "x")
    go_back(service)
    assert legs(client, "x") == [(0, 2 * YEAR, "ab")]


@pytest.mark.parametrize("dormant", [False, True])
@pytest.mark.parametrize(("reported", "since"), [("before", 0), ("after", 10)])
def test_a_short_outage_gets_its_own_length_again(service, client, reported, since, dormant):
    client.register_topology(NET, both := links("ab", "cd"))
    client.admit_call(NET, call("x", 100, 0, 2 * YEAR))
    if reported == "after":
        jump(service)
    client.set_link_state(NET, nodes="a", down=True, expected_duration=600)
    if reported == "before":
        jump(service)
    eventually(lambda: client.get_network(NET).network.failures[0].until > T0 + YEAR)
    if dormant:
        client.register_topology(NET, links("cd"), force=True)
    go_back(service)
    client.register_topology(NET, both)
    network = service.restart().get_network(NET).network
    assert [(f.since - T0, f.until - T0) for f in network.failures] == [(since, since + 600)]
    assert network.links[0].down_until == T0 + since + 600
    assert legs(service.client, "x")[-1] == (since + 600, 2 * YEAR, "ab")


def test_schedules_and_sweeps_go_on_after_the_way_back(service, client):
    client.set_commit_schedule(NET, Schedule(every=DAY, time_limit=0.1))
    jump(service)
    client.submit_calls(NET, [Call("x", (Alternative("a", "b", 1, T0 + 2 * YEAR, 10),))])
    wrong = client.revision(NET)
    go_back(service)
    service.at(8 * DAY)
    eventually(lambda: client.get_batch(NET, 1).state is BatchState.COMMITTED)
    with pytest.raises(HistoryGone):
        next(client.watch_events(NET, wrong))


def test_a_restart_finishes_a_set_back(service, client):
    client.admit_call(NET, call("early", 1, DAY, 2 * YEAR))
    jump(service)
    service.at(10)
    stop_owed_work(service)
    order(service, set_back(T0 + 10), "request")
    client = service.restart()
    eventually(lambda: states(client) == {"early": State.RESERVED})


def test_a_network_that_is_made_again_starts_from_the_clock(service, client):
    client.admit_call(NET, call("x", 1))
    jump(service)
    service.at(10)
    client.delete_network(NET)
    client.set_hose_limits(NET, hoses())
    assert tomorrow(client).state is State.RESERVED


@pytest.mark.slow
def test_a_replica_whose_clock_stays_ahead_cannot_undo_the_way_back(postgres, monkeypatch):
    monkeypatch.setattr(controller, "PROBE_SECONDS", 3600)  # so that it writes before it looks
    url, guarded = postgres.new_database(), {"max_clock_jump": "180d"}
    with Service(url, **guarded) as right, Service(url, **guarded) as wrong:
        right.at(0)
        wrong.at(0)
        right.client.set_hose_limits(NET, hoses())
        wrong.client.admit_call(NET, call("long", 60, 2 * DAY, 2 * YEAR))
        jump(wrong)
        with pytest.raises(InvalidInput, match="in the past"):
            tomorrow(right.client)
        go_back(right)
        assert tomorrow(wrong.client, bandwidth=100).state is State.RESERVED
        refused = wrong.client.admit_call(NET, call("over", 60, 3 * DAY, 4 * DAY))
        assert refused.rejection.reason is Reason.BOOKED_OUT
        assert wrong.client.get_clock().jumped and not right.client.get_clock().networks_ahead
        assert faults(right) == []
