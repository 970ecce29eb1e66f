"""A rejection says so if one path would do, and only the backup is missing."""

import pytest

from cac_controller import Network, PathConstraints, solve
from cac_controller.formats.decisions import record_json
from cac_controller.model.outcomes import Reason
from tests.support.builders import NET, call, links

PROTECTED = PathConstraints(protection="link")
TRIANGLE = links("ab", "ac", "cb")


@pytest.mark.parametrize("in_batch", [False, True])
@pytest.mark.parametrize(
    ("topology", "full", "reason", "no_backup"),
    [
        (links("ab"), 0, Reason.NO_PATH, True),
        (links("ab"), 1, Reason.BOOKED_OUT, False),
        (links(ab=5), 0, Reason.TOO_LARGE, False),
        (links("ab", "cb", ac=5), 1, Reason.BOOKED_OUT, False),
        (links("ac", "db"), 0, Reason.NO_PATH, False),
        (links("ab", "cb", ac=5), 0, Reason.TOO_LARGE, True),
        (links("cb", ab=5, ac=5), 0, Reason.TOO_LARGE, False),
        (TRIANGLE, 1, Reason.BOOKED_OUT, True),
        (TRIANGLE, 2, Reason.BOOKED_OUT, False),
    ],
)
def test_a_missing_backup_is_named(service, client, topology, full, reason, no_backup, in_batch):
    client.register_topology(NET, topology)
    for n in range(full):
        client.admit_call(NET, call(f"full{n}", 100))
    if in_batch:
        client.submit_calls(NET, [call("x", 10, constraints=PROTECTED)])
        client.commit_batch(NET, method="first-come")
    else:
        client.admit_call(NET, call("x", 10, constraints=PROTECTED))
    record = client.get_call(NET, "x")
    (obstacle,) = record_json(record)["rejection"]["obstacles"]
    assert (obstacle["reason"], obstacle["no_backup"]) == (reason, no_backup)
    assert str(record.rejection).startswith("no backup") == no_backup


@pytest.mark.parametrize("rivals", [1, 2])
def test_a_backup_that_the_same_batch_took_is_named(rivals):
    calls = [*(call(f"c{n}", 100) for n in range(rivals)), call("x", 10, constraints=PROTECTED)]
    (obstacle,) = solve(Network(TRIANGLE), calls, method="first-come").outcomes[-1].obstacles
    assert (obstacle.reason, obstacle.no_backup) == (Reason.OUTBID, rivals == 1)


def test_a_backup_that_alone_is_too_dear_is_named(client):
    client.register_topology(NET, TRIANGLE)
    client.set_admission_policy(NET, "congestion-pricing")
    client.admit_call(NET, call("rich", 90, profit=900))
    (obstacle,) = client.admit_call(
        NET, call("x", 10, profit=9, constraints=PROTECTED)
    ).rejection.obstacles
    assert (obstacle.reason, obstacle.no_backup) == (Reason.PRICED_OUT, True)
    assert client.admit_call(NET, call("alone", 10, profit=9)).reservation
