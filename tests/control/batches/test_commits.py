"""A batch is stored in slices, can be cancelled, and is finished or failed after a crash."""

from functools import partial

import pytest

from cac_controller import State
from cac_controller.client import Aborted, FailedPrecondition, NotFound
from cac_controller.control.batches.commands.commit import (
    MOST_ATTEMPTS,
    CommitId,
    close_batch,
    set_attempts,
    store_outcomes,
)
from cac_controller.control.batches.workflows.commit import solve_batch, take_batch
from cac_controller.model.options import SolveOptions
from cac_controller.model.records import BatchState
from tests.control.steps import (
    closed_without_solving,
    faults,
    head,
    order,
    states,
    submit_day,
    unanswered,
)
from tests.support.builders import NET, call, hoses
from tests.support.service import Process, eventually

pytestmark = pytest.mark.postgres


def store_one_call(service, profits=(9, 8), method="auto"):
    """Of three pairs of rivals, store the first winner, as a replica does just before it dies."""
    service.client.set_hose_limits(NET, hoses())
    rivals = [call(f"c{n}", 60, n // 2, n // 2 + 1, profit=profits[n % 2]) for n in range(6)]
    service.client.submit_calls(NET, rivals)
    closed_without_solving(service)
    runtime = service.running.controller.runtime
    solved = service.run(
        solve_batch(runtime, service.run(take_batch(runtime, NET, 1)), SolveOptions(method=method))
    )
    commit = CommitId(runtime.status(NET).id, 1)
    now, topology = solved.taken.now, solved.taken.room.topology
    order(service, store_outcomes(commit, solved.summary, now, solved.outcomes[:1], topology))
    return commit


@pytest.mark.parametrize("earlier_attempts", [1, MOST_ATTEMPTS])
def test_once_one_call_is_decided_all_will_be(service, earlier_attempts):
    order(service, set_attempts(store_one_call(service), earlier_attempts))
    assert states(service.client, state="reserved").keys() == {"c0"} and faults(service) == []
    with pytest.raises(FailedPrecondition, match="being stored"):
        service.client.cancel_batch(NET, 1)
    client = service.restart()
    eventually(lambda: client.get_batch(NET, 1).state is BatchState.COMMITTED)
    assert list(states(client).values()) == [State.RESERVED, State.REJECTED] * 3
    summary = client.get_batch(NET, 1).summary
    assert (summary.profit, summary.upper_bound, summary.accepted, summary.rejected) == (
        27,
        27,
        3,
        3,
    )


def test_a_batch_that_is_finished_without_its_solver_reports_what_it_earned(service):
    commit = store_one_call(service, profits=(1, 9), method="first-come")
    order(service, set_attempts(commit, MOST_ATTEMPTS))
    client = service.restart()
    eventually(lambda: client.get_batch(NET, 1).state is BatchState.COMMITTED)
    assert states(client, state="reserved").keys() == {"c0", "c3", "c5"}
    assert client.get_batch(NET, 1).summary.profit == 1 + 9 + 9


def test_a_batch_can_be_cancelled_while_it_solves(service, client):
    submit_day(client)
    commit = partial(client.commit_batch, NET, time_limit=86_400)
    with unanswered(commit, lambda: head(service).progress.attempts) as waiting:
        assert client.cancel_batch(NET, 1) == client.cancel_batch(NET, 1)
        with pytest.raises(Aborted, match="cancelled by anonymous"):
            waiting.result()
    assert client.get_batch(NET, 1).state is BatchState.FAILED
    assert service.metrics()["cac_batches_failed_total", NET] == 0
    summary = client.commit_batch(NET, method="first-come").summary
    assert summary.accepted + summary.rejected == 1500
    for id, error in ((2, FailedPrecondition), (3, FailedPrecondition), (4, NotFound)):
        with pytest.raises(error):
            client.cancel_batch(NET, id)


@pytest.mark.slow
def test_a_clean_stop_does_not_count_against_a_batch(service, client):
    submit_day(client)
    order(service, close_batch(SolveOptions(time_limit=86_400)))
    for _ in range(MOST_ATTEMPTS + 1):
        eventually(lambda: head(service).progress.attempts == 1)
        service.restart()
    assert service.client.get_batch(NET, 1).state is BatchState.SOLVING


@pytest.mark.slow
def test_a_batch_that_kills_its_replica_fails_after_three_attempts(database, tmp_path):
    def attempts():
        return sum(line["message"] == "solving a batch" for line in server.logged())

    with Process(database, tmp_path / "log") as server, server.client(retry_for=120) as client:
        submit_day(client)
        with unanswered(partial(client.commit_batch, NET, time_limit=600), attempts) as waiting:
            for count in (1, 2, 3):
                eventually(lambda count=count: attempts() == count)
                server.kill()
                server.start()
            with pytest.raises(Aborted, match="3 times"):
                waiting.result()
        assert attempts() == 3 and set(states(client).values()) == {State.PENDING}
