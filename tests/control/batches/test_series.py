"""Series in a batch keep their occurrences, whether they win, move or are placed again."""

import pickle

from msgspec import msgpack

from cac_controller import Alternative, Movable, Recurrence, State
from cac_controller.control.batches.workflows.commit import Committer, solve_batch, take_batch
from cac_controller.control.runtime.planner_process import PIECE_BYTES, Bulk
from cac_controller.model.options import SolveOptions
from tests.control.steps import closed_without_solving, faults, states
from tests.support.builders import NET, T0, call, links

DAY = 86_400
DAILY = Recurrence("FREQ=DAILY;COUNT=300")
DAYS = tuple((T0 + n * DAY, T0 + n * DAY + 10) for n in range(300))


def booked(client, id):
    reservation = client.get_call(NET, id).reservation
    return "".join(reservation.path), reservation.occurrences


def test_a_series_makes_way_for_another_but_one_booked_day_stops_a_third(service, client):
    client.register_topology(NET, links("ab", "bd", ac=50, cb=50))
    client.admit_call(NET, call("old", 50, recurrence=DAILY, movable=Movable.PATH))
    client.admit_call(NET, call("once", 1, 200 * DAY + 9, 200 * DAY + 20, ends="bd"))
    new = [call(ends, 100, ends=ends, recurrence=DAILY) for ends in ("ab", "bd")]
    client.submit_calls(NET, new)
    summary = client.commit_batch(NET, time_limit=20).summary
    assert (summary.profit, summary.upper_bound, summary.moved) == (1, 1, 1)
    assert (booked(client, "old"), booked(client, "ab")) == (("acb", DAYS), ("ab", DAYS))
    (obstacle,) = client.get_call(NET, "bd").rejection.obstacles
    assert (obstacle.occurrence, obstacle.start) == (T0 + 200 * DAY, T0 + 200 * DAY + 9)
    assert faults(service) == []


def test_a_series_takes_the_room_of_a_winner_that_is_cancelled_meanwhile(service, client):
    client.register_topology(NET, links("ab"))
    client.submit_calls(NET, [call(f"s{n}", 100, profit=n, recurrence=DAILY) for n in (1, 2, 3)])
    closed_without_solving(service)
    runtime = service.running.controller.runtime
    taken = service.run(take_batch(runtime, NET, 1))
    solved = service.run(solve_batch(runtime, taken, SolveOptions()))
    client.cancel_call(NET, "s3")
    service.run(Committer(runtime, NET, runtime.status(NET)).store(solved))
    assert booked(client, "s2") == ("ab", DAYS) and states(client)["s1"] is State.REJECTED


def test_long_series_go_to_a_planner_in_small_pieces():
    one = Alternative("a", "b", 1, T0, 10, occurrences=DAYS)
    many = Bulk(Alternative, [one] * 200)
    _, (_, pieces) = many.__reduce__()
    assert max(map(len, pieces)) <= PIECE_BYTES + len(msgpack.encode(one))
    assert pickle.loads(pickle.dumps(many)) == many
