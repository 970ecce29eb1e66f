import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import grpc
import pytest

from cac_controller import Call, Schedule, State
from cac_controller.client import Aborted, AlreadyExists, Exhausted, InvalidInput, NotFound
from cac_controller.control.batches.workflows.commit import Committer, solve_batch, take_batch
from cac_controller.model.options import SolveOptions
from cac_controller.model.outcomes import Reason
from cac_controller.model.records import BatchState
from cac_controller.v1 import admission_service_pb2 as pb
from tests.control.steps import closed_without_solving, states, submit_day
from tests.support.builders import NET, T0, alternative, call, hoses, links
from tests.support.service import Process, Service, eventually


def test_a_later_batch_sees_only_what_is_left(client):
    client.set_hose_limits(NET, hoses())
    client.submit_calls(NET, [call("early", 60)])
    first = client.commit_batch(NET)
    client.submit_calls(
        NET, [call("rich", 60, 5, 15, profit=99), call("after", 100, 10, 20), call("rest", 40)]
    )
    second = client.commit_batch(NET)
    assert (first.id, second.id, second.summary.profit, second.summary.upper_bound) == (1, 2, 2, 2)
    assert states(client, state="reserved").keys() == {"early", "after", "rest"}
    assert list(client.list_batches(NET)) == [first, second]
    assert client.get_batch(NET, 3).state is BatchState.OPEN


def test_every_kind_of_rejection_is_explained(service, client):
    client.register_topology(NET, links("ab", "cd"))
    client.admit_call(NET, call("standing", 70, 22, 24))
    options = (
        alternative(101),
        alternative(1, ends="ac"),
        alternative(1, -2000),
        alternative(50, 20, 30),
        alternative(60),
    )
    client.submit_calls(NET, [Call("loser", options), call("winner", 60, 5, 15, profit=5)])
    client.commit_batch(NET)
    rejection, link = client.get_call(NET, "loser").rejection, "link a-b from a"
    assert rejection.reason is Reason.OUTBID
    assert [
        (o.reason, o.resource, o.start - T0, o.end - T0, o.free) for o in rejection.obstacles
    ] == [
        (Reason.TOO_LARGE, link, 0, 10, 100),
        (Reason.NO_PATH, "", 0, 10, 0),
        (Reason.ALREADY_STARTED, "", -2000, 10, 0),
        (Reason.BOOKED_OUT, link, 22, 24, 30),
        (Reason.OUTBID, link, 5, 10, 40),
    ]
    metrics = service.metrics()
    assert metrics["cac_calls_rejected_total", NET, "outbid"] == 1
    assert metrics["cac_resource_peak_utilisation_ratio", NET, link] == 0.7
    service.at(6)
    service.restart()
    metrics = service.metrics()
    assert metrics["cac_resource_utilisation_ratio", NET, link] == 0.6
    assert [
        metrics[f"cac_{name}", NET]
        for name in ("calls_submitted_total", "profit_accepted_total", "last_batch_profit")
    ] == [3, 6, 5]


@pytest.mark.postgres
def test_a_dry_run_stores_nothing(service, client):
    client.set_hose_limits(NET, hoses())
    client.submit_calls(NET, [call("x", 60, profit=2), call("y", 60, profit=3)])
    answer = service.admission.CommitBatch(pb.CommitBatchRequest(network=NET, validate_only=True))
    assert answer.batch.profit == 3 and [c.HasField("reservation") for c in answer.preview] == [
        False,
        True,
    ]
    assert client.list_calls(NET).revision == answer.revision
    assert set(states(client).values()) == {State.PENDING}


def test_the_method_can_be_chosen(client):
    client.set_hose_limits(NET, hoses())
    client.submit_calls(NET, [call("x", 60, profit=2), call("y", 60, profit=3)])
    assert client.commit_batch(NET, method="first-come", validate_only=True).summary.profit == 2
    summary = client.commit_batch(NET, method="paper").summary
    assert (summary.guarantee, summary.algorithm) == (5, "star BCA (Figures 1 and 2)")


@pytest.mark.postgres
def test_a_retry_gets_the_first_answer_even_after_a_restart(service, client):
    client.set_hose_limits(NET, hoses())
    submit = pb.SubmitCallsRequest(network=NET, request_id="s")
    submit.calls.add(id="x").alternatives.add(
        source="a", destination="b", bandwidth_bps=1, start={"seconds": T0}, duration={"seconds": 1}
    )
    commit = pb.CommitBatchRequest(network=NET, request_id="c")
    first = service.admission.SubmitCalls(submit), service.admission.CommitBatch(commit)
    service.restart().submit_calls(NET, [call("later", 1)])
    assert (service.admission.SubmitCalls(submit), service.admission.CommitBatch(commit)) == first
    assert first[1].batch.profit == 1  # the profit when none is given
    assert states(service.client)["later"] is State.PENDING
    with pytest.raises(InvalidInput, match="different request"):
        service.client.admit_call(NET, call("other", 1), request_id="s")


@pytest.mark.postgres
def test_a_commit_outlives_its_client(service, client):
    submit_day(client)
    request = pb.CommitBatchRequest(network=NET, time_limit={"seconds": 1})
    waiting = service.admission.CommitBatch.future(request)
    eventually(lambda: client.get_batch(NET, 1).state is not BatchState.OPEN)
    waiting.cancel()
    eventually(lambda: client.get_batch(NET, 1).state is BatchState.COMMITTED)
    assert not states(client, state="pending")


@pytest.mark.postgres
def test_a_decision_is_checked_against_what_happened_meanwhile(service, client):
    client.set_hose_limits(NET, hoses("abcd"))
    flexible = Call("flexible", (alternative(60, profit=5), alternative(60, 10, 20, profit=4)))
    client.submit_calls(
        NET,
        [
            flexible,
            call("cancelled", 100, 30, 40, profit=2),
            call("runner-up", 100, 30, 40),
            call("modified", 10),
            call("crowded", 60, ends="cd"),
        ],
    )
    runtime = service.running.controller.runtime
    closed_without_solving(service)
    committer = Committer(runtime, NET, runtime.status(NET))
    solved = service.run(
        solve_batch(runtime, service.run(take_batch(runtime, NET, 1)), SolveOptions())
    )
    client.cancel_call(NET, "cancelled")
    client.modify_call(NET, call("modified", 20))
    client.submit_calls(NET, [call("late", 1)])
    assert client.admit_call(NET, call("squatter", 100, ends="ad")).state is State.RESERVED
    for _ in range(2):  # as from two replicas
        service.run(committer.store(solved))
    assert client.get_call(NET, "flexible").reservation.alternative == 1
    assert client.get_call(NET, "crowded").rejection.reason is Reason.BOOKED_OUT
    assert states(client, batch=2) == {"modified": State.PENDING, "late": State.PENDING}
    assert states(client)["cancelled"] is State.CANCELLED
    assert states(client)["runner-up"] is State.RESERVED
    assert client.get_batch(NET, 1).summary.profit == 5


@pytest.mark.postgres
def test_a_large_submission_is_chunked_paged_and_all_or_nothing(client):
    client.set_hose_limits(NET, hoses())
    calls = [call(f"c{n}", 1, n, n + 1) for n in range(10_050)]
    with pytest.raises(InvalidInput, match=r"calls\[10050\].alternatives\[0\].destination"):
        client.submit_calls(NET, [*calls, call("bad", 1, ends="az")])
    assert not states(client)
    client.submit_calls(NET, calls)
    assert [record.call for record in client.list_calls(NET)] == calls


@pytest.mark.postgres
def test_calls_are_filtered_by_node_and_time(service, client):
    client.register_topology(NET, links("ab", "bc", "cd"))
    client.admit_call(NET, call("through", 1, ends="ac"))
    client.submit_calls(NET, [call("next", 1, 10, 20, ends="cd")])
    assert states(client, node="b").keys() == states(client, end=T0 + 10).keys() == {"through"}
    assert states(client, start=T0 + 10).keys() == states(client, batch=1).keys() == {"next"}
    page = service.admission.ListCalls(pb.ListCallsRequest(network=NET, page_size=1))
    with pytest.raises(grpc.RpcError, match="page_token"):
        service.admission.ListCalls(
            pb.ListCallsRequest(network=NET, node="b", page_token=page.next_page_token)
        )


@pytest.mark.postgres
def test_limits_and_duplicates_store_nothing(database):
    with Service(database, max_pending=2) as service:
        client = service.client
        client.set_hose_limits(NET, hoses())
        client.admit_call(NET, call("over", 101))
        with pytest.raises(AlreadyExists, match=r"calls\[1\].id"):
            client.submit_calls(NET, [call("new", 1), call("over", 1)])
        with pytest.raises(Exhausted):
            client.submit_calls(NET, [call(id, 1) for id in "xyz"])
        assert states(client).keys() == {"over"}
        assert service.metrics()["cac_calls_submitted_total", NET] == 1
        with pytest.raises(NotFound):
            client.commit_batch("elsewhere")


@pytest.mark.postgres
def test_scheduled_commits_happen_once_even_after_downtime(service, client):
    client.set_hose_limits(NET, hoses())
    client.set_commit_schedule(NET, Schedule(every=300, at_pending=3))
    client.submit_calls(NET, [call("x", 1, 5000, 5001)])
    service.at(-901)
    assert not list(client.list_batches(NET))
    service.now = T0 + 1000
    client = service.restart()
    eventually(lambda: states(client)["x"] is State.RESERVED)
    client.submit_calls(NET, [call(id, 1, 5000, 5001) for id in "pqr"])
    eventually(lambda: states(client)["r"] is State.RESERVED)
    service.at(4000)
    assert [batch.summary.accepted for batch in client.list_batches(NET)] == [1, 3]
    assert service.revisions()[-1].actor == "schedule"


@pytest.mark.slow
@pytest.mark.postgres
def test_decisions_survive_kill_9_and_a_batch_is_never_half_decided(database, tmp_path):
    with (
        Process(database, tmp_path / "log") as server,
        server.client() as client,
        ThreadPoolExecutor() as threads,
    ):
        submit_day(client)
        commit = threads.submit(client.commit_batch, NET, time_limit=2)
        eventually(lambda: any(line["message"] == "solving a batch" for line in server.logged()))
        server.kill()
        server.start()
        assert commit.result().id == 1
        before = list(client.list_calls(NET))
        server.kill()
        server.start()
        assert list(client.list_calls(NET)) == before
        assert {record.state for record in before} == {State.RESERVED, State.REJECTED}
        again = [Call(f"again-{r.call.id}", r.call.alternatives) for r in before if r.rejection]
        client.submit_calls(NET, again)
        assert client.commit_batch(NET).summary.accepted == 0


@pytest.mark.slow
@pytest.mark.postgres
def test_a_killed_solver_leaves_its_calls_for_the_next_commit(database, tmp_path):
    with (
        Process(database, tmp_path / "log") as server,
        server.client() as client,
        ThreadPoolExecutor() as threads,
    ):
        submit_day(client)
        commit = threads.submit(client.commit_batch, NET, time_limit=600)
        eventually(lambda: any(line["message"] == "solving a batch" for line in server.logged()))
        while not commit.done():
            for pid in server.children():
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            eventually(lambda: commit.done() or server.children())
        with pytest.raises(Aborted, match="still pending"):
            commit.result()
        assert set(states(client).values()) == {State.PENDING}
        summary = client.commit_batch(NET, time_limit=0.5).summary
        assert summary.accepted + summary.rejected == len(states(client, batch=2)) == 1500
